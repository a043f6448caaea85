"""Which depths a site's data resolve, and so which of its products may be shown."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.data.dataset import DataSet
from jaxseis.data.log import Log, logged_depth, vs_logs
from jaxseis.results.boundaries import BEYOND, FIRST_CONTRAST
from jaxseis.results.result import Quantities, Table

VS30_DEPTH = 0.03
# The data must reach this depth in km for Vs30. The layers above it account for most of the travel time.
_LEAST_FOR_VS30 = 0.025
# A product is resolved only if this share of the models has it, and a depth only where the data are sensitive.
_SHARE = 0.85
_WIDEST = 5.0  # the ratio of the ends of a resolved product's 90 % interval
# The same for the first contrast. Where Vs rises smoothly each model puts a step elsewhere, and the ratio is higher.
_WIDEST_CONTRAST = 2.2
CRUSTAL_REACH = 10.0  # km: data that reach this deep may show a Moho
# In the logarithm, a resolved quantity's interval is under this share of the prior's, or under this width.
_NARROWED, _NARROW = 0.6, 0.3
_KNOWN_WELL = 2.0  # the largest ratio of the ends of a constraint that sets the scale of H/V
_PERIOD, _HEIGHT = "fundamental period", "amplification at that period"
_CLEAR_PEAK = 4.0  # twice the amplification of a rock outcrop
_MOSTLY_ROCK = 3.0  # the depth of investigation over the basement depth
_FIXED = 1e-4  # a narrower interval is that of a value which the prior fixes


class Depths(NamedTuple):
    """The range that the data resolve, in km."""

    top: float
    bottom: float

    @property
    def near_surface(self) -> bool:
        """Whether the data resolve any of the top 30 m."""
        return self.top <= VS30_DEPTH


def sensed_depths(curves: Sequence[DataSet]) -> Depths:
    """Estimate the resolved depths from the wavelengths alone. Surface waves resolve from a third of the shortest
    wavelength to about half of the longest. A Vs log resolves the depths that it covers."""
    waves = [data for data in curves if not isinstance(data, Log)]
    known = [(scale, data.kind) for data in waves if (scale := data.scale())]
    if not (tops := [scale.short / 3 for scale, _ in known] + [float(log.top.min()) for log in vs_logs(curves)]):
        return Depths(0.0, np.inf if waves else 0.0)
    bottom = max((scale.long / (2 if kind == "dispersion" else 1) for scale, kind in known), default=0.0)
    return Depths(min(tops), logged_depth(curves, bottom))


def depth_warning(curves: Sequence[DataSet], source: str) -> list[str]:
    kinds = {data.kind for data in curves}
    if kinds - {"dispersion", "log"} or (depth := sensed_depths(curves).bottom) >= VS30_DEPTH:
        return []
    if only_vp(curves):
        return [f"only Vp is measured, so Vs is determined by {source}. Add a dispersion curve or a Vs log"]
    subject = "the data are" if "log" in kinds else f"the longest wavelength, {2000 * depth:.0f} m, is"
    return [
        f"{subject} sensitive to a depth of only about {1000 * depth:.0f} m, so Vs30 and the site class depend partly "
        f"on {source}. Add a longer receiver spread, an ambient-noise array or H/V"
    ]


def only_vp(curves: Sequence[DataSet]) -> bool:
    return {data.kind for data in curves} == {"log"} and not vs_logs(curves)


def only_hv(curves: Sequence[DataSet]) -> bool:
    """Whether H/V is the only kind of data, apart from any Vp logs."""
    kinds = {data.kind for data in curves} - {"log"}
    return bool(kinds) and kinds <= {"hv", "hv_peak"} and not vs_logs(curves)


def fixes_scale(known: Table) -> bool:
    """Whether a posterior's constraints give H/V what it lacks: a bedrock, and either its depth or the Vs above it."""
    if "bedrock" not in known.get("kind", ()):
        return False
    is_drilled = (known["kind"] == "bedrock") & (known["bottom_km"] <= _KNOWN_WELL * known["top_km"])
    return bool(np.any(is_drilled | (known["kind"] == "vs") & (known["high_km_s"] <= _KNOWN_WELL * known["low_km_s"])))


def hv_warning(source: str) -> str:
    return (
        f"H/V constrains travel times but not velocities, so the depths and Vs30 depend on {source}. Add a dispersion "
        "curve"
    )


def _is_narrow(values: np.ndarray, widest: float = _WIDEST) -> bool:
    """Whether most models have the product, and its interval is narrow enough to be useful."""
    if np.isfinite(values).mean() < _SHARE:
        return False
    low, high = np.percentile(values[np.isfinite(values)], [5, 95])
    return bool(high <= widest * low)


def resolved_products(
    products: Quantities, depths: Depths, curves: Sequence[DataSet], basement: bool | None = None
) -> dict[str, bool]:
    """By name. The first model is the best. ``basement`` replaces the test of that depth against ``depths``."""
    values = {name: x for name, (_, x) in products.items()}

    def within(name: str, top: float = 0) -> bool:
        return bool(np.mean((values[name] >= top) & (values[name] <= depths.bottom)) >= _SHARE)

    found = {name: within(name) for name in values if name.endswith(" depth")}
    found |= {name: within(name, 0 if depths.near_surface else depths.top) for name in values if "depth to" in name}
    found["Vs30"] = depths.near_surface and depths.bottom >= _LEAST_FOR_VS30
    # The top of a given half-space is no basement if it is the surface, or the Moho again.
    best, moho = values["basement depth"][0], values.get("Moho depth", [np.inf])[0]
    found["basement depth"] = (found["basement depth"] if basement is None else basement) and not (
        best == 0 or best >= moho
    )
    found = {name: resolved and _is_narrow(values[name]) for name, resolved in found.items()}
    if found.get(FIRST_CONTRAST):
        found[FIRST_CONTRAST] = _is_narrow(values[FIRST_CONTRAST], _WIDEST_CONTRAST)
    resonates = found["basement depth"] or any(data.shows_resonance for data in curves)
    # A model that reaches the mantle resonates first as a whole crust, which is no period of the site.
    crustal = np.isfinite(values.get("Moho depth", np.nan)).mean() > 0.5
    found[_PERIOD] = resonates and not crustal and _is_narrow(values[_PERIOD])
    return found | {_HEIGHT: found[_PERIOD] and found["basement depth"] and _is_narrow(values[_HEIGHT])}


def _is_narrowed(values: np.ndarray, prior: np.ndarray, narrow: float = _NARROW) -> bool:
    """Whether the data have narrowed a quantity's interval, or it is under ``narrow`` anyway."""
    if np.isfinite(values).mean() < _SHARE:
        return False
    after, before = (np.ptp(np.log(np.nanpercentile(x, [5, 95]).clip(1e-9))) for x in (values, prior))
    return bool(after < narrow or _FIXED < after < _NARROWED * before)


def _rock_resonates(products: Quantities, depths: Depths) -> bool:
    """Whether the longest-period peak is a weak one in models that are mostly rock, and so not that of the sediment."""
    basement, height = (np.nanmedian(products[name][1]) for name in ("basement depth", _HEIGHT))
    return bool(height < _CLEAR_PEAK and depths.bottom > _MOSTLY_ROCK * basement)


def resolved_by_posterior(
    products: Quantities,
    depths: Depths,
    curves: Sequence[DataSet],
    prior: Mapping[str, np.ndarray],
    given_layers: bool,
    is_constrained: bool = False,
) -> dict[str, bool]:
    """``prior`` has the prior's draws of Vs30, and of the products that are parameters of the prior.

    An interface just below the resolved depths also counts as resolved.
    """
    # A depth may have been known beforehand. Other products have narrow ranges by nature.
    narrowed = {
        name: _is_narrowed(products[name][1], x, _NARROW if name == "Vs30" or name.endswith(" depth") else 0)
        for name, x in prior.items()
    }
    basement = "basement depth"
    depth = products[basement][1]
    if basement in prior:
        seen = narrowed[basement] and np.median(depth) <= BEYOND * depths.bottom
    else:
        # It was sought only near the resolved depths. If its interval starts above them, it may lie higher still.
        seen = np.sum(depth < depths.top) <= 0.05 * np.isfinite(depth).sum()
    found = resolved_products(products, depths, curves, bool(seen))
    found |= {name: found.get(name, True) and is_narrowed for name, is_narrowed in narrowed.items()}
    if basement in prior and not given_layers:
        found[basement] = narrowed[basement]
    is_measured = any(data.shows_resonance for data in curves)
    if found[_PERIOD] and not (given_layers or is_measured) and _rock_resonates(products, depths):
        found[_PERIOD] = found[_HEIGHT] = False
    if only_hv(curves) and not (given_layers or is_constrained):
        return {name: resolved and name == _PERIOD for name, resolved in found.items()}
    return found

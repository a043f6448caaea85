"""A velocity log: Vs or Vp measured at points, or over intervals of depth."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field, model_validator

from jaxseis.core.arrays import AnyArray, ArrayLike
from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.limits import FASTEST_WAVE
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Labels, Peers, Scale, vector
from jaxseis.data.entry import Kind, Look, Reading, SigmaEntry
from jaxseis.data.error_model import Discrepancy, ErrorModel, TheoryError
from jaxseis.data.site import Site
from jaxseis.forward.water import ground
from jaxseis.io.formats.log_files import VELOCITIES, Logged, logged
from jaxseis.io.formats.model_files import log_table, rows_of_site
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.values import Length, ascending
from jaxseis.results.result import Fit

# Surface waves resolve layers in proportion to their depth. So errors are correlated, and rows are averaged, along
# ln(depth + _SHIFT km). A cell of that axis is 0.5 m thick at the surface, 2 m at 10 m, and 15 m at 100 m.
_SHIFT, _CELL = 0.003, 0.15
_FEWEST_POINTS = 4  # fewer points do not stand for the interval that they span
_TYPICAL_SIGMA = 0.1
# The theory error in ln(velocity): one offset, a trend over this length of that axis, and beds as thin as a cell.
# These are judgements. That of Vp is twice as large, since most priors tie Vp to Vs by a rough rule.
_OFFSET, _TREND, _TREND_LENGTH, _BEDS = 0.04, 0.05, 0.7, 0.05
_SYSTEMATIC = 0.5  # the share of a stated sigma that may be common to all rows, as the bias of a CPT correlation is


class _Intervals(NamedTuple):
    bottom: AnyArray
    length: AnyArray  # 0 for a point


@dataclass(frozen=True)
class _Average(Kernel):
    """ln of the travel-time average. The mean slowness is that of the top layer, plus the step of slowness at each
    interface times the share of the interval that lies below it."""

    velocity: str

    def __call__(self, model: LayeredModel, settings: Array, arrays: _Intervals, unroll: bool) -> Array:
        solid = ground(model)
        slowness = 1 / getattr(solid, self.velocity)
        bottom, length = (x[:, None] for x in arrays)
        is_point, inverse = length == 0, 1 / jnp.where(length == 0, 1, length)

        def add(sums: tuple[Array, Array], layer: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            depth = sums[0] + layer[0]
            # A point on an interface is in the layer below, however the sum of thicknesses is rounded.
            below = jnp.where(is_point, bottom * (1 + 1e-6) >= depth, jnp.clip((bottom - depth) * inverse, 0, 1))
            return (depth, sums[1] + layer[1] * below), None

        start = jnp.zeros_like(slowness[0]), slowness[0] + jnp.zeros_like(bottom)
        layers = solid.thickness[:-1], jnp.diff(slowness, axis=0)
        return -jnp.log(lax.scan(add, start, layers, unroll=4 if unroll else 1)[0][1])


def _depths(
    count: int, depth: ArrayLike | None, top: ArrayLike | None, bottom: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    if depth is not None and top is None and bottom is None:
        upper = lower = vector("depth", np.atleast_1d(depth), count)
    elif depth is None and top is not None and bottom is not None:
        upper, lower = vector("top", np.atleast_1d(top), count), vector("bottom", np.atleast_1d(bottom), count)
    else:
        raise InputError("give either depth, for points, or top and bottom, for intervals (km)")
    if upper.min() < 0:
        raise InputError(
            f"{'top' if depth is None else 'depth'}[{upper.argmin()}] is negative; depths are positive downwards"
        )
    if (lower < upper).any():
        raise InputError(f"bottom[{np.argmax(lower < upper)}] lies above its top")
    return upper, lower


class Log(DataSet):
    """A velocity log: Vs or Vp measured against depth.

    It may be a downhole or suspension log, an estimate from a cone penetration test, or a refraction model. A point is
    compared with the velocity of the model at its depth. An interval is compared with the travel-time average of the
    model::

        v = (bottom − top) / ∫ dz / v(z)

    The logarithm of the velocity is fitted. Samples are weighted in blocks of depth, so that a densely sampled part
    does not dominate. The log does not constrain depths that no sample covers. See docs/logs.md for the error model.

    Parameters
    ----------
    vs, vp : array_like, shape (n,)
        The velocities in km/s. Give exactly one of the two. If the log has both, make two objects.
    depth : array_like, shape (n,)
        The depths of points in km below the ground surface or the seafloor, in any order.
    top, bottom : array_like, shape (n,)
        The limits of intervals in km, in place of ``depth``. The intervals may overlap or leave gaps.
    sigma : float or array_like of shape (n,), optional
        The standard deviation of the velocities in km/s. The default is 10 % of the velocity.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.Log(top=[0, 0.004], bottom=[0.004, 0.012], vs=[0.14, 0.23], sigma=0.015, name="downhole")
    <Log 'downhole': 2 samples>
    """

    kind: ClassVar[str] = "log"
    _per_sample = (*DataSet._per_sample, "top", "bottom")

    def __init__(
        self,
        *,
        vs: ArrayLike | None = None,
        vp: ArrayLike | None = None,
        depth: ArrayLike | None = None,
        top: ArrayLike | None = None,
        bottom: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        **labels: Unpack[Labels],
    ) -> None:
        if len(given := [(key, x) for key, x in (("vs", vs), ("vp", vp)) if x is not None]) != 1:
            raise InputError("give either vs or vp (km/s); if the log has both, make two Log objects")
        self.velocity_type, values = given[0][0], vector(*given[0], positive=True)
        if values.max() > FASTEST_WAVE:
            raise InputError(f"{self.velocity_type}: {values.max():g} km/s is faster than any rock; give it in km/s")
        self.top, self.bottom = _depths(len(values), depth, top, bottom)
        super().__init__((self.top + self.bottom) / 2, values, sigma, **labels)
        if np.any((self.bottom > 3) & (values < 0.5)):
            warn(
                f"{self.name}: the log has velocities below 0.5 km/s at a depth of over 3 km; check the unit of its "
                "depths"
            )
        if 0 < self.bottom.max() < 0.0003:
            warn(
                f"{self.name}: the log ends at a depth of only {1000 * self.bottom.max():.3g} m; check the unit of its "
                "depths"
            )
        if np.median(self.sigma / values) > 0.5:
            warn(
                f"{self.name}: sigma is more than half of the velocity, so almost any model fits; check the unit of "
                "sigma"
            )

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return _Average(self.velocity_type)

    def arrays(self, group: Peers[Self]) -> _Intervals:
        return _Intervals(group.padded(self.bottom), group.padded(self.bottom - self.top))

    def work(self, accuracy: Accuracy) -> float:
        """Never less than a short dispersion curve's, so that the sampler judges the two in one stage."""
        return max(0.1 * len(self.x), 100.0)

    def sees(self) -> set[str]:
        return {self.velocity_type} - {"vs"}

    def scale(self) -> Scale:
        """The wavelengths that would cover the log, from its first metre or first interval down to its end."""
        first = max(self.bottom.min(), 0.001)
        surface = float(np.median(self.observed[self.bottom <= first])) if self.velocity_type == "vs" else None
        return Scale(3 * first, max(2 * self.bottom.max(), 3 * first), surface)

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.observed), self.sigma / self.observed

    def shown(self, predicted: Any) -> Any:
        return predicted.__array_namespace__().exp(predicted)

    def _blocks(self) -> np.ndarray:
        """For each sample, in order, the number of the block that it is averaged into.

        A block lies in one cell. A gap of a third of a cell ends it, unless that is the usual step between points.
        """
        upper, middle, lower = (np.log1p(z / _SHIFT) / _CELL for z in (self.top, self.x, self.bottom))
        is_point, is_long = self.top == self.bottom, lower - upper > 1
        step = np.median(np.diff(self.x)) if len(self.x) > 1 else 0
        apart = (upper[1:] - lower[:-1] > 1 / 3) & ~(is_point[1:] & (np.diff(self.x) < 1.5 * step))
        starts = np.append(True, apart | (np.diff(middle // 1) != 0) | np.diff(is_point) | is_long[1:] | is_long[:-1])
        blocks = np.cumsum(starts) - 1
        return np.cumsum(starts | (is_point & (np.bincount(blocks)[blocks] < _FEWEST_POINTS))) - 1

    def _lengths(self) -> np.ndarray:
        """The weights of a block's samples."""
        return np.where(self.top == self.bottom, 1, self.bottom - self.top)

    def shares(self) -> np.ndarray:
        """All blocks count alike, so that a densely sampled part does not outweigh the rest."""
        blocks, lengths = self._blocks(), self._lengths()
        return lengths / np.bincount(blocks, lengths)[blocks] / (blocks[-1] + 1)

    def thinned(self) -> Self:
        """Each block becomes one interval, with its travel-time average.

        Neighbours' errors are not independent, so the relative sigma is their typical one, and does not shrink.
        """
        blocks, lengths = self._blocks(), self._lengths()
        first, counts = np.flatnonzero(np.diff(blocks, prepend=-1)), np.bincount(blocks)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(blocks, lengths * values) / np.bincount(blocks, lengths)

        top, bottom = np.minimum.reduceat(self.top, first), np.maximum.reduceat(self.bottom, first)
        # Each point stands for the ground half way to the next.
        margin = np.where(self.top[first] == self.bottom[first], (bottom - top) / (2 * counts - 2).clip(1), 0)
        top, bottom, velocity = (top - margin).clip(0), bottom + margin, 1 / mean(1 / self.observed)
        sigma = velocity * np.exp(mean(np.log(self.sigma / self.observed)))
        return self.replace(x=(top + bottom) / 2, observed=velocity, sigma=sigma, top=top, bottom=bottom)

    def typical_sigma(self) -> np.ndarray:
        return _TYPICAL_SIGMA * self.observed

    def errors(self) -> ErrorModel:
        """A log samples one borehole at high frequencies, whereas surface waves average a large volume at low ones."""
        size = np.full(len(self.x), 1.0 if self.velocity_type == "vs" else 2.0)
        offset = np.maximum(_OFFSET * size, _SYSTEMATIC * np.median(self.sigma / self.observed))
        parts = Discrepancy(offset, np.inf), Discrepancy(_TREND * size, _TREND_LENGTH), Discrepancy(_BEDS * size, _CELL)
        return ErrorModel(np.log(self.x + _SHIFT), np.zeros(len(self.x)), TheoryError(parts), axis="ln depth")

    def details(self) -> dict[str, Any]:
        return {"velocity": self.velocity_type.title(), "thicknesses": self.bottom - self.top}

    def check(self, models: LayeredModel, where: str) -> None:
        allowed, name = getattr(models, self.velocity_type), self.velocity_type.title()
        low, high = allowed.min(), allowed.max()
        cause = (
            f"the logged velocities ({self.observed.min():.4g} to {self.observed.max():.4g} km/s) lie outside the "
            f"{name} of {low:.4g} to {high:.4g} km/s that the prior allows; check the units and the bounds"
        )
        if np.all((self.observed < low / 5) | (self.observed > 5 * high)):
            raise InputError(f"{where}: {cause}")
        if (outside := (self.observed + 2 * self.sigma < low) | (self.observed - 2 * self.sigma > high)).any():
            warn(f"{where}: {outside.sum()} of {cause}")

    def likely_cause(self) -> str:
        rule = " Check that the prior allows the logged Vp." * (self.velocity_type == "vp")
        return (
            f"Check the units of the log, and that its depths are measured from the ground surface at this site.{rule} "
            "If the borehole is far from the other measurements, increase noise.theory for the log"
        )


def vs_logs(curves: Iterable[DataSet]) -> list[Log]:
    """Logs of Vp are left out, because in saturated soil Vp gives almost no information on Vs."""
    return [data for data in curves if isinstance(data, Log) and data.velocity_type == "vs"]


def logged_depth(curves: Iterable[DataSet], reach: float) -> float:
    """The depth of investigation in km with the logs. ``reach`` is that of the other data, or 0 if there are none.

    The logs extend it down to the first gap that more than doubles the depth.
    """
    rows = sorted(pair for log in vs_logs(curves) for pair in zip(log.top.tolist(), log.bottom.tolist(), strict=True))
    for top, bottom in rows:
        if reach and top > 2 * reach + _SHIFT:
            break
        reach = max(reach, bottom)
    return reach


class Keys(SigmaEntry):
    kind: Literal["log"]
    velocity: Literal["vs", "vp"] | None = None
    """The velocity to fit.
    Default: All that the file has. Vs and Vp are then two data sets, which share the `weight`."""
    depths: Annotated[tuple[float, float], ascending(2, 0, length=True)] | None = None
    """The range `[top, bottom]` of depths to use, in km. Default: All"""
    sigma: Length | None = None
    """One standard deviation for all rows, in km/s. Default: From the file, or else 10 % of the velocity"""
    sigma_relative: Annotated[float, Field(gt=0, le=1)] | None = None
    """The standard deviation as a fraction of the velocity, in place of `sigma`."""
    sigma_floor: Length | None = None
    """The smallest standard deviation, in km/s. Smaller or missing values are raised to it."""

    @model_validator(mode="after")
    def _one_sigma(self) -> Self:
        return self.at_most_one("sigma", "sigma_relative")

    def _sigma(self, rows: Logged, reading: Reading) -> np.ndarray | None:
        """Logs seldom state their errors, so even a search may take the typical one."""
        own = self.sigma_relative * rows.velocity if self.sigma_relative else rows.sigma
        if (blank := np.isnan(own)).any() and not blank.all():
            share = max(np.nanmax(own / rows.velocity), _TYPICAL_SIGMA)
            warn(
                f"{rows.table.place(int(blank.argmax()))}: {blank.sum()} row(s) have no sigma, so {share:.0%} of the "
                "velocity is used"
            )
            own = np.where(blank, share * rows.velocity, own)
        keys = self.model_copy(update={"sigma": None})  # the rows have it already
        return keys.chosen_sigma(own, rows.table.place, reading._replace(needs_sigma=False), "sigma_relative = 0.1")

    def _logs(self, table: Table, reading: Reading) -> Iterator[Log]:
        found = logged(table, [self.velocity] if self.velocity else VELOCITIES, self.depths, self.sigma)
        for key, rows in found.items():
            name = reading.name if len(found) == 1 else f"{reading.name} ({key.title()})"
            labels = reading.labels | Labels(name=name, weight=self.weight / len(found))
            values: dict[str, Any] = {key: rows.velocity, "sigma": self._sigma(rows, reading)}
            with located(table.source):
                log = Log(top=rows.top, bottom=rows.bottom, **values, **labels)
            yield log.replace(
                origin=f"{'points' if np.all(rows.top == rows.bottom) else 'intervals'}; {table.reading()}"
            )

    def load(self, reading: Reading) -> list[Log]:
        """A column ``site`` with several names makes each a site, unless the entry is of one of them."""
        with self.read(reading.folder, headers.LOG, log_table) as table:
            site, names = reading.labels["site"], dict.fromkeys(table.names("site") if "site" in table else ())
            if isinstance(site, Site) or len(names) < 2:
                own = [(rows_of_site(table, site.name) if isinstance(site, Site) else table, reading)]
            else:
                table.require(np.array(table.names("site")) != "", "the site's name is missing")
                own = [
                    (rows_of_site(table, name), reading._replace(labels=reading.labels | {"site": Site(name)}))
                    for name in names
                ]
            logs = [log for pair in own for log in self._logs(*pair)]
            table.pass_over_all(set(table.columns) - {"thickness", "top", "base", "depth"})
            return logs


def ends(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The top and the bottom of each of a log's samples."""
    half = fit.details["thicknesses"] / 2
    return (fit.x - half).round(12).clip(0), (fit.x + half).round(12)


def _table(fit: Fit) -> dict[str, np.ndarray]:
    (top, bottom), name = ends(fit), f"{fit.details['velocity'].lower()}_km_s"
    depths = {"top_km": top, "bottom_km": bottom} if fit.details["thicknesses"].any() else {"depth_km": fit.x}
    return depths | {name: fit.predicted, "sigma_km_s": fit.sigma, f"observed_{name}": fit.observed}


_COLUMNS, _SERIES = ("depth_km", "", ""), ("thicknesses", "")
KIND = Kind(Keys, Look("Depth (km)", "{velocity}", _COLUMNS, "log", "km/s", series=_SERIES, own_table=_table))

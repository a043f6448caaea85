"""One site's verdict: how its profiles fit, whether they agree with the network, and which products are resolved."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.resolved import CRUSTAL_REACH, Depths, resolved_by_posterior
from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import Accuracy, DataSet
from jaxseis.results.boundaries import BEYOND
from jaxseis.results.products import vs_at
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding
from jaxseis.results.result import Table
from jaxseis.results.survey import PERCENTILE_KEYS
from jaxseis.solvers.amortised.quantities import Quantities

# The check fails if the network's 90 % intervals contain less than this share of the profiles' resolved Vs.
_LEAST_HELD = 0.5
# A profile does not fit if its misfit is above 1 and this many times the median of the site's profiles.
_WORST_MISFIT = 4.0
_RARE = 0.01  # a product that a smaller share of the models has gets no percentiles
_NORMAL = ndtri((np.arange(40) + 0.5) / 40) / ndtri(0.95)

_REMEDY = "Raise sampling.fallback_sites so that the MCMC sampler handles this site"
_OUTSIDE = Finding(UNRELIABLE, f"its data lie outside the training set, so its intervals cannot be trusted. {_REMEDY}")
_DISAGREEING = Finding(CAUTION, f"the profiles that fit its data disagree with the network's intervals. {_REMEDY}")


class Compared(NamedTuple):
    """One site's whole curves, their predictions ``[sample, profile]`` and their misfits ``[curve, profile]``."""

    curves: Sequence[DataSet]
    predicted: list[np.ndarray]
    misfits: np.ndarray
    order: np.ndarray  # which of the given profiles these are

    @property
    def total(self) -> np.ndarray:
        return np.average(self.misfits, axis=0, weights=[data.weight for data in self.curves])


def compared(curves: Sequence[DataSet], row: np.ndarray, half_space: np.ndarray) -> Compared:
    """``row`` is ``[profile, sample]``. The misfit is the search's, with its penalty for a missing value.

    The best profile comes first. One that has not come to fit gives its place to a copy of one that has.
    """
    predicted, misfits = np.split(row.T.astype(float), np.cumsum([len(data.x) for data in curves]))[:-1], []
    for data, own in zip(curves, predicted, strict=True):
        observed, sigma = (x[:, None] for x in data.fitted())
        missing = np.abs(half_space - observed) / sigma + data.kernel(Accuracy.STANDARD).missing
        misfits.append(data.shares() @ np.where(np.isfinite(own), (own - observed) / sigma, missing) ** 2)
    total = np.average(misfits, axis=0, weights=[data.weight for data in curves])
    gaps = np.isnan(np.concatenate(predicted)).sum(axis=0)
    fits = (total <= max(_WORST_MISFIT * np.median(total), 1)) & (gaps <= np.median(gaps))
    others = np.flatnonzero(fits & (np.arange(len(row)) != total.argmin()))
    order = np.append(total.argmin(), np.resize(others if len(others) else total.argmin(), len(row) - 1))
    return Compared(curves, [own[:, order] for own in predicted], np.array(misfits)[:, order], order)


def agrees(vs: np.ndarray, depths: np.ndarray, ground: LayeredModel, reach: float) -> bool:
    """Whether the network's ``vs`` ``[percentile, depth]`` holds enough of the profiles, as deep as the data reach."""
    above = depths <= max(reach, depths[0])
    own = vs_at(ground, depths[above])
    return bool(np.mean((own >= vs[0, above]) & (own <= vs[2, above])) >= _LEAST_HELD)


def failures(fit: Compared, is_inside: bool, is_agreed: bool) -> list[Finding]:
    """The findings for which a site goes to the sampler."""
    found = fit_findings(fit.curves, fit.predicted, None, given_layers=False)
    return found + ([_OUTSIDE] if not is_inside else [] if is_agreed else [_DISAGREEING])


def urgency(found: Sequence[Finding]) -> float:
    """0 if nothing failed. The sampler helps most where the network fails but the data can be fitted.

    So those sites come first, then those with suspect data, and last those that no profile fits.
    """
    if not found:
        return 0.0
    unfitted = any(x.status == UNRELIABLE and x != _OUTSIDE for x in found)
    return 1 + 4 * (not unfitted) + 2 * (_OUTSIDE in found) + (_DISAGREEING in found) + 1 - 1 / len(found)


def _draws(table: Table) -> np.ndarray:
    """``[product, draw]`` with the table's percentiles, and with NaN in the share that lacks the product."""
    low, middle, high = (np.log(table[key] + 1e-9)[:, None] for key in PERCENTILE_KEYS)
    draws, count = np.exp(middle + _NORMAL * np.where(_NORMAL < 0, middle - low, high - middle)), len(_NORMAL)
    # A step of 17 in 40 spreads the draws that are left out over the whole interval.
    draws[np.arange(count) * 17 % count >= count * np.nan_to_num(table["share"])[:, None]] = np.nan
    return np.roll(draws, count // 2, axis=1)  # the first stands for the best model


def product_table(
    layout: Quantities,
    best: np.ndarray,
    quantiles: np.ndarray,
    shares: np.ndarray,
    depths: Depths,
    curves: Sequence[DataSet],
    prior: Mapping[str, np.ndarray],
    is_constrained: bool,
) -> Table:
    """A row for each product, resolved by the sampler's rules. A Moho that the data do not reach is NaN.

    ``prior`` has the prior's draws of Vs30 and of its own products, which every model has.
    """
    names = np.array(layout.names)
    shares = np.where(np.isin(names, list(prior)), 1, shares)
    absent = np.where(
        (names == "Moho depth") & (depths.bottom <= CRUSTAL_REACH and "Moho depth" not in prior), np.nan, 0
    )
    table = {"quantity": names, "best": best + absent, "share": shares + absent}
    table |= dict(zip(PERCENTILE_KEYS, np.where(shares < _RARE, np.nan, quantiles + absent), strict=True))
    draws = {name: (unit, row) for name, unit, row in zip(layout.names, layout.units, _draws(table), strict=True)}
    # The network sought the basement as deep as such wavelengths usually reach, which these data may not.
    basement = draws["basement depth"][1]
    basement[(basement > BEYOND * depths.bottom) & ("basement depth" not in prior)] = np.nan
    resolved = resolved_by_posterior(draws, depths, curves, prior, False, is_constrained)
    return table | {"resolved": np.array([resolved[name] for name in layout.names])}

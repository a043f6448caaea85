"""Checks of the data fit: the size of the residuals, runs of one sign, and curves that contradict each other.

The sampler raises a curve's noise level until any model fits, so the estimated level cannot reveal a misfit. The
residuals are therefore compared with a tolerance, which is the largest error that such data plausibly have.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxseis.appraisal.log_misfit import log_misfit
from jaxseis.appraisal.love_rayleigh import disagreement
from jaxseis.core.errors import listed
from jaxseis.core.layers import LayeredModel
from jaxseis.core.overlap import Run, gap_between
from jaxseis.data.dataset import DataSet, theory_sigma
from jaxseis.data.log import Log
from jaxseis.data.predicting import equivalent
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding, cautions

# The thresholds are in tolerances. They are set so that curves with correlated errors of up to 7 % and no sigma are
# seldom called unreliable (see docs/validation.md); lower ones would call more of those so.
_SIZES = {UNRELIABLE: 3.0, CAUTION: 2.0}
# A run of one sign is systematic if it has this share of the samples, and its mean is this large.
_RUNS = ((UNRELIABLE, 0.2, 3.5), (CAUTION, 0.15, 2.0), (CAUTION, 0.5, 1.2))
# So is a prediction that lies on one side of this share of the data, by this much on average.
_ONE_SIDED, _OFFSET = 0.9, 0.25
_SHORTEST_RUN = 5
_OUTLIERS = 0.05  # the share of the largest residuals that their size leaves out
_MISSING = 0.2  # a model that lacks the mode at this share of the samples is unreliable


class _Residuals(NamedTuple):
    """Predicted minus observed ``[sample, model]``, and the tolerance ``[sample]``. A curve's series follow one
    another. Where errors are factors, all is in the logarithm."""

    data: DataSet
    rows: np.ndarray
    values: np.ndarray
    tolerance: np.ndarray


def _residuals(data: DataSet, predicted: np.ndarray) -> _Residuals:
    """The tolerance is the kind's typical error, or the stated sigma or the scatter if that is larger; with the theory
    error. A curve's stated sigma counts up to twice the typical one, unless its scatter is as large."""
    (observed, sigma), errors = data.fitted(), data.errors()
    rows = np.lexsort((data.x, errors.series))
    rows = rows[(data.shares()[rows] > 0) & (np.isfinite(predicted[rows]).mean(axis=1) > 0.5)]
    unit = observed if errors.are_factors else np.ones(len(observed))
    values = np.log(predicted.clip(1e-9) / unit[:, None]) if errors.are_factors else predicted - observed[:, None]
    values, typical = values[rows], (data.typical_sigma() * sigma / data.sigma / unit)[rows]
    stated = (sigma / unit)[rows] if data.has_sigma else typical
    if len(rows) >= _SHORTEST_RUN and not errors.passband:
        # The second differences of white noise are √6 times as large, and their median is 0.675 of that.
        scatter = np.median(np.abs(np.diff(np.nanmedian(values, axis=1) / typical, 2))) / (0.675 * 6**0.5)
        stated = np.maximum(stated * min(max(2, scatter) / np.median(stated / typical), 1), min(scatter, 2) * typical)
    return _Residuals(data, rows, values, np.hypot(np.maximum(stated, typical), (theory_sigma(data) / unit)[rows]))


def _size(residuals: _Residuals) -> tuple[str, str] | None:
    squares = np.sort(np.nan_to_num(residuals.values / residuals.tolerance[:, None]) ** 2, axis=0)
    outliers = max(int(_OUTLIERS * len(squares)), len(squares) >= 2 * _SHORTEST_RUN)
    size = np.median(squares[: len(squares) - outliers].mean(axis=0)) ** 0.5
    status = next((status for status, limit in _SIZES.items() if size > limit), None)
    return (status, f"its residuals are {size:.1f} times the plausible error for this kind of data") if status else None


def _run(residuals: _Residuals) -> tuple[str, str] | None:
    data, rows, values, tolerance = residuals
    scaled = np.nanmedian(values, axis=1) / tolerance
    breaks = np.flatnonzero((np.diff(scaled > 0) != 0) | (np.diff(data.errors().series[rows]) != 0)) + 1
    runs = [run for run in np.split(np.arange(len(rows)), breaks) if len(run) >= _SHORTEST_RUN]
    for status, share, size in _RUNS:
        for run in runs:
            if len(run) >= share * len(rows) and abs(mean := scaled[run].mean()) > size:
                return status, (
                    f"the prediction lies {'above' if mean > 0 else 'below'} the data at {len(run)} consecutive "
                    f"samples out of {len(rows)}, by {abs(mean):.1f} times the plausible error"
                )
    mean = scaled.mean()
    if (count := np.sum(scaled * mean > 0)) >= max(_ONE_SIDED * len(rows), 2 * _SHORTEST_RUN) and abs(mean) > _OFFSET:
        side = "above" if mean > 0 else "below"
        return CAUTION, f"the prediction lies {side} the data at {count} of {len(rows)} samples"
    return None


def _misfit(residuals: _Residuals) -> tuple[str, str] | None:
    """The status and the symptom of the worse of the two checks."""
    found = [item for item in (_size(residuals), _run(residuals)) if item] if len(residuals.rows) else []
    return max(found, key=lambda item: item[0] == UNRELIABLE, default=None)


def _gap(one: _Residuals, other: _Residuals, factor: float) -> float:
    """The gap between two curves of one wave and mode, or 0 unless it exceeds ``2 * factor`` tolerances."""

    def run(own: _Residuals, series: float) -> Run:
        chosen = own.data.errors().series[own.rows] == series
        return Run(own.data.x[own.rows][chosen], own.data.observed[own.rows][chosen], factor * own.tolerance[chosen])

    if not (quantity := one.data.errors().quantity) or quantity != other.data.errors().quantity:
        return 0.0
    shared = np.intersect1d(one.data.errors().series[one.rows], other.data.errors().series[other.rows])
    return max((gap_between(run(one, series), run(other, series)) for series in shared), default=0.0)


def _contradictions(every: Sequence[_Residuals]) -> tuple[list[Finding], set[int]]:
    """The findings on pairs of curves, and the indices of the curves whose misfit these findings explain."""
    found, explained = [], set()
    for (i, one), (j, other) in combinations(enumerate(every), 2):
        if gap := _gap(one, other, 1.0):
            text = (
                f"{one.data.name} and {other.data.name} contradict each other: one is {gap:.0%} faster at the same "
                "periods. Check that they belong to the same site, wave type and mode. "
                "Invert different sites separately"
            )
            found.append(Finding(UNRELIABLE if _gap(one, other, 1.5) else CAUTION, text))
            explained |= {i, j} if found[-1].status == UNRELIABLE else set()
    return found, explained


def _missing_modes(data: DataSet, best: np.ndarray) -> list[Finding]:
    if not (missing := int(np.sum(~np.isfinite(best)))):
        return []
    text = (
        f"{data.name}: the best model has no trapped mode at {missing} of {len(best)} samples, or none that is "
        "visible at the surface. Check the mode number, and that the bounds allow a fast enough half-space"
    )
    if data.kind == "custom":
        return [Finding(UNRELIABLE, f"{data.name}: its forward function returns no value for the best model")]
    return [Finding(UNRELIABLE if missing >= _MISSING * len(best) else CAUTION, text)]


def fit_findings(
    curves: Sequence[DataSet],
    predicted: Sequence[np.ndarray],
    best: LayeredModel | None,
    given_layers: bool,
    xi: np.ndarray | None = None,
) -> list[Finding]:
    """For one site. ``predicted`` has each curve's ``[sample, model]`` in the fitted form, the best model's first.

    Without the ``best`` model, the checks that compute more of its curves are left out. ``xi`` is its anisotropy.
    """
    every = list(map(_residuals, curves, predicted))
    found, explained = _contradictions(every)
    pairs = zip(every, predicted, strict=True)
    misfits = [log_misfit(own.data, x) if isinstance(own.data, Log) else _misfit(own) for own, x in pairs]
    found += disagreement(curves, best) if best and xi is None else []
    for index, (data, misfit) in enumerate(zip(curves, misfits, strict=True)):
        if misfit and index not in explained:
            sentences = [f"{data.name} is {'not' if misfit[0] == UNRELIABLE else 'poorly'} fitted: {misfit[1]}"]
            sentences.append(data.likely_cause())
            if others := [other.name for other in curves if other is not data]:
                sentences.append(f"It may also contradict {listed(others, 3)}. Invert it on its own to check this")
            if given_layers:
                sentences.append("The model may also have too few layers, or bounds that are too narrow")
            found.append(Finding(misfit[0], ". ".join(sentences)))
        found += _missing_modes(data, predicted[index][:, 0])
        found += cautions(
            f"{data.name}: {text}" for text in (data.cautions(equivalent(data, best, xi)) if best else ())
        )
    return found

"""Check that the models follow a log, allowing for differences between a borehole and its surroundings."""

import numpy as np

from jaxseis.data.log import Log
from jaxseis.problems.noise import covariance_at, knees
from jaxseis.results.quality import CAUTION, UNRELIABLE

# In standard deviations of the mean residual over a range of depths. Many ranges are tried, so 2 would be too low.
_LIMITS = {UNRELIABLE: 4.0, CAUTION: 2.5}
_SHORTEST = 0.25  # the share of the blocks in a range, so that one thin bed is no misfit
_CORRELATION = 0.15  # in ln(depth)


def _depth_text(top: float, bottom: float) -> str:
    scale, unit = (1000, "m") if bottom < 1 else (1, "km")
    upper, lower = (f"{z * scale:.3g}" for z in (top, bottom))
    return f"at {upper} {unit}" if upper == lower else f"from {upper} to {lower} {unit}"


def log_misfit(log: Log, predicted: np.ndarray) -> tuple[str, str] | None:
    """The status and the symptom, from the range of depths whose mean residual is the least likely.

    ``predicted`` is ``[sample, model]`` in the fitted form.
    """
    thin = log.thinned()
    model = log.replace(observed=log.shown(np.median(predicted, axis=1))).thinned()
    sums = np.append(0, np.cumsum(np.log(model.observed / thin.observed)))
    level = max(float(np.median(thin.typical_sigma() / thin.sigma)), 1, knees(log).high if log.noise.level else 1)
    totals = np.pad(covariance_at(thin, level, _CORRELATION).cumsum(axis=0).cumsum(axis=1), (1, 0))
    start, end = np.triu_indices(len(sums), max(round(_SHORTEST * len(thin.x)), 1))
    sigmas = np.abs(sums[end] - sums[start]) / np.sqrt(totals[end, end] - 2 * totals[start, end] + totals[start, start])
    if not (status := next((status for status, limit in _LIMITS.items() if sigmas.max() > limit), None)):
        return None
    first, last = start[sigmas.argmax()], end[sigmas.argmax()]
    change = np.expm1((sums[last] - sums[first]) / (last - first))
    where = _depth_text(thin.top[first:last].min(), thin.bottom[first:last].max())
    return status, (
        f"{where} the model is {abs(change):.0%} {'faster' if change > 0 else 'slower'} than the log, which is "
        f"{sigmas.max():.1f} times the plausible error"
    )

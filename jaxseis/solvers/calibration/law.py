"""The law of depth against f₀, learned from boreholes.

    ln(depth) = ln(a) + b·ln(f₀) + bend(ln f₀) + scatter

The power law is that of Vs which grows as a power of depth (Ibs-von Seht and Wohlenberg 1999). Other profiles bend it,
so its slope may drift along ln f₀ as a random walk. That also widens the intervals beyond the boreholes. The scatter is
normal. Its size is unknown, and may change as a power of f₀.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import truncnorm

from jaxseis.algorithms.kriging import Kriging, Student
from jaxseis.data.hv_peak import possible_boreholes
from jaxseis.results.products import spread_sample
from jaxseis.results.result import DepthLaw, Table

# The prior of the scatter in ln(depth): its median, and the deviation of its logarithm. It decides the intervals only
# when the boreholes are few. Nine tenths of it lie between 5 and 47 %.
_SCATTER, _SCATTER_DOUBT = 0.15, 0.7
_SIZES = np.geomspace(0.005, 2, 60)
# The drift of the slope over a unit of ln f₀, and the powers of f₀ in the scatter with their prior deviation.
_BENDS, _GROWTHS, _GROWTH_DOUBT = (0.1, 0.4), (-0.5, -0.25, 0, 0.25, 0.5), 0.3
_LEVEL_DOUBT, _BOREHOLE_ERROR = 2.0, 0.01
# An outlier misses the other boreholes' prediction by this factor, and by so much that it has less than this chance.
_OUTLYING, _CHANCE = 2.0, 0.002
# A bound that leaves this share of a prediction says nothing. The others are brought in by damped passes.
_IDLE, _PASSES, _DAMPING = 0.99, 8, 0.6
_MOST_FITTED, _FEWEST_SCREENED, _CURVE_POINTS = 400, 4, 60


class Peaks(NamedTuple):
    """One value for each site. ``sigma`` is that of ln f₀, and ``drilled`` is NaN without a borehole.

    ``bounds`` ``[2, site]`` are what is otherwise known of a depth, such as that a borehole ended above it.
    """

    names: np.ndarray
    frequency: np.ndarray
    sigma: np.ndarray
    drilled: np.ndarray
    bounds: np.ndarray


class Slope(NamedTuple):
    """The prior of b."""

    mean: float
    deviation: float


class Fitted(NamedTuple):
    """``depths`` are of ln(depth) at every site, and never use the site's own borehole."""

    law: DepthLaw
    depths: Student
    used: np.ndarray
    outlying: np.ndarray


class _Prediction(NamedTuple):
    depths: Student
    scatter: float  # at the boreholes' mean ln f₀


def _predicted(x: np.ndarray, sigma: np.ndarray, y: np.ndarray, noise: np.ndarray, slope: Slope) -> _Prediction:
    """At every point. ``x`` is ln f₀, and ``y`` is ln(depth) with a variance ``noise``, which is infinite if unused."""
    used, drilled, noise = np.isfinite(noise), noise == 0, np.nan_to_num(noise, posinf=0)
    x = x - x[drilled].mean()
    trend, within = y[drilled].mean() + slope.mean * x, x.clip(x[drilled].min(), x[drilled].max())
    # The usual error of f₀ is part of the scatter, so only what exceeds it is added.
    own = _BOREHOLE_ERROR**2 + slope.mean**2 * np.maximum(sigma**2 - np.median(sigma[drilled]) ** 2, 0) + noise

    def covariance(bend: float, growth: float, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near, far = np.minimum(abs(x[i]), abs(x[j])), np.maximum(abs(x[i]), abs(x[j]))
        drift = (x[i] * x[j] > 0) * near**2 * (3 * far - near) / 6
        known = _LEVEL_DOUBT**2 + slope.deviation**2 * x[i] * x[j] + bend**2 * drift + (i == j) * own[i]
        return known, (i == j) * np.exp(2 * growth * within[i])

    forms = list(product(_BENDS, _GROWTHS))
    doubts = (np.array(forms)[:, 1:] / _GROWTH_DOUBT) ** 2 + (np.log(_SIZES / _SCATTER) / _SCATTER_DOUBT) ** 2
    functions = [partial(covariance, *form) for form in forms]
    kriging = Kriging(np.flatnonzero(used), (y - trend)[used], functions, _SIZES, -0.5 * doubts)
    found = np.zeros((3, len(x)))
    found[:, used], found[:, ~used] = kriging.left_out(noise[used]), kriging.predicted(np.flatnonzero(~used))
    scatter = float(np.exp(kriging.weights.sum(axis=0) @ np.log(_SIZES)))
    return _Prediction(Student(found[0] + trend, *found[1:]), scatter)


def _with_bounds(
    predict: Callable[[np.ndarray, np.ndarray], _Prediction], y: np.ndarray, noise: np.ndarray, bounds: np.ndarray
) -> _Prediction:
    """The prediction, once the ``bounds`` on some of the unused ``y`` have informed it.

    Boreholes that reach the bedrock are the shallow ones, so a law that ignored the others would be too shallow. By
    expectation propagation (Minka 2001), each bound becomes the noisy value that moves and narrows its site's
    prediction as the bound does. A bound in plain conflict with the law is left out.
    """
    found, y, noise = predict(y, noise), y.copy(), noise.copy()
    allowed = found.depths.cdf(bounds[1]) - found.depths.cdf(bounds[0])
    rows = np.flatnonzero(np.isinf(noise) & (allowed > _CHANCE / 100) & (allowed < _IDLE))
    if not len(rows := rows[spread_sample(len(rows), min(len(rows), _MOST_FITTED))]):
        return found
    precision, pull = np.zeros((2, len(rows)))
    for _ in range(_PASSES):
        mean, deviation = found.depths.centre[rows], np.sqrt(found.depths.variance[rows])
        shift, variance = truncnorm.stats(*np.clip((bounds[:, rows] - mean) / deviation, [[-50], [-5]], [[5], [50]]))
        variance = variance.clip(1e-3, _IDLE)
        precision += _DAMPING * ((1 / variance - 1) / deviation**2 - precision)
        pull += _DAMPING * (((mean + shift * deviation) / variance - mean) / deviation**2 - pull)
        y[rows], noise[rows] = pull / precision, 1 / precision
        found = predict(y, noise)
    return found


def _suspects(x: np.ndarray, y: np.ndarray, slope: Slope) -> np.ndarray:
    """Points far from Siegel's repeated-median line, which several wrong points cannot move."""
    if len(x) < _FEWEST_SCREENED:
        return np.zeros(len(x), bool)
    run, rise = x[:, None] - x, y[:, None] - y
    # The slope between close points is mostly noise, so it is drawn to the prior's.
    close = (_SCATTER / slope.deviation) ** 2
    slopes = ((run * rise + close * slope.mean) / (run**2 + close))[~np.eye(len(x), dtype=bool)]
    residuals = y - np.median(np.median(slopes.reshape(len(x), -1), axis=1)) * x
    distances = np.abs(residuals - np.median(residuals))
    return distances > max(np.log(_OUTLYING), 3 * 1.4826 * np.median(distances))


def _power_law(x: np.ndarray, y: np.ndarray, slope: Slope, scatter: float) -> tuple[float, float]:
    """a and b by least squares. The prior of b counts only where the boreholes span little."""
    run, weight = x - x.mean(), (scatter / slope.deviation) ** 2
    b = (run @ y + weight * slope.mean) / (run @ run + weight)
    return float(np.exp(y.mean() - b * x.mean())), float(b)


def _interval(depths: Student, rows: np.ndarray) -> Table:
    ends = {"depth_km": 0.5, "depth_low_km": 0.05, "depth_high_km": 0.95}
    return {key: np.exp(depths.quantile(share))[rows] for key, share in ends.items()}


def fitted_law(peaks: Peaks, slope: Slope) -> Fitted:
    count, holes = len(peaks.frequency), np.flatnonzero(np.isfinite(peaks.drilled))
    possible = holes[possible_boreholes(peaks.frequency[holes], peaks.drilled[holes])]
    chosen = possible[np.argsort(peaks.frequency[possible], kind="stable")]
    chosen = chosen[spread_sample(len(chosen), _MOST_FITTED)]
    # The points of the drawn curve follow those of the sites.
    curve = np.geomspace(peaks.frequency.min() / 1.1, peaks.frequency.max() * 1.1, _CURVE_POINTS)
    x, y = np.log(np.append(peaks.frequency, curve)), np.log(np.append(peaks.drilled, curve * np.nan))
    sigma, index = np.append(peaks.sigma, 0 * curve), np.arange(len(x))
    predict, is_chosen = partial(_predicted, x, sigma, slope=slope), np.isin(index, chosen)
    used = np.isin(index, chosen[~_suspects(x[chosen], y[chosen], slope)])
    while True:  # suspects return for as long as the others can explain them
        found = predict(y, np.where(used, 0, np.inf)).depths
        is_far = (np.abs(y - found.centre) > np.log(_OUTLYING)) & (np.abs(found.cdf(y) - 0.5) > 0.5 - _CHANCE / 2)
        if not (cleared := is_chosen & ~used & ~is_far).any():
            break
        used |= cleared
    outlying = (is_far & ~used) | np.isin(index, np.setdiff1d(holes, possible))
    bounds = np.hstack([peaks.bounds, np.tile([[0], [np.inf]], len(curve))])
    with np.errstate(divide="ignore"):
        found, scatter = _with_bounds(predict, y, np.where(used, 0, np.inf), np.log(bounds))

    table = {"site": peaks.names[holes], "f0_hz": peaks.frequency[holes], "borehole_depth_km": peaks.drilled[holes]}
    table |= _interval(found, holes) | {"outlier": outlying[holes]}
    # With one borehole nothing is left to predict it from, and with two only the prior's slope.
    is_validated = used.sum() > 2
    a, b = _power_law(x[used], y[used], slope, scatter)
    law = DepthLaw(
        a=a,
        b=b,
        scatter=scatter,
        median_error=float(np.median(np.abs(np.expm1(found.centre - y)[holes]))) if is_validated else np.nan,
        coverage=float(np.mean(np.abs(found.cdf(y)[holes] - 0.5) <= 0.45)) if is_validated else np.nan,
        boreholes=table if is_validated else table | dict.fromkeys(_interval(found, holes), holes * np.nan),
        curve={"f0_hz": curve} | _interval(found, index[count:]),
    )
    return Fitted(law, Student(*(part[:count] for part in found)), used[:count], outlying[:count])

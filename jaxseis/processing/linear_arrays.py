"""Phase velocity from noise on a line of stations, when the directions of the noise are not known.

A plane wave of wavenumber k, at an angle θ to the line, has the apparent wavenumber κ = k·cos θ along it. Two stations
a distance x apart therefore have the coherency C(x) = ∫ P(κ)·exp(iκx) dκ, where the power P is not negative and
vanishes beyond ±k. P is found by non-negative least squares, and its edge is taken for k.

The edge is k only if some noise travels along the line. Otherwise the velocity is too high by 1/cos θ, and no
measurement on the line gives θ. But noise from all directions piles up at both edges, as 1/sin θ. Where that pattern
is missing, the velocity is only an upper bound.

Lengths are in km. The thresholds were chosen on synthetic noise, on lines of 8 to 48 stations.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from jaxseis.core.errors import warn
from jaxseis.processing.geometry import along_line

FEWEST_STATIONS = 6
# On a line, a method must resolve wavenumbers over at least this factor.
NARROWEST_BAND = 1.5
# The relative error of an upper bound: the root mean square of 1 − cos θ, for θ anywhere from 0 to 75°.
UNKNOWN_DIRECTION = 0.36
# The relative error where the noise reaches both ends of the line, and the error of an angle that the user gives.
_BOTH_ENDS, _ANGLE_ERROR = 0.05, np.radians(10)
# An array is nearly a line if its width is under this share of its length, both as standard deviations.
_NARROW = 0.25
# Power spread evenly over all wavenumbers has no coherency, so the fit needs a small penalty on its sum. With less,
# incoherent noise makes false edges; with more, weak sources are lost.
_PENALTY = 0.1
# The edge holds this share of the significant power within it, and that power is at least this share of the records.
_WITHIN_EDGE, _LEAST_COHERENT = 0.95, 0.15
# Power under this share of a peak nearby is the flank of that peak.
_FLANK = 0.25
# A wavenumber this far from the trend of its neighbours is dropped.
_OUTLIER = 0.15
# The pattern of directions is averaged over this many frequencies, at which the line spans at least so many waves.
_POOLED, _FEWEST_WAVES = 15, 2.5
# The least share of the power at each edge, and the least ratio of the power at the edges to that just inside them.
# Noise from all directions gives about 0.11 and 1.3. With a ratio of 0.9, noise that stays 30° from the line passes.
_AT_EACH_EDGE, _PILED_UP = 0.04, 1.0


class Line(NamedTuple):
    """The stations' positions along the line, and the root mean square of their distances from it."""

    along: np.ndarray
    width: float

    @property
    def nyquist(self) -> float:
        return float(np.pi / max(np.median(np.diff(np.sort(self.along))), 0.2 * np.ptp(self.along) / len(self.along)))

    @property
    def resolution(self) -> float:
        return 2 * np.pi / float(np.ptp(self.along))

    @property
    def greatest_wavenumber(self) -> float:
        """Shorter waves are aliased, or their phase changes across the width of the line."""
        return 1 / max(1 / (0.85 * self.nyquist), self.width)

    @property
    def can_be_fitted(self) -> bool:
        return len(self.along) >= FEWEST_STATIONS and self.greatest_wavenumber > NARROWEST_BAND * self.resolution


class LineFit(NamedTuple):
    """``power`` is ``[frequency, apparent wavenumber]``. ``wavenumber`` is its edge, or NaN where none is resolved."""

    apparent: np.ndarray
    power: np.ndarray
    wavenumber: np.ndarray
    scatter: np.ndarray  # relative
    both_ends: np.ndarray  # whether noise travels along the line in both directions

    def direction_error(self, k: np.ndarray, angle: float | None) -> np.ndarray:
        """The relative error of the wavenumbers ``k``, which may be another method's and so differ from the edge.

        ``angle`` is the least one between the line and the noise, in degrees, if it is known.
        """
        if angle is None:
            difference = np.abs(1 - k / self.wavenumber)
            known = np.isfinite(difference)
            difference[~known] = np.sqrt(np.mean(difference[known] ** 2)) if known.any() else 0
            return np.hypot(np.where(self.both_ends, _BOTH_ENDS, UNKNOWN_DIRECTION), difference)
        return np.full(len(self.power), np.hypot(_BOTH_ENDS, np.tan(np.radians(angle)) * _ANGLE_ERROR))


class _Coherency(NamedTuple):
    """At one frequency, by distance along the line. It was averaged over ± ``bandwidth`` of the wavenumber."""

    lags: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    bandwidth: float

    def of_waves(self, apparent: np.ndarray) -> np.ndarray:
        """What plane waves would give: ``[lag, wave]``."""
        phases = np.outer(self.lags, apparent)
        return np.exp(1j * phases) * np.sinc(self.bandwidth * phases / np.pi)

    def fit(self, columns: np.ndarray, penalty: float = 0) -> tuple[np.ndarray, float]:
        """The power of each column, and the misfit."""
        columns, values = self.weights[:, None] * columns, self.weights * self.values
        matrix = np.vstack([columns.real, columns.imag, np.full(columns.shape[1], penalty)])
        return optimize.nnls(matrix, np.r_[values.real, values.imag, 0], maxiter=100 * columns.shape[1])


def line_of(xy: np.ndarray) -> Line | None:
    """None unless the stations lie on a line, or nearly so."""
    length, width = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False) / np.sqrt(len(xy))
    return Line(along_line(xy), float(width)) if width <= _NARROW * length else None


def _by_distance(line: Line, coherency: np.ndarray, bandwidths: np.ndarray) -> list[_Coherency]:
    """Pairs at one distance are averaged, so the fit grows only in step with the number of stations."""
    first, second = np.triu_indices(len(line.along), 1)
    lags = line.along[second] - line.along[first]
    coherency, lags = np.where(lags < 0, coherency.conj(), coherency), np.abs(lags)
    _, group, counts = np.unique(np.round(4 * lags * line.nyquist / np.pi), return_inverse=True, return_counts=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values) / counts

    return [
        _Coherency(mean(lags), np.sqrt(counts / counts.sum()), mean(row.real) + 1j * mean(row.imag), bandwidth)
        for row, bandwidth in zip(coherency, bandwidths, strict=True)
    ]


def _outermost_peak(line: Line, apparent: np.ndarray, power: np.ndarray) -> float:
    """Power counts only where it is denser than incoherent noise would be, if that made up all the rest."""
    apart = np.abs(apparent[:, None] - apparent) / line.resolution
    density, size, strong = (apart <= 0.5) @ power * 2 * line.nyquist / line.resolution, np.abs(apparent), 0 * power
    # Damping and uneven ground give a strong peak flanks, which are not slower waves.
    density[density < _FLANK * np.max(density * (apart <= 2.5), axis=1)] = 0
    for _ in range(3):
        strong = power * (density > max(1 - strong.sum(), 0.6))
    if strong.sum() < _LEAST_COHERENT:
        return np.nan
    outermost = np.quantile(size, _WITHIN_EDGE, weights=strong, method="inverted_cdf")
    return float(np.average(size, weights=strong * (np.abs(size - outermost) <= 0.3 * line.resolution)))


def _aliased(line: Line, frequencies: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Where the waves would be too short even at the least velocity that three lower frequencies in a row agree on."""
    threes = np.lib.stride_tricks.sliding_window_view(np.where(k < 0.9 * line.nyquist, k, np.nan) / frequencies, 3)
    agreed = np.where(threes.max(axis=1) < 1.3 * threes.min(axis=1), np.median(threes, axis=1), 0)
    return frequencies * np.maximum.accumulate(np.r_[0, 0, agreed]) > 0.9 * line.nyquist


def _edge(line: Line, coherency: _Coherency, peak: float) -> float:
    """The outermost ``peak`` blends the directions near the line, and so lies inside the edge, most for long waves.

    The edge is the k that fits best when, at each end, the noise is one wave along the line and an even spread within
    45° of it. The power further inside is free.
    """
    inner = coherency.of_waves(peak * np.linspace(-0.75, 0.75, 3 + int(6 * peak / line.resolution)))
    trials, misfits = peak * np.linspace(0.95, 1.04 + 0.16 * min(line.resolution / peak, 1), 41), []
    cosines = np.cos(np.radians(np.r_[0, np.arange(1, 45, 2)]))
    for k in trials:
        waves = coherency.of_waves(k * cosines)
        ends = np.c_[waves[:, 0], waves[:, 1:].mean(axis=1)]
        misfits.append(coherency.fit(np.c_[inner, ends, ends.conj()])[1])
    return float(trials[np.argmin(misfits)])


def _nearest(rows: np.ndarray, row: int | np.integer, count: int) -> np.ndarray:
    return rows[np.argsort(np.abs(rows - row), kind="stable")[:count]]


def _scatter(frequencies: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Each wavenumber's relative distance from a robust straight line through its neighbours, in logarithms."""
    rows, x, y, scatter = np.flatnonzero(np.isfinite(k)), np.log(frequencies), np.log(k), np.full(len(k), np.nan)
    for row in rows if len(rows) >= 3 else ():
        near = _nearest(rows, row, 5)
        first, second = (near[side] for side in np.triu_indices(len(near), 1))
        slope = np.median((y[second] - y[first]) / (x[second] - x[first]))
        residuals = y[near] - slope * x[near]
        residuals = np.abs(residuals - np.median(residuals))
        scatter[row] = max(residuals[0], 1.5 * np.median(residuals))
    return scatter


def _reaches_both_ends(line: Line, apparent: np.ndarray, power: np.ndarray, k: np.ndarray) -> np.ndarray:
    resolved, found = np.flatnonzero(k >= _FEWEST_WAVES * line.resolution), np.zeros(len(k), bool)
    for row in range(len(k)) if len(resolved) >= 3 else ():
        near = _nearest(resolved, row, _POOLED)
        cosines, shares = apparent / k[near, None], power[near] / power[near].sum(axis=1, keepdims=True) / len(near)
        at_each = min(shares[np.abs(cosines - end) < 0.06].sum() for end in (-1, 1))
        edges, inside = (shares[np.abs(np.abs(cosines) - centre) < 0.15].sum() for centre in (1, 0.7))
        found[row] = at_each >= _AT_EACH_EDGE and edges >= _PILED_UP * inside
    return found


def fit_line(line: Line, frequencies: np.ndarray, coherency: np.ndarray, bandwidths: np.ndarray) -> LineFit:
    """From the ``coherency`` ``[frequency, pair]``, each frequency's averaged over ± its relative bandwidth."""
    half = int(np.clip(6 * line.nyquist / line.resolution, 60, 300))
    apparent = np.linspace(-1, 1, 2 * half + 1) * line.nyquist
    # The wavenumber changes faster than the frequency, by the ratio of phase to group velocity.
    observed = _by_distance(line, coherency, 1.2 * bandwidths)
    power = np.array([own.fit(own.of_waves(apparent), _PENALTY / np.sqrt(len(line.along)))[0] for own in observed])
    k = np.array([_outermost_peak(line, apparent, row) for row in power])
    k[k < 0.5 * line.resolution] = np.nan
    k[_aliased(line, frequencies, k)] = np.nan
    for row in np.flatnonzero(np.isfinite(k)):
        k[row] = _edge(line, observed[row], k[row])
    k[_scatter(frequencies, k) > _OUTLIER] = np.nan
    # The edge is less sharp where the line spans few wavelengths.
    scatter = np.hypot(_scatter(frequencies, k), 0.08 * line.resolution / k)
    return LineFit(apparent, power, k, scatter, _reaches_both_ends(line, apparent, power, k))


def warn_of_line(method: str, bounded: np.ndarray, angle: float | None) -> None:
    """``bounded`` marks the curve's frequencies at which the direction of the noise is not known."""
    if bounded.any():
        outcome = (
            f"At {bounded.sum()} of the {len(bounded)} frequencies, there is no evidence that the noise travels along "
            "the line in both directions. These velocities may be much too high, all by the same factor, so their "
            f"uncertainty is at least {UNKNOWN_DIRECTION:.0%}. Add stations off the line, or add shots. If you know "
            "where the noise comes from, give --method line and --noise-angle"
        )
    elif angle is not None:
        outcome = (
            f"The velocities are valid only if the smallest angle between the noise paths and the line is {angle:g}°"
        )
    elif method in ("line", "spac"):
        outcome = "The noise seems to travel along the line in both directions, and the velocities assume that it does"
    else:
        outcome = "Only waves short enough to be resolved across the line are kept"
    warn(f"the stations lie on or near a line, and a linear array cannot separate direction from velocity. {outcome}")

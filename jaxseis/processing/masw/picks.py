"""Reading a velocity from each source along a ridge, and the curve with its sigma from those."""

from typing import NamedTuple

import numpy as np

from jaxseis.core.parabola import parabola_vertex
from jaxseis.processing.masw.images import Images, Peaks, significance
from jaxseis.processing.masw.ridge import SHORTEST

# The least sigma, as a share of the velocity; and the part that grows with the wavelength, at the spread's length.
_LEAST_SIGMA, _RESOLUTION = 0.015, 0.06
# The significance that one source needs at a place where the mean of all has a ridge.
_SEEN = 4.5
# A source takes part if it shows this share of the ridge.
_TAKES_PART = 0.3
# As shares of the velocity: how far the sources may differ, and how far noise may move a pick, unless the least sigma
# is greater.
_MOST_SCATTER, _MOST_NOISE = 0.08, 0.03
# A pick may leave the ridge, and the line through its neighbours, by this many times the least sigma.
_MOST_APART = 2.5


class Picks(NamedTuple):
    """In m/s at each frequency of the images, and NaN where there is none."""

    velocity: np.ndarray
    sigma: np.ndarray
    each: np.ndarray  # [spread, frequency]
    absent: np.ndarray  # [spread]: whether it should show the ridge, and does not

    @property
    def kept(self) -> np.ndarray:
        return np.isfinite(self.velocity)


def _summit(power: np.ndarray, start: int) -> float:
    """The fractional index of the peak uphill from ``start``; NaN if that is an end."""
    while 0 < start < len(power) - 1 and power[start] < max(power[start - 1], power[start + 1]):
        start += 1 if power[start + 1] > power[start - 1] else -1
    return start + float(parabola_vertex(*power[start - 1 : start + 2])[0]) if 0 < start < len(power) - 1 else np.nan


def _nearest_peaks(ridge: Peaks, images: Images) -> tuple[np.ndarray, np.ndarray]:
    """The velocity and power ``[spread, frequency]`` of each spread's own peak."""
    at, trials = np.full(images.power.shape[:2], np.nan), np.log(images.velocities)
    starts = np.searchsorted(images.velocities, ridge.velocity).tolist()
    for own, image in zip(at, images.power, strict=True):
        own[ridge.row] = [_summit(image[row], start) for row, start in zip(ridge.row, starts, strict=True)]
    power = np.take_along_axis(images.power, np.nan_to_num(at).round().astype(int)[..., None], axis=-1)[..., 0]
    return np.exp(np.interp(at, np.arange(len(trials)), trials)), power


def _noise(power: np.ndarray, wavenumbers: np.ndarray, images: Images) -> np.ndarray:
    """The relative error of a wavenumber, as the slope of a line through phases whose scatter leaves this power."""
    widths = np.array([np.cov(x.offsets, aweights=x.weights(), bias=True) for x in images.spreads])
    power = np.clip(power, 1e-3, 0.999)
    return np.sqrt((1 - power**2) / (2 * power * (images.counts * widths)[:, None])) / wavenumbers


def _with_neighbours(log_f: np.ndarray, log_c: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """Whether each pick lies near the line through those before it, those after it, or those on both sides."""
    step, supported = log_f[1] - log_f[0], np.zeros(len(log_f), bool)
    rows = np.flatnonzero(np.isfinite(log_c))
    for row in rows.tolist():
        near = rows[np.abs(rows - row) * step < 1.3 * SHORTEST]
        before, after = near[near < row], near[near > row]
        sides = [side for side in (before, after) if len(side) > 2]
        sides += [np.array([before[-1], after[0]])] if len(before) and len(after) and len(near) > 3 else []
        lines = (np.polyfit(others - row, log_c[others], 1)[1] for others in sides)
        supported[row] = any(abs(line - log_c[row]) < tolerance[row] for line in lines)
    return supported


def picks_along(ridge: Peaks, images: Images) -> Picks:
    f, centre = images.frequencies, np.full(len(images.frequencies), np.nan)
    centre[ridge.row] = ridge.velocity
    each, power = _nearest_peaks(ridge, images)
    shortest, longest = images.limits.T[..., None]
    expected = (centre / f >= shortest) & (centre / f <= longest)
    lengths = np.array([spread.length for spread in images.spreads])[:, None]
    near = np.abs(2 * np.pi * f * (1 / each - 1 / centre)) < 0.5 * np.maximum(2 * np.pi / lengths, images.lobe)
    near &= np.abs(each / centre - 1) < 2 * _MOST_SCATTER
    seen = expected & near & (significance(power, images.counts[:, None]) > _SEEN)
    absent = seen.sum(axis=1) < _TAKES_PART * expected.sum(axis=1)
    seen, expected = seen & ~absent[:, None], expected & ~absent[:, None]
    count, noises = seen.sum(axis=0), _noise(power, 2 * np.pi * f / centre, images)
    weights = seen / np.maximum(count, 1)
    logs = np.log(np.where(seen, each, 1))
    mean = np.sum(weights * logs, axis=0)
    noise = np.sqrt(np.sum(np.where(seen, weights * noises, 0) ** 2, axis=0))
    squares = count * np.sum(weights * (logs - mean) ** 2, axis=0)
    kept = (count > 0) & (2 * count >= expected.sum(axis=0)) & (squares <= _MOST_SCATTER**2 * (count - 1) + 1e-12)
    floor = np.hypot(_LEAST_SIGMA, _RESOLUTION * centre / f / images.length)
    kept &= (noise < np.maximum(_MOST_NOISE, floor)) & (np.abs(mean - np.log(centre)) < _MOST_APART * floor)
    kept = _with_neighbours(np.log(f), np.where(kept, mean, np.nan), _MOST_APART * floor)
    # The sources share one spread, so their scatter is not divided by their number.
    pooled = [np.convolve(np.where(kept, x, 0), np.ones(3), "same") for x in (squares, count - 1)]
    velocity = np.where(kept, np.exp(mean), np.nan)
    sigma = velocity * np.sqrt(np.maximum(pooled[0] / np.maximum(pooled[1], 1), noise**2) + floor**2)
    absent |= np.sum(seen & kept, axis=1) < _TAKES_PART * np.sum(expected & kept, axis=1)
    return Picks(velocity, sigma, np.where(seen & kept, each, np.nan), absent)


def rises(picks: Picks, frequencies: np.ndarray) -> bool:
    """Whether the curve is clearly faster at some frequencies than at lower ones. The fundamental mode of ground that
    stiffens with depth only slows as the frequency rises."""
    width = max(round(SHORTEST / np.log(frequencies[1] / frequencies[0])), 3)
    if picks.kept.sum() <= width:
        return False
    velocity, sigma = (np.lib.stride_tricks.sliding_window_view(x[picks.kept], width) for x in picks[:2])
    lower, upper = (np.median(velocity + sign * 2.5 * sigma, axis=1) for sign in (-1, 1))
    return bool(np.any(lower > np.minimum.accumulate(upper)))

"""The peak of an H/V curve, the windows that agree on it, and the SESAME (2004) criteria for trusting it."""

from typing import Any, NamedTuple

import numpy as np

# For f0 below each frequency: the most that the windows' peaks may scatter, over f0, and the most for the amplitude.
_LIMITS = ((0.2, 0.25, 3.0), (0.5, 0.20, 2.5), (1.0, 0.15, 2.0), (2.0, 0.10, 1.78), (np.inf, 0.05, 1.58))
# A window's own peak is sought within this factor of the mean curve's.
_NEAR = 1.5
# A clear peak is this high, and within a factor of 4 in frequency the curve falls by this factor on both sides.
_CLEAR_HEIGHT, _CLEAR_FALL = 2.0, 1.5
# The fall is judged under a Gaussian this wide in ln(frequency), which flattens ripples and machines' lines.
_BLUR = 0.1


class Peak(NamedTuple):
    frequency: float
    amplitude: float
    window_median: float
    window_sigma_ln: float
    reliable: dict[str, bool]
    clear: dict[str, bool]

    def settings(self) -> dict[str, Any]:
        return {
            "f0_hz": self.frequency,
            "f0_amplitude": self.amplitude,
            "f0_windows_hz": self.window_median,
            "f0_sigma_ln": self.window_sigma_ln,
            "sesame_reliable": f"{sum(self.reliable.values())} of 3",
            "sesame_clear": f"{sum(self.clear.values())} of 6",
        }

    def findings(self) -> list[str]:
        reliable, clear = sum(self.reliable.values()), sum(self.clear.values())
        return [
            f"H/V has its peak at {self.frequency:.3g} Hz, with amplitude {self.amplitude:.3g}. The peaks of the "
            f"individual windows are at {self.window_median:.3g} Hz ± {self.window_sigma_ln:.0%}",
            f"SESAME criteria: the curve is {'' if reliable == 3 else 'not '}reliable ({reliable} of 3 met), and the "
            f"peak is {'' if clear >= 5 else 'not '}clear ({clear} of 6 met, 5 needed)",
            *(f"Criterion not met: {name}" for name, met in (self.reliable | self.clear).items() if not met),
        ]


def maxima(curve: np.ndarray) -> np.ndarray:
    return 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))


def highest_peak(curve: np.ndarray) -> int | None:
    """The highest local maximum. An end of the band is none."""
    candidates = maxima(curve)
    return int(candidates[curve[candidates].argmax()]) if len(candidates) else None


def clear_peaks(grid: np.ndarray, mean: np.ndarray, sigma: np.ndarray | None = None) -> list[int]:
    """The peaks that stand out from a mean curve, from the lowest frequency up.

    SESAME asks for a fall to half, which a resonance on the flank of a higher peak seldom has. One at which the windows
    scatter by over a factor of 3, as they do in wind, is not clear.
    """

    even = np.log(grid[0]) + _BLUR / 5 * np.arange(int(np.log(grid[-1] / grid[0]) / _BLUR * 5) + 1)
    weights = np.exp(-0.5 * ((even[:, None] - even) / _BLUR) ** 2)
    blurred = np.exp(weights @ np.interp(even, np.log(grid), np.log(mean)) / weights.sum(axis=1))

    def falls(side: np.ndarray) -> bool:
        """Whether it falls enough, going from ``side[0]``, before it rises higher."""
        near = side[1 : 1 + int(np.log(4) / _BLUR * 5)]
        ends = near[(near > side[0]) | (near < side[0] / _CLEAR_FALL)]
        return bool(len(ends) and ends[0] < side[0])

    peaks = []
    for top in maxima(blurred):
        if falls(blurred[top:]) and falls(blurred[top::-1]):
            distance = np.abs(np.log(grid) - even[top])
            peaks.append(int(np.argmax(mean * (distance <= max(2 * _BLUR, distance.min())))))
    steady = np.ones(len(grid), bool) if sigma is None else ~(sigma > np.log(3))
    return [peak for peak in dict.fromkeys(peaks) if mean[peak] > _CLEAR_HEIGHT and steady[peak]]


def agreeing_windows(grid: np.ndarray, logs: np.ndarray, deviations: float) -> np.ndarray:
    """The windows that the rejection of Cox et al. (2020) keeps. ``logs`` is ln(H/V) of each.

    Those whose peak frequency lies beyond so many lognormal deviations are dropped, again and again, until both that
    deviation and the distance from the windows' median peak to the mean curve's have settled.
    """
    peaks = np.log([np.nan if (index := highest_peak(row)) is None else grid[index] for row in logs])

    def state(keep: np.ndarray) -> tuple[float, float, float]:
        centre, index = peaks[keep].mean(), highest_peak(logs[keep].mean(axis=0))
        return centre, peaks[keep].std(ddof=1), 0 if index is None else abs(np.exp(centre) - grid[index])

    keep = np.isfinite(peaks)
    if keep.sum() < 3:
        return np.ones(len(logs), bool)
    for _ in range(50):
        centre, spread, distance = state(keep)
        fewer = keep & (np.abs(peaks - centre) < deviations * spread)
        if fewer.sum() < 2 or spread < 1e-9:
            break
        keep = fewer
        _, new_spread, new_distance = state(keep)
        if not distance or (abs(new_distance - distance) < 0.01 * distance and abs(new_spread - spread) < 0.01):
            break
    return keep


def assess(grid: np.ndarray, logs: np.ndarray, mean: np.ndarray, sigma: np.ndarray, window: float) -> Peak | None:
    """The highest local maximum of the mean curve. ``logs`` is ln(H/V) of each window."""
    if (index := highest_peak(mean)) is None:
        return None
    f0, height, factor = float(grid[index]), float(mean[index]), np.exp(sigma)

    def between(low: float, high: float) -> np.ndarray:
        return (grid >= low * f0) & (grid <= high * f0)

    near = between(1 / _NEAR, _NEAR)
    peaks = grid[near][logs[:, near].argmax(axis=1)]
    shifted = [grid[highest_peak(mean * factor**sign) or 0] for sign in (-1, 1)]
    _, scatter, spread = next(row for row in _LIMITS if f0 < row[0])
    reliable = {
        "a window contains more than 10 cycles of f0": f0 * window > 10,
        "all windows together contain more than 200 cycles of f0": f0 * window * len(logs) > 200,
        "the amplitude scatter is small between f0/2 and 2 f0": factor[between(0.5, 2)].max() < (2 if f0 > 0.5 else 3),
    }
    clear = {
        "H/V falls to half of the peak between f0/4 and f0": mean[between(0.25, 1)].min() < height / 2,
        "H/V falls to half of the peak between f0 and 4 f0": mean[between(1, 4)].min() < height / 2,
        "the peak amplitude is above 2": height > 2,
        "the curves at ± one standard deviation have their peaks within 5 % of f0": max(
            abs(f / f0 - 1) for f in shifted
        )
        <= 0.05,
        f"the peak frequencies of the windows scatter by less than {scatter:.0%}": len(peaks) > 1
        and peaks.std(ddof=1) < scatter * f0,
        f"the amplitude scatter at f0 is below a factor of {spread:g}": factor[index] < spread,
    }
    reliable, clear = ({name: bool(met) for name, met in tests.items()} for tests in (reliable, clear))
    return Peak(f0, height, float(np.exp(np.log(peaks).mean())), float(np.log(peaks).std()), reliable, clear)

"""Spectral lines of pumps, fans and turbines: finding them, and taking them out of H/V."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from jaxseis.core.errors import warn
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.spectral_ratios import Spectra
from jaxseis.processing.windows import tukey, window_times

_WINDOWS = 16
# A line stands this many times above the median power within 5 % of its frequency. A resonance of the ground would
# need under 1 % of damping to do so.
_HEIGHT, _SURROUNDINGS = 8.0, 0.05
# With fewer cycles in a window, a line is as broad as a sharp resonance, and is sought in longer ones.
_LEAST_CYCLES, _LONGER = 60, 3
# A line matters if it changes H/V by this share.
_CHANGE = 0.15


class Line(NamedTuple):
    """In Hz. It fills ``low`` to ``high`` under a Hann taper, and leaks as far as ``reach`` under the usual one."""

    frequency: float
    low: float
    high: float
    reach: float


def _mean_power(recording: Recording, times: np.ndarray, count: int) -> np.ndarray:
    """``[axis, bin]`` under a Hann taper. Each window is scaled by its own median, so loud ones count no more."""
    total, taper = np.full((3, count // 2 + 1), 1e-30), tukey(count, 1).astype(np.float32)
    for time in times:
        if (window := recording.cut(time, count)) and not window.dead:
            motion = window.motion / np.abs(window.motion).max(axis=1, keepdims=True)
            power = np.abs(fft.rfft(motion.astype(np.float32) * taper)) ** 2
            total += power / np.maximum(np.median(power[:, ::8], axis=1, keepdims=True), 1e-30)
    return total


def _line(power: np.ndarray, at: int, width: int, taper: float) -> Line:
    """In bins. ``width`` is that of its surroundings."""
    ground = np.median(power[at - 3 * width : at + 3 * width + 1])
    sides = (power[at::-1][: 2 * width], power[at:][: 2 * width])
    below, above = (1 + int(np.argmax(np.append(side < 2 * ground, True))) for side in sides)
    # A Tukey taper's side lobes fall as 1/k, and beyond 1/taper as 1/k³.
    excess = np.sqrt(10 * power[at] / ground) / np.pi
    reach = min(excess, (excess / max(taper, 1e-3) ** 2) ** (1 / 3))
    return Line(at, at - below, at + above, reach + max(below, above))


def _tops(power: np.ndarray, bins: np.ndarray, share: float, over: float) -> Iterator[tuple[int, int]]:
    """The local maxima that stand so far above the bins a share of their frequency away, and that distance."""
    half = np.maximum(share * bins, 6).astype(int)
    beside = np.maximum(power[bins - half], power[np.minimum(bins + half, len(power) - 1)])
    tops = (power[bins] >= np.maximum(power[bins - 1], power[bins + 1])) & (power[bins] > over * beside)
    return zip(bins[tops].tolist(), half[tops].tolist(), strict=True)


def _steady(power: np.ndarray, bins: np.ndarray, height: float, taper: float) -> Iterator[Line]:
    for at, width in _tops(power, bins, _SURROUNDINGS, 4):
        if power[at] >= height * np.median(power[at - width : at + width + 1]):
            yield _line(power, at, width, taper)


def _wandering(power: np.ndarray, bins: np.ndarray, taper: float) -> Iterator[Line]:
    """A machine whose speed drifts fills a band with sheer sides. A resonance has tails: it is 2.8 times as wide at a
    25th of its height as at a quarter."""
    for at, width in _tops(power, bins[bins > 2 * _LEAST_CYCLES], 3 * _SURROUNDINGS, 25):
        near = np.convolve(power[at - width : at + width + 1], np.ones(5) / 5, "same")
        if power[at] < power[at - width : at + width + 1].max():
            continue
        top, foot = (np.flatnonzero(near > near.max() / fall) for fall in (4, 25))
        if 8 < np.ptp(foot) < min(1.6 * np.ptp(top), width):
            line, (low, high) = _line(power, at, width, taper), foot[[0, -1]] + at - width
            margin = 3 + np.ptp(foot) // 4
            yield Line((low + high) / 2, low - margin, high + margin, line.reach + np.ptp(foot))


def _lines_of(
    recording: Recording, times: np.ndarray, seconds: float, band: tuple[float, float], taper: float
) -> list[Line]:
    count = round(seconds * recording.rate)
    times = times[np.unique(np.linspace(0, len(times) - 1, _WINDOWS).astype(int))]
    bins = np.arange(int(max(band[0] * seconds, _LEAST_CYCLES)), int(min(band[1] * seconds, count / 2.2)))
    # The highest of some thousand bins of plain noise stands out more, the fewer windows are averaged.
    height = _HEIGHT + 25 / len(times)
    return [
        Line(*(float(value) * recording.rate / count for value in line))
        for power in _mean_power(recording, times, count)
        for line in (*_steady(power, bins, height, taper), *_wandering(power, bins, taper))
    ]


def find_lines(recording: Recording, times: np.ndarray, seconds: float, spectra: Spectra) -> list[Line]:
    """Those on any axis, in or beside the band, in windows spread over ``times``; the lowest in longer windows."""
    low, high = 0.8 * spectra.grid[0], 1.2 * spectra.grid[-1]
    found = _lines_of(recording, times, seconds, (low, high), spectra.taper)
    longer, turn = _LONGER * seconds, _LEAST_CYCLES / seconds
    if low < turn and len(starts := window_times(recording, longer, 0)) > 1:
        for line in _lines_of(recording, starts[:: len(starts) // 5 + 1], longer, (low, turn), spectra.taper):
            blur = 2.5 / seconds  # H/V's own windows spread it further
            found.append(Line(line.frequency, line.low - blur, line.high + blur, _LONGER * line.reach))
    lines: list[Line] = []
    for line in sorted(found, key=lambda line: line.low):
        if lines and line.low <= lines[-1].high:
            other = lines.pop()
            line = max(line, other, key=lambda one: one.reach)._replace(low=other.low, high=max(line.high, other.high))
        lines.append(line)
    return lines


def without(lines: list[Line], spectra: np.ndarray, tight: np.ndarray, rate: float) -> np.ndarray:
    """Round each line, the ``tight`` spectra of a Hann taper; within it, their mirror image from either side."""
    frequencies = np.linspace(0, rate / 2, spectra.shape[-1])
    near, inside = np.zeros((2, len(frequencies)), bool)
    for line in lines:
        inside |= (frequencies >= line.low) & (frequencies <= line.high)
        near |= np.abs(frequencies - line.frequency) <= line.reach
    source, clean = np.arange(len(frequencies)), np.flatnonzero(~inside)
    nearest = np.rint(np.interp(source[inside], clean, np.arange(len(clean)))).astype(int)
    source[inside] = clean[np.clip(nearest + clean[nearest] - source[inside], 0, len(clean) - 1)]
    return np.where(near | inside, tight[..., source], spectra)


def that_matter(lines: list[Line], grid: np.ndarray, change: np.ndarray, name: str) -> list[Line]:
    """``change`` is what all the lines together add to ln(H/V)."""
    inside = [line for line in lines if 0.9 * grid[0] < line.frequency < 1.1 * grid[-1]]
    kept = [line for line in inside if abs(np.interp(line.frequency, grid, change)) > np.log1p(_CHANGE)]
    if kept:
        where = ", ".join(f"{line.frequency:.3g}" for line in kept)
        warn(
            f"{name}: machinery noise: the spectrum has a spike at {where} Hz that is too narrow for a site resonance. "
            "The spike was removed from the curve and is not reported as the peak. To confirm H/V at that frequency, "
            "record again when the machine is off"
        )
    return kept

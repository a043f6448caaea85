"""True time: sampling rates that a header has rounded, and samples taken between those of a record."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import fft

# Two steps of a 32-bit float.
_SINGLE = 2.4e-7
# Rates that are closer than this drift apart by less than a hundredth of a sample in any window.
SAME_RATE = 1e-9


def true_rate(stats: Any) -> tuple[float, str | None]:
    """The sampling rate, and a remark if it is not the one that the file states.

    SAC holds the spacing in 32 bits, and ObsPy rounds that to microseconds, which at 128 Hz is 5 s in a day.
    """
    spacing, stored = float(stats.delta), float(stats.get("sac", {}).get("delta", 0))
    if stored > 0 and abs(spacing - stored) < 0.51e-6 + _SINGLE * stored:
        simple = (float(Fraction(1 / stored).limit_denominator(most)) for most in (1, 10, 100, 1000))
        rate = next((rate for rate in simple if abs(rate * stored - 1) < _SINGLE), 1 / stored)
        spacing = stored
    else:
        rate = float(stats.sampling_rate)
    # A file written after such a rounding holds 0.007812 s.
    whole, microseconds = round(rate), round(spacing * 1e6)
    rounded = abs(spacing * 1e6 - microseconds) < _SINGLE * microseconds and microseconds >= 1000 and whole > 1
    if rounded and whole != rate and abs(1e6 / whole - microseconds) <= 0.5:
        return float(
            whole
        ), f"the sample interval of {spacing:.6f} s seems to be rounded, so the sampling rate was taken as {whole} Hz"
    return rate, None


def margin(count: int, step: float, filtered: bool) -> int:
    """The samples that ``resampled`` would have beyond each end of a window."""
    return math.ceil(step * max(64, count // 2 if filtered else 0))


def _faded(samples: np.ndarray, rise: int, fall: int) -> np.ndarray:
    """The trend is that of what is left after the fade, or taking it out would add long periods."""
    fade, ramp = np.ones(len(samples)), np.linspace(-1, 1, len(samples))
    fade[:rise] = np.sin(np.linspace(0, np.pi / 2, rise)) ** 2
    fade[len(fade) - fall :] *= np.cos(np.linspace(0, np.pi / 2, fall)) ** 2
    ramp -= np.average(ramp, weights=fade)
    slope = (fade * ramp) @ samples / ((fade * ramp) @ ramp)
    return fade * (samples - np.average(samples, weights=fade) - slope * ramp)


def resampled(
    samples: np.ndarray, first: float, step: float, count: int, gain: Callable[[int], np.ndarray] | None
) -> np.ndarray:
    """The band-limited values at the indices ``first + step·k``, but for a linear trend, after a filter.

    ``gain`` gives the filter's spectrum for a transform's length. With a step above 1, what the new rate cannot hold is
    taken out. A record that ends within the margin is continued by reflection. An inverse response would ring at that
    kink, so before one the record's end is tapered instead.
    """
    wanted = margin(count, step, gain is not None)
    before, after = math.floor(first), len(samples) - 1 - math.ceil(first + step * (count - 1))
    missing = max(wanted - before, 0), max(wanted - after, 0)
    if gain is None:
        samples = _faded(np.pad(samples, missing, "reflect"), wanted, wanted)
    else:
        samples = np.pad(_faded(samples, max(before, wanted // 10), max(after, wanted // 10)), missing)
    first, before = first + missing[0], before + missing[0]
    size = 2 * fft.next_fast_len(-(-len(samples) // 2), real=True)
    spectrum = fft.rfft(samples, size) * (1 if gain is None else gain(size))
    if abs(step - 1) < SAME_RATE:
        shifted = spectrum * np.exp(2j * np.pi * fft.rfftfreq(size) * (first - before))
        return fft.irfft(shifted, size)[before : before + count]
    from scipy.signal import zoom_fft  # slow to import, and seldom needed

    kept = spectrum[: int(size / 2 / max(step, 1))].conj()
    kept[0] /= 2
    return 2 / size * zoom_fft(kept, [first, first + step * count], count, fs=size).real

"""Whether a record is what H/V takes it for: steady noise at one site."""

import numpy as np

from jaxseis.core.errors import warn
from jaxseis.processing import events, sesame
from jaxseis.processing.motion.pieces import header
from jaxseis.processing.motion.recording import Recording

# Within a window of noise, the loudest fifth is seldom this many times the quietest fifth on all three axes.
_SWELL = 4.0
# Two parts of a record are of different sites if their peaks differ by this factor, and each one's H/V at its own peak
# is twice the other's there.
_SHIFT = 1.25
_LEAST_WINDOWS = 3


def check_for_earthquake(recording: Recording, envelopes: np.ndarray) -> None:
    """``envelopes`` are ``[window, axis, part]``, of the windows that are used."""
    first = recording.channels[-1][0]
    quiet, loud = np.quantile(envelopes.transpose(1, 0, 2).reshape(3, -1), [0.1, 0.9], axis=1)
    if events.epicentre(first) not in (None, (0, 0)) or header(first.stats, "event_time", "mag"):
        sign = "its header names an earthquake"
    elif (swell := np.min(loud / quiet)) > _SWELL:
        sign = f"the loud parts of the windows are {swell:.0f} times as strong as the quiet parts, as in an earthquake"
    else:
        return
    warn(
        f"{recording.name}: the record does not look like ambient noise, because {sign}. For an earthquake, use "
        "--coda. Otherwise choose a quiet time with --start and --end, or use shorter windows"
    )


def check_for_change(
    recording: Recording, times: np.ndarray, window: float, grid: np.ndarray, logs: np.ndarray
) -> None:
    """Tries the one cut in time that best divides the windows' ln(H/V), as when an instrument was moved."""
    counts = np.arange(_LEAST_WINDOWS, len(logs) - _LEAST_WINDOWS + 1)
    if not len(counts):
        return
    sums = np.cumsum(logs - logs.mean(axis=0), axis=0)[counts - 1]
    cut = counts[np.argmax(np.einsum("ij,ij->i", sums, sums) / (counts * (len(logs) - counts)))]
    before, after = logs[:cut].mean(axis=0), logs[cut:].mean(axis=0)
    one, two = sesame.highest_peak(before), sesame.highest_peak(after)
    if one is None or two is None or abs(np.log(grid[one] / grid[two])) < np.log(_SHIFT):
        return
    if min(before[one] - after[one], after[two] - before[two]) > np.log(2) and min(before[one], after[two]) > np.log(2):
        end, start = (str(recording.start + time)[:19] for time in (times[cut - 1] + window, times[cut]))
        warn(
            f"{recording.name}: the peak moves from {grid[one]:.3g} to {grid[two]:.3g} Hz during the record, as if "
            f"the sensor had been moved. The curve mixes both parts. Select one part with --end {end} or --start "
            f"{start}"
        )

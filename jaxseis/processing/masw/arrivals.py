"""Checking the stated position of a source against the times at which its waves arrive."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxseis.core.errors import InputError
from jaxseis.processing.masw.traces import FEWEST_TRACES

# Another position must explain the times this many times better than the stated one, and than no movement at all.
_BETTER = 2.5
# A trace counts if its strongest motion has this many times the power of its usual motion.
_CLEAR = 8.0


def _misfit(distances: np.ndarray, times: np.ndarray) -> float:
    """The mean departure of the times from a robust line (Theil and Sen) that does not fall with distance."""
    first, second = np.nonzero(distances[:, None] > distances + 1e-6)
    slopes = (times[first] - times[second]) / (distances[first] - distances[second])
    left = times - distances * (max(float(np.median(slopes)), 0) if len(slopes) else 0)
    return float(np.abs(left - np.median(left)).mean())


def check_source(name: str, traces: np.ndarray, x: np.ndarray, source: float) -> None:
    """The strongest motion must arrive later with distance from the ``source``. Positions are in m along the line.

    An image cannot show this, since every wave in it has an alias that runs the other way. How far a source is beyond
    the end of the spread cannot be checked; it changes the curve little.
    """
    power = uniform_filter1d(traces**2, max(traces.shape[1] // 50, 1), axis=1)
    clear = np.flatnonzero(power.max(axis=1) > _CLEAR * np.median(power, axis=1))
    if len(clear) < FEWEST_TRACES:
        return
    rows = clear[:: 1 + len(clear) // 49]
    times, x = power[rows].argmax(axis=1).astype(float), x[rows]
    misfits = [_misfit(np.abs(x - trial), times) for trial in x]
    best, stated = x[np.argmin(misfits)], np.clip(source, x.min(), x.max())
    spacing, wrong = np.ptp(x) / (len(x) - 1), _BETTER * min(misfits) < _misfit(np.abs(x - source), times)
    if not wrong or abs(best - stated) <= max(2.5 * spacing, 0.12 * np.ptp(x)):
        return
    if abs(best - stated) > 0.8 * np.ptp(x):
        cause = (
            "the waves travel towards the stated source, so the source was at the other end or the traces are in "
            "reverse order"
        )
    else:
        cause = f"the waves start from about {best:.4g} m along the line, but the source is given at {source:.4g} m"
    raise InputError(f"{name}: {cause}; give --source together with --spacing or --receivers")

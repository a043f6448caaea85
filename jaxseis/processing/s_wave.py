"""The observed S waveform, prepared as the calculated one is."""

from typing import Any

import numpy as np
from scipy import fft

from jaxseis.errors import InputError
from jaxseis.forward.synthesis import filter_gain

# Records are thinned to no fewer than this many samples in the band's shortest period.
_SAMPLES_PER_PERIOD = 20
_QUANTITIES = {"N": "acceleration", "G": "acceleration", "H": "velocity", "L": "velocity", "P": "velocity"}


def transverse(
    stream: Any, around: float, back_azimuth: float | None, azimuth: float | None, quantity: str | None
) -> tuple[np.ndarray, np.ndarray, str]:
    """Time from the first sample that the channels share, the transverse motion, and which quantity that is.

    Of a record with gaps, only the stretch ``around`` that time is given.
    """
    from jaxseis.processing import channels, events  # tables do without ObsPy
    from jaxseis.processing.recording import Recording

    components = channels.one_station(stream)
    if len(channels.by_event(components)) > 1:
        raise InputError("the files hold several earthquakes; give each its own [[data]]")
    traces = [components["T"]] if "T" in components else channels.needed(components, vertical=False)
    recording, first = Recording(traces), traces[0][0]
    start, motion = recording.unbroken(around)
    if len(traces) == 2:
        bearing = events.from_headers(first).back_azimuth if back_azimuth is None else back_azimuth
        motion = events.rotated(motion, [part[0] for part in traces], bearing, azimuth)
    channel = first.stats.channel.upper()
    stated = "acceleration" if channel[:2] in ("NS", "EW") else _QUANTITIES.get(channel[1:-1])
    if not (quantity := quantity or stated):
        raise InputError(
            f'{channels.describe(first)}: what it records is unknown; add quantity = "velocity" or "acceleration"'
        )
    return start + np.arange(motion.shape[1]) / recording.rate, motion[-1], quantity


def window(
    time: np.ndarray, motion: np.ndarray, quantity: str, picks: tuple[float, float, float], band: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Band-passed velocity from t1 to t3, over its peak there."""
    if picks[0] < time[0] or picks[2] > time[-1]:
        raise InputError(
            f"picks: {list(picks)} are not all within the record, which runs from {time[0]:g} to {time[-1]:g} s"
        )
    step = (time[-1] - time[0]) / (len(time) - 1)
    if band[1] * step > 0.2:
        raise InputError(f"band: at {1 / step:g} samples a second it can reach {0.2 / step:g} Hz at most")
    size = fft.next_fast_len(2 * len(time), real=True)
    frequencies = fft.rfftfreq(size, step)
    gain = filter_gain(frequencies, np.inf, *band)
    if quantity == "acceleration":
        gain = gain / (2j * np.pi * np.maximum(frequencies, frequencies[1]))
    velocity = fft.irfft(fft.rfft(motion - motion.mean(), size) * gain, size)[: len(time)]
    inside = np.flatnonzero((time >= picks[0] - 1e-9) & (time <= picks[2] + 1e-9))
    rows = inside[:: max(int(1 / (_SAMPLES_PER_PERIOD * band[1] * step) + 1e-6), 1)]
    if min(np.sum(time[rows] <= picks[1]), np.sum(time[rows] > picks[1])) < 4:
        raise InputError(
            f"picks: {list(picks)} leave too few samples; t1 to t2 holds the direct S pulse, t2 to t3 what follows"
        )
    if np.ptp(motion[inside]) == 0:
        raise InputError("the trace is dead: its samples between the picks are all the same")
    peak = inside[np.abs(velocity[inside]).argmax()]
    before, at, after = np.abs(velocity[np.clip(peak + np.arange(-1, 2), 0, len(time) - 1)])
    height = at + (after - before) ** 2 / (8 * (2 * at - before - after)) if at > max(before, after) else at
    return time[0] + step * rows, velocity[rows] / height

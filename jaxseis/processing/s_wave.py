"""The observed S waveform, prepared as the calculated one is."""

from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
from scipy import fft

from jaxseis.core.errors import InputError, warn
from jaxseis.core.parabola import parabola_vertex
from jaxseis.forward.synthesis import filter_gain

if TYPE_CHECKING:
    import obspy

    from jaxseis.processing.motion.options import RecordOptions

# Records are thinned to no fewer than this many samples in the band's shortest period.
_SAMPLES_PER_PERIOD = 20
# A waveform needs the ground's own motion, so a response is undone down to this share of its greatest.
_RESPONSE_FLOOR = 1e-3


class Waveform(NamedTuple):
    time: np.ndarray
    motion: np.ndarray
    quantity: str


def transverse(
    stream: "obspy.Stream",
    around: float,
    back_azimuth: float | None,
    azimuth: float | None,
    quantity: str | None,
    inventory: "obspy.Inventory | None" = None,
    account: list[str] | None = None,
    **options: "Unpack[RecordOptions]",
) -> Waveform:
    """The transverse motion, with time from the first sample that the channels share.

    Of a record with gaps, only the stretch ``around`` that time is given. What was done is added to ``account``.
    """
    from jaxseis.processing import events  # tables do without ObsPy
    from jaxseis.processing.motion.account import described
    from jaxseis.processing.motion.options import checked_choices
    from jaxseis.processing.motion.recording import Recording
    from jaxseis.processing.motion.sensors import by_event, find_sensors, one_sensor, one_station

    sensors = one_station(find_sensors(stream, checked_choices(inventory, azimuth, **options)))
    if len(by_event(sensors)) > 1:
        raise InputError(
            "the files contain several earthquakes; give each earthquake its own [[data]] entry, with start and end"
        )
    axes = "T" if any(sensor.has("T") for sensor in sensors) else "NE"
    recording = Recording([(one_sensor(sensors, axes), axes)], floor=_RESPONSE_FLOOR)
    first = recording.channels[0][0]
    start, whole = recording.unbroken(around)
    motion = whole.motion
    if whole.clipped:
        warn(f"{whole.damage()}, which distorts the waveform; use a weaker earthquake or another sensor")
    if axes == "NE":
        bearing = events.from_headers(sensors[0].pieces).back_azimuth if back_azimuth is None else back_azimuth
        motion = events.rotated(motion, recording, bearing)
    if first.instrument.calibrated and quantity not in (None, recording.quantity):
        raise InputError(
            f"{first}: according to the StationXML, the channel records {recording.quantity}; remove the key quantity"
        )
    if not (quantity := quantity or recording.quantity):
        raise InputError(f'{first}: the recorded quantity is not known; add quantity = "velocity" or "acceleration"')
    if account is not None:
        account += described([recording])[1]
    return Waveform(start + np.arange(motion.shape[1]) / recording.rate, motion[-1], quantity)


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
        raise InputError(
            f"band: at a sampling rate of {1 / step:g} Hz, the upper corner can be at most {0.2 / step:g} Hz"
        )
    size = fft.next_fast_len(2 * len(time), real=True)
    frequencies = fft.rfftfreq(size, step)
    gain = filter_gain(frequencies, np.inf, *band)
    if quantity == "acceleration":
        gain = gain / (2j * np.pi * np.maximum(frequencies, frequencies[1]))
    elif quantity == "displacement":
        gain = gain * 2j * np.pi * frequencies
    velocity = fft.irfft(fft.rfft(motion - motion.mean(), size) * gain, size)[: len(time)]
    inside = np.flatnonzero((time >= picks[0] - 1e-9) & (time <= picks[2] + 1e-9))
    rows = inside[:: max(int(1 / (_SAMPLES_PER_PERIOD * band[1] * step) + 1e-6), 1)]
    if min(np.sum(time[rows] <= picks[1]), np.sum(time[rows] > picks[1])) < 4:
        raise InputError(
            f"picks: {list(picks)} leave too few samples. The direct S pulse must lie between t1 and t2, and the "
            "later arrivals between t2 and t3"
        )
    if np.ptp(motion[inside]) == 0:
        raise InputError("the trace is dead (all its samples between the picks are equal)")
    peak = inside[np.abs(velocity[inside]).argmax()]
    before, at, after = np.abs(velocity[np.clip(peak + np.arange(-1, 2), 0, len(time) - 1)])
    height = parabola_vertex(before, at, after)[1] if at > max(before, after) else at
    return time[0] + step * rows, velocity[rows] / height

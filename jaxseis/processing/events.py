"""An earthquake's record at one station: where it came from, when P arrives, and its radial and transverse motion."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth

from jaxseis.errors import InputError
from jaxseis.processing import channels


class Source(NamedTuple):
    """Any field may be None. Distance and depth are in km."""

    time: Any
    depth: Any
    distance: Any
    back_azimuth: Any
    onset: Any  # of P, from a pick or a header


def _located(trace: obspy.Trace, epicentre: tuple[float, float] | None) -> tuple[Any, Any]:
    station = channels.position(trace, "station")
    if station is None or epicentre is None:
        return channels.header(trace, "", "dist"), channels.header(trace, "back_azimuth", "baz")
    metres, back_azimuth, _ = gps2dist_azimuth(*station, *epicentre)
    return metres / 1000, back_azimuth


def from_headers(trace: obspy.Trace) -> Source:
    """K-NET's origin time is cut to the minute, so it is not used."""
    sac = trace.stats.get("sac", {})

    def moment(own: str, key: str) -> Any:
        if own in trace.stats or key not in sac:
            return trace.stats.get(own)
        from obspy.io.sac.util import SacHeaderTimeError, get_sac_reftime

        try:
            return get_sac_reftime(sac) + float(sac[key])  # still right after the trace is trimmed
        except SacHeaderTimeError:
            return trace.stats.starttime + float(sac[key] - sac.get("b", 0))

    depth = channels.header(trace, "event_depth", "evdp")
    depth = None if depth is None else float(depth / 1000 if depth >= 800 else depth)  # old SAC files have metres
    return Source(
        moment("event_time", "o"), depth, *_located(trace, channels.position(trace, "event")), moment("onset", "a")
    )


def from_catalogue(trace: obspy.Trace, event: Any) -> Source:
    origin = event.preferred_origin() or next(iter(event.origins), None)
    if origin is None or None in (origin.time, origin.latitude, origin.longitude):
        raise InputError(f"the catalogue's event {event.resource_id} has no origin")
    if channels.position(trace, "station") is None:
        raise InputError(f"{channels.describe(trace)}: its headers hold no position; give the StationXML")
    own = [p for p in event.picks if p.waveform_id and p.waveform_id.station_code == trace.stats.station]
    onset = min((pick.time for pick in own if (pick.phase_hint or "P").upper().startswith("P")), default=None)
    return Source(origin.time, (origin.depth or 0) / 1000, *_located(trace, (origin.latitude, origin.longitude)), onset)


def rotated(
    motion: np.ndarray, horizontals: Sequence[obspy.Trace], back_azimuth: Any, first: float | None
) -> np.ndarray:
    """Radial (away from the source) and transverse motion from the first two rows."""
    if horizontals[0].stats.channel.upper().endswith("R"):
        return motion[:2]
    if back_azimuth is None:
        raise InputError(
            f"{channels.describe(horizontals[0])}: its headers do not locate the event; give the back azimuth"
        )
    from obspy.signal.rotate import rotate2zne, rotate_ne_rt  # slow to import

    one, two = (channels.azimuth(trace, first) for trace in horizontals)
    if abs(np.sin(np.radians(two - one))) < 0.5:
        raise InputError(f"{channels.describe(horizontals[0])}: the horizontals point to {one:g}° and {two:g}°")
    _, north, east = rotate2zne(np.zeros(motion.shape[1]), 0, -90, motion[0], one, 0, motion[1], two, 0)
    return np.array(rotate_ne_rt(north, east, float(back_azimuth) % 360))


def pick_onset(vertical: np.ndarray, rate: float, short: float) -> float | None:
    """The time of the first sharp rise in energy: a trigger on STA/LTA over ``short`` s, refined by Maeda's AIC."""
    from scipy import signal  # slow to import

    # The filter is causal, or the onset would be smeared forward in time.
    sections = signal.butter(2, min(0.3, 0.2 * rate), "highpass", fs=rate, output="sos")
    vertical = signal.sosfilt(sections, vertical - vertical[0])
    count = max(round(short * rate), 4)
    energy = np.cumsum(vertical**2)
    at = np.arange(3 * count, len(vertical) - count)
    if not len(at):
        return None
    before = np.maximum(at - 20 * count, 0)
    ratio = (
        (energy[at + count] - energy[at]) / count / np.maximum((energy[at] - energy[before]) / (at - before), 1e-300)
    )
    if ratio.max() < 4:
        return None
    trigger = at[np.argmax(ratio > max(min(0.3 * ratio.max(), 12), 4))]
    first = max(trigger - 5 * count, 0)
    part = np.cumsum(vertical[first : trigger + 2 * count] ** 2)
    k = np.arange(2, len(part) - 2)
    floor = 1e-12 * part[-1]
    aic = k * np.log(part[k - 1] / k + floor) + (len(part) - k) * np.log(
        (part[-1] - part[k - 1]) / (len(part) - k) + floor
    )
    return float(first + k[aic.argmin()]) / rate

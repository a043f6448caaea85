"""An earthquake's record at one station: where it came from, when P arrives, and its radial and transverse motion."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from jaxseis.core.errors import InputError
from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.processing.motion.pieces import Piece, header, position
from jaxseis.processing.motion.recording import Recording

# The names of a first P wave. Not pP, PP, PcP and the like, which follow it.
_FIRST_P = re.compile(r"p|P[1gGbBnN*]?|P(?i:diff?)|PK[iI]KP|PKP(?i:df|bc)?")
_FIRST_S = re.compile(r"[IE]?(S|SKS(ac)?)[UD+-]?\d?")


class Source(NamedTuple):
    """Any field may be None. Distance and depth are in km."""

    time: Any
    depth: Any
    distance: Any
    back_azimuth: Any
    onset: Any  # of P, from a pick or a header
    s_onset: Any = None


def _located(piece: Piece, epicentre: tuple[float, float] | None) -> tuple[Any, Any]:
    if piece.position is None or epicentre is None:
        km, degrees = header(piece.stats, "", "dist"), header(piece.stats, "", "gcarc")
        return degrees and degrees * KM_PER_DEGREE if km is None else km, header(piece.stats, "back_azimuth", "baz")
    if not all(abs(place[0]) <= 90 and abs(place[1]) <= 360 for place in (piece.position, epicentre)):
        raise InputError(
            f"{piece}: the latitude or longitude of the station {piece.position} or of the event {epicentre} is out "
            "of range"
        )
    metres, back_azimuth, _ = gps2dist_azimuth(*piece.position, *epicentre)
    return metres / 1000, back_azimuth


def _moment(stats: Any, own: str, key: str) -> Any:
    sac = stats.get("sac", {})
    if own in stats or key not in sac:
        return stats.get(own)
    from obspy.io.sac.util import SacHeaderTimeError, get_sac_reftime

    try:
        return get_sac_reftime(sac) + float(sac[key])  # still right after the trace is trimmed
    except SacHeaderTimeError:
        return stats.starttime + float(sac[key] - sac.get("b", 0))


def epicentre(piece: Piece) -> tuple[float, float] | None:
    return position(piece.stats, "event")


def _from_header(piece: Piece) -> Source:
    """K-NET's origin time is cut to the minute, so it is not used."""
    depth = header(piece.stats, "event_depth", "evdp")
    depth = None if depth is None else float(depth / 1000 if depth >= 800 else depth)  # old SAC files have metres
    # SAC labels a pick as in "IPU0" or "ES"; the rf package names the phase whose onset it holds.
    sac = piece.stats.get("sac", {})
    phase = str(piece.stats.get("phase") or sac.get("ka") or sac.get("kuser1") or "").strip()
    onset = None if re.fullmatch(r"[IE]?S\w{0,3}|[ps]P|PP", phase) else _moment(piece.stats, "onset", "a")
    s_onset = _moment(piece.stats, "", "t0") if _FIRST_S.fullmatch(str(sac.get("kt0", "")).strip()) else None
    s_onset = _moment(piece.stats, "onset", "a") if _FIRST_S.fullmatch(phase) else s_onset
    return Source(_moment(piece.stats, "event_time", "o"), depth, *_located(piece, epicentre(piece)), onset, s_onset)


def from_headers(pieces: Sequence[Piece]) -> Source:
    """Each value from the first header that has it, the vertical's first: a pick is often there alone."""
    sources = [_from_header(piece) for piece in sorted(pieces, key=lambda piece: piece.component != "Z")]
    return Source(*(next((x for x in values if x is not None), None) for values in zip(*sources, strict=True)))


def _picked(piece: Piece, event: Any, origin: Any, names: re.Pattern[str]) -> Any:
    """A pick's phase is that of the origin's arrival, or else its own hint. One with neither could be anything."""
    phases = {str(arrival.pick_id): arrival.phase for arrival in origin.arrivals}
    candidates = [
        (str(pick.resource_id) not in phases, pick.evaluation_mode != "manual", pick.time)
        for pick in event.picks
        if pick.time and pick.waveform_id and pick.evaluation_status != "rejected"
        if pick.waveform_id.station_code == piece.station
        if len({pick.waveform_id.network_code, piece.stats.network} - {"", None}) < 2
        if names.fullmatch(str(phases.get(str(pick.resource_id)) or pick.phase_hint).strip())
    ]
    return min(candidates)[-1] if candidates else None


def from_catalogue(piece: Piece, event: Any) -> Source:
    origin = event.preferred_origin() or next(iter(event.origins), None)
    if origin is None or None in (origin.time, origin.latitude, origin.longitude):
        raise InputError(f"the event {event.resource_id} in the catalogue has no origin time or position")
    place = _located(piece, (origin.latitude, origin.longitude))
    onset, s_onset = (_picked(piece, event, origin, names) for names in (_FIRST_P, _FIRST_S))
    return Source(origin.time, (origin.depth or 0) / 1000, *place, onset, s_onset)


def rotated(motion: np.ndarray, recording: Recording, back_azimuth: Any) -> np.ndarray:
    """Radial motion, away from the source, and transverse motion, 90° clockwise from it, from the first two rows."""
    first = recording.channels[0][0]
    if recording.frame == "radial":
        return motion[:2]
    if back_azimuth is None:
        raise InputError(f"{first}: the headers do not give the position of the event; give the back azimuth")
    if recording.frame == "unknown":
        raise InputError(f"{first}: the orientation is not known; give the azimuth of component 1")
    turn = np.radians(float(back_azimuth) + 180)
    return np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) @ motion[:2]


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

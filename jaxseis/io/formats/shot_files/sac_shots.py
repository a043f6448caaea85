"""Shots stored as one SAC file for each trace: which files belong together, and their geometry."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from jaxseis.core.errors import InputError, warn
from jaxseis.core.gather import CROSS_LINE, IN_LINE, VERTICAL, Gather
from jaxseis.io.formats.shot_files.sac import SacTrace, distances, name_of
from jaxseis.io.formats.shot_files.traces import (
    TRACES_OF_A_RECEIVER,
    are_gathers,
    equal_lengths,
    sampling_rate,
    split_by,
    warn_of_horizontals,
)

_COMPONENTS = {
    r"\w{0,2}Z|V|U|UD|UP|VERT\w*": VERTICAL,
    r"(\w\w)?T|TRANS\w*|SH": CROSS_LINE,
    r"(\w\w)?R|RAD\w*": IN_LINE,
}
_AZIMUTHS = {r"(\w\w)?N|NS|NORTH": 0.0, r"(\w\w)?E|EW|EAST": 90.0}
_HORIZONTAL = r"(\w\w)?[NE]|\w\w[12]|[XY]|NS|EW|NORTH|EAST"
# A geophone that is turned by this many degrees takes in a quarter of the other component's amplitude.
_ALIGNED = 15
# Origin times are stored to a millisecond, in s.
_SAME_ORIGIN = 0.005
# How far single precision can move two coordinates from each other, in m.
_ROUNDING = 2.0


def _name_parts(path: Path) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", path.name)


def counting_order(path: Path) -> tuple[Path, list[str]]:
    """So that g2.sac comes before g10.sac."""
    return path.parent, [part.zfill(20) if part.isdigit() else part for part in _name_parts(path)]


def _origin(trace: SacTrace) -> float:
    return trace.reference_time + trace.header.get("o", 0)


def _by_time(traces: list[SacTrace]) -> list[list[SacTrace]]:
    """Without an origin time, the files of one shot may each start a little earlier or later."""
    timed = all("o" in trace.header for trace in traces)
    times = np.array([_origin(trace) for trace in traces])
    gap = max(_SAME_ORIGIN, 0 if timed else 0.25 * min(trace.duration for trace in traces))
    ordered = np.sort(times)
    return split_by(traces, np.searchsorted(ordered[1:][np.diff(ordered) > gap], times, "right").tolist())


def _repeated(traces: Sequence[SacTrace]) -> list[SacTrace]:
    """The traces of a receiver and component that has more than one."""
    keys = ["kstnm", "khole", "kcmpnm", "cmpaz", "cmpinc"]
    if len({trace.header.get("kstnm") for trace in traces}) == 1:
        keys += ["stla", "stlo", "dist", "az"]
    same = split_by(traces, (tuple(map(trace.header.get, keys)) for trace in traces))
    return max(same, key=len) if len(same) < len(traces) else []


def _by_name(traces: list[SacTrace]) -> list[list[SacTrace]]:
    """Shots whose headers are alike are told apart by their folders, or by one part of the files' names."""
    folders = split_by(traces, (trace.path.parent for trace in traces))
    components = {frozenset(trace.header.get("kcmpnm") for trace in folder) for folder in folders}
    if len(folders) > 1 and are_gathers(folders) and len(components) == 1:
        return [shot for folder in folders for shot in _by_name(folder)]
    if not (repeated := _repeated(traces)):
        return [traces]
    parts = [_name_parts(trace.path) for trace in traces]
    splits = [split_by(traces, (own[n] for own in parts)) for n in range(min(map(len, parts)))]
    if clean := [shots for shots in splits if are_gathers(shots) and not any(map(_repeated, shots))]:
        return min(clean, key=len)
    named = len({trace.header.get("kstnm") for trace in traces}) > 1
    offsets = Counter(trace.header.get("dist") for trace in traces)
    if not named and (len(offsets) == 1 or len(repeated) == 2):  # no geometry at all, or both sides of a source
        return [traces]
    raise InputError(
        f"{repeated[0].path} and {repeated[1].path} belong to the same receiver, and their shots cannot be "
        "distinguished. Put each shot in its own folder, or set kevnm or the origin time. For noise correlations, "
        "give --method frequency-bessel"
    )


def _shots(traces: list[SacTrace]) -> list[list[SacTrace]]:
    keys = ("kevnm", "kevnm2", "nevid", "evla", "evlo")
    sources = split_by(traces, (tuple(map(trace.header.get, keys)) for trace in traces))
    shots = [shot for source in sources for together in _by_time(source) for shot in _by_name(together)]
    if len(traces) > TRACES_OF_A_RECEIVER and not are_gathers(shots):
        raise InputError(
            f"{name_of(traces)}: nearly every file has its own source (kevnm, evla, evlo) or origin time, so they "
            "are not the traces of a shot. For noise correlations, give --method frequency-bessel"
        )
    return shots


def _vector(distance: float | np.ndarray, azimuth: float | np.ndarray) -> np.ndarray:
    return np.stack([distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))], axis=-1)


def _placed(gather: Gather, traces: list[SacTrace], origin: tuple[float, float] | None) -> tuple[Gather, float | None]:
    """With positions east and north of ``origin`` if there are coordinates; and the line's azimuth, if it is known."""
    offsets = distances(traces)
    if not np.isfinite(offsets).all():
        if np.isfinite(offsets).any():
            warn(
                f"{traces[np.isnan(offsets).argmax()].path}: the header dist is missing, so none of the positions of "
                "this shot is used"
            )
        return gather, None
    farthest, paths = np.abs(offsets).argmax(), [trace.path_from_source() or (np.nan, np.nan) for trace in traces]
    lengths, azimuths = np.array(paths).T
    if not np.ptp(offsets):
        return gather, None
    if origin and np.all(np.abs(lengths - np.abs(offsets)) <= _ROUNDING + 0.01 * lengths):
        if np.all(np.abs(lengths - offsets) < 1e-3) and np.ptp(offsets) < 2 * _ROUNDING * len(set(offsets)):
            warn(f"{gather.name}: SAC rounds coordinates to about a metre; for exact offsets, set dist")
        source = _vector(*gps2dist_azimuth(*origin, *traces[0].position("ev") or origin)[:2])
        return gather._replace(receivers=source + _vector(np.abs(offsets), azimuths), source=source), azimuths[farthest]
    if np.ptp(lengths) > 0:
        warn(f"{gather.name}: dist differs from the coordinates by more than {_ROUNDING:g} m; dist is used")
    azimuths = np.array([trace.header.get("az", np.nan) for trace in traces])
    behind = np.cos(np.radians(azimuths - azimuths[farthest])) < 0
    receivers = np.outer(np.where(behind, -np.abs(offsets), offsets), [1, 0])
    line = azimuths[farthest] if np.isfinite(azimuths[farthest]) else None
    return gather._replace(receivers=receivers, source=np.zeros(2), offsets_only=True), line


def _component(trace: SacTrace, line: float | None) -> str | None:
    """None for a horizontal that is not known to lie along or across the ``line``, which is an azimuth."""
    name, inclination = trace.header.get("kcmpnm", "").upper(), trace.header.get("cmpinc")
    if named := [label for pattern, label in _COMPONENTS.items() if re.fullmatch(pattern, name)]:
        return named[0]
    if not (inclination == 90 or re.fullmatch(_HORIZONTAL, name)) or (inclination == 0 and name[-1] in "12"):
        return VERTICAL if inclination in (0, 180) else ""
    nominal = next((azimuth for pattern, azimuth in _AZIMUTHS.items() if re.fullmatch(pattern, name)), None)
    azimuth = trace.header.get("cmpaz", nominal) if inclination == 90 else nominal
    if line is None or azimuth is None:
        return None
    angle = abs((azimuth - line + 90) % 180 - 90)
    return IN_LINE if angle <= _ALIGNED else CROSS_LINE if angle >= 90 - _ALIGNED else None


def _gather(traces: list[SacTrace], rate: float | None, origin: tuple[float, float] | None) -> Gather:
    name, headers = name_of(traces), [trace.header for trace in traces]
    delays = np.array([header.get("b", 0) - header.get("o", 0) for header in headers], float)
    if not all("o" in header for header in headers):  # the earliest reference time stands for the shot
        times = np.array([_origin(trace) for trace in traces])
        delays += np.round(times - times.min(), 6)
    elevations = np.array([header.get("stel", np.nan) for header in headers])
    gather = Gather(
        name,
        equal_lengths([trace.samples for trace in traces]),
        sampling_rate(name, np.array([header.get("delta", 0) for header in headers]), rate),
        delays,
        receivers=None,
        source=None,
        channels=np.arange(len(traces)) + 1,
        elevations=elevations if np.isfinite(elevations).all() and elevations.any() else None,
    )
    gather, line = _placed(gather, traces, origin)
    labels = [_component(trace, line) for trace in traces]
    unknown = [header for header, label in zip(headers, labels, strict=True) if label is None]
    warn_of_horizontals(name, (header.get("kcmpnm", "horizontal") for header in unknown))
    return gather._replace(components=np.array([label or "" for label in labels]))


def sac_shots(traces: Sequence[SacTrace], rate: float | None) -> Iterator[tuple[list[Path], Gather]]:
    """The files and the gather of each shot. Its traces are in the counting order of the files' names."""
    ordered = sorted(traces, key=lambda trace: counting_order(trace.path))
    origin = next(filter(None, (trace.position("ev") for trace in ordered)), None)
    for shot in _shots(ordered):
        yield [trace.path for trace in shot], _gather(shot, rate, origin)

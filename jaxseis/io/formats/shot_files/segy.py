"""The shots in a SEG-Y or Seismic Unix file, with the geometry that their trace headers give."""

from collections import Counter
from pathlib import Path

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import CROSS_LINE, IN_LINE, VERTICAL, Gather
from jaxseis.io.formats.shot_files.segy_layout import Traces
from jaxseis.io.formats.shot_files.traces import (
    FOOT,
    equal_lengths,
    one_source,
    sampling_rate,
    shots_in_file,
    with_dead_traces,
)

# Trace identification codes, of bytes 29 and 30.
_COMPONENTS = {12: VERTICAL, 13: CROSS_LINE, 14: IN_LINE, 15: VERTICAL, 16: CROSS_LINE, 17: IN_LINE}
_DEAD = 2
# Dummy, time break, uphole, sweep, timing, water break and gun signatures; a vibrator's signals and velocity pairs.
_AUXILIARY = [*range(3, 11), *range(18, 23)]
# Writers that fill in the code of seismic traces use "other" and "unknown" for the rest.
_SEISMIC, _UNSPECIFIED = [1, 11, *_COMPONENTS], [-1, 0]
_GEOGRAPHIC = (2, 3, 4)  # coordinate units: seconds of arc, degrees, and degrees with minutes and seconds
_FEET = 2
Columns = dict[str, np.ndarray]


def _seismic(path: Path, codes: np.ndarray) -> np.ndarray:
    """Which traces are of receivers in the spread, whether alive or dead."""
    auxiliary, unspecified = np.isin(codes, _AUXILIARY), np.isin(codes, _UNSPECIFIED)
    if 0 < unspecified.sum() < 0.5 * np.isin(codes, _SEISMIC).sum():
        numbers = listed(map(str, np.flatnonzero(unspecified) + 1))
        warn(f"{path}: trace {numbers} is left out because, unlike the other traces, it is not marked as seismic data")
        auxiliary |= unspecified
    if (auxiliary | (codes == _DEAD)).all():
        found = listed(f"{code:g}" for code in codes)
        raise InputError(f"{path}: all the traces are marked as auxiliary or dead (identification code {found})")
    return ~auxiliary


def _positions(columns: Columns, what: str) -> np.ndarray:
    return np.stack([columns[f"{what}_x"], columns[f"{what}_y"]], axis=1).astype(float)


def _use_coordinates(name: str, columns: Columns) -> bool:
    """Whether the coordinates give the geometry. They are preferred, since offsets are usually whole numbers."""
    receivers, sources, offsets = _positions(columns, "receiver"), _positions(columns, "source"), columns["offset"]
    if not np.ptp(receivers, axis=0).any() or columns["coordinate_units"][0] in _GEOGRAPHIC:
        return False
    distances = np.hypot(*(receivers - sources).T)
    scales = (1, abs(columns["scalar"][0]) or 1)  # some writers scale the offsets too, against the standard
    if not np.ptp(offsets) or any(np.abs(distances - np.abs(offsets) / scale).max() <= 1 for scale in scales):
        return True
    used = "coordinates" if sources.any() else "offsets"  # a source at (0, 0) was not filled in
    warn(f"{name}: the offsets differ from the coordinates by more than 1 m; the {used} are used")
    return bool(sources.any())


def _placed(gather: Gather, columns: Columns, live: np.ndarray, unit: float) -> Gather:
    name, alive = gather.name, {key: values[live] for key, values in columns.items()}
    if _use_coordinates(name, alive):
        source = one_source(name, unit * _positions(alive, "source"))
        return gather._replace(receivers=unit * _positions(columns, "receiver"), source=source)
    if not np.ptp(alive["offset"]):
        return gather
    step, scalar = np.median(np.diff(np.unique(alive["offset"]))), alive["scalar"][0]
    if scalar < -1 and step >= max(20, -0.1 * scalar):
        warn(
            f"{name}: the offsets are {step:g} apart. The SEG-Y standard does not apply the scalar {scalar:g} to "
            "offsets. If the program that wrote the file did apply it, give --spacing and --source"
        )
    return gather._replace(receivers=np.outer(columns["offset"], [unit, 0]), source=np.zeros(2), offsets_only=True)


def segy_gathers(path: Path, traces: Traces, rate: float | None) -> list[Gather]:
    columns = {key: np.array([header[key] for header in traces.headers]) for key in traces.headers[0]}
    seismic, unit = _seismic(path, columns["code"]), FOOT if traces.file["units"] == _FEET else 1.0
    live = seismic & (columns["code"] != _DEAD)
    records = shots_in_file(columns["record"], _positions(columns, "source"), live)
    shots = [rows[seismic[rows]] for rows in records]
    sizes = [len(shot) for shot in shots]
    usual = Counter(sizes[:-1]).most_common(1)[0][0] if len(shots) > 1 else traces.file["ensemble"]
    if (sizes[-1] if len(shots) > 1 else len(live)) < usual:
        warn(f"{path}: the last gather has {sizes[-1]} traces and should have {usual}; the file may be truncated")
    if not rate and (stated := traces.file["interval"]) and stated != (own := columns["interval"][live][0]):
        warn(
            f"{path}: the binary header gives a sample interval of {stated:g} µs, but the {own:g} µs in the trace "
            "headers is used"
        )
    gathers = []
    for number, (shot, rows) in enumerate(zip(shots, records, strict=True), 1):
        name = f"{path}, gather {number}" if len(shots) > 1 else str(path)
        headers = {key: values[shot] for key, values in columns.items()}
        gather = Gather(
            name,
            equal_lengths([traces.samples[row] for row in shot]),
            sampling_rate(str(path), 1e-6 * headers["interval"][live[shot]], rate),
            np.where(live[shot], headers["delay"], headers["delay"][live[shot]][0]) / 1000,
            receivers=None,
            source=None,
            components=np.array([_COMPONENTS.get(code, "") for code in headers["code"]]),
            channels=np.flatnonzero(seismic[rows]) + 1,
            elevations=unit * headers["elevation"] if columns["elevation"].any() else None,
        )
        gathers.append(with_dead_traces(_placed(gather, headers, live[shot], unit), ~live[shot]))
    return gathers

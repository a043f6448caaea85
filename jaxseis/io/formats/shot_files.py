"""Shot gathers with their geometry: SEG-2, SEG-Y, Seismic Unix, and columns of text."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from jaxseis.core.errors import InputError, warn
from jaxseis.core.gather import Gather
from jaxseis.io.formats.waveform_files import read_record, record_format
from jaxseis.io.tables.cells import Numbers, Row, is_number, read_rows

_FOOT = 0.3048
_SEG2_UNITS = {"METERS": 1.0, "METRES": 1.0, "METER": 1.0, "FEET": _FOOT, "INCHES": 0.0254, "CENTIMETERS": 0.01}
_BY_SUFFIX = {".su": "Seismic Unix", ".sgy": "SEG-Y", ".segy": "SEG-Y", ".sg2": "SEG-2", ".seg2": "SEG-2"}
_OFFSET = "distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group"
# What the lines above columns of text may state. Each needs its unit.
_VALUE = r"\s*[:=]\s*(-?\d+(?:\.\d+)?)"
_STATED = {
    "rate": rf"(?:measurement|sampling|sample)[ _](?:frequency|rate)(?:\s*\(hz\)|_hz){_VALUE}(?![\d,])",
    "spacing": rf"\b(?:dx|spacing){_VALUE}\s*m\b",
    "offset": rf"\b(?:x1|source offset){_VALUE}\s*m\b",
}


def _samples(path: Path, traces: list[obspy.Trace]) -> tuple[np.ndarray, float]:
    for number, trace in enumerate(traces, 1):
        if len(trace) != len(traces[0]):
            raise InputError(
                f"{path}: trace {number} has {len(trace)} samples and the first has {len(traces[0])}; is the file cut?"
            )
        if trace.stats.delta != traces[0].stats.delta:
            raise InputError(f"{path}: trace {number} has another sampling rate than the first")
    return np.array([trace.data for trace in traces], float), float(traces[0].stats.sampling_rate)


def _seg2(path: Path, stream: obspy.Stream) -> Iterator[Gather]:
    headers = [trace.stats.seg2 for trace in stream]

    def values(key: str, count: int) -> np.ndarray | None:
        if not all(key in header for header in headers):
            return None
        for number, header in enumerate(headers, 1):
            if not re.fullmatch(r"(\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?\d?)?(\s+|$))+", header[key]):
                raise InputError(f"{path}: trace {number}: {key} is {header[key][:40]!r}, which is not a number")
        return np.array([[*map(float, header[key].split()), 0][:count] for header in headers])

    receivers, sources, delays = values("RECEIVER_LOCATION", 2), values("SOURCE_LOCATION", 2), values("DELAY", 1)
    if (unit := str(headers[0].get("UNITS", "")).upper()) not in _SEG2_UNITS and receivers is not None:
        warn(f"{path}: it names no known unit of length, so its positions are taken as metres")
    if sources is not None and np.ptp(sources, axis=0).any():
        raise InputError(f"{path}: its traces give different SOURCE_LOCATIONs, and one blow is expected")
    scale, (traces, rate) = _SEG2_UNITS.get(unit, 1.0), _samples(path, list(stream))
    start = np.zeros(len(traces)) if delays is None else delays[:, 0]
    placed = None if receivers is None else scale * receivers
    yield Gather(str(path), traces, rate, start, placed, None if sources is None else scale * sources[0])


def _scaled(value: float, scalar: int) -> float:
    return value / -scalar if scalar < 0 else value * (scalar or 1)


def _segy(path: Path, stream: obspy.Stream, key: str) -> Iterator[Gather]:
    """A file may hold many blows, told apart by their record numbers and sources."""
    binary = getattr(stream, "stats", {}).get("binary_file_header", {})
    unit = _FOOT if binary.get("measurement_system") == 2 else 1.0

    def header(trace: obspy.Trace) -> Any:
        return trace.stats[key].trace_header

    def place(trace: obspy.Trace, what: str) -> tuple[float, ...]:
        scalar = header(trace).scalar_to_be_applied_to_all_coordinates
        return tuple(unit * _scaled(header(trace)[f"{what}_coordinate_{axis}"], scalar) for axis in "xy")

    def blow(trace: obspy.Trace) -> tuple[int, tuple[float, ...]]:
        return header(trace).original_field_record_number, place(trace, "source")

    blows = [list(traces) for _, traces in groupby(stream, blow)]
    if len(blows) == len(stream):  # some programs number each trace as a record
        blows = [list(traces) for _, traces in groupby(stream, lambda trace: place(trace, "source"))]
    expected = binary.get("number_of_data_traces_per_ensemble") or 0
    if len(blows[-1]) < (usual := len(blows[0]) if len(blows) > 1 else expected):
        warn(f"{path}: its last gather has {len(blows[-1])} traces and should have {usual}; is the file cut?")
    for number, traces in enumerate(blows, 1):
        receivers, source = np.array([place(trace, "group") for trace in traces]), np.array(place(traces[0], "source"))
        offsets = unit * np.array([[header(trace)[_OFFSET], 0] for trace in traces])
        angular = header(traces[0]).coordinate_units in (2, 3, 4)
        placed = np.ptp(receivers, axis=0).any() and not angular
        if placed and offsets.any() and np.abs(np.hypot(*(receivers - source).T) - np.abs(offsets[:, 0])).max() > 1:
            warn(f"{path}: its offsets differ from its coordinates by over 1 m; the coordinates are used")
        if not placed and np.ptp(offsets[:, 0]):
            receivers, source, placed = offsets, np.zeros(2), True
        scalars = [header(trace).scalar_to_be_applied_to_times * (key == "segy") for trace in traces]
        delays = [
            _scaled(header(trace).delay_recording_time, x) / 1000 for trace, x in zip(traces, scalars, strict=True)
        ]
        name = f"{path}, gather {number}" if len(blows) > 1 else str(path)
        yield Gather(
            name, *_samples(path, traces), np.array(delays), *((receivers, source) if placed else (None, None))
        )


def _is_samples(row: Row) -> bool:
    """Perhaps damaged; and not a label before the channels' numbers or positions."""
    numbers = list(map(is_number, row.cells))
    counted = row.cells[1:] in ([str(n + start) for n in range(len(numbers) - 1)] for start in (0, 1))
    labelled = counted or (not numbers[0] and re.fullmatch(r"[\w ()\[\]]*[^\W\d][)\]]?:?", row.cells[0]))
    return not row.comment and (all(numbers) or (sum(numbers) > max(3, 0.7 * len(numbers)) and not labelled))


def _text(path: Path, rate: float | None) -> Iterator[Gather]:
    """A column for each receiver, below any lines of words. A column that rises in equal steps is time."""
    rows = read_rows(path)
    first = next((n for n, row in enumerate(rows) if row.cells and _is_samples(row)), None)
    if first is None:
        raise InputError(f"{path}: neither SEG-2, SEG-Y nor Seismic Unix, and it holds no columns of numbers")
    above, body = "\n".join(row.text for row in rows[:first]).lower(), [row for row in rows[first:] if not row.comment]
    if len(body) > 1 and body[0].cells == [str(n + 1) for n in range(len(body[0].cells))]:  # the channels' numbers
        body = body[1:]
    number, values = Numbers(cell for row in body for cell in row.cells), []
    for row in body:
        if len(row.cells) != len(body[0].cells):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} columns, not {len(body[0].cells)}; is the file cut?"
            )
        try:
            values.append(list(map(number, row.cells)))
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}") from None
    traces, delay = np.array(values).T, 0.0
    stated = {key: float(found[1]) for key, pattern in _STATED.items() if (found := re.search(pattern, above))}
    steps, unit = np.diff(traces), re.search(r"\b(?:time|t)[ _]*[(\[]?(ms|s)\b", above)
    rising = (
        (steps.min(axis=1) > 0) & (np.ptp(steps, axis=1) < 0.7 * steps.mean(axis=1))
        if steps.size
        else np.zeros(1, bool)
    )
    if rising.any():
        if unit:
            seconds, time = 1e-3 if unit[1] == "ms" else 1.0, traces[rising][-1]
            stated["rate"], delay = 1 / (np.diff(time).mean() * seconds), time[0] * seconds
        traces = traces[~rising]
    elif first and unit and unit[0] in rows[first - 1].text.lower() and len(rows[first - 1].cells) == len(traces):
        raise InputError(f"{path}: its column of time does not rise in equal steps; is a row missing or damaged?")
    if rate and not np.isclose(stated.get("rate", rate), rate, rtol=1e-3):
        warn(f"{path}: it states a rate of {stated['rate']:g} Hz; the {rate:g} Hz given is used")
    if not (rate := rate or stated.get("rate")):
        raise InputError(f"{path}: it does not state its sampling rate; give --rate, or head a column time_s")
    receivers, source = None, None
    if "spacing" in stated:
        receivers = np.outer(np.arange(len(traces)), [stated["spacing"], 0])
        if "offset" in stated:
            away = np.array([abs(stated["offset"]), 0])
            source = receivers[-1] + away if re.search(r"\breverse", above) else -away
    yield Gather(str(path), traces, rate, np.full(len(traces), delay), receivers, source)


def read_gathers(path: Path, rate: float | None = None) -> list[Gather]:
    """``rate`` is for text."""
    if (name := record_format(path)) is None and path.suffix.lower() in _BY_SUFFIX:
        raise InputError(f"{path}: it is not a whole {_BY_SUFFIX[path.suffix.lower()]} file; is it cut?")
    if name is None:
        return list(_text(path, rate))
    if name not in ("SEG2", "SEGY", "SU"):
        raise InputError(f"{path}: this is {name}; a shot must be SEG-2, SEG-Y, Seismic Unix or columns of text")
    stream = read_record(path, rate)
    return list(_seg2(path, stream) if name == "SEG2" else _segy(path, stream, name.lower()))


def read_shot_files(paths: list[Path], rate: float | None = None, *, correlations: bool = False) -> list[list[Gather]]:
    """The gathers of each file."""
    files = [read_gathers(path, rate) for path in paths]
    return [[gather._replace(correlations=correlations) for gather in gathers] for gathers in files]

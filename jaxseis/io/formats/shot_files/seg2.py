"""Shots in SEG-2, the format of most engineering seismographs (Pullan 1990)."""

import io
import re
import struct
import warnings
from pathlib import Path

import numpy as np
from obspy.io.seg2.seg2 import SEG2

from jaxseis.core.errors import InputError, warn
from jaxseis.core.gather import CROSS_LINE, IN_LINE, VERTICAL, Gather
from jaxseis.io.formats.seg2_records import check_samples, keywords
from jaxseis.io.formats.shot_files.traces import (
    FOOT,
    equal_lengths,
    one_source,
    sampling_rate,
    shots_in_file,
    warn_of_horizontals,
    with_dead_traces,
)

_UNITS = {r"M|MET(ER|RE)S?": 1.0, r"FT|FEET|FOOT": FOOT, r"INCH(ES)?": 0.0254, r"CM|CENTIMET(ER|RE)S?": 0.01}
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d{1,3})?"
_AUXILIARY = r"TEST|UP_?HOLE|AUX|PILOT|SWEEP|TIME_?BREAK|TIMING|TRIGGER|DUMMY|RADAR"
# The standard's keyword is RECEIVER. DMT's instruments write REGISTRATION_DIRECTION.
_COMPONENT_KEYS = ("COMPONENT", "REGISTRATION_DIRECTION", "RECEIVER")
_COMPONENTS = {
    r"(VERTICAL|Z|V)(_GEOPHONE)?": VERTICAL,
    r"(SH|T|TRANSVERSE|CROSS[-_]?LINE)(_HORIZONTAL)?(_GEOPHONE)?": CROSS_LINE,
    r"(SV|R|L|RADIAL|LONGITUDINAL|IN[-_]?LINE)(_HORIZONTAL)?(_GEOPHONE)?": IN_LINE,
}
_HORIZONTAL = r"[XYNE]|H[12]?|NORTH|EAST|HORIZONTAL\w*"
Header = dict[str, str]


class _Reader(SEG2):
    """ObsPy decodes the samples. It is not shown the keywords, since one unusual date or number makes it fail."""

    def __init__(self) -> None:
        self.headers: list[Header] = []  # the file's, and then each trace's

    def parse_free_form(self, block: bytes, shown: dict[str, object]) -> None:
        self.headers.append({key: text.upper() for key, text in keywords(block, self.endian).items()})
        shown["SAMPLE_INTERVAL"] = 1


def is_seg2(raw: bytes) -> bool:
    return raw[:2] in (b"\x55\x3a", b"\x3a\x55") and b"\0" in raw[2:4]


def _traces(path: Path, raw: bytes) -> tuple[list[Header], list[np.ndarray]]:
    reader = _Reader()
    try:
        with warnings.catch_warnings(action="ignore"):
            # Bytes 8 to 13 name the characters that end strings. They are not needed, and some writers leave them out.
            stream = reader.read_file(io.BytesIO(raw[:8] + b"\1\0\0\1\n\0" + raw[14:]))
    except Exception as error:  # ObsPy raises whatever its unpacking does
        raise InputError(
            f"{path}: the file looks like SEG-2 but cannot be read ({error}); it may be truncated"
        ) from error
    for number, (trace, at) in enumerate(zip(stream, reader.trace_pointers, strict=True), 1):
        check_samples(path, number, len(trace), struct.unpack_from(reader.endian + b"I", raw, at + 8)[0])
    return [reader.headers[0] | header for header in reader.headers[1:]], [trace.data for trace in stream]


def _numbers(text: str) -> list[float]:
    """Up to three, or none if the text is anything else. Some instruments write a decimal comma."""
    decimal_comma = "." not in text and all(re.fullmatch(r"[^,]+(,[^,]+)?", word) for word in text.split())
    words = text.replace(",", "." if decimal_comma else " ").split()
    return list(map(float, words[:3])) if all(re.fullmatch(_NUMBER, word) for word in words) else []


def _values(path: Path, headers: dict[int, Header], key: str, live: np.ndarray) -> np.ndarray | None:
    """``[trace, 3]``, filled with zeros; or None unless every live trace gives the keyword."""
    if not any(header.get(key) for header in headers.values()):
        return None
    values = [_numbers(header.get(key, "")) for header in headers.values()]
    for (number, header), own, needed in zip(headers.items(), values, live, strict=True):
        if needed and not (own and np.isfinite(own).all()):
            fault = f"is {header[key][:40]!r}, which is not a number" if key in header else "is missing"
            warn(f"{path}: trace {number}: {key} {fault}, so that keyword is not used")
            return None
    return np.array([[*own, 0, 0, 0][:3] for own in values], float)


def _unit(path: Path, header: Header) -> float:
    unit = next((size for name, size in _UNITS.items() if re.fullmatch(name, header.get("UNITS", ""))), None)
    if unit is None:
        warn(f"{path}: the file states no known unit of length, so the positions are taken as metres")
    return unit or 1.0


def _components(path: Path, headers: list[Header]) -> np.ndarray:
    words = [[header[key].split()[0] for key in _COMPONENT_KEYS if header.get(key)] for header in headers]
    labels, horizontals = [], []
    for own in words:
        found = [label for word in own for pattern, label in _COMPONENTS.items() if re.fullmatch(pattern, word)]
        labels.append(found[0] if found else "")
        horizontals += [word for word in own if not found and re.fullmatch(_HORIZONTAL, word)]
    warn_of_horizontals(str(path), horizontals)
    return np.array(labels)


def read_seg2(path: Path, raw: bytes, rate: float | None) -> list[Gather]:
    every, samples = _traces(path, raw)
    headers = {n: own for n, own in enumerate(every, 1) if not re.match(_AUXILIARY, own.get("TRACE_TYPE", ""))}
    live = np.array([not header.get("TRACE_TYPE", "").startswith("DEAD") for header in headers.values()])
    if not live.any():
        raise InputError(f"{path}: TRACE_TYPE marks all the traces as auxiliary or dead")
    keys = ("RECEIVER_LOCATION", "SOURCE_LOCATION", "DELAY", "SAMPLE_INTERVAL", "DATUM")
    receivers, sources, delays, intervals, datum = (_values(path, headers, key, live) for key in keys)
    absent = np.zeros((len(headers), 3))
    unit = 1.0 if receivers is None else _unit(path, next(iter(headers.values())))
    elevations = unit * sum((absent if x is None else x)[:, column] for x, column in ((receivers, 2), (datum, 0)))
    channels, components = np.array(list(headers)), _components(path, list(headers.values()))
    shots = shots_in_file(absent[:, 0], (absent if sources is None else sources)[:, :2], live)
    gathers = []
    for number, shot in enumerate(shots, 1):
        name, alive = f"{path}, gather {number}" if len(shots) > 1 else str(path), shot[live[shot]]
        gather = Gather(
            name,
            equal_lengths([samples[channel - 1] for channel in channels[shot]]),
            sampling_rate(str(path), (absent if intervals is None else intervals)[alive, 0], rate),
            (absent if delays is None else delays)[np.where(live[shot], shot, alive[0]), 0],
            None if receivers is None else unit * receivers[shot, :2],
            None if sources is None else one_source(name, unit * sources[alive, :2]),
            components[shot],
            channels[shot],
            np.asarray(elevations)[shot] if np.any(elevations) else None,
        )
        gathers.append(with_dead_traces(gather, ~live[shot]))
    return gathers

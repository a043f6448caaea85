"""The bytes of SEG-Y, revisions 0 to 2, and of Seismic Unix: where the traces lie, their headers and their samples.

ObsPy refuses extended textual headers, and segyio 1.9 additional trace headers and traces of unequal length. Writers
also leave rubbish in fields that their revision does not define. So a layout is believed only if its last trace ends
exactly where the file does.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError

_TEXT, _FILE_HEADERS, _HEADER = 3200, 3600, 240  # bytes
_IBM, _GAIN = 1, 4
_SAMPLE_TYPES = {_IBM: "u4", 2: "i4", 3: "i2", _GAIN: "u4", 5: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8", 10: "u4"}
_SAMPLE_TYPES |= {11: "u2", 12: "u8", 15: "u3", 16: "u1"}
# Each field's first byte, counted from 1 as in the standard, and its type.
_FILE_FIELDS = {
    "ensemble": (3213, "h"),
    "interval": (3217, "H"),
    "count": (3221, "H"),
    "format": (3225, "h"),
    "units": (3255, "h"),
    "revision": (3501, "H"),
    "texts": (3505, "h"),
}
_REVISION_2_FIELDS = {
    "ensemble": (3261, "i"),
    "count": (3269, "I"),
    "interval": (3273, "d"),
    "extensions": (3507, "I"),
    "short_extensions": (3507, "H"),  # revision 2.1 gives the other two bytes to the type of survey
    "start": (3521, "Q"),
    "trailers": (3529, "i"),
}
_REVISION_2 = (0x0200, 0x0201, 0x0002, 0x0102, 200, 210)  # in either byte order, or as a decimal number
_TRACE_FIELDS = {
    "record": (9, "i"),
    "code": (29, "h"),
    "offset": (37, "i"),
    "elevation": (41, "i"),
    "elevation_scalar": (69, "h"),
    "scalar": (71, "h"),
    "source_x": (73, "i"),
    "source_y": (77, "i"),
    "receiver_x": (81, "i"),
    "receiver_y": (85, "i"),
    "coordinate_units": (89, "h"),
    "delay": (109, "h"),
    "count": (115, "H"),
    "interval": (117, "H"),
    "time_scalar": (215, "h"),
}
# Trace header extension 1 of revision 2. Its values are not scaled, and replace the standard ones unless they are 0.
_EXTENSION_FIELDS = {
    "record": (17, "q"),
    "elevation": (33, "d"),
    "source_x": (97, "d"),
    "source_y": (105, "d"),
    "receiver_x": (113, "d"),
    "receiver_y": (121, "d"),
    "offset": (129, "d"),
    "count": (137, "I"),
    "interval": (145, "d"),
    "extensions": (157, "H"),
}
Header = dict[str, float]


class Traces(NamedTuple):
    """Scalars are applied. Lengths are in the file's unit, intervals in microseconds and delays in milliseconds."""

    file: Header
    headers: list[Header]
    samples: list[np.ndarray]


class _Layout(NamedTuple):
    order: str
    start: int
    end: int
    extensions: int = 0  # additional headers of each trace
    fixed: bool = False  # the file's sample count holds, whatever the traces say


def _fields(raw: bytes, start: int, order: str, fields: dict[str, tuple[int, str]]) -> Header:
    return {key: struct.unpack_from(order + kind, raw, start + byte - 1)[0] for key, (byte, kind) in fields.items()}


def _not_zero(header: Header) -> Header:
    return {key: value for key, value in header.items() if value}


def _holds(raw: bytes, text: str) -> bool:
    return any(text in raw.decode(encoding).upper() for encoding in ("latin-1", "cp500"))


def _scaled(value: float, scalar: float) -> float:
    return value / -scalar if scalar < 0 else value * (scalar or 1)


def _trace_header(raw: bytes, at: int, layout: _Layout, file: Header) -> Header:
    header = _fields(raw, at, layout.order, _TRACE_FIELDS) | {"extensions": layout.extensions}
    for key in ("source_x", "source_y", "receiver_x", "receiver_y"):
        header[key] = _scaled(header[key], header["scalar"])
    header["elevation"] = _scaled(header["elevation"], header["elevation_scalar"])
    # Revision 0 and Seismic Unix use these bytes for other things.
    if "revision" in file and abs(header["time_scalar"]) in (10, 100, 1000, 10000):
        header["delay"] = _scaled(header["delay"], header["time_scalar"])
    if layout.fixed or not header["count"]:
        header["count"] = file["count"]
    if not header["interval"] or abs(header["interval"] - file["interval"]) < 1:  # revision 2 gives the fraction
        header["interval"] = file["interval"]
    if layout.extensions and _holds(raw[at + 2 * _HEADER - 8 : at + 2 * _HEADER], "SEG00001"):
        header |= _not_zero(_fields(raw, at + _HEADER, layout.order, _EXTENSION_FIELDS))
    return header


def _samples(raw: bytes, at: int, count: int, order: str, code: int) -> np.ndarray:
    kind = _SAMPLE_TYPES[code]
    if kind[1] == "3":
        digits = np.frombuffer(raw, "u1", 3 * count, at).reshape(-1, 3)
        values = digits @ np.array([1 << 16, 1 << 8, 1] if order == ">" else [1, 1 << 8, 1 << 16])
        return values - (values >> 23 << 24) if kind == "i3" else values
    values = np.frombuffer(raw, order + kind, count, at)
    if code == _IBM:  # a sign, a power of 16 in excess of 64, and a fraction of 24 bits
        size = np.ldexp((values & 0xFFFFFF).astype(float), 4 * ((values >> 24 & 0x7F).astype(np.int32) - 64) - 24)
        return np.where(values >> 31, -size, size)
    return values


def _read(raw: bytes, layout: _Layout, file: Header) -> Traces | None:
    """None if the traces do not fill the file in this layout."""
    at, code, headers, starts = layout.start, int(file["format"]), [], []
    while 0 <= at < layout.end - _HEADER:
        headers.append(header := _trace_header(raw, at, layout, file))
        if not header["count"]:
            return None
        starts.append(at + _HEADER * (1 + int(header["extensions"])))
        at = starts[-1] + int(header["count"]) * int(_SAMPLE_TYPES[code][1])
    if at != layout.end or not headers:
        return None
    counts = [int(header["count"]) for header in headers]
    # A wrong layout reads its counts from samples, and those seldom repeat.
    if len(set(counts)) > 1 and not all(header["interval"] == headers[0]["interval"] for header in headers[1:3]):
        return None
    return Traces(file, headers, [_samples(raw, *own, layout.order, code) for own in zip(starts, counts, strict=True)])


def _layouts(raw: bytes, order: str, file: Header) -> Iterator[_Layout]:
    """What the file's header states, and then the same without the fields that may be rubbish."""
    texts = int(file["texts"])
    if texts == -1:  # as many as come before the closing stanza
        blocks = enumerate(range(_FILE_HEADERS, len(raw), _TEXT), 1)
        texts = next((n for n, at in blocks if _holds(raw[at : at + _TEXT], "ENDTEXT")), 0)
    starts = [int(file.get("start", 0)), _FILE_HEADERS + _TEXT * texts, _FILE_HEADERS]
    extensions = [int(file.get(key, 0)) for key in ("extensions", "short_extensions")]
    for start in dict.fromkeys(start for start in starts if start >= _FILE_HEADERS):
        for end in dict.fromkeys([len(raw) - _TEXT * max(int(file.get("trailers", 0)), 0), len(raw)]):
            for count in dict.fromkeys([*extensions, 0]):
                yield from (_Layout(order, start, end, count, fixed) for fixed in (False, True))


def segy_traces(path: Path, raw: bytes) -> Traces | None:
    """None if this is not a whole SEG-Y file."""
    for order in "><" if len(raw) > _FILE_HEADERS else "":
        file = _fields(raw, 0, order, _FILE_FIELDS)
        if file["format"] not in _SAMPLE_TYPES:
            continue
        if file["revision"] in _REVISION_2:
            file |= _not_zero(_fields(raw, 0, order, _REVISION_2_FIELDS))
        if not 1e-3 < file["interval"] < np.inf:
            file["interval"] = 0
        for layout in _layouts(raw, order, file):
            if traces := _read(raw, layout, file):
                if file["format"] == _GAIN:
                    raise InputError(
                        f"{path}: the samples are in the obsolete format 4; convert them to floating point"
                    )
                return traces
    return None


def seismic_unix_traces(raw: bytes) -> Traces | None:
    """None if this is not a whole Seismic Unix file: SEG-Y's traces with no file header, in either byte order."""
    file: Header = {"format": 5, "count": 0, "interval": 0, "units": 0, "ensemble": 0}
    found = [_read(raw, _Layout(order, 0, len(raw)), file) for order in "><"]
    whole = [traces for traces in found if traces and len(set(map(len, traces.samples))) == 1]
    # A count such as 1028 reads the same both ways. In the wrong order, the samples' exponents are random.
    with np.errstate(invalid="ignore"):
        return min(whole, key=lambda traces: np.frexp(np.concatenate(traces.samples[:9]))[1].std(), default=None)

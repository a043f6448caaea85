"""SAC files of one trace each, and what shots and correlations both take from their headers."""

import io
import os
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from obspy import UTCDateTime
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import arrayio, header

from jaxseis.core.errors import InputError, warn
from jaxseis.core.limits import FASTEST_WAVE

_HEADER = 632  # bytes
_VERSION_AT, _COUNT_AT, _TYPE_AT = 304, 316, 340
_TIME_SERIES, _UNDEFINED = 1, -12345


class SacTrace(NamedTuple):
    path: Path
    header: dict[str, Any]  # without the fields that are not defined
    samples: np.ndarray

    @property
    def duration(self) -> float:
        return len(self.samples) * self.header.get("delta", 0)

    @property
    def reference_time(self) -> float:
        """In s from 1970, or 0 if the date is missing or impossible."""
        try:
            year, day, hour, minute, second, thousandths = (
                self.header[f"nz{key}"] for key in ("year", "jday", "hour", "min", "sec", "msec")
            )
            days = UTCDateTime(year, 1, 1).timestamp + 86400 * (day - 1)
        except (KeyError, ValueError, TypeError, OverflowError):
            return 0.0
        return days + 3600 * hour + 60 * minute + second + thousandths / 1000

    def position(self, prefix: str) -> tuple[float, float] | None:
        """Latitude and longitude of the source ("ev") or the receiver ("st")."""
        latitude, longitude = self.header.get(f"{prefix}la", np.inf), self.header.get(f"{prefix}lo", np.inf)
        return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None

    def path_from_source(self) -> tuple[float, float] | None:
        """The distance in m and the azimuth in degrees that the coordinates give."""
        source, receiver = self.position("ev"), self.position("st")
        return gps2dist_azimuth(*source, *receiver)[:2] if source and receiver else None


def _byte_order(raw: bytes) -> str | None:
    for order in "<>" if len(raw) >= _HEADER else "":
        version, count, kind = (
            struct.unpack_from(f"{order}i", raw, at)[0] for at in (_VERSION_AT, _COUNT_AT, _TYPE_AT)
        )
        if version in (6, 7) and count >= 0 and kind in (_TIME_SERIES, _UNDEFINED):
            return order
    return None


def is_sac(raw: bytes) -> bool:
    return _byte_order(raw) is not None


def read_sac(path: Path, raw: bytes) -> SacTrace:
    order = "little" if _byte_order(raw) == "<" else "big"
    try:
        floats, integers, texts, samples = arrayio.read_sac(io.BytesIO(raw), byteorder=order)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the file is not a complete SAC file; it may be truncated") from error
    if not len(samples):
        raise InputError(f"{path}: the file contains no samples")
    # The shortest decimal of a single-precision number is what its writer meant: 0.001, and not 0.00100000005.
    values = [*(float(str(value)) for value in floats), *integers.tolist()]
    numbers = zip(header.FLOATHDRS + header.INTHDRS, values, strict=True)
    fields: dict[str, Any] = {key: value for key, value in numbers if value != _UNDEFINED and np.isfinite(value)}
    for key, text in zip(header.STRHDRS, texts.tolist(), strict=True):
        if (word := text.partition(b"\0")[0].decode("latin-1").strip()) and word != str(_UNDEFINED):
            fields[key] = word
    return SacTrace(path, fields, samples)


def name_of(traces: Sequence[SacTrace]) -> str:
    first, last = traces[0].path, traces[-1].path
    return str(first) if len(traces) == 1 else f"{first} to {os.path.relpath(last, first.parent)}"


def distances(traces: Sequence[SacTrace], *, quiet: bool = False) -> np.ndarray:
    """In m, or NaN where they are not known.

    ``dist`` comes before the coordinates, because single precision rounds those to about a metre.
    """
    stated = np.array([trace.header.get("dist", np.nan) for trace in traces])
    if not np.nan_to_num(stated).any():  # some writers fill unused fields with 0
        stated[:] = np.nan
    found = 1000 * stated
    for row in np.flatnonzero(np.isnan(stated)).tolist():
        found[row] = (traces[row].path_from_source() or [np.nan])[0]
    known = found[np.isfinite(found)]
    reach = 1000 * FASTEST_WAVE * max(trace.duration for trace in traces)
    if not known.size or not 0 < reach < np.median(np.abs(known)):
        return found
    in_metres = np.isfinite(stated).all() and np.median(np.abs(stated)) < reach
    if not quiet:
        warn(
            f"{name_of(traces)}: no wave can travel {np.median(np.abs(known)) / 1000:g} km within the duration of "
            "these records, so "
            + (
                "dist is taken as metres, although SAC defines it in km"
                if in_metres
                else "the positions in the headers are not used"
            )
        )
    return stated if in_metres else np.full(len(traces), np.nan)

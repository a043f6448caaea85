"""Continuous records in SEG-2. Shots have their own reader, which needs no date."""

import math
import re
import struct
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import obspy
from obspy.io.seg2.header import MONTHS
from obspy.io.seg2.seg2 import SEG2

from jaxseis.core.errors import InputError, warn

_CLOCK_KEYS = ("ACQUISITION_DATE", "ACQUISITION_TIME")
_NUMBER_KEYS = ("SAMPLE_INTERVAL", "DELAY", "DESCALING_FACTOR")
_CHANNEL_KEYS = ("CHANNEL_NUMBER", "REGISTRATION_DIRECTION")
# The standard puts the day first, so the month is first only where no other order gives a date.
_DATE_ORDERS = ("%d %m %Y", "%d %m %y", "%Y %m %d", "%m %d %Y", "%m %d %y")
_TIME = re.compile(r"(\d\d?)(?: *\D? *(\d\d?)(?: *\D? *(\d\d?(?:[.,]\d+)?))?)?\s*(?:([AP])\.?M)?")


def keywords(block: bytes, byte_order: bytes) -> dict[str, str]:
    """The strings of a file's or a trace's header, by their keywords in upper case."""
    header, at = {}, 0
    while at + 2 < len(block) and (size := struct.unpack_from(byte_order + b"H", block, at)[0]):
        if found := re.match(r"\s*(\w+)[ \t]*([^\x00-\x08\x0a-\x1f]*)", block[at + 2 : at + size].decode("latin-1")):
            header[found[1].upper()] = found[2].strip()
        at += size
    return header


def check_samples(path: Path, number: int, found: int, stated: int) -> None:
    if found < stated:
        raise InputError(f"{path}: trace {number} has only {found} of its {stated} samples; the file may be truncated")


def _number(where: str, key: str, text: str) -> str:
    """With a decimal point."""
    with suppress(ValueError):
        value = float(plain := text.replace(",", "."))
        if math.isfinite(value) and (value > 0 or key != "SAMPLE_INTERVAL"):
            return plain
    wanted = "a positive number" if key == "SAMPLE_INTERVAL" else "a number"
    raise InputError(f"{where}: {key} is {text[:40]!r}; it must be {wanted}, with no unit and no thousands separator")


class _Reader(SEG2):
    """Keeps the date and time from ObsPy, which refuses some forms and reads a fractional second as midnight.

    ObsPy also accepts a truncated last trace, and takes its numbers only from the trace's own header.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.clock: dict[str, str] = {}
        self.shared: dict[str, str] | None = None  # the numbers in the file's header, which hold for every trace

    def parse_free_form(self, block: bytes, header: Any) -> None:
        super().parse_free_form(block, header)
        own = {key: text for key, text in keywords(block, self.endian).items() if text}
        where = str(self.path) if self.shared is None else f"{self.path}: trace {len(self.stream) + 1}"
        numbers = {key: _number(where, key, own[key]) for key in _NUMBER_KEYS if key in own}
        for key in (*_CLOCK_KEYS, *_NUMBER_KEYS):
            header.pop(key, None)
        self.clock = {key: own[key] for key in _CLOCK_KEYS if key in own} | self.clock
        header.update((self.shared or {}) | numbers | {key: own[key] for key in _CHANNEL_KEYS if key in own})
        if self.shared is None:
            self.shared = numbers
        elif "SAMPLE_INTERVAL" not in header:
            raise InputError(f"{where}: SAMPLE_INTERVAL is missing, so the sampling rate is not known")

    def parse_next_trace(self) -> obspy.Trace:
        start = self.file_pointer.tell()
        trace = super().parse_next_trace()
        self.file_pointer.seek(start + 8)
        (stated,) = struct.unpack(self.endian + b"I", self.file_pointer.read(4))
        check_samples(self.path, len(self.stream) + 1, len(trace), stated)
        return trace


def _day(text: str) -> obspy.UTCDateTime | None:
    words = re.findall(r"\d+|[a-z]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text.lower()))[:3]
    if words and words[0].isalpha():  # as in "Mar 1, 2024"
        words[:2] = words[1::-1]
    numbers = " ".join(str(MONTHS.get(word[:3], word)) if word.isalpha() else word for word in words)
    for order in _DATE_ORDERS:
        with suppress(ValueError):
            return obspy.UTCDateTime(datetime.strptime(numbers, order))
    return None


def _seconds_after_midnight(text: str) -> float | None:
    if not (found := _TIME.match(" ".join(text.upper().split()))):
        return None
    hour, minute, second = (float(part.replace(",", ".")) for part in found.groups("0")[:3])
    hour = hour % 12 + 12 * (found[4] == "P") if found[4] and hour <= 12 else hour
    return 3600 * hour + 60 * minute + second if hour < 24 and minute < 60 and second < 61 else None


def _start(path: Path, date: str, time: str) -> obspy.UTCDateTime:
    """The time of day is kept without a date, so that the files of one day still follow one another."""
    day, seconds = _day(date), _seconds_after_midnight(time)
    if date and day is None:
        warn(f"{path}: ACQUISITION_DATE {date!r} is not a recognised date, so the date was set to 1970-01-01")
    if day is not None and re.match(r"\d\d?/\d\d?/", date) and day.month != day.day <= 12:
        warn(f"{path}: ACQUISITION_DATE {date!r} is ambiguous, and was read with the day first, as {day.date}")
    if time and seconds is None:
        warn(f"{path}: ACQUISITION_TIME {time!r} is not a recognised time, so the record was set to start at 00:00")
    return (day or obspy.UTCDateTime(0)) + (seconds or 0)


def read_seg2_record(path: Path) -> obspy.Stream:
    reader = _Reader(path)
    with path.open("rb") as file:
        stream = reader.read_file(file)
    start = _start(path, *(reader.clock.get(key, "") for key in _CLOCK_KEYS))
    for trace in stream:
        trace.stats.update({"starttime": start, "_format": "SEG2"})
        trace.stats.seg2.update(reader.clock)
    return stream

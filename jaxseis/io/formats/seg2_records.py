"""Continuous records in SEG-2. Shots have their own reader, which needs no date."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import obspy
from obspy.io.seg2.header import MONTHS
from obspy.io.seg2.seg2 import SEG2

from jaxseis.core.errors import warn

_CLOCK_KEYS = ("ACQUISITION_DATE", "ACQUISITION_TIME")
_NUMBER_KEYS = ("SAMPLE_INTERVAL", "DELAY", "DESCALING_FACTOR")
# The standard puts the day first, so the month is first only where no other order gives a date.
_DATE_ORDERS = ("%d %m %Y", "%d %m %y", "%Y %m %d", "%m %d %Y", "%m %d %y")
_TIME = re.compile(r"(\d\d?)(?:\D?(\d\d?)(?:\D?(\d\d?(?:[.,]\d+)?))?)?\s*([AP]M)?")


class _Reader(SEG2):
    """Keeps the date and time from ObsPy, which refuses some forms and reads a fractional second as midnight."""

    def __init__(self) -> None:
        self.clock: dict[str, str] = {}

    def parse_free_form(self, block: bytes, header: Any) -> None:
        super().parse_free_form(block, header)
        self.clock = {key: header.pop(key) for key in _CLOCK_KEYS if key in header} | self.clock
        header.update({key: header[key].replace(",", ".") for key in _NUMBER_KEYS if key in header})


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
    if not (found := _TIME.match(text.upper())):
        return None
    hour, minute, second = (float(part.replace(",", ".")) for part in found.groups("0")[:3])
    hour = hour % 12 + 12 * (found[4] == "PM") if found[4] else hour
    return 3600 * hour + 60 * minute + second if hour < 24 and minute < 60 and second < 61 else None


def _start(path: Path, date: str, time: str) -> obspy.UTCDateTime:
    """The time of day is kept without a date, so that the files of one day still follow one another."""
    day, seconds = _day(date), _seconds_after_midnight(time)
    if date and day is None:
        warn(f"{path}: ACQUISITION_DATE {date!r} is not a recognised date, so the date was set to 1970-01-01")
    if time and seconds is None:
        warn(f"{path}: ACQUISITION_TIME {time!r} is not a recognised time, so the record was set to start at 00:00")
    return (day or obspy.UTCDateTime(0)) + (seconds or 0)


def read_seg2_record(path: Path) -> obspy.Stream:
    reader = _Reader()
    with path.open("rb") as file:
        stream = reader.read_file(file)
    start = _start(path, *(reader.clock.get(key, "") for key in _CLOCK_KEYS))
    for trace in stream:
        trace.stats.update({"starttime": start, "_format": "SEG2"})
        trace.stats.seg2.update(reader.clock)
    return stream

"""Records as columns of text: SESAME ASCII, CityShark and MiniShark exports, and plain tables."""

import io
import re
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.io.tables.cells import is_number
from jaxseis.io.text import decode, encoding_of
from jaxseis.processing.motion import codes

_LONGEST_HEADER = 500
_COMMENT = ("#", "%", "!", "//")
_RATE = re.compile(r"(sampl\w*|samp|acquisition)(rate|freq(uency)?)|rate|fs|sps")  # a bare frequency is the geophone's
_SPACING = re.compile(r"(sampl\w*|time)(interval|period|step)|dt|delta")
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6}
_HERTZ = {"hz": 1.0, "sps": 1.0, "khz": 1e3, "samples": 1.0}
_STAMP = re.compile(
    r'^[ \t"]*(?:(\d{4})[-/](\d\d)[-/](\d\d)[T ,;\t"]+)?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)Z?"?', re.MULTILINE
)
_PHRASES = {"UPDOWN": "Z", "NORTHSOUTH": "N", "EASTWEST": "E"}
_UNIT = re.compile(r"[(\[]([^)\]]*)[)\]]")


class _Text(NamedTuple):
    """``keys`` are the header's, in lower case and without blanks, punctuation or units, which follow the values."""

    keys: dict[str, str]
    titles: list[str]  # of the columns, if a line above them has one for each
    columns: np.ndarray
    stamped: bool  # whether the first column was written as times of day


def _head(raw: bytes) -> str:
    return raw.decode(encoding_of(raw), errors="replace")


def is_sesame(head: bytes) -> bool:
    return "SESAMEASCII" in "".join(_head(head)[:120].upper().split())


def is_text(path: Path) -> bool:
    with path.open("rb") as file:
        return not re.search("[\x00-\x08]", _head(file.read(4096)))


def _cells(line: str, commas_divide: bool) -> list[str]:
    return re.split(r"\s*[;,]\s*|\s+" if commas_divide else r"\s*;\s*|\s+", line.replace('"', "").strip().strip(";,"))


def _numbers(path: Path, body: str, first: int, commas_divide: bool) -> np.ndarray:
    plain = body.translate({ord(";"): " ", ord('"'): None, ord(","): " " if commas_divide else ".", 0x2212: "-"})
    try:
        return np.loadtxt(io.StringIO(plain), ndmin=2, comments=_COMMENT).T
    except ValueError:
        rows = [(n, row.split()) for n, row in enumerate(plain.split("\n"), first) if row.strip()]
        rows = [(number, cells) for number, cells in rows if not cells[0].startswith(_COMMENT)]
        for number, cells in rows:
            if len(cells) == len(rows[0][1]) and all(map(is_number, cells)):
                continue
            found = f"expected {len(rows[0][1])} numbers, as in the rows above; got {' '.join(cells)[:60]!r}"
            if number != rows[-1][0]:
                raise InputError(f"{path}, line {number}: {found}") from None
            warn(f"{path}, line {number}: the last line was left out: {found}")
            return _numbers(path, "\n".join(body.split("\n")[: number - first]), first, commas_divide)
        raise


def _in_seconds(stamp: re.Match[str]) -> str:
    day = (date(*map(int, stamp.groups()[:3])) - date(1970, 1, 1)).days if stamp[1] else 0
    return f"{((day * 24 + int(stamp[4])) * 60 + int(stamp[5])) * 60 + float(stamp[6]):.6f}"


def _titles(above: list[str], count: int) -> list[str]:
    """The nearest line with a title for each column, unless that holds units and the one before names components."""
    lines = [re.sub(r"\s+(?=[(\[])", "", line.replace('"', "")) for line in above[:-3:-1]]
    marks = (r"\s*[,;\t]\s*", r"\s+", r"\s{2,}")
    ways = [cells for line in lines for mark in marks if len(cells := re.split(mark, line.strip())) == count]
    # The last title may have several words, if those before it are the three components.
    ends = (line.split(None, count - 1) for line in lines if count > 3)
    ways += [cells for cells in ends if len(cells) == count and sorted(map(_component, cells[:3])) == sorted("ZNE")]
    return next((cells for cells in ways if any(map(_component, cells))), ways[0] if ways else [])


def _parsed(path: Path) -> _Text:
    """The samples start at the first line of numbers that is followed by two more of its width, or by the end."""
    text = decode(path.read_bytes(), path)
    if re.search(r'"-?\d+,\d+",', text[-2000:]):  # a spreadsheet's decimal commas, in quotes
        text = re.sub(r'"([^"\n]*)"|,', lambda cell: ";" if cell[1] is None else cell[1], text)
    if stamped := len(_STAMP.findall(text[-2000:])) > 2:
        text = _STAMP.sub(_in_seconds, text)
    *lines, rest = (text + "\n").split("\n", _LONGEST_HEADER)
    filled = [(index, line) for index, line in enumerate(lines) if line.strip(" \t;,")]
    last = filled[max(len(filled) - 2, 0)][1].strip() if filled else ""
    # Commas are decimal marks where something else divides the columns.
    commas_divide = ";" not in last and not re.search(r'\d"?[ \t]+"?[-+\d]', last)
    widths = [len(cells) * all(map(is_number, cells)) for cells in (_cells(line, commas_divide) for _, line in filled)]
    at = next((at for at, width in enumerate(widths) if width and len(set(widths[at : at + 3])) == 1), None)
    if at is None:
        raise InputError(
            f"{path}: the file is not in a waveform format that ObsPy knows, and it contains no columns of numbers"
        )
    while at and widths[at - 1] == widths[at]:
        at -= 1
    start, above = filled[at][0], [line.strip(" \t,;").lstrip("#%!/ ") for _, line in filled[:at]]
    cells = _cells(filled[at - 1][1], commas_divide) if at else []
    if (
        len(cells) >= widths[at] > 2
        and sum(map(is_number, cells)) == widths[at] - 1
        and not cells[0].startswith(_COMMENT)
    ):
        warn(
            f"{path}, line {filled[at - 1][0] + 1}: this line is not all numbers, so the samples are read from the "
            "next line"
        )
    keys: dict[str, str] = {}
    for pair in filter(None, (re.match(r"([^:=\t]+?)\s*[:=\t]\s*(.*)", line) for line in above)):
        key = re.sub(r"[\W_]+", "", _UNIT.sub("", pair[1]).lower())
        keys[key] = " ".join([pair[2].strip(' \t",;'), *_UNIT.findall(pair[1])]).strip()
    columns = _numbers(path, "\n".join([*lines[start:], rest]), start + 1, commas_divide)
    return _Text(keys, _titles(above, len(columns)), columns, stamped)


def _stream(text: _Text, channels: list[str], name: str, **header: object) -> obspy.Stream:
    header["_format"] = name
    columns = zip(text.columns[-len(channels) :], channels, strict=True)
    return obspy.Stream(
        [
            obspy.Trace(np.ascontiguousarray(samples), header | {"channel": code, "column": number})
            for number, (samples, code) in enumerate(columns, 1)
        ]
    )


def _check_count(path: Path, text: _Text, key: str, name: str) -> None:
    stated, count = text.keys.get(key, "").replace(" ", ""), text.columns.shape[1]
    if stated.isdecimal() and int(stated) != count:
        warn(f"{path}: {name} is {int(stated)}, but the file contains {count} samples; all of them are used")


def _component(label: str) -> str:
    """Z, N or E, if the label plainly says so."""
    if phrase := _PHRASES.get(re.sub("[^A-Z]", "", _UNIT.sub("", label.upper()))):
        return phrase
    word = (re.findall(r"[A-Z][-A-Z]*", _UNIT.sub("", label.upper())) or [""])[-1]
    coded = len(word) == 3 and word[-1] in "ZNE"
    found = codes.meaning(word)
    return found.component if word not in ("", "X", "Y") and (coded or not found.band) else ""


def read_sesame(path: Path) -> obspy.Stream:
    """The format puts the vertical, north and east in that order. Its labels are free text."""
    text = _parsed(path)
    if missing := [key for key in ("SAMP_FREQ", "START_TIME") if not text.keys.get(key.lower().replace("_", ""))]:
        raise ValueError(f"the header has no {missing[0]}")
    if len(text.columns) < 3:
        raise ValueError(f"it has {len(text.columns)} columns instead of 3")
    _check_count(path, text, "ndat", "NDAT")
    labels = [text.keys.get(f"ch{number}id", "") for number in range(3)]
    said, order = [_component(label) for label in labels], list("ZNE")
    if sorted(said) == sorted(order) and said != order:
        warn(
            f"{path}: the channel labels ({', '.join(labels)}) are not in the standard order V N E; the labels were "
            "followed"
        )
        order = said
    elif any(own not in ("", due) for own, due in zip(said, order, strict=True)):
        warn(
            f"{path}: the columns were read in the standard order V N E, despite the channel labels "
            f"({', '.join(labels)})"
        )
    *day, second = text.keys["starttime"].replace(",", ".").split()
    rate, turn = (float(text.keys.get(key, "").replace(",", ".") or 0) for key in ("sampfreq", "northrot"))
    header = {"station": text.keys.get("stacode", ""), "starttime": obspy.UTCDateTime(*map(int, day)) + float(second)}
    stream = _stream(text._replace(columns=text.columns[:3]), order, "SAF", sampling_rate=rate, **header)
    for trace in stream.select(channel="[NE]"):
        trace.stats.azimuth = turn + 90 * (trace.stats.channel == "E")
    return stream


def _stated_rate(keys: dict[str, str]) -> float | None:
    for key, value in keys.items():
        if (spacing := _SPACING.fullmatch(key)) or _RATE.fullmatch(key):
            found = re.fullmatch(r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)\s*([a-zµ]*).*", value.lower())
            unclear = found and re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1])  # decimals or thousands
            if found and not unclear and (number := float(found[1].replace(",", "."))):
                if found[2] in _SECONDS or (spacing and not found[2]):
                    return 1 / (number * _SECONDS.get(found[2], 1))
                if found[2] in _HERTZ or not found[2]:
                    return number * _HERTZ.get(found[2], 1)
    return None


def _clock(path: Path, text: _Text) -> tuple[float | None, float]:
    """The rate and the first time that the first column gives, in s unless its title says otherwise.

    Neither is known if its unit is not, or if it only numbers the samples.
    """
    times, title = text.columns[0], "".join(text.titles[:1]).lower()
    steps, step = np.diff(times), (times[-1] - times[0]) / (len(times) - 1)
    rounding = max(0.75 * step, 1.01 * steps[steps > 0].min() if (steps == 0).any() else 0)
    if np.abs(times - times[0] - step * np.arange(len(times))).max() > rounding:
        at = int(np.abs(steps - step).argmax())
        raise InputError(f"{path}: the times jump from {times[at]:.15g} to {times[at + 1]:.15g}; split the file there")
    named = "s" if text.stamped else "".join(re.findall(r"[\W_](s|sec|ms|msec|us|µs|min|h|hours?|days?)\b", title)[:1])
    if not (unit := _SECONDS.get(named or ("s" if 5e-5 < step < 1 else ""))):
        return None, 0.0
    rate = 1 / (step * unit)
    whole = abs(round(rate) / rate - 1) * len(times) * step < rounding
    return float(round(rate)) if whole else rate, float(times[0] * unit)


def _start(path: Path, keys: dict[str, str]) -> obspy.UTCDateTime:
    """Taken as UTC. A date that starts with the day has dots or dashes; with slashes, it could start with the month."""
    text = " ".join(keys.get(f"start{end}", "") for end in ("ingdate", "date", "ingtime", "time", "")).strip()
    day_first = re.sub(r"^(\d\d?)[.-](\d\d?)[.-](\d{4})", r"\3-\2-\1", text)
    found = re.match(r"(\d{4})\D(\d\d?)\D(\d\d?)\D+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?", day_first)
    if found:
        return obspy.UTCDateTime(*map(int, found.groups()[:5])) + float((found[6] or "0").replace(",", "."))
    if text:
        warn(f"{path}: the start time {text!r} is ambiguous or unreadable, and was not used")
    return obspy.UTCDateTime(0)


def read_columns(path: Path, rate: float | None) -> obspy.Stream:
    """Columns that neither their titles nor the recorder's format name become channels 1, 2, 3 and so on."""
    text = _parsed(path)
    stated, first = _stated_rate(text.keys), text.columns[0]
    timed = len(text.columns) > 1 and len(first) > 2 and np.mean(np.diff(first) >= 0) > 0.99 and first[-1] > first[0]
    measured, offset = _clock(path, text) if timed else (None, 0.0)
    if stated and measured and not rate and abs(measured / stated - 1) > 1e-3:
        raise InputError(
            f"{path}: the header states {stated:.7g} Hz, but the first column, taken as seconds, gives {measured:.7g} "
            "Hz; give the correct rate with --rate"
        )
    stated = measured or stated
    if not (rate or stated):
        raise InputError(f"{path}: the file does not state its sampling rate; give it with --rate")
    if rate and stated and abs(rate / stated - 1) > 1e-6:
        warn(f"{path}: the file states a sampling rate of {stated:.7g} Hz, but {rate:.7g} Hz is used, as requested")
    _check_count(path, text, "samplenumber", "the stated number of samples")
    count = len(text.columns) - int(timed)
    channels = [_component(title) for title in text.titles[int(timed) :]]
    if count > 3 and sorted(filter(None, channels)) == sorted("ZNE"):
        others = [title for title, code in zip(text.titles[int(timed) :], channels, strict=True) if not code]
        warn(f"{path}: the column {listed(map(repr, others))} was not used, because its title names no component")
        channels = [code or str(number) for number, code in enumerate(channels, 1)]
    elif not all(channels) or len(set(channels)) < count:
        shark = count == 3 and {"samplenumber", "samplerate"} <= text.keys.keys() and not any(channels)
        channels = list("ZNE") if shark else [str(number + 1) for number in range(count)]
        if shark:
            warn(f"{path}: the columns were read in the order that CityShark and MiniShark use (vertical, north, east)")
    station = next((text.keys[key] for key in ("station", "stationcode", "stationname") if text.keys.get(key)), "")
    start = _start(path, text.keys)
    # Times count from the header's start, unless they are times of day or count from 1970.
    start = obspy.UTCDateTime(0 if offset > 1e8 else start.date if text.stamped else start) + offset
    header = {"station": station, "sampling_rate": rate or stated, "starttime": start}
    return _stream(text, channels, "TEXT", **header)

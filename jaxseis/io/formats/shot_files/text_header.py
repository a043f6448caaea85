"""The settings that the lines above a shot's columns of text may state.

A setting is a whole label, a number and a unit. "Shot spacing" is therefore not taken for "spacing".
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxseis.core.errors import listed, warn
from jaxseis.io.formats.shot_files.traces import FOOT
from jaxseis.io.tables.cells import Row

_LENGTHS = {"m": 1.0, "cm": 0.01, "ft": FOOT, "feet": FOOT} | dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "usec": 1e-6}
_RATES = {"hz": 1.0, "khz": 1e3, "sps": 1.0}
_RECEIVER = r"(?:receiver|geophone|sensor|channel|trace|group|station)s?"
_SETTINGS = {
    "rate": (r"(?:measurement|sampling|sample) ?(?:frequency|freq\.?|rate|interval|period)|fs|dt", _RATES | TIMES),
    "spacing": (rf"{_RECEIVER} ?(?:spacing|interval|separation)|spacing|dx", _LENGTHS),
    "offset": (r"(?:source|shot|near|nearest|minimum|first) ?offset|x1", _LENGTHS),
    "source": (r"(?:source|shot) ?(?:position|location)", _LENGTHS),
    "first receiver": (rf"first {_RECEIVER}(?: position| location)?", _LENGTHS),
    "delay": (r"(?:recording |trigger )?delay(?: time)?", TIMES),
}
_UNIT = "|".join(sorted(_LENGTHS | TIMES | _RATES, key=len, reverse=True))
_LABELS = "|".join(f"(?P<label{n}>{label})" for n, (label, _) in enumerate(_SETTINGS.values()))
_SETTING = re.compile(
    rf"""[\s,;]* (?:(?:geometry|spread|layout)\ ?:\s*)? (?:{_LABELS.replace(" ", "[ ]")})
    \s* (?:,?\ ?(?:in\ )?[(\[]?(?P<before>{_UNIT})[)\]]?)?  # "rate (Hz): 1000"
    [\s:=,;]+ (?:(?:dx|x1|fs|dt)\ ?=\s*)?
    (?P<number>[-+]?(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:e[-+]?\d{{1,3}})?) (?![.,:'\ ]?\d)
    (?:[\s,;]*[(\[]?(?P<after>{_UNIT})[)\]]?)?  # "rate: 1000 Hz"
    (?=\.?\s*(?:$|[,;|(])|\t|\s+(?:{"|".join(label for label, _ in _SETTINGS.values()).replace(" ", "[ ]")})\b)""",
    re.VERBOSE,
)
_CLAUSE_END = re.compile(r"[|;,\t]|$")
_YES, _SHOT = r"(?:\s*[:=]\s*(?:yes|true|1))?", r"(?:shot|measurement|profile|spread|direction)"
_DIRECTION = re.compile(
    rf"[\s,;]*(?:(?:{_SHOT}(?: direction| type)?[\s:=,;]+)?(forward|reverse)d?(?: {_SHOT})?{_YES}"
    r"\s*(?:[|(]|[,;](?![,;\s]*(?:no|false|0)\b)|$)"
    r"|direction\s*:[^|]*\((forward|reverse) measurement\b[^|]*)"  # as MASWaves writes it
)
_LIKE_A_SETTING = re.compile(r"spacing|offset|interval|\brate|frequency|revers|delay|\bdx|\bx1")


def _setting(found: re.Match[str]) -> tuple[str, float] | None:
    """Its name and its value in m, s or Hz; or None if the unit is missing or the number is ambiguous."""
    key = next(key for n, key in enumerate(_SETTINGS) if found[f"label{n}"])
    units = {_SETTINGS[key][1].get(unit) for unit in (found["before"], found["after"]) if unit}
    if len(units) != 1 or not (unit := units.pop()) or re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", found["number"]):
        return None
    value = unit * float(found["number"].replace(",", "."))
    if not np.isfinite(value) or (value <= 0 and key in ("rate", "spacing")):
        return None
    return key, 1 / value if key == "rate" and (found["before"] or found["after"]) in TIMES else value


def _line(text: str) -> tuple[list[tuple[str, float]], list[str]]:
    """The settings of one line, and its other clauses."""
    text, at, settings, others = text.lower().replace("_", " ").replace('"', ""), 0, [], []
    while at < len(text):
        if (found := _SETTING.match(text, at)) and (setting := _setting(found)):
            settings.append(setting)
            at = found.end()
        elif found := _DIRECTION.match(text, at):
            settings.append(("direction", -1.0 if "reverse" in found.groups() else 1.0))
            at = found.end()
        else:
            end = next(_CLAUSE_END.finditer(text, at))
            others.append(text[at : end.start()].strip())
            at = end.end()
    return settings, others


def stated_settings(path: Path, rows: Sequence[Row]) -> tuple[dict[str, float], str]:
    """The settings by name, and a sentence that names the lines that were not understood, if there are any."""
    values: dict[str, list[tuple[int, float]]] = {}
    unknown = []
    for row in rows:
        settings, others = _line(row.text)
        for key, value in settings:
            values.setdefault(key, []).append((row.line, value))
        skipped = [x for x in others if _LIKE_A_SETTING.search(x)] if settings else [row.text.strip(",;\t ")]
        unknown += [f"line {row.line} ({text[:60]!r})" for text in skipped]
    stated = {}
    for key, found in values.items():
        lines, numbers = zip(*found, strict=True)
        if np.allclose(numbers, numbers[0], rtol=1e-3, atol=0):
            stated[key] = numbers[0]
        else:
            warn(f"{path}: the {key} differs in lines {listed(map(str, lines))}, so it is not used")
    return stated, f"not understood, and not used: {listed(unknown)}" if unknown else ""

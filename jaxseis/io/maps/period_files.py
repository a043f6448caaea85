"""One map for each period: the period in a file's name, and the columns of a file that has no header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np

from jaxseis.core.errors import InputError, listed
from jaxseis.io.formats.dispersion_labels import MODE_IN_NAME
from jaxseis.io.maps.missing import speed_unit
from jaxseis.io.tables.cells import Row, is_number
from jaxseis.io.tables.headers import DISPERSION_MAP, meaning
from jaxseis.io.tables.heading import first_header, is_data
from jaxseis.io.tables.long_reader import read_long_table
from jaxseis.io.tables.long_table import LongTable
from jaxseis.io.tables.table import Table

_NUMBER = r"(?<![\d])\d+(?:[.,p]\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})[ _-]?(s|secs?|seconds?|ms|hz|mhz)(?![a-z])")
_WITH_WORD = re.compile(rf"(?<![a-z])(t|per|period|freq|frequency)[ _=-]?({_NUMBER})")
# In 7_5s and 5-10s, the 5 and the 10 are not the period.
_SPLIT = re.compile(r"(?:^|[^a-z\d.]|(?<![a-z])t|period)\d{1,2}[_-]\d+[ _-]?(?:s|hz)|(?<![a-z])(t|period)[_-]?\d+_\d")
_FIX = "name the files like 7.5s.txt or 0.5Hz.txt, or give file_periods = [...] with one period for each file"
_BARE = ["longitude", "latitude", "velocity_km_s", "sigma"]


def _stem(path: str | Path) -> str:
    """The .5 of T7.5 is no extension."""
    name = re.sub(r"\.[A-Za-z]\w*$", "", PurePath(path).name)
    return MODE_IN_NAME.sub(" ", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name)).lower()


def _seconds(number: str, unit: str) -> float:
    value = float(re.sub("[,p]", ".", number))
    if unit in ("hz", "mhz", "freq", "frequency"):
        return (1000 if unit == "mhz" else 1) / value if value else np.inf
    return value / 1000 if unit == "ms" else value


def _named_period(source: str) -> float | None:
    """The one that a name marks as such."""
    stem = _stem(source)
    found = {_seconds(*pair) for pair in _WITH_UNIT.findall(stem)}
    found = found or {_seconds(number, word) for word, number in _WITH_WORD.findall(stem)}
    if len(found) > 1 or (found and _SPLIT.search(stem)):
        raise InputError(f"{source}: it is not clear which number in the file name is the period; {_FIX}")
    return next(iter(found), None)


def _stated_period(table: Table) -> float | None:
    periods = [table.setting("period"), table.setting("period_s")]
    periods += [1 / x if x else None for x in (table.setting("frequency"), table.setting("frequency_hz"))]
    return next((period for period in periods if period is not None), None)


def _plain_numbers(sources: Sequence[str]) -> list[float]:
    """The only number that differs between the names."""
    numbers = [[_seconds(x, "s") for x in re.findall(_NUMBER, _stem(source))] for source in sources]
    for source, own in zip(sources, numbers, strict=True):
        if not own:
            raise InputError(
                f"{source}: no header says what the file contains, and its name gives no period; for maps, {_FIX}"
            )
    varying = [list(column) for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(varying) != 1 or len(set(map(len, numbers))) > 1:
        raise InputError(f"{sources[0]}: it is not clear which number in the file name is the period; {_FIX}")
    distinct = sorted(set(varying[0]))
    if distinct[0] <= 1 and np.all(np.diff(distinct) == 1):
        raise InputError(
            f"{sources[0]}: the numbers in the file names may be a running count instead of periods; for maps, {_FIX}"
        )
    return varying[0]


def periods_of(tables: Sequence[Table], given: Sequence[float] | None, notes: list[str]) -> list[float]:
    """Each table's, in s: as ``given``, or from a line ``# period = ...``, or from its name."""
    stated = list(map(_stated_period, tables))
    if given is not None:
        if len(given) != len(tables):
            files = listed(PurePath(table.source).name for table in tables)
            raise InputError(f"file_periods: there are {len(given)} values for the {len(tables)} files {files}")
        pairs = (f"{PurePath(table.source).name} {x:g} s" for table, x in zip(tables, given, strict=True))
        notes.append(f"the periods were taken in the order {listed(pairs, 4)}")
        return list(given)
    periods = []
    for table, own in zip(tables, stated, strict=True):
        named = None if own and _SPLIT.search(_stem(table.source)) else _named_period(table.source)
        if own and named and abs(own / named - 1) > 0.05:
            raise InputError(
                f"{table.source}: the file name gives a period of {named:g} s, but a line in the file gives {own:g} "
                "s; correct one of them"
            )
        periods.append(own or named)
    if all(period is None for period in periods):
        periods = list(_plain_numbers([table.source for table in tables]))
        notes.append("the number in each file name was taken as the period in s (set file_periods to change this)")
    for table, period in zip(tables, periods, strict=True):
        if not period or not np.isfinite(period):
            raise InputError(f"{table.source}: the file name gives no period; {_FIX}")
    return [period for period in periods if period]


def is_bare_map(rows: list[Row]) -> bool:
    """Whether these first rows of a file are three or four numbers each, under no header."""
    data = [row for row in rows if is_data(row)]
    typical = [cell for cell in data[len(data) // 2].cells if cell] if data else []
    return len(typical) in (3, 4) and all(map(is_number, typical)) and not first_header(rows, DISPERSION_MAP)


def _speed_unit(tables: Sequence[LongTable]) -> str:
    units = [speed_unit(table.as_written("velocity", gaps=True)) for table in tables]
    unit = next(filter(None, units), "km/s")
    for table, own in zip(tables, units, strict=True):
        if own and own != unit:
            raise InputError(
                f"{table.source}: the velocities seem to be in {own}, but those of the earlier files seem to be in "
                f"{unit}"
            )
    return unit


def with_speed_unit(table: LongTable, notes: list[str]) -> LongTable:
    """A map's header, such as "lon lat vel", often gives no unit."""
    named = [(at, meaning(header, table.vocabulary)) for at, header in enumerate(table.headers)]
    speeds = [(at, column) for at, column in named if column and column.quantity == "velocity"]
    if len(speeds) != 1 or speeds[0][1].unit:
        return table
    unit = _speed_unit([table])
    notes.append(f"velocities with no unit were read in {unit} (set columns to change this)")
    return replace(table, headers=[f"{x} ({unit})" if at == speeds[0][0] else x for at, x in enumerate(table.headers)])


def bare_maps(paths: Sequence[Path], notes: list[str]) -> list[LongTable]:
    """Longitude, latitude, velocity and sigma, as GMT has them. The latitude is first if the second cannot be one."""
    tables = [read_long_table(path, DISPERSION_MAP, _BARE) for path in paths]
    first, second = (max(np.abs(x.numbers(key)).max() for x in tables) for key in _BARE[:2])
    if max(first, second) > 360 or min(first, second) > 90:
        raise InputError(
            f"{paths[0]}: no header says what the file contains, and its first two columns cannot be degrees; add a "
            'line like columns = ["x_m", "y_m", "velocity_m_s"]'
        )
    order = _BARE[1::-1] if second > 90 else _BARE[:2]
    unit = _speed_unit(tables)
    has_sigma = any(np.isfinite(table.as_written("sigma", gaps=True)).any() for table in tables)
    notes.append(
        f"there is no header, so the columns were read as {', '.join(order)}, velocity in "
        f"{unit}{', sigma' * has_sigma} (set columns to change this)"
    )
    headers = [*order, f"velocity ({unit})", "sigma"]
    return [
        replace(
            table,
            headers=headers + list(table.headers[4:]),
            remarks=[*table.remarks, *([table.replaced] if table.replaced else [])],
            replaced=None,
        )
        for table in tables
    ]

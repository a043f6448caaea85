"""From the ``[[data]]`` tables of a 1D configuration to data sets. One with ``stations`` stands for many sites."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxseis.configuration import schema
from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.core.limits import LIMITS, within
from jaxseis.core.ranges import Range
from jaxseis.data.dataset import DataSet
from jaxseis.data.entry import Entry
from jaxseis.io.formats.station_lists import listed_bedrock, listed_files, listed_positions, listed_water
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.tables.headers import STATIONS
from jaxseis.io.tables.reader import read_table
from jaxseis.io.text import find

# Two lists that put a station further apart than this, in km, may mean two places.
_SAME_PLACE = 0.1


def _rows(entry: Entry, path: Path) -> list[tuple[Entry, dict[str, Any], str]]:
    """Each row as an entry of its own, with what the list says of the site, and its place in the list."""
    with columns_named_by("station_columns"), read_table(path, STATIONS, entry.station_columns) as table:
        within(len(table.rows), LIMITS.sites, "stations", table.source)
        keys = entry.listed_values(table) or [
            {"file": list(map(str, files))} for files in listed_files(table, path.parent, patterns=True)
        ]
        named = "station" in table or any(len(own.get("file", ())) != 1 for own in keys)
        names = table.names("station") if named else [Path(own["file"][0]).stem for own in keys]
        table.require_distinct(names, "the station's name is missing or repeated")
        facts = [
            {"position": position, "bedrock": bedrock and Range(*bedrock), "water": water}
            for position, bedrock, water in zip(
                listed_positions(table), listed_bedrock(table), listed_water(table), strict=True
            )
        ]
        return [
            (entry.model_copy(update=own | {"site": name, "stations": None}), facts[row], table.place(row))
            for row, (name, own) in enumerate(zip(names, keys, strict=True))
        ]


def _of_stations(entry: Entry, number: int, folder: Path, noise_learned: bool) -> Iterator[DataSet]:
    if given := [key for key in ("file", "table", "site", "frequency") if getattr(entry, key, None) is not None]:
        raise InputError(f"{given[0]}: the list in stations gives it for each site; remove one of the two")
    path, *others = find(entry.stations or [], folder)
    if others:
        raise InputError("stations: several files match, and one list is expected; give each its own [[data]]")
    try:
        rows = _rows(entry, path)
    except InputError as error:
        hint = "; each station needs a position, as in station,x_m,file" * str(error).endswith("no rows of numbers")
        raise InputError(f"{error}{hint}") from error.__cause__
    for own, facts, place in rows:
        with located(place):
            found = own.data_sets(number, Path(), own.site or "", noise_learned)
        yield from (replace(data, **facts) for data in found)


def _placed(data: list[DataSet]) -> list[DataSet]:
    """All the curves of a site get its first position, and its water."""
    waters: dict[str, float] = {}
    for item in data:
        if item.water is not None and waters.setdefault(item.site, item.water) != item.water:
            raise InputError(f"data[{item.entry}]: its list gives {item.site} other water than an earlier list does")
    data = [replace(item, water=waters[item.site]) if item.site in waters else item for item in data]
    firsts: dict[str, dict[str, float]] = {}
    for item in filter(lambda item: item.position, data):
        first = firsts.setdefault(item.site, item.position)
        steps = [
            (first[key] - x) * (1 if key.endswith("_km") else KM_PER_DEGREE)
            for key, x in item.position.items()
            if key in first
        ]
        if (apart := math.hypot(*steps)) > _SAME_PLACE:
            warn(
                f"data[{item.entry}]: it puts {item.site} some {apart:.2g} km from where an earlier list does; they "
                "are taken as one site"
            )
    return [replace(item, position=firsts[item.site]) if item.site in firsts else item for item in data]


def data_sets(config: schema.Curves, folder: Path, title: str, noise_learned: bool) -> list[DataSet]:
    named = [bool(entry.site or entry.is_survey()) for entry in config.data]
    if len(set(named)) > 1:
        raise InputError(f"data[{named.index(False) + 1}].site: other data name their site, so this must too")
    within(len({entry.site for entry in config.data}), LIMITS.sites, "sites")
    data: list[DataSet] = []
    for number, entry in enumerate(config.data, 1):
        with located(f"data[{number}]"):
            if entry.station_columns and not entry.is_survey():
                raise InputError("station_columns: it is for the list in stations; for the curve's file use columns")
            if entry.weight and entry.is_survey():
                data += _of_stations(entry, number, folder, noise_learned)
            elif entry.weight:
                data += entry.data_sets(number, folder, entry.site or title, noise_learned)
    if not data:
        raise InputError("data: every weight is 0")
    within(len({item.site for item in data}), LIMITS.sites, "sites")
    return _placed(data)

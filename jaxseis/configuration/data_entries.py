"""From the ``[[data]]`` tables of a 1D configuration to data sets. One with ``stations`` stands for many sites."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxseis.configuration.map_data import map_data
from jaxseis.core.errors import InputError, located
from jaxseis.core.limits import LIMITS, within
from jaxseis.data.dataset import UNNAMED, DataSet
from jaxseis.data.entry import Entry
from jaxseis.data.site import Site
from jaxseis.io.formats.station_lists import (
    listed_bedrock,
    listed_elevations,
    listed_files,
    listed_positions,
    listed_water,
)
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.tables.headers import STATIONS
from jaxseis.io.tables.reader import read_table, table_of
from jaxseis.io.text import find


def _rows(entry: Entry, path: Path | None) -> list[tuple[Entry, Site, str]]:
    """Each row as an entry of its own, with its site, and its place in the list; which is a file, or else arrays."""
    with (
        columns_named_by("station_columns"),
        read_table(path, STATIONS, entry.station_columns) if path else table_of(entry.table, STATIONS) as table,
    ):
        within(len(table.rows), LIMITS.sites, "stations", table.source)
        values, folder = entry.listed_values(table), path.parent if path else Path()
        keys = values or [{"file": list(map(str, files))} for files in listed_files(table, folder, patterns=True)]
        named = "station" in table or any(len(own.get("file", ())) != 1 for own in keys)
        names = table.names("station") if named else [Path(own["file"][0]).stem for own in keys]
        table.require_distinct(names, "the station's name is missing or repeated")
        if len(names) > 1 and re.fullmatch(r"(totals?|sum|mean|average):?", names[-1].lower()):
            table.fail(len(names) - 1, f"{names[-1]!r} looks like a summary of the other rows; remove it, or rename it")
        places = listed_positions(table, needed=not values)
        positions = [{key.removesuffix("_km"): x for key, x in own.items()} for own in places]
        heights = [None if height != height else height for height in listed_elevations(table).tolist()]
        facts = zip(names, positions, listed_bedrock(table), listed_water(table), heights, strict=True)
        sites = [
            Site(name, bedrock=bedrock, water_depth=water, elevation=height, **position)
            for name, position, bedrock, water, height in facts
        ]
        return [
            (entry.model_copy(update=own | {"stations": None, "table": None}), sites[row], table.place(row))
            for row, own in enumerate(keys)
        ]


def _of_stations(entry: Entry, folder: Path, needs_sigma: bool) -> Iterator[DataSet]:
    single = ("file", "site", "frequency", *(["table"] if entry.stations else []))
    if given := [key for key in single if getattr(entry, key, None) is not None]:
        raise InputError(
            f"{given[0]}: the station list already gives this for each site; remove either this key or stations"
        )
    paths = find(entry.stations or [], folder)
    if len(paths) > 1:
        raise InputError("stations: several files match, but one list is expected; give each list its own [[data]]")
    try:
        rows = _rows(entry, next(iter(paths), None))
    except InputError as error:
        hint = "; each station needs a position, as in station,x_m,file" * str(error).endswith("no rows of numbers")
        raise InputError(f"{error}{hint}") from error.__cause__
    for own, site, place in rows:
        with located(place):
            found = own.data_sets(Path(), site, needs_sigma)
        yield from found


def entry_data(entry: Entry, folder: Path, needs_sigma: bool = False) -> list[DataSet]:
    """The data sets of one entry. The list is empty if its weight is 0."""
    if entry.station_columns and not entry.is_survey():
        raise InputError(
            "station_columns: this key applies only to the station list in stations; for the file of a curve, use "
            "columns"
        )
    if not entry.weight:
        return []
    if entry.is_survey():
        return list(_of_stations(entry, folder, needs_sigma))
    if (found := map_data(entry, folder, needs_sigma)) is not None:
        return found
    return list(entry.data_sets(folder, Site(entry.site) if entry.site else None, needs_sigma))


@contextmanager
def _at_file(names: Sequence[str], number: int) -> Iterator[None]:
    """Where there is no configuration, a refusal names the file, and says how a key is given."""
    try:
        with located(names[0] if len(names) == 1 else ""):
            yield
    except InputError as error:
        hint = f"; a key is given as --set data.{number}.KEY=VALUE" if re.search("add |give file_", str(error)) else ""
        raise InputError(f"{error}{hint}") from error.__cause__


def data_sets(entries: Sequence[Entry], folder: Path, needs_sigma: bool, alone: bool) -> list[list[DataSet]]:
    """The data sets of each entry. ``alone`` means that the user gave curves without a configuration."""
    found = []
    within(len({entry.site for entry in entries}), LIMITS.sites, "sites")
    for number, entry in enumerate(entries, 1):
        files = entry.file or entry.stations
        with _at_file(files, number) if alone and files else located(f"data[{number}]"):
            found.append(entry_data(entry, folder, needs_sigma))
    named = {number: own[0].site is not UNNAMED for number, own in enumerate(found, 1) if own}
    if len(set(named.values())) > 1:
        number = next(number for number, has_site in named.items() if not has_site)
        if alone and (files := entries[number - 1].file):
            raise InputError(
                f"{files[0]}: this file contains one curve, but the other files contain many sites; name its site with "
                f'--set data.{number}.site="NAME"'
            )
        raise InputError(f"data[{number}].site: other data sets name their site, so this data set needs a site too")
    return found

"""Whether files or arrays hold the curves of many sites, and the long tables that they come to."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, InputWarning
from jaxseis.io.maps.netcdf import is_netcdf, is_xarray, netcdf_tables
from jaxseis.io.maps.period_files import bare_maps, is_bare_map, periods_of, with_speed_unit
from jaxseis.io.maps.places import POSITION, numbered
from jaxseis.io.tables.headers import DISPERSION_MAP, VAGUE, Column, Vocabulary, meaning
from jaxseis.io.tables.heading import find_heading
from jaxseis.io.tables.long_reader import head_rows, long_table_of, read_long_table
from jaxseis.io.tables.long_table import LongTable
from jaxseis.io.tables.reader import arrays_of

AXES = ("period", "frequency", "wavelength")
# A "period" file is the map of one period under a header, and a "bare" one may be the same with no header.
Form = Literal["netcdf", "long", "period", "bare"]


class Maps(NamedTuple):
    """``notes`` say what had to be assumed."""

    tables: list[LongTable]
    notes: list[str]


def known_columns(headers: Sequence[str], vocabulary: Vocabulary) -> dict[str, Column]:
    return {column.quantity: column for header in headers if (column := meaning(header, vocabulary))}


def _form(headers: Sequence[str], vocabulary: Vocabulary) -> Form | None:
    known = known_columns(headers, vocabulary).keys()
    if not known & {"velocity", "slowness", "ratio"}:
        return None
    if known & set(AXES):
        return "long" if known & {"station", *POSITION} else None
    return "period" if known & set(POSITION) and "velocity" in vocabulary else None


def form_of(path: Path, vocabulary: Vocabulary, columns: Sequence[str] | None = None) -> Form | None:
    """Told from its first lines. None is anything else, such as one curve or a file that cannot be read."""
    try:
        if is_netcdf(path):
            return "netcdf"
        if columns:
            return _form(columns, vocabulary)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # reading the file gives them
            rows = head_rows(path)
        if heading := find_heading(path, rows, vocabulary):
            return _form(heading.headers, vocabulary)
    except InputError as error:
        if "bytes; the limit" in str(error):
            raise
        return None
    return "bare" if vocabulary is DISPERSION_MAP and is_bare_map(rows) else None


def _column(table: LongTable, *quantities: str) -> list[np.ndarray]:
    """The cells of such columns, as numbers that are equal where the cells are."""
    named = enumerate(meaning(header, table.vocabulary) for header in table.headers)
    cells = [table.stored[index] for index, column in named if column and column.quantity in quantities]
    return [numbered(np.array(own.typed(), object))[own.codes] for own in cells]


def _is_one_site(table: LongTable) -> bool:
    """Also if what could be its sites only counts the rows, or names parts of a curve, such as arrays of two sizes."""
    sites, axis = numbered(*_column(table, "station", *POSITION)), _column(table, *AXES)[0]
    if sites.max() == 0:
        return True
    known = known_columns(table.headers, table.vocabulary)
    pairs = np.unique(numbered(axis, sites), return_index=True)[1]
    shared = np.bincount(axis[pairs])[axis] > 1
    if all(known[key].name in VAGUE for key in ("station", *POSITION) if key in known):
        return bool(sites.max() + 1 == len(sites) or (shared.mean() < 0.5 and sites.max() < 5))
    return bool(sites.max() + 1 == len(sites) and not shared.any())


def _with_periods(tables: list[LongTable], given: Sequence[float] | None, notes: list[str]) -> list[LongTable]:
    lacking = [x for x in tables if not known_columns(x.headers, x.vocabulary).keys() & set(AXES)]
    if not lacking:
        if given is not None:
            raise InputError(
                "file_periods: this key is for maps with one file for each period, but these data already give their "
                "periods"
            )
        return tables
    if len(tables) == 1:
        raise InputError(
            f"{tables[0].source}: the file has no period or frequency. If it is the map of one period, give the maps "
            "of all periods together, for example maps/*.txt"
        )
    periods = dict(zip(map(id, lacking), periods_of(lacking, given, notes), strict=True))
    return [x.at_period(periods[id(x)]) if id(x) in periods else x for x in tables]


def read_maps(
    paths: Sequence[Path],
    data: Any,
    vocabulary: Vocabulary,
    columns: Sequence[str] | None = None,
    variables: Mapping[str, str] | None = None,
    periods: Sequence[float] | None = None,
) -> Maps | None:
    """Of files, or else of the arrays in ``data``. None if they are to be read as one site's curve."""
    notes: list[str] = []
    forms = [form_of(path, vocabulary, columns) for path in paths]
    if variables and not (is_xarray(data) or "netcdf" in forms):
        raise InputError("variables: this key is for NetCDF and xarray; for a table, use columns")
    if columns and "netcdf" in forms:
        raise InputError("columns: this key is for tables; for NetCDF, use variables")
    if is_xarray(data):
        tables = netcdf_tables(data, vocabulary, variables, notes)
    elif not paths:
        if not _form(list(arrays_of(data)[0]), vocabulary):
            return None
        tables = [long_table_of(data, vocabulary)]
    elif not any(forms) or forms == ["bare"]:
        return None
    elif None in forms:
        path = paths[forms.index(None)]
        raise InputError(
            f"{path}: this file is not a map, but the other files are; leave it out, or give it its own [[data]] entry"
        )
    else:
        bare = [path for path, form in zip(paths, forms, strict=True) if form == "bare"]
        read = dict(zip(bare, bare_maps(bare, notes) if bare else [], strict=True))
        tables = []
        for path, form in zip(paths, forms, strict=True):
            if form == "netcdf":
                tables += netcdf_tables(path, vocabulary, variables, notes)
            else:
                table = read[path] if form == "bare" else read_long_table(path, vocabulary, columns)
                tables.append(with_speed_unit(table, notes) if form == "period" else table)
    tables = _with_periods(tables, periods, notes)
    plain = len(tables) == 1 and not (columns or is_xarray(data) or "netcdf" in forms)
    return None if plain and _is_one_site(tables[0]) else Maps(tables, notes)

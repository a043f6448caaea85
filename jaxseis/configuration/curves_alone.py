"""A configuration for curves that are given without one. The kind of each file is recognised from its header."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.configuration.map_data import name_of_maps
from jaxseis.core.errors import InputError, InputWarning
from jaxseis.core.limits import LIMITS
from jaxseis.data.entry import Source
from jaxseis.io.formats.dispersion_columns import velocity_columns
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.ratio_files import hv_table
from jaxseis.io.formats.station_lists import listed_files, lists_curves, lists_peaks
from jaxseis.io.maps.netcdf import is_xarray, netcdf_tables
from jaxseis.io.maps.sources import AXES, form_of, known_columns, read_maps
from jaxseis.io.tables import headers
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.tables.headers import meaning
from jaxseis.io.tables.heading import find_heading, is_data
from jaxseis.io.tables.long_reader import head_rows, long_table_of, read_long_table
from jaxseis.io.tables.reader import read_table, table_of
from jaxseis.io.tables.table import Table, setting_of
from jaxseis.io.text import find, read_bytes
from jaxseis.processing.curve import Curve
from jaxseis.processing.dispersion_line import is_dispersion_line, long_curve
from jaxseis.storage.ownership import note_input

_LONG, _LONG_WAVE = 20.0, 70.0  # s and km
_OF_CONFIGURATIONS = re.compile(rb"^[ \t]*(\[+ *(data|basin)\b|(data|basin)[\w.]* *=)", re.MULTILINE)


def _says_hv(table: Table) -> bool:
    """A column of "amplitude" or "average" could be any spectrum, unless Geopsy wrote it."""
    named = "ratio" in table and table.columns["ratio"][1].name.startswith(("hv", "ellipticity"))
    return named or ("ratio" in table and Path(table.source).suffix.lower() == ".hv")


def _says_borehole(table: Table) -> bool:
    """By its depth, or by the count of earthquakes that ``hv --borehole`` writes."""
    return bool(table.length_setting("depth") or (table.setting_text("jaxseis") and table.setting_text("events")))


def _says_log(quantities: Collection[str]) -> bool:
    return all(set(quantities) & one for one in ({"vs", "vp"}, {"depth", "top", "base", "thickness"}))


def _names_log(table: Any) -> bool:
    """For a DataFrame, whose depths may be its index, or a mapping of columns."""
    names = [*table.keys(), *getattr(getattr(table, "index", None), "names", ())]
    return _says_log([column.quantity for name in names if (column := meaning(str(name), headers.LOG))])


def _is_long(table: Table) -> bool:
    """Whether a dispersion curve with no line ``# spherical`` has periods at which sphericity matters."""
    if table.setting_text("spherical"):
        return False
    for key, least in (("period", _LONG), ("wavelength", _LONG_WAVE)):
        if key in table:
            return bool(np.any(table.numbers(key, gaps=True) > least))
    return "frequency" in table and bool(np.any(np.abs(table.numbers("frequency", gaps=True) * 2 * _LONG - 1) < 1))


def _hv_entry(table: Table) -> dict[str, Any]:
    calculated = "ellipticity" in (table.columns["ratio"][1].name, table.setting_text("theory"))
    return {"kind": "hv", "theory": "ellipticity" if calculated else "diffuse"}


@contextmanager
def _looking() -> Iterator[None]:
    """Silence warnings and errors while a file is inspected. Loading it later reports those that still apply."""
    with warnings.catch_warnings(action="ignore", category=InputWarning), suppress(InputError):
        yield


def _dispersion_entry(tables: Callable[[], Sequence[Table]]) -> dict[str, Any]:
    with _looking():
        if any(_is_long(velocity_columns(table)[0][0]) for table in tables()):
            return {"kind": "dispersion", "spherical": True}
    return {"kind": "dispersion"}


def _map_entry(tables: Callable[[headers.Vocabulary], Sequence[Table]], may_be_hv: bool = True) -> dict[str, Any]:
    """``tables`` reads the maps or the arrays. They are dispersion unless they say that they are H/V."""
    with _looking():
        if may_be_hv and _says_hv(table := tables(headers.HV_MAP)[0]):
            return _hv_entry(table)
    return _dispersion_entry(lambda: tables(headers.DISPERSION_MAP))


def _entry_of_maps(path: Path) -> dict[str, Any] | None:
    """None unless it is NetCDF, or a table with a place and a period in each row."""
    if (form := form_of(path, headers.DISPERSION_MAP)) == "netcdf":
        return _map_entry(lambda vocabulary: netcdf_tables(path, vocabulary, None, []))
    may_be_hv = form_of(path, headers.HV_MAP) == "long"
    if "long" not in (form, may_be_hv and "long"):
        return None
    entry = _map_entry(lambda vocabulary: [read_long_table(path, vocabulary)], may_be_hv)
    return entry if (entry["kind"] == "dispersion") == (form == "long") else None


def _entries(path: Path) -> tuple[list[dict[str, Any]], list[InputError]]:
    """Every kind that the file may be, and why the others' readers refused it."""
    readers = {
        "dispersion": lambda: velocity_columns(dispersion_table(path, None, skim=True))[0][0],
        "hv": lambda: hv_table(path, None, skim=True),
        "receiver_function": lambda: read_table(path, headers.RECEIVER_FUNCTION, skim=True),
        "spac": lambda: read_table(path, headers.SPAC, skim=True),
        "spectral_ratio": lambda: read_table(path, headers.SPECTRAL_RATIO, skim=True),
        "log": lambda: read_table(path, headers.LOG, skim=True),
    }
    found, refusals = list[dict[str, Any]](), []
    for kind, reader in readers.items():
        try:
            table = reader()
            names = {quantity: column.name for quantity, (_, column) in table.columns.items()}
        except InputError as error:
            refusals.append(error)
            continue
        spectral = bool(names.keys() & {"frequency", "period", "wavelength"})
        if kind == "hv" and spectral and _says_hv(table):
            found.append(_hv_entry(table))
        elif kind == "dispersion" and spectral and names.keys() & {"velocity", "slowness"}:
            found.append({"kind": kind} | ({"spherical": True} if _is_long(table) else {}))
        elif {
            "receiver_function": names.keys() >= {"time", "amplitude"},
            "spac": spectral and "coefficient" in names,
            "spectral_ratio": spectral and names.get("ratio", "").endswith("ratio") and _says_borehole(table),
            "log": not found and _says_log(names),
        }.get(kind):
            found.append({"kind": kind})
    return found, refusals


def _station_headers(path: Path) -> list[str]:
    with _looking():
        if heading := find_heading(path, head_rows(path), headers.STATIONS):
            return heading.headers
    return []


def _is_peak_list(path: Path) -> bool:
    return lists_peaks(_station_headers(path))


def _entry_of_list(path: Path) -> dict[str, Any]:
    """The stations' curves are of the kind that the first one is."""
    with warnings.catch_warnings(action="ignore", category=InputWarning), columns_named_by(None):
        first = listed_files(read_table(path, headers.STATIONS), path.parent, patterns=True)[0][0]
    if lists_curves(_station_headers(first)):
        raise InputError(f"{path}: this list names {first}, which is another station list and not a curve")
    return {key: value for key, value in _entry(first).items() if key != "file"} | {"stations": str(path)}


def _entry(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: give either one configuration or only curve files, but not both")
    if _is_peak_list(path):
        return {"kind": "hv_peak", "stations": str(path)}
    if entry := _entry_of_maps(path):
        return entry | {"file": str(path)}
    if lists_curves(_station_headers(path)):
        return _entry_of_list(path)
    if Source(file=str(path)).names_waveforms(Path()):  # type: ignore[arg-type]
        raise InputError(
            f"{path}: this is a waveform record, not a curve; make a curve from it with 'jaxseis hv', 'array' or 'rf'"
        )
    with warnings.catch_warnings(), columns_named_by(None):  # loading the file gives them
        warnings.simplefilter("ignore", InputWarning)
        found, refusals = _entries(path)
    if len(found) == 1:
        return found[0] | {"file": str(path)}
    if causes := [error for error in refusals if "no header says" not in str(error)] * (not found):
        raise causes[0]
    held = (
        f"the file could be {' or '.join(entry['kind'] for entry in found)}"
        if found
        else "the kind of data cannot be recognised from the header"
    )
    raise InputError(
        f"{path}: {held}. Name the columns, as in frequency_hz,velocity_m_s or frequency_hz,hv or time_s,amplitude or "
        "depth_m,vs_m_s. For a borehole ratio, use frequency_hz,ratio under a line '# depth_m = ...'. You can also "
        "give the kind and the columns in a configuration. Maps of single periods must be given all together, with "
        "the columns lon lat velocity"
    )


def is_configuration(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return True
    small = path.is_file() and path.stat().st_size <= LIMITS.file_bytes
    return small and bool(_OF_CONFIGURATIONS.search(read_bytes(path)))


def _is_one_period(path: Path) -> bool:
    """Whether a file may be the map of one period: it gives positions and no period, or it has no header."""
    form = None if path.suffix.lower() == ".toml" else form_of(path, headers.DISPERSION_MAP)
    with _looking():
        if form == "netcdf":
            table = netcdf_tables(path, headers.DISPERSION_MAP, None, [])[0]
            return not known_columns(table.headers, headers.DISPERSION_MAP).keys() & set(AXES)
        if form == "bare":  # unless a line of text is the header of another kind of data
            return all(is_data(row) or setting_of(row) for row in head_rows(path)) or not _entries(path)[0]
    return form == "period"


def _entries_of_files(paths: Sequence[Path]) -> list[dict[str, Any]]:
    """The maps of single periods are one entry, and each other file is its own."""
    maps = [path for path in paths if _is_one_period(path) and not _is_peak_list(path)]
    if len(maps) == 1 and form_of(maps[0], headers.DISPERSION_MAP) == "bare":
        maps = []
    entries = [_entry(path) for path in paths if path not in maps]
    if not maps:
        return entries

    def tables() -> Sequence[Table]:
        found = read_maps(maps, None, headers.DISPERSION_MAP)
        return found.tables if found else []

    return [_dispersion_entry(tables) | {"file": list(map(str, maps))}, *entries]


def is_table(item: Any) -> bool:
    """Whether this is a DataFrame, an xarray object or a mapping of columns, and so is not a table of keys."""
    if is_xarray(item) or (hasattr(item, "columns") and hasattr(item, "keys")):
        return True
    if not isinstance(item, Mapping) or item.keys() & {"data", "kind", "basin", "model", "file", "table"}:
        return False
    vocabulary = headers.STATIONS | headers.DISPERSION
    return _names_log(item) or any(meaning(str(key), vocabulary) and np.ndim(item[key]) for key in item)


def _entry_of_table(data: Any) -> dict[str, Any]:
    def tables(vocabulary: headers.Vocabulary) -> Sequence[Table]:
        if is_xarray(data):
            return netcdf_tables(data, vocabulary, None, [])
        return [long_table_of(data, vocabulary)]

    if is_xarray(data):
        return _map_entry(tables) | {"table": data}
    if lists_peaks([*map(str, data), *map(str, getattr(getattr(data, "index", ()), "names", ()))]):
        return {"kind": "hv_peak", "table": data}
    return ({"kind": "log"} if _names_log(data) else _map_entry(tables)) | {"table": data}


def _entry_of_curve(curve: Any) -> dict[str, Any]:
    """A ``Curve`` is taken as the file that ``write`` makes of it would be."""
    if not isinstance(curve, Curve):
        return _entry_of_table(curve)
    curve = long_curve(curve) if is_dispersion_line(curve) else curve
    entry: dict[str, Any] = {"kind": curve.kind, "table": curve}
    for path in curve.inputs:
        note_input(Path(path))
    if curve.kind == "hv":
        return entry | {"theory": "ellipticity" if curve.settings.get("theory") == "ellipticity" else "diffuse"}
    long = curve.kind == "dispersion" and _is_long(table_of(curve, headers.DISPERSION))
    return entry | ({"spherical": True} if long else {})


def entries_of(curve: Any) -> list[dict[str, Any]]:
    """The ``[[data]]`` tables for a curve, for arrays, or for the files that a name or a pattern matches."""
    return _entries_of_files(find(curve)) if isinstance(curve, str | Path) else [_entry_of_curve(curve)]


def title_of_curves(entries: Sequence[Mapping[str, Any]]) -> str:
    files = next((entry[key] for entry in entries for key in ("file", "stations") if key in entry), "site")
    return Path(files).stem.removesuffix(".stations") if isinstance(files, str) else name_of_maps(files[0])


def tree_of_curves(curves: Sequence[Any]) -> dict[str, Any]:
    """Curves that give no places are of one site, which takes the name of the first file.

    Lists of peaks get no ``[model]``, since their layers follow from their boreholes.
    """
    entries = [_entry_of_curve(curve) for curve in curves if not isinstance(curve, str | Path)]
    entries += _entries_of_files(find([curve for curve in curves if isinstance(curve, str | Path)]))
    if not entries:
        raise InputError("give a configuration, or at least one curve")
    model = {} if all(entry["kind"] == "hv_peak" for entry in entries) else {"model": {"layers": "auto"}}
    return {"title": title_of_curves(entries), **model, "data": entries}

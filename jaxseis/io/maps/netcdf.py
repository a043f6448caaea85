"""NetCDF files and xarray objects, as long tables: a row for each cell and period, and a column for each variable."""

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.formats.dispersion_labels import Label, label_in_name
from jaxseis.io.maps.missing import speed_unit
from jaxseis.io.tables.headers import PLACES, SPREADS, Column, Vocabulary, meaning, squash, wave_and_type
from jaxseis.io.tables.long_table import Cells, LongTable, Rows
from jaxseis.io.tables.reader import setting_rows
from jaxseis.io.text import check_file

_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".grd")
_VALUES = ("velocity", "slowness", "ratio")
# The attributes that are read as the lines "# key = value" of a table are.
_SETTINGS = re.compile(
    r"wave|velocity|mode|spherical|visible|aperture_k?m|period(_s)?|frequency(_hz)?|theory|horizontals|smoothing"
    r"|konno_ohmachi|parzen|windows"
)
_STANDARD = {"projection_x_coordinate": "x", "projection_y_coordinate": "y", "surface_altitude": "elevation"}
_FIX = 'give the variables their names and units, or add a line like variables = {{ {} = "{}" }}'


def is_netcdf(path: Path) -> bool:
    """Other kinds of HDF5 file, such as stacks of receiver functions, are told from NetCDF 4 by their extension."""
    check_file(path, LIMITS.map_bytes)
    with path.open("rb") as file:
        start = file.read(4)
    return start in (b"CDF\x01", b"CDF\x02", b"CDF\x05") or (start == b"\x89HDF" and path.suffix.lower() in _SUFFIXES)


def is_xarray(data: Any) -> bool:
    return hasattr(data, "dims") and hasattr(data, "coords")


def _decoded(data: Any) -> Any:
    """With ``_FillValue`` and ``scale_factor`` applied. A period in seconds stays a number."""
    import xarray as xr

    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="values" if data.name is None else data.name)
    if stacked := [dim for dim in data.dims if dim in data.indexes and data.indexes[dim].nlevels > 1]:
        data = data.reset_index(stacked)
    with warnings.catch_warnings(action="ignore"):  # of a variable with two fill values, both of which are applied
        return xr.decode_cf(data, decode_times=False, decode_timedelta=False)


def _opened(path: Path) -> Any:
    import xarray as xr

    with path.open("rb") as file:
        start = file.read(4)
    if start == b"CDF\x05":
        raise InputError(f"{path}: the CDF-5 form of NetCDF is not read; convert it with 'nccopy -k netCDF-4'")
    try:
        with xr.open_dataset(path, engine="scipy" if start[:3] == b"CDF" else "h5netcdf", decode_cf=False) as data:
            within(data.nbytes, LIMITS.map_bytes, "bytes when unpacked", path)
            return data.load()
    except InputError:
        raise
    except Exception as error:  # SciPy, h5py and xarray each have errors of their own
        raise InputError(f"{path}: the file is not a readable NetCDF file ({str(error)[:200]})") from error


def _known_name(name: str, variable: Any, vocabulary: Vocabulary) -> str:
    """Its own name if that is known, and otherwise the first of its other names that is; empty if none is."""
    units, standard = squash(str(variable.attrs.get("units", ""))), str(variable.attrs.get("standard_name", ""))
    if match := re.fullmatch("degrees?(n|north|e|east)", units):  # this is how CF marks them
        return "latitude" if match[1][0] == "n" else "longitude"
    axis = re.match("period|frequency", name.lower()) if name in variable.dims else None
    names = (name, _STANDARD.get(standard, standard), str(variable.attrs.get("long_name", "")), axis[0] if axis else "")
    return next((one for one in names if meaning(one, vocabulary)), "")


def _with_unit(header: str, variable: Any, vocabulary: Vocabulary, where: str, notes: list[str]) -> str:
    column, units = meaning(header, vocabulary), str(variable.attrs.get("units", "")).strip()
    if column is None or variable.dtype.kind not in "fiu":
        return header
    known = vocabulary[column.quantity].units
    if units.lower() in ("", "1", "-", "none", "dimensionless") or not any(known):
        if column.quantity == "velocity" and not column.unit:
            units = speed_unit(np.asarray(variable.values, float)) or "km/s"
            notes.append(f"{variable.name} has no units attribute, and was read in {units}")
            return f"{header} ({units})"
        return header
    if column.unit:
        if known.get(squash(units), column.size) != column.size:
            raise InputError(f"{where}: the unit in the name {header!r} differs from its units attribute, {units!r}")
        return header
    if not meaning(joined := f"{header} ({units})", vocabulary):
        example = vocabulary[column.quantity].example
        if column.quantity == "height":
            return header
        raise InputError(
            f"{where}: the unit {units!r} of {header!r} is not known; {_FIX.format(variable.name, example)}"
        )
    return joined


def _labelled(name: str, variable: Any, title: str, vocabulary: Vocabulary, notes: list[str]) -> str:
    """A variable ``c`` that is described as "Love wave phase velocity" is that."""
    if (column := meaning(name, vocabulary)) is None or column.quantity != "velocity":
        return name
    own = label = Label(*wave_and_type(column))
    for text in (variable.attrs.get("wave", ""), variable.attrs.get("long_name", "")):
        label = label.with_rest(label_in_name(str(text))._replace(mode=-1))
    # A title is free text, in which "Group" or "Phase" may name a team or a project.
    said = label_in_name(title)._replace(mode=-1)
    said = said if re.search(r"(phase|group)[\W_]*(vel|speed)", title.lower()) else said._replace(velocity="")
    if label.with_rest(said) != label or (not label.wave and "love" in title.lower()):
        label = label.with_rest(said)
        notes.append(
            f"{name!r} was interpreted as {label.with_rest(Label('rayleigh', 'phase'))} because of the title "
            f"{title[:60]!r}"
        )
    return name if label == own else "_".join(filter(None, [*label[:2], "velocity", column.unit]))


def _headers(
    data: Any, where: str, vocabulary: Vocabulary, given: Mapping[str, str], notes: list[str]
) -> dict[Any, str]:
    """For each variable that is understood, the header that it would have in a table."""
    for name, header in given.items():
        if name not in data.variables:
            raise InputError(
                f"{where}: variables: there is no variable {name!r}; the variables are "
                f"{listed(map(str, data.variables), 20)}"
            )
        if header and not meaning(header, vocabulary):
            examples = ", ".join(quantity.example for quantity in vocabulary.values())
            raise InputError(
                f'{where}: variables: {header!r} is not known; use names like {examples}, or "" to skip a variable'
            )
    names = {key: given.get(key, _known_name(str(key), data[key], vocabulary)) for key in data.variables}
    arrays = [key for key in data.data_vars if data[key].ndim and key not in given]
    quantities = {key: column.quantity for key, name in names.items() if (column := meaning(name, vocabulary))}
    # GMT calls every grid z.
    lone = [key for key in arrays if key == "z" or (key not in quantities and len(arrays) == 1)]
    if lone and "velocity" in vocabulary and not set(quantities.values()) & set(_VALUES):
        names[lone[0]] = "velocity"
        notes.append(f"the variable {lone[0]!r} was taken as the velocity")
    title, headers = str(data.attrs.get("title", "")), {}
    for key, name in names.items():
        column = meaning(name, vocabulary)
        if key in given and column and (column.unit or column.quantity in ("latitude", "longitude")):
            headers[key] = name
        elif name:
            name = _labelled(name, data[key], title, vocabulary, notes)
            headers[key] = _with_unit(name, data[key], vocabulary, where, notes)
    return headers


def _table(data: Any, where: str, vocabulary: Vocabulary, headers: dict[Any, str], dims: tuple[Any, ...]) -> LongTable:
    """Of the variables that lie along some of these dimensions."""
    import xarray as xr

    own = {key: header for key, header in headers.items() if set(data[key].dims) <= set(dims)}
    columns: dict[Any, Column] = {key: x for key, header in own.items() if (x := meaning(header, vocabulary))}
    sizes = {dim: data.sizes[dim] for dim in dims}
    within(math.prod(sizes.values()), 5 * LIMITS.map_rows, "values in one variable", where)
    values = [key for key, x in columns.items() if x.quantity in _VALUES and set(data[key].dims) == set(dims)]
    for key in [key for key, x in columns.items() if x.quantity in _VALUES and key not in values]:
        del own[key]  # it has a table of its own
    present = np.any([data[key].notnull().transpose(*dims).values for key in values], axis=0)
    within(len(cells := np.flatnonzero(present)), LIMITS.map_rows, "values", where)
    placed = any(x.quantity in ("latitude", "x") for x in columns.values())
    for key, column in columns.items():  # a plain count is no station's name
        counts = data[key].dtype.kind in "iu" and np.array_equal(data[key].values, np.arange(data[key].size))
        if column.quantity == "station" and counts and placed:
            del own[key]

    def column_of(values: np.ndarray, along: tuple[Any, ...]) -> Cells:
        whole = Cells.of(values.ravel())
        codes = xr.Variable(along, whole.codes.reshape(values.shape))
        return Cells(whole.values, codes.set_dims(sizes).values[present])

    names = list(own.values())
    stored = [column_of(data[key].values, data[key].dims) for key in own]
    told = {dim for key in own if columns[key].quantity not in (*_VALUES, *SPREADS) for dim in data[key].dims}
    for dim in (dim for dim in dims if dim not in told and sizes[dim] > 1):
        counted = (place := meaning(str(dim), PLACES)) and place.quantity == "station"
        if not counted or any(x.quantity in PLACES for x in columns.values()):
            raise InputError(
                f"{where}: the dimension {dim!r} of {values[0]!r} has no recognised coordinate; select one value "
                f"along it, or {_FIX.format(dim, 'period_s')}"
            )
        names.append("station")
        stored.append(column_of(np.arange(sizes[dim]), (dim,)))

    def locate(cell: int) -> str:
        steps = zip(dims, np.unravel_index(cell, present.shape), strict=True)
        return "at " + " ".join(f"{dim}={data[dim].values[index]!s}" for dim, index in steps)

    attributes = data.attrs | (data[values[0]].attrs if len(values) == 1 else {})
    remarks = setting_rows({key: x for key, x in attributes.items() if _SETTINGS.fullmatch(str(key))})
    advice = _FIX.format("NAME", "longitude") + ", with a header such as x_km or velocity_m_s for each"
    return LongTable(where, names, Rows.at(cells), vocabulary, remarks, stored=stored, own_advice=advice, locate=locate)


def netcdf_tables(
    source: Any, vocabulary: Vocabulary, variables: Mapping[str, str] | None, notes: list[str]
) -> list[LongTable]:
    """Of a file, a Dataset or a DataArray: one table for the values on each set of dimensions.

    ``variables`` gives some of them the header that they would have in a table; "" skips one.
    """
    where = str(source) if isinstance(source, Path) else "table"
    data = _decoded(_opened(source) if isinstance(source, Path) else source)
    headers = _headers(data, where, vocabulary, variables or {}, notes)
    meanings = {key: meaning(header, vocabulary) for key, header in headers.items()}
    values = [key for key, column in meanings.items() if column and column.quantity in _VALUES and data[key].ndim]
    if not values:
        example = vocabulary["velocity" if "velocity" in vocabulary else "ratio"].example
        first = next(iter(data.data_vars), "NAME")
        raise InputError(
            f"{where}: none of the variables ({listed(map(str, data.data_vars))}) is recognised as {example}; "
            f"{_FIX.format(first, example)}"
        )
    shapes = {frozenset(data[key].dims): data[key].dims for key in values}
    used = {key for key in headers if any(shape >= set(data[key].dims) for shape in shapes)} | set(variables or ())
    if unused := [repr(key) for key in data.data_vars if key not in used and data[key].ndim]:
        warn(
            f"{where}: not used: the variable {listed(unused)}. Check that this does not affect the meaning of the data"
        )
    return [_table(data, where, vocabulary, headers, dims) for dims in shapes.values()]

"""The sites of a long table: which rows are of each, where it is, and what it is called."""

import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.core.limits import LIMITS, within
from jaxseis.core.positions import SAME_PLACE, cartesian
from jaxseis.io.formats.station_lists import listed_elevations, listed_water
from jaxseis.io.tables.headers import VAGUE
from jaxseis.io.tables.long_table import LongTable

POSITION = ("latitude", "longitude", "x", "y")

NEAR = 0.1  # positions in different files are one place if they are also within this share of the spacing
# A name has four decimals of a degree or a km. It has six if that would join positions that differ by more than a
# float32 longitude can be off.
_DECIMALS, _FINE_DECIMALS, _ROUNDING = 4, 6, 1.6e-5
_MADE_NAME = re.compile(r"[\d.]+[NS] [\d.]+[EW]|x=[-\d.]+( y=[-\d.]+)? km")


class Places(NamedTuple):
    """``facts`` are arrays ``[site]`` under the names that ``Site`` has for them, with NaN for none.

    ``of_rows`` gives, for each table, the site of each of its rows. A table with no place has one site, with no name.
    """

    names: list[str]
    facts: dict[str, np.ndarray]
    of_rows: list[np.ndarray]


def is_position_name(name: str) -> bool:
    return bool(_MADE_NAME.fullmatch(name))


def signed_longitude(longitude: np.ndarray) -> np.ndarray:
    """Above −180 and up to 180."""
    return np.where(longitude > 180, longitude - 360, np.where(longitude <= -180, longitude + 360, longitude))


def longitudes_like(longitude: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From 0 to 360, or from −180 to 180, as the ``others`` are."""
    if (others > 180).any():
        return np.where(longitude < 0, (longitude + 360).round(10), longitude)
    return np.where(longitude > 180, (longitude - 360).round(10), longitude) if (others < 0).any() else longitude


def numbered(*keys: np.ndarray) -> np.ndarray:
    """The same number for rows that agree in every key, counting in the order in which they first appear."""
    import pandas as pd

    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes.astype(np.int32)


def _firsts(codes: np.ndarray) -> np.ndarray:
    """The first row of each number that ``numbered`` gave."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _position(table: LongTable) -> dict[str, np.ndarray]:
    keys = ["latitude", "longitude"] * ("latitude" in table or "longitude" in table)
    # Beside a latitude or a station's name, an x with no unit is left out.
    if "x" in table and (table.columns["x"][1].unit or not (keys or "station" in table)):
        keys += ["x", "y"] if "y" in table else ["x"]
    found = {key: table.numbers(key) for key in keys}
    if "latitude" in found:
        table.require(
            np.abs(found["latitude"]) <= 90,
            "the latitude is beyond ±90°; check whether latitude and longitude are swapped",
        )
        table.require(np.abs(found["longitude"]) <= 360, "the longitude is not in degrees")
    return found


def _naming(position: dict[str, np.ndarray]) -> list[np.ndarray]:
    """The coordinates from which a site takes its name."""
    if "latitude" in position:
        return [position["latitude"], signed_longitude(position["longitude"])]
    return list(position.values())


def _rounded(values: np.ndarray, decimals: int) -> np.ndarray:
    """In whole units of the last decimal. It takes two steps, so that a half is rounded alike in every file."""
    return np.floor(np.rint(values * 1e8) / 10 ** (8 - decimals) + 0.5)


def _is_dense(coordinates: list[np.ndarray]) -> bool:
    codes = numbered(*(_rounded(x, _DECIMALS) for x in coordinates))
    first = _firsts(codes)[codes]
    return any(np.abs(x - x[first]).max() > _ROUNDING for x in coordinates)


def _without_twins(codes: np.ndarray, ends: np.ndarray, position: dict[str, np.ndarray]) -> np.ndarray:
    """Files that round a cell's coordinates differently still give one site. Their rows end at ``ends``."""
    from scipy.spatial import KDTree

    first, second, *_ = [values[_firsts(codes)] for values in _naming(position)] + [np.zeros(codes.max() + 1)]
    points = cartesian(first, second, "latitude" in position)
    distances, nearest = KDTree(points).query(points, 3)
    sites, twins = np.arange(len(points)), nearest[:, 1].clip(max=len(points) - 1)
    same = (twins < sites) & (distances[:, 1] <= np.minimum(NEAR * distances[:, 2], SAME_PLACE))
    for own in np.split(codes, ends[:-1]) if same.any() else ():
        present = np.bincount(own, minlength=len(sites)) > 0
        same &= ~(present & present[twins])
    return numbered(np.where(same, twins, sites)[codes])


def _names(rounded: list[np.ndarray], decimals: int, geographic: bool) -> list[str]:
    texts = [[f"{x / 10**decimals:.{decimals}f}".rstrip("0").rstrip(".") for x in own.tolist()] for own in rounded]
    if geographic:
        return [
            f"{north.lstrip('-')}{'NS'[north[0] == '-']} {east.lstrip('-')}{'EW'[east[0] == '-']}"
            for north, east in zip(*texts, strict=True)
        ]
    return [" ".join(map("{}={}".format, "xy", own)) + " km" for own in zip(*texts, strict=True)]


def _stations(table: LongTable, position: dict[str, np.ndarray]) -> np.ndarray | None:
    """Each row's name. A column such as ``id`` may only count the rows, and is then left out."""
    if "station" not in table:
        return None
    index, column = table.columns["station"]
    names = np.array(table.names("station"), object)
    if position and (column.name in VAGUE or (names == "").all()):
        places, own = numbered(*position.values()), numbered(names)
        if not np.array_equal(places, own) or (names == "").any():
            table.used_columns.discard(index)
            return None
    table.require(names != "", "the station name is missing; give it in every row")
    return names


def _fail(tables: Sequence[LongTable], row: int, cause: str) -> NoReturn:
    """``row`` counts through all the tables."""
    for table in tables:
        if row < len(table.rows):
            table.fail(row, cause)
        row -= len(table.rows)
    raise IndexError(row)


def _check_stations(tables: Sequence[LongTable], position: dict[str, np.ndarray], first: np.ndarray) -> None:
    """``first`` is, for each row, the first row of its station."""
    scale = KM_PER_DEGREE if "latitude" in position else 1.0
    for values in _naming(position):
        if (moved := np.abs(values - values[first]) * scale > SAME_PLACE).any():
            cause = (
                "an earlier row gives another position for this station; give each position its own name, or leave "
                "out the names"
            )
            _fail(tables, int(moved.argmax()), cause)


def places_of(tables: Sequence[LongTable]) -> Places:
    """A site is a station's name, or else a position. Its coordinates are those of its first row, as they are given."""
    positions = list(map(_position, tables))
    stations = [_stations(table, own) for table, own in zip(tables, positions, strict=True)]
    for table, own, names in zip(tables, positions, stations, strict=True):
        if list(own) != list(positions[0]) or (names is None) != (stations[0] is None):
            raise InputError(
                f"{table.source}: the sites are not given in the same columns as in {tables[0].source}; give each "
                "file its own [[data]] entry"
            )
        if "longitude" in own and table is not tables[0]:
            own["longitude"] = longitudes_like(own["longitude"], positions[0]["longitude"])
    position = {key: np.concatenate([own[key] for own in positions]) for key in positions[0]}
    ends = np.cumsum([len(table.rows) for table in tables])
    if stations[0] is not None:
        every = np.concatenate([names for names in stations if names is not None])
        codes = numbered(every)
        found = every[_firsts(codes)].tolist()
        _check_stations(tables, position, _firsts(codes)[codes])
    elif position:
        decimals = _FINE_DECIMALS if any(_is_dense(_naming(own)) for own in positions) else _DECIMALS
        rounded = [_rounded(values, decimals) for values in _naming(position)]
        codes = numbered(*rounded) if len(tables) == 1 else _without_twins(numbered(*rounded), ends, position)
        within(int(codes.max()) + 1, LIMITS.sites, "sites", tables[0].source)
        found = _names([values[_firsts(codes)] for values in rounded], decimals, "latitude" in position)
    else:
        codes, found = np.zeros(ends[-1], np.int32), [""]
    within(len(found), LIMITS.sites, "sites", tables[0].source)
    facts = {key: values[_firsts(codes)] for key, values in position.items()}
    for column, fact, read in (("height", "elevation", listed_elevations), ("water", "water_depth", listed_water)):
        if any(column in table for table in tables):
            values = np.concatenate([np.array(read(table), float) for table in tables])
            given, facts[fact] = np.flatnonzero(~np.isnan(values)), np.full(len(found), np.nan)
            sites, rows = np.unique(codes[given], return_index=True)
            facts[fact][sites] = values[given[rows]]
    return Places(found, facts, np.split(codes, ends[:-1]))

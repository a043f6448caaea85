"""Lists with a row for each station: its name, its position, and the file of its data."""

import glob
import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.layers import DEEPEST_SEA
from jaxseis.core.limits import DEEPEST_BOREHOLE
from jaxseis.io.tables.headers import DISPERSION, HV, STATIONS, meaning
from jaxseis.io.tables.table import Table
from jaxseis.io.text import find

_FILE_NAME = re.compile(r"\S\.[A-Za-z]\w{0,5}$|\w\*|\*\w")
_NO_HEIGHT = (-999, -9999, -99999, -32767, -32768, 9999, 99999)


def _folded(name: str) -> str:
    """The same for all the spellings that some file system takes as one name."""
    return unicodedata.normalize("NFC", name).casefold()


def lists_peaks(names: Sequence[str]) -> bool:
    """Whether these are the headers of stations with f₀, or with a file and a borehole; and not those of curves."""
    listed, values = (
        {column.quantity for name in names if (column := meaning(name, vocabulary))}
        for vocabulary in (STATIONS, DISPERSION | {"ratio": HV["ratio"]})
    )
    if {"frequency", "borehole"} <= listed and any(name.strip().lower().startswith(("f0", "f₀")) for name in names):
        return True  # beside f₀, an amplitude or a velocity is no curve
    is_list = any(set(keys) <= listed for keys in (("frequency", "station"), ("file", "borehole")))
    return is_list and not values & {"velocity", "slowness", "ratio"}


def lists_curves(names: Sequence[str]) -> bool:
    """Whether these are the headers of stations, each with a position and the file of its curve."""
    listed = {column.quantity for name in names if (column := meaning(name, STATIONS))}
    return "file" in listed and bool(listed & {"x", "latitude"})


def listed_files(table: Table, folder: Path, patterns: bool = False) -> list[list[Path]]:
    """For each row, the file beside the list, or the only one of that name a folder down; or a pattern's matches."""
    for remark in table.unused_remarks():  # a first or last row with no number has been taken for one
        cells = remark.cells if len(remark.cells) > 1 and not remark.comment else []
        if remark.line > table.header_line and any(map(_FILE_NAME.search, cells)):
            raise InputError(f"{table.source}, line {remark.line}: this station has no position")
    found, children = [], [child for child in sorted(folder.iterdir()) if child.is_dir()]

    @cache
    def holders() -> dict[str, list[Path]]:
        """For each name a folder down, the folders that hold it."""
        index: dict[str, list[Path]] = {}
        for child in children:
            for key in {_folded(path.name) for path in child.glob("*")}:
                index.setdefault(key, []).append(child)
        return index

    def matches(name: str) -> list[Path]:
        if (folder / name).is_file():
            return [folder / name]
        near = children if name.startswith(".") else holders().get(_folded(name.partition("/")[0]), [])
        return [x / name for x in near if (x / name).is_file()]

    for row, texts in enumerate(zip(table.names("file"), table.text("file"), strict=True)):
        name, plain = (text.replace("\\", "/") for text in texts)
        if name and len(paths := matches(name) or matches(plain)) == 1:
            found.append(paths)
        elif patterns and glob.has_magic(name):
            with located(table.place(row)):
                found.append(find(name, folder))
        else:
            table.fail(row, f"there is no file {name!r} in {folder.resolve()}")
    return found


def listed_positions(table: Table, needed: bool = True) -> list[dict[str, float]]:
    """For each row, what the list has of ``x_km``, ``y_km``, ``latitude`` and ``longitude``."""
    table.pass_over("height")
    if needed:
        table.one_of("x", "latitude")
    for row in table.unused_remarks():  # a last row with no number has been taken for a footnote
        if len(row.cells) > 1 and not row.comment and row.line > table.first_line:
            raise InputError(f"{table.source}, line {row.line}: this station has no {'position' if needed else 'f₀'}")
    columns = {}
    if "x" in table or "y" in table:
        columns = {"x_km": table.numbers("x")} | ({"y_km": table.numbers("y")} if "y" in table else {})
    if "latitude" in table or "longitude" in table:
        columns |= {key: table.numbers(key) for key in ("latitude", "longitude")}
        table.require(
            np.abs(columns["latitude"]) <= 90,
            "the latitude is beyond ±90°; check whether latitude and longitude are swapped",
        )
        table.require(np.abs(columns["longitude"]) <= 360, "the longitude is not in degrees")
    return [{key: float(values[row]) for key, values in columns.items()} for row in range(len(table.rows))]


def listed_elevations(table: Table) -> np.ndarray:
    """For each row, in km; NaN where it is not given. A column that cannot be read is left out, and so is named."""
    heights = np.full(len(table.rows), np.nan)
    if "height" not in table:
        return heights
    index, column = table.columns["height"]
    try:
        written = table.as_written("height", gaps=True)
    except InputError:
        written = None
    if written is None or not column.unit:
        table.used_columns.discard(index)
        return heights
    heights = np.where(np.isin(written, _NO_HEIGHT) | (np.abs(written) > 1e19), np.nan, written) * (column.size or 1)
    if (wrong := (heights < -DEEPEST_SEA) | (heights > 9)).any():
        row = int(wrong.argmax())
        warn(
            f"{table.place(row)}: an elevation of {heights[row]:g} km is not possible, so no elevations are used; "
            "check the unit"
        )
        return np.full(len(heights), np.nan)
    return heights


def listed_bedrock(table: Table) -> list[tuple[float, float] | None]:
    """For each row, the least and greatest depth of bedrock: equal at a borehole, and 0 or infinite if not given."""
    borehole, least, most = (
        table.numbers(key, gaps=True) if key in table else np.full(len(table.rows), np.nan)
        for key in ("borehole", "least", "most")
    )
    table.require(~((borehole <= 0) | (least < 0) | (most <= 0)), "a depth must be positive; leave it empty if unknown")
    table.require(~(borehole > DEEPEST_BOREHOLE), f"no borehole is over {DEEPEST_BOREHOLE} km deep; check the unit")
    table.require(~(least >= most), "the minimum depth must be less than the maximum depth")
    table.require(
        ~((borehole < least) | (borehole > most)),
        "the borehole depth is outside the minimum and maximum depth of this station",
    )
    ends = np.where(np.isnan(borehole), [np.nan_to_num(least), np.where(np.isnan(most), np.inf, most)], borehole)
    return [None if low == 0 and high == np.inf else (low, high) for low, high in ends.T.tolist()]


def listed_water(table: Table) -> list[float | None]:
    """For each row, the depth of water if it is given."""
    depths = table.numbers("water", gaps=True) if "water" in table else np.full(len(table.rows), np.nan)
    table.require(
        ~((depths < 0) | (depths > DEEPEST_SEA)),
        "the water depth must be from 0 to 12 km; give a depth, not an elevation",
    )
    return [None if np.isnan(depth) else depth for depth in depths.tolist()]

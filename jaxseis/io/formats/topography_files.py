"""Elevations along a line."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError, located
from jaxseis.core.limits import LIMITS
from jaxseis.io.tables.cells import read_rows
from jaxseis.io.tables.headers import TOPOGRAPHY
from jaxseis.io.tables.heading import first_header
from jaxseis.io.tables.reader import parse_table, table_of
from jaxseis.io.tables.table import Table

_COLUMNS = ["x_m", "z_m"]


def _points(table: Table) -> np.ndarray:
    with table:
        points = 1000 * np.array([table.numbers("x"), table.numbers("height")])
        table.require_distinct(list(map(repr, points[0].tolist())), "the position is repeated")
    if points.shape[1] < 2:
        raise InputError(f"{table.source}: expected two or more rows, each with a position and an elevation")
    return points[:, np.argsort(points[0])]


def read_topography(source: Any) -> np.ndarray:
    """``[2, point]``: rising positions along the line, and their elevations, in m.

    A file or a mapping has the columns ``x_m`` and ``elevation_m``. An array, or a file with no header, has these two.
    """
    if isinstance(source, str | Path):
        rows = read_rows(path := Path(source), LIMITS.samples)
        return _points(parse_table(path, rows, TOPOGRAPHY, None if first_header(rows, TOPOGRAPHY) else _COLUMNS))
    with located("topography"):
        if not hasattr(source, "keys"):
            if not isinstance(source, Iterable) or any(np.shape(row) != (2,) for row in source):
                raise InputError("expected a row for each point, with its position and its elevation in m")
            source = dict(zip(_COLUMNS, np.reshape(source, (-1, 2)).T, strict=True))  # type: ignore[call-overload]
        return _points(table_of(source, TOPOGRAPHY))

"""Elevations along a line."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS
from jaxseis.io.tables.cells import read_rows
from jaxseis.io.tables.headers import TOPOGRAPHY
from jaxseis.io.tables.heading import first_header
from jaxseis.io.tables.reader import parse_table


def read_topography(source: str | Path | Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
    """``[2, point]``: rising positions along the line, and their elevations, in m.

    A file has the columns ``x_m`` and ``elevation_m``, or these two with no header. An array has a row for each point.
    """
    if isinstance(source, str | Path):
        rows = read_rows(path := Path(source), LIMITS.samples)
        bare = None if first_header(rows, TOPOGRAPHY) else ["x_m", "z_m"]
        with parse_table(path, rows, TOPOGRAPHY, bare) as table:
            points = 1000 * np.array([table.numbers("x"), table.numbers("height")])
            table.require_distinct(list(map(repr, points[0].tolist())), "the position is repeated")
    else:
        points, source = np.array(source, float).T, "topography"
    if points.ndim != 2 or points.shape[0] != 2 or points.shape[1] < 2 or not np.isfinite(points).all():
        raise InputError(f"{source}: expected two or more rows, each with a position and an elevation in m")
    return points[:, np.argsort(points[0])]

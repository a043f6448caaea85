"""Station coordinates."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.limits import LIMITS
from jaxseis.io.tables.cells import is_number, read_rows
from jaxseis.io.tables.headers import COORDINATES
from jaxseis.io.tables.heading import first_header
from jaxseis.io.tables.reader import parse_table
from jaxseis.io.tables.table import Table
from jaxseis.processing.geometry import Coordinates, decimal_step, degree_step, local_metres

_NOT_METRES = re.compile(r"north.*east|\by\b.*\bx\b|\blat|\blon|ft\b|feet|km\b", re.IGNORECASE)


def _on_a_plane(table: Table) -> tuple[np.ndarray, float, np.ndarray | None]:
    """East and north in m, the step to which they were rounded, and any latitudes and longitudes."""
    table.pass_over("height")
    if table.one_of("x", "latitude") == "latitude":
        degrees = np.column_stack([table.numbers("latitude"), table.numbers("longitude")])
        with located(table.source):
            return local_metres(degrees), degree_step(degrees), degrees
    x = table.numbers("x")
    points = 1000 * np.column_stack([x, table.numbers("y") if "y" in table else np.zeros(len(x))])
    others = [index for index in table.unused_columns() if 2 * sum(map(is_number, table.cells(index))) > len(x)]
    if "y" not in table and others:
        raise InputError(
            f"{table.source}: there is no y column, which would put the stations on a line, and the column "
            f"{table.column_name(others[0])} is not recognised. Name it y_m, or give it an empty name in --columns"
        )
    # Whole metres from a tape are exact. Those of a map grid, far from its origin, have been rounded.
    return points, decimal_step(points.round(6)) if np.abs(points).min(axis=0).max() > 1e4 else 0.0, None


def read_coordinates(path: str | Path, columns: Sequence[str] | None = None) -> dict[str, np.ndarray]:
    """Read the positions of stations from a table.

    The table has the column ``station``, and either ``x_m`` (east) and ``y_m`` (north) or ``latitude`` and
    ``longitude``. Other units of length, such as ``x_km``, are converted. Without a y column, the stations lie on the x
    axis. Elevations are ignored. See docs/formats.md.

    Parameters
    ----------
    path : str or Path
        A text file or an ``.xlsx`` workbook.
    columns : sequence of str, optional
        The names of the columns in their order, instead of a header. "" skips a column. If there is no header and no
        ``columns``, the file is read as station, x and y in m, as Geopsy writes it. This gives a warning.

    Returns
    -------
    dict of str to ndarray
        The position (east, north) of each station in m, as ``array_dispersion`` and ``hv`` take it. Latitudes and
        longitudes are converted to m east and north of the first station.

    Raises
    ------
    InputError
        If the file cannot be read, if a name is missing or repeated, or if the unit of the coordinates is not clear.

    Examples
    --------
    After ``jaxseis example records``:

    >>> import jaxseis as js
    >>> js.read_coordinates("records/coordinates.csv")["A1"].tolist()
    [0.0, 60.0]
    """
    path = Path(path)
    rows = read_rows(path, LIMITS.samples)
    bare = columns is None and not first_header(rows, COORDINATES)
    with parse_table(path, rows, COORDINATES, ["station", "x_m", "y_m"] if bare else columns) as table:
        names = [unicodedata.normalize("NFKC", name) for name in table.names("station")]  # they must match codes
        table.require_distinct(names, "the station name is missing or repeated")
        points, step, degrees = _on_a_plane(table)
    title = table.replaced.text[:60] if bare and table.replaced else ""
    size = np.ptp(points, axis=0).max()
    if (bare and size < 1) or 0 < size < 0.1 or _NOT_METRES.search(title):
        raise InputError(
            f"{path}: the coordinates do not seem to be metres east and north; give a header such as "
            "station,latitude,longitude or station,x_km,y_km"
        )
    if bare:
        fault = f"the header {title!r} is not recognised" if title else "the file has no header"
        warn(f"{path}: {fault}, so the columns were read as station, x and y in metres")
    coordinates = Coordinates(zip(names, points, strict=True))
    coordinates.step, coordinates.degrees = step, None if degrees is None else dict(zip(names, degrees, strict=True))
    return coordinates

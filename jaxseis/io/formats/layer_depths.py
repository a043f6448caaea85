"""Where the rows of a model or of a log lie: from a column of thicknesses, tops, bases or depths."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, warn
from jaxseis.io.tables.table import Table

_RANGE = re.compile(r"[\d.,]+ ?- ?[\d.,]+")
_AS_BASES = "the depths do not start at 0, so each depth is taken as the base of its layer"
_UNORDERED = "the layer thickness is missing or negative; list the layers from the top down"


class RowDepths(NamedTuple):
    """In km, as the file gives them. ``given`` names the column that places the rows; those of "depth" are points,
    with no thickness. The last thickness is NaN if that row has no bottom."""

    given: str
    top: np.ndarray
    thickness: np.ndarray

    def gaps(self) -> np.ndarray:
        """Whether each row but the first starts below the bottom of the rows above, by more than rounding explains."""
        return self.top[1:] > np.maximum.accumulate(self.top + self.thickness)[:-1] + 0.01 * self.thickness[:-1]


def _open_ended(table: Table, quantity: str, gaps: bool = False) -> np.ndarray:
    """A column whose last cell may hold anything, such as "half-space", and is then NaN."""
    upper, last = table.only(np.arange(len(table.rows) - 1)).numbers(quantity, gaps=gaps), np.nan
    with suppress(InputError):
        last = table.only(np.array([-1])).numbers(quantity)[0]
    return np.append(upper, last)


def _stated(table: Table, quantity: str) -> np.ndarray:
    """A column that is not needed: NaN if it is absent, or if it cannot be read, when the table names it as unused."""
    if quantity in table:
        with suppress(InputError):
            return _open_ended(table, quantity, gaps=True)
        table.used_columns.discard(table.columns[quantity][0])
    return np.full(len(table.rows), np.nan)


def _placing_column(table: Table, is_log: bool) -> str:
    """A log that starts below the surface, or that skips some depths, is placed by its tops."""
    given = table.one_of("thickness", "top", "base", "depth")
    if is_log and given == "thickness" and "top" in table:
        skips = np.any(_stated(table, "top") > 1.01 * np.cumsum([0, *_open_ended(table, given, gaps=True)[:-1]]))
        table.used_columns.difference_update(table.columns[key][0] for key in ("top", given))
        return "top" if skips else given
    return given


def _pass_over_others(table: Table, top: np.ndarray, thickness: np.ndarray) -> None:
    """The columns that only number the rows, or that repeat their depths."""
    numbering = [str(number + 1) for number in range(len(top))]
    table.used_columns.update(index for index in table.unused_columns() if table.cells(index) == numbering)
    upper = table.only(np.arange(len(top) - 1))
    for other in ("top", "depth"):
        table.pass_over(other, top)
    table.pass_over("top", top - np.nan_to_num(thickness[0]))  # from a seafloor
    for other in ("base", "depth"):
        upper.pass_over(other, (top + thickness)[:-1])
    upper.pass_over("thickness", thickness[:-1])


def row_depths(table: Table, is_log: bool) -> RowDepths:
    given = _placing_column(table, is_log)
    table.require(
        np.array([not _RANGE.fullmatch(cell) for cell in table.text(given)]),
        "this is a range of depths; give the top and the base in two columns, such as from_m and to_m",
    )
    if re.search("aver|mean|total|sum", table.text(given)[-1].lower()):
        table.fail(
            len(table.rows) - 1,
            "the last row must be the half-space, but this row looks like a total or an average; remove it",
        )
    values = table.numbers(given) if given == "top" else _open_ended(table, given, gaps=given == "thickness")
    if given == "depth" and values[0] > 0 and not values[-1] >= (1e-9 if is_log else values[-2:][0]):
        warn(f"{table.source}: {_AS_BASES}")
        given = "base"  # only a half-space has no depth
    if given == "thickness":
        top, thickness = np.cumsum([0, *values[:-1]]), values
    elif given == "base":
        top, thickness = np.append(0, values[:-1]), np.diff(values, prepend=0)
    else:
        top, thickness = table.numbers(given), np.diff(values, append=np.nan)
    table.require(thickness[:-1] >= 0, _UNORDERED)
    if given == "thickness" and not thickness[:-1].all():
        warn(
            f"{table.place(int(thickness[:-1].argmin()))}: this layer has no thickness, like a half-space, but the "
            "last row is taken as the half-space. Give one model, listed from the top down"
        )
    if is_log and given == "top":
        own = _stated(table, "base") - top if "base" in table else _stated(table, "thickness")
        thickness = np.where(np.isnan(own), thickness, own)
    _pass_over_others(table, top, thickness)
    if given == "depth":
        return RowDepths(given, top, np.zeros(len(top)))
    # A half-space has a thickness of 0, or a huge one such as 999. In a log of points that is one more point.
    ends_in_point = thickness[-1] == 0 and given == "top" and not thickness[:-1].any()
    if not (ends_in_point or 0 < thickness[-1] < max(10 * top[-1], 0.99) or (thickness[-1] > 0 and not top[-1])):
        thickness[-1] = np.nan
    return RowDepths(given, top, thickness)


def layer_thickness(table: Table, is_log: bool, wet: bool) -> np.ndarray:
    """Of layers that fill all depths. The half-space's is 0, whatever is given."""
    given, top, thickness = rows = row_depths(table, is_log)
    if given == "depth" and top[0] > 0:
        warn(f"{table.source}: {_AS_BASES}")
        thickness = np.diff(top, prepend=0)
    elif given in ("top", "depth"):
        if is_log and top[0] > 0:
            warn(
                f"{table.place(0)}: the log starts at a depth of {1000 * top[0]:g} m, so its first layer is extended "
                "up to the surface"
            )
            top = np.append(0, top[1:])
        if given == "top" and (gaps := rows.gaps()).any():
            warn(
                f"{table.place(int(gaps.argmax()))}: there is a gap below this layer, so the layer is extended down "
                "to the next one"
            )
        table.require((top[:1] == 0) | (wet and top[1] == 0), "the top of the first layer must be at 0")
        thickness = np.diff(top, append=0)
    table.require(
        (thickness[:1] > 0) | (not wet or given == "thickness"),
        "the water layer has no depth; give its top or thickness",
    )
    return np.append(thickness[:-1], 0)

"""The one reader behind every table: from rows of cells to a table with its remarks."""

import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.core.version import __version__
from jaxseis.io.tables.advice import advice
from jaxseis.io.tables.cells import Row, is_number, read_rows
from jaxseis.io.tables.headers import Vocabulary, meaning, squash
from jaxseis.io.tables.heading import Heading, as_remark, beside_header, find_heading, header_of, is_data
from jaxseis.io.tables.table import Table


def _body(path: Path, rows: list[Row], headers: list[str], vocabulary: Vocabulary) -> list[Row]:
    """The data rows. Text below the last is a footnote; text shaped like them is left in, to be refused as a number."""
    names = list(map(squash, headers))
    rows = [row for row in rows if is_data(row) or list(map(squash, row.cells)) != names]
    numeric = [index for index, row in enumerate(rows) if is_data(row)]
    if not numeric:
        raise InputError(f"{path}: there are no rows of numbers")
    for row in rows[numeric[0] : numeric[-1]]:
        if row.comment and header_of(row, vocabulary):
            raise InputError(f"{path}, line {row.line}: another curve starts here; put each curve in its own file")
    above = [row for row in rows[: numeric[0]] if len(row.cells) == len(headers) and re.search(r"[\d#]", row.text)]
    return [row for row in above + rows[numeric[0] : numeric[-1] + 1] if not row.comment]


def _first_full_row(rows: list[Row]) -> int:
    """Where a table with no known header starts: a title may hold a number, but is not shaped like the data."""
    data = [row for row in rows if is_data(row)]
    typical = data[len(data) // 2].cells if data else []
    needed = max(sum(map(is_number, typical)) - 1, 1)
    for index, row in enumerate(rows):
        count = sum(map(is_number, row.cells))
        if is_data(row) and count >= needed and (count > 1 or all(re.search(r"\d", cell) for cell in row.cells)):
            return index
    return len(rows)


def _check_columns(path: Path, columns: Sequence[str], own: Sequence[str], vocabulary: Vocabulary) -> None:
    """``own`` are the headers that they replace."""
    for name, header in zip_longest(columns, own[: len(columns)], fillvalue=""):
        new, old = meaning(name, vocabulary), meaning(header, vocabulary)
        if name and not new:
            examples = ", ".join(quantity.example for quantity in vocabulary.values())
            raise InputError(
                f'{path}: columns: {name!r} is not known; use names like {examples}, or "" to skip a column'
            )
        if not (new and old):
            continue
        axes = {new.quantity, old.quantity} == {"period", "frequency"}
        if axes or (old.unit and new.size is not None and new.size != old.size):
            warn(f"{path}: the header is {header!r}, but that column is read as {name!r}, as given in columns")


def check_widths(path: Path, body: list[Row], expected: int) -> None:
    for row in body:
        if len(row.cells) > expected:
            commas = "; if commas are both decimal marks and separators, save the file with semicolons"
            hint = commas if re.fullmatch(r"[-+0-9eE, ]*,[-+0-9eE, ]*", row.text) else ""
            raise InputError(
                f"{path}, line {row.line}: the row {row.text[:60]!r} has {len(row.cells)} values, but {expected} "
                f"columns are expected{hint}"
            )


def parse_table(path: Path, rows: list[Row], vocabulary: Vocabulary, columns: Sequence[str] | None = None) -> Table:
    """``columns`` names the columns in order, in place of any header; "" skips one."""
    found = find_heading(path, rows, vocabulary)
    start = found.rows[-1] if found else _first_full_row(rows) - 1
    own, heading, remarks = found or Heading([], [], [])
    body = _body(path, rows[start + 1 :], own, vocabulary)
    within(max(len(row.cells) for row in body), LIMITS.columns, "columns", path)
    # Empty columns on the left, as in a sheet that starts at B2, are not counted.
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    if found and any(own[:margin]) and len(own) >= max(len(row.cells) for row in body) and own == rows[start].cells:
        margin = 0  # these columns have names, and no values
    body = [row._replace(cells=row.cells[margin:], typed=row.typed[margin:]) for row in body] if margin else body
    own, width = own[margin if not any(own[:margin]) else 0 :], max(len(row.cells) for row in body)
    if not found and start >= 0:
        above = rows[start].cells[margin:]
        if len(above) == len(body[0].cells) and "=" not in rows[start].text and not any(map(is_number, above)):
            own, heading = above, [start]  # a header that is not understood
    if columns is None and not found:
        said = (
            f" ({rows[start].text[:60]!r} is not a recognised header)" if start >= 0 and not rows[start].comment else ""
        )
        raise InputError(
            f"{path}: no header says what the {width} columns contain{said}; {advice(own or [''] * width, vocabulary)}"
        )
    _check_columns(path, columns or (), own, vocabulary)
    headers = list(columns) if columns else own
    check_widths(path, body, max(len(headers), len(body[len(body) // 2].cells) if columns else 0))
    spaced = re.fullmatch(r"\S+( +\S+)+", body[0].text) and body[0].cells == body[0].text.split()
    if not columns and len(headers) > width and spaced:
        raise InputError(
            f"{path}: the header has {len(headers)} names, but the rows have {width} values; separate the columns "
            "with tabs"
        )
    header = rows[heading[0]] if heading else None
    if header:
        remarks = beside_header(header, [] if columns else own, body, vocabulary) + remarks
    taken = {row.line for row in body} | {rows[index].line for index in heading}
    again = {rows[index].text for index in heading}
    remarks = [row for row in rows if row.line not in taken and row.text not in again] + remarks
    remarks += [remark for row in body if row.aside for remark in as_remark(row, row.aside)]
    return Table(
        str(path),
        headers,
        body,
        vocabulary,
        remarks,
        first_line=body[0].line,
        header_line=rows[start].line if heading else body[0].line,
        used_columns={index for index, name in enumerate(columns or ()) if not name},
        replaced=header._replace(cells=own) if header and columns else None,
    )


def read_table(
    path: Path,
    vocabulary: Vocabulary,
    columns: Sequence[str] | None = None,
    most: int = LIMITS.rows,
    skim: bool = False,
) -> Table:
    return parse_table(path, read_rows(path, most, skim=skim), vocabulary, columns)


def setting_rows(settings: Mapping[str, Any]) -> list[Row]:
    """Settings that come with arrays, as the lines that a file of jaxseis would have."""
    every = {"jaxseis": __version__, **settings}
    return [Row(-n, f"{key} = {setting_text(x)}", [], comment=True) for n, (key, x) in enumerate(every.items(), 1)]


def _array(values: Any) -> np.ndarray:
    """What is masked is missing."""
    if np.ma.is_masked(values) and values.dtype.kind in "fiu":
        return np.atleast_1d(np.where(values.mask, np.nan, values.data))
    return np.atleast_1d(np.asarray(values))


def arrays_of(data: Any) -> tuple[dict[str, np.ndarray], list[Row]]:
    """The columns and the settings of a mapping, a DataFrame, or a curve made by ``jaxseis.processing``."""
    remarks = setting_rows(getattr(data, "settings", {}))
    if any(getattr(getattr(data, "index", None), "names", ())):  # a DataFrame's named index holds columns too
        data = data.reset_index([name for name in data.index.names if name and name not in data])
    data = getattr(data, "table", data)
    if not isinstance(data, Mapping) and not hasattr(data, "keys"):
        raise InputError("table: expected a mapping from column names to arrays")
    arrays = {str(key): _array(data[key]) for key in data}
    if len({array.shape for array in arrays.values()}) != 1 or any(a.ndim > 1 or not a.size for a in arrays.values()):
        shapes = ", ".join(f"{key} {list(array.shape)}" for key, array in arrays.items())
        raise InputError(
            f"table: the columns must be one-dimensional arrays of the same length; got {shapes or 'none'}"
        )
    return arrays, remarks


def table_of(data: Any, vocabulary: Vocabulary) -> Table:
    """A table from a mapping of headers to arrays, a DataFrame, or a curve made by ``jaxseis.processing``."""
    arrays, remarks = arrays_of(data)
    columns = zip(*(array.tolist() for array in arrays.values()), strict=True)
    rows = [Row(number, "", [str(value) for value in values]) for number, values in enumerate(columns, 1)]
    return Table("table", list(arrays), rows, vocabulary, remarks, "row")


def setting_text(value: Any) -> str:
    """A setting as it stands after ``# key =``: on one line, and without the commas at which a spreadsheet splits."""
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(map(setting_text, value))
    return f"{value:.10g}" if isinstance(value, float) else " ".join(re.sub(r'[,;"]', " ", str(value)).split())

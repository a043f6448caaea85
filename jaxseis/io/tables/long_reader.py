"""Reading a long table. Its first lines are parsed as any table's are, and the rest are split in blocks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import fields
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.tables.cells import WORKBOOK, Row, delimiter_of, plain_text, read_rows, row_of, rows_of, workbook_text
from jaxseis.io.tables.headers import Vocabulary, squash
from jaxseis.io.tables.heading import as_remark, header_of, is_data
from jaxseis.io.tables.long_table import TEXT, Cells, LongTable, Rows
from jaxseis.io.tables.reader import arrays_of, check_widths, parse_table
from jaxseis.io.tables.table import Table
from jaxseis.io.text import check_file, decode, encoding_of, read_bytes

_HEAD_LINES, _HEAD_BYTES = 500, 1 << 18
_FIRST_ROWS = 15  # that hold a digit and are no comment
_HAS_DIGIT = re.compile(r"^(?![ \t\"]*[#%!/])[^\d\n]*\d.*", re.MULTILINE)
_BLOCK = 1 << 21  # characters
_MOST_REMARKS = 1000
# A line with none of these has no comment and no quoted cell.
_SPECIAL = re.compile(r'[#%!"/]')


def _start_of_line(text: str, number: int) -> int:
    at = 0
    for _ in range(number - 1):
        at = text.find("\n", at) + 1 or len(text)
    return at


def _head(text: str) -> str:
    return text[: _start_of_line(text, _HEAD_LINES + 1)]


def head_rows(path: Path) -> list[Row]:
    """The first rows of a file, which are enough to tell what it holds."""
    check_file(path, LIMITS.map_bytes)
    with path.open("rb") as file:
        raw = file.read(_HEAD_BYTES)
    if raw.startswith(WORKBOOK):
        return read_rows(path, skim=True)[:_HEAD_LINES]
    if len(raw) == _HEAD_BYTES:
        raw = raw[: max(raw.rfind(b"\n"), raw.rfind(b"\r"))]
    text = _head(decode(raw, path))
    ends = [match.end() for match in islice(_HAS_DIGIT.finditer(text), _FIRST_ROWS)]
    return rows_of(text[: ends[-1]] if ends else text, path)


def _blocks(text: str, line: int) -> Iterator[tuple[int, list[str]]]:
    """The lines from that one on, with the number of each block's first."""
    start = _start_of_line(text, line)
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        lines = text[start:end].removesuffix("\n").split("\n")
        yield line, lines
        start, line = end, line + len(lines)


class _Body:
    """Collects the rows below the header. The few lines that are not plain rows of cells are looked at singly."""

    def __init__(self, head: Table, top: list[Row], delimiter: str | None, tabs: bool) -> None:
        self.head, self.delimiter, self.tabs = head, delimiter, tabs
        first = next(row for row in top if row.line == head.first_line)
        self.margin = len(first.cells) - len(head.rows[0].cells)
        self.widest = max(len(row.cells) for row in head.rows)
        self.width = self.margin + max(len(head.headers), self.widest)
        self.above = {row.text for row in top if row.line < head.first_line}
        self.names = list(map(squash, head.replaced.cells if head.replaced else head.headers))
        self.remarks = [row for row in head.remarks if row.line < head.first_line]
        self.texts: list[Row] = []  # rows with no number: footnotes if they come last
        self.lines: list[np.ndarray] = []
        self.values: list[list[np.ndarray]] = [[] for _ in range(self.width)]
        self.codes: list[list[np.ndarray]] = [[] for _ in range(self.width)]

    def _remark(self, rows: list[Row]) -> None:
        self.remarks += rows[: max(_MOST_REMARKS - len(self.remarks), 0)]

    def _cells(self, number: int, line: str) -> list[str]:
        """Empty if the line is no row of data."""
        row, path = row_of(number, plain_text(line), line, self.delimiter, self.tabs), Path(self.head.source)
        if row is None or row.text in self.above:
            return []
        if row.comment:
            if header_of(row, self.head.vocabulary):
                raise InputError(f"{path}, line {number}: another table starts here; put each table in its own file")
            self._remark([row])
            return []
        if not is_data(row):
            self.texts += [row] * (list(map(squash, row.cells)) != self.names)
            return []
        check_widths(path, [row], self.width)
        if self.delimiter is None and len(row.cells) < self.widest:
            raise InputError(
                f"{path}, line {number}: the row has {len(row.cells)} values, but {self.widest} are expected. The "
                "columns are separated by spaces, so it is unclear which values are missing; write NaN for a missing "
                "value"
            )
        self._remark(as_remark(row, row.aside) if row.aside else [])
        return [*(row.typed or row.cells), *[""] * (self.width - len(row.cells))]

    def add(self, first: int, lines: list[str]) -> None:
        import pandas as pd

        rows = [line.split(self.delimiter) for line in lines]
        for at, line in enumerate(lines):
            if self.delimiter is None and len(rows[at]) == self.widest:
                rows[at] += [""] * (self.width - self.widest)
            plain = len(rows[at]) == self.width and not _SPECIAL.search(line)
            if not (plain and line.rstrip(" \t,;|")[-1:].isdigit() and line.strip() not in self.above):
                rows[at] = self._cells(first + at, line)
        kept = list(map(bool, rows))
        self.lines.append(first + np.flatnonzero(kept).astype(np.int32))
        for values, codes, cells in zip(self.values, self.codes, zip(*compress(rows, kept), strict=True), strict=False):
            own, distinct = pd.factorize(np.array(cells, object))
            codes.append((own + sum(map(len, values))).astype(np.int32))
            values.append(np.array([cell.strip() for cell in distinct], TEXT))

    def table(self, code_page: str) -> LongTable:
        head, lines = self.head, np.concatenate(self.lines)
        if not len(lines):
            raise InputError(f"{head.source}: there are no rows of numbers")
        for row in self.texts:
            if row.line < lines[-1] and not all(cell.lower() in ("", "nan") for cell in row.cells):
                raise InputError(f"{head.source}, line {row.line}: {row.text[:60]!r} is not a row of numbers")
        self._remark([row for row in self.texts if row.line > lines[-1]])
        stored = [Cells(np.concatenate(x), np.concatenate(y)) for x, y in zip(self.values, self.codes, strict=True)]
        stored = stored[self.margin :] + stored[: self.margin]
        headers = [*head.headers, *[""] * (self.width - len(head.headers))]
        own: dict[str, Any] = {"rows": Rows.at(lines), "headers": headers, "remarks": self.remarks}
        same = {field.name: getattr(head, field.name) for field in fields(head)}
        return LongTable(**same | own, stored=stored, code_page=code_page)


def read_long_table(path: Path, vocabulary: Vocabulary, columns: Sequence[str] | None = None) -> LongTable:
    """As ``read_table``, in time and memory that are a small multiple of the file's size."""
    check_file(path, LIMITS.map_bytes)
    raw = path.read_bytes()
    if tabs := raw.startswith(WORKBOOK):
        (named, text), encoding = workbook_text(read_bytes(path), path), ""
    else:
        named, text, encoding = [], decode(raw, path), encoding_of(raw)
    del raw
    within(text.count("\n"), LIMITS.map_rows, "rows", path)
    top = named + rows_of(_head(text), path, tabs=tabs)
    head = parse_table(path, top, vocabulary, columns)
    body = _Body(head, top, "\t" if tabs else delimiter_of(_head(text)), tabs)
    for first, lines in _blocks(text, head.first_line):
        body.add(first, lines)
    return body.table(encoding if encoding.startswith("cp") else "")


def long_table_of(data: Any, vocabulary: Vocabulary) -> LongTable:
    """As ``table_of``."""
    arrays, remarks = arrays_of(data)
    stored = [Cells.of(array) for array in arrays.values()]
    within(count := len(stored[0].codes), LIMITS.map_rows, "rows", "table")
    return LongTable("table", list(arrays), Rows.at(np.arange(1, count + 1)), vocabulary, remarks, "row", stored=stored)

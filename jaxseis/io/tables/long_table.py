"""A table that is held by columns, so that it can have millions of rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxseis.core.errors import warn
from jaxseis.io.tables.cells import INVISIBLE, Numbers, Row, plain_text
from jaxseis.io.tables.headers import Column
from jaxseis.io.tables.table import Table

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Cells:
    """A column, whose row i holds ``values[codes[i]]``. The values are floats, or text as it was typed.

    Positions, names and periods repeat, so there are far fewer values to keep and to parse than there are rows.
    """

    values: np.ndarray
    codes: np.ndarray
    parsed: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(cls, array: np.ndarray) -> Self:
        """From a user's array. None and NaN are empty cells."""
        import pandas as pd

        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        codes, values = pd.factorize(
            array.astype(array.dtype.newbyteorder("=")) if array.dtype.kind in "fiu" else array
        )
        codes = np.where(codes < 0, len(values), codes).astype(np.int32)
        if array.dtype.kind == "f":
            # A float32 stands for the shortest decimal that gives it, as it would in a text file.
            exact = values.astype(str) if array.dtype.itemsize < 8 else values
            return cls(np.append(exact.astype(float), np.nan), codes)
        texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values.tolist()]
        return cls(np.array([*map(str.strip, texts), ""], TEXT), codes)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind != "f"

    def typed(self) -> list[str]:
        """The values as text."""
        if self.is_text:
            return [x if x.isascii() else x.translate(INVISIBLE).strip() for x in self.values.tolist()]
        return ["" if x != x else f"{x:.15g}" for x in self.values.tolist()]

    def holds(self, sign: str) -> bool:
        return self.is_text and bool((np.strings.find(self.values, sign) >= 0).any())


@dataclass(frozen=True)
class Rows(Sequence[Row]):
    """Some of a long table's rows, by their ``indices`` among all of them. ``lines`` are those of all in the file."""

    indices: np.ndarray
    lines: np.ndarray

    @classmethod
    def at(cls, lines: np.ndarray) -> Self:
        return cls(np.arange(len(lines), dtype=np.int32), lines)

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, row: Any) -> Any:
        return Row(int(self.lines[self.indices[row]]), "", [])


@dataclass(frozen=True, kw_only=True)
class LongTable(Table):
    """It is read as any ``Table`` is. ``locate`` names a row that is no line of a file, from its number."""

    rows: Rows = field(kw_only=False)
    stored: Sequence[Cells]
    code_page: str = ""
    own_advice: str = ""
    is_one_period: bool = False  # whether it is the map of one period, which was not among its columns
    locate: Callable[[int], str] | None = None

    @cached_property
    def _number(self) -> Numbers:
        texts = [cells for cells in self.stored if cells.is_text] if self._has_commas else []
        return Numbers(plain_text(cell) for cells in texts for cell in cells.typed())

    @cached_property
    def _has_commas(self) -> bool:
        return any(cells.holds(",") for cells in self.stored)

    def advice(self, *wanted: str) -> str:
        if self.own_advice or not self.is_one_period:
            return self.own_advice or super().advice(*wanted)
        return replace(self, headers=self.headers[:-1], is_one_period=False).advice(*wanted)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.locate(self.rows[row].line)}" if self.locate else super().place(row)

    def _codes(self, index: int) -> np.ndarray:
        return self.stored[index].codes[self.rows.indices]

    def cells(self, index: int) -> list[str]:
        return np.array(list(map(plain_text, self.stored[index].typed())), object)[self._codes(index)].tolist()

    def names(self, quantity: str) -> list[str]:
        self.used_columns.add(index := self.columns[self.one_of(quantity)][0])
        names = np.array(self.stored[index].typed(), object)[self._codes(index)].tolist()
        if self.code_page and (odd := next((row for row, name in enumerate(names) if not name.isascii()), -1)) >= 0:
            warn(
                f"{self.place(odd)}: the file is not UTF-8, so {names[odd]!r} and any other names were read as "
                f"{self.code_page}; save it as UTF-8 if they look wrong"
            )
        return names

    def unused_columns(self) -> list[int]:
        unused = ((index, cells) for index, cells in enumerate(self.stored) if index not in self.used_columns)
        return [index for index, x in unused if (x.values != "" if x.is_text else ~np.isnan(x.values)).any()]

    def _parsed(self, cells: Cells, column: Column) -> list[np.ndarray]:
        """Each value as a number, and whether it is none."""
        wrong = np.zeros(len(cells.values), bool)
        if not cells.is_text:
            return [cells.values, wrong]
        if not self._has_commas and not cells.holds("_"):
            with suppress(ValueError):
                return [np.where(cells.values == "", "nan", cells.values).astype(float), wrong]
        values = np.full(len(wrong), np.nan)
        for at, cell in enumerate(cells.typed()):
            try:
                values[at] = self._value(plain_text(cell), column, gaps=True)
            except ValueError:
                wrong[at] = True
        return [values, wrong]

    def as_written(self, quantity: str, *, gaps: bool = False) -> np.ndarray:
        index, column = self.columns[self.one_of(quantity)]
        self.used_columns.add(index)
        cells, codes = self.stored[index], self._codes(index)
        cells.parsed[:] = cells.parsed or self._parsed(cells, column)
        values, wrong = (array[codes] for array in cells.parsed)
        if not gaps and cells.is_text:
            wrong |= np.isnan(values)
        if wrong.any():
            try:
                self._value(plain_text(cells.values[codes[wrong.argmax()]]), column, gaps)
            except ValueError as error:
                self.fail(int(wrong.argmax()), f"{self.headers[index]}: {error}")
        return values

    def _changed(self, **changes: Any) -> Self:
        """The whole file decides what its decimal mark is."""
        other = replace(self, **changes)
        other.__dict__.update(_number=self._number, _has_commas=self._has_commas)
        return other

    def only(self, keep: np.ndarray) -> Self:
        return self.with_rows(self.rows.indices[keep])

    def with_rows(self, indices: np.ndarray) -> Self:
        """These of all the table's rows, whichever were chosen before."""
        return self._changed(rows=replace(self.rows, indices=indices))

    def blanked(self, quantity: str, rows: np.ndarray) -> Self:
        """With the cells of a column of numbers emptied in the ``rows`` of a mask."""
        index = self.columns[quantity][0]
        cells = self.stored[index]
        codes = cells.codes.copy()
        codes[self.rows.indices[rows]] = len(cells.values)
        new = Cells(np.append(cells.parsed[0], np.nan), codes)
        return self._changed(stored=[new if at == index else own for at, own in enumerate(self.stored)])

    def at_period(self, period: float) -> Self:
        """With a further column, which has this period in all rows."""
        new = Cells(np.array([period], float), np.broadcast_to(np.int32(0), len(self.rows.lines)))
        return self._changed(headers=[*self.headers, "period_s"], stored=[*self.stored, new], is_one_period=True)

"""A table whose columns are known by quantity, and its values in km and s."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.io.tables.advice import advice
from jaxseis.io.tables.cells import Numbers, Row, is_number
from jaxseis.io.tables.headers import Column, Vocabulary, meaning, squash, with_bounds_named

_UNSIGNED = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_WORDS = re.compile(r"^(?!\W*sep=\W*$).*\w")  # Excel's "sep=;" says nothing of the values
_GAP = re.compile(r"[-—]*|n/?a", re.IGNORECASE)
_SETTING = re.compile(r"(\w+)\s*=\s*(.*)")
# How the headers of Geopsy, swprepost and Tromino begin. They say how a curve was made, not what it is.
_KNOWN_HEADER = re.compile(r"^(GEOPSY output|Curve name:|swprepost v|Site ID:(?s:.*)^Sampling (rate|frequency))", re.M)
# The units that a setting may state, as they read without punctuation, by its key or by the end of its key.
_SETTING_UNITS = {
    "band": {"hz": 1.0},
    "parzen": {"hz": 1.0},
    "slowness": {"skm": 1.0, "sdeg": 1 / KM_PER_DEGREE},
    "incidence": {"deg": 1.0, "degrees": 1.0},
    "period": {"s": 1.0, "sec": 1.0, "seconds": 1.0},
    "frequency": {"hz": 1.0},
    "km": {"km": 1.0},
    "m": {"m": 1.0},
}


def setting_of(row: Row) -> tuple[str, str] | None:
    """The key and value of a line ``# key = value``."""
    match = _SETTING.match(row.text) if row.comment else None
    return (match[1].lower(), match[2].strip(' \t",;')) if match else None


def in_band(values: np.ndarray, band: tuple[float, float] | None) -> np.ndarray:
    """The ends count, whatever their rounding. With no band, all do."""
    low, high = band or (-np.inf, np.inf)
    return (values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))


def described(remark: Row) -> str:
    text = remark.text.strip(' \t",;')[:60]
    return f"line {remark.line}, {text!r}" if remark.line > 0 else f"the sheet name {text!r}"


@dataclass(frozen=True)
class Table:
    """Rows of text under known headers. Numbers are parsed, and converted to km and s, when a column is asked for.

    ``remarks`` are the lines that are neither header nor data. The table notes which columns and remarks were asked
    for. Read it in a ``with`` block, at whose end it names all the others in a warning.
    """

    source: str
    headers: Sequence[str]
    rows: Sequence[Row]
    vocabulary: Vocabulary
    remarks: Sequence[Row] = ()
    row_word: str = "line"
    first_line: int = 0  # of the data in the file, whichever rows are chosen
    header_line: int = 0
    used_columns: set[int] = field(default_factory=set)
    used_lines: set[int] = field(default_factory=set)
    replaced: Row | None = None  # the file's own header, when the user has named the columns
    hidden: frozenset[int] = frozenset()  # the columns of other curves, in a table with several velocities

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        if error is None and (left_out := self.left_out()):
            warn(f"{self.source}: {left_out}")

    @cached_property
    def columns(self) -> dict[str, tuple[int, Column]]:
        found: dict[str, tuple[int, Column]] = {}
        for index, header in enumerate(with_bounds_named(self.headers)):
            if index not in self.hidden and (column := meaning(header, self.vocabulary)):
                if column.quantity in found:
                    both = f"{self.headers[found[column.quantity][0]]!r} and {header!r}"
                    raise InputError(f"{self.source}: {both} name the same quantity; {self.advice()}")
                found[column.quantity] = index, column
        return found

    @cached_property
    def _number(self) -> Numbers:
        return Numbers(cell for row in self.rows for cell in row.cells)

    def advice(self, *wanted: str) -> str:
        if self.hidden:
            return "name the columns and their units in the header, for example phase_velocity_km_s,group_sigma_km_s"
        return advice(self.headers, self.vocabulary, wanted)

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.columns

    def one_of(self, *quantities: str) -> str:
        for quantity in quantities:
            if quantity in self:
                return quantity
        wanted = " or ".join(self.vocabulary[quantity].example for quantity in quantities)
        found = ", ".join(header[:30] for header in self.headers[:12])
        raise InputError(f"{self.source}: there is no column {wanted} among {found}; {self.advice(*quantities)}")

    def reading(self) -> str:
        """Which column was taken for what."""
        columns = enumerate(meaning(header, self.vocabulary) for header in with_bounds_named(self.headers))
        taken = ((index, column) for index, column in columns if column and index in self.used_columns)
        return "read " + ", ".join(f"{self.headers[index]!r} as {column.quantity}" for index, column in taken)

    def column_name(self, index: int) -> str:
        name = self.headers[index] if index < len(self.headers) else ""
        return repr(name[:40]) if name else f"number {index + 1}"

    def cells(self, index: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def unused_columns(self) -> list[int]:
        width = max((len(row.cells) for row in self.rows), default=0)
        return [index for index in range(width) if index not in self.used_columns and any(self.cells(index))]

    def unused_remarks(self) -> list[Row]:
        return [row for row in self.remarks if row.line not in self.used_lines and _WORDS.search(row.text)]

    def left_out(self) -> str:
        """A sentence on the columns and remarks that nothing has asked for, if there are any."""
        columns, remarks = self.unused_columns(), self.unused_remarks()
        if _KNOWN_HEADER.search("\n".join(row.text for row in self.remarks[:40])):
            remarks = [row for row in remarks if row.line >= self.first_line]
        if any(row.text.startswith("jaxseis =") for row in self.remarks[:2]):
            remarks = [row for row in remarks if row.line >= self.first_line or not setting_of(row)]
        parts = [f"column {listed(map(self.column_name, columns), 40)}"] if columns else []
        parts += [listed(map(described, remarks), 12)] if remarks else []
        if not parts:
            return ""
        known = [row for row in remarks if len(row.cells) > 1 and is_number(row.cells[-1])]
        comment = ". A row that starts with #, % or ! is a comment" if any(row.comment for row in known) else ""
        return f"not used: {'; '.join(parts)}. Check that this does not affect the meaning of the data{comment}"

    def pass_over(self, quantity: str, expected: np.ndarray | None = None) -> None:
        """A column that says nothing new is not worth naming: one that holds the ``expected`` values, to 1 %."""
        if quantity in self and self.columns[quantity][0] not in self.used_columns:
            with suppress(InputError):
                if expected is None or np.allclose(self.numbers(quantity, gaps=True), expected, 0.01, equal_nan=True):
                    self.used_columns.add(self.columns[quantity][0])
                    return
            self.used_columns.discard(self.columns[quantity][0])

    def pass_over_all(self, quantities: Iterable[str]) -> None:
        """Known columns that are not needed, whatever they hold."""
        self.used_columns.update(self.columns[quantity][0] for quantity in quantities)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {self.rows[row].line}"

    def fail(self, row: int, cause: str) -> NoReturn:
        raise InputError(f"{self.place(row)}: {cause}")

    def require(self, good: np.ndarray, cause: str) -> None:
        if not good.all():
            self.fail(int(np.argmin(good)), cause)

    def require_distinct(self, names: Sequence[str], cause: str) -> None:
        """Each row has a name, which no earlier row has."""
        firsts = np.isin(np.arange(len(names)), np.unique(names, return_index=True)[1])
        self.require(firsts & (np.array(names) != ""), cause)

    def text(self, quantity: str) -> list[str]:
        self.used_columns.add(index := self.columns[self.one_of(quantity)][0])
        return self.cells(index)

    def names(self, quantity: str) -> list[str]:
        """Text that is kept as it was typed, and so must have been decoded rightly."""
        index, plain = self.columns[self.one_of(quantity)][0], self.text(quantity)
        names = [row.typed[index] if index < len(row.typed) else own for row, own in zip(self.rows, plain, strict=True)]
        if guessed := [at for at, row in enumerate(self.rows) if row.code_page and not names[at].isascii()]:
            warn(
                f"{self.place(guessed[0])}: the file is not UTF-8, so {names[guessed[0]]!r} and any other names were "
                f"read as {self.rows[guessed[0]].code_page}; save it as UTF-8 if they look wrong"
            )
        return names

    def _value(self, cell: str, column: Column, gaps: bool) -> float:
        """Raises ``ValueError`` with the cause."""
        if cell.endswith("%") and column.quantity.endswith(("percent", "relative")):
            return self._number(cell[:-1].strip()) / 100 / (column.size or 1)
        return np.nan if gaps and _GAP.fullmatch(cell) else self._number(cell)

    def as_written(self, quantity: str, *, gaps: bool = False) -> np.ndarray:
        """A column's numbers in its own unit. They may be infinite."""
        index, column = self.columns[self.one_of(quantity)]
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.text(quantity)):
            try:
                values[row] = self._value(cell, column, gaps)
            except ValueError as error:
                self.fail(row, f"{self.headers[index]}: {error}")
        return values

    def numbers(self, quantity: str, *, like: str | None = None, gaps: bool = False) -> np.ndarray:
        """A column with no unit of its own takes that of ``like``. With ``gaps``, a missing value is NaN."""
        index, column = self.columns[self.one_of(quantity)]
        size = self.columns[like or quantity][1].size if column.size is None else column.size
        if size is not None and math.isnan(size):
            raise InputError(f"{self.source}: the column {self.headers[index]!r} has no unit; {self.advice()}")
        values = self.as_written(quantity, gaps=gaps)
        usable = (np.abs(values) < 1e30) | (gaps & np.isnan(values))
        self.require(usable, f"{self.headers[index]} is NaN or infinite; give a number, or remove the row")
        return values * (size or 1)

    def only(self, keep: np.ndarray) -> Self:
        """The rows chosen by a mask or by their indices."""
        chosen = replace(self, rows=[self.rows[index] for index in np.arange(len(self.rows))[keep].tolist()])
        chosen.__dict__["_number"] = self._number  # the whole file decides what its decimal mark is
        return chosen

    def setting_text(self, key: str) -> str | None:
        """From a line ``# key = value``; None if there is none."""
        found = [(row, setting[1]) for row in self.remarks if (setting := setting_of(row)) and setting[0] == key]
        self.used_lines.update(row.line for row, _ in found)
        for row, value in found:
            if value != found[0][1] or row.line >= self.first_line > 0:
                cause = f"another curve starts here, with {key} = {value}; put each curve in its own file"
                raise InputError(f"{self.source}, line {row.line}: {cause}")
        return found[0][1] if found else None

    def flag(self, key: str, default: bool) -> bool:
        if (stated := (self.setting_text(key) or str(default)).lower()) not in ("true", "false"):
            raise InputError(f"{self.source}: the line '# {key} = {stated}' must give true or false")
        return stated == "true"

    def setting(self, key: str, count: int = 1) -> Any:
        """A number, or a tuple of ``count`` numbers; None if it is not there."""
        if (text := self.setting_text(key)) is None:
            return None
        words, rest = re.findall(_UNSIGNED, text), squash(re.sub(_UNSIGNED, "", text))
        units = {"": 1.0} | _SETTING_UNITS.get(key.rpartition("_")[2], {})
        if len(words) != count or text.startswith("-") or rest not in units:
            wanted = f"{count} positive number(s), {'in km, s, Hz or degrees' if len(units) > 1 else 'with no unit'}"
            raise InputError(f"{self.source}: the line '# {key} = {text}' must give {wanted}")
        values = tuple(float(word.replace(",", ".")) * units[rest] for word in words)
        return values[0] if count == 1 else values

    def length_setting(self, name: str) -> float | None:
        """In km, from ``# name_km = ...`` or ``# name_m = ...``."""
        km, metres = self.setting(f"{name}_km"), self.setting(f"{name}_m")
        if km and metres:
            raise InputError(f"{self.source}: the file gives both {name}_km and {name}_m; remove one")
        if not (km or metres) and (text := self.setting_text(name)):
            warn(f"{self.source}: the line '# {name} = {text}' was not used; name it {name}_km or {name}_m")
        return metres / 1000 if metres else km

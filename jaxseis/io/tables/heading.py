"""Which of a file's rows are its header and its units, and what else those rows say."""

import re
from pathlib import Path
from typing import NamedTuple

from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS
from jaxseis.io.tables.cells import Row, is_number
from jaxseis.io.tables.headers import Vocabulary, meaning, squash, words_to_headers

# A title such as "Love wave, mode 1" holds these too, so they do not make a line a header.
_LABELS = {"wave", "type", "mode"}
_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_PREFIX = re.compile(r"^(\w+):\s")


def is_data(row: Row) -> bool:
    return not row.comment and any(map(is_number, row.cells))


def header_of(row: Row, vocabulary: Vocabulary) -> list[str] | None:
    """A row is a header if it names two known quantities. It may be delimited differently from the data."""

    def known(cells: list[str]) -> int:
        found = {column.quantity for cell in cells[: LIMITS.columns] if (column := meaning(cell, vocabulary))}
        return 0 if any(map(is_number, cells)) or "=" in row.text else len(found - _LABELS)

    text = _PREFIX.sub("", row.text) if row.comment else row.text  # as in "# Columns: ..."
    words = words_to_headers(text, vocabulary)
    options = [row.cells, *(text.strip("| ").split(mark) for mark in ",;\t|"), words]
    if row.cells == row.text.split():
        options = [re.split(r"\s{2,}", text), words, *options]
    delimited = options[0] is row.cells and text == row.text and known(row.cells) >= 2
    best = row.cells if delimited else max(options, key=known)
    return [cell.strip(' "') for cell in best] if known(best) >= 2 else None


def _spread_units(headers: list[str], row: Row, vocabulary: Vocabulary) -> Row:
    """A row of units in brackets may be aligned by spaces, and have no entry for a column that needs none."""
    units = _BRACKETS.findall(row.text)
    if _BRACKETS.sub("", row.text).strip() or len(row.cells) == len(headers):
        return row
    lacking = [bool((column := meaning(header, vocabulary)) and column.size != column.size) for header in headers]
    if len(units) == sum(lacking):
        return row._replace(cells=[units.pop(0) if needed else "" for needed in lacking])
    return row._replace(cells=units) if len(units) == len(headers) else row


def _with_units(path: Path, headers: list[str], row: Row, vocabulary: Vocabulary) -> tuple[list[str], str] | None:
    """The headers joined with the row under them, if that is a row of units; and what else that row says."""
    row = _spread_units(headers, row, vocabulary)
    units = [*row.cells, *[""] * len(headers)][: len(headers)]
    joined = [f"{header} {unit}" for header, unit in zip(headers, units, strict=True)]
    before, after = ([meaning(header, vocabulary) for header in names] for names in (headers, joined))
    if not any(new and new.unit and new != old for old, new in zip(before, after, strict=True)):
        return None
    rest = row.cells[len(headers) :]
    for header, unit, old, new in zip(joined, units, before, after, strict=True):
        if not old or new or squash(unit) in ("1", old.unit):
            continue
        known = vocabulary[old.quantity].units
        if old.unit and squash(unit) in known and known[squash(unit)] != old.size:
            raise InputError(f"{path}, line {row.line}: {header!r} has two units; keep only the correct one")
        if not old.unit and any(known):
            raise InputError(f"{path}, line {row.line}: the unit of {header!r} is not known")
        rest += [unit] * (squash(unit) not in known)
    names = [new if known else old for old, new, known in zip(headers, joined, after, strict=True)]
    return names, " ".join(rest).strip()


class Heading(NamedTuple):
    """The header, the indices of its rows, and what else they say. Data start after the last."""

    headers: list[str]
    rows: list[int]
    remarks: list[Row]


def as_remark(row: Row, *texts: str) -> list[Row]:
    text = " ".join(filter(None, texts))
    return [Row(row.line, text, [text], comment=True)] if text else []


def first_header(rows: list[Row], vocabulary: Vocabulary) -> Heading | None:
    return next((Heading(h, [i], []) for i, row in enumerate(rows[:200]) if (h := header_of(row, vocabulary))), None)


def find_heading(path: Path, rows: list[Row], vocabulary: Vocabulary) -> Heading | None:
    if not (found := first_header(rows, vocabulary)):
        return None
    for index in range(found.rows[0] + 1, len(rows)):
        row, last = rows[index], found.rows[-1]
        if is_data(row):
            break
        if later := header_of(row, vocabulary):
            if rows[last].comment or not row.comment:  # what came before was a title
                found = Heading(later, [index], [])
        elif index == last + 1 and (joined := _with_units(path, found.headers, row, vocabulary)):
            found = Heading(joined[0], [last, index], as_remark(row, joined[1], row.aside))
    return found


def beside_header(row: Row, headers: list[str], body: list[Row], vocabulary: Vocabulary) -> list[Row]:
    """What the header's line holds that is the name of no column."""
    prefix = _PREFIX.match(row.text) if row.comment else None
    named = prefix[1] if prefix and not re.fullmatch("col(umn)?s?|fields?|format", prefix[1].lower()) else ""
    unknown = [(index, header) for index, header in enumerate(headers) if not meaning(header, vocabulary)]
    notes = [header for index, header in unknown if not any(any(own.cells[index : index + 1]) for own in body)]
    return as_remark(row, named, *notes, row.aside)

"""From a text file or a workbook to rows of cells, and from cells to numbers."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.text import decode, encoding_of, read_bytes

_NUMBER = re.compile(
    r"[+-]?(?:(?:\d{1,3}(?:[,.' ]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)",
    re.IGNORECASE | re.ASCII,
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's error values start with "#" too, and must be refused as numbers.
_COMMENT = re.compile(r"""\s*["']?\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])|%|!|//)""")
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?", re.ASCII)
_ASIDE = re.compile(r"\s# ")
_UNNAMED_SHEET = re.compile(r"(Sheet|Data|Tabelle|Feuil|Hoja|Foglio|Planilha|Blad|シート|工作表)\s*\d*", re.IGNORECASE)
WORKBOOK = b"PK\x03\x04"  # how an .xlsx file starts
_LONGEST_LINE = 100_000
# Lines that may stand above and below the rows that are counted.
_OTHER_LINES = 200
_SKIMMED = 2000
INVISIBLE = {0x200B: None, 0xA0: " "}
_PLAIN_SIGNS = {0x2212: "-", 0x2013: "-", 0x2019: "'", 0x200B: None}


class Row(NamedTuple):
    """A workbook's own name for its sheet is a comment on line 0."""

    line: int
    text: str
    cells: list[str]
    comment: bool = False
    aside: str = ""  # a comment after the cells
    code_page: str = ""  # the one that was guessed, if the row depends on it
    typed: Sequence[str] = ()  # the cells as they were typed, if the plain forms of their characters differ


def is_number(cell: str) -> bool:
    return len(cell) < 400 and bool(_PLAIN.fullmatch(cell) or _NUMBER.fullmatch(cell))


def _split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        if '"' not in text:
            return text.split()
        return [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|(\S+)', text)]
    cells = (
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) if '"' in text else text.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter that leaves the fewest cells that are not numbers; None is any white space."""
    chosen = [*lines[:20], *lines[len(lines) // 2 :][:100], *lines[-20:]]
    sample = [_ASIDE.split(line, 1)[0][:4000] for line in chosen if re.search(r"\d", line)]

    def score(delimiter: str | None) -> tuple[float, bool]:
        rows = [_split(line, delimiter) for line in sample]
        shares = [sum(map(is_number, row)) / max(sum(map(bool, row)), 1) for row in rows if len(row) > 1]
        # Tabs that only align columns leave empty cells here and there.
        return round(sum(shares) / max(len(rows), 1), 1), len({len(row) for row in rows[len(rows) // 3 :]}) == 1

    return max((";", "\t", "|", ",", None), key=score)


def _check_size(rows: int, cells: Sequence[str], most: int, path: Path) -> None:
    if rows > most + _OTHER_LINES:
        within(rows, most, "rows or more", path)
    if len(cells) > LIMITS.columns and is_number(cells[LIMITS.columns]):
        within(len(cells), LIMITS.columns, "columns or more", path)


def _as_shown(value: object, style: str | None) -> str:
    """A cell that shows 5 % holds 0.05. A sign in quotes or after a backslash is only text."""
    if isinstance(value, int | float) and "%" in re.sub(r'"[^"]*"|\\.', "", style or ""):
        return f"{100 * value:.15g}%"
    return "" if value is None else " ".join(str(value).split())


def _sheet(raw: bytes, path: Path, most: int) -> tuple[str, list[str]]:
    """The name of the one sheet of a workbook that holds numbers, and its lines, divided by tabs."""
    import openpyxl

    sheets: dict[str, list[str]] = {}
    notes: list[str] = []
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            within(sum(item.file_size for item in archive.infolist()), LIMITS.file_bytes, "bytes when unpacked", path)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                lines: list[str] = []
                numeric = 0
                for row in sheet.iter_rows():
                    within(len(lines), LIMITS.rows, "rows", path)
                    cells = [_as_shown(cell.value, cell.number_format) for cell in row[: LIMITS.columns + 1]]
                    if any(map(is_number, cells)):
                        numeric += 1
                        _check_size(numeric, cells, most, path)
                    lines.append("\t".join(cells))
                if numeric:
                    sheets[sheet.title] = lines
                elif words := " ".join(" ".join(lines).split()):
                    notes.append(f"{sheet.title!r} ({words[:60]!r})")
    except InputError:
        raise
    except Exception as error:  # zipfile, openpyxl and the XML parser each have errors of their own
        raise InputError(f"{path}: the file is not a readable .xlsx workbook ({error})") from error
    if len(sheets) > 1:
        raise InputError(
            f"{path}: several sheets contain numbers ({', '.join(sheets)}); save the sheet that you need in a "
            "separate file"
        )
    if sheets and notes:
        warn(f"{path}: not used: the sheet {listed(notes)}. Check that this does not affect the meaning of the data")
    return next(iter(sheets.items()), ("", []))


def plain_text(text: str) -> str:
    """Full-width digits, no-break spaces and typographic signs become the plain ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = _split(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def row_of(number: int, line: str, typed: str, delimiter: str | None, tabs: bool = False) -> Row | None:
    """None if it is empty. ``line`` is the plain text of what was ``typed``."""
    mark, differs = _COMMENT.match(line), typed != line
    line, *aside = [line[mark.end() :]] if mark else _ASIDE.split(line, 1) if "#" in line and not tabs else [line]
    if not (cells := _cells(line, delimiter)):
        return None
    row = Row(number, line.strip(), cells, bool(mark), "".join(aside).strip())
    if differs:
        own = _cells(_ASIDE.split(typed, 1)[0] if aside else typed, delimiter)
        row = row._replace(typed=[cell.translate(INVISIBLE) for cell in own] if len(own) == len(cells) else ())
    return row


def _table_lines(lines: Iterable[str]) -> list[str]:
    return [line for line in lines if not _COMMENT.match(line) and line.strip(" \t,;")]


def delimiter_of(text: str) -> str | None:
    """The one at which ``rows_of`` splits this text."""
    return _delimiter(_table_lines(plain_text(text).split("\n")))


def rows_of(text: str, path: Path, most: int = LIMITS.rows, *, tabs: bool = False, skim: bool = False) -> list[Row]:
    """The rows that are not empty. A comment's text is without its mark.

    A table of too many columns, or of well over ``most`` rows, is refused before it is split. To ``skim`` is to take
    only the ends of a long table and a sample of its middle, which is enough to tell what it holds.
    """
    within(count := text.count("\n"), LIMITS.rows, "rows", path)
    lines = plain_text(text).split("\n")
    typed = lines if text.isascii() else text.split("\n")
    within(max(map(len, lines)), _LONGEST_LINE, "characters in one line", path)
    step = max(count // _SKIMMED, 1) if skim else 1
    every = range(len(lines))
    numbers = sorted({*every[:_OTHER_LINES], *every[::step], *every[-_OTHER_LINES:]}) if step > 1 else every
    plain = _table_lines(lines[number] for number in numbers)
    delimiter = "\t" if tabs else _delimiter(plain)
    _check_size(len(plain), [], most, path)
    rows = []
    for number in numbers:
        if row := row_of(number + 1, lines[number], typed[number], delimiter, tabs):
            _check_size(0, [] if row.comment else row.cells, most, path)
            rows.append(row)
    return rows


def workbook_text(raw: bytes, path: Path, most: int = LIMITS.rows) -> tuple[list[Row], str]:
    """The name of its sheet as a comment, if the user gave it one; and its cells, divided by tabs."""
    name, lines = _sheet(raw, path, most)
    named = [] if _UNNAMED_SHEET.fullmatch(name) or not name else [Row(0, name, [name], comment=True)]
    return named, "\n".join(lines)


def read_rows(path: Path, most: int = LIMITS.rows, *, skim: bool = False) -> list[Row]:
    """Of a text file or a workbook; see ``rows_of``."""
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: the old .xls format is not read; save the sheet as .xlsx or CSV")
    if raw.startswith(WORKBOOK):
        named, text = workbook_text(raw, path, most)
        return named + rows_of(text, path, most, tabs=True, skim=skim)
    rows, encoding = rows_of(decode(raw, path), path, most, skim=skim), encoding_of(raw)
    if encoding.startswith("cp"):
        return [row if row.text.isascii() else row._replace(code_page=encoding) for row in rows]
    return rows


class Numbers:
    """Reads a file's numbers. Whether "1,234" has decimals or thousands is decided by its other cells, or refused."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._decimal: set[str] = set()
        for cell in cells:
            telling = "," in cell or ("." in cell and "." not in self._decimal)
            if telling and is_number(cell) and not _GROUPED.fullmatch(cell):
                mark = max(",.", key=cell.rfind)
                self._decimal |= {mark} if cell.count(mark) == 1 else set()

    def __call__(self, cell: str) -> float:
        """Raises ``ValueError`` with the cause."""
        if "," not in self._decimal and len(cell) < 400 and _PLAIN.fullmatch(cell):
            return float(cell)
        if not is_number(cell):
            raise ValueError(f"{cell[:40]!r} is not a number" if cell else "the value is missing")
        mark = max(",.", key=cell.rfind)
        if _GROUPED.fullmatch(cell) and mark not in self._decimal and (mark == "," or "," in self._decimal):
            raise ValueError(
                f"the separator in {cell!r} could mark decimals or thousands; write numbers with a decimal point and "
                "no thousands separator"
            )
        separators = "' " + ("," if mark == "." else ".") + (mark if cell.count(mark) > 1 else "")
        if "," in cell or cell.count(".") > 1 or "'" in cell or " " in cell:
            cell = cell.translate(dict.fromkeys(map(ord, separators))).replace(",", ".")
        return float(cell.lower().replace("d", "e"))

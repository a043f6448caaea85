"""What the commands print."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from jaxseis.cli.runtime import mended_cache

if TYPE_CHECKING:
    from jaxseis.report.parts import Shown


def _printable(text: object) -> str:
    """Replace control characters, so that names read from files cannot control the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text))


def _write(stream: TextIO, text: object) -> None:
    encoding = stream.encoding or "utf-8"
    print(_printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def say(text: object = "") -> None:
    _write(sys.stdout, text)


def complain(text: object) -> None:
    _write(sys.stderr, text)


def show_warning(message: object, *where: Any, **more: Any) -> None:
    if not mended_cache(message):
        complain(f"warning: {message}")


def show_table(shown: "Shown", most: int = 40) -> None:
    """Long headings take two lines, to keep the table narrow."""
    headings = [
        heading.rsplit(" ", 1) if " " in heading and len(heading) > 9 else ["", heading] for heading in shown.headings
    ]
    lines = [line for line in map(list, zip(*headings, strict=True)) if any(line)] + shown.rows[:most]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    say(f"\n{shown.caption}")
    for line in lines:
        cells = zip(line, widths, shown.numeric, strict=True)
        say(
            "  " + "  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells).rstrip()
        )
    if len(shown.rows) > most:
        say(f"  and {len(shown.rows) - most} more")


@contextmanager
def column_option(columns: str | None) -> Iterator[list[str] | None]:
    """The names given by ``--columns``. Within the block, advice on a header names that option."""
    from jaxseis.io.tables.advice import columns_named_by

    with columns_named_by("--columns"):
        yield None if columns is None else [name.strip() for name in columns.split(",")]

"""The ``columns`` to suggest for a table whose header is missing or not understood."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from jaxseis.io.tables.headers import Vocabulary, meaning

_AXES = ("frequency", "period", "wavelength")
# A table needs one quantity of each of these at most. The first is the usual one.
_ALTERNATIVES = (
    _AXES,
    ("velocity", "slowness", "acceleration"),
    ("sigma", "relative", "percent", "factor", "low", "high", "sigma_ln"),
    ("thickness", "top", "base", "depth"),
    ("vp", "poisson"),
    ("x", "latitude"),
    ("y", "longitude"),
)


_NAMED_BY: ContextVar[str | None] = ContextVar("named_by", default="columns")


@contextmanager
def columns_named_by(key: str | None) -> Iterator[None]:
    """How the user can name the columns of the files read in this block: by a key, by an option, or not at all."""
    token = _NAMED_BY.set(key)
    try:
        yield
    finally:
        _NAMED_BY.reset(token)


def _usual(vocabulary: Vocabulary) -> list[str]:
    rare = {"site"} | {other for first, *others in _ALTERNATIVES if first in vocabulary for other in others}
    return [quantity for quantity in vocabulary if quantity not in rare][: 6 if "vs" in vocabulary else 3]


def _named(header: str, quantity: str, vocabulary: Vocabulary) -> str:
    """The quantity in the unit that the header has in brackets; empty if that cannot be its unit."""
    if not (unit := re.search(r"[(\[].*[)\]]", header)):
        return vocabulary[quantity].example
    name = f"{vocabulary[quantity].names.split()[0]} {unit[0]}"
    return name if meaning(name, vocabulary) else ""


def advice(headers: Sequence[str], vocabulary: Vocabulary, wanted: Sequence[str] = ()) -> str:
    """What a header does say, a quantity or a unit, is kept. No header names any of ``wanted``, and one should."""
    columns = [meaning(header, vocabulary) for header in headers[:12]]
    guessing = len({column.quantity for column in columns if column}) < 2
    names, taken = [], set()
    for header, column in zip(headers, columns, strict=False):
        # A line with one known word may be a title, unless that word has a unit or is the axis.
        if column and column.quantity not in taken and (column.unit or column.quantity in _AXES or not guessing):
            names.append(header if column.unit else vocabulary[column.quantity].example)
            taken.add(column.quantity)
        else:
            names.append("")
    usual = _usual(vocabulary)
    groups = (
        [next((group for group in _ALTERNATIVES if one in group), (one,)) for one in usual] if guessing else [wanted]
    )
    for group in groups:
        choices = sorted((one for one in group if one in vocabulary), key=lambda one: one not in usual)
        free = [at for at, name in enumerate(names) if not name and not taken & set(group)]
        options = [(at, name) for one in choices for at in free if (name := _named(headers[at], one, vocabulary))]
        for at, name in sorted(options, key=lambda option: " " not in option[1])[:1]:  # one with its own unit first
            names[at] = name
    text = "name the columns and their units in the header"
    if "thickness" in vocabulary and not taken & {"thickness", "top", "base", "depth"}:
        text += " (a column of depths is top_m or base_m, not thickness_m)"
    if not (key := _NAMED_BY.get()):
        return f"{text}, for example {','.join(name for name in names if name)}"
    if key.startswith("--"):
        return f'{text}, or give them as in {key} "{",".join(names)}"'
    return f"{text}, or add a line like {key} = {json.dumps(names, ensure_ascii=False)}"

"""The tables of docs/configuration.md, made from the Pydantic sections and the docstrings under their fields.

A key's docstring is Markdown, with links relative to docs/. It may end in "Default: ...", for a default that the code
works out later. Any other default, and the allowed words, come from the field itself.

To regenerate the page, run ``python -m cogapp -r docs/configuration.md`` in the root of the repository.
"""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from sphinx.pycode import ModuleAnalyzer

from jaxseis.core.ranges import Range
from jaxseis.io.toml.values import Section


def description(section: type[Section], key: str) -> str:
    """The docstring of a key as one line, from the nearest class that has one. Empty if none has."""
    for owner in section.__mro__:
        if issubclass(owner, Section):
            docstrings = ModuleAnalyzer.for_module(owner.__module__).find_attr_docs()
            if lines := docstrings.get((owner.__qualname__, key)):
                return " ".join(" ".join(lines).split())
    return ""


def types_in(annotation: Any) -> Iterator[Any]:
    """A type, and all the types that it is made of."""
    yield annotation
    for part in get_args(annotation):
        yield from types_in(part)


def _toml(value: Any) -> str:
    if isinstance(value, Range):
        value = list(value) if value.searched else value.low
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "Required"
    return "" if field.default_factory or field.default in (None, [], {}) else _toml(field.default)


def row(section: type[Section], key: str) -> str:
    """The allowed words are listed after the meaning, unless it names them all."""
    field = section.model_fields[key]
    meaning, _, default = description(section, key).partition(" Default: ")
    literals = [part for part in types_in(field.annotation) if get_origin(part) is Literal]
    words = [_toml(word) for literal in literals for word in get_args(literal)]
    if any(word not in meaning for word in words):
        meaning += f" Choices: {', '.join(words)}."
    return f"| `{key}` | {default or _default(field)} | {meaning} |"


def table(section: type[Section], without: type[Section] = Section, only: str = "") -> str:
    """A Markdown table of a section's keys, ``without`` those of a base class, or of ``only`` these keys."""
    keys = only.split() or [key for key in section.model_fields if key not in without.model_fields]
    return "\n".join(["", "| Key | Default | Meaning |", "|---|---|---|", *(row(section, key) for key in keys), ""])

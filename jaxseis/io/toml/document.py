"""Reading a configuration, from TOML or from a dict, and saying plainly what is wrong with it."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import tomli_w
from pydantic import ConfigDict, TypeAdapter, ValidationError

from jaxseis.core.errors import InputError, warn
from jaxseis.io.text import decode, encoding_of, read_bytes
from jaxseis.io.toml.values import Section

Schema = TypeVar("Schema", bound=Section)

# A backslash escapes a quote only if another quote follows.
_STRING = r'"(?:\\"(?=[^\n]*")|[^"\n])*"'
_FILE_KEYS = "file|model|interface|inventory|stations|reference"
_FILE_VALUE = re.compile(rf"(\b(?:{_FILE_KEYS})\s*=\s*)({_STRING}|\[(?:\s*{_STRING}\s*,?)+\s*\])")
_ODD_SPACE = re.compile(rf"({_STRING}|'[^'\n]*')|[\u00a0\u3000]")


@dataclass(frozen=True)
class Config:
    """A configuration that is parsed but not yet checked. File names are relative to ``folder``."""

    source: str
    folder: Path
    tree: dict[str, Any]
    stem: str | None = None  # of its file

    @property
    def is_basin(self) -> bool:
        return "basin" in self.tree

    @property
    def gives_layers(self) -> bool:
        model = self.tree.get("model", {})
        return not isinstance(model, dict) or model.get("layers", "auto") != "auto"

    def checked(self, schema: type[Schema]) -> Schema:
        return self._checked(schema, self.tree)

    def _checked(self, schema: type[Schema], tree: dict[str, Any]) -> Schema:
        try:
            context = {"km_per_unit": 1e-3 if self.tree.get("units") == "m" else 1}
            return schema.model_validate(tree, context=context)
        except ValidationError as error:
            # A misspelt key is also a missing one; the misspelling is the cause.
            first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
            raise InputError(f"{self.source}: {_explained(first, tree)}") from None

    def sections(self, schema: type[Schema]) -> Schema:
        """Only those of its sections that the schema has."""
        return self._checked(schema, {key: x for key, x in self.tree.items() if key in schema.model_fields})

    def updated(self, **sections: Mapping[str, Any] | None) -> "Config":
        """With these keys set in these sections."""
        changed = {name: self.tree.get(name, {}) | plain(keys) for name, keys in sections.items() if keys}
        return replace(self, tree=self.tree | changed)

    def text(self) -> str:
        """As TOML, with a note in place of any table given as arrays."""
        data = [entry | {"table": "arrays"} if "table" in entry else entry for entry in self.tree.get("data", [])]
        text = tomli_w.dumps(self.tree | {"data": data})
        # The writer gives each number of a list its own line.
        return re.sub(r"\[\n((?: +[-+.\de]+,\n)+) *\]", lambda match: f"[{' '.join(match[1].split())[:-1]}]", text)


def _sections(schema: type[Section] = Section) -> Iterator[type[Section]]:
    for child in schema.__subclasses__():
        yield child
        yield from _sections(child)


def _explained(error: Any, tree: Any) -> str:
    place, holder = "", tree
    for position, step in enumerate(error["loc"]):
        if position == 2 and isinstance(tree, dict) and step == tree.get("kind") != "hv_line":
            continue  # Pydantic names the branch that it took
        place += f"[{step + 1}]" if isinstance(step, int) else f".{step}"
        holder = tree
        tree = (
            tree[step]
            if (isinstance(tree, list) and isinstance(step, int)) or (isinstance(tree, dict) and step in tree)
            else None
        )
    kind, message = error["type"], error["msg"]
    if kind == "extra_forbidden":
        # The section meant is the one that knows most of the keys beside this one.
        key = str(error["loc"][-1])
        sections = [section for section in _sections() if key not in section.model_fields]
        most = max(len(set(section.model_fields) & set(holder)) for section in sections)
        known = {name for s in sections if len(set(s.model_fields) & set(holder)) == most for name in s.model_fields}
        close = difflib.get_close_matches(key.lower(), known, 1, 0.6 if most else 0.75)
        cause = "unknown key" + (f"; did you mean {close[0]!r}?" if close else " here; see docs/configuration.md")
    elif kind == "union_tag_invalid":
        place, cause = f"{place}.kind", f"{error['ctx']['tag']!r} is not one of {error['ctx']['expected_tags']}"
    elif kind in ("missing", "union_tag_not_found"):
        place, cause = place + ".kind" * (kind != "missing"), "this key is needed"
    elif kind == "value_error":
        cause = message.removeprefix("Value error, ")
    else:
        cause = re.sub(r" or instance of \w+| after validation", "", message).replace("valid dictionary", "table")
        cause = f"{cause.replace('Input should', 'it should')}; got {str(error['input'])[:60]}"
    return f"{place.lstrip('.')}: {cause}" if place else cause


def _with_slashes(value: str) -> str:
    """Backslashes are folder separators, unless all of them start Unicode escapes or escape a quote.

    They may be single or doubled. A network path starts with twice as many as stand between its folders.
    """
    if not re.search(r'\\(?!u[0-9a-fA-F]{4}|".*")', value):
        return value
    return re.sub(r'\\+(?!".*")', "/", re.sub(r'"(\\+)\1(?=[^\\"]+\1[^\\])', '"//', value))


def _parsed(path: Path) -> dict[str, Any]:
    raw = read_bytes(path)
    text = decode(raw, path)
    # In a TOML string the \r of data\rf.csv would be a carriage return.
    text = _FILE_VALUE.sub(lambda match: match[1] + _with_slashes(match[2]), text)
    try:
        tree = tomllib.loads(_ODD_SPACE.sub(lambda match: match[1] or " ", text))
    except (ValueError, RecursionError) as error:
        hint = '; use straight quotes (")' if re.search("[“”‘’]", text) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    if encoding_of(raw).startswith("cp") and not str(tree).isascii():
        warn(
            f"{path}: the file is not UTF-8, so it was read as {encoding_of(raw)}. If names look wrong, save it as "
            "UTF-8"
        )
    return tree


def plain(value: Any) -> Any:
    """A copy made of what TOML has, but for the ``table`` of a data set."""
    if isinstance(value, Mapping):
        return {str(k): v if k == "table" else plain(v) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return str(value) if isinstance(value, Path) else value


def checked_keys(schema: type[Schema], keys: Mapping[str, Any], where: str) -> Schema:
    """Check keyword arguments from Python as the keys of one section. Lengths are in km."""
    return Config(where, Path(), plain(keys)).checked(schema)


@cache
def _adapter(kind: Any) -> TypeAdapter:
    return TypeAdapter(kind, config=ConfigDict(strict=True, allow_inf_nan=False))


def checked_value(kind: Any, value: Any, name: str) -> Any:
    """Check one argument from Python as a key of that type. Lengths are in km."""
    try:
        return _adapter(kind).validate_python(plain(value))
    except ValidationError as error:
        raise InputError(f"{name}: {_explained(error.errors()[0] | {'loc': ()}, value)}") from None


def parse_override(text: str) -> tuple[str, Any]:
    """``key=value`` with a TOML value; a bare word is text, and so is any detail of the project."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: expected a key and a value, as in search.seed=3")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        parsed = value.strip()
    is_text = key.strip().startswith("project.") and not (isinstance(parsed, str) and value.strip()[-1:] in "\"'")
    return key.strip(), value.strip() if is_text else parsed


def _override(tree: dict[str, Any], key: str, value: Any) -> None:
    node: Any = tree
    steps = re.findall(r"[^.\[\]]+", key) or [key]
    for count, step in enumerate(steps, 1):
        index: Any = step
        if isinstance(node, list):
            if not step.isdecimal() or not 1 <= int(step) <= len(node):
                raise InputError(f"cannot set {key}: {step!r} should be a number from 1 to {len(node)}")
            index = int(step) - 1
        elif not isinstance(node, dict):
            raise InputError(f"cannot set {key}: {'.'.join(steps[: count - 1])} is a value, not a table")
        if count == len(steps):
            node[index] = value
        else:
            node = node[index] if isinstance(node, list) else node.setdefault(index, {})


def read_config(config: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Config:
    if isinstance(config, Mapping):
        found = Config("configuration", Path(), plain(config))
    elif not isinstance(config, str | os.PathLike):
        raise InputError(
            "expected the name of a configuration file, or a dict; for a prior and data sets, use Problem(prior, data)"
        )
    else:
        found = Config(str(config), Path(config).parent, _parsed(Path(config)), Path(config).stem)
    for key, value in (overrides or {}).items():
        _override(found.tree, key, plain(value))
    return found

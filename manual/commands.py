"""The reference of the commands in docs/commands.md, generated from the texts that ``--help`` shows.

After changing a command or an option, run ``python -m cogapp -r docs/commands.md`` in the repository's root.
Only the declared texts and values are used, so the result does not depend on the terminal or on Typer's formatting.
"""

import inspect
import re
import textwrap
from typing import Any, NamedTuple

import typer.main

from jaxseis.cli import app
from jaxseis.cli.record_options import Records

# Commands on records share these options, which the page lists only once.
_SHARED = set(inspect.signature(Records).parameters) - {"files"}
_SHARED_TITLE = "Options for records"
# What is shown as code: a quoted literal, an option, or the name or suffix of a file.
_CODE = re.compile(r"(?<!\w)'([^']+)'(?!\w)|(--[a-z][a-z-]*|(?<![\w/])[\w.]*\.(?:csv|h5|html|json|png|toml)\b)")


class Row(NamedTuple):
    """An argument or an option, as the cells of a table."""

    name: str
    description: str
    default: str


def commands() -> dict[str, Any]:
    """The Click commands by name, in the order of ``jaxseis --help``."""
    return dict(typer.main.get_command(app).commands)  # type: ignore[attr-defined]


def _markdown(text: str) -> str:
    text = _CODE.sub(lambda found: f"`{found[1] or found[2]}`", " ".join(text.split()))
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def _is_option(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "option")


def _default(parameter: Any) -> str:
    value = parameter.default
    if parameter.required:
        return "required"
    if isinstance(value, bool):
        return f"`{parameter.opts[0]}`" if value else "off"
    if isinstance(value, str):
        return f"`{value}`"
    if isinstance(value, int | float | tuple):
        return " ".join(f"{number:g}" for number in (value if isinstance(value, tuple) else [value]))
    return "none"


def _usage(argument: Any) -> str:
    name = f"{argument.metavar}..." if argument.nargs == -1 else str(argument.metavar)
    return name if argument.required else f"[{name}]"


def _row(parameter: Any) -> Row:
    # ``cli.options`` appends the description of a default that is chosen at run time.
    text, _, default = parameter.help.partition("  [default: ")
    if _is_option(parameter):
        forms = [f"{name} {parameter.metavar or ''}".strip() for name in (*parameter.opts, *parameter.secondary_opts)]
    else:
        forms = [_usage(parameter)]
    name = ", ".join(f"`{form}`" for form in forms)
    return Row(name, _markdown(text), _markdown(default.removesuffix("]")) or _default(parameter))


def _table(parameters: list[Any]) -> str:
    rows = [Row("Argument or option", "Description", "Default"), Row("---", "---", "---"), *map(_row, parameters)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _paragraph(text: str) -> str:
    """A paragraph that starts with Click's mark for verbatim text has a title, and then commands."""
    if not text.startswith("\b"):
        return textwrap.fill(_markdown(text), 120, break_long_words=False, break_on_hyphens=False)
    _, title, *lines = text.splitlines()
    return "\n".join([title, "", "```sh", *map(str.strip, lines), "```"])


def _shared(command: Any) -> list[Any]:
    """The options for records, if the command has them all."""
    found = [parameter for parameter in command.params if parameter.name in _SHARED]
    return found if len(found) == len(_SHARED) else []


def _section(name: str, command: Any) -> list[str]:
    summary, *paragraphs = map(_paragraph, inspect.cleandoc(command.help).split("\n\n"))
    own = sorted((parameter for parameter in command.params if parameter not in _shared(command)), key=_is_option)
    arguments = [_usage(parameter) for parameter in own if not _is_option(parameter)]
    required = [f"{item.opts[-1]} {item.metavar}" for item in own if _is_option(item) and item.required]
    usage = " ".join(["jaxseis", name, *arguments, *required, "[OPTIONS]"])
    blocks = [f"## `jaxseis {name}`", summary, f"```text\n{usage}\n```", *paragraphs, _table(own)]
    link = f"[{_SHARED_TITLE.lower()}](#{_SHARED_TITLE.lower().replace(' ', '-')})"
    return blocks + ([f"The command also takes the {link}."] if _shared(command) else [])


def reference() -> str:
    """An overview, a section for each command, and the shared options."""
    every = commands()
    overview = [f"| [`{name}`](#jaxseis-{name}) | {_markdown(item.short_help)} |" for name, item in every.items()]
    blocks = ["\n".join(["| Command | Purpose |", "| --- | --- |", *overview])]
    for name, command in every.items():
        blocks += _section(name, command)
    *others, last = sharing = [name for name, command in every.items() if _shared(command)]
    users = f"{', '.join(f'`{name}`' for name in others)} and `{last}`"
    blocks += [
        f"## {_SHARED_TITLE}",
        f"The commands {users} share these options, which select and correct the records.",
    ]
    # The blank lines keep the tables apart from cog's markers.
    return "\n" + "\n\n".join([*blocks, _table(_shared(every[sharing[0]]))]) + "\n"

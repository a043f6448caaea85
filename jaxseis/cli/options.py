"""Declaring arguments and options. Their help texts are also the source of docs/commands.md.

In a help text, put literal values between single quotes; the manual shows them as code.
"""

from typing import Annotated, Any

import typer


def _help(text: str, default: str) -> str:
    return f"{text}  [default: {default}]" if default else text


def argument(metavar: str, text: str, default: str = "") -> Any:
    return typer.Argument(metavar=metavar, help=_help(text, default), show_default=False)


def option(metavar: str, text: str, *names: str, default: str = "", **limits: Any) -> Any:
    """An option that takes a value. ``default`` describes a default that is only chosen when the command runs."""
    return typer.Option(*names, metavar=metavar, help=_help(text, default), **limits)


def flag(text: str, *names: str, default: str = "") -> Any:
    """An option that takes no value."""
    return typer.Option(*names, help=_help(text, default))


Overwrite = Annotated[
    bool, flag("Replace existing output files. An input file is never replaced.", "--overwrite", "--force")
]

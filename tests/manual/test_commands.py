"""Every command and option has help, and appears in docs/commands.md."""

import re
from pathlib import Path

import pytest

from manual.commands import commands, reference

COMMANDS = commands()
PAGE = (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_argument_and_option_has_help_and_a_row_in_the_page(name):
    text = section(f"`jaxseis {name}`")
    text += section("Options for records") if "(#options-for-records)" in text else ""
    first_cells = " ".join(re.findall(r"(?m)^\| (`.*?`) \|", text))
    for parameter in COMMANDS[name].params:
        assert parameter.help.partition("  [default: ")[0].endswith("."), parameter.name
        if parameter.param_type_name == "argument":
            assert re.search(rf"`\[?{parameter.metavar}(\]|\.\.\.)?`", first_cells)
        else:
            assert parameter.is_flag or parameter.metavar, parameter.name
            assert all(re.search(f"`{word}[ `]", first_cells) for word in (*parameter.opts, *parameter.secondary_opts))


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_an_example_with_options_that_exist(name, cli):
    examples = re.findall(rf"(?m)^ +jaxseis {name}\b(.*)", cli(name, "--help"))
    known = {word for parameter in COMMANDS[name].params for word in (*parameter.opts, *parameter.secondary_opts)}
    assert examples and set(re.findall(r" (--?[a-z][a-z-]*)", " ".join(examples))) <= known


def test_the_reference_does_not_depend_on_the_terminal(monkeypatch):
    wide = reference()
    monkeypatch.setenv("COLUMNS", "40")
    assert reference() == wide

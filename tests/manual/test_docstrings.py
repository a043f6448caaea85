"""Every public name has a complete docstring, and its example runs."""

import doctest
import inspect
import re
import shlex
from operator import attrgetter

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import jaxseis as js
from jaxseis.cli import main
from manual import api

NAMES = [full for name in js.__all__ for full in (name, *(f"{name}.{method}" for method in api.methods(name)))]


def docstring(name):
    return inspect.getdoc(attrgetter(name)(js)) or ""


def commands(name):
    """The commands that an example asks its reader to run first."""
    examples = " ".join(" ".join(NumpyDocString(docstring(name))["Examples"]).split())
    return re.findall(r"``jaxseis ([^`]+)``", examples)


def marks(name):
    """Examples that sample a posterior, solve a basin or run a resolution study are left out of CI."""
    is_long = any(re.match(r"(sample|invert basin|resolution)", command) for command in commands(name))
    return [pytest.mark.long] if is_long or name in ("sample", "resolution") else []


def test_the_api_reference_lists_every_public_name_once():
    assert sorted(" ".join(api.GROUPS.values()).split()) == js.__all__


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_describes_every_parameter_and_the_result(name):
    item, sections = attrgetter(name)(js), NumpyDocString(docstring(name))
    assert sections["Summary"]
    assert "." in name or ">>>" in "".join(sections["Examples"])
    if inspect.isclass(item) and (issubclass(item, Exception) or name in ("Prior", "Optimiser")):
        return
    described = {
        key.strip(" *\\")
        for entry in (*sections["Parameters"], *sections["Other Parameters"], *sections["Attributes"])
        for key in entry.name.split(",")
        if entry.desc
    }
    signature = inspect.signature(item)
    assert {key for key in signature.parameters if key != "self" and not key.startswith("_")} <= described
    if not inspect.isclass(item) and signature.return_annotation not in (None, "None"):
        assert sections["Returns"]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """One folder for all examples, and the commands that were already run in it."""
    return tmp_path_factory.mktemp("examples"), set()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
@pytest.mark.parametrize("name", [pytest.param(name, marks=marks(name)) for name in NAMES if ">>>" in docstring(name)])
def test_a_docstrings_example_gives_the_output_that_it_shows(name, prepared, monkeypatch):
    folder, done = prepared
    monkeypatch.chdir(folder)
    for command in commands(name):
        if command not in done:
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(command))
            assert stop.value.code == 0
            done.add(command)
    example = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert tried and not failed

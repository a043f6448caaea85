"""Progress is a bar only on a terminal."""

import sys

import pytest

from jaxseis.workflows.progress import showing_progress


@pytest.mark.parametrize("is_terminal", [True, False])
def test_forced_colour_draws_no_bar_into_a_pipe(is_terminal, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with showing_progress() as report:
        report("sampling", 1, 2)
    assert ("sampling" in capsys.readouterr().err) == is_terminal

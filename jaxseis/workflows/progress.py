"""Showing the progress of a long run."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.progress import Progress as Bar

from jaxseis.solvers.monitor import Progress

# Seconds between two lines in a log, and between two changes of the one line in a notebook.
_IN_LOG, _IN_NOTEBOOK, _LINE = 20, 2, 70


@contextmanager
def showing_progress(wanted: bool | Progress = True) -> Iterator[Progress | None]:
    """Show progress as a bar on a terminal, as one updated line in a notebook, or as occasional lines in a log."""
    if callable(wanted) or not wanted:
        yield wanted if callable(wanted) else None
        return
    notebook, console = "ipykernel" in sys.modules, Console(stderr=True, force_jupyter=False)
    # Jupyter sets FORCE_COLOR for the commands that it runs, and Rich then takes a pipe for a terminal.
    live = console.is_terminal and sys.stderr.isatty() and not notebook
    pause = _IN_NOTEBOOK if notebook else _IN_LOG
    tasks: dict[str, Any] = {}
    due, written = time.monotonic() + pause, False
    bar = Bar(console=console, transient=True, disable=not live, speed_estimate_period=600)

    def report(stage: str, done: float, total: float) -> None:
        nonlocal due, written
        if stage not in tasks:
            tasks[stage] = bar.add_task(stage, total=1, completed=done / total)  # type: ignore[arg-type]
        if not bar.tasks[tasks[stage]].completed:  # the first steps are too few to tell the speed
            due = max(due, time.monotonic() + pause / 2)
        bar.update(tasks[stage], completed=done / total)
        left = bar.tasks[tasks[stage]].time_remaining
        if not live and time.monotonic() > due and left:
            line = f"{stage}: {done / total:.0%}, about {left // 60:.0f} min {left % 60:.0f} s left"
            print(f"\r{line:{_LINE}}" if notebook else f"{line}\n", end="", file=sys.stderr, flush=True)
            due, written = time.monotonic() + pause, True

    with bar if live else nullcontext():
        yield report
    if notebook and written:
        print(f"\r{'':{_LINE}}\r", end="", file=sys.stderr, flush=True)

"""How long a solver's work will take here: its compiled steps are timed, and its dense algebra is counted."""

from collections.abc import Callable, Iterable
from functools import cache
from time import perf_counter
from typing import NamedTuple

import numpy as np

from jaxseis.forward.devices import device_count

_TRIAL_SIZE = 96


class Step(NamedTuple):
    """A compiled call, and how often it is made: usually, and at most."""

    call: Callable[[], object]
    usual: float
    most: float


class RunTime(NamedTuple):
    """In seconds."""

    usual: float
    longest: float


def _seconds(call: Callable[[], object]) -> float:
    began = perf_counter()
    call()
    return perf_counter() - began


def _timed(call: Callable[[], object]) -> tuple[float, float]:
    """The seconds to compile, and to run."""
    first, again = _seconds(call), _seconds(call)
    return first - again, again


@cache
def _operations_per_second() -> float:
    """Complex multiplications and additions on one core."""
    matrix = np.eye(_TRIAL_SIZE) + 0.01j * np.tri(_TRIAL_SIZE)
    return 2 * _TRIAL_SIZE**3 / min(_seconds(lambda: np.linalg.inv(matrix) @ matrix) for _ in range(20))


def run_time(steps: Iterable[Step] = (), operations: float = 0.0) -> RunTime:
    """The run then finds the ``steps`` in the compilation cache. Work too large to try is given as ``operations``."""
    usual = longest = operations and operations / _operations_per_second() / device_count()
    for step in steps:
        compiling, running = _timed(step.call)
        usual, longest = usual + compiling + step.usual * running, longest + compiling + step.most * running
    return RunTime(usual, longest)

"""How fast this machine is, from a moment's trial of the two kinds of work that a run is made of."""

from collections.abc import Callable
from functools import cache
from time import perf_counter

import numpy as np

# The trials' seconds on the machine in docs/performance.md.
_HOST_TRIAL, _ALGEBRA_TRIAL = 0.0148, 6.2e-4


def least_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = perf_counter()
        work()
        times.append(perf_counter() - began)
    return min(times)


@cache
def host_slowness() -> float:
    """A factor on the seconds of importing, tracing, compiling and drawing."""
    return least_seconds(lambda: sorted({str(n): n for n in range(50_000)})) / _HOST_TRIAL


@cache
def algebra_slowness() -> float:
    """A factor on the seconds of a basin's dense solutions."""
    matrix = np.eye(96) + 0.01j * np.tri(96)
    return least_seconds(lambda: np.linalg.inv(matrix) @ matrix, 20) / _ALGEBRA_TRIAL

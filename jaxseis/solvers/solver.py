"""What a job needs of a solver."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import Fit, Result, Table
from jaxseis.results.saved import Provenance
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.run_time import RunTime


class Preview(NamedTuple):
    """What can be said before a run. ``tables`` are by their captions.

    For a 1D problem, ``fits`` have no best model, and their envelope is what the ``limit`` allows. For a basin,
    ``flat`` is the H/V ``[depth, frequency]`` of flat sediment.
    """

    tables: Mapping[str, Table]
    sentences: Sequence[str] = ()
    time: RunTime | None = None
    memory: float | None = None  # bytes
    fits: Mapping[DataSet, Fit] = {}
    limit: str = "bounds"
    flat: np.ndarray | None = None


class Solver(Protocol):
    """It is made for one problem, with its own settings, and refuses there what it cannot run."""

    def describe(self) -> str:
        """The method, its size and its precision, in a few words."""

    def settings(self) -> dict[str, Any]:
        """For the record in the result."""

    def identity(self) -> list[Any]:
        """A tree of the settings that decide the result, by which a checkpoint recognises them."""

    def preview(self, units: Units) -> Preview: ...

    def solve(self, monitor: Monitor, provenance: Provenance) -> Result | BasinResult: ...

"""The solver of a basin under a diffuse field, with its checks and its estimates of time and memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxseis.core.errors import warn
from jaxseis.core.units import Units
from jaxseis.forward.basin.mesh import TO_SAVE_MEMORY
from jaxseis.forward.basin.prism import FINE, element_size
from jaxseis.forward.devices import Memory, check_memory
from jaxseis.problems.basin import BasinProblem
from jaxseis.results.basin import BasinResult
from jaxseis.results.saved import Provenance
from jaxseis.solvers.basin_diffuse.flat import flat_curves
from jaxseis.solvers.basin_diffuse.run import invert_diffuse, planned
from jaxseis.solvers.keys import BasinSearch
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.run_time import RunTime, run_time
from jaxseis.solvers.solver import Preview


@dataclass(frozen=True)
class BasinGaussNewton:
    problem: BasinProblem
    runs: int = 3  # the number of starting models
    seed: int = 0
    smoothing: float = 1.0

    def describe(self) -> str:
        return f"diffuse wavefield, Gauss-Newton method from {self.runs} starting models in float64"

    def settings(self) -> dict[str, Any]:
        return {"method": "gauss-newton", "runs": self.runs, "seed": self.seed, "smoothing": self.smoothing}

    def identity(self) -> list[Any]:
        return [self.settings()]

    def time(self) -> RunTime:
        return run_time(operations=planned(self.problem, self.problem.basin).operations(self.runs))

    def memory(self) -> Memory:
        """The derivatives of every forward solution are kept in the host's memory."""
        grid = planned(self.problem, self.problem.basin).fine
        kept = 4 * self.problem.line.hv.size * grid.columns * (15 * self.runs + 30)
        return Memory(1e9 + kept, grid.solve_bytes())

    def preview(self, units: Units) -> Preview:
        problem, prior = self.problem, self.problem.prior
        grids = planned(problem, problem.basin)[:2]
        meshes = {
            "cell_width_km": np.array([grid.prism.width for grid in grids]),
            "rows": np.array([len(grid.prism.edges) - 1 for grid in grids]),
            "wavenumbers": np.array([len(grid.waves.k) for grid in grids]),
        }
        searched = (
            {"Searched": prior.sediment_table(low=prior.ranges[0], high=prior.ranges[1])} if prior.searched else {}
        )
        flat = flat_curves(problem.basin, problem.line.frequencies)[1]
        return Preview({"Meshes": meshes} | searched, time=self.time(), memory=self.memory().total(), flat=flat)

    def solve(self, monitor: Monitor, provenance: Provenance) -> BasinResult:
        return invert_diffuse(self.problem, self.runs, self.seed, self.smoothing, monitor, provenance)


def diffuse_solver(problem: BasinProblem, settings: BasinSearch) -> BasinGaussNewton:
    given = {key: getattr(settings, key) for key in settings.model_fields_set}
    solver = BasinGaussNewton(problem, **{key: given.pop(key) for key in ("runs", "seed", "smoothing") if key in given})
    if given:
        unused = ", ".join(sorted(given))
        warn(f"search: a diffuse-field inversion does not use the genetic algorithm, so it ignores {unused}")
    basin, highest = problem.basin, problem.line.frequencies[-1]
    size = element_size(basin, highest, FINE)
    least = Memory(each_device=2e4 * (basin.max_depth / size) ** 2 * np.ptp(basin.x) / size)
    check_memory(least, "this inversion", TO_SAVE_MEMORY)
    check_memory(solver.memory(), "this inversion", TO_SAVE_MEMORY)
    if (hours := solver.time().usual / 3600) > 1:
        warn(
            f"this will take roughly {hours:,.0f} hours on these cores. The cost grows steeply with the highest "
            f"frequency, which is {highest:.3g} Hz. About three times the lowest peak frequency is enough"
        )
    return solver

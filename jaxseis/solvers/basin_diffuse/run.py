"""A diffuse inversion from start to end: several starts on a coarse mesh, and the likeliest on a fine one."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from jaxseis.forward.basin.prism import COARSE, FINE, Grid
from jaxseis.problems.basin import BasinProblem
from jaxseis.results.basin import BasinResult
from jaxseis.results.saved import Provenance
from jaxseis.solvers.basin_diffuse.appraisal import Search, appraised
from jaxseis.solvers.basin_diffuse.descent import Descent, descend
from jaxseis.solvers.basin_diffuse.flat import flat_start
from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns, linearised
from jaxseis.solvers.basin_diffuse.response import Response, solved
from jaxseis.solvers.monitor import Monitor
from jaxseis.storage import hdf5

# The usual numbers of solutions: on the coarse mesh for each start, and on the fine one.
_USUAL_COARSE, _USUAL_FINE = 10, 6
_LOW_STEPS, _COARSE_STEPS, _FINE_STEPS = 4, 8, 10
# The sides of a basin raise its frequencies, so depths found in 1D are more often too small than too great.
_FIRST_FACTORS = (1.0, 1.35, 0.85)
# A start that comes this near to an earlier one, in step scales, is not followed further.
_SAME = 0.7


@dataclass
class _Solver:
    """The search is deterministic, so a resumed one takes its solutions in turn from those that were kept."""

    unknowns: Unknowns
    monitor: Monitor
    kept: list[Response]
    total: float  # operations, as planned
    done: float = 0.0
    used: list[Response] = field(default_factory=list)
    history: list[tuple[int, int, float]] = field(default_factory=list)

    def stage(self, labels: tuple[int, int], grid: Grid, band: int, start: np.ndarray | Descent, steps: int) -> Descent:
        problem, began, first = self.unknowns.problem, self.done, len(self.used)
        planned = grid.operations() * (_USUAL_FINE if labels[0] == 2 else _USUAL_COARSE / 2)

        def tick(share: float) -> None:
            self.done = began + planned * (len(self.used) - first + share) / (steps + 1)
            self.monitor.progress("basin", self.done, self.total)

        def linearise(point: np.ndarray) -> Linear:
            model, index = point[: self.unknowns.physical], len(self.used)
            if index >= len(self.kept) or not np.allclose(self.kept[index].model, model, rtol=1e-6, atol=1e-9):
                self.kept[index:] = [solved(problem, grid, model, band, tick)]
                self.monitor.keep("basin", self.kept)
            self.used.append(response := self.kept[index])
            line = problem.line.part(highest=problem.line.frequencies[band - 1])
            self.history.append((*labels, float(line.station_misfits(np.exp(response.values)).mean())))
            return linearised(self.unknowns, point, response)

        point, weights = (start.linear.point, start.weights) if isinstance(start, Descent) else (start, None)
        found = descend(self.unknowns, linearise, point, weights, steps)
        self.done = began + planned
        return found


def _start(unknowns: Unknowns, depth_1d: np.ndarray, sediment: np.ndarray, seed: int, run: int) -> np.ndarray:
    problem = unknowns.problem
    factor = np.exp(np.random.default_rng([seed, run]).normal(0.1, 0.25, 5))
    factor = np.interp(unknowns.x, np.linspace(*problem.basin.x, 5), factor)
    depths = np.interp(unknowns.x, problem.line.x, median_filter(depth_1d, 3, mode="nearest"))
    depths = gaussian_filter1d(depths, 0.5 * unknowns.cells / (len(depth_1d) + 1), mode="nearest")
    depths = depths * (_FIRST_FACTORS[run] if run < len(_FIRST_FACTORS) else factor)
    return unknowns.joined(np.minimum(depths, problem.basin.max_depth), sediment, (1.0, 0.0), 0.0)


def planned_operations(coarse: Grid, fine: Grid, runs: int) -> float:
    return runs * _USUAL_COARSE * coarse.operations() + _USUAL_FINE * fine.operations()


def invert_diffuse(
    problem: BasinProblem, runs: int, seed: int, smoothing: float, monitor: Monitor, provenance: Provenance
) -> BasinResult:
    monitor.progress("basin", 0, 1)
    (sediment, depth_1d), line = flat_start(problem, seed), problem.line
    coarse, fine = (problem.grid(problem.prior.with_sediment(sediment), fineness) for fineness in (COARSE, FINE))
    unknowns, band = Unknowns(problem, fine.columns, smoothing), len(line.frequencies)
    total = planned_operations(coarse, fine, runs)
    solver = _Solver(unknowns, monitor, hdf5.from_tree(list[Response], monitor.restored("basin") or []), total)
    # Up to a little above the lowest peaks, H/V has few false minima.
    peaks = line.frequencies[np.nanargmax(line.hv, axis=1)]
    low = max(int(np.sum(line.frequencies <= 1.3 * np.percentile(peaks, 25))), (band + 1) // 2)
    begun: list[np.ndarray] = []
    ends = []
    for run in range(runs):
        start = solver.stage((1, 2 * run + 1), coarse, low, _start(unknowns, depth_1d, sediment, seed, run), _LOW_STEPS)
        point = start.linear.point
        if all(np.max(np.abs(point - other) / unknowns.step_scale(point)) > _SAME for other in begun):
            begun.append(point)
            ends.append(solver.stage((1, 2 * run + 2), coarse, band, start, _COARSE_STEPS))
    final = solver.stage((2, 1), fine, band, min(ends, key=lambda end: end.negative_log_evidence), _FINE_STEPS)
    monitor.progress("basin", total, total)
    return appraised(
        unknowns, Search(final, ends, solver.used, np.array(solver.history), sediment, depth_1d), provenance
    )

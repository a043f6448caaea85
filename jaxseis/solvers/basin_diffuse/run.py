"""A diffuse inversion from start to end: several starts on a coarse mesh, and the likeliest corrected by a fine one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from jaxseis.forward.basin.prism import COARSE, Grid, least_fine
from jaxseis.forward.basin.section import Basin
from jaxseis.problems.basin import BasinProblem
from jaxseis.results.basin import BasinResult, Line
from jaxseis.results.saved import Provenance
from jaxseis.solvers.basin_diffuse.appraisal import appraised
from jaxseis.solvers.basin_diffuse.comparison import cross_validation
from jaxseis.solvers.basin_diffuse.descent import Descent, Search, descend
from jaxseis.solvers.basin_diffuse.flat import flat_response, flat_start
from jaxseis.solvers.basin_diffuse.linear import Unknowns
from jaxseis.solvers.basin_diffuse.relief import extrapolated
from jaxseis.solvers.basin_diffuse.response import Response, corrected, solved
from jaxseis.solvers.monitor import Monitor
from jaxseis.storage import hdf5


class _Stage(NamedTuple):
    steps: int  # at most
    negligible: float  # it ends when a step would gain less than this of −2 ln(posterior)
    usual: float  # solutions, for the estimate of time


# The first two only have to find the right minimum. A gain of 1 is well inside the uncertainty.
_LOW, _WHOLE, _CORRECTED, _FLAT = _Stage(3, 4.0, 4), _Stage(5, 4.0, 4), _Stage(5, 1.0, 3), _Stage(20, 1.0, 0)
# Most lines do not need the start with an outcrop. It begins near its minimum.
_OUTCROP = _Stage(3, 4.0, 0)
# The starts are followed at frequencies about this far apart in ln(frequency).
_THINNED = 0.22
# The sides of a basin raise its frequencies, so depths found in 1D are more often too small than too great.
_FIRST_FACTORS = (1.0, 1.35, 0.85)
# A start that comes this near to an earlier one, in step scales, is not followed further.
_SAME = 0.7
# The fine mesh is solved again if the interface moves this far from where it was solved, in step scales (rms).
_STALE, _MOST_FINE = 1.0, 3


class Plan(NamedTuple):
    """The meshes, and the indices of the frequencies that each stage solves."""

    coarse: Grid
    fine: Grid
    low: np.ndarray
    thinned: np.ndarray
    every: np.ndarray

    def start_operations(self) -> float:
        coarse = self.coarse
        return _LOW.usual * coarse.operations(self.low) + _WHOLE.usual * coarse.operations(self.thinned)

    def correction_operations(self) -> float:
        return self.fine.operations() + _CORRECTED.usual * self.coarse.operations()

    def operations(self, runs: int) -> float:
        return runs * self.start_operations() + self.correction_operations()


def _thinned(line: Line) -> np.ndarray:
    """The ends, and as few frequencies between as leave no gap wider than it must be. Every station keeps some."""
    logs, kept = np.log(line.frequencies), [0]
    while kept[-1] < len(logs) - 1:
        kept.append(max(int(np.searchsorted(logs, logs[kept[-1]] + _THINNED)) - 1, kept[-1] + 1))
    enough = len(kept) >= 6 and np.isfinite(line.hv[:, kept]).sum(axis=1).min() >= 3
    return np.array(kept) if enough else np.arange(len(logs))


def planned(problem: BasinProblem, basin: Basin) -> Plan:
    line, thinned = problem.line, _thinned(problem.line)
    # Up to a little above the lowest peaks, H/V has few false minima.
    peaks = line.frequencies[np.nanargmax(line.hv, axis=1)]
    low = max(int(np.sum(line.frequencies[thinned] <= 1.3 * np.percentile(peaks, 25))), (len(thinned) + 1) // 2)
    coarse, fine = (problem.grid(basin, fineness) for fineness in (COARSE, least_fine(basin, line.frequencies[-1])))
    return Plan(coarse, fine, thinned[:low], thinned, np.arange(len(line.frequencies)))


@dataclass
class _Solver:
    """The search is deterministic, so a resumed one takes its solutions in turn from those that were kept."""

    unknowns: Unknowns
    monitor: Monitor
    kept: list[Response]
    used: int = 0
    done: float = 0.0  # operations
    now: float = 0.0  # those still expected in this part of the work
    later: float = 0.0  # and in the parts after it
    history: list[tuple[int, int, float]] = field(default_factory=list)

    def solution(self, grid: Grid, frequencies: np.ndarray, model: np.ndarray) -> Response:
        index, operations = self.used, grid.operations(frequencies)
        self.now = max(self.now, 1.5 * operations)

        def tick(share: float) -> None:
            self.monitor.progress("basin", self.done + share * operations, self.done + self.now + self.later)

        if index >= len(self.kept) or not np.allclose(self.kept[index].model, model, rtol=1e-6, atol=1e-9):
            self.kept[index:] = [solved(self.unknowns.problem, grid, model, frequencies, tick)]
            self.monitor.keep("basin", self.kept)
        self.used, self.done, self.now = index + 1, self.done + operations, self.now - operations
        return self.kept[index]

    def stage(
        self,
        labels: tuple[int, int],
        respond: Callable[[np.ndarray], Response],
        start: np.ndarray | Descent,
        stage: _Stage,
    ) -> Descent:
        line = self.unknowns.problem.line

        def recorded(model: np.ndarray) -> Response:
            response = respond(model)
            part = line._replace(hv=line.hv[:, response.solved], sigma=line.sigma[:, response.solved])
            self.history.append((*labels, float(part.station_misfits(np.exp(response.values)).mean())))
            return response

        return descend(self.unknowns, recorded, start, stage.steps, stage.negligible)


def _start(unknowns: Unknowns, depth_1d: np.ndarray, sediment: np.ndarray, seed: int, run: int) -> np.ndarray:
    problem = unknowns.problem
    factor = np.exp(np.random.default_rng([seed, run]).normal(0.1, 0.25, 5))
    factor = np.interp(unknowns.x, np.linspace(*problem.basin.x, 5), factor)
    depths = np.interp(unknowns.x, problem.line.x, median_filter(depth_1d, 3, mode="nearest"))
    depths = gaussian_filter1d(depths, 0.5 * unknowns.cells / (len(depth_1d) + 1), mode="nearest")
    depths = depths * (_FIRST_FACTORS[run] if run < len(_FIRST_FACTORS) else factor)
    return unknowns.joined(np.minimum(depths, problem.basin.max_depth), sediment, (1.0, 0.0), 0.0)


def _apart(unknowns: Unknowns, one: Descent, other: Descent) -> np.ndarray:
    """How far each depth and searched value differs, in step scales."""
    scale = unknowns.step_scale(one.linear.point)[: unknowns.physical]
    return np.abs(one.response.model - other.response.model) / scale


def _outcrop_start(unknowns: Unknowns, found: Descent) -> Descent | None:
    """A further start, if the slopes of the basin lead up to an outcrop where ``found`` has thin sediment.

    Noise is easily fitted by thin sediment. That is a local minimum, which a descent from the 1D depths does not leave.
    """
    point = found.linear.point
    start = extrapolated(unknowns, point, found.weights.smoothness)
    removed = (point / unknowns.step_scale(point))[: unknowns.cells][start[: unknowns.cells] < 0]
    return found._replace(linear=found.linear._replace(point=start)) if np.any(removed > _SAME) else None


def _followed(solver: _Solver, plan: Plan, starts: list[np.ndarray]) -> list[Descent]:
    """Where the starts, and any with an outcrop, end on the coarse mesh. Those that join an earlier one are dropped."""

    def respond(frequencies: np.ndarray, model: np.ndarray) -> Response:
        # Errors that grow with the slope would hide the very data that tell a steep edge from a gentle one.
        return replace(solver.solution(plan.coarse, frequencies, model), column_width=0.0)

    low, whole = partial(respond, plan.low), partial(respond, plan.thinned)
    begun: list[Descent] = []
    ends = []
    for run, start in enumerate(starts):
        solver.now, solver.later = plan.start_operations(), plan.operations(len(starts) - run - 1)
        found = solver.stage((1, 2 * run + 1), low, start, _LOW)
        if all(_apart(solver.unknowns, found, other).max() > _SAME for other in begun):
            begun.append(found)
            ends.append(solver.stage((1, 2 * run + 2), whole, found, _WHOLE))
    best = min(ends, key=lambda end: end.negative_log_evidence)
    if (outcrop := _outcrop_start(solver.unknowns, best)) is not None:
        ends.append(solver.stage((1, 2 * len(starts) + 1), whole, outcrop, _OUTCROP))
    return ends


@dataclass(frozen=True)
class _Correction:
    """One model on both meshes. It takes the coarse mesh's error out of the solutions of models near it."""

    solver: _Solver
    plan: Plan
    coarse: Response
    fine: Response

    def respond(self, model: np.ndarray) -> Response:
        if np.array_equal(model, self.fine.model):
            return self.fine
        return corrected(self.solver.solution(self.plan.coarse, self.plan.every, model), self.coarse, self.fine)


def _refined(solver: _Solver, plan: Plan, found: Descent) -> tuple[Descent, _Correction]:
    """Descend at all the frequencies on the corrected coarse mesh. The correction is renewed after a long way."""
    for number in range(1, _MOST_FINE + 1):
        solver.now, solver.later, before = plan.correction_operations(), 0.0, found
        both = (solver.solution(grid, plan.every, found.response.model) for grid in (plan.coarse, plan.fine))
        correction = _Correction(solver, plan, *both)
        found = solver.stage((2, number), correction.respond, found, _CORRECTED)
        if np.sqrt(np.mean(_apart(solver.unknowns, before, found) ** 2)) < _STALE:
            break
    return found, correction


def invert_diffuse(
    problem: BasinProblem, runs: int, seed: int, smoothing: float, monitor: Monitor, provenance: Provenance
) -> BasinResult:
    monitor.progress("basin", 0, 1)
    sediment, depth_1d = flat_start(problem, seed)
    plan = planned(problem, problem.prior.with_sediment(sediment))
    unknowns = Unknowns(problem, plan.fine.columns, smoothing)
    solver = _Solver(unknowns, monitor, hdf5.from_tree(list[Response], monitor.restored("basin") or []))
    starts = [_start(unknowns, depth_1d, sediment, seed, run) for run in range(runs)]
    ends = sorted(_followed(solver, plan, starts), key=lambda end: end.negative_log_evidence)
    final, correction = _refined(solver, plan, ends[0])

    start = _start(unknowns, depth_1d, final.response.model[unknowns.cells :], seed, 0)
    flat = descend(unknowns, flat_response(problem, start[: unknowns.physical]), start, _FLAT.steps, _FLAT.negligible)
    validation, averaged, response = cross_validation(unknowns, final, flat), [final], final.response
    if validation.better != "2D":
        # The data do not confirm the 2D effects, so the relief that rests on them alone gets half the weight.
        averaged, response = [final, flat], correction.respond(0.5 * (final.response.model + flat.response.model))
    monitor.progress("basin", 1, 1)
    history = np.array(solver.history)
    search = Search(ends, final, flat, validation, averaged, response, solver.used, history, sediment, depth_1d)
    return appraised(unknowns, search, provenance)

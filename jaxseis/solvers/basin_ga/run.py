"""The solver of a basin under Rayleigh waves. It can be resumed after each stage."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxseis.core.units import Units
from jaxseis.problems.basin import cell_centres
from jaxseis.results.basin import NO_FIT, POOR_FIT, BasinResult
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding, cautions, verdict
from jaxseis.results.saved import Provenance
from jaxseis.solvers.basin_ga import refine
from jaxseis.solvers.basin_ga.levels import LevelPlan
from jaxseis.solvers.basin_ga.plan import memory_needed, schedule
from jaxseis.solvers.basin_ga.stages import LevelSearch, level_grid
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.run_time import run_time
from jaxseis.solvers.solver import Preview
from jaxseis.storage import hdf5


@dataclass
class _Run:
    """The state of one run. ``depths`` has the interface of each level that has begun, then the polished interface."""

    done: int = 0  # stages and rounds
    solved: int = 0
    depths: list[np.ndarray] = field(default_factory=list)
    history: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))  # level, stage, misfit


def _steps(
    solver: refine.FineSolver, run: _Run, index: int, depth_1d: np.ndarray, report: Callable[[float], None]
) -> Iterator[tuple[int, int]]:
    """Do what remains of a run, and yield each stage's level and number when it is finished."""
    plan = solver.plan
    basin, levels, search = plan.basin, plan.levels, None
    for number, stage in schedule(plan)[0][run.done :]:
        if number == len(levels):
            run.depths[number:] = [refine.polish_round(solver, run.depths[-1], report)]
        else:
            level, step = levels[number], basin.max_depth / levels[number].steps
            if search is None or stage == 0:
                x = cell_centres(basin, levels[number - 1].cells) if number else plan.line.x
                grid = level_grid(plan, number, x, run.depths[number - 1] if number else depth_1d)
                search = LevelSearch(plan, level, grid)
            genes = np.rint(run.depths[number] / step).astype(int) if stage else search.grid.start
            rng = np.random.default_rng([plan.settings.seed, index, number, stage])
            genes, solved = search.stage(stage % level.submodels, genes, rng, report)
            run.depths[number:], run.solved = [genes * step], run.solved + solved
        run.done += 1
        yield number, stage


def _invert(plan: LevelPlan, monitor: Monitor, provenance: Provenance) -> BasinResult:
    tasks, costs = schedule(plan)
    calls = [level.generations for level in plan.levels] + [refine.POLISH_STEPS + 1]
    solver = refine.FineSolver(plan)
    solver.compile_ahead()
    depth_1d, total = refine.station_depths(plan), plan.settings.runs * sum(costs)
    runs = hdf5.from_tree(list[_Run], monitor.restored("basin") or [{}] * plan.settings.runs)
    misfits: list[float] = []

    def show_progress() -> None:
        run, now = divmod(sum(run.done for run in runs), len(tasks))
        done = run * sum(costs) + sum(costs[:now]) + costs[now] * len(misfits) / calls[tasks[now][0]]
        monitor.progress("basin", done, total)

    def report(misfit: float) -> None:
        misfits.append(misfit)
        show_progress()

    show_progress()
    for index, run in enumerate(runs):
        for number, stage in _steps(solver, run, index, depth_1d, report):
            run.history = np.concatenate([run.history, [[number + 1, stage + 1, misfit] for misfit in misfits]])
            misfits.clear()
            monitor.keep("basin", runs)
    return _appraised(solver, runs, depth_1d, provenance)


def _final(solver: refine.FineSolver, run: _Run) -> tuple[float, np.ndarray, np.ndarray, float]:
    """The misfit, depths and H/V of the best interface, before or after the polish, and the misfit after the polish."""
    plan = solver.plan
    known = plan.known_depths(plan.levels[-1].cells)
    candidates = []
    for depth in run.depths[len(plan.levels) - 1 :]:
        depth = np.where(np.isnan(known), depth, known)
        predicted = solver.hv(depth)
        candidates.append((float(plan.line.station_misfits(predicted).mean()), depth, predicted))
    return *min(candidates, key=lambda candidate: candidate[0]), candidates[-1][0]


def _appraised(
    solver: refine.FineSolver, runs: list[_Run], depth_1d: np.ndarray, provenance: Provenance
) -> BasinResult:
    plan, basin = solver.plan, solver.plan.basin
    misfits, depths, predictions, polished = map(np.array, zip(*(_final(solver, run) for run in runs), strict=True))
    best, step = int(misfits.argmin()), basin.max_depth / plan.levels[-1].steps
    warnings = []
    if polished[best] > misfits[best]:
        warnings.append(
            f"the local refinement (polish) raised the misfit from {misfits[best]:.4g} to {polished[best]:.4g}, so "
            "the result is the interface from the genetic algorithm, without the polish or smoothing"
        )
    if deepest := int(np.sum(depths[best] > basin.max_depth - 0.01 * step)):
        warnings.append(f"the interface reaches max_depth in {deepest} cells, so the bedrock may be deeper there")
    if (apart := np.sqrt(np.mean(depths.var(axis=0)))) > step:
        warnings.append(f"the runs disagree: their depths differ by {apart:.3g} km (rms), more than one depth step")
    found = cautions(warnings)
    if (error := np.nanmedian(np.abs(predictions[best] / plan.line.hv - 1))) > POOR_FIT:
        text = (
            f"the predicted H/V differs from the observed H/V by {error:.0%} (median). Check the velocities of the "
            'sediment. For curves measured from ambient noise, set wavefield = "diffuse"'
        )
        found.append(Finding(UNRELIABLE if error > NO_FIT else CAUTION, text))
    level, stage, misfit = runs[best].history.T
    return BasinResult(
        misfit=float(misfits[best]),
        run_misfits=misfits,
        evaluations=sum(run.solved for run in runs),
        warnings=[finding.text for finding in found],
        quality=verdict(found),
        provenance=provenance,
        x=cell_centres(basin, plan.levels[-1].cells),
        depth=depths[best],
        run_depths=depths,
        levels=[{"x_km": cell_centres(basin, len(d)), "depth_km": d} for d in runs[best].depths[: len(plan.levels)]],
        history={"level": level.astype(int), "stage": stage.astype(int), "misfit": misfit},
        line=plan.line,
        predicted=predictions[best],
        depth_1d=depth_1d,
        extent=np.array([*basin.x, basin.max_depth]),
        boreholes=np.array(plan.problem.prior.boreholes).reshape(-1, 2),
    )


@dataclass(frozen=True)
class BasinGA:
    plan: LevelPlan

    def describe(self) -> str:
        cells = " then ".join(str(level.cells) for level in self.plan.levels)
        return f"genetic algorithm on {cells} cells, in float64 and float32"

    def settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.plan.settings if key != "levels"}

    def identity(self) -> list[Any]:
        return [self.settings(), self.plan.levels, self.plan.stops_early]

    def preview(self, units: Units) -> Preview:
        plan, levels = self.plan, self.plan.levels
        meshes = [plan.level_mesh(level) for level in levels]
        table = {
            "cell_width_km": np.array([mesh.width * mesh.per_cell for mesh in meshes]),
            "depth_step_km": np.array([plan.basin.max_depth / level.steps for level in levels]),
            "frequencies": np.array([len(mesh.edges) for mesh in meshes]),
            "mesh_unknowns": np.array([mesh.line_size * (2 * mesh.columns + 1) for mesh in meshes]),
        }
        table |= {key: np.array([getattr(x, key) for x in levels]) for key in ("submodels", "sweeps", "generations")}
        time = run_time(operations=plan.settings.runs * sum(schedule(plan)[1]))
        memory = memory_needed(plan).total()
        return Preview({"Levels": table}, time=time, memory=memory, flat=refine.flat_ratios(plan)[1])

    def solve(self, monitor: Monitor, provenance: Provenance) -> BasinResult:
        return _invert(self.plan, monitor, provenance)

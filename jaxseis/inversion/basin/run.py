"""A basin inversion from start to end, resumable after each stage."""

from dataclasses import dataclass, field

import numpy as np

from jaxseis import store
from jaxseis.errors import InputError
from jaxseis.forward.basin.mesh import check_memory
from jaxseis.forward.basin.response import check_stations
from jaxseis.forward.devices import device_count
from jaxseis.inversion.basin import refine
from jaxseis.inversion.basin.problem import BasinProblem, BasinResult, cell_centres
from jaxseis.inversion.basin.stages import LevelSearch, level_grid
from jaxseis.inversion.monitor import Monitor
from jaxseis.inversion.result import Provenance


@dataclass
class _Run:
    """``depths`` holds the interface of each level begun, and then that of the polish."""

    done: int = 0  # stages and rounds
    solved: int = 0
    depths: list[np.ndarray] = field(default_factory=list)
    history: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))  # level, stage, misfit


def memory_needed(problem: BasinProblem) -> float:
    """In bytes, for an interface half-way down."""
    needed: list[float] = [problem.final_mesh().solve_bytes(2 * len(problem.line.x)) * device_count()]
    for number, level in enumerate(problem.levels):
        grid = level_grid(problem, number, np.zeros(1), np.full(1, problem.basin.max_depth / 2))
        search = LevelSearch(problem, level, grid)
        # A sloping band has more unknowns than a flat one, and moving the base holds two Green's matrices.
        needed.append(3.5 * search.shapes.green_bytes(len(search.mesh.edges)) + search.mesh.solve_bytes(128))
    return max(needed) + 1e9


def check_basin(problem: BasinProblem) -> None:
    check_stations(problem.basin, problem.line.x, problem.line.names)
    for number, level in enumerate(problem.levels, 1):
        if level.max_frequency < (lowest := problem.line.frequencies[0]):
            raise InputError(f"search.levels[{number}]: max_frequency is below the data, which start at {lowest:g} Hz")
        if level.submodels > level.cells or not all(len(problem.submodel_line(level, s).x) for s in level.spans()):
            raise InputError(
                f"search.levels[{number}]: one of its {level.submodels} submodels has no station; use fewer"
            )
    check_memory(memory_needed(problem), "this inversion")


def _schedule(problem: BasinProblem) -> tuple[list[tuple[int, int]], list[float]]:
    """Each stage of a run as (level, number), with the polish as a last level; and its cost in seconds of one core.

    The costs are rough, from the machine in docs/performance.md. Their proportions give the time left.
    """
    tasks, costs = [], []
    for number, level in enumerate(problem.levels):
        mesh, stages = problem.level_mesh(level), level.sweeps * level.submodels
        set_up = 5e-8 * (mesh.line_size * mesh.columns / level.submodels) ** 2
        search = 4e-4 * level.generations * problem.population * mesh.per_cell**2
        tasks += [(number, stage) for stage in range(stages)]
        costs += [len(mesh.edges) * (set_up + search)] * stages
    if problem.polish:
        mesh = problem.final_mesh()
        tasks += [(len(problem.levels), stage) for stage in range(refine.POLISH_ROUNDS)]
        costs += [
            2.5e-9 * mesh.line_size**3 * mesh.columns * len(mesh.edges) * (refine.POLISH_STEPS + 1)
        ] * refine.POLISH_ROUNDS
    return tasks, costs


def basin_seconds(problem: BasinProblem) -> float:
    return problem.runs * sum(_schedule(problem)[1]) / device_count()


def invert_basin(problem: BasinProblem, monitor: Monitor, provenance: Provenance) -> BasinResult:
    basin, line, levels = problem.basin, problem.line, problem.levels
    tasks, costs = _schedule(problem)
    depth_1d = refine.station_depths(problem)
    runs = store.from_tree(list[_Run], monitor.restored("basin") or [{}] * problem.runs)

    for index, run in enumerate(runs):
        search = None
        for number, stage in tasks[run.done :]:
            misfits: list[float] = []
            calls = levels[number].generations if number < len(levels) else refine.POLISH_STEPS + 1
            before = index * sum(costs) + sum(costs[: run.done])

            def report(
                misfit: float, found: list[float] = misfits, at: tuple = (before, costs[run.done] / calls)
            ) -> None:
                found.append(misfit)
                monitor.progress("basin", at[0] + at[1] * len(found), problem.runs * sum(costs))

            monitor.progress("basin", before, problem.runs * sum(costs))
            if number == len(levels):
                run.depths[number:] = [refine.polish_round(problem, run.depths[-1], report)]
                run.solved += len(misfits)
            else:
                level, step = levels[number], basin.max_depth / levels[number].steps
                if search is None or stage == 0:
                    x = cell_centres(basin, levels[number - 1].cells) if number else line.x
                    grid = level_grid(problem, number, x, run.depths[number - 1] if number else depth_1d)
                    search = LevelSearch(problem, level, grid)
                genes = np.rint(run.depths[number] / step).astype(int) if stage else search.grid.start
                rng = np.random.default_rng([problem.seed, index, number, stage])
                genes, solved = search.stage(stage % level.submodels, genes, rng, report)
                run.depths[number:], run.solved = [genes * step], run.solved + solved
            run.history = np.concatenate([run.history, [[number + 1, stage + 1, misfit] for misfit in misfits]])
            run.done += 1
            monitor.keep("basin", runs)
    result = _appraised(problem, runs, depth_1d, provenance)
    monitor.progress("basin", problem.runs * sum(costs), problem.runs * sum(costs))
    return result


def _final(problem: BasinProblem, run: _Run) -> tuple[float, np.ndarray, np.ndarray]:
    """The misfit, depths and H/V of the polished interface, or of the GA's if that fits better."""
    known = problem.known_depths(problem.levels[-1].cells)
    candidates = []
    for depth in run.depths[len(problem.levels) - 1 :]:
        depth = np.where(np.isnan(known), depth, known)
        predicted = refine.predicted_hv(problem, depth)
        candidates.append((float(problem.line.station_misfits(predicted).mean()), depth, predicted))
    return min(candidates, key=lambda candidate: candidate[0])


def _appraised(problem: BasinProblem, runs: list[_Run], depth_1d: np.ndarray, provenance: Provenance) -> BasinResult:
    basin = problem.basin
    misfits, depths, predictions = map(np.array, zip(*(_final(problem, run) for run in runs), strict=True))
    best, step = int(misfits.argmin()), basin.max_depth / problem.levels[-1].steps
    warnings = []
    if deepest := int(np.sum(depths[best] > basin.max_depth - 0.01 * step)):
        warnings.append(f"the interface ends on max_depth in {deepest} cells: the data do not hold it above that")
    if (apart := np.sqrt(np.mean(depths.var(axis=0)))) > step:
        warnings.append(f"the runs disagree: their depths differ by {apart:.3g} km (rms), which is more than a cell")
    if (error := np.nanmedian(np.abs(predictions[best] / problem.line.hv - 1))) > 0.2:
        warnings.append(f"the best model misses the H/V by {error:.0%} (median); check the sediment's velocities")
    level, stage, misfit = runs[best].history.T
    return BasinResult(
        misfit=float(misfits[best]),
        run_misfits=misfits,
        evaluations=sum(run.solved for run in runs),
        warnings=warnings,
        provenance=provenance,
        x=cell_centres(basin, problem.levels[-1].cells),
        depth=depths[best],
        run_depths=depths,
        levels=[{"x_km": cell_centres(basin, len(d)), "depth_km": d} for d in runs[best].depths[: len(problem.levels)]],
        history={"level": level.astype(int), "stage": stage.astype(int), "misfit": misfit},
        line=problem.line,
        predicted=predictions[best],
        depth_1d=depth_1d,
        extent=np.array([*basin.x, basin.max_depth]),
        boreholes=np.array(problem.boreholes).reshape(-1, 2),
    )

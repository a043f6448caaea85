"""Search a problem with many runs at once, and polish the best of each."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.forward.compiling import by_effort
from jaxseis.inversion.budget import budget, most_generations, paces_itself, search_effort, verdict
from jaxseis.inversion.evaluator import Evaluator
from jaxseis.inversion.monitor import Monitor
from jaxseis.inversion.objective import Objective, Variation, build_objective, site_misfits
from jaxseis.inversion.problem import Problem
from jaxseis.inversion.products import spread_sample
from jaxseis.search import loop
from jaxseis.search.archive import Archive, Threshold
from jaxseis.search.de import DifferentialEvolution
from jaxseis.search.ga import BinaryGA
from jaxseis.search.hgsa import HGSA
from jaxseis.search.method import Method
from jaxseis.storage import hdf5

# Between two returns to Python: enough work to hide the return, little enough for progress and for memory.
_GENES_PER_CALL = 1 << 21
_GENERATIONS_PER_CALL = 10
# The history is thinned to about this many generations, however long the search.
_RECORDED = 500
# About how many times the polish linearises.
_POLISH_STEPS = 12
# Acceptable models kept, over all sites, and the least and most for one.
_ENSEMBLE, _SMALLEST_ENSEMBLE, _LARGEST_ENSEMBLE = 100_000, 500, 30_000


def method(problem: Problem) -> Method:
    search, genome = problem.search, problem.genome
    if search.method == "de":
        return DifferentialEvolution()
    origin = np.zeros(genome.size)
    for rows, parameters in zip(genome.places, problem.parameters, strict=True):
        origin[rows[: len(parameters)]] = [p.bounds.low / np.ptp(p.bounds) for p in parameters]
    given = {key: value for key in ("crossover", "mutation", "bits") if (value := getattr(search, key)) is not None}
    return {"ga": BinaryGA, "hgsa": HGSA}[search.method](tuple(origin.tolist()), **given)


def by_site(problem: Problem, genes: np.ndarray) -> np.ndarray:
    """From each task's ``[task, model, gene]`` to each site's ``[site, model, local gene]``."""
    return genes if len(genes) == len(problem.sites) else np.moveaxis(genes[0][:, problem.genome.places], 1, 0)


def _advance(
    method: Method, tasks: int, room: int, objective: Objective, runs: loop.Runs, genome: Any, clock: Array
) -> tuple[loop.Runs, loop.Record]:
    """Generations ``clock[1]`` to ``clock[2]`` with seed ``clock[0]``. The runs of each task come together."""
    index, block = genome

    def cost(genes: Array) -> Array:
        _, count, size = genes.shape
        members = genes.reshape(tasks, -1, count, size).swapaxes(1, 2).reshape(tasks, count, -1)
        run = jnp.arange(members.shape[-1], dtype=jnp.int32) // size
        joint = tasks < len(index)
        parts = site_misfits(objective, members[0][index] if joint else members, run).reshape(len(index), -1, size)
        return parts.swapaxes(0, 1) if joint else parts.reshape(-1, 1, size)

    return loop.advance(method, cost, runs, block, clock[0], (clock[1], clock[2]), room)


ADVANCE = by_effort(_advance, 0, 1, 2)


@dataclass(frozen=True)
class Outcome:
    """The best of each run, ``[task, run, ...]``; each run's best and median misfit by generation; the archives."""

    genes: np.ndarray
    misfit: np.ndarray
    best_history: np.ndarray
    median_history: np.ndarray
    archives: list[Archive]
    generations: np.ndarray  # those of the history, from 1; the last is the last that was run
    extra_evaluations: int = 0

    @property
    def best_genes(self) -> np.ndarray:
        """``[task, 1, gene]``."""
        return np.take_along_axis(self.genes, self.misfit.argmin(axis=1)[:, None, None], axis=1)

    def ensembles(self, threshold: Threshold) -> list[Archive]:
        """The archives with their runs' final bests added, the best first."""
        misfits = self.misfit.reshape(len(self.archives), -1)
        found = []
        for genes, misfit, archive in zip(self.genes.reshape(*misfits.shape, -1), misfits, self.archives, strict=True):
            # The runs' bests were scored in float64; rounding in float32 must not put another model before them.
            least = misfit.min()
            archive = archive._replace(cost=np.maximum(archive.cost.astype(float), np.nextafter(least, np.inf)))
            merged = archive.merged(genes, misfit, threshold.above(least), len(archive.cost) + len(misfit))
            order = np.argsort(merged.cost, kind="stable")
            found.append(Archive(merged.genes[order], merged.cost[order], merged.full))
        return found


def first_call(problem: Problem, variation: Variation) -> tuple:
    """The arguments of ``advance`` at generation 0."""
    sizes, genome, optimiser = budget(problem), problem.genome, method(problem)
    dtype = np.dtype(problem.search.precision).type
    shape = (genome.tasks * sizes.runs, genome.size, sizes.population)
    room = int(np.clip(_GENES_PER_CALL // np.prod(shape), 1, _GENERATIONS_PER_CALL))
    runs = loop.start(optimiser, problem.search.seed, shape, len(problem.sites) // genome.tasks, dtype)
    if variation.start is not None:
        runs.state.genes[..., 0] = np.repeat(variation.start[:, 0], sizes.runs, axis=0)
    tables = (genome.places.astype(np.int32), genome.block.astype(np.int32))
    clock = np.array([problem.search.seed, 0, min(room, sizes.generations)], np.int32)
    return optimiser, genome.tasks, room, build_objective(problem, variation, dtype), runs, tables, clock


def _evolve(problem: Problem, variation: Variation, monitor: Monitor, stage: str, groups: int, paced: bool) -> Outcome:
    sizes, advance = budget(problem), ADVANCE[search_effort(problem)]
    optimiser, tasks, room, objective, runs, tables, clock = first_call(problem, variation)
    empty = Archive(runs.best_genes[:0], runs.best_cost[:0])
    archives = [empty] * (tasks * groups)
    capacity = int(np.clip(_ENSEMBLE // len(problem.sites), _SMALLEST_ENSEMBLE, _LARGEST_ENSEMBLE))
    most = most_generations(problem) if paced else sizes.generations
    history = np.zeros((2, 0, len(runs.best_cost)), runs.best_cost.dtype)
    done, numbers = 0, np.zeros(0, int)
    if saved := monitor.restored(stage):
        runs = jax.tree.unflatten(jax.tree.structure(runs), saved["runs"])
        archives, history, done = hdf5.from_tree(list[Archive], saved["archives"]), saved["history"], saved["done"]
        numbers, most = saved["numbers"], saved["most"]
    kept = spread_sample(sizes.generations, _RECORDED)

    while done < most:
        monitor.progress(stage, done, sizes.generations if done < sizes.generations else most)
        count, before = min(room, most - done), runs.best_cost
        clock = np.array([clock[0], done, done + count], np.int32)
        with jax.enable_x64(problem.search.precision == "float64"):
            runs, record = jax.device_get(advance(optimiser, tasks, room, objective, runs, tables, clock))
        genes, cost = record.genes[:count], record.cost[:count]
        best = np.minimum(np.minimum.accumulate(cost.min(axis=2)), before)
        median = np.median(cost[..., :: max(sizes.population // 1024, 1)], axis=2)
        rows = np.flatnonzero(paced | np.isin(done + np.arange(count), kept))
        history = np.concatenate([history, np.stack([best, median])[:, rows]], axis=1)
        numbers = np.concatenate([numbers, done + 1 + rows])
        for group, archive in enumerate(archives):
            own = slice(group * sizes.runs // groups, (group + 1) * sizes.runs // groups)
            limit = problem.threshold.above(runs.best_cost[own].min())
            good = cost[:, own] <= limit
            archives[group] = archive.merged(genes[:, own].swapaxes(2, 3)[good], cost[:, own][good], limit, capacity)
        done += count
        if paced:
            finished, again = verdict(problem, runs.state.cost.sum(axis=1), runs.best_cost, done)
            most, runs = (
                done if finished else most,
                loop.restarted(optimiser, runs, again, [problem.search.seed, 3, done]),
            )
        state = {"runs": jax.tree.leaves(runs), "archives": archives, "history": history, "numbers": numbers}
        monitor.keep(stage, state | {"done": done, "most": most})
    monitor.progress(stage, done, done)
    best_history, median_history = np.moveaxis(history.reshape(2, -1, tasks, sizes.runs), 1, -1)
    best_genes = runs.best_genes.reshape(tasks, sizes.runs, -1).astype(float)
    return Outcome(best_genes, runs.best_cost.reshape(tasks, -1), best_history, median_history, archives, numbers)


def linearise(
    evaluate: Evaluator, genes: np.ndarray, run: np.ndarray, derivatives: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The misfit, Jᵀr and JᵀJ at genes ``[task, model, gene]``; the last two are zero without derivatives."""
    problem = evaluate.problem
    cost, gradient = np.zeros(genes.shape[:2]), np.zeros(genes.shape)
    curvature = np.zeros(genes.shape + genes.shape[-1:] * derivatives)
    for data, found in zip(
        problem.data,
        (evaluate.with_derivatives if derivatives else evaluate)(by_site(problem, genes).swapaxes(1, 2), run),
        strict=True,
    ):
        site = problem.sites.index(data.site)
        task, rows = site % len(genes), problem.genome.places[site, : len(problem.parameters[site])]
        cost[task] += np.sum(found.residual**2, axis=0)
        if derivatives:
            jacobian = np.moveaxis(found.jacobian[: len(rows)], -1, 0)
            gradient[task][:, rows] += np.einsum("mgs,sm->mg", jacobian, found.residual)
            curvature[task][:, rows[:, None], rows] += jacobian @ jacobian.swapaxes(1, 2)
    return cost, gradient, curvature


def polished(evaluate: Evaluator, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from jaxseis.search.polish import Local, polish  # Optax takes a moment to import

    tasks, runs, size = genes.shape

    def local(points: np.ndarray, active: np.ndarray) -> Local:
        needed = np.flatnonzero(active.reshape(tasks, runs).any(axis=0))
        whole = []
        for part in linearise(evaluate, points.reshape(genes.shape)[:, needed], needed):
            full = np.zeros((tasks, runs, *part.shape[2:]))
            full[:, needed] = part
            whole.append(full.reshape(-1, *part.shape[2:]))
        return Local(*whole)

    points, cost = polish(local, genes.reshape(-1, size))
    return points.reshape(genes.shape), cost.reshape(tasks, runs)


def polishing_evaluator(problem: Problem, variation: Variation) -> Evaluator:
    linearised = _POLISH_STEPS * (problem.genome.places.shape[1] + 1) if problem.search.polish else 1
    return Evaluator(problem, variation, budget(problem).runs * linearised + 64)


def solve(
    problem: Problem, variation: Variation, monitor: Monitor, stage: str = "search", *, archives: int = 0
) -> tuple[Outcome, Evaluator]:
    """The search, then each run's best polished or at least scored again in float64.

    Each task's runs are split evenly among ``archives`` collections of acceptable solutions. Only the main search paces
    itself: a study compares runs of one length, which need not agree.
    """
    evaluate = polishing_evaluator(problem, variation)
    evaluate.compile_ahead()
    outcome = _evolve(problem, variation, monitor, stage, archives, stage == "search" and paces_itself(problem))
    if problem.search.polish:
        monitor.progress(f"{stage}: polish", 0, 1)
        genes, misfit = polished(evaluate, outcome.genes)
        monitor.progress(f"{stage}: polish", 1, 1)
    else:
        genes, misfit = outcome.genes, linearise(evaluate, outcome.genes, np.arange(outcome.misfit.shape[1]), False)[0]
    return replace(outcome, genes=genes, misfit=misfit), evaluate

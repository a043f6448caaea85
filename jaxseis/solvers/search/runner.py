"""Search a problem with many runs at once, and polish the best of each."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms import loop
from jaxseis.algorithms.archive import Archive, Threshold
from jaxseis.algorithms.de import DifferentialEvolution
from jaxseis.algorithms.ga import BinaryGA
from jaxseis.algorithms.hgsa import HGSA
from jaxseis.algorithms.method import Method
from jaxseis.forward.compiling import by_level
from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.layered import Problem
from jaxseis.problems.misfit import Objective, Variation, build_objective, site_misfits
from jaxseis.results.products import spread_sample
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.pacing import Standing, paces_itself, stops
from jaxseis.solvers.search.plan import budget, search_effort
from jaxseis.solvers.search.polishing import linearise, polished, polishing_evaluator
from jaxseis.storage import hdf5

# Between two returns to Python: enough work to hide the return, little enough for progress and for memory.
_GENES_PER_CALL = 1 << 21
_GENERATIONS_PER_CALL = 25
# The history is thinned to about this many generations, however long the search.
_RECORDED = 500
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


ADVANCE = by_level(_advance, 0, 1, 2)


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


def ensemble_capacity(problem: Problem) -> int:
    return int(np.clip(_ENSEMBLE // len(problem.sites), _SMALLEST_ENSEMBLE, _LARGEST_ENSEMBLE))


@dataclass
class _Progress:
    """What a checkpoint holds. ``history`` is the best and the median misfit ``[2, generation, run]``."""

    runs: list[np.ndarray]
    archives: list[Archive]
    history: np.ndarray
    generations: np.ndarray
    least: np.ndarray  # that each run has met
    standing: Standing
    done: int = 0
    agreed: bool = False


def _record(problem: Problem, state: _Progress, genes: np.ndarray, cost: np.ndarray, kept: np.ndarray) -> None:
    """Add some generations' genes and costs ``[generation, run, ...]`` to the archives, and those ``kept`` to the
    history."""
    numbers = state.done + 1 + np.arange(len(cost))
    best = np.minimum(np.minimum.accumulate(cost.min(axis=2)), state.least)
    median, rows = np.median(cost[..., :: max(cost.shape[-1] // 1024, 1)], axis=2), np.isin(numbers, kept)
    state.history = np.concatenate([state.history, np.stack([best, median])[:, rows]], axis=1)
    state.generations, state.done = np.concatenate([state.generations, numbers[rows]]), int(numbers[-1])
    state.least = best[-1]
    for group, own in enumerate(np.split(np.arange(cost.shape[1]), len(state.archives)) if state.archives else []):
        limit = problem.threshold.above(state.least[own].min())
        good = cost[:, own] <= limit
        met = genes[:, own].swapaxes(2, 3)[good], cost[:, own][good]
        state.archives[group] = state.archives[group].merged(*met, limit, ensemble_capacity(problem))


def solve(
    problem: Problem, variation: Variation, monitor: Monitor, stage: str = "search", *, archives: int = 0
) -> tuple[Outcome, Evaluator]:
    """The search, with each run's best polished or at least scored again in float64.

    Each task's runs are split evenly among ``archives`` collections of acceptable solutions. Only the main search paces
    itself: a study compares runs of one length, which need not agree.
    """
    sizes, advance = budget(problem), ADVANCE[search_effort(problem)]
    ends = stops(problem) if stage == "search" and paces_itself(problem) else [sizes.generations]
    kept = np.union1d(spread_sample(ends[-1], _RECORDED) + 1, ends)
    optimiser, tasks, room, objective, runs, tables, clock = first_call(problem, variation)
    with jax.enable_x64(problem.search.precision == "float64"):
        advance.ahead(optimiser, tasks, room, objective, runs, tables, clock)
    evaluate = polishing_evaluator(problem, variation)
    evaluate.compile_ahead()
    unknown = np.full((tasks, sizes.runs), np.inf)
    state = _Progress(
        jax.tree.leaves(runs),
        [Archive(runs.best_genes[:0], runs.best_cost[:0])] * (tasks * archives),
        np.zeros((2, 0, unknown.size), runs.best_cost.dtype),
        np.zeros(0, int),
        runs.best_cost,
        Standing(np.zeros((*unknown.shape, problem.genome.size)), unknown, unknown),
    )
    if saved := monitor.restored(stage):
        state = hdf5.from_tree(_Progress, saved)
        runs = jax.tree.unflatten(jax.tree.structure(runs), state.runs)

    while state.done < ends[-1] and not state.agreed:
        if state.done < sizes.generations:
            monitor.progress(stage, state.done, sizes.generations)
        else:
            monitor.progress(f"{stage}, until the runs agree", state.done, ends[-1])
        end = min(end for end in ends if end > state.done)
        count = min(room, end - state.done)
        clock = np.array([problem.search.seed, state.done, state.done + count], np.int32)
        with jax.enable_x64(problem.search.precision == "float64"):
            runs, record = jax.device_get(advance(optimiser, tasks, room, objective, runs, tables, clock))
        _record(problem, state, record.genes[:count], record.cost[:count], kept)
        if state.done == end:
            genes = runs.best_genes.reshape(state.standing.genes.shape).astype(float)
            if problem.search.polish:
                genes, misfit = polished(evaluate, genes)
            else:
                misfit = linearise(evaluate, genes, np.arange(sizes.runs), False)[0]
            state.standing, state.agreed, again = state.standing.judged(problem, genes, misfit)
            runs = loop.restarted(optimiser, runs, again, [problem.search.seed, 3, state.done])
        state.runs = jax.tree.leaves(runs)
        monitor.keep(stage, state)
    monitor.progress(stage, state.done, state.done)
    best, median = np.moveaxis(state.history.reshape(2, -1, tasks, sizes.runs), 1, -1)
    return Outcome(
        state.standing.genes, state.standing.misfit, best, median, state.archives, state.generations
    ), evaluate

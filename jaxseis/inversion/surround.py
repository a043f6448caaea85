"""More acceptable models, for when the polish ends so far below the search that the search met few."""

from dataclasses import replace

import jax
import numpy as np

from jaxseis.inversion.budget import search_effort
from jaxseis.inversion.evaluator import Evaluator
from jaxseis.inversion.objective import Variation
from jaxseis.inversion.problem import Problem
from jaxseis.inversion.runner import ADVANCE, Outcome, first_call, linearise

_ENOUGH, _MOST_ROUNDS = 300, 12


def surround(problem: Problem, outcome: Outcome, evaluate: Evaluator) -> Outcome:
    """Draw models from the ellipsoid round the best in which the Gauss-Newton misfit is acceptable, and keep those
    whose true misfit is. They are scored as a first generation, by the search's own compiled code."""
    thin = [len(ensemble.cost) < _ENOUGH for ensemble in outcome.ensembles(problem.threshold)]
    if not problem.search.polish or problem.search.method == "scan" or not any(thin):
        return outcome
    best, least = outcome.best_genes, outcome.misfit.min(axis=1)
    limits = np.array([problem.threshold.above(cost) for cost in least])
    curvature = linearise(evaluate, best, np.zeros(1, int))[2][:, 0] / np.maximum(limits - least, 1e-30)[:, None, None]
    # Where the data say nothing, the box is the limit.
    values, vectors = np.linalg.eigh(curvature + 4 * np.eye(best.shape[-1]))
    axes, size = vectors / np.sqrt(np.maximum(values, 4))[:, None], np.ones(len(best))

    *static, objective, runs, tables, clock = first_call(problem, Variation())
    clock[2], archives, rng = 1, list(outcome.archives), np.random.default_rng([problem.search.seed, 2])
    count, genes, population = runs.state.genes.shape
    rounds, advance = 0, ADVANCE[search_effort(problem)]
    while any(thin) and rounds < _MOST_ROUNDS:
        # Dropping two coordinates of a point on a sphere leaves one that is uniform in the ball.
        ball = rng.standard_normal((len(best), count // len(best) * population, genes + 2))
        steps = (ball / np.linalg.norm(ball, axis=-1, keepdims=True))[..., :genes] @ axes.swapaxes(1, 2)
        drawn = 1 - np.abs(1 - np.abs(best + size[:, None, None] * steps))
        runs.state.genes[:] = drawn.reshape(count, population, genes).swapaxes(1, 2)
        with jax.enable_x64(problem.search.precision == "float64"):
            costs = np.asarray(advance(*static, objective, runs, tables, clock)[1].cost[0]).reshape(len(best), -1)
        for task in np.flatnonzero(thin):
            archives[task] = archives[task].merged(drawn[task], costs[task], limits[task], 4 * _ENOUGH)
            thin[task] = len(archives[task].cost) < _ENOUGH
        size *= np.where(np.mean(costs <= limits[:, None], axis=1) < 0.05, 0.7, 1)
        rounds += 1
    return replace(outcome, archives=archives, extra_evaluations=rounds * count * population)

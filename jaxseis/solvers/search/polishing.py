"""The misfit near given genes, and its polish from there."""

import numpy as np

from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.layered import Problem
from jaxseis.problems.misfit import Variation
from jaxseis.solvers.search.plan import budget

# About how many times a search's polishes linearise, all told.
_STEPS = 20


def by_site(problem: Problem, genes: np.ndarray) -> np.ndarray:
    """From each task's ``[task, model, gene]`` to each site's ``[site, model, local gene]``."""
    return genes if len(genes) == len(problem.sites) else np.moveaxis(genes[0][:, problem.genome.places], 1, 0)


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
    from jaxseis.algorithms.polish import Local, polish  # Optax takes a moment to import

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
    linearised = _STEPS * (problem.genome.places.shape[1] + 1) if problem.search.polish else 1
    return Evaluator(problem, variation, budget(problem).runs * linearised + 64)

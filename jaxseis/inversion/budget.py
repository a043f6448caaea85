"""How large a search is, how much compiling it deserves, and when it has done enough."""

from typing import NamedTuple

import numpy as np

from jaxseis.core.limits import LIMITS, within
from jaxseis.forward.compiling import Effort
from jaxseis.inversion.problem import Problem

# The work up to which compiling briefly saves more time than it loses.
_BRIEF_WORK = 1.5e9
# Misfits this close, as a share, are one minimum, and the polish finds its floor.
_CLOSE = 0.02
# While its runs disagree, a search of few sites may go on for this many times its generations.
_EXTENDED, _FEW_TASKS = 2, 4


class Budget(NamedTuple):
    population: int
    generations: int
    runs: int


def budget(problem: Problem) -> Budget:
    """The search's sizes: the user's, else the papers' for their methods, else what the default method needs."""
    search, genes = problem.search, problem.genome.places.shape[1]
    default = {"ga": Budget(30, 100, 10), "hgsa": Budget(20, 100, 10)}.get(search.method)
    if default is None:
        joint = problem.genome.tasks < len(problem.sites)
        population = min(16 * max(genes, 4 if joint else 2), 256)
        default = Budget(population, min(40 + 15 * genes, 600) * (2 if joint else 1), 4)
    sizes = Budget(*(getattr(search, name) or size for name, size in default._asdict().items()))
    individuals = sizes.population * sizes.runs * len(problem.sites)
    within(individuals, LIMITS.individuals, "individuals (population × runs × sites)", "search")
    return sizes


def search_effort(problem: Problem) -> Effort:
    return Effort.BRIEF if np.prod(budget(problem), dtype=float) * problem.work() < _BRIEF_WORK else Effort.FULL


def paces_itself(problem: Problem) -> bool:
    """Whether the search ends when it has converged, and not after a set number of generations."""
    search = problem.search
    return search.method == "de" and search.polish and not (search.population or search.generations)


def most_generations(problem: Problem) -> int:
    """Of a search that paces itself."""
    return budget(problem).generations * (_EXTENDED if problem.genome.tasks <= _FEW_TASKS else 1)


def verdict(problem: Problem, population: np.ndarray, best: np.ndarray, done: int) -> tuple[bool, np.ndarray]:
    """Whether such a search is finished, and which runs should start again, having settled in a poorer minimum.

    The misfits are those of each ``population`` ``[run, individual]``, and the ``best`` that each run has ever met.
    """

    def close(higher: np.ndarray, lower: np.ndarray) -> np.ndarray:
        return higher - lower <= _CLOSE * (lower + min(problem.threshold.margin, 0.05))

    by_task = best.reshape(problem.genome.tasks, -1)
    settled = close(np.median(population, axis=1), population.min(axis=1))
    lagging = ~close(by_task, by_task.min(axis=1, keepdims=True)).ravel()
    finished = not lagging.any() and (settled.all() or done >= budget(problem).generations)
    return bool(finished) or done >= most_generations(problem), settled & lagging

"""When a search has done enough: its runs, which share nothing, have been polished to the same misfit."""

from typing import NamedTuple

import numpy as np

from jaxseis.problems.layered import Problem
from jaxseis.solvers.search.plan import budget

# Misfits this close, as a share, are the same. The floor, a share of the acceptable margin, is for exact data.
_SAME, _FLOOR = 0.005, 1e-4
# The runs are compared after these shares of the budget's generations, and never sooner than after the least.
_CHECKS, _LEAST_GENERATIONS = (0.25, 0.5, 1), 30
# While its runs disagree, a search of few sites goes on beyond its budget.
_EXTENDED, _FEW_TASKS = (1.5, 2), 4


def paces_itself(problem: Problem) -> bool:
    """Not if its size was asked for, nor with too few runs for their agreement to mean much."""
    search = problem.search
    sized = search.population or search.generations
    return search.method == "de" and search.polish and not sized and budget(problem).runs >= 3


def stops(problem: Problem) -> list[int]:
    """The generations after which the runs are compared."""
    shares = (*_CHECKS, *_EXTENDED) if problem.genome.tasks <= _FEW_TASKS else _CHECKS
    return sorted({max(int(share * budget(problem).generations), _LEAST_GENERATIONS) for share in shares})


class Standing(NamedTuple):
    """Each run's best polished genes ``[task, run, gene]`` and misfit so far, and the misfit of its latest polish."""

    genes: np.ndarray
    misfit: np.ndarray
    latest: np.ndarray

    def judged(self, problem: Problem, genes: np.ndarray, misfit: np.ndarray) -> tuple["Standing", bool, np.ndarray]:
        """After another polish; whether the runs agree; and which are caught in a poor minimum."""

        def same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.abs(a - b) <= _SAME * np.minimum(a, b) + _FLOOR * min(problem.threshold.margin, 0.05)

        better = ~(misfit >= self.misfit)
        genes, least = np.where(better[..., None], genes, self.genes), np.where(better, misfit, self.misfit)
        lagging = ~same(least, least.min(axis=1, keepdims=True))
        again = lagging & same(misfit, self.latest)
        return Standing(genes, least, np.where(again, np.inf, misfit)), not lagging.any(), again.ravel()

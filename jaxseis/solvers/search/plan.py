"""How large a search is, and how much compiling it deserves."""

from typing import NamedTuple

import numpy as np

from jaxseis.core.limits import LIMITS, within
from jaxseis.forward.compiling import CompileLevel
from jaxseis.problems.layered import Problem

# The work up to which compiling briefly saves more time than it loses.
_BRIEF_WORK = 1.5e9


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


def search_effort(problem: Problem) -> CompileLevel:
    return (
        CompileLevel.BRIEF
        if np.prod(budget(problem), dtype=float) * problem.work() < _BRIEF_WORK
        else CompileLevel.FULL
    )

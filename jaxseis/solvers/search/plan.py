"""How a search is made: its method, its size, when it stops, and how much compilation is worthwhile."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from jaxseis.algorithms.archive import Threshold
from jaxseis.algorithms.de import DifferentialEvolution
from jaxseis.algorithms.ga import BinaryGA
from jaxseis.algorithms.hgsa import HGSA
from jaxseis.algorithms.method import Method, Optimiser, OwnMethod
from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS, within
from jaxseis.data.dataset import Accuracy
from jaxseis.forward.compiling import CompileLevel
from jaxseis.forward.devices import Memory, check_memory, on_cpu
from jaxseis.problems.layered import LayeredProblem
from jaxseis.solvers import keys

NEEDS_LAYERS = "model.layers: a search needs a list of layers; to estimate their number, use 'jaxseis sample'"
# The work up to which compiling briefly saves more time than it loses.
_BRIEF_WORK = 1.5e9
# The runs are compared after these shares of the budget's generations, and never sooner than after the least.
_CHECKS, _LEAST_GENERATIONS = (0.25, 0.5, 1), 30
# While its runs disagree and its best misfit still falls, a search of few sites goes on beyond its budget.
_EXTENDED, _FEW_TASKS = (1.5, 2), 4
# On a GPU the default method has at least this many models in a generation, over all runs and sites.
_GPU_MODELS = 16384
# A population that is w times as wide draws its leaders from w^_PRESSURE times as many rivals, and its runs are
# compared w^_SOONER times sooner, at multiples of _GPU_STRIDE generations. Tried on the kanto and multisite examples
# and the Seoul data; a higher power risks a local minimum.
_PRESSURE, _SOONER, _GPU_STRIDE = 0.4, 0.3, 5


class Budget(NamedTuple):
    population: int
    generations: int
    runs: int


@dataclass(frozen=True)
class SearchPlan:
    """``own`` is a user's optimiser, which takes the place of the method in ``settings``."""

    problem: LayeredProblem
    settings: keys.SearchSettings
    threshold: Threshold
    own: OwnMethod | None = None

    def changed(self, **settings: object) -> Self:
        return replace(self, settings=self.settings.model_copy(update=settings))

    @property
    def name(self) -> str:
        return type(self.own.optimiser).__name__ if self.own else self.settings.method

    @property
    def is_scan(self) -> bool:
        return str(self.settings.method) == "scan"

    @property
    def dtype(self) -> type:
        return np.dtype(self.settings.precision).type

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy[self.settings.accuracy.upper()]

    @cached_property
    def _needed(self) -> Budget:
        """The user's sizes, else the papers' for their methods, else what the default method needs."""
        problem, size = self.problem, self.problem.layout.places.shape[1]
        default = {"ga": Budget(30, 100, 10), "hgsa": Budget(20, 100, 10)}.get(self.settings.method)
        if default is None:
            joint = problem.layout.tasks < len(problem.sites)
            population = min(16 * max(size, 4 if joint else 2), 256)
            default = Budget(population, min(40 + 15 * size, 600) * (2 if joint else 1), 4)
        return Budget(*(getattr(self.settings, name) or size for name, size in default._asdict().items()))

    @cached_property
    def budget(self) -> Budget:
        """The sizes. On a GPU, the default method's population is widened until a generation fills the device."""
        needed = self._needed
        if on_cpu() or self.own or self.name != "de" or self.settings.population:
            return needed
        filling = -(-_GPU_MODELS // (needed.runs * len(self.problem.sites)))
        return needed._replace(population=max(needed.population, filling))

    @property
    def _widening(self) -> float:
        return self.budget.population / self._needed.population

    def work(self) -> float:
        return self.problem.work(self.accuracy)

    @property
    def compile_level(self) -> CompileLevel:
        return (
            CompileLevel.BRIEF if np.prod(self.budget, dtype=float) * self.work() < _BRIEF_WORK else CompileLevel.FULL
        )

    @property
    def stops_early(self) -> bool:
        """Whether the search ends once its runs agree: not if its size was asked for, nor with too few runs."""
        sized = self.settings.population or self.settings.generations
        return not self.own and self.name == "de" and self.settings.polish and not sized and self.budget.runs >= 3

    def stop(self, share: float) -> int:
        """The generation at which this share of the budget counts as spent. A widened population needs fewer."""
        generation = max(int(share * self.budget.generations), _LEAST_GENERATIONS)
        if on_cpu():
            return generation
        return _GPU_STRIDE * max(round(generation / self._widening**_SOONER / _GPU_STRIDE), 1)

    def stops(self) -> list[int]:
        """The generations after which the runs are compared."""
        shares = (*_CHECKS, *_EXTENDED) if self.problem.layout.tasks <= _FEW_TASKS else _CHECKS
        return sorted(set(map(self.stop, shares)))

    def ends(self) -> list[int]:
        """The generations at which the main search may end."""
        return self.stops() if self.stops_early else [self.budget.generations]

    def method(self) -> Method:
        if self.own or self.settings.method == "de":
            return self.own or DifferentialEvolution(
                round(DifferentialEvolution.tournament * self._widening**_PRESSURE)
            )
        origin = np.zeros(self.problem.layout.size)
        for rows, parameters in zip(self.problem.layout.places, self.problem.parameters, strict=True):
            origin[rows[: len(parameters)]] = [p.bounds.low / (np.ptp(p.bounds) or 1) for p in parameters]
        given = {key: x for key in ("crossover", "mutation", "bits") if (x := getattr(self.settings, key)) is not None}
        return (BinaryGA if self.settings.method == "ga" else HGSA)(tuple(origin.tolist()), **given)


def search_plan(problem: LayeredProblem, settings: keys.LayeredSettings, own: Optimiser | None = None) -> SearchPlan:
    if not problem.in_unit_box:
        raise InputError(NEEDS_LAYERS)
    margin, ratio = settings.acceptable.margin, settings.acceptable.ratio
    threshold = Threshold(margin or 0.0, ratio or 1.0)
    if margin is None and ratio is None:
        threshold = Threshold() if all(data.has_sigma for data in problem.data) else Threshold(0.0, 1.07)
    plan = SearchPlan(problem, settings.search, threshold, None if own is None else OwnMethod(own))
    individuals = plan.budget.population * plan.budget.runs * len(problem.sites)
    within(individuals, LIMITS.individuals, "models (population × runs × sites)", "search")
    # Every device holds all the populations: the first, the present, the trial and the recorded one.
    values = 4 * individuals // len(problem.sites) * problem.layout.tasks * problem.layout.size
    needed = Memory(each_device=values * np.dtype(plan.dtype).itemsize)
    check_memory(needed, "this search", "lower search.population or search.runs")
    return plan

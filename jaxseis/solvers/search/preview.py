"""Before a run: the range of data that the bounds allow, and the time that the run will take."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.layered import Problem
from jaxseis.problems.misfit import Variation
from jaxseis.results.result import Fit
from jaxseis.solvers.run_time import host_slowness, least_seconds
from jaxseis.solvers.search.acceptable import usual_rounds
from jaxseis.solvers.search.appraisal import fits
from jaxseis.solvers.search.pacing import paces_itself, stops
from jaxseis.solvers.search.plan import budget, search_effort
from jaxseis.solvers.search.polishing import polishing_evaluator
from jaxseis.solvers.search.runner import ADVANCE, first_call
from jaxseis.solvers.search.scan import scanning_evaluator

_MODELS = 128
# A larger search is timed on this many models of each site.
_TRIAL_MODELS = 4096
# Seconds to start, appraise and write: once, for each site, and for each curve of the most that are drawn.
_FIXED, _SITE, _CURVE, _DRAWN = 4.5, 0.05, 0.15, 120


class Forecast(NamedTuple):
    """The ``reach`` is fits with no best model, whose envelope is that of models at the corners of the box and inside
    it. The seconds are those of a whole command, if its runs agree as soon as usual, and if they never do."""

    reach: list[Fit]
    usual: float
    longest: float


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds to compile, and to run."""
    began = perf_counter()
    work()
    first, again = perf_counter() - began, least_seconds(work, 1)
    return first - again, again


def _generation(problem: Problem) -> tuple[float, float]:
    sizes, trial = budget(problem), problem
    if sizes.runs * sizes.population > _TRIAL_MODELS:
        trial = replace(problem, search=replace(problem.search, runs=1, population=_TRIAL_MODELS))
    *arguments, clock = first_call(trial, Variation())
    clock[2], advance = 1, ADVANCE[search_effort(problem)]
    with jax.enable_x64(problem.search.precision == "float64"):
        compiling, running = _timed(lambda: jax.device_get(advance(*arguments, clock)))
    return compiling, running * max(sizes.runs * sizes.population / _TRIAL_MODELS, 1)


def forecast(problem: Problem) -> Forecast:
    """By compiling and timing the run's own code, which the run then finds in the cache."""
    scanned = problem.search.method == "scan"
    evaluate: Evaluator = scanning_evaluator(problem) if scanned else polishing_evaluator(problem, Variation())
    genes = np.tile(problem.spanning_genes(_MODELS).T, (len(problem.sites), 1, 1))
    width = min(evaluate.width, _MODELS)
    compiling, batch = _timed(lambda: evaluate(genes[..., -width:], np.zeros(width, int)))
    found = fits(problem, evaluate(genes, np.zeros(_MODELS, int)))
    reach = [replace(fit, misfit=np.nan, predicted=np.full(len(fit.x), np.nan)) for fit in found]

    host = _FIXED + _SITE * len(problem.sites) + _CURVE * min(sum(len(data.x) > 1 for data in problem.data), _DRAWN)
    seconds = host * host_slowness() + compiling + batch * evaluate.models / evaluate.width
    if scanned:
        return Forecast(reach, seconds, seconds)
    compiling, generation = _generation(problem)
    ends = stops(problem) if paces_itself(problem) else [budget(problem).generations]
    usual, longest = (end + usual_rounds(problem) for end in (ends[min(1, len(ends) - 1)], ends[-1]))
    return Forecast(reach, *(seconds + compiling + generation * count for count in (usual, longest)))

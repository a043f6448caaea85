"""The solver of ``invert`` and ``resolution`` for a 1D problem."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxseis.core.units import Units
from jaxseis.problems.misfit import Variation
from jaxseis.results.result import Result
from jaxseis.results.saved import Provenance
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.acceptable import sample_acceptable_models
from jaxseis.solvers.search.appraisal import appraise
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.preview import search_preview
from jaxseis.solvers.search.runner import Outcome, solve
from jaxseis.solvers.search.scan import scan
from jaxseis.solvers.solver import Preview
from jaxseis.solvers.studies import Studies, run_studies

_METHOD_NAMES = {"de": "differential evolution", "ga": "genetic algorithm", "hgsa": "genetic algorithm with annealing"}


@dataclass(frozen=True)
class Search:
    plan: SearchPlan
    studies: Studies | None = None

    def describe(self) -> str:
        plan, (population, generations, runs) = self.plan, self.plan.budget
        if plan.is_scan:
            return f"a scan of {population * generations} models per site, in {plan.settings.precision}"
        size = f"{runs} runs × {population} models × {generations} generations"
        if plan.stops_early:
            size = f"{runs} runs of {population} models until they agree (at most {plan.stops()[-1]} generations)"
        return f"{_METHOD_NAMES.get(plan.name, plan.name)}, {size} in {plan.settings.precision}"

    def settings(self) -> dict[str, Any]:
        return dict(self.plan.settings) | {"method": self.plan.name}

    def identity(self) -> list[Any]:
        leaves = jax.tree.leaves(getattr(self.plan.own.optimiser, "__dict__", {}) if self.plan.own else {})
        constants = [np.asarray(x) for x in leaves if np.isscalar(x) or isinstance(x, np.ndarray | jax.Array)]
        return [self.settings(), self.plan.budget, self.plan.threshold, constants, self.studies or []]

    def preview(self, units: Units) -> Preview:
        return search_preview(self.plan)

    def search(self, monitor: Monitor, provenance: Provenance, sampled: bool = False) -> tuple[Result, Outcome]:
        """If a posterior will be ``sampled``, the sampler judges the result, and only the bounds are checked here."""
        plan = self.plan
        outcome, evaluate = scan(plan, monitor) if plan.is_scan else solve(plan, Variation(), monitor, archives=1)
        acceptable = sample_acceptable_models(plan, outcome, evaluate)
        return appraise(plan, acceptable, evaluate, provenance, sampled=sampled), outcome

    def solve(self, monitor: Monitor, provenance: Provenance) -> Result:
        result, outcome = self.search(monitor, provenance)
        return (
            replace(result, studies=run_studies(self.plan, outcome, self.studies, monitor)) if self.studies else result
        )

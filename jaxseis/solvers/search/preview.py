"""Before a search: the range of data that the bounds allow, and the time that the search will take."""

from collections.abc import Iterator

import numpy as np

from jaxseis.appraisal.site import envelope_only
from jaxseis.priors.site_prior import parameter_table
from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.misfit import Variation
from jaxseis.solvers.run_time import Step, run_time
from jaxseis.solvers.search.acceptable import usual_rounds
from jaxseis.solvers.search.appraisal import fits
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.polishing import polishing_evaluator
from jaxseis.solvers.search.runner import Scorer
from jaxseis.solvers.search.scan import scanning_evaluator
from jaxseis.solvers.solver import Preview

_MODELS = 128
# A larger search is timed on this many models of each site.
_TRIAL_MODELS = 4096


def _steps(plan: SearchPlan, evaluate: Evaluator, points: np.ndarray) -> Iterator[Step]:
    """The usual count is for runs that agree at their second comparison, and the greatest for runs that never do."""
    width, batches = min(evaluate.width, _MODELS), evaluate.models / evaluate.width
    yield Step(lambda: evaluate(points[..., -width:], np.zeros(width, int)), batches, batches)
    if not plan.is_scan:
        share = max(plan.budget.runs * plan.budget.population / _TRIAL_MODELS, 1)
        ends = plan.ends()
        counts = (share * (end + usual_rounds(plan)) for end in (ends[min(1, len(ends) - 1)], ends[-1]))
        trial = (
            plan.changed(runs=1, population=_TRIAL_MODELS, generations=round(share * ends[-1])) if share > 1 else plan
        )
        yield Step(Scorer(trial), *counts)


def search_preview(plan: SearchPlan) -> Preview:
    problem, count = plan.problem, plan.problem.layout.size * plan.problem.layout.tasks
    evaluate = scanning_evaluator(plan) if plan.is_scan else polishing_evaluator(plan, Variation())
    points = np.tile(problem.spanning_points(_MODELS).T, (len(problem.sites), 1, 1))
    time = run_time(_steps(plan, evaluate, points))
    found = zip(problem.data, fits(problem, evaluate(points, np.zeros(_MODELS, int))), strict=True)
    alike = all(prior.space is problem.priors[0].space for prior in problem.priors)
    caption = "Search bounds" + ("" if alike else f" at {problem.sites[0]} (the bounds differ between sites)")
    return Preview(
        {caption: parameter_table(problem.parameters[0])},
        [f"The search has {count} parameter{'s' if count > 1 else ''}."],
        time,
        fits={data: envelope_only(fit) for data, fit in found},
    )

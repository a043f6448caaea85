"""The weight p between two data sets: misfit = p·(first) + (1 − p)·(second), as in Kurose and Yamanaka's Figure 5."""

import numpy as np

from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.layered import LayeredProblem
from jaxseis.problems.misfit import Variation
from jaxseis.results.products import spread_sample
from jaxseis.results.result import Study
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.runner import solve
from jaxseis.solvers.studies.settings import Studies

_CLOUD = 1500


def obstacle(problem: LayeredProblem) -> str | None:
    two = len({data.entry for data in problem.data}) == 2 and len(problem.sites) == 1
    return None if two else "it needs one site with exactly two [[data]] tables"


def study(plan: SearchPlan, best: np.ndarray, settings: Studies, monitor: Monitor) -> Study:
    problem = plan.problem
    p, runs = np.array(settings.weights), plan.budget.runs
    first = np.array([data.entry == problem.data[0].entry for data in problem.data])
    # Each curve's share of its own [[data]] table.
    share = np.array([data.weight for data in problem.data])
    share /= np.where(first, share[first].sum(), share[~first].sum())
    weights = [np.repeat(p if is_first else 1 - p, runs) * part for is_first, part in zip(first, share, strict=True)]
    outcome, _ = solve(plan.changed(runs=runs * len(p)), Variation(weight=weights), monitor, "weight", archives=len(p))

    ensembles = outcome.ensembles(plan.threshold)
    leaders = np.array([ensemble.parameters[0] for ensemble in ensembles])
    compared = Evaluator(problem, Variation(), len(p))(leaders.T[None], np.zeros(len(p), int))
    own = np.array([np.sum(c.residual**2, axis=0) / w for c, w in zip(compared, problem.weights(), strict=True)])
    models = [problem.models(ensemble.parameters) for ensemble in ensembles]
    depths = [model.thickness.sum(axis=1) for model in models]
    table = {
        "p": p,
        "misfit": np.array([ensemble.cost[0] for ensemble in ensembles]),
        "first_misfit": share[first] @ own[first],
        "second_misfit": share[~first] @ own[~first],
        "acceptable": np.array([len(ensemble.cost) for ensemble in ensembles]),
        "spread": np.array([ensemble.parameters.std(axis=0).mean() for ensemble in ensembles]),
        "basement_depth_km": np.array([depth.mean() for depth in depths]),
        "basement_depth_std_km": np.array([depth.std() for depth in depths]),
    }
    shown = [spread_sample(len(depth), _CLOUD) for depth in depths]
    clouds = np.concatenate([problem.values(0, e.parameters[rows]) for e, rows in zip(ensembles, shown, strict=True)])
    tightest = p[table["spread"].argmin()]
    finding = (
        f"The weight of {problem.data[0].name} is p. The spread of the acceptable models is smallest at "
        f"p = {tightest:g}."
    )
    return Study([finding], {"summary": table}, {"p": np.repeat(p, list(map(len, shown))), "samples": clouds})

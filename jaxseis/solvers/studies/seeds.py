"""Many seeds: how often the search finds the best misfit, and where else it ends."""

import numpy as np

from jaxseis.problems.layered import LayeredProblem
from jaxseis.problems.misfit import Variation
from jaxseis.results.result import Study, site_rows
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.appraisal import APART
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.polishing import by_site
from jaxseis.solvers.search.runner import solve
from jaxseis.solvers.studies.settings import Studies

_REACHED = 1.01


def obstacle(problem: LayeredProblem) -> str | None:
    return None


def minima(parameters: np.ndarray, misfit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best run of each separate minimum, and the minimum of each run. Runs join the best one near them."""
    leaders: list[int] = []
    label = np.full(len(parameters), -1)
    for run in np.argsort(misfit, kind="stable"):
        if label[run] < 0:
            label[(label < 0) & (np.abs(parameters - parameters[run]).max(axis=1) <= APART)] = len(leaders)
            leaders.append(run)
    return np.array(leaders), label


def study(plan: SearchPlan, best: np.ndarray, settings: Studies, monitor: Monitor) -> Study:
    problem = plan.problem
    outcome, _ = solve(plan.changed(runs=settings.seeds), Variation(), monitor, "seeds")
    local, findings, runs, found = by_site(problem, outcome.parameters), [], [], []
    for site, name in enumerate(problem.sites):
        task = site % len(outcome.parameters)
        misfit, used = outcome.misfit[task], len(problem.parameters[site])
        leaders, label = minima(local[site, :, :used], misfit)
        depth = problem.models(local[site], site).thickness.sum(axis=1)
        runs.append(
            {"run": np.arange(len(misfit)) + 1, "misfit": misfit, "minimum": label + 1, "basement_depth_km": depth}
        )
        found.append({key: runs[-1][key][leaders] for key in ("minimum", "misfit", "basement_depth_km")})
        found[-1] |= {"runs": np.bincount(label), "share": np.bincount(label) / len(label)}
        if site == task:
            reached = int(np.sum(misfit <= _REACHED * misfit.min() + 1e-9))
            findings.append(
                (f"site {name}: " if len(outcome.parameters) > 1 else "")
                + f"{reached} of {len(misfit)} runs end within 1 % of the best misfit, {misfit.min():.4g}. "
                f"Number of distinct minima: {len(leaders)}."
            )
    models = problem.models(local[0, minima(local[0], outcome.misfit[0])[0][:8]])
    tables = {"minima": site_rows(problem.sites, found), "runs": site_rows(problem.sites, runs)}
    return Study(findings, tables, {"misfit": outcome.misfit[0], "thickness": models.thickness, "vs": models.vs})

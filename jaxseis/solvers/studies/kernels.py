"""Sensitivity kernels and parameter correlations at the best model, from the Jacobian."""

import numpy as np

from jaxseis.priors.site_prior import parameter_table
from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.layered import LayeredProblem
from jaxseis.problems.misfit import Variation
from jaxseis.results.result import Study
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.polishing import by_site
from jaxseis.solvers.studies.settings import Studies

# The inverse variance of a parameter that is uniform within its bounds, which is all that is known without data.
_PRIOR = 12.0


def obstacle(problem: LayeredProblem) -> str | None:
    return None if len(problem.sites) == 1 else "it needs exactly one site"


def study(plan: SearchPlan, best: np.ndarray, settings: Studies, monitor: Monitor) -> Study:
    problem = plan.problem
    parameters = by_site(problem, best)[0]
    compared = Evaluator(problem, Variation(), 1).with_derivatives(parameters.T[None], np.zeros(1, int))
    # How the physical values move with the parameters in the unit box; not diagonal under a constraint.
    step = 1e-6 * np.eye(parameters.shape[1])
    moves = (problem.values(0, parameters + step) - problem.values(0, parameters - step)).T / 2e-6
    names, values = parameter_table(problem.parameters[0]), problem.values(0, parameters)[0]

    information, kernels = _PRIOR * np.eye(len(values)), []
    for data, found, weight in zip(problem.data, compared, problem.weights(), strict=True):
        used = data.shares() > 0
        scale = np.sqrt(data.shares()[used] * weight)
        if not data.has_sigma:  # its rms residual stands in
            scale = scale * np.sqrt(np.mean((found.residual[used, 0] / scale) ** 2))
        jacobian = (found.jacobian[:, used, 0] / scale).T
        information += jacobian.T @ jacobian
        columns = (jacobian @ np.linalg.pinv(moves) * values / 100).T
        kernels.append(
            {"data": np.full(used.sum(), data.name), "x": data.x[used]}
            | dict(zip(names["parameter"].tolist(), columns, strict=True))
        )

    covariance = moves @ np.linalg.inv(information) @ moves.T
    sigma = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / sigma / sigma[:, None]
    findings = ["The kernels give the change of each sample, in standard deviations, when a parameter rises by 1 %."]
    if len(values) > 1:
        i, j = np.unravel_index(np.abs(correlation - np.eye(len(values))).argmax(), correlation.shape)
        pair = " and ".join(names["parameter"][[i, j]])
        findings.append(f"The strongest trade-off is between {pair} (correlation {correlation[i, j]:+.2f}).")
    tables = {
        "parameters": {"parameter": names["parameter"], "unit": names["unit"], "best": values, "std": sigma},
        "correlation": {"parameter": names["parameter"]}
        | dict(zip(names["parameter"].tolist(), correlation, strict=True)),
        "sensitivity": {key: np.concatenate([kernel[key] for kernel in kernels]) for key in kernels[0]},
    }
    return Study(
        findings, tables, {"curve": np.repeat(np.arange(len(kernels)), [len(kernel["x"]) for kernel in kernels])}
    )

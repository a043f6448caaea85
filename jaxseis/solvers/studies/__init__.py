"""Resolution studies. In each, every repetition is one run of a single batched search."""

from jaxseis.problems.layered import Problem
from jaxseis.results.result import Study
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.runner import Outcome
from jaxseis.solvers.studies import kernels, layers, noise, seeds, weight
from jaxseis.solvers.studies.settings import Studies

__all__ = ["STUDIES", "Studies", "run_studies"]

# Each module has ``obstacle(problem)``, which says why it does not apply, and ``study``.
STUDIES = {"seeds": seeds, "noise": noise, "weight": weight, "layers": layers, "kernels": kernels}


def run_studies(problem: Problem, outcome: Outcome, settings: Studies, monitor: Monitor) -> dict[str, Study]:
    return {name: STUDIES[name].study(problem, outcome.best_genes, settings, monitor) for name in settings.names}

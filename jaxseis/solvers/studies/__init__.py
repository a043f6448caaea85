"""Resolution studies. In each, every repetition is one run of a single batched search."""

from pathlib import Path

from jaxseis.core.errors import InputError, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.formats.model_files import read_model
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.text import find
from jaxseis.results.result import Study
from jaxseis.solvers import keys
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.runner import Outcome
from jaxseis.solvers.studies import kernels, layers, noise, seeds, weight
from jaxseis.solvers.studies.settings import Studies

# Each module has ``obstacle(problem)``, which says why it does not apply, and ``study``.
STUDIES = {"seeds": seeds, "noise": noise, "weight": weight, "layers": layers, "kernels": kernels}


def chosen_studies(config: keys.Resolution, plan: SearchPlan, folder: Path) -> Studies:
    """The studies that the user lists, or else every study that applies."""
    problem = plan.problem
    obstacles = {name: module.obstacle(problem) for name, module in STUDIES.items()}
    for wanted in config.studies or ():
        if obstacles[wanted]:
            raise InputError(f"resolution.studies: {wanted!r} does not apply to this problem: {obstacles[wanted]}")
    for name, obstacle in obstacles.items():
        if obstacle and config.studies is None:
            warn(f"the {name} study was skipped: {obstacle}")
    names = [name for name, obstacle in obstacles.items() if not obstacle and name in (config.studies or STUDIES)]
    if config.model and (len(problem.sites) > 1 or "noise" in config.model_fields_set):
        raise InputError(
            "resolution.model: it works only for one site, and cannot be combined with resolution.noise; remove it, "
            "or remove the other sites and resolution.noise"
        )
    with columns_named_by(None):
        model = read_model(find(config.model, folder)[0]) if config.model else None
    counts = sorted(set(config.layers or range(2, min(problem.priors[0].layers + 3, 12) + 1)))
    repetitions = max(config.seeds, config.copies)
    largest = repetitions * plan.changed(runs=repetitions).budget.population * len(problem.sites)
    within(largest, LIMITS.individuals, "models (population × repetitions × sites)", "resolution")
    source = "model" if config.model else config.noise
    return Studies(
        tuple(names), config.seeds, config.copies, source, model, tuple(map(float, config.weights)), tuple(counts)
    )


def run_studies(plan: SearchPlan, outcome: Outcome, settings: Studies, monitor: Monitor) -> dict[str, Study]:
    return {name: STUDIES[name].study(plan, outcome.best_parameters, settings, monitor) for name in settings.names}

"""From a checked configuration to a 1D problem."""

from pathlib import Path

from jaxseis.algorithms.archive import Threshold
from jaxseis.configuration import schema
from jaxseis.configuration.data_entries import data_sets
from jaxseis.core.errors import InputError, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.formats.model_files import read_model
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.text import find
from jaxseis.priors.bounds_checks import check_models, check_shared, without_unseen
from jaxseis.priors.layer_bounds import layer_bounds
from jaxseis.priors.site_bounds import with_own_bounds
from jaxseis.problems.layered import Problem, Search
from jaxseis.solvers.search.plan import budget
from jaxseis.solvers.studies import STUDIES, Studies


def layered_problem(config: schema.Layered, folder: Path, title: str, noise_learned: bool = False) -> Problem:
    bounds, data = layer_bounds(config.model), data_sets(config, folder, title, noise_learned)
    margin, ratio = config.acceptable.margin, config.acceptable.ratio
    threshold = Threshold(margin or 0.0, ratio or 1.0)
    if margin is None and ratio is None:
        threshold = Threshold() if all(item.has_sigma for item in data) else Threshold(0.0, 1.07)
    problem = Problem(without_unseen(bounds, data), tuple(data), Search(**dict(config.search)), threshold)
    budget(problem)
    check_shared(problem)
    check_models(problem, config.model)
    return with_own_bounds(problem, config, weighted=not noise_learned)


def chosen_studies(config: schema.Resolution, problem: Problem, folder: Path) -> Studies:
    """Unless the user lists them, every study that applies."""
    obstacles = {name: module.obstacle(problem) for name, module in STUDIES.items()}
    for wanted in config.studies or ():
        if obstacles[wanted]:
            raise InputError(f"resolution.studies: {wanted!r} cannot run here: {obstacles[wanted]}")
    for name, obstacle in obstacles.items():
        if obstacle and config.studies is None:
            warn(f"the {name} study was left out: {obstacle}")
    names = [name for name, obstacle in obstacles.items() if not obstacle and name in (config.studies or STUDIES)]
    if config.model and (len(problem.sites) > 1 or "noise" in config.model_fields_set):
        raise InputError("resolution.model: it is for one site, and replaces resolution.noise; give only one of them")
    with columns_named_by(None):
        model = read_model(find(config.model, folder)[0]) if config.model else None
    layers = sorted(set(config.layers or range(2, min(len(problem.bounds.layers) + 2, 12) + 1)))
    largest = max(config.seeds, config.copies) * budget(problem).population * len(problem.sites)
    within(largest, LIMITS.individuals, "individuals (population × repetitions × sites)", "resolution")
    noise = "model" if config.model else config.noise
    return Studies(
        tuple(names), config.seeds, config.copies, noise, model, tuple(map(float, config.weights)), tuple(layers)
    )

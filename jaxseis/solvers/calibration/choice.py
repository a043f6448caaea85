"""Whether a problem is a survey of H/V peaks that boreholes calibrate."""

from jaxseis.core.errors import listed, warn
from jaxseis.core.limits import LIMITS
from jaxseis.priors.given_layers import GivenLayers
from jaxseis.problems.layered import LayeredProblem
from jaxseis.solvers import keys
from jaxseis.solvers.solver import Solver

# The keys that ask for the joint search, or the sampler, in its place.
_SEARCH_KEYS = {"population", "generations", "runs", "polish"}
_SAMPLER_KEYS = {"steps", "temperatures"}
# With more sites than this, ``sample`` keeps the result as columns, and writes no files for single sites.
_WHOLE_RESULTS = 200
_WITHOUT = "so the depths are not calibrated, and their ranges do not include the scatter between sites"


def _obstacle(problem: LayeredProblem, prior: GivenLayers) -> str:
    if others := [name for name, own in problem.curves.items() if [problem.data[x].kind for x in own] != ["hv_peak"]]:
        return (
            f"some sites have data other than one H/V peak ({listed(others, 4)}), {_WITHOUT}; to calibrate the depths, "
            "give those data weight = 0"
        )
    if own := [p.name for p in prior.trading_speeds() if not prior.is_shared(p)]:
        return f'{listed(own)} is not shared, {_WITHOUT}; to calibrate the depths, set model.shared = ["vs"]'
    return ""


def calibration(problem: LayeredProblem, settings: keys.LayeredSettings, sampled: bool) -> Solver | None:
    """None if it is not such a survey, or if the user has asked for another method."""
    prior, count = problem.priors[0], len(problem.sites)
    if not (isinstance(prior, GivenLayers) and count > 1 and any(own.is_borehole for own in problem.priors)):
        return None
    is_free = any(p.kind in ("thickness", "depth") and not prior.is_shared(p) for p in prior.parameters)
    has_peaks = sum(data.kind == "hv_peak" for data in problem.data) > 1
    is_named = settings.sampling.method == "mcmc" if sampled else "method" in settings.search.model_fields_set
    if is_named or not (is_free and has_peaks and any(map(prior.is_shared, prior.trading_speeds()))):
        return None
    name, section, own = (
        ("sampling", settings.sampling, _SAMPLER_KEYS) if sampled else ("search", settings.search, _SEARCH_KEYS)
    )
    obstacle = _obstacle(problem, prior)
    if not obstacle and (tuned := sorted(section.model_fields_set & own)):
        obstacle = f"{name}.{tuned[0]} is set, {_WITHOUT}; to calibrate the depths, remove {listed(tuned)}"
    if obstacle:
        warn(obstacle)
        return None
    from jaxseis.solvers.calibration.run import Calibration  # SciPy takes a moment to import

    is_survey = count > (_WHOLE_RESULTS if sampled else LIMITS.searched_sites)
    solver = Calibration(problem, settings.search.seed, settings.sampling.effective, is_survey)
    solver.fitted  # noqa: B018  boreholes that cannot be used are refused before the run
    return solver

"""Which solver gives a problem's posterior: the sampler alone, or the amortised method with it."""

from collections import Counter
from pathlib import Path

from jaxseis.algorithms.method import Optimiser
from jaxseis.core.errors import InputError, listed, located, warn
from jaxseis.core.limits import LARGE_SURVEY, LIMITS
from jaxseis.priors.site_layering import SiteLayering
from jaxseis.problems.layered import LayeredProblem
from jaxseis.solvers import keys
from jaxseis.solvers.amortised.estimator import Estimator, read_estimator
from jaxseis.solvers.amortised.frequency_grid import is_supported, series_of
from jaxseis.solvers.amortised.outliers import few_sites
from jaxseis.solvers.amortised.run import SurveySolver
from jaxseis.solvers.amortised.sites import prior_name
from jaxseis.solvers.sampler.run import Sampler, sampler

_SAMPLER_KEYS = {"effective", "steps", "temperatures", "accuracy"}
_SUPPORTED = (
    "dispersion curves with labelled modes, and diffuse-field H/V with a fixed factor, if enough sites have them. The "
    "sites must be all on land or all under water, and have the same known interfaces. Velocity bounds in known and "
    "anisotropy are not supported"
)


def _is_simulated(prior: SiteLayering) -> bool:
    """The simulations are isotropic, and the fitting of the profiles would not keep within bounds on Vs or Vp."""
    return not (prior.settings.known.bounds or prior.is_anisotropic)


def _supported_sites(problem: LayeredProblem, given: Estimator | None) -> list[int]:
    """Those that have the network's kind of prior and of data; or, if it is yet to be trained, common kinds."""
    names, channels = {}, {}
    for site, prior in enumerate(problem.priors):
        curves = problem.data_of(site)
        if isinstance(prior, SiteLayering) and _is_simulated(prior) and all(map(is_supported, curves)):
            names[site], channels[site] = prior_name(prior), {name for data in curves for name, _ in series_of(data)}
    wanted = given.prior if given else next((name for name, _ in Counter(names.values()).most_common(1)), None)
    sites = [site for site, name in names.items() if name == wanted]
    users = Counter(name for site in sites for name in channels[site])
    common = set(given.grid.channels) if given else {name for name in users if users[name] >= few_sites(len(sites))}
    return [site for site in sites if channels[site] <= common]


def _amortised_sites(problem: LayeredProblem, settings: keys.LayeredSettings, given: Estimator | None) -> list[int]:
    """With "auto", a user who has tuned the sampler gets the sampler, unless the sites are too many for it."""
    sampling, count = settings.sampling, len(problem.sites)
    is_asked = sampling.method == "amortised" or bool(sampling.model_fields_set & set(keys.AMORTISED_KEYS))
    is_tuned = bool(sampling.model_fields_set & _SAMPLER_KEYS) or settings.search.precision == "float64"
    if sampling.method == "mcmc" or not (is_asked or count >= LARGE_SURVEY):
        return []
    if problem.in_unit_box:
        if is_asked:
            warn("sampling: amortised inference needs unknown layers, so the MCMC sampler is used for the given layers")
        return []
    sites = _supported_sites(problem, given)
    if given and not sites:
        raise InputError(
            "sampling.estimator: it was trained for other kinds of data, or for another noise model or [model]; "
            "remove this key to train a new estimator"
        )
    sites = sites if is_asked or len(sites) >= LARGE_SURVEY else []
    if sites and is_tuned and not is_asked and count <= LIMITS.searched_sites:
        warn(
            "sampling: the MCMC sampler is used for every site, because keys of that sampler are set; "
            'method = "amortised" is much faster'
        )
        return []
    if others := sorted(set(range(count)) - set(sites)):
        names = listed((problem.sites[site] for site in others), 4)
        takes = "only the data that the estimator was trained for" if given else _SUPPORTED
        warn(
            f"sampling: the slower MCMC sampler is used for {len(others):,} site(s) ({names}). Amortised inference "
            f"supports {takes}"
        )
    return sites


def posterior_solver(
    problem: LayeredProblem, settings: keys.LayeredSettings, own: Optimiser | None, folder: Path
) -> Sampler | SurveySolver:
    """An estimator's file is sought in ``folder``."""
    with located("sampling.estimator"):
        given = read_estimator(folder / settings.sampling.estimator) if settings.sampling.estimator else None
    plain, sites = sampler(problem, settings, own), _amortised_sites(problem, settings, given)
    for site in sorted(set(range(len(problem.sites))) - set(sites)):
        if refusal := problem.priors[site].refusal:
            raise InputError(f"site {problem.sites[site]}: {refusal}")
    if not sites and len(problem.sites) <= LIMITS.searched_sites:
        return plain
    return SurveySolver(problem, settings.sampling, plain.seed, plain.precision, sites, given)

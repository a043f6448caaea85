"""From the draws of one site to its posterior: the profile and the products."""

from collections.abc import Callable

import jax
import numpy as np

from jaxseis.appraisal.predictive_check import PredictiveCheck
from jaxseis.appraisal.resolved import CRUSTAL_REACH, fixes_scale, resolved_by_posterior, sensed_depths
from jaxseis.appraisal.statement import prior_statement
from jaxseis.core.layers import LayeredModel, cut_at
from jaxseis.core.units import Units, number_text
from jaxseis.data.dataset import scales
from jaxseis.priors.site_prior import SitePrior
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.layered import Task
from jaxseis.results import products
from jaxseis.results.boundaries import FIRST_CONTRAST, first_contrast_depth, has_mantle, moho_depth, sensed_basement
from jaxseis.results.products import spread_sample, vs30, vs_at
from jaxseis.results.result import Posterior, Table
from jaxseis.results.site_class import class_table
from jaxseis.solvers.sampler.chains import Draws

PREDICTED = 160  # models whose curves are drawn
_DEPTHS, _WATCHED_DEPTHS, _PRIOR_MODELS = 300, 10, 2000
_FIXED = 1e-7  # a product whose spread is below this has a fixed value


def watched(task: Task, units: Units) -> tuple[list[str], Callable[[np.ndarray], np.ndarray]]:
    """The quantities that must converge, and the function from parameters ``[parameter, model]`` to them.

    Where the layering is unknown the parameters have no fixed meaning, so Vs is watched at fixed depths, with the
    prior's own products.
    """
    prior = task.site_priors[0]
    if not (span := prior.depth_range()):
        names = task.names(with_site=len(task.sites) > 1)
        return names, lambda parameters: parameters[: len(names)]
    depths = np.exp(np.linspace(np.log(span.low), np.log(span.high), _WATCHED_DEPTHS + 2)[1:-1])
    own = [name for name, (_, x) in prior.products(task.prior_draws(32).T).items() if np.nanstd(x) > _FIXED]

    def values(parameters: np.ndarray) -> np.ndarray:
        profile, found = prior.profiles(parameters.T), prior.products(parameters.T)
        more = [np.nan_to_num(found[name][1]) for name in own]
        return np.vstack([vs30(profile), prior.layer_counts(parameters.T), vs_at(profile, depths).T, *more])

    places = (f"Vs at {number_text(depth * units.scale, 2)} {units.length}" for depth in depths)
    return ["Vs30", "layers", *places, *own], values


def _vsh_table(ground: LayeredModel, xi: np.ndarray | None, depths: np.ndarray) -> Table:
    """Percentiles of Vsh by depth; empty if the prior is isotropic. ``xi`` may have a first column for water."""
    if xi is None:
        return {}
    vsh = vs_at(ground._replace(vs=ground.vs * np.sqrt(xi[:, -ground.vs.shape[1] :])), depths)
    return {f"vsh_{key}": x for key, x in products.percentile_columns(vsh, "_km_s").items()}


def _count_table(prior: SitePrior, counts: np.ndarray) -> Table:
    """Empty if the number of layers is given."""
    if not len(probabilities := prior.count_probabilities()):
        return {}
    found = np.bincount(counts - 1, minlength=len(probabilities))
    return {"layers": np.arange(len(found)) + 1, "prior": probabilities, "posterior": found / found.sum()}


def posterior_of(
    check: PredictiveCheck, draws: Draws, comparisons: list[Comparison], best: np.ndarray, units: Units
) -> Posterior:
    """``best`` holds the parameters of the best model."""
    (_, task, site), shape = check, draws.parameters.shape[1:]
    parameters = np.column_stack([best, draws.parameters.reshape(len(best), -1)]).astype(float)
    prior, own = task.site_priors[site], task.of_site(site, parameters)
    models, fine, before = prior.models(own), prior.profiles(own), task.prior_models(site, _PRIOR_MODELS)
    span, layers = prior.depth_range(), prior.layer_counts(own)
    bottom = max(1.1 * (span.high if span else before.thickness.sum(axis=1).max()), 0.04)
    reach = check.depth_of_investigation(parameters[:, 1:], max([bottom, *(x.long for x in scales(check.data))]))
    depths, counts = sensed_depths(check.data)._replace(bottom=reach), _count_table(prior, layers[1:])
    if counts:
        # The half-space is then only where the prior ends, so the basement and the response are of what the data sense.
        profile, basement = fine, sensed_basement(fine, depths.top, reach)
        sensed, crustal = cut_at(models, reach), reach > CRUSTAL_REACH
    else:
        profile, basement, sensed, crustal = models, models.thickness.sum(axis=1), models, has_mantle(models)
    found, (response, curves) = products.profile_products(fine, basement), products.response_products(sensed)
    more = ({"Moho depth": ("km", moho_depth(profile))} if crustal else {}) | prior.products(own)
    if counts and depths.near_surface and not crustal and check.data[0].site.position:  # for a section
        more[FIRST_CONTRAST] = ("km", first_contrast_depth(fine, depths.top, reach))
    named = found | more | ({"layers": ("", layers.astype(float))} if counts else {})
    named |= {p.name: (p.unit, x) for p, x in zip(prior.parameters, prior.values(own).T, strict=True)}
    every, known = found | response | more, prior.constraints()
    unnarrowed = {"Vs30": vs30(before)} | ({} if span else {"basement depth": before.thickness.sum(axis=1)})
    unnarrowed |= {name: x for name, (_, x) in prior.products(prior.spanning_points(_PRIOR_MODELS)).items()}
    resolved = resolved_by_posterior(every, depths, check.data, unnarrowed, not span, fixes_scale(known))
    noise, bands = check.noise_and_bands(comparisons)
    levels, xi = bottom * np.linspace(0, 1, _DEPTHS) ** 2.5, prior.anisotropy(own)
    return Posterior(
        converged=draws.converged,
        prior=prior_statement(prior, check.data, units),
        reach=reach,
        products=products.product_table(every, resolved)
        | {"share": np.array([np.isfinite(x).mean() for _, x in every.values()])},
        profile=products.profile_percentiles(profile, before, levels) | _vsh_table(models, xi, levels),
        counts=counts,
        noise=noise,
        bands=bands,
        amplification=curves,
        diagnostics={
            "quantity": np.array(watched(task, units)[0]),
            "rhat": draws.diagnostics.rhat,
            "effective": draws.diagnostics.bulk,
            "tail_effective": draws.diagnostics.tail,
        },
        models=jax.tree.map(lambda x: x[1:].reshape(*shape, -1).astype(np.float32), prior.whole_models(own)),
        quantities=products.quantity_table(named),
        draws=np.stack([x[1:].reshape(shape) for _, x in named.values()], axis=-1).astype(np.float32),
        classes=class_table(jax.tree.map(lambda x: x[1:], fine)),
        shallowest=depths.top,
        xi=jax.tree.map(lambda x: x[1:].reshape(*shape, -1).astype(np.float32), xi),
        known=known,
    )


def shown_draws(draws: Draws) -> np.ndarray:
    parameters = draws.parameters.reshape(len(draws.parameters), -1)
    return parameters[:, spread_sample(parameters.shape[1], PREDICTED)]

"""From the draws of one site to its posterior: the profile and the products."""

from collections.abc import Callable

import jax
import numpy as np

from jaxseis.appraisal.predictive_check import PredictiveCheck
from jaxseis.appraisal.resolved import Depths, only_hv, resolved_products, sensed_depths
from jaxseis.appraisal.site import finely_layered
from jaxseis.appraisal.statement import prior_statement
from jaxseis.core.layers import LayeredModel, cut_at, tops
from jaxseis.core.units import Units, number_text
from jaxseis.priors.layer_moves import UNUSED
from jaxseis.priors.layering import Layering
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.layered import Problem
from jaxseis.problems.tasks import Task
from jaxseis.results import products
from jaxseis.results.boundaries import basement_depth, has_mantle, moho_depth
from jaxseis.results.products import percentile_columns, spread_sample, vs30, vs_at
from jaxseis.results.result import Posterior, Quantities, Table
from jaxseis.results.site_class import class_table
from jaxseis.solvers.sampler.chains import Draws

PREDICTED = 160  # models whose curves are drawn
_DEPTHS, _WATCHED_DEPTHS, _PRIOR_MODELS = 300, 10, 2000
_CRUSTAL_REACH = 10.0  # km: data that reach this deep may show a Moho
# In the logarithm, a resolved quantity's interval is under this share of the prior's, or under this width.
_NARROWED, _NARROW = 0.6, 0.3
# The depth of investigation varies between seeds, so the basement may lie this many times as deep.
_BEYOND = 1.25


def watched(task: Task, units: Units) -> tuple[list[str], Callable[[np.ndarray], np.ndarray]]:
    """The quantities that must converge, and the function from genes ``[gene, model]`` to them."""
    if not isinstance(prior := task.prior, Layering):
        names = {}
        for site, places, parameters in zip(task.sites, task.places, task.parameters, strict=True):
            for place, parameter in zip(places, parameters, strict=False):
                shared = place in names
                names[place] = parameter.name + ("" if shared or len(task.sites) == 1 else f" at {site}")
        return list(names.values()), lambda genes: genes[list(names)]
    depths = np.exp(np.linspace(prior.span[0], prior.span[1], _WATCHED_DEPTHS + 2)[1:-1])

    def values(genes: np.ndarray) -> np.ndarray:
        profile = _profiles(prior, genes)
        return np.vstack([vs30(profile), prior.stack(genes).used, vs_at(profile, depths).T])

    places = (f"Vs at {number_text(depth * units.scale, 2)} {units.length}" for depth in depths)
    return ["Vs30", "layers", *places], values


def _profiles(prior: Layering, genes: np.ndarray) -> LayeredModel:
    """Thickness and Vs alone, ``[model, layer]``, without the water table's interface."""
    stack = prior.stack(genes.astype(float))
    bases = np.maximum.accumulate(np.where(stack.depths < UNUSED, np.exp(stack.depths), 0))
    return LayeredModel(np.diff(bases, axis=0, prepend=0, append=bases[-1:]).T, None, np.exp(stack.speeds).T, None)


def _is_narrowed(values: np.ndarray, prior: np.ndarray) -> bool:
    """Whether the data have narrowed a quantity's interval, or the prior was narrow already."""
    after, before = (np.ptp(np.log(np.percentile(x, [5, 95]).clip(1e-9))) for x in (values, prior))
    return bool(after < max(_NARROWED * before, _NARROW))


def _resolved(evidence: PredictiveCheck, products: Quantities, depths: Depths, before: LayeredModel) -> dict[str, bool]:
    """``before`` are models from the prior. An interface just below the resolved ground is resolved with it."""
    curves, given = evidence.data, not evidence.task.ground
    basement = products["basement depth"][1]
    near = given and np.median(basement) <= _BEYOND * depths.bottom
    # With unknown layers the basement was sought only where it can be resolved.
    seen = not given or bool(near and _is_narrowed(basement, before.thickness.sum(axis=1)))
    found = resolved_products(products, depths, curves, seen)
    found["Vs30"] &= _is_narrowed(products["Vs30"][1], vs30(before))
    if only_hv(curves) and not given:
        return {name: resolved and name == "fundamental period" for name, resolved in found.items()}
    return found


def _profile_table(profile: LayeredModel, prior: LayeredModel, depths: np.ndarray) -> Table:
    """``interface`` is the chance of one within 5 % of the depth."""
    top, steps = tops(profile)[:, 1:], np.diff(profile.vs, axis=1) != 0
    chance = [np.mean(np.any(steps & (np.abs(top - depth) < 0.05 * depth), axis=1)) for depth in depths]
    before = {f"prior_{key}": x for key, x in percentile_columns(vs_at(prior, depths), "_km_s").items()}
    return (
        {"depth_km": depths}
        | percentile_columns(vs_at(profile, depths), "_km_s")
        | before
        | {"interface": np.array(chance), "sigma_ln_vs": np.log(vs_at(profile, depths)).std(axis=0)}
    )


def _counts(prior: Layering, genes: np.ndarray) -> Table:
    chances = np.exp(prior.log_counts)
    found = np.bincount(prior.stack(genes).used, minlength=len(chances))
    return {"layers": np.arange(len(chances)) + 1, "prior": chances / chances.sum(), "posterior": found / found.sum()}


def parameter_values(task: Task, site: int, genes: np.ndarray, problem: Problem | None) -> np.ndarray:
    """``[model, parameter]``."""
    if problem:
        return problem.values(problem.sites.index(task.sites[site]), genes[task.places[site]].T)
    assert isinstance(task.prior, Layering)
    shared = list(task.prior.values(genes).values())
    own = [p.bounds.low + np.ptp(p.bounds) * gene for p, gene in zip(task.parameters[0], genes, strict=False)]
    return np.reshape(shared + own[len(shared) :], (-1, genes.shape[1])).T


def posterior_of(
    evidence: PredictiveCheck,
    draws: Draws,
    comparisons: list[Comparison],
    best: np.ndarray,
    problem: Problem | None,
    units: Units,
) -> Posterior:
    """``best`` holds the genes of the best model, and ``problem`` is the one whose layers are given, if any."""
    (_, task, site), shape = evidence, draws.genes.shape[1:]
    genes = np.column_stack([best, draws.genes.reshape(len(best), -1)]).astype(float)
    models, before = task.models(site, genes), task.prior_models(site, _PRIOR_MODELS)
    bottom = 1.1 * (task.ground.depth.high if task.ground and task.ground.depth else before.thickness.sum(axis=1).max())
    bottom = max(bottom, 0.04)
    reach = evidence.reach(genes[:, 1:], max(bottom, *(data.scale().long for data in evidence.data)))
    depths = sensed_depths(evidence.data)._replace(bottom=reach)
    counts: Table = {}
    named: Quantities = {}
    if isinstance(task.prior, Layering):
        profile, counts = _profiles(task.prior, genes), _counts(task.prior, genes[:, 1:])
        basement = basement_depth(profile, 0.75 * depths.top, _BEYOND * reach)
        fine, found = profile, products.profile_products(profile, basement)
        response, curves = products.response_products(cut_at(models, reach))
        named["layers"] = ("", np.asarray(task.prior.stack(genes).used) + 1.0)
    else:
        assert problem
        profile = models
        fine = finely_layered(problem, genes[task.places[site]].T, problem.sites.index(task.sites[site]))
        found = products.profile_products(fine, models.thickness.sum(axis=1))
        response, curves = products.response_products(models)
    crustal = reach > _CRUSTAL_REACH if counts else has_mantle(models)
    moho = {"Moho depth": ("km", moho_depth(profile))} if crustal else {}
    values = parameter_values(task, site, genes, problem).T
    named = found | moho | named | {p.name: (p.unit, x) for p, x in zip(task.parameters[site], values, strict=True)}
    every = found | response | moho
    noise, bands = evidence.noise_and_bands(comparisons)
    return Posterior(
        converged=draws.converged,
        prior=prior_statement(task, site, units),
        reach=reach,
        products=products.product_table(every, _resolved(evidence, every, depths, before))
        | {"share": np.array([np.isfinite(x).mean() for _, x in every.values()])},
        profile=_profile_table(profile, before, bottom * np.linspace(0, 1, _DEPTHS) ** 2.5),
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
        models=jax.tree.map(lambda x: x[1:].reshape(*shape, -1).astype(np.float32), task.whole_models(site, genes)),
        quantities=products.quantity_table(named),
        draws=np.stack([x[1:].reshape(shape) for _, x in named.values()], axis=-1).astype(np.float32),
        classes=class_table(jax.tree.map(lambda x: x[1:], fine)),
        shallowest=depths.top,
    )


def shown_genes(draws: Draws) -> np.ndarray:
    genes = draws.genes.reshape(len(draws.genes), -1)
    return genes[:, spread_sample(genes.shape[1], PREDICTED)]

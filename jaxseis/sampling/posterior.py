"""From the draws of one site to its posterior: the profile, the products, and what the user should be warned of."""

from collections.abc import Callable

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel, cut_at, tops
from jaxseis.core.units import Units, number_text
from jaxseis.inversion import products
from jaxseis.inversion.appraisal import depth_warning, shallowest
from jaxseis.inversion.evaluator import Comparison
from jaxseis.inversion.problem import Problem
from jaxseis.inversion.products import Quantities, percentile_columns, spread_sample, vs_at
from jaxseis.inversion.result import Posterior, Table
from jaxseis.inversion.site_class import class_table
from jaxseis.sampling.chains import RHAT, Draws
from jaxseis.sampling.evidence import Evidence
from jaxseis.sampling.layer_moves import UNUSED
from jaxseis.sampling.layering import Layering
from jaxseis.sampling.statement import prior_statement
from jaxseis.sampling.tasks import Task

PREDICTED = 160  # models whose curves are drawn
_DEPTHS, _WATCHED_DEPTHS, _PRIOR_MODELS = 300, 10, 2000
_SEDIMENT, _MANTLE = 2.5, 4.0  # km/s: the fastest of the one, and the slowest of the other
_THINNEST_CRUST, _CRUSTAL_REACH = 5.0, 30.0  # km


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
        return np.vstack([products.vs30(profile), prior.stack(genes).used, vs_at(profile, depths).T])

    places = (f"Vs at {number_text(depth * units.scale, 2)} {units.length}" for depth in depths)
    return ["Vs30", "layers", *places], values


def _profiles(prior: Layering, genes: np.ndarray) -> LayeredModel:
    """Thickness and Vs alone, ``[model, layer]``, without the water table's interface."""
    stack = prior.stack(genes.astype(float))
    bases = np.maximum.accumulate(np.where(stack.depths < UNUSED, np.exp(stack.depths), 0))
    return LayeredModel(np.diff(bases, axis=0, prepend=0, append=bases[-1:]).T, None, np.exp(stack.speeds).T, None)


def _boundaries(profile: LayeredModel, top: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The depths of the basement and the Moho, as the greatest rises of Vs between the depths that the data resolve.

    The basement's is from sediment, if there is any, and the Moho's to the mantle's speed.
    """
    depth, upper, lower = tops(profile)[:, 1:], profile.vs[:, :-1], profile.vs[:, 1:]
    # Rock stiffens by less than soil, so a rise counts for more as it nears the fastest rock.
    rise = np.where((depth >= top) & (depth <= reach), (lower - upper) / np.maximum(1 - (upper + lower) / 11, 0.1), 0)

    def greatest(allowed: np.ndarray) -> np.ndarray:
        rises = np.where(allowed, rise, 0)
        return np.where(rises.max(axis=1) > 0, depth[np.arange(len(depth)), rises.argmax(axis=1)], np.nan)

    soft = np.median(vs_at(profile, np.array([top]))) < 0.8 * _SEDIMENT
    return greatest((upper < _SEDIMENT) | (not soft)), greatest((lower > _MANTLE) & (depth > _THINNEST_CRUST))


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
    evidence: Evidence,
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
    counts: Table = {}
    named: Quantities = {}
    if isinstance(task.prior, Layering):
        profile, counts = _profiles(task.prior, genes), _counts(task.prior, genes[:, 1:])
        basement, mantle = _boundaries(profile, min(data.scale().short for data in evidence.data) / 4, reach)
        fine, found = profile, products.profile_products(profile, basement)
        response, curves = products.response_products(cut_at(models, reach))
        moho = {"Moho depth": ("km", mantle)} if reach > _CRUSTAL_REACH else {}
        named["layers"] = ("", np.asarray(task.prior.stack(genes).used) + 1.0)
    else:
        assert problem
        profile, moho = models, {}
        fine = products.finely_layered(problem, genes[task.places[site]].T, problem.sites.index(task.sites[site]))
        found = products.profile_products(fine, models.thickness.sum(axis=1))
        response, curves = products.response_products(models)
    values = parameter_values(task, site, genes, problem).T
    named = found | moho | named | {p.name: (p.unit, x) for p, x in zip(task.parameters[site], values, strict=True)}
    every = found | response | moho
    noise, bands = evidence.noise_and_bands(comparisons)
    return Posterior(
        converged=draws.converged,
        prior=prior_statement(task, site, units),
        reach=reach,
        products=products.quantity_table(every)
        | {"share": np.array([np.isfinite(x).mean() for _, x in every.values()])},
        profile=_profile_table(profile, before, bottom * np.linspace(0, 1, _DEPTHS) ** 2.5),
        counts=counts,
        noise=noise,
        bands=bands,
        amplification=curves,
        diagnostics={"quantity": np.array(watched(task, units)[0]), "rhat": draws.rhat, "effective": draws.effective},
        models=jax.tree.map(lambda x: x[1:].reshape(*shape, -1).astype(np.float32), task.whole_models(site, genes)),
        quantities=products.quantity_table(named),
        draws=np.stack([x[1:].reshape(shape) for _, x in named.values()], axis=-1).astype(np.float32),
        classes=class_table(jax.tree.map(lambda x: x[1:], fine)),
    )


def shown_genes(draws: Draws) -> np.ndarray:
    genes = draws.genes.reshape(len(draws.genes), -1)
    return genes[:, spread_sample(genes.shape[1], PREDICTED)]


def convergence_warning(posterior: Posterior, wanted: int) -> list[str]:
    table = posterior.diagnostics
    worst = int(table["effective"].argmin())
    return [
        f"the sampler has not converged, so the intervals may be wrong: R-hat is up to {table['rhat'].max():.3f} "
        f"({RHAT} is allowed) and the effective size of {table['quantity'][worst]} is {table['effective'][worst]:.0f} "
        f"({wanted} is wanted); raise sampling.steps"
    ] * (not posterior.converged)


def posterior_warnings(posterior: Posterior, evidence: Evidence, units: Units) -> list[str]:
    found, noise, data = [], posterior.noise, evidence.data
    for name, low, level, sigma in zip(
        noise["data"], noise["level_p05"], noise["level_p50"], noise["sigma"], strict=True
    ):
        if low > (2 if sigma == "stated" else 3):
            found.append(f"{name}: its errors are {level:.2g} times the {sigma} sigma; look at its fit")
    top = shallowest(data)
    if posterior.reach < 0.03 or top > 0.03:
        side, depth = ("below", posterior.reach) if posterior.reach < 0.03 else ("above about", top)
        place = f"{side} {number_text(depth * units.scale, 3 if side == 'below' else 2)} {units.length}"
        found.append(f"the data resolve nothing {place}, so Vs30 rests on the prior")
    else:
        found += depth_warning(data, "the prior")
    if {item.kind for item in data} <= {"hv", "hv_peak"} and evidence.task.ground:
        found.append("H/V fixes travel times, not speeds, so the depths rest on the prior; add a dispersion curve")
    if (counts := posterior.counts) and counts["posterior"][-1] > max(0.25, 1.5 * counts["prior"][-1]):
        found.append(f"the data ask for the most layers allowed, {counts['layers'][-1]}; raise model.count")
    return found

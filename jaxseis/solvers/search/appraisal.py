"""From the outcome of a search to a result: acceptable models, fits, and what the user should be warned of."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.resolved import depth_warning, hv_warning, only_hv, resolved_products, sensed_depths
from jaxseis.appraisal.site import fit_of, site_result
from jaxseis.data.dataset import DataSet
from jaxseis.problems.evaluator import Comparison, Evaluator
from jaxseis.problems.layered import LayeredProblem
from jaxseis.results.boundaries import has_mantle, moho_depth
from jaxseis.results.products import (
    AMPLIFIED_MODELS,
    product_table,
    profile_products,
    response_products,
    spread_sample,
    vs_at,
)
from jaxseis.results.quality import Finding, at_site, cautions, verdict
from jaxseis.results.result import Fit, Products, Result, SiteResult, Table
from jaxseis.results.saved import Provenance
from jaxseis.results.site_class import class_table
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.polishing import by_site
from jaxseis.solvers.search.runner import Outcome

_PREDICTED_MODELS, _FEW = 32, 20
# As shares of a parameter's range: a value this near a bound is on it, and models this far apart are different.
_ON_BOUND, APART = 0.002, 0.1


def _limits(problem: LayeredProblem, site: int) -> Table:
    """The least and greatest Vs that the bounds allow at each depth."""
    models = problem.models(problem.spanning_points(1024), site)
    depths = np.linspace(0, 1.15 * max(models.thickness.sum(axis=1).max(), 1e-3), 600)
    vs = vs_at(models, depths)
    return {"depth_km": depths, "low_km_s": vs.min(axis=0), "high_km_s": vs.max(axis=0)}


def fits(problem: LayeredProblem, comparisons: list[Comparison]) -> list[Fit]:
    """One for each data set. The first of the compared models is the best."""
    return [
        fit_of(data, float(np.sum(comparison.residual[:, 0] ** 2) / weight[0]), comparison.predicted)
        for data, comparison, weight in zip(problem.data, comparisons, problem.weights(), strict=True)
    ]


def site_products(problem: LayeredProblem, parameters: np.ndarray, site: int) -> Products:
    """The products of a site's acceptable models, of which the first is the best."""
    parameters, data = parameters[spread_sample(len(parameters), AMPLIFIED_MODELS)], problem.data_of(site)
    sample, fine = problem.models(parameters, site), problem.priors[site].profiles(parameters)
    response, curves = response_products(sample)
    found = profile_products(fine, sample.thickness.sum(axis=1)) | response
    found |= {"Moho depth": ("km", moho_depth(sample))} if has_mantle(sample) else {}
    resolved = resolved_products(found, sensed_depths(data), data)
    best = class_table(jax.tree.map(lambda x: x[:1], fine))
    classes = {"code": best["code"], "class": best["class"], "resolved": np.full(len(best["code"]), resolved["Vs30"])}
    return Products(product_table(found, resolved), curves, classes)


def _bound_warnings(problem: LayeredProblem, number: int, site: SiteResult, parameters: np.ndarray) -> list[str]:
    found, drilled = [], problem.priors[number].drilled()
    parameters = np.where(drilled, 0.5, parameters[: len(drilled)])
    for parameter, unit, value in zip(problem.parameters[number], parameters, site.parameters["best"], strict=False):
        vertical = parameter.kind == "incidence" and value < 0.5  # no bound could be wider
        if min(unit, 1 - unit) < _ON_BOUND and not vertical and not (number and problem.priors[0].is_shared(parameter)):
            own = np.abs(np.array(parameter.bounds) - value).min() < 5 * _ON_BOUND * np.ptp(parameter.bounds)
            limit = f"its {'lower' if unit < 0.5 else 'upper'} bound" if own else "a limit set by a constraint"
            found.append(f"{parameter.name} is at {limit}, so its best value may lie outside the allowed range")
    return found


def _speed_is_free(problem: LayeredProblem, site: int) -> bool:
    """Whether a site's Vs above the half-space is searched, with no known depth to fix it."""
    prior = problem.priors[site]
    speeds, drilled = prior.trading_speeds(), any(other.is_borehole for other in problem.priors)
    return bool(speeds) and not prior.is_borehole and not (drilled and all(map(prior.is_shared, speeds)))


def _site_findings(curves: Sequence[DataSet], predicted: Sequence[np.ndarray], site: SiteResult) -> list[Finding]:
    """The findings on the best model's fit, and on what the data resolve."""
    found = fit_findings(curves, [values[:, :1] for values in predicted], site.best, given_layers=True, xi=site.xi)
    found += cautions(
        f"{fit.name}: the rms residual of the best model is {fit.misfit**0.5:.1f} times the stated sigma"
        for fit, data in zip(site.fits, curves, strict=True)
        if data.sigma_is_stated and fit.misfit > 4
    )
    return found + cautions(depth_warning(curves, "the model's bounds"))


def _run_warnings(plan: SearchPlan, parameters: np.ndarray, misfit: np.ndarray) -> list[str]:
    acceptable = misfit <= plan.threshold.above(misfit.min())
    if not acceptable.all():
        return [
            f"the runs disagree: {np.sum(~acceptable)} of {len(misfit)} did not reach an acceptable misfit (worst "
            f"{misfit.max():.4g}, best {misfit.min():.4g}). A larger search.population may find a better model"
        ]
    apart = np.abs(parameters - parameters[misfit.argmin()]).max(axis=1, initial=0) > APART
    if apart.any():
        return [f"the runs disagree: {apart.sum()} of {len(misfit)} found a different model with a similar misfit"]
    return []


def appraise(
    plan: SearchPlan, outcome: Outcome, evaluate: Evaluator, provenance: Provenance, *, sampled: bool = False
) -> Result:
    problem, ensembles, limits = plan.problem, outcome.ensembles(plan.threshold), _limits(plan.problem, 0)
    joint = len(ensembles) < len(problem.sites)
    parameters = (
        list(by_site(problem, ensembles[0].parameters[None]))
        if joint
        else [ensemble.parameters for ensemble in ensembles]
    )
    count = min(_PREDICTED_MODELS, max(map(len, parameters)))
    shown = np.stack([g[np.resize(spread_sample(len(g), count), count)].T for g in parameters])
    comparisons = evaluate(shown, np.zeros(count, int))
    every_fit = fits(problem, comparisons)

    free = [
        problem.layout.places[site, np.flatnonzero(~problem.priors[site].drilled())] for site in range(len(parameters))
    ]
    shared = []  # what holds for all the sites of a joint search
    if joint and not sampled:
        shared = _run_warnings(plan, outcome.parameters[0][:, np.unique(np.concatenate(free))], outcome.misfit[0])
    sites, warnings = [], []
    for number, (name, indices) in enumerate(problem.curves.items()):
        prior, misfits = problem.priors[number], ensembles[number % len(ensembles)].cost
        extremes = limits if prior.space is problem.priors[0].space else _limits(problem, number)
        own, curves = [every_fit[index] for index in indices], [problem.data[index] for index in indices]
        products = site_products(problem, parameters[number], number)
        site = site_result(prior, curves, parameters[number], misfits, own, products, extremes)
        found = [] if sampled else _site_findings(curves, [comparisons[index].predicted for index in indices], site)
        found += cautions(_bound_warnings(problem, number, site, parameters[number][0]))
        if only_hv(curves) and _speed_is_free(problem, number):
            found += cautions([hv_warning("the model's bounds")])
        gap = np.diff(np.sort(parameters[number][:, 0])).max(initial=0)
        if plan.is_scan and gap > APART and len(free[number]):
            varied = problem.parameters[number][0].name
            found += cautions([f"two separate values of {varied} fit the data about equally well"])
        if not joint and not sampled:
            found += cautions(_run_warnings(plan, outcome.parameters[number][:, free[number]], outcome.misfit[number]))
        texts, met = verdict(found).reasons, len(site.misfits)
        if met < _FEW and len(problem.parameters[number]) > 1 and not (number and joint) and not sampled:
            texts.append(f"the search found only {met} acceptable models, so their spread is not meaningful")
        sites.append(replace(site, quality=verdict(found + cautions(shared))))
        warnings += at_site(name, texts, problem.sites)
    warnings += shared

    sizes = plan.budget._replace(generations=int(outcome.generations[-1]))
    weights = [sum(fit.weight for fit in site.fits) for site in sites[: len(ensembles)]]
    search = provenance.search | sizes._asdict() | {"ensemble_is_sample": any(e.full for e in ensembles)}
    return Result(
        misfit=float(np.average(outcome.misfit.min(axis=1), weights=weights)),
        run_misfits=np.average(outcome.misfit, axis=0, weights=weights),
        evaluations=outcome.evaluations,
        warnings=warnings,
        provenance=replace(provenance, search=search),
        sites=sites,
        acceptable=sum(len(ensemble.cost) for ensemble in ensembles),
        generations=outcome.generations,
        best_history=np.average(outcome.best_history, axis=0, weights=weights),
        median_history=np.average(outcome.median_history, axis=0, weights=weights),
    )

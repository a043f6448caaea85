"""From the outcome of a search to a result: acceptable models, fits, and what the user should be warned of."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxseis.inversion.budget import budget
from jaxseis.inversion.dataset import DataSet
from jaxseis.inversion.evaluator import Comparison, Evaluator
from jaxseis.inversion.polishing import by_site
from jaxseis.inversion.problem import Problem
from jaxseis.inversion.products import site_products, spread_sample, vs_at
from jaxseis.inversion.result import Fit, Provenance, Result, Site, Table
from jaxseis.inversion.runner import Outcome
from jaxseis.inversion.space import Parameter

_PREDICTED_MODELS, _FEW = 32, 20
# Shares of a parameter's range: this near is on a bound, and this far apart is another model.
_ON_BOUND, APART = 0.002, 0.1


def search_limits(problem: Problem, site: int = 0) -> Table:
    """The least and greatest Vs that the bounds allow at each depth."""
    models = problem.models(problem.spanning_genes(1024), site)
    depths = np.linspace(0, 1.15 * max(models.thickness.sum(axis=1).max(), 1e-3), 600)
    vs = vs_at(models, depths)
    return {"depth_km": depths, "low_km_s": vs.min(axis=0), "high_km_s": vs.max(axis=0)}


def parameter_table(parameters: Sequence[Parameter]) -> Table:
    return {
        "parameter": np.array([p.name for p in parameters], str),
        "unit": np.array([p.unit for p in parameters], str),
        "low": np.array([p.bounds.low for p in parameters]),
        "high": np.array([p.bounds.high for p in parameters]),
    }


def fit_of(data: DataSet, misfit: float, predicted: np.ndarray) -> Fit:
    """``predicted`` is ``[sample, model]`` in the fitted form, and the first model is the best."""
    curves = data.shown(predicted)
    envelope = (np.fmin.reduce(curves, axis=1), np.fmax.reduce(curves, axis=1))
    curve = (data.x, data.observed, data.sigma, curves[:, 0], *envelope)
    details = {key: value for key, value in data.details().items() if value is not None}
    return Fit(data.kind, data.name, data.weight, misfit, *curve, details)


def fits(problem: Problem, comparisons: list[Comparison]) -> list[Fit]:
    """One for each data set. The first of the compared models is the best."""
    return [
        fit_of(data, float(np.sum(comparison.residual[:, 0] ** 2) / weight[0]), comparison.predicted)
        for data, comparison, weight in zip(problem.data, comparisons, problem.weights(), strict=True)
    ]


def shallowest(curves: Sequence[DataSet]) -> float:
    """The depth above which they resolve nothing."""
    return min(data.scale().short for data in curves) / 3


def _site(problem: Problem, number: int, genes: np.ndarray, misfits: np.ndarray, own: list[Fit], limits: Table) -> Site:
    ensemble, samples = problem.whole_models(genes, number), problem.values(number, genes)
    statistics = {"best": samples[0], "mean": samples.mean(axis=0), "std": samples.std(axis=0)}
    products, curves = site_products(problem, genes, number), problem.curves[problem.sites[number]]
    resolved = np.full(len(products.classes["code"]), shallowest([problem.data[index] for index in curves]) <= 0.03)
    return Site(
        name=problem.sites[number],
        misfit=float(np.average([fit.misfit for fit in own], weights=[fit.weight for fit in own])),
        best=jax.tree.map(lambda x: x[0].copy(), ensemble),
        mean=jax.tree.map(lambda x: x.mean(axis=0), ensemble),
        spread=jax.tree.map(lambda x: x.std(axis=0), ensemble),
        ensemble=jax.tree.map(lambda x: x.astype(np.float32), ensemble),
        misfits=misfits,
        parameters=parameter_table(problem.parameters[number]) | statistics,
        samples=samples.astype(np.float32),
        limits=limits,
        fits=own,
        products=replace(products, classes=products.classes | {"resolved": resolved}),
        position=problem.data[curves[0]].position,
    )


def _bound_warnings(problem: Problem, number: int, site: Site, genes: np.ndarray) -> list[str]:
    found, drilled = [], problem.drilled(number)
    genes = np.where(drilled, 0.5, genes[: len(drilled)])
    for parameter, gene, value in zip(problem.parameters[number], genes, site.parameters["best"], strict=False):
        vertical = parameter.kind == "incidence" and value < 0.5  # no bound could be wider
        if min(gene, 1 - gene) < _ON_BOUND and not vertical and not (number and problem.is_shared(parameter)):
            own = np.abs(np.array(parameter.bounds) - value).min() < 5 * _ON_BOUND * np.ptp(parameter.bounds)
            limit = f"its {'lower' if gene < 0.5 else 'upper'} bound" if own else "a limit set by a constraint"
            found.append(f"{parameter.name} ends on {limit}: the data do not hold it within the range allowed")
    return found


def fit_warnings(site: Site, curves: Sequence[DataSet]) -> list[str]:
    found = []
    for fit, data in zip(site.fits, (data for data in curves if data.site == site.name), strict=True):
        if missing := int(np.isnan(fit.predicted).sum()):
            found.append(
                f"{fit.name}: the best model has no trapped mode at {missing} of {len(fit.x)} samples, or none that "
                "the surface can see"
            )
        found += [f"{fit.name}: {text}" for text in data.cautions(site.best)]
        if data.has_sigma and data.noise.stated and fit.misfit > 4:
            found.append(f"{fit.name}: the best model misses the data by {fit.misfit**0.5:.1f} sigma (rms)")
    return found


def depth_warning(curves: Sequence[DataSet], source: str) -> list[str]:
    """Surface waves sense to about half their length."""
    if (
        not all(data.kind == "dispersion" for data in curves)
        or (longest := max(data.scale().long for data in curves)) >= 0.06
    ):
        return []
    return [
        f"the longest wave, of {1000 * longest:.0f} m, senses to about {500 * longest:.0f} m and not to 30 m, so Vs30 "
        f"and the site class rest partly on {source}; add a longer spread, an array or H/V"
    ]


def _run_warnings(problem: Problem, genes: np.ndarray, misfit: np.ndarray) -> list[str]:
    acceptable = misfit <= problem.threshold.above(misfit.min())
    if not acceptable.all():
        return [
            f"the runs disagree: {np.sum(~acceptable)} of {len(misfit)} did not reach an acceptable misfit (worst "
            f"{misfit.max():.4g}, best {misfit.min():.4g}); a larger search.population may find a better model"
        ]
    apart = np.abs(genes - genes[misfit.argmin()]).max(axis=1, initial=0) > APART
    if apart.any():
        return [f"the runs disagree: {apart.sum()} of {len(misfit)} fit about as well with a different model"]
    return []


def appraise(
    problem: Problem, outcome: Outcome, evaluate: Evaluator, provenance: Provenance, *, sampled: bool = False
) -> Result:
    """If a posterior is to be ``sampled``, the runs and their acceptable models need no warnings."""
    ensembles, limits = outcome.ensembles(problem.threshold), search_limits(problem)
    joint = len(ensembles) < len(problem.sites)
    genes = list(by_site(problem, ensembles[0].genes[None])) if joint else [ensemble.genes for ensemble in ensembles]
    count = min(_PREDICTED_MODELS, max(map(len, genes)))
    shown = np.stack([g[np.resize(spread_sample(len(g), count), count)].T for g in genes])
    every_fit = fits(problem, evaluate(shown, np.zeros(count, int)))

    sites, warnings, unknown = [], [], np.zeros(problem.genome.size, bool)
    for number, name in enumerate(problem.sites):
        own = [every_fit[index] for index in problem.curves[name]]
        extremes = limits if problem.bounds_at(number) == problem.bounds_at(0) else search_limits(problem, number)
        sites.append(_site(problem, number, genes[number], ensembles[number % len(ensembles)].cost, own, extremes))
        free = problem.genome.places[number, np.flatnonzero(~problem.drilled(number))]
        unknown[free] = True
        found, met = _bound_warnings(problem, number, sites[-1], genes[number][0]), len(sites[-1].misfits)
        if met < _FEW and len(problem.parameters[number]) > 1 and not (number and joint) and not sampled:
            found.append(f"only {met} acceptable models were met, so their spread says little")
        curves = [problem.data[index] for index in problem.curves[name]]
        found += fit_warnings(sites[-1], curves) + depth_warning(curves, "the model's bounds") * (not sampled)
        gap = np.diff(np.sort(genes[number][:, 0])).max(initial=0)
        if problem.search.method == "scan" and gap > APART and len(free):
            found.append(f"two separate values of {problem.parameters[number][0].name} fit about as well")
        if not joint and not sampled:
            found += _run_warnings(problem, outcome.genes[number][:, free], outcome.misfit[number])
        warnings += [f"site {name}: {text}" if len(problem.sites) > 1 else text for text in found]
    if joint and not sampled:
        warnings += _run_warnings(problem, outcome.genes[0][:, unknown], outcome.misfit[0])

    sizes = budget(problem)._replace(generations=int(outcome.generations[-1]))
    weights = [sum(fit.weight for fit in site.fits) for site in sites[: len(ensembles)]]
    search = provenance.search | sizes._asdict() | {"ensemble_is_sample": any(e.full for e in ensembles)}
    return Result(
        misfit=float(np.average(outcome.misfit.min(axis=1), weights=weights)),
        run_misfits=np.average(outcome.misfit, axis=0, weights=weights),
        evaluations=int(np.prod(sizes)) * len(ensembles) + outcome.extra_evaluations,
        warnings=warnings,
        provenance=replace(provenance, search=search),
        sites=sites,
        acceptable=sum(len(ensemble.cost) for ensemble in ensembles),
        generations=outcome.generations,
        best_history=np.average(outcome.best_history, axis=0, weights=weights),
        median_history=np.average(outcome.median_history, axis=0, weights=weights),
    )

"""From the outcome of a search to a result: acceptable models, fits, and what the user should be warned of."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.resolved import depth_warning, hv_warning, only_hv
from jaxseis.appraisal.site import site_products
from jaxseis.data.dataset import DataSet
from jaxseis.priors.space import Parameter
from jaxseis.problems.evaluator import Comparison, Evaluator
from jaxseis.problems.layered import Problem
from jaxseis.results.products import spread_sample, vs_at
from jaxseis.results.quality import Finding, at_site, cautions, verdict
from jaxseis.results.result import Fit, Provenance, Result, SiteResult, Table
from jaxseis.solvers.search.plan import budget
from jaxseis.solvers.search.polishing import by_site
from jaxseis.solvers.search.runner import Outcome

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


def _site(
    problem: Problem, number: int, genes: np.ndarray, misfits: np.ndarray, own: list[Fit], limits: Table
) -> SiteResult:
    ensemble, samples = problem.whole_models(genes, number), problem.values(number, genes)
    statistics = {"best": samples[0], "mean": samples.mean(axis=0), "std": samples.std(axis=0)}
    products, curves = site_products(problem, genes, number), problem.curves[problem.sites[number]]
    return SiteResult(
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
        products=products,
        position=problem.data[curves[0]].position,
    )


def _bound_warnings(problem: Problem, number: int, site: SiteResult, genes: np.ndarray) -> list[str]:
    found, drilled = [], problem.drilled(number)
    genes = np.where(drilled, 0.5, genes[: len(drilled)])
    for parameter, gene, value in zip(problem.parameters[number], genes, site.parameters["best"], strict=False):
        vertical = parameter.kind == "incidence" and value < 0.5  # no bound could be wider
        if min(gene, 1 - gene) < _ON_BOUND and not vertical and not (number and problem.is_shared(parameter)):
            own = np.abs(np.array(parameter.bounds) - value).min() < 5 * _ON_BOUND * np.ptp(parameter.bounds)
            limit = f"its {'lower' if gene < 0.5 else 'upper'} bound" if own else "a limit set by a constraint"
            found.append(f"{parameter.name} ends on {limit}: the data do not hold it within the range allowed")
    return found


def _speed_is_free(problem: Problem, site: int) -> bool:
    """Whether a site's Vs above the half-space is searched, with no known depth to fix it."""
    searched = [p for p in problem.parameters[site] if p.number < len(problem.bounds.layers) - 1 + problem.bounds.first]
    speeds = [p for p in searched if p.kind.startswith("vs")]
    calibrated = problem.sites[site] in problem.boreholes or (problem.boreholes and all(map(problem.is_shared, speeds)))
    return bool(speeds) and any(p.kind in ("thickness", "depth") for p in searched) and not calibrated


def _site_findings(curves: Sequence[DataSet], predicted: Sequence[np.ndarray], site: SiteResult) -> list[Finding]:
    """Of the best model's fit, and of what the data resolve."""
    found = fit_findings(curves, [values[:, :1] for values in predicted], site.best, given_layers=True)
    found += cautions(
        f"{fit.name}: the best model misses the data by {fit.misfit**0.5:.1f} sigma (rms)"
        for fit, data in zip(site.fits, curves, strict=True)
        if data.has_sigma and data.noise.stated and fit.misfit > 4
    )
    return found + cautions(depth_warning(curves, "the model's bounds"))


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
    """If a posterior is to be ``sampled``, it is that which is judged, and only the bounds are checked here."""
    ensembles, limits = outcome.ensembles(problem.threshold), search_limits(problem)
    joint = len(ensembles) < len(problem.sites)
    genes = list(by_site(problem, ensembles[0].genes[None])) if joint else [ensemble.genes for ensemble in ensembles]
    count = min(_PREDICTED_MODELS, max(map(len, genes)))
    shown = np.stack([g[np.resize(spread_sample(len(g), count), count)].T for g in genes])
    comparisons = evaluate(shown, np.zeros(count, int))
    every_fit = fits(problem, comparisons)

    free = [problem.genome.places[site, np.flatnonzero(~problem.drilled(site))] for site in range(len(genes))]
    shared = []  # what holds for all the sites of a joint search
    if joint and not sampled:
        shared = _run_warnings(problem, outcome.genes[0][:, np.unique(np.concatenate(free))], outcome.misfit[0])
    sites, warnings = [], []
    for number, (name, indices) in enumerate(problem.curves.items()):
        extremes = limits if problem.bounds_at(number) == problem.bounds_at(0) else search_limits(problem, number)
        own, curves = [every_fit[index] for index in indices], [problem.data[index] for index in indices]
        site = _site(problem, number, genes[number], ensembles[number % len(ensembles)].cost, own, extremes)
        found = [] if sampled else _site_findings(curves, [comparisons[index].predicted for index in indices], site)
        found += cautions(_bound_warnings(problem, number, site, genes[number][0]))
        if only_hv(curves) and _speed_is_free(problem, number):
            found += cautions([hv_warning("the model's bounds")])
        gap = np.diff(np.sort(genes[number][:, 0])).max(initial=0)
        if problem.search.method == "scan" and gap > APART and len(free[number]):
            found += cautions([f"two separate values of {problem.parameters[number][0].name} fit about as well"])
        if not joint and not sampled:
            found += cautions(_run_warnings(problem, outcome.genes[number][:, free[number]], outcome.misfit[number]))
        texts, met = verdict(found).reasons, len(site.misfits)
        if met < _FEW and len(problem.parameters[number]) > 1 and not (number and joint) and not sampled:
            texts.append(f"only {met} acceptable models were met, so their spread says little")
        sites.append(replace(site, quality=verdict(found + cautions(shared))))
        warnings += at_site(name, texts, problem.sites)
    warnings += shared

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

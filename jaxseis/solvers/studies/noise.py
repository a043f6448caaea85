"""Noise: the spread of the models that noisy copies of the data give."""

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel, has_water, under_water_of
from jaxseis.data.dataset import DataSet
from jaxseis.data.predicting import predictions
from jaxseis.forward.batching import pick
from jaxseis.priors.site_prior import parameter_table
from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.layered import LayeredProblem
from jaxseis.problems.misfit import Variation
from jaxseis.results.products import percentile_columns, vs_at
from jaxseis.results.result import Study, site_rows
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.polishing import by_site
from jaxseis.solvers.search.runner import solve
from jaxseis.solvers.studies.settings import Studies

_SOURCES = {"observed": "the observed data", "best": "the best model's data", "model": "the given model's data"}


def obstacle(problem: LayeredProblem) -> str | None:
    return None


def _given_model_data(problem: LayeredProblem, best: np.ndarray, data: DataSet, model: LayeredModel) -> np.ndarray:
    """A searched setting of the data set, such as a rise time, takes its best value, and so does the water."""
    if not data.any_layering:
        raise InputError(f"resolution.model: the function of {data.name} works only with the layers of the prior")
    site = problem.sites.index(data.site.name)
    parameters = by_site(problem, best)[site]
    values, found_best = problem.values(site, parameters)[0], pick(problem.priors[site].whole_models(parameters), 0)
    found = {p.kind: value for p, value in zip(problem.parameters[site], values, strict=True) if p.number == data.entry}
    settings = np.array([found.get(kind, bounds.low) for kind, bounds in data.settings.items()])[:, None]
    predicted = predictions(data, model if has_water(model) else under_water_of(found_best, model), settings)
    if not np.isfinite(predicted).all():
        raise InputError(f"resolution.model: this model has no trapped mode at some samples of {data.name}")
    return predicted[:, 0]


def noisy_copies(
    data: DataSet, centre: np.ndarray, residual: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Independent Gaussian noise of the stated sigma. A waveform states none: it gets its own residual's spectrum with
    random phases, since independent noise would mostly fall outside its band."""
    if data.has_sigma:
        return centre[:, None] + data.fitted()[1][:, None] * rng.standard_normal((len(centre), count))
    spectrum = np.fft.rfft(residual)[:, None]
    return centre[:, None] + np.fft.irfft(
        spectrum * np.exp(2j * np.pi * rng.random((len(spectrum), count))), len(centre), axis=0
    )


def _variation(plan: SearchPlan, best: np.ndarray, settings: Studies) -> Variation:
    problem = plan.problem
    rng = np.random.default_rng([plan.settings.seed, 1])
    if settings.noise == "bootstrap":
        # One sample cannot be resampled, so a peak frequency gets noise instead.
        resampled = [np.tile(data.fitted()[0][:, None], settings.copies) for data in problem.data]
        for data, values in zip(problem.data, resampled, strict=True):
            values += data.fitted()[1] * rng.standard_normal(settings.copies) if len(values) == 1 else 0
        sizes = [len(data.x) for data in problem.data]
        return Variation(resampled, [rng.multinomial(n, np.full(n, 1 / n), settings.copies).T for n in sizes])
    fits = Evaluator(problem, Variation(), 1)(by_site(problem, best).swapaxes(1, 2), np.zeros(1, int))
    copies = []
    for data, fit in zip(problem.data, fits, strict=True):
        observed = data.fitted()[0]
        predicted = np.where(np.isnan(fit.predicted[:, 0]), observed, fit.predicted[:, 0])
        centre = observed if settings.noise == "observed" else predicted
        if settings.model is not None:
            centre = _given_model_data(problem, best, data, settings.model)
        copies.append(noisy_copies(data, centre, observed - predicted, settings.copies, rng))
    return Variation(observed=copies)


def study(plan: SearchPlan, best: np.ndarray, settings: Studies, monitor: Monitor) -> Study:
    problem = plan.problem
    # The best model is a good start, so that a run which would have failed does not widen the interval.
    variation = _variation(plan, best, settings)._replace(start=best)
    outcome, _ = solve(plan.changed(runs=settings.copies), variation, monitor, "noise")
    source = (
        "resamplings of the observed data"
        if settings.noise == "bootstrap"
        else f"noisy copies of {_SOURCES[settings.noise]}"
    )
    rows, profiles, depths = [], [], []
    for site, parameters in enumerate(by_site(problem, outcome.parameters)):
        models = problem.models(parameters, site)
        depths.append(models.thickness.sum(axis=1))
        names = parameter_table(problem.parameters[site])
        names = {"parameter": np.append(names["parameter"], "basement depth"), "unit": np.append(names["unit"], "km")}
        rows.append(names | percentile_columns(np.column_stack([problem.values(site, parameters), depths[-1]])))
        z = np.linspace(0, 1.15 * max(depths[-1].max(), 1e-3), 300)
        profiles.append({"depth_km": z} | percentile_columns(vs_at(models, z), "_km_s"))
    tables = {"parameters": site_rows(problem.sites, rows), "vs": site_rows(problem.sites, profiles)}
    finding = f"The percentiles come from inversions of {settings.copies} {source}."
    return Study([finding], tables, {"basement_depth": np.array(depths)})

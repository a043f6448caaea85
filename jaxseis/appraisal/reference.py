"""A borehole log or another model to compare a result with. It takes no part in the inversion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxseis.core.layers import LayeredModel, below_water, has_water, tops, under_water_of
from jaxseis.data.dataset import DataSet
from jaxseis.data.predicting import predictions
from jaxseis.results.result import Result, SiteResult
from jaxseis.results.survey import SurveyResult
from jaxseis.results.survey_sites import logs_of


def _completed(log: LayeredModel, best: LayeredModel) -> LayeredModel:
    """What the log lacks is taken from the best model at each layer's middle, with Vp at least 1.5 times Vs."""
    middles = tops(log) + np.append(log.thickness[:-1], log.thickness.sum()) / 2
    layer = np.searchsorted(tops(best), middles, "right") - 1

    def filled(values: np.ndarray | None, others: np.ndarray) -> np.ndarray:
        return others if values is None else np.where(np.isnan(values), others, values)

    vp = filled(log.vp, np.maximum(best.vp[layer], 1.5 * log.vs))
    log = log._replace(vp=vp, density=filled(log.density, best.density[layer]))
    if log.qs is not None or log.qp is not None:
        return log
    losses = {key: value[layer] for key in ("qp", "qs", "q_exponent") if (value := getattr(best, key)) is not None}
    return log._replace(**losses)


def _compared(site: SiteResult, log: LayeredModel, curves: Sequence[DataSet]) -> SiteResult:
    # A log starts at the seafloor, unless it is a whole model with water of its own.
    whole = has_water(log) and all(x is not None and np.isfinite(x[0]) for x in (log.vp, log.density))
    sea = log if whole else site.best
    model, fits = under_water_of(sea, _completed(below_water(log), below_water(site.best))), []
    best = dict(zip(site.parameters["parameter"].tolist(), site.parameters["best"], strict=True))
    for fit, data in zip(site.fits, curves, strict=True):
        settings = [best.get(f"{name}.{data.entry}", bounds.low) for name, bounds in data.settings.items()]
        predicted = predictions(data, model, np.reshape(settings, (-1, 1))) if data.any_layering else None
        fits.append(replace(fit, reference=None if predicted is None else data.shown(predicted)[:, 0]))
    return replace(site, reference=model, fits=fits)


def with_references(result: Result, logs: Mapping[str, LayeredModel], data: Sequence[DataSet]) -> Result:
    curves: dict[str, list[DataSet]] = {}
    for item in data if logs else ():
        curves.setdefault(item.site.name, []).append(item)
    if isinstance(result, SurveyResult):
        places = {index: name for index, name in enumerate(result.survey.sites["site"].tolist()) if name in logs}
        compared = {index: _compared(result.sites[index], logs[name], curves[name]) for index, name in places.items()}
        return replace(result, logs=logs_of(compared))
    sites = [
        _compared(site, logs[site.name], curves[site.name])
        if site.name in logs
        else replace(site, reference=None, fits=[replace(fit, reference=None) for fit in site.fits])
        for site in result.sites
    ]
    return replace(result, sites=sites)

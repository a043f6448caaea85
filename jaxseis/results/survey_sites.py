"""The sites of a survey as ordinary results, each made from the columns when it is asked for."""

import json
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast, overload

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel, below_water, cut_at, under_water_of
from jaxseis.forward.batching import pick
from jaxseis.results import products
from jaxseis.results.boundaries import moho_depth, sensed_basement
from jaxseis.results.columns import on_layers, stacked_models, used_layers
from jaxseis.results.result import Fit, Posterior, Products, Quality, Quantities, SiteResult, Table

if TYPE_CHECKING:
    from jaxseis.results.survey import Survey

COORDINATES = ("x_km", "y_km", "latitude", "longitude")
NOT_NOISE = ("site", "kind", "name", "weight", "misfit", "samples", "details")
_LOGARITHMIC = ("hv", "spectral_ratio")  # the kinds of data whose sigma is that of the logarithm
_NORMAL_P95 = 1.645
_MEAN_LAYERS = 50


class Logs(NamedTuple):
    """Reference models ``[log, layer]``, the indices of their sites, and what they predict for those sites' samples."""

    sites: np.ndarray
    models: LayeredModel
    predicted: list[np.ndarray]


def logs_of(sites: Mapping[int, SiteResult]) -> Logs | None:
    """Of those sites, given by their index in the survey, that have a reference model."""
    if not (compared := {index: site for index, site in sites.items() if site.reference}):
        return None
    predicted = [
        np.concatenate([np.full(len(fit.x), np.nan) if fit.reference is None else fit.reference for fit in site.fits])
        for site in compared.values()
    ]
    models = stacked_models([pick(site.reference, np.s_[None]) for site in compared.values() if site.reference])
    return Logs(np.array(list(compared)), models, predicted)


def _trimmed(model: LayeredModel) -> LayeredModel:
    return jax.tree.map(lambda x: x[used_layers(model)].astype(float), model)


def _rows(table: Table, site: int) -> range:
    return range(*np.searchsorted(table.get("site", []), [site, site + 1]))


def fit_and_band(survey: "Survey", row: int) -> tuple[Fit, Table]:
    """One data set. The outer band adds the median noise to the spread of the predictions, as if both were normal."""
    curve = {key: column[row].item() for key, column in survey.curves.items()}
    own = {key: column[slice(*survey.sample_edges[row : row + 2])] for key, column in survey.samples.items()}
    modes, own = own["mode"].astype(int), {key: column.astype(float) for key, column in own.items()}
    details = {key: np.array(x) if isinstance(x, list) else x for key, x in json.loads(curve["details"]).items()}
    details |= {"modes": modes} if curve["kind"] == "dispersion" and "mode" not in details else {}
    values: dict[str, Any] = {key: own[key] for key in ("x", "observed", "sigma", "predicted")}
    values |= {"low": own["p05"], "high": own["p95"]}
    fit = Fit(curve["kind"], curve["name"], curve["weight"], curve["misfit"], **values, details=details)
    scaled, back = (np.log, np.exp) if fit.kind in _LOGARITHMIC else (np.asarray, np.asarray)
    middle, noise = scaled(own["p50"]), _NORMAL_P95 * curve.get("level_p50", 1) * fit.sigma
    band = {key: own[key] for key in ("p05", "p50", "p95")}
    for name, key, sign in (("low", "p05", -1), ("high", "p95", 1)):
        band[name] = back(middle + sign * np.hypot(scaled(own[key]) - middle, noise))
    return fit, band


def _product_table(survey: "Survey", index: int) -> Table:
    """A product with no share is one that the site does not have, such as the Moho under a short curve."""
    own = {name: table for name, table in survey.products.items() if np.isfinite(table["share"][index])}
    table = {"quantity": np.array(list(own)), "unit": np.array([survey.units[name] for name in own])}
    for key in ("best", "p05", "p50", "p95", "resolved", "share"):
        table[key] = np.array([values[key][index].item() for values in own.values()])
    return table


def _class_table(survey: "Survey", index: int) -> Table:
    rows = [
        (code, name, float(table[name][index]))
        for code, table in survey.classes.items()
        for name in sorted(table, key=lambda name: -table[name][index])
        if table[name][index] > 0
    ]
    return dict(zip(("code", "class", "share"), map(np.array, zip(*rows, strict=True)), strict=False))


def _quantities(ground: LayeredModel, site: dict[str, Any], names: Sequence[str]) -> Quantities:
    basement = sensed_basement(ground, site["shallowest_km"], site["reach_km"])
    found = products.profile_products(ground, basement)
    found |= {"Moho depth": ("km", moho_depth(ground))} if "Moho depth" in names else {}
    return found | {"layers": ("", 1.0 + np.count_nonzero(np.diff(ground.vs, axis=1), axis=1))}


class _WhenRead:
    """The field ``amplification``, given as a function. It would take nine tenths of the time of making a site."""

    def __set__(self, record: Any, value: Any) -> None:
        vars(record)["amplification"] = value

    def __get__(self, record: Any, kind: type) -> Table:
        if callable(value := vars(record)["amplification"]):
            vars(record)["amplification"] = value = value()
        return value


class _Posterior(Posterior):
    amplification: Any = _WhenRead()


class _Products(Products):
    amplification: Any = _WhenRead()


def _amplification(ground: LayeredModel, reach: float) -> Table:
    return products.response_products(cut_at(ground, reach))[1]


class SurveySites(Sequence[SiteResult]):
    """A read-only sequence. The ``sampled`` sites, which are whole, stand in for their rows of the columns."""

    def __init__(
        self, survey: "Survey", sampled: list[SiteResult], prior: list[str], prior_vs: np.ndarray, logs: Logs | None
    ) -> None:
        self._survey, self._prior, self._prior_vs, self._logs = survey, prior, prior_vs, logs
        self._sampled = {site.name: site for site in sampled}

    def __len__(self) -> int:
        return len(self._survey)

    def __repr__(self) -> str:
        return f"<{len(self)} sites>"

    @overload
    def __getitem__(self, index: int) -> SiteResult: ...
    @overload
    def __getitem__(self, index: slice) -> list[SiteResult]: ...
    def __getitem__(self, index: int | slice) -> SiteResult | list[SiteResult]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        index = range(len(self))[operator.index(index)]
        site = self._sampled.get(self._survey.sites["site"][index]) or self._site(index)
        if not (logs := self._logs) or not (found := np.flatnonzero(logs.sites == index)).size:
            return site
        curves = np.split(logs.predicted[found[0]], np.cumsum([len(fit.x) for fit in site.fits[:-1]], dtype=int))
        pairs = zip(site.fits, curves, strict=True)
        fits = [replace(fit, reference=x if np.isfinite(x).any() else None) for fit, x in pairs]
        return replace(site, reference=_trimmed(pick(logs.models, found[0])), fits=fits)

    def _posterior(self, index: int, models: LayeredModel, bands: list[Table]) -> Posterior:
        survey, ground = self._survey, jax.tree.map(lambda x: x.astype(float), below_water(models))
        site = {key: column[index].item() for key, column in survey.sites.items()}
        table, rows = _product_table(survey, index), _rows(survey.curves, index)
        named = _quantities(ground, site, table["quantity"].tolist())
        quantities = products.quantity_table(named)
        for row, name in enumerate(named):
            for key in ("best", "p05", "p50", "p95") if name in survey.products else ():
                quantities[key][row] = survey.products[name][key][index]
        profile = {"depth_km": survey.depth.astype(float)}
        for start, vs in (("", survey.vs[index]), ("prior_", self._prior_vs)):
            profile |= {f"{start}p{p:02}_km_s": x.astype(float) for p, x in zip(products.PERCENTILES, vs, strict=True)}
        profile["interface"] = products.interface_probability(ground, survey.depth)
        profile["sigma_ln_vs"] = np.log(profile["p95_km_s"] / profile["p05_km_s"]) / (2 * _NORMAL_P95)
        drawn = np.s_[None, min(1, len(models.vs) - 1) :]  # the first is the best, and no draw
        counts = np.bincount(named["layers"][1][drawn][0].astype(int))[1:]
        return _Posterior(
            converged=site["converged"],
            prior=self._prior,
            reach=site["reach_km"],
            products=table,
            profile=profile,
            counts={"layers": np.arange(len(counts)) + 1, "prior": counts * np.nan, "posterior": counts / counts.sum()},
            noise={"data": survey.curves["name"][rows]}
            | {key: column[rows] for key, column in survey.curves.items() if key not in NOT_NOISE},
            bands=bands,
            amplification=cast(Table, partial(_amplification, ground, site["reach_km"])),
            diagnostics={},
            models=pick(models, drawn),
            quantities=quantities,
            draws=np.stack([x[drawn] for _, x in named.values()], axis=-1).astype(np.float32),
            classes=_class_table(survey, index),
            shallowest=site["shallowest_km"],
            method=site["method"],
        )

    def _site(self, index: int) -> SiteResult:
        survey, models = self._survey, pick(self._survey.models, index)
        models = models if models.thickness[:, 0].any() else below_water(models)
        fits, bands = zip(*(fit_and_band(survey, row) for row in _rows(survey.curves, index)), strict=True)
        posterior = self._posterior(index, models, list(bands))
        edges = survey.depth[products.spread_sample(len(survey.depth), _MEAN_LAYERS)].astype(float)
        alike = under_water_of(models, on_layers(below_water(models), edges))
        place = {key: float(x[index]) for key, x in survey.positions.items() if np.isfinite(x[index])}
        reasons = [str(survey.reasons["text"][row]) for row in _rows(survey.reasons, index)]
        values = {key: column for key, column in posterior.products.items() if key != "share"}
        return SiteResult(
            name=str(survey.sites["site"][index]),
            misfit=float(survey.sites["misfit"][index]),
            best=_trimmed(pick(models, 0)),
            mean=jax.tree.map(lambda x: x.mean(axis=0, dtype=float), alike),
            spread=jax.tree.map(lambda x: (x - x[0]).std(axis=0, dtype=float), alike),
            ensemble=models,
            misfits=survey.misfits[index],
            parameters={key: np.zeros(0, str) for key in ("parameter", "unit")}
            | {key: np.zeros(0) for key in ("low", "high", "best", "mean", "std")},
            samples=np.zeros((len(models.vs), 0), np.float32),
            limits={"depth_km": survey.depth, "low_km_s": self._prior_vs[0], "high_km_s": self._prior_vs[-1]},
            fits=list(fits),
            products=_Products(values, cast(Table, partial(getattr, posterior, "amplification"))),
            posterior=posterior,
            position={key: place[key] for key in COORDINATES if key in place},
            quality=Quality(str(survey.sites["quality"][index]), reasons),
            elevation=place.get("elevation_km"),
            borehole_depth=place.get("borehole_depth_km"),
        )

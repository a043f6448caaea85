"""One site's part of a result, from the models that a solver found."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel, below_water, tops, under_water_of
from jaxseis.data.dataset import DataSet
from jaxseis.priors.site_prior import SitePrior, parameter_table
from jaxseis.results.result import Fit, Products, SiteResult, Table


def fit_of(data: DataSet, misfit: float, predicted: np.ndarray) -> Fit:
    """``predicted`` is ``[sample, model]`` in the fitted form, and the first model is the best."""
    curves = data.shown(predicted)
    envelope = (np.fmin.reduce(curves, axis=1), np.fmax.reduce(curves, axis=1))
    curve = (data.x, data.observed, data.sigma, curves[:, 0], *envelope)
    details = {key: value for key, value in data.details().items() if value is not None}
    return Fit(data.kind, data.name, data.weight, misfit, *curve, details)


def envelope_only(fit: Fit) -> Fit:
    """For a preview, which has a range of predictions but no best model."""
    return replace(fit, misfit=np.nan, predicted=np.full(len(fit.x), np.nan))


def _on_layers(ensemble: LayeredModel, edges: np.ndarray) -> LayeredModel:
    """Each model's values on layers with these tops."""
    middles = np.append(0.5 * (edges[1:] + edges[:-1]), edges[-1])
    ground = below_water(ensemble)
    layer = np.sum(tops(ground)[:, None] <= middles[:, None], axis=-1) - 1
    values = jax.tree.map(lambda x: np.take_along_axis(x, layer, axis=1), ground)
    thickness = np.broadcast_to(np.diff(edges, append=edges[-1]), layer.shape)
    return under_water_of(ensemble, values._replace(thickness=thickness))


def site_result(
    prior: SitePrior,
    curves: Sequence[DataSet],
    parameters: np.ndarray,
    misfits: np.ndarray,
    fits: list[Fit],
    products: Products,
    limits: Table,
    edges: np.ndarray | None = None,
) -> SiteResult:
    """The first of the ``parameters`` ``[model, parameter]`` are the best model's.

    If the models differ in their layering, they are averaged on layers with the tops ``edges``.
    """
    ensemble, samples = prior.whole_models(parameters), prior.values(parameters)
    alike = ensemble if edges is None else _on_layers(ensemble, edges)
    used = np.append((ensemble.thickness[0, :-1] > 0) | (edges is None), True)
    statistics = {"best": samples[0], "mean": samples.mean(axis=0), "std": samples.std(axis=0)}
    return SiteResult(
        name=curves[0].site.name,
        misfit=float(np.average([fit.misfit for fit in fits], weights=[fit.weight for fit in fits])),
        best=jax.tree.map(lambda x: x[0, used], ensemble),
        mean=jax.tree.map(lambda x: x.mean(axis=0), alike),
        spread=jax.tree.map(lambda x: (x - x[0]).std(axis=0), alike),
        ensemble=jax.tree.map(lambda x: x.astype(np.float32), ensemble),
        misfits=misfits,
        parameters=parameter_table(prior.parameters) | statistics,
        samples=samples.astype(np.float32),
        limits=limits,
        fits=fits,
        products=products,
        position=curves[0].site.position,
    )

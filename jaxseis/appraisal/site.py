"""One site's part of a result, from the models that a solver found."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxseis.core.layers import below_water, under_water_of
from jaxseis.data.dataset import DataSet
from jaxseis.priors.site_prior import SitePrior, parameter_table
from jaxseis.results.columns import on_layers
from jaxseis.results.result import Fit, Products, SiteResult, Table


def fit_of(data: DataSet, misfit: float, predicted: np.ndarray) -> Fit:
    """``predicted`` is ``[sample, model]`` in the fitted form, and the first model is the best."""
    curves = data.shown(predicted)
    envelope = (np.fmin.reduce(curves, axis=1), np.fmax.reduce(curves, axis=1))
    curve = (data.x, data.observed, data.sigma, curves[:, 0], *envelope)
    details = {key: value for key, value in data.details().items() if value is not None}
    return Fit(data.kind, data.name, data.weight, misfit, *curve, details, image=data.image)


def envelope_only(fit: Fit) -> Fit:
    """For a preview, which has a range of predictions but no best model."""
    return replace(fit, misfit=np.nan, predicted=np.full(len(fit.x), np.nan))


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
    alike = ensemble if edges is None else under_water_of(ensemble, on_layers(below_water(ensemble), edges))
    used = np.append((ensemble.thickness[0, :-1] > 0) | (edges is None), True)
    site, xi = curves[0].site, prior.anisotropy(parameters)
    statistics = {"best": samples[0], "mean": samples.mean(axis=0), "std": samples.std(axis=0)}
    return SiteResult(
        name=site.name,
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
        position=site.position,
        elevation=site.elevation,
        borehole_depth=site.borehole_depth,
        xi=None if xi is None else xi[0, used],
        ensemble_xi=None if xi is None else xi.astype(np.float32),
    )

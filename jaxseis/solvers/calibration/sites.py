"""One site's result, from models whose depths are the quantiles of the law."""

from dataclasses import replace

import jax
import numpy as np

from jaxseis.appraisal.resolved import VS30_DEPTH, Depths, resolved_products
from jaxseis.appraisal.site import fit_of, site_result
from jaxseis.core.layers import LayeredModel
from jaxseis.forward.batching import pick
from jaxseis.results import products
from jaxseis.results.result import CALIBRATION, Posterior, Products, SiteResult, Table
from jaxseis.results.site_class import class_table
from jaxseis.solvers.calibration.models import Station

_DEPTHS, _AMPLIFIED = 60, 32
# The travel time to the bedrock says little of the top 30 m if the bedrock is over this many times as deep.
_VS30_REACH = 2 * VS30_DEPTH
_BELOW = 1.2  # the peak senses the top of the bedrock too


def profile_depths(bottom: float) -> np.ndarray:
    return max(_BELOW * bottom, 0.04) * np.linspace(0, 1, _DEPTHS) ** 2


def _noise(station: Station) -> Table:
    """The sigma is taken as it is given."""
    peak = station.peak
    labels = {"data": peak.name, "sigma": "stated" if peak.sigma_is_stated else "typical", "over": "ln f"}
    ends = {f"{name}_p{p:02}": x for name, x in (("level", 1.0), ("correlation", 0.0)) for p in products.PERCENTILES}
    return {key: np.array([value]) for key, value in (labels | ends | {"theory": 0.0}).items()}


def calibrated_site(
    station: Station, parameters: np.ndarray, frequencies: np.ndarray, before: LayeredModel, statement: list[str]
) -> SiteResult:
    """The first model is the best, and has the median depth. ``frequencies`` are the models' f₀.

    ``before`` are models of the prior.
    """
    prior, peak = station
    models, fine = prior.models(parameters), prior.profiles(parameters)
    depth = models.thickness.sum(axis=1)
    response, curves = products.response_products(pick(models, np.s_[:_AMPLIFIED]))
    found = products.profile_products(fine, depth)
    resolved = resolved_products(found | response, Depths(0, np.inf), [peak], basement=True)
    # What depends on the Vs of the bedrock is assumed, and not measured.
    resolved = {name: x and not name.startswith(("depth to", "amplification")) for name, x in resolved.items()}
    resolved["Vs30"] &= bool(depth[0] <= _VS30_REACH)
    table = products.product_table(found | response, resolved)
    named = found | {p.name: (p.unit, x) for p, x in zip(prior.parameters, prior.values(parameters).T, strict=True)}
    profile = products.profile_percentiles(models, before, profile_depths(depth.max()))
    band = products.percentile_columns(frequencies[:, None])
    band |= {"low": np.fmin(band["p05"], peak.observed - 1.645 * peak.sigma)}
    band |= {"high": np.fmax(band["p95"], peak.observed + 1.645 * peak.sigma)}
    classes, best = class_table(fine), class_table(pick(fine, np.s_[:1]))
    best = {"code": best["code"], "class": best["class"], "resolved": np.full(len(best["code"]), resolved["Vs30"])}
    misfits = ((frequencies - peak.observed) / peak.sigma) ** 2
    limits = {"depth_km": profile["depth_km"], "low_km_s": profile["prior_p05_km_s"]}
    limits |= {"high_km_s": profile["prior_p95_km_s"]}
    fits, order = [fit_of(peak, misfits[0], frequencies[None])], np.append(0, 1 + np.argsort(misfits[1:]))
    site = site_result(prior, [peak], parameters[order], misfits[order], fits, Products(table, curves, best), limits)
    posterior = Posterior(
        converged=True,
        prior=statement,
        reach=float(_BELOW * np.percentile(depth, 95)),
        products=table | {"share": np.array([np.isfinite(x).mean() for _, x in (found | response).values()])},
        profile=profile,
        counts={},
        noise=_noise(station),
        bands=[band],
        amplification=curves,
        diagnostics={},
        models=jax.tree.map(lambda x: x[None, 1:].astype(np.float32), prior.whole_models(parameters)),
        quantities=products.quantity_table(named),
        draws=np.stack([x[None, 1:] for _, x in named.values()], axis=-1).astype(np.float32),
        classes=classes,
        method=CALIBRATION,
    )
    return replace(site, posterior=posterior)

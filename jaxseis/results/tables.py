"""The tables of a result that its files, its report and its DataFrames share. Everything is in km."""

import re
from dataclasses import replace

import numpy as np

from jaxseis.core.layers import LayeredModel, has_water
from jaxseis.forward.batching import pick
from jaxseis.results.basin import BasinResult
from jaxseis.results.products import percentile_columns, vs_at
from jaxseis.results.result import Fit, Product, SiteResult, Table


def identifier(name: str) -> str:
    """The name of a variable or a column: "basement depth" becomes "basement_depth"."""
    return re.sub(r"\W+", "_", name.lower())


def model_table(model: LayeredModel, xi: np.ndarray | None = None) -> Table:
    thickness = np.append(np.asarray(model.thickness)[:-1], 0)
    table = {
        "top_km": np.cumsum(np.append(-thickness[0] * has_water(model) + 0.0, thickness[:-1])),
        "thickness_km": thickness,
        "vp_km_s": model.vp,
        "vs_km_s": model.vs,
    }
    table |= {"density_g_cm3": model.density, "qp": model.qp, "qs": model.qs, "q_exponent": model.q_exponent}
    table["xi"] = xi
    return {key: np.broadcast_to(np.asarray(x, float), thickness.shape) for key, x in table.items() if x is not None}


def shown_products(site: SiteResult) -> dict[str, Product]:
    """The products that the data resolve, or all products if a saved result does not mark them."""
    return {name: product for name, product in site.products.items() if product.resolved is not False}


def profile_depths(site: SiteResult) -> np.ndarray:
    return (site.posterior.profile if site.posterior else site.limits)["depth_km"]


def profile_table(site: SiteResult, depths: np.ndarray) -> Table:
    """Vs below the ground or the seafloor. A posterior's columns are NaN below the end of its own profile."""
    site = site.ground()
    table = {"depth_km": depths, "best_km_s": vs_at(pick(site.best, np.s_[None]), depths)[0]}
    if not site.posterior:
        return table | percentile_columns(vs_at(site.ensemble, depths), "_km_s")
    own = site.posterior.profile
    return table | {
        key: np.interp(depths, own["depth_km"], x, right=np.nan) for key, x in own.items() if key not in table
    }


def shown_fits(site: SiteResult) -> list[Fit]:
    """With a posterior, each has the median and the 90 % interval of its predictions, and the band of the noise."""

    def banded(fit: Fit, band: Table) -> Fit:
        details = fit.details | {"noise_low": band["low"], "noise_high": band["high"]}
        return replace(fit, misfit=np.nan, predicted=band["p50"], low=band["p05"], high=band["p95"], details=details)

    return list(map(banded, site.fits, site.posterior.bands)) if site.posterior else site.fits


def likeliest_classes(site: SiteResult) -> dict[str, str]:
    """By code: the posterior's commonest class, or else the best model's."""
    table = (site.posterior or site.products).classes
    found: dict[str, str] = {}
    for code, name in zip(table.get("code", ()), table.get("class", ()), strict=True):
        found.setdefault(str(code), str(name))
    return found


def _band_columns(result: BasinResult, x: np.ndarray) -> Table:
    ends = () if result.band is None else zip(("depth_p05_km", "depth_p95_km"), result.band, strict=True)
    return {key: np.interp(x, result.x, depth) for key, depth in ends}


def _interface_table(result: BasinResult) -> Table:
    return {"x_km": result.x, "depth_km": result.depth} | (
        _band_columns(result, result.x) or {"spread_km": result.spread}
    )


def station_table(result: BasinResult) -> Table:
    line = result.line
    table = {"station": line.names, "x_km": line.x, "depth_km": np.interp(line.x, result.x, result.depth)}
    table |= {"depth_std_km": np.interp(line.x, result.x, result.spread)} if len(result.run_depths) > 1 else {}
    table |= _band_columns(result, line.x)
    return table | {"1D_depth_km": result.depth_1d, "misfit": line.station_misfits(result.predicted)}


def basin_tables(result: BasinResult) -> dict[str, Table]:
    """By the names of their CSV files."""
    line, known = result.line, np.isfinite(result.line.hv)
    x, f = np.meshgrid(line.x, line.frequencies, indexing="ij")
    hv = {"x_km": x[known], "frequency_hz": f[known], "hv": result.predicted[known], "observed_hv": line.hv[known]}
    tables = {"model": _interface_table(result), "stations": station_table(result), "predicted_hv": hv}
    tables |= {"sediment": result.sediment} if result.sediment else {}
    return tables | {f"predicted_dispersion_{number}": table for number, table in enumerate(result.soundings, 1)}

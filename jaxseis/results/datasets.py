"""A result as an xarray Dataset, and a posterior's draws in the form that ArviZ takes."""

from functools import singledispatch
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxseis.core.layers import below_water
from jaxseis.results.basin import BasinResult
from jaxseis.results.products import vs_at
from jaxseis.results.result import Posterior, Result, Saved, SiteResult
from jaxseis.results.tables import identifier, profile_depths, profile_table

_STATISTICS = ["best", "p05", "p50", "p95"]
_POSITIONS = {
    "x_km": ("x", "km"),
    "y_km": ("y", "km"),
    "latitude": ("latitude", "degrees_north"),
    "longitude": ("longitude", "degrees_east"),
}
_OF_POSTERIOR = "of the posterior"
_OF_SEARCH = "of the acceptable models that the search found; they are not probabilities, and not error bars"


def _variable(dims: Any, values: Any, unit: str, name: str) -> xr.Variable:
    return xr.Variable(dims, np.array(values), {"units": unit or "1", "long_name": name})


def _attributes(result: Saved) -> dict[str, str]:
    warnings = {"warnings": "\n".join(result.warnings)} if result.warnings else {}
    return {"title": result.provenance.title, "source": "jaxseis"} | warnings


def _site_variables(site: SiteResult, depths: np.ndarray) -> dict[str, xr.Variable]:
    profile = profile_table(site, depths)
    found = {f"vs_{key}": _variable("depth", profile[f"{key}_km_s"], "km/s", f"Vs, {key}") for key in _STATISTICS}
    for name, product in site.products.items():
        values = [getattr(product, key) for key in _STATISTICS]
        found[identifier(name)] = _variable("statistic", values, product.unit, name)
        if product.resolved is not None:
            found[f"{identifier(name)}_resolved"] = xr.Variable((), product.resolved)
    if site.posterior:
        found["depth_of_investigation"] = _variable((), site.posterior.reach, "km", "depth of investigation")
    found["misfit"] = _variable((), site.misfit, "", "misfit of the best model")
    found |= {"quality": xr.Variable((), site.quality.status)} if site.quality else {}
    for key, (name, unit) in _POSITIONS.items():
        if key in site.position:
            found[name] = _variable((), site.position[key], unit, name)
    return found


def _stacked(sites: list[dict[str, xr.Variable]]) -> dict[str, xr.Variable]:
    """Along a last dimension, ``site``. A site that lacks a variable, such as the Moho, gets NaN or False."""
    stacked = {}
    for name, example in {name: variable for site in sites for name, variable in site.items()}.items():
        missing = np.full_like(example.values, np.nan) if example.dtype.kind == "f" else np.zeros_like(example.values)
        values = np.stack([site[name].values if name in site else missing for site in sites], axis=-1)
        stacked[name] = xr.Variable((*example.dims, "site"), values, example.attrs)
    return stacked


@singledispatch
def dataset(result: Saved) -> xr.Dataset:
    """What ``to_xarray`` returns."""
    raise TypeError(f"{type(result).__name__} has no Dataset")


@dataset.register
def _(result: Result) -> xr.Dataset:
    depths = max(map(profile_depths, result.sites), key=np.max)
    sites, names = [_site_variables(site, depths) for site in result.sites], [site.name for site in result.sites]
    depth = _variable("depth", depths, "km", "depth below the ground or the seafloor")
    depth.attrs["positive"] = "down"
    found = xr.Dataset(
        _stacked(sites),
        {"depth": depth, "statistic": _STATISTICS, "site": names},
        _attributes(result) | {"percentiles": _OF_POSTERIOR if result.sites[0].posterior else _OF_SEARCH},
    )
    found = found.set_coords([name for name, _ in _POSITIONS.values() if name in found])
    return found.squeeze("site") if len(sites) == 1 else found


@dataset.register
def _(result: BasinResult) -> xr.Dataset:
    line, curves = result.line, ("station", "frequency")
    variables = {
        "depth": _variable("x", result.depth, "km", "depth of the bedrock"),
        "depth_1d": _variable("station", result.depth_1d, "km", "depth from each station alone"),
        "hv_observed": _variable(curves, line.hv, "", "observed H/V"),
        "hv_predicted": _variable(curves, result.predicted, "", "predicted H/V"),
        "misfit": _variable((), result.misfit, "", "misfit"),
    }
    if len(result.run_depths) > 1:
        variables["depth_spread"] = _variable("x", result.spread, "km", "standard deviation over the runs")
    if result.band is not None:
        for key, values in zip(("p05", "p95"), result.band, strict=True):
            variables[f"depth_{key}"] = _variable("x", values, "km", f"depth, {key} of the linearised posterior")
    if result.adjusted is not None:
        variables["hv_adjusted"] = _variable(curves, result.adjusted, "", "predicted H/V, as compared with the data")
    coordinates = {
        "x": _variable("x", result.x, "km", "distance"),
        "station": line.names,
        "station_x": _variable("station", line.x, "km", "distance"),
        "frequency": _variable("frequency", line.frequencies, "Hz", "frequency"),
    }
    return xr.Dataset(variables, coordinates, _attributes(result) | {"wavefield": result.wavefield})


def _draws(posterior: Posterior) -> xr.Dataset:
    """Vs is given at every fifth depth of the profile."""
    chains, draws, _ = posterior.draws.shape
    depths, models = posterior.profile["depth_km"][::5], below_water(jax.tree.map(np.concatenate, posterior.models))
    variables = {}
    for name, unit in zip(*(posterior.quantities[key].tolist() for key in ("quantity", "unit")), strict=True):
        values = posterior.draws_of(name).copy()
        variables[identifier(name)] = xr.Variable(("chain", "draw"), values, {"units": unit} if unit else {})
    vs = vs_at(models, depths).reshape(chains, draws, -1)
    variables["vs"] = xr.Variable(("chain", "draw", "depth"), vs, {"units": "km/s"})
    coordinates = {"chain": np.arange(chains), "draw": np.arange(draws), "depth": ("depth", depths, {"units": "km"})}
    return xr.Dataset(variables, coordinates, {"inference_library": "jaxseis"})


def draws_file(posterior: Posterior) -> bytes:
    """NetCDF-4 with the group ``posterior``. It is built in memory, since HDF5 does not recover from a full disk."""
    draws = _draws(posterior)
    encoding = {name: {"zlib": True, "_FillValue": None} for name in draws.variables}
    return bytes(draws.to_netcdf(group="posterior", engine="h5netcdf", encoding=encoding))


def for_arviz(posterior: Posterior) -> Any:
    try:
        import arviz
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_arviz needs ArviZ; install it with 'pip install arviz'", name="arviz") from error
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=_draws(posterior))
    return xr.DataTree.from_dict({"posterior": _draws(posterior)})

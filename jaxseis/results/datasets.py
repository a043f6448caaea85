"""A result as an xarray Dataset and as NetCDF, and a posterior's draws in the form that ArviZ takes."""

import io
from collections.abc import Iterator, Sequence
from functools import singledispatch
from typing import Any

import h5py
import jax
import numpy as np
import xarray as xr

from jaxseis.core.layers import below_water
from jaxseis.results.basin import BasinResult
from jaxseis.results.products import vs_at
from jaxseis.results.quality import STATUSES
from jaxseis.results.result import CALIBRATION, Posterior, Result, SiteResult
from jaxseis.results.saved import Saved
from jaxseis.results.survey import AMORTISED, MCMC, PERCENTILE_KEYS, SEARCH, Survey, SurveyResult, columns_of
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


def _depth(depths: np.ndarray) -> xr.Variable:
    depth = _variable("depth", depths, "km", "depth below the ground or the seafloor")
    depth.attrs["positive"] = "down"
    return depth


def _by_site(result: Result, variables: dict[str, xr.Variable], depths: np.ndarray, names: Any) -> xr.Dataset:
    found = xr.Dataset(
        variables,
        {"depth": _depth(depths), "statistic": _STATISTICS, "site": names},
        _attributes(result) | {"percentiles": _OF_POSTERIOR if result.sites[0].posterior else _OF_SEARCH},
    )
    found = found.set_coords([name for name, _ in _POSITIONS.values() if name in found])
    return found.squeeze("site") if len(names) == 1 else found


def _survey_variables(survey: Survey) -> dict[str, xr.Variable]:
    """What ``to_xarray`` and ``model.nc`` share, with ``site`` as the last dimension."""
    vs = {"best": survey.best_vs(survey.depth)} | dict(zip(PERCENTILE_KEYS, survey.vs.swapaxes(0, 1), strict=True))
    found = {f"vs_{key}": _variable(("depth", "site"), x.T, "km/s", f"Vs, {key}") for key, x in vs.items()}
    if survey.is_sampled:
        found["depth_of_investigation"] = _variable("site", survey.sites["reach_km"], "km", "depth of investigation")
    found["misfit"] = _variable("site", survey.sites["misfit"], "", "misfit of the best model")
    for key, values in survey.positions.items():
        name, unit = _POSITIONS.get(key, (key.removesuffix("_km"), "km"))
        found[name] = _variable("site", values, unit, name.replace("_", " "))
    return found


@singledispatch
def dataset(result: Saved) -> xr.Dataset:
    """What ``to_xarray`` returns."""
    raise TypeError(f"{type(result).__name__} has no Dataset")


@dataset.register
def _(result: Result) -> xr.Dataset:
    depths = max(map(profile_depths, result.sites), key=np.max)
    sites = [_site_variables(site, depths) for site in result.sites]
    return _by_site(result, _stacked(sites), depths, [site.name for site in result.sites])


@dataset.register
def _(result: SurveyResult) -> xr.Dataset:
    survey = result.survey
    found = _survey_variables(survey) | {key: xr.Variable("site", survey.sites[key]) for key in ("quality", "method")}
    for name, table in survey.products.items():
        values = [table[key] for key in _STATISTICS]
        found[identifier(name)] = _variable(("statistic", "site"), values, survey.units[name], name)
        found[f"{identifier(name)}_resolved"] = xr.Variable("site", table["resolved"].copy())
    return _by_site(result, found, survey.depth, survey.sites["site"])


@dataset.register
def _(result: BasinResult) -> xr.Dataset:
    line, curves = result.line, ("station", "frequency")
    variables = {
        "depth": _variable("x", result.depth, "km", "depth of the bedrock"),
        "depth_1d": _variable("station", result.depth_1d, "km", "1D depth from each station alone"),
        "hv_observed": _variable(curves, line.hv, "", "observed H/V"),
        "hv_predicted": _variable(curves, result.predicted, "", "predicted H/V"),
        "misfit": _variable((), result.misfit, "", "misfit"),
    }
    if len(result.run_depths) > 1:
        variables["depth_spread"] = _variable("x", result.spread, "km", "standard deviation over the runs")
    if result.band is not None:
        for key, values in zip(("p05", "p95"), result.band, strict=True):
            variables[f"depth_{key}"] = _variable("x", values, "km", f"depth, {key} of the linearised posterior")
    if result.resolution is not None:
        variables["lateral_resolution"] = _variable("x", result.resolution, "km", "lateral resolution of the depth")
    if result.quality:
        variables["quality"] = xr.Variable((), result.quality.status)
    if result.adjusted is not None:
        variables["hv_adjusted"] = _variable(curves, result.adjusted, "", "predicted H/V, as compared with the data")
    coordinates = {
        "x": _variable("x", result.x, "km", "distance"),
        "station": line.names,
        "station_x": _variable("station", line.x, "km", "distance"),
        "frequency": _variable("frequency", line.frequencies, "Hz", "frequency"),
    }
    return xr.Dataset(variables, coordinates, _attributes(result) | {"wavefield": result.wavefield})


def _flag(values: np.ndarray, meanings: tuple[str, ...], name: str) -> xr.Variable:
    """A CF flag: the index of each value among the ``meanings``."""
    codes = np.select([values == meaning for meaning in meanings], list(range(len(meanings))), np.nan)
    flags = {"flag_values": np.arange(len(meanings), dtype=np.int8), "flag_meanings": " ".join(meanings)}
    return xr.Variable("site", codes, {"long_name": name} | flags)


def _storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="backslashreplace").decode()


def model_dataset(result: Result) -> xr.Dataset:
    """The contents of ``model.nc``. Every variable is a number, for programs that draw maps."""
    survey = columns_of(result)
    found, layout = _survey_variables(survey), survey.layout
    for name, table in survey.products.items():
        key, unit, main = identifier(name), survey.units[name], "p50" if survey.is_sampled else "best"
        found[key] = _variable("site", table[main], unit, f"{name}, {main}")
        found |= {f"{key}_{p}": _variable("site", table[p], unit, f"{name}, {p}") for p in PERCENTILE_KEYS}
        resolved = np.where(table["resolved"], "resolved", "unresolved")
        found[f"{key}_resolved"] = _flag(resolved, ("unresolved", "resolved"), f"whether the data resolve the {name}")
    found["quality"] = _flag(survey.sites["quality"], STATUSES, "quality verdict")
    found["method"] = _flag(survey.sites["method"], (AMORTISED, MCMC, SEARCH, CALIBRATION), "method")
    coordinates = {"depth": _depth(survey.depth)}
    coordinates["depth"].attrs |= {"standard_name": "depth", "axis": "Z"}
    for name in found.keys() & {"latitude", "longitude", "x", "y"}:
        found[name].attrs["standard_name"] = name if len(name) > 1 else f"projection_{name}_coordinate"
    if grid := layout.grid:
        dims = ("latitude", "longitude") if layout.is_geographic else ("y", "x")
        for name, values, axis in zip(dims, (grid.north, grid.east), "YX", strict=True):
            coordinates[name] = xr.Variable(name, values, found.pop(name).attrs | {"axis": axis})
        found = {name: xr.Variable((*x.dims[:-1], *dims), grid.filled(x.values), x.attrs) for name, x in found.items()}
    else:
        coordinates["site"] = xr.Variable("site", list(map(_storable, survey.sites["site"].tolist())))
    attributes = {"Conventions": "CF-1.8", "title": _storable(result.provenance.title), "source": "jaxseis"}
    attributes["percentiles"] = _OF_POSTERIOR if survey.is_sampled else _OF_SEARCH
    attributes |= {"comment": "Below depth_of_investigation, Vs reflects the prior."} if survey.is_sampled else {}
    model = xr.Dataset(found, coordinates, attributes)
    return model.set_coords([name for name, _ in _POSITIONS.values() if name in model])


def model_file(result: Result) -> bytes:
    """NetCDF-4, built in memory."""
    model = model_dataset(result)
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in model.dims}
    for name, variable in model.data_vars.items():
        kind = {"dtype": "int8", "_FillValue": -1} if "flag_values" in variable.attrs else {"dtype": "float32"}
        encoding[name] = kind | {"zlib": True, "complevel": 1}
    return bytes(model.to_netcdf(engine="h5netcdf", encoding=encoding))


def _draws(posterior: Posterior) -> xr.Dataset:
    """Vs, and Vsh if it differs, are given at every fifth depth of the profile."""
    chains, draws, _ = posterior.draws.shape
    depths, models = posterior.profile["depth_km"][::5], below_water(jax.tree.map(np.concatenate, posterior.models))
    variables = {}
    for name, unit in zip(*(posterior.quantities[key].tolist() for key in ("quantity", "unit")), strict=True):
        values = posterior.draws_of(name).copy()
        variables[identifier(name)] = xr.Variable(("chain", "draw"), values, {"units": unit} if unit else {})
    vs = vs_at(models, depths).reshape(chains, draws, -1)
    variables["vs"] = xr.Variable(("chain", "draw", "depth"), vs, {"units": "km/s"})
    if posterior.xi is not None:
        xi = np.concatenate(posterior.xi)[:, -models.vs.shape[1] :]
        vsh = vs_at(models._replace(vs=models.vs * np.sqrt(xi)), depths)
        variables["vsh"] = variables["vs"].copy(data=vsh.reshape(vs.shape))
    coordinates = {"chain": np.arange(chains), "draw": np.arange(draws), "depth": ("depth", depths, {"units": "km"})}
    return xr.Dataset(variables, coordinates, {"inference_library": "jaxseis"})


def draws_files(posteriors: Sequence[Posterior]) -> Iterator[bytes]:
    """NetCDF-4 with the group ``posterior``. Each is built in memory, since HDF5 does not recover from a full disk.

    Laying a file out takes far longer than filling it, so posteriors of one form share an empty one.
    """
    empty: dict[str, bytes] = {}
    for draws in map(_draws, posteriors):
        if (form := repr([(name, x.shape, x.dtype, x.attrs) for name, x in draws.variables.items()])) not in empty:
            encoding = {name: {"zlib": True, "_FillValue": None} for name in draws.variables}
            zeros = draws.copy(data={name: np.zeros_like(x) for name, x in draws.data_vars.items()})
            empty[form] = bytes(zeros.to_netcdf(group="posterior", engine="h5netcdf", encoding=encoding))
        with h5py.File(image := io.BytesIO(empty[form]), "r+") as file:
            for name, variable in draws.variables.items():
                file["posterior"][name][...] = variable.values
        yield image.getvalue()


def for_arviz(posterior: Posterior) -> Any:
    try:
        import arviz
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_arviz needs ArviZ; install it with 'pip install arviz'", name="arviz") from error
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=_draws(posterior))
    return xr.DataTree.from_dict({"posterior": _draws(posterior)})

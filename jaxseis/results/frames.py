"""A result's tables as pandas DataFrames."""

from collections.abc import Callable
from functools import singledispatch

import numpy as np
import pandas as pd

from jaxseis.results import tables
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import CALIBRATION, Posterior, Result, SiteResult, Table, choose
from jaxseis.results.saved import Saved
from jaxseis.results.survey import SurveyResult, columns_of
from jaxseis.results.survey_tables import TABLES, survey_table

# The details that tell the curves of one data set apart, and their columns.
_SERIES = {"modes": "mode", "distances": "distance_km", "thicknesses": "thickness_km"}


def _indexed(table: Table) -> pd.DataFrame:
    """By its first column."""
    return pd.DataFrame(table).set_index(next(iter(table)))


def _columns(names: np.ndarray, units: np.ndarray, values: np.ndarray) -> Table:
    """Values ``[..., quantity]`` under names that end in their unit, such as "vs30_km_s"."""
    keys = (f"{name} {unit}".strip().replace("³", "3") for name, unit in zip(names, units, strict=True))
    return {tables.identifier(key): values[..., index].ravel() for index, key in enumerate(keys)}


def _model(site: SiteResult) -> pd.DataFrame:
    return _indexed({"layer": np.arange(len(site.best.vs)) + 1} | tables.model_table(site.best, site.xi))


def _parameters(site: SiteResult) -> pd.DataFrame:
    frame = _indexed(site.parameters)
    if site.posterior:
        return frame[["unit", "low", "high"]].join(_indexed(site.posterior.quantities).drop(columns="unit"))
    return frame


def _fits(site: SiteResult) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {"data": fit.name, "kind": fit.kind}
            | {key: getattr(fit, key) for key in ("x", "observed", "sigma", "predicted", "low", "high")}
            | {column: fit.details[key] for key, column in _SERIES.items() if key in fit.details}
        )
        for fit in tables.shown_fits(site)
    ]
    return pd.concat(frames).set_index("data")


def _ensemble(site: SiteResult) -> pd.DataFrame:
    values = _columns(site.parameters["parameter"], site.parameters["unit"], site.samples)
    return _indexed({"model": np.arange(len(site.misfits)), "misfit": site.misfits} | values)


def _draws(posterior: Posterior) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([range(size) for size in posterior.draws.shape[:2]], names=["chain", "draw"])
    return pd.DataFrame(
        _columns(posterior.quantities["quantity"], posterior.quantities["unit"], posterior.draws), index
    )


def _builders(site: SiteResult) -> dict[str, Callable[[], pd.DataFrame]]:
    """After sampling, the search's ensemble is not offered: it would be taken for the posterior."""
    builders = {
        "products": lambda: _indexed(site.product_table),
        "model": lambda: _model(site),
        "parameters": lambda: _parameters(site),
        "profile": lambda: _indexed(tables.profile_table(site, tables.profile_depths(site))),
        "amplification": lambda: _indexed(site.amplification_table),
        "fits": lambda: _fits(site),
    }
    if not (posterior := site.posterior) or posterior.method == CALIBRATION:
        builders["ensemble"] = lambda: _ensemble(site)
    if posterior:
        builders |= {"draws": lambda: _draws(posterior), "noise": lambda: _indexed(posterior.noise)}
    return builders


def _law_tables(result: Result) -> dict[str, Table]:
    return {"cross_validation": result.depth_law.boreholes} if result.depth_law else {}


def _site_by_site(result: Result, name: str) -> pd.DataFrame:
    frames = {site.name: _builders(site)[name]() for site in result.sites}
    return pd.concat(frames, names=["site"]) if len(frames) > 1 else frames.popitem()[1]


@singledispatch
def dataframe(result: Saved, name: str | None) -> pd.DataFrame:
    """The table of this name, or the main one."""
    raise TypeError(f"{type(result).__name__} has no tables")


@dataframe.register
def _(result: Result, name: str | None) -> pd.DataFrame:
    if name == "sites":
        return _indexed(survey_table(columns_of(result)))
    whole = _law_tables(result)
    key = choose("table", name, {key: key for key in [*_builders(result.sites[0]), "sites", *whole]})
    return _indexed(whole[key]) if key in whole else _site_by_site(result, key)


@dataframe.register
def _(result: SurveyResult, name: str | None) -> pd.DataFrame:
    whole = ({"coverage": result.coverage} if result.coverage else {}) | _law_tables(result)
    others = ["parameters", "amplification", "draws", *whole]
    key = choose("table", name, {key: key for key in [*TABLES, *others]})
    if key not in TABLES:
        return _indexed(whole[key]) if key in whole else _site_by_site(result, key)
    table = TABLES[key](columns_of(result))
    if key in ("sites", "reasons"):
        return _indexed(table)
    frame = pd.DataFrame(table).set_index(list(table)[:2])
    return frame if len(result.survey) > 1 else frame.droplevel("site")


@dataframe.register
def _(result: BasinResult, name: str | None) -> pd.DataFrame:
    return _indexed(choose("table", name, tables.basin_tables(result)))

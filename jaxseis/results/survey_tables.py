"""The tables of many sites, made from their columns. Everything is in km."""

import json
import re

import numpy as np

from jaxseis.forward.batching import pick
from jaxseis.results.boundaries import FIRST_CONTRAST
from jaxseis.results.columns import used_layers
from jaxseis.results.result import Table
from jaxseis.results.survey import PERCENTILE_KEYS, Survey
from jaxseis.results.survey_sites import COORDINATES, NOT_NOISE

# The name of each product's columns, its name in a result, and the columns' unit.
_PRODUCTS = (
    ("basement_depth", "basement depth", "km"),
    ("vs30", "Vs30", "km_s"),
    ("f0", "fundamental period", "hz"),
)
# These have columns only if some site has them.
_OPTIONAL_PRODUCTS = (("moho_depth", "Moho depth", "km"), ("first_contrast_depth", FIRST_CONTRAST, "km"))


def likeliest_classes(survey: Survey) -> Table:
    """By code, each site's most probable class; "" if it has none."""
    found = {}
    for code, table in survey.classes.items():
        shares = np.array(list(table.values()))
        found[code] = np.where(shares.any(axis=0), np.array(list(table))[shares.argmax(axis=0)], "")
    return found


def _observed_peaks(survey: Survey) -> Table:
    """Each site's first H/V peak, if any site has one."""
    rows = np.flatnonzero(survey.curves["kind"] == "hv_peak")[::-1]
    observed = np.full(len(survey), np.nan)
    # The samples are float32, whose shortest text is the number that was given.
    observed[survey.curves["site"][rows]] = survey.samples["observed"][survey.sample_edges[rows]].astype(str)
    return {"f0_observed_hz": observed} if len(rows) else {}


def survey_table(survey: Survey, resolved_only: bool = False) -> Table:
    """The posterior's median and 90 % interval; or the best model, and where most acceptable models lie.

    For people, ``resolved_only`` puts NaN in place of what the data do not resolve.
    """
    sites, keys = survey.sites, ("p50" if survey.is_sampled else "best", "p05", "p95")
    absent = dict.fromkeys(keys, np.full(len(survey), np.nan)) | {"resolved": np.zeros(len(survey), bool)}
    table = {"site": sites["site"]} | {key: x for key, x in survey.positions.items() if key in COORDINATES}

    def columns(name: str, quantity: str, unit: str) -> Table:
        own = survey.products.get(quantity, absent)
        values = np.where(own["resolved"] | (not resolved_only), [own[key] for key in keys], np.nan)
        values = 1 / values[[0, 2, 1]] if unit == "hz" else values
        return {f"{name}{end}_{unit}": x for end, x in zip(("", "_low", "_high"), values, strict=True)}

    for product in _PRODUCTS:
        table |= columns(*product)
    meaning = "90 % of the posterior" if survey.is_sampled else "most acceptable models; no error bar"
    ranges = np.where(sites["converged"], meaning, f"{meaning}; not converged")
    table |= {"misfit": sites["misfit"], "low_to_high": ranges}
    table |= {"class_" + re.sub(r"\W", "_", code.lower()): x for code, x in likeliest_classes(survey).items()}
    optional = [product for product in _OPTIONAL_PRODUCTS if product[1] in survey.products]
    for product in optional:
        table |= columns(*product)
    if sites["quality"][0]:
        table["quality"] = sites["quality"]
        for name, quantity, _ in (*_PRODUCTS, *optional):
            table[f"{name}_resolved"] = survey.products.get(quantity, absent)["resolved"]
    table |= {key: x for key, x in survey.positions.items() if key not in COORDINATES}
    return table | _observed_peaks(survey)


def _sites(survey: Survey) -> Table:
    sites = survey.sites
    more = {"method": sites["method"], "depth_of_investigation_km": sites["reach_km"]}
    return survey_table(survey) | more | {"rms_residual": np.sqrt(sites["misfit"])}


def _products(survey: Survey) -> Table:
    keys, names = ("best", *PERCENTILE_KEYS, "resolved", "share"), list(survey.products)
    values = {key: np.column_stack([table[key] for table in survey.products.values()]) for key in keys}
    site, product = np.nonzero(np.isfinite(values["share"]))
    labels = {"quantity": np.array(names)[product], "unit": np.array([survey.units[name] for name in names])[product]}
    return {"site": survey.sites["site"][site]} | labels | {key: x[site, product] for key, x in values.items()}


def _model(survey: Survey) -> Table:
    """As ``model_table``, with the number of each layer."""
    best = pick(survey.models, np.s_[:, 0])
    thickness, used = best.thickness.astype(float), used_layers(best)
    thickness[:, -1] = 0
    top = np.cumsum(thickness, axis=1) - thickness - thickness[:, :1] * (best.vs[:, :1] == 0)
    table = {"layer": np.cumsum(used, axis=1), "top_km": top.round(9) + 0.0, "thickness_km": thickness}
    table |= {"vp_km_s": best.vp, "vs_km_s": best.vs, "density_g_cm3": best.density}
    table |= {key: x for key in ("qp", "qs", "q_exponent") if (x := getattr(best, key)) is not None}
    return {"site": survey.sites["site"][np.nonzero(used)[0]]} | {key: x[used] for key, x in table.items()}


def _profile(survey: Survey) -> Table:
    table = {"site": survey.sites["site"].repeat(len(survey.depth)), "depth_km": np.tile(survey.depth, len(survey))}
    table |= {"best_km_s": survey.best_vs(survey.depth).ravel()}
    return table | {f"{key}_km_s": survey.vs[:, row].ravel() for row, key in enumerate(PERCENTILE_KEYS)}


def _curve_labels(survey: Survey) -> Table:
    return {"site": survey.sites["site"][survey.curves["site"]], "data": survey.curves["name"]}


def _noise(survey: Survey) -> Table:
    return _curve_labels(survey) | {key: x for key, x in survey.curves.items() if key not in NOT_NOISE}


def _fits(survey: Survey) -> Table:
    """As the fits of one posterior: ``predicted`` is the median. ``best`` is the best profile's prediction."""
    curves, samples = survey.curves, survey.samples
    texts, which = np.unique(curves["details"], return_inverse=True)
    details, labels = list(map(json.loads, texts.tolist())), _curve_labels(survey) | {"kind": curves["kind"]}
    for key in ("wave", "velocity") if np.any(curves["kind"] == "dispersion") else ():
        labels[key] = np.array([own.get(key, "") for own in details])[which]
    # Objects, so that a long name is not copied for each sample.
    table = {key: column.astype(object).repeat(curves["samples"]) for key, column in labels.items()}
    table |= {key: samples[key] for key in ("x", "observed", "sigma")}
    table |= {"predicted": samples["p50"], "low": samples["p05"], "high": samples["p95"]}
    return table | {"mode": samples["mode"], "best": samples["predicted"]}


def _reasons(survey: Survey) -> Table:
    site = survey.reasons.get("site", np.zeros(0, int))
    labels = {key: survey.sites[key][site] for key in ("site", "quality")}
    return labels | {"reason": survey.reasons.get("text", np.zeros(0, str))}


# By their names in ``to_dataframe``. The first column of each is the site.
TABLES = {
    "products": _products,
    "model": _model,
    "profile": _profile,
    "fits": _fits,
    "noise": _noise,
    "reasons": _reasons,
    "sites": _sites,
}

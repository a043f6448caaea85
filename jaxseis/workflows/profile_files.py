"""Exporting profiles for site response analysis: a table with pyStrata's columns, and Geopsy text."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxseis.core.errors import warn
from jaxseis.core.layers import GRAVITY, LayeredModel, cut_at, tops
from jaxseis.forward.batching import pick
from jaxseis.io.formats.writers import csv_text, geopsy_text
from jaxseis.results.columns import used_layers, without_water
from jaxseis.results.products import spread_sample
from jaxseis.results.result import SiteResult, Table, site_rows
from jaxseis.results.survey import Survey

PROFILES = 20
_MEDIAN_LAYERS = 30
_MOST_LAYERS = 1_500_000  # in a survey's table, which then has some 60 MB


def _models(site: SiteResult) -> LayeredModel:
    """The models to export. With unknown layers they end at the depth of investigation, but not above 30 m."""
    site = site.ground()
    if not (posterior := site.posterior):
        return site.ensemble
    models = jax.tree.map(np.concatenate, posterior.models)
    return cut_at(models, max(posterior.reach, 0.03)) if posterior.counts else models


def _one(models: LayeredModel, index: int) -> LayeredModel:
    keep = np.append(models.thickness[index, :-1] > 0, True)
    return jax.tree.map(lambda x: x[index, keep].astype(float), models)


def _table(model: LayeredModel) -> Table:
    """Always in m, m/s and kN/m³. Without Q the damping is 0."""
    damping = 0 * model.vs if model.qs is None else 0.5 / model.qs
    columns = {"thickness": 1000 * model.thickness, "vel_shear": 1000 * model.vs, "unit_wt": GRAVITY * model.density}
    return {"top": 1000 * tops(model)} | columns | {"damping": damping, "vel_comp": 1000 * model.vp}


def _median(models: LayeredModel) -> Table:
    """The median profile, on layers that thicken with depth. It ends at the half-space of 95 % of the models."""
    bottom = max(float(np.percentile(models.thickness.sum(axis=1), 95)), 1e-3)
    edges = bottom * np.linspace(0, 1, _MEDIAN_LAYERS + 1) ** 1.7
    layer = np.sum(tops(models)[:, None] <= np.append(0.5 * (edges[1:] + edges[:-1]), bottom)[:, None], axis=-1) - 1
    values = jax.tree.map(lambda x: np.take_along_axis(x, layer, axis=1).astype(float), models)
    median = jax.tree.map(lambda x: np.median(x, axis=0), values)._replace(thickness=np.diff(edges, append=bottom))
    return _table(median) | {"sigma_ln_vs": np.log(values.vs).std(axis=0)}


def profile_files(sites: Sequence[SiteResult], count: int) -> dict[str, str]:
    """Export up to ``count`` evenly chosen profiles of each site: posterior draws, or acceptable models."""
    names, tables, texts, every = [site.name for site in sites], [], [], list(map(_models, sites))
    for place, models in enumerate(every, 1):
        chosen = [_one(models, index) for index in spread_sample(len(models.vs), min(count, len(models.vs)))]
        own = [{"profile": np.full(len(model.vs), n)} | _table(model) for n, model in enumerate(chosen, 1)]
        tables.append({key: np.concatenate([table[key] for table in own]) for key in own[0]})
        texts += [f"# site {place}, profile {n}\n{geopsy_text(model)}" for n, model in enumerate(chosen, 1)]
    files = {"profiles.csv": csv_text(site_rows(names, tables)), "profiles.geopsy.txt": "".join(texts)}
    if sites[0].posterior:
        files["median_profile.csv"] = csv_text(site_rows(names, list(map(_median, every))))
    return files


def survey_profiles(survey: Survey, count: int) -> Table:
    """The same table for a survey: at most ``count`` of each site's profiles, the best first."""
    sites, held, layers = survey.models.vs.shape
    if (most := max(_MOST_LAYERS // (sites * layers), 1)) < min(count, held):
        warn(f"profiles.csv is limited to {most} of each site's profiles; result.h5 contains all {held}")
    chosen = spread_sample(held, min(count, held, most))
    models = jax.tree.map(np.concatenate, without_water(pick(survey.models, np.s_[:, chosen])))
    models = cut_at(models, survey.sites["reach_km"].clip(0.03).repeat(len(chosen))[:, None])
    used = used_layers(models)
    site, profile = np.divmod(np.nonzero(used)[0], len(chosen))
    names = {"site": survey.sites["site"].astype(object)[site]} if sites > 1 else {}
    return names | {"profile": profile + 1} | {key: x[used] for key, x in _table(models).items()}

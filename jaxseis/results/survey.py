"""The results at many sites, as arrays whose first axis runs over the sites."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import jax
import numpy as np

from jaxseis.core.errors import InputError, listed
from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.forward.batching import pick
from jaxseis.results.columns import concatenated, rows_of, stacked_models, without_water
from jaxseis.results.layout import Layout, layout_of
from jaxseis.results.products import percentile_columns, spread_sample, vs_at
from jaxseis.results.result import Fit, Result, SiteResult, Table
from jaxseis.results.survey_sites import Logs, SurveySites, logs_of
from jaxseis.storage import hdf5
from jaxseis.storage.ownership import protecting_inputs, refuse_existing

AMORTISED, MCMC, SEARCH = "amortised", "mcmc", "search"
PERCENTILE_KEYS = ("p05", "p50", "p95")
# A search's percentiles of Vs are of at most this many of a site's acceptable models, and it has this many depths.
_SEARCHED_MODELS, _SEARCHED_DEPTHS = 300, 200


@dataclass(frozen=True)
class Survey:
    """The results of many sites as columns. Large arrays are float32. ``SurveyResult`` describes the fields."""

    sites: Table
    positions: Table
    reasons: Table
    depth: np.ndarray
    vs: np.ndarray
    products: dict[str, Table]
    units: dict[str, str]
    classes: dict[str, Table]
    models: LayeredModel
    misfits: np.ndarray
    curves: Table
    samples: Table

    def __len__(self) -> int:
        return len(self.sites["site"])

    @property
    def is_sampled(self) -> bool:
        """Whether the percentiles come from a posterior, and not from the acceptable models of a search."""
        return bool(self.sites["method"][0] != SEARCH)

    @property
    def has_water(self) -> bool:
        """Whether any site is under water."""
        return bool(np.any((self.models.vs[:, 0, 0] == 0) & (self.models.thickness[:, 0, 0] > 0)))

    @cached_property
    def sample_edges(self) -> np.ndarray:
        """The first row of ``samples`` for each data set, and then the number of rows."""
        return np.append(0, np.cumsum(self.curves["samples"]))

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.positions, len(self))

    def best_vs(self, depths: np.ndarray) -> np.ndarray:
        """Vs of each site's best profile, ``[site, depth]``."""
        return vs_at(without_water(pick(self.models, np.s_[:, 0])), depths)


def _vs_percentiles(site: SiteResult, depth: np.ndarray) -> np.ndarray:
    """``[percentile, depth]``. Below the end of a posterior's profile table, they are computed from its draws."""
    if not (posterior := site.posterior):
        models = pick(site.ensemble, spread_sample(len(site.misfits), _SEARCHED_MODELS))
        return np.array(list(percentile_columns(vs_at(below_water(models), depth)).values()))
    own = posterior.profile
    vs = np.array([np.interp(depth, own["depth_km"], own[f"{key}_km_s"]) for key in PERCENTILE_KEYS])
    if (deeper := depth > own["depth_km"][-1]).any():
        draws = below_water(jax.tree.map(np.concatenate, posterior.models))
        vs[:, deeper] = list(percentile_columns(vs_at(draws, depth[deeper])).values())
    return vs


def _profiles(site: SiteResult, count: int) -> tuple[LayeredModel, np.ndarray]:
    """The best model and then others, with their misfits. With unknown layers the ensemble is the posterior's."""
    models, misfits = site.ensemble, site.misfits
    if site.posterior and not site.posterior.counts:
        draws = jax.tree.map(np.concatenate, site.posterior.models)
        models = stacked_models([pick(models, np.s_[:1]), draws])
        misfits = np.append(site.misfit, np.full(len(draws.vs), np.nan))
    # The ensemble is sorted by misfit, so the middles of equal parts of it represent it.
    others = 1 + ((np.arange(count - 1) + 0.5) / max(count - 1, 1) * (len(misfits) - 1)).astype(int)
    rows = np.append(0, others).clip(max=len(misfits) - 1)
    return pick(models, rows[None]), misfits[rows[None]].astype(np.float32)


def _details_text(fit: Fit) -> str:
    return json.dumps({key: np.asarray(value).tolist() for key, value in fit.details.items() if key != "modes"})


def _samples(fit: Fit, band: Table) -> Table:
    table = {key: getattr(fit, key) for key in ("x", "observed", "sigma", "predicted")}
    table |= {key: band[key] for key in PERCENTILE_KEYS}
    modes = np.broadcast_to(fit.details.get("modes", 0), fit.x.shape)
    return {key: np.asarray(x, np.float32) for key, x in table.items()} | {"mode": modes.astype(np.int32)}


def _class_shares(table: Table) -> dict[str, Table]:
    found: dict[str, Table] = {}
    for row, code in enumerate(table.get("code", ())):
        share = table["share"][row] if "share" in table else 1.0
        found.setdefault(str(code), {})[str(table["class"][row])] = np.array([share])
    return found


def _of_site(site: SiteResult, depth: np.ndarray, profiles: int) -> Survey:
    posterior, products, reasons = site.posterior, site.product_table, site.quality.reasons if site.quality else []
    row = {
        "site": site.name,
        "method": posterior.method if posterior else SEARCH,
        "quality": site.quality.status if site.quality else "",
        "misfit": site.misfit,
        "reach_km": posterior.reach if posterior else np.nan,
        "shallowest_km": posterior.shallowest if posterior else np.nan,
        "converged": posterior.converged if posterior else True,
    }
    place = site.position | {"elevation_km": site.elevation, "borehole_depth_km": site.borehole_depth}
    ones = np.ones(len(products["quantity"]))
    values = {"share": ones, "resolved": ones.astype(bool)} | products
    curves = {key: np.array([getattr(fit, key) for fit in site.fits]) for key in ("kind", "name", "weight", "misfit")}
    curves |= {"samples": np.array([len(fit.x) for fit in site.fits])}
    curves |= {"details": np.array(list(map(_details_text, site.fits)))}
    curves |= {key: x for key, x in posterior.noise.items() if key != "data"} if posterior else {}
    bands = posterior.bands if posterior else [{"p05": x.low, "p50": x.predicted, "p95": x.high} for x in site.fits]
    models, misfits = _profiles(site, profiles)
    return Survey(
        sites={key: np.array([value]) for key, value in row.items()},
        positions={key: np.array([value], float) for key, value in place.items() if value is not None},
        reasons={"site": np.zeros(len(reasons), int), "text": np.array(reasons, str)},
        depth=depth,
        vs=_vs_percentiles(site, depth)[None].astype(np.float32),
        products={
            name: {key: values[key][[index]] for key in ("best", *PERCENTILE_KEYS, "share", "resolved")}
            for index, name in enumerate(products["quantity"].tolist())
        },
        units=dict(zip(products["quantity"].tolist(), products["unit"].tolist(), strict=True)),
        classes=_class_shares((posterior or site.products).classes),
        models=models,
        misfits=misfits,
        curves={"site": np.zeros(len(site.fits), int)} | curves,
        samples=concatenated(list(map(_samples, site.fits, bands))),
    )


def survey_of(sites: Sequence[SiteResult], depth: np.ndarray, profiles: int) -> Survey:
    """Convert the complete results of one or more sites to columns, with this many profiles for each site."""
    return joined([_of_site(site, depth, profiles) for site in sites])


def joined(surveys: Sequence[Survey]) -> Survey:
    """The sites of one or more surveys, which have the same depths and the same number of profiles."""
    counts = list(map(len, surveys))
    firsts = np.cumsum([0, *counts[:-1]])

    def ragged(tables: list[Table]) -> Table:
        return concatenated([x | {"site": x["site"] + first} for x, first in zip(tables, firsts, strict=True) if x])

    def by_name(groups: list[dict[str, Table]], missing: float) -> dict[str, Table]:
        names = dict.fromkeys(name for group in groups for name in group)
        return {name: concatenated([group.get(name, {}) for group in groups], counts, missing) for name in names}

    return Survey(
        sites=concatenated([x.sites for x in surveys], counts),
        positions=concatenated([x.positions for x in surveys], counts),
        reasons=ragged([x.reasons for x in surveys]) or {"site": np.zeros(0, int), "text": np.zeros(0, str)},
        depth=surveys[0].depth,
        vs=np.concatenate([x.vs for x in surveys]),
        products=by_name([x.products for x in surveys], np.nan),
        units={name: unit for x in surveys for name, unit in x.units.items()},
        classes=by_name([x.classes for x in surveys], 0),
        models=stacked_models([x.models for x in surveys]),
        misfits=np.concatenate([x.misfits for x in surveys]),
        curves=ragged([x.curves for x in surveys]),
        samples=concatenated([x.samples for x in surveys]),
    )


def taken(survey: Survey, indices: Sequence[int] | np.ndarray) -> Survey:
    """These sites, in this order."""
    chosen = np.arange(len(survey))[np.asarray(indices) if len(indices) else []]

    def ragged(table: Table) -> tuple[Table, np.ndarray]:
        rows, owners = rows_of(np.searchsorted(table.get("site", []), np.arange(len(survey) + 1)), chosen)
        return at(table, rows) | {"site": owners}, rows

    def at(table: Table, rows: np.ndarray) -> Table:
        return {key: column[rows] for key, column in table.items()}

    curves, rows = ragged(survey.curves)
    return Survey(
        sites=at(survey.sites, chosen),
        positions=at(survey.positions, chosen),
        reasons={"text": np.zeros(0, str)} | ragged(survey.reasons)[0],
        depth=survey.depth,
        vs=survey.vs[chosen],
        products={name: at(table, chosen) for name, table in survey.products.items()},
        units=survey.units,
        classes={code: at(table, chosen) for code, table in survey.classes.items()},
        models=pick(survey.models, chosen),
        misfits=survey.misfits[chosen],
        curves=curves,
        samples=at(survey.samples, rows_of(survey.sample_edges, rows)[0]),
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class SurveyResult(Result):
    """The posteriors of a large survey or a grid, stored as arrays over the sites.

    This is a subclass of ``Result``, with all its attributes and methods. ``sites`` and ``site(name)`` build each
    ``SiteResult`` on demand, which takes a few milliseconds. For all sites at once, ``to_xarray`` and
    ``to_dataframe`` are much faster, except for the tables "parameters", "amplification" and "draws".

    A site that is not in ``sampled`` differs from the result of the MCMC sampler:

    - Its percentiles of Vs and of the site products, and its site classes, are those stored in ``survey``.
    - Its ``models``, ``draws``, ``counts``, ``amplification`` and interface probability come from only a few
      profiles, so they are approximate. Its ``sigma_ln_vs`` is derived from the 90 % interval of Vs.
    - It has no ``diagnostics`` and no ``parameters``. Its ``effective`` and the prior column of ``counts`` are NaN.

    Attributes
    ----------
    survey : Survey
        The arrays. A *table* is a dict of NumPy columns of equal length. Depths are measured from the ground surface
        or the seafloor.

        - ``sites``: a table with one row for each site. Its columns are ``site`` (the name), ``method``,
          ``quality``, ``misfit`` (of the best profile), ``reach_km`` (the depth of investigation),
          ``shallowest_km`` and ``converged``.
        - ``positions``: a table with one row for each site, and any of the columns ``x_km``, ``y_km``,
          ``latitude``, ``longitude``, ``elevation_km`` and ``borehole_depth_km``. A missing value is NaN.
        - ``depth`` and ``vs``: the depths in km, and the 5th, 50th and 95th percentile of Vs in km/s, with the shape
          ``[site, percentile, depth]``.
        - ``products`` and ``units``: for each site product by name, a table with one row for each site, and the
          unit. The columns are ``best``, ``p05``, ``p50``, ``p95``, ``share`` and ``resolved``.
        - ``classes``: for each building code, a table with the probability of each site class at each site.
        - ``models`` and ``misfits``: complete profiles that fit the data, as a ``LayeredModel`` with the shape
          ``[site, profile, layer]``, and their misfits. The best profile comes first. Unused layers have zero
          thickness.
        - ``reasons``: a table with one row for each reason for a verdict: the index of the ``site``, and the
          ``text``. It is sorted by site, with the most serious reason first.
        - ``curves``: a table with one row for each data set, sorted by site. Its columns are the index of the
          ``site``, ``kind``, ``name``, ``weight``, ``misfit``, the number of ``samples``, the ``details`` as JSON,
          and the noise columns of ``Posterior.noise``.
        - ``samples``: a table with the samples of all data sets in that order. Its columns are ``x``, ``observed``,
          ``sigma``, ``mode``, the prediction of the best profile (``predicted``), and the percentiles ``p05``,
          ``p50`` and ``p95`` of the predictions of all profiles.
    sites : sequence of SiteResult
        A read-only sequence of the results at each site.
    sampled : list of SiteResult
        The complete results of up to 50 sites that were solved by the MCMC sampler. They are also in ``survey``.
    coverage : table
        The test of the network on held-out simulations, for each ``quantity`` and for Vs at each ``depth_km``.
        ``coverage`` is the fraction of the ``simulations`` in which the 90 % interval contains the true value, and
        ``width`` is the median relative width of the interval. The table is empty if no network was used.
    prior : list of str
        A description of the prior, in sentences.
    method : list of str
        A description of how the network was trained and checked, in sentences.
    prior_vs : ndarray
        The 5th, 50th and 95th percentile of Vs under the prior in km/s, with the shape ``[percentile, depth]``.
    logs : Logs or None
        The reference models: the indices of their ``sites``, the ``models``, and the data ``predicted`` by them.
    estimator : dict
        The trained network, which ``save_estimator`` writes. It is not stored in ``result.h5``.
    misfit, run_misfits, evaluations, acceptable, warnings, provenance, depth_law
        As in ``Result``.
    generations, best_history, median_history, studies
        As in ``Result``. They are empty, since there is no search.

    Examples
    --------
    After ``jaxseis example grid`` and ``jaxseis sample grid/grid.toml -o grid/out``:

    >>> import jaxseis as js
    >>> result = js.load("grid/out/result.h5")
    >>> result.survey.vs.shape[:2]  # sites and percentiles
    (206, 3)
    >>> result.to_xarray()["vs_p50"].dims
    ('depth', 'site')
    """

    kind: ClassVar[str] = "survey"

    sites: Sequence[SiteResult] = field(default=(), metadata=hdf5.NOT_STORED)
    survey: Survey
    prior_vs: np.ndarray
    sampled: list[SiteResult] = field(default_factory=list)
    coverage: Table = field(default_factory=dict)
    prior: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    logs: Logs | None = None
    estimator: dict[str, Any] = field(default_factory=dict, metadata=hdf5.NOT_STORED)

    def __post_init__(self) -> None:
        if self.sites and not isinstance(self.sites, SurveySites):  # as in replace(result, sites=result.sites[:9])
            survey = survey_of(self.sites, self.survey.depth, self.survey.misfits.shape[1])
            whole = [site for site in self.sites if site.posterior and site.posterior.diagnostics]
            vars(self).update(survey=survey, sampled=whole, logs=logs_of(dict(enumerate(self.sites))))
        vars(self).update(sites=SurveySites(self.survey, self.sampled, self.prior, self.prior_vs, self.logs))

    def site(self, name: str | None = None) -> SiteResult:
        """Return the result at one site.

        Parameters
        ----------
        name : str, optional
            The name of the site. It is needed only if the result has several sites.

        Returns
        -------
        SiteResult
            The models, fits, site products and any posterior of that site.

        Raises
        ------
        InputError
            If the name does not identify one site. The message lists the names of the sites.
        """
        names = self.survey.sites["site"]
        found = np.arange(len(names)) if name is None else np.flatnonzero(names == str(name))
        if len(found) != 1:
            raise InputError(f"name one of the sites: {listed(names.tolist())}")
        return self.sites[found[0]]

    def save_estimator(self, path: str | Path, overwrite: bool = False) -> None:
        """Save the trained network as an HDF5 file, so that later sites can use it without training.

        To use the file, give its path as the configuration key ``sampling.estimator``.

        Parameters
        ----------
        path : str or Path
            The file to write, such as "estimator.h5".
        overwrite : bool, default False
            Replace an existing file. An input file of the result is never replaced.

        Raises
        ------
        InputError
            If the result has no trained network, or if the file exists and may not be replaced.
        """
        if not self.estimator:
            raise InputError("this result has no estimator: no network was trained, or estimator.h5 is missing")
        with protecting_inputs(self.provenance.inputs):
            refuse_existing([Path(path)], overwrite)
        hdf5.write(Path(path), "estimator", self.estimator)

    def __repr__(self) -> str:
        statuses = ", ".join(dict.fromkeys(self.survey.sites["quality"].tolist()))
        return f"<SurveyResult: {len(self.survey)} site(s), misfit {self.misfit:.4g}, quality: {statuses}>"


def _with_logs(survey: Survey, logs: Logs | None) -> Survey:
    """A site with a reference model has a borehole that is at least as deep as its last interface."""
    if not logs:
        return survey
    depths = survey.positions.get("borehole_depth_km", np.full(len(survey), np.nan)).copy()
    depths[logs.sites] = np.fmax(depths[logs.sites], without_water(logs.models).thickness.sum(axis=1))
    return replace(survey, positions=survey.positions | {"borehole_depth_km": depths})


def columns_of(result: Result) -> Survey:
    """The sites of any result as columns. For an ordinary ``Result``, only each site's best profile is included."""
    if isinstance(result, SurveyResult):
        return _with_logs(result.survey, result.logs)
    # A result's files and figures all need them, so they are kept for as long as it has the same sites.
    sites, survey = vars(result).get("_columns", ((), None))
    if list(map(id, sites)) != list(map(id, result.sites)):
        if posteriors := [site.posterior for site in result.sites if site.posterior]:
            depth = max((posterior.profile["depth_km"] for posterior in posteriors), key=np.max)
        else:
            bottom = max(site.limits["depth_km"][-1] for site in result.sites)
            depth = np.linspace(0, max(bottom, 0.03), _SEARCHED_DEPTHS)
        survey = _with_logs(survey_of(result.sites, depth, 1), logs_of(dict(enumerate(result.sites))))
        vars(result)["_columns"] = list(result.sites), survey
    return survey

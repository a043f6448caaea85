"""From a trained estimator to the results at some sites, each checked against the exact physics."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.resolved import CRUSTAL_REACH, Depths, resolved_by_posterior, sensed_depths
from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.core.units import Units
from jaxseis.data.dataset import Accuracy, DataSet, relative_theory_error
from jaxseis.data.site import Site
from jaxseis.forward.batching import pick
from jaxseis.problems.many_curves import ManyCurves
from jaxseis.problems.noise import covariance_at
from jaxseis.results.boundaries import BEYOND
from jaxseis.results.columns import concatenated
from jaxseis.results.products import PERCENTILES, vs_at
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding, verdict
from jaxseis.results.result import Table
from jaxseis.results.survey import AMORTISED, PERCENTILE_KEYS, Survey
from jaxseis.solvers.amortised.estimator import Estimator
from jaxseis.solvers.amortised.grid_curves import GridCurves
from jaxseis.solvers.amortised.profiles import Fitting
from jaxseis.solvers.amortised.quantities import CLASSES, PRODUCTS, products_of
from jaxseis.solvers.amortised.sites import Station, described
from jaxseis.solvers.sampler.findings import noise_findings, resolution_findings

PROFILES = 16
# The check fails if the network's 90 % intervals hold under this share of the profiles' Vs, where the data resolve it.
_LEAST_HELD = 0.5
_NORMAL = ndtri((np.arange(40) + 0.5) / 40) / ndtri(0.95)

UNLIKE = Finding(
    CAUTION, "its curves are unlike those of the other sites; check their unit, their mode and the site's position"
)
_OUTSIDE = Finding(UNRELIABLE, "it lies outside the training set, so the network's intervals cannot be trusted")
_DISAGREEING = Finding(CAUTION, "the profiles that fit its data disagree with the network's intervals")
_REMEDY = "; raise sampling.fallback_sites to give it to the sampler"


class Checked(NamedTuple):
    """``urgency`` ``[site]`` is 0 if a site passed its check, and otherwise larger the more it needs the sampler."""

    survey: Survey
    urgency: np.ndarray


class _Compared(NamedTuple):
    """One site's whole curves, their predictions ``[sample, profile]`` and their misfits ``[curve, profile]``."""

    curves: Sequence[DataSet]
    predicted: list[np.ndarray]
    misfits: np.ndarray
    order: np.ndarray  # of the profiles as they were given: the best one comes first

    @property
    def total(self) -> np.ndarray:
        return np.average(self.misfits, axis=0, weights=[data.weight for data in self.curves])


def _compared(curves: Sequence[DataSet], row: np.ndarray, half_space: np.ndarray) -> _Compared:
    """``row`` is ``[profile, sample]``. The misfit is the search's, with its penalty for a missing value."""
    predicted, misfits = np.split(row.T.astype(float), np.cumsum([len(data.x) for data in curves]))[:-1], []
    for data, own in zip(curves, predicted, strict=True):
        observed, sigma = (x[:, None] for x in data.fitted())
        missing = np.abs(half_space - observed) / sigma + data.kernel(Accuracy.STANDARD).missing
        misfits.append(data.shares() @ np.where(np.isfinite(own), (own - observed) / sigma, missing) ** 2)
    order = np.arange(len(row))
    best = np.dot([data.weight for data in curves], misfits).argmin()
    order[[0, best]] = best, 0
    return _Compared(curves, [own[:, order] for own in predicted], np.array(misfits)[:, order], order)


def _percentiles(values: np.ndarray) -> np.ndarray:
    """``[percentile, row]`` over the columns that are not NaN; far quicker than NumPy's own for many rows."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    place = np.array(PERCENTILES) / 100 * (count - 1).clip(0)
    lower, upper = (np.take_along_axis(ordered, end(place).astype(int), axis=1) for end in (np.floor, np.ceil))
    return (lower + place % 1 * (upper - lower)).T


def _samples(compared: Sequence[_Compared]) -> Table:
    curves = [data for own in compared for data in own.curves]
    predicted = np.concatenate([d.shown(x) for own in compared for d, x in zip(own.curves, own.predicted, strict=True)])
    table = {key: np.concatenate([getattr(data, key) for data in curves]) for key in ("x", "observed", "sigma")}
    table |= {"predicted": predicted[:, 0]} | dict(zip(PERCENTILE_KEYS, _percentiles(predicted), strict=True))
    modes = np.concatenate([data.errors().series for data in curves]).astype(np.int32)
    return {key: x.astype(np.float32) for key, x in table.items()} | {"mode": modes}


def _curve_table(site: int, compared: _Compared, noise: np.ndarray) -> Table:
    """``noise`` is ``[percentile, level and length, curve]``."""
    curves = compared.curves
    details = [{key: x for key, x in data.details().items() if x is not None and key != "modes"} for data in curves]
    columns = {
        "site": [site] * len(curves),
        **{key: [getattr(data, key) for data in curves] for key in ("kind", "name", "weight")},
        "misfit": compared.misfits[:, 0],
        "samples": [len(data.x) for data in curves],
        "details": list(map(json.dumps, details)),
        "sigma": ["stated" if data.sigma_is_stated else "typical" for data in curves],
        "over": ["ln f"] * len(curves),
    }
    for index, name in enumerate(("level", "correlation")):
        columns |= {f"{name}_{key}": row for key, row in zip(PERCENTILE_KEYS, noise[:, index], strict=True)}
    columns["theory"] = list(map(relative_theory_error, curves))
    return {key: np.array(x) for key, x in columns.items()}


def _position(site: Site) -> Table:
    drilled = site.bedrock.low if site.bedrock and site.bedrock.low == site.bedrock.high else None
    every = site.position | {"elevation_km": site.elevation, "borehole_depth_km": drilled}
    return {key: np.array([value], float) for key, value in every.items() if value is not None}


def _product_table(best: np.ndarray, quantiles: np.ndarray, shares: np.ndarray, depths: Depths) -> Table:
    """One site's. A product that nearly no model has gets no values, and data that do not reach a Moho give none."""
    basement, moho = (list(PRODUCTS).index(name) for name in ("basement depth", "Moho depth"))
    table = {"quantity": np.array(list(PRODUCTS)), "best": best, "share": shares.copy()}
    table |= dict(zip(PERCENTILE_KEYS, np.where(shares < 0.01, np.nan, quantiles), strict=True))
    # The network sought the basement as deep as the wavelengths suggest, which the data may not reach.
    table["resolved"] = (
        np.arange(len(best)) != basement if quantiles[1, basement] > BEYOND * depths.bottom else shares >= 0
    )
    for key in ("best", "share", *PERCENTILE_KEYS) if depths.bottom <= CRUSTAL_REACH else ():
        table[key][moho] = np.nan
    return table


def _resolved(table: Table, depths: Depths, curves: Sequence[DataSet], prior_vs30: np.ndarray) -> np.ndarray:
    """The sampler's rules take draws, so each product gets some that have its percentiles and its share."""
    low, middle, high = (np.log(table[key] + 1e-9)[:, None] for key in PERCENTILE_KEYS)
    draws = np.exp(middle + _NORMAL * np.where(_NORMAL < 0, middle - low, high - middle))
    # A step of 17 in 40 spreads the draws that are left out over the whole interval.
    draws[np.arange(len(_NORMAL)) * 17 % len(_NORMAL) >= len(_NORMAL) * np.nan_to_num(table["share"])[:, None]] = np.nan
    draws = np.roll(draws, len(_NORMAL) // 2, axis=1)  # the first stands for the best model
    products = {name: (unit, row) for (name, unit), row in zip(PRODUCTS.items(), draws, strict=True)}
    found = resolved_by_posterior(products, depths, curves, {"Vs30": prior_vs30}, given_layers=False)
    return table["resolved"] & [found[name] for name in PRODUCTS]


@dataclass(frozen=True)
class Inference:
    """``kept`` profiles of each site are stored. ``prior_vs30`` are draws from the priors of the survey."""

    estimator: Estimator
    forward: GridCurves
    depth: np.ndarray
    prior_vs30: np.ndarray
    kept: int
    units: Units

    def _held(self, vs: np.ndarray, ground: LayeredModel, reach: np.ndarray) -> np.ndarray:
        """For each site, the share of its profiles' Vs above the depth of investigation that its intervals hold."""
        depths = self.estimator.quantities.depths
        own = vs_at(ground, depths).reshape(len(vs), -1, len(depths))
        inside, above = (own >= vs[:, :1]) & (own <= vs[:, 2:]), depths <= np.maximum(reach, depths[0])[:, None]
        return np.sum(inside.mean(axis=1) * above, axis=1) / above.sum(axis=1)

    def _profiles(
        self, fitting: Fitting, starts: np.ndarray, whole: Sequence[Sequence[DataSet]], seed: list[int]
    ) -> tuple[LayeredModel, list[_Compared], np.ndarray]:
        """``[site, profile, layer]``, how they fit the sites' own samples, and the depths of investigation."""
        flat = fitting.profiles(starts, np.random.default_rng(seed))
        models, sites = jax.tree.map(lambda x: x.reshape(len(whole), PROFILES, -1), flat), np.arange(len(whole))
        predicted = ManyCurves(whole, lambda _: Accuracy.STANDARD, flat.vs.shape[1]).predict(models, sites)
        compared = list(map(_compared, whole, predicted, models.vs[..., -1]))
        models = pick(models, (sites[:, None], np.array([own.order for own in compared])))
        return models, compared, fitting.depths_of_investigation(flat)

    def at(
        self, stations: Sequence[Station], whole: Sequence[Sequence[DataSet]], unlike: np.ndarray, seed: list[int]
    ) -> Checked:
        """``whole`` are each station's curves before they were thinned. ``unlike`` marks the survey's outliers."""
        estimator, layout, count = self.estimator, self.estimator.quantities, len(stations)
        placed = [estimator.grid.placed(station.curves) for station in stations]
        sites = described(stations, placed)
        (quantiles, chances), near = (
            estimator.infer(sites.values, sites.setting()),
            estimator.neighbours(sites, PROFILES - 1),
        )
        noise = [
            x[:, layout.noise].reshape(3, 2, -1)[..., own.channels] for x, own in zip(quantiles, placed, strict=True)
        ]
        covariances = [list(map(covariance_at, own.curves, *x[1])) for own, x in zip(stations, noise, strict=True)]
        fitting = Fitting(stations, placed, covariances, self.forward)
        models, compared, reach = self._profiles(fitting, near.parameters, whole, seed)
        ground, vs = below_water(models), quantiles[..., : len(layout.depths)]
        agrees = self._held(vs, jax.tree.map(np.concatenate, ground), reach) >= _LEAST_HELD
        inside = near.is_supported & estimator.was_trained_for(sites)
        depths = [sensed_depths(curves)._replace(bottom=bottom) for curves, bottom in zip(whole, reach, strict=True)]
        best = products_of(pick(ground, np.s_[:, 0]), np.array(depths))

        curves, products, verdicts, urgency = [], [], [], np.zeros(count)
        for site, own in enumerate(compared):
            curves.append(_curve_table(site, own, noise[site]))
            table = _product_table(
                best[site], quantiles[site, :, layout.products], chances[site, : len(PRODUCTS)], depths[site]
            )
            products.append(table | {"resolved": _resolved(table, depths[site], own.curves, self.prior_vs30)})
            failed = fit_findings(own.curves, own.predicted, None, given_layers=False)
            doubt = [] if inside[site] and agrees[site] else [_DISAGREEING if inside[site] else _OUTSIDE]
            failed += [x._replace(text=x.text + _REMEDY) for x in doubt] + [UNLIKE] * int(unlike[site])
            if failed:
                urgency[site] = (
                    1
                    + unlike[site]
                    + 2 * any(x.status == UNRELIABLE for x in failed)
                    + own.total[0] / (1 + own.total[0])
                )
            found = failed + noise_findings(curves[-1] | {"data": curves[-1]["name"]})
            verdicts.append(
                verdict(found + resolution_findings(products[-1], depths[site], own.curves, self.units, False))
            )

        classes: dict[str, Table] = {}
        for (code, name), chance in zip(CLASSES, chances[:, len(PRODUCTS) :].T, strict=True):
            classes.setdefault(code, {})[name] = np.where(chance < 0.002, 0, chance)
        misfits, columns = np.array([own.total for own in compared]), ("best", *PERCENTILE_KEYS, "share", "resolved")
        rows = {
            "site": [own[0].site.name for own in whole],
            "method": [AMORTISED] * count,
            "quality": [own.status for own in verdicts],
            "misfit": misfits[:, 0],
            "reach_km": reach,
            "shallowest_km": [own.top for own in depths],
            "converged": [True] * count,
        }
        survey = Survey(
            sites={key: np.array(x) for key, x in rows.items()},
            positions=concatenated([_position(own[0].site) for own in whole], [1] * count),
            reasons={
                "site": np.repeat(np.arange(count), [len(own.reasons) for own in verdicts]),
                "text": np.array([text for own in verdicts for text in own.reasons], str),
            },
            depth=self.depth,
            vs=np.array([[np.interp(self.depth, layout.depths, x) for x in own] for own in vs], np.float32),
            products={
                name: {key: np.array([table[key][row] for table in products]) for key in columns}
                for row, name in enumerate(PRODUCTS)
                if any(np.isfinite(table["share"][row]) for table in products)
            },
            units=PRODUCTS,
            classes={code: {name: x / sum(own.values()) for name, x in own.items()} for code, own in classes.items()},
            models=jax.tree.map(lambda x: x[:, : self.kept].astype(np.float32), models),
            misfits=misfits[:, : self.kept].astype(np.float32),
            curves=concatenated(curves),
            samples=_samples(compared),
        )
        return Checked(survey, urgency)

"""A survey's sites as the network sees them, how far apart they are, and which of them the simulations imitate."""

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.appraisal.resolved import Depths, sensed_depths
from jaxseis.data.dataset import DataSet, scales
from jaxseis.priors.site_layering import SiteLayering
from jaxseis.solvers.amortised.frequency_grid import FrequencyGrid, Placed

# Curves are near each other within this rms difference, in tolerances: 14 % for dispersion with the typical sigma.
NEAR = 3.5
_USUAL_REACH = 0.75  # the sampler's median depth of investigation in soil, over the longest wavelength
# The templates, and the most of them that are sites as they stand. The others are changed a little.
_TEMPLATES, _UNCHANGED = 512, 384


class Station(NamedTuple):
    """One site's prior and its thinned curves."""

    prior: SiteLayering
    curves: Sequence[DataSet]

    def depths(self) -> Depths:
        """Those that data of such wavelengths usually resolve."""
        longest = max(scale.long for scale in scales(self.curves))
        return sensed_depths(self.curves)._replace(bottom=_USUAL_REACH * longest)

    def conditions(self) -> np.ndarray:
        """The logarithms that set this site's prior apart from other sites', and the depths that its data sense."""
        space = self.prior.space
        count = np.log(self.prior.settings.mean_count or 1)
        limits = np.log(np.ravel(space.limits) + 1e-3)
        return np.concatenate([space.span, space.walk.surface, [count], np.log(self.depths()), limits])


def prior_name(prior: SiteLayering) -> str:
    """What the priors of one estimator's sites must have in common."""
    given = prior.given._replace(water_depth=None, known=prior.given.known.without_keys())
    text = json.dumps([prior.space.layout, given])
    return json.dumps(json.loads(text, parse_float=lambda x: f"{float(x):.6g}"))  # the same in any unit


class Described(NamedTuple):
    """``[site, node]`` as in ``Placed``, and the ``conditions`` ``[site, condition]``."""

    values: np.ndarray
    counts: np.ndarray
    log_sigma: np.ndarray
    weights: np.ndarray
    conditions: np.ndarray
    is_covered: np.ndarray

    def setting(self) -> np.ndarray:
        """``[site, feature]``: all that the network is told of a site but its values. NaN where there is no sigma."""
        return np.hstack([self.counts.clip(0, 3), np.where(self.counts > 0, self.log_sigma, np.nan), self.conditions])

    def bands(self, grid: FrequencyGrid) -> np.ndarray:
        """``[site, channel, 3]``: the first and last node that each site has, and ln(samples); NaN if it has none."""
        found = []
        for nodes, part in zip(grid.nodes, grid.slices, strict=True):
            has = np.where(self.counts[:, part] > 0, nodes, np.nan)
            ends = np.fmin.reduce(has, axis=1), np.fmax.reduce(has, axis=1)
            found.append(np.column_stack([*ends, np.log(self.counts[:, part].sum(axis=1).clip(1)) + 0 * ends[0]]))
        return np.stack(found, axis=1)


def described(stations: Iterable[Station], placed: Iterable[Placed]) -> Described:
    rows = [
        [np.asarray(x, np.float32) for x in (own.values, own.counts, own.log_sigma, own.weights, station.conditions())]
        + [np.array(own.is_covered)]
        for station, own in zip(stations, placed, strict=True)
    ]
    return Described(*map(np.array, zip(*rows, strict=True)))


def on_grid(grid: FrequencyGrid, stations: Sequence[Station]) -> Described:
    return described(stations, (grid.placed(station.curves) for station in stations))


def squared_distances(values: np.ndarray, weights: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """``[site, curve]``, from each site's ``values`` and ``weights`` to ``curves`` ``[curve, node]``.

    A curve that lacks a value where the site has one is very far from it.
    """
    values, curves = np.nan_to_num(values), np.nan_to_num(curves, nan=10, neginf=10)
    sites = np.hstack([weights, -2 * weights * values, np.sum(weights * values**2, axis=1, keepdims=True)])
    return sites @ np.hstack([curves**2, curves, np.ones_like(curves[:, :1])]).T


def _far_apart(features: np.ndarray, taken: np.ndarray, count: int) -> list[int]:
    """``count`` more rows, each the one that is furthest from all that are taken."""
    squares, nearest, found = np.sum(features**2, axis=1), np.full(len(features), np.inf), list(taken)
    for number in range(len(taken) + count):
        if number == len(found):
            found.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, squares - 2 * features @ features[found[number]] + squares[found[number]])
    return found


def _varied(station: Station, rng: np.random.Generator) -> Station:
    """As a further site of the survey might be: a little faster or slower, with other sigmas and a narrower band."""
    speed, curves = np.exp(rng.uniform(-0.1, 0.1)), []
    for data in station.curves:
        factor, ends = speed if data.kind == "dispersion" else 1, rng.uniform(-0.2, 0.2, 2).clip(0)
        low, high = np.quantile(data.x, [ends[0], 1 - ends[1]], method="nearest")
        sigma = data.sigma * factor * np.exp(rng.uniform(-0.3, 0.3))
        changed = data.replace(observed=data.observed * factor, sigma=sigma)
        curves.append(changed.take(np.flatnonzero((data.x >= low) & (data.x <= high))))
    return Station(SiteLayering(station.prior.given, curves), curves)


def templates_of(stations: Sequence[Station], sites: Described, rng: np.random.Generator) -> list[Station]:
    """Sites whose priors, bands and sigmas the simulations take. Two thirds are typical, and the rest the rarest."""
    chosen = rng.permutation(len(stations))
    if len(chosen) > _UNCHANGED:
        features = np.hstack([sites.values, sites.setting()])
        features = np.nan_to_num(
            features - np.nan_to_num(features).sum(axis=0) / np.isfinite(features).sum(axis=0).clip(1)
        )
        features /= features.std(axis=0) + 0.1
        chosen = np.array(_far_apart(features, chosen[: 2 * _UNCHANGED // 3], _UNCHANGED // 3))
    found = [stations[index] for index in chosen]
    return found + [_varied(found[index], rng) for index in rng.integers(len(found), size=_TEMPLATES - len(found))]

"""A trained estimator: the network, and what is needed to use it at a site and to tell whether that is safe."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxseis.algorithms import quantile_network
from jaxseis.algorithms.quantile_network import Layer
from jaxseis.core.errors import InputError
from jaxseis.results.result import Table
from jaxseis.solvers.amortised.frequency_grid import FrequencyGrid
from jaxseis.solvers.amortised.quantities import Quantities
from jaxseis.solvers.amortised.sites import NEAR, Described, squared_distances
from jaxseis.storage import hdf5
from jaxseis.storage.ownership import note_input

KIND = "estimator"
# Raise this when the network, its inputs or its outputs change, so that older files are refused.
VERSION = 2
# A site needs this many of the stored simulations near its curves.
_LEAST_SUPPORT = 20
# How far a site may lie beyond the templates, in the logarithm: in a sigma or a condition of the prior, by half of
# their range but within these limits; and in the ends of a band and its number of samples.
_MARGINS, _BAND_MARGIN = (0.05, 0.5), 0.25
_LARGEST_INPUT = 12.0
_ROWS = 128


class Scaling(NamedTuple):
    """Brings the network's inputs and quantities near zero mean and unit spread."""

    centre: np.ndarray  # [node]
    whitening: np.ndarray  # [node, node]: the data are smooth, and their small differences hold much of the answer
    setting: np.ndarray  # [mean and spread, feature]
    quantities: np.ndarray  # [mean and spread, quantity]

    def inputs(self, values: np.ndarray, setting: np.ndarray) -> np.ndarray:
        """From ``[site, node]`` and ``Described.setting``. What a site lacks counts as the mean."""
        return np.hstack([self.of_values(values), self.of_setting(setting)])

    def of_values(self, values: np.ndarray) -> np.ndarray:
        centred = values - self.centre
        return (np.where(np.isnan(centred), 0, centred) @ self.whitening).clip(-_LARGEST_INPUT, _LARGEST_INPUT)

    def of_setting(self, setting: np.ndarray) -> np.ndarray:
        return np.nan_to_num((setting - self.setting[0]) / self.setting[1])


class Inferred(NamedTuple):
    quantiles: np.ndarray  # [site, level, quantity], in the quantities' own units
    chances: np.ndarray  # [site, event]


class Neighbours(NamedTuple):
    parameters: np.ndarray  # [site, model, parameter]
    is_supported: np.ndarray  # [site]: whether the training set has enough curves like the site's


@dataclass(frozen=True)
class Estimator:
    grid: FrequencyGrid
    prior: str  # as ``prior_name`` gives it
    quantities: Quantities
    scaling: Scaling
    layers: list[Layer]
    limits: np.ndarray  # [least and most, feature] of the templates' sigmas and conditions
    bands: np.ndarray  # of the templates, as ``Described.bands``
    parameters: np.ndarray  # [model, parameter]: some of the simulations, from which a site's profiles start
    curves: np.ndarray  # [model, node]
    coverage: Table
    simulations: int
    drawn: int
    version: int = VERSION

    def infer(self, values: np.ndarray, setting: np.ndarray) -> Inferred:
        mean, spread = self.scaling.quantities
        found = quantile_network.estimates(self.layers, self.scaling.inputs(values, setting), len(mean))
        logarithms = np.clip(mean + spread * found.quantiles, -15, 10)
        return Inferred(np.maximum(np.exp(logarithms) - self.quantities.offsets(), 0), expit(found.logits))

    def was_trained_for(self, sites: Described) -> np.ndarray:
        """Whether each site's sigmas and prior are like the templates', and its bands like those of the templates
        that have the same channels."""
        setting, (low, high) = sites.setting()[:, self.grid.size :], self.limits
        margin = np.clip(0.5 * (high - low), *_MARGINS)
        found = sites.is_covered & ~np.any((setting < low - margin) | (setting > high + margin), axis=1)
        for site, bands in enumerate(sites.bands(self.grid)):
            alike = self.bands[np.all(np.isnan(self.bands) == np.isnan(bands), axis=(1, 2))]
            low, high = alike.min(axis=0, initial=np.inf), alike.max(axis=0, initial=-np.inf)
            found[site] &= bool(len(alike)) and not np.any((bands < low - _BAND_MARGIN) | (bands > high + _BAND_MARGIN))
        return found

    def neighbours(self, sites: Described, count: int) -> Neighbours:
        """For each site, the nearest simulation in each of ``count`` equal parts of those that are stored."""
        size, found, support = len(self.curves) // count, [], []
        for start in range(0, len(sites.values), _ROWS):
            rows = slice(start, start + _ROWS)
            squares = squared_distances(sites.values[rows], sites.weights[rows], self.curves[: size * count])
            found.append(squares.reshape(-1, count, size).argmin(axis=2) + size * np.arange(count))
            support.append(np.count_nonzero(squares < NEAR**2, axis=1))
        return Neighbours(self.parameters[np.concatenate(found)], np.concatenate(support) >= _LEAST_SUPPORT)


def read_estimator(path: Path) -> Estimator:
    note_input(path)
    kind, tree = hdf5.read(path)
    if kind != KIND:
        raise InputError(f"{path}: this is not an estimator; an amortised run writes one as estimator.h5")
    if tree.get("version") != VERSION:
        raise InputError(f"{path}: this estimator is from another version of jaxseis; omit it to train a new one")
    return hdf5.from_tree(Estimator, tree)

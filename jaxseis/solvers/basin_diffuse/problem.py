"""What a diffuse inversion is given, and the meshes that it needs."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxseis.data.dataset import DataSet
from jaxseis.forward.basin.prism import COARSE, Fineness, Grid, element_size, make_grid
from jaxseis.forward.basin.section import Basin, Material
from jaxseis.results.basin import Line
from jaxseis.results.result import Table

# Of the terms of a law of velocity, and of density.
_UNITS = (("km/s", "1/s", ""), ("g/cm³", "g/cm³/km", ""))


class Searched(NamedTuple):
    name: str
    place: tuple[int, int, int]  # in ``Materials.sediment``
    low: float
    high: float


class Sounding(NamedTuple):
    """A dispersion curve at a point of the line."""

    x: float
    curve: DataSet


@dataclass(frozen=True)
class DiffuseProblem:
    """``basin`` has the middle of each searched range."""

    basin: Basin
    line: Line
    boreholes: tuple[tuple[float, float], ...] = ()  # (x, depth)
    searched: tuple[Searched, ...] = ()
    soundings: tuple[Sounding, ...] = ()
    runs: int = 3  # starts
    seed: int = 0
    smoothing: float = 1.0

    @property
    def ranges(self) -> np.ndarray:
        """``[low and high, searched]``."""
        return np.array([(item.low, item.high) for item in self.searched]).reshape(-1, 2).T

    def directions(self) -> np.ndarray:
        """How each searched value changes ``Materials.sediment``."""
        found = np.zeros((len(self.searched), *self.basin.materials().sediment.shape))
        for direction, item in zip(found, self.searched, strict=True):
            direction[item.place] = 1
        return found

    def sediment_table(self, **columns: np.ndarray) -> Table:
        units = [_UNITS[item.place[1] == 2][item.place[2]] for item in self.searched]
        return {"parameter": np.array([item.name for item in self.searched]), "unit": np.array(units)} | columns

    def with_sediment(self, values: np.ndarray) -> Basin:
        laws = self.basin.materials().sediment
        for item, value in zip(self.searched, values, strict=True):
            laws[item.place] = value
        layers = [
            Material(tuple(own[0]), tuple(own[1]), tuple(own[2]), thickness=layer.thickness)
            for own, layer in zip(laws, self.basin.layers, strict=True)
        ]
        return replace(self.basin, sediment=layers)

    def grid(self, basin: Basin, fineness: Fineness) -> Grid:
        """Columns also follow the stations, within reason, since the interface has one depth in each."""
        line, size = self.line, element_size(basin, self.line.frequencies[-1], fineness)
        spacing = np.ptp(line.x) / max(len(line.x) - 1, 1) * COARSE.per_wavelength / fineness.per_wavelength
        width = float(np.clip(spacing / 2, 0.6 * size, size))
        return make_grid(basin, line.x, line.frequencies, max(math.ceil(np.ptp(basin.x) / width), 4), fineness)


def interpolation(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The matrix that takes values at ``centres`` to ``x``."""
    return np.array([np.interp(x, centres, unit) for unit in np.eye(len(centres))]).T


def broadening(frequencies: np.ndarray) -> np.ndarray:
    """L, such that exp(L·w²/2) smooths a curve by a Gaussian of width w in ln(frequency), and leaves its ends."""
    steps, found = np.diff(np.log(frequencies)), np.zeros((len(frequencies), len(frequencies)))
    for row, (before, after) in enumerate(pairwise(steps), 1):
        found[row, row - 1 : row + 2] = np.array([after, -before - after, before]) * 2 / (before + after)
        found[row] /= before * after
    return found

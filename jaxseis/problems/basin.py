"""A 2D problem: the interface of a basin, under either wavefield, and its data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, located, warn
from jaxseis.data.dataset import check_data
from jaxseis.data.dispersion import Dispersion
from jaxseis.data.hv_line import HVLine
from jaxseis.forward.basin.prism import COARSE, FINE, Fineness, Grid, element_size, make_grid
from jaxseis.forward.basin.ratio import check_stations
from jaxseis.forward.basin.section import Basin, flat_models
from jaxseis.priors.basin_interface import BasinInterface
from jaxseis.results.basin import Line

_SOUNDING_POINTS = 25
_BOREHOLE_ERROR = 0.01  # a borehole's standard deviation is this fraction of (its depth + 0.1 max_depth)


class Sounding(NamedTuple):
    """A dispersion curve at a point of the line."""

    x: float
    curve: Dispersion


def cell_centres(basin: Basin, cells: int) -> np.ndarray:
    return basin.x[0] + (np.arange(cells) + 0.5) * (basin.x[1] - basin.x[0]) / cells


def interpolation(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The matrix that takes values at ``centres`` to ``x``."""
    return np.array([np.interp(x, centres, unit) for unit in np.eye(len(centres))]).T


@dataclass(frozen=True)
class BasinProblem:
    kind: ClassVar[str] = "basin"
    prior: BasinInterface
    line: Line
    soundings: tuple[Sounding, ...]  # averaged onto few samples

    def identity(self) -> list[Any]:
        """Everything that defines the problem. A checkpoint is recognised by these values."""
        return [vars(self.prior), self.line, [curve.identity() for _, curve in self.soundings]]

    @property
    def basin(self) -> Basin:
        """The section, with the middle of each searched range."""
        return self.prior.basin

    def boreholes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The boreholes' positions, their depths, and the errors of those depths."""
        x, depth = np.array(self.prior.boreholes).reshape(-1, 2).T
        return x, depth, _BOREHOLE_ERROR * (depth + 0.1 * self.basin.max_depth)

    def usual_cells(self) -> int:
        """The number of cells that the solver takes by default.

        For Rayleigh waves a cell is a fifth of the shortest wavelength, or a quarter of the stations' spacing if wider.
        """
        if self.prior.wavefield == "diffuse":
            return self.grid(self.basin, FINE).columns
        span, wavelength = self.basin.x[1] - self.basin.x[0], self.basin.shortest_wavelength(self.line.frequencies[-1])
        return 4 * max(round(span / max(wavelength / 5, span / (len(self.line.x) + 1) / 4) / 4), 2)

    def grid(self, basin: Basin, fineness: Fineness) -> Grid:
        """The mesh for a diffuse field. Each column has one depth, so close stations make the columns narrower."""
        line, size = self.line, element_size(basin, self.line.frequencies[-1], fineness)
        spacing = np.ptp(line.x) / max(len(line.x) - 1, 1) * COARSE.per_wavelength / fineness.per_wavelength
        width = float(np.clip(spacing / 2, 0.6 * size, size))
        return make_grid(basin, line.x, line.frequencies, max(math.ceil(np.ptp(basin.x) / width), 4), fineness)


def _sounding(prior: BasinInterface, curve: Dispersion) -> Sounding:
    with located(f"data[{curve.entry}]"):
        if prior.wavefield != "diffuse":
            raise InputError('a dispersion curve in a basin needs wavefield = "diffuse"')
        if curve.site.x is None:
            raise InputError('a dispersion curve in a basin needs a position, as in site=Site("A", x=0.5)')
        if not prior.basin.x[0] <= curve.site.x <= prior.basin.x[1]:
            raise InputError("x: the position of the curve is outside the section")
    return Sounding(curve.site.x, curve.take(curve.order()).averaged(_SOUNDING_POINTS))


def basin_problem(prior: BasinInterface, data: Sequence[Any]) -> BasinProblem:
    """Combine a prior and its data, and raise an InputError if they are not compatible."""
    lines, curves = [x.line for x in data if isinstance(x, HVLine)], [x for x in data if isinstance(x, Dispersion)]
    if len(lines) != 1 or len(curves) != len(data) - 1:
        kinds = ", ".join(item.kind for item in data)
        raise InputError(f"data: a basin takes one H/V line and optional dispersion curves, but the data are {kinds}")
    problem = BasinProblem(prior, lines[0], tuple(_sounding(prior, curve) for curve in curves))
    check_stations(prior.basin, problem.line.x, problem.line.names)
    with located("at the ends of the searched ranges"):
        corners = [prior.with_sediment(np.array(corner)) for corner in product(*prior.ranges.T)]
    models = [flat_models(corner, np.array([prior.basin.max_depth])) for corner in corners]
    check_data((x.curve for x in problem.soundings), models[0]._replace(vs=np.concatenate([x.vs for x in models])))
    if prior.searched and not (any(depth > 0 for _, depth in prior.boreholes) or curves):
        warn(
            "the sediment's properties are searched, but no borehole or dispersion curve constrains them. Depth trades "
            "off with velocity, and H/V gives little more than their ratio. The depths therefore depend on the ranges "
            "that you gave"
        )
    if prior.wavefield == "diffuse" and any(rock.q for rock in (prior.basin.bedrock, *prior.basin.layers)):
        warn("q is not used with a diffuse wavefield. The lowering and broadening of the peaks are estimated instead")
    return problem

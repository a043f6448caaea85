"""What the inversion of a basin returns."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from jaxseis.core.arrays import ArrayT
from jaxseis.results.result import Quality, Table
from jaxseis.results.saved import Saved

# The median relative error of H/V for a caution, and for an unreliable result. Field curves are fitted to about 0.1.
POOR_FIT, NO_FIT = 0.2, 0.3


class Line(NamedTuple):
    """H/V ``[station, frequency]``, NaN where a station has none. ``sigma`` is relative, and 1 if none is given."""

    names: np.ndarray
    x: np.ndarray
    frequencies: np.ndarray
    hv: np.ndarray
    sigma: np.ndarray

    def part(self, stations: np.ndarray | slice = slice(None), highest: float = math.inf) -> "Line":
        band = self.frequencies <= highest * (1 + 1e-9)
        curves = (x[stations][:, band] for x in (self.hv, self.sigma))
        return Line(self.names[stations], self.x[stations], self.frequencies[band], *curves)

    def station_misfits(self, predicted: ArrayT) -> ArrayT:
        """The mean of [(observed − predicted) / (observed·sigma)]² at each station, as in the paper's eq. 3.2."""
        xp, known = predicted.__array_namespace__(), np.isfinite(self.hv)
        hv = np.where(known, self.hv, 1)
        squares = xp.where(known, (predicted - hv) / (hv * self.sigma), 0) ** 2
        return squares.sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)


@dataclass(frozen=True)
class CrossValidation:
    """How well each station's curve is predicted from all the others, in 2D and with flat layers under each station.

    Attributes
    ----------
    misfit, flat_misfit : float
        The rms error of those predictions of ln(H/V).
    better : str
        "2D", "flat layers" or "neither". Unless it is "2D", the result's interface is the mean of the two models'.
    """

    misfit: float
    flat_misfit: float
    better: str


@dataclass(frozen=True, kw_only=True, repr=False)
class BasinResult(Saved):
    """The bedrock interface under a line of stations, from their H/V. Lengths are in km.

    ``plot``, ``to_dataframe`` and ``to_xarray`` show it or convert it. ``misfit``, ``run_misfits``, ``evaluations``,
    ``warnings`` and ``provenance`` are as in ``Result``.

    Attributes
    ----------
    x, depth : ndarray
        The centres of the cells, and the depth of the best run's interface there.
    run_depths : ndarray
        Every run's interface, ``[run, cell]``. A diffuse wavefield has one run.
    levels : list of table
        The best run's interface after each level of the GA, or on the coarse and the fine mesh of a diffuse wavefield.
    history : table
        Its misfit by generation.
    line : Line
        The stations and their observed H/V.
    predicted : ndarray
        The predicted H/V, ``[station, frequency]``.
    depth_1d : ndarray
        The depth that each station gives alone, with flat layers.
    extent, boreholes : ndarray
        The left end, right end and greatest depth of the section; and the position and depth of each borehole.
    quality : Quality or None
        The verdict, with its ``status`` and ``reasons``.
    wavefield : str
        "rayleigh" or "diffuse". Only a diffuse wavefield has the attributes below.
    band, start_depths : ndarray or None
        The 5th and 95th percentile of the depth, ``[2, cell]``; and the interface at which each start ended.
    adjusted : ndarray or None
        ``predicted`` with the gain, contrast and broadening that were estimated for the line.
    sediment : table
        The searched properties of the sediment, with their intervals.
    learned : dict
        The estimated sizes of the errors and of the relief.
    soundings : list of table
        The fits to dispersion curves.
    cross_validation : CrossValidation or None
        The ``misfit`` of stations that were left out, the ``flat_misfit`` of flat layers, and which is ``better``.
    flat_depth : ndarray or None
        The interface that flat layers under each station give, with the same prior and error model.
    resolution : ndarray or None
        The lateral resolution at each cell: the length of the section around it over which the data fix one depth.
    """

    kind: ClassVar[str] = "basin"

    x: np.ndarray
    depth: np.ndarray
    run_depths: np.ndarray
    levels: list[Table]
    history: Table
    line: Line
    predicted: np.ndarray
    depth_1d: np.ndarray
    extent: np.ndarray
    boreholes: np.ndarray
    wavefield: str = "rayleigh"
    band: np.ndarray | None = None
    start_depths: np.ndarray | None = None
    adjusted: np.ndarray | None = None
    sediment: Table = field(default_factory=dict)
    learned: dict[str, float] = field(default_factory=dict)
    soundings: list[Table] = field(default_factory=list)
    quality: Quality | None = None
    cross_validation: CrossValidation | None = None
    flat_depth: np.ndarray | None = None
    resolution: np.ndarray | None = None

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of the depth over the runs."""
        return self.run_depths.std(axis=0)

    def __repr__(self) -> str:
        return f"<BasinResult: {len(self.x)} cells, {len(self.line.x)} stations, misfit {self.misfit:.4g}>"

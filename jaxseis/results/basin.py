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
    """How well the other stations predict the H/V of each station, with the 2D model and with flat layers.

    Attributes
    ----------
    misfit, flat_misfit : float
        The rms error of the predicted ln(H/V), for the 2D model and for flat layers under each station.
    better : str
        "2D", "flat layers" or "neither". Unless it is "2D", the result's interface is the mean of the two models.
    """

    misfit: float
    flat_misfit: float
    better: str


@dataclass(frozen=True, kw_only=True, repr=False)
class BasinResult(Saved):
    """The result of a 2D basin inversion: the bedrock depth under a line of stations.

    ``invert`` and ``load`` return it. Lengths are in km. A *table* is a dict of NumPy columns of equal length. The
    attributes from ``band`` onwards are None or empty unless the wavefield is diffuse. See docs/basin.md.

    Attributes
    ----------
    x : ndarray
        The position of the centre of each cell along the section, in km.
    depth : ndarray
        The estimated bedrock depth in each cell, in km. With several runs, it comes from the best run.
    run_depths : ndarray
        The depths from every run in km, with the shape ``[run, cell]``. A diffuse wavefield has one run.
    spread : ndarray
        The standard deviation of the depth over the runs, in km.
    quality : Quality or None
        The quality verdict. It is None for a saved result that has no verdict.
    misfit : float
        The misfit to the H/V data.
    run_misfits : ndarray
        The misfit of each run.
    evaluations : int
        The number of forward solutions that were computed.
    warnings : list of str
        All warnings, including the reasons for the quality verdict.
    provenance : Provenance
        How the result was made, as in ``Result``.
    levels : list of table
        The interface (``x_km`` and ``depth_km``) after each level of the genetic algorithm. For a diffuse wavefield,
        these are the interfaces on the coarse and on the fine mesh.
    history : table
        The ``misfit`` of the best run at each generation or iteration, with its ``level`` and ``stage``.
    line : Line
        The data: the station ``names``, their positions ``x`` in km, the ``frequencies`` in Hz, the observed ``hv``
        with the shape ``[station, frequency]``, and its relative standard deviation ``sigma``.
    predicted : ndarray
        The predicted H/V, with the shape ``[station, frequency]``.
    depth_1d : ndarray
        The depth that each station gives on its own, assuming flat layers, in km.
    extent : ndarray
        The left end, the right end and the maximum depth of the section, in km.
    boreholes : ndarray
        The position and the bedrock depth of each borehole in km, with the shape ``[borehole, 2]``.
    wavefield : {"rayleigh", "diffuse"}
        The wavefield that was assumed.
    band : ndarray or None
        The 5th and 95th percentile of the depth in km, with the shape ``[2, cell]``.
    start_depths : ndarray or None
        The interface to which each starting model converged in km, with the shape ``[start, cell]``.
    adjusted : ndarray or None
        ``predicted`` after the gain, contrast and broadening that were estimated for the line. These are the curves
        that were compared with the data.
    sediment : table
        For each searched ``parameter`` of the sediment: its ``unit``, its ``best`` value, and its 90 % interval from
        ``p05`` to ``p95``.
    learned : dict
        The values that were estimated together with the depths: the ``gain``, ``contrast`` and ``broadening``, the
        sizes of the error terms, and the ``relief`` and correlation ``length`` of the interface in km.
    soundings : list of table
        The observed and predicted velocities of each dispersion curve.
    cross_validation : CrossValidation or None
        The rms error of ln(H/V) when each station is predicted from the others: ``misfit`` for the 2D model, and
        ``flat_misfit`` for flat layers. ``better`` is "2D", "flat layers" or "neither". Unless it is "2D", ``depth``
        is the mean of the two models.
    flat_depth : ndarray or None
        The depth in each cell in km if flat layers are assumed under each station, with the same prior and error
        model.
    resolution : ndarray or None
        The lateral resolution at each cell, in km. It is the length of section over which the data constrain one
        independent depth.

    Examples
    --------
    After ``jaxseis example basin`` and ``jaxseis invert basin/basin.toml -o basin/out``:

    >>> import jaxseis as js
    >>> result = js.load("basin/out/result.h5")
    >>> result.wavefield, result.predicted.shape  # stations and frequencies
    ('rayleigh', (9, 14))
    >>> result.depth.shape == result.x.shape
    True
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
        """The standard deviation of the depth over the runs, in km."""
        return self.run_depths.std(axis=0)

    def __repr__(self) -> str:
        return f"<BasinResult: {len(self.x)} cells, {len(self.line.x)} stations, misfit {self.misfit:.4g}>"

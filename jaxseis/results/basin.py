"""What the inversion of a basin returns."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from jaxseis.results.result import Saved, Table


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

    def station_misfits(self, predicted: np.ndarray) -> np.ndarray:
        """The mean of [(observed − predicted) / (observed·sigma)]² at each station, as in the paper's eq. 3.2."""
        squares = ((self.hv - predicted) / (self.hv * self.sigma)) ** 2
        return np.where(np.isnan(self.hv), 0, squares).sum(axis=-1) / np.maximum(np.isfinite(self.hv).sum(axis=-1), 1)


@dataclass(frozen=True, kw_only=True, repr=False)
class BasinResult(Saved):
    """``depth`` is the best run's interface at the cell centres ``x``, and ``run_depths`` every run's.

    ``levels`` holds that run's interface after each level of the GA, ``history`` its misfit by generation, and
    ``depth_1d`` what each station gives alone.

    Under a diffuse ``wavefield`` there is one run, whose levels are a coarse and a fine mesh. ``band`` is then the
    5th and 95th percentile of the depth, ``start_depths`` where each start ended, ``sediment`` the searched values with
    their intervals, and ``learned`` the sizes of the errors and of the relief. ``adjusted`` is ``predicted`` with the
    gain, contrast and broadening found for the line, and ``soundings`` are the fits to dispersion curves.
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
    extent: np.ndarray  # left end, right end and max_depth
    boreholes: np.ndarray
    wavefield: str = "rayleigh"
    band: np.ndarray | None = None
    start_depths: np.ndarray | None = None
    adjusted: np.ndarray | None = None
    sediment: Table = field(default_factory=dict)
    learned: dict[str, float] = field(default_factory=dict)
    soundings: list[Table] = field(default_factory=list)

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of the depth over the runs."""
        return self.run_depths.std(axis=0)

    def __repr__(self) -> str:
        return f"<BasinResult: {len(self.x)} cells, {len(self.line.x)} stations, misfit {self.misfit:.4g}>"

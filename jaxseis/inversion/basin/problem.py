"""A basin inversion's data, levels and result."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from jaxseis.forward.basin.mesh import COARSEST, PER_WAVELENGTH, Mesh, make_mesh
from jaxseis.forward.basin.section import Basin
from jaxseis.inversion.result import Saved, Table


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


class Level(NamedTuple):
    """One grid of the hierarchy: ``cells`` across the section and ``steps`` down to max_depth."""

    cells: int
    steps: int
    max_frequency: float
    submodels: int
    sweeps: int
    generations: int

    def spans(self) -> list[slice]:
        """The cells of each submodel."""
        ends = np.linspace(0, self.cells, self.submodels + 1).round().astype(int).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]


def cell_centres(basin: Basin, cells: int) -> np.ndarray:
    return basin.x[0] + (np.arange(cells) + 0.5) * (basin.x[1] - basin.x[0]) / cells


@dataclass(frozen=True)
class BasinProblem:
    basin: Basin
    line: Line
    levels: tuple[Level, ...]
    boreholes: tuple[tuple[float, float], ...] = ()  # (x, depth)
    population: int = 20
    runs: int = 1
    seed: int = 0
    polish: bool = True
    smoothing: float = 1.0
    fitness_floor: float = 3.0  # in units of the mean misfit at which a stage starts
    coherent: bool = False
    paced: bool = False  # whether a stage ends once it stalls

    def in_cells(self, x: np.ndarray, cells: int) -> np.ndarray:
        return (x - self.basin.x[0]) / (self.basin.x[1] - self.basin.x[0]) * cells

    def submodel_line(self, level: Level, span: slice) -> Line:
        """The stations on a submodel that have values in the level's band."""
        line = self.line.part(highest=level.max_frequency)
        position = self.in_cells(line.x, level.cells)
        return line.part(
            (position >= span.start - 1e-9) & (position <= span.stop + 1e-9) & np.isfinite(line.hv).any(axis=1)
        )

    def known_depths(self, cells: int) -> np.ndarray:
        """Each cell's depth from the boreholes in it, or NaN."""
        x, depth = np.array(self.boreholes).reshape(-1, 2).T
        cell = np.minimum(self.in_cells(x, cells).astype(int), cells - 1)
        count = np.bincount(cell, minlength=cells)
        return np.bincount(cell, depth, cells) / np.where(count > 0, count, np.nan)

    def level_mesh(self, level: Level) -> Mesh:
        frequencies = self.line.part(highest=level.max_frequency).frequencies
        size = self.basin.shortest_wavelength(frequencies.max()) / COARSEST
        return make_mesh(self.basin, frequencies, level.cells, size, level.steps)

    def final_mesh(self) -> Mesh:
        """For the polish and the reported fit."""
        size = self.basin.shortest_wavelength(self.line.frequencies.max()) / PER_WAVELENGTH
        return make_mesh(self.basin, self.line.frequencies, self.levels[-1].cells, size)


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

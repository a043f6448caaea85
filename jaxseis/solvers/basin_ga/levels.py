"""How the GA searches a basin: its levels, and their meshes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxseis.forward.basin.mesh import COARSEST, PER_WAVELENGTH, Mesh, make_mesh
from jaxseis.forward.basin.section import Basin
from jaxseis.problems.basin import BasinProblem
from jaxseis.results.basin import Line
from jaxseis.solvers.keys import BasinSearch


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


@dataclass(frozen=True)
class LevelPlan:
    problem: BasinProblem
    settings: BasinSearch
    levels: tuple[Level, ...]

    @property
    def basin(self) -> Basin:
        return self.problem.basin

    @property
    def line(self) -> Line:
        return self.problem.line

    @property
    def stops_early(self) -> bool:
        """Whether a stage ends when its misfit stalls. Levels that the user gave always run in full."""
        return not self.settings.levels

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
        x, depth, _ = self.problem.boreholes()
        cell = np.minimum(self.in_cells(x, cells).astype(int), cells - 1)
        count = np.bincount(cell, minlength=cells)
        return np.bincount(cell, depth, cells) / np.where(count > 0, count, np.nan)

    def level_mesh(self, level: Level) -> Mesh:
        frequencies = self.line.part(highest=level.max_frequency).frequencies
        size = self.basin.shortest_wavelength(frequencies.max()) / COARSEST
        return make_mesh(self.basin, frequencies, level.cells, size, level.steps)

    def final_mesh(self) -> Mesh:
        """The mesh of the polish and the reported fit."""
        size = self.basin.shortest_wavelength(self.line.frequencies.max()) / PER_WAVELENGTH
        return make_mesh(self.basin, self.line.frequencies, self.levels[-1].cells, size)

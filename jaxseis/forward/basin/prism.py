"""The mesh, the absorbing surroundings and the path of wavenumbers for a diffuse field over a section."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxseis.core.arrays import AnyArray
from jaxseis.forward.basin import sweep
from jaxseis.forward.basin.mesh import Mesh
from jaxseis.forward.basin.section import Basin, Materials
from jaxseis.forward.diffuse import path_midpoints


class Fineness(NamedTuple):
    per_wavelength: float  # elements
    growth: float  # from one absorbing column of real width to the next
    absorbers: int  # rows, and columns at each end, of complex size
    step: float  # of the path, in asinh(k/k₀)
    height: float  # of the path, in steps


COARSE, FINE = Fineness(3.2, 5.0, 3, 0.3, 1.0), Fineness(6.0, 3.3, 4, 0.24, 1.4)
# Up to this ratio of the bedrock's Vs to the sediment's, the coarse mesh's absorbers serve the fine one. They changed
# H/V near its peak by 0.1 % at a ratio of 6, by 1 % at 10, and by 9 % at 30.
_MILD_CONTRAST = 7.0


class Prism(NamedTuple):
    edges: AnyArray  # of the rows down to max_depth
    width: AnyArray
    forces: sweep.Points  # every station's x, then y, then z


class Waves(NamedTuple):
    """One entry for each frequency and each wavenumber on its integration path."""

    frequency: AnyArray  # its index
    omega: AnyArray
    k: AnyArray
    weight: AnyArray
    heights: AnyArray  # of the absorbing rows
    widths: AnyArray  # of the absorbing columns, outwards


class Grid(NamedTuple):
    """All that is chosen before a section is solved, in NumPy."""

    prism: Prism
    waves: Waves
    columns: int

    @property
    def beyond(self) -> int:
        return self.waves.widths.shape[1]

    @property
    def line_size(self) -> int:
        return 3 * (2 * (len(self.prism.edges) + self.waves.heights.shape[1]) - 1)

    def solve_bytes(self) -> int:
        """About what one wave's factors and fields take."""
        size, loads = self.line_size, len(self.prism.forces.column)
        return 16 * size * (self.columns + 2 * self.beyond) * (8 * size + 6 * loads)

    def operations(self, frequencies: np.ndarray | None = None) -> float:
        """About how many complex operations H/V and its derivatives take, at all frequencies or those with these
        indices. It sets estimates of time, and no result."""
        size, loads = self.line_size, len(self.prism.forces.column)
        waves = len(self.waves.k) if frequencies is None else int(np.isin(self.waves.frequency, frequencies).sum())
        return 8.6 * waves * (self.columns + 2 * self.beyond) * size**2 * (size + 0.7 * loads + 60)


def element_size(basin: Basin, frequency: float, fineness: Fineness) -> float:
    """The element size in km. Even long waves need several across the sediment, to resolve the near field."""
    return min(basin.shortest_wavelength(frequency), 2 * basin.max_depth) / fineness.per_wavelength


def least_fine(basin: Basin, frequency: float) -> Fineness:
    """``FINE``, with fewer absorbers if the contrast allows it. That saves two fifths of the work."""
    mild = basin.materials().bedrock[1] < _MILD_CONTRAST * frequency * basin.shortest_wavelength(frequency)
    return FINE._replace(growth=COARSE.growth, absorbers=COARSE.absorbers) if mild else FINE


def _graded_rows(materials: Materials, frequency: float, per_wavelength: float) -> np.ndarray:
    """Rows follow the local wavelength, are thinner where Vs changes fast, and break at every layer."""
    tops, edges = np.unique(np.minimum(materials.tops, materials.tops[-1])), [np.zeros(1)]
    for top, bottom in pairwise(tops):
        depths = top + (bottom - top) * np.linspace(0, 1, 501) ** 2
        vs = materials.sediment_at(0.5 * (depths[1:] + depths[:-1]))[1]
        sizes = np.minimum(np.minimum(vs, materials.bedrock[1]) / frequency, 1.2 * tops[-1]) / per_wavelength
        count = np.r_[0, np.cumsum(np.hypot(np.diff(depths) / sizes, 0.7 * np.gradient(np.log(vs))))]
        edges.append(np.interp(np.linspace(0, count[-1], max(math.ceil(count[-1] - 0.2), 1) + 1)[1:], count, depths))
    return np.concatenate(edges)


def _waves(materials: Materials, frequencies: np.ndarray, row: float, fineness: Fineness) -> Waves:
    """Absorbers of real size come first, and let the near field die away. It is thousands of times Im G under soft
    soil, and the least of it that reached those of complex size would come back as a false loss."""
    (vp, vs), depth, found = materials.bedrock[:2], materials.tops[-1], []
    near = np.geomspace(0.3 * row, 5 * depth, round(math.log(5 * depth / (0.3 * row), fineness.growth)) + 1)
    for index, frequency in enumerate(frequencies):
        omega = 2 * np.pi * frequency
        slowest, start = 2 * np.pi / min(materials.sediment_wavelength(frequency), vs / frequency), 0.7 * omega / vp
        reach = np.arcsinh(slowest / 0.8 / start)
        count = math.ceil(reach / fineness.step + 2 * fineness.height)
        step, (z, dz) = reach / (count - 2 * fineness.height), path_midpoints(count, fineness.height)
        k, weight = start * np.sinh(step * z), start * step * np.cosh(step * z) * dz / np.pi
        far = np.geomspace(3.5 / slowest, 10.5 * vs / omega, fineness.absorbers) * np.exp(-0.25j * np.pi)
        heights = np.r_[0.7 * depth, far] if fineness.absorbers > COARSE.absorbers else far
        found += [(index, omega, *point, heights, np.r_[near, far]) for point in zip(k, weight, strict=True)]
    return Waves(*map(np.array, zip(*found, strict=True)))


def make_grid(basin: Basin, stations: np.ndarray, frequencies: np.ndarray, columns: int, fineness: Fineness) -> Grid:
    materials = basin.materials()
    edges = _graded_rows(materials, frequencies.max(), fineness.per_wavelength)
    waves = _waves(materials, frequencies, basin.max_depth / (len(edges) - 1), fineness)
    width, rows = (basin.x[1] - basin.x[0]) / columns, len(edges) - 1
    mesh = Mesh(basin.x[0], width, columns, 1, np.zeros((1, len(edges) + waves.heights.shape[1])), rows)
    forces = sweep.station_points(mesh, stations, 3)
    forces = forces._replace(column=forces.column + waves.widths.shape[1])
    return Grid(Prism(edges, np.array(width), forces), waves, columns)

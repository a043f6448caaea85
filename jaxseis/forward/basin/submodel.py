"""A stage's solver: which elements may change, and the fixed-size arguments of the kernels in ``updates``."""

from typing import NamedTuple

import jax
import numpy as np

from jaxseis.forward.basin import sweep
from jaxseis.forward.basin.elements import element_matrices, row_unknowns
from jaxseis.forward.basin.mesh import Mesh
from jaxseis.forward.basin.response import Survey, in_precision
from jaxseis.forward.basin.updates import (
    LEAST_UNKNOWNS,
    LOADS_AT_ONCE,
    Change,
    Window,
    generation,
    green_matrices,
    rebased,
)
from jaxseis.forward.batching import pick
from jaxseis.forward.devices import device_count


class Band:
    """The elements of some cells between a least and a greatest depth, and their unknowns. Depths count in steps."""

    def __init__(self, mesh: Mesh, steps: int, cells: slice, low: np.ndarray, high: np.ndarray) -> None:
        edges = mesh.edges[0, : mesh.upper_rows + 1]
        self.mesh, self.cells, self.depths = mesh, cells, np.linspace(0, edges[-1], steps + 1)
        level = 0.5 * (edges[1:] + edges[:-1]) * steps / edges[-1]
        cell = np.arange(mesh.columns) // mesh.per_cell
        own = (cell >= cells.start) & (cell < cells.stop)
        self.column, self.row = np.nonzero(own[:, None] & (level > low[cell, None]) & (level < high[cell, None]))
        self.level, self.cell = level[self.row], cell[self.column] - cells.start
        lines = 2 * self.column[:, None, None] + np.arange(3)[:, None]
        every = lines * mesh.line_size + row_unknowns(mesh.edges.shape[1] - 1)[self.row][:, None]
        self.unknowns, places = np.unique(every, return_inverse=True)
        self.places = places.reshape(-1, 18)

    def signs(self, genes: np.ndarray, base: np.ndarray) -> np.ndarray:
        return (self.level < genes[self.cell]).astype(int) - (self.level < base[self.cell])

    def rank(self, genes: np.ndarray, base: np.ndarray) -> int:
        return len(np.unique(self.places[self.signs(genes, base) != 0]))


class Shapes(NamedTuple):
    """The largest of each size over a level's submodels. All are padded to these, so that a level compiles once."""

    columns: int
    unknowns: int
    stations: int
    population: int

    @property
    def loads(self) -> int:
        return -(-(self.unknowns + 2) // LOADS_AT_ONCE) * LOADS_AT_ONCE

    @property
    def sizes(self) -> tuple[int, ...]:
        """The sizes of update to compile. They are few, since a trial seldom changes over half the band."""
        ladder = [size for power in range(6, 18) for size in (2**power, 3 * 2 ** (power - 1))]
        sizes = [size for size in ladder if size < self.unknowns / 2]
        return (*sizes, -(-max(self.unknowns, 1) // LEAST_UNKNOWNS) * LEAST_UNKNOWNS)

    def green_bytes(self, frequencies: int) -> int:
        return 8 * frequencies * self.loads * (self.loads + 2 * self.stations)


def _padded(points: sweep.Points, count: int) -> sweep.Points:
    return sweep.Points(*(np.pad(x, [(0, count - len(x))] + [(0, 0)] * (x.ndim - 1)) for x in points))


class Submodel:
    """One stage's solver. ``genes`` are the depths, in steps, of all the section's cells.

    The set-up is in float64 and the updates in ``precision``; float32 leaves errors of up to 0.1 %.
    """

    def __init__(
        self,
        survey: Survey,
        band: Band,
        shapes: Shapes,
        genes: np.ndarray,
        x: np.ndarray,
        coherent: bool,
        precision: type = np.float32,
    ) -> None:
        mesh = band.mesh
        self._band, self._shapes, self._coherent, self._stations = band, shapes, coherent, len(x)
        self._base, self._wasted = genes[band.cells].copy(), 0.0
        self._frequencies = count = len(survey.setting.omega)
        repeated = np.minimum(np.arange(count + -count % device_count()), count - 1)
        self.survey = in_precision(survey._replace(setting=pick(survey.setting, repeated)), np.float64)
        self._precision = precision
        self._omega = in_precision(self.survey.setting.omega, precision)

        before = min(band.cells.start * mesh.per_cell, mesh.columns - shapes.columns)
        inner = mesh._replace(left=mesh.left + before * mesh.width, cells=shapes.columns, per_cell=1)
        line, unknown = np.divmod(band.unknowns - 2 * before * mesh.line_size, mesh.line_size)
        column = np.minimum(line // 2, shapes.columns - 1)
        points = _padded(
            sweep.Points(column, unknown, np.eye(3)[line - 2 * column], np.zeros((len(line), 2))), shapes.loads - 2
        )
        stations = sweep.station_points(inner, np.resize(x, shapes.stations))
        order = genes[survey.order]
        ends = (sweep.joined(stations, points), sweep.joined(sweep.incident_waves(), points))
        self.window = in_precision(
            Window(band.depths, order, before, order[before:][: shapes.columns], *ends), np.float64
        )

        edges = mesh.edges[0, : mesh.upper_rows + 1]
        static, moving = (
            element_matrices(survey.materials, edges, edges[-1], omega, mesh.width)
            - element_matrices(survey.materials, edges, 0.0, omega, mesh.width)
            for omega in (0.0, 1.0)
        )
        self._contrast = in_precision(np.stack([static, moving - static]), precision)
        with jax.enable_x64(True):
            self._green = green_matrices(precision, self.survey, self.window)

    def _change(self, genes: np.ndarray) -> Change:
        signs, sizes = self._band.signs(genes, self._base), self._shapes.sizes
        changed = np.flatnonzero(signs)
        unknowns, places = np.unique(self._band.places[changed], return_inverse=True)
        spare = sizes[-1] // LEAST_UNKNOWNS - len(changed)
        return Change(
            np.searchsorted([0, *sizes], len(unknowns)),
            np.pad(unknowns, (0, sizes[-1] - len(unknowns))),
            np.pad(places.reshape(-1, 18), ((0, spare), (0, 0))),
            np.pad(self._band.row[changed], (0, spare)),
            np.pad(signs[changed], (0, spare)).astype(float),
        )

    def arguments(self, population: np.ndarray) -> tuple:
        """The arguments of ``generation``. The population is padded with the base model, which costs nothing."""
        members = [*population, *[self._base] * (self._shapes.population - len(population))]
        changes = in_precision(Change(*map(np.stack, zip(*map(self._change, members), strict=True))), self._precision)
        return (
            self._shapes.sizes,
            2 * self._shapes.stations,
            self._coherent,
            self._green,
            self._omega,
            self._contrast,
            changes,
        )

    def rebase(self, genes: np.ndarray) -> None:
        change = in_precision(self._change(genes), self._precision)
        rank = self._band.rank(genes, self._base)
        size = min(max(1 << max(rank - 1, 0).bit_length(), 128), self._shapes.sizes[-1])
        self._green = rebased(size, 2 * self._shapes.stations, self._green, self._omega, self._contrast, change)
        self._base, self._wasted = genes.copy(), 0.0

    def ratios(self, population: np.ndarray) -> np.ndarray:
        """H/V ``[individual, station, frequency]`` for the submodel's own genes ``[individual, cell]``, in one call.

        The base model moves to the population's median once the extra work of not moving equals the cost of the move.
        """
        median = np.sort(population, axis=0)[len(population) // 2]
        here, there = ([self._band.rank(genes, base) for genes in population] for base in (self._base, median))
        self._wasted = max(self._wasted + np.sum(np.power(here, 3.0) - np.power(there, 3.0)), 0)
        if self._wasted > 0.5 * self._shapes.loads**2 * max(self._band.rank(median, self._base), 128):
            self.rebase(median)
        values = np.asarray(generation(*self.arguments(population)), float)
        return np.moveaxis(values[: self._frequencies, : len(population), : self._stations], 0, -1)

"""The paper's search: a hierarchy of grids, each swept submodel by submodel."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxseis.algorithms.integer_ga import Row, evolve
from jaxseis.forward.basin import response
from jaxseis.forward.basin.submodel import Band, Shapes, Submodel
from jaxseis.problems.basin import cell_centres
from jaxseis.results.basin import Line
from jaxseis.solvers.basin_ga.levels import Level, LevelPlan

# A level after the first searches this many steps either side of the interface that it starts from.
REACH = 2
# The width of the stations' Gaussian weights, as a fraction of the submodel's half-width.
_WEIGHT_WIDTH = 0.6
# A stage of an automatic level ends when this many generations have lowered the misfit by less than this fraction.
_PATIENCE, _GAIN = 10, 0.02


class Grid(NamedTuple):
    """A level's starting genes and their limits."""

    start: np.ndarray
    low: np.ndarray
    high: np.ndarray


def level_grid(plan: LevelPlan, number: int, x: np.ndarray, depth: np.ndarray) -> Grid:
    """The grid around the previous level's interface. The first level starts from the stations' 1D depths.

    The interface is smoothed first. A coarse grid represents a depth between two steps by alternating them,
    and ``REACH`` finer steps would not undo the zigzag.
    """
    depth = np.convolve(np.pad(depth, 2, mode="edge"), np.array([1, 4, 6, 4, 1]) / 16, "valid")
    level = plan.levels[number]
    per_km = level.steps / plan.basin.max_depth
    start = np.rint(np.interp(cell_centres(plan.basin, level.cells), x, depth) * per_km)
    reach = REACH if number else level.steps
    known = np.rint(plan.known_depths(level.cells) * per_km)
    limits = (np.where(np.isnan(known), np.clip(start + move, 0, level.steps), known) for move in (0, -reach, reach))
    return Grid(*(genes.astype(int) for genes in limits))


def fitness(line: Line, predicted: np.ndarray, centre: float, half_width: float, floor: float) -> np.ndarray:
    """Eq. 3.2: the mean over stations of 1/misfit, with Gaussian weights about the submodel's centre.

    ``floor`` is added to each misfit. At 0, as in the paper, fitting one station very well outweighs all the others.
    """
    weights = np.exp(-0.5 * ((line.x - centre) / (_WEIGHT_WIDTH * half_width)) ** 2)
    misfits = np.nan_to_num(line.station_misfits(predicted), nan=1e30, posinf=1e30)
    return (1 / np.maximum(misfits + floor, 1e-12)) @ (weights / weights.sum())


class LevelSearch:
    """The stages of one level."""

    def __init__(self, plan: LevelPlan, level: Level, grid: Grid) -> None:
        self.plan, self.level, self.grid = plan, level, grid
        self.mesh = plan.level_mesh(level)
        self.bands = [Band(self.mesh, level.steps, span, grid.low, grid.high) for span in level.spans()]
        self.lines = [plan.submodel_line(level, span) for span in level.spans()]
        self.shapes = Shapes(
            max(span.stop - span.start for span in level.spans()) * self.mesh.per_cell,
            max(len(band.unknowns) for band in self.bands),
            max(len(line.x) for line in self.lines),
            plan.settings.population,
        )
        line = plan.line.part(highest=level.max_frequency)
        self.survey = cache(lambda outside: response.survey(plan.basin, self.mesh, line.x, line.frequencies, outside))

    def submodel(self, number: int, genes: np.ndarray) -> Submodel:
        """Beyond an open side the sediment keeps, for this stage, the depth that the end cell has now."""
        outside = self.plan.basin.outside_depths(self.bands[number].depths[genes])
        x, coherent = self.lines[number].x, self.plan.problem.prior.coherent
        return Submodel(self.survey(outside), self.bands[number], self.shapes, genes, x, coherent)

    def stage(
        self, number: int, genes: np.ndarray, rng: np.random.Generator, report: Callable[[float], None]
    ) -> tuple[np.ndarray, int]:
        """The genes after one submodel's search, and the number of models solved. The elite's misfit is reported."""
        span, line, solver = self.bands[number].cells, self.lines[number], self.submodel(number, genes)
        ends = self.mesh.left + np.array([span.start, span.stop]) * self.mesh.per_cell * self.mesh.width
        floor = self.plan.settings.fitness_floor * float(line.station_misfits(solver.ratios(genes[None, span])).mean())
        solved = 0

        def fitness_of(population: np.ndarray) -> np.ndarray:
            nonlocal solved
            solved += len(population)
            return fitness(line, solver.ratios(population), ends.mean(), 0.5 * np.ptp(ends), floor)

        depths = self.bands[number].depths
        outside = np.array(self.plan.basin.outside_depths(depths[genes])) / depths[1]
        wide = np.concatenate([outside[:1], genes, outside[1:]])
        row = Row(self.grid.low[span], self.grid.high[span], (wide[span.start], wide[span.stop + 1]))
        result, misfits = genes.copy(), []

        def finished(best: float) -> bool:
            misfits.append(1 / best - floor)
            report(misfits[-1])
            stalled = len(misfits) > _PATIENCE and misfits[-1] > (1 - _GAIN) * misfits[-1 - _PATIENCE]
            return self.plan.stops_early and stalled

        result[span] = evolve(
            fitness_of, genes[span], row, self.plan.settings.population, self.level.generations, rng, finished
        )
        return result, solved

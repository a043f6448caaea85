"""Before a basin inversion: its levels, whether it can be run, and what it will cost."""

import math

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.forward.basin.mesh import check_memory
from jaxseis.forward.basin.ratio import check_stations
from jaxseis.forward.devices import device_count
from jaxseis.solvers.basin_ga import refine
from jaxseis.solvers.basin_ga.problem import BasinProblem, Level
from jaxseis.solvers.basin_ga.stages import REACH, LevelSearch, level_grid
from jaxseis.solvers.run_time import algebra_slowness, host_slowness

# To start, compile and draw.
_FIXED_SECONDS, _LEVEL_SECONDS = 8.0, 2.3
# How long a stage that ends when it stalls usually lasts.
_PACED_GENERATIONS = 30


def memory_needed(problem: BasinProblem) -> float:
    """In bytes, for an interface half-way down."""
    needed: list[float] = [problem.final_mesh().solve_bytes(2 * len(problem.line.x)) * device_count()]
    for number, level in enumerate(problem.levels):
        grid = level_grid(problem, number, np.zeros(1), np.full(1, problem.basin.max_depth / 2))
        search = LevelSearch(problem, level, grid)
        # A sloping band has more unknowns than a flat one, and moving the base holds two Green's matrices.
        needed.append(3.5 * search.shapes.green_bytes(len(search.mesh.edges)) + search.mesh.solve_bytes(128))
    return max(needed) + 1e9


def check_basin(problem: BasinProblem) -> None:
    check_stations(problem.basin, problem.line.x, problem.line.names)
    for number, level in enumerate(problem.levels, 1):
        if level.max_frequency < (lowest := problem.line.frequencies[0]):
            raise InputError(f"search.levels[{number}]: max_frequency is below the data, which start at {lowest:g} Hz")
        if level.submodels > level.cells or not all(len(problem.submodel_line(level, s).x) for s in level.spans()):
            raise InputError(
                f"search.levels[{number}]: one of its {level.submodels} submodels has no station; use fewer"
            )
    check_memory(memory_needed(problem), "this inversion")


def _stage_seconds(problem: BasinProblem, number: int) -> float:
    """The Green's matrix of a submodel's band, and the distinct trials, of which a short row of genes has fewer."""
    level = problem.levels[number]
    mesh, cells = problem.level_mesh(level), level.cells / level.submodels
    window, size = cells * mesh.per_cell, mesh.line_size
    unknowns = 9.4 * window * mesh.upper_rows * (min(2 * REACH / level.steps, 1) if number else 1)
    set_up = 1.9e-9 * size**2 * (unknowns * window + 2 * size * (mesh.columns - window))
    generations = min(level.generations, _PACED_GENERATIONS) if problem.paced else level.generations
    trials = generations * problem.population * min(cells / 32, 0.85)
    return len(mesh.edges) * (set_up + trials * 2e-6 * unknowns * max(unknowns / 1000, 1))


def schedule(problem: BasinProblem) -> tuple[list[tuple[int, int]], list[float]]:
    """Each stage of a run as (level, number), with the polish as a last level; and its cost in seconds of one core.

    The costs are fitted to runs on the machine in docs/performance.md. Their proportions give the time left.
    """
    tasks, costs = [], []
    for number, level in enumerate(problem.levels):
        stages = level.sweeps * level.submodels
        tasks += [(number, stage) for stage in range(stages)]
        costs += [_stage_seconds(problem, number)] * stages
    if problem.polish:
        mesh = problem.final_mesh()
        solution = 3.3e-9 * mesh.line_size**3 * mesh.columns * len(mesh.edges)
        tasks += [(len(problem.levels), stage) for stage in range(refine.POLISH_ROUNDS)]
        costs += [solution * (refine.POLISH_STEPS + 1)] * refine.POLISH_ROUNDS
    return tasks, costs


def basin_seconds(problem: BasinProblem) -> float:
    """Of a whole command on this machine's CPU."""
    host = (_FIXED_SECONDS + _LEVEL_SECONDS * len(problem.levels)) * host_slowness()
    return host + problem.runs * sum(schedule(problem)[1]) * algebra_slowness() / device_count()


def automatic_levels(problem: BasinProblem) -> tuple[Level, ...]:
    """Three levels in the paper's proportions. The finest has 16 steps, and cells of a fifth of the shortest wavelength
    or a quarter of the stations' spacing, whichever is wider."""
    basin, line = problem.basin, problem.line
    span, top = basin.x[1] - basin.x[0], line.frequencies[-1]
    width = max(basin.shortest_wavelength(top) / 5, span / (len(line.x) + 1) / 4)
    coarsest = max(round(span / width / 4), 2)
    finest_columns = span / min(width, basin.shortest_wavelength(top) / 5)  # the paper has 112
    levels = []
    for factor, share, parts, generations in ((1, 0.37, 2, 75), (2, 0.57, 3, 50), (4, 1.0, 4, 40)):
        # Where the data start high, each band still takes its share of their frequencies.
        highest = max(share * top, line.frequencies[math.ceil(share * 0.7 * len(line.frequencies)) - 1])
        level = Level(coarsest * factor, 4 * factor, float(highest), 1, 3, generations)
        wanted = max(round(parts * finest_columns / 112), 1)
        for count in range(min(wanted, level.cells), 0, -1):
            level = level._replace(submodels=count)
            if all(len(problem.submodel_line(level, part).x) for part in level.spans()):
                break
        # Sweeps are for submodels to answer one another.
        levels.append(level._replace(sweeps=1) if level.submodels == 1 else level)
    return tuple(levels)

"""The levels of a Rayleigh-wave basin inversion, with its checks and its estimates of time and memory."""

import math
from dataclasses import replace

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.forward.basin.mesh import TO_SAVE_MEMORY
from jaxseis.forward.devices import Memory, check_memory, device_count
from jaxseis.problems.basin import BasinProblem
from jaxseis.solvers.basin_ga import refine
from jaxseis.solvers.basin_ga.levels import Level, LevelPlan
from jaxseis.solvers.basin_ga.stages import REACH, LevelSearch, level_grid
from jaxseis.solvers.keys import BasinSearch

# The usual number of generations in a stage that stops when the misfit stalls.
_PACED_GENERATIONS = 30
# Complex operations for each unit of the terms below, found by timing them against a dense inverse. They set the
# estimate of the run time and the progress, and no result.
_SET_UP, _TRIAL, _SOLUTION = 5.4, 5700.0, 9.4


def memory_needed(plan: LevelPlan) -> Memory:
    """The memory needed for an interface half-way down."""
    needed: list[float] = [plan.final_mesh().solve_bytes(2 * len(plan.line.x))]
    for number, level in enumerate(plan.levels):
        grid = level_grid(plan, number, np.zeros(1), np.full(1, plan.basin.max_depth / 2))
        search = LevelSearch(plan, level, grid)
        # A sloping band has more unknowns than a flat one, and moving the base holds two Green's matrices.
        green = 3.5 * search.shapes.green_bytes(math.ceil(len(search.mesh.edges) / device_count()))
        needed.append(green + search.mesh.solve_bytes(128))
    return Memory(1e9, max(needed))


def _check(plan: LevelPlan) -> None:
    for number, level in enumerate(plan.levels, 1):
        if level.max_frequency < (lowest := plan.line.frequencies[0]):
            raise InputError(
                f"search.levels[{number}]: max_frequency is below the lowest frequency of the data, {lowest:g} Hz"
            )
        if level.submodels > level.cells or not all(len(plan.submodel_line(level, s).x) for s in level.spans()):
            raise InputError(
                f"search.levels[{number}]: one of its {level.submodels} submodels has no station. Use fewer submodels"
            )
    check_memory(memory_needed(plan), "this inversion", TO_SAVE_MEMORY)


def _stage_operations(plan: LevelPlan, number: int) -> float:
    """The operations for a submodel's Green's matrix and its distinct trial models. Few genes give fewer trials."""
    level = plan.levels[number]
    mesh, cells = plan.level_mesh(level), level.cells / level.submodels
    window, size = cells * mesh.per_cell, mesh.line_size
    unknowns = 9.4 * window * mesh.upper_rows * (min(2 * REACH / level.steps, 1) if number else 1)
    set_up = _SET_UP * size**2 * (unknowns * window + 2 * size * (mesh.columns - window))
    generations = min(level.generations, _PACED_GENERATIONS) if plan.stops_early else level.generations
    trials = generations * plan.settings.population * min(cells / 32, 0.85)
    return len(mesh.edges) * (set_up + trials * _TRIAL * unknowns * max(unknowns / 1000, 1))


def schedule(plan: LevelPlan) -> tuple[list[tuple[int, int]], list[float]]:
    """Each stage of a run as (level, number), with the polish as a last level; and its count of operations."""
    tasks, costs = [], []
    for number, level in enumerate(plan.levels):
        stages = level.sweeps * level.submodels
        tasks += [(number, stage) for stage in range(stages)]
        costs += [_stage_operations(plan, number)] * stages
    if plan.settings.polish:
        mesh = plan.final_mesh()
        solution = _SOLUTION * mesh.line_size**3 * mesh.columns * len(mesh.edges)
        tasks += [(len(plan.levels), stage) for stage in range(refine.POLISH_ROUNDS)]
        costs += [solution * (refine.POLISH_STEPS + 1)] * refine.POLISH_ROUNDS
    return tasks, costs


def _automatic_levels(plan: LevelPlan) -> tuple[Level, ...]:
    """Three levels in the paper's proportions. The finest has 16 steps."""
    basin, line = plan.basin, plan.line
    span, top = basin.x[1] - basin.x[0], line.frequencies[-1]
    coarsest = plan.problem.usual_cells() // 4
    finest_columns = span / (basin.shortest_wavelength(top) / 5)  # the paper has 112
    levels = []
    for factor, share, parts, generations in ((1, 0.37, 2, 75), (2, 0.57, 3, 50), (4, 1.0, 4, 40)):
        # If the data start at a high frequency, each level still gets its share of the frequencies.
        highest = max(share * top, line.frequencies[math.ceil(share * 0.7 * len(line.frequencies)) - 1])
        level = Level(coarsest * factor, 4 * factor, float(highest), 1, 3, generations)
        wanted = max(round(parts * finest_columns / 112), 1)
        for count in range(min(wanted, level.cells), 0, -1):
            level = level._replace(submodels=count)
            if all(len(plan.submodel_line(level, part).x) for part in level.spans()):
                break
        # Repeated sweeps let the submodels adjust to each other, so a single submodel needs only one.
        levels.append(level._replace(sweeps=1) if level.submodels == 1 else level)
    return tuple(levels)


def level_plan(problem: BasinProblem, settings: BasinSearch) -> LevelPlan:
    basin, levels = problem.basin, []
    for level in settings.levels or []:
        pairs = zip((basin.x[1] - basin.x[0], basin.max_depth), level.cell, strict=True)
        cells, steps = (max(round(length / size), 1) for length, size in pairs)
        levels.append(Level(cells, steps, level.max_frequency, level.submodels, level.sweeps, level.generations))
    plan = LevelPlan(problem, settings, tuple(levels))
    plan = plan if levels else replace(plan, levels=_automatic_levels(plan))
    _check(plan)
    return plan

"""ln(H/V) of a section with its derivatives, each solution kept so that a run can be resumed."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from jaxseis.forward.basin import green
from jaxseis.forward.basin.prism import Grid, Waves
from jaxseis.forward.devices import batch_size, device_count, on_cpu
from jaxseis.problems.basin import BasinProblem, cell_centres, interpolation

_CPU_WAVES = 8  # in one call, on each device


@dataclass(frozen=True)
class Response:
    """For the depths of the cells followed by the searched values."""

    model: np.ndarray
    solved: np.ndarray  # the indices of the line's frequencies that the other arrays have
    values: np.ndarray  # [station, frequency]
    jacobian: np.ndarray  # [station, frequency, model]
    column_width: float = 0.0  # in km, for the errors of the mesh on a slope; 0 leaves them out


def corrected(response: Response, coarse: Response, fine: Response) -> Response:
    """A solution on the coarse mesh, with that mesh's error taken out (defect correction).

    ``coarse`` and ``fine`` are both of one nearby model. Their difference changes much more slowly with the model than
    H/V itself does, so it is extrapolated linearly.
    """
    slopes = fine.jacobian - coarse.jacobian
    values = response.values + fine.values - coarse.values + slopes @ (response.model - fine.model)
    return Response(response.model, response.solved, values, response.jacobian + slopes, fine.column_width)


def _waves_per_call(grid: Grid) -> int:
    """A GPU takes as many as fit. It does not depend on the frequencies, so that each mesh compiles once."""
    share = -(-len(grid.waves.k) // device_count())
    return device_count() * (_CPU_WAVES if on_cpu() else batch_size(share, grid.solve_bytes()))


def solved(
    problem: BasinProblem, grid: Grid, model: np.ndarray, frequencies: np.ndarray, tick: Callable[[float], None]
) -> Response:
    """At the line's frequencies with these indices. ``tick`` is told the share that is done."""
    cells, directions = len(model) - len(problem.prior.searched), problem.prior.directions()
    basin, size = problem.prior.with_sediment(model[cells:]), _waves_per_call(grid)
    to_columns = interpolation(cell_centres(basin, grid.columns), cell_centres(basin, cells))
    depths = green.with_sides(to_columns @ model[:cells], basin.sides, grid.beyond)
    still = tuple("open" if side == "open" else 0.0 for side in basin.sides)
    by_cell = np.array([green.with_sides(column, still, grid.beyond) for column in to_columns.T]).T
    wanted = np.flatnonzero(np.isin(grid.waves.frequency, frequencies))
    count, sums = len(wanted), np.zeros((len(problem.line.frequencies), 3 * len(problem.line.x), 1 + len(model)))
    for first in range(0, count, size):
        waves = Waves(*(x[wanted[np.arange(first, first + size).clip(max=count - 1)]] for x in grid.waves))
        with jax.enable_x64(True):
            found = jax.device_get(green.powers(grid.prism, waves, basin.materials(), depths, directions, True))
        parts = np.concatenate([found.values[..., None], found.by_depth @ by_cell, found.by_sediment], axis=-1)
        np.add.at(sums, waves.frequency[: count - first], parts[: count - first])
        tick(min(first + size, count) / count)
    across, along, vertical = np.split(sums[frequencies].swapaxes(0, 1), 3)
    horizontal = 0.5 * (across + along)
    # Only a mesh too coarse for the contrast gives a power that is not positive.
    sound = (horizontal[..., :1] > 0) & (vertical[..., :1] > 0)
    horizontal, vertical = (np.where(sound, power, 1) for power in (horizontal, vertical))
    slopes = horizontal[..., 1:] / horizontal[..., :1] - vertical[..., 1:] / vertical[..., :1]
    values = 0.5 * np.log(horizontal[..., 0] / vertical[..., 0])
    return Response(model, frequencies, values, (0.5 * slopes).astype(np.float32), float(grid.prism.width))

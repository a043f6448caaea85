"""The unknowns, and all the data's residuals as linear functions of them near one point."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_triangular

from jaxseis.problems.basin import BasinProblem, cell_centres, interpolation
from jaxseis.solvers.basin_diffuse.flat import broadening, log_velocities
from jaxseis.solvers.basin_diffuse.response import Response

_WIDEST = 0.35  # broadening, in ln(frequency)
# The corner where the bedrock meets the surface is rounded over this share of max_depth, above and below the surface,
# so that the misfit has a continuous gradient. It was not tuned.
_ROUNDING = 0.02


@dataclass(frozen=True)
class Unknowns:
    """One vector: the cells' levels, the searched values, then what separates all the line's curves from theory.

    That is a factor of ln(H/V), half the square of a width of broadening, and an offset at each frequency.

    A level is the depth of a smooth bedrock surface that may rise above the ground, as the sides of a valley rise
    above its fill. Where the level is negative the bedrock crops out, and the depth is 0 (a censored Gaussian process).
    """

    problem: BasinProblem
    cells: int
    smoothing: float = 1.0  # the user's factor on the weight of roughness

    @cached_property
    def x(self) -> np.ndarray:
        return cell_centres(self.problem.basin, self.cells)

    @property
    def physical(self) -> int:
        return self.cells + len(self.problem.prior.searched)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each cell's depth with respect to its level."""
        return np.clip(0.5 + 0.5 * point[: self.cells] / (_ROUNDING * self.problem.basin.max_depth), 0, 1)

    def depths(self, point: np.ndarray) -> np.ndarray:
        return np.maximum(point[: self.cells], _ROUNDING * self.problem.basin.max_depth * self.slopes(point) ** 2)

    def with_depths(self, point: np.ndarray) -> np.ndarray:
        """The vector with depths in place of the levels."""
        return np.r_[self.depths(point), point[self.cells :]]

    def model(self, point: np.ndarray) -> np.ndarray:
        """The depths and the searched values, which the forward model takes."""
        return self.with_depths(point)[: self.physical]

    def joined(
        self, depths: np.ndarray | float, sediment: np.ndarray, blunting: tuple[float, float], offset: float
    ) -> np.ndarray:
        offsets = np.full(len(self.problem.line.frequencies), offset)
        return np.concatenate([np.broadcast_to(depths, self.cells), sediment, blunting, offsets])

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.problem.prior.ranges
        upper = self.joined(self.problem.basin.max_depth, high, (1.5, 0.5 * _WIDEST**2), np.inf)
        return self.joined(-np.inf, low, (0.3, 0.0), -np.inf), upper

    def step_scale(self, point: np.ndarray) -> np.ndarray:
        """How far each unknown may move while H/V stays nearly linear in it."""
        levels = point[: self.cells]
        depths = np.maximum(0.12 * levels, -levels) + 0.03 * self.problem.basin.max_depth
        return self.joined(depths, 0.2 * np.ptp(self.problem.prior.ranges, axis=0), (0.3, 0.02), np.inf)


class Linear(NamedTuple):
    """Residuals, observed less predicted, and the predictions' derivatives. Where there is no datum both are 0."""

    point: np.ndarray
    solved: np.ndarray  # the indices of the line's frequencies that the other arrays have
    present: np.ndarray  # [station, frequency]
    predicted: np.ndarray  # ln(H/V), blunted but without the offsets
    residual: np.ndarray
    jacobian: np.ndarray
    # Of the boreholes and then of each dispersion curve, in units of their stated errors: [row, 1 + unknown].
    others: list[np.ndarray]
    column_width: float  # as in ``Response``


def _borehole_rows(unknowns: Unknowns, point: np.ndarray) -> np.ndarray:
    x, depth, error = unknowns.problem.boreholes()
    rows = np.pad(interpolation(x, unknowns.x), ((0, 0), (0, len(point) - unknowns.cells)))
    return np.c_[depth - rows @ point, rows] / error[:, None]


def sounding_velocities(unknowns: Unknowns, point: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """ln(velocity) of one dispersion curve, and its derivative ``[sample, unknown]`` by finite differences."""
    problem, (x, curve) = unknowns.problem, unknowns.problem.soundings[number]
    (low, high), weights = problem.prior.ranges, interpolation(np.array([x]), unknowns.x)[0]
    here = np.r_[weights @ point[: unknowns.cells], point[unknowns.cells : unknowns.physical]]
    low, high = np.r_[0, low], np.r_[problem.basin.max_depth, high]
    steps = 1e-4 * (high - low) * np.where(here > 0.5 * (low + high), -1, 1)
    trials = np.r_[here[None], here + np.diag(steps)]
    logs = log_velocities(curve, [problem.prior.with_sediment(trial[1:]) for trial in trials], trials[:, 0])
    slopes = (logs[:, 1:] - logs[:, :1]) / steps
    unused = np.zeros((len(logs), len(point) - unknowns.physical))
    return logs[:, 0], np.c_[slopes[:, :1] * weights, slopes[:, 1:], unused]


def _sounding_rows(unknowns: Unknowns, point: np.ndarray, number: int) -> np.ndarray:
    """Half of a curve's variance is taken to be correlated along it, so that sampling it densely gains little."""
    curve, (logs, slopes) = unknowns.problem.soundings[number].curve, sounding_velocities(unknowns, point, number)
    apart, series = np.abs(np.log(curve.x[:, None] / curve.x)), curve.modes
    correlation = 0.5 * (np.eye(len(logs)) + np.exp(-apart / 0.7) * (series[:, None] == series))
    factor = np.linalg.cholesky(correlation) * (curve.sigma / curve.observed)[:, None]
    return solve_triangular(factor, np.c_[np.log(curve.observed) - logs, slopes], lower=True)


def linearised(unknowns: Unknowns, point: np.ndarray, response: Response) -> Linear:
    problem, solved = unknowns.problem, response.solved
    (contrast, breadth), offsets = np.split(point[unknowns.physical :], [2])
    laplacian = broadening(problem.line.frequencies[solved])
    smoother = expm(breadth * laplacian)
    smooth, observed = response.values @ smoother.T, np.log(problem.line.hv[:, solved])
    shifts = np.broadcast_to(np.eye(len(offsets))[solved], (*smooth.shape, len(offsets)))
    by_blunting = np.stack([smooth, contrast * smooth @ laplacian.T], axis=-1)
    jacobian = np.concatenate([contrast * smoother @ response.jacobian, by_blunting, shifts], axis=-1)
    present = np.isfinite(observed)
    residual = np.where(present, observed - contrast * smooth - offsets[solved], 0)
    actual, slopes = unknowns.with_depths(point), np.r_[unknowns.slopes(point), np.ones(len(point) - unknowns.cells)]
    others = [
        _borehole_rows(unknowns, actual),
        *(_sounding_rows(unknowns, actual, n) for n in range(len(problem.soundings))),
    ]
    return Linear(
        point,
        solved,
        present,
        contrast * smooth,
        residual,
        jacobian * present[..., None] * slopes,
        [rows * np.r_[1, slopes] for rows in others],
        response.column_width,
    )

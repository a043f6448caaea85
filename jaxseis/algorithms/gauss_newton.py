"""Trust-region Gauss-Newton within bounds, for several starting points at once.

It works in NumPy: matrices this small are solved long before JAX could compile their solution.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optax

# The dampings that are tried, as shares of the mean curvature. The first only keeps the matrix regular.
_DAMPINGS = np.r_[1e-12, np.geomspace(1e-8, 1e4, 31)]
_BOUND_PASSES, _RELAXING = 4, 5
# The radius, in scales, starts at 1. It grows after a step that gains the first share of what was predicted, and
# shrinks after one that gains less than the second.
_GOOD, _POOR, _GROWTH, _SHRINKING, _LARGEST_RADIUS = 0.6, 0.25, 1.5, 0.4, 2.0


class Local(NamedTuple):
    """A sum of squares r·r at some points, with Jᵀr and JᵀJ; the points are on the first axis."""

    cost: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


class Region(NamedTuple):
    """The bounds of the unknowns; and, for given points, how far each may move before the cost is no longer near
    quadratic in it."""

    low: np.ndarray | float
    high: np.ndarray | float
    scale: Callable[[np.ndarray], np.ndarray]


class Minimum(NamedTuple):
    points: np.ndarray
    cost: np.ndarray
    to_gain: np.ndarray  # what one more step is predicted to gain


def unit_box(scale: float) -> Region:
    return Region(0.0, 1.0, lambda points: np.full(points.shape, scale))


def scale_by_gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Precondition gradients ``[point, unknown]`` by the inverse of a ``matrix``, among the unknowns that are ``free``.

    Velocity and thickness trade off along narrow valleys, in which a first-order method needs hundreds of steps.
    """

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        free = extra["free"]
        matrix = np.where(free[:, None] & free[..., None], extra["matrix"], np.eye(free.shape[1]))
        return np.linalg.solve(matrix, np.where(free, gradient, 0)[..., None])[..., 0], state

    return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)


def _product(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]


def _damped_steps(here: Local, ridge: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Between ``least`` and ``most``. An unknown that would pass its bound is held there, and the rest solved again."""
    matrix, optimiser = here.curvature + ridge[..., None] * np.eye(ridge.shape[1]), scale_by_gauss_newton()
    free = ~(((least >= 0) & (here.gradient > 0)) | ((most <= 0) & (here.gradient < 0)))
    step = np.zeros(free.shape)
    for _ in range(_BOUND_PASSES):
        held = np.where(free, 0, step)
        gradient = here.gradient + _product(matrix, held)
        wanted = held - optimiser.update(gradient, optimiser.init(step), matrix=matrix, free=free)[0]
        step = np.clip(wanted, least, most)
        if not (passed := np.abs(step - wanted) > 0).any():
            break
        free &= ~passed
    return step


def _steps(
    points: np.ndarray, here: Local, region: Region, radius: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The steps, their predicted gains and their lengths.

    Each has the least damping, from ``floor`` on, with which it moves nothing by more than ``radius`` scales.
    """
    scale = region.scale(points)
    weights = (
        np.where(np.isfinite(scale), np.einsum("puu->pu", here.curvature), 0) * np.nan_to_num(scale, posinf=0) ** 2
    )
    ridge, least, most = (
        (weights.mean(axis=1, keepdims=True) + 1e-30) / scale**2,
        region.low - points,
        region.high - points,
    )
    found = np.zeros(points.shape), np.zeros(len(points)), np.zeros(len(points))
    index = np.searchsorted(_DAMPINGS, floor)
    below, above = index - 1, np.full(len(points), len(_DAMPINGS))
    while len(rows := np.flatnonzero(above - below > 1)):  # the least damping, and then a bisection
        own = Local(*(x[rows] for x in here))
        step = _damped_steps(own, _DAMPINGS[index[rows], None] * ridge[rows], least[rows], most[rows])
        gain = -np.sum(step * (2 * own.gradient + _product(own.curvature, step)), axis=1)
        length = np.max(np.abs(step) / scale[rows], axis=1)
        good = (length <= radius[rows]) & (gain >= 0)
        for whole, part in zip(found, (step, gain, length), strict=True):
            whole[rows[good]] = part[good]
        above[rows[good]], below[rows[~good]] = index[rows[good]], index[rows[~good]]
        index = (above + below) // 2
    return found


def minimise(
    linearise: Callable[[np.ndarray, np.ndarray], Local],
    points: np.ndarray,
    region: Region,
    *,
    steps: int = 40,
    tolerance: float = 1e-7,
    negligible: float = 0.0,
    damping: float = 0.0,
    accepted: Callable[[], Local] | None = None,
) -> Minimum:
    """From each row of ``points``. A step is kept only if it lowers the cost.

    ``linearise(points, active)`` may skip the rows that are not active. A row is finished when its next step would be
    shorter than ``tolerance``, or would gain less than that share of its cost, or less than ``negligible``. A cost
    whose weights are estimated on the way gives the new ``Local`` from ``accepted``, after each step that is kept.

    ``damping`` is the least for the first step, and falls with each step that is kept. It holds the poorly resolved
    directions back until the others have settled.
    """
    active, radius, floor = np.ones(len(points), bool), np.ones(len(points)), np.full(len(points), damping)
    here = linearise(points, active)
    for left in range(steps, -1, -1):
        step, predicted, length = _steps(points, here, region, radius, floor)
        active &= (predicted > np.maximum(tolerance * here.cost, negligible)) & (np.abs(step).max(axis=1) > tolerance)
        if not (left and active.any()):
            break
        trial = np.clip(points + step * active[:, None], region.low, region.high)
        there = linearise(trial, active)
        gained = np.nan_to_num(here.cost - there.cost, nan=-1)
        radius = np.select(
            [gained > _GOOD * predicted, gained > _POOR * predicted],
            [np.minimum(_GROWTH * radius, _LARGEST_RADIUS), radius],
            _SHRINKING * length,
        )
        if (better := active & (gained > 0)).any():
            floor = np.where(better, floor / _RELAXING, floor)
            points, there = np.where(better[:, None], trial, points), accepted() if accepted else there
            here = Local(*(np.where(better, new.T, old.T).T for new, old in zip(there, here, strict=True)))
    return Minimum(points, here.cost, predicted)

"""Gradient polish of a least-squares cost within the unit box."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optax


class Local(NamedTuple):
    """A sum of squares r·r at some points, with Jᵀr and JᵀJ; the points are on the first axis."""

    cost: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


def scale_by_gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Precondition gradients ``[point, parameter]`` by the damped Gauss-Newton matrix, without the parameters held at a bound.

    Velocity and thickness trade off along narrow valleys, in which a first-order method needs hundreds of steps.
    """

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        free = ~(((params <= 0) & (gradient > 0)) | ((params >= 1) & (gradient < 0)))
        ridge = extra["damping"] * np.einsum("pgg->p", extra["curvature"]) / free.shape[1] + 1e-30
        matrix = np.where(free[:, None] & free[..., None], extra["curvature"], 0)
        matrix += ridge[:, None, None] * np.eye(free.shape[1])
        return np.linalg.solve(matrix, np.where(free, gradient, 0)[..., None])[..., 0], state

    return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)


def _steps(parameters: np.ndarray, here: Local, damping: np.ndarray) -> np.ndarray:
    """In NumPy: matrices this small are solved long before JAX could compile their solution."""
    optimiser = optax.chain(scale_by_gauss_newton(), optax.scale(-1.0))
    updates, _ = optimiser.update(
        here.gradient, optimiser.init(parameters), parameters, curvature=here.curvature, damping=damping
    )
    return np.clip(parameters + updates, 0.0, 1.0)


def polish(
    linearise: Callable[[np.ndarray, np.ndarray], Local],
    parameters: np.ndarray,
    *,
    steps: int = 40,
    tolerance: float = 1e-7,
    damping: float = 1e-3,
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt from each row of ``parameters``; returns the parameters and their costs.

    A step is kept only if it lowers the cost. ``linearise(parameters, active)`` may skip the rows that are not active.
    """
    active = np.ones(len(parameters), bool)
    here = linearise(parameters, active)
    ridge = np.full(len(parameters), damping)
    for _ in range(steps):
        trial = _steps(parameters, here, ridge)
        active &= np.abs(trial - parameters).max(axis=1) > tolerance  # false for NaN too
        if not active.any():
            break
        there = linearise(np.where(active[:, None], trial, parameters), active)
        better = active & (there.cost < here.cost)
        active &= ~(better & (here.cost - there.cost < tolerance * here.cost))
        parameters = np.where(better[:, None], trial, parameters)
        here = Local(*(np.where(better, new.T, old.T).T for new, old in zip(there, here, strict=True)))
        ridge = np.where(better, np.maximum(ridge / 5, 1e-12), ridge * 8)
    return parameters, here.cost

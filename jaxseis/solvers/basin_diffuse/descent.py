"""Gauss-Newton within a region of trust, for a dear cost whose weights are learned on the way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from jaxseis.solvers.basin_diffuse.evidence import Quadratic, Weights, learned, quadratic, smoothed
from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns

# A step that would gain less than this of −2 ln(posterior) is well inside the uncertainty.
_NEGLIGIBLE = 1.0


class Descent(NamedTuple):
    linear: Linear
    weights: Weights
    negative_log_evidence: float  # −2 ln(marginal likelihood), with what is still to be gained counted against it
    to_gain: float


def _step(unknowns: Unknowns, point: np.ndarray, here: Quadratic, radius: float) -> tuple[np.ndarray, float]:
    """The least damped step that moves nothing by more than ``radius`` times its reach, and what it should gain."""
    (low, high), reach = unknowns.bounds(), unknowns.reach(point)
    for damping in np.r_[0, np.geomspace(1e-2, 1e6, 33)]:
        matrix = here.curvature + np.diag(damping / reach**2)
        step = np.linalg.solve(matrix, here.pull)
        if np.max(np.abs(np.clip(point + step, low, high) - point) / reach) <= radius:
            break
    if np.any((point + step < low) | (point + step > high)):
        factor = np.linalg.cholesky(matrix)
        step = lsq_linear(factor.T, np.linalg.solve(factor, here.pull), (low - point, high - point), "bvls").x
    return np.clip(point + step, low, high), float(step @ (2 * here.pull - here.curvature @ step))


def descend(
    unknowns: Unknowns, linearise: Callable[[np.ndarray], Linear], point: np.ndarray, last: Weights | None, steps: int
) -> Descent:
    linear, radius, smoothing = linearise(point), 1.0, unknowns.smoothing
    negative_log_evidence, weights = learned(unknowns, linear, last or learned(unknowns, linear, None)[1])
    for _ in range(steps):
        here = quadratic(unknowns, linear, smoothed(weights, smoothing))
        trial, hoped = _step(unknowns, linear.point, here, radius)
        if hoped < _NEGLIGIBLE:
            break
        there = linearise(trial)
        gained = here.cost - quadratic(unknowns, there, smoothed(weights, smoothing)).cost
        moved = float(np.max(np.abs(trial - linear.point) / unknowns.reach(linear.point)))
        radius = min(1.5 * radius, 2.0) if gained > 0.6 * hoped else radius if gained > 0.25 * hoped else 0.4 * moved
        if gained > 0:
            linear = there
            negative_log_evidence, weights = learned(unknowns, linear, weights)
    here = quadratic(unknowns, linear, weights)
    unbounded = float(here.pull @ np.linalg.solve(here.curvature, here.pull))
    to_gain = _step(unknowns, linear.point, quadratic(unknowns, linear, smoothed(weights, smoothing)), radius)[1]
    return Descent(linear, weights, negative_log_evidence + unbounded, to_gain)

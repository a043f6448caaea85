"""The descent to the most probable basin, while the sizes of the errors and of the relief are estimated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxseis.algorithms.gauss_newton import Local, Region, minimise
from jaxseis.solvers.basin_diffuse.evidence import Weights, learned, quadratic, smoothed
from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns

# A step that would gain less than this of −2 ln(posterior) is well inside the uncertainty.
_NEGLIGIBLE = 1.0


class Descent(NamedTuple):
    linear: Linear
    weights: Weights
    negative_log_evidence: float  # −2 ln(marginal likelihood), with what is still to be gained counted against it
    to_gain: float


def descend(
    unknowns: Unknowns, linearise: Callable[[np.ndarray], Linear], point: np.ndarray, last: Weights | None, steps: int
) -> Descent:
    linear = tried = linearise(point)
    negative_log_evidence, weights = learned(unknowns, linear, last or learned(unknowns, linear, None)[1])

    def local(at: Linear) -> Local:
        found = quadratic(unknowns, at, smoothed(weights, unknowns.smoothing))
        return Local(np.array([found.cost]), -found.pull[None], found.curvature[None])

    def trial(points: np.ndarray, active: np.ndarray) -> Local:
        nonlocal tried
        tried = linear if np.array_equal(points[0], linear.point) else linearise(points[0])
        return local(tried)

    def accepted() -> Local:
        nonlocal linear, negative_log_evidence, weights
        linear, (negative_log_evidence, weights) = tried, learned(unknowns, tried, weights)
        return local(linear)

    region = Region(*unknowns.bounds(), lambda points: unknowns.step_scale(points[0])[None])
    found = minimise(trial, point[None], region, steps=steps, negligible=_NEGLIGIBLE, accepted=accepted)
    here = quadratic(unknowns, linear, weights)
    unbounded = float(here.pull @ np.linalg.solve(here.curvature, here.pull))
    return Descent(linear, weights, negative_log_evidence + unbounded, float(found.to_gain[0]))

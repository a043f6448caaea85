"""The descent to the most probable basin, while the sizes of the errors and of the relief are estimated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxseis.algorithms.gauss_newton import Local, Region, minimise
from jaxseis.results.basin import CrossValidation
from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns, linearised
from jaxseis.solvers.basin_diffuse.posterior import Posterior, Weights, posterior
from jaxseis.solvers.basin_diffuse.response import Response
from jaxseis.solvers.basin_diffuse.weights import learned, smoothed

# Another start's end is a rival if its −2 ln(marginal likelihood) is within this of the best.
_RIVAL = 6.0


class Descent(NamedTuple):
    response: Response
    linear: Linear
    weights: Weights
    negative_log_evidence: float  # −2 ln(marginal likelihood), with what is still to be gained counted against it
    to_gain: float

    def posterior(self, unknowns: Unknowns) -> Posterior:
        return posterior(unknowns, self.linear, smoothed(self.weights, unknowns.smoothing))


class Search(NamedTuple):
    """All the descents of an inversion."""

    ends: list[Descent]  # of the starts on the coarse mesh, the likeliest first
    final: Descent
    flat: Descent  # with flat layers under each station
    validation: CrossValidation
    averaged: list[Descent]  # those whose mean is the result
    response: Response  # of that mean
    solutions: int
    history: np.ndarray  # [solution, level, stage and misfit]
    first_sediment: np.ndarray
    depth_1d: np.ndarray

    def rivals(self, unknowns: Unknowns) -> np.ndarray:
        """How far the ends that fit about as well lie from the best one, ``[end, unknown]``."""
        best = self.ends[0]
        near = [end for end in self.ends if end.negative_log_evidence < best.negative_log_evidence + _RIVAL]
        points = np.array([unknowns.with_depths(end.linear.point) for end in near])
        return points - unknowns.with_depths(best.linear.point)


def descend(
    unknowns: Unknowns,
    respond: Callable[[np.ndarray], Response],
    start: np.ndarray | Descent,
    steps: int,
    negligible: float,
) -> Descent:
    """``respond`` solves a model. The descent ends when a step would gain a ``negligible`` part of −2 ln(posterior)."""

    def linearise(point: np.ndarray) -> tuple[Response, Linear]:
        response = respond(unknowns.model(point))
        return response, linearised(unknowns, point, response)

    point, last = (start.linear.point, start.weights) if isinstance(start, Descent) else (start, None)
    response, linear = tried = linearise(point)
    negative_log_evidence, weights = learned(unknowns, linear, last)

    def local(at: Linear) -> Local:
        found = posterior(unknowns, at, smoothed(weights, unknowns.smoothing))
        return Local(np.array([found.cost]), -found.pull[None], found.curvature[None])

    def trial(points: np.ndarray, active: np.ndarray) -> Local:
        nonlocal tried
        tried = (response, linear) if np.array_equal(points[0], linear.point) else linearise(points[0])
        return local(tried[1])

    def accepted() -> Local:
        nonlocal response, linear, negative_log_evidence, weights
        response, linear = tried
        negative_log_evidence, weights = learned(unknowns, linear, weights)
        return local(linear)

    region = Region(*unknowns.bounds(), lambda points: unknowns.step_scale(points[0])[None])
    found = minimise(trial, point[None], region, steps=steps, negligible=negligible, accepted=accepted)
    here = posterior(unknowns, linear, weights)
    return Descent(
        response, linear, weights, negative_log_evidence + float(here.pull @ here.step), float(found.to_gain[0])
    )

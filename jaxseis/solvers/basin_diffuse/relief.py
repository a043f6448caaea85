"""The prior of the interface: a smooth Matérn process about a straight line, no finer than the waves can resolve."""

from typing import NamedTuple

import numpy as np

from jaxseis.solvers.basin_diffuse.linear import Unknowns


class Smoothness(NamedTuple):
    relief: float  # the standard deviation about the straight line, in max_depth
    length: float  # of correlation, in lengths of the section
    tied: bool  # whether the interface runs up to the depths beyond the ends, rather than to a wall there

    @classmethod
    def from_logs(cls, logs: np.ndarray, tied: bool) -> "Smoothness":
        return cls(float(np.exp(logs[0])), float(np.exp(logs[1])), tied)


# The median and the spread of the log-normal priors of the relief and the length.
USUAL, SPREAD = np.log([0.2, 0.4]), np.array([1.5, 1.0])
_RELIEFS, _LONGEST = (0.005, 1.0), 3.0
# The standard deviation of the line's tilt from the middle to an end, in max_depth. If it were estimated, a slight
# tilt would be taken for none.
_TILT = 0.1


def shortest_length(unknowns: Unknowns, point: np.ndarray) -> float:
    """The least correlation length in km: the shortest S wavelength, or the median depth if that is more.

    The waves average over shorter relief, and its near field dies away before it reaches the surface.
    """
    problem = unknowns.problem
    basin = problem.prior.with_sediment(point[unknowns.cells : unknowns.physical])
    return max(basin.shortest_wavelength(problem.line.frequencies[-1]), float(np.median(unknowns.depths(point))))


def smoothness_bounds(unknowns: Unknowns, point: np.ndarray) -> np.ndarray:
    """Of the logarithms, ``[relief and length, low and high]``."""
    shortest = shortest_length(unknowns, point) / np.ptp(unknowns.problem.basin.x)
    return np.log([_RELIEFS, (shortest, max(_LONGEST, 2 * shortest))])


def interface_prior(unknowns: Unknowns, smoothness: Smoothness) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of the cells' depths. Far from the data the interface returns to its line."""
    basin, cells = unknowns.problem.basin, unknowns.cells
    x, span = np.concatenate([unknowns.x, basin.x]), basin.x[1] - basin.x[0]
    apart = np.sqrt(3) * np.abs(x[:, None] - x) / (smoothness.length * span)
    tilt = _TILT * (2 * x - sum(basin.x)) / span
    relief = smoothness.relief**2 * (1 + apart) * np.exp(-apart) + 1e-9 * np.eye(len(x))
    covariance = basin.max_depth**2 * (0.25 + np.outer(tilt, tilt) + relief)
    mean = np.full(len(x), basin.max_depth / 2)
    for end, side in enumerate(basin.sides, cells):
        if smoothness.tied and not isinstance(side, str):
            gain = covariance[end] / (covariance[end, end] + (0.01 * basin.max_depth) ** 2)
            mean, covariance = mean + gain * (side - mean[end]), covariance - np.outer(gain, covariance[end])
    return mean[:cells], covariance[:cells, :cells]


def extrapolated(unknowns: Unknowns, point: np.ndarray, smoothness: Smoothness) -> np.ndarray:
    """The point, with the levels under thin sediment replaced by their prior mean given the other levels.

    Sediment is thin if it is under a quarter of the shortest S wavelength. Its resonance is then above the band.
    """
    problem, levels = unknowns.problem, point[: unknowns.cells]
    basin = problem.prior.with_sediment(point[unknowns.cells : unknowns.physical])
    thick = levels > basin.shortest_wavelength(problem.line.frequencies[-1]) / 4
    mean, covariance = interface_prior(unknowns, smoothness)
    levels = mean + covariance[:, thick] @ np.linalg.solve(covariance[np.ix_(thick, thick)], (levels - mean)[thick])
    return np.r_[levels, point[unknowns.cells :]]

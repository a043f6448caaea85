"""The error model of ln(H/V): what differs between a station's curve and the theory."""

from typing import NamedTuple

import numpy as np

from jaxseis.solvers.basin_diffuse.flat import broadening
from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns


class Scales(NamedTuple):
    """Standard deviations of ln(H/V) or of a change in a curve's shape. Lengths along a curve are in ln(frequency)."""

    white: float
    correlated: float  # along one station's curve
    correlation: float  # the length of that correlation
    growth: float  # the factor by which those two grow from the middle frequency to the highest
    shift: float  # of one station's curve in ln(frequency), as by a patch of softer soil
    level: float  # of one station's whole curve
    height: float  # of its peak: a factor of ln(H/V)
    width: float  # of its peak: half the square of a broadening
    tilt: float  # between its flanks: the change from the middle frequency to the highest
    shared: float  # one curve that is common to all the stations


# The median and the spread of each scale's log-normal prior, and its bounds. The medians of the five changes of shape
# are about what neighbouring field curves show (``experiments.diffuse_basins neighbours``).
USUAL = np.log(Scales(0.03, 0.06, 0.3, 1.0, 0.02, 0.1, 0.08, 0.002, 0.08, 0.05))
SPREAD = np.array(Scales(1.5, 1.5, 0.8, 0.7, 1.5, 1.5, 1.5, 1.5, 1.5, 1.0))
LEAST = np.log(Scales(0.005, 0.01, 0.05, 0.2, 0.001, 0.003, 0.003, 1e-5, 0.003, 0.01))
MOST = np.log(Scales(1.0, 1.0, 3.0, 8.0, 0.3, 1.0, 0.5, 0.03, 1.0, 0.5))
# The mesh's own errors, white and correlated. Without them, exact data would be fitted by bends that make up for them.
_MESH, _MESH_CORRELATION = (0.01, 0.02), 0.3
# The mesh follows a slope in steps. That acts as if each column were deeper by the first share of its step, and adds
# errors of either sign that reach the second. Both come from comparing the test basin with another code's solution.
_STEP_BIAS, _STEP_ERROR = 0.45, 0.2
# Broadening draws the ends of a band towards what lies beyond, which is not solved. ln(H/V) bends by about this much
# against ln(frequency), and the next sample inwards has this share of the end's error.
_BEND, _INWARDS = 20.0, 0.25
# The standard deviation of the prior of the whole line's gain.
_GAIN = 0.25


def _mesh_errors(unknowns: Unknowns, linear: Linear, apart: np.ndarray) -> np.ndarray:
    """Their covariance ``[station, frequency, frequency]``, for frequencies that lie ``apart`` in the logarithm."""
    by_depth, along = linear.jacobian[..., : unknowns.cells], np.exp(-apart / _MESH_CORRELATION)
    steps = linear.column_width * np.abs(np.gradient(unknowns.depths(linear.point), unknowns.x))
    bias, size = _STEP_BIAS * by_depth @ steps, _STEP_ERROR * np.abs(by_depth) @ steps
    on_slopes = bias[:, :, None] * bias[:, None] + size[:, :, None] * size[:, None] * along
    return _MESH[0] ** 2 * np.eye(len(apart)) + _MESH[1] ** 2 * along + on_slopes


class ErrorModel:
    """The covariances of the errors, for the shapes that the predicted curves have at one point."""

    def __init__(self, unknowns: Unknowns, linear: Linear, stations: np.ndarray) -> None:
        """``stations`` are each station's factor of the variance."""
        line, solved = unknowns.problem.line, linear.solved
        logs = np.log(line.frequencies)
        self._apart = np.abs(logs[:, None] - logs)
        self._solved_apart = self._apart[np.ix_(solved, solved)]
        self._position = (2 * logs[solved] - logs[0] - logs[-1]) / (np.ptp(logs) or 1)
        self._sigma = line.sigma[:, solved] / np.median(line.sigma[np.isfinite(line.hv)])
        # When all the depths grow together, a curve shifts along ln(frequency).
        shift = linear.jacobian[..., : unknowns.cells] @ unknowns.depths(linear.point)
        width = linear.predicted @ broadening(line.frequencies[solved]).T
        self._shapes = np.stack(np.broadcast_arrays(shift, 1.0, linear.predicted, width, self._position), axis=-1)
        end = _BEND * linear.point[unknowns.physical + 1] * _INWARDS ** np.arange(len(solved))
        least = _mesh_errors(unknowns, linear, self._solved_apart)
        least += np.outer(end, end) + np.outer(end[::-1], end[::-1])
        present = linear.present[:, None] & linear.present[..., None]
        self._least, self._factors = np.where(present, least, np.eye(len(solved))), present * stations[:, None, None]

    def own(self, scales: Scales) -> np.ndarray:
        """``[station, frequency, frequency]``. A missing datum has a variance of 1, and no correlation."""
        sigma = self._sigma * scales.growth**self._position
        along = scales.correlated**2 * np.exp(-self._solved_apart / scales.correlation)
        noise = sigma[:, :, None] * sigma[:, None] * (scales.white**2 * np.eye(len(along)) + along)
        shapes = self._shapes * [scales.shift, scales.level, scales.height, scales.width, scales.tilt]
        return self._factors * (noise + shapes @ shapes.mT) + self._least

    def shared(self, scales: Scales) -> np.ndarray:
        """Of the offsets that all the stations have in common, at every frequency of the line."""
        return _GAIN**2 + scales.shared**2 * np.exp(-self._apart / scales.correlation)

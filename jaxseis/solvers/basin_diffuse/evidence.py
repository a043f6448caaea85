"""How large and how correlated the errors are, and how smooth the interface is, chosen by the marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_solve
from scipy.optimize import minimize

from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns


class Scales(NamedTuple):
    """Errors are of ln(H/V), and lengths along a curve are in ln(frequency)."""

    white: float
    correlated: float  # along one station's curve
    correlation: float
    shift: float  # of one station's curve in ln(frequency), as by a patch of softer soil
    shared: float  # by all the stations
    growth: float  # of a station's errors from the middle frequency to the highest
    relief: float  # of the interface, in max_depth
    length: float  # of its features, in lengths of the section


# The middle and the spread of each scale's log-normal prior, and its bounds.
_USUAL = np.log(Scales(0.05, 0.08, 0.3, 0.02, 0.05, 1.0, 0.2, 0.4))
_SPREAD = np.array(Scales(1.5, 1.5, 0.8, 1.5, 1.0, 0.7, 1.5, 1.0))
_LEAST = np.log(Scales(0.005, 0.01, 0.05, 0.001, 0.01, 0.2, 0.005, 0.02))
_MOST = np.log(Scales(1.0, 1.0, 3.0, 0.3, 0.5, 8.0, 1.0, 3.0))
# The mesh's own errors, white and correlated. Exact data would else be met by bends that make up for them.
_MESH = (0.01, 0.02)
# Broadening draws the ends of a band towards what lies beyond, which is not solved. ln(H/V) bends by about this much
# against ln(frequency), and the next sample inwards has this share of the end's error.
_BEND, _INWARDS = 20.0, 0.25
# Each station's errors have a size of their own, as under Student's law with this many degrees of freedom.
_FREEDOM = 10.0
# The spreads of the priors of the whole line's gain, of its factor of ln(H/V), and of its broadening.
_GAIN, _CONTRAST, _BREADTH = 0.25, 0.2, 0.02
# And of the tilt from the middle to an end, in max_depth. If it were learned, a slight one would be taken for none.
_TILT = 0.1


class Weights(NamedTuple):
    scales: Scales
    tied: bool  # whether the interface runs up to the depths beyond the ends, rather than to a wall there
    stations: np.ndarray  # factors of the variance
    others: np.ndarray
    slopes: np.ndarray  # of ln(H/V) as all depths grow together, which is how a curve shifts
    breadth: float  # half the square of the broadening


class Quadratic(NamedTuple):
    """−2 ln(posterior) a step s from a point is cost − 2·s·pull + s·curvature·s."""

    cost: float
    pull: np.ndarray
    curvature: np.ndarray
    volume: float  # ln of the determinants of the errors' and the prior's covariances

    def negative_log_evidence(self) -> float:
        """−2 ln(marginal likelihood)."""
        factor = np.linalg.cholesky(self.curvature)
        gain = self.pull @ cho_solve((factor, True), self.pull)
        return float(self.cost - gain + self.volume + 2 * np.log(np.diag(factor)).sum())


def _interface_prior(unknowns: Unknowns, scales: Scales, tied: bool) -> tuple[np.ndarray, np.ndarray]:
    """A smooth Matérn process about a straight line that is unknown, to which it returns far from the data."""
    basin, cells = unknowns.problem.basin, unknowns.cells
    x = np.r_[unknowns.x, basin.x]
    apart = np.sqrt(3) * np.abs(x[:, None] - x) / (scales.length * np.ptp(basin.x))
    tilt = _TILT * (2 * x - sum(basin.x)) / np.ptp(basin.x)
    relief = scales.relief**2 * (1 + apart) * np.exp(-apart) + 1e-9 * np.eye(len(x))
    covariance = basin.max_depth**2 * (0.25 + np.outer(tilt, tilt) + relief)
    mean = np.full(len(x), basin.max_depth / 2)
    for end, side in enumerate(basin.sides, cells):
        if tied and not isinstance(side, str):
            gain = covariance[end] / (covariance[end, end] + (0.01 * basin.max_depth) ** 2)
            mean, covariance = mean + gain * (side - mean[end]), covariance - np.outer(gain, covariance[end])
    return mean[:cells], covariance[:cells, :cells]


def _whitened(unknowns: Unknowns, linear: Linear, weights: Weights, along: np.ndarray) -> tuple[np.ndarray, float]:
    """The stations' residuals and derivatives ``[station, frequency, 1 + unknown]``, and ln det of the covariance."""
    line, scales, band = unknowns.problem.line, weights.scales, linear.present.shape[1]
    logs = np.log(line.frequencies)
    position = (2 * logs[:band] - logs[0] - logs[-1]) / (np.ptp(logs) or 1)
    sigma = line.sigma[:, :band] / np.median(line.sigma[np.isfinite(line.hv)]) * scales.growth**position
    slopes = scales.shift * weights.slopes
    own = scales.white**2 * np.eye(band) + scales.correlated**2 * along[:band, :band]
    covariance = sigma[:, :, None] * sigma[:, None] * own + slopes[:, :, None] * slopes[:, None]
    least = _MESH[0] ** 2 * np.eye(band) + _MESH[1] ** 2 * np.exp(-np.abs(logs[:band, None] - logs[:band]) / 0.3)
    end = _BEND * weights.breadth * _INWARDS ** np.arange(band)
    least += np.outer(end, end) + np.outer(end[::-1], end[::-1])
    covariance = covariance * weights.stations[:, None, None] + least
    factor = np.linalg.cholesky(np.where(linear.present[:, None] & linear.present[..., None], covariance, np.eye(band)))
    rows = np.linalg.inv(factor) @ np.concatenate([linear.residual[..., None], linear.jacobian], axis=-1)
    return rows, 2 * float(np.log(np.diagonal(factor, axis1=1, axis2=2)).sum())


def _along_curve(unknowns: Unknowns, scales: Scales) -> np.ndarray:
    logs = np.log(unknowns.problem.line.frequencies)
    return np.exp(-np.abs(logs[:, None] - logs) / scales.correlation)


def quadratic(unknowns: Unknowns, linear: Linear, weights: Weights) -> Quadratic:
    scales, (low, high) = weights.scales, unknowns.problem.prior.ranges
    along = _along_curve(unknowns, scales)
    stations, volume = _whitened(unknowns, linear, weights, along)
    others = [rows / np.sqrt(factor) for rows, factor in zip(linear.others, weights.others, strict=True)]
    depths, relief = _interface_prior(unknowns, scales, weights.tied)
    spreads = np.r_[(high - low) / np.sqrt(12), _CONTRAST, _BREADTH]
    prior = np.linalg.cholesky(block_diag(relief, np.diag(spreads**2), _GAIN**2 + scales.shared**2 * along))
    mean = unknowns.joined(depths, 0.5 * (low + high), (1.0, 0.0), 0.0)
    held = np.linalg.solve(prior, np.c_[mean - linear.point, np.eye(len(mean))])
    rows = np.concatenate([stations.reshape(-1, 1 + len(mean)), *others, held])
    sums = rows.T @ rows
    volume += 2 * np.log(np.diag(prior)).sum() + np.log(weights.others) @ [len(rows) for rows in others]
    return Quadratic(float(sums[0, 0]), sums[0, 1:], sums[1:, 1:], float(volume))


def _best_scales(unknowns: Unknowns, linear: Linear, weights: Weights) -> tuple[float, Weights]:
    def negative_log_evidence(logs: np.ndarray) -> float:
        trial = weights._replace(scales=Scales(*np.exp(logs)))
        return quadratic(unknowns, linear, trial).negative_log_evidence() + float(
            np.sum(((logs - _USUAL) / _SPREAD) ** 2)
        )

    options = {"eps": 1e-3, "maxiter": 25, "gtol": 0.1, "ftol": 1e-5}
    found = minimize(
        negative_log_evidence, np.log(weights.scales), bounds=np.c_[_LEAST, _MOST], method="L-BFGS-B", options=options
    )
    return float(found.fun), weights._replace(scales=Scales(*np.exp(found.x)))


def learned(unknowns: Unknowns, linear: Linear, last: Weights | None) -> tuple[float, Weights]:
    """The weights under which these data are likeliest, and −2 ln of that likelihood."""
    problem, stations = unknowns.problem, len(linear.present)
    slopes = linear.jacobian[..., : unknowns.cells] @ linear.point[: unknowns.cells]
    breadth = float(linear.point[unknowns.physical + 1])
    weights = Weights(Scales(*np.exp(_USUAL)), False, np.ones(stations), np.ones(len(linear.others)), slopes, breadth)
    if last:
        weights = weights._replace(scales=last.scales, tied=last.tied)
        here = quadratic(unknowns, linear, last._replace(slopes=slopes))
        moved = np.r_[1, -np.linalg.solve(here.curvature, here.pull)]
        left = _whitened(unknowns, linear, weights, _along_curve(unknowns, last.scales))[0] @ moved
        sizes = (_FREEDOM + np.sum(left**2, axis=1)) / (_FREEDOM + linear.present.sum(axis=1))
        # A dispersion curve may be worse than it claims. A borehole is believed.
        others = np.array([1, *(max(np.mean((rows @ moved) ** 2), 1) for rows in linear.others[1:])])
        weights = weights._replace(stations=sizes / np.exp(np.log(sizes).mean()), others=others)
    ties = (False, True) if any(side != "open" for side in problem.basin.sides) else (False,)
    fits = (_best_scales(unknowns, linear, weights._replace(tied=tied)) for tied in ties)
    return min(fits, key=lambda fit: fit[0])


def smoothed(weights: Weights, smoothing: float) -> Weights:
    """With the user's factor on the weight of roughness."""
    return weights._replace(scales=weights.scales._replace(relief=weights.scales.relief / max(smoothing, 1e-4) ** 0.5))

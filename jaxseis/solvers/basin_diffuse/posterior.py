"""The Gaussian posterior of the linearised problem, its evidence, and how it predicts stations that are left out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from jaxseis.solvers.basin_diffuse.errors import ErrorModel, Scales
from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns
from jaxseis.solvers.basin_diffuse.relief import Smoothness, interface_prior

# The standard deviations of the priors of the whole line's factor of ln(H/V), and of its broadening.
_CONTRAST, _BREADTH = 0.2, 0.02


class Weights(NamedTuple):
    """All that is estimated besides the unknowns."""

    scales: Scales
    smoothness: Smoothness
    stations: np.ndarray  # factors of the variance of each station
    others: np.ndarray  # and of the boreholes and each dispersion curve


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """The lower triangular W for which WᵀW is the inverse of the matrix, or of each in a stack."""
    factors = np.linalg.cholesky(covariance).reshape(-1, *covariance.shape[-2:])
    return np.reshape([lapack.dtrtri(factor, lower=True)[0] for factor in factors], covariance.shape)


def _log_determinant(whitening: np.ndarray) -> np.ndarray:
    """Of the covariance that it whitens."""
    return -2 * np.log(np.diagonal(whitening, axis1=-2, axis2=-1)).sum(axis=-1)


class Term(NamedTuple):
    """A part of −2 ln(posterior). After a step s it is (1, −s)·sums·(1, −s) + volume."""

    sums: np.ndarray
    volume: float  # ln of the determinant of its covariance


class Likelihood(NamedTuple):
    whitening: np.ndarray  # [station, frequency, frequency]
    rows: np.ndarray  # the whitened residuals and derivatives, [station, frequency, 1 + unknown]
    term: Term  # with the boreholes and the dispersion curves


def likelihood(linear: Linear, errors: ErrorModel, weights: Weights) -> Likelihood:
    whitening = _whitening(errors.own(weights.scales))
    stations = whitening @ np.concatenate([linear.residual[..., None], linear.jacobian], axis=-1)
    others = [rows / np.sqrt(factor) for rows, factor in zip(linear.others, weights.others, strict=True)]
    rows = np.concatenate([stations.reshape(-1, stations.shape[-1]), *others])
    volume = _log_determinant(whitening).sum() + np.log(weights.others) @ [len(rows) for rows in others]
    return Likelihood(whitening, stations, Term(rows.T @ rows, float(volume)))


def prior(unknowns: Unknowns, point: np.ndarray, errors: ErrorModel, weights: Weights) -> Term:
    (low, high), cells, first_offset = unknowns.problem.prior.ranges, unknowns.cells, unknowns.physical + 2
    depths, relief = interface_prior(unknowns, weights.smoothness)
    covariance = np.diag(unknowns.joined(0.0, (high - low) ** 2 / 12, (_CONTRAST**2, _BREADTH**2), 0.0))
    covariance[:cells, :cells], covariance[first_offset:, first_offset:] = relief, errors.shared(weights.scales)
    whitening, mean = _whitening(covariance), unknowns.joined(depths, 0.5 * (low + high), (1.0, 0.0), 0.0)
    rows = np.column_stack([whitening @ (mean - point), whitening])
    return Term(rows.T @ rows, float(_log_determinant(whitening)))


class LeftOut(NamedTuple):
    """Each station as it is predicted from all the other data."""

    residual: np.ndarray  # of ln(H/V), [station, frequency]; 0 where there is no datum
    score: np.ndarray  # −2 ln of the predictive density, [station]


@dataclass(frozen=True)
class Posterior:
    """−2 ln(posterior) a step s from the point of linearisation is cost − 2·s·pull + s·curvature·s."""

    data: Likelihood
    prior: Term

    @cached_property
    def _sums(self) -> np.ndarray:
        return self.data.term.sums + self.prior.sums

    @property
    def cost(self) -> float:
        return float(self._sums[0, 0])

    @property
    def pull(self) -> np.ndarray:
        return self._sums[0, 1:]

    @property
    def curvature(self) -> np.ndarray:
        return self._sums[1:, 1:]

    @cached_property
    def _root(self) -> np.ndarray:
        return _whitening(self.curvature)

    @property
    def covariance(self) -> np.ndarray:
        return self._root.T @ self._root

    @cached_property
    def step(self) -> np.ndarray:
        """To the most probable point, without regard to bounds."""
        return self._root.T @ (self._root @ self.pull)

    @property
    def negative_log_evidence(self) -> float:
        """−2 ln(marginal likelihood)."""
        volume = self.data.term.volume + self.prior.volume + _log_determinant(self._root)
        return float(self.cost - self.pull @ self.step + volume)

    @property
    def remaining(self) -> np.ndarray:
        """The whitened residuals after the step, ``[station, frequency]``."""
        return self.data.rows[..., 0] - self.data.rows[..., 1:] @ self.step

    @property
    def unfitted(self) -> np.ndarray:
        """The identity less each station's block of the hat matrix, which takes whitened data to their fit."""
        spread = self.data.rows[..., 1:] @ self._root.T
        return np.eye(spread.shape[1]) - spread @ spread.mT

    def left_out(self) -> LeftOut:
        """Leave-one-station-out cross-validation, which a linear problem has in closed form.

        With a station's block H of the hat matrix and its residuals r, its prediction from the other data misses by
        (I − H)⁻¹·r, and has the covariance (I − H)⁻¹.
        """
        unfitted, remaining, whitening = self.unfitted, self.remaining[..., None], self.data.whitening
        missed = np.linalg.solve(unfitted, remaining)
        volume = _log_determinant(whitening) - np.linalg.slogdet(unfitted)[1]
        return LeftOut(np.linalg.solve(whitening, missed)[..., 0], np.sum(missed * remaining, axis=(1, 2)) + volume)


def posterior(unknowns: Unknowns, linear: Linear, weights: Weights) -> Posterior:
    errors = ErrorModel(unknowns, linear, weights.stations)
    return Posterior(likelihood(linear, errors, weights), prior(unknowns, linear.point, errors, weights))

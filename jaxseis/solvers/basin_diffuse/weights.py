"""Choosing the sizes of the errors by the evidence, and the smoothness by cross-validation as well."""

import numpy as np
from scipy.optimize import minimize

from jaxseis.solvers.basin_diffuse import errors, relief
from jaxseis.solvers.basin_diffuse.errors import ErrorModel, Scales
from jaxseis.solvers.basin_diffuse.linear import Linear, Unknowns
from jaxseis.solvers.basin_diffuse.posterior import Posterior, Weights, likelihood, posterior, prior
from jaxseis.solvers.basin_diffuse.relief import Smoothness

# Each station's errors have a size of their own, as under Student's law with this many degrees of freedom.
_FREEDOM = 10.0
_OPTIONS = {"maxiter": 25, "gtol": 0.1, "ftol": 1e-5}
_DIFFERENCE = 1e-5  # in the logarithm of a scale


def evidence_and_gradient(
    logs: np.ndarray, unknowns: Unknowns, linear: Linear, model: ErrorModel, weights: Weights
) -> tuple[float, np.ndarray]:
    """−2 ln(evidence) for the logarithms of the ``Scales``, with their prior, and its gradient.

    A change dC of a covariance C changes it by the trace of (C⁻¹ − C⁻¹·E[rrᵀ]·C⁻¹)·dC, where the expectation of the
    errors r is over the posterior.
    """
    weights = weights._replace(scales=Scales(*np.exp(logs)))
    found = Posterior(likelihood(linear, model, weights), prior(unknowns, linear.point, model, weights))
    whitening, remaining, offsets = found.data.whitening, found.remaining, slice(unknowns.physical + 2, None)
    by_own = whitening.mT @ (found.unfitted - remaining[:, :, None] * remaining[:, None]) @ whitening
    inverse, common = found.prior.sums[1:, 1:][offsets, offsets], (linear.point + found.step)[offsets]
    by_shared = inverse - inverse @ (np.outer(common, common) + found.covariance[offsets, offsets]) @ inverse

    def trace(logs: np.ndarray) -> float:
        scales = Scales(*np.exp(logs))
        return float(np.vdot(by_own, model.own(scales)) + np.vdot(by_shared, model.shared(scales)))

    gradient = (np.array([trace(logs + step) for step in _DIFFERENCE * np.eye(len(logs))]) - trace(logs)) / _DIFFERENCE
    unusual = (logs - errors.USUAL) / errors.SPREAD
    return found.negative_log_evidence + unusual @ unusual, gradient + 2 * unusual / errors.SPREAD


def _best_scales(unknowns: Unknowns, linear: Linear, weights: Weights) -> tuple[float, Weights]:
    arguments = unknowns, linear, ErrorModel(unknowns, linear, weights.stations), weights
    bounds, start = np.c_[errors.LEAST, errors.MOST], np.log(weights.scales)
    found = minimize(evidence_and_gradient, start, arguments, "L-BFGS-B", jac=True, bounds=bounds, options=_OPTIONS)
    return float(found.fun), weights._replace(scales=Scales(*np.exp(found.x)))


def _unusual(smoothness: Smoothness) -> float:
    return float(np.sum(((np.log(smoothness[:2]) - relief.USUAL) / relief.SPREAD) ** 2))


def _best_smoothness(unknowns: Unknowns, linear: Linear, weights: Weights) -> Weights:
    """By the mean of two scores: how well each station is predicted from the others, and the evidence.

    Cross-validation alone is noisy with a dozen stations, and leaves the relief between them free.
    """
    model = ErrorModel(unknowns, linear, weights.stations)
    data, bounds = likelihood(linear, model, weights), relief.smoothness_bounds(unknowns, linear.point)

    def score(logs: np.ndarray, tied: bool) -> float:
        trial = weights._replace(smoothness=Smoothness.from_logs(logs, tied))
        found = Posterior(data, prior(unknowns, linear.point, model, trial))
        return 0.5 * (found.negative_log_evidence + found.left_out().score.sum()) + _unusual(trial.smoothness)

    start = np.clip(np.log(weights.smoothness[:2]), *bounds.T)
    ties = (False, True) if any(side != "open" for side in unknowns.problem.basin.sides) else (False,)
    fits = {t: minimize(score, start, (t,), "L-BFGS-B", bounds=bounds, options=_OPTIONS | {"eps": 1e-3}) for t in ties}
    tied = min(fits, key=lambda tied: fits[tied].fun)
    return weights._replace(smoothness=Smoothness.from_logs(fits[tied].x, tied))


def _reweighted(unknowns: Unknowns, linear: Linear, weights: Weights) -> Weights:
    """With the factors of the stations and of the dispersion curves that their residuals call for."""
    moved = np.r_[1, -posterior(unknowns, linear, weights).step]
    equal = ErrorModel(unknowns, linear, np.ones(len(linear.present)))
    squares = np.sum((likelihood(linear, equal, weights).rows @ moved) ** 2, axis=1)
    sizes = (_FREEDOM + squares) / (_FREEDOM + linear.present.sum(axis=1))
    # A dispersion curve may be worse than it claims. A borehole is believed.
    others = np.array([1, *(max(np.mean((rows @ moved) ** 2), 1) for rows in linear.others[1:])])
    return weights._replace(stations=sizes / np.exp(np.log(sizes).mean()), others=others)


def learned(unknowns: Unknowns, linear: Linear, last: Weights | None) -> tuple[float, Weights]:
    """The weights that suit these data, improved from the ``last`` ones, and −2 ln of the evidence under them."""
    if last is None:
        scales, smoothness = Scales(*np.exp(errors.USUAL)), Smoothness.from_logs(relief.USUAL, False)
        usual = Weights(scales, smoothness, np.ones(len(linear.present)), np.ones(len(linear.others)))
        last = _best_scales(unknowns, linear, _best_smoothness(unknowns, linear, usual))[1]
    weights = _best_smoothness(unknowns, linear, _reweighted(unknowns, linear, last))
    negative_log_evidence, weights = _best_scales(unknowns, linear, weights)
    return negative_log_evidence + _unusual(weights.smoothness), weights


def smoothed(weights: Weights, smoothing: float) -> Weights:
    """With the user's factor on the weight of roughness."""
    chosen = weights.smoothness
    return weights._replace(smoothness=chosen._replace(relief=chosen.relief / max(smoothing, 1e-4) ** 0.5))

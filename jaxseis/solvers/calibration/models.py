"""Layered models that have a given depth and a given f₀: the shared values, and each site's factor on Vs.

A model's f₀ is c / (4·T), where T is its vertical S travel time. The ratio c is near 1 and changes slowly with the
model. So T does most of the work in NumPy, and the theory of the H/V peak is computed only to find c and to check.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import Accuracy, Kernel, Peers
from jaxseis.data.hv_peak import HVPeak
from jaxseis.data.predicting import in_precision
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.water import as_columns
from jaxseis.priors.scaled_layers import ScaledLayers
from jaxseis.solvers.calibration.law import Slope

CHECKED = 16  # models of a site whose peak is computed
# The best model's f₀ is corrected at most this many times, until it is this near the observed one in the logarithm.
_CORRECTIONS, _NEAR, _MET = 5, 0.004, 0.05
# The peak is sought within this factor of the observed one, since a shallow layer may have a higher peak of its own.
_BAND = 1.8
# The layers are an idealisation, so the slope of the law may differ from theirs by about this much.
_SLOPE_DOUBT = 0.3
_STEPS, _DIFFERENCE, _LEAST_SCATTER = 12, 1e-4, 0.02


class Station(NamedTuple):
    prior: ScaledLayers
    peak: HVPeak


@compiled(0, level=CompileLevel.BRIEF)
def _peaks(kernel: Kernel, model: LayeredModel, settings: Array, arrays: Any) -> Array:
    return kernel(model, settings, arrays, False)[0]


def peak_frequencies(station: Station, parameters: np.ndarray) -> np.ndarray:
    """Of at most ``CHECKED`` models, by the theory of the station's peak."""
    prior, peak = station
    models = prior.whole_models(parameters[np.arange(CHECKED) % len(parameters)])
    arguments = as_columns(models), np.zeros((0, CHECKED)), peak.arrays(Peers([peak], Accuracy.STANDARD))
    found = _peaks(peak.kernel(Accuracy.STANDARD), *in_precision(arguments, np.float32))
    return np.asarray(found, float)[: len(parameters)]


def slope_of(prior: ScaledLayers) -> Slope:
    """What the layers allow. With f₀ ∝ 1/T, d ln(depth) / d ln(f₀) is −Vs at the base over the mean Vs."""
    parameters = prior.with_factor(np.random.default_rng(0).random((256, len(prior.parameters))), 1)
    slopes = prior.models(parameters).vs[:, -2] * prior.travel_times(parameters) / prior.depths(parameters)
    slopes = -slopes.clip(0.7, 2.5)
    return Slope(float(np.median(slopes)), float(np.hypot(slopes.std(), _SLOPE_DOUBT)))


def with_shared(prior: ScaledLayers, shared: np.ndarray, own: np.ndarray | float = 0.5) -> np.ndarray:
    """Parameters with the ``shared`` ones ``[model, shared parameter]``, and a factor of 1."""
    parameters = np.array(np.broadcast_to(own, (len(shared), len(prior.parameters))))
    parameters[:, prior.shared] = shared
    return prior.with_factor(parameters, 1)


def matched(station: Station, parameters: np.ndarray, targets: np.ndarray, ratio: float) -> tuple[np.ndarray, ...]:
    """The parameters with the factors that give the ``targets`` as f₀, and the f₀ of the first ``CHECKED`` models.

    ``ratio`` is a guess of c, which is kept if the first model's peak cannot be brought near its target.
    """
    (prior, peak), trials = station, []
    band = max(peak.band[0], peak.observed[0] / _BAND), min(peak.band[1], peak.observed[0] * _BAND)
    station = Station(prior, peak.replace(band=band))
    factors = 4 * prior.travel_times(parameters) * targets / ratio
    for _ in range(_CORRECTIONS):
        parameters = prior.with_factor(parameters, factors)
        found = peak_frequencies(station, parameters[:CHECKED])
        miss = np.log(found[0] / targets[0])
        trials.append((np.nan_to_num(abs(miss), nan=np.inf), parameters, found))
        if not abs(miss) > _NEAR:
            break
        factors = factors * np.exp(-np.clip(miss, -0.3, 0.3))
    closest = min(trials, key=lambda trial: trial[0])
    return (closest if closest[0] < _MET else trials[0])[1:]


def _least_squares(
    boreholes: Sequence[Station], anchors: np.ndarray, targets: np.ndarray, scatter: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shared parameters that give ln T the ``targets`` ``[model, borehole]``, and the residuals.

    In z = Φ⁻¹(parameter) the uniform prior is a standard normal one. Gauss-Newton steps minimise
    |residuals / scatter|² + |z − anchors|².
    """
    z, eye = 0 * anchors, np.eye(anchors.shape[1])
    for step in range(_STEPS + 1):
        moved = np.concatenate(ndtr(z + _DIFFERENCE * np.vstack([0 * eye[0], eye])[:, None]))
        times = np.log([prior.travel_times(with_shared(prior, moved)) for prior, _ in boreholes])
        times = times.reshape(len(boreholes), -1, len(z)).T  # [model, move, borehole]
        residuals, slopes = targets - times[:, 0], (times[:, 1:] - times[:, :1]) / (_DIFFERENCE * scatter)
        if step < _STEPS:
            gradient = slopes @ residuals[..., None] / scatter + (anchors - z)[..., None]
            change = np.linalg.solve(slopes @ slopes.swapaxes(1, 2) + eye, gradient)[..., 0]
            z = z + change / np.maximum(np.abs(change).max(axis=1, keepdims=True) / 0.6, 1)
    return ndtr(z), residuals


class Shared(NamedTuple):
    """``draws`` are ``[model, shared parameter]``, the best first. The others have a value for each borehole."""

    draws: np.ndarray
    frequency: np.ndarray  # rising
    ratio: np.ndarray  # c
    log_factor: np.ndarray  # of the factor on Vs that the borehole needs


def shared_values(boreholes: Sequence[Station], scatter: float, count: int, rng: np.random.Generator) -> Shared:
    """Fitted to boreholes of rising f₀, whose ln Vs has at least that ``scatter``.

    Each draw is a fit to perturbed data under a perturbed prior, which samples the posterior where it is about normal.
    """
    frequency, size = np.array([peak.observed[0] for _, peak in boreholes]), boreholes[0].prior.shared.sum()
    scatter, origin = max(scatter, _LEAST_SCATTER), np.zeros((1, size))
    best, ratio = _least_squares(boreholes, origin, -np.log(4 * frequency), scatter)[0], np.ones(len(frequency))
    for number, station in enumerate(boreholes):
        guess = ratio[max(number - 1, 0)]
        parameters, found = matched(station, with_shared(station.prior, best), frequency[[number]], guess)
        is_met = abs(np.log(found[0] / frequency[number])) < _MET
        ratio[number] = 4 * found[0] * station.prior.travel_times(parameters)[0] if is_met else guess
    targets = np.log(ratio / (4 * frequency))
    best, residuals = _least_squares(boreholes, origin, targets, scatter)
    scatter = max(scatter, residuals.std())
    noise = scatter * rng.standard_normal((count - 1, len(targets)))
    draws = _least_squares(boreholes, ndtri(rng.random((count - 1, size))), targets + noise, scatter)[0]
    return Shared(np.vstack([best, draws]), frequency, ratio, -residuals[0])

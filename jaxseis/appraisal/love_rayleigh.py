"""Whether a site's Love and Rayleigh curves disagree under isotropy.

A result's residuals cannot show it: alternating isotropic layers mimic anisotropy, and the noise level adapts. So
both waves are fitted again, by a profile that is smooth but for a few steps, with Vp/Vs and xi free. The linearised
posterior of that fit says whether the data need xi. docs/anisotropy.md gives the rates of detection and false alarm.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.linalg import block_diag
from scipy.special import expit, logit, softmax

from jaxseis.algorithms.gauss_newton import Local, Region, minimise
from jaxseis.core.errors import listed
from jaxseis.core.layers import LayeredModel, ludwig_density, under_water_of
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Peers
from jaxseis.data.dispersion import Dispersion
from jaxseis.data.predicting import in_precision
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.water import as_columns
from jaxseis.problems.noise import Noise, noise_of
from jaxseis.results.quality import Finding, cautions

# The unknowns: w = ln[Vs / (_FASTEST − Vs)] in each layer, and then Vp/Vs and ln(xi) at a few nodes of depth.
_LAYERS, _RATIO_NODES, _XI_NODES, _FASTEST = 22, 4, 3, 7.0
_XI = slice(-_XI_NODES, None)
# The prior. Steps of w follow Cauchy's law with this scale, so that a Moho or a real slow layer costs little.
_STEP, _XI_SPREAD, _XI_CORRELATION = 0.08, 0.2, 0.6
# A whole curve may be off by this share, in rock and in soil: the two waves do not sample quite the same volume.
_ROCK_OFFSET, _SOIL_OFFSET = 0.005, 0.015
# Isotropy is rejected at this distance in sigmas. Three Gaussian unknowns lie further out 3 times in 1,000.
_SIGNIFICANT = 3.7
# And Vsh must differ from Vsv by this many of those offsets on average. Without that, 3 of 30 isotropic crusts with a
# low-velocity layer were rejected for a xi that changed sides with depth.
_LEAST_OFFSETS = 3
_WORST_MISFIT = 0.06  # a smooth profile that misses the curves by more than this share says nothing of xi
_POINTS, _FEWEST_POINTS = 16, 4
_FIRST_ERROR = 0.015  # of each sample, until the noise has been estimated
_DIFFERENCE = 1e-6


@compiled(0, level=CompileLevel.HASTY)
def _velocities(kernel: Kernel, model: LayeredModel, xi: Array, arrays: Any) -> Array:
    return kernel(kernel.equivalent(model, xi, arrays), model.vs[:0], arrays, False)


def _soil(velocity: np.ndarray) -> np.ndarray:
    """From 1 in soil to 0 in rock."""
    return 1 / (1 + (velocity / 2) ** 6)


def _offset(velocity: np.ndarray) -> np.ndarray:
    return _ROCK_OFFSET + (_SOIL_OFFSET - _ROCK_OFFSET) * _soil(velocity)


def _interpolated(nodes: np.ndarray) -> np.ndarray:
    """From ``[model, node]`` to ``[model, layer]``."""
    count = nodes.shape[1]
    return nodes @ [np.interp(np.linspace(-0.3, count - 0.7, _LAYERS), range(count), row) for row in np.eye(count)]


class _Profile:
    """Layers that thicken with depth over the range that the curves sense, under any water of ``sea``."""

    def __init__(self, curves: Sequence[Dispersion], sea: LayeredModel) -> None:
        self._curves, self._sea, scales = curves, sea, [data.scale() for data in curves]
        self._bases = np.geomspace(min(x.short for x in scales) / 10, 0.6 * max(x.long for x in scales), _LAYERS - 1)
        peers = Peers(curves, Accuracy.PRECISE, roomy=True, least=_POINTS)
        self._arrays = [in_precision(data.arrays(peers), np.float64) for data in curves]
        self.observed = np.concatenate([data.observed for data in curves])
        self.linearised = lru_cache(2)(self._linearised)

    def start(self) -> np.ndarray:
        """Vs is a tenth above the velocity of the wave that is three times as long as the depth, and never falls."""
        wavelengths = self.observed * np.concatenate([data.x for data in self._curves])
        order = np.argsort(wavelengths)
        vs = 1.1 * np.maximum.accumulate(np.interp(3 * self._bases, wavelengths[order], self.observed[order]))
        vs = np.append(vs, 1.1 * max(vs[-1], self.observed.max()))
        return np.append(logit((vs / _FASTEST).clip(max=0.95)), np.zeros(_RATIO_NODES + _XI_NODES))

    def _predicted(self, points: np.ndarray) -> np.ndarray:
        """``[model, sample]``. A mode that is not trapped counts as travelling at the half-space's Vs."""
        vs = _FASTEST * expit(points[:, :_LAYERS])
        # Rayleigh waves are nearly linear in (Vs/Vp)². Vp/Vs is 1.76 ± 0.06 in rock, and 1.6 to 11 in soil.
        soil, ratio = _soil(vs), _interpolated(points[:, _LAYERS : _XI.start])
        vp = vs / np.sqrt(0.5 * expit(0.6 - 1.6 * soil + (0.2 + 1.5 * soil) * ratio))
        thickness = np.diff(self._bases, prepend=0, append=self._bases[-1]) + 0 * vs
        columns = as_columns(under_water_of(self._sea, LayeredModel(thickness, vp, vs, ludwig_density(vs))))
        xi = np.pad(np.exp(_interpolated(points[:, _XI])).T, ((len(columns.vs) - _LAYERS, 0), (0, 0)), "edge")
        with jax.enable_x64(True):
            parts = [
                np.asarray(_velocities(data.kernel(Accuracy.PRECISE), columns, xi, arrays))[: len(data.x)]
                for data, arrays in zip(self._curves, self._arrays, strict=True)
            ]
        values = np.concatenate(parts)
        return np.where(values > 0, values, vs[:, -1]).T

    def _linearised(self, *point: float) -> tuple[np.ndarray, np.ndarray]:
        """The residuals of ln(velocity), and their Jacobian. The slope is 0 where a mode is lost within the step."""
        values = np.log(self._predicted(point + _DIFFERENCE * np.eye(len(point) + 1, len(point), -1)) / self.observed)
        slopes = (values[1:] - values[0]).T / _DIFFERENCE
        return values[0], np.where(np.abs(slopes) < 100, slopes, 0)


def _prior(point: np.ndarray) -> tuple[np.ndarray, float]:
    """The precision of the Gaussian that has the prior's gradient at this point; and −2·ln(prior)."""
    steps, nodes = np.diff(np.eye(_LAYERS), axis=0) / _STEP, np.arange(_XI_NODES)
    squares = (steps @ point[:_LAYERS]) ** 2
    xi = np.linalg.inv(_XI_SPREAD**2 * _XI_CORRELATION ** np.abs(nodes[:, None] - nodes))
    walk, rest = 2 * steps.T / (1 + squares) @ steps + 1e-6 * np.eye(_LAYERS), block_diag(np.eye(_RATIO_NODES), xi)
    return block_diag(walk, rest), 2 * np.log1p(squares).sum() + point[_LAYERS:] @ rest @ point[_LAYERS:]


def _expected_covariance(noise: Noise, residual: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Of a curve's errors: the posterior mean over the sampler's shapes and levels of noise.

    The ``residual`` has the covariance ``explained`` besides, from what is not known of the profile.
    """
    whitening = (np.asarray(noise.whitening) @ noise.projection)[:, : len(residual)]
    variances, vectors = np.linalg.eigh(whitening @ explained @ whitening.swapaxes(1, 2))
    squares = np.einsum("sij,si->sj", vectors, whitening @ residual)[:, None] ** 2
    levels = np.asarray(noise.levels)[:, None] ** 2
    total = levels + variances.clip(0)[:, None]
    weights = softmax(noise.log_weights - 0.5 * np.sum(np.log(total / levels) + squares / total, axis=-1))
    return np.tensordot((weights @ levels)[:, 0], np.linalg.inv(whitening.swapaxes(1, 2) @ whitening), 1)


class _Estimate(NamedTuple):
    xi: float  # its mean, weighted by the sensitivity of the Love waves
    sigmas: float  # the distance of all nodes from isotropy
    misfit: float  # the rms residual of ln(velocity)


def _estimate(curves: Sequence[Dispersion], sea: LayeredModel) -> _Estimate:
    profile, noises = _Profile(curves, sea), list(map(noise_of, curves))
    owner = np.repeat(np.arange(len(curves)), [len(data.x) for data in curves])
    offset = _offset(profile.observed)
    offsets = np.outer(offset, offset) * (owner[:, None] == owner)
    covariance, point = offsets + _FIRST_ERROR**2 * np.eye(len(owner)), profile.start()
    every, scale = owner >= 0, np.repeat([0.4, 1.0, 0.2], [_LAYERS, _RATIO_NODES, _XI_NODES])

    def local(point: np.ndarray, rows: np.ndarray) -> Local:
        (residual, jacobian), (precision, cost) = (x[rows] for x in profile.linearised(*point)), _prior(point)
        weighted, slopes = (np.linalg.solve(covariance[np.ix_(rows, rows)], x) for x in (residual, jacobian))
        parts = residual @ weighted + cost, jacobian.T @ weighted + precision @ point, jacobian.T @ slopes + precision
        return Local(*(np.asarray(x)[None] for x in parts))

    def posterior(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given these samples: the step from the point to the mean, and the covariance."""
        _, (gradient,), (curvature,) = local(point, rows)
        return -np.linalg.solve(curvature, gradient), np.linalg.inv(curvature)

    region = Region(-8.0, 8.0, lambda points: scale[None])
    for steps in (15, 8):
        point = minimise(lambda x, _: local(x[0], every), point[None], region, steps=steps, negligible=0.3).points[0]
        for number, noise in enumerate(noises):
            own = owner == number
            (residual, jacobian), (step, spread) = (x[own] for x in profile.linearised(*point)), posterior(~own)
            block = np.ix_(own, own)
            explained = jacobian @ spread @ jacobian.T + offsets[block]
            covariance[block] = _expected_covariance(noise, residual + jacobian @ step, explained) + offsets[block]
    (step, spread), (residual, jacobian) = posterior(every), profile.linearised(*point)
    # The fit may have stopped short, or the last step may be too long to be linear. So both ends must differ from 1.
    squares = min(x @ np.linalg.solve(spread[_XI, _XI], x) for x in (point[_XI], (point + step)[_XI]))
    mean = np.average(point[_XI], weights=np.abs(jacobian[:, _XI]).sum(axis=0) + 1e-9)
    return _Estimate(np.exp(mean), np.sqrt(squares), np.sqrt(np.mean(residual**2)))


def _fundamentals(curves: Sequence[DataSet], wave: str) -> list[Dispersion]:
    """Thinned; and the phase velocities alone if there are any, since group velocities would only add work."""
    own = [data for data in curves if isinstance(data, Dispersion) and data.wave == wave]
    own = [data.take(data.modes == 0) for data in own if np.unique(data.x[data.modes == 0]).size >= _FEWEST_POINTS]
    return [data for data in own if data.velocity_type == "phase"] or own


def disagreement(curves: Sequence[DataSet], best: LayeredModel) -> list[Finding]:
    """For the data of one site with an isotropic prior. The ``best`` model gives only the water."""
    if not (love := _fundamentals(curves, "love")) or not (rayleigh := _fundamentals(curves, "rayleigh")):
        return []
    xi, sigmas, misfit = _estimate([data.averaged(_POINTS).replace(visible=False) for data in love + rayleigh], best)
    size, least = abs(xi**0.5 - 1), _LEAST_OFFSETS * np.mean([_offset(data.observed).mean() for data in love])
    if not (sigmas > _SIGNIFICANT and size > least and misfit < _WORST_MISFIT):
        return []
    names = listed((data.name for data in love + rayleigh), 4)
    text = (
        f"the Love and Rayleigh curves ({names}) disagree under isotropy: a smooth profile fits both only if Vsh is "
        f"{100 * size:.0f} % {'above' if xi > 1 else 'below'} Vsv on average (xi = {xi:.2f}). An isotropic model can "
        "imitate this with spurious low-velocity layers. Allow radial anisotropy with "
        f"xi = {[0.8, 1.3] if 0.85 < xi < 1.25 else [0.5, 2.0]} in [model], or check each curve's wave type and mode"
    )
    return cautions([text])

"""The likelihood of a curve's residuals when their level and their correlation are unknown.

The errors have the covariance level²·C + T, where C is one of a dozen shapes, the level is one of a grid, and T is the
fixed theory error. The likelihood is summed over shapes and levels, so neither is sampled. Each shape's Cholesky factor
turns the residuals into innovations, which are independent and follow Student's t. With a theory error they are then
rotated so that T is diagonal too, and an innovation's variance is level² plus its part of T.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import solve_triangular

from jaxseis.core.arrays import AnyArray
from jaxseis.core.limits import LIMITS, within
from jaxseis.core.ranges import ZERO, Range
from jaxseis.data.dataset import DataSet, theory_error
from jaxseis.forward.batching import computed_once
from jaxseis.forward.elementary import column_sums
from jaxseis.forward.synthesis import Plan, filter_gain

# Over ln(frequency): where the correlation falls to 1/e; and the white part, in amplitude, of smooth errors.
_LENGTHS, _WHITE_PARTS = (0.07, 0.14, 0.28, 0.5), (0.06, 0.25)
# Sigma is taken as the median over this much ln(frequency), or as many seconds, on either side.
_NEIGHBOURS = 0.25
# A time series is fitted where its filter's gain is above this share of the greatest.
_PASSED = 0.15
# The widths, in ln(level), of the prior's shoulders, of which the upper has a long tail; and the least level and
# innovation, as shares of the lower knee.
_BELOW, _ABOVE, _LEAST_LEVEL, _LEAST_INNOVATION = 0.5, 0.3, 0.3, 0.08
# A part of the theory error counts as weak below this share of the variance at the lower knee.
_WEAK = 0.1
_NEVER = -1e30
# One logarithm serves a block of innovations. Their factors are limited so that the product fits in float32.
_BLOCK, _LARGEST_FACTOR = 8, 6e4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Noise:
    """Rows of zeros pad the components, and weights of ``_NEVER`` the shapes and levels."""

    divisors: AnyArray | None  # [sample, 1]: the observations, where errors are factors
    projection: AnyArray  # [component, sample]
    whitening: AnyArray  # [shape, component, component]
    log_weights: AnyArray  # [shape, level]: the prior, and the likelihood's normalisation
    levels: AnyArray  # [level], times sigma
    lengths: AnyArray  # [shape]
    theory: AnyArray | None  # [shape, component]: the theory error's variance in each innovation
    observed: AnyArray | None  # [component, 1]: the projected observations, where the amplitude is unknown
    amplitude: AnyArray  # the standard deviation of that factor on the prediction
    tail: float = field(metadata={"static": True})

    def terms(self, residuals: AnyArray, skipping: bool = False) -> AnyArray:
        """ln(prior × likelihood) ``[shape, level, model]`` of residuals ``[sample, model]``, in NumPy or JAX.

        ``skipping`` passes over the components that are padding, in a loop that ``jax.grad`` cannot follow.
        """
        xp, (shapes, size, _) = residuals.__array_namespace__(), self.whitening.shape
        if self.divisors is not None:
            residuals = xp.log(xp.maximum(1 + residuals / self.divisors, 1e-3))
        theory = xp.zeros_like(self.whitening[:1, :, 0]) if self.theory is None else self.theory
        precision = 1 / (self.levels**2 + theory[..., None])  # [shape, component, level]

        def whitened(components: AnyArray) -> AnyArray:
            return (self.whitening.reshape(-1, size) @ components).reshape(shapes, size, -1)

        with jax.default_matmul_precision("highest"):
            innovations, total = whitened(self.projection @ residuals), self.log_weights[..., None]
            if scaled := self.observed is not None:
                # The factor on the prediction is Gaussian and enters linearly, so it is integrated out.
                predicted = self.amplitude * (innovations + whitened(self.observed))
                weights = xp.swapaxes(precision, 1, 2)
                power = 1 + weights @ (predicted * predicted)
                change = -(weights @ (predicted * innovations)) / power
                total = total - 0.5 * (change**2 + xp.log(power))

        def of_block(own: AnyArray, precision: AnyArray, predicted: AnyArray) -> Any:
            """Each is ``[shape, component of the block, ...]``."""
            shifted = own[:, :, None] + change[:, None] * predicted[:, :, None] if scaled else own[:, :, None]
            squares = xp.moveaxis(shifted * shifted * precision[..., None], 1, 0)
            if math.isinf(self.tail):
                return -0.5 * sum(squares)
            factors = (xp.minimum(1 + x * (1 / (self.tail - 2)), _LARGEST_FACTOR) for x in squares)
            return -0.5 * (self.tail + 1) * xp.log(math.prod(factors))

        arrays = (innovations, precision, predicted if scaled else innovations)
        if xp is np:
            return total + sum(of_block(*(x[:, i : i + _BLOCK] for x in arrays)) for i in range(0, size, _BLOCK))

        def step(block: Array, total: AnyArray) -> AnyArray:
            # XLA does not vectorise a long expression that updates an array in place.
            parts = (lax.dynamic_slice_in_dim(x, _BLOCK * block, _BLOCK, 1) for x in arrays)
            return total + computed_once(partial(of_block, *parts), block)

        used = jnp.max(jnp.where(self.projection.any(axis=1), np.arange(size, dtype=np.int32) // _BLOCK + 1, 0))
        return lax.fori_loop(0, used if skipping else size // _BLOCK, step, total + jnp.zeros_like(residuals[0]))

    def log_likelihood(self, residuals: Array, skipping: bool = False) -> Array:
        """The log likelihood ``[model]``, up to a constant."""
        terms = jnp.asarray(self.terms(residuals, skipping)).reshape(self.log_weights.size, -1)
        most = lax.stop_gradient(terms.max(axis=0))
        return most + jnp.log(column_sums(jnp.exp(terms - most)))


class _Shapes(NamedTuple):
    """Covariances ``[shape, component, component]`` at a level of 1, with their lengths and prior weights; and the
    covariance of the theory error in the same components."""

    projection: np.ndarray
    covariances: np.ndarray
    lengths: np.ndarray
    weights: np.ndarray
    theory: np.ndarray


def _matern(apart: np.ndarray, length: float) -> np.ndarray:
    """Matérn's correlation of order 3/2. A Gaussian one would be so smooth that a curve's finest detail is trusted."""
    x = math.sqrt(3) * apart / length
    return (1 + x) * np.exp(-x)


def _theory_covariance(data: DataSet, apart: np.ndarray, scaled: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Of points that lie ``apart``. ``scaled`` turns a size at each sample into one at each point, in sigmas."""
    parts = [(scaled(part.size), part.length) for part in theory_error(data).discrepancies]
    return sum((np.outer(size, size) * _matern(apart, length) for size, length in parts), np.zeros(apart.shape))


def _lengths(given: Range | None, default: Sequence[float]) -> np.ndarray:
    if given is None:
        return np.array([0, *default])
    if not given.searched:
        return np.array([given.low])
    return np.append([0.0] * (given.low == 0), np.geomspace(given.low or given.high / 8, given.high, 4))


def _local(sigma: np.ndarray, apart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sigma that neighbours share; and, over its square, the variance that a much larger one has of its own.

    A ragged sigma would otherwise make a smooth error look ragged, and so independent.
    """
    shared = np.array([np.median(sigma[row <= _NEIGHBOURS]) for row in apart])
    return shared, np.maximum((sigma / shared) ** 2 - 1.5**2, 0)


def _curve_shapes(data: DataSet) -> _Shapes:
    """Rough (exponential) and smooth (Gaussian) correlations over ln(x). A given length alone is exponential."""
    within(len(data.x), LIMITS.correlated, "samples with correlated errors", data.name)
    errors, given = data.errors(), data.noise.correlation if len(data.x) > 1 else ZERO
    logs, series = errors.positions, errors.series
    apart = np.where(series[:, None] == series, np.abs(logs[:, None] - logs), np.inf)
    shared, own = _local(data.fitted()[1] / (data.observed if errors.are_factors else 1), apart)
    white, found = np.eye(len(logs)), []
    for length in _lengths(given, _LENGTHS):
        found.append((0.9999 * np.exp(-apart / length) + 1e-4 * white if length else white, length, 1.0))
        if length > _LENGTHS[0] and (given is None or given.searched):
            smooth = np.exp(-((apart / length) ** 2))
            found += [((1 - part**2) * smooth + part**2 * white, length, 0.4) for part in _WHITE_PARTS]
    covariances, lengths, weights = map(np.array, zip(*found, strict=True))
    covariances += np.diag(own + (errors.white / shared) ** 2)
    theory = _theory_covariance(data, np.abs(logs[:, None] - logs), lambda size: size / shared)
    return _Shapes(np.diag(1 / shared), covariances, lengths, weights, theory)


def _series_shapes(data: DataSet, plan: Plan) -> _Shapes:
    """White noise, noise that went through the filter, and such noise that was red before.

    The components span what the filter passes, so that samples beyond it count for nothing. Each is a short pulse,
    so that the heavy tail forgives a stretch of time.
    """
    used, sigma = np.flatnonzero(data.shares()), data.fitted()[1] if data.has_sigma else data.typical_sigma()
    # Samples far closer than the filter needs are first averaged, which keeps the matrices small.
    step = float(np.median(np.diff(data.x))) if len(data.x) > 1 else 0.0
    block = np.arange(len(used)) // max(int(1 / (5 * plan.reach[0] * step)) if step else 1, 1)
    counts = np.bincount(block)
    within(len(counts), LIMITS.correlated, "samples with correlated errors", data.name)
    times, sigma = (np.bincount(block, x[used]) / counts for x in (data.x, sigma))
    lags = np.abs(times[:, None] - times)
    grid = np.linspace(0, lags.max() + 1e-6, 4096)
    f = np.linspace(0, plan.reach[0], max(int(4 * plan.reach[0] * grid[-1]), 256))
    power, waves = filter_gain(f, *plan.corners) ** 2, np.cos(2 * np.pi * grid[:, None] * f)

    def correlation(length: float) -> np.ndarray:
        spectrum = power / (1 + (2 * np.pi * f * length) ** 2)
        return np.interp(lags, grid, np.trapezoid(waves * spectrum) / np.trapezoid(spectrum))

    strengths, vectors = np.linalg.eigh(correlation(0))
    passed = vectors[:, strengths > _PASSED**2 * strengths[-1]]
    basis = passed @ np.linalg.eigh(passed.T @ (times[:, None] * passed))[1]
    pulse = 0.25 / np.trapezoid(power / power.max(), f)
    given, white = data.noise.correlation, np.eye(basis.shape[1])
    found = [] if given and given.low else [(basis.T @ (basis / counts[:, None]), 0.0)]
    for length in _lengths(given, (pulse, 4 * pulse)) if given is None or given.high else ():
        filtered = basis.T @ correlation(length) @ basis
        floor = np.trace(filtered) / len(white) * white
        found += [(filtered + part**2 * floor, math.hypot(pulse, length)) for part in (0.03, 0.3)]
    shared, own = _local(sigma, lags)
    projection = np.zeros((len(white), len(data.x)))
    projection[:, used] = (basis.T / (shared * counts))[:, block]
    covariances, lengths = map(np.array, zip(*found, strict=True))
    covariances += basis.T @ (own[:, None] * basis)
    theory = _theory_covariance(data, lags, lambda size: np.bincount(block, size[used]) / counts / shared)
    return _Shapes(projection, covariances, lengths, np.ones(len(found)), basis.T @ theory @ basis)


def knees(data: DataSet) -> Range:
    """The levels between which the prior is flat in the logarithm: they span the stated and the typical sigma."""
    typical = float(np.median(data.typical_sigma() / data.sigma)) if data.has_sigma else 1.0
    return data.noise.level or Range(min(1, 0.5 * typical), max(1, 1.25 * typical))


def _rotated(whitening: np.ndarray, theory: np.ndarray, weak: float) -> tuple[np.ndarray, np.ndarray]:
    """A whitening that also makes the theory error diagonal, and that diagonal.

    Where the theory error's variance is below ``weak`` the innovations are kept local instead, so that the heavy tail
    still forgives an outlier. The small correlations that this leaves between them are neglected.
    """
    theory = whitening @ theory @ whitening.T
    variances, vectors = np.linalg.eigh(theory)
    rest = vectors[:, variances < weak]
    vectors[:, variances < weak] = rest @ np.linalg.eigh(rest.T @ (np.arange(len(rest))[:, None] * rest))[1]
    return vectors.T @ whitening, np.sum(vectors * (theory @ vectors), axis=0).clip(0)


def noise_of(data: DataSet) -> Noise:
    errors = data.errors()
    plan = errors.passband
    shapes = _curve_shapes(data) if plan is None else _series_shapes(data, plan)
    size = len(shapes.projection)
    factors = np.linalg.cholesky(shapes.covariances)
    log_sizes = np.log(np.diagonal(factors, axis1=1, axis2=2)).mean(axis=1)[:, None]
    (low, high), step = np.log(knees(data)), min(1.6 / math.sqrt(size), 0.3)
    if data.noise.level:
        count = math.ceil((high - low) / step) or 1
        logs = low + (high - low) * (np.arange(count) + 0.5) / count
        prior = np.ones((len(factors), count))
    else:
        logs = np.arange(low + math.log(_LEAST_LEVEL), high + 2.8, step)
        below, above = np.minimum(logs - low, 0) / _BELOW, np.maximum(logs - high, 0) / _ABOVE
        prior = np.exp(-0.5 * below**2) * (1 + above**2 / 5) ** -3
        prior = prior * (logs + log_sizes >= low + math.log(_LEAST_INNOVATION))
    prior = prior * (shapes.weights / prior.sum(axis=1).clip(1e-30))[:, None]
    log_weights = np.where(prior > 0, np.log(prior.clip(1e-300)) - size * (logs + log_sizes), _NEVER)
    whitening = np.array([solve_triangular(factor, np.eye(size), lower=True) for factor in factors])
    levels, theory, amplitude = np.exp(logs), None, theory_error(data).amplitude
    typical = errors.theory  # all curves of a kind get the same arrays, whatever their factor
    if typical.discrepancies:
        pairs = [_rotated(own, shapes.theory, _WEAK * math.exp(2 * low)) for own in whitening]
        whitening, theory = map(np.array, zip(*pairs, strict=True))
        log_weights -= 0.5 * np.log1p(theory[..., None] / levels**2).sum(axis=1)
    divisors = data.observed[:, None] if errors.are_factors else None
    observed = shapes.projection @ data.fitted()[0][:, None] if typical.amplitude else None
    arrays = (divisors, shapes.projection, whitening, log_weights, levels, shapes.lengths, theory, observed)
    noise = Noise(*arrays, np.array(amplitude), data.noise.tail)
    return padded_noise(noise, noise_sizes([noise]))


class DrawnErrors(NamedTuple):
    errors: np.ndarray  # [draw, sample]: in the logarithm where they are factors, and otherwise in the fitted form
    levels: np.ndarray  # [draw]
    lengths: np.ndarray  # [draw]


def drawn_errors(data: DataSet, count: int, rng: np.random.Generator) -> DrawnErrors:
    """Errors of a curve from the very distribution that its likelihood assumes, theory error included."""
    noise, size = noise_of(data), len(data.x)
    whitening = noise.whitening[:, :size, :size] @ noise.projection[:size]
    theory = np.zeros((len(whitening), size)) if noise.theory is None else noise.theory[:, :size]
    deviations = np.sqrt(noise.levels[:, None] ** 2 + theory[:, None])  # [shape, level, innovation]
    # Without the likelihood's normalisation, the weights are the prior of the shapes and levels.
    prior = noise.log_weights + np.log(deviations).sum(axis=2) - np.linalg.slogdet(whitening)[1][:, None]
    prior = np.exp(prior - prior.max())
    shape, level = np.unravel_index(rng.choice(prior.size, count, p=prior.ravel() / prior.sum()), prior.shape)
    tail = min(noise.tail, 1e6)
    innovations = rng.standard_t(tail, (count, size)) * math.sqrt(1 - 2 / tail) * deviations[shape, level]
    errors = np.einsum("dsi,di->ds", np.linalg.inv(whitening)[shape], innovations)
    return DrawnErrors(errors, np.take(noise.levels, level), np.take(noise.lengths, shape))


def covariance_at(data: DataSet, level: float, length: float) -> np.ndarray:
    """Of a curve's errors, in the form of ``DrawnErrors``, at a known level and with an exponential correlation."""
    errors = data.errors()
    apart = np.abs(errors.positions[:, None] - errors.positions)
    sigma = level * data.fitted()[1] / (data.observed if errors.are_factors else 1)
    correlation = np.exp(-apart / max(length, 1e-6)) * (errors.series[:, None] == errors.series)
    own = np.outer(sigma, sigma) * (0.99 * correlation + 0.01 * np.eye(len(sigma)))
    return own + _theory_covariance(data, apart, lambda size: size)


def noise_sizes(group: Sequence[Noise], samples: int = 0) -> tuple[int, int, int, int]:
    """The components, samples, shapes and levels that hold any of the group.

    If a roomy number of ``samples`` is given, the others are roomy too, so that compiled code serves the next site.
    """
    sizes = [(*noise.projection.shape, *noise.log_weights.shape) for noise in group]
    components, own, shapes, levels = map(max, zip(*sizes, strict=True))
    if samples > 1:
        components, levels = components + -components % 64, levels + -levels % 32
    return components + -components % _BLOCK, max(own, samples), shapes, levels


def padded_noise(noise: Noise, sizes: tuple[int, int, int, int]) -> Noise:
    components, samples, shapes, levels = sizes

    def grown(x: AnyArray, shape: tuple[int, ...], value: float = 0) -> np.ndarray:
        return np.pad(x, [(0, new - old) for new, old in zip(shape, x.shape, strict=True)], constant_values=value)

    return Noise(
        None if noise.divisors is None else grown(noise.divisors, (samples, 1), 1),
        grown(noise.projection, (components, samples)),
        grown(noise.whitening, (shapes, components, components)),
        grown(noise.log_weights, (shapes, levels), _NEVER),
        grown(noise.levels, (levels,), 1),
        grown(noise.lengths, (shapes,)),
        None if noise.theory is None else grown(noise.theory, (shapes, components)),
        None if noise.observed is None else grown(noise.observed, (components, 1)),
        noise.amplitude,
        noise.tail,
    )

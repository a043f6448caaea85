"""A small residual network that estimates quantiles and probabilities, and its training.

Trained on pairs of simulated data and true values, the quantile loss (Koenker and Bassett 1978) is least at the
posterior's quantiles, and the cross-entropy at its probabilities. No shape of the posterior is assumed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxseis.core.arrays import AnyArray
from jaxseis.forward.compiling import compiled
from jaxseis.forward.devices import device_count, everywhere, split_over_devices

LEVELS = (0.05, 0.5, 0.95)
_WIDTH, _BLOCKS = 160, 3
# The loss of a probability, relative to that of a quantity. The probabilities matter less, and are easier to learn.
_EVENT_WEIGHT = 0.1
_RATE, _WARM_UP, _DECAY = 3e-3, 0.03, 0.02


class Layer(NamedTuple):
    weights: AnyArray
    bias: AnyArray


class Examples(NamedTuple):
    """Each is ``[..., example, column]``. Quantities should have a spread near 1; one that is NaN is not learned."""

    inputs: AnyArray
    quantities: AnyArray
    events: AnyArray  # 1 or 0, or NaN


class Estimates(NamedTuple):
    quantiles: AnyArray  # [example, level, quantity]
    logits: AnyArray  # [example, event]


class Training(NamedTuple):
    """What a checkpoint holds: the layers, Adam's two moments for them, and the number of steps taken."""

    layers: list[Layer]
    first: list[Layer]
    second: list[Layer]
    step: int


def untrained(inputs: int, quantities: int, events: int, rng: np.random.Generator) -> Training:
    def layer(rows: int, columns: int, gain: float) -> Layer:
        weights = gain * rng.standard_normal((rows, columns)) / rows**0.5
        return Layer(weights.astype(np.float32), np.zeros(columns, np.float32))

    blocks = [layer(_WIDTH, _WIDTH, 0.7) for _ in range(_BLOCKS)]
    layers = [layer(inputs, _WIDTH, 1), *blocks, layer(_WIDTH, len(LEVELS) * quantities + events, 0.05)]
    zeros = jax.tree.map(np.zeros_like, layers)
    return Training(layers, zeros, zeros, 0)


def _smooth_ramp(x: Any) -> Any:
    """A smooth max(x, 0) that needs no exponential."""
    return 0.5 * (x + (x * x + 0.25) ** 0.5)


def estimates(layers: list[Layer], inputs: Any, quantities: int) -> Estimates:
    """In NumPy or JAX. The outer quantiles are the median minus and plus a positive width, so they cannot cross it."""
    xp, (first, *blocks, last) = inputs.__array_namespace__(), layers
    state = inputs @ first.weights + first.bias
    for block in blocks:
        state = state + _smooth_ramp(state) @ block.weights + block.bias
    outputs = _smooth_ramp(state) @ last.weights + last.bias
    below, median, above = (outputs[:, i * quantities : (i + 1) * quantities] for i in range(3))
    quantiles = xp.stack([median - _smooth_ramp(below), median, median + _smooth_ramp(above)], axis=1)
    return Estimates(quantiles, outputs[:, 3 * quantities :])


def _loss(layers: list[Layer], batch: Examples) -> Array:
    quantiles, logits = estimates(layers, batch.inputs, batch.quantities.shape[-1])
    error, levels = jnp.nan_to_num(batch.quantities)[:, None] - quantiles, np.array(LEVELS, np.float32)[:, None]
    # A well-resolved quantity would otherwise count for little, though its interval must be as exact as any other.
    width = lax.stop_gradient(quantiles[:, 2:] - quantiles[:, :1]) + 0.05
    pinball = jnp.maximum(levels * error, (levels - 1) * error) / width
    entropy = optax.sigmoid_binary_cross_entropy(logits, jnp.nan_to_num(batch.events))
    total = jnp.sum(jnp.where(jnp.isnan(batch.quantities)[:, None], 0, pinball))
    return (total + _EVENT_WEIGHT * jnp.sum(jnp.where(jnp.isnan(batch.events), 0, entropy))) / len(logits)


@compiled()
def advance(state: Training, batches: Examples, steps: Array) -> Training:
    """One step of Adam for each of the ``batches``, of a training that has ``steps`` in all.

    Each device takes a share of every batch, whose size must divide evenly.
    """
    adam = optax.scale_by_adam(b2=0.99)

    def step(state: Training, batch: Examples) -> tuple[Training, None]:
        def of_share(share: Examples) -> list[Layer]:
            return jax.tree.map(lambda x: x[None], jax.grad(_loss)(state.layers, share))

        gradient = jax.tree.map(lambda x: x.sum(axis=0) / device_count(), split_over_devices(of_share, batch))
        moments = optax.ScaleByAdamState(jnp.asarray(state.step), state.first, state.second)
        change, moments = adam.update(everywhere(gradient), moments)
        done = (moments.count / steps).astype(jnp.float32)
        rate = _RATE * jnp.minimum(done / _WARM_UP, 1 - done)
        layers = jax.tree.map(lambda x, dx: x - rate * (dx + _DECAY * x), state.layers, change)
        return Training(layers, moments.mu, moments.nu, moments.count), None

    with jax.default_matmul_precision("highest"):
        return everywhere(lax.scan(step, state, batches)[0])

"""What an optimiser is, and the operators that several of them use.

An optimiser handles one run: ``genes`` are ``[gene, individual]`` in the unit box, and ``cost`` is
``[block, individual]``, whose sum over blocks is minimised. The loop maps it over runs.
"""

from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array


class Method(Protocol):
    """A hashable set of constants with pure functions."""

    def start(self, genes: np.ndarray, blocks: int) -> Any:
        """The state before the first generation, from a random population. Unknown costs are infinite."""

    def ask(self, state: Any, key: Array, generation: Array, block_of_gene: Array) -> tuple[Array, Any]:
        """The genes to try, and a note for ``tell``. At generation 0 they are the starting population."""

    def tell(self, state: Any, genes: Array, cost: Array, note: Any) -> Any:
        """The next state."""


def random_index(uniform: Array, count: int) -> Array:
    return jnp.minimum((uniform * count).astype(jnp.int32), count - 1)


def roulette(cost: Array, uniform: Array) -> Array:
    """Indices drawn with a probability proportional to 1/cost."""
    wheel = jnp.cumsum(jnp.where(jnp.isfinite(cost), 1 / jnp.maximum(cost, 1e-20), 1e-30))
    return jnp.minimum(jnp.searchsorted(wheel, uniform * wheel[-1]), len(cost) - 1)


def dynamic_mutation(values: Array, base: float) -> Array:
    """The mutation rate, which rises as the population's mean coefficient of variation γ falls.

    It is ``base`` for γ ≥ 0.1, five times that down to 0.02, and ten times below.
    """
    variation = jnp.mean(jnp.std(values, axis=1) / jnp.maximum(jnp.abs(jnp.mean(values, axis=1)), 1e-12))
    return base * jnp.where(variation >= 0.1, 1, jnp.where(variation > 0.02, 5, 10))

"""What an optimiser is, and the operators that several of them use."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.errors import InputError


@runtime_checkable
class Optimiser(Protocol):
    """An optimiser of your own: any object with these three methods serves as ``method`` in ``Problem.invert``.

    It is written for one run, and is compiled and mapped over all runs. So the methods are pure JAX, and the state is
    a pytree of arrays whose shapes do not change. A population is ``[individual, parameter]`` in the unit box. The
    first one is random, and goes to ``init`` and then, with its misfits, to ``tell``. After that ``ask`` and ``tell``
    take turns.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> import jaxseis as js
    >>> class CrossEntropy:
    ...     def init(self, population):
    ...         return population
    ...     def ask(self, ranked, key):
    ...         elite = ranked[: len(ranked) // 4]
    ...         return elite.mean(axis=0) + elite.std(axis=0) * jax.random.normal(key, ranked.shape)
    ...     def tell(self, ranked, population, misfit):
    ...         return population[jnp.argsort(misfit)]
    >>> isinstance(CrossEntropy(), js.Optimiser)
    True
    """

    def init(self, population: Array) -> Any:
        """The first state."""

    def ask(self, state: Any, key: Array) -> Array:
        """The next population, of the same shape. Values outside the unit box are moved to its edge."""

    def tell(self, state: Any, population: Array, misfit: Array) -> Any:
        """The next state, given each individual's misfit."""


class Method(Protocol):
    """An optimiser as the loop takes it: a hashable set of constants, with pure functions for one run.

    A population is ``[parameter, individual]``, and ``cost`` is ``[block, individual]``, whose sum over blocks is
    minimised.
    """

    def start(self, population: np.ndarray, blocks: int, /) -> tuple[Any, np.ndarray]:
        """The first state and the first generation, from a random population. Unknown costs are infinite."""

    def ask(self, state: Any, key: Array, generation: Array, block_of_parameter: Array, /) -> tuple[Array, Any]:
        """The population to try, and a note for ``tell``."""

    def tell(self, state: Any, population: Array, cost: Array, note: Any, /) -> Any:
        """The next state."""


@dataclass(frozen=True, eq=False)
class OwnMethod:
    """A user's optimiser. It is equal only to itself, so that old compiled code never serves a changed optimiser."""

    optimiser: Optimiser

    def start(self, population: np.ndarray, blocks: int) -> tuple[Any, np.ndarray]:
        state = jax.tree.map(jnp.asarray, self.optimiser.init(jnp.asarray(population.T)))
        if any(jnp.issubdtype(x.dtype, jax.dtypes.prng_key) for x in jax.tree.leaves(state)):
            raise InputError("the optimiser's state cannot hold a random key; ask is given a new one each time")
        return state, population

    def ask(self, state: Any, key: Array, generation: Array, block_of_parameter: Array) -> tuple[Array, None]:
        return jnp.clip(jnp.nan_to_num(self.optimiser.ask(state, key)), 0, 1).T, None

    def tell(self, state: Any, population: Array, cost: Array, note: None) -> Any:
        following = self.optimiser.tell(state, population.T, cost.sum(axis=0))
        if (before := str(jax.tree.map(jnp.shape, state))) != (after := str(jax.tree.map(jnp.shape, following))):
            raise InputError(f"the optimiser's state must keep its shapes; init gave {before}, and tell gave {after}")
        for new, old in zip(jax.tree.leaves(following), jax.tree.leaves(state), strict=True):
            if jnp.issubdtype(jnp.result_type(new), jnp.inexact) and not jnp.issubdtype(old.dtype, jnp.inexact):
                raise InputError(
                    "the optimiser's state has an integer that tell turns into a float; start it as 1.0, not 1"
                )
        return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), following, state)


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

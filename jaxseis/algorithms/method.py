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
    """The interface of a user-defined optimiser.

    Any object with the methods ``init``, ``ask`` and ``tell`` can be passed as ``method`` to ``Problem.invert``. It
    does not need to inherit from this class.

    Write the methods for a single run. jaxseis compiles them and maps them over all runs, so they must be pure JAX
    functions. The state can be any pytree of arrays. Its shapes must not change, and it must not contain a random key.

    A population is an array of shape ``(individuals, parameters)``. Each parameter is scaled to the range from 0 to 1
    (the unit box), so it has no unit. The first population is random. It is passed to ``init`` and then, with its
    misfits, to ``tell``. After that, ``ask`` and ``tell`` are called in turn, once per generation.

    Examples
    --------
    The cross-entropy method, which draws each population around the best quarter of the previous one. Use it with
    ``problem.invert(method=CrossEntropy(), generations=40)``.

    >>> import jaxseis as js
    >>> import jax
    >>> import jax.numpy as jnp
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
        """Create the optimiser's initial state.

        Parameters
        ----------
        population : jax.Array
            The random first population, of shape ``(individuals, parameters)``, with values from 0 to 1.

        Returns
        -------
        state : pytree of arrays
            The initial state. Any value that later becomes a float must be a float here too.
        """

    def ask(self, state: Any, key: Array) -> Array:
        """Propose the next population.

        Parameters
        ----------
        state : pytree of arrays
            The state that ``tell`` last returned.
        key : jax.Array
            A JAX random key, which is different for every run and generation.

        Returns
        -------
        population : jax.Array
            The models to evaluate, with the shape of the first population. Values outside the range from 0 to 1 are
            clipped to it, and NaN is replaced by 0.
        """

    def tell(self, state: Any, population: Array, misfit: Array) -> Any:
        """Update the state with the misfits of a population.

        Parameters
        ----------
        state : pytree of arrays
            The current state.
        population : jax.Array
            The population that was evaluated, after clipping, of shape ``(individuals, parameters)``.
        misfit : jax.Array
            The dimensionless misfit of each individual, of shape ``(individuals,)``. Lower is better.

        Returns
        -------
        state : pytree of arrays
            The updated state, with the same structure and shapes as before.
        """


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
            raise InputError("the optimiser's state cannot contain a random key; ask receives a new key in every call")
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
                    "the optimiser's state has an integer that tell turns into a float; initialise it as a float "
                    "(1.0, not 1)"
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

"""Draws from a distribution that is restricted to a rare event, by subset simulation (Au and Beck 2001).

A population is drawn without the restriction. At each level the members that violate it least are copied, and all then
make Metropolis moves that may violate it no more than those did. The last level allows no violation.
"""

from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.algorithms.moves import Moving, proposed
from jaxseis.core.arrays import AnyArray
from jaxseis.forward.compiling import CompileLevel, compiled

POPULATION = 2048
_KEPT = 0.25  # the share of the population that a level keeps
_MOVES, _LAST_ROUNDS = 60, 8  # in a round; a level has one round, and the last has several
_SMALLEST, _LARGEST = 0.01, 0.5  # sizes of the steps, drawn evenly in the logarithm
# The event counts as impossible if the violation has not fallen below this share of what it was so many levels before.
_PROGRESS, _PATIENCE = 0.95, 5


class Restricted(Moving, Protocol):
    def unrestricted_log_density(self, parameters: Array) -> Array: ...

    def violation(self, parameters: AnyArray) -> AnyArray:
        """``[condition, model]``: 0 where it is met, and otherwise larger the further it is from that."""


@compiled(level=CompileLevel.BRIEF)
def _round(prior: Restricted, parameters: Array, limit: Array, moves: Array, sizes: Array, uniform: Array) -> Array:
    def density(x: Array) -> Array:
        return jnp.where(prior.violation(x).sum(axis=0) <= limit, prior.unrestricted_log_density(x), -jnp.inf)

    def step(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        (now, before), (move, size, uniform) = state, row
        every_size = jnp.broadcast_to(size, (len(prior.moves()), len(size)))
        trial = proposed(prior, move, now, every_size, parameters[:, None], uniform[1:])
        after = density(trial.parameters)
        accepted = (jnp.log(uniform[0]) < trial.log_ratio + after - before) & jnp.isfinite(after)
        return (jnp.where(accepted, trial.parameters, now), jnp.where(accepted, after, before)), None

    return lax.scan(step, (parameters, density(parameters)), (moves, sizes, uniform))[0][0]


def _moved(prior: Restricted, parameters: np.ndarray, limit: float, rng: np.random.Generator) -> np.ndarray:
    moves = rng.choice(np.array(prior.schedule(), np.int32), _MOVES)
    sizes = _SMALLEST * (_LARGEST / _SMALLEST) ** rng.random((_MOVES, POPULATION), np.float32)
    uniform = rng.random((_MOVES, prior.numbers() + 3, POPULATION), np.float32).clip(1e-7, 1 - 1e-7)
    return np.asarray(_round(prior, parameters, np.float32(limit), moves, sizes, uniform))


def refreshed(prior: Restricted, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Another population of the restricted distribution, from one."""
    for _ in range(_LAST_ROUNDS):
        parameters = _moved(prior, parameters, 0, rng)
    return parameters


def simulate(prior: Restricted, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From a population ``[parameter, POPULATION]`` without the restriction, in float32 like the ``prior``.

    If the event seems impossible, the members that are returned still violate it.
    """
    limits = [np.inf] * _PATIENCE
    while True:
        violation = prior.violation(parameters).sum(axis=0)
        limit = float(np.quantile(violation, _KEPT, method="lower"))
        parameters = parameters[:, rng.permutation(np.resize(np.flatnonzero(violation <= limit), POPULATION))]
        if not limit:
            return refreshed(prior, parameters, rng)
        if limit > _PROGRESS * limits[-_PATIENCE]:
            return parameters
        limits.append(limit)
        parameters = _moved(prior, parameters, limit, rng)

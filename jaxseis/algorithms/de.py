"""Adaptive differential evolution, after JADE (Zhang and Sanderson 2009)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.method import random_index


class State(NamedTuple):
    parameters: Array | np.ndarray
    cost: Array | np.ndarray
    step: Array | np.ndarray  # the centre of the distribution of F
    crossover: Array | np.ndarray  # and of CR


class Note(NamedTuple):
    step: Array
    crossover: Array
    by_block: Array
    block_of_parameter: Array


@dataclass(frozen=True)
class DifferentialEvolution:
    """current-to-pbest/1/bin, with F and CR drawn round the values that have lately succeeded.

    The leader is the winner of a small tournament, which needs no sort. The cost may be a sum of blocks, each with
    parameters of its own. Most trials then keep the shared parameters, and each block of such a trial is accepted or
    refused alone, so that 30 blocks converge about as fast as one.
    """

    tournament: int = 3
    learning_rate: float = 0.1
    block_share: float = 0.7

    def start(self, parameters: np.ndarray, blocks: int) -> tuple[State, np.ndarray]:
        cost = np.full((blocks, parameters.shape[1]), np.inf, parameters.dtype)
        return State(parameters, cost, np.array(0.6, parameters.dtype), np.array(0.8, parameters.dtype)), parameters

    def ask(self, state: State, key: Array, generation: Array, block_of_parameter: Array) -> tuple[Array, Note]:
        parameters, cost = jnp.asarray(state.parameters), jnp.asarray(state.cost)
        count, size = parameters.shape
        noise = jax.random.uniform(key, (count + 6 + self.tournament, size), parameters.dtype)
        for_step, for_crossover, for_forced, first, second, for_kind = noise[count : count + 6]
        step = jnp.clip(state.step + 0.1 * _long_tailed(for_step), 0.1, 1)
        crossover = jnp.clip(state.crossover + 0.07 * _long_tailed(for_crossover), 0, 1)
        by_block = (for_kind < self.block_share) & (len(cost) > 1)

        rivals = random_index(noise[count + 6 :], size)
        leader = _winner(rivals, cost.sum(axis=0, keepdims=True))
        if len(cost) > 1:
            leader = jnp.where(by_block, _winner(rivals, cost)[block_of_parameter], leader)
        difference = parameters[:, random_index(first, size)] - parameters[:, random_index(second, size)]
        leaders = jnp.take_along_axis(parameters, jnp.broadcast_to(leader, parameters.shape), axis=1)
        mutant = parameters + step * (leaders - parameters + difference)
        mutant = jnp.where(mutant < 0, 0.5 * parameters, jnp.where(mutant > 1, 0.5 * (parameters + 1), mutant))

        taken = (noise[:count] < crossover) | (jnp.arange(count)[:, None] == random_index(for_forced, count))
        taken &= ~(by_block & (block_of_parameter[:, None] < 0))
        return jnp.where(taken, mutant, parameters), Note(step, crossover, by_block, block_of_parameter)

    def tell(self, state: State, parameters: Array, cost: Array, note: Note) -> State:
        before = state.cost.sum(axis=0)
        better = jnp.where(note.by_block, cost <= state.cost, cost.sum(axis=0) <= before)
        success = jnp.mean(better, axis=0, dtype=parameters.dtype) * jnp.isfinite(before)
        total = jnp.sum(success)
        rate = jnp.where(total > 0, self.learning_rate, 0)
        step = jnp.sum(success * note.step**2) / jnp.maximum(jnp.sum(success * note.step), 1e-12)
        crossover = jnp.sum(success * note.crossover) / jnp.maximum(total, 1e-12)
        return State(
            jnp.where(better[jnp.maximum(note.block_of_parameter, 0)], parameters, state.parameters),
            jnp.where(better, cost, state.cost),
            state.step + rate * (step - state.step),
            state.crossover + rate * (crossover - state.crossover),
        )


def _long_tailed(uniform: Array) -> Array:
    """Close to a Cauchy variate, without the cost of a tangent."""
    t = 2 * uniform - 1
    return t / (1.001 - t * t)


def _winner(rivals: Array, cost: Array) -> Array:
    """For each row of ``cost``, the rival with the least, ``[row, individual]``."""
    best, least = rivals[0], cost[:, rivals[0]]
    for rival in rivals[1:]:
        best, least = jnp.where(cost[:, rival] < least, rival, best), jnp.minimum(cost[:, rival], least)
    return best

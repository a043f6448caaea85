"""The binary genetic algorithm of Kurose and Yamanaka (2006)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.method import dynamic_mutation, random_index, roulette


class State(NamedTuple):
    genes: Array | np.ndarray  # multiples of 1 / (2^bits − 1)
    cost: Array | np.ndarray


@dataclass(frozen=True)
class BinaryGA:
    """Roulette selection on 1/cost, one-point crossover of the bit string, dynamic mutation, and one elite.

    ``origin`` is each gene's lower bound over its range, so that the mutation rule sees the spread of the physical
    values.
    """

    origin: tuple[float, ...]
    crossover: float = 0.7
    mutation: float = 0.01
    bits: int = 8

    def start(self, genes: np.ndarray, blocks: int) -> tuple[State, np.ndarray]:
        levels = 2**self.bits
        genes = np.floor(genes * levels) / (levels - 1)
        return State(genes, np.full(genes.shape[1], np.inf, genes.dtype)), genes

    def ask(self, state: State, key: Array, generation: Array, block_of_parameter: Array) -> tuple[Array, None]:
        genes, cost = jnp.asarray(state.genes), jnp.asarray(state.cost)
        count, size = genes.shape
        top, pairs = 2**self.bits - 1, (size + 1) // 2
        noise = jax.random.uniform(key, (count * self.bits + 3, 2 * pairs), genes.dtype)
        parents = jnp.round(genes[:, roulette(cost, noise[-1])] * top).astype(jnp.int32)
        mothers, fathers = parents[:, :pairs], parents[:, pairs:]

        cut = 1 + random_index(noise[-2, :pairs], count * self.bits - 1)
        swapped = jnp.clip(self.bits * jnp.arange(1, count + 1, dtype=jnp.int32)[:, None] - cut, 0, self.bits)
        exchange = jnp.where(noise[-3, :pairs] < self.crossover, (mothers ^ fathers) & ((1 << swapped) - 1), 0)
        children = jnp.concatenate([mothers ^ exchange, fathers ^ exchange], axis=1)

        rate = dynamic_mutation(genes + jnp.array(self.origin, genes.dtype)[:, None], self.mutation)
        for bit in range(self.bits):
            children ^= (noise[bit * count : (bit + 1) * count] < rate).astype(jnp.int32) << bit
        trial = children[:, :size].astype(genes.dtype) / top
        trial = jnp.where(jnp.arange(size) == 0, genes[:, jnp.argmin(cost), None], trial)
        return trial, None

    def tell(self, state: State, genes: Array, cost: Array, note: None) -> State:
        return State(genes, cost.sum(axis=0))

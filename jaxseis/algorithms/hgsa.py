"""The hybrid of a genetic algorithm and simulated annealing used by Grutas and Yamanaka (2011)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.method import dynamic_mutation, roulette


class State(NamedTuple):
    genes: Array | np.ndarray
    cost: Array | np.ndarray
    first_temperature: Array | np.ndarray


@dataclass(frozen=True)
class HGSA:
    """Each individual has a child with a mate drawn by roulette; the child takes its place by an annealing rule.

    Crossover is BLX-α with α = ``blend``. A child worse by ΔE is accepted with probability exp(−ΔE/T), except in place
    of the elite, and T = T₀·exp(−``cooling``·√k) at generation k. T₀ is the least cost of the first generation, so the
    schedule does not depend on the cost's scale. ``origin`` is as in ``BinaryGA``.
    """

    origin: tuple[float, ...]
    crossover: float = 0.7
    mutation: float = 0.01
    blend: float = 0.5
    cooling: float = 1.0

    def start(self, genes: np.ndarray, blocks: int) -> tuple[State, np.ndarray]:
        return State(genes, np.full(genes.shape[1], np.inf, genes.dtype), np.array(0, genes.dtype)), genes

    def ask(self, state: State, key: Array, generation: Array, block_of_parameter: Array) -> tuple[Array, Array]:
        genes = jnp.asarray(state.genes)
        count, size = genes.shape
        noise = jax.random.uniform(key, (3 * count + 3, size), genes.dtype)
        mix, for_mutation, fresh = noise[:-3].reshape(3, count, size)
        mates = genes[:, roulette(jnp.asarray(state.cost), noise[-1])]
        child = genes + (mix * (1 + 2 * self.blend) - self.blend) * (mates - genes)
        child = jnp.where(noise[-2] < self.crossover, 1 - jnp.abs(1 - jnp.abs(child)), genes)
        rate = dynamic_mutation(genes + jnp.array(self.origin, genes.dtype)[:, None], self.mutation)
        child = jnp.where(for_mutation < rate, fresh, child)
        temperature = state.first_temperature * jnp.exp(-self.cooling * jnp.sqrt(generation.astype(genes.dtype)))
        return child, -temperature * jnp.log1p(-noise[-3])

    def tell(self, state: State, genes: Array, cost: Array, note: Array) -> State:
        total = cost.sum(axis=0)
        tolerated = jnp.where(jnp.arange(len(total)) == jnp.argmin(state.cost), 0, note)
        accepted = total <= state.cost + tolerated
        return State(
            jnp.where(accepted, genes, state.genes),
            jnp.where(accepted, total, state.cost),
            jnp.where(state.first_temperature > 0, state.first_temperature, jnp.min(total)),
        )

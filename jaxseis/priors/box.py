"""What the sampler needs of a prior, and the prior that given layers make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.tempering import Move, Proposal, ProposalInputs
from jaxseis.core.layers import LayeredModel, Values
from jaxseis.priors.space import Space


class Prior(Protocol):
    """A pytree. Genes are ``[gene, model]``."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...

    def log_density(self, genes: Array) -> Array:
        """But for a constant, and −∞ outside."""

    def model(self, genes: Values, site: Values = 0) -> LayeredModel:
        """``[layer, model]`` of one site's genes, in NumPy or JAX."""

    def cost(self, genes: Array) -> Array:
        """Models of like cost are evaluated together."""

    def moves(self) -> Sequence[Move]: ...

    def schedule(self) -> Sequence[int]:
        """The moves of one round, by their index."""

    def numbers(self) -> int:
        """The most uniform numbers that a move takes."""


def stride(uniform: Array, size: Array) -> Array:
    """A symmetric step whose length is log-uniform, from a tenth of ``size`` to three times it."""
    return jnp.sign(uniform - 0.5) * 3 * size * jnp.exp(-6.8 * jnp.abs(uniform - 0.5))


def reflected(genes: Array) -> Array:
    return 1 - jnp.abs(1 - jnp.mod(genes, 2))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Box:
    """Genes that are uniform in the unit box, as the search has them. ``shared`` ``[gene, 1]`` is 1 for those of
    several sites, which stay as they are while each site moves its own."""

    spaces: Space  # stacked
    shared: Values

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.random((len(self.shared), count))

    def log_density(self, genes: Array) -> Array:
        return jnp.zeros_like(genes[0])

    def model(self, genes: Values, site: Values = 0) -> LayeredModel:
        return self.spaces.of_site(site).decode(genes)[0]

    def cost(self, genes: Array) -> Array:
        return jnp.zeros_like(genes[0])

    def _along(self, genes: Array, chance: ProposalInputs, chosen: Values, factor: Array) -> Array:
        """A step along the difference of two earlier states (ter Braak and Vrugt 2008). The box is taken as a torus,
        which keeps the step symmetric."""
        return jnp.mod(genes + chosen * factor * (chance.first - chance.second), 1)

    def _all(self, genes: Array, chance: ProposalInputs) -> Proposal:
        """One step in eight is the whole difference, which carries a chain from one minimum to another."""
        u = chance.uniform
        return Proposal(self._along(genes, chance, 1, jnp.where(u[0] < 1 / 8, 1, stride(u[1], chance.size))))

    def _some(self, genes: Array, chance: ProposalInputs) -> Proposal:
        u = chance.uniform
        chosen = (u[2:] < 2 * u[0]) * (1 - self.shared)
        return Proposal(self._along(genes, chance, chosen, stride(u[1], 2 * chance.size)), joint=False)

    def _few(self, genes: Array, chance: ProposalInputs) -> Proposal:
        u = chance.uniform
        # Among many sites' own genes, the shared ones would seldom be chosen.
        share = jnp.minimum(1.5 / len(genes) + self.shared / jnp.maximum(self.shared.sum(), 1), 1)
        steps = jnp.where(u[2:] < share, stride(u[2:] / share, chance.size), 0)
        return Proposal(reflected(genes + steps))

    def moves(self) -> Sequence[Move]:
        return self._all, self._some, self._few

    def schedule(self) -> Sequence[int]:
        return 0, 1, 0, 1, 2

    def numbers(self) -> int:
        return len(self.shared) + 2

"""A uniform prior in the unit box, and the sampler's moves within it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.moves import Move, Proposal, ProposalInputs
from jaxseis.core.arrays import AnyArray
from jaxseis.core.layers import LayeredModel
from jaxseis.data.predicting import Tree, stacked
from jaxseis.priors.site_prior import SitePrior


def symmetric_step(uniform: Array, size: Array) -> Array:
    """A symmetric step whose length is log-uniform, from a tenth of ``size`` to three times it."""
    return jnp.sign(uniform - 0.5) * 3 * size * jnp.exp(-6.8 * jnp.abs(uniform - 0.5))


def in_unit_box(parameters: AnyArray) -> Array:
    return jnp.all((parameters >= 0) & (parameters <= 1), axis=0)


def stacked_spaces(sites: Sequence[SitePrior]) -> Any:
    """On a first axis: one for each site, or one for all if they are the same."""
    alike = all(site.space is sites[0].space for site in sites)
    return stacked([site.space for site in (sites[:1] if alike else sites)])


def of_site(spaces: Tree, site: AnyArray | int) -> Tree:
    return jax.tree.map(lambda x: x[site if len(x) > 1 else 0], spaces)


def reflected(parameters: AnyArray) -> Array:
    return 1 - jnp.abs(1 - jnp.mod(parameters, 2))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Box:
    """Parameters that are uniform in the unit box, as the search has them.

    ``shared`` ``[parameter, 1]`` is 1 for those of several sites, which stay as they are while each site moves its own.
    """

    spaces: Any  # stacked, for ``of_site``
    shared: AnyArray

    @property
    def size(self) -> int:
        return len(self.shared)

    def contains(self, parameters: Array) -> Array:
        return in_unit_box(parameters)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.random((len(self.shared), count))

    def log_density(self, parameters: Array) -> Array:
        return jnp.zeros_like(parameters[0])

    def model(self, parameters: Any, site: AnyArray | int = 0) -> LayeredModel:
        return of_site(self.spaces, site).model(parameters)

    def anisotropy(self, parameters: Any, site: AnyArray | int = 0) -> Any:
        return of_site(self.spaces, site).anisotropy(parameters)

    def features(self, parameters: AnyArray) -> AnyArray:
        """None: the data constrain nearly every parameter, so cheap moves would gain little."""
        return parameters[:0]

    def cost(self, parameters: Array) -> Array:
        return jnp.zeros_like(parameters[0])

    def _along(self, parameters: Array, inputs: ProposalInputs, chosen: AnyArray | int, factor: Array) -> Array:
        """A step along the difference of two earlier states (ter Braak and Vrugt 2008). The box is taken as a torus,
        which keeps the step symmetric."""
        return jnp.mod(parameters + chosen * factor * (inputs.first - inputs.second), 1)

    def _all(self, parameters: Array, inputs: ProposalInputs) -> Proposal:
        """One step in eight is the whole difference, which carries a chain from one minimum to another."""
        u = inputs.uniform
        return Proposal(
            self._along(parameters, inputs, 1, jnp.where(u[0] < 1 / 8, 1, symmetric_step(u[1], inputs.size)))
        )

    def _some(self, parameters: Array, inputs: ProposalInputs) -> Proposal:
        u = inputs.uniform
        chosen = (u[2:] < 2 * u[0]) * (1 - self.shared)
        return Proposal(self._along(parameters, inputs, chosen, symmetric_step(u[1], 2 * inputs.size)), joint=False)

    def _few(self, parameters: Array, inputs: ProposalInputs) -> Proposal:
        u = inputs.uniform
        # Among many sites' own parameters, the shared ones would seldom be chosen.
        share = jnp.minimum(1.5 / len(parameters) + self.shared / jnp.maximum(self.shared.sum(), 1), 1)
        steps = jnp.where(u[2:] < share, symmetric_step(u[2:] / share, inputs.size), 0)
        return Proposal(reflected(parameters + steps))

    def moves(self) -> Sequence[Move]:
        return self._all, self._some, self._few

    def schedule(self) -> Sequence[int]:
        return 0, 1, 0, 1, 2

    def numbers(self) -> int:
        return len(self.shared) + 2


class BoxPrior(SitePrior):
    """A prior with a fixed number of parameters, which are uniform in the unit box."""

    def distribution(self, sites: Sequence[SitePrior], shared: np.ndarray) -> Box:
        return Box(stacked_spaces(sites), shared[:, None].astype(float))

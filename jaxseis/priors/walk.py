"""How Vs changes from one unknown layer to the next.

Going down, w = ln[(Vs − least)/(most − Vs)] walks at random: a small step up, a smaller one down, or a jump up. In soil
w is ln Vs; in rock it slows towards the fastest that is allowed. At a known bedrock it always rises.
"""

import math
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import AnyArray
from jaxseis.core.ranges import Range
from jaxseis.forward.batching import together
from jaxseis.forward.elementary import column_sums
from jaxseis.priors.layer_moves import UNUSED

_FALL = 0.75  # a step down, as a share of one up
# The rise at a known bedrock has Rayleigh's distribution, with this share of a jump's size as its scale. By default,
# soil then becomes 1.3 to 6 times as fast.
BEDROCK = 0.6
NINE_IN_TEN = 3.29  # the width of a Gaussian's 90 % interval, in standard deviations


class Interfaces(NamedTuple):
    """What a walk needs of the interfaces; each is ``[interface, model]``. A flag is None if no model has it."""

    depths: AnyArray  # ln(depth)
    is_bedrock: AnyArray | None
    is_moho: AnyArray | None
    is_in_mantle: AnyArray | None


class Walk(Protocol):
    """The distribution of ln(Vs) ``[layer, model]``, once the interfaces are known. It is a pytree."""

    @property
    def surface(self) -> AnyArray:
        """The mean and deviation of the top layer's w."""

    @property
    def steps(self) -> AnyArray:
        """``[down, up and jump; chance and size]``"""

    def draw(self, rng: np.random.Generator, interfaces: Interfaces) -> np.ndarray: ...

    def log_density(self, speeds: AnyArray, interfaces: Interfaces) -> Array:
        """Up to a constant. It is not finite outside the ``limits``."""

    def limits(self, interfaces: Interfaces) -> tuple[AnyArray, AnyArray]:
        """The least and the most Vs, which broadcast to ``[layer, model]``."""


def step_table(step: float, jump: float, jumps: float, reversals: float) -> np.ndarray:
    return np.array([[reversals, _FALL * step], [max(1 - reversals - jumps, 0), step], [jumps, jump]])


def surface_of(surface: Range, vs: Range) -> np.ndarray:
    """The mean and deviation of w, if Vs lies within ``surface`` nine times in ten."""
    low, high = (math.log((v - vs.low) / (vs.high - v)) for v in surface)
    return np.array([(low + high) / 2, (high - low) / NINE_IN_TEN])


def step_density(step: Array, steps: AnyArray | list, is_bedrock: AnyArray | None) -> Array:
    """Of a change of w, for ``steps`` as in ``Walk``."""
    down, up, jump = (p / size * jnp.exp(-0.5 * (step / size) ** 2) for p, size in steps)
    usual = jnp.where(step < 0, down, up + jump) * math.sqrt(2 / math.pi)
    if is_bedrock is None:
        return usual
    scale = BEDROCK * steps[2][1]
    return jnp.where(is_bedrock, jnp.maximum(step, 0) / scale**2 * jnp.exp(-0.5 * (step / scale) ** 2), usual)


class RandomWalk(NamedTuple):
    """The same steps at every depth."""

    vs: AnyArray  # the least and the most
    surface: AnyArray
    steps: AnyArray

    def draw(self, rng: np.random.Generator, interfaces: Interfaces) -> np.ndarray:
        shape, (chances, sizes) = interfaces.depths.shape, np.asarray(self.steps, float).T
        kinds = rng.choice(3, shape, p=chances / chances.sum())
        steps = np.where(
            interfaces.depths < UNUSED, (sizes * [-1, 1, 1])[kinds] * np.abs(rng.standard_normal(shape)), 0
        )
        if interfaces.is_bedrock is not None:
            steps = np.where(interfaces.is_bedrock, rng.rayleigh(BEDROCK * sizes[2], shape[1]), steps)
        w = np.cumsum(np.vstack([rng.normal(self.surface[0], self.surface[1], shape[1]), steps]), axis=0).clip(-12, 12)
        return np.log(self.vs[0] + np.ptp(self.vs) / (1 + np.exp(-w)))

    def log_density(self, speeds: AnyArray, interfaces: Interfaces) -> Array:
        vs = jnp.exp(speeds)
        above, below = vs - self.vs[0], self.vs[1] - vs
        w, log_slope = together((jnp.log(above / below), jnp.log(vs * (self.vs[1] - self.vs[0]) / (above * below))))
        walk = jnp.log(step_density(jnp.diff(w, axis=0), self.steps, interfaces.is_bedrock)) + log_slope[1:]
        top = log_slope[0] - 0.5 * ((w[0] - self.surface[0]) / self.surface[1]) ** 2
        return column_sums(jnp.where(interfaces.depths < UNUSED, walk, 0)) + top

    def limits(self, interfaces: Interfaces) -> tuple[AnyArray, AnyArray]:
        return self.vs[0], self.vs[1]

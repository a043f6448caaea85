"""Vs in unknown layers of a crust and a mantle, with any sediment on top.

It is the random walk of ``walk.py``, within the limits of the crust above the Moho and of the mantle below it. At two
kinds of interface Vs is instead drawn anew: at the Moho, and where sediment ends on crystalline rock.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxseis.core.arrays import AnyArray
from jaxseis.core.ranges import Range
from jaxseis.data.dataset import DataSet
from jaxseis.forward.batching import pick
from jaxseis.forward.elementary import column_sums
from jaxseis.priors.layer_moves import UNUSED
from jaxseis.priors.walk import BEDROCK, Interfaces, step_density
from jaxseis.results.boundaries import CRUST, MANTLE, SEDIMENT

SLOWEST_MANTLE, FASTEST_LID = 3.7, 5.0  # km/s: anywhere in the mantle, and just below the Moho
MOHO_ON_LAND, MOHO_AT_SEA = Range(12.0, 80.0), Range(4.0, 60.0)
# The mean and deviation of w where Vs is drawn anew. Nine times in ten, it is then 2.8 to 3.65 km/s at the top of
# crystalline rock, and 4.2 to 4.8 km/s below the Moho.
_CRYSTALLINE, _LID = (-0.4, 0.7), (-0.15, 0.85)
_HALF_CHANCE = 2.0  # km: sediment ends at half of its interfaces at this depth, and at more of the deeper ones
# The limits of rock are narrow, so its steps in w are this many times as large. They are then about 0.2 km/s.
_CRUST_STEPS, _MANTLE_STEPS = 1.5, 2.0
# In km: the wavelength of a dispersion curve, and the depth of a receiver function, that are sensitive to the Moho.
_LONG_WAVE, _DEEP_CONVERSION = 75.0, 45.0


def senses_moho(curves: Sequence[DataSet]) -> bool:
    least = {"dispersion": _LONG_WAVE, "receiver_function": _DEEP_CONVERSION}
    return any((scale := data.scale()) and scale.long >= least.get(data.kind, np.inf) for data in curves)


class _Step(NamedTuple):
    """The law of Vs below an interface. It takes one of the ``steps`` within the ``limits``, or is drawn anew."""

    limits: tuple[Any, Any]
    steps: list[tuple[Any, Any]]
    new: Any  # the chance that it is drawn anew
    new_limits: tuple[Any, Any]
    new_w: tuple[Any, Any]  # the mean and the deviation


def _logit(vs: Array, limits: tuple[Any, Any]) -> tuple[Array, Array]:
    """w and dw/d(ln Vs). Outside the limits both are 0, with finite derivatives."""
    low, high = limits
    inside = (vs > low) & (vs < high)
    above, below = jnp.where(inside, vs - low, 1), jnp.where(inside, high - vs, 1)
    return jnp.log(above / below), jnp.where(inside, vs * (high - low) / (above * below), 0)


def _speed(w: np.ndarray, limits: tuple[Any, Any]) -> np.ndarray:
    return limits[0] + (limits[1] - limits[0]) * expit(w.clip(-9, 9))


class CrustalWalk(NamedTuple):
    vs: AnyArray  # the least and the most
    surface: AnyArray
    steps: AnyArray

    def _limits(self, is_mantle: Any) -> tuple[Any, Any]:
        xp = is_mantle.__array_namespace__()
        return xp.where(is_mantle, SLOWEST_MANTLE, self.vs[0]), xp.where(is_mantle, self.vs[1], CRUST)

    def _step(self, above: Any, interfaces: Interfaces) -> _Step:
        """From the Vs ``above`` each interface, in NumPy or JAX."""
        xp, (depths, _, is_moho, is_in_mantle) = above.__array_namespace__(), interfaces
        (fall, down), (_, up), (jumps, jump) = self.steps
        is_soft = above < SEDIMENT
        # In rock there are no jumps, and in the mantle Vs falls as readily as it rises.
        jumps, factor = xp.where(is_soft, jumps, 0), xp.where(is_soft, 1, _CRUST_STEPS)
        fall = xp.where(is_in_mantle & (fall > 0), xp.maximum(fall, 0.5), fall)
        down, up = (xp.where(is_in_mantle, _MANTLE_STEPS * up, factor * size) for size in (down, up))
        return _Step(
            self._limits(is_in_mantle),
            [(fall, down), (xp.maximum(1 - fall - jumps, 0), up), (jumps, jump)],
            xp.where(is_moho, 1, xp.where(is_soft, 1 / (1 + _HALF_CHANCE * xp.exp(-depths)), 0)),
            (
                xp.where(is_moho, xp.maximum(above, MANTLE), SEDIMENT),
                xp.where(is_moho, xp.minimum(self.vs[1], FASTEST_LID), CRUST),
            ),
            (xp.where(is_moho, _LID[0], _CRYSTALLINE[0]), xp.where(is_moho, _LID[1], _CRYSTALLINE[1])),
        )

    def draw(self, rng: np.random.Generator, interfaces: Interfaces) -> np.ndarray:
        count = interfaces.depths.shape[1]
        rows = [_speed(rng.normal(self.surface[0], self.surface[1], count), (self.vs[0], CRUST))]
        for row in range(len(interfaces.depths)):
            above, own = rows[-1], pick(interfaces, row)
            law, normal, (kind, new) = self._step(above, own), rng.standard_normal(count), rng.random((2, count))
            (fall, down), (rise, up), (_, jump) = law.steps
            step = np.abs(normal) * np.select([kind < fall, kind < fall + rise], [-down, up], jump)
            if own.is_bedrock is not None:
                step = np.where(own.is_bedrock, rng.rayleigh(BEDROCK * jump, count), step)
            w = np.log(np.abs((above - law.limits[0]) / (law.limits[1] - above)))
            anew = _speed(law.new_w[0] + law.new_w[1] * normal, law.new_limits)
            rows.append(
                np.where(own.depths < UNUSED, np.where(new < law.new, anew, _speed(w + step, law.limits)), above)
            )
        return np.log(rows)

    def log_density(self, speeds: AnyArray, interfaces: Interfaces) -> Array:
        vs, used = jnp.exp(speeds), interfaces.depths < UNUSED
        law = self._step(vs[:-1], interfaces)
        w, slope = _logit(vs, self.limits(interfaces))
        new_w, new_slope = _logit(vs[1:], law.new_limits)
        stepped = step_density(jnp.diff(w, axis=0), law.steps, interfaces.is_bedrock) * slope[1:]
        mean, deviation = law.new_w
        anew = jnp.exp(-0.5 * ((new_w - mean) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi)) * new_slope
        walk = jnp.log(jnp.where(used, (1 - law.new) * stepped + law.new * anew, 1))
        return column_sums(walk) + jnp.log(slope[0]) - 0.5 * ((w[0] - self.surface[0]) / self.surface[1]) ** 2

    def limits(self, interfaces: Interfaces) -> tuple[AnyArray, AnyArray]:
        return self._limits(is_mantle(interfaces))


def is_mantle(interfaces: Interfaces) -> AnyArray:
    """``[layer, model]``"""
    assert interfaces.is_moho is not None and interfaces.is_in_mantle is not None
    xp, below = interfaces.depths.__array_namespace__(), interfaces.is_moho | interfaces.is_in_mantle
    return xp.concatenate([xp.zeros_like(below[:1]), below])

"""Find the n-th root of a function that also counts its roots."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxseis.forward.batching import computed_once
from jaxseis.forward.elementary import bits

# Bisection alone reaches rounding in fewer steps than this in either precision.
_MOST_STEPS = 120


class _Search(NamedTuple):
    """The newest point, the other end of the bracket, and the point dropped last, with their marked values."""

    x1: Array
    f1: Array
    x2: Array
    f2: Array
    x3: Array
    f3: Array


def _marked(value: Array, count: Array, index: Array) -> Array:
    """One number for both results: positive above the wanted root, and with its last bit set if other roots intervene.

    XLA computes each output of a loop over arrays in a separate pass, so one output halves the work.
    """
    above = count > index
    size = jnp.maximum(jnp.abs(value), jnp.finfo(value.dtype).tiny)
    pattern = bits(jnp.where(above, size, -size))
    far = (count < index) | (count > index + 1)
    return lax.bitcast_convert_type(jnp.where(far, pattern | 1, pattern & ~1), value.dtype)


def _near(*values: Array) -> Array:
    pattern = bits(values[0])
    for value in values[1:]:
        pattern = pattern | bits(value)
    return pattern & 1 == 0


def counted_root(function: Callable[[Array], tuple[Array, Array]], index: Array, low: Array, high: Array) -> Array:
    """Root number ``index`` (from 0) between ``low`` and ``high``, or NaN where there are not that many.

    ``function(x)`` gives a continuous value and the number of roots below x, which must be 0 at ``low``. Geometric
    bisection on the count isolates the root, and inverse quadratic interpolation under Chandrupatla's (1997)
    safeguard finishes. Each element stops on its own, so its result does not depend on its neighbours.
    """
    eps = float(jnp.finfo(high.dtype).eps)
    # The last step is a chord across the bracket, whose error goes as the square of this.
    tolerance = 0.25 * eps**0.5

    def following(s: _Search) -> Array:
        """The next point to try, or 0 when finished."""
        width = s.x2 - s.x1
        isolated = _near(s.f1, s.f2)
        xi, phi = (s.x1 - s.x2) / (s.x3 - s.x2), (s.f1 - s.f2) / (s.f3 - s.f2)
        smooth = isolated & _near(s.f3) & (phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi)
        t = s.f1 / (s.f3 - s.f2) * (s.f3 / (s.f1 - s.f2) + (1 - 1 / xi) * s.f2 / (s.f3 - s.f1))
        least = 0.75 * tolerance * s.x1 / jnp.abs(width)
        x = jnp.where(smooth & (least < 0.5), s.x1 + jnp.clip(t, least, 1 - least) * width, jnp.sqrt(s.x1 * s.x2))
        return jnp.where(jnp.abs(width) > jnp.where(isolated, tolerance, 4 * eps) * s.x1, x, 0)

    def step(carry: tuple[Array, _Search, Array]) -> tuple[Array, _Search, Array]:
        steps, s, x = carry
        f = computed_once(lambda: _marked(*function(x), index), steps)
        active = x > 0
        crossed = active & ((f > 0) != (s.f1 > 0))
        s = _Search(
            jnp.where(active, x, s.x1),
            jnp.where(active, f, s.f1),
            jnp.where(crossed, s.x1, s.x2),
            jnp.where(crossed, s.f1, s.f2),
            jnp.where(crossed, s.x2, s.x1),
            jnp.where(crossed, s.f2, s.f1),
        )
        return steps + 1, s, following(s)

    # Both ends start marked as far. If the first point, ``high``, is below the root, the bracket closes on it.
    unknown = jnp.ones_like(high)
    below, above = _marked(unknown, index - 1, index), _marked(unknown, index + 2, index)
    start = (jnp.zeros((), jnp.int32), _Search(high, above, low, below, high, above), high)
    _, s, _ = lax.while_loop(lambda carry: (carry[0] < _MOST_STEPS) & (jnp.max(carry[2]) > 0), step, start)
    root = s.x1 + jnp.where(_near(s.f1, s.f2), s.f1 / (s.f1 - s.f2), 0.5) * (s.x2 - s.x1)
    return jnp.where(jnp.minimum(s.x1, s.x2) < high, root, jnp.nan)

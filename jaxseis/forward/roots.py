"""Find the n-th root of a function that also counts its roots."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.forward.batching import computed_once, distinct_rows, together
from jaxseis.forward.devices import on_cpu
from jaxseis.forward.elementary import bits

# Bisection alone reaches rounding in fewer steps than this in either precision.
_MOST_STEPS = 120
# The samples that one search goes through at most, and the fewest that are worth following.
_RUN, _FEWEST_FOLLOWED = 32, 8
# From a guess: how far each evaluation's successor reaches, in the logarithm, while the root is not yet bracketed.
_REACHES = (0.06, 0.09, 0.15, 0.4, 1.2, 6.0, 6.0)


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


def _interpolated(s: _Search) -> tuple[Array, Array]:
    """The root of the inverse parabola, as a share of the way from x1 to x2, and whether it may be trusted."""
    xi, phi = (s.x1 - s.x2) / (s.x3 - s.x2), (s.f1 - s.f2) / (s.f3 - s.f2)
    smooth = _near(s.f1, s.f2, s.f3) & (phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi)
    return s.f1 / (s.f3 - s.f2) * (s.f3 / (s.f1 - s.f2) + (1 - 1 / xi) * s.f2 / (s.f3 - s.f1)), smooth


def _narrowed(s: _Search, x: Array, f: Array) -> tuple[_Search, Array]:
    """Add the point ``x`` wherever it is not 0. Also returns where the root lies between it and the last point."""
    active = x > 0
    crossed = active & ((f > 0) != (s.f1 > 0))
    newest = jnp.where(active, x, s.x1), jnp.where(active, f, s.f1)
    other = jnp.where(crossed, s.x1, s.x2), jnp.where(crossed, s.f1, s.f2)
    return _Search(*newest, *other, jnp.where(crossed, s.x2, s.x1), jnp.where(crossed, s.f2, s.f1)), crossed


def _untried(index: Array, low: Array, high: Array) -> _Search:
    """Both ends start marked as far. If ``high`` turns out to be below the root, the bracket closes on it."""
    unknown = jnp.ones_like(high)
    below, above = _marked(unknown, index - 1, index), _marked(unknown, index + 2, index)
    return _Search(high, above, low, below, high, above)


class _Lane(NamedTuple):
    """A search that works through a run of samples, with the last root, from which it predicts the next."""

    search: _Search
    x: Array  # the next point to try
    done: Array  # samples
    parameter: Array
    gap: Array  # from the parameter before
    root: Array
    trend: Array  # its change with the parameter
    gain: Array  # the change of x with the function's value, there


def _refined(s: _Search, high: Array) -> tuple[Array, Array]:
    """The next point within the bracket; and the root, which is 0 until it is known and NaN if there is none."""
    eps = float(jnp.finfo(high.dtype).eps)
    # A chord across a bracket this narrow is good to its square.
    tolerance = 0.25 * eps**0.5
    width, isolated = s.x2 - s.x1, _near(s.f1, s.f2)
    (t, smooth), chord, size = _interpolated(s), s.f1 / (s.f1 - s.f2), jnp.abs(width) / s.x1
    t = jnp.where(smooth, t, jnp.where(isolated, chord, 0.5))
    # The parabola is much nearer to the root than the chord is to it. The step bounds the error if they meet by chance.
    agreed = smooth & ((jnp.abs(t - chord) + 0.04 * t) * size < eps**0.75)
    found = agreed | ~(size > jnp.where(isolated, tolerance, 4 * eps))
    least, close = 0.75 * tolerance / size, smooth | (isolated & ~_near(s.f3) & (size < 0.2))
    x = jnp.where(close & (least < 0.5), s.x1 + jnp.clip(t, least, 1 - least) * width, jnp.sqrt(s.x1 * s.x2))
    return x, jnp.where(found, jnp.where(jnp.minimum(s.x1, s.x2) < high, s.x1 + t * width, jnp.nan), 0)


def _followed(lane: _Lane, root: Array, after: Array, untried: _Search) -> _Lane:
    """Start a search at the parameter ``after`` where the ``root`` is known; elsewhere step on from the guess."""
    s, low, high = lane.search, untried.x2, untried.x1
    # Until the root is bracketed, steps aim a little beyond it: by the last root's slope, and then ever further.
    first, up = (s.f3 == untried.f1) | (s.f3 == untried.f2), s.f2 == untried.f1
    reach = jnp.where(first, 1.3 * jnp.abs(s.f1) * lane.gain + 1e-4 * s.x1, 3 * jnp.abs(s.x1 - s.x3))
    reach = jnp.where(_near(s.f1) | (reach > 0.02 * s.x1), reach, 0.02 * s.x1)
    reach = jnp.where(reach < 0.25 * s.x1, reach, 0.25 * s.x1)
    beyond = jnp.where(up, jnp.minimum(s.x1 + reach, high), jnp.maximum(s.x1 - reach, lane.x))
    going = lane._replace(x=jnp.where((up | (s.f2 == untried.f2)) & (lane.root > 0), beyond, lane.x))

    trend = jnp.where((lane.root > 0) & (lane.gap != 0), (root - lane.root) / lane.gap, 0)
    bend, gap = jnp.where(lane.trend != 0, jnp.clip(trend / lane.trend, 0.5, 1.5), 1), after - lane.parameter
    guess = jnp.clip(root + trend * bend * gap, 0.7 * root, 1.4 * root)
    guess = jnp.where(guess < high, jnp.maximum(guess, low), high)
    following = _Lane(untried, guess, lane.done + 1, after, gap, root, trend, jnp.abs((s.x2 - s.x1) / (s.f2 - s.f1)))
    return jax.tree.map(partial(jnp.where, root != 0), following, going)


def run_count(samples: int) -> int:
    """The number of searches that share a model's samples. A GPU uses one for each sample."""
    return -(-samples // _RUN) if on_cpu() and samples >= _FEWEST_FOLLOWED else samples


def counted_root(
    function: Callable[[Array, Array], tuple[Array, Array]], parameter: Array, index: Array, low: Array, high: Array
) -> Array:
    """Root number ``index`` (from 0) between ``low`` and ``high`` ``[model]``, or NaN where there are not that many.

    ``function(parameter, x)`` gives a continuous value and the number of roots below x, which must be 0 at ``low``.
    ``parameter`` and ``index`` broadcast to ``[sample, model]``. Geometric bisection on the count isolates the root,
    and inverse quadratic interpolation under Chandrupatla's (1997) safeguard finishes.

    On a CPU a root is first sought where those of the samples before it point, which takes a third of the work. The
    count still says which root it is. Each model goes through its samples at its own pace, so none waits for another,
    and repeats of the last sample, which pad a curve, cost nothing.
    """
    parameter, index = jnp.atleast_2d(parameter, index)
    rows, models = np.broadcast_shapes(parameter.shape, index.shape, high.shape)
    runs = run_count(rows)
    zero = jnp.zeros((runs, models), high.dtype)
    untried = _untried(zero, zero + low, zero + high)

    def marked(parameter: Array, index: Array, x: Array, steps: Array) -> Array:
        return computed_once(lambda: _marked(*function(parameter, x), index), steps)

    if runs == rows:

        def alone(carry: tuple[Array, _Search, Array, Array]) -> tuple[Array, _Search, Array, Array]:
            steps, s, x, root = carry
            s, _ = _narrowed(s, jnp.where(root == 0, x, 0), marked(parameter, index, x, steps))
            s, x, root = together((s, *_refined(s, high)))
            return steps + 1, s, x, root

        first = (jnp.int32(0), untried, untried.x1, zero)
        return lax.while_loop(lambda carry: (carry[0] < _MOST_STEPS) & jnp.any(carry[3] == 0), alone, first)[3]

    count = distinct_rows(parameter, index)
    length = (count + runs - 1) // runs

    def place(done: Array) -> Array:
        return jnp.minimum(np.arange(runs, dtype=np.int32)[:, None] * length + done.astype(np.int32), count - 1)

    def at(values: Array, done: Array) -> Array:
        return values if len(values) == 1 else jnp.take_along_axis(values, place(done), 0, mode="promise_in_bounds")

    def step(carry: tuple[Array, _Lane, Array]) -> tuple[Array, _Lane, Array]:
        steps, lane, roots = carry
        s, _ = _narrowed(lane.search, lane.x, marked(lane.parameter, at(index, lane.done), lane.x, steps))
        x, root = _refined(s, high)
        following, root = together(
            (_followed(lane._replace(search=s, x=x), root, at(parameter, lane.done + 1), untried), root)
        )
        # What is not yet a root, or lies beyond the run, goes to a spare row.
        row = jnp.where((root != 0) & (lane.done < length), place(lane.done), rows)
        cell = row * models + np.arange(models, dtype=np.int32)
        return steps + 1, following, roots.at[cell.ravel()].set(root.ravel(), mode="promise_in_bounds")

    def unfinished(carry: tuple[Array, _Lane, Array]) -> Array:
        return (carry[0] < _MOST_STEPS * length) & (jnp.min(carry[1].done) < length)

    lane = _Lane(untried, untried.x1, zero, zero + at(parameter, zero), zero, zero, zero, zero)
    unknown = jnp.full((rows + 1) * models, jnp.nan, zero.dtype)
    _, _, roots = lax.while_loop(unfinished, step, (jnp.int32(0), lane, unknown))
    return roots.reshape(-1, models)[jnp.minimum(np.arange(rows, dtype=np.int32), count - 1)]


def guided_root(
    function: Callable[[Array], tuple[Array, Array, Array]], index: Array, low: Array, high: Array, guess: Array
) -> tuple[Array, Array]:
    """As ``counted_root``, in a fixed few steps from a ``guess``: closely if it is near there, and roughly if not.

    A rough root is biased towards its guess, and would seem to fit that better than the true root does. So it is
    moved by about its own error, alternately up and down along the first axis.

    ``function`` also gives a numerator, and the second result is the residue of that over the value, at the root.
    """
    low, high, _ = jnp.broadcast_arrays(low, high, guess)
    untried = _untried(index, low, high)
    State = tuple[_Search, Array, Array, Array]

    def share(s: _Search) -> Array:
        t, smooth = _interpolated(s)
        return jnp.where(smooth, t, jnp.where(_near(s.f1, s.f2), s.f1 / (s.f1 - s.f2), 0.5))

    def step(state: State, reach: Array) -> tuple[State, None]:
        s, x, newest, other = state
        value, count, numerator = function(x)
        f, numerator = together((_marked(value, count, index), numerator))
        s, crossed = _narrowed(s, x, f)
        # A step that the parabola does not vouch for keeps away from the ends, where a chord would stall.
        margin = jnp.where(_interpolated(s)[1], 0.01, 0.2)
        x = s.x1 + jnp.clip(share(s), margin, 1 - margin) * (s.x2 - s.x1)
        x = jnp.where(s.f2 == untried.f2, jnp.maximum(s.x1 / reach, jnp.sqrt(s.x1 * s.x2)), x)
        x = jnp.where(s.f2 == untried.f1, jnp.minimum(s.x1 * reach, high), x)
        return together((s, x, numerator, jnp.where(crossed, newest, other))), None

    reaches = jnp.exp(jnp.array(_REACHES, high.dtype))
    start = (untried, jnp.minimum(jnp.maximum(guess, low), high), jnp.zeros_like(high), jnp.zeros_like(high))
    s, _, newest, other = lax.scan(step, start, reaches)[0]
    chord, width = s.f1 / (s.f1 - s.f2), s.x2 - s.x1
    residue = (newest + chord * (other - newest)) * width / (s.f2 - s.f1)
    # Where the bracket is wide, or has closed, the residue is not known.
    known = (jnp.abs(width) < 0.1 * s.x1) & (width != 0)
    t, sign = share(s), (1 - 2 * (jnp.arange(len(width)) % 2)).astype(width.dtype)[:, None]
    doubt = jnp.maximum(jnp.minimum(t, 1 - t) ** 2, jnp.minimum(3 * jnp.abs(width) / s.x1, 0.45))
    root = s.x1 + t * width + sign * doubt * jnp.abs(width) * jnp.minimum(s.x1, s.x2) / jnp.maximum(s.x1, s.x2)
    return jnp.where(jnp.minimum(s.x1, s.x2) < high, root, jnp.nan), jnp.where(known, residue, jnp.nan)

"""Reversible jumps (Green 1995) and other moves for a stack of layers whose number is unknown.

Data fix averages and travel times far better than single layers, so most moves can change a layer while they keep one
of these. They know nothing of the prior but the range of depth. A known interface, such as the Moho, moves like any
other, but never dies.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.moves import Move, Proposal, ProposalInputs
from jaxseis.core.arrays import AnyArray
from jaxseis.forward.elementary import column_sums
from jaxseis.priors.box import in_unit_box, reflected, symmetric_step

UNUSED = 20.0  # the ln(depth) of an interface that is not there
NUMBERS = 6
_AVERAGES = 24  # depths


class Stack(NamedTuple):
    """Each is ``[row, model]``. Unused interfaces come last, and the half-space's speed fills the rows left over."""

    unit: AnyArray  # parameters in the unit box
    depths: AnyArray  # ln(depth) of the interfaces, rising
    speeds: AnyArray  # ln(Vs) of the layers
    known: AnyArray  # for each known interface, its row in ``depths``

    @property
    def used(self) -> Array:
        """How many interfaces there are."""
        return (self.depths < UNUSED).sum(axis=0)

    @property
    def layer(self) -> Array:
        """The layer that each row of ``speeds`` stands for."""
        return jnp.minimum(jnp.arange(len(self.speeds))[:, None], self.used)

    @property
    def is_known(self) -> AnyArray:
        """``[known interface, row, model]``: whether that is its row."""
        return self.known[:, None] == np.arange(len(self.depths), dtype=self.known.dtype)[:, None]

    @property
    def known_depths(self) -> AnyArray:
        """ln(depth) ``[known interface, model]``."""
        return (self.is_known * self.depths).sum(axis=1)

    def within(self, span: AnyArray) -> Array:
        above = jnp.concatenate([jnp.zeros_like(self.depths[:1]) + span[0], self.depths[:-1]])
        return jnp.all((self.depths == UNUSED) | ((self.depths > above) & (self.depths < span[1])), axis=0)

    def edges(self, span: AnyArray) -> Array:
        """The layers' tops and the last one's base, in ln(depth), with the open ends a little beyond the span."""
        ends = jnp.zeros_like(self.depths[:1])
        return jnp.concatenate([ends + span[0] - 0.5, jnp.minimum(self.depths, span[1] + 0.3), ends + span[1] + 0.3])

    def averages(self, span: AnyArray) -> AnyArray:
        """Down to each of some depths, the mean of ln(Vs) and ln(mean slowness); and then ``unit``. In NumPy or JAX."""
        xp = self.speeds.__array_namespace__()
        steps = np.linspace(0, 1, _AVERAGES, dtype=self.speeds.dtype)[:, None]
        depths, bases = xp.exp(span[0] + 0.5 + (span[1] - span[0]) * steps), xp.exp(self.depths)

        def mean(values: AnyArray) -> AnyArray:
            jumps = values[:-1] - values[1:]
            return values[-1] + sum(jumps[i] * xp.minimum(bases[i], depths) for i in range(len(bases))) / depths

        return xp.concatenate([mean(self.speeds), xp.log(mean(1 / xp.exp(self.speeds))), self.unit])


Change = tuple[Stack, Array | float]


def _whole(uniform: Array, count: Array | int) -> Array:
    """A uniform integer from 0 to ``count`` − 1."""
    return jnp.clip((uniform * count).astype(jnp.int32), 0, jnp.maximum(count - 1, 0))


def _at(rows: AnyArray, index: Array) -> Array:
    return jnp.sum(jnp.where(jnp.arange(len(rows))[:, None] == index, rows, 0), axis=0)


def _thicknesses(depths: AnyArray) -> Array:
    return jnp.diff(jnp.exp(depths), axis=0, prepend=0.0)


def _log_bases(stack: Stack, factors: Array) -> Array:
    """ln(depth) of the interfaces, if each layer's thickness is multiplied by its factor."""
    thicknesses = jnp.where(stack.depths < UNUSED, _thicknesses(stack.depths) * factors, 0)
    return jnp.log(jnp.matmul(np.tri(len(factors), dtype=factors.dtype), thicknesses, precision="highest"))


def _grown(stack: Stack, growth: Array) -> Change:
    """With ``growth`` added to each layer's ln(thickness). The step is symmetric in that, and not in ln(depth)."""
    used = stack.depths < UNUSED
    growth = jnp.where(used, growth[:-1], 0)
    depths = jnp.where(used, _log_bases(stack, jnp.exp(growth)), UNUSED)
    return stack._replace(depths=depths), column_sums(growth - depths + stack.depths)


def _jump(stack: Stack, inputs: ProposalInputs, span: AnyArray) -> Change:
    """Split a layer at a new interface, or join two. The upper part, the lower, or a mean of both keeps its speed."""
    u, count, edges = inputs.uniform, stack.used, stack.edges(span)
    birth, new = u[0] < 0.5, span[0] + u[1] * (span[1] - span[0])
    index = jnp.where(birth, jnp.sum(stack.depths < new, axis=0), _whole(u[1], count))
    top, cut = _at(edges, index), jnp.where(birth, new, _at(edges, index + 1))
    base = _at(edges, jnp.where(birth, index + 1, index + 2))
    by_depth = (jnp.exp(base) - jnp.exp(cut)) / (jnp.exp(base) - jnp.exp(top))
    lower = jnp.select([u[2] < 0.1, u[2] < 0.25, u[2] < 0.55], [1.0, 0.0, by_depth], (base - cut) / (base - top))
    # The contrast is logistic, with a width that is drawn first.
    width, upper = 0.02 * 15 ** u[3], _at(stack.speeds, index)
    contrast = jnp.where(birth, width * (0.7 + jnp.log(u[4] / (1 - u[4]))), _at(stack.speeds, index + 1) - upper)
    distance = jnp.abs(contrast / width - 0.7)
    log_density = -distance - 2 * jnp.log1p(jnp.exp(-distance)) - jnp.log(width * (span[1] - span[0]))
    upper = jnp.where(birth, upper - lower * contrast, upper + lower * contrast)

    def shifted(rows: AnyArray, first: Array, last: AnyArray) -> Array:
        row = jnp.arange(len(rows))[:, None]
        later = jnp.where(birth, jnp.concatenate([rows[:1], rows[:-1]]), jnp.concatenate([rows[1:], last]))
        return jnp.where(row < first, rows, later)

    depths = shifted(stack.depths, index, jnp.full_like(stack.depths[:1], UNUSED))
    depths = jnp.where(birth & (jnp.arange(len(depths))[:, None] == index), new, depths)
    layer = stack._replace(depths=depths).layer
    speeds = jnp.where(birth & (layer == index + 1), upper + contrast, shifted(stack.speeds, index, stack.speeds[-1:]))
    possible = jnp.where(birth, count < len(depths), (count > 0) & jnp.all(stack.known != index, axis=0))
    known = stack.known + (stack.known >= index) * jnp.where(birth, 1, -1)
    log_ratio = jnp.where(birth, -1, 1) * (log_density + jnp.log((count + birth).astype(new.dtype)))
    speeds = jnp.where(layer == index, upper, speeds)
    return Stack(stack.unit, depths, speeds, known), jnp.where(possible, log_ratio, -jnp.inf)


def _speed(stack: Stack, inputs: ProposalInputs, span: AnyArray) -> Change:
    """Change one layer's speed; or two neighbours', so that their mean over ln(depth) stays."""
    u, layer, widths = inputs.uniform, stack.layer, jnp.diff(stack.edges(span), axis=0)
    index = _whole(u[0], stack.used + 1)
    own, below = _at(widths, index), _at(widths, index + 1)
    share = jnp.where(u[1] < 0.5, 0, own / (own + below + 1e-9)) * (index < stack.used)
    pattern = jnp.where(layer == index, 1 - share, jnp.where(layer == index + 1, -share, 0))
    return stack._replace(speeds=stack.speeds + pattern * symmetric_step(u[2], inputs.size)), 0.0


def _interface(stack: Stack, inputs: ProposalInputs, span: AnyArray) -> Change:
    """Move an interface. Each of its two layers may change its speed with its thickness, up to keeping its time."""
    u, layer, count = inputs.uniform, stack.layer, stack.used
    index = _whole(u[0], count)
    chosen = (jnp.arange(len(stack.depths))[:, None] == index) & (count > 0)
    depths = stack.depths + jnp.where(chosen, symmetric_step(u[1], inputs.size), 0)
    growth = jnp.log(_thicknesses(depths) / _thicknesses(stack.depths))
    upper, lower = jnp.clip(2 * u[2] - 0.7, 0, 1), jnp.clip(2 * u[3] - 1, 0, 1)
    speeds = stack.speeds + jnp.where((layer == index) & (count > 0), upper * _at(growth, index), 0)
    speeds += jnp.where((layer == index + 1) & (index + 1 < count), lower * _at(growth, index + 1), 0)
    return stack._replace(depths=depths, speeds=speeds), 0.0


def _stretch(stack: Stack, inputs: ProposalInputs, span: AnyArray) -> Change:
    """Scale the thickness or the speed of a run of layers, or both, which keeps their travel times."""
    u, layer = inputs.uniform, stack.layer
    one, other = _whole(u[0], stack.used + 1), _whole(u[1], stack.used + 1)
    other = jnp.select([u[2] < 0.25, u[2] < 0.5], [one, stack.used], other)
    step = ((layer >= jnp.minimum(one, other)) & (layer <= jnp.maximum(one, other))) * symmetric_step(u[3], inputs.size)
    of_speed, of_thickness = jnp.clip(4 * u[4] - 0.7, 0, 1), jnp.where(u[4] > 0.85, 0, 1)
    return _grown(stack._replace(speeds=stack.speeds + of_speed * step), of_thickness * step)


def _along(stack: Stack, inputs: ProposalInputs, span: AnyArray, first: Stack, second: Stack) -> Change:
    """Add a part of the difference between two earlier models, each averaged over this one's layers.

    Half of the time the layers are matched by their vertical travel times, and keep those instead of their depths. One
    step in ten is the whole difference, which can carry a chain from one family of models to another.
    """
    u = inputs.uniform
    by_time, factor = u[1] < 0.5, jnp.where(u[2] < 0.1, 1, symmetric_step(u[0], inputs.size))

    # All three in one array, which compiles sooner.
    three = jax.tree.map(lambda *x: jnp.hstack(x), stack, first, second)
    slowness = jnp.where(jnp.tile(by_time, 3), jnp.exp(-three.speeds[:-1]), 1)
    own, *theirs = jnp.split(jnp.where(three.depths < UNUSED, _log_bases(three, slowness), UNUSED), 3, axis=1)
    deepest = jnp.where(stack.used > 0, _at(own, stack.used - 1), span[0])
    own = jnp.minimum(own, deepest + 0.7)
    tops, bases = jnp.concatenate([own[:1] - 1, own]), jnp.concatenate([own, deepest[None] + 0.7])

    def averaged(other: Stack, interfaces: Array) -> Array:
        above = jnp.clip((interfaces[:, None] - tops) / (bases - tops + 1e-9), 0, 1)
        return other.speeds[-1] + column_sums(above * (other.speeds[:-1] - other.speeds[1:])[:, None])

    change = factor * (averaged(first, theirs[0]) - averaged(second, theirs[1]))
    change = jnp.where(stack.layer < stack.used, change, _at(change, stack.used))
    unit = stack.unit + factor * (first.unit - second.unit)
    moved, log_ratio = _grown(stack._replace(unit=unit, speeds=stack.speeds + change), jnp.where(by_time, change, 0))
    return moved, jnp.where(in_unit_box(unit), log_ratio, -jnp.inf)


def _shared(stack: Stack, inputs: ProposalInputs, span: AnyArray) -> Change:
    u = inputs.uniform
    step = symmetric_step(u[1], inputs.size)
    unit = reflected(
        stack.unit + jnp.where(jnp.arange(len(stack.unit))[:, None] == _whole(u[0], len(stack.unit)), step, 0)
    )
    return stack._replace(unit=unit), 0.0


def _relabel(stack: Stack, inputs: ProposalInputs, span: AnyArray) -> Change:
    """Make the interface above or below a known interface the known one. If both are known, they swap roles."""
    u = inputs.uniform
    old, step = _at(stack.known, _whole(u[0], len(stack.known))), jnp.where(u[1] < 0.5, -1, 1)
    known = stack.known + jnp.where(stack.known == old, step, 0) - jnp.where(stack.known == old + step, step, 0)
    return stack._replace(known=known), 0.0


def schedule(has_known: bool) -> tuple[int, ...]:
    return (0, 1, 2, 3, 0, 4, 2, 0, 3, 5) + ((4, 6) if has_known else ())


def moves(split: Callable[[AnyArray], Stack], span: AnyArray, has_known: bool) -> Sequence[Move]:
    """``split`` makes a stack of parameters."""

    def along(stack: Stack, inputs: ProposalInputs, span: AnyArray) -> Change:
        return _along(stack, inputs, span, split(inputs.first), split(inputs.second))

    def of_parameters(move: Callable[[Stack, ProposalInputs, AnyArray], Change]) -> Move:
        def proposed(parameters: Array, inputs: ProposalInputs) -> Proposal:
            stack, log_ratio = move(split(parameters), inputs, span)
            return Proposal(jnp.concatenate(stack), log_ratio)

        return proposed

    every = [_jump, _speed, _interface, _stretch, along, _shared, *([_relabel] if has_known else [])]
    return list(map(of_parameters, every))

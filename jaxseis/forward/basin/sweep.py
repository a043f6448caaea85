"""A direct solver for one frequency: each column's middle line is condensed, and the rest is block-tridiagonal."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from jaxseis.core.arrays import AnyArray
from jaxseis.forward.basin.elements import Line, line_matrices, mirror
from jaxseis.forward.basin.mesh import Mesh
from jaxseis.forward.basin.section import Materials
from jaxseis.forward.basin.sides import Setting, Side
from jaxseis.forward.batching import pick
from jaxseis.forward.devices import in_batches, on_cpu

_THIN = 4
# About how many matrices of a line's size are held while a column is condensed.
_COLUMN_SQUARES = 10


def product(a: AnyArray, b: AnyArray) -> Array:
    """A complex matrix product, never in TF32 on a GPU.

    XLA on a CPU runs real products faster, and three of them do (Gauss). A thin one does not repay their compiling.
    """
    dot = partial(jnp.matmul, precision="highest")
    if min(*a.shape[-2:], b.shape[-1]) <= _THIN or not on_cpu():
        return dot(a, b)
    real, imaginary, both = dot(*(jnp.stack([x.real, x.imag, x.real + x.imag]) for x in (a, b)))
    return lax.complex(real - imaginary, both - real - imaginary)


def solved(matrix: AnyArray, right: Array) -> Array:
    """As ``jnp.linalg.solve``, which a GPU takes, since jaxlib batches the LU only of square matrices there.

    A CPU compiles in half the time by eliminating both together, which applies the pivots and L.
    """
    if not on_cpu():
        return jnp.linalg.solve(matrix, right)
    upper = lax.linalg.lu(jnp.concatenate([matrix, right], axis=1))[0]
    return lax.linalg.triangular_solve(upper[:, : len(matrix)], upper[:, len(matrix) :], left_side=True)


def inverted(matrix: AnyArray) -> Array:
    """On a CPU ``jnp.linalg.inv`` applies the pivots in a loop of its own, which is slow for a small matrix."""
    return solved(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


class Column(NamedTuple):
    """A column without its middle line. It is its own mirror image, which gives the blocks of its right line."""

    own: AnyArray  # left line with left line
    across: AnyArray  # left with right
    middle: Array  # the middle line moves by −middle·(left line), and likewise from the right
    flexibility: tuple[Array, Array]  # of the middle line alone: its block for u, and that for the other components

    @property
    def odd(self) -> int:
        return self.flexibility[0].shape[-1]

    @property
    def sign(self) -> np.ndarray:
        return mirror(self.own.shape[-1], self.odd)


def condensed(line: Line, width: AnyArray, odd: int) -> Column:
    """``odd`` is the number of unknowns of u."""
    centre, coupling = line.block(1, 1, width), jnp.split(line.block(1, 0, width), [odd])
    if on_cpu():
        flexibility = inverted(centre[:odd, :odd]), inverted(centre[odd:, odd:])
    else:
        # One library call. Two batched ones at once would also deadlock jaxlib where this path is checked on a CPU.
        whole = jnp.linalg.inv(block_diag(centre[:odd, :odd], centre[odd:, odd:]))
        flexibility = whole[:odd, :odd], whole[odd:, odd:]
    middle = list(map(product, flexibility, coupling))
    by_u, by_others = (product(left.T, right) for left, right in zip(coupling, middle, strict=True))
    across = line.block(0, 2, width) - (by_others - by_u) * mirror(len(centre), odd)
    return Column(line.block(0, 0, width) - by_u - by_others, across, jnp.concatenate(middle), flexibility)


def column_bytes(line_size: int) -> int:
    return 16 * _COLUMN_SQUARES * line_size**2


def columns(materials: Materials, setting: Setting, width: AnyArray, depths: AnyArray) -> Column:
    """One column of P-SV elements for each depth of sediment."""

    def column(depth: Array) -> Column:
        line = line_matrices(materials, setting.edges, depth, setting.omega)
        return condensed(line, width, len(line.a) // 2)

    return in_batches(column, depths, column_bytes(setting.left.load.shape[-1]))


def _eliminated(stiffness: AnyArray, column: Column) -> tuple[AnyArray, tuple[Array, Array]]:
    """From the stiffness left of a column to the stiffness left of the next."""
    inverse = inverted(stiffness + column.own)
    transfer = product(inverse, column.across)
    return column.own * np.outer(column.sign, column.sign) - product(column.across.T, transfer), (inverse, transfer)


def advanced(side: Side, kinds: Column, order: Array, count: Array) -> Side:
    """A left side moved in past the first ``count`` columns of ``order``, which are condensed into it exactly."""

    def step(index: Array, side: Side) -> Side:
        stiffness, (_, transfer) = _eliminated(side.stiffness, pick(kinds, order[index]))
        return Side(stiffness, -product(transfer.T, side.load[:, None])[:, 0])

    return lax.fori_loop(0, count, step, side)


class Points(NamedTuple):
    """Points of load or of observation: an unknown of a line, and its weight on the three lines of a column.

    As a load, a point may also be the wave from the left or from the right, by its ``waves``.
    """

    column: AnyArray
    unknown: AnyArray
    weights: AnyArray  # [point, 3]
    waves: AnyArray  # [point, 2]

    def motion(self, field: Array) -> Array:
        """``[point, load]`` from a field ``[node line, unknown, load]``."""
        values = field[2 * self.column[:, None] + jnp.arange(3), self.unknown[:, None]]
        return jnp.sum(values * self.weights[..., None], axis=1)


def incident_waves() -> Points:
    return Points(np.zeros(2, int), np.zeros(2, int), np.zeros((2, 3)), np.eye(2))


def station_points(mesh: Mesh, x: np.ndarray, components: int = 2) -> Points:
    """Every station's u, then every station's next component; the last is vertical."""
    position = np.tile((x - mesh.left) / mesh.width, components)
    column = np.clip(np.floor(position), 0, mesh.columns - 1).astype(int)
    xi = position - column
    weights = np.stack([(1 - xi) * (1 - 2 * xi), 4 * xi * (1 - xi), xi * (2 * xi - 1)], axis=1)
    unknown = np.repeat(np.arange(components) * (mesh.line_size // 2), len(x))
    return Points(column, unknown, weights, np.zeros((len(column), 2)))


def joined(*groups: Points) -> Points:
    return Points(*map(np.concatenate, zip(*groups, strict=True)))


class Factors(NamedTuple):
    kinds: Column
    order: AnyArray  # the kind of each column, from left to right
    inverse: Array
    transfer: Array
    last: Array
    left_load: AnyArray
    right_load: AnyArray

    def solve(self, loads: Points) -> Array:
        """The displacement ``[node line, unknown, load]``."""
        size, odd = len(self.last), self.kinds.odd
        sign, unit = self.kinds.sign[:, None], jnp.arange(size)[:, None] == loads.unknown

        def weights(index: Array) -> Array:
            return jnp.where(loads.column == index, loads.weights.T, 0)

        def forward(load: AnyArray, index: Array) -> tuple[AnyArray, Array]:
            left, middle, right = weights(index)
            shared = pick(self.kinds.middle, self.order[index])[loads.unknown].T * middle
            load = load + unit * left - shared
            following = unit * right - shared * sign * jnp.asarray(sign)[loads.unknown, 0]
            return following - product(self.transfer[index].T, load), product(self.inverse[index], load)

        def backward(right: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            index, alone = step
            column = pick(self.kinds, self.order[index])
            left = alone - product(self.transfer[index], right)
            middle = weights(index)[1]
            own_u = column.flexibility[0][loads.unknown.clip(max=odd - 1)].T * (middle * (loads.unknown < odd))
            own_others = column.flexibility[1][(loads.unknown - odd).clip(0)].T * (middle * (loads.unknown >= odd))
            # The mirror image differs only in sign, so each part of the middle line takes one product.
            by_u, by_others = (
                product(column.middle[:odd], left - sign * right),
                product(column.middle[odd:], left + sign * right),
            )
            return left, jnp.stack([left, jnp.concatenate([own_u - by_u, own_others - by_others])])

        indices = jnp.arange(len(self.order))
        load, partials = lax.scan(forward, self.left_load[:, None] * loads.waves[:, 0], indices)
        last = product(self.last, load + self.right_load[:, None] * loads.waves[:, 1])
        _, lines = lax.scan(backward, last, (indices, partials), reverse=True)
        return jnp.concatenate([lines.reshape(-1, *last.shape), last[None]])


def factorise(kinds: Column, order: AnyArray, left: Side, right: Side) -> Factors:
    def step(stiffness: AnyArray, kind: AnyArray) -> tuple[AnyArray, tuple[Array, Array]]:
        return _eliminated(stiffness, pick(kinds, kind))

    stiffness, blocks = lax.scan(step, left.stiffness, order)
    inverse, transfer = blocks
    return Factors(kinds, order, inverse, transfer, inverted(stiffness + right.stiffness), left.load, right.load)

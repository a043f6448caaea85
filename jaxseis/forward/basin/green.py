"""Im G at the source, for point forces on a section that runs on along its axis y (2.5D), and its derivatives.

A point force is a sum of line forces that vary as exp(−iky), so Gᵢᵢ = ∫ [K(k)⁻¹]ᵢᵢ dk / π from 0 up, where K is the
section's stiffness. As for flat layers, the path passes every pole on the causal side and ends beyond the slowest wave.
By reciprocity a change dK moves Gᵢᵢ by −∫ gᵀ·dK·g dk / π, where g is the field of that very force, so the derivatives
need no further solution.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import AnyArray, ArrayT
from jaxseis.forward.basin import sweep
from jaxseis.forward.basin.elements import assembled, row_unknowns
from jaxseis.forward.basin.oblique import Integrals, absorbing_integrals, oblique_matrices, row_integrals
from jaxseis.forward.basin.prism import Grid, Prism, Waves
from jaxseis.forward.basin.section import Materials
from jaxseis.forward.basin.sides import Side
from jaxseis.forward.batching import pick
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.devices import in_batches, map_over_devices


class Powers(NamedTuple):
    """Each wave's part of −Im G, ``[wave, component and station]``; and its derivatives on a last axis."""

    values: Array
    by_depth: Array | None = None  # of each column, those beyond the ends included
    by_sediment: Array | None = None


def with_sides(depths: ArrayT, sides: tuple[float | str, ...], beyond: int) -> ArrayT:
    """The depths of the columns, with those of the absorbing ones at each end."""
    xp = depths.__array_namespace__()
    left, right = (
        xp.full(beyond, end if side == "open" else side, depths.dtype)
        for side, end in zip(sides, (depths[0], depths[-1]), strict=True)
    )
    return xp.concatenate([left, depths, right])


def _integrals(materials: Materials, edges: AnyArray, depths: Array) -> Integrals:
    """``[column, row, 3, 3]``."""
    return jax.vmap(partial(row_integrals, materials, edges))(depths)


@compiled(5, level=CompileLevel.SHORT_LOOPS)
def powers(
    prism: Prism, waves: Waves, materials: Materials, depths: Array, directions: Array, derivatives: bool
) -> Powers:
    """``depths`` are those of the prism's columns. ``directions`` are changes of ``materials.sediment``."""
    rows, count = len(prism.edges) - 1, len(depths)
    upper = _integrals(materials, prism.edges, depths)
    lines = jax.tree.map(jax.vmap(assembled), upper)

    # Only the row that the interface cuts changes with its depth; every upper row changes with the sediment.
    cut = jnp.minimum(jnp.sum(prism.edges[1:] <= depths[:, None], axis=1), rows - 1)
    deeper = jax.jvp(partial(_integrals, materials, prism.edges), (depths,), (jnp.ones_like(depths),))[1]
    changes = jax.tree.map(lambda x: x[jnp.arange(count), cut][:, None], deeper)
    changed = cut[:, None]
    for direction in directions:
        change = jax.jvp(
            lambda laws: _integrals(materials._replace(sediment=laws), prism.edges, depths),
            (materials.sediment,),
            (direction,),
        )[1]
        changes = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), changes, change)
        changed = jnp.concatenate([changed, jnp.tile(jnp.arange(rows), (count, 1))], axis=1)

    def of_wave(wave: Waves) -> Powers:
        omega, k = jnp.asarray(wave.omega), jnp.asarray(wave.k)
        base = jax.tree.map(assembled, absorbing_integrals(materials.bedrock, wave.heights))
        above, below = 2 * rows, len(base.shear) - 1
        base = jax.tree.map(lambda x: jnp.pad(x, (above, 0)), base)
        nodes, beyond = above + below + 1, len(wave.widths)
        widths = jnp.concatenate([wave.widths[::-1], jnp.full(count - 2 * beyond, prism.width), wave.widths])
        absorbing = np.pad(np.zeros(count - 2 * beyond, depths.dtype), beyond, constant_values=1)

        def column(own: tuple[Integrals, Array, Array]) -> sweep.Column:
            parts = jax.tree.map(lambda x, y: jnp.pad(x, (0, below)) + y, own[0], base)
            return sweep.condensed(oblique_matrices(parts, omega, k, own[2]), own[1], nodes)

        free = Side(jnp.zeros((3 * nodes, 3 * nodes), widths.dtype), jnp.zeros(3 * nodes, widths.dtype))
        kinds = in_batches(column, (lines, widths, absorbing), sweep.column_bytes(3 * nodes))
        field = sweep.factorise(kinds, jnp.arange(count), free, free).solve(prism.forces)
        values = -jnp.imag(wave.weight * jnp.diagonal(prism.forces.motion(field)))
        if not derivatives:
            return Powers(values)
        unknowns = jnp.asarray(row_unknowns(nodes // 2, 3))

        def moved(index: Array) -> Array:
            line = oblique_matrices(pick(changes, index), omega, k, jnp.asarray(absorbing)[index])
            local = lax.dynamic_slice_in_dim(field, 2 * index, 3)[:, unknowns[changed[index]]]
            local = local.swapaxes(0, 1).reshape(changed.shape[1], 27, -1)
            return jnp.sum(local * sweep.product(line.element(widths[index]), local), axis=1)

        needed = 3 * field.itemsize * changed.shape[1] * 27 * (27 + len(values))
        slopes = jnp.imag(wave.weight * in_batches(moved, jnp.arange(count), needed))
        by_sediment = slopes[:, 1:].reshape(count, len(directions), rows, len(values)).sum(axis=(0, 2))
        return Powers(values, slopes[:, 0].T, by_sediment.T)

    return map_over_devices(of_wave, waves, Grid(prism, waves, count - 2 * waves.widths.shape[1]).solve_bytes())

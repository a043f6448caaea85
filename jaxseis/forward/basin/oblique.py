"""The element matrices for waves that cross the section obliquely, in elastic ground."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import AnyArray
from jaxseis.forward.basin.elements import BEYOND_TWO_POINTS, MASS, MIXED, POINTS, STIFFNESS, WEIGHTS, Line, row_points
from jaxseis.forward.basin.section import Materials

# From a function's values at Gauss's points to those of its best straight line.
_LINEAR_PART = WEIGHTS[:, None] * (1 + 12 * np.outer(POINTS - 0.5, POINTS - 0.5))


class Integrals(NamedTuple):
    """Over depth, for the shape functions N of each row or of a whole line. λ and μ are Lamé's."""

    lame: Array  # ∫λNN
    shear: Array
    tilt: Array  # ∫μNN again, for the slopes of w
    density: Array
    lame_mixed: Array  # ∫λNN′
    shear_mixed: Array
    lame_slopes: Array  # ∫λN′N′
    shear_slopes: Array


def row_integrals(materials: Materials, edges: AnyArray, depth: Array) -> Integrals:
    """``[row, 3, 3]``. Changes of volume take only the linear part of N, so that wet soil does not lock.

    The rock of the row that the interface cuts spans little of ξ. Left so, it could neither turn, nor thin as it is
    stretched, nor be squeezed, and H/V would be several per cent too high. So its mean turning and thinning are
    shared out over the row by compliance, and the row's vertical stiffness is that of its two parts in series.
    """
    rows = jax.tree.map(jnp.real, row_points(materials, edges, depth))
    shape, slope, modulus, shear, filled = rows.shape, rows.slope, rows.p_modulus, rows.shear, rows.filled
    linear = (shape.reshape(-1, 3, 2, 3, 1) * _LINEAR_PART.astype(edges.dtype)).sum(axis=-2).reshape(shape.shape)
    in_rock = jnp.sum(shape[..., 3:] * WEIGHTS.astype(edges.dtype), axis=-1, keepdims=True)
    shared = in_rock * ((1 - filled) * jnp.diff(edges)[:, None] / rows.stretch - (jnp.arange(6) >= 3))[:, None]

    soft, hard, ratio = modulus[:, 1:2], modulus[:, 4:5], 1 - 2 * shear / modulus
    own = (soft * filled + hard * (1 - filled) * rows.contrast**2) / (filled + (1 - filled) * rows.contrast) ** 2
    vertical = modulus / (own * (filled / soft + (1 - filled) / hard))
    squeeze, tilt = ratio[:, None] * linear + ratio[:, None, -1:] * shared, shape + shared
    return Integrals(
        rows.integral(vertical, squeeze, squeeze) + rows.integral(2 * shear * ratio, linear, linear),
        rows.integral(shear, shape, shape),
        rows.integral(shear, tilt, tilt),
        rows.integral(rows.density, shape, shape),
        rows.integral(vertical, squeeze, slope),
        rows.integral(shear, tilt, slope),
        rows.integral(vertical - 2 * shear, slope, slope),
        rows.integral(shear, slope, slope),
    )


def absorbing_integrals(bedrock: AnyArray, heights: AnyArray) -> Integrals:
    """Rows of bedrock under the rule of two points. They then have a half-space's impedance exactly, whatever their
    heights, and complex heights take waves away without reflection (Guddati and Lim 2006)."""
    vp, vs, density = bedrock[:3]
    shear, heights = density * vs**2, heights[:, None, None]
    lame = density * vp**2 - 2 * shear
    mass, beyond, mixed, slopes = (np.array(x, heights.dtype) for x in (MASS, BEYOND_TWO_POINTS, MIXED, STIFFNESS))
    mass, mixed, slopes = (mass - beyond) * heights, mixed.T + 0 * heights, slopes / heights
    moduli, forms = (lame, shear, shear, density, lame, shear, lame, shear), [mass] * 4 + [mixed] * 2 + [slopes] * 2
    return Integrals(*(modulus * form for modulus, form in zip(moduli, forms, strict=True)))


def oblique_matrices(parts: Integrals, omega: Array, k: Array, absorbing: Array) -> Line:
    """For motion (u, iv, w)·exp(−iky), with y along the basin's axis. They are symmetric, and real for real k.

    An ``absorbing`` column takes all of C by two points, as such a row does; any other only its terms in λ.
    """
    shear, inertia = parts.shear, omega**2 * parts.density
    zero, coupling, twist = jnp.zeros_like(shear), k * parts.lame_mixed, k * parts.shear_mixed
    across = parts.shear_slopes + k**2 * shear - inertia
    down = 2 * parts.shear_slopes + k**2 * parts.tilt - inertia
    of_lame = [[zero, zero, zero], [zero, k**2 * parts.lame, coupling], [zero, coupling.mT, parts.lame_slopes]]
    others = [[across, zero, zero], [zero, across + k**2 * shear, -twist.mT], [zero, -twist, down]]
    mixed = [[zero, k * parts.lame, parts.lame_mixed], [-k * shear, zero, zero], [parts.shear_mixed, zero, zero]]
    return Line(
        jnp.block([[parts.lame + 2 * shear, zero, zero], [zero, shear, zero], [zero, zero, parts.tilt]]),
        jnp.block(mixed),
        jnp.block(of_lame) + jnp.block(others),
        jnp.block(of_lame) + absorbing * jnp.block(others),
    )

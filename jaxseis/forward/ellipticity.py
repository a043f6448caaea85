"""The ellipticity of Rayleigh waves, and the frequency of its peak."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.layers import LayeredModel
from jaxseis.forward.dispersion import Modes, checked_curves, mode_velocity
from jaxseis.forward.elementary import vertex
from jaxseis.forward.haskell import outgoing_at_surface, under_water
from jaxseis.forward.medium_response import is_hidden
from jaxseis.forward.water import elastic, parted

_PEAK_POINTS = 24


def surface_motion(
    model: LayeredModel[Array], omega: Array, mode: Array, unroll: bool, visible: bool = False
) -> tuple[Array, Array]:
    """Horizontal and vertical amplitude of a Rayleigh mode at the surface, with unit length. They are NaN if it is
    missing, or if it must be ``visible`` and is hidden.

    The usual ratio of two minors cancels to nothing when the mode lives in a buried slow layer. One outgoing wave
    carried to the surface gives the same ratio without cancellation. Either P or S can vanish there by accident,
    never both, so the larger is taken.
    """
    c = mode_velocity("rayleigh", unroll, model, omega, mode)
    missing = jnp.isnan(c) | (visible and is_hidden("rayleigh", model, omega, c))
    slowness = 1 / jnp.where(missing, 0.5 * model.vs[-1], c)
    p_part = jnp.array([0, 1], c.dtype)[:, None, None]
    solid, water = parted(elastic(model))
    top = outgoing_at_surface(solid, slowness, omega, p_part=p_part, unroll=False)
    tau, sigma = (x.re for x in under_water(top, water, slowness, omega))
    size = jnp.hypot(sigma, tau)
    first = size[0] > size[1]
    sigma, tau, size = (jnp.where(first, x[0], x[1]) for x in (sigma, tau, size))
    return jnp.where(missing, jnp.nan, -sigma / size), jnp.where(missing, jnp.nan, tau / size)


def _ratio(wave: str, unroll: bool, model: LayeredModel[Array], omega: Array, mode: Array) -> Array:
    horizontal, vertical = surface_motion(model, omega, mode, unroll)
    missing = jnp.isnan(vertical)
    return jnp.where(missing, jnp.nan, jnp.where(missing, 1, horizontal) / jnp.where(missing, 1, vertical))


def ellipticity(model: LayeredModel, periods: ArrayLike, mode: Modes = 0) -> Array:
    """Compute the ellipticity of Rayleigh waves at the surface, or at the seafloor under water.

    The ellipticity is the ratio of the horizontal amplitude u to the vertical amplitude w of a mode::

        H/V = u(0) / w(0)

    The amplitudes are computed with the layer matrices of Haskell (1962), at the phase velocity of the mode. The
    ratio is infinite where the vertical motion vanishes.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Q is ignored. Under water (a top
        layer with Vs 0), the fundamental Rayleigh mode becomes the Scholte wave at short periods.
    periods : array_like
        The periods in s, in any order. They must be positive.
    mode : int or sequence of int, default 0
        The mode number. 0 is the fundamental mode, and 1 is the first higher mode.

    Returns
    -------
    jax.Array
        The signed ratio, which is positive for retrograde motion and negative for prograde motion. It has the same
        shape and the same NaN values as the result of ``phase_velocity``.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> print(np.array(js.ellipticity(model, [0.5, 3.0])).round(2))
    [0.57 1.72]
    """
    return checked_curves(_ratio, model, periods, "rayleigh", mode)


def peak_frequency(model: LayeredModel[Array], low: Array, high: Array, unroll: bool, visible: bool = False) -> Array:
    """Where the fundamental mode's |H/V| is greatest between two frequencies, for ``[layer, model]`` arrays.

    The squared vertical part of the unit motion has a smooth minimum at a pole and at a finite peak alike. A grid
    finds it, a second grid between the neighbours refines it, and a parabola finishes.
    """
    dtype = model.vs.dtype
    grid = jnp.linspace(0, 1, _PEAK_POINTS, dtype=dtype)[:, None]

    def narrow(span: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        start, width = span
        omega = 2 * math.pi * jnp.exp(start + width * grid)
        vertical = jnp.nan_to_num(surface_motion(model, omega, jnp.zeros((), dtype), unroll, visible)[1] ** 2, nan=1)
        index = jnp.clip(jnp.argmin(vertical, axis=0), 1, _PEAK_POINTS - 2)
        step = width / (_PEAK_POINTS - 1)
        centre = start + step * index.astype(dtype)
        return (centre - step, 2 * step), centre + step * vertex(vertical, index)[0]

    zero = jnp.zeros_like(model.vs[0])
    return jnp.exp(lax.scan(narrow, (zero + jnp.log(low), zero + jnp.log(high / low)), length=2)[1][-1])

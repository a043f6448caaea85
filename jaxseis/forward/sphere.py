"""Dispersion on a sphere from that of flat layers (Schwab and Knopoff 1972), with the constants of Herrmann's CPS."""

import jax.numpy as jnp
from jax import Array

from jaxseis.core.layers import LayeredModel

RADIUS = 6370.0
_DENSITY_POWER = {"rayleigh": -2.275, "love": -5.0}
_ORDER = {"rayleigh": 1, "love": 3}


def _shells(thickness: Array) -> tuple[Array, Array]:
    """The radius of each shell's top, and the factor on its speeds. The half-space and its padding count as 1 km."""
    base = jnp.cumsum(thickness, axis=0)
    top = RADIUS - (base - thickness)
    padding = (thickness == 0) & (base == base[-1])
    return top, RADIUS / (top - 0.5 * jnp.where(padding, 1, thickness))


def flattened(model: LayeredModel[Array], wave: str) -> LayeredModel[Array]:
    """Earth-flattened ``[layer, model]`` arrays."""
    thickness = model.thickness.at[-1].set(0)
    top, factor = _shells(thickness)
    return model._replace(
        thickness=-RADIUS * jnp.log1p(-thickness / top),
        vp=model.vp * factor,
        vs=model.vs * factor,
        density=model.density * factor ** _DENSITY_POWER[wave],
    )


def unflattened(model: LayeredModel[Array], wave: str) -> LayeredModel[Array]:
    """The inverse of ``flattened``."""
    flat = model.thickness.at[-1].set(0) / RADIUS
    thickness = -RADIUS * jnp.exp(flat - jnp.cumsum(flat, axis=0)) * jnp.expm1(-flat)
    factor = _shells(thickness)[1]
    density = model.density / factor ** _DENSITY_POWER[wave]
    return model._replace(thickness=thickness, vp=model.vp / factor, vs=model.vs / factor, density=density)


def curvature(wave: str, c: Array, omega: Array) -> Array:
    """The factor that divides the flattened model's phase velocity ``c``, and multiplies its group velocity."""
    return jnp.sqrt(1 + (_ORDER[wave] * jnp.nan_to_num(c) / (2 * RADIUS * omega)) ** 2)

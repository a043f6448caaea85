"""How strongly a mode moves the surface, and whether a sensor there can detect it.

A unit force at the surface excites a mode with the amplitude (A/2)·H₀(kr). The medium response A (Harkrider 1964) is
the residue of k·g at the mode's root, where g is the surface's flexibility. So the vertical A/2 of all modes, with the
body waves, sum to Im G₃₃.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.forward import secular
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.control_flow import either
from jaxseis.forward.dispersion import inside_range, mode_velocity, velocity_range
from jaxseis.forward.elementary import column_sums
from jaxseis.forward.guided_roots import guided_curve, guided_root
from jaxseis.forward.water import as_columns, elastic, ground

# The horizontal and vertical A of a half-space's Rayleigh wave sum to about this many ω/(ρ·Vs³).
_HALF_SPACE = 0.3
# A mode with less than this share of the motion, and so 10⁻⁴ of the power, is lost among the others.
NEGLIGIBLE = 0.01
_BESIDE = 5e-4


def medium_response(wave: str, model: LayeredModel[Array], omega: Array, c: Array) -> tuple[Array, Array]:
    """The horizontal and vertical A ``[sample, model]`` of the modes with velocities ``c``; 0 where that is NaN."""
    at = inside_range(model, c)
    surface_at = partial(secular.surface_of(wave, model, unroll=False), omega)
    surface, slope = jax.jvp(surface_at, (at,), (jnp.ones_like(at),))
    found = ~jnp.isnan(c) & (slope.determinant != 0)
    scale = jnp.where(found, omega / (at**4 * jnp.where(found, slope.determinant, 1)), 0)
    return jnp.abs(surface.horizontal * scale), jnp.abs(surface.vertical * scale)


def _rough_response(wave: str, model: LayeredModel[Array], omega: Array, c: Array, unroll: bool) -> Array:
    """The sum of both A, from the jump of g across the root. It compiles in half the time of a derivative."""
    at = inside_range(model, c * jnp.array([1 - _BESIDE, 1 + _BESIDE], c.dtype)[:, None, None])
    surface = secular.surface_of(wave, model, unroll=unroll)(omega, at)
    jumps = (jnp.diff(x / surface.determinant, axis=0)[0] for x in (surface.horizontal, surface.vertical))
    return sum(map(jnp.abs, jumps)) * (0.5 * _BESIDE) * omega / c**3


def _share(model: LayeredModel[Array], omega: Array, c: Array, response: Array) -> Array:
    model, reach = ground(model), math.pi * inside_range(model, c) / omega
    thickness = model.thickness.at[-1].set(jnp.inf)[:, None]
    tops = (jnp.cumsum(model.thickness, axis=0) - model.thickness)[:, None]
    speed = jnp.maximum(c, reach / column_sums(jnp.clip(reach - tops, 0, thickness) / model.vs[:, None]))
    return response * model.density[0] * speed**3 / (_HALF_SPACE * omega)


def surface_share(wave: str, model: LayeredModel[Array], omega: Array, c: Array, unroll: bool = False) -> Array:
    """A mode's A as a fraction of that of all waves together, to within a factor of a few.

    The exact total would cost ten times as much as the root. It is estimated as the A of the Rayleigh wave on a
    half-space whose Vs is the mean over the top half wavelength, or c if that is faster.
    """
    return _share(model, omega, c, _rough_response(wave, model, omega, c, unroll))


def _is_buried(model: LayeredModel[Array], c: Array) -> Array:
    vs = ground(model).vs
    return jnp.any((vs[:, None] < c) & (c < lax.cummax(vs, axis=0)[:, None]), axis=0)


def is_hidden(
    wave: str, model: LayeredModel[Array], omega: Array, c: Array, least: float = NEGLIGIBLE, unroll: bool = False
) -> Array:
    """Where a mode travels in a buried layer, decays through a faster one above it, and has a negligible share.

    With no such lid a share is small only near a cut-off or a node, where the mode may still be followed.
    """
    model, omega, c = lax.stop_gradient((model, omega, c))
    buried = _is_buried(model, c)
    return either(buried.any(), lambda: buried & (surface_share(wave, model, omega, c, unroll) < least), lambda: buried)


def guided_velocity(
    wave: str, model: LayeredModel[Array], omega: Array, mode: Array, guess: Array, visible: bool
) -> Array:
    """``mode_velocity`` for half the work, by ``guided_root``; NaN too if it must be ``visible`` and is hidden."""
    surface_at, (low, high) = secular.surface_of(wave, model, unroll=True), velocity_range(model, wave)

    def of_sample(omega: Array, mode: Array, guess: Array) -> tuple[Array, Array]:
        def surface(c: Array) -> tuple[Array, Array, Array]:
            found = surface_at(omega, c)
            return found.determinant, found.slower_modes, found.horizontal + found.vertical

        c, error, residue = guided_root(surface, mode, low, high, guess[None])
        hidden = _is_buried(model, c) & (_share(model, omega, c, jnp.abs(residue) * omega / c**4) < NEGLIGIBLE)
        return (jnp.where(hidden, jnp.nan, c) if visible else c)[0], error[0]

    return guided_curve(of_sample, omega, mode, guess)


@compiled(0, level=CompileLevel.HASTY)
def _hidden_modes(wave: str, model: LayeredModel[Array], omega: Array, modes: Array, least: float) -> Array:
    return is_hidden(wave, model, omega, mode_velocity(wave, False, model, omega, modes), least)


def hidden_samples(
    wave: str, model: LayeredModel[np.ndarray], periods: np.ndarray, modes: np.ndarray | int, least: float = NEGLIGIBLE
) -> np.ndarray:
    """``is_hidden`` for one model. It compiles only if Vs decreases somewhere, and once for similar curve lengths."""
    if np.all(np.diff(below_water(model).vs) >= 0):
        return np.zeros(len(periods), bool)
    rows = np.pad(np.broadcast_arrays(2 * np.pi / periods, modes), ((0, 0), (0, -len(periods) % 64)), "edge")
    with jax.enable_x64(True):
        columns = as_columns(elastic(model))
        return np.asarray(_hidden_modes(wave, columns, *rows[..., None], least))[: len(periods), 0]

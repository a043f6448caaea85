"""Phase and group velocity of Rayleigh and Love waves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel, Values
from jaxseis.forward import secular
from jaxseis.forward.batching import chunk_size, in_chunks, over_population, samples
from jaxseis.forward.compiling import compiled
from jaxseis.forward.devices import on_cpu
from jaxseis.forward.roots import counted_root, run_count
from jaxseis.forward.sphere import curvature, flattened
from jaxseis.forward.water import added_slowness2, cored, elastic, may_end_in_core, on_land_or_sea, parted


def is_possible(model: LayeredModel) -> Array:
    """For each of ``[layer, model]``, whether every layer under any water is a possible solid."""
    solid = jnp.asarray((model.vs > 0) & (model.vp > model.vs))
    if parted(model)[1]:
        solid = solid.at[0].set(model.vp[0] > 0)
    return jnp.all(solid & (model.density > 0), axis=0) & jnp.all(model.thickness[:-1] >= 0, axis=0)


def velocity_range(model: LayeredModel, wave: str) -> tuple[Array, Array]:
    """Velocities ``[model]`` between which every trapped mode lies.

    By Rayleigh's principle no mode is slower than that of a half-space with the least rigidity, the greatest density
    and no bulk modulus, which travels at 0.689 of its Vs, and less under water.
    """
    solid, water = parted(model)
    if wave == "love":
        low = 0.999 * jnp.min(solid.vs, axis=0)
    else:
        low = 0.68 * jnp.sqrt(jnp.min(solid.density * solid.vs**2, axis=0) / jnp.max(solid.density, axis=0))
        low = low / jnp.sqrt(1 + low * low * added_slowness2(model, 2.0)) if water else low
    return low, jnp.where(is_possible(model), model.vs[-1], 0)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def mode_velocity(wave: str, unroll: bool, model: LayeredModel, omega: Array, mode: Array) -> Array:
    """Phase velocity ``[sample, model]`` of ``[layer, model]`` arrays; ``omega`` and ``mode`` broadcast to that."""
    surface = secular.surface_of(wave, model, unroll=unroll)
    return counted_root(lambda omega, c: surface(omega, c)[:2], omega, mode, *velocity_range(model, wave))


def inside_range(model: LayeredModel, c: Array) -> Array:
    """``c``, or a stand-in where it is NaN, at which the determinant has a finite derivative."""
    return jnp.where(jnp.isnan(c), 0.5 * model.vs[-1], jnp.minimum(c, model.vs[-1] * (1 - 2 * jnp.finfo(c.dtype).eps)))


@mode_velocity.defjvp
def _mode_velocity_jvp(wave: str, unroll: bool, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The root of F moves by −dF / (∂F/∂c). A missing root has zero derivative, so that a caller can mask it."""
    model, omega, _ = primals
    c = mode_velocity(wave, unroll, *primals)
    found, at = ~jnp.isnan(c), inside_range(model, c)

    def determinant(model: LayeredModel, omega: Array, c: Array) -> Array:
        return secular.surface_of(wave, model, unroll=False)(omega, c)[0]

    slope = jax.jvp(partial(determinant, model, omega), (at,), (jnp.ones_like(at),))[1]
    change = jax.jvp(partial(determinant, c=at), (model, omega), tangents[:2])[1]
    found &= slope != 0
    return c, change * jnp.where(found, -1 / jnp.where(found, slope, 1), 0)


def phase_and_group(wave: str, unroll: bool, model: LayeredModel, omega: Array, mode: Array) -> tuple[Array, Array]:
    """c, and U = c / (1 − (ω/c)·dc/dω), with the arguments of ``mode_velocity``."""
    phase, omega_slope = jax.jvp(lambda omega: mode_velocity(wave, unroll, model, omega, mode), (omega,), (omega,))
    missing = jnp.isnan(phase)
    c = jnp.where(missing, 1, phase)
    return phase, jnp.where(missing, jnp.nan, c * c / (c - omega_slope))


@dataclass(frozen=True)
class Velocity:
    """The kernel of a "phase" or "group" velocity. Where ``lost`` of the wave, model, ω and c says so, it gives NaN."""

    kind: str
    spherical: bool = False
    lost: Callable[[str, LayeredModel, Array, Array], Array] | None = None

    def __call__(self, wave: str, unroll: bool, model: LayeredModel, omega: Array, mode: Array) -> Array:
        model = flattened(model, wave) if self.spherical else model
        if self.kind == "phase":
            c = velocity = mode_velocity(wave, unroll, model, omega, mode)
        else:
            c, velocity = phase_and_group(wave, unroll, model, omega, mode)
        if self.spherical:
            factor = curvature(wave, c, omega) ** (-1 if self.kind == "phase" else 1)
            velocity = jnp.where(jnp.isnan(c), jnp.nan, jnp.nan_to_num(velocity) * factor)
        return jnp.where(self.lost(wave, model, omega, c), jnp.nan, velocity) if self.lost else velocity


ModeKernel = Callable[[str, bool, LayeredModel, Array, Array], Array]


def modal_curve(kernel: ModeKernel, wave: str, model: LayeredModel, periods: Array, mode: Array, unroll: bool) -> Array:
    """Run a kernel over ``[layer, model]`` arrays in chunks; ``mode`` is one number, or one for each period."""
    omega = (2 * math.pi / periods)[:, None]
    # A search keeps some 25 values for each of its lanes, where other kernels keep a few.
    size = chunk_size(7 * run_count(len(periods)) if on_cpu() else len(periods))
    return in_chunks(lambda chunk: kernel(wave, unroll, chunk, omega, mode[..., None]), elastic(model), size)


@compiled(0, 1)
def _curves(kernel: ModeKernel, wave: str, model: LayeredModel, periods: Array, mode: Array) -> Array:
    periods, mode = periods.astype(model.vs.dtype), mode.astype(model.vs.dtype)
    return over_population(lambda columns: modal_curve(kernel, wave, columns, periods, mode, True), model)


def checked_curves(kernel: ModeKernel, model: LayeredModel, periods: Values, wave: str, mode: int) -> Array:
    """The public form of a kernel: arguments checked, and the population on the leading axes."""
    if wave not in ("rayleigh", "love"):
        raise InputError(f'wave is {wave!r}; it must be "rayleigh" or "love"')
    if not isinstance(mode, int | np.integer) or mode < 0:
        raise InputError(f"mode is {mode!r}; it must be a whole number, 0 for the fundamental")
    periods = samples(periods, "periods", positive=True)

    def curves(arrays: LayeredModel) -> Array:
        return _curves(kernel, wave, cored(arrays) if may_end_in_core(model) else arrays, periods, np.int32(mode))

    return on_land_or_sea(curves, model)


def phase_velocity(
    model: LayeredModel, periods: Values, wave: str = "rayleigh", mode: int = 0, *, spherical: bool = False
) -> Array:
    """Phase velocity in km/s, ``[..., period]``, of a ``"rayleigh"`` or ``"love"`` mode (0 is the fundamental).

    Periods are in s, in any order. The mode is found by counting the modes slower than a trial velocity, so there is
    no step to choose. Under water, a top layer with Vs 0, Rayleigh mode 0 becomes the Scholte wave. The result is NaN
    where the mode is not trapped, and for a model with any other fluid or an impossible layer. Q is ignored. With
    ``spherical`` the layers are shells of the Earth, and the half-space may be its fluid core, with a Vs of 0.001.
    """
    return checked_curves(Velocity("phase", bool(spherical)), model, periods, wave, mode)


def group_velocity(
    model: LayeredModel, periods: Values, wave: str = "rayleigh", mode: int = 0, *, spherical: bool = False
) -> Array:
    """Group velocity in km/s, from the exact derivative of the determinant; otherwise as ``phase_velocity``."""
    return checked_curves(Velocity("group", bool(spherical)), model, periods, wave, mode)

"""Phase and group velocity of Rayleigh and Love waves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.forward import secular
from jaxseis.forward.anisotropy import sh_equivalent
from jaxseis.forward.batching import as_arrays, chunk_size, in_chunks, over_population, samples
from jaxseis.forward.compiling import CompileLevel, compiled, is_traced
from jaxseis.forward.devices import on_cpu
from jaxseis.forward.roots import counted_root, run_count
from jaxseis.forward.sphere import curvature, flattened
from jaxseis.forward.water import added_slowness2, cored, elastic, may_end_in_core, on_land_or_sea, parted


def is_possible(model: LayeredModel[Array]) -> Array:
    """For each of ``[layer, model]``, whether every layer under any water is a possible solid."""
    solid = jnp.asarray((model.vs > 0) & (model.vp > model.vs))
    if parted(model)[1]:
        solid = solid.at[0].set(model.vp[0] > 0)
    return jnp.all(solid & (model.density > 0), axis=0) & jnp.all(model.thickness[:-1] >= 0, axis=0)


def velocity_range(model: LayeredModel[Array], wave: str) -> tuple[Array, Array]:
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
def mode_velocity(wave: str, unroll: bool, model: LayeredModel[Array], omega: Array, mode: Array) -> Array:
    """Phase velocity ``[sample, model]`` of ``[layer, model]`` arrays; ``omega`` and ``mode`` broadcast to that."""
    surface = secular.surface_of(wave, model, unroll=unroll)
    return counted_root(lambda omega, c: surface(omega, c)[:2], omega, mode, *velocity_range(model, wave))


def inside_range(model: LayeredModel[Array], c: Array) -> Array:
    """``c``, or a substitute where it is NaN, at which the determinant has a finite derivative."""
    return jnp.where(jnp.isnan(c), 0.5 * model.vs[-1], jnp.minimum(c, model.vs[-1] * (1 - 2 * jnp.finfo(c.dtype).eps)))


@mode_velocity.defjvp
def _mode_velocity_jvp(wave: str, unroll: bool, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The root of F moves by −dF / (∂F/∂c). A missing root has zero derivative, so that a caller can mask it."""
    model, omega, _ = primals
    c = mode_velocity(wave, unroll, *primals)
    found, at = ~jnp.isnan(c), inside_range(model, c)

    def determinant(model: LayeredModel[Array], omega: Array, c: Array) -> Array:
        return secular.surface_of(wave, model, unroll=False)(omega, c)[0]

    slope = jax.jvp(partial(determinant, model, omega), (at,), (jnp.ones_like(at),))[1]
    change = jax.jvp(partial(determinant, c=at), (model, omega), tangents[:2])[1]
    found &= slope != 0
    return c, change * jnp.where(found, -1 / jnp.where(found, slope, 1), 0)


def phase_and_group(
    wave: str, unroll: bool, model: LayeredModel[Array], omega: Array, mode: Array
) -> tuple[Array, Array]:
    """c, and U = c / (1 − (ω/c)·dc/dω), with the arguments of ``mode_velocity``."""
    phase, omega_slope = jax.jvp(lambda omega: mode_velocity(wave, unroll, model, omega, mode), (omega,), (omega,))
    missing = jnp.isnan(phase)
    c = jnp.where(missing, 1, phase)
    return phase, jnp.where(missing, jnp.nan, c * c / (c - omega_slope))


@dataclass(frozen=True)
class Velocity:
    """The kernel of a "phase" or "group" velocity. It gives NaN where ``lost(wave, model, ω, c)`` is true."""

    kind: str
    spherical: bool = False
    lost: Callable[[str, LayeredModel[Array], Array, Array], Array] | None = None

    def __call__(self, wave: str, unroll: bool, model: LayeredModel[Array], omega: Array, mode: Array) -> Array:
        model = flattened(model, wave) if self.spherical else model
        if self.kind == "phase":
            c = velocity = mode_velocity(wave, unroll, model, omega, mode)
        else:
            c, velocity = phase_and_group(wave, unroll, model, omega, mode)
        if self.spherical:
            factor = curvature(wave, c, omega) ** (-1 if self.kind == "phase" else 1)
            velocity = jnp.where(jnp.isnan(c), jnp.nan, jnp.nan_to_num(velocity) * factor)
        return jnp.where(self.lost(wave, model, omega, c), jnp.nan, velocity) if self.lost else velocity


ModeKernel = Callable[[str, bool, LayeredModel[Array], Array, Array], Array]
Modes = int | Sequence[int] | np.ndarray


def modal_curve(
    kernel: ModeKernel, wave: str, model: LayeredModel[Array], periods: Array, mode: Array, unroll: bool
) -> Array:
    """Run a kernel over ``[layer, model]`` arrays in chunks; ``mode`` is one number, or one for each period."""
    omega = (2 * math.pi / periods)[:, None]
    # A search keeps some 25 values for each of its lanes, where other kernels keep a few.
    size = chunk_size(7 * run_count(len(periods)) if on_cpu() else len(periods))
    return in_chunks(lambda chunk: kernel(wave, unroll, chunk, omega, mode[..., None]), elastic(model), size)


@compiled(0, 1)
def _curves(kernel: ModeKernel, wave: str, model: LayeredModel[Array], periods: Array, mode: Array) -> Array:
    periods, mode = periods.astype(model.vs.dtype), mode.astype(model.vs.dtype)

    def curve(mode: Array) -> Array:
        return over_population(lambda columns: modal_curve(kernel, wave, columns, periods, mode, True), model)

    return jnp.moveaxis(lax.map(curve, mode), 0, -2) if mode.ndim else curve(mode)


def check_wave(wave: str) -> None:
    if wave not in ("rayleigh", "love"):
        raise InputError(f'wave is {wave!r}; it must be "rayleigh" or "love"')


def _mode_numbers(mode: Modes) -> np.ndarray:
    plain = np.asarray(mode).tolist() if isinstance(mode, np.ndarray | Array) and not is_traced(mode) else mode
    numbers = plain if isinstance(plain, Sequence) else [plain]
    if not numbers or not all(isinstance(n, int | np.integer) and 0 <= n < 2**31 for n in numbers):
        raise InputError(f"mode is {mode!r}; it must be a whole number, 0 for the fundamental, or a list of them")
    return np.array(plain, np.int32)


def _checked_xi(model: LayeredModel, xi: ArrayLike) -> Array:
    shape = np.broadcast_shapes(*(x.shape for x in jax.tree.leaves(as_arrays(model))))
    try:
        values = jnp.asarray(xi)
        return jnp.broadcast_to(values, (*np.broadcast_shapes(shape, values.shape)[:-1], shape[-1]))
    except (TypeError, ValueError):
        raise InputError(
            f"xi: expected one number, or one for each layer of a model of shape {list(shape)}; got {str(xi)[:60]}"
        ) from None


@compiled(0, 1, level=CompileLevel.HASTY)
def _equivalent(wave: str, spherical: bool, model: LayeredModel[Array], xi: Array) -> LayeredModel[Array]:
    """The isotropic models ``[..., layer]`` that have the same waves; ``xi`` has their whole shape."""
    model = jax.tree.map(lambda x: jnp.broadcast_to(x, xi.shape), model)
    if wave != "love":
        return model
    columns, own = jax.tree.map(lambda x: x.reshape(-1, xi.shape[-1]).T, (model, xi))
    return jax.tree.map(lambda x: x.T.reshape(xi.shape), sh_equivalent(columns, own, spherical))


def checked_curves(
    kernel: ModeKernel, model: LayeredModel, periods: ArrayLike, wave: str, mode: Modes, xi: ArrayLike | None = None
) -> Array:
    """The public form of a kernel: arguments checked, and the population on the leading axes."""
    check_wave(wave)
    modes, periods = _mode_numbers(mode), samples(periods, "periods", positive=True)

    def curves(arrays: LayeredModel[Array]) -> Array:
        arrays = cored(arrays) if may_end_in_core(model) else arrays
        if xi is not None:
            arrays = _equivalent(wave, isinstance(kernel, Velocity) and kernel.spherical, elastic(arrays), arrays.qs)
        return _curves(kernel, wave, arrays, periods, modes)

    # Q is ignored, so xi takes its place, and gets a row for any water that is added.
    return on_land_or_sea(curves, model if xi is None else model._replace(qs=_checked_xi(model, xi)))


def phase_velocity(
    model: LayeredModel,
    periods: ArrayLike,
    wave: str = "rayleigh",
    mode: Modes = 0,
    *,
    spherical: bool = False,
    xi: ArrayLike | None = None,
) -> Array:
    """Compute the phase velocity of Rayleigh or Love waves in a layered model.

    The phase velocity c of a mode is a root of the dispersion equation::

        F(ω, c) = 0,    ω = 2π / period

    F vanishes when a wave that decays into the half-space leaves the surface free of traction. It is computed with
    layer matrices, in the compound form of Dunkin (1965) for Rayleigh waves. Each mode is isolated by counting the
    modes that are slower than a trial velocity (Wittrick and Williams 1971), so there is no search step to choose.

    The function can be differentiated with respect to the model. A missing root has zero derivative; mask it with
    ``jnp.where`` or ``jnp.nansum``.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Q is ignored. Under water (a top
        layer with Vs 0), the fundamental Rayleigh mode becomes the Scholte wave at short periods.
    periods : array_like
        The periods in s, in any order. They must be positive.
    wave : {"rayleigh", "love"}, default "rayleigh"
        The wave type.
    mode : int or sequence of int, default 0
        The mode number. 0 is the fundamental mode, and 1 is the first higher mode.
    spherical : bool, default False
        Treat the layers as spherical shells, by the Earth-flattening transformation of Schwab and Knopoff (1972).
        The half-space may then be the fluid outer core, with a Vs of 0.001 km/s.
    xi : float or array_like, optional
        The radial anisotropy (Vsh/Vsv)², as one value or with the shape ``[..., layer]``. The ``vs`` of the model is
        then Vsv. It affects only Love waves, and a value for water is ignored. By default the model is isotropic.

    Returns
    -------
    jax.Array
        The phase velocity in km/s. Its shape is ``[..., period]``, or ``[..., mode, period]`` for a sequence of modes.
        It is NaN where the mode is not trapped in the layers. It is also NaN for a model with a physically impossible
        layer, or with a fluid layer other than the water and the core.

    Raises
    ------
    InputError
        If a period is not positive, if ``wave`` or ``mode`` is invalid, or if the shapes of the model disagree.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> print(np.array(js.phase_velocity(model, [0.5, 3.0], mode=[0, 1])).round(2))
    [[0.58 1.73]
     [1.04  nan]]
    """
    return checked_curves(Velocity("phase", bool(spherical)), model, periods, wave, mode, xi)


def group_velocity(
    model: LayeredModel,
    periods: ArrayLike,
    wave: str = "rayleigh",
    mode: Modes = 0,
    *,
    spherical: bool = False,
    xi: ArrayLike | None = None,
) -> Array:
    """Compute the group velocity of Rayleigh or Love waves in a layered model.

    The group velocity U follows from the phase velocity c and the angular frequency ω::

        U = dω/dk = c / (1 − (ω/c)·dc/dω),    dc/dω = −(∂F/∂ω) / (∂F/∂c)

    F is the dispersion function of ``phase_velocity`` (Dunkin 1965). Its derivatives are exact, and not finite
    differences.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Q is ignored. Under water (a top
        layer with Vs 0), the fundamental Rayleigh mode becomes the Scholte wave at short periods.
    periods : array_like
        The periods in s, in any order. They must be positive.
    wave : {"rayleigh", "love"}, default "rayleigh"
        The wave type.
    mode : int or sequence of int, default 0
        The mode number. 0 is the fundamental mode, and 1 is the first higher mode.
    spherical : bool, default False
        Treat the layers as spherical shells, by the Earth-flattening transformation of Schwab and Knopoff (1972).
        The half-space may then be the fluid outer core, with a Vs of 0.001 km/s.
    xi : float or array_like, optional
        The radial anisotropy (Vsh/Vsv)², as one value or with the shape ``[..., layer]``. The ``vs`` of the model is
        then Vsv. It affects only Love waves, and a value for water is ignored. By default the model is isotropic.

    Returns
    -------
    jax.Array
        The group velocity in km/s. Its shape is ``[..., period]``, or ``[..., mode, period]`` for a sequence of modes.
        It is NaN where the mode is not trapped in the layers. It is also NaN for a model with a physically impossible
        layer, or with a fluid layer other than the water and the core.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> print(np.array(js.group_velocity(model, [0.5, 3.0], wave="love")).round(2))
    [0.58 1.55]
    """
    return checked_curves(Velocity("group", bool(spherical)), model, periods, wave, mode, xi)

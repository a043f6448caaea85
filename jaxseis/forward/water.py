"""Water on top of the layers, the Earth's core beneath them, and how a kernel knows of either before it is compiled.

Water is an ideal fluid with no damping. It loads the seafloor with pressure alone, so it changes only the last step of
a P-SV kernel, and nothing of an SH one. All motion is that of the seafloor.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxseis.core.layers import CORE_DEPTH, CORE_VS, Field, LayeredModel, has_water, is_core
from jaxseis.forward.batching import as_arrays, pick
from jaxseis.forward.compiling import is_traced

_FLUID = 0.999  # the Vs/Vp that marks a fluid half-space; no solid has more than 0.87


class Submerged(LayeredModel[Array]):
    """Models whose first layer is water, perhaps of zero depth. The type is static, so other models pay no cost."""

    __slots__ = ()


class Cored(LayeredModel[Array]):
    """For dispersion: models whose half-space may be fluid. Its Vs then stands just below its Vp, up to which modes
    are trapped."""

    __slots__ = ()


class _Both(Submerged, Cored):  # type: ignore[misc]
    __slots__ = ()


class Water(NamedTuple):
    """The water layer; each field is ``[model]``."""

    depth: Array
    speed: Array
    density: Array


def parted(model: LayeredModel[Array]) -> tuple[LayeredModel[Array], Water | None]:
    """Split ``[layer, model]`` arrays into the solid layers and the water, if any."""
    if not isinstance(model, Submerged):
        return model, None
    return LayeredModel(*pick(model, slice(1, None))), Water(model.thickness[0], model.vp[0], model.density[0])


def ground(model: LayeredModel[Array]) -> LayeredModel[Array]:
    return parted(model)[0]


def elastic(model: LayeredModel[Field]) -> LayeredModel[Field]:
    return model._replace(qp=None, qs=None, q_exponent=None)


def as_columns(model: LayeredModel[np.ndarray]) -> LayeredModel:
    """The ``[layer, model]`` arrays that kernels take, from NumPy arrays ``[model, layer]`` or ``[layer]``."""
    columns = jax.tree.map(lambda x: np.atleast_2d(np.asarray(x, float)).T, model)
    return Submerged(*columns) if has_water(model) else columns


def _all_submerged(arrays: LayeredModel[Array]) -> Submerged:
    """Models ``[..., layer]`` that all have water: those without it get a water layer of zero depth."""
    shape = np.broadcast_shapes(*(x.shape for x in jax.tree.leaves(arrays)))
    whole = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), arrays)
    top, second, water = pick(whole, np.s_[..., :1]), pick(whole, np.s_[..., 1:2]), whole.vs[..., :1] == 0
    first = jax.tree.map(lambda a, b: jnp.where(water, a, b), second._replace(thickness=0.0), top)
    top = top._replace(thickness=jnp.where(water, top.thickness, 0))
    return Submerged(*jax.tree.map(lambda a, b, x: jnp.concatenate([a, b, x[..., 1:]], axis=-1), top, first, whole))


@custom_vmap
def _any(flags: Array) -> Array:
    """``any`` over a ``vmap``'s axis too, because a ``cond`` on a batched flag would run both branches."""
    return jnp.any(flags)


_any.def_vmap(lambda size, batched, flags: (_any(flags), False))


def on_land_or_sea(function: Callable[[LayeredModel[Array]], Array], model: LayeredModel) -> Array:
    """Call ``function`` on a user's models ``[..., layer]``, as JAX arrays and as ``Submerged`` if any has water.

    Where ``jit`` hides the values, both forms are compiled and one is run.
    """
    arrays = as_arrays(model)
    if arrays.vs.shape[-1] < 2:
        return function(arrays)
    if not is_traced(model.vs):
        wet = np.asarray(model.vs)[..., 0] == 0
        return function(Submerged(*arrays) if wet.all() else _all_submerged(arrays) if wet.any() else arrays)
    branches = (lambda: function(_all_submerged(arrays)), lambda: function(arrays))
    some = _any(arrays.vs[..., 0] == 0)
    return lax.cond(some, *branches) if is_traced(some) else branches[not some]()


def may_end_in_core(model: LayeredModel) -> bool:
    """Whether any of a user's models has the Earth's core as its half-space; true also if ``jit`` hides the values."""
    return is_traced(model) or bool(np.min(np.asarray(model.vs)[..., -1]) < CORE_VS and is_core(model)[..., -1].any())


def cored(arrays: LayeredModel[Array]) -> Cored:
    """Models ``[..., layer]`` with the core marked, in those that have one."""
    last = np.arange(-arrays.vs.shape[-1], 0) == -1
    core = last & (arrays.vs < CORE_VS) & (arrays.thickness[..., :-1].sum(axis=-1, keepdims=True) > CORE_DEPTH)
    vs = jnp.where(core, _FLUID * arrays.vp, arrays.vs)
    return (_Both if isinstance(arrays, Submerged) else Cored)(*arrays._replace(vs=vs))


def in_core(model: LayeredModel[Array]) -> Array | None:
    """Which of ``[layer, model]`` have a fluid half-space; None if their type says that none has."""
    return model.vs[-1] > (_FLUID - 1e-4) * model.vp[-1] if isinstance(model, Cored) else None


def added_slowness2(model: LayeredModel[Array], compliance: float) -> Array | float:
    """By how much water can raise 1/c² of the slowest mode, by Dunkerley's bound, on a seabed whose static
    flexibility is at most ``compliance`` / μk."""
    solid, water = parted(model)
    if water is None:
        return 0.0
    loading = compliance * water.density / jnp.min(solid.density * solid.vs**2, axis=0)
    return jnp.where(water.depth > 0, loading + 1 / water.speed**2, 0)

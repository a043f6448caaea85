"""``jax.jit`` with this package's compiler options, and differentiation through loops of unknown length."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import find_top_trace

from jaxseis.forward.devices import on_cpu

# XLA stops at 256-bit vectors unless asked. Processors without wider ones ignore the request.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# These compile in a third of the time and run three times slower.
_HASTY_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def _tracing() -> bool:
    current = find_top_trace(())
    with jax.core.eval_context():
        return current is not find_top_trace(())


def compiled(*static: int, hasty: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like ``jax.jit(static_argnums=static)``. ``hasty`` is for code that does too little work to repay optimising.

    JAX accepts compiler options only at the outermost call.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        plain = jax.jit(function, static_argnums=static)
        tuned = jax.jit(function, static_argnums=static, compiler_options=_HASTY_OPTIONS if hasty else _CPU_OPTIONS)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return (tuned if on_cpu() and not _tracing() else plain)(*arguments)

        return call

    return decorate


def reversible(kernel: Callable[[bool, Any, Any], Array]) -> Callable[[Any, Any], Array]:
    """Make ``kernel(unroll, population, data)`` work under ``jax.grad`` although it holds a ``while_loop``.

    JAX cannot run such a loop backwards. Models are independent, so one forward pass for each property of each layer
    gives every model's Jacobian, and the product with that can be transposed.
    """

    @jax.custom_jvp
    def function(population: Any, data: Any) -> Array:
        return kernel(True, population, data)

    @function.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        population, data = primals
        leaves, tree = jax.tree.flatten(population)
        count = leaves[0].shape[-1]
        ends = [sum(leaf.size for leaf in leaves[: i + 1]) // count for i in range(len(leaves) - 1)]

        def stacked(arrays: Any) -> Array:
            return jnp.concatenate([x.reshape(-1, count) for x in jax.tree.leaves(arrays)])

        def moved(step: Array) -> tuple[Array, Array]:
            parts = jnp.split(stacked(population) + step[:, None], ends)
            shaped = [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)]
            values = kernel(False, jax.tree.unflatten(tree, shaped), data)
            return values, values

        change = stacked(tangents[0])
        jacobian, values = jax.jacfwd(moved, has_aux=True)(jnp.zeros_like(change[:, 0]))
        return values, jnp.sum(jacobian * change.T, axis=-1)

    return function

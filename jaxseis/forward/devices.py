"""Which devices there are, and how work is spread over them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_PLATFORM: ContextVar[str | None] = ContextVar("platform", default=None)
# The working memory of one batch on a GPU.
_BATCH_BYTES = 4 << 30


@contextmanager
def targeting(platform: str) -> Iterator[None]:
    """Trace for one device of another platform than this machine's, to compile for it or to check its path."""
    token = _PLATFORM.set(platform)
    jax.clear_caches()
    try:
        yield
    finally:
        _PLATFORM.reset(token)
        jax.clear_caches()


def on_cpu() -> bool:
    return (_PLATFORM.get() or jax.default_backend()) == "cpu"


def device_count() -> int:
    return 1 if _PLATFORM.get() else jax.device_count()


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("work",))


def everywhere(tree: Any) -> Any:
    """A whole copy on every device, which each process can then read."""
    return tree if device_count() == 1 else lax.with_sharding_constraint(tree, NamedSharding(_mesh(), PartitionSpec()))


def split_over_devices(function: Callable[[Any], Any], items: Any) -> Any:
    """Give each device its share of the leading axis, which must divide evenly. The results stay where they are."""
    if device_count() == 1:
        return function(items)
    work = PartitionSpec("work")
    return jax.shard_map(function, mesh=_mesh(), in_specs=(work,), out_specs=work, check_vma=False)(items)


def in_batches(function: Callable[[Any], Any], items: Any, item_bytes: int = 1) -> Any:
    """``lax.map`` of dense algebra. A GPU needs as many items at once as fit; a CPU must not batch its LAPACK calls."""
    if on_cpu():
        return lax.map(function, items)
    count = len(jax.tree.leaves(items)[0])
    batches = -(-count // max(_BATCH_BYTES // item_bytes, 1))
    size = -(-count // batches)
    evenly = jax.tree.map(lambda x: x.reshape(batches, size, *x.shape[1:]), _padded(items, -count % batches))
    results = lax.map(jax.vmap(function), evenly)
    return jax.tree.map(lambda x: x.reshape(batches * size, *x.shape[2:])[:count], results)


def _padded(items: Any, extra: int) -> Any:
    return jax.tree.map(lambda x: jnp.pad(x, [(0, extra)] + [(0, 0)] * (x.ndim - 1), mode="edge"), items)


def map_over_devices(function: Callable[[Any], Any], items: Any, item_bytes: int | None = None) -> Any:
    """``lax.map`` on all devices, or ``in_batches`` if an item's memory is given.

    On CPUs each item is computed as it is on one device, so the results are the same.
    """

    def of_share(share: Any) -> Any:
        return in_batches(function, share, item_bytes) if item_bytes else lax.map(function, share)

    count = len(jax.tree.leaves(items)[0])
    results = split_over_devices(of_share, everywhere(_padded(items, -count % device_count())))
    return jax.tree.map(lambda x: x[:count], everywhere(results))

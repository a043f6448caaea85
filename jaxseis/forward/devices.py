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


@contextmanager
def targeting(platform: str) -> Iterator[None]:
    """Trace for one device of another platform than this machine's, in order to lower or compile for it."""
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


def map_over_devices(function: Callable[[Any], Any], items: Any) -> Any:
    """``lax.map`` on all devices. Each item is computed as it is on one device, so the results are the same."""
    count = len(jax.tree.leaves(items)[0])
    extra = -count % device_count()
    padded = jax.tree.map(lambda x: jnp.pad(x, [(0, extra)] + [(0, 0)] * (x.ndim - 1), mode="edge"), items)
    results = split_over_devices(lambda share: lax.map(function, share), everywhere(padded))
    return jax.tree.map(lambda x: x[:count], everywhere(results))

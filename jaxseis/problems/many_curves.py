"""The curves of many sites, each predicted for models of its own, in a few large calls on all devices."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.layers import LayeredModel, has_water
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Peers
from jaxseis.data.predicting import in_precision, stacked
from jaxseis.forward.batching import pick
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.devices import device_count, map_over_devices, on_cpu
from jaxseis.forward.water import Submerged
from jaxseis.results.columns import with_layers

# The models of one call, for each device. All calls are of one size, so that they share one program.
_CPU_MODELS, _GPU_MODELS = 1024, 65536
_SAMPLE_BYTES = 8192  # a GPU's working memory for one sample of one model


@compiled(0, level=CompileLevel.SHORT_LOOPS)
def predict_blocks(kernel: Kernel, models: LayeredModel, settings: Array, arrays: Any) -> Array:
    """``[block, sample, model]`` for models ``[block, layer, model]``, each block with its own curve's arrays."""

    def of_block(block: tuple) -> Array:
        return kernel(block[0], block[1][:, None] + jnp.zeros_like(block[0].vs[0]), block[2], True)

    samples = max(x.shape[1] for x in jax.tree.leaves(arrays) if x.ndim > 1)
    return map_over_devices(of_block, (models, settings, arrays), _SAMPLE_BYTES * models.vs.shape[-1] * samples)


class _Group(NamedTuple):
    """The curves that share a kernel. ``columns`` ``[curve, sample]`` are their places in their sites' rows."""

    kernel: Kernel
    sites: np.ndarray
    columns: np.ndarray
    settings: np.ndarray
    arrays: Any


class ManyCurves:
    """A site's samples stand in one row, curve after curve. The data sets' own settings must be fixed.

    Models get ``layers`` layers, water included, so that the compiled code does not depend on their number.
    """

    def __init__(
        self, sites: Sequence[Sequence[DataSet]], accuracy: Callable[[DataSet], Accuracy], layers: int
    ) -> None:
        self.layers, self.width = layers, max(sum(len(data.x) for data in curves) for curves in sites)
        members: dict[Kernel, list[tuple[int, int, DataSet]]] = {}
        for site, curves in enumerate(sites):
            for start, data in zip(np.cumsum([0, *(len(data.x) for data in curves)]), curves, strict=False):
                members.setdefault(data.kernel(accuracy(data)), []).append((site, start, data))
        self._groups = [self._group(kernel, own, accuracy(own[0][2])) for kernel, own in members.items()]

    def _group(self, kernel: Kernel, members: list[tuple[int, int, DataSet]], accuracy: Accuracy) -> _Group:
        sites, starts, curves = zip(*members, strict=True)
        # The costliest and the longest curve set the sizes; asking all curves for each would take quadratic time.
        largest = [max(curves, key=lambda data: data.work(accuracy)), max(curves, key=lambda data: len(data.x))]
        peers = Peers(largest, accuracy, roomy=True, least=32)
        sample, counts = np.arange(peers.samples), np.array([len(data.x) for data in curves])[:, None]
        columns = np.where(sample < counts, np.array(starts)[:, None] + sample, self.width)
        settings = np.array([[bounds.low for bounds in data.settings.values()] or [0.0] for data in curves])
        arrays = in_precision((settings, stacked([data.arrays(peers) for data in curves])), np.float32)
        return _Group(kernel, np.array(sites), columns, *arrays)

    def predict(self, models: LayeredModel, sites: np.ndarray) -> np.ndarray:
        """``[block, model, sample]`` in the fitted form, for models ``[block, model, layer]``.

        Each block belongs to that site of ``sites`` ``[block]``. A value is NaN where the model has none, and beyond
        the site's samples. On a CPU, blocks of 16 models cost three times as much for a model as blocks of 256.
        """
        columns = jax.tree.map(lambda x: x.astype(np.float32).swapaxes(1, 2), with_layers(models, self.layers))
        columns = Submerged(*columns) if has_water(models) else columns
        count = models.vs.shape[1]
        found = np.full((len(sites), self.width + 1, count), np.nan, np.float32)
        size = max((_CPU_MODELS if on_cpu() else _GPU_MODELS) // count, 1) * device_count()
        for group in self._groups:
            blocks, curves = np.nonzero(sites[:, None] == group.sites)
            starts, parts = range(0, len(blocks), size), []
            for start in starts:
                rows = np.arange(start, start + size) % len(blocks)
                own = pick((group.settings, group.arrays), curves[rows])
                with jax.enable_x64(False):
                    parts.append(predict_blocks(group.kernel, pick(columns, blocks[rows]), *own))
            if parts:
                found[blocks[:, None], group.columns[curves]] = np.concatenate(parts)[: len(blocks)]
        return found[:, :-1].swapaxes(1, 2)

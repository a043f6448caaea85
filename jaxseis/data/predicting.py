"""One data set's predictions for a few models, and the arrays that kernels take."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array

from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Peers
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.water import as_columns

Tree = TypeVar("Tree")


def stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def in_precision(tree: Tree, dtype: Any) -> Tree:
    return jax.tree.map(lambda x: np.asarray(x, dtype if np.asarray(x).dtype.kind == "f" else np.int32), tree)


@compiled(0, level=CompileLevel.HASTY)
def _predict(kernel: Kernel, model: LayeredModel, settings: Array, arrays: Any) -> Array:
    return kernel(model, settings, arrays, False)


def predictions(data: DataSet, model: LayeredModel, settings: np.ndarray) -> np.ndarray:
    """``[sample, model]`` in the fitted form, for one model or a few ``[model, layer]``."""
    with jax.enable_x64(True):
        arrays = in_precision(data.arrays(Peers([data], Accuracy.PRECISE, roomy=True)), np.float64)
        return np.asarray(_predict(data.kernel(Accuracy.PRECISE), as_columns(model), settings, arrays))[: len(data.x)]

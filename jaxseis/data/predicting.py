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


@compiled(0, level=CompileLevel.HASTY)
def _equivalent(kernel: Kernel, model: LayeredModel, xi: Array, arrays: Any) -> LayeredModel:
    return kernel.equivalent(model, xi, arrays)


def _precise(data: DataSet) -> tuple[Kernel, Any]:
    arrays = data.arrays(Peers([data], Accuracy.PRECISE, roomy=True))
    return data.kernel(Accuracy.PRECISE), in_precision(arrays, np.float64)


def predictions(data: DataSet, model: LayeredModel, settings: np.ndarray) -> np.ndarray:
    """``[sample, model]`` in the fitted form, for one isotropic model or a few ``[model, layer]``."""
    kernel, arrays = _precise(data)
    with jax.enable_x64(True):
        return np.asarray(_predict(kernel, as_columns(model), settings, arrays))[: len(data.x)]


def equivalent(data: DataSet, model: LayeredModel, xi: np.ndarray | None) -> LayeredModel:
    """``Kernel.equivalent`` for one model in NumPy."""
    if xi is None or "xi" not in data.sees():
        return model
    kernel, arrays = _precise(data)
    with jax.enable_x64(True):
        columns = _equivalent(kernel, as_columns(model), np.asarray(xi, float)[:, None], arrays)
    return LayeredModel(*jax.tree.map(lambda x: np.asarray(x)[:, 0], columns))

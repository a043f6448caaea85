"""Joining and selecting the rows of tables and of layered models, for many sites at once."""

from collections.abc import Sequence

import numpy as np

from jaxseis.core.layers import NO_DAMPING, LayeredModel, tops
from jaxseis.results.result import Table

_ELASTIC = {"qp": NO_DAMPING, "qs": NO_DAMPING, "q_exponent": 0}


def concatenated(tables: Sequence[Table], counts: Sequence[int] | None = None, missing: float = np.nan) -> Table:
    """One table under another. Where one lacks a column, its ``counts`` rows get ``missing``, 0, False or ""."""
    counts = counts or [len(next(iter(table.values()), ())) for table in tables]
    found = {}
    for key, example in {key: column for table in tables for key, column in table.items()}.items():
        blank = np.array(missing, example.dtype) if example.dtype.kind == "f" else np.zeros((), example.dtype)
        parts = [table[key] if key in table else np.full(n, blank) for table, n in zip(tables, counts, strict=True)]
        found[key] = np.concatenate(parts)
    return found


def rows_of(edges: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of these groups, where group i is ``edges[i]:edges[i + 1]``; and each row's place among ``groups``."""
    sizes = np.diff(edges)[groups]
    owners = np.repeat(np.arange(len(groups)), sizes)
    return np.arange(sizes.sum()) + (edges[groups] - (np.cumsum(sizes) - sizes))[owners], owners


def with_layers(model: LayeredModel, layers: int) -> LayeredModel:
    """``[..., layer]`` with copies of the half-space added, which have no thickness."""
    last = model.vs.shape[-1] - 1
    layer = np.arange(layers)
    padded = LayeredModel(*(x if x is None else x[..., layer.clip(max=last)] for x in model))
    return padded._replace(thickness=np.where(layer < last, model.thickness[..., layer.clip(max=last)], 0))


def stacked_models(models: Sequence[LayeredModel]) -> LayeredModel:
    """Along their first axis. Copies of the half-space, with no thickness, pad those that have fewer layers.

    Water stays the first layer of those that have it.
    """
    layers = max(model.vs.shape[-1] for model in models)
    models = [with_layers(model, layers) for model in models]

    def column(name: str) -> np.ndarray | None:
        parts = [getattr(model, name) for model in models]
        if all(part is None for part in parts):
            return None
        pairs = zip(parts, models, strict=True)
        return np.concatenate([np.full_like(model.vs, _ELASTIC[name]) if x is None else x for x, model in pairs])

    return LayeredModel(*map(column, LayeredModel._fields))


def without_water(models: LayeredModel) -> LayeredModel:
    """As ``below_water``, for models of which only some have water. Those repeat their half-space."""
    if not (wet := models.vs[..., :1] == 0).any():
        return models
    layer = (np.arange(models.vs.shape[-1]) + wet).clip(max=models.vs.shape[-1] - 1)
    return LayeredModel(*(x if x is None else np.take_along_axis(x, layer, axis=-1) for x in models))


def used_layers(models: LayeredModel) -> np.ndarray:
    """Which layers ``[..., layer]`` have a thickness, or are the half-space."""
    return (models.thickness > 0) | (np.arange(models.vs.shape[-1]) == models.vs.shape[-1] - 1)


def on_layers(ground: LayeredModel, edges: np.ndarray) -> LayeredModel:
    """The values of each of ``[model, layer]``, without water, on layers with these tops."""
    middles = np.append(0.5 * (edges[1:] + edges[:-1]), edges[-1])
    layer = np.sum(tops(ground)[:, None] <= middles[:, None], axis=-1) - 1
    values = LayeredModel(*(x if x is None else np.take_along_axis(x, layer, axis=1) for x in ground))
    return values._replace(thickness=np.broadcast_to(np.diff(edges, append=edges[-1]), layer.shape))

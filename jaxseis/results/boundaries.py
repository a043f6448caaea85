"""The depths of the first contrast, the basement and the Moho in models ``[model, layer]``; NaN where there is none."""

import numpy as np

from jaxseis.core.layers import LayeredModel, tops

# Vs in km/s: the slowest rock, which is the limit of the building codes' class B, and the fastest sediment.
ROCK, SEDIMENT = 0.76, 2.5
# The crust is slower than this, and the mantle is faster than that. The Moho is sought within these depths, in km.
CRUST, MANTLE, _MOHO_DEPTHS = 4.2, 4.0, (5.0, 80.0)
_FAST_CRUST = 15.0  # km: the thickest lower crust that is as fast as the slowest mantle
_LOWER_CRUST = 3.8  # only the part of a contrast above this Vs counts, so that a step within the crust is not taken
# The Vs above and below an interface are averaged over these km, so that a thin layer does not count.
_ABOVE, _BELOW = 5.0, 10.0
# The depth of investigation varies between seeds, so the basement may lie this many times as deep.
BEYOND = 1.25
FIRST_CONTRAST = "first contrast depth"
# Below a strong contrast Vs is this many times its mean above. It is averaged down to this many times the depth.
STRONG_CONTRAST, _WINDOW = 1.5, 1.3


def _mean_between(model: LayeredModel, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The time-averaged Vs between depths ``[model, interval]``."""
    top, time = tops(model), np.zeros(upper.shape)
    for layer in range(count := top.shape[1]):
        base = top[:, layer + 1, None] if layer + 1 < count else np.inf
        time += (np.minimum(lower, base) - np.maximum(upper, top[:, layer, None])).clip(0) / model.vs[:, layer, None]
    return (lower - upper) / np.maximum(time, 1e-30)


def _largest(depth: np.ndarray, contrast: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    contrast = np.pad(np.where(allowed, contrast, 0), ((0, 0), (0, 1)))
    found = np.pad(depth, ((0, 0), (0, 1)))[np.arange(len(depth)), contrast.argmax(axis=1)]
    return np.where(contrast.max(axis=1) > 0, found, np.nan)


def moho_depth(model: LayeredModel) -> np.ndarray:
    """The largest velocity contrast from crust to mantle, no deeper than where the mantle has surely begun."""
    depth = tops(model)[:, 1:]
    above, below = _mean_between(model, (depth - _ABOVE).clip(0), depth), _mean_between(model, depth, depth + _BELOW)
    deep = (depth >= _MOHO_DEPTHS[0]) & (depth <= _MOHO_DEPTHS[1])

    def first_faster_than(vs: float) -> np.ndarray:
        faster = deep & (np.minimum(below, model.vs[:, 1:]) > vs)
        return np.where(faster, depth, np.inf).min(axis=1, keepdims=True, initial=np.inf)

    mantle = np.minimum(first_faster_than(CRUST), first_faster_than(MANTLE) + _FAST_CRUST)
    allowed = deep & (depth <= mantle) & (above < CRUST) & (below > MANTLE)
    return _largest(depth, np.diff(model.vs.clip(_LOWER_CRUST), axis=1), allowed)


def basement_depth(model: LayeredModel, top: np.ndarray | float, bottom: np.ndarray | float) -> np.ndarray:
    """The largest velocity contrast from sediment to rock between two depths.

    The ground below it is rock on average down to 1.5 times its depth, so a stiff lens is no basement.
    """
    depth, upper, lower = tops(model)[:, 1:], model.vs[:, :-1], model.vs[:, 1:]
    allowed = (depth >= top) & (depth <= bottom) & (upper < SEDIMENT)
    return _largest(depth, lower - upper, allowed & (_mean_between(model, depth, 1.5 * depth) >= ROCK))


def first_contrast_depth(model: LayeredModel, top: float, bottom: float) -> np.ndarray:
    """The shallowest interface between two depths below which Vs is much higher than its mean above.

    It is the base of the soft soil, whether that lies on rock or on stiffer soil. The largest contrast is not used,
    because Vs is less certain at depth: a posterior often has its largest contrast where the data are least sensitive.
    """
    depth = tops(model)[:, 1:]
    is_strong = _mean_between(model, depth, _WINDOW * depth) > STRONG_CONTRAST * _mean_between(model, 0 * depth, depth)
    allowed = is_strong & (depth >= top) & (depth <= bottom) & (np.diff(model.vs, axis=1) > 0)
    return _largest(depth, 1 / np.maximum(depth, 1e-9), allowed)


def sensed_basement(model: LayeredModel, shallowest: np.ndarray | float, deepest: np.ndarray | float) -> np.ndarray:
    """The bedrock depth for unknown layers, within the depths that the data resolve (numbers or ``[model, 1]``)."""
    return basement_depth(model, 0.75 * shallowest, BEYOND * deepest)


def has_mantle(model: LayeredModel) -> bool:
    """Whether the half-space of these models is typically the mantle."""
    return bool(np.median(model.vs[:, -1]) > MANTLE and np.median(tops(model)[:, -1]) >= _MOHO_DEPTHS[0])

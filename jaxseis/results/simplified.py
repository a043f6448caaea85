"""A posterior as a few layers, for a report or a design calculation.

The interfaces are those that best follow the median Vs. Each layer's Vs is its thickness over the difference of the
median S travel times to its top and its base. So the layers keep the median travel time to every interface, and with
an interface at 30 m they keep the median Vs30.
"""

from itertools import pairwise

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel, mean_vs
from jaxseis.results.products import percentile_columns, spread_sample, vs_at
from jaxseis.results.result import Posterior, SiteResult, Table

_VS30_DEPTH = 0.03
_MOST_LAYERS = 6
# A layer is added while it lowers the mean square difference from the median ln(Vs) by more than the square of this.
# With more, a uniform layer is split where the median only rounds a corner; with less, a step of 20 % is missed.
_WORTHWHILE = 0.04
# A layer is at least this share of the depth of its top, and of the depth of the whole profile.
_THINNEST_OF_TOP, _THINNEST_OF_ALL = 0.25, 0.03
_NEAR = 1.15  # a depth of investigation within this factor of 30 m gets no interface of its own
_ROUND = np.outer(10.0 ** np.arange(-5, 3), np.r_[10:30:0.5, 30:100] / 10).ravel().round(9)
_MODELS = 400


def _forced_depths(posterior: Posterior) -> list[float]:
    """The depth of investigation, and 30 m if the data resolve any ground above that."""
    reach = float(_ROUND[np.abs(_ROUND - posterior.reach).argmin()])
    if posterior.shallowest > _VS30_DEPTH:
        return [reach]
    return [_VS30_DEPTH] if 1 / _NEAR < posterior.reach / _VS30_DEPTH < _NEAR else sorted([reach, _VS30_DEPTH])


def _interfaces(models: LayeredModel, forced: list[float], thinnest: float) -> np.ndarray:
    """From 0 to the last of the ``forced`` depths, by dynamic programming over round depths."""
    edges = np.union1d(_ROUND[np.searchsorted(_ROUND, thinnest) : np.searchsorted(_ROUND, forced[-1])], [0, *forced])
    middles = 0.5 * (edges[1:] + edges[:-1])
    logs, weights = np.log(np.median(vs_at(models, middles), axis=0)), np.diff(edges) / (middles + 0.1 * edges[-1])
    # The weighted sum of squares about the mean of a layer [top, base].
    total, first, second = (
        (sums := np.append(0, np.cumsum(weights / weights.sum() * logs**power))) - sums[:, None] for power in range(3)
    )
    top, base = edges[:, None], edges
    allowed = base - top >= np.maximum(_THINNEST_OF_TOP * top, 0.999 * thinnest)
    allowed |= (base > top) & np.isin(top, [0, *forced]) & np.isin(base, forced)
    for depth in forced:
        allowed &= (base <= depth) | (top >= depth)
    cost = np.where(allowed, second - first**2 / np.where(allowed, total, 1) + _WORTHWHILE**2, np.inf)
    least, paths, found = np.where(edges == 0, 0, np.inf), [[0]] * len(edges), []
    for _ in range(_MOST_LAYERS):
        above = (least[:, None] + cost).argmin(axis=0)
        least = least[above] + cost[above, np.arange(len(edges))]
        paths = [[*paths[start], end] for end, start in enumerate(above)]
        found.append((least[-1], paths[-1]))
    return edges[min(found)[1]]


def _interval_speeds(models: LayeredModel, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each layer's Vs from the median travel times; and its time-averaged Vs in every model, ``[model, layer]``."""
    times = np.column_stack([np.zeros(len(models.vs)), *(depth / mean_vs(models, depth) for depth in edges[1:])])
    return np.diff(edges) / np.diff(np.median(times, axis=0)), np.diff(edges) / np.diff(times, axis=1)


def simplified_profile(site: SiteResult) -> Table:
    """Empty unless the site has the draws of the sampler. A layer below the depth of investigation is not ``resolved``.

    ``low_km_s`` and ``high_km_s`` are the 90 % interval of the time-averaged Vs between the layer's top and base.
    """
    if not (posterior := site.ground().posterior) or not posterior.diagnostics or not posterior.reach > 0:
        return {}
    models = jax.tree.map(lambda x: np.concatenate(x).astype(float), posterior.models)
    some = jax.tree.map(lambda x: x[spread_sample(len(x), _MODELS)], models)
    forced = _forced_depths(posterior)
    edges = _interfaces(some, forced, max(0.75 * posterior.shallowest, _THINNEST_OF_ALL * forced[-1]))
    vs, every = _interval_speeds(models, edges)
    spread, density = percentile_columns(every), some._replace(vs=some.density)
    return {
        "top_km": edges[:-1],
        "base_km": edges[1:],
        "vs_km_s": vs,
        "low_km_s": spread["p05"],
        "high_km_s": spread["p95"],
        "vp_km_s": _interval_speeds(models._replace(vs=models.vp), edges)[0],
        "density_g_cm3": np.array([np.median(vs_at(density, np.linspace(*x, 12)[1:-1])) for x in pairwise(edges)]),
        "resolved": 0.5 * (edges[1:] + edges[:-1]) < posterior.reach,
    }

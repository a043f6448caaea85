"""The site products, such as Vs30 and the fundamental period, of models ``[model, layer]``."""

import math
from collections.abc import Mapping

import jax
import numpy as np
from jax import Array

from jaxseis.core.layers import LayeredModel, mean_vs, tops
from jaxseis.core.parabola import parabola_vertex
from jaxseis.forward.batching import pick
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.sh import transfer
from jaxseis.results.result import Quantities, Table

PERCENTILES = (5, 50, 95)
_PERIODS, _BATCH, AMPLIFIED_MODELS = 400, 32, 256


def vs_at(model: LayeredModel, depths: np.ndarray) -> np.ndarray:
    """``[model, depth]``; at an interface, the layer below. Each model may have its own row of ``depths``."""
    top = tops(model)
    vs = np.repeat(model.vs[:, :1], np.shape(depths)[-1], axis=1)
    for layer in range(1, top.shape[1]):
        vs = np.where(depths >= top[:, layer, None], model.vs[:, layer, None], vs)
    return vs


def interface_probability(model: LayeredModel, depths: np.ndarray) -> np.ndarray:
    """The share of the models in which Vs changes within 5 % of each depth."""
    top, steps = tops(model)[:, 1:], np.diff(model.vs, axis=1) != 0
    near = np.abs(top[..., None] - depths) < 0.05 * depths
    return np.any(steps[..., None] & near, axis=1).mean(axis=0)


def vs30(model: LayeredModel) -> np.ndarray:
    return mean_vs(model, 0.03)


def depth_to(model: LayeredModel, vs: float) -> np.ndarray:
    """The least depth at which Vs is at least ``vs``; NaN if there is none."""
    depth = np.where(model.vs >= vs * (1 - 1e-6), tops(model), np.inf).min(axis=-1)
    return np.where(np.isfinite(depth), depth, np.nan)


@compiled(level=CompileLevel.HASTY)
def _amplification(model: LayeredModel, frequencies: Array) -> Array:
    return transfer(model, 0 * model.vs[0], frequencies, None, False).norm() ** 0.5


def amplification(model: LayeredModel, periods: np.ndarray) -> np.ndarray:
    """Surface over incident amplitude of a vertical SH wave, ``[model, period]``; it tends to 2 at long periods."""
    count, frequencies = len(model.vs), (1 / periods).astype(np.float32)
    # One size of batch serves every site, so that this compiles once.
    batches = np.arange(math.ceil(count / _BATCH) * _BATCH).reshape(-1, _BATCH) % count
    columns = jax.tree.map(lambda x: x.T.astype(np.float32), model)
    parts = [_amplification(pick(columns, np.s_[:, rows]), frequencies) for rows in batches]
    return np.hstack(parts).T[:count].astype(float)


def first_peak(periods: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The period and height of each curve's longest-period maximum; NaN without one. Periods rise geometrically."""
    before, at, after = curves[:, :-2], curves[:, 1:-1], curves[:, 2:]
    peaks = (at > before) & (at >= after) & (at > 2.02)
    index = peaks.shape[1] - 1 - np.argmax(peaks[:, ::-1], axis=1)
    # Near a resonance 1/amplitude² is a parabola, however sharp the peak.
    before, at, after = (x[np.arange(len(curves)), index] ** -2.0 for x in (before, at, after))
    found = peaks.any(axis=1)
    offset, least = parabola_vertex(before, at, after)
    height = np.maximum(least, 0.1 * at) ** -0.5
    period = periods[index + 1] * (periods[1] / periods[0]) ** np.where(found, offset, 0)
    return np.where(found, period, np.nan), np.where(found, height, np.nan)


def spread_sample(count: int, size: int) -> np.ndarray:
    """At most ``size`` of ``count`` indices, evenly spaced, the first among them."""
    return np.unique(np.linspace(0, count - 1, size).round().astype(int))


def percentile_columns(values: np.ndarray, suffix: str = "") -> Table:
    """Percentiles of ``[model, quantity]`` values over the models that have them."""
    some = np.isfinite(values).any(axis=0)
    values = np.where(some, values, 0)
    percentiles = np.nanpercentile if np.isnan(values).any() else np.percentile  # the first is slow
    rows = np.where(some, percentiles(values, PERCENTILES, axis=0), np.nan)
    return {f"p{percent:02}{suffix}": row for percent, row in zip(PERCENTILES, rows, strict=True)}


def profile_percentiles(profile: LayeredModel, prior: LayeredModel, depths: np.ndarray) -> Table:
    """Percentiles of Vs by depth. ``interface`` is the probability of an interface within 5 % of that depth."""
    vs = vs_at(profile, depths)
    before = {f"prior_{key}": x for key, x in percentile_columns(vs_at(prior, depths), "_km_s").items()}
    return (
        {"depth_km": depths}
        | percentile_columns(vs, "_km_s")
        | before
        | {"interface": interface_probability(profile, depths), "sigma_ln_vs": np.log(vs).std(axis=0)}
    )


def profile_products(model: LayeredModel, basement: np.ndarray) -> Quantities:
    return {
        "basement depth": ("km", basement),
        "Vs30": ("km/s", vs30(model)),
        "depth to Vs 1.0 km/s": ("km", depth_to(model, 1.0)),
        "depth to Vs 2.5 km/s": ("km", depth_to(model, 2.5)),
    }


def response_products(model: LayeredModel) -> tuple[Quantities, Table]:
    """The resonance products and the amplification table, from the first (best) model and a sample of the others."""
    model = jax.tree.map(lambda x: x[spread_sample(len(x), AMPLIFIED_MODELS)], model)
    travel = np.maximum(np.sum(model.thickness / model.vs, axis=1), 1e-3)
    periods = np.geomspace(travel[0] / 20, 16 * travel.max(), _PERIODS)
    curves = amplification(model, periods)
    period, height = first_peak(periods, curves)
    quantities = {"fundamental period": ("s", period), "amplification at that period": ("", height)}
    return quantities, {"period_s": periods, "best": curves[0]} | percentile_columns(curves)


def quantity_table(quantities: Quantities) -> Table:
    """The first of each quantity's values is the best."""
    units, columns = zip(*quantities.values(), strict=True)
    rows = [{"best": values[:1]} | percentile_columns(values[:, None]) for values in columns]
    table = {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
    return {"quantity": np.array(list(quantities)), "unit": np.array(units)} | table


def product_table(products: Quantities, resolved: Mapping[str, bool]) -> Table:
    return quantity_table(products) | {"resolved": np.array([resolved[name] for name in products])}


def resolved_rows(table: Table) -> Table:
    """The resolved rows of a table of products. If a saved result does not mark them, all rows are kept."""
    keep = table.get("resolved", np.ones(len(table["quantity"]), bool))
    return {key: column[keep] for key, column in table.items() if key != "resolved"}


def is_resolved(table: Table, quantity: str) -> bool:
    return quantity in resolved_rows(table)["quantity"]

"""The tables of a ``Survey``, for sites that the network has taken."""

import json
from collections.abc import Sequence

import numpy as np

from jaxseis.data.dataset import relative_theory_error
from jaxseis.data.site import Site
from jaxseis.results.columns import concatenated
from jaxseis.results.products import PERCENTILES
from jaxseis.results.result import Quality, Table
from jaxseis.results.survey import PERCENTILE_KEYS
from jaxseis.solvers.amortised.checks import Compared
from jaxseis.solvers.amortised.quantities import CLASSES

_UNLIKELY = 0.002  # a class with a smaller chance is left out


def _percentiles(values: np.ndarray) -> np.ndarray:
    """``[percentile, row]`` over the columns that are not NaN; far quicker than NumPy's own for many rows."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    place = np.array(PERCENTILES) / 100 * (count - 1).clip(0)
    lower, upper = (np.take_along_axis(ordered, end(place).astype(int), axis=1) for end in (np.floor, np.ceil))
    return (lower + place % 1 * (upper - lower)).T


def samples(fits: Sequence[Compared]) -> Table:
    curves = [data for fit in fits for data in fit.curves]
    predicted = np.concatenate([d.shown(x) for fit in fits for d, x in zip(fit.curves, fit.predicted, strict=True)])
    table = {key: np.concatenate([getattr(data, key) for data in curves]) for key in ("x", "observed", "sigma")}
    table |= {"predicted": predicted[:, 0]} | dict(zip(PERCENTILE_KEYS, _percentiles(predicted), strict=True))
    modes = np.concatenate([data.errors().series for data in curves]).astype(np.int32)
    return {key: x.astype(np.float32) for key, x in table.items()} | {"mode": modes}


def curves(site: int, fit: Compared, noise: np.ndarray) -> Table:
    """One site's rows. ``noise`` is ``[percentile, level and length, curve]``."""
    details = [{key: x for key, x in data.details().items() if x is not None and key != "modes"} for data in fit.curves]
    columns = {
        "site": [site] * len(fit.curves),
        **{key: [getattr(data, key) for data in fit.curves] for key in ("kind", "name", "weight")},
        "misfit": fit.misfits[:, 0],
        "samples": [len(data.x) for data in fit.curves],
        "details": list(map(json.dumps, details)),
        "sigma": ["stated" if data.sigma_is_stated else "typical" for data in fit.curves],
        "over": ["ln f"] * len(fit.curves),
    }
    for index, name in enumerate(("level", "correlation")):
        columns |= {f"{name}_{key}": row for key, row in zip(PERCENTILE_KEYS, noise[:, index], strict=True)}
    columns["theory"] = list(map(relative_theory_error, fit.curves))
    return {key: np.array(x) for key, x in columns.items()}


def positions(sites: Sequence[Site]) -> Table:
    rows = [x.position | {"elevation_km": x.elevation, "borehole_depth_km": x.borehole_depth} for x in sites]
    given = [{key: np.array([x], float) for key, x in row.items() if x is not None} for row in rows]
    return concatenated(given, [1] * len(sites))


def reasons(verdicts: Sequence[Quality]) -> Table:
    texts = np.array([text for verdict in verdicts for text in verdict.reasons], str)
    return {"site": np.repeat(np.arange(len(verdicts)), [len(x.reasons) for x in verdicts]), "text": texts}


def products(tables: Sequence[Table]) -> dict[str, Table]:
    """From each site's table of products. One that no site has is left out."""
    keys = ("best", *PERCENTILE_KEYS, "share", "resolved")
    columns = {key: np.array([table[key] for table in tables]).T for key in keys}
    found = {
        name: {key: x[row] for key, x in columns.items()} for row, name in enumerate(tables[0]["quantity"].tolist())
    }
    return {name: table for name, table in found.items() if np.isfinite(table["share"]).any()}


def classes(chances: np.ndarray) -> dict[str, Table]:
    """From the network's ``[site, class]``, whose chances under one code need not sum to 1."""
    found: dict[str, Table] = {}
    for (code, name), chance in zip(CLASSES, chances.T, strict=True):
        found.setdefault(code, {})[name] = np.where(chance < _UNLIKELY, 0, chance)
    totals = {code: np.maximum(sum(table.values()), _UNLIKELY) for code, table in found.items()}
    return {code: {name: x / totals[code] for name, x in table.items()} for code, table in found.items()}

"""The site classes of building codes, as far as Vs determines them."""

import numpy as np

from jaxseis.core.layers import LayeredModel, mean_vs, tops
from jaxseis.results.result import Table

_FOOT = 0.3048e-3
# For each code: the depth of its mean in km, its classes from the softest, and the Vs between them in km/s.
_CODES = {
    "ASCE 7-22": (100 * _FOOT, "E DE D CD C BC B A", _FOOT * np.array([500, 700, 1000, 1450, 2100, 3000, 5000])),
    "NEHRP": (0.03, "E D C B A", np.array([0.18, 0.36, 0.76, 1.5])),
    "Eurocode 8": (0.03, "D C B A", np.array([0.18, 0.36, 0.8])),
}
# With the edition, where the short name lacks it.
FULL_NAMES = {"NEHRP": "NEHRP (before 2020)", "Eurocode 8": "Eurocode 8 (EN 1998-1:2004)"}
UNDECIDED = (
    "Vs alone cannot identify class F or the soft-clay case of class E (ASCE 7-22 and NEHRP), or ground types S1 and "
    "S2 (Eurocode 8). These classes require geotechnical data."
)


def _is_type_e(model: LayeredModel) -> np.ndarray:
    """5 to 20 m of ground of type C or D, on ground that is faster than 800 m/s from there to 30 m."""
    top = tops(model)
    soft = (model.vs <= 0.8) & (top < 0.03) & ((model.thickness > 0) | (top >= top[:, -1:]))
    base = np.concatenate([top[:, 1:], np.full((len(top), 1), np.inf)], axis=1)
    depth = np.max(np.where(soft, base, 0), axis=1)
    return (depth >= 0.005) & (depth <= 0.02) & (mean_vs(model, depth.clip(0.005, 0.02)[:, None]) <= 0.36)


def _weak_thickness(model: LayeredModel) -> np.ndarray:
    """Of the ground in the top 30 m that is no faster than 800 m/s."""
    return np.sum(np.diff(np.minimum(tops(model), 0.03), axis=1, append=0.03) * (model.vs <= 0.8), axis=1)


def class_names() -> dict[str, list[str]]:
    """By code, every class that ``classes`` can give."""
    return {code: [*names.split(), *(["E"] if code == "Eurocode 8" else [])] for code, (_, names, _) in _CODES.items()}


def classes(model: LayeredModel) -> dict[str, np.ndarray]:
    """By code, the class of each of ``[model, layer]``. A Vs on a boundary belongs to the softer class, but for the
    180 m/s of the two older codes."""
    found = {}
    for code, (depth, names, bounds) in _CODES.items():
        bounds = np.where(bounds == 0.18, bounds - 1e-9, bounds + 1e-9)
        found[code] = np.array(names.split())[np.searchsorted(bounds, mean_vs(model, depth))]
    # Type A is rock with at most 5 m of weaker material on it.
    ground = np.where((found["Eurocode 8"] == "A") & (_weak_thickness(model) > 0.005 + 1e-9), "B", found["Eurocode 8"])
    return found | {"Eurocode 8": np.where(_is_type_e(model), "E", ground)}


def class_table(model: LayeredModel) -> Table:
    """Each code's classes with their share of the models, the commonest first."""
    rows = []
    for code, found in classes(model).items():
        names, counts = np.unique(found, return_counts=True)
        rows += [(code, names[index], counts[index] / len(found)) for index in np.argsort(-counts, kind="stable")]
    return dict(zip(("code", "class", "share"), map(np.array, zip(*rows, strict=True)), strict=True))

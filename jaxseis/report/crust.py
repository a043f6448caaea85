"""The text and the figure for a posterior that has a crust and a mantle, or radial anisotropy."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxseis.core.units import Units, number_text
from jaxseis.report.style import BEST, DATA, LIMIT, SECOND, panels
from jaxseis.results.result import Posterior, Product

_ANISOTROPY = {"anisotropy": "", "crustal anisotropy": " of the crust", "mantle anisotropy": " of the mantle"}
_PAIRS = (
    ("crustal Vp/Vs", "Moho depth"),
    ("crustal Vs", "Moho depth"),
    ("mantle Vs", "Moho depth"),
    ("crustal anisotropy", "mantle anisotropy"),
)


def has_crust(posterior: Posterior) -> bool:
    return "crustal Vs" in posterior.quantities["quantity"]


def _value(product: Product, units: Units) -> str:
    unit, scale = units.convert(product.unit)
    values = (x * scale for x in (product.p05, product.p50, product.p95))
    low, middle, high = (number_text(x, 3) if x >= 10 else f"{x:.2f}" for x in values)
    return f"{f'{middle} {unit}'.strip()} (90 % interval: {low} to {high})"


def _anisotropy(product: Product, where: str, units: Units) -> str:
    if product.p05 <= 1 <= product.p95:
        meaning = "the data do not require anisotropy"
    else:
        meaning = f"Vsh is {100 * abs(product.p50**0.5 - 1):.1f} % {'above' if product.p50 > 1 else 'below'} Vsv"
    return f"The radial anisotropy{where} is ξ = {_value(product, units)}, so {meaning}."


def crust_sentences(products: Mapping[str, Product], units: Units) -> list[str]:
    """From all of a site's products. They follow the sentence on the Moho."""
    resolved, found = {name: product for name, product in products.items() if product.resolved}, []
    for prefix, subject in (("crustal", "The crystalline crust"), ("mantle", "The uppermost mantle")):
        names = {f"{prefix} Vs": "a mean Vs", f"{prefix} Vp/Vs": "a Vp/Vs"}
        parts = [f"{text} of {_value(resolved[name], units)}" for name, text in names.items() if name in resolved]
        found += [f"{subject} has {', and '.join(parts)}."] if parts else []
    found += [_anisotropy(resolved[name], where, units) for name, where in _ANISOTROPY.items() if name in resolved]
    wanted = {"Moho depth": "the Moho", "crustal Vp/Vs": "the crust's Vp/Vs"} if "crustal Vs" in products else {}
    wanted |= {name: f"the anisotropy{where}" for name, where in _ANISOTROPY.items()}
    missing = [
        text
        for name, text in wanted.items()
        if name in products and name not in resolved and products[name].p95 > 1.001 * products[name].p05
    ]
    return found + ([f"The data do not resolve {' or '.join(missing)}."] if missing else [])


def _draw_pair(axes: Axes, posterior: Posterior, names: tuple[str, str], units: Units) -> None:
    table, values = posterior.quantities, []
    for name, axis in zip(names, (axes.xaxis, axes.yaxis), strict=True):
        unit, scale = units.convert(str(table["unit"][table["quantity"] == name][0]))
        values.append(scale * posterior.draws_of(name).ravel().astype(float))
        axis.set_label_text(
            f"{name[0].upper()}{name[1:]}{f' ({unit})' if unit else ' ξ' if 'anisotropy' in name else ''}"
        )
    axes.plot(*values, ".", color=SECOND, markersize=1.5, alpha=0.25, rasterized=True)
    (x, y) = (np.nanpercentile(own, [5, 50, 95]) for own in values)
    axes.plot(x[[0, 2]], y[[1, 1]], x[[1, 1]], y[[0, 2]], color=DATA)
    axes.plot(x[1], y[1], "o", color=BEST, markersize=4)
    if names[1] == "Moho depth":
        axes.invert_yaxis()
    else:
        axes.axhline(1, color=LIMIT, linestyle="--", linewidth=0.8)
        axes.axvline(1, color=LIMIT, linestyle="--", linewidth=0.8)


def crust_figure(posterior: Posterior, units: Units) -> Figure:
    """The Moho's depth against each quantity that it trades off with."""
    table = posterior.quantities
    varying = set(table["quantity"][table["p95"] > 1.001 * table["p05"]].tolist())
    pairs = [pair for pair in _PAIRS if varying.issuperset(pair)]
    figure, axes = panels(max(len(pairs), 1), 4, 2.9 if len(pairs) < 4 else 2.4, 2.8)
    for panel, pair in zip(axes, pairs, strict=False):
        _draw_pair(panel, posterior, pair, units)
    return figure

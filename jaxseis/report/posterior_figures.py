"""Figures of a posterior: Vs against depth, the interfaces, the number of layers, and the products."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxseis.core.units import Units
from jaxseis.report.crust import has_crust
from jaxseis.report.profiles import draw_reference
from jaxseis.report.style import (
    BAND,
    BEST,
    CYCLE,
    DATA,
    LIMIT,
    SECOND,
    StyledFigure,
    label,
    legend_below,
    log_axis,
    panels,
    staircase,
)
from jaxseis.results.products import resolved_rows, vs_at
from jaxseis.results.result import Posterior, SiteResult, Table

Named = tuple[str, Posterior]
_THIN_SEDIMENT = 0.2  # km: if data of a crust resolve less than this, its top is drawn on logarithmic axes
_KNOWN, _MOHO = {"bedrock": CYCLE[7], "interface": CYCLE[6], "vs": CYCLE[2]}, CYCLE[3]
_SIMPLIFIED = CYCLE[4]
_FEWEST_FOR_DENSITY = 70  # fewer models are drawn one by one


def _bottom(posterior: Posterior) -> float:
    return float(min(1.25 * max(posterior.reach, 0.03), posterior.profile["depth_km"][-1]))


def _shade_unseen(axes: Axes, posterior: Posterior, bottom: float, units: Units) -> None:
    if posterior.reach < bottom:
        span = posterior.reach * units.scale, bottom * units.scale
        axes.axhspan(
            *span,
            facecolor="none",
            edgecolor=LIMIT,
            hatch="//",
            linewidth=0,
            alpha=0.5,
            label="Below depth of investigation",
        )


def _draw_known(axes: Axes, posterior: Posterior, units: Units) -> None:
    """The known interfaces and the bounds on Vs; and the interval of an explicit Moho."""
    names = {"bedrock": "Known bedrock", "interface": "Known interface", "vs": "Known range of Vs"}
    known, table = posterior.known, posterior.quantities
    for row, kind in enumerate(known.get("kind", np.zeros(0)).tolist()):
        top, bottom, low, high = (
            known[key][row] * units.scale for key in ("top_km", "bottom_km", "low_km_s", "high_km_s")
        )
        style: dict[str, Any] = {"edgecolor": _KNOWN.get(kind), "label": names.pop(kind, "_")}
        if kind == "vs":
            corner, height = (max(low, 1e-6), max(top, 1e-6)), min(bottom, 1e7) - top
            axes.add_artist(Rectangle(corner, high - low, height, fill=False, linewidth=1.2, **style))
        elif kind in ("bedrock", "interface"):
            axes.axhspan(top, bottom, facecolor=_KNOWN[kind], alpha=0.2, linewidth=0.8, **style)
    if has_crust(posterior):
        top, bottom = (table[key][table["quantity"] == "Moho depth"][0] * units.scale for key in ("p05", "p95"))
        axes.axhspan(top, bottom, color=_MOHO, alpha=0.25, linewidth=0, label="Moho, 90 % interval")


def _draw_density(axes: Axes, posterior: Posterior, edges: np.ndarray, units: Units, logarithmic: bool) -> None:
    """``edges`` are the depths between rows. Each row is scaled to its own peak."""
    table = posterior.profile
    shown = (table["depth_km"] >= edges[0]) & (table["depth_km"] <= edges[-1])
    if has_crust(posterior):  # the unresolved top would take most of the axis
        shown &= table["depth_km"] >= min(posterior.shallowest, edges[-1] / 30)
    low, high = 0.75 * table["p05_km_s"][shown].min(), 1.08 * table["p95_km_s"][shown].max()
    high = high if logarithmic else min(high, 1.6 * table["p50_km_s"][shown].max())
    bins = np.geomspace(low, high, 100) if logarithmic else np.linspace(0 if high > 3 * low else low, high, 100)
    models = jax.tree.map(np.concatenate, posterior.models)
    if len(models.vs) < _FEWEST_FOR_DENSITY:
        lines = np.stack(staircase(models.thickness, models.vs, edges[-1]), axis=-1) * units.scale
        axes.add_collection(LineCollection(list(lines), colors=BAND, linewidths=0.7))
        axes.plot([], [], color=BAND, label="Profiles that fit the data")
    else:
        vs = vs_at(models, 0.5 * (edges[1:] + edges[:-1]))
        density = np.array([np.histogram(column, bins)[0] for column in vs.T])
        density = density / density.max(axis=1, keepdims=True).clip(1)
        colours: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1.25, "rasterized": True}
        axes.pcolormesh(bins * units.scale, edges * units.scale, density, **colours)
    depths = table["depth_km"] * units.scale
    for key, name, colour, style in (
        ("p50", "Median", BEST, "-"),
        ("p05", "90 % interval", DATA, "-"),
        ("p95", "_", DATA, "-"),
        ("prior_p05", "Prior 90 % interval", LIMIT, "--"),
        ("prior_p95", "_", LIMIT, "--"),
    ):
        width = 1.6 if key == "p50" else 0.7
        axes.plot(table[f"{key}_km_s"] * units.scale, depths, style, color=colour, linewidth=width, label=name)
    if "vsh_p50_km_s" in table:
        axes.plot(table["vsh_p50_km_s"] * units.scale, depths, "-.", color=BEST, label="Median Vsh")
    _draw_known(axes, posterior, units)
    _shade_unseen(axes, posterior, edges[-1], units)
    axes.set(xlim=bins[[0, -1]] * units.scale, ylim=edges[[-1, 0]] * units.scale, xlabel=f"Vs ({units.speed})")
    axes.grid(False)
    if logarithmic:
        log_axis(axes, "x")
        log_axis(axes, "y")


def _draw_simplified(axes: Axes, layers: Table, units: Units) -> None:
    if layers:
        depths = np.column_stack([layers["top_km"], layers["base_km"]]).ravel() * units.scale
        vs = layers["vs_km_s"].repeat(2) * units.scale
        axes.plot(vs, depths, color=_SIMPLIFIED, linewidth=2, zorder=1.9, label="Simplified profile")


def draw_posterior(axes: Axes, site: SiteResult, simplified: Table, units: Units) -> None:
    """Vs against depth on linear axes."""
    assert site.posterior
    bottom = _bottom(site.posterior)
    _draw_density(axes, site.posterior, np.linspace(0, bottom, 240), units, False)
    _draw_simplified(axes, simplified, units)
    draw_reference(axes, site, bottom, units)


def site_figure(site: SiteResult, simplified: Table, units: Units) -> Figure:
    name, posterior = site.name, site.posterior
    assert posterior
    figure, bottom = StyledFigure(figsize=(9, 5.4), layout="constrained"), _bottom(posterior)
    linear, interfaces, closer = figure.subplots(1, 3, width_ratios=(3, 1.2, 3))
    draw_posterior(linear, site, simplified, units)
    if has_crust(posterior) and posterior.shallowest > _THIN_SEDIMENT:
        depths = np.linspace(0, min(1.5 * np.median(posterior.draws_of("Moho depth")), bottom), 240)
    else:
        depths = np.geomspace(min(bottom / 50, max(bottom / 1000, 0.001)), bottom, 240)
    _draw_density(closer, posterior, depths, units, logarithmic=depths[0] > 0)
    draw_reference(closer, site, bottom, units)
    linear.set(title=label(name, 40), ylabel=units.depth_label)
    closer.set_title("Same profile, logarithmic axes" if depths[0] else "Close-up of the crust")
    table = posterior.profile
    interfaces.fill_betweenx(table["depth_km"] * units.scale, table["interface"], color=SECOND, linewidth=0)
    _shade_unseen(interfaces, posterior, bottom, units)
    interfaces.set(ylim=linear.get_ylim(), xlim=(0, 1), xticks=[0, 0.5, 1], xlabel="Interface probability")
    interfaces.tick_params(labelleft=False)
    figure.legend(*linear.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def sites_figure(whole: Sequence[SiteResult], units: Units) -> Figure:
    sites = [(site.name, site.posterior) for site in whole if site.posterior]
    bottom = max(_bottom(posterior) for _, posterior in sites)
    figure, axes = panels(len(sites), 6, *((2.8, 4.2) if len(sites) <= 4 else (1.9, 2.8)), sharey=True)
    for number, (panel, (name, posterior)) in enumerate(zip(axes, sites, strict=True)):
        _draw_density(panel, posterior, np.linspace(0, bottom, 120), units, False)
        draw_reference(panel, whole[number], bottom, units)
        panel.set(title=label(name, 20), ylabel=units.depth_label if number % 6 == 0 else "")
    for panel in axes:
        panel.set_xlim(min(x.get_xlim()[0] for x in axes), max(x.get_xlim()[1] for x in axes))
    legend_below(figure, axes)
    return figure


def marginals_figure(posterior: Posterior, units: Units) -> Figure:
    """The number of layers, and each resolved product and each parameter that varies."""
    table, draws = units.table(posterior.quantities), posterior.draws.reshape(-1, posterior.draws.shape[-1])
    scales = [units.convert(unit)[1] for unit in posterior.quantities["unit"].tolist()]
    hidden = np.setdiff1d(posterior.products["quantity"], resolved_rows(posterior.products)["quantity"])
    common = (np.isfinite(draws).mean(axis=0) > 0.5) & ~np.isin(table["quantity"], hidden)
    # A product may be one of the parameters under another name.
    ends = np.column_stack([posterior.quantities[key] for key in ("p05", "p50", "p95")])
    rows = [
        i
        for i, name in enumerate(table["quantity"])
        if common[i] and ends[i, 2] > ends[i, 0] + 1e-9 and name != "layers"
        if not (posterior.counts and np.isclose(ends[:i], ends[i], rtol=2e-3, atol=0).all(axis=1)[common[:i]].any())
    ][:23]
    figure, axes = panels(max(len(rows) + bool(posterior.counts), 1), 4, 2.3, 1.9)
    if counts := posterior.counts:
        panel = axes.pop(0)
        panel.bar(counts["layers"], counts["posterior"], color=BAND)
        panel.plot(counts["layers"], counts["prior"], "--", color=LIMIT, label="Prior")
        panel.set_xlabel("Number of layers")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
        panel.legend(loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0, frameon=False)
    for panel, row in zip(axes, rows, strict=False):
        values = draws[np.isfinite(draws[:, row]), row].astype(float) * scales[row]
        panel.hist(values, 36, range=tuple(np.percentile(values, [0.2, 99.5])), color=BAND)
        for key in ("p05", "p50", "p95"):
            panel.axvline(table[key][row], color=BEST if key == "p50" else DATA, linewidth=1.4 if key == "p50" else 0.7)
        name, unit = table["quantity"][row], table["unit"][row]
        panel.set(
            xlabel=(name[0].upper() + name[1:] if " " in name else name) + (f" ({unit})" if unit else ""), yticks=[]
        )
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.spines["left"].set_visible(False)
    return figure

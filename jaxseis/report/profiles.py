"""Figures of a 1D result: profiles, parameter clouds and convergence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from jaxseis.core.units import Units
from jaxseis.report.logs import draw_vs_logs, logged_bottom
from jaxseis.report.style import (
    BAND,
    BEST,
    CYCLE,
    DATA,
    LIMIT,
    MARKERS,
    REFERENCE,
    SECOND,
    label,
    legend_below,
    log_axis,
    panels,
    staircase,
)
from jaxseis.results.products import spread_sample
from jaxseis.results.result import Result, SiteResult, Table

# Parameters that trade off, drawn against each other.
_PAIRS = (
    (("vs",), ("thickness", "depth"), "Layer"),
    (("rise_time",), ("incidence",), "Data set"),
    (("q.a",), ("q.b",), ""),
)
_NAMES = {"vs": "Vs", "thickness": "Thickness", "depth": "Depth of base", "rise_time": "Rise time"}
_NAMES |= {"incidence": "Incidence angle", "q.a": "Q parameter a", "q.b": "Q parameter b"}


def depth_axes(axes: Axes, bottom: float, units: Units) -> None:
    axes.set(ylim=(bottom * units.scale, 0), xlabel=f"Vs ({units.speed})", ylabel=units.depth_label)


def draw_layers(axes: Axes, thickness: np.ndarray, vs: np.ndarray, bottom: float, units: Units, **style: Any) -> None:
    axes.plot(*(x * units.scale for x in staircase(thickness, vs, bottom)), **style)


def draw_reference(axes: Axes, site: SiteResult, bottom: float, units: Units) -> None:
    """The logs of Vs that were fitted, and the model that the site is compared with."""
    draw_vs_logs(axes, site.fits, units)
    if log := site.reference:
        draw_layers(axes, log.thickness, log.vs, bottom, units, color=REFERENCE, linewidth=1.5, label="Reference model")


def profile_bottom(sites: Sequence[SiteResult]) -> float:
    depths = [max(np.quantile(site.ensemble.thickness.sum(axis=1), 0.99), site.best.thickness.sum()) for site in sites]
    return 1.25 * max(*depths, *(logged_bottom(site.fits) for site in sites), 0.02)


def draw_profile(axes: Axes, site: SiteResult, bottom: float, units: Units) -> None:
    rows = spread_sample(len(site.misfits), 400)
    lines = np.stack(staircase(site.ensemble.thickness[rows], site.ensemble.vs[rows], bottom), axis=-1) * units.scale
    axes.add_collection(LineCollection(list(lines), colors=BAND, linewidths=0.6, alpha=0.3, rasterized=True))
    axes.plot([], [], color=BAND, label="Acceptable models")
    depths = np.append(site.limits["depth_km"], max(bottom, site.limits["depth_km"][-1])) * units.scale
    for key, name in (("low_km_s", "Search limits"), ("high_km_s", "_")):
        axes.plot(
            np.append(site.limits[key], site.limits[key][-1]) * units.scale,
            depths,
            "--",
            color=LIMIT,
            linewidth=0.9,
            label=name,
        )
    draw_layers(axes, site.mean.thickness, site.mean.vs, bottom, units, color=SECOND, linewidth=1, label="Mean model")
    draw_layers(axes, site.best.thickness, site.best.vs, bottom, units, color=BEST, linewidth=1.8, label="Best model")
    draw_reference(axes, site, bottom, units)
    depth_axes(axes, bottom, units)
    if site.best.vs.max() > 2 * site.best.vs.min():
        axes.set_xlim(left=0)


def profiles_figure(sites: Sequence[SiteResult], units: Units) -> Figure:
    size = (4.4, 5.2) if len(sites) == 1 else (2.6, 4.2) if len(sites) <= 4 else (1.9, 2.8)
    figure, axes = panels(len(sites), 6, *size, sharex=True, sharey=True)
    for panel, site in zip(axes, sites, strict=True):
        draw_profile(panel, site, profile_bottom(sites), units)
        panel.set_title(label(site.name, 40 if len(sites) == 1 else 20))
    for number, panel in enumerate(axes):
        panel.set(xlabel=panel.get_xlabel() * (number + 6 >= len(axes)), ylabel=panel.get_ylabel() * (number % 6 == 0))
    legend_below(figure, axes)
    return figure


Cloud = tuple[str, list[tuple[int, int]]]


def clouds(parameters: Table) -> list[Cloud]:
    """For each panel: what its members are called, and the columns of each member's two parameters."""
    names = parameters["parameter"].tolist()
    kinds = [(name, "") if name.startswith("q.") else name.partition(".")[::2] for name in names]
    found = []
    for across, up, member in _PAIRS:
        for kind_up in up:
            pairs = [
                (i, kinds.index((kind_up, n)))
                for i, (kind, n) in enumerate(kinds)
                if kind in across and (kind_up, n) in kinds
            ]
            found += [(member, pairs)] if pairs else []
    return found


def draw_cloud(axes: Axes, cloud: Cloud, parameters: Table, samples: np.ndarray, units: Units) -> None:
    """The first sample is the best, and the rectangles are the bounds."""
    shown, factors = zip(*map(units.convert, parameters["unit"].tolist()), strict=True)
    values, low, high = (x * np.array(factors) for x in (samples, parameters["low"], parameters["high"]))
    values = values[spread_sample(len(values), 3000)]
    for i, j in cloud[1]:
        number = parameters["parameter"][i].partition(".")[2]
        count = int(number) - 1 if cloud[0] else 0
        colour, name = CYCLE[count % len(CYCLE)], f"{cloud[0]} {number}"
        marker: dict[str, Any] = {"marker": MARKERS[count % len(MARKERS)], "color": colour, "linestyle": ""}
        axes.plot(values[:, i], values[:, j], markersize=2.2, alpha=0.3, markeredgewidth=0, rasterized=True, **marker)
        axes.plot(
            values[0, i],
            values[0, j],
            markersize=6,
            markeredgecolor=DATA,
            label=name if cloud[0] else "Best model",
            zorder=5,
            **marker,
        )
        axes.add_patch(
            Rectangle(
                (low[i], low[j]),
                high[i] - low[i],
                high[j] - low[j],
                fill=False,
                color=colour,
                linestyle="--",
                linewidth=0.8,
            )
        )
    for column, axis in zip(cloud[1][0], (axes.xaxis, axes.yaxis), strict=True):
        name = str(parameters["parameter"][column])
        axis.set_label_text(
            _NAMES[name if name in _NAMES else name.partition(".")[0]] + f" ({shown[column]})" * bool(shown[column])
        )


def clouds_figure(sites: Sequence[SiteResult], units: Units) -> Figure:
    wanted = [(site, cloud) for site in sites for cloud in clouds(site.parameters)]
    figure, axes = panels(len(wanted), 3, *((4.6, 3.8) if len(wanted) == 1 else (3.5, 3.1)))
    for panel, (site, cloud) in zip(axes, wanted, strict=True):
        draw_cloud(panel, cloud, site.parameters, site.samples, units)
        panel.set_title(label(site.name, 30) if len(sites) > 1 else "")
    legend_below(figure, axes)
    return figure


def convergence_figure(result: Result) -> Figure:
    figure, (axes,) = panels(1, 1, 5.2, 3.3)
    rows = spread_sample(len(result.best_history), 50)
    for history, colour, name in (
        (result.median_history, BAND, "Population median"),
        (result.best_history, SECOND, "Best model so far"),
    ):
        axes.plot(result.generations, np.maximum(history[rows].T, 1e-12), color=colour, linewidth=0.9)[0].set_label(
            name
        )
    axes.axhline(max(result.misfit, 1e-12), color=BEST, linestyle="--", linewidth=1, label="Final misfit")
    axes.set(xlabel="Generation", ylabel="Misfit", title=f"Convergence (runs: {len(result.best_history)})")
    log_axis(axes, "y")
    legend_below(figure, [axes])
    return figure

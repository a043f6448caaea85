"""Many sites together: their table, and a section along their line or a map."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxseis.core.units import Units
from jaxseis.forward.batching import pick
from jaxseis.report.style import (
    BEST,
    DATA,
    NAMED,
    Picture,
    StyledFigure,
    cell_edges,
    label,
    log_axis,
    name_ticks,
    panels,
)
from jaxseis.report.verdict import is_unreliable
from jaxseis.results.products import vs_at
from jaxseis.results.result import SiteResult, Table
from jaxseis.results.tables import is_unconverged, survey_table

BEST_MODELS = "Each site's best model, with the basement in red. Bars span most acceptable models: no error bars."
_CROSS: dict[str, Any] = {"color": "black", "markeredgecolor": "white", "markersize": 9, "zorder": 5}


def _drawn(table: Table, name: str) -> bool:
    return bool(np.isfinite(table.get(name, np.nan)).any())


def _on_a_plane(sites: Sequence[SiteResult]) -> tuple[list[SiteResult], np.ndarray]:
    """The sites whose positions are of the same kind as the first, and their east and north in km."""
    from jaxseis.processing.geometry import local_metres  # ObsPy takes a while to import

    first = next(site.position for site in sites if site.position)
    keys: list[str] = [key for key in ("x_km", "y_km") if key in first] or ["latitude", "longitude"]
    placed = [site for site in sites if site.position.keys() >= set(keys)]
    points = np.array([[*(site.position[key] for key in keys), 0][:2] for site in placed])
    return placed, points if "x_km" in keys else local_metres(points) / 1000


def _widened(values: np.ndarray) -> tuple[float, float]:
    """Their range, made at least a tenth wide: the rounding of a fixed value should not look like ground."""
    if not len(values := values[np.isfinite(values)]):
        return 0, 1
    low, high = values.min(), values.max()
    return min(low, 0.475 * (low + high)), max(high, 0.525 * (low + high))


def _draw_ranges(axes: Axes, x: np.ndarray, table: Table, name: str, unit: str, scale: float, colour: str) -> None:
    middle, low, high = (table[f"{name}{end}_{unit}"] * scale for end in ("", "_low", "_high"))
    axes.vlines(x, low, high, color=colour, linewidth=0.9)
    axes.plot(x, middle, "o", color=colour, markersize=3.5 if len(x) <= NAMED else 1.5)


def section_figure(sites: Sequence[SiteResult], distances: np.ndarray | None, units: Units) -> Figure:
    """The ``distances`` rise. Without them the sites stand in their order."""
    table, figure = survey_table(sites, resolved_only=True), StyledFigure(figsize=(9, 6.4), layout="constrained")
    x = np.arange(len(sites)) if distances is None else distances * units.scale
    curves = [("f0", "hz", 1.0, "f₀ (Hz)"), ("vs30", "km_s", units.scale, f"Vs30 ({units.speed})")]
    curves = [curve for curve in curves if _drawn(table, f"{curve[0]}_{curve[1]}")]
    axes = figure.subplots(len(curves) + 1, 1, sharex=True, squeeze=False, height_ratios=[*[1] * len(curves), 3])[:, 0]
    ground, interfaces = axes[-1], [name for name in ("basement_depth", "moho_depth") if _drawn(table, f"{name}_km")]
    deepest = [table[f"{name}{end}_km"] for name in interfaces for end in ("", "_high")]
    whole = [site.posterior.reach if site.posterior else site.best.thickness.sum() for site in sites]
    edges = np.linspace(0, 1.15 * np.nanmax(deepest or whole) or 0.03, 241)
    depths, columns = 0.5 * (edges[1:] + edges[:-1]), []
    for site in sites:
        if posterior := site.posterior:
            median = np.interp(depths, posterior.profile["depth_km"], posterior.profile["p50_km_s"])
            columns.append(np.where(depths < posterior.reach, median, np.nan))
        else:
            columns.append(vs_at(pick(site.ensemble, np.s_[:1]), depths)[0])
    image = ground.pcolormesh(
        cell_edges(x),
        edges * units.scale,
        np.transpose(columns) * units.scale,
        norm=LogNorm(),
        cmap="YlGnBu",
        rasterized=True,
    )
    log_axis(figure.colorbar(image, ax=ground, label=f"Vs ({units.speed})", pad=0.01).ax, "y")
    for name in interfaces:
        _draw_ranges(ground, x, table, name, "km", units.scale, BEST)
    ground.set(ylim=edges[[-1, 0]] * units.scale, ylabel=units.depth_label)
    ground.grid(False)
    for panel, (name, unit, scale, title) in zip(axes, curves, strict=False):
        _draw_ranges(panel, x, table, name, unit, scale, DATA)
        panel.margins(y=0.15)
        panel.set(ylim=_widened(np.array(panel.get_ylim())), ylabel=title)
    if doubtful := [place for place, site in zip(x, sites, strict=True) if is_unreliable(site)]:
        ground.plot(doubtful, np.zeros(len(doubtful)), "X", clip_on=False, label="unreliable", **_CROSS)
        ground.legend(loc="lower left")
    ground.set_xlabel("Site, in the order given" if distances is None else f"Distance ({units.length})")
    if distances is None or len(sites) <= NAMED:
        name_ticks((ground if distances is None else axes[0].secondary_xaxis("top")).xaxis, x, [s.name for s in sites])
    return figure


def map_figure(sites: Sequence[SiteResult], points: np.ndarray, units: Units) -> Figure:
    table, size = survey_table(sites, resolved_only=True), np.ptp(points, axis=0)
    every = (
        (f"Basement depth ({units.length})", "basement_depth_km", units.scale, "viridis_r"),
        (f"Moho depth ({units.length})", "moho_depth_km", units.scale, "viridis_r"),
        (f"Vs30 ({units.speed})", "vs30_km_s", units.scale, "viridis"),
        ("f₀ (Hz)", "f0_hz", 1, "viridis"),
    )
    shown = [(title, table[key] * scale, colours) for title, key, scale, colours in every if _drawn(table, key)]
    shown = shown or [("Misfit", table["misfit"], "viridis")]
    wide, count = size[0] > 2 * size[1], len(shown)
    figure, axes = panels(count, 1 if wide else count, *((8, 2.8) if wide else (3.6, 5.0)), sharex=True, sharey=True)
    figure.set_layout_engine("compressed")  # the constrained layout can cut off the titles of maps
    east, north = points.T * units.scale
    doubtful = np.array(list(map(is_unreliable, sites)))
    origin = "" if "x_km" in sites[0].position else f" of {label(sites[0].name, 12)}"
    for panel, (title, values, colours) in zip(axes, shown, strict=True):
        dots = panel.scatter(
            east,
            north,
            np.clip(4000 / len(sites), 10, 60),
            values,
            cmap=colours,
            edgecolors=DATA,
            linewidths=0.3,
            plotnonfinite=True,
        )
        dots.set_clim(_widened(values))
        panel.plot(east[doubtful], north[doubtful], "X", **_CROSS)
        figure.colorbar(dots, ax=panel, location="right" if wide else "bottom", shrink=0.85, format="{x:g}")
        panel.set(
            title=title,
            aspect="equal",
            xlabel=f"East{origin} ({units.length})",
            ylabel=f"North{origin} ({units.length})",
        )
        panel.ticklabel_format(style="plain", useOffset=False)
        panel.locator_params(nbins=3)
        panel.margins(0.1)
        panel.label_outer()
    for site, *place in zip(sites, east, north, strict=True) if len(sites) <= NAMED else ():
        axes[0].annotate(label(site.name, 12), tuple(place), (4, 4), textcoords="offset points", fontsize=6.5)
    return figure


def survey_pictures(sites: Sequence[SiteResult], units: Units) -> tuple[list[Picture], list[SiteResult]]:
    """A section or a map, where three or more sites have positions; and the sites that it does not show."""
    if sum(bool(site.position) for site in sites) < 3:
        return [], list(sites)
    from jaxseis.processing.geometry import OFF_LINE, along_line, off_line

    placed, points = _on_a_plane(sites)
    x, names = along_line(points), {site.name for site in placed}
    if len(placed) < 3 or not np.ptp(x):
        return [], list(sites)
    sampled, others = placed[0].posterior is not None, [site for site in sites if site.name not in names]
    unsettled, unreliable = sum(map(is_unconverged, placed)), any(map(is_unreliable, placed))
    note = " Values that the data do not resolve are left out."
    note += f" The sampler has not converged at {unsettled} of the sites." if unsettled else ""
    note += " A cross marks an unreliable site." if unreliable else ""
    if off_line(points) > OFF_LINE * np.ptp(x):
        caption = f"Each site's {'median' if sampled else 'best model'}; sites.csv has the ranges."
        return [Picture("map", caption + note, partial(map_figure, placed, points, units))], others
    caption = (
        "Each site's median Vs, as deep as it is resolved, with the basement or Moho in red. Bars are 90 % intervals."
        if sampled
        else BEST_MODELS
    )
    order = np.argsort(x, kind="stable")
    return [
        Picture("section", caption + note, partial(section_figure, [placed[i] for i in order], x[order], units))
    ], others

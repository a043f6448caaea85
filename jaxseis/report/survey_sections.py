"""Vertical sections through many sites: along their own line, or between any two points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from jaxseis.appraisal.resolved import VS30_DEPTH
from jaxseis.core.units import Units
from jaxseis.report import maps
from jaxseis.report.maps import CROSS, Field
from jaxseis.report.style import DATA, NAMED, StyledFigure, cell_edges, legend_below, log_axis, name_ticks, panels
from jaxseis.results.layout import Trace
from jaxseis.results.products import spread_sample
from jaxseis.results.quality import UNRELIABLE
from jaxseis.results.result import Table
from jaxseis.results.survey import Survey, taken
from jaxseis.results.survey_tables import survey_table

_ROWS, _MOST_COLUMNS = 300, 1500
_INTERFACES = {"basement_depth": ("Basement", "o"), "moho_depth": ("Moho", "D")}
_MARKED = _INTERFACES | {"first_contrast_depth": ("First contrast", "s")}
_SMOOTH_COLUMNS = 400
_WIDEST_GAP = 4.0  # in usual distances between neighbours; Vs is not interpolated across a wider one
_CONTOURS = np.outer([0.01, 0.1, 1], [1, 1.5, 2, 3, 4, 5, 7.5]).ravel()  # km/s
_OUTLINED = [withStroke(linewidth=2.5, foreground="white")]


def _drawn(table: Table, name: str) -> bool:
    return bool(np.isfinite(table.get(name, np.nan)).any())


def deepest_shown(survey: Survey) -> float:
    """In km: below the interfaces, if most sites resolve one, and else as deep as most sites' data reach."""
    table = survey_table(survey, resolved_only=True)
    keys = [f"{name}{end}_km" for name in _INTERFACES for end in ("", "_high")]
    depths = np.fmax.reduce([table[key] for key in keys if key in table])
    if np.isfinite(depths).mean() < 0.5:
        ground = survey.models.thickness[:, 0] * (survey.models.vs[:, 0] > 0)
        depths = survey.sites["reach_km"] if survey.is_sampled else ground.sum(axis=1)
    return 1.15 * float(np.nanpercentile(depths, 100 if len(survey) < 100 else 95)) or 0.03


def _vs(survey: Survey, depths: np.ndarray) -> np.ndarray:
    """At each site's own ``depths``, ``[site, row]``; NaN above the ground and below the depth of investigation."""
    if survey.is_sampled:
        vs = np.array([np.interp(at, survey.depth, own) for at, own in zip(depths, survey.vs[:, 1], strict=True)])
    else:
        vs = survey.best_vs(depths)
    return np.where((depths < 0) | (depths > survey.sites["reach_km"][:, None]), np.nan, vs)


def _draw_marks(axes: Axes, survey: Survey, x: np.ndarray, heights: np.ndarray, scale: float) -> None:
    """The interfaces with their ranges, the boreholes, and the unreliable sites. ``scale`` is signed."""
    table, few = survey_table(survey, resolved_only=True), len(x) <= NAMED
    for key, (name, marker) in _MARKED.items():
        if _drawn(table, f"{key}_km"):
            middle, low, high = ((table[f"{key}{end}_km"] - heights) * scale for end in ("", "_low", "_high"))
            axes.vlines(x, low, high, color=DATA, linewidth=0.9 if few else 0.5, alpha=1 if len(x) < 200 else 0.2)
            dots: dict[str, Any] = {"markersize": 4.5 if few else 2.5, "markeredgewidth": 0.6 * few, "label": name}
            axes.plot(x, middle, marker, **CROSS, **dots)
    if (drilled := np.isfinite(depths := survey.positions.get("borehole_depth_km", np.full(len(x), np.nan)))).any():
        top, base = -heights[drilled] * scale, (depths - heights)[drilled] * scale
        axes.vlines(x[drilled], top, base, color="black", linewidth=1.4, path_effects=_OUTLINED, zorder=4)
        axes.plot(x[drilled], base, "_", color="black", markersize=9, markeredgewidth=1.6, zorder=4)
        axes.plot(x[drilled], top, "v", markersize=8, clip_on=False, label="Borehole", **CROSS)
    if (doubtful := survey.sites["quality"] == UNRELIABLE).any():
        axes.plot(
            x[doubtful], -heights[doubtful] * scale, "X", markersize=8, clip_on=False, label="Unreliable site", **CROSS
        )


def _interpolated_vs(survey: Survey, x: np.ndarray, centres: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """At the ``centres`` of columns and their ``depths`` below the ground, between the sites at the rising ``x``.

    ln(Vs) and the depth of investigation are linear between neighbours. Wide gaps are NaN.
    """
    place, gaps = np.interp(centres, x, np.arange(len(x))), np.diff(x)
    before = place.astype(int).clip(max=len(x) - 2)
    logs = np.log(survey.vs[:, 1])
    mixed = logs[before] + (place - before)[:, None] * (logs[before + 1] - logs[before])
    vs = np.exp([np.interp(at, survey.depth, own) for at, own in zip(depths, mixed, strict=True)])
    usual = np.median(gaps[gaps > 0])
    is_far = (gaps[before] > _WIDEST_GAP * usual) & (np.abs(centres[:, None] - x).min(axis=1) > usual / 2)
    reach = np.where(is_far, -1, np.interp(centres, x, survey.sites["reach_km"]))
    return np.where((depths < 0) | (depths > reach[:, None]), np.nan, vs)


def is_interpolated(survey: Survey) -> bool:
    """Whether a line is drawn as a continuous section, as those of MASW are, and not as a column for each site."""
    is_shallow = survey.is_sampled and np.median(survey.sites["shallowest_km"]) <= VS30_DEPTH
    return bool(is_shallow and len(survey) <= _SMOOTH_COLUMNS / 2 and set(survey.curves["kind"]) == {"dispersion"})


def _draw_contours(axes: Axes, x: np.ndarray, y: np.ndarray, vs: np.ndarray, units: Units) -> None:
    levels = _CONTOURS * units.scale
    if len(levels := levels[(levels > np.nanmin(vs)) & (levels < np.nanmax(vs))]):
        axes.clabel(axes.contour(x, y, vs, levels, colors=DATA, linewidths=0.4), fmt="%g", fontsize=7)


def draw_section(
    axes: Axes, survey: Survey, trace: Trace, x: np.ndarray, bottom: float, units: Units, smooth: bool = False
) -> Any:
    """``x`` is where each column's site is marked, in km. Returns the image, which has no colour scale yet.

    A ``smooth`` section is interpolated between the sites, and has contours.
    """
    present = trace.sites >= 0
    own, x = taken(survey, trace.sites[present]), x[present] * units.scale
    known = np.isfinite(heights := own.positions.get("elevation_km", np.full(len(own), np.nan)))
    heights = np.interp(x, x[known], heights[known]) if known.any() else np.zeros(len(own))
    edges = np.linspace(-heights.max(), bottom - heights.min(), _ROWS + 1)  # below sea level, or below the ground
    rows, scale = 0.5 * (edges[1:] + edges[:-1]), -units.scale if known.any() else units.scale
    if smooth:
        sides = np.linspace(trace.edges[0], trace.edges[-1], _SMOOTH_COLUMNS + 1) * units.scale
        centres = 0.5 * (sides[1:] + sides[:-1])
        surface = np.interp(centres, x, heights)
        depths = rows + surface[:, None]
        vs = np.where(depths > bottom, np.nan, _interpolated_vs(own, x, centres, depths)) * units.scale
        _draw_contours(axes, centres, rows * scale, vs.T, units)
        axes.plot(centres, -surface * scale, color=DATA, linewidth=1, clip_on=False)
        axes.plot(x, -heights * scale, marker=7, linestyle="", color=DATA, clip_on=False, label="Station")
    else:
        sides, depths, vs = trace.edges * units.scale, rows + heights[:, None], np.full((len(present), _ROWS), np.nan)
        vs[present] = np.where(depths > bottom, np.nan, _vs(own, depths)) * units.scale
    image = axes.pcolormesh(sides, edges * scale, vs.T, cmap=maps.VS_COLOURS, rasterized=True)
    _draw_marks(axes, own, x, heights, scale)
    axes.set(xlim=trace.edges[[0, -1]] * units.scale, ylim=edges[[-1, 0]] * scale)
    axes.set_ylabel(f"Elevation ({units.length})" if known.any() else units.depth_label)
    axes.grid(False)
    return image


def _add_scale(figure: Figure, images: list[Any], axes: Any, units: Units) -> None:
    """One colour scale for all these sections."""
    norm, ends = maps.colour_scale(np.concatenate([image.get_array().compressed() for image in images]))
    for image in images:
        image.set_norm(norm)
    maps.add_colour_bar(figure, images[0], axes, label=f"Vs ({units.speed})", pad=0.01, extend=ends)


def _label_line(axes: Axes, top: Axes, names: list[str], x: np.ndarray, is_placed: bool, units: Units) -> None:
    axes.set_xlabel(f"Distance ({units.length})" if is_placed else "Site, in the order given")
    if not is_placed or len(names) <= NAMED:
        name_ticks((top.secondary_xaxis("top") if is_placed else axes).xaxis, x, names)


def line_figure(survey: Survey, distances: np.ndarray | None, units: Units) -> Figure:
    """A column for each site, under its products. The ``distances`` rise; without them the sites are in their order."""
    x = np.arange(len(survey)) if distances is None else distances * units.scale
    chosen = spread_sample(len(survey), min(len(survey), _MOST_COLUMNS))
    survey, x = taken(survey, chosen), x[chosen]
    table = survey_table(survey, resolved_only=True)
    curves = [("f0", "hz", 1.0, "f₀ (Hz)"), ("vs30", "km_s", units.scale, f"Vs30 ({units.speed})")]
    curves = [curve for curve in curves if _drawn(table, f"{curve[0]}_{curve[1]}")]
    figure = StyledFigure(figsize=(9, 4.4 + len(curves)), layout="constrained")
    axes = figure.subplots(len(curves) + 1, 1, sharex=True, squeeze=False, height_ratios=[*[1] * len(curves), 3])[:, 0]
    trace = Trace(cell_edges(x) / units.scale, np.arange(len(x)))
    smooth = distances is not None and is_interpolated(survey)
    image = draw_section(axes[-1], survey, trace, x / units.scale, deepest_shown(survey), units, smooth)
    _add_scale(figure, [image], axes[-1], units)
    for panel, (name, unit, scale, title) in zip(axes, curves, strict=False):
        middle, low, high = (table[f"{name}{end}_{unit}"] * scale for end in ("", "_low", "_high"))
        panel.vlines(x, low, high, color=DATA, linewidth=0.9 if len(x) < 200 else 0.3)
        panel.plot(x, middle, "o", color=DATA, markersize=3.5 if len(x) <= NAMED else 1.5)
        panel.margins(y=0.15)
        panel.set(ylim=maps.widened(np.array(panel.get_ylim())), ylabel=title)
    _label_line(axes[-1], axes[0], survey.sites["site"].tolist(), x, distances is not None, units)
    legend_below(figure, axes)
    return figure


def fields_figure(survey: Survey, distances: np.ndarray | None, fields: Sequence[Field], units: Units) -> Figure:
    """What a map would show, for sites along a line or in their order."""
    figure, axes = panels(len(fields), 1, 9, 1.7, sharex=True)
    x = np.arange(len(survey)) if distances is None else distances * units.scale
    for panel, field in zip(axes, fields, strict=True):
        panel.plot(x, field.values, "o", color=DATA, markersize=3.5 if len(x) <= NAMED else 1.5, rasterized=True)
        panel.set_title(field.title)
        if field.classes:
            panel.set_yticks(range(len(field.classes)), list(field.classes))
            panel.set_ylim(-0.5, len(field.classes) - 0.5)
        elif np.nanmax(field.values) > 10 * np.nanmin(field.values) > 0:
            log_axis(panel, "y")
    _label_line(axes[-1], axes[0], survey.sites["site"].tolist(), x, distances is not None, units)
    return figure


def sections_figure(survey: Survey, traces: Sequence[Trace], bottom: float, behind: Field, units: Units) -> Figure:
    """Sections with one colour scale, under a map of ``behind`` with their traces."""
    layout, height = survey.layout, min(3.2, 7 * maps.map_shape(survey.layout) + 0.7)
    figure = StyledFigure(figsize=(9, height + 2.3 * len(traces) + 0.3), layout="constrained")
    plan, *axes = figure.subplots(len(traces) + 1, 1, height_ratios=[height - 0.6, *[1.7] * len(traces)])
    maps.draw_map(plan, layout, behind, units)
    images = []
    for number, (panel, trace) in enumerate(zip(axes, traces, strict=True)):
        assert trace.path is not None
        images.append(draw_section(panel, survey, trace, 0.5 * (trace.edges[1:] + trace.edges[:-1]), bottom, units))
        path, letter = trace.path * maps.map_scale(layout, units), chr(ord("A") + number)
        plan.plot(*path.T, color="black", linewidth=1.2, path_effects=_OUTLINED)
        for name, point, side in ((letter, path[0], "left"), (f"{letter}′", path[-1], "right")):
            plan.annotate(name, tuple(point), ha="center", va="center", weight="bold", path_effects=_OUTLINED)
            panel.set_title(name, loc=side, weight="bold")
    axes[-1].set_xlabel(f"Distance ({units.length})")
    _add_scale(figure, images, axes, units)
    legend_below(figure, axes)
    return figure

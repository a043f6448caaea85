"""Figures of a basin."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxseis.core.units import Units
from jaxseis.report.style import BAND, BEST, CYCLE, DATA, LIMIT, SECOND, cell_edges, label, log_axis, name_ticks, panels
from jaxseis.results.basin import BasinResult, Line
from jaxseis.results.products import spread_sample
from jaxseis.results.result import Table

_SEDIMENT, _ROCK = "#f3e3c3", "#d9d9d9"


def _to_ends(extent: np.ndarray, values: np.ndarray, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """A line through the values at the centres of equal cells, level from the end cells to the section's ends."""
    edges = np.linspace(extent[0], extent[1], len(values) + 1)
    x = np.r_[edges[0], 0.5 * (edges[1:] + edges[:-1]), edges[-1]]
    return x * units.scale, np.pad(values, 1, mode="edge") * units.scale


def draw_section(
    axes: Axes, extent: np.ndarray, depth: np.ndarray, stations: np.ndarray, units: Units, steps: bool = False
) -> None:
    """With ``steps`` each cell is drawn flat, as the mesh has it."""
    left, right, bottom = np.asarray(extent) * units.scale
    x, z = _to_ends(extent, depth, units)
    axes.set_facecolor(_ROCK)
    axes.fill_between(x, z, step="mid" if steps else None, color=_SEDIMENT, linewidth=0)
    axes.plot(x, z, drawstyle="steps-mid" if steps else "default", color=BEST, linewidth=1.4, label="Bedrock interface")
    axes.plot(stations * units.scale, 0 * stations, "v", color=DATA, markersize=4, clip_on=False, label="Stations")
    axes.set(
        xlim=(left, right),
        ylim=(1.03 * bottom, 0),
        xlabel=f"Distance ({units.length})",
        ylabel=f"Depth ({units.length})",
    )
    axes.grid(False)


def _draw_resolution(axes: Axes, result: BasinResult, resolution: np.ndarray, units: Units) -> None:
    """Bars along the bottom, from left to right, each as long as the resolution at its middle."""
    left, right, bottom = result.extent
    bars: list[tuple[float, float]] = []
    # A bar that would pass an end of the section is moved inside it.
    starts = np.clip(result.x - 0.5 * resolution, left, right - resolution)
    for start, length in zip(starts, resolution, strict=True):
        if not bars or start > bars[-1][1] + 0.01 * (right - left):
            bars.append((start, start + length))
    low, high = np.transpose(bars) * units.scale
    level = np.full(len(bars), 1.06 * bottom * units.scale)
    style: dict[str, Any] = {"color": DATA, "linewidth": 1, "capsize": 2.5, "label": "Lateral resolution"}
    axes.errorbar(0.5 * (low + high), level, xerr=0.5 * (high - low), fmt="none", **style)
    axes.set_ylim(1.12 * bottom * units.scale, 0)


def section_figure(result: BasinResult, units: Units) -> Figure:
    figure, (axes,) = panels(1, 1, 8.5, 3.7)
    draw_section(axes, result.extent, result.depth, result.line.x, units)
    runs, stations = result.run_depths, result.line.x * units.scale
    if result.band is not None or len(runs) > 1:
        ends = np.array([runs.min(axis=0), runs.max(axis=0)]) if result.band is None else result.band
        name = f"Range of {len(runs)} runs" if result.band is None else "90 % interval"
        (x, low), (_, high) = (_to_ends(result.extent, end, units) for end in ends)
        axes.fill_between(x, low, high, color=BAND, alpha=0.7, linewidth=0, label=name)
    depth_1d = result.depth_1d * units.scale
    axes.plot(stations, depth_1d, "o", color=SECOND, markersize=3.5, fillstyle="none", label="1D estimate")
    if len(result.boreholes):
        x, depth = result.boreholes.T * units.scale
        axes.vlines(x, 0, depth, color=DATA, linewidth=1.2, label="Boreholes")
        axes.plot(x, depth, "_", color=DATA, markersize=9, markeredgewidth=1.5)
    if result.resolution is not None:
        _draw_resolution(axes, result, result.resolution, units)
    names = axes.secondary_xaxis("top")
    name_ticks(names.xaxis, stations, result.line.names.tolist())
    names.tick_params(length=0, pad=5)
    figure.legend(loc="outside lower center", ncols=6)
    return figure


def levels_figure(result: BasinResult, units: Units) -> Figure:
    figure, axes = panels(len(result.levels), 1, 8.5, 1.9 if len(result.levels) > 1 else 2.8, sharex=True)
    for number, (panel, level) in enumerate(zip(axes, result.levels, strict=True), 1):
        draw_section(panel, result.extent, level["depth_km"], result.line.x, units, steps=True)
        panel.plot(result.x * units.scale, result.depth * units.scale, color=DATA, linewidth=0.8, label="Final result")
        panel.set_title(f"Level {number}: {len(level['x_km'])} cells")
        panel.label_outer()
    axes[0].legend(loc="lower right")
    return figure


def starts_figure(result: BasinResult, units: Units) -> Figure:
    figure, (axes,) = panels(1, 1, 8.5, 2.8)
    draw_section(axes, result.extent, result.depth, result.line.x, units)
    for number, depth in enumerate(() if result.start_depths is None else result.start_depths):
        axes.plot(
            result.x * units.scale,
            depth * units.scale,
            color=DATA,
            linewidth=0.8,
            label="_" if number else "Result from each starting model",
        )
    if result.flat_depth is not None:
        for name, depth, style in (
            ("2D model", result.levels[-1]["depth_km"], "--"),
            ("Flat layers", result.flat_depth, ":"),
        ):
            axes.plot(result.x * units.scale, depth * units.scale, style, color=SECOND, label=name)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def soundings_figure(soundings: list[Table], units: Units) -> Figure:
    figure, axes = panels(len(soundings), min(len(soundings), 3), 3.6, 2.8)
    for panel, table in zip(axes, soundings, strict=True):
        period, modes = table["period_s"], table["mode"]
        predicted, observed, sigma = (table[f"{key}_km_s"] * units.scale for key in ("velocity", "observed", "sigma"))
        panel.errorbar(period, observed, sigma, fmt=".", color=DATA, linewidth=0.6, label="Observed")
        for mode in np.unique(modes):
            panel.plot(period[modes == mode], predicted[modes == mode], color=BEST, label="Predicted")
        title = f"x = {table['x_km'][0] * units.scale:.5g} {units.length}"
        panel.set(title=title, xlabel="Period (s)", ylabel=f"Velocity ({units.speed})")
        log_axis(panel, "x")
    return figure


def stations_figure(
    line: Line, predicted: np.ndarray | None, units: Units, allowed: Any = None, adjusted: np.ndarray | None = None
) -> Figure:
    rows = spread_sample(len(line.x), 40)
    figure, axes = panels(len(rows), 5 if len(rows) > 12 else 4, 2.1, 1.6, sharex=True, sharey=True)
    for panel, row in zip(axes, rows, strict=True):
        panel.plot(line.frequencies, line.hv[row], ".", color=DATA, markersize=2.5, label="Observed")
        if allowed is not None:
            panel.fill_between(
                line.frequencies, *allowed, color=BAND, alpha=0.6, linewidth=0, label="Range for flat layers"
            )
            panel.set_ylim(np.nanmin(line.hv) / 2, np.nanmax(line.hv) * 2)
        if predicted is not None:
            panel.plot(line.frequencies, predicted[row], color=BEST, linewidth=1, label="Predicted")
        if adjusted is not None:
            panel.plot(line.frequencies, adjusted[row], "--", color=SECOND, linewidth=1, label="Adjusted prediction")
        panel.set_title(
            f"{label(line.names[row], 14)} (x = {line.x[row] * units.scale:.5g} {units.length})", fontsize=8
        )
    log_axis(axes[0], "x")
    log_axis(axes[0], "y")
    if len(rows) < len(line.x):
        figure.suptitle(f"{len(rows)} of the {len(line.x)} stations, evenly spaced", x=0.01, ha="left", fontsize=9.5)
    figure.supxlabel("Frequency (Hz)", fontsize=9)
    figure.supylabel("H/V", fontsize=9)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def _draw_lines(axes: list[Axes], x: np.ndarray, f: np.ndarray, ratios: Mapping[str, np.ndarray], units: Units) -> None:
    """H/V ``[station, frequency]`` along the line, one panel for each title, on one colour scale."""
    low, high = np.nanpercentile(next(iter(ratios.values())), (1, 99.5))
    norm, grid = LogNorm(0.999 * low, 1.001 * high), (cell_edges(x) * units.scale, np.exp(cell_edges(np.log(f))))
    for panel, (title, values) in zip(axes, ratios.items(), strict=True):
        image = panel.pcolormesh(*grid, values.T, norm=norm, cmap="viridis", rasterized=True)
        panel.set(title=title, xlabel=f"Distance ({units.length})", ylabel="Frequency (Hz)")
        log_axis(panel, "y")
        panel.label_outer()
    log_axis(panel.figure.colorbar(image, ax=axes, label="H/V", shrink=0.8).ax, "y")


def line_figure(x: np.ndarray, f: np.ndarray, ratios: Mapping[str, np.ndarray], units: Units) -> Figure:
    figure, axes = panels(len(ratios), 1, 8.5, 2.6, sharex=True)
    _draw_lines(axes, x, f, ratios, units)
    return figure


def forward_section_figure(
    extent: np.ndarray, depth: np.ndarray, x: np.ndarray, f: np.ndarray, hv: np.ndarray, units: Units
) -> Figure:
    figure, axes = panels(2, 1, 8.5, 2.6, sharex=True)
    _draw_lines(axes[:1], x, f, {"": hv}, units)
    draw_section(axes[1], extent, depth, x, units)
    return figure


def convergence_figure(result: BasinResult) -> Figure:
    figure, (axes,) = panels(1, 1, 8.5, 3.0)
    level, stage, misfit = (result.history[key] for key in ("level", "stage", "misfit"))
    for number in np.unique(level):
        name = f"Level {number}" if number <= len(result.levels) else "Refinement"
        for part in np.unique(stage[level == number]):
            rows = np.flatnonzero((level == number) & (stage == part))
            axes.plot(rows + 1, misfit[rows], color=CYCLE[(number - 1) % len(CYCLE)], label=name if part == 1 else "_")
    axes.axhline(result.misfit, color=LIMIT, linestyle="--", linewidth=1, label="Final misfit, whole line")
    axes.set(xlabel="Generation", ylabel="Best misfit of the current stage")
    log_axis(axes, "y")
    figure.legend(loc="outside lower center", ncols=6)
    return figure

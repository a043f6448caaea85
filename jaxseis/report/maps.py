"""Maps of many sites, in the user's coordinates: slices of Vs, the products, and the checks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxseis.core.units import Units, number_text
from jaxseis.report.style import BAND, BEST, CYCLE, DATA, NAMED, SECOND, cell_edges, label, log_axis, panels
from jaxseis.results.layout import Layout
from jaxseis.results.quality import STATUSES, UNRELIABLE
from jaxseis.results.result import CALIBRATION
from jaxseis.results.survey import AMORTISED, MCMC, Survey
from jaxseis.results.survey_tables import survey_table

VS_COLOURS = "RdYlBu"  # slow is red
CROSS: dict[str, Any] = {"color": "black", "markeredgecolor": "white", "zorder": 5}
_BLANK = "#dedede"
# With many values, this percentage at each end lies outside the colours, so that outliers do not flatten the rest.
_CLIPPED, _MANY = 1.0, 100
_WIDTH = 10.5  # inches, of a figure of several maps


class Field(NamedTuple):
    """A value for each site, NaN for a blank. With ``classes``, which are names and colours, it is an index of them."""

    title: str
    values: np.ndarray
    colours: str = "viridis"
    classes: dict[str, str] | None = None


def widened(values: np.ndarray) -> tuple[float, float]:
    """Their range, made at least a tenth wide: the rounding of a fixed value should not look like structure."""
    if not len(values := values[np.isfinite(values)]):
        return 0, 1
    low, high = values.min(), values.max()
    return min(low, 0.475 * (low + high)), max(high, 0.525 * (low + high))


def colour_scale(values: np.ndarray) -> tuple[Normalize, str]:
    """The scale, which is logarithmic over a wide range, and which ends of its colour bar are open."""
    known = values[np.isfinite(values)]
    clipped = len(known) >= _MANY
    low, high = widened(np.percentile(known, [_CLIPPED, 100 - _CLIPPED]) if clipped else known)
    return (LogNorm if high > 4 * low > 0 else Normalize)(low, high or 1), "both" if clipped else "neither"


def add_colour_bar(figure: Figure, image: Any, axes: Any, **options: Any) -> None:
    bar = figure.colorbar(image, ax=axes, format="{x:g}", **options)
    if isinstance(image.norm, LogNorm):
        log_axis(bar.ax, "y")


def map_scale(layout: Layout, units: Units) -> float:
    """From a layout's coordinates to those of its map."""
    return 1.0 if layout.is_geographic else units.scale


def draw_map(axes: Axes, layout: Layout, field: Field, units: Units) -> None:
    """Cells on a regular grid, and else dots. A site that has no value is grey."""
    scale, (norm, ends) = map_scale(layout, units), colour_scale(field.values)
    style: dict[str, Any] = {"cmap": field.colours, "norm": norm}
    if field.classes:
        style = {"cmap": ListedColormap(list(field.classes.values())), "vmin": -0.5, "vmax": len(field.classes) - 0.5}
    if grid := layout.grid:
        edges = cell_edges(grid.east) * scale, cell_edges(grid.north) * scale
        if (blank := np.isnan(field.values)).any():
            axes.pcolormesh(*edges, grid.filled(np.where(blank, 0, np.nan)), cmap=ListedColormap([_BLANK]))
        image: Any = axes.pcolormesh(*edges, grid.filled(field.values.astype(float)), rasterized=True, **style)
        axes.grid(False)
    else:
        (east, north), values = layout.points[layout.placed].T * scale, field.values[layout.placed]
        dots: dict[str, Any] = {"s": np.clip(9000 / len(east), 1, 60), "linewidths": 0.3 * (len(east) <= 500)}
        known = np.isfinite(values)
        axes.scatter(east[~known], north[~known], c=_BLANK, edgecolors=DATA, rasterized=True, **dots)
        image = axes.scatter(east[known], north[known], c=values[known], edgecolors=DATA, **dots, **style)
        margin = 0.06 * max(np.ptp(east), np.ptp(north) * layout.aspect) or 1e-3
        axes.set_xlim(east.min() - margin, east.max() + margin)
        axes.set_ylim(north.min() - margin / layout.aspect, north.max() + margin / layout.aspect)
    figure, bar = axes.get_figure(), axes.inset_axes((1.03, 0.04, 0.04, 0.92))
    assert isinstance(figure, Figure)
    if field.classes:
        figure.colorbar(image, cax=bar).set_ticks(range(len(field.classes)), labels=list(field.classes))
    elif np.isfinite(field.values).any():
        add_colour_bar(figure, image, None, cax=bar, extend=ends)
    else:
        bar.remove()
    names = ("Longitude (°)", "Latitude (°)") if layout.is_geographic else (f"{x} ({units.length})" for x in "xy")
    axes.set(title=field.title, aspect=layout.aspect, **dict(zip(("xlabel", "ylabel"), names, strict=True)))
    axes.ticklabel_format(style="plain", useOffset=False)
    # Labels such as 512000 and -118.25 need room.
    is_crowded = map_shape(layout) > 0.9 and max(len(f"{x:.8g}") for x in axes.get_xticks()) > 4
    axes.xaxis.set_major_locator(MaxNLocator(3 if is_crowded else 5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def map_shape(layout: Layout) -> float:
    """A map's height over its width, within what a page can hold."""
    width, height = np.ptp(layout.points[layout.placed], axis=0) * [1, layout.aspect]
    return float(np.clip((height + 0.1 * width) / (width + 0.1 * height or 1), 0.25, 1.6))


def maps_figure(survey: Survey, fields: Sequence[Field], units: Units, crosses: bool = True) -> Figure:
    """With ``crosses`` on the unreliable sites."""
    layout, count, shape = survey.layout, len(fields), map_shape(survey.layout)
    columns = min(count, 1 if shape < 0.4 else 2 if shape < 0.9 or count == 4 else 3)
    width = min(_WIDTH / columns, 7.5, 1.5 + (5 if count == 1 else 3.6) / shape)
    figure, axes = panels(count, columns, width, (width - 1.3) * shape + 0.75, sharex=True, sharey=True)
    figure.set_layout_engine("compressed", w_pad=0.08)  # the constrained layout can cut off the titles of maps
    points = layout.points * map_scale(layout, units)
    doubtful = points[(survey.sites["quality"] == UNRELIABLE) & crosses]
    for number, (panel, field) in enumerate(zip(axes, fields, strict=True)):
        draw_map(panel, layout, field, units)
        panel.plot(*doubtful.T, "X", markersize=9 if len(survey) < _MANY else 4.5, markeredgewidth=0.5, **CROSS)
        panel.set(xlabel=panel.get_xlabel() * (number + columns >= count))
        panel.set(ylabel=panel.get_ylabel() * (number % columns == 0))
    for index in layout.placed if len(survey) <= NAMED and not layout.grid else ():
        name = label(survey.sites["site"][index], 12)
        axes[0].annotate(name, tuple(points[index]), (4, 4), textcoords="offset points", fontsize=6.5)
    return figure


def _percentiles_at(survey: Survey, depth: float) -> np.ndarray:
    """``[percentile, site]``, NaN below each site's depth of investigation."""
    place = np.interp(depth, survey.depth, np.arange(len(survey.depth)))
    above, below = survey.vs[..., math.floor(place)], survey.vs[..., math.ceil(place)]
    return np.where(depth > survey.sites["reach_km"], np.nan, (above + place % 1 * (below - above)).T)


def _depth_text(depth: float, units: Units) -> str:
    return f"{number_text(depth * units.scale, 3)} {units.length}"


def vs_field(survey: Survey, depth: float, units: Units) -> Field:
    """The median, or else the best model."""
    vs = _percentiles_at(survey, depth)[1] if survey.is_sampled else survey.best_vs(np.array([depth]))[:, 0]
    return Field(f"Vs at {_depth_text(depth, units)} ({units.speed})", vs * units.scale, VS_COLOURS)


def width_field(survey: Survey, depth: float, units: Units) -> Field:
    low, middle, high = _percentiles_at(survey, depth)
    return Field(f"Interval width at {_depth_text(depth, units)} (%)", 100 * (high - low) / middle, "magma_r")


def product_fields(survey: Survey, units: Units) -> list[Field]:
    """Those that at least 1 % of the sites resolve; but the depth to a Vs only if 10 % do."""
    table = survey_table(survey, resolved_only=True)
    every = [
        (f"Basement depth ({units.length})", table["basement_depth_km"] * units.scale, "viridis_r"),
        (f"Moho depth ({units.length})", table.get("moho_depth_km", np.array(np.nan)) * units.scale, "viridis_r"),
        (f"Vs30 ({units.speed})", table["vs30_km_s"] * units.scale, "viridis"),
        ("f₀ (Hz)", table["f0_hz"], "viridis"),
    ]
    for name, own in survey.products.items():
        if name.startswith("depth to") and survey.is_sampled:
            depths = np.where(own["resolved"], own["p50"], np.nan) * units.scale
            every += [(f"D{name[1:]} ({units.length})", depths, "viridis_r")] if np.mean(depths > 0) >= 0.1 else []
        elif name.startswith(("crustal ", "mantle ")):
            unit, scale = units.convert(survey.units[name])
            title = name[0].upper() + name[1:] + (f" ({unit})" if unit else "")
            every.append((title, np.where(own["resolved"], own["p50"], np.nan) * scale, "viridis"))
    return [Field(*field) for field in every if np.isfinite(field[1]).mean() >= 0.01]


def check_fields(survey: Survey, units: Units) -> list[Field]:
    def classes(title: str, key: str, colours: dict[str, str]) -> Field:
        index = np.select([survey.sites[key] == name for name in colours], list(range(len(colours))), np.nan)
        return Field(title, index, classes=colours)

    methods = {CALIBRATION: BAND} if CALIBRATION in survey.sites["method"] else {AMORTISED: BAND, MCMC: SECOND}
    return [
        Field(f"Depth of investigation ({units.length})", survey.sites["reach_km"] * units.scale, "viridis_r"),
        Field("Normalised rms residual", np.sqrt(survey.sites["misfit"]), "magma_r"),
        classes("Quality verdict", "quality", dict(zip(STATUSES, (CYCLE[2], CYCLE[4], BEST), strict=True))),
        classes("Method", "method", methods),
    ]

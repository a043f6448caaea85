"""The figures by which to judge curves from shots: images with their picks, a gather, and the layout."""

from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from jaxseis.core.units import in_kilometres
from jaxseis.processing.curve import Curve
from jaxseis.processing.dispersion_line import row_modes
from jaxseis.processing.masw.spread import Spread
from jaxseis.report.dispersion_image import draw_image, draw_layout, image_units
from jaxseis.report.style import BEST, CYCLE, DATA, label, log_axis
from jaxseis.results.products import spread_sample

_MODE_STYLES = ("o", BEST), ("s", CYCLE[2]), ("^", CYCLE[3]), ("D", DATA)


def _points(curve: Curve) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, velocities and sigmas in m/s, and modes."""
    table = in_kilometres(curve.table)
    return table["frequency_hz"], 1000 * table["velocity_km_s"], 1000 * table["sigma_km_s"], row_modes(curve)


def _draw_picks(axes: Axes, curve: Curve) -> None:
    image, (f, velocity, sigma, modes) = curve.evidence["image"], _points(curve)
    scale = (units := image_units(image)).scale / 1000
    draw_image(axes, image, scale * velocity, units)
    if len(image.sources) > 1:
        each = scale * curve.evidence["picks"]
        axes.plot(
            np.tile(image.frequencies, len(each)), each.ravel(), ".", color=CYCLE[4], ms=3, label="Picks of each source"
        )
    for (marker, color), mode in zip(cycle(_MODE_STYLES), np.unique(modes).tolist()):
        name, own = "Effective mode ± σ" if mode == "effective" else f"Mode {mode} ± σ", modes == mode
        points = f[own], scale * velocity[own], scale * sigma[own]
        axes.errorbar(*points, fmt=marker, color=color, markersize=3, elinewidth=0.8, label=name)


def _draw_gather(axes: Axes, spread: Spread, slowest: float) -> None:
    shown = spread.times < spread.times[0] + 0.15 + 1.8 * spread.offsets.max() / slowest
    scale, unit = (1000, "km") if spread.offsets.max() > 2000 else (1, "m")
    rows = spread_sample(len(spread.offsets), 48)
    for offset, trace in zip(spread.offsets[rows] / scale, spread.traces[rows][:, shown], strict=True):
        wiggle = offset + 0.9 * spread.length / scale / len(rows) * trace / (np.abs(trace).max() or 1)
        axes.plot(wiggle, spread.times[shown], color=DATA, linewidth=0.5)
        axes.fill_betweenx(spread.times[shown], offset, np.maximum(wiggle, offset), color=DATA, linewidth=0)
    if spread.shots:
        name = label(spread.name.replace("\\", "/").rpartition("/")[2], 34)
        axes.set(xlabel=f"Offset from the source ({unit})", ylabel="Time after the shot (s)", title=name)
    else:
        axes.set(xlabel=f"Distance ({unit})", ylabel="Lag (s)", title="Noise correlations")
    axes.set_ylim(*spread.times[shown][[-1, 0]])
    axes.grid(False)


def _place_figure(curve: Curve) -> Figure:
    figure, spreads = Figure(figsize=(10, 6.4), layout="constrained"), curve.evidence["spreads"]
    layout = [["image", "gather"], ["layout", "layout"]][: 2 if spreads[0].shots else 1]
    heights = (3.6, 1)[: len(layout)]
    axes = figure.subplot_mosaic(layout, width_ratios=(1.7, 1), height_ratios=heights)  # type: ignore[arg-type]
    _draw_picks(axes["image"], curve)
    _draw_gather(axes["gather"], max(spreads, key=lambda spread: len(spread.channels)), _points(curve)[1].min())
    if "layout" in axes:
        draw_layout(axes["layout"], curve.evidence["image"])
    figure.legend(loc="outside lower center", ncols=6)
    return figure


def _draw_line(axes: Axes, x: np.ndarray, stations: list[Curve]) -> None:
    """The lowest mode of each place, by its wavelength."""
    rows = []
    for middle, curve in zip(x, stations, strict=True):
        f, velocity, _, modes = _points(curve)
        rows.append(np.array([np.full(len(f), middle), velocity / f, velocity])[:, modes == modes[0]])
    along, wavelength, velocity = np.concatenate(rows, axis=1)
    dots = axes.scatter(along, wavelength, c=velocity, s=22, marker="s", linewidths=0, norm=LogNorm())
    scale = axes.figure.colorbar(dots, ax=axes, label="Phase velocity (m/s)", format=ScalarFormatter(), pad=0.01)
    scale.ax.yaxis.set_minor_formatter(ScalarFormatter() if np.ptp(np.log10(velocity)) < 1 else NullFormatter())
    axes.set(xlabel="Midpoint along the line (m)", ylabel="Wavelength (m)", title="Picks of all stations")
    log_axis(axes, "y")
    axes.invert_yaxis()


def _line_figure(curve: Curve) -> Figure:
    stations, names, x = curve.evidence["stations"], curve.evidence["list"]["station"], 1000 * curve.evidence["x"]
    shown = spread_sample(len(stations), 6)
    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(11, 3.4 + 2.8 * rows), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(3.2, 2.8 * rows), squeeze=False).flat
    _draw_line(top.subplots(), x, stations)
    entries: dict[str, Artist] = {}
    for number, index in enumerate(shown, 1):
        _draw_picks(axes := bottom.add_subplot(rows, columns, number), stations[index])
        axes.set_title(f"{names[index]} at {x[index]:.4g} m")
        entries |= {name: handle for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    bottom.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=6)
    return figure


def shots_figure(curve: Curve) -> Figure:
    return _line_figure(curve) if "stations" in curve.evidence else _place_figure(curve)

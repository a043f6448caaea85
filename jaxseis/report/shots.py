"""The figure by which to judge a curve from shots: the image with its picks, a gather, and the layout."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxseis.processing.curve import Curve
from jaxseis.processing.masw.spread import Spread
from jaxseis.report.style import BEST, CYCLE, DATA, SECOND, label, log_axis
from jaxseis.results.products import spread_sample


def _draw_image(axes: Axes, curve: Curve) -> None:
    f, trials, images, picks = (curve.evidence[key] for key in ("frequencies", "velocities", "images", "picks"))
    kept, velocity, sigma = curve.table.values()
    axes.pcolormesh(f, trials, images.mean(axis=0).T, cmap="Blues", vmin=0, vmax=1, shading="gouraud", rasterized=True)
    axes.plot(np.tile(f, len(picks)), picks.ravel(), ".", color=CYCLE[4], markersize=3, label="each source")
    axes.errorbar(
        kept, 1000 * velocity, 1000 * sigma, fmt="o", color=BEST, markersize=2.5, elinewidth=0.8, label="curve ± σ"
    )
    for wavelength, style, name in zip(
        curve.settings["wavelengths_km"], (":", "--"), ("aliasing", "resolution and near field"), strict=True
    ):
        axes.plot(f, 1000 * wavelength * f, style, color=DATA, linewidth=1, label=f"limit of {name}")
    limits = max(1000 * velocity.min() / 1.7, trials[0]), min(1000 * velocity.max() * 2.2, trials[-1])
    axes.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)", xlim=(f[0], f[-1]), ylim=limits)
    axes.set_title("Beam power, the mean of the sources")
    axes.grid(False)
    log_axis(axes, "x")
    log_axis(axes, "y")


def _draw_gather(axes: Axes, spread: Spread, slowest: float) -> None:
    shown = spread.times < spread.times[0] + 0.15 + 1.8 * spread.offsets.max() / slowest
    rows = spread_sample(len(spread.offsets), 48)
    for offset, trace in zip(spread.offsets[rows], spread.traces[rows][:, shown], strict=True):
        wiggle = offset + 0.9 * spread.length / len(rows) * trace / (np.abs(trace).max() or 1)
        axes.plot(wiggle, spread.times[shown], color=DATA, linewidth=0.5)
        axes.fill_betweenx(spread.times[shown], offset, np.maximum(wiggle, offset), color=DATA, linewidth=0)
    axes.set(xlabel="Distance from the source (m)", ylabel="Time after the blow (s)", ylim=spread.times[shown][[-1, 0]])
    axes.set_title(label(spread.name.replace("\\", "/").rpartition("/")[2], 34))
    axes.grid(False)


def _draw_layout(axes: Axes, spreads: list[Spread]) -> None:
    first, last = spreads[0].receivers[[0, -1]]
    along = (last - first) / (np.hypot(*(last - first)) or 1)
    plain = not any(spread.receivers[:, 1].any() for spread in spreads)
    origin, along = (np.zeros(2), np.array([1, 0])) if plain else (first, along)
    for row, spread in enumerate(spreads):
        x, hide = (spread.receivers - origin) @ along, "_" * bool(row)
        axes.plot(x, np.full(len(x), row), "v", color=SECOND, markersize=3.5, label=f"{hide}receivers used")
        axes.plot((spread.source - origin) @ along, row, "*", color=BEST, markersize=9, label=f"{hide}source")
    rows = spread_sample(len(spreads), 8)
    axes.set_yticks(rows, [f"{spreads[row].blows} blow{'s' * (spreads[row].blows > 1)}" for row in rows])
    axes.set(xlabel="Along the line (m)", ylim=(len(spreads) - 0.4, -0.6))


def shots_figure(curve: Curve) -> Figure:
    figure, spreads = Figure(figsize=(10, 6.4), layout="constrained"), curve.evidence["spreads"]
    layout = [["image", "gather"], ["layout", "layout"]]
    axes = figure.subplot_mosaic(layout, width_ratios=(1.7, 1), height_ratios=(3.6, 1))  # type: ignore[arg-type]
    _draw_image(axes["image"], curve)
    _draw_gather(axes["gather"], spreads[0], 1000 * curve.table["velocity_km_s"].min())
    _draw_layout(axes["layout"], spreads)
    figure.legend(loc="outside lower center", ncols=6)
    return figure

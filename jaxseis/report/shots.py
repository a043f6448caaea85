"""The figure by which to judge a curve from shots: the image with its picks, a gather, and the layout."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxseis.processing.curve import Curve
from jaxseis.processing.masw.spread import Spread
from jaxseis.report.dispersion_image import draw_image, draw_layout
from jaxseis.report.style import BEST, CYCLE, DATA, label
from jaxseis.results.products import spread_sample


def _draw_picks(axes: Axes, curve: Curve) -> None:
    image, picks = curve.evidence["image"], curve.evidence["picks"]
    kept, velocity, sigma = curve.table.values()
    draw_image(axes, image, 1000 * velocity)
    axes.plot(
        np.tile(image.frequencies, len(picks)), picks.ravel(), ".", color=CYCLE[4], markersize=3, label="each source"
    )
    axes.errorbar(
        kept, 1000 * velocity, 1000 * sigma, fmt="o", color=BEST, markersize=2.5, elinewidth=0.8, label="curve ± σ"
    )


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


def shots_figure(curve: Curve) -> Figure:
    figure, spreads = Figure(figsize=(10, 6.4), layout="constrained"), curve.evidence["spreads"]
    layout = [["image", "gather"], ["layout", "layout"]]
    axes = figure.subplot_mosaic(layout, width_ratios=(1.7, 1), height_ratios=(3.6, 1))  # type: ignore[arg-type]
    _draw_picks(axes["image"], curve)
    _draw_gather(axes["gather"], spreads[0], 1000 * curve.table["velocity_km_s"].min())
    draw_layout(axes["layout"], curve.evidence["image"])
    figure.legend(loc="outside lower center", ncols=6)
    return figure

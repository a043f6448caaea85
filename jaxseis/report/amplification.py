"""The amplification of a few sites, each in its panel, or of many in one image."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from jaxseis.report.parts import PANELS
from jaxseis.report.style import BAND, BEST, Picture, label, legend_below, log_axis, name_ticks, panels
from jaxseis.results.products import is_resolved
from jaxseis.results.result import SiteResult

_CAPTION = (
    "Linear amplification of a vertically incident SH wave: the motion at the surface divided by the incident wave. "
    "On outcropping rock this ratio is 2. The peak at the longest period is the fundamental resonance. Closely spaced "
    "peaks at short periods are smoothed here, but not in amplification.csv."
)
_QUANTITY = "Surface motion / incident wave"


def _without_overtones(periods: np.ndarray, curve: np.ndarray, site: SiteResult) -> np.ndarray:
    """Smooth the power with a window that is narrowest at the fundamental period, and widens where peaks crowd."""
    fundamental = site.products["fundamental period"].p50
    least = 0.03 if site.posterior else 1e-6  # percentiles of a sample are rough throughout
    width = np.clip(0.015 * (np.nan_to_num(fundamental) / periods - 1.5), least, 0.15)
    weights = np.exp(-0.5 * (np.log(periods[:, None] / periods) / width[:, None]) ** 2)
    return np.sqrt(weights @ curve**2 / weights.sum(axis=1))


def _panels_figure(sites: Sequence[SiteResult]) -> Figure:
    figure, axes = panels(len(sites), 3, *((5.2, 3.3) if len(sites) == 1 else (3.4, 2.4)), sharey=True)
    for panel, site in zip(axes, sites, strict=True):
        table = site.amplification_table
        table = table | {
            key: _without_overtones(table["period_s"], table[key], site) for key in ("best", "p05", "p50", "p95")
        }
        panel.fill_between(
            table["period_s"],
            table["p05"],
            table["p95"],
            color=BAND,
            alpha=0.6,
            linewidth=0,
            label="90 % interval" if site.posterior else "Range of most acceptable models",
        )
        key, name = ("p50", "Median") if site.posterior else ("best", "Best model")
        panel.plot(table["period_s"], table[key], color=BEST, label=name)
        damping = "" if site.best.qs is not None else " (no damping)"
        panel.set(xlabel="Period (s)", ylabel=_QUANTITY, title=label(site.name, 28) + damping)
        log_axis(panel, "x")
    axes[0].set_ylim(bottom=0)
    legend_below(figure, axes)
    return figure


def _image_figure(sites: Sequence[SiteResult]) -> Figure:
    tables = [site.amplification_table for site in sites]
    ends = np.array([table["period_s"][[0, -1]] for table in tables])
    edges = np.geomspace(ends.min(), ends.max(), 401)
    periods, columns = np.sqrt(edges[1:] * edges[:-1]), []
    for site, table in zip(sites, tables, strict=True):
        curve = _without_overtones(table["period_s"], table["p50" if site.posterior else "best"], site)
        columns.append(np.interp(periods, table["period_s"], curve, np.nan, np.nan))
    (figure, (axes,)), x, values = panels(1, 1, 9, 4.2), np.arange(len(sites)), np.transpose(columns)
    # Without damping a peak has any height.
    top = np.nanpercentile(values, 99.5)
    image = axes.pcolormesh(np.append(x, len(x)) - 0.5, edges, values, cmap="YlOrRd", vmax=top, rasterized=True)
    figure.colorbar(image, ax=axes, label=_QUANTITY, pad=0.01, extend="max")
    title = "Median amplification" if sites[0].posterior else "Amplification of the best model"
    axes.set(ylabel="Period (s)", title=title + " (no damping)" * (sites[0].best.qs is None))
    axes.grid(False)
    log_axis(axes, "y")
    name_ticks(axes.xaxis, x, [site.name for site in sites])
    return figure


def amplification_pictures(sites: Sequence[SiteResult]) -> list[Picture]:
    """The figure of the sites whose fundamental period is resolved, or no figure if there are none."""
    sites = [site for site in sites if is_resolved(site.product_table, "fundamental period")]
    draw = partial(_image_figure if len(sites) > PANELS else _panels_figure, sites)
    return [Picture("amplification", _CAPTION, draw)] if sites else []

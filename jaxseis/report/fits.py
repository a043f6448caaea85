"""Observed and predicted curves."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxseis.core.units import Units, number_text
from jaxseis.data.kinds import KINDS
from jaxseis.report.logs import WITH_ERRORS, draw_log_fit
from jaxseis.report.parts import PANELS, paged
from jaxseis.report.style import (
    BAND,
    BEST,
    CYCLE,
    DATA,
    LIMIT,
    REFERENCE,
    Picture,
    label,
    legend_below,
    log_axis,
    name_ticks,
    panels,
)
from jaxseis.results.products import spread_sample
from jaxseis.results.result import Fit, Table


def fit_table(fit: Fit) -> Table:
    """The prediction under the names that ``invert`` reads, and the observations beside it."""
    look = KINDS[fit.kind].look
    if look.own_table:
        return look.own_table(fit)
    (x, value, sigma), (series, column) = look.columns, look.series
    table = {x: fit.x, value: fit.predicted, sigma: fit.sigma, f"observed_{value}": fit.observed}
    table |= {column: fit.details[series]} if series in fit.details else {}
    return {key: values for key, values in table.items() if key}


class Names(NamedTuple):
    """Legend entries of a fit's band and line. A wider band, ``noise_low`` to ``noise_high``, may lie behind them."""

    band: str = "Acceptable models"
    line: str = "Best model"


POSTERIOR_NAMES = Names("Predicted 90 % interval", "Median prediction")


def _draw_rings(axes: Axes, fit: Fit, units: Units, names: Names) -> None:
    """Each distance has its colour. Of many, some are shown."""
    distances = fit.details["distances"]
    every = np.unique(distances)
    for number, distance in enumerate(shown := every[spread_sample(len(every), 6)]):
        own, colour = distances == distance, CYCLE[number]
        name = f"{number_text(distance * units.scale, 3)} {units.length}"
        axes.fill_between(fit.x[own], fit.low[own], fit.high[own], color=colour, alpha=0.2, linewidth=0)
        axes.plot(fit.x[own], fit.predicted[own], color=colour)
        if fit.reference is not None:
            axes.plot(fit.x[own], fit.reference[own], "--", color=colour, linewidth=0.8)
        bars: dict[str, Any] = {"elinewidth": 0.5, "markersize": 2.5, "label": name}
        axes.errorbar(fit.x[own], fit.observed[own], fit.sigma[own], fmt="o", color=colour, **bars)
    title = f"Lines: {names.line.lower()}" if np.isfinite(fit.predicted).any() else f"Bands: {names.band.lower()}"
    title += "; dashed: reference" * (fit.reference is not None)
    title += f"; {len(shown)} of {len(every)} distances" * (len(shown) < len(every))
    axes.legend(title=title, ncols=3, loc="upper center", fontsize=7, title_fontsize=7, columnspacing=0.8)
    axes.set(ylim=(-0.65, 1.6), yticks=[-0.5, 0, 0.5, 1])


def _abscissa(fit: Fit, units: Units) -> tuple[np.ndarray, str]:
    """A dispersion curve is drawn against what it was given in, or what was asked for."""
    if (axis := fit.details.get("axis")) == "wavelength":
        return fit.x * fit.observed * units.scale, f"Observed wavelength ({units.length})"
    return (1 / fit.x, "Frequency (Hz)") if axis == "frequency" else (fit.x, KINDS[fit.kind].look.labels(fit)[0])


def _draw_curves(axes: Axes, fit: Fit, units: Units, names: Names) -> None:
    look, x = KINDS[fit.kind].look, _abscissa(fit, units)[0]
    scale = units.convert(look.unit)[1]
    observed, predicted, low, high = (scale * y for y in (fit.observed, fit.predicted, fit.low, fit.high))
    under, over = (
        observed * np.exp(sign * fit.sigma) if look.log_y else observed + sign * scale * fit.sigma for sign in (-1, 1)
    )
    modes = fit.details.get("modes", np.zeros(len(x)))
    if len(x) == 1:
        x = np.zeros(1)
        axes.bar(x, high - low, 0.5, low, color=BAND, alpha=0.6, label=names.band)
        axes.plot([-0.25, 0.25], predicted.repeat(2), color=BEST, label=names.line)
        if fit.reference is not None:
            axes.plot([-0.25, 0.25], scale * fit.reference.repeat(2), "--", color=REFERENCE, label="Reference model")
        axes.set(xlim=(-1, 1), xticks=[])
        axes.use_sticky_edges = False
    for index, mode in enumerate(np.unique(modes) if len(x) > 1 else []):
        own, hide = modes == mode, "_" * bool(index)
        if "noise_low" in fit.details:
            edges = (scale * fit.details[key][own] for key in ("noise_low", "noise_high"))
            axes.fill_between(x[own], *edges, color=BAND, alpha=0.25, linewidth=0, label=hide + WITH_ERRORS)
        axes.fill_between(x[own], low[own], high[own], color=BAND, alpha=0.6, linewidth=0, label=hide + names.band)
        if np.isfinite(predicted).any():
            axes.plot(x[own], predicted[own], color=BEST, zorder=4, label=hide + names.line)
        if fit.reference is not None:
            axes.plot(
                x[own], scale * fit.reference[own], "--", color=REFERENCE, zorder=4, label=f"{hide}Reference model"
            )
    if look.style != "line" or len(x) == 1:
        bars: dict[str, Any] = {"elinewidth": 0.6, "ecolor": LIMIT, "markersize": 3 if len(x) < 100 else 1.8}
        axes.errorbar(x, observed, over - observed, fmt="o", color=DATA, label="Observed ± σ", **bars)
    else:
        axes.plot(x, observed, color=DATA, linewidth=0.9, label="Observed" + " ± σ" * bool(look.columns[2]))
        if look.columns[2]:
            axes.fill_between(x, under, over, color=LIMIT, alpha=0.2, linewidth=0)
    for name, time in zip(("t1", "t2", "t3"), fit.details.get("picks", ()), strict=False):
        axes.axvline(time, color=LIMIT, linestyle=":", linewidth=1)
        axes.annotate(
            name, (time, 0), (2, 2), xycoords=("data", "axes fraction"), textcoords="offset points", color=LIMIT
        )
    if look.log_y:
        # The data, and as much of the prediction as lies near them: an ellipticity has poles and zeros.
        near = np.clip(predicted[np.isfinite(predicted)], under.min() / 2, over.max() * 2)
        ends = np.array([near.min(initial=under.min()), near.max(initial=over.max())])
        axes.set_ylim(*ends * (ends[1] / ends[0]) ** np.array([-0.12, 0.12]))


def _y_label(fit: Fit, unit: str) -> str:
    text = KINDS[fit.kind].look.labels(fit)[1] + (f" ({unit})" if unit else "")
    return text[0].upper() + text[1:]


def draw_fit(axes: Axes, fit: Fit, units: Units, names: Names) -> None:
    look = KINDS[fit.kind].look
    if look.style == "log":
        draw_log_fit(axes, fit, units, *names)
        return
    (_draw_rings if look.style == "rings" else _draw_curves)(axes, fit, units, names)
    axes.set(xlabel=_abscissa(fit, units)[1], ylabel=_y_label(fit, units.convert(look.unit)[0]))
    if look.log_y:
        log_axis(axes, "y")
    if look.log_x and len(fit.x) > 1:
        log_axis(axes, "x")


def fits_figure(fits: Sequence[tuple[str, Fit]], units: Units, names: Names) -> Figure:
    """Each fit comes with the name of its site, or ""."""
    figure, axes = panels(len(fits), 2 if len(fits) <= 4 else 3, *((4.4, 3.1) if len(fits) <= 4 else (3.6, 2.5)))
    for panel, (site, fit) in zip(axes, fits, strict=True):
        draw_fit(panel, fit, units, names)
        misfit = "" if np.isnan(fit.misfit) else f", misfit {fit.misfit:.3g}"
        panel.set_title(label(f"{site}: {fit.name}" if site else fit.name, 32) + misfit)
    legend_below(figure, [panel for panel in axes if not panel.get_legend()])
    return figure


def values_figure(fits: Sequence[tuple[str, Fit]], units: Units, names: Names) -> Figure:
    """Data of one value each, and of one kind, side by side."""
    (figure, (axes,)), x, look = panels(1, 1, 9, 3.6), np.arange(len(fits)), KINDS[fits[0][1].kind].look
    unit, scale = units.convert(look.unit)
    observed, sigma, predicted, low, high = (
        scale * np.array([getattr(fit, key)[0] for _, fit in fits])
        for key in ("observed", "sigma", "predicted", "low", "high")
    )
    axes.bar(x, high - low, 0.7, low, color=BAND, alpha=0.6, label=names.band)
    axes.hlines(predicted, x - 0.35, x + 0.35, color=BEST, label=names.line)
    if references := [(place, fit.reference[0]) for place, (_, fit) in enumerate(fits) if fit.reference is not None]:
        axes.plot(*(np.array(references) * [1, scale]).T, "x", color=REFERENCE, label="Reference model")
    bars: dict[str, Any] = {"elinewidth": 0.6, "ecolor": LIMIT, "markersize": 3 if len(x) < 100 else 1.5}
    axes.errorbar(x, observed, sigma, fmt="o", color=DATA, label="Observed ± σ", **bars)
    axes.set_ylabel(_y_label(fits[0][1], unit))
    axes.use_sticky_edges = False
    log_axis(axes, "y")
    name_ticks(axes.xaxis, x, [site or fit.name for site, fit in fits])
    legend_below(figure, [axes])
    return figure


def fit_pictures(caption: str, fits: Sequence[tuple[str, Fit]], units: Units, names: Names) -> list[Picture]:
    """Each fit gets a panel, except that many data sets of a single value share one figure."""
    single = [KINDS[fit.kind].look.style == "one value" for _, fit in fits]
    shared = [item for item, alone in zip(fits, single, strict=True) if alone and sum(single) > PANELS]
    others = [item for item, alone in zip(fits, single, strict=True) if not (alone and shared)]
    peaks = [Picture("fits_peaks", caption, partial(values_figure, shared, units, names))] if shared else []
    return paged("fits", caption, others, PANELS, partial(fits_figure, units=units, names=names)) + peaks

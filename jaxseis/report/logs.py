"""Velocity logs, with depth downwards: against their predictions, and over a profile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxseis.core.units import Units
from jaxseis.data.log import ends
from jaxseis.report.style import BAND, BEST, CYCLE, DATA, LIMIT, REFERENCE
from jaxseis.results.result import Fit

WITH_ERRORS = "Including data errors"
_MOST_BARS = 60  # a log of more samples is drawn without its error bars
_GAP = 2.5  # a line joins points that are less than this many of their usual steps apart


def _line(fit: Fit, values: np.ndarray, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """The velocities and the depths of a line through the samples, which is broken at the gaps."""
    top, bottom = ends(fit)
    usual = np.median(np.diff(fit.x)) if len(top) > 1 else 0
    allowed = np.where(top == bottom, _GAP * usual, 0.01 * (bottom - top))[1:]
    breaks = 2 * np.flatnonzero(np.abs(top[1:] - bottom[:-1]) > allowed) + 2
    speeds, depths = np.repeat(values, 2), np.column_stack([top, bottom]).ravel()
    return np.insert(speeds * units.scale, breaks, np.nan), np.insert(depths * units.scale, breaks, np.nan)


def _draw_observed(axes: Axes, fit: Fit, units: Units, colour: str, name: str) -> None:
    few = len(fit.x) <= _MOST_BARS
    half = fit.details["thicknesses"] / 2 * units.scale
    x, y = fit.observed * units.scale, fit.x * units.scale
    style: dict[str, Any] = {"fmt": "o", "color": colour, "markersize": 3 if few else 1.2, "zorder": 3}
    bars = fit.sigma * units.scale if few else None
    axes.errorbar(x, y, xerr=bars, elinewidth=0.6, ecolor=LIMIT, label=name + " ± σ" * few, **style)
    axes.vlines(x, y - half, y + half, color=colour, linewidth=1.3, zorder=3)


def draw_log_fit(axes: Axes, fit: Fit, units: Units, band: str, line: str) -> None:
    """``band`` and ``line`` name the range of the predictions and the one that is drawn."""
    bands = [(fit.low, fit.high, 0.6, band)]
    if "noise_low" in fit.details:
        bands.insert(0, (fit.details["noise_low"], fit.details["noise_high"], 0.25, WITH_ERRORS))
    sparse = len(fit.x) <= _MOST_BARS and not fit.details["thicknesses"].all()
    for low, high, alpha, name in bands:
        (left, depths), right = _line(fit, low, units), _line(fit, high, units)[0]
        axes.fill_betweenx(depths, left, right, color=BAND, alpha=alpha, linewidth=0, label=name)
        if sparse:  # a point that stands alone has no area
            axes.hlines(fit.x * units.scale, low * units.scale, high * units.scale, color=BAND, alpha=alpha, zorder=1)
    marks: dict[str, Any] = {"marker": "|" if sparse else "", "markersize": 4, "zorder": 4}
    if np.isfinite(fit.predicted).any():
        axes.plot(*_line(fit, fit.predicted, units), color=BEST, label=line, **marks)
    if fit.reference is not None:
        axes.plot(*_line(fit, fit.reference, units), "--", color=REFERENCE, label="Reference model", **marks)
    _draw_observed(axes, fit, units, DATA, "Observed")
    axes.set(xlabel=f"{fit.details['velocity']} ({units.speed})", ylabel=units.depth_label)
    axes.set_ylim(1.04 * max(ends(fit)[1].max(), 1e-3) * units.scale, 0)


def _of_vs(fits: Sequence[Fit]) -> list[Fit]:
    return [fit for fit in fits if fit.kind == "log" and fit.details["velocity"] == "Vs"]


def logged_bottom(fits: Sequence[Fit]) -> float:
    """The greatest depth at which Vs was logged; 0 if it was not."""
    return max((float(ends(fit)[1].max()) for fit in _of_vs(fits)), default=0.0)


def draw_vs_logs(axes: Axes, fits: Sequence[Fit], units: Units) -> None:
    """Axes whose limits are set already are widened to hold the logs."""
    for number, fit in enumerate(_of_vs(fits)):
        _draw_observed(axes, fit, units, CYCLE[4], "_" * bool(number) + "Borehole log")
        if not axes.get_autoscalex_on():
            (left, right), (low, high) = axes.get_xlim(), np.percentile(fit.observed, [1, 99]) * units.scale
            axes.set_xlim(min(left, 0.9 * low), max(right, 1.05 * high))

"""Figures by which to judge a processed curve, and those of ``jaxseis forward``."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxseis.core.components import Components
from jaxseis.core.layers import LayeredModel, below_water, has_water
from jaxseis.core.units import Units
from jaxseis.processing.curve import Curve
from jaxseis.report.profiles import depth_axes, draw_layers
from jaxseis.report.style import BAND, BEST, CYCLE, DATA, LIMIT, SECOND, label, legend_below, log_axis, panels
from jaxseis.results.products import spread_sample

if TYPE_CHECKING:
    from jaxseis.processing.rf_event import Event

_REJECTED = "#e69f00"


def _draw_ratio(axes: Axes, curve: Curve) -> None:
    f, mean, sigma = curve.table.values()
    windows, used, peak = (curve.evidence[key] for key in ("windows", "used", "peak"))
    for rows, colour, name in ((~used, _REJECTED, "Rejected windows"), (used, BAND, "Accepted windows")):
        if rows.any():
            axes.plot(f, windows[rows].T, color=colour, linewidth=0.5, alpha=0.7, rasterized=True)[0].set_label(name)
    axes.plot(f, mean, color=DATA, linewidth=1.8, label="Geometric mean ± σ")
    axes.plot(f, mean[:, None] * np.exp(np.outer(sigma, [-1, 1])), "--", color=DATA, linewidth=0.8)
    if peak:
        axes.axvspan(
            *(peak.window_median * np.exp(np.array([-1, 1]) * peak.window_sigma_ln)),
            color=BEST,
            alpha=0.12,
            linewidth=0,
        )
        axes.plot(peak.frequency, peak.amplitude, "o", color=BEST, label="Peak frequency ± σ")
    for number, frequency in enumerate(curve.settings.get("machinery_hz", ())):
        axes.axvline(frequency, color=SECOND, linestyle=":", label=None if number else "Machinery noise (removed)")
    title = label(curve.evidence["station"], 20) + (f": {peak.frequency:.3g} Hz" if peak else "")
    axes.set(
        xlabel="Frequency (Hz)",
        ylabel="H/V" if curve.kind == "hv" else "Surface / borehole",
        title=title,
        xlim=(f[0], f[-1]),
    )
    axes.set_ylim((mean * np.exp(-2 * sigma)).min() / 1.3, (mean * np.exp(2 * sigma)).max() * 1.3)
    log_axis(axes, "x")
    log_axis(axes, "y")


def _draw_azimuths(axes: Axes, curve: Curve) -> None:
    table, f = curve.further["azimuth"], curve.table["frequency_hz"]
    # 180° is 0° again.
    angles, values = np.append(table["azimuth_deg"][:: len(f)], 180), np.append(table["hv"], table["hv"][: len(f)])
    mesh = axes.pcolormesh(f, angles, values.reshape(-1, len(f)), shading="gouraud", cmap="viridis", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="H/V")
    axes.set(xlabel="Frequency (Hz)", ylabel="Azimuth (°)", title="H/V by azimuth", yticks=range(0, 181, 45))
    log_axis(axes, "x")


def _ratios(curve: Curve) -> Figure:
    every = curve.evidence.get("stations", [curve])
    shown = [every[row] for row in spread_sample(len(every), 24)]
    drawings = [(draw, own) for own in shown for draw in (_draw_ratio, _draw_azimuths)[: 1 + len(own.further)]]
    figure, axes = panels(len(drawings), 4, *{1: (6.5, 4.2), 2: (4.8, 3.8)}.get(len(drawings), (2.9, 2.3)))
    for panel, (draw, station) in zip(axes, drawings, strict=True):
        draw(panel, station)
    legend_below(figure, axes)
    return figure


def _draw_wiggle(axes: Axes, row: int, event: "Event", values: np.ndarray) -> None:
    wiggle = row - 0.9 * values
    axes.plot(event.time, wiggle, color=DATA if event.used else _REJECTED, linewidth=0.7)
    axes.fill_between(event.time, row, np.minimum(wiggle, row), color=BAND if event.used else "none", linewidth=0)


def _receiver_functions(curve: Curve) -> Figure:
    """Each event's two records share a scale, and so do its two receiver functions."""
    rays = np.unique(curve.table.get("slowness_s_km", 0))
    (time, *_), means, sigmas = (curve.table[key].reshape(len(rays), -1) for key in ("time_s", "amplitude", "sigma"))
    components = Components(curve.settings.get("phase", "P"), curve.settings.get("rotation", "zr"))
    (source, response), after = components.names, components.labels()[0]
    every = curve.evidence["events"]
    events = [every[row] for row in spread_sample(len(every), 60)]
    heights = (2.4, 1.0 + 0.3 * len(events))
    figure = Figure(figsize=(10.5, sum(heights)), layout="constrained")
    layout = [["stack"] * 3, ["records", "radial", "transverse"]]
    axes = figure.subplot_mosaic(layout, height_ratios=heights)  # type: ignore[arg-type]
    top, across = axes["stack"], np.mean([np.interp(time, e.time, e.transverse) for e in every if e.used], axis=0)
    for number, (ray, mean, sigma) in enumerate(zip(rays, means, sigmas, strict=True)):
        top.fill_between(
            time, mean - sigma, mean + sigma, color=BAND, alpha=0.6 / len(rays), linewidth=0, label="_" * number + "± σ"
        )
        colour, name = (
            (CYCLE[number % len(CYCLE)], f"{ray:.3f} s/km")
            if len(rays) > 1
            else (BEST, response[0].upper() + response[1:])
        )
        top.plot(time, mean, color=colour, label=name if number < len(CYCLE) else "_", zorder=3)
    top.plot(time, across, color=LIMIT, linewidth=1, label="Transverse")
    title = f"{label(curve.evidence['station'], 20)}: {curve.findings[0]}"
    top.set(xlabel=after, ylabel=components.labels()[1], xlim=(time[0], time[-1]))
    top.set_title(title, loc="left")
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0)
    for row, event in enumerate(events):
        vertical, radial = row - 0.6 * event.records / np.abs(event.records).max()
        axes["records"].plot(event.time, radial, color=BAND, linewidth=0.7)
        axes["records"].plot(event.time, vertical, color=DATA if event.used else _REJECTED, linewidth=0.7)
        size = np.abs([event.amplitude, event.transverse]).max()
        _draw_wiggle(axes["radial"], row, event, event.amplitude / size)
        _draw_wiggle(axes["transverse"], row, event, event.transverse / size)
    axes["records"].axvline(0, color=BEST, linewidth=0.8)
    titles = (
        f"Records: {source} (black), {response} (blue)",
        f"Receiver functions: {response}",
        "Transverse, on the same scale",
    )
    for key, title in zip(layout[1], titles, strict=True):
        limits = (min(event.time[0] for event in events), time[-1])
        axes[key].set(xlabel=after, title=title, xlim=limits, ylim=(len(events), -1.2), yticks=[])
    names = [event.label[:16] + ("" if event.used else f"\n({event.note.partition(':')[0]})") for event in events]
    axes["records"].set_yticks(range(len(events)), names, fontsize=7)
    return figure


def _draw_line_spectra(axes: Axes, curve: Curve) -> None:
    """Noise from all directions fills the space between the two edges, and is strongest at them."""
    from scipy.ndimage import gaussian_filter1d

    fit, grid = curve.evidence["line"], curve.evidence["frequencies"]
    power = gaussian_filter1d(fit.power, len(fit.apparent) / 100, axis=1)
    power /= np.maximum(power.max(axis=1, keepdims=True), 0.2 * power.max())
    axes.pcolormesh(fit.apparent / 1000, grid, power, cmap="Greys", shading="nearest", rasterized=True)
    edge = np.where(np.isin(grid, curve.table["frequency_hz"]), fit.wavenumber / 1000, np.nan)
    axes.plot(
        np.r_[-edge, np.nan, edge], np.r_[grid, np.nan, grid], color=BEST, linewidth=0.8, label="Estimated wavenumber"
    )
    axes.set(xlabel="Wavenumber along the line (rad/m)", ylabel="Frequency (Hz)", title="Ambient noise power")
    axes.set_ylim(grid[0], min(grid[-1], 1.3 * curve.table["frequency_hz"][-1]))
    axes.grid(False)


def _dispersion(curve: Curve) -> Figure:
    f, velocity, sigma = curve.table["frequency_hz"], curve.table["velocity_km_s"], curve.table.get("sigma_km_s")
    evidence = curve.evidence
    count = 1 + ("xy" in evidence) + ("coefficients" in evidence or "line" in evidence)
    figure, axes = panels(count, 3, 5.6 if count == 1 else 4.1, 3.8, width_ratios=[1.7, 1, 1.4][:count])
    main = axes[0]
    for number, part in enumerate(evidence.get("parts", [])):
        main.plot(
            part["frequency_hz"],
            part["velocity_km_s"],
            "o",
            color=CYCLE[number % len(CYCLE)],
            fillstyle="none",
            label=f"Input curve {number + 1}",
        )
    if "picks" in evidence:
        grid, picks = evidence["frequencies"], evidence["picks"][:, spread_sample(evidence["picks"].shape[1], 200)]
        main.plot(
            np.repeat(grid, picks.shape[1]),
            picks.ravel(),
            ".",
            color=BAND,
            markersize=2.5,
            label="Single frequencies" if curve.settings["method"] == "line" else "Single windows",
            rasterized=True,
        )
        for k, style, name in zip(
            evidence["wavenumbers"], ("--", ":"), ("Resolution limit", "Aliasing limit"), strict=True
        ):
            main.plot(grid, 2 * np.pi * grid / k, style, color=LIMIT, label=name)
        east, north = 1000 * evidence["xy"].T
        axes[1].plot(east, north, "^", color=SECOND)
        named = [np.argmin(east + 1e-3 * north), np.argmax(east + 1e-3 * north)] if "line" in evidence else range(40)
        for name, point in ((evidence["names"][n], (east[n], north[n])) for n in named if n < len(east)):
            axes[1].annotate(label(name, 10), point, (0, 5), textcoords="offset points", fontsize=7, ha="center")
        axes[1].set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
        axes[1].set_adjustable("datalim" if "line" in evidence else "box")
        axes[1].margins(0.15)
    if "coefficients" in evidence:
        from scipy.special import j0

        kr = np.outer(2 * np.pi * f / velocity, evidence["distances"])
        axes[2].plot(
            kr.ravel(),
            evidence["coefficients"][np.isin(grid, f)].ravel(),
            ".",
            color=BAND,
            markersize=2.5,
            label="Station pairs",
        )
        axes[2].plot(x := np.linspace(0, kr.max(), 400), j0(x), color=BEST, label="Bessel function J₀")
        axes[2].set(xlabel="Wavenumber × distance", ylabel="SPAC coefficient")
    elif "line" in evidence:
        _draw_line_spectra(axes[2], curve)
    name = "Upper bound" if curve.settings.get("direction_unknown") and "coefficients" not in evidence else "Mean"
    name += "" if sigma is None else " ± σ"
    main.errorbar(f, velocity, sigma, fmt="o", color=BEST, markersize=3, elinewidth=0.8, label=name, zorder=5)
    quantity = f"{curve.settings.get('wave', 'rayleigh').title()} {curve.settings.get('velocity', 'phase')} velocity"
    main.set(xlabel="Frequency (Hz)", ylabel=f"{quantity} (km/s)", ylim=(velocity.min() / 2.5, velocity.max() * 2.5))
    log_axis(main, "x")
    log_axis(main, "y")
    legend_below(figure, axes)
    return figure


def curve_figure(curve: Curve) -> Figure:
    if "spreads" in curve.evidence.get("stations", [curve])[0].evidence:
        from jaxseis.report.shots import shots_figure  # SciPy takes a moment to import

        return shots_figure(curve)
    return {"receiver_function": _receiver_functions, "dispersion": _dispersion}.get(curve.kind, _ratios)(curve)


def forward_figure(model: LayeredModel, curves: Mapping[tuple[str, str], Mapping[str, Any]], units: Units) -> Figure:
    """``curves`` maps the labels of a panel's axes to its named (x, y) lines."""
    figure, axes = panels(1 + len(curves), 3, 3.6, 3.1)
    units, model = Units(units.length, has_water(model)), below_water(model)
    bottom = 1.2 * max(model.thickness.sum(), 0.01)
    draw_layers(axes[0], model.thickness, model.vs, bottom, units, color=BEST, label="Vs")
    draw_layers(axes[0], model.thickness, model.vp, bottom, units, color=SECOND, label="Vp")
    depth_axes(axes[0], bottom, units)
    axes[0].set(xlabel=f"Velocity ({units.speed})", xlim=(0, None))
    axes[0].legend()
    for panel, ((x_label, y_label), lines) in zip(axes[1:], curves.items(), strict=True):
        for name, (x, y) in lines.items():
            panel.plot(x, y, "." if name.endswith("effective") else "-", markersize=3, label=name)
        panel.set(xlabel=x_label, ylabel=y_label)
        for which, logarithmic in (("x", not x_label.startswith("Time")), ("y", y_label == "H/V")):
            if logarithmic and any(np.isfinite(y).any() for _, y in lines.values()):
                log_axis(panel, which)
        if any(lines):
            panel.legend()
    return figure

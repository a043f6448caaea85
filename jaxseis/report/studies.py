"""Figures of the resolution studies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxseis.core.units import Units
from jaxseis.data.kinds import KINDS
from jaxseis.report.profiles import clouds, depth_axes, draw_cloud, draw_layers
from jaxseis.report.style import BAND, BEST, SECOND, label, log_axis, panels
from jaxseis.results.result import Result, Study


def _models(axes: Axes, study: Study, names: list[str], units: Units) -> None:
    thickness, vs = study.arrays["thickness"], study.arrays["vs"]
    bottom = 1.2 * max(thickness.sum(axis=1).max(), 1e-3)
    for row, name in enumerate(names[: len(vs)]):
        draw_layers(axes, thickness[row], vs[row], bottom, units, label=name, zorder=10 - row)
    depth_axes(axes, bottom, units)
    axes.legend()


def seeds(result: Result, study: Study, units: Units) -> Figure:
    figure, (left, right) = panels(2, 2, 4.2, 3.8)
    misfit = np.sort(study.arrays["misfit"])
    left.plot(np.arange(len(misfit)) + 1, misfit, ".", color=SECOND, markersize=3)
    left.axhline(1.01 * misfit[0], color=BEST, linestyle="--", linewidth=1, label="Lowest misfit + 1 %")
    left.set(
        xlabel="Run, sorted by misfit",
        ylabel="Final misfit",
        ylim=(0.99 * misfit[0], max(1.03 * misfit[0], 1.02 * misfit[-1], 1e-12)),
    )
    left.legend()
    minima = study.tables["minima"]
    _models(
        right,
        study,
        [f"Misfit {m:.4g} (runs: {n})" for m, n in zip(minima["misfit"], minima["runs"], strict=True)],
        units,
    )
    right.set_title("Distinct minima" + (f" at {label(result.sites[0].name, 20)}" if len(result.sites) > 1 else ""))
    return figure


def noise(result: Result, study: Study, units: Units) -> Figure:
    sites = result.sites[:12]
    figure, axes = panels(2 * len(sites), 4, *((4.0, 4.0) if len(sites) == 1 else (2.8, 3.0)))
    table = study.tables["vs"]
    for number, site in enumerate(sites):
        left, right = axes[2 * number : 2 * number + 2]
        own = table["site"] == site.name if "site" in table else slice(None)
        depth, low, middle, high = (
            table[key][own] * units.scale for key in ("depth_km", "p05_km_s", "p50_km_s", "p95_km_s")
        )
        left.fill_betweenx(depth, low, high, color=BAND, alpha=0.6, linewidth=0, label="90 % of the inversions")
        left.plot(middle, depth, color=SECOND, label="Median")
        draw_layers(
            left, site.best.thickness, site.best.vs, depth[-1] / units.scale, units, color=BEST, label="Best model"
        )
        depth_axes(left, depth[-1] / units.scale, units)
        left.set_title(label(site.name, 28))
        basement = study.arrays["basement_depth"][number] * units.scale
        right.hist(basement, 25, range=(basement.min() - 1e-6, basement.max() + 1e-6), color=BAND)
        for edge in np.percentile(basement, (5, 95)):
            right.axvline(edge, color=SECOND, linestyle="--", linewidth=1)
        right.axvline(site.best.thickness.sum() * units.scale, color=BEST)
        right.set(xlabel=f"Basement depth ({units.length})", ylabel="Number of inversions")
    axes[0].legend()
    return figure


def weight(result: Result, study: Study, units: Units) -> Figure:
    table, parameters = study.tables["summary"], result.sites[0].parameters
    cloud = clouds(parameters)[:1]
    figure, axes = panels(1 + len(table["p"]) * len(cloud), 4, 2.8, 2.7)
    for row, panel in enumerate(axes[:-1]):
        draw_cloud(panel, cloud[0], parameters, study.arrays["samples"][study.arrays["p"] == table["p"][row]], units)
        panel.set_title(f"p = {table['p'][row]:g}, misfit {table['misfit'][row]:.3g}")
    depth, spread = (table[key] * units.scale for key in ("basement_depth_km", "basement_depth_std_km"))
    axes[-1].errorbar(table["p"], depth, spread, fmt="o-", color=SECOND, markersize=3, elinewidth=0.8)
    axes[-1].set(xlabel="Weight p", ylabel=f"Basement depth ({units.length})", title="Mean ± standard deviation")
    if cloud:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    return figure


def layers(result: Result, study: Study, units: Units) -> Figure:
    figure, (left, right) = panels(2, 2, 4.2, 3.8)
    table = study.tables["summary"]
    for key, name in (("delta_aic", "AIC"), ("delta_bic", "BIC")):
        left.plot(table["layers"], table[key], "o-", markersize=4, label=name)
    left.set_yscale("asinh", linear_width=5)
    ticks = [0, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000]
    left.set_yticks(ticks, map(str, ticks))
    left.set(
        xlabel="Number of layers, including the half-space",
        ylabel="Criterion minus its lowest value",
        ylim=(-0.5, 1.2 * max(table["delta_bic"].max(), table["delta_aic"].max(), 5)),
    )
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.minorticks_off()
    left.legend()
    _models(right, study, [f"{count} layers" for count in table["layers"]], units)
    return figure


def kernels(result: Result, study: Study, units: Units) -> Figure:
    fits, table = result.sites[0].fits[:8], study.tables["sensitivity"]
    names = study.tables["correlation"]["parameter"].tolist()
    figure, axes = panels(len(fits) + 1, 3, 3.9, 3.5)
    for number, (panel, fit) in enumerate(zip(axes, fits, strict=False)):
        own = study.arrays["curve"] == number
        for index, name in enumerate(names):
            style: dict[str, Any] = {
                "linestyle": ("-", "--", ":")[index // 8 % 3],
                "marker": "o" if own.sum() == 1 else "",
            }
            panel.plot(table["x"][own], table[name][own], linewidth=1, label=name, **style)
        panel.set(
            xlabel=KINDS[fit.kind].look.labels(fit)[0], ylabel="Data change for +1 % (in σ)", title=label(fit.name, 36)
        )
        if KINDS[fit.kind].look.log_x:
            log_axis(panel, "x")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    image = axes[-1].imshow([study.tables["correlation"][name] for name in names], cmap="RdBu_r", vmin=-1, vmax=1)
    axes[-1].set_xticks(range(len(names)), names, rotation=90, fontsize=7)
    axes[-1].set_yticks(range(len(names)), names, fontsize=7)
    axes[-1].grid(False)
    figure.colorbar(image, label="Correlation", shrink=0.8)
    return figure


FIGURES = {
    "seeds": (
        seeds,
        "Repeated searches with different random seeds. Left: the final misfit of each run. Runs below the dashed line "
        "reached the lowest misfit. Right: the distinct models at which the runs ended.",
    ),
    "noise": (
        noise,
        "Inversions of many copies of the data, each with different random noise. The band of Vs, and the dashed lines "
        "in the histogram of basement depth, enclose 90 % of the results. Red marks the original best model.",
    ),
    "weight": (
        weight,
        "Acceptable models for each weight p of the first data set; the second has the weight 1 − p. Rectangles are "
        "the search bounds. A smaller cloud means that the data constrain that layer better.",
    ),
    "layers": (
        layers,
        "Left: the Akaike (AIC) and Bayesian (BIC) information criteria for each number of layers. The number with the "
        "lowest value is preferred. Right: the best model for each number of layers.",
    ),
    "kernels": (
        kernels,
        "Sensitivity of the data to each parameter: the change of each sample, in standard deviations (σ), when the "
        "parameter increases by 1 %. The last panel shows correlations; values near +1 or −1 indicate a trade-off.",
    ),
}

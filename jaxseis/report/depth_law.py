"""The report of depths that were calibrated on boreholes: the power law, its cross-validation, and its figure."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from jaxseis.core.units import Units, number_text
from jaxseis.report.parts import PANELS, Part, Shown, shown
from jaxseis.report.style import BAND, BEST, DATA, LIMIT, SECOND, Picture, label, legend_below, log_axis, panels
from jaxseis.results.result import DepthLaw, Result, Table
from jaxseis.results.survey import columns_of
from jaxseis.results.survey_tables import survey_table

_NAMED_OUTLIERS, _MOST_ROWS = 8, 400
# All sites have the same form of profile, so among many sites these figures would say nothing new.
_REPEATING = ("marginals_2", "marginals_3", "marginals_4", "slice_widths")


def law_sentences(law: DepthLaw, units: Units) -> list[str]:
    holes, outliers = law.boreholes, law.boreholes["outlier"]
    used, f0 = np.sum(~outliers), holes["f0_hz"][~outliers]
    span = " to ".join(dict.fromkeys(f"{x:.3g}" for x in (f0.min(), f0.max())))
    sentences = [
        f"Depth = {number_text(law.a * units.scale, 3)} {units.length} × f₀^{law.b:.2f}. This power law was fitted to "
        f"{used:,} borehole{'s' * int(used > 1)} with f₀ of {span} Hz."
        + f" Boreholes that were excluded as outliers: {outliers.sum():,}."
        * bool(outliers.any())
    ]
    if np.isfinite(law.vs_exponent):
        sentences.append(
            "By the quarter-wavelength rule, the law corresponds to the profile "
            f"Vs = {number_text(law.vs_at_1_m * units.scale, 3)} {units.speed} × (z / 1 m)^{law.vs_exponent:.2f}, "
            "where z is depth."
        )
    if np.isnan(law.median_error):
        return [*sentences, "There are too few boreholes to estimate the scatter between sites, or to cross-validate."]
    return [
        *sentences,
        f"At a typical f₀, depths scatter by {100 * law.scatter:.0f} % between sites. The intervals include this "
        "scatter.",
        f"When each borehole is predicted from the others, the median error is {100 * law.median_error:.1f} %. The "
        f"90 % intervals contain {round(law.coverage * len(outliers)):,} of the {len(outliers):,} drilled depths "
        f"({100 * law.coverage:.0f} %).",
    ]


def _law_figure(law: DepthLaw, sites: Table, units: Units) -> Figure:
    figure, axes = panels(1 + np.isfinite(law.median_error), 2, 4.8, 4.2)
    main, curve, holes, scale = axes[0], law.curve, law.boreholes, units.scale
    f, f0, drilled, outlier = curve["f0_hz"], holes["f0_hz"], holes["borehole_depth_km"] * scale, holes["outlier"]
    low, high = (curve[key] * scale for key in ("depth_low_km", "depth_high_km"))
    main.fill_between(f, low, high, color=BAND, alpha=0.5, linewidth=0, label="90 % interval")
    main.plot(f, curve["depth_km"] * scale, color=SECOND, label="Median prediction")
    main.plot(f, law.a * scale * f**law.b, "--", color=LIMIT, label="Power law")
    if (rows := np.isnan(sites["borehole_depth_km"])).any():
        predicted = sites["f0_observed_hz"][rows], sites["basement_depth_km"][rows] * scale
        main.plot(*predicted, "o", color=SECOND, markerfacecolor="white", markersize=4, label="Predicted site")
    values = [drilled]
    if len(axes) > 1:
        low, high = (holes[key] / holes["depth_km"] for key in ("depth_low_km", "depth_high_km"))
        axes[1].vlines(f0, low, high, color=BAND, linewidth=2)
        axes[1].axhline(1, color=SECOND)
        axes[1].set(ylabel="Drilled depth / predicted depth", title="Leave-one-out cross-validation")
        values.append(holes["borehole_depth_km"] / holes["depth_km"])
    for panel, y in zip(axes, values, strict=True):
        panel.plot(f0[~outlier], y[~outlier], "o", color=DATA, markersize=3, label="Borehole")
        if outlier.any():
            panel.plot(f0[outlier], y[outlier], "X", color=BEST, label="Outlier (excluded)")
        panel.set_xlabel("Observed f₀ (Hz)")
        log_axis(panel, "x")
        log_axis(panel, "y")
    for row in np.flatnonzero(outlier)[:_NAMED_OUTLIERS]:
        main.annotate(label(holes["site"][row], 12), (f0[row], drilled[row]), (5, 3), textcoords="offset points")
    main.set(ylabel=units.depth_label, title="Bedrock depth")
    legend_below(figure, axes)
    return figure


def _depths(sites: Table, units: Units) -> Shown:
    """The predicted sites come first."""
    drilled = np.isfinite(sites["borehole_depth_km"])
    rows = np.argsort(drilled, kind="stable")
    depth, low, high = (
        [number_text(x * units.scale, 3) for x in sites[f"basement_depth{end}_km"]] for end in ("", "_low", "_high")
    )
    cells = [
        [
            str(sites["site"][row]),
            str(sites["quality"][row]),
            number_text(sites["f0_observed_hz"][row], 3),
            depth[row],
            "borehole" if drilled[row] else f"{low[row]} to {high[row]}",
        ]
        for row in rows[:_MOST_ROWS]
    ]
    caption = "Bedrock depth" + f" at {len(cells)} of the sites (all are in sites.csv)" * (len(cells) < len(rows))
    headings = ["site", "quality", "f₀ (Hz)", f"depth ({units.length})", "90 % interval"]
    return Shown(caption, headings, cells, [False, False, True, True, True])


def with_depth_law(parts: list[Part], result: Result, units: Units) -> list[Part]:
    """The ``parts`` of a posterior, with the law as their summary if the result has one. It then has no chains."""
    if not (law := result.depth_law):
        return parts
    (answer, *others), sites = parts, survey_table(columns_of(result))
    caption = (
        "Bedrock depth against the resonance frequency f₀. To read off the depth at a new site, find its f₀ on the "
        "blue line; the band is the 90 % interval. The line bends away from the power law where the boreholes require "
        "it."
    )
    if np.isfinite(law.median_error):
        caption += " On the right, each borehole is predicted from the others. About 90 % should lie within their bars."
    picture, depths = Picture("depth_law", caption, partial(_law_figure, law, sites, units)), _depths(sites, units)
    answer = answer._replace(
        sentences=law_sentences(law, units),
        tables=[depths, *answer.tables[:1]],
        pictures=[picture, *answer.pictures],
        summary_tables=[depths],
    )
    holes = {key: x[:_MOST_ROWS] for key, x in law.boreholes.items()}
    tables = [
        shown("Layer properties shared by all sites (each site multiplies Vs by its vs_factor)", law.shared, units),
        shown("Depth at each borehole as predicted from the other boreholes, with the 90 % interval", holes, units),
    ]
    parts = [answer, Part("Calibration", [], tables, []), *(part for part in others if part.title != "Convergence")]
    left_out = _REPEATING * (len(sites["site"]) > PANELS)
    return [part._replace(pictures=[x for x in part.pictures if x.name not in left_out]) for part in parts]

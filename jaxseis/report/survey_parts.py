"""The report of a ``SurveyResult``: the survey as a whole, and a sample of its sites."""

from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxseis.core.units import Units, number_text
from jaxseis.report import fits, maps, posterior_figures
from jaxseis.report.parts import PANELS, Part, Shown, shown, warnings_part
from jaxseis.report.style import BAND, LIMIT, SECOND, Picture, StyledFigure, legend_below, log_axis
from jaxseis.report.survey import arrangement, ordered_picture, survey_pictures
from jaxseis.report.survey_sections import fields_figure
from jaxseis.report.verdict import survey_verdict
from jaxseis.results.products import PERCENTILES, spread_sample
from jaxseis.results.result import CALIBRATION, SiteResult, Table
from jaxseis.results.survey import AMORTISED, MCMC, Survey, SurveyResult, columns_of, taken
from jaxseis.results.tables import shown_fits

_NOMINAL = 0.9
_WORST, _LOGGED = 2, 4  # of the sites that are drawn, the worst-fitted and those with a log
_MOST_WARNINGS = 40
_METHODS = {AMORTISED: "amortised inference", MCMC: "the MCMC sampler", CALIBRATION: "calibration on boreholes"}


def _overview(survey: Survey, units: Units) -> Shown:
    every = {name: (survey.units[name], table["p50"][table["resolved"]]) for name, table in survey.products.items()} | {
        "depth of investigation": ("km", survey.sites["reach_km"]),
        "normalised rms residual": ("", np.sqrt(survey.sites["misfit"])),
    }
    rows = []
    for name, (unit, values) in every.items():
        (unit, scale), values = units.convert(unit), values[np.isfinite(values)]
        if len(values):
            spread = (number_text(x * scale, 3) for x in np.percentile(values, PERCENTILES))
            rows.append([name, unit, f"{len(values):,}", *spread])
    caption = "Range of each quantity over the sites that resolve it (sites.csv lists every site)"
    return Shown(caption, ["quantity", "unit", "sites", "5 %", "median", "95 %"], rows, [False] * 2 + [True] * 4)


def _answer(result: SurveyResult, units: Units) -> list[str]:
    survey, layout, methods = result.survey, result.survey.layout, result.survey.sites["method"]
    used = {name: np.sum(methods == key) for key, name in _METHODS.items() if key in methods}
    counts = " and ".join(f"by {name}" + f" ({count:,})" * (len(used) > 1) for name, count in used.items())
    where = f", on a grid of {len(grid.east)} by {len(grid.north)} cells" if (grid := layout.grid) else ""
    misfits = survey.sites["misfit"]
    rms = np.sqrt(misfits[np.isfinite(misfits)]).mean()
    sentences = [
        f"There are {len(survey):,} sites{where}. Their profiles were estimated {counts}.",
        f"The normalised rms residual of each site's best profile is {rms:.2f} on average. A value of about 1 or less "
        "means that the data are fitted within their standard deviations.",
    ]
    if 0 < len(layout.placed) < len(survey):
        omitted = len(survey) - len(layout.placed)
        sentences.append(f"The maps and sections omit the sites that have no position ({omitted:,} in all).")
    if units.under_water:
        sentences.append("Under water, depths and Vs30 are measured from the seafloor.")
    return sentences + result.method


def _coverage_figure(table: Table, units: Units) -> Figure:
    figure = StyledFigure(figsize=(9, 3.8), layout="constrained")
    is_vs = table["quantity"] == "Vs"
    held, widths, others = figure.subplots(1, 3)
    depths, error = table["depth_km"][is_vs] * units.scale, 2 * np.sqrt(0.09 / table["simulations"].clip(1))
    for panel, rows, y in ((held, is_vs, depths), (others, ~is_vs, np.arange(np.sum(~is_vs)))):
        panel.axvline(_NOMINAL, color=LIMIT, linestyle="--", linewidth=1, label="Target: 90 %")
        name = "Coverage ± 2 standard errors"
        panel.errorbar(
            table["coverage"][rows], y, xerr=error[rows], fmt="o", color=SECOND, ecolor=BAND, ms=3, label=name
        )
        panel.set(xlim=(np.nanmin([0.72, *table["coverage"]]) - 0.02, 1), xlabel="Coverage of the 90 % interval")
    widths.plot(table["width"][is_vs], depths, "o-", color=SECOND, markersize=3)
    widths.set(xlim=(0, None), xlabel="Interval width / median", title="Uncertainty of Vs")
    held.set(ylabel=units.depth_label, title="Coverage of Vs")
    widths.sharey(held)
    if np.any(depths > 0):
        held.set_ylim(1.2 * depths.max(), depths[depths > 0].min() / 1.2)
        log_axis(held, "y")
    others.set_yticks(range(np.sum(~is_vs)), table["quantity"][~is_vs].tolist())
    others.set(ylim=(max(np.sum(~is_vs), 1) - 0.5, -0.5), title="Coverage of site products")
    for panel in (held, widths, others):
        panel.xaxis.set_major_formatter(PercentFormatter(1, 0))
    legend_below(figure, [held])
    return figure


def method_part(result: SurveyResult, units: Units) -> list[Part]:
    """None if no network was used."""
    if not (table := result.coverage):
        return []
    is_vs = table["quantity"] == "Vs"
    rows = np.append(np.flatnonzero(~is_vs), np.flatnonzero(is_vs)[spread_sample(is_vs.sum(), min(is_vs.sum(), 10))])
    low, high = 100 * np.nanpercentile(table["coverage"], [0, 100])
    sentence = (
        "The neural network was tested on simulated sites that were not used in its training. Its 90 % intervals "
        f"contain the true value in {low:.0f} to {high:.0f} % of these cases, depending on the quantity. This tests "
        "the network. It does not show that the prior suits your sites."
    )
    some = {key: column[rows] for key, column in table.items()}
    some |= {key: some[key].astype(float).round(3) for key in ("coverage", "width")}
    caption = (
        "Test of the network on simulated sites. Coverage is how often the 90 % interval contains the true value. "
        "Points left of the dashed line mean that the intervals are too narrow. The middle panel shows their width."
    )
    picture = Picture("coverage", caption, partial(_coverage_figure, table, units))
    return [Part("Coverage", [sentence], [shown("Selected rows of coverage.csv", some, units)], [picture])]


def _sample(result: SurveyResult) -> list[SiteResult]:
    """The worst-fitted sites, then some with a log, then others from the worst-fitted to the best."""
    order = np.argsort(-np.nan_to_num(result.survey.sites["misfit"], nan=np.inf), kind="stable")
    is_known = np.isfinite(result.survey.vs.sum(axis=(1, 2)) + result.survey.sites["reach_km"])
    order = order[is_known[order]]
    first = dict.fromkeys([*order[:_WORST], *(result.logs.sites[:_LOGGED] if result.logs else ())])
    rest = order[~np.isin(order, list(first))]
    places = ((np.arange(count := min(PANELS - len(first), len(rest))) + 0.5) / max(count, 1) * len(rest)).astype(int)
    return [result.sites[index].ground() for index in (*first, *rest[places])]


def _sample_pictures(result: SurveyResult, units: Units) -> list[Picture]:
    sample = cache(partial(_sample, result))

    def fits_figure() -> Figure:
        sites, most = sample(), max(len(site.fits) for site in sample())
        others = sites[_WORST:]
        others = [others[i] for i in spread_sample(len(others), min(len(others), max(PANELS // most - _WORST, 0)))]
        named = [(site.name, fit) for site in [*sites[:_WORST], *others] for fit in shown_fits(site)]
        return fits.fits_figure(named[:PANELS], units, fits.POSTERIOR_NAMES)

    which = "The first two sites have the worst fit. The others range from poorly fitted to well fitted."
    profile = f"Shear-wave velocity (Vs) against depth at selected sites, with the 90 % credible interval. {which}"
    return [
        Picture("profile", profile, lambda: posterior_figures.sites_figure(sample(), units)),
        Picture("fits", f"Observed and predicted data at selected sites. {which}", fits_figure),
    ]


def _checks_picture(survey: Survey, units: Units) -> Picture:
    caption = (
        "For each site: the depth of investigation, the normalised rms residual of its best profile, its quality "
        "verdict, and the method that was used. A residual well above 1 indicates a poor fit."
    )
    placed, distances = arrangement(survey.layout)
    if len(placed) and distances is None:
        return Picture(
            "checks", caption, partial(maps.maps_figure, survey, maps.check_fields(survey, units), units, False)
        )
    line = taken(survey, placed) if len(placed) else survey
    return Picture("checks", caption, partial(fields_figure, line, distances, maps.check_fields(line, units), units))


def survey_parts(result: SurveyResult, units: Units) -> list[Part]:
    survey, tables = columns_of(result), [_overview(result.survey, units)]
    pictures = survey_pictures(survey, units)[0] or [ordered_picture("section", survey, units)]
    pictures.sort(key=lambda picture: picture.name != "slices")
    warnings = warnings_part(result.warnings)
    if (more := len(warnings.sentences) - _MOST_WARNINGS) > 0:
        warnings.sentences[_MOST_WARNINGS:] = [f"summary.json lists the remaining warnings ({more:,} more)."]
    return [
        Part("Summary", _answer(result, units), tables, pictures, survey_verdict(survey), tables),
        Part(
            "Checks", ["reasons.csv gives the reasons for each site's verdict."], [], [_checks_picture(survey, units)]
        ),
        *method_part(result, units),
        Part("Selected sites", [], [], _sample_pictures(result, units)),
        warnings,
        Part("Prior", result.prior, [], [], is_appendix=True),
    ]

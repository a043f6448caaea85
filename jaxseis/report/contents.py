"""The text, tables and figures of a result, which the terminal, the output files and the HTML report share."""

from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from jaxseis.core.layers import has_water
from jaxseis.core.units import Units, number_text
from jaxseis.report import fits, profiles, studies
from jaxseis.report.amplification import amplification_pictures
from jaxseis.report.basin_parts import basin_parts
from jaxseis.report.depth_law import with_depth_law
from jaxseis.report.overview import images_parts, overview_pictures
from jaxseis.report.parts import (
    PANELS,
    SITES_CAPTION,
    Part,
    Shown,
    class_sentences,
    paged,
    product_tables,
    renamed,
    shown,
    warnings_part,
    water_sentences,
)
from jaxseis.report.posterior_parts import posterior_parts
from jaxseis.report.style import Picture
from jaxseis.report.survey import ordered_picture, survey_pictures
from jaxseis.report.survey_parts import method_part, survey_parts
from jaxseis.report.verdict import UNRELIABLE_CLASS, is_unreliable, verdict_of
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import Result, SiteResult, Table
from jaxseis.results.saved import Saved
from jaxseis.results.survey import Survey, SurveyResult, columns_of, taken
from jaxseis.results.survey_tables import survey_table
from jaxseis.results.tables import model_table, shown_products

_PROFILE = (
    "Shear-wave velocity (Vs) against depth. The red line is the model that fits the data best. The pale blue lines "
    "are acceptable models, which fit almost as well. The dashed lines are the limits of the search."
)
_FITS = (
    "Observed data with their standard deviation (σ), and the prediction of the best model. The band covers the "
    "predictions of the acceptable models. In a good fit, the prediction is within about one σ of most observations."
)
_CLOUDS = (
    "Parameters of the acceptable models, in pairs. Large symbols mark the best model, and dashed rectangles are the "
    "search bounds. A long, sloping cloud shows a trade-off. A cloud that touches its rectangle is limited by a bound."
)
_CONVERGENCE = (
    "Misfit in each generation of the search, with one pair of lines for each run. The search has converged if the "
    "dark lines level off at the same value. The dashed line is the misfit after the final local refinement."
)


def _layers(site: SiteResult, units: Units) -> Shown:
    best, length, speed = site.best, f"({units.length})", f"({units.speed})"

    def plain(values: Any, scale: float = units.scale) -> list[str]:
        return [number_text(x * scale) for x in values]

    def spread(name: str) -> list[str]:
        pairs = zip(getattr(site.mean, name) * units.scale, getattr(site.spread, name) * units.scale, strict=True)
        return [
            f"{number_text(m, 3)} ± {number_text(float(f'{s:.2g}'))}" if s > 1e-9 * m else "fixed" for m, s in pairs
        ]

    columns = {
        "layer": [str(number) + " (water)" * int(vs == 0) for number, vs in enumerate(best.vs, 1)],
        f"top {length}": plain(model_table(best)["top_km"]),
        f"thickness {length}": [*plain(best.thickness[:-1]), "∞"],
        "thickness (mean±s.d.)": [*spread("thickness")[:-1], ""],
        f"Vs {speed}": plain(best.vs),
        "Vs (mean±s.d.)": spread("vs"),
        f"Vp {speed}": plain(best.vp),
        "density (g/cm³)": plain(best.density, 1),
    }
    columns |= {} if site.xi is None else {"xi": plain(site.xi, 1)}
    rows = list(map(list, zip(*columns.values(), strict=True)))
    return Shown(
        f"{site.name}: the best model, with the mean and standard deviation (s.d.) of the acceptable models",
        list(columns),
        rows,
        [True] * len(columns),
    )


def _parameters(site: SiteResult, units: Units) -> Shown:
    caption = f"{site.name}: search bounds, best value, and statistics of the acceptable models"
    return shown(caption, renamed(site.parameters, low="lower_bound", high="upper_bound"), units)


def _overview(sites: list[SiteResult], survey: Survey, units: Units) -> Shown:
    """A product has a column if some site resolves it."""
    every = survey_table(survey, resolved_only=True)
    spread = np.array([site.ensemble.thickness.sum(axis=1, dtype=float).std() for site in sites])
    values = {
        "basement_depth_km": every["basement_depth_km"],
        "basement_depth_std_km": np.where(np.isnan(every["basement_depth_km"]), np.nan, spread),
        "Moho_depth_km": every.get("moho_depth_km", np.full(len(sites), np.nan)),
        "vs30_km_s": every["vs30_km_s"],
        "fundamental_period_s": 1 / every["f0_hz"],
    }
    table: Table = {key: every[key] for key in ("site", "quality", "misfit") if key in every}
    table |= {key: column for key, column in values.items() if np.isfinite(column).any()}
    return shown(SITES_CAPTION, table, units)


def _headline(site: SiteResult, units: Units) -> list[str]:
    """The Moho if the model has one, and else the half-space."""
    resolved = shown_products(site)
    name = "Moho depth" if "Moho depth" in resolved else "basement depth"
    depth = site.products[name]
    best, low, high = (number_text(x * units.scale, 3) for x in (depth.best, depth.p05, depth.p95))
    vs = f"{number_text(site.best.vs[-1] * units.scale, 3)} {units.speed}"
    subject = "The Moho" if name == "Moho depth" else f"The half-space, with Vs {vs},"
    sentence = f"{subject} lies at {best} {units.length}"
    if name not in resolved:
        return [f"{sentence} in the best model, but the data do not resolve that depth."]
    spread = (
        f". In most of the acceptable models it lies between {low} and {high} {units.length}. This range is not an "
        "error bar: with other layers, bounds or data uncertainties the depth can lie well outside it"
    )
    return [f"{sentence}{spread * (low != high)}."]


def _as_spread(table: Table) -> Table:
    """Rename the percentiles of acceptable models, which a reader could mistake for probabilities."""
    return renamed(table, p05="central_range_from", p50="middle_value", p95="central_range_to")


def _layered(result: Result, units: Units) -> list[Part]:
    sites, many = [site.ground() for site in result.sites], len(result.sites) > 1
    summary = f"The misfit is {result.misfit:.4g}. The search evaluated {result.evaluations:,} models, and kept "
    summary += "a sample of " * result.provenance.search["ensemble_is_sample"]
    summary += f"{result.acceptable:,} distinct acceptable models."
    answer = [*(_headline(sites[0], units) if not many and len(sites[0].best.vs) > 1 else []), summary]
    if not many and "Moho depth" not in sites[0].products:
        answer += [UNRELIABLE_CLASS] if is_unreliable(sites[0]) else class_sentences(sites[0].products.classes)
    answer += water_sentences(result.sites, units)
    answer.append("For credible intervals that allow for unknown noise and layering, run 'jaxseis sample'.")
    tables = ([_overview(sites, columns_of(result), units)] if many else []) + [
        _layers(site, units) for site in result.sites
    ]
    every_fit = [(site.name if many else "", fit) for site in sites for fit in site.fits]
    fit_rows = {"site": [site for site, _ in every_fit]} if many else {}
    fit_rows |= {key: [getattr(fit, key) for _, fit in every_fit] for key in ("name", "kind", "weight", "misfit")}
    with_clouds = [site for site in sites if profiles.clouds(site.parameters)]
    meaning = (
        "Acceptable models are the models from the search whose misfit is close to the lowest misfit. Their spread "
        "shows trade-offs between parameters. It is not a probability distribution, and is usually much narrower than "
        "the true uncertainty. 'jaxseis sample' estimates that uncertainty."
    )
    overview, left = survey_pictures(columns_of(result), units) if many else ([], np.arange(1))
    unplaced = [sites[index] for index in left]
    if not many:
        draw = partial(profiles.draw_profile, site=sites[0], bottom=profiles.profile_bottom(sites), units=units)
        overview = overview_pictures(sites[0], draw, units)
    if len(unplaced) > PANELS and result.provenance.search["method"] == "scan":
        overview.append(ordered_picture("profile", taken(columns_of(result), left), units))
        unplaced = []
    products = [
        table
        for site in sites
        for table in product_tables(
            site, "best value, and the central range of the acceptable models", _as_spread(site.products.values), units
        )
    ]
    parts = [
        Part(
            "Summary",
            answer,
            tables,
            overview + paged("profile", _PROFILE, unplaced, 30, partial(profiles.profiles_figure, units=units)),
            verdict_of(sites),
            tables[:1] if many else products,
        ),
        *images_parts(sites, units),
        Part(
            "Data fit",
            [],
            [
                shown(
                    "Weight and misfit of each data set",
                    {key: np.array(values) for key, values in fit_rows.items()},
                    units,
                )
            ],
            fits.fit_pictures(_FITS, every_fit, units, fits.Names()),
        ),
        Part(
            "Uncertainty",
            [meaning],
            [_parameters(site, units) for site in sites],
            [
                *paged("parameters", _CLOUDS, with_clouds, PANELS, partial(profiles.clouds_figure, units=units)),
                Picture("convergence", _CONVERGENCE, partial(profiles.convergence_figure, result)),
            ],
        ),
    ]
    for name, study in result.studies.items():
        figure, caption = studies.FIGURES[name]
        key, table = next(iter(study.tables.items()))
        picture = Picture(f"resolution_{name}", caption, partial(figure, replace(result, sites=sites), study, units))
        top = {column: values[:60] for column, values in table.items()}
        parts.append(Part(f"Resolution: {name}", study.findings, [shown(key.capitalize(), top, units)], [picture]))
    return [
        *parts,
        warnings_part(result.warnings),
        Part(
            "Site products",
            ["Only the site products that the data resolve are shown. products.csv lists all of them."],
            products,
            amplification_pictures(sites),
        ),
    ]


@singledispatch
def contents(result: Saved) -> list[Part]:
    """The parts of a result's report. The first is the summary."""
    raise TypeError(f"{type(result).__name__} has no report")


@contents.register
def _(result: Result) -> list[Part]:
    units = Units(result.provenance.units, any(has_water(site.best) for site in result.sites))
    if not result.sites[0].posterior:
        return _layered(result, units)
    return with_depth_law(posterior_parts(result, units), result, units)


@contents.register
def _(result: SurveyResult) -> list[Part]:
    units = Units(result.provenance.units, result.survey.has_water)
    if len(result.survey) > 1:
        return with_depth_law(survey_parts(result, units), result, units)
    answer, *others = posterior_parts(result, units)
    return [answer._replace(sentences=answer.sentences + result.method), *method_part(result, units), *others]


@contents.register
def _(result: BasinResult) -> list[Part]:
    return basin_parts(result, Units(result.provenance.units))

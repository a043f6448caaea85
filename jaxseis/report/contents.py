"""What is said of a result: its tables and figures, for the terminal, the files and the page alike."""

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
    Part,
    Shown,
    class_sentences,
    paged,
    product_tables,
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
        "acceptable thickness": [*spread("thickness")[:-1], ""],
        f"Vs {speed}": plain(best.vs),
        "acceptable Vs": spread("vs"),
        f"Vp {speed}": plain(best.vp),
        "density (g/cm³)": plain(best.density, 1),
    }
    columns |= {} if site.xi is None else {"xi": plain(site.xi, 1)}
    rows = list(map(list, zip(*columns.values(), strict=True)))
    return Shown(f"{site.name}: the best model", list(columns), rows, [True] * len(columns))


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
    return shown("The sites; a dash is a value that the data do not resolve", table, units)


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
        f"; most acceptable models put it between {low} and {high} {units.length}. That spread is no error bar: "
        "other layers, bounds or sigmas can move the depth well outside it"
    )
    return [f"{sentence}{spread * (low != high)}."]


def _as_spread(table: Table) -> Table:
    """Percentiles of acceptable models would be read as probabilities."""
    names = {"p05": "most_from", "p50": "middle", "p95": "most_up_to"}
    return {names.get(key, key): values for key, values in table.items()}


def _layered(result: Result, units: Units) -> list[Part]:
    sites, many = [site.ground() for site in result.sites], len(result.sites) > 1
    summary = f"Misfit {result.misfit:.4g}; {result.acceptable:,} distinct acceptable models"
    summary += " (a sample)" * result.provenance.search["ensemble_is_sample"] + f" among {result.evaluations:,} tried."
    answer = [*(_headline(sites[0], units) if not many and len(sites[0].best.vs) > 1 else []), summary]
    if not many and "Moho depth" not in sites[0].products:
        answer += [UNRELIABLE_CLASS] if is_unreliable(sites[0]) else class_sentences(sites[0].products.classes)
    answer += water_sentences(result.sites, units)
    answer.append("For intervals that allow for unknown noise and layering, run 'jaxseis sample'.")
    tables = ([_overview(sites, columns_of(result), units)] if many else []) + [
        _layers(site, units) for site in result.sites
    ]
    every_fit = [(site.name if many else "", fit) for site in sites for fit in site.fits]
    fit_rows = {"site": [site for site, _ in every_fit]} if many else {}
    fit_rows |= {key: [getattr(fit, key) for _, fit in every_fit] for key in ("name", "kind", "weight", "misfit")}
    with_clouds = [site for site in sites if profiles.clouds(site.parameters)]
    meaning = (
        "Acceptable models are all that the search met with a misfit near the least. Their spread shows trade-offs; it "
        "is no probability, and is usually far narrower than the true uncertainty, which 'jaxseis sample' gives."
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
        for table in product_tables(site, "best and acceptable models", _as_spread(site.products.values), units)
    ]
    parts = [
        Part(
            "Answer",
            answer,
            tables,
            overview
            + paged("profile", "Vs against depth.", unplaced, 30, partial(profiles.profiles_figure, units=units)),
            verdict_of(sites),
            tables[:1] if many else products,
        ),
        *images_parts(sites, units),
        Part(
            "Fits",
            [],
            [shown("Data sets", {key: np.array(values) for key, values in fit_rows.items()}, units)],
            fits.fit_pictures("Observed and predicted data.", every_fit, units, fits.Names()),
        ),
        Part(
            "Uncertainty",
            [meaning],
            [shown(f"{site.name}: bounds, best value and acceptable models", site.parameters, units) for site in sites],
            [
                *paged(
                    "parameters",
                    "Acceptable models; large symbols are the best and rectangles the bounds.",
                    with_clouds,
                    PANELS,
                    partial(profiles.clouds_figure, units=units),
                ),
                Picture(
                    "convergence",
                    "Misfit by generation, before the polish.",
                    partial(profiles.convergence_figure, result),
                ),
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
            ["Only those that the data resolve are shown; products.csv has all."],
            products,
            amplification_pictures(sites),
        ),
    ]


@singledispatch
def contents(result: Saved) -> list[Part]:
    """The parts of a result's report. The first is the answer."""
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

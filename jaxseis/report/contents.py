"""What is said of a result: its tables and figures, for the terminal, the files and the page alike."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxseis.core.layers import has_water
from jaxseis.core.units import Units, number_text
from jaxseis.inversion.basin.problem import BasinResult
from jaxseis.inversion.result import Result, Site, Table
from jaxseis.io.formats.writers import model_table
from jaxseis.report import fits, profiles, studies
from jaxseis.report.amplification import amplification_picture
from jaxseis.report.basin_parts import basin_parts
from jaxseis.report.parts import PANELS, Part, Shown, class_sentences, paged, shown, warnings_part, water_sentences
from jaxseis.report.posterior_parts import posterior_parts
from jaxseis.report.style import Picture
from jaxseis.report.survey import BEST_MODELS, section_figure, survey_pictures


def _layers(site: Site, units: Units) -> Shown:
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
    return Shown(
        f"{site.name}: the best model", list(columns), list(map(list, zip(*columns.values(), strict=True))), [True] * 8
    )


def site_overview(result: Result) -> Table:
    table: Table = {
        "site": np.array([site.name for site in result.sites]),
        "misfit": np.array([site.misfit for site in result.sites]),
    }
    rows = {"basement_depth_km": 0, "vs30_km_s": 1, "fundamental_period_s": 4}
    values = {key: np.array([site.products.values["best"][row] for site in result.sites]) for key, row in rows.items()}
    spread = np.array([site.ground().ensemble.thickness.sum(axis=1, dtype=float).std() for site in result.sites])
    return table | {"basement_depth_km": values.pop("basement_depth_km"), "basement_depth_std_km": spread} | values


def _as_spread(table: Table) -> Table:
    """Percentiles of acceptable models would be read as probabilities."""
    names = {"p05": "most_from", "p50": "middle", "p95": "most_up_to"}
    return {names.get(key, key): values for key, values in table.items()}


def _layered(result: Result, units: Units) -> list[Part]:
    sites, many = [site.ground() for site in result.sites], len(result.sites) > 1
    summary = f"Misfit {result.misfit:.4g}; {result.acceptable:,} distinct acceptable models"
    summary += " (a sample)" * result.provenance.search["ensemble_is_sample"] + f" among {result.evaluations:,} tried."
    answer = [summary]
    if not many and len(sites[0].best.vs) > 1:
        products = units.table(sites[0].products.values)
        best, low, high = (number_text(products[key][0], 3) for key in ("best", "p05", "p95"))
        vs = f"{number_text(sites[0].best.vs[-1] * units.scale, 3)} {units.speed}"
        spread = (
            f"; most acceptable models put it between {low} and {high} {units.length}. That spread is no error bar: "
            "other layers, bounds or sigmas can move the depth well outside it"
        )
        answer.insert(0, f"The half-space, with Vs {vs}, lies at {best} {units.length}{spread * (low != high)}.")
    answer += [] if many else class_sentences(sites[0].products.classes)
    answer += water_sentences(result.sites, units)
    answer.append("For intervals that allow for unknown noise and layering, run 'jaxseis sample'.")
    tables = [shown("The sites", site_overview(result), units)] * many + [_layers(site, units) for site in result.sites]
    every_fit = [(site.name if many else "", fit) for site in sites for fit in site.fits]
    fit_rows = {"site": [site for site, _ in every_fit]} if many else {}
    fit_rows |= {key: [getattr(fit, key) for _, fit in every_fit] for key in ("name", "kind", "weight", "misfit")}
    with_clouds = [site for site in sites if profiles.clouds(site.parameters)]
    meaning = (
        "Acceptable models are all that the search met with a misfit near the least. Their spread shows trade-offs; it "
        "is no probability, and is usually far narrower than the true uncertainty, which 'jaxseis sample' gives."
    )
    overview, unplaced = survey_pictures(sites, units)
    if len(unplaced) > PANELS and result.provenance.search["method"] == "scan":
        overview.append(Picture("profile", BEST_MODELS, partial(section_figure, unplaced, None, units)))
        unplaced = []
    parts = [
        Part(
            "Answer",
            answer,
            tables,
            overview
            + paged("profile", "Vs against depth.", unplaced, 30, partial(profiles.profiles_figure, units=units)),
        ),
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
        draw, caption = studies.FIGURES[name]
        key, table = next(iter(study.tables.items()))
        picture = Picture(f"resolution_{name}", caption, partial(draw, replace(result, sites=sites), study, units))
        top = {column: values[:60] for column, values in table.items()}
        parts.append(Part(f"Resolution: {name}", study.findings, [shown(key.capitalize(), top, units)], [picture]))
    return [
        *parts,
        warnings_part(result.warnings),
        Part(
            "Site products",
            [],
            [
                shown(f"{site.name}: best and acceptable models", _as_spread(site.products.values), units)
                for site in sites
            ],
            [amplification_picture(sites)],
        ),
    ]


def contents(result: Result | BasinResult) -> list[Part]:
    units = Units(result.provenance.units)
    if isinstance(result, BasinResult):
        return basin_parts(result, units)
    units = Units(units.length, any(has_water(site.best) for site in result.sites))
    return posterior_parts(result, units) if result.sites[0].posterior else _layered(result, units)

"""What is said of a result that has a posterior."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxseis.core.units import Units, number_text
from jaxseis.inversion.result import Fit, Posterior, Result, Table
from jaxseis.io.formats.writers import model_table
from jaxseis.report import fits, posterior_figures
from jaxseis.report.amplification import amplification_picture
from jaxseis.report.parts import Part, Shown, class_sentences, paged, shown, warnings_part, water_sentences
from jaxseis.report.posterior_figures import Named
from jaxseis.report.style import Picture
from jaxseis.report.survey import survey_pictures

_DETAILED = 4  # sites that get a figure of their own marginals


def _interval(table: Table, quantity: str) -> tuple[str, str, str]:
    """The median, the interval, and the unit."""
    row = table["quantity"].tolist().index(quantity)
    low, middle, high = (number_text(table[key][row], 3) for key in ("p05", "p50", "p95"))
    return middle, f"{low} to {high}" if low != high else "", table["unit"][row]


def _headline(posterior: Posterior, units: Units) -> list[str]:
    table, found = units.table(posterior.products), []
    crust = "Moho depth" in table["quantity"] and posterior.profile["p50_km_s"][0] > 2
    basement = "the greatest rise of Vs" if posterior.counts else "the half-space"
    wanted = (
        {"Moho depth": "the Moho lies at"} if crust else {"Vs30": "Vs30 is", "basement depth": f"{basement} lies at"}
    )
    for quantity, words in wanted.items():
        middle, interval, unit = _interval(table, quantity)
        if interval and table["share"][table["quantity"] == quantity] > 0.5:
            found.append(f"{words} {middle} {unit} (90 %: {interval})")
    sentence = ", and ".join(found)
    reach = f"The data say nothing below {number_text(posterior.reach * units.scale, 3)} {units.length}."
    return [f"{sentence[0].upper()}{sentence[1:]}. {reach}" if found else reach]


def _convergence(sites: list[Named], evaluations: int) -> str:
    rhat = max(posterior.diagnostics["rhat"].max() for _, posterior in sites)
    size = min(posterior.diagnostics["effective"].min() for _, posterior in sites)
    figures = f"R-hat is at most {rhat:.3f} and the effective size at least {size:.0f}, after {evaluations:,} models."
    if not (failed := sum(not posterior.converged for _, posterior in sites)):
        return f"The sampler converged: {figures}"
    where = f" at {failed} of {len(sites)} sites" if len(sites) > 1 else ""
    return f"The sampler has NOT converged{where}, so do not quote these intervals: {figures}"


def _overview(sites: list[Named], units: Units) -> Shown:
    rows = []
    for name, posterior in sites:
        table = units.table(posterior.products)
        cells = [cell for quantity in ("Vs30", "basement depth") for cell in _interval(table, quantity)[:2]]
        rows.append(
            [name, *cells, number_text(posterior.reach * units.scale, 3), "yes" if posterior.converged else "no"]
        )
    length = f"({units.length})"
    headings = [
        "site",
        f"Vs30 ({units.speed})",
        "90% interval",
        f"basement {length}",
        "90% interval",
        f"reach {length}",
        "converged",
    ]
    return Shown("The sites", headings, rows, [False, *[True] * 5, False])


def _products(name: str, posterior: Posterior, units: Units) -> Shown:
    table = {key: values for key, values in posterior.products.items() if key not in ("best", "share")}
    shares = np.array([f"{share:.0%}" for share in posterior.products["share"]])
    return shown(f"{name}: site products", table | {"in_models": shares}, units)


def _noise(name: str, posterior: Posterior) -> Shown:
    table = posterior.noise

    def spread(key: str, row: int) -> str:
        low, middle, high = (number_text(table[f"{key}_{p}"][row], 2) for p in ("p05", "p50", "p95"))
        return middle if low == high else f"{middle} ({low} to {high})"

    rows = [
        [data, spread("level", row), f"the {sigma} sigma", spread("correlation", row), over]
        for row, (data, sigma, over) in enumerate(zip(table["data"], table["sigma"], table["over"], strict=True))
    ]
    return Shown(
        f"{name}: the noise found, with 90 % intervals",
        ["data", "level", "times", "correlation length", "in"],
        rows,
        [False, True, False, True, False],
    )


def _banded(fit: Fit, band: Table) -> Fit:
    details = fit.details | {"noise_low": band["low"], "noise_high": band["high"]}
    return replace(fit, misfit=np.nan, predicted=band["p50"], low=band["p05"], high=band["p95"], details=details)


def posterior_parts(result: Result, units: Units) -> list[Part]:
    whole, result = result.sites, replace(result, sites=[site.ground() for site in result.sites])
    sites = [(site.name, site.posterior) for site in result.sites if site.posterior]
    many, (name, first) = len(sites) > 1, sites[0]
    verdict, answer = (
        _convergence(sites, result.evaluations),
        [] if many else _headline(first, units) + class_sentences(first.classes),
    )
    answer += water_sentences(whole, units)
    answer = [*answer, verdict] if all(posterior.converged for _, posterior in sites) else [verdict, *answer]
    caption = "The density of Vs at each depth."
    if many:
        pictures, unplaced = survey_pictures(result.sites, units)
        pictures += paged("profile", caption, unplaced, 30, partial(posterior_figures.sites_figure, units=units))
    else:
        caption += " In the middle, the chance of an interface within 5 % of the depth."
        pictures = [Picture("profile", caption, partial(posterior_figures.site_figure, result.sites[0], units))]
    banded = [
        (site.name if many else "", _banded(fit, band))
        for site, (_, posterior) in zip(result.sites, sites, strict=True)
        for fit, band in zip(site.fits, posterior.bands, strict=True)
    ]
    names = fits.Names("90 % of the predictions", "their median")
    marginals = [
        Picture(
            f"marginals_{number}" if many else "marginals",
            f"{name}: each quantity, with its median and 90 % interval.",
            partial(posterior_figures.marginals_figure, posterior, units),
        )
        for number, (name, posterior) in enumerate(sites[:_DETAILED], 1)
    ]
    cut = ["The amplification is of the layers that the data reach."] if first.counts else []
    every = [f"Of the {len(sites)} sites, the first {_DETAILED} are drawn."] if len(sites) > _DETAILED else []
    return [
        Part(
            "Answer", answer, [_overview(sites, units)] * many + [_products(*site, units) for site in sites], pictures
        ),
        Part(
            "Fits",
            [],
            [_noise(*site) for site in sites],
            fits.fit_pictures("Observed data, and what the posterior predicts.", banded, units, names),
        ),
        Part(
            "Posterior",
            cut + every,
            [shown(f"{site.name}: the best-fitting model", model_table(site.best), units) for site in result.sites],
            [*marginals, amplification_picture(result.sites)],
        ),
        warnings_part(result.warnings),
        Part("Prior", [f"That of {name}; summary.json has every site's."] * many + first.prior, [], []),
        Part(
            "Convergence",
            [verdict],
            [shown(f"{n}: R-hat and effective size", p.diagnostics, units) for n, p in sites],
            [],
        ),
    ]

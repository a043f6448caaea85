"""The text, tables and figures of a result that has a posterior."""

import math
from functools import partial

import jax
import numpy as np

from jaxseis.appraisal.resolved import VS30_DEPTH
from jaxseis.core.layers import mean_vs
from jaxseis.core.units import Units, number_text
from jaxseis.report import fits, posterior_figures
from jaxseis.report.amplification import amplification_pictures
from jaxseis.report.crust import crust_figure, crust_sentences, has_crust
from jaxseis.report.overview import images_parts, overview_pictures
from jaxseis.report.parts import (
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
from jaxseis.report.posterior_figures import Named
from jaxseis.report.style import Picture
from jaxseis.report.survey import survey_pictures
from jaxseis.report.verdict import UNRELIABLE_CLASS, is_unreliable, verdict_of
from jaxseis.results.boundaries import FIRST_CONTRAST, STRONG_CONTRAST
from jaxseis.results.products import PERCENTILES
from jaxseis.results.result import Posterior, Product, Result, SiteResult, Table
from jaxseis.results.simplified import simplified_profile
from jaxseis.results.survey import columns_of
from jaxseis.results.tables import model_table, shown_fits, shown_products

_DETAILED = 4  # sites that get a figure of their own marginals
_CONTRAST = (
    f"The first contrast is the shallowest interface below which Vs is at least {STRONG_CONTRAST} times the "
    "time-averaged Vs above it."
)
_THEORY_ERROR = (
    "Borehole spectral ratios, H/V curves and receiver functions differ systematically from 1D theory. The inversion "
    "allows for this modelling error, so the predictions need not match every feature of such data. The outer band in "
    "the figure includes both the modelling error and the noise."
)
_FITS = (
    "Observed data with their standard deviation (σ), and the data predicted by the posterior models. The inner band "
    "contains 90 % of the predictions. The outer band adds the estimated data errors. In a good fit, about 90 % or "
    "more of the observations lie within the outer band."
)
_PROFILE = (
    "Shear-wave velocity (Vs) against depth. The red line is the median, and the black lines enclose the 90 % credible "
    "interval. The dashed lines show the same interval for the prior, before the data are used. Any hatched part lies "
    "below the depth of investigation."
)
_DENSITY = " Darker blue marks more probable values at each depth."
_INTERFACES = " The middle panel shows the probability of a layer interface within 5 % of each depth."
_CRUST = (
    "Posterior draws of the properties of the crust and the uppermost mantle, in pairs. Each cross marks the medians "
    "and the 90 % intervals. A sloping cloud shows a trade-off between the two quantities."
)
_MARGINALS = (
    "posterior distribution of each quantity. The red line is the median, and the black lines enclose the 90 % "
    "interval. Two separate peaks mean that the data allow two different solutions. Names with an underscore are "
    "parameters of the prior."
)
_NOISE = (
    "The noise level is the size of the data errors, as a multiple of the standard deviation (σ) that was stated with "
    "the data, or of a typical σ if none was stated. The correlation length is the range over which neighbouring "
    "samples have similar errors."
)


def _interval(product: Product, units: Units) -> tuple[str, str, str]:
    """The median, the interval, and the unit."""
    unit, scale = units.convert(product.unit)
    low, middle, high = (number_text(x * scale, 3) for x in (product.p05, product.p50, product.p95))
    return middle, f"{low} to {high}" if low != high else "", unit


def _top_average(posterior: Posterior, units: Units) -> str:
    """The statement that replaces Vs30 if the depth of investigation is less than 30 m."""
    depth = max(math.floor(1000 * posterior.reach), 1) / 1000
    speeds = mean_vs(jax.tree.map(np.concatenate, posterior.models), depth) * units.scale
    low, middle, high = (number_text(x, 3) for x in np.percentile(speeds, PERCENTILES))
    value = f"{middle} {units.speed} (90 % interval: {low} to {high})"
    return f"the time-averaged Vs of the top {1000 * depth:.0f} m is {value}"


def _headline(site: SiteResult, posterior: Posterior, units: Units) -> list[str]:
    products, found = shown_products(site), []
    near_surface = posterior.shallowest <= VS30_DEPTH
    if "Vs30" not in products and near_surface and posterior.reach < VS30_DEPTH:
        found.append(_top_average(posterior, units))
    is_known = "bedrock" in posterior.known.get("kind", ())
    basement = "the known bedrock" if is_known else "the basement" if posterior.counts else "the half-space"
    wanted = {"Vs30": "Vs30 is", "basement depth": f"{basement} lies at", "Moho depth": "the Moho lies at"}
    for quantity in [name for name in wanted if name in products]:
        middle, interval, unit = _interval(products[quantity], units)
        found += [f"{wanted[quantity]} {middle} {unit} (90 % interval: {interval})"] if interval else []
    sentence = f"{'in this unreliable result, ' if is_unreliable(site) else ''}{', and '.join(found)}."
    sentences = [sentence[0].upper() + sentence[1:]] if found else []
    sentences += [] if is_unreliable(site) else crust_sentences(dict(site.products.items()), units)
    if not posterior.counts and len(site.best.vs) > 1 and not {"basement depth", "Moho depth"} & set(products):
        sentences.append("The data do not resolve the depth of the half-space.")
    top, reach = (number_text(x * units.scale, n) for x, n in ((posterior.shallowest, 2), (posterior.reach, 3)))
    above = "" if near_surface else f", and do not resolve layers above about {top} {units.length}"
    sentences.append(f"Depth of investigation: {reach} {units.length}. The data do not constrain Vs below it{above}.")
    if is_unreliable(site):
        return [*sentences, UNRELIABLE_CLASS] if near_surface else sentences
    resolved = {"resolved": np.array("Vs30" in products)} if posterior.classes else {}
    return sentences + (class_sentences(posterior.classes | resolved) if near_surface else [])


def _contrast_sentences(sites: list[SiteResult], units: Units) -> list[str]:
    """Its range over several sites, and what it means. Empty if no site resolves it."""
    trusted = [shown_products(site) for site in sites if len(sites) == 1 or not is_unreliable(site)]
    if not (depths := [own[FIRST_CONTRAST].p50 * units.scale for own in trusted if FIRST_CONTRAST in own]):
        return []
    span = " to ".join(dict.fromkeys(number_text(depth, 3) for depth in (min(depths), max(depths))))
    found = (
        f"The first contrast is resolved at {len(depths)} of the {len(sites)} sites, at {span} {units.length} depth."
    )
    return [found] * (len(sites) > 1) + [_CONTRAST]


def _convergence(sites: list[Named], evaluations: int) -> str:
    if not (sites := [site for site in sites if site[1].diagnostics]):
        return "The posterior comes from amortised inference, so there are no MCMC chains to check for convergence."
    rhat = max(posterior.diagnostics["rhat"].max() for _, posterior in sites)
    size = min(posterior.effective for _, posterior in sites)
    figures = (
        f"R-hat is at most {rhat:.3f}, and the effective sample size is at least {size:.0f}, "
        f"after {evaluations:,} models."
    )
    if not (failed := sum(not posterior.converged for _, posterior in sites)):
        return f"The sampler converged: {figures}"
    where = f" at {failed} of {len(sites)} sites" if len(sites) > 1 else ""
    return f"The sampler has NOT converged{where}: {figures}"


def _overview(sites: list[SiteResult], units: Units) -> Shown:
    """A product has columns if some site resolves it."""
    posteriors = [site.posterior for site in sites if site.posterior]
    products = list(map(shown_products, sites))
    columns = [("site", [site.name for site in sites])]
    columns += [("quality", [site.quality.status for site in sites if site.quality])] if sites[0].quality else []
    labels = len(columns)
    if all(site.position.keys() == {"x_km"} for site in sites):
        columns.append((f"x ({units.length})", [number_text(site.position["x_km"] * units.scale) for site in sites]))
    for quantity in ("Vs30", FIRST_CONTRAST, "basement depth", "Moho depth"):
        unit = units.speed if quantity == "Vs30" else units.length
        cells = [_interval(own[quantity], units) if quantity in own else ("–", "", "") for own in products]
        if any(cell[2] for cell in cells):
            columns.append((f"{quantity.removesuffix(' depth')} ({unit})", [cell[0] for cell in cells]))
            columns.append(("90 % interval", [cell[1] for cell in cells]))
    columns.append(
        (f"depth of investigation ({units.length})", [number_text(p.reach * units.scale, 3) for p in posteriors])
    )
    columns.append(("converged", ["yes" if posterior.converged else "no" for posterior in posteriors]))
    headings, values = zip(*columns, strict=True)
    numeric = [labels <= index < len(columns) - 1 for index in range(len(columns))]
    return Shown(SITES_CAPTION, list(headings), list(map(list, zip(*values, strict=True))), numeric)


def _products(site: SiteResult, units: Units) -> list[Shown]:
    table = {key: values for key, values in site.product_table.items() if key not in ("best", "share")}
    shares = np.array([f"{share:.0%}" for share in site.product_table["share"]])
    return product_tables(site, "site products that the data resolve", table | {"share_of_models": shares}, units)


def _simplified(layers: Table, units: Units) -> Shown:
    def text(key: str, digits: int = 3) -> list[str]:
        return [number_text(x * units.scale, digits) for x in layers[key]]

    columns = {
        "layer": [str(number) for number in range(1, len(layers["vs_km_s"]) + 1)],
        f"top ({units.length})": text("top_km"),
        f"base ({units.length})": text("base_km"),
        f"Vs ({units.speed})": text("vs_km_s"),
        "90 % interval": list(map("{} to {}".format, text("low_km_s"), text("high_km_s"))),
        "": ["" if resolved else "below the depth of investigation" for resolved in layers["resolved"]],
    }
    caption = "Simplified profile, which preserves the median S-wave travel time to each interface"
    rows = list(map(list, zip(*columns.values(), strict=True)))
    return Shown(caption, list(columns), rows, [True] * 5 + [False])


def _noise(name: str, posterior: Posterior) -> Shown:
    table = posterior.noise

    def spread(key: str, row: int) -> str:
        low, middle, high = (number_text(table[f"{key}_{p}"][row], 2) for p in ("p05", "p50", "p95"))
        return middle if low == high else f"{middle} ({low} to {high})"

    rows = [
        [data, spread("level", row), f"the {sigma} σ", spread("correlation", row), over]
        for row, (data, sigma, over) in enumerate(zip(table["data"], table["sigma"], table["over"], strict=True))
    ]
    return Shown(
        f"{name}: estimated noise, with 90 % intervals",
        ["data", "noise level", "as a multiple of", "correlation length", "measured in"],
        rows,
        [False, True, False, True, False],
    )


def _diagnostics(name: str, posterior: Posterior, units: Units) -> Shown:
    table = renamed(posterior.diagnostics, effective="bulk_ESS", tail_effective="tail_ESS")
    return shown(f"{name}: R-hat and effective sample sizes (ESS)", table, units)


def posterior_parts(result: Result, units: Units) -> list[Part]:
    whole = list(result.sites)
    grounds = [site.ground() for site in whole]
    sites = [(site.name, site.posterior) for site in grounds if site.posterior]
    many, (name, first) = len(sites) > 1, sites[0]
    convergence = _convergence(sites, result.evaluations)
    answer = ([] if many else _headline(grounds[0], first, units)) + water_sentences(whole, units)
    answer += _contrast_sentences(grounds, units)
    answer = [*answer, convergence] if all(posterior.converged for _, posterior in sites) else [convergence, *answer]
    products, details = [table for site in grounds for table in _products(site, units)], []
    caption = _PROFILE + _DENSITY * bool(first.diagnostics)
    if many:
        tables = [_overview(grounds, units)]
        pictures, left = survey_pictures(columns_of(result), units)
        unplaced = [grounds[index] for index in left]
        pictures += paged("profile", caption, unplaced, 30, partial(posterior_figures.sites_figure, units=units))
    else:
        caption += _INTERFACES
        layers = simplified_profile(grounds[0])
        tables = products + ([_simplified(layers, units)] if layers else [])
        pictures = [Picture("profile", caption, partial(posterior_figures.site_figure, grounds[0], layers, units))]
        draw = partial(posterior_figures.draw_posterior, site=grounds[0], simplified=layers, units=units)
        if overview := overview_pictures(grounds[0], draw, units):
            pictures, details = overview, pictures
        if has_crust(first):
            pictures.append(Picture("crust", _CRUST, partial(crust_figure, first, units)))
    banded = [(site.name if many else "", fit) for site in grounds for fit in shown_fits(site)]
    marginals = [
        Picture(
            f"marginals_{number}" if many else "marginals",
            f"{name}: {_MARGINALS}",
            partial(posterior_figures.marginals_figure, posterior, units),
        )
        for number, (name, posterior) in enumerate(sites[:_DETAILED], 1)
    ]
    amplification = amplification_pictures(grounds)
    cut = ["The amplification is computed for the layers above the depth of investigation."] * bool(first.counts)
    every = [f"Distributions are shown for the first {_DETAILED} of the {len(sites)} sites."] * (len(sites) > _DETAILED)
    body = [
        Part("Summary", answer, tables, pictures, verdict_of(grounds), tables[:1]),
        *images_parts(grounds, units),
        Part(
            "Data fit",
            [_THEORY_ERROR] if any(np.any(posterior.noise.get("theory", 0)) for _, posterior in sites) else [],
            [],
            fits.fit_pictures(_FITS, banded, units, fits.POSTERIOR_NAMES),
        ),
        *([Part("Amplification", cut, [], amplification)] if amplification else []),
        warnings_part(result.warnings),
    ]
    appendix = [
        *([Part("Site products", [], products, [])] if many and products else []),
        Part(
            "Posterior",
            every,
            [shown(f"{site.name}: the best-fitting model", model_table(site.best, site.xi), units) for site in grounds],
            details + marginals,
        ),
        Part("Noise", [_NOISE], [_noise(*site) for site in sites], []),
        Part(
            "Prior",
            [f"This is the prior of {name}. summary.json gives the prior of every site."] * many + first.prior,
            [],
            [],
        ),
        Part(
            "Convergence",
            [convergence],
            [_diagnostics(name, posterior, units) for name, posterior in sites if posterior.diagnostics],
            [],
        ),
    ]
    return body + [part._replace(is_appendix=True) for part in appendix]

"""The text, tables and figures of a basin's report."""

from functools import partial

import numpy as np

from jaxseis.core.units import Units, number_text
from jaxseis.report import sections
from jaxseis.report.parts import Part, shown, warnings_part
from jaxseis.report.style import Picture
from jaxseis.report.verdict import stated
from jaxseis.results.basin import BasinResult, CrossValidation
from jaxseis.results.products import spread_sample
from jaxseis.results.tables import station_table

_AVERAGED = "The reported interface is the mean of the two results, and its interval includes their difference."
_CONCLUSIONS = {
    "2D": "The data require the 2D model.",
    "neither": f"The data do not require the 2D model. {_AVERAGED}",
    "flat layers": f"Flat layers explain the data better than the 2D model. {_AVERAGED}",
}


def _comparison(found: CrossValidation) -> str:
    return (
        f"In cross-validation, the H/V of a station that is left out is predicted with an rms error of "
        f"{found.misfit:.1%} by the 2D model, and of {found.flat_misfit:.1%} by flat layers under each station. "
        f"{_CONCLUSIONS[found.better]}"
    )


def _answer(result: BasinResult, units: Units) -> Part:
    line, cell = result.line, result.depth.argmax()

    def length(value: float) -> str:
        return number_text(value * units.scale, 3)

    band = "" if result.band is None else f" (90 % interval: {' to '.join(map(length, result.band[:, cell]))})"
    error = np.nanmedian(np.abs(result.predicted / line.hv - 1))
    sentences = [
        f"The greatest bedrock depth is {length(result.depth[cell])} {units.length}{band}, "
        f"at x = {length(result.x[cell])} {units.length}.",
        f"The misfit is {result.misfit:.4g}. The median difference between predicted and observed H/V is {error:.1%} "
        f"at the {len(line.x)} stations. The inversion evaluated {result.evaluations:,} models.",
    ]
    sentences += [_comparison(result.cross_validation)] if result.cross_validation else []
    caption = (
        "Cross-section of the basin, with sediment in beige and bedrock in grey. The red line is the estimated "
        "bedrock interface. Open circles show the depth that each station gives on its own, assuming flat layers."
    )
    if result.resolution is not None:
        usual = number_text(np.median(result.resolution) * units.scale, 2)
        sentences.append(f"The lateral resolution is about {usual} {units.length}.")
        caption += " Each bar at the bottom shows the lateral resolution: narrower features are not resolved."
    picture = Picture("section", caption, partial(sections.section_figure, result, units))
    stations = {key: values[spread_sample(len(line.x), 200)] for key, values in station_table(result).items()}
    caption = "Bedrock depth under " + (
        "each station" if len(line.x) <= 200 else "200 stations (all are in stations.csv)"
    )
    tables = [shown(caption, stations, units)]
    tables += [shown("Estimated properties of the sediment", result.sediment, units)] if result.sediment else []
    return Part("Summary", sentences, tables, [picture], stated(result.quality) if result.quality else None, tables)


def _fits(result: BasinResult, units: Units) -> Part:
    line, found, sentences = result.line, result.learned, []
    ratios = {"Observed": line.hv, "Predicted": result.predicted}
    by_station = partial(sections.stations_figure, line, result.predicted, units, adjusted=result.adjusted)
    along = (
        "Observed (top) and predicted (bottom) H/V along the line, on one colour scale. The bright band is the "
        "resonance peak, which moves to lower frequencies where the bedrock is deeper."
    )
    each = "Observed and predicted H/V at each station. In a good fit, the predicted peak matches the observed peak."
    if result.adjusted is not None:
        each += " The adjusted prediction includes the broadening, exponent and gain that are stated above."
    pictures = [
        Picture("hv_line", along, partial(sections.line_figure, line.x, line.frequencies, ratios, units)),
        Picture("fits", each, by_station),
    ]
    if result.soundings:
        draw = partial(sections.soundings_figure, result.soundings, units)
        caption = (
            "Observed dispersion curves (points) and the curves predicted for flat layers at each position (lines)."
        )
        pictures.append(Picture("dispersion", caption, draw))
    if found:
        sentences = [
            "Field H/V curves differ systematically from theory, so one adjustment was estimated for the whole line. "
            f"The predicted curves were broadened by {found['broadening']:.0%} in frequency, raised to the power "
            f"{found['contrast']:.2f}, and multiplied by {found['gain']:.2f}.",
            f"The estimated errors of H/V have three parts: {found['white']:.1%} independent at each frequency, "
            f"{found['correlated']:.1%} correlated along each curve, and {found['shared']:.1%} common to all stations. "
            f"Each station's curve also has a random shift in frequency of about {found['shift']:.1%}.",
        ]
    if "level" in found:
        sentences.append(
            f"Between stations, the curves also vary by {found['level']:.1%} in level, by {found['height']:.1%} in "
            f"peak height (in ln H/V), by {found['tilt']:.1%} in the tilt between the two sides of the peak, and "
            "somewhat in peak width. These variations are treated as errors, not as changes of bedrock depth."
        )
    return Part("Data fit", sentences, [], pictures)


def _uncertainty(result: BasinResult, units: Units) -> Part:
    runs, sentences = len(result.run_depths), []
    if result.band is not None:
        relief, length = (number_text(result.learned[key] * units.scale, 2) for key in ("relief", "length"))
        sentences += [
            "The band in the cross-section is the 90 % credible interval, from a linear approximation of the posterior "
            "around the estimated interface. It assumes that the structure continues unchanged on both sides of the "
            "line, and that the sediment is the same along the whole line. It allows for an error of 3 % in the "
            "sediment velocities. Larger errors are included only if these velocities are estimated too.",
            f"The smoothness of the interface was estimated from the data: its depth varies by about {relief} "
            f"{units.length} over a correlation length of {length} {units.length}.",
        ]
        if "shortest_length" in result.learned:
            shortest = number_text(result.learned["shortest_length"] * units.scale, 2)
            sentences.append(
                f"The wavelengths and the bedrock depth limit the correlation length to at least {shortest} "
                f"{units.length}."
            )
        caption = (
            "The final interface, and the interface that the inversion reached on the coarse mesh from each starting "
            "model. Where the lines agree, the result does not depend on the starting model."
        )
        pictures = [Picture("starts", caption, partial(sections.starts_figure, result, units))]
    else:
        rms = number_text(np.sqrt(np.mean(result.spread**2)) * units.scale, 2)
        differ = f"The interfaces of the {runs} independent runs differ by {rms} {units.length} (rms)."
        single = "A single run gives no estimate of the uncertainty. Raise search.runs to compare several runs."
        sentences.append(differ if runs > 1 else single)
        levels = "The interface after each level of the genetic algorithm, from the coarsest mesh to the finest."
        caption = (
            "Misfit of the best model in each generation. Each stage fits its own stations and frequency band, so "
            "the misfit jumps between stages, and should fall within each stage."
        )
        pictures = [
            Picture("levels", levels, partial(sections.levels_figure, result, units)),
            Picture("convergence", caption, partial(sections.convergence_figure, result)),
        ]
    held = "The depths depend on the sediment velocities, which were fixed in the inversion."
    sentences.append("The interval includes the uncertainty of the sediment's properties." if result.sediment else held)
    return Part("Uncertainty", sentences, [], pictures)


def basin_parts(result: BasinResult, units: Units) -> list[Part]:
    warnings = warnings_part(result.warnings)
    return [_answer(result, units), _fits(result, units), _uncertainty(result, units), warnings]

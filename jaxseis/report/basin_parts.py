"""What is said of a basin."""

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

_AVERAGED = "The interface is the mean of the two models' interfaces, and the band allows for their difference."
_CONCLUSIONS = {
    "2D": "The curves need the 2D model.",
    "neither": f"The curves do not need the 2D model. {_AVERAGED}",
    "flat layers": f"Flat layers explain the curves better. {_AVERAGED}",
}


def _comparison(found: CrossValidation) -> str:
    return (
        f"A station that is left out is predicted to {found.misfit:.1%} (rms) in 2D, and to {found.flat_misfit:.1%} "
        f"with flat layers under each station. {_CONCLUSIONS[found.better]}"
    )


def _answer(result: BasinResult, units: Units) -> Part:
    line, cell = result.line, result.depth.argmax()

    def length(value: float) -> str:
        return number_text(value * units.scale, 3)

    band = "" if result.band is None else f" (90 %: {' to '.join(map(length, result.band[:, cell]))})"
    error = np.nanmedian(np.abs(result.predicted / line.hv - 1))
    sentences = [
        f"The bedrock is deepest, {length(result.depth[cell])} {units.length}{band}, "
        f"at x = {length(result.x[cell])} {units.length}.",
        f"Misfit {result.misfit:.4g}; H/V is met to {error:.1%} (median) at {len(line.x)} stations, "
        f"after {result.evaluations:,} models.",
    ]
    sentences += [_comparison(result.cross_validation)] if result.cross_validation else []
    caption = "The bedrock interface."
    if result.resolution is not None:
        usual = number_text(np.median(result.resolution) * units.scale, 2)
        sentences.append(f"The lateral resolution is about {usual} {units.length}.")
        caption += " Each bar of lateral resolution is a length over which the data fix one depth."
    picture = Picture("section", caption, partial(sections.section_figure, result, units))
    stations = {key: values[spread_sample(len(line.x), 200)] for key, values in station_table(result).items()}
    caption = "Depth under each station" if len(line.x) <= 200 else "Depth under 200 stations; stations.csv has all"
    tables = [shown(caption, stations, units)]
    tables += [shown("The sediment", result.sediment, units)] if result.sediment else []
    return Part("Answer", sentences, tables, [picture], stated(result.quality) if result.quality else None, tables)


def _fits(result: BasinResult, units: Units) -> Part:
    line, found, sentences = result.line, result.learned, []
    ratios = {"Observed": line.hv, "Predicted": result.predicted}
    by_station = partial(sections.stations_figure, line, result.predicted, units, adjusted=result.adjusted)
    pictures = [
        Picture(
            "hv_line", "H/V along the line.", partial(sections.line_figure, line.x, line.frequencies, ratios, units)
        ),
        Picture("fits", "H/V by station.", by_station),
    ]
    if result.soundings:
        draw = partial(sections.soundings_figure, result.soundings, units)
        pictures.append(Picture("dispersion", "Dispersion, for flat layers at that point.", draw))
    if found:
        sentences = [
            f"The line's curves were compared with theory's after an adjustment that the data chose: broadened by "
            f"{found['broadening']:.0%} in frequency, raised to the power {found['contrast']:.2f}, and multiplied by "
            f"{found['gain']:.2f}.",
            f"The errors found are {found['white']:.1%} at each frequency, {found['correlated']:.1%} along a curve and "
            f"{found['shared']:.1%} common to all stations, and each station's curve is shifted by "
            f"{found['shift']:.1%} in frequency.",
        ]
    if "level" in found:
        sentences.append(
            f"From station to station the curves also differ by {found['level']:.1%} in level, by "
            f"{found['height']:.1%} in the height of the peak (in ln H/V), and by {found['tilt']:.1%} in the tilt "
            "between its flanks, and somewhat in its width. These differences are not taken for relief."
        )
    return Part("Fits", sentences, [], pictures)


def _uncertainty(result: BasinResult, units: Units) -> Part:
    runs, sentences = len(result.run_depths), []
    if result.band is not None:
        relief, length = (number_text(result.learned[key] * units.scale, 2) for key in ("relief", "length"))
        sentences += [
            "The band is the 90 % interval of the posterior, linearised about this interface. It takes the ground to "
            "run on unchanged on both sides of the line, and the sediment to be the same all along it. It allows for "
            "an error of 3 % in the sediment's velocities, and no more unless they are searched.",
            f"The data chose the smoothness: a relief of about {relief} {units.length} over {length} {units.length}.",
        ]
        if "shortest_length" in result.learned:
            shortest = number_text(result.learned["shortest_length"] * units.scale, 2)
            sentences.append(f"The wavelengths and the depth allow no length under {shortest} {units.length}.")
        caption = "Where each start ended on the coarse mesh, and the other interfaces that were found."
        pictures = [Picture("starts", caption, partial(sections.starts_figure, result, units))]
    else:
        rms = number_text(np.sqrt(np.mean(result.spread**2)) * units.scale, 2)
        differ = f"The {runs} runs differ by {rms} {units.length} (rms)."
        sentences.append(differ if runs > 1 else "One run gives no spread; set search.runs for one.")
        caption = "Each stage fits its own stations and band, so each starts afresh."
        pictures = [
            Picture(
                "levels", "The section after each level of the GA.", partial(sections.levels_figure, result, units)
            ),
            Picture("convergence", caption, partial(sections.convergence_figure, result)),
        ]
    held = "The depths rest on the sediment's velocities, which were held fixed."
    sentences.append("The band includes what is unknown of the sediment." if result.sediment else held)
    return Part("Uncertainty", sentences, [], pictures)


def basin_parts(result: BasinResult, units: Units) -> list[Part]:
    warnings = warnings_part(result.warnings)
    return [_answer(result, units), _fits(result, units), _uncertainty(result, units), warnings]

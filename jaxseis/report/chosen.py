"""The slices and sections that a user asks for."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.units import Units, number_text
from jaxseis.report.parts import Part
from jaxseis.report.style import Picture
from jaxseis.report.survey import section_caption, slice_caption, slices_figure, traced_figure
from jaxseis.results.layout import Layout
from jaxseis.results.result import Result
from jaxseis.results.saved import Saved
from jaxseis.results.survey import Survey, columns_of


def _placed(result: Saved) -> tuple[Survey, Units]:
    survey = columns_of(result) if isinstance(result, Result) else None
    if survey is None or len(np.unique(survey.layout.points[survey.layout.placed], axis=0)) < 2:
        raise InputError("slices and sections need layered models at two or more sites with different positions")
    return survey, Units(result.provenance.units, survey.has_water)


def _numbers(values: Any) -> np.ndarray:
    """Empty unless all are finite numbers."""
    try:
        numbers = np.asarray(values, float).ravel()
    except (TypeError, ValueError):
        return np.zeros(0)
    return numbers if np.isfinite(numbers).all() else np.zeros(0)


def _extent(layout: Layout, given: Units) -> str:
    scale, unit = (1.0, "°") if layout.is_geographic else (given.scale, f" {given.length}")
    points = layout.points[layout.placed] * scale
    east, north = (f"{number_text(x.min(), 7)} to {number_text(x.max(), 7)}{unit}" for x in points.T)
    return f"latitudes {north} and longitudes {east}" if layout.is_geographic else f"x of {east} and y of {north}"


def slice_picture(name: str, result: Saved, depth: Any, given: Units | None = None) -> Picture:
    """``depth`` is one or several, in the ``given`` units or else in km."""
    (survey, units), given = _placed(result), given or Units()
    depths = _numbers(depth) / given.scale
    deepest = min(survey.depth[-1], np.nan_to_num(survey.sites["reach_km"], nan=np.inf).max())
    if not len(depths) or depths.min() < 0 or depths.max() > deepest:
        limit = f"{number_text(deepest * given.scale, 3)} {given.length}"
        raise InputError(
            f"the depth of a slice must be from 0 to {limit}, the greatest depth resolved at any site; got {depth!r}"
        )
    return Picture(name, slice_caption(survey), partial(slices_figure, survey, depths.tolist(), units))


def section_picture(
    name: str, result: Saved, start: Any, end: Any, bottom: Any = None, given: Units | None = None
) -> Picture:
    """The ends are (latitude, longitude), or (x, y). Lengths are in the ``given`` units, or else in km."""
    (survey, units), given = _placed(result), given or Units()
    layout, points = survey.layout, [_numbers(start), _numbers(end)]
    form = "(latitude, longitude)" if layout.is_geographic else f"(x, y) in {given.length}"
    advice = f"each end of a section is {form}, and the sites are at {_extent(layout, given)}"
    if any(len(point) != 2 or (layout.is_geographic and abs(point[0]) > 90) for point in points):
        raise InputError(f"cannot draw a section from {start!r} to {end!r}: {advice}")
    if bottom is not None and not (len(_numbers(bottom)) == 1 and _numbers(bottom)[0] > 0):
        raise InputError(f"bottom is {bottom!r}; it must be a positive depth in {given.length}")
    trace = layout.trace(*(point[::-1] if layout.is_geographic else point / given.scale for point in points))
    ends = " to ".join(f"({point[0]:.8g}, {point[1]:.8g})" for point in points)
    if trace.edges[-1] < 1e-9:
        raise InputError(f"the section from {ends} has no length")
    if trace.sites.max() < 0:
        raise InputError(f"the section from {ends} passes no site: {advice}")
    draw = partial(traced_figure, survey, [trace], bottom and float(_numbers(bottom)[0]) / given.scale, units)
    return Picture(name, f"From {ends}. {section_caption(survey)}", draw)


def chosen_parts(result: Saved, slices: Sequence[float], sections: Sequence[str], bottom: float | None) -> list[Part]:
    """The figures that a command's options ask for, in the report's units. A section is four numbers with commas."""
    units = Units(result.provenance.units)
    pictures = [slice_picture(f"slice_{n}", result, depth, units) for n, depth in enumerate(slices, 1)]
    for number, text in enumerate(sections, 1):
        if len(ends := _numbers(text.replace(",", " ").split()).tolist()) != 4:
            raise InputError(f"--section {text}: expected four numbers, as in 34.2,-118.6,33.1,-115.4")
        pictures.append(section_picture(f"section_{number}", result, ends[:2], ends[2:], bottom, units))
    return [Part("Requested slices and sections", [], [], pictures)] if pictures else []

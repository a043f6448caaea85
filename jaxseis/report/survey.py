"""Which figures show many sites together: a section along their line, or maps, slices and sections."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from jaxseis.core.units import Units
from jaxseis.report import maps
from jaxseis.report.style import Picture
from jaxseis.report.survey_sections import deepest_shown, is_interpolated, line_figure, sections_figure
from jaxseis.results.layout import Layout, Trace
from jaxseis.results.quality import UNRELIABLE
from jaxseis.results.survey import Survey, taken

_FEWEST_PLACED, _FEWEST_FOR_SLICES, _SLICES = 3, 12, 6
_ROUND_DEPTHS = np.outer(10.0 ** np.arange(-4, 4), [1, 2, 3, 5]).ravel()


def arrangement(layout: Layout) -> tuple[np.ndarray, np.ndarray | None]:
    """The sites that a map or a section can show; and if they lie on a line, their rising distances along it in km."""
    if len(layout.placed) < _FEWEST_PLACED or not np.ptp(layout.points[layout.placed], axis=0).any():
        return layout.placed[:0], None
    if layout.grid:
        return layout.placed, None
    from jaxseis.processing.geometry import OFF_LINE, along_line, off_line  # ObsPy takes a while to import

    points = layout.on_a_plane()
    x = along_line(points)
    if off_line(points) > OFF_LINE * np.ptp(x):
        return layout.placed, None
    order = np.argsort(x, kind="stable")
    return layout.placed[order], x[order]


def slice_depths(survey: Survey) -> list[float]:
    """Round depths, down to half the usual depth of investigation, below which the data are not very sensitive."""
    bottom = np.nanmedian(survey.sites["reach_km"]) / 2 if survey.is_sampled else deepest_shown(survey) / 1.5
    count = np.searchsorted(_ROUND_DEPTHS, min(bottom, survey.depth[-1]), "right")
    return _ROUND_DEPTHS[: max(count, 1)][-_SLICES:].tolist()


def slices_figure(survey: Survey, depths: list[float], units: Units) -> Figure:
    return maps.maps_figure(survey, [maps.vs_field(survey, depth, units) for depth in depths], units)


def _widths_figure(survey: Survey, units: Units) -> Figure:
    return maps.maps_figure(survey, [maps.width_field(survey, depth, units) for depth in slice_depths(survey)], units)


def traced_figure(survey: Survey, traces: list[Trace], bottom: float | None, units: Units) -> Figure:
    """The traces are drawn on a shallow slice."""
    behind = maps.vs_field(survey, slice_depths(survey)[:3][-1], units)
    return sections_figure(survey, traces, bottom or deepest_shown(survey), behind, units)


def _crossing_figure(survey: Survey, units: Units) -> Figure:
    """Through the middle site: from west to east, from south to north, and through the site with the lowest Vs."""
    layout, vs = survey.layout, maps.vs_field(survey, slice_depths(survey)[:3][-1], units).values
    points, stretch = layout.points[layout.placed], [1, layout.aspect]
    middle = points[np.hypot(*((points - np.median(points, axis=0)) * stretch).T).argmin()]
    low, high = points.min(axis=0), points.max(axis=0)
    ends = [([low[0], middle[1]], [high[0], middle[1]]), ([middle[0], low[1]], [middle[0], high[1]])]
    trusted = np.where(survey.sites["quality"] == UNRELIABLE, np.nan, vs)[layout.placed]
    if np.isfinite(trusted).any():
        ends += _through(points, points[np.nanargmin(trusted)], middle)
    traces = [layout.trace(*np.array(pair)) for pair in ends]
    return traced_figure(survey, [_trimmed(layout, x) for x in traces if x.sites.max() >= 0], None, units)


def _trimmed(layout: Layout, trace: Trace) -> Trace:
    """Without its empty ends."""
    assert trace.path is not None
    ends = trace.edges[np.flatnonzero(trace.sites >= 0)[[0, -1]] + np.array([0, 1])] / (trace.edges[-1] or 1)
    return layout.trace(*trace.path[np.rint(ends * (len(trace.path) - 1)).astype(int)])


def _through(points: np.ndarray, first: np.ndarray, second: np.ndarray) -> list[tuple[list, list]]:
    """The ends of the line through two points, on the box round all; none if it runs along an axis."""
    if not (step := second - first).all():
        return []
    limits = np.sort([(points.min(axis=0) - first) / step, (points.max(axis=0) - first) / step], axis=0)
    west, east = sorted((first + share * step).tolist() for share in (limits[0].max(), limits[1].min()))
    return [(west, east)]


def note_on(survey: Survey) -> str:
    unsettled = np.count_nonzero(~survey.sites["converged"])
    note = f" The sampler has not converged at {unsettled} of the sites." if unsettled else ""
    return note + (" A cross marks an unreliable site." if UNRELIABLE in survey.sites["quality"] else "")


def slice_caption(survey: Survey) -> str:
    shown = "the median shear-wave velocity (Vs)" if survey.is_sampled else "the best model's shear-wave velocity (Vs)"
    grey = " A site is grey if the depth is below its depth of investigation." * survey.is_sampled
    return (
        f"Maps of {shown} at fixed depths. Red is slow, and each map has its own colour scale.{grey}{note_on(survey)}"
    )


def section_caption(survey: Survey) -> str:
    if survey.is_sampled:
        shown = "the median shear-wave velocity (Vs) of each site, down to its depth of investigation"
        bars = "are 90 % credible intervals"
    else:
        shown = "the shear-wave velocity (Vs) of each site's best model"
        bars = "span most of the acceptable models, and are not error bars"
    return (
        f"Vertical section of {shown}. Red is slow. Vertical bars {bars}. Values that the data do not resolve are "
        f"omitted.{note_on(survey)}"
    )


def ordered_picture(name: str, survey: Survey, units: Units) -> Picture:
    """A section of the sites in their order."""
    return Picture(name, section_caption(survey), partial(line_figure, survey, None, units))


def survey_pictures(survey: Survey, units: Units) -> tuple[list[Picture], np.ndarray]:
    """A section or maps, where three or more sites have positions; and the indices of the sites that are not shown."""
    placed, distances = arrangement(survey.layout)
    others = np.setdiff1d(np.arange(len(survey)), placed)
    if not len(placed):
        return [], others
    if distances is not None:
        line = taken(survey, placed)
        caption = section_caption(line) + " Vs is interpolated between the stations." * is_interpolated(line)
        return [Picture("section", caption, partial(line_figure, line, distances, units))], others
    fields = maps.product_fields(survey, units) or [maps.Field("Misfit", survey.sites["misfit"])]
    caption = f"Maps of the results, from each site's {'posterior median' if survey.is_sampled else 'best model'}. "
    caption += f"Grey marks values that the data do not resolve. sites.csv gives the ranges.{note_on(survey)}"
    pictures = [Picture("map", caption, partial(maps.maps_figure, survey, fields, units))]
    if len(placed) >= _FEWEST_FOR_SLICES:
        widths = (
            "Uncertainty of Vs at fixed depths: the width of the 90 % credible interval, as a percentage of the "
            "median. Darker colours are more uncertain."
        )
        sections = f"{section_caption(survey)} The map shows where each section lies."
        pictures += [
            Picture("slices", slice_caption(survey), partial(slices_figure, survey, slice_depths(survey), units)),
            *[Picture("slice_widths", widths, partial(_widths_figure, survey, units))] * survey.is_sampled,
            Picture("sections", sections, partial(_crossing_figure, survey, units)),
        ]
    return pictures, others

"""The places along a line of shots, and a curve for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import Gather
from jaxseis.processing.curve import Curve
from jaxseis.processing.dispersion_line import long_curve
from jaxseis.processing.geometry import OFF_LINE, direction_of, off_line
from jaxseis.processing.masw.curve import Grid, curve_of, grid_for
from jaxseis.processing.masw.options import Options
from jaxseis.processing.masw.spread import Spread, spreads
from jaxseis.processing.masw.traces import FEWEST_TRACES, axis_of

# A spread must fill this share of a window.
_FILLED = 0.75
_MOST_WINDOWS = 2000
# The receivers of a window lie within this share of its length from a straight line; and the cosine of the angle
# between a spread and the line is at least the second figure.
_OFF_WINDOW, _ALIGNED = 0.1, 0.7


class Place(NamedTuple):
    """``middle`` is east and north, in m."""

    middle: np.ndarray
    spreads: list[Spread]


def _receivers(gather: Gather) -> np.ndarray:
    assert gather.receivers is not None
    return gather.receivers


class _Extent(NamedTuple):
    """Where the spread of a gather lies."""

    gather: Gather
    ends: np.ndarray
    length: float
    along: np.ndarray


def _extent(gather: Gather) -> _Extent:
    x = _receivers(gather) @ direction_of(_receivers(gather))
    ends = _receivers(gather)[[x.argmin(), x.argmax()]]
    return _Extent(gather, ends, float(np.hypot(*(ends[1] - ends[0]))), direction_of(ends))


def _belongs(spread: _Extent, longest: _Extent) -> bool:
    """Whether it lies within the ``longest`` spread of a place, or crosses it at the middle."""
    gather, ends, length, along = longest
    spacing, from_middle = length / (len(gather.traces) - 1), spread.ends - ends.mean(axis=0)
    across = np.abs(from_middle @ [-along[1], along[0]]).max()
    within = np.abs(from_middle @ along).max() <= 0.5 * (length + 0.9 * spacing) and across <= 0.05 * length + spacing
    return bool(within or np.hypot(*from_middle.mean(axis=0)) <= 0.45 * spacing)


def _by_spread(gathers: Sequence[Gather]) -> list[list[Gather]]:
    if unplaced := [gather for gather in gathers if gather.offsets_only]:
        if len(unplaced) < len(gathers):
            warn(
                f"{listed(x.name for x in unplaced)}: the headers give only offsets, so all shots were averaged as "
                "one location"
            )
        return [list(gathers)]
    # Positions that are measured from the source make a fixed spread look as if it moved.
    one_source = len({np.asarray(gather.source).round(2).tobytes() for gather in gathers}) == 1
    groups: list[list[_Extent]] = []
    for spread in sorted(map(_extent, gathers), key=lambda spread: -round(spread.length, 1)):
        if group := next((group for group in groups if one_source or _belongs(spread, group[0])), None):
            group.append(spread)
        else:
            groups.append([spread])
    for first, *others in groups:
        # Spreads at several offsets from one source usually overlap.
        most = (0.5 if one_source else 0.05) * first.length
        if apart := [x.gather.name for x in others if np.abs(x.ends - first.ends).max() > most]:
            why = "has the same source as" if one_source else "lies within or crosses the spread of"
            warn(f"{listed(apart)}: the spread {why} {first.gather.name}, so the shots were treated as one location")
    return [[spread.gather for spread in group] for group in groups]


def _several_lines(spreads: Sequence[Spread]) -> InputError:
    names = listed((spread.name for spread in spreads), 4)
    return InputError(
        f"{names}: the receivers are not on one line; with --window, process the shots of each line separately"
    )


def _by_window(every: Sequence[Spread], window: float, step: float) -> list[Place]:
    """Each window takes the shots beside it: those within its own length, or else the nearest."""
    points = np.concatenate([spread.receivers for spread in every])
    along, longest = direction_of(points), max(every, key=lambda spread: spread.length)
    if abs(along @ direction_of(longest.receivers)) < _ALIGNED:
        raise _several_lines(every)
    first, last = (points @ along).min(), (points @ along).max()
    if window > 1.001 * (last - first) or (count := int((last - first - window) / step + 1e-6) + 1) > _MOST_WINDOWS:
        raise InputError(
            f"window is {window:g} m and step is {step:g} m, but the line is {last - first:.4g} m long. The window "
            f"must fit on the line, and there may be at most {_MOST_WINDOWS} windows"
        )
    places = []
    for middle in first + window / 2 + step * np.arange(count):
        inside = [spread.only(np.abs(spread.receivers @ along - middle) <= 0.501 * window) for spread in every]
        if inside := [spread for spread in inside if spread.is_enough() and spread.length >= _FILLED * window]:
            reach = max(window, 1.5 * min(spread.offsets[0] for spread in inside))
            near = [spread for spread in inside if spread.offsets[0] <= reach]
            centre = (own := np.concatenate([spread.receivers for spread in near])).mean(axis=0)
            if off_line(own) > _OFF_WINDOW * window:
                raise _several_lines(near)
            places.append(Place(centre + (middle - centre @ along) * along, near))
    if not places:
        raise InputError(
            f"no window of {window:g} m is filled by {FEWEST_TRACES} or more receivers on one side of a source. "
            "Choose a window that is shorter than a spread and longer than five receiver spacings"
        )
    return places


def _places(
    gathers: Sequence[Gather], grid: Grid, options: Options, window: float | None, step: float | None
) -> list[Place]:
    if window:
        if gathers[0].correlations or (len(gathers) > 1 and any(gather.offsets_only for gather in gathers)):
            raise InputError(
                f"{gathers[0].name}: only the offsets are known, but --window needs positions along a line; give "
                "--spacing or --receivers, and --source"
            )
        return _by_window(spreads([gathers], grid.frequencies, options)[0], window, step or window / 2)
    groups = _by_spread(gathers)
    every = zip(groups, spreads(groups, grid.frequencies, options), strict=True)
    return [Place(_extent(group[0]).ends.mean(axis=0), own) for group, own in every if own]


def _topography(gathers: Sequence[Gather], along: np.ndarray, origin: float) -> np.ndarray | None:
    """Positions along the line and elevations, from the headers."""
    rows = [(_receivers(x) @ along - origin, x.elevations) for x in gathers if x.elevations is not None]
    points = np.concatenate(rows, axis=1) if len(rows) == len(gathers) else np.zeros((2, 1))
    return points[:, np.argsort(points[0])] if points[1].any() else None


def _summary(curve: Curve) -> str:
    f, effective = curve.table["frequency_hz"], ", as an effective mode" * (curve.settings.get("mode") == "effective")
    shots = listed((name for spread in curve.evidence["spreads"] for name in spread.names), 2)
    return f"{len(f)} picks from {f.min():.3g} to {f.max():.3g} Hz{effective}, from {shots}"


def _line(places: list[Place], curves: list[Curve], gathers: Sequence[Gather], topography: np.ndarray | None) -> Curve:
    points, middles = np.concatenate(list(map(_receivers, gathers))), np.array([place.middle for place in places])
    along, origin = axis_of(points)
    order = np.argsort(x := middles @ along - origin, kind="stable")
    x, middles, curves = x[order], middles[order], [curves[index] for index in order]
    names = np.array([f"S{number:0{len(str(len(x)))}d}" for number in range(1, len(x) + 1)])
    stations = {"station": names, "x_km": x / 1000}
    findings = [f"The line has {len(x)} locations, with midpoints from {x[0]:.4g} to {x[-1]:.4g} m"]
    if np.ptp(points[:, 1]):
        start, end = (f"({east:.1f}, {north:.1f})" for east, north in points[np.argsort(points @ along)[[0, -1]]])
        findings.append(
            f"Positions along the line are measured from the receiver at {start} towards the receiver at {end}"
        )
    if len(x) > 2 and (off := off_line(middles)) > OFF_LINE * np.ptp(x):
        stations |= {"x_km": middles[:, 0] / 1000, "y_km": middles[:, 1] / 1000}
        findings.append(
            f"The midpoints are up to {off:.0f} m off a straight line, so the station list gives both x and y"
        )
    if (topography := _topography(gathers, along, origin) if topography is None else topography) is not None:
        if x[0] < topography[0, 0] - 1 or x[-1] > topography[0, -1] + 1:
            raise InputError(
                f"the topography covers {topography[0, 0]:g} to {topography[0, -1]:g} m, but the midpoints lie from "
                f"{x[0]:.4g} to {x[-1]:.4g} m along the line"
            )
        stations["elevation_m"] = np.interp(x, *topography)
    findings += [f"{name} at {own:.4g} m: {_summary(curve)}" for name, own, curve in zip(names, x, curves, strict=True)]
    return long_curve(Curve("dispersion", {}, {}, findings, {"stations": curves, "x": x / 1000, "list": stations}))


def curves_along(
    gathers: Sequence[Gather], options: Options, window: float | None, step: float | None, topography: np.ndarray | None
) -> Curve:
    """The curve of one place, or those of a line in one table. ``topography`` is ``[2, point]``: x and elevation."""
    grid = grid_for(gathers, options)
    places = _places(gathers, grid, options, window, step)
    if len(places) == 1:
        if topography is not None:
            warn(
                "all shots belong to one location, so the topography is not used; use --window to divide a spread "
                "into several locations"
            )
        return curve_of(places[0].spreads, grid, options)
    found, refusals = [], []
    for place in places:
        try:
            found.append((place, curve_of(place.spreads, grid, options)))
        except InputError as error:
            east, north = place.middle
            refusals.append(f"no curve at {east:.6g}{f', {north:.8g}' * bool(north)} m: {error}")
    if not found:
        raise InputError(f"none of the {len(places)} locations gives a curve; {refusals[0]}")
    for refusal in refusals:
        warn(refusal)
    return _line([place for place, _ in found], [curve for _, curve in found], gathers, topography)

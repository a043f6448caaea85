"""Where a survey's sites lie: their coordinates, the regular grid that they may form, and those along a section."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.core.positions import EARTH_RADIUS, cartesian
from jaxseis.results.result import Table

# Coordinates in a file are rounded, so a grid's may be off by this share of its step.
_ROUNDING = 0.05
# Sites fill at least this share of a grid's cells. Fewer are scattered sites whose positions were rounded.
_LEAST_FILLED = 0.1
# A section shows the nearest site within this many times the usual distance between scattered neighbours.
_SCATTERED_REACH = 2.0
_TRACE_POINTS = 800


class Grid(NamedTuple):
    """Its rising coordinates, and each site's cell."""

    east: np.ndarray
    north: np.ndarray
    column: np.ndarray
    row: np.ndarray

    def filled(self, values: np.ndarray, empty: float = np.nan) -> np.ndarray:
        """From ``[..., site]`` to ``[..., north, east]``."""
        cells = np.full((*values.shape[:-1], len(self.north), len(self.east)), empty, values.dtype)
        cells[..., self.row, self.column] = values
        return cells


class Trace(NamedTuple):
    """A section's columns: their ``edges`` in km along it, and the site that each shows, or -1 for none."""

    edges: np.ndarray
    sites: np.ndarray
    path: np.ndarray | None = None  # on the map, [point, 2]


def _axis(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Evenly spaced coordinates that hold all these values, and the index of each; None if there are none."""
    distinct, inverse = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    if not len(wide := gaps[gaps > 1e-5 * np.ptp(values)]):
        return None
    index = np.append(0, np.cumsum(np.rint(gaps / wide[wide < 1.5 * wide.min()].mean()))).astype(int)
    step, first = np.polyfit(index, distinct, 1)
    if np.abs(first + step * index - distinct).max() > _ROUNDING * step:
        return None
    axis = (first + step * np.arange(index[-1] + 1)).round(9)
    axis[index] = distinct
    return axis, index[inverse]


def _grid(points: np.ndarray) -> Grid | None:
    if np.isnan(points).any() or not (east := _axis(points[:, 0])) or not (north := _axis(points[:, 1])):
        return None
    grid, count = Grid(east[0], north[0], east[1], north[1]), len(points)
    is_filled = count >= _LEAST_FILLED * len(grid.east) * len(grid.north)
    share_rows = count >= 1.5 * max(len(np.unique(grid.row)), len(np.unique(grid.column)))
    one_in_each = len(np.unique(grid.row * len(grid.east) + grid.column)) == count
    return grid if is_filled and share_rows and one_in_each else None


@dataclass(frozen=True)
class Layout:
    """``points`` are ``[site, 2]``: longitude and latitude, or x and y in km. They are NaN for a site without."""

    points: np.ndarray
    is_geographic: bool

    @cached_property
    def placed(self) -> np.ndarray:
        """The indices of the sites that have a position."""
        return np.flatnonzero(np.isfinite(self.points).all(axis=1))

    @cached_property
    def grid(self) -> Grid | None:
        return _grid(self.points)

    @cached_property
    def centre(self) -> np.ndarray:
        return (np.nanmin(self.points, axis=0) + np.nanmax(self.points, axis=0)) / 2

    @property
    def aspect(self) -> float:
        """The length of a unit northward over that of a unit eastward."""
        return 1 / max(np.cos(np.radians(self.centre[1])), 0.1) if self.is_geographic else 1.0

    def _in_space(self, points: np.ndarray) -> np.ndarray:
        """Cartesian coordinates in km."""
        return cartesian(points[:, 1], points[:, 0], geographic=True) if self.is_geographic else points

    def on_a_plane(self) -> np.ndarray:
        """East and north in km of the ``placed`` sites. Distances from the centre are true."""
        if not self.is_geographic:
            return self.points[self.placed]
        longitude, latitude = self.centre
        up, east, north = self._in_space(np.array([self.centre, [longitude + 90, 0], [longitude, latitude + 90]]))
        points = self._in_space(self.points[self.placed]) / EARTH_RADIUS
        angle = np.arccos((points @ up / EARTH_RADIUS).clip(-1, 1))
        return np.column_stack([points @ east, points @ north]) / np.sinc(angle / np.pi)[:, None]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # SciPy takes a moment to import

        return KDTree(self._in_space(self.points[self.placed]))

    @cached_property
    def reach(self) -> float:
        """The largest distance in km at which a section still shows a site."""
        if grid := self.grid:
            steps = np.diff(grid.east).mean(), np.diff(grid.north).mean()
            return 0.51 * float(np.hypot(*steps)) * (KM_PER_DEGREE if self.is_geographic else 1)
        apart = self._tree.query(self._tree.data, 2)[0][:, 1]
        apart = apart[np.isfinite(apart) & (apart > 0)]
        return _SCATTERED_REACH * float(np.median(apart)) if len(apart) else 0.0

    def trace(self, start: np.ndarray, end: np.ndarray) -> Trace:
        """The nearest sites along a straight line, or a great circle."""
        first, last = self._in_space(np.array([start, end], float))
        path = line = np.linspace(first, last, 2 * _TRACE_POINTS + 1)
        if self.is_geographic:
            line = EARTH_RADIUS * line / np.linalg.norm(line, axis=1, keepdims=True).clip(1e-9)
            east, north = np.degrees([np.arctan2(line[:, 1], line[:, 0]), np.arcsin(line[:, 2] / EARTH_RADIUS)])
            path = np.column_stack([(east - self.centre[0] + 180) % 360 - 180 + self.centre[0], north])
        edges = np.append(0, np.cumsum(np.linalg.norm(np.diff(line[::2], axis=0), axis=1)))
        apart, nearest = self._tree.query(line[1::2])
        sites = np.where(apart <= self.reach, self.placed[nearest], -1)
        starts = np.flatnonzero(np.diff(sites, prepend=-2))
        return Trace(edges[np.append(starts, -1)], sites[starts], path)


def layout_of(positions: Table, count: int) -> Layout:
    """In the coordinates that most sites have. Of two such kinds it takes those of a regular grid, or else x and y."""
    nowhere = np.full(count, np.nan)
    x, y, longitude, latitude = (
        np.asarray(positions.get(key, nowhere), float) for key in ("x_km", "y_km", "longitude", "latitude")
    )
    if np.ptp(np.unique(longitude[np.isfinite(longitude)]).tolist() or 0) > 180:  # perhaps across the date line
        longitude = min(longitude, longitude % 360, (longitude + 180) % 360 - 180, key=_span)
    y = y if np.isfinite(y).any() else 0 * x
    layouts = [Layout(np.column_stack([x, y]), False), Layout(np.column_stack([longitude, latitude]), True)]
    return max(layouts, key=lambda layout: (len(layout.placed), layout.grid is not None))


def _span(values: np.ndarray) -> float:
    return round(float(np.nanmax(values) - np.nanmin(values)), 6)

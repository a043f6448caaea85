import numpy as np
import pytest

from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.results.layout import layout_of


def in_degrees(longitude, latitude):
    longitude, latitude = (x.ravel() for x in np.meshgrid(longitude, latitude))
    return layout_of({"latitude": latitude, "longitude": longitude}, len(latitude))


def test_a_grid_may_have_rounded_coordinates_and_an_empty_row():
    east = (10 + np.arange(30) / 3).round(2)
    grid = in_degrees(east, [47.5, 47, 46, 45.5]).grid
    assert grid.east.tolist() == east.tolist() and grid.north.tolist() == [45.5, 46, 46.5, 47, 47.5]
    cells = grid.filled(np.arange(120.0))
    assert cells[-1].tolist() == list(range(30)) and np.isnan(cells[2]).all()


def test_a_grid_may_cross_the_date_line():
    layout = in_degrees([178, 179, -180, -179], [-1, 0, 1])
    assert layout.grid.east.tolist() == [178, 179, 180, 181]
    trace = layout.trace(np.array([178, 0]), np.array([-179, 0]))
    assert trace.sites.tolist() == [4, 5, 6, 7]
    np.testing.assert_allclose(trace.edges / KM_PER_DEGREE, [0, 0.5, 1.5, 2.5, 3], atol=0.005)


@pytest.mark.parametrize(
    "points",
    [
        np.random.default_rng(0).uniform(0, 1, (2, 200)).round(2),
        [np.arange(8.0), np.arange(8.0)],
        [np.arange(8.0), np.zeros(8)],
        [[0, 0, 1, 1, 1], [0, 1, 0, 1, 1]],
        [[0, 0, 1, 1, np.nan], [0, 1, 0, 1, np.nan]],
    ],
    ids=["scattered", "diagonal", "line", "two in a cell", "one unplaced"],
)
def test_other_sites_are_no_grid(points):
    assert layout_of(dict(zip(("x_km", "y_km"), points, strict=True)), len(points[0])).grid is None


def test_a_plane_keeps_the_distances_from_the_centre():
    east, north = in_degrees([-1, 0, 1], [59, 60, 61]).on_a_plane().T / KM_PER_DEGREE
    np.testing.assert_allclose([east[5], north[7], north[1]], [0.5, 1, -1], rtol=1e-3)

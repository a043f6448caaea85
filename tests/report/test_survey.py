"""The maps, slices and sections of many sites."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh

import jaxseis as js
from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.report.contents import contents
from jaxseis.results.survey import taken
from tests.helpers import DATA
from tests.results.surveys import BASIN, REACH, ROCK, SEDIMENT, basement, grid_points, survey_result

WEST, EAST = (BASIN[0], -118.5), (BASIN[0], -117.0)


@pytest.fixture(scope="module")
def gridded():
    return survey_result(*grid_points())


def placed(result, **positions):
    return replace(result, survey=replace(result.survey, positions=positions))


def cells(axes):
    """The centres and the values of the last mesh."""
    mesh = [item for item in axes.collections if isinstance(item, QuadMesh)][-1]
    corners = np.asarray(mesh.get_coordinates())
    return *np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2, mesh.get_array().filled(np.nan)


def figures(result):
    return [picture.name for part in contents(result) for picture in part.pictures]


def test_a_slice_shows_the_basin_where_it_is(gridded):
    axes = gridded.plot_slice(5).axes[0]
    longitude, latitude, vs = cells(axes)
    expected = np.where(basement(latitude, longitude) > 5, SEDIMENT, ROCK)
    blank = (latitude < 33.65) | ((latitude > 34.25) & (longitude > -117.35))
    np.testing.assert_allclose(vs, np.where(blank, np.nan, expected))
    assert axes.get_aspect() == pytest.approx(1 / np.cos(np.radians(34)))


def test_a_section_shows_the_basin_down_to_the_depth_of_investigation(gridded):
    x, depth, vs = cells(gridded.plot_section(WEST, EAST, bottom=14).axes[1])
    longitude = (WEST[1] + x[0] / (KM_PER_DEGREE * np.cos(np.radians(34)))).round(1)
    base = np.where(vs < 2, depth, 0).max(axis=0)
    np.testing.assert_allclose(base, basement(34, longitude), atol=0.2)
    np.testing.assert_array_equal(np.isnan(vs), depth > REACH)


@pytest.mark.parametrize("is_survey", [True, False])
def test_a_section_hangs_from_the_elevations_and_marks_a_borehole(gridded, is_survey):
    x, result = np.arange(6.0), replace(gridded, survey=taken(gridded.survey, [85] * 6))
    result = placed(result, x_km=x, elevation_km=x / 2, borehole_depth_km=np.where(x == 4, 6, np.nan))
    if not is_survey:
        shared = {key: getattr(result, key) for key in ("misfit", "run_misfits", "evaluations", "warnings")}
        result = js.Result(sites=list(result.sites), acceptable=0, provenance=result.provenance, **shared)
    axes = result.plot().axes[-2]
    _, height, vs = cells(axes)
    np.testing.assert_allclose(np.where(np.isfinite(vs), height, -99).max(axis=0), x / 2, atol=0.04)
    np.testing.assert_allclose(np.where(vs < 2, height, 99).min(axis=0), x / 2 - 6, atol=0.2)
    (borehole,) = (line for line in axes.lines if line.get_label() == "Borehole")
    assert borehole.get_xydata().tolist() == [[4, 2]] and axes.get_ylabel() == "Elevation (km)"


def test_a_search_shows_its_best_models():
    result = js.load(DATA / "format1/layers.h5")
    best, sites = result.best, [replace(result.site(), name=str(n), position={"x_km": n}) for n in range(3)]
    _, depth, vs = cells(replace(result, sites=sites).plot_section((0, 0), (2, 0), bottom=4).axes[1])
    np.testing.assert_allclose(vs, best.vs[np.searchsorted(best.thickness[:-1].cumsum(), depth)], rtol=1e-6)


def test_scattered_sites_are_dots_in_the_reports_units(gridded):
    x, y = np.random.default_rng(0).uniform(0, 2, (2, len(gridded.survey)))
    result = replace(placed(gridded, x_km=x, y_km=y), provenance=replace(gridded.provenance, units="m"))
    dots = [item for item in result.plot_slice(2).axes[0].collections if isinstance(item, PathCollection)][-1]
    np.testing.assert_allclose(dots.get_offsets(), 1000 * np.column_stack([x, y]))
    np.testing.assert_allclose(dots.get_array(), 1000 * np.where(basement(*grid_points()) > 2, SEDIMENT, ROCK))


def test_the_figures_follow_from_where_the_sites_are(gridded):
    rest = ["checks", "coverage", "profile", "fits"]
    assert figures(gridded) == ["slices", "map", "slice_widths", "sections", *rest]
    assert figures(placed(gridded)) == ["section", *rest]
    assert figures(replace(gridded, survey=taken(gridded.survey, [3])))[:3] == ["profile", "coverage", "fits"]
    rms = placed(gridded).plot("checks").axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(rms**2, gridded.survey.sites["misfit"])


def test_a_slice_or_a_section_that_shows_nothing_is_refused(gridded):
    for draw, message in [
        (lambda: gridded.plot_slice(2000), "from 0 to 12 km"),
        (lambda: gridded.plot_slice("deep"), "got 'deep'"),
        (lambda: gridded.plot_section(WEST[::-1], EAST[::-1]), r"is \(latitude, longitude\), .* 33.5 to 34.5°"),
        (lambda: gridded.plot_section((10, 10), (11, 11)), "passes no site"),
        (lambda: gridded.plot_section(WEST, WEST), "has no length"),
        (lambda: gridded.plot_section(WEST, EAST, -1), "bottom is -1"),
        (lambda: placed(gridded).plot_slice(1), "sites with different positions"),
    ]:
        with pytest.raises(js.InputError, match=message):
            draw()

"""The simplified profile and the first contrast, on posteriors whose layers are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxseis as js
from jaxseis.core.layers import mean_vs
from jaxseis.results.boundaries import first_contrast_depth
from jaxseis.results.simplified import simplified_profile
from tests.helpers import DATA, soils

SITE = js.load(DATA / "format1/posterior.h5").site()


def layered(thickness, vs):
    """In m and m/s, ``[model, layer]``."""
    thickness, vs = np.broadcast_arrays(np.atleast_2d(thickness) / 1000, np.atleast_2d(vs) / 1000)
    return js.LayeredModel(thickness, 2 * vs, vs, np.full(vs.shape, 1.9))


def simplified(models, reach, shallowest=0.001):
    draws = js.LayeredModel(*(np.asarray(x)[None] for x in models[:4]))
    posterior = replace(SITE.posterior, models=draws, reach=reach, shallowest=shallowest)
    return simplified_profile(replace(SITE, posterior=posterior))


@pytest.mark.parametrize("scale", [1, 1000])
def test_clear_layers_are_found_and_thin_ones_are_not(scale):
    rng = np.random.default_rng(0)
    thickness = np.array([2, 0.1, 1.9, 8, 0]) * rng.lognormal(0, 0.01, (200, 5))
    vs = np.array([150, 300, 150, 250, 500]) * rng.lognormal(0, 0.03, (200, 5))
    layers = simplified(layered(scale * thickness, vs), 0.03 * scale, 0.001 * scale)
    np.testing.assert_allclose(layers["base_km"] / scale, [0.004, 0.012, 0.03])
    np.testing.assert_allclose([layers["vs_km_s"], layers["vp_km_s"] / 2], [[0.152, 0.25, 0.5]] * 2, rtol=0.015)
    assert layers["resolved"].all() and np.all(layers["density_g_cm3"] == 1.9)


@given(st.integers(0, 100), st.floats(0.004, 0.3))
def test_the_travel_time_and_vs30_are_kept_whatever_the_depth_of_investigation(seed, reach):
    models = js.LayeredModel(*(np.asarray(x, float) for x in soils(21, 12, seed)[:4]))
    layers = simplified(models, reach)
    thickness = layers["base_km"] - layers["top_km"]
    model = js.LayeredModel(thickness, layers["vp_km_s"], layers["vs_km_s"], layers["density_g_cm3"])
    for depth in (0.03, *layers["base_km"]):
        assert mean_vs(model, depth) == pytest.approx(np.median(mean_vs(models, depth)))
    assert len(thickness) <= 6 and thickness.min() > 4e-4
    assert layers["base_km"][layers["resolved"]][-1] == pytest.approx(reach, rel=0.15)


def test_the_first_contrast_is_the_base_of_the_soil_and_not_a_lens_or_a_deeper_and_larger_step():
    thickness = [[3, 4, 8, 0], [4, 0.1, 5, 0], [3, 4, 8, 0], [0.2, 4, 20, 0]]
    vs = [[160, 200, 400, 1500], [160, 600, 160, 400], [160, 190, 220, 260], [80, 200, 210, 900]]
    found = first_contrast_depth(layered(thickness, vs), 0.001, 0.02)
    np.testing.assert_allclose(1000 * found, [7, 9.1, np.nan, np.nan])

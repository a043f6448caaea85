import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxseis as js
from jaxseis.configuration.objects import flattened
from jaxseis.solvers.amortised import outliers
from jaxseis.solvers.amortised.frequency_grid import grid_for
from jaxseis.solvers.amortised.sites import on_grid
from jaxseis.workflows.sampling import prepare_sampling
from tests.amortised.test_frequency_grid import PERIODS, power_law, station

F = np.geomspace(3, 40, 30)


def standing_out(curves):
    stations = [station(*flattened(own), crust=False) for own in curves]
    sites = on_grid(grid_for([own.curves for own in stations], 3), stations)
    return [np.flatnonzero(x > 1).tolist() for x in outliers.isolation(stations, sites, np.random.default_rng(0))]


def test_sites_with_other_velocities_or_wavelengths_stand_out():
    speeds = [*np.random.default_rng(0).uniform(0.4, 0.7, 100), 1.5, 1.51, 0.25]
    curves = [power_law(PERIODS, speed) for speed in speeds] + [power_law(PERIODS[:8], 0.5)]
    assert standing_out(curves) == [[100, 101, 102], [100, 101, 102, 103], []]


def test_a_further_curve_makes_no_outlier():
    plain, love = power_law(PERIODS, 0.5), power_law(PERIODS, 0.5, wave="love")
    assert standing_out([[plain, love]] * 3 + [plain] * 4) == [[], [], []]


@pytest.mark.parametrize("keys", [("x", "y"), ("latitude", "longitude")])
def test_a_site_unlike_its_neighbours_stands_out_and_a_basins_steep_flank_does_not(keys):
    north, east = np.mgrid[:10, :10].reshape(2, -1)
    speeds = np.where(east < 5, 0.5, np.minimum(0.5 * 1.25 ** (east + north / 2 - 4), 1.3))
    speeds[32] = 0.9
    places = [
        js.Site(str(n), **dict(zip(keys, (0.1 * north[n], 179.5 + 0.1 * east[n]), strict=True))) for n in range(100)
    ]
    assert standing_out([power_law(PERIODS, x, site=at) for x, at in zip(speeds, places, strict=True)])[2] == [32]


@given(st.integers(0, 2**31), st.integers(3, 27))
def test_a_jump_is_found_where_it_is_and_one_bad_pick_is_none(seed, at):
    clean = (0.2 + 0.4 / F) * np.exp(np.random.default_rng(seed).normal(0, 0.01, len(F)))
    index = np.arange(len(F))

    def found(factors):
        data = js.Dispersion(frequency=F, velocity=clean * factors)
        return [finding.text for finding in outliers.mode_jumps([data.take(data.order())])]

    assert found(1) == found(np.where(index == at, 1.4, 1)) == found(np.where(index == at, 0.7, 1)) == []
    assert f"at {F[at]:.3g} Hz" in found(np.where(index >= at, 1.4, 1))[0]


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_few_impossible_sites_do_not_stop_a_large_survey(factor):
    def table(wrong):
        velocity = np.where(np.arange(60)[:, None] < wrong, factor, 1) * (0.2 + 0.4 / F)
        return {
            "station": np.repeat([f"s{n}" for n in range(60)], 30),
            "frequency_hz": np.tile(F, 60),
            "velocity_km_s": velocity.ravel(),
        }

    with pytest.warns(js.InputWarning) as given:
        priors = prepare_sampling(table(2)).problem.priors
    assert any("site s1: " in str(x.message) for x in given)
    assert [bool(prior.refusal) for prior in priors[:3]] == [True, True, False]
    for wrong, overrides in ((4, {}), (2, {"sampling.method": "mcmc"})):
        with pytest.raises(js.InputError, match="check (its unit|the unit)"):
            prepare_sampling(table(wrong), overrides)

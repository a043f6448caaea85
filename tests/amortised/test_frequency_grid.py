import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.solvers.amortised import sites
from jaxseis.solvers.amortised.frequency_grid import examples_of, grid_for
from jaxseis.solvers.amortised.grid_curves import GridCurves
from jaxseis.solvers.amortised.profiles import moved

PERIODS = np.geomspace(3, 40, 14)


def power_law(period, speed=1.0, **keys):
    return js.Dispersion(period=period, velocity=speed * np.asarray(period) ** 0.2, **keys)


def station(*curves, **prior):
    return sites.Station(js.UnknownLayers(**prior).for_sites({"a": curves})[0], curves)


@given(st.integers(0, 2**31))
def test_a_power_law_reaches_the_nodes_and_comes_back_unchanged(seed):
    rng = np.random.default_rng(seed)
    periods = [np.geomspace(rng.uniform(0.5, 2), rng.uniform(6, 20), rng.integers(4, 18)) for _ in range(8)]
    curves = [[power_law(own)] for own in periods]
    grid = grid_for(curves, 1)
    for (data,) in curves:
        placed, line = grid.placed([data]), 0.2 * grid.nodes[0]
        assert placed.is_covered and placed.counts.sum() == len(data.x)
        assert_allclose(placed.values[placed.counts > 0], line[placed.counts > 0], atol=1e-4)
        assert_allclose(placed.to_samples @ line, np.log(data.observed), atol=1e-4)


def test_common_periods_are_the_nodes_and_a_missing_one_has_no_weight():
    gap = power_law(np.delete(PERIODS, 5))
    grid = grid_for([[power_law(PERIODS)], [gap]], 1)
    assert_allclose(np.exp(grid.nodes[0]), PERIODS, rtol=1e-5)
    assert np.flatnonzero(grid.placed([gap]).weights == 0).tolist() == [5]


def test_curves_of_one_channel_are_averaged_by_their_sigmas_and_other_modes_kept_apart():
    sharp, rough = (
        power_law(PERIODS, speed, sigma=share * speed * PERIODS**0.2) for speed, share in ((1, 0.01), (2, 0.03))
    )
    higher = power_law(PERIODS, 3, mode=1)
    grid = grid_for([[sharp, rough, higher]], 1)
    fundamental, overtone = np.split(grid.placed([sharp, rough, higher]).values - 0.2 * np.tile(np.log(PERIODS), 2), 2)
    assert_allclose(fundamental, 0.1 * np.log(2), atol=1e-5)
    assert_allclose(overtone, np.log(3), atol=1e-5)


def test_a_band_or_a_wave_that_few_sites_have_is_left_out():
    odd = [[power_law(1 / PERIODS[::-1])], [power_law(PERIODS, wave="love")]]
    grid = grid_for([[power_law(PERIODS)]] * 20 + odd, 3)
    assert grid.size == len(PERIODS)
    assert not any(grid.placed(curves).is_covered for curves in odd)


@pytest.mark.slow
def test_group_and_phase_velocities_on_the_grid_are_those_of_the_exact_derivative():
    curves = [power_law(PERIODS, 2, group=group, spherical=True) for group in (False, True)]
    own = station(*curves, increasing=True, crust=False)
    grid, models = grid_for([own.curves], 1), own.prior.models(own.prior.spanning_points(300))
    group, phase = np.split(np.exp(GridCurves(grid, examples_of([own.curves]), own).predict(models)), 2, axis=1)
    for found, function in ((phase, js.phase_velocity), (group, js.group_velocity)):
        with jax.enable_x64(True):
            error = np.abs(found / np.asarray(function(models, PERIODS, spherical=True)) - 1)
        # The largest errors are at the kink of a curve over a very strong contrast.
        assert np.nanpercentile(error, 99) < 1e-3 and np.nanmax(error) < 0.05 and np.isnan(error).mean() < 0.01


@given(st.integers(0, 2**31), st.booleans())
def test_a_changed_profile_keeps_the_priors_bounds(seed, increasing):
    rng, space = (
        np.random.default_rng(seed),
        station(power_law(PERIODS), increasing=increasing, vs=(0.5, 3)).prior.space,
    )
    before, span = space.draw(rng, 50), space.span[:, None]
    assert_allclose(moved(space, span, before, np.zeros((16, 50))), before, atol=1e-3)
    unit, depths, speeds, _ = space.stack(moved(space, span, before, 5 * rng.standard_normal((16, 50))))
    used = depths[space.stack(before).depths < 20]
    assert np.all((unit >= 0) & (unit <= 1)) and np.all((used >= span[0]) & (used <= span[1]))
    assert np.all(np.diff(depths, axis=0) >= 0) and np.all((speeds > np.log(0.5)) & (speeds < np.log(3)))
    assert not increasing or np.all(np.diff(speeds, axis=0) >= 0)


@given(st.integers(0, 2**31))
def test_a_changed_crust_keeps_its_known_interfaces_and_its_mantle(seed):
    rng, prior = np.random.default_rng(seed), station(power_law(PERIODS, 2), known=[{"bedrock": (1, 2)}]).prior
    before, span = prior.space.draw(rng, 50), prior.space.span[:, None]
    after = moved(prior.space, span, before, 5 * rng.standard_normal((16, 50)))
    stack, (low, high) = prior.space.stack(after), prior.space.known.T[..., None]
    assert np.all((stack.known_depths >= low) & (stack.known_depths <= high)) and np.diff(stack.depths.T).min() >= 0
    is_mantle, vs = np.arange(len(stack.speeds))[:, None] > stack.known[1], np.exp(stack.speeds)
    assert vs[~is_mantle].max() <= 4.2 and vs[is_mantle].min() >= 3.7

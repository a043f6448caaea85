"""Love waves in radially anisotropic layers, against solvers that work with the moduli L and N themselves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxseis as js
from jaxseis.core.layers import below_water
from jaxseis.forward.sphere import flattened, unflattened
from tests.helpers import OCEAN
from tests.love_waves import CRUST, XI, finite_elements, one_layer, toroidal

pytestmark = pytest.mark.usefixtures("float64")
PERIODS, MODES = np.geomspace(2, 60, 8), [0, 1, 2]


def love(model, xi, periods=PERIODS, function=js.phase_velocity, mode=MODES, **options):
    return np.asarray(function(model, periods, "love", mode, xi=xi, **options))


@settings(max_examples=20)
@given(st.floats(0.5, 1.6), st.floats(0.8, 1.6), st.floats(10, 50), st.floats(1.0, 3.0))
def test_one_layer_meets_its_period_equation(above, below, thickness, vs):
    model = js.LayeredModel(*np.array([[thickness, 0], [1.5 * vs, 8], [vs, 4.5], [2.7, 3.3]]))
    expected = [[one_layer(model, [above, below], period, mode) for period in PERIODS] for mode in MODES]
    np.testing.assert_allclose(love(model, [above, below]), expected, rtol=1e-9)


def test_several_layers_match_finite_elements_in_phase_and_group_with_overtones():
    expected = np.stack([finite_elements(CRUST, XI, period, len(MODES)) for period in PERIODS], axis=-1)
    assert np.isfinite(expected[0]).sum(axis=1).tolist() == [8, 4, 3]
    for function, values in zip((js.phase_velocity, js.group_velocity), expected, strict=True):
        np.testing.assert_allclose(love(CRUST, XI, function=function), values, rtol=1e-6)


def test_on_a_sphere_anisotropy_changes_the_velocity_as_it_does_that_of_toroidal_modes():
    """Flattening has an error of its own in uniform shells, which is the same with and without xi."""
    counts = [1, 2, 2, 12, 60]
    shells = js.LayeredModel(*(np.append(np.repeat(x, counts), x[-1]) for x in CRUST[:4]))
    shells = shells._replace(
        thickness=np.append(np.repeat([*CRUST.thickness[:-1], 1200] / np.array(counts), counts), 0)
    )
    xi, ratios = np.append(np.repeat(XI, counts), XI[-1]), []
    for own in (xi, np.ones(len(xi))):
        periods, expected = np.transpose([toroidal(shells, own, order) for order in (100, 200, 600)])
        ratios.append(love(shells, own, periods, mode=0, spherical=True) / expected)
    np.testing.assert_allclose(ratios[0], 1, atol=3e-4)
    np.testing.assert_allclose(ratios[0], ratios[1], atol=3e-5)
    columns = jax.tree.map(lambda x: jnp.asarray(x)[:, None], shells)
    for again, first in zip(unflattened(flattened(columns, "love"), "love")[:4], columns, strict=False):
        np.testing.assert_allclose(again, first, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.long
def test_rayleigh_waves_see_vsv_alone_and_xi_may_hold_the_population():
    xi = np.stack([XI, np.ones(5)])
    np.testing.assert_allclose(js.phase_velocity(CRUST, PERIODS, xi=xi), [js.phase_velocity(CRUST, PERIODS)] * 2)
    np.testing.assert_allclose(love(CRUST, xi), [love(CRUST, XI), love(CRUST, None)], rtol=1e-10)
    np.testing.assert_array_equal(love(CRUST, 1.2), love(CRUST, np.full(5, 1.2)))


@pytest.mark.slow
@pytest.mark.long
def test_water_has_no_xi_and_the_half_space_traps_waves_up_to_its_vsh():
    xi, periods = np.array([2.0, 1.3, 0.9, 1.2]), np.geomspace(1, 200, 8)
    found = love(OCEAN, xi, periods)
    np.testing.assert_allclose(found, love(below_water(OCEAN), xi[1:], periods), rtol=1e-10)
    traced = jax.jit(lambda model, xi: js.phase_velocity(model, periods, "love", MODES, xi=xi))(OCEAN, xi)
    np.testing.assert_allclose(traced, found, rtol=1e-10)
    assert OCEAN.vs[-1] < found[0, -1] < OCEAN.vs[-1] * xi[-1] ** 0.5


def test_it_is_pure_and_its_derivative_by_xi_is_that_of_finite_elements():
    def velocity(xi):
        return js.phase_velocity(CRUST, [20.0], "love", xi=xi)[0]

    def expected(xi):
        return finite_elements(CRUST, xi, 20.0, 1)[0, 0]

    slopes = [(expected(XI + step) - expected(XI - step)) / 2e-3 for step in 1e-3 * np.eye(5)]
    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(velocity)))(XI[None])
    assert value[0] == pytest.approx(expected(XI), rel=1e-6)
    np.testing.assert_allclose(gradient[0], slopes, atol=1e-5)


def test_a_bad_xi_is_refused_by_its_shape_and_gives_nan_by_its_value():
    for bad in ([1.0, 1.1], "1.1"):
        with pytest.raises(js.InputError, match="xi: expected one number, or one for each layer"):
            love(CRUST, bad)
    assert np.isnan(love(CRUST, np.stack([-XI, 0 * XI]))).all()

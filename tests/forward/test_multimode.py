"""The public forward models of several modes, against finite elements, an analytic mode and finite differences."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0

import jaxseis as js
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.multimode import effective_velocity, medium_response, spac_coefficients
from tests.helpers import CRUST, HARBOUR, member, thin_layer_modes

pytestmark = pytest.mark.usefixtures("float64")
F, R, APERTURES = np.array([6.0, 14, 22, 30]), np.array([0.001, 0.004, 0.01]), np.array([0.02, 0.002, 0.3, 0.02])
SOIL = js.LayeredModel(*np.array([[0.02, 0], [0.5, 1.2], [0.2, 0.6], [1.8, 2.0]]))
# The second model has no Love wave.
PAIR = jax.tree.map(lambda x: np.array([x, x]), SOIL)._replace(vs=np.array([[0.2, 0.6], [0.3, 0.25]]))


def quickly(function, *arguments):
    return compiled(level=CompileLevel.HASTY)(function)(*arguments)


@cache
def modes_of_crust(frequency):
    """The wavenumbers, and the shares of the vertical power."""
    c, _, response = thin_layer_modes(CRUST, frequency)
    return 2 * np.pi * frequency / c, c * response**2 / np.sum(c * response**2)


def test_spac_coefficients_match_finite_elements():
    expected = [shares @ j0(np.outer(k, R)) for k, shares in map(modes_of_crust, F)]
    assert_allclose(quickly(lambda: spac_coefficients(CRUST, F, R)), expected, atol=3e-3)


def test_the_effective_velocity_is_the_peak_of_the_beam_of_finite_elements():
    c, expected = np.geomspace(0.1, 0.8, 4000), []
    for f, length in zip(F, APERTURES, strict=True):
        k, shares = modes_of_crust(f)
        expected.append(c[np.argmax(np.exp(-(((2 * np.pi * f / c[:, None] - k) * length) ** 2) / 12) @ shares)])
    assert_allclose(quickly(lambda: effective_velocity(CRUST, 1 / F, APERTURES)), expected, rtol=5e-3)


def test_rayleigh_responses_match_finite_elements_and_are_nan_beyond_the_last_mode():
    c, *expected = thin_layer_modes(CRUST, 30)
    found = np.array(quickly(lambda: medium_response(CRUST, [1 / 30], mode=range(len(c) + 1))))[..., 0]
    assert_allclose(found[:, :-1], expected, rtol=0.05)
    assert np.isnan(found[:, -1]).all()


def test_love_responses_of_one_layer_match_the_energy_integral():
    (h, _), _, (soft, hard), (light, heavy) = SOIL[:4]
    functions = js.phase_velocity, js.group_velocity, medium_response
    c, u, found = quickly(lambda: [function(SOIL, 1 / F, "love") for function in functions])
    wavenumber, decay = 2 * np.pi * F * np.sqrt([soft**-2 - c**-2, c**-2 - hard**-2])
    phase = wavenumber * h
    energy = light * (h / 2 + np.sin(2 * phase) / (4 * wavenumber)) + heavy * np.cos(phase) ** 2 / (2 * decay)
    assert_allclose(found, [1 / (2 * c * u * energy), 0 * c], rtol=1e-6)


def test_under_water_one_mode_gives_its_own_velocity_and_bessel_function():
    f = np.array([0.5, 1.5])
    c, found = quickly(lambda: (js.phase_velocity(HARBOUR, 1 / f, mode=[0, 1]), spac_coefficients(HARBOUR, f, 20 * R)))
    assert np.isnan(c[1]).all()
    assert_allclose(found, j0(np.outer(2 * np.pi * f / c[0], 20 * R)), atol=1e-6, equal_nan=False)


@pytest.mark.parametrize("function", [js.phase_velocity, js.group_velocity, js.ellipticity, medium_response])
def test_several_modes_equal_separate_calls(function):
    curves = compiled(0, level=CompileLevel.HASTY)(lambda mode: jnp.asarray(function(PAIR, 1 / F, mode=mode)))
    found, alone = np.asarray(curves((0, 2, 1))), np.asarray(curves(2))
    assert found.shape == (*alone.shape[:-2], 2, 3, len(F))
    assert_allclose(found[..., 1, :], alone, rtol=1e-9)
    assert np.isfinite(found[..., 0, :, -1]).all()


def check_gradient(function, *arguments):
    """Compare ``grad`` with central differences along a random direction."""
    rng = np.random.default_rng(0)
    step = jax.tree.map(lambda x: 1e-5 * x * rng.normal(size=x.shape), arguments)

    def total(arguments):
        values = jnp.asarray(function(*arguments))
        return jnp.sum(jnp.where(jnp.isnan(values), 0, values**2))

    evaluate = compiled(level=CompileLevel.HASTY)(jax.value_and_grad(total))
    (up, _), (_, slope), (down, _) = (
        evaluate(jax.tree.map(lambda x, dx, sign=sign: x + sign * dx, arguments, step)) for sign in (1, 0, -1)
    )
    change = sum(np.sum(x * dx) for x, dx in zip(*map(jax.tree.leaves, (slope, step)), strict=True))
    assert abs(change) > 0
    assert_allclose(change, (up - down) / 2, rtol=1e-4)


def on_land(function):
    """With a known Vs, so that only the form without water is compiled. Density still changes the rigidity."""
    return lambda model, *others: function(model._replace(vs=PAIR.vs), *others)


def test_the_gradient_of_spac_coefficients():
    check_gradient(on_land(spac_coefficients), PAIR, F[:2], R[1:])


def test_the_gradient_of_the_effective_velocity_where_one_model_has_no_mode():
    check_gradient(lambda *arguments: effective_velocity(*arguments, "love"), PAIR, 1 / F, APERTURES)


def test_the_gradient_of_the_medium_response_with_missing_modes():
    check_gradient(lambda model, periods: medium_response(model, periods, "love", [0, 1]), PAIR, 1 / F)


def test_a_population_equals_its_members_under_jit_and_vmap():
    def function(model):
        return effective_velocity(model, 1 / F, 0.02, "love")

    found = np.asarray(function(PAIR))
    assert np.isfinite(found[0]).all() and np.isnan(found[1]).all()
    assert_allclose(quickly(jax.vmap(function), PAIR), found, rtol=1e-9)
    assert_allclose(quickly(lambda: function(member(PAIR, 0))), found[0], rtol=1e-9)


@pytest.mark.parametrize("mode", [[], [0, -1], [0.0], [[0, 1]], "0", None, 1.0, 2**31, np.zeros((2, 2), int)])
def test_bad_modes_are_refused(mode):
    with pytest.raises(js.InputError, match="whole number"):
        medium_response(SOIL, [0.1], mode=mode)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (spac_coefficients, ([0], R), "frequencies"),
        (spac_coefficients, (F, [-1]), "distances"),
        (spac_coefficients, (F, [R, R]), "distances"),
        (effective_velocity, ([np.nan], 1), "periods"),
        (effective_velocity, (1 / F, 0), "aperture"),
        (effective_velocity, (1 / F, [1, 2]), "one for each period"),
        (effective_velocity, (1 / F, 1, "sh"), "wave"),
        (medium_response, (1 / F, "sh"), "wave"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, cause):
    with pytest.raises(js.InputError, match=cause):
        function(SOIL, *arguments)

from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0

import jaxseis as js
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.diffuse import diffuse_powers
from jaxseis.forward.elementary import bessel_j0
from jaxseis.forward.medium_response import is_hidden, medium_response, surface_share
from jaxseis.forward.mode_mixing import effective_velocity, spac_coefficients, velocity_near
from tests.helpers import CRUST, cast, thin_layer_modes

pytestmark = pytest.mark.usefixtures("float64")
POISSON_SOLID = js.LayeredModel(*np.array([[0.0], [3**0.5], [1], [2]]))
LID = js.LayeredModel(*np.array([[0.008, 0.02, 0], [1.2, 1.5, 2], [0.6, 0.15, 0.9], [1.9, 1.8, 2.1]]))


def columns(model):
    return jax.tree.map(lambda x: jax.numpy.asarray(x)[:, None], model)


jitted = cache(compiled(0, level=CompileLevel.HASTY))


def of_modes(function, wave, model, frequencies, mode=0):
    c = js.phase_velocity(model, 1 / np.asarray(frequencies), wave, mode)[:, None]
    omega = (2 * np.pi * np.asarray(frequencies)).astype(c.dtype)[:, None]
    return np.array(jitted(function)(wave, columns(model), omega, c))[..., 0]


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_medium_responses_match_the_modes_of_finite_elements(wave):
    c, *expected = thin_layer_modes(CRUST, 30, wave)
    found = [of_modes(medium_response, wave, CRUST, [30.0], mode)[:, 0] for mode in range(len(c))]
    assert len(c) >= 4
    assert_allclose(np.transpose(found), expected, rtol=0.05)


def test_a_rayleigh_wave_takes_two_thirds_of_a_vertical_forces_power():
    """67.4 % in a Poisson solid (Miller and Pursey 1955)."""
    vertical = of_modes(medium_response, "rayleigh", POISSON_SOLID, [3.0])[1]
    assert_allclose(0.5 * vertical / diffuse_powers(POISSON_SOLID, [3.0])[:, 1], 0.674, atol=1e-3)
    assert_allclose(of_modes(surface_share, "rayleigh", POISSON_SOLID, [3.0]), 1, rtol=0.15)


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_mode_under_a_lid_is_hidden_once_its_true_share_is_negligible(wave, dtype):
    f = np.geomspace(1.5, 60, 40)
    horizontal, vertical = of_modes(medium_response, wave, LID, f)
    share = 0.5 * (horizontal + vertical) / (np.asarray(diffuse_powers(LID, f)) @ [2, 1])
    hidden = of_modes(is_hidden, wave, cast(LID, dtype), f)
    assert 5 < hidden.sum() < 35
    assert share[hidden].max() < 0.03
    assert share[~hidden].min() > 5e-4


def test_no_mode_is_hidden_where_vs_grows_with_depth():
    model = LID._replace(vs=np.array([0.15, 0.6, 0.9]))
    assert not np.any([of_modes(is_hidden, "rayleigh", model, np.geomspace(1, 200, 60), mode) for mode in (0, 3)])


def test_bessels_function():
    x = np.linspace(0, 200, 20001)
    assert_allclose(jax.jit(bessel_j0)(x), j0(x), atol=1e-8)
    assert_allclose(jax.jit(bessel_j0)(x.astype(np.float32)), j0(x), atol=3e-5)


@pytest.fixture(scope="module")
def mixture():
    """Frequencies, and the wavenumbers and shares of the power at each."""
    f, found = np.array([6.0, 14, 22, 30, 45]), []
    for frequency in f:
        c, _, response = thin_layer_modes(CRUST, frequency)
        found.append((2 * np.pi * frequency / c, c * response**2 / np.sum(c * response**2)))
    return f, found


def test_spac_coefficients_sum_the_modes(mixture):
    (f, modes), r = mixture, np.array([0.001, 0.004, 0.01])
    found = compiled(3, level=CompileLevel.HASTY)(spac_coefficients)(columns(CRUST), f, np.tile(r, (len(f), 1)), False)
    assert_allclose(found[..., 0], [shares @ j0(np.outer(k, r)) for k, shares in modes], atol=3e-3)


@pytest.mark.parametrize("length", [0.002, 0.02, 0.3])
def test_the_effective_velocity_is_at_the_peak_of_the_beam(mixture, length):
    f, modes = mixture
    function = compiled(0, 4, level=CompileLevel.HASTY)(effective_velocity)
    found = function("rayleigh", columns(CRUST), f, np.full(len(f), length), False)[:, 0]
    trials = 2 * np.pi * f[:, None] / np.geomspace(0.1, 0.8, 4000)
    beams = [np.exp(-(((row[:, None] - k) * length) ** 2) / 12) @ p for row, (k, p) in zip(trials, modes, strict=True)]
    assert_allclose(found, 2 * np.pi * f / trials[np.arange(len(f)), np.argmax(beams, axis=1)], rtol=5e-3)
    assert found[-1] > 1.3 * js.phase_velocity(CRUST, 1 / f)[-1]


def test_the_crusts_mode_is_found_above_dozens_in_the_soft_layer():
    """At 60 Hz the wave is far shorter than the crust is thick, and so travels near the crust's Rayleigh speed."""
    vs = np.array([0.3, 0.13, 0.4])
    model = js.LayeredModel(np.array([0.012, 0.06, 0]), np.array([0.52, 1.5, 1.6]), vs, 1.9 + 0 * vs)
    function, f = compiled(0, 4, level=CompileLevel.HASTY)(effective_velocity), np.full(5, 60.0)
    assert js.phase_velocity(model, 1 / f, mode=40)[0] < 0.25
    assert_allclose(function("rayleigh", columns(model), f, np.full(5, 0.046), False), 0.9194 * 0.3, rtol=0.02)


def test_the_samplers_effective_velocity_is_the_full_one_near_a_strong_mode_and_shuns_a_weak_one():
    f, model = np.geomspace(6, 45, 16).astype("f"), jax.tree.map(lambda x: x[:, None].astype("f"), CRUST)
    aperture, near = np.full(16, 0.046, "f"), compiled(level=CompileLevel.HASTY)(velocity_near)
    full = compiled(0, 4, level=CompileLevel.HASTY)(effective_velocity)("rayleigh", model, f, aperture, False)[:, 0]
    errors = np.abs(near(model, f, aperture, 1.02 * full)[:, 0] / full - 1)
    assert np.median(errors) < 0.003 and errors.max() < 0.03
    buried = np.asarray(js.phase_velocity(CRUST, 1 / f), "f")
    assert np.all(full[-3:] > 1.2 * buried[-3:])
    assert np.all(np.abs(np.log(near(model, f, aperture, buried)[-3:, 0] / buried[-3:])) > 0.05)

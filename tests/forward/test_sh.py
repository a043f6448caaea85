import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxseis as js
from tests.helpers import KANTO, cast, central_difference, damped

pytestmark = pytest.mark.usefixtures("float64")
F = np.linspace(0.05, 8, 160)


@given(st.floats(0.01, 0.5), st.floats(0.1, 1.0), st.floats(0, 0.45), st.floats(3, 200), st.floats(0, 1))
def test_one_layer_matches_the_formula(h, vs, p, q, b):
    model = js.LayeredModel([h, 0], [2.0, 4.0], [vs, 2.0], [1.8, 2.4], qs=[q, 5 * q], q_exponent=[b, b])
    density = np.array(model.density)[:, None]
    modulus = density * np.array(model.vs)[:, None] ** 2 * (1 + 1j / (np.array(model.qs)[:, None] * F**b))
    eta = np.sqrt(density / modulus - p * p)
    phase = 2 * np.pi * F * eta[0] * h
    outcrop = 1 / (np.cos(phase) + 1j * modulus[0] * eta[0] / (modulus[1] * eta[1]) * np.sin(phase))
    assert_allclose(js.sh_transfer(model, F, p), outcrop, rtol=1e-10)
    assert_allclose(js.sh_transfer(model, F, p, "incident"), 2 * outcrop, rtol=1e-10)
    assert_allclose(js.sh_transfer(model, F, p, 0.6 * h), 1 / np.cos(0.6 * phase), rtol=1e-10)


@pytest.mark.parametrize("depth", [None, 0.9, 2.3])
def test_agrees_with_pystrata(depth):
    import pystrata

    model = KANTO._replace(qs=np.array([50.0, 70, 100, 200]))
    layers = zip(model.thickness, model.vs, model.density, model.qs, strict=True)
    site = pystrata.site
    profile = site.Profile(
        [site.Layer(site.SoilType("", 9.81 * rho, None, 0.5 / q), 1e3 * h, 1e3 * vs) for h, vs, rho, q in layers]
    )
    calculator, base = pystrata.propagation.LinearElasticCalculator(), profile.location("outcrop", index=-1)
    calculator(pystrata.motion.Motion(F), profile, base)
    below = base if depth is None else profile.location("within", depth=1e3 * depth)
    theirs = calculator.calc_accel_tf(below, profile.location("outcrop", index=0))
    assert_allclose(np.abs(js.sh_transfer(model, F, reference=depth or "outcrop")), np.abs(theirs), rtol=0.01)


def test_gradients_match_finite_differences():
    model = damped(KANTO)

    def total(model):
        return jnp.sum(jnp.abs(js.sh_transfer(model, F, 0.1)))

    gradient = jax.grad(total)(model)
    for field in ("thickness", "vs", "density", "qs"):
        assert_allclose(getattr(gradient, field), central_difference(total, model, field), rtol=1e-5, atol=1e-6)


def test_float32_from_zero_frequency_to_heavy_damping():
    found = js.sh_transfer(cast(damped(KANTO, 100), np.float32), [0, 1, 500])
    assert found.dtype == np.complex64
    assert_allclose(found, js.sh_transfer(damped(KANTO, 100), [0, 1, 500]), atol=1e-5)
    assert_allclose(np.abs(found)[[0, 2]], [1, 0], atol=1e-6)
    with pytest.raises(js.InputError, match="reference"):
        js.sh_transfer(KANTO, F, reference="rock")

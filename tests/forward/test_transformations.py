"""Every forward function gives one answer, with and without ``jit`` and ``vmap``, on every kind of model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from tests.helpers import member

pytestmark = pytest.mark.usefixtures("float64")

# Thickness, Vp, Vs and density of four layers.
MODELS = {
    "land": [[2, 15, 18, 0], [4, 6, 6.6, 8], [2.2, 3.4, 3.8, 4.5], [2.4, 2.7, 2.9, 3.3]],
    "a reversal": [[5, 8, 20, 0], [6, 4.5, 6.6, 8], [3.4, 2.5, 3.8, 4.5], [2.7, 2.4, 2.9, 3.3]],
    "padding": [[30, 0, 0, 0], [6, 8, 8, 8], [3.5, 4.5, 4.5, 4.5], [2.7, 3.3, 3.3, 3.3]],
    "water": [[3, 1, 6, 0], [1.5, 3.6, 6.6, 8], [0, 1.8, 3.7, 4.5], [1.03, 2.3, 2.9, 3.3]],
    "a core": [[35, 600, 2250, 0], [6.3, 8.5, 12.5, 8], [3.6, 4.7, 6.8, 0.001], [2.8, 3.5, 5, 9.9]],
    "water and a core": [[4, 600, 2280, 0], [1.5, 8.5, 12.5, 8], [0, 4.7, 6.8, 0.001], [1.03, 3.5, 5, 9.9]],
    "a fluid inside": [[2, 15, 18, 0], [4, 1.5, 6.6, 8], [2.2, 0, 3.8, 4.5], [2.4, 1, 2.9, 3.3]],
}
EVERY = js.LayeredModel(*np.moveaxis(np.array(list(MODELS.values()), float), 1, 0))
PERIODS, TIMES = np.array([5.0, 20, 60, 150]), np.arange(-2, 8, 0.5)
FUNCTIONS = {
    "phase": lambda model: js.phase_velocity(model, PERIODS, spherical=True),
    "love": lambda model: js.phase_velocity(model, PERIODS, "love"),
    "group": lambda model: js.group_velocity(model, PERIODS, spherical=True),
    "ellipticity": lambda model: js.ellipticity(model, PERIODS[:3]),
    "diffuse": lambda model: js.diffuse_hv(model, 1 / PERIODS[:2]),
    "receiver": lambda model: js.receiver_function(model._replace(qp=200.0, qs=100.0), TIMES, 0.06, gauss=1),
    "sh": lambda model: js.sh_transfer(model._replace(qs=50.0), 1 / PERIODS, reference=1.0),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.long] * (x in ("group", "ellipticity"))) for x in FUNCTIONS]
)
def test_each_model_alone_in_a_population_and_under_jit(name):
    function = FUNCTIONS[name]
    alone, jitted = (np.array([f(member(EVERY, n)) for n in range(len(MODELS))]) for f in (function, jax.jit(function)))
    assert np.isfinite(alone[: 6 if name in ("phase", "group", "sh") else 3]).all()
    rounding = 1e-4 if name == "diffuse" else 1e-6  # its integral over a core cancels to a few digits
    assert_allclose(jitted, alone, rtol=rounding, atol=1e-9)
    # A receiver function's transform period is shared by the models of a chunk.
    tolerance = {"rtol": rounding, "atol": 2e-3 if name == "receiver" else 1e-9}
    assert_allclose(function(EVERY), alone, **tolerance)
    if name in ("love", "sh"):
        assert_allclose(jax.jit(jax.vmap(function))(EVERY), alone, **tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("wavefield", ["rayleigh", "diffuse"])
def test_a_basin_under_jit(wavefield):
    basin = js.Basin((0.0, 1.0), 0.2, js.Material(1.9, 0.6, 1.8), js.Material(3.0, 1.5, 2.3))

    def function(depth):
        return js.basin_hv(basin, depth, [0.3, 0.6], [0.7], wavefield=wavefield)

    depth = np.array([0.05, 0.15, 0.1])
    assert_allclose(jax.jit(function)(depth), function(depth), rtol=1e-6, equal_nan=False)

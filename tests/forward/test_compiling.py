"""Derivatives through a loop of unknown length."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.testing import assert_allclose

from jaxseis.forward.compiling import reversible

POPULATION, DATA = np.array([[1.0, -3, 2], [2, 1, 3]], "f"), {"x": np.array([1.0, 4], "f"), "power": 3}


def direct(population, data):
    """``[sample, model]``; NaN for the first sample of the second model."""
    return jnp.sqrt(population[0] + data["x"][:, None]) * population[1] ** data["power"]


@reversible
def looped(unroll, population, data):
    start = 0, jnp.sqrt(population[0] + data["x"][:, None])
    return lax.while_loop(lambda s: s[0] < data["power"], lambda s: (s[0] + 1, s[1] * population[1]), start)[1]


def test_a_nan_has_a_zero_derivative_and_the_others_are_exact():
    expected = jax.jacfwd(direct)(POPULATION, DATA)
    expected = np.where(np.isnan(direct(POPULATION, DATA))[..., None, None], 0, expected)
    for jacobian in (jax.jacfwd, jax.jacrev):
        assert_allclose(jax.jit(jacobian(looped))(POPULATION, DATA), expected, rtol=1e-6, equal_nan=False)


def test_a_masked_nan_stays_out_of_the_gradient_of_the_models_and_of_the_data():
    def total(population, x):
        values = looped(population, DATA | {"x": x})
        return jnp.sum(jnp.where(jnp.isnan(values), 0, values**2))

    def expected(population, x):
        return jnp.sum(jnp.maximum(population[0] + x[:, None], 0) * population[1] ** 6)

    for argument in (0, 1):
        found, wanted = (jax.jit(jax.grad(f, argument))(POPULATION, DATA["x"]) for f in (total, expected))
        assert_allclose(found, wanted, rtol=1e-5, equal_nan=False)

"""A diffuse field over a section, against flat layers, another finite-element code, and finite differences."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.forward.basin.ratio import diffuse_ratios
from jaxseis.forward.basin.section import flat_models
from tests.helpers import DATA

WET = js.Basin((0, 0.3), 0.2, js.Material(1.6, 0.35, 1.9), js.Material(3.5, 1.75, 2.4), ("open", "open"))
X, F = np.array([0.01, 0.11, 0.19, 0.29]), np.array([0.4, 0.7, 1.0, 1.4])


def diffuse(basin, depth, x=X, f=F, **options):
    return js.basin_hv(basin, depth, x, f, wavefield="diffuse", **options)


def test_flat_sediment_of_any_depth_gives_the_diffuse_hv_of_layers():
    depths = np.random.default_rng(0).uniform(0.03, 0.2, 3)
    ones = np.ones((3, 1))
    layers = js.LayeredModel(depths[:, None] * [1, 0], ones * [1.6, 3.5], ones * [0.35, 1.75], ones * [1.9, 2.4])
    found = diffuse(WET, np.repeat(depths[:, None], 4, axis=1))
    assert_allclose(found, np.repeat(js.diffuse_hv(layers, F, points=256)[:, None], 4, axis=1), rtol=0.02)


def test_a_mirrored_section_gives_mirrored_curves():
    depth = np.array([0.05, 0.08, 0.13, 0.17])
    one, other = np.asarray(diffuse(WET, np.array([depth, depth[::-1]])))
    assert_allclose(one, other[::-1], rtol=1e-4)
    assert np.abs(one / other - 1).max() > 0.3


@pytest.mark.slow
def test_a_basin_meets_another_code():
    basin = js.Basin((0, 4), 0.8, js.Material((1.8, 0.5), (0.6, 0.5), 1.9), js.Material(4.6, 2.6, 2.5))
    x, f, hv = np.loadtxt(DATA / "diffuse-basin/hv.csv", delimiter=",", skiprows=1).T.reshape(3, 13, 18)[..., 2::5]
    truth = np.loadtxt(DATA / "diffuse-basin/true_interface.csv", delimiter=",", skiprows=1).T
    found = diffuse(basin, np.interp((np.arange(40) + 0.5) / 10, *truth), x[:, 0], f[0])
    assert np.median(np.abs(found / hv - 1)) < 0.03


@pytest.mark.slow
@pytest.mark.long
def test_the_gradient_under_jit_meets_finite_differences():
    depth, step = np.array([0.053, 0.087, 0.127, 0.171], "f"), np.array([1, -2, 1, 1], "f") * 1e-4
    slope = jax.jit(jax.grad(lambda depth: diffuse(WET, depth).sum()))(depth)
    up, down = np.asarray(diffuse(WET, np.array([depth + step, depth - step])), float).sum(axis=(1, 2))
    assert slope @ step == pytest.approx((up - down) / 2, rel=2e-3)


@pytest.mark.parametrize(
    ("options", "cause"), [({"wavefield": "love"}, "must be"), ({"coherent": True}, "are incoherent")]
)
def test_a_wrong_wavefield_is_refused(options, cause):
    with pytest.raises(js.InputError, match=cause):
        js.basin_hv(WET, np.full(4, 0.1), X, F, **{"wavefield": "diffuse"} | options)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_offsets_move_the_sediment_and_have_the_gradient_of_finite_differences():
    directions = np.zeros((3, 1, 4, 3))
    directions[0, 0, 1, 0] = directions[1, 0, 1, 1] = directions[2, 0, 2, 0] = 1  # Vs, its gradient, and density
    point = np.array([0.087, 0.087, 0.04, 0.3, 0.1])

    def ratio(point):
        return diffuse_ratios(WET, point[None, :2], X[1:2], F[1:2], directions, point[None, 2:], 0.08)[0, 0, 0]

    evaluate = jax.jit(jax.value_and_grad(ratio))
    value, slope = evaluate(point)
    moved = flat_models(replace(WET, sediment=js.Material(1.6, (0.39, 0.3), 2.0)), point[:1])
    assert_allclose(value, js.diffuse_hv(moved, F[1:2], points=256)[0, 0], rtol=0.02)
    differences = [(evaluate(point + step)[0] - evaluate(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(5)]
    assert_allclose(slope, differences, rtol=1e-4)


@pytest.mark.usefixtures("float64")
def test_flat_models_in_jax_equal_those_of_the_changed_basin_in_numpy():
    depths, other = np.array([0, 0.07, 0.2]), replace(WET, sediment=js.Material(1.7, (0.2, 0.5, 0.1), 1.8))
    expected, laws = flat_models(other, depths), other.materials().sediment
    assert isinstance(expected.vs, np.ndarray)
    assert_allclose(jax.jit(lambda depths: flat_models(other, depths))(depths)[:4], expected[:4], atol=1e-12)
    assert_allclose(jax.jit(lambda laws: flat_models(WET, depths, laws))(laws)[:4], expected[:4], atol=1e-12)

    def mass(depth, laws):
        model = flat_models(WET, depth[None], laws)
        return jnp.sum(model.thickness * model.density)

    by_depth, by_laws = jax.jit(jax.grad(mass, (0, 1)))(0.07, laws)
    assert_allclose([by_depth, *by_laws[0, 2, :2]], [1.8, 0.07, 0.07**2 / 2])


@pytest.mark.slow
def test_vmap_and_jacfwd_work_in_float32_although_the_solver_is_in_float64():
    def ratio(depth):
        return (diffuse(WET, depth, X[1:2], F[:1])[0, 0],) * 2

    depths = 0.087 + np.array([[-1e-3], [0], [1e-3]], "f")
    slopes, (down, _, up) = jax.jit(jax.vmap(jax.jacfwd(ratio, has_aux=True)))(depths)
    assert_allclose(slopes[1], (up - down) / 2e-3, rtol=5e-3)

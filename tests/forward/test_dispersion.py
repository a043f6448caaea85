import disba
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxseis as js
from jaxseis.forward import secular
from tests.helpers import KANTO, PERIODS, cast, central_difference, kanto_box, member, model_of, reference, reversals

pytestmark = pytest.mark.usefixtures("float64")
CASES = reference("dispersion")


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']}, {case['wave']}")
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-7), (np.float32, 1e-4)])
def test_reference_values(case, dtype, tolerance):
    found = np.array(
        [js.phase_velocity(model_of(case, dtype), case["periods"], case["wave"], m) for m in case["modes"]]
    )
    assert found.dtype == dtype
    assert_allclose(found, np.array(case["phase_velocity"], float), rtol=tolerance, equal_nan=True)


def test_love_waves_in_one_layer_match_the_formula():
    h, (v1, v2), (r1, r2), omega = 0.05, (0.2, 0.8), (1.8, 2.2), 2 * np.pi * 9
    model = js.LayeredModel([h, 0], [0.5, 2.0], [v1, v2], [r1, r2])

    def phase(c, mode):
        inside, below = np.sqrt(1 / v1**2 - 1 / c**2), np.sqrt(1 / c**2 - 1 / v2**2)
        return omega * h * inside - np.arctan2(r2 * v2**2 * below, r1 * v1**2 * inside) - mode * np.pi

    for mode in range(5):
        assert_allclose(js.phase_velocity(model, [1 / 9], "love", mode), brentq(phase, v1, v2, (mode,)), rtol=1e-9)
    assert np.isnan(js.phase_velocity(model, [1 / 9], "love", 5))


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_float32_never_picks_another_mode(wave):
    model, periods = cast(reversals(3000, 6), np.float32), np.geomspace(0.015, 0.5, 16)
    exact = np.array([js.phase_velocity(cast(model, float), periods, wave, mode) for mode in range(3)])
    rough = np.array([js.phase_velocity(model, periods, wave, mode) for mode in range(3)])
    # A mode at its cut-off has the half-space Vs.
    exact, rough = (np.where(np.isnan(x), model.vs[:, -1:], x) for x in (exact, rough))
    assert_allclose(rough, exact, rtol=5e-4)
    assert np.median(np.abs(rough / exact - 1)) < 3e-7


@pytest.mark.parametrize(("wave", "mode"), [("rayleigh", 0), ("rayleigh", 1), ("love", 0), ("love", 2)])
@pytest.mark.slow
def test_ordinary_models_agree_with_disba(wave, mode):
    models = kanto_box(12)
    phase, group = (np.asarray(f(models, PERIODS, wave, mode)) for f in (js.phase_velocity, js.group_velocity))
    for index in range(12):
        layers = member(models, index)[:4]
        theirs = disba.PhaseDispersion(*layers, dc=0.0005)(PERIODS, mode, wave).velocity
        assert_allclose(phase[index, : len(theirs)], theirs, rtol=1e-5)
        assert np.all(np.nan_to_num(phase[index, len(theirs) :], nan=3) > 2.999)
        theirs = disba.GroupDispersion(*layers, dc=0.0005, dt=0.002)(PERIODS, mode, wave).velocity
        assert not len(theirs) or np.median(np.abs(group[index, : len(theirs)] / theirs - 1)) < 2e-3


def test_group_velocity_matches_cps():
    case = CASES[-1]
    assert_allclose(js.group_velocity(model_of(case), case["periods"]), case["cps_group_velocity"], rtol=3e-4)


@pytest.mark.parametrize(("function", "wave"), [(js.phase_velocity, "rayleigh"), (js.group_velocity, "love")])
@pytest.mark.slow
def test_gradients_match_finite_differences(function, wave):
    def total(model):
        return jnp.nansum(function(model, PERIODS, wave, 2) * PERIODS)

    assert np.isnan(function(KANTO, PERIODS, wave, 2)).any()  # a missing root must not spoil the gradient
    gradient = jax.jit(jax.grad(total))(KANTO)
    for field in ("thickness", "vp", "vs", "density"):
        assert_allclose(getattr(gradient, field), central_difference(total, KANTO, field), rtol=1e-5, atol=1e-6)


def test_population_vmap_and_jit_agree():
    models = jax.tree.map(lambda x: x.reshape(3, 101, 4), kanto_box(303))
    batched = js.phase_velocity(models, PERIODS)
    assert batched.shape == (3, 101, 30)
    assert_allclose(
        jax.jit(jax.vmap(lambda m: js.phase_velocity(m, PERIODS)))(member(models, 2)), batched[2], rtol=1e-12
    )


@given(st.integers(0, 2**31), st.floats(0.01, 100))
def test_order_scale_and_splitting_change_nothing(seed, scale):
    rng = np.random.default_rng(seed)
    model, periods = member(reversals(1, 4, seed), 0), rng.choice(np.geomspace(0.02, 0.5, 12), 30)
    expected, order = np.asarray(js.phase_velocity(model, periods)), rng.permutation(30)
    assert np.isfinite(expected).all()
    scaled = model._replace(thickness=model.thickness * scale, density=model.density / scale)
    assert_allclose(js.phase_velocity(scaled, periods[order] * scale), expected[order], rtol=1e-9)
    split = member(model, [0, 1, 0, 1, 2, 3])  # the third has no thickness
    split = split._replace(thickness=split.thickness * [1, 0.3, 0, 0.7, 1, 1])
    assert_allclose(js.phase_velocity(split, periods), expected, rtol=1e-9)


def test_fifty_layers_do_not_overflow_in_float32():
    model, periods = cast(reversals(32, 50), np.float32), np.geomspace(0.01, 2, 12)
    assert_allclose(
        js.phase_velocity(model, periods), js.phase_velocity(cast(model, float), periods), rtol=1e-3, equal_nan=False
    )


def test_a_backward_mode_still_returns_roots():
    """Just below the P resonance of very soft soil on rock, a branch with negative group velocity lowers the count."""
    from jaxseis.forward import secular

    model = js.LayeredModel(*np.array([[0.01, 0], [0.19, 5.0], [0.1, 3.0], [1.6, 2.6]]))
    periods, layers = 1 / np.linspace(4, 8, 60), secular.Layers.of(jax.tree.map(lambda x: jnp.array(x)[:, None], model))
    omega, trials = 2 * np.pi / periods[:, None], np.geomspace(0.07, 2.999, 4000) + np.zeros((60, 1))
    counts = np.asarray(secular.rayleigh(layers, omega, jnp.array(trials), unroll=True)[1])
    assert (np.diff(counts) < 0).any()
    for mode in range(3):
        c = np.asarray(js.phase_velocity(model, periods, mode=mode))
        around = secular.rayleigh(layers, omega, jnp.array(c[:, None] * [1 - 1e-9, 1 + 1e-9]), unroll=True)[1]
        assert np.all(around[np.isfinite(c)] == np.array([mode, mode + 1]))
        assert np.array_equal(np.isnan(c), counts[:, -1] <= mode)
    assert_allclose(js.phase_velocity(model, periods), trials[0, (counts > 0).argmax(axis=1)], rtol=2e-3)


def test_impossible_models_give_nan():
    for change in ({"vs": KANTO.vs * [1, 0, 1, 1]}, {"vp": KANTO.vp * np.nan}, {"thickness": -KANTO.thickness}):
        assert np.isnan(js.phase_velocity(KANTO._replace(**change), PERIODS)).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((KANTO, [1, -1]), r"periods\[1\]"),
        ((KANTO, [1], "sh"), "rayleigh"),
        ((KANTO, [1], "love", -1), "mode"),
        ((KANTO._replace(thickness=[1, 2, 3]), [1]), "each layer"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(js.InputError, match=cause):
        js.phase_velocity(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize(("wave", "layers", "mode"), [("rayleigh", 7, 1), ("love", 50, 0)])
def test_roots_followed_along_a_curve_are_those_found_alone(wave, layers, mode):
    """Fewer than eight samples are each sought from the whole range. Repeats and disorder must not mislead."""
    models, periods = reversals(200, layers, seed=3), np.geomspace(0.02, 0.5, 35)
    periods = np.concatenate([periods[:21], periods[::-3], periods[[4, 4, 4]]])
    alone = np.hstack([js.phase_velocity(models, some, wave, mode) for some in periods.reshape(-1, 6)])
    assert_allclose(js.phase_velocity(models, periods, wave, mode), alone, rtol=1e-4)
    assert np.isfinite(alone).mean() > 0.3


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_a_deep_stacks_determinant_is_smooth_enough_to_interpolate(wave):
    """Were its size out of range, it would be cut to a sawtooth, and every root would be bisected."""
    model = jax.tree.map(lambda x: jnp.asarray(x.T, jnp.float32), reversals(64, 50))
    c = model.vs.min(axis=0) * jnp.linspace(0.5, 0.55, 40)[:, None]
    values = np.asarray(secular.surface_of(wave, model, unroll=False)(jnp.float32(300), c).determinant, float)
    bends = np.abs(np.diff(np.log(np.abs(values)), 2, axis=0))
    assert np.percentile(bends.max(axis=0), 90) < 0.01

"""A problem's functions, against the public forward models and the definitions of the misfit and the posterior."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxseis as js
from tests.helpers import EXAMPLES, HARBOUR, member

LAYERS = js.Layers([(0.1, 1), (0.1, 1.5)], [(0.3, 0.8), (0.8, 1.8), 3.0], "kitsunezaki", [1.8, 2.0, 2.5], q=40)
F = np.random.default_rng(0).permutation(np.geomspace(0.25, 2, 9))  # in no order
T = np.linspace(4, -1, 41)
CURVE = js.Dispersion(frequency=F, velocity=0.7 * F**-0.6, sigma=0.02 * F**-0.6)


def travel_time(model):
    return jnp.sum(model.thickness / model.vs, axis=-1, keepdims=True)


DELAY = js.CustomData(travel_time, observed=[1.9], sigma=0.01, name="delay", weight=3)
PROBLEM = js.Problem(LAYERS, [CURVE, DELAY])
MODES = np.arange(9) % 2
# Each kind, and the public function that must predict the same.
KINDS = {
    "Love group velocity in two modes": (
        js.Dispersion(period=1 / F, velocity=F**-0.3, wave="love", group=True, mode=MODES),
        lambda m: js.group_velocity(m, 1 / F, "love", [0, 1])[..., MODES, np.arange(9)],
    ),
    "effective mode": (
        js.Dispersion(frequency=F, velocity=0.7 * F**-0.6, mode="effective", aperture=0.5),
        lambda m: js.effective_velocity(m, 1 / F, 0.5),
    ),
    "SPAC": (
        js.SPAC(frequency=F, distance=0.2, coefficient=np.cos(F)),
        lambda m: js.spac_coefficients(m, F, [0.2])[..., 0],
    ),
    "receiver function": (
        js.ReceiverFunction(time=T, amplitude=np.exp(-(T**2)), incidence=30, gauss=3),
        lambda m: js.receiver_function(m, T, incidence=30, gauss=3),
    ),
    "diffuse H/V": (js.DiffuseHV(frequency=F, hv=F), lambda m: js.diffuse_hv(m, F, points=128)),
    "ellipticity": (js.Ellipticity(frequency=F, hv=F), lambda m: jnp.abs(js.ellipticity(m, 1 / F))),
    "borehole ratio": (
        js.SpectralRatio(frequency=F, ratio=F, depth=0.3),
        lambda m: jnp.abs(js.sh_transfer(m, F, reference=0.3)),
    ),
}


def test_the_model_lies_where_the_parameters_say():
    assert PROBLEM.parameters == ["vs.1", "thickness.1", "vs.2", "thickness.2"]
    model = PROBLEM.model([0, 0.5, 1, 0.25])
    assert_allclose(model[:4], [[0.55, 0.45, 0], [1.623, 3.288, 4.62], [0.3, 1.8, 3], [1.8, 2, 2.5]], rtol=1e-6)
    x = PROBLEM.draw(4000, seed=1)
    assert min(stats.kstest(column, "uniform").pvalue for column in np.asarray(x).T) > 1e-3
    assert_array_equal(x, PROBLEM.draw(4000, seed=1))


def test_predictions_are_in_the_users_order_and_the_misfit_is_their_weighted_mean():
    x = PROBLEM.draw(6)
    (velocity, delay), model = PROBLEM.predict(x), PROBLEM.model(x)
    assert_allclose(velocity, js.phase_velocity(model, 1 / F), rtol=1e-5)
    assert_allclose(delay, travel_time(model), rtol=1e-6)
    parts = [
        np.mean(((p - data.observed) / data.sigma) ** 2, axis=1) for p, data in ((velocity, CURVE), (delay, DELAY))
    ]
    assert_allclose(PROBLEM.misfit(x), (parts[0] + 3 * parts[1]) / 4, rtol=1e-4)


@pytest.mark.parametrize("name", ["model", "predict", "misfit", "log_density"])
def test_any_leading_axes_jit_and_vmap_give_the_same_values(name):
    function, x = getattr(PROBLEM, name), PROBLEM.draw(6)
    flat = jax.tree.leaves(function(x))
    for found, rows in (
        (function(x.reshape(2, 3, 4)), np.arange(6).reshape(2, 3)),
        (function(np.asarray(x[2])), 2),
        (jax.jit(jax.vmap(function))(x), slice(None)),
    ):
        for ours, expected in zip(jax.tree.leaves(found), flat, strict=True):
            assert ours.shape == expected[rows].shape
            assert_allclose(ours, expected[rows], rtol=2e-4)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_predicts_what_its_public_function_does(name):
    data, function = KINDS[name]
    problem = js.Problem(LAYERS, [data])
    x = problem.draw(3, seed=2)
    assert_allclose(problem.predict(x)[0], function(problem.model(x)), rtol=2e-3, atol=2e-4)


SH = js.SHWaveform(
    time=(times := np.arange(0, 20, 0.05)),
    amplitude=(times - 5) * np.exp(-((times - 5) ** 2) * 4) + 0.2 * np.sin(3 * times),
    picks=(4, 6, 12),
    band=(0.2, 1),
    rise_time=(0.5, 1.5),
)
DIFFERENTIATED = {"dispersion and custom": [CURVE, DELAY], "receiver function": [KINDS["receiver function"][0]]}
OTHERS = {name: [data] for name, (data, _) in KINDS.items() if name not in DIFFERENTIATED}
OTHERS |= {"S waveform": [SH], "H/V peak": [js.HVPeak(frequency=0.3)]}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*DIFFERENTIATED, *(pytest.param(name, marks=pytest.mark.long) for name in OTHERS)])
def test_gradients_meet_finite_differences(name, float64):
    problem = js.Problem(LAYERS, (DIFFERENTIATED | OTHERS)[name])
    x = np.resize([0.45, 0.3, 0.5, 0.6], len(problem.parameters))
    for function in (problem.misfit, problem.log_density):
        up, down = np.asarray(function(x + np.multiply.outer([1e-6, -1e-6], np.eye(len(x)))))
        assert_allclose(
            jax.grad(function)(x), (up - down) / 2e-6, rtol=1e-3, atol=1e-4 * np.abs(up - down).max() / 2e-6
        )


def test_with_known_gaussian_noise_the_log_density_is_the_normal_one(float64):
    known = {"level": 1, "correlation": 0, "tail": "gaussian"}
    speeds = js.CustomData(lambda m: m.vs[..., :2], [0.5, 1.2], [0.3, 0.02], x=[0, -1], name="Vs")
    problem = js.Problem(
        LAYERS, [js.Dispersion(frequency=F, velocity=F**-0.6, sigma=0.1 * F**-0.6, noise=known), speeds]
    )
    x = problem.draw(8)
    velocity, vs = problem.predict(x)
    exact = stats.norm.logpdf(np.log(velocity), -0.6 * np.log(F), 0.1).sum(axis=1)
    exact += stats.norm.logpdf(vs, [0.5, 1.2], [0.3, 0.02]).sum(axis=1)
    assert np.ptp(problem.log_density(x) - exact) < 1e-6 < np.ptp(exact)


@settings(max_examples=20)
@given(st.integers(0, 3), st.sampled_from([-1e-3, 1.001, 50, np.nan]))
def test_outside_the_box_the_log_density_is_minus_infinity(column, value):
    x = np.full((6, 4), 0.5)
    x[1, column] = value
    assert np.isneginf(found := PROBLEM.log_density(x)).tolist() == [0, 1, 0, 0, 0, 0] and np.isfinite(found[0])


def test_the_unconstrained_density_has_the_same_mass(float64):
    thickness = js.CustomData(lambda m: m.thickness[..., :1], observed=[0.9], sigma=0.2)
    problem = js.Problem(js.Layers([(0.1, 1)], [0.5, 1.0], {"ratio": 2}, 2), thickness)
    x, z = np.linspace(0, 1, 2001)[:, None], np.linspace(-20, 20, 2001)[:, None]
    inside = np.trapezoid(np.exp(problem.log_density(x)), x[:, 0])
    assert np.trapezoid(np.exp(problem.unconstrained_log_density(z)), z[:, 0]) == pytest.approx(inside, rel=1e-5)
    assert_allclose(problem.constrain(problem.unconstrain(x)), x, atol=2e-6)


def test_unknown_layers_have_the_same_functions():
    problem = js.Problem(js.UnknownLayers(count=(2, 5), depth=(0.05, 2)), CURVE)
    x = problem.draw(40)
    velocity, exact = np.asarray(problem.predict(x)[0]), np.asarray(js.phase_velocity(problem.model(x), 1 / F))
    seen = np.isfinite(velocity)  # a mode that the surface cannot see is missing too
    assert seen.mean() > 0.7 and np.isfinite(problem.log_density(x)).all() and np.isfinite(problem.misfit(x)).all()
    assert_allclose(velocity[seen], exact[seen], rtol=1e-4)
    padded = np.asarray(x[:, problem.parameters.index("ln_depth.4")]) > 5
    assert_array_equal(np.isneginf(problem.log_density(x.at[:, -1].add(-1e-3)))[padded], True)
    assert np.isneginf(problem.log_density(x.at[:, 0].set(1.5))).all()
    with pytest.raises(js.InputError, match="no unconstrained form"):
        problem.unconstrained_log_density(x)


def test_water_is_the_first_layer():
    layers = js.Layers([0.015, (0.004, 0.012), 0.02], HARBOUR.vs, HARBOUR.vp, HARBOUR.density)
    problem = js.Problem(layers, js.Dispersion(frequency=10 * F, velocity=0.2 * F**-0.3, visible=False))
    assert_allclose(problem.model([0.5])[:4], HARBOUR[:4], rtol=1e-6)
    assert_allclose(problem.predict([0.5])[0], js.phase_velocity(HARBOUR, 0.1 / F), rtol=1e-4)


@pytest.mark.parametrize("shared", [[], ["vs"]])
def test_sites_have_their_own_parameters_and_share_the_rest(shared):
    layers = js.Layers(
        [(0.1, 1)], [(0.3, 0.8), 2.0], "kitsunezaki", 2, shared=shared, sites={"b": {"bedrock": [0.2, 0.3]}}
    )
    data = [js.CustomData(travel_time, [t], 0.1, site=site) for site, t in (("a", 1), ("b", 0.5), ("a", 1.2))]
    problem = js.Problem(layers, data)
    assert problem.parameters == (
        ["vs.1", "thickness.1 at a", "thickness.1 at b"]
        if shared
        else ["vs.1 at a", "thickness.1 at a", "vs.1 at b", "thickness.1 at b"]
    )
    x = problem.draw(5)
    model, times = problem.model(x), np.asarray(problem.predict(x))[..., 0].T
    assert_allclose(member(model, np.s_[:, 1]).thickness[:, 0], 0.2 + 0.1 * x[:, -1], rtol=1e-6)
    assert_array_equal(problem.model(x, "b").vs, model.vs[:, 1])
    assert np.array_equal(model.vs[:, 0], model.vs[:, 1]) == bool(shared)
    assert_allclose(times, travel_time(model)[:, [0, 1, 0], 0], rtol=1e-5)
    squares = ((times - [1, 0.5, 1.2]) / 0.1) ** 2
    assert_allclose(problem.misfit(x), squares.mean(axis=1), rtol=1e-4)
    assert np.ptp(problem.log_density(x) + squares.sum(axis=1) / 2) < 1e-3


def test_the_misfit_of_the_best_model_is_the_results(kanto, float64):
    problem, table = js.Problem.from_config(EXAMPLES / "kanto/site.toml"), kanto.site().parameters
    x = (table["best"] - table["low"]) / (table["high"] - table["low"])
    assert problem.misfit(x) == pytest.approx(kanto.misfit, rel=1e-6)


SECTION = js.Basin((0, 1), 0.2, js.Material(1.6, 0.35, 1.9), js.Material(3.3, 1.75, 2.3))
LINE = js.HVLine(x=[0.3, 0.6], frequency=[0.4, 0.6], hv=[[1.5, 2], [np.nan, 3]], sigma=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("wavefield", ["rayleigh", pytest.param("diffuse", marks=pytest.mark.long)])
def test_a_basin_has_the_same_functions_under_either_wavefield(wavefield, float64):
    problem = js.Problem(js.BasinInterface(SECTION, wavefield=wavefield, cells=4, boreholes=[(0.375, 0.1)]), LINE)
    x = np.array([[0.3, 0.5, 0.6, 0.2], [0.4, 0.51, 0.4, 0.4]])
    hv = np.asarray(js.basin_hv(SECTION, 0.2 * x, [0.3, 0.6], [0.4, 0.6], wavefield=wavefield))
    assert_allclose(problem.predict(x)[0], hv, rtol=1e-9)
    ratios = hv / LINE.line.hv
    assert_allclose(problem.misfit(x), np.nanmean(((1 - ratios) / 0.1) ** 2, axis=2).mean(axis=1))
    squares = np.nansum((np.log(ratios) / 0.1) ** 2, axis=(1, 2)) + np.array([0, 0.002 / 0.0012]) ** 2
    assert_allclose(problem.log_density(x), -squares / 2)


@pytest.mark.slow
@pytest.mark.long
def test_a_basins_sediment_and_dispersion_have_gradients(float64):
    prior = js.BasinInterface(SECTION, wavefield="diffuse", cells=3, searched={"sediment.vs": (0.3, 0.5)})
    curve = js.Dispersion(period=[0.5, 0.2], velocity=[0.45, 0.35], site=js.Site("A", x=0.5))
    problem, x = js.Problem(prior, [curve, LINE]), np.array([0.33, 0.5, 0.43, 0.25])
    flat = js.LayeredModel(*np.array([[0.1, 0], [1.6, 3.3], [0.35, 1.75], [1.9, 2.3]]))
    assert_allclose(problem.predict(x)[0], js.phase_velocity(flat, [0.5, 0.2]), rtol=1e-6)
    up, down = np.asarray(problem.log_density(x + np.multiply.outer([1e-5, -1e-5], np.eye(4))))
    assert_allclose(jax.grad(problem.log_density)(x), (up - down) / 2e-5, rtol=1e-3)

"""A kind of data, a prior, an optimiser and whole solvers from outside the package, by its public names alone."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtri
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jaxseis as js
from tests.helpers import EXAMPLES

TRUTH = js.LayeredModel(*np.array([[0.012, 0], [0.4, 1.2], [0.2, 0.6], [2, 2]]))
F = np.geomspace(5, 40, 12)
EXACT = np.asarray(js.phase_velocity(TRUTH, 1 / F))
CURVE = js.Dispersion(frequency=F, velocity=EXACT, sigma=0.02 * EXACT)
LAYERS = js.Layers([(0.004, 0.03)], [(0.1, 0.4), 0.6], {"ratio": 2}, 2)


def downhole(depths):
    """The S travel time to each depth."""

    def times(model):
        tops = jnp.cumsum(model.thickness, axis=-1) - model.thickness
        within = jnp.clip(depths[:, None] - tops[..., None, :], 0, model.thickness.at[..., -1].set(1e9)[..., None, :])
        return jnp.sum(within / model.vs[..., None, :], axis=-1)

    return times


DEPTHS = np.arange(1, 9) * 0.003
TIMES = np.minimum(DEPTHS, 0.012) / 0.2 + np.maximum(DEPTHS - 0.012, 0) / 0.6
DOWNHOLE = js.CustomData(downhole(DEPTHS), TIMES, 0.001, x=DEPTHS, x_label="Depth (km)", name="<b>time</b> ($s$)")


class LogNormal:
    parameters = {"soil Vs": "km/s", "soil thickness": "km"}  # noqa: RUF012

    def transform(self, x):
        return jnp.array([0.25, 0.01]) * jnp.exp(jnp.array([0.15, 0.4]) * ndtri(x))

    def model(self, values):
        vs = jnp.where(jnp.arange(2) == 0, values[..., :1], 0.6)
        return js.LayeredModel(values[..., 1:] * jnp.array([1, 0]), 2 * vs, vs, 2.0)


class CrossEntropy:
    def init(self, population):
        return {"mean": population.mean(axis=0), "std": population.std(axis=0), "like": population, "told": 0}

    def ask(self, state, key):
        return state["mean"] + state["std"] * jax.random.normal(key, state["like"].shape)

    def tell(self, state, population, misfit):
        elite = population[jnp.argsort(misfit)[: len(misfit) // 4]]
        return state | {"mean": elite.mean(axis=0), "std": elite.std(axis=0) + 1e-4, "told": state["told"] + 1}


def reported(result, folder):
    """The summary and the page of a result that has been through its file."""
    js.write(result, folder)
    assert_array_equal(js.load(folder / "result.h5").best.vs, result.best.vs)
    return json.loads((folder / "summary.json").read_text()), (folder / "report.html").read_text()


def test_a_kind_of_data_is_searched_through_to_a_report(tmp_path):
    summary, page = reported(js.Problem(LAYERS, DOWNHOLE).invert(), tmp_path)
    assert_allclose([summary["best"]["vs"][0], summary["best"]["thickness"][0]], [0.2, 0.012], rtol=1e-4)
    assert summary["quality"]["status"] == "good" and "&lt;b&gt;time" in page and "<b>time" not in page
    rows = [line.split(",") for line in (tmp_path / "predicted_1_custom.csv").read_text().splitlines()[-8:]]
    assert_allclose(np.array(rows, float)[:, :2], np.c_[DEPTHS, TIMES], rtol=1e-4)


@pytest.mark.slow
def test_a_kind_of_data_is_sampled_with_unknown_layers(tmp_path):
    problem = js.Problem(js.UnknownLayers(depth=(0.002, 0.04), count=(2, 5)), DOWNHOLE)
    result = problem.sample(effective=100, temperatures=6)
    reported(result, tmp_path)
    profile = result.to_xarray().interp(depth=[0.006, 0.02])
    assert np.all((profile.vs_p05 < [0.2, 0.6]) & (profile.vs_p95 > [0.2, 0.6]) & (profile.vs_p95 < [0.23, 0.9]))
    assert 0.012 < result.posterior.reach < 0.03


@pytest.mark.slow
@pytest.mark.long
def test_a_prior_is_the_one_sampled_through_to_a_report(tmp_path):
    """With a Gaussian measurement of ln(thickness), its posterior is Gaussian too, and Vs keeps its prior."""
    measured = js.CustomData(lambda m: jnp.log(m.thickness[..., :1]), [np.log(0.02)], 0.4, name="ln thickness")
    result = js.Problem(LogNormal(), measured).sample(effective=2000, temperatures=4)
    summary, page = reported(result, tmp_path)
    assert list(summary["parameters"]) == ["soil Vs", "soil thickness"] and "LogNormal" in page
    for name, median, spread in (("soil Vs", 0.25, 0.15), ("soil thickness", (0.01 * 0.02) ** 0.5, 0.4 / 2**0.5)):
        logs = np.log(result.posterior.draws_of(name).ravel() / median)
        assert stats.kstest(logs, stats.norm(0, spread).cdf).statistic < 0.04
    band = result.posterior.bands[0]
    assert np.exp(band["p50"]) == pytest.approx(result.products["basement depth"].p50, rel=0.1)


@pytest.mark.slow
def test_an_optimiser_searches_an_outside_prior_through_to_a_report(tmp_path):
    problem = js.Problem(LogNormal(), CURVE)
    result = problem.invert(method=CrossEntropy(), runs=3, population=40, generations=30, polish=False)
    summary, _ = reported(result, tmp_path)
    assert summary["search"]["method"] == "CrossEntropy"
    assert_allclose([result.best.vs[0], result.best.thickness[0]], [0.2, 0.012], rtol=0.005)
    assert np.all(result.best_history[:, -1] < 0.01 * result.best_history[:, 0])


@pytest.mark.slow
def test_scipys_differential_evolution_reaches_the_kanto_misfit(kanto):
    problem = js.Problem.from_config(EXAMPLES / "kanto/site.toml")
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-4, "seed": 0}
    found = optimize.differential_evolution(lambda x: problem.misfit(x.T), [(0, 1)] * 6, **options)
    assert found.fun == pytest.approx(kanto.misfit, rel=2e-3)


@pytest.mark.slow
@pytest.mark.long
def test_blackjaxs_nuts_agrees_with_the_sampler_on_three_layers():
    blackjax = pytest.importorskip("blackjax")
    truth, f = (
        js.LayeredModel(*np.array([[0.005, 0.015, 0], [0.3, 0.6, 1.2], [0.15, 0.3, 0.6], [2, 2, 2]])),
        np.geomspace(3, 40, 14),
    )
    velocity = js.phase_velocity(truth, 1 / f) * np.random.default_rng(0).lognormal(0, 0.03, len(f))
    layers = js.Layers([(0.002, 0.01), (0.005, 0.03)], [(0.1, 0.2), (0.2, 0.45), (0.45, 0.8)], {"ratio": 2}, 2)
    problem = js.Problem(layers, js.Dispersion(frequency=f, velocity=velocity, sigma=0.03 * velocity))
    ours = problem.sample(effective=1000).posterior

    density, (first, second) = problem.unconstrained_log_density, jax.random.split(jax.random.key(0))
    adaptation = blackjax.window_adaptation(blackjax.nuts, density, is_mass_matrix_diagonal=False)
    (state, tuned), _ = adaptation.run(first, jnp.zeros(5), 400)
    step = blackjax.nuts(density, **tuned).step
    z = jax.lax.scan(
        lambda state, key: (new := step(key, state)[0], new.position), state, jax.random.split(second, 2000)
    )[1]
    theirs = problem.model(problem.constrain(z))
    distances = [
        stats.ks_2samp(getattr(theirs, key)[:, layer], getattr(ours.models, key)[..., layer].ravel()).statistic
        for key, layer in (("vs", 0), ("vs", 1), ("vs", 2), ("thickness", 0), ("thickness", 1))
    ]
    assert max(distances) < 0.08
    assert theirs.vs[:, 0].std() < 0.25 * 0.1 / 12**0.5  # the prior alone would pass the rest


class Broken(LogNormal):
    def __init__(self, **methods):
        vars(self).update(methods)


@pytest.mark.parametrize(
    ("prior", "function", "cause"),
    [
        (LAYERS, lambda m: m.vs[..., 0], r"must return real values of shape \[5, 1\]"),
        (LAYERS, lambda m: np.sum(np.asarray(m.vs), axis=-1, keepdims=True), "use jax.numpy"),
        (LAYERS, lambda m: m.vs[..., :1] * jnp.sum(m.thickness), "mixes the models of a population"),
        (
            js.Layers([0.01, (0.01, 0.02)], [0, 0.2, 0.6], [1.5, 1.6, 2], [1, 2, 2]),
            lambda m: (m.thickness / m.vs)[..., :1],
            "is water",
        ),
        (Broken(transform=lambda x: np.exp(x - 2)), None, "must work under jax.jit"),
        (Broken(transform=lambda x: 0.2 + x / x.sum()), None, "mixes the models"),
        (js.UnknownLayers(), lambda m: m.vs[..., :1], "cannot be derived from these data"),
        (LogNormal, None, "prior: expected"),
        (Broken(transform=lambda x: x[..., 0]), None, "transform must keep the shape"),
        (Broken(transform=lambda x: 1000 * x), None, "layer 1: Vs is .* faster than any rock"),
        (Broken(transform=lambda x: x - jnp.array([-0.1, 0.5])), None, "thickness that is negative"),
        (Broken(model=lambda values: values), None, "must return a LayeredModel"),
    ],
)
def test_a_faulty_function_or_prior_is_refused_before_any_work(prior, function, cause):
    with pytest.raises(js.InputError, match=cause):
        js.Problem(prior, js.CustomData(function, [1], 0.1) if function else CURVE)


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"ask": lambda state, key: state["mean"][None]}, "ask must return a population of shape"),
        ({"tell": lambda state, population, misfit: population}, "state must keep its shapes"),
        ({"tell": lambda state, population, misfit: state | {"told": 0.9 * state["told"]}}, "turns into a float"),
        ({"init": lambda population: jax.random.key(0)}, "cannot contain a random key"),
    ],
)
def test_a_faulty_optimiser_is_told_what_is_wrong(methods, cause):
    vars(method := CrossEntropy()).update(methods)
    with pytest.raises(js.InputError, match=cause):
        js.Problem(LAYERS, DOWNHOLE).invert(method=method)


def test_nan_rules_a_model_out_and_one_value_is_drawn_with_its_prediction():
    data = js.CustomData(lambda m: jnp.where(m.vs[..., :1] > 0.25, jnp.nan, m.vs[..., :1]), [0.02], 0.01)
    problem = js.Problem(LAYERS, data, reference=TRUTH)
    valid, missing = problem.log_density([[0.45, 0.5], [0.9, 0.5]])
    result = problem.invert(generations=10, runs=1)
    assert missing < valid - 100 and result.best.vs[0] == pytest.approx(0.1)
    drawn = {line.get_label(): line.get_ydata() for line in result.plot("fits").axes[0].lines}
    assert_allclose([drawn["Best model"], drawn["Reference model"]], [[0.1, 0.1], [0.2, 0.2]])


def test_a_function_of_a_layers_index_is_warned_of_with_unknown_layers():
    with pytest.warns(js.InputWarning, match="in terms of depth"):
        js.Problem(js.UnknownLayers(), [CURVE, js.CustomData(lambda m: m.thickness[..., :1], [0.006], 0.001)])


def test_a_function_that_has_changed_is_not_served_by_old_code_or_an_old_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxseis.solvers.monitor._SECONDS_BETWEEN_SAVES", 0)
    factor, sizes = [1.0], {"generations": 10, "runs": 1, "checkpoint": tmp_path / "kept.h5"}
    data = js.CustomData(lambda m: factor[0] * m.vs[..., :1], [0.3], 0.01)
    assert js.Problem(LAYERS, data).invert(**sizes).best.vs[0] == pytest.approx(0.3)
    factor[0] = 2.0
    changed = js.Problem(LAYERS, data)
    assert changed.predict([0.5, 0.5])[0] == pytest.approx(0.5)
    with pytest.raises(js.InputError, match="changed since this checkpoint"):
        changed.invert(**sizes)

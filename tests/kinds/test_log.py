"""A velocity log: its prediction, its likelihood, the depths that it resolves, and its verdict."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.resolved import depth_warning, only_hv, sensed_depths
from jaxseis.configuration.objects import data_objects
from jaxseis.data.predicting import predictions
from jaxseis.problems.noise import covariance_at
from jaxseis.workflows.sampling import prepare_sampling

pytestmark = pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")

VS = np.array([0.14, 0.23, 0.17, 0.45])
TRUTH = js.LayeredModel(np.array([0.003, 0.005, 0.004, 0]), 2.5 * VS, VS, np.full(4, 1.9))
F = np.geomspace(8, 40, 12)
CURVE = js.Dispersion(frequency=F, velocity=0.12 + 1.6 / F, name="curve")  # it senses 20 m
DENSE = np.arange(10, 151) / 10_000
TOP, BOTTOM = np.array([0.02, 0, 0.0015, 0.007, 0.05]), np.array([0.031, 0.002, 0.0015, 0.016, 0.05])


def velocity_at(model, depths, key="vs"):
    return np.asarray(getattr(model, key))[np.searchsorted(np.cumsum(model.thickness[:-1]), depths, "right")]


def predicted(log, model=TRUTH):
    return predictions(log, model, np.zeros((0, 1)))


PRIORS = {
    "gradient": js.Layers(
        thickness=[(0.002, 0.03)],
        vs=[{"surface": (0.1, 0.2), "gradient": (2, 9)}, (0.4, 0.8)],
        vp="kitsunezaki",
        density=2,
    ),
    "unknown, under water": js.UnknownLayers(water_depth=(0.01, 0.03)),
}


@pytest.mark.parametrize("prior", PRIORS)
def test_predictions_meet_a_numerical_integral_of_slowness_below_the_seafloor(prior):
    logs = [js.Log(top=TOP, bottom=BOTTOM, **{key: np.full(5, 0.5)}) for key in ("vs", "vp")]
    problem = js.Problem(PRIORS[prior], logs)
    x = problem.draw(5, seed=1)
    models, found = problem.model(x), problem.predict(x)
    depths = TOP[:, None] + (BOTTOM - TOP)[:, None] * (np.arange(20_000) + 0.5) / 20_000
    for number in range(5):
        model = jax.tree.map(lambda x, n=number: np.asarray(x[n, int("water" in prior) :], float), models)
        for key, values in zip(("vs", "vp"), found, strict=True):
            assert_allclose(values[number], 1 / np.mean(1 / velocity_at(model, depths, key), axis=1), rtol=5e-4)


def test_a_point_on_an_interface_is_in_the_layer_below():
    assert_allclose(np.exp(predicted(js.Log(depth=[0, 0.003, 0.008, 0.012], vs=VS))[:, 0]), VS)


def test_gradients_meet_finite_differences(float64):
    layers = js.Layers(thickness=[(0.002, 0.02)], vs=[(0.1, 0.3), (0.3, 0.8)], vp={"ratio": 2}, density=2)
    problem, x = js.Problem(layers, [js.Log(top=TOP, bottom=BOTTOM, vs=0.15 + 8 * TOP)]), np.array([0.4, 0.5, 0.6])
    for function in (problem.misfit, problem.log_density):
        up, down = np.asarray(function(x + np.multiply.outer([1e-6, -1e-6], np.eye(3))))
        assert np.all(up != down)
        assert_allclose(jax.grad(function)(x), (up - down) / 2e-6, rtol=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 400), st.floats(-4.5, -1.5))
def test_thinning_keeps_the_travel_time_and_never_bridges_a_wide_gap(seed, count, size):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(10**size * rng.lognormal(0, 1, count + 1))
    kept = np.append(True, rng.random(count - 1) < 0.9) & ~((edges[1:] > 0.005) & (edges[:-1] < 0.007))
    kept[-1] |= not kept.any()
    top, bottom = edges[:-1][kept], edges[1:][kept]
    log = js.Log(top=top, bottom=bottom, vs=rng.uniform(0.5, 2, len(top)))
    thin = log.thinned()
    inside = (log.x > thin.top[:, None]) & (log.x < thin.bottom[:, None])
    assert np.all(inside.sum(axis=0) == 1)
    assert_allclose(inside @ (bottom - top) / thin.observed, inside @ ((bottom - top) / log.observed))
    assert not np.any((thin.top < 0.005) & (thin.bottom > 0.007) & (inside.sum(axis=1) > 1))
    assert_allclose(inside @ log.shares(), 1 / len(thin.x))


def test_averaged_points_are_predicted_as_their_average():
    log = js.Log(depth=DENSE + 5e-5, vs=velocity_at(TRUTH, DENSE + 5e-5))
    assert len(log.thinned().x) < 14
    assert_allclose(np.exp(predicted(log.thinned())[:, 0]), log.thinned().observed, rtol=1e-6)


def test_oversampling_adds_no_weight():
    """The evidence against ground that is 20 % faster, or that has a thin bed, does not grow with the rows."""
    layers = js.Layers(thickness=[0.008, 0.0003], vs=[(0.2, 0.24), (0.2, 0.3), (0.2, 0.24)], vp={"ratio": 2}, density=2)
    changes = []
    for count in (30, 150, 15_000):
        problem = js.Problem(layers, [js.Log(depth=np.linspace(0.001, 0.015, count), vs=np.full(count, 0.2))])
        true, faster, bed = np.asarray(problem.log_density(np.array([[0, 0, 0], [1, 0.4, 1], [0, 1, 0]], float)))
        changes.append([true - faster, true - bed])
    faster, bed = np.transpose(changes)
    assert faster.min() > 3 and faster.max() < min(1.5 * faster.min(), 12)
    assert bed[2] == pytest.approx(bed[1], rel=0.1) and bed[2] < faster[2] / 2


def test_half_of_a_large_sigma_is_common_to_all_rows():
    log = js.Log(depth=DENSE, vs=np.full(len(DENSE), 0.2), sigma=0.05).thinned()
    assert np.linalg.inv(covariance_at(log, 0.1, 0)).sum() ** -0.5 > 0.125


def interval(top, bottom, key="vs"):
    return js.Log(top=np.divide(top, 1000), bottom=np.divide(bottom, 1000), **{key: np.full(np.size(top), 0.3)})


@pytest.mark.parametrize(
    ("data", "depths", "warning"),
    [
        ([interval(0, 12)], (0, 12), "sensitive to a depth of only about 12 m"),
        ([interval(50, 90)], (50, 90), None),
        ([CURVE, interval(0, 10)], (0, 20), "sensitive to a depth of only about 20 m"),
        ([CURVE, interval([5, 30], [25, 60])], (4 / 3, 60), None),
        ([CURVE, interval(100, 120)], (4 / 3, 20), "sensitive to a depth of only about 20 m"),
        ([CURVE, interval(0, 80, "vp")], (4 / 3, 20), "sensitive to a depth of only about 20 m"),
        ([interval(0, 80, "vp")], (0, 0), "only Vp is measured"),
    ],
)
def test_a_log_of_vs_resolves_the_depths_that_it_covers(data, depths, warning):
    assert_allclose(1000 * np.array(sensed_depths(data)), depths)
    assert [warning in text for text in depth_warning(data, "the prior")] == [True] * bool(warning)
    span = prepare_sampling(data).problem.priors[0].depth_range()
    assert span.low < data[-1].bottom.min() and span.high > 1.5 * data[-1].bottom.max()


def test_only_a_log_of_vs_gives_hv_its_speeds():
    peak = js.HVPeak(frequency=2)
    assert only_hv([peak, interval(0, 30, "vp")]) and not only_hv([peak, interval(0, 30)])


@pytest.mark.parametrize("depths", [DENSE, DENSE[::30]])
@pytest.mark.parametrize(("factor", "status"), [(1.1, None), (1.3, "caution"), (1.7, "unreliable")])
def test_the_verdict_allows_thin_beds_and_a_small_offset(depths, factor, status):
    beds = np.exp(0.25 * np.sin(depths * 7000) * (len(depths) > 10))
    log = js.Log(depth=depths, vs=factor * beds * velocity_at(TRUTH, depths), name="hole")
    found = fit_findings([log], [predicted(log)], TRUTH, given_layers=False)
    assert [item.status for item in found] == [status] * bool(status)
    assert all("slower than the log" in item.text for item in found)


def test_the_verdict_says_where_the_log_is_missed():
    log = js.Log(top=[0, 0.003, 0.008], bottom=[0.003, 0.008, 0.012], vs=VS[:3] * [1, 1, 0.5])
    (found,) = fit_findings([log], [predicted(log)], TRUTH, given_layers=False)
    assert "from 8 to 12 m the model is 100% faster" in found.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"depth": [0.001]}, "either vs or vp"),
        ({"depth": [0.001], "vs": [0.2], "vp": [0.5]}, "either vs or vp"),
        ({"top": [0.001], "vs": [0.2]}, "either depth"),
        ({"depth": 0.001, "vs": [0.2, 0.3]}, "depth: expected a list of 2"),
        ({"depth": [0.001, 0.002], "vs": [0.2, np.nan]}, r"vs\[1\] is nan"),
        ({"depth": [-0.001], "vs": [0.2]}, r"depth\[0\] is negative"),
        ({"top": [0.002], "bottom": [0.001], "vs": [0.2]}, "above its top"),
        ({"depth": [0.001], "vs": [200]}, "give it in km/s"),
        ({"depth": [0.001], "vs": [0.0002]}, "check the units"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(js.InputError, match=message):
        js.Problem(js.UnknownLayers(), [js.Log(**keys)])


@pytest.mark.parametrize("factor", [1, 1e-6])
def test_depths_in_a_wrong_unit_are_queried(factor):
    with pytest.warns(js.InputWarning, match="check the unit of its depths"):
        js.Log(depth=factor * np.array([2, 4, 6]), vs=[0.15, 0.2, 0.25])


def test_in_a_large_survey_the_sites_with_a_log_go_to_the_sampler():
    curves = [CURVE.replace(site=js.Site(f"s{n}")) for n in range(51)]
    with pytest.warns(js.InputWarning, match=r"sampler is used for 1 site\(s\) \(s7\)"):
        solver = prepare_sampling([*curves, js.Log(depth=DENSE, vs=0.1 + 10 * DENSE, site="s7")]).solver
    assert solver.amortised == [n for n in range(51) if n != 7]


@pytest.mark.slow
def test_invert_recovers_layers_from_travel_times_and_writes_a_log_that_it_can_read(cli):
    """Each interval spans the interface at 7 m differently, so together they place it."""
    tops, bottoms = np.array([0, 4, 6, 12]), np.array([4, 10, 12, 35])
    upper = np.clip(7 - tops, 0, bottoms - tops)
    vs = (bottoms - tops) / (upper / 150 + (bottoms - tops - upper) / 400)
    np.savetxt("log.csv", np.c_[tops, bottoms, vs], delimiter=",", header="top_m,base_m,vs_m_s", comments="")
    Path("site.toml").write_text(
        'units = "m"\n[model]\nvp = { ratio = 2 }\ndensity = 1.9\n'
        "layers = [{ vs = [80, 300], thickness = [1, 20] }, { vs = [200, 900] }]\n"
        '[[data]]\nkind = "log"\nfile = "log.csv"\n'
    )
    cli("invert", "site.toml", "-o", "out")
    site = js.load("out/result.h5").site()
    assert_allclose([*site.best.vs, site.best.thickness[0]], [0.15, 0.4, 0.007], rtol=1e-4)
    assert site.products["Vs30"].resolved and site.quality.status == "good"
    (again,) = data_objects("out/predicted_1_log.csv", None)
    assert_allclose(1000 * np.array([again.top, again.bottom, again.observed]), [tops, bottoms, vs], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.long
def test_a_log_shows_a_soft_layer_and_one_that_contradicts_the_curve_is_named(cli):
    f = np.geomspace(6, 50, 25)
    velocity = np.asarray(js.phase_velocity(TRUTH, 1 / f))
    np.savetxt("curve.csv", np.c_[f, velocity], delimiter=",", header="frequency_hz,velocity_km_s", comments="")
    vs = velocity_at(TRUTH, DENSE) * np.random.default_rng(0).lognormal(0, 0.15, len(DENSE))
    for name, factor, steps in (("log", 1, 40_000), ("fast", 2, 1000)):
        np.savetxt(f"{name}.csv", np.c_[DENSE, factor * vs], delimiter=",", header="depth_km,vs_km_s", comments="")
        cli("sample", "curve.csv", f"{name}.csv", "-o", name, "--set", f"sampling.steps={steps}")
    site = js.load("log/result.h5").site()
    profile = site.posterior.profile
    assert np.interp(0.01, profile["depth_km"], profile["p95_km_s"]) < 0.22
    assert not any("fitted" in text for text in site.quality.reasons)
    assert np.median(site.posterior.draws_of("layers")) < 13
    quality = json.loads(Path("fast/summary.json").read_text())["posterior"]["quality"]
    assert quality["status"] == "unreliable" and all(name in quality["reasons"][0] for name in ("fast", "curve"))

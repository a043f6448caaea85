"""The checks behind the quality verdict, and the products that are shown."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxseis as js
from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.resolved import Depths, resolved_by_posterior
from jaxseis.report.contents import contents
from jaxseis.results.boundaries import basement_depth, moho_depth
from jaxseis.results.quality import verdict
from jaxseis.workflows.output_files import summary
from jaxseis.workflows.sampling import prepare_sampling
from tests.helpers import KANTO, example, write_curve

F, TIMES = np.geomspace(4, 50, 30), np.arange(-5, 10.05, 0.1)
CURVE = 0.14 + 0.52 * np.exp(-F / 8)
TRACE = 0.5 * np.exp(-((2.5 * TIMES) ** 2)) + 0.15 * np.exp(-((2.5 * (TIMES - 4)) ** 2))
QUICK = ["--set", "sampling.temperatures=4", "--set", "model.count=[2,6]", "--set", "sampling.steps=1500"]


def dispersion(velocity, **keys):
    return {"kind": "dispersion", "table": {"frequency_hz": F, "velocity_km_s": velocity}, "visible": False} | keys


def judged(entries, predicted):
    data = prepare_sampling({"data": entries}).problem.data
    curves = [x[::-1] if item.kind == "dispersion" else x for item, x in zip(data, predicted, strict=True)]
    return verdict(fit_findings(data, [x[:, None] for x in curves], KANTO, given_layers=False))


@given(st.integers(0, 10_000), st.sampled_from([{}, {"sigma_relative": 0.005}, {"sigma_relative": 0.2}]))
def test_ordinary_correlated_noise_is_never_unreliable_whatever_sigma_is_stated(seed, keys):
    rng, correlation = np.random.default_rng(seed), np.exp(-np.abs(np.log(F[:, None] / F)) / 0.2)
    errors = rng.uniform(0.005, 0.05) * np.linalg.cholesky(correlation) @ rng.standard_normal(len(F))
    assert judged([dispersion(CURVE * np.exp(errors), **keys)], [CURVE]).status != "unreliable"


@pytest.mark.parametrize(
    ("factors", "keys", "status", "words"),
    [
        (1 + 0.03 * (-1) ** np.arange(30), {}, "good", ""),
        (np.where(np.arange(30) == 7, 3, 1), {}, "good", ""),  # one outlier is forgiven
        (1 + 0.15 * (-1) ** np.arange(30), {"sigma_relative": 0.15}, "good", ""),
        (np.linspace(0.7, 1.4, 30), {}, "unreliable", "residuals are"),
        (np.linspace(0.55, 1.7, 30), {"sigma_relative": 0.4}, "unreliable", "is not fitted"),
        (np.where(F > 28, 1.22, 1), {}, "unreliable", "below the data at 7 consecutive samples"),
        (np.where(F > 28, 1.1, 1), {}, "caution", "is poorly fitted"),
    ],
)
def test_the_size_and_the_runs_of_residuals(factors, keys, status, words):
    quality = judged([dispersion(CURVE * factors, **keys)], [CURVE * (1 + 1e-4 * (-1) ** np.arange(30))])
    assert quality.status == status and words in " ".join(quality.reasons)


@pytest.mark.parametrize("keys", [{}, {"sigma": 0.02}])
def test_a_prediction_above_every_sample_of_a_receiver_function_is_named(keys):
    noise = 0.005 * np.random.default_rng(0).uniform(-1, 1, len(TIMES))

    def quality(offset):
        table = {"time_s": TIMES, "amplitude": TRACE + noise - offset}
        return judged([{"kind": "receiver_function", "table": table, "gauss": 2.5, "slowness": 0.06} | keys], [TRACE])

    assert [quality(offset).status for offset in (0, 0.02, 0.2)] == ["good", "caution", "unreliable"]
    assert "above the data at 151 of 151 samples" in quality(0.02).reasons[0]


@pytest.mark.parametrize(("factor", "status"), [(1.015, "good"), (1.14, "caution"), (1.25, "unreliable")])
def test_curves_that_contradict_each_other_though_a_model_lies_between_them(factor, status):
    wobble = 1 + 0.01 * (-1) ** np.arange(30)
    entries = [dispersion(CURVE * wobble, name="a"), dispersion(CURVE * wobble * factor, name="b")]
    quality = judged(entries, [CURVE * factor**0.5] * 2)
    assert quality.status == status and (status == "good" or "a and b contradict" in quality.reasons[0])
    assert judged([entries[0], entries[1] | {"wave": "love"}], [CURVE, CURVE * factor]).status == "good"


@pytest.mark.parametrize(
    ("curves", "cause"),
    [
        ([(1 / F, CURVE)], "period and frequency swapped"),
        ([(F, np.interp(np.log(F), np.log([4, 12, 50]), [0.18, 0.2, 0.52]))], "pavement"),
        ([(F, CURVE), (F, 1.6 * CURVE)], "0.csv and 1.csv contradict each other"),
    ],
)
def test_curves_that_no_model_fits_are_unreliable_and_that_is_said_first(cli, curves, cause):
    rng = np.random.default_rng(0)
    for number, (f, velocity) in enumerate(curves):
        write_curve(f"{number}.csv", f, 1000 * velocity * (1 + 0.02 * rng.standard_normal(len(f))))
    said = cli("sample", *(f"{number}.csv" for number in range(len(curves))), "-o", "out", *QUICK)
    first, reason = said.splitlines()[2:4]
    assert first.startswith("Quality: UNRELIABLE") and cause in reason
    assert "Site class:" not in said and "Raise sampling.steps" not in said
    page, stored = Path("out/report.html").read_text(), json.loads(Path("out/summary.json").read_text())
    assert page.index("UNRELIABLE") < page.index("<p>") and "Site class:" not in page
    assert next(iter(stored)) == "quality" and stored["posterior"]["quality"]["status"] == "unreliable"
    assert cause in js.load("out/result.h5").quality.reasons[0]


def test_a_search_has_a_verdict_too(kanto):
    assert summary(kanto)["quality"] == {"status": "good", "reasons": []}
    config = example("kanto")
    table = np.genfromtxt(config["data"][0].pop("file"), delimiter=",", names=True)
    config["data"][0]["table"] = {name: table[name][:: -1 if name == "period_s" else 1] for name in table.dtype.names}
    quality = js.invert(config).quality
    assert quality.status == "unreliable" and "is not fitted" in quality.reasons[0]


def test_a_shallow_curve_shows_only_what_it_resolves(cli):
    model = js.LayeredModel(*np.array([[0.004, 0], [0.25, 0.4], [0.12, 0.2], [1.8, 1.9]]))
    f = np.geomspace(12, 60, 25)
    write_curve("a.csv", f, 1000 * np.asarray(js.phase_velocity(model, 1 / f)) * (1 + 0.01 * (-1) ** np.arange(25)))
    said = cli("sample", "a.csv", "-o", "out", *QUICK, "--no-figures")
    posterior = json.loads(Path("out/summary.json").read_text())["posterior"]
    assert 0.005 < posterior["reach"] < 0.025 and posterior["quality"]["status"] != "good"
    assert len(posterior["products"]) == 6 and not any(x["resolved"] for x in posterior["products"].values())
    assert "time-averaged Vs of the top" in said
    assert not any(words in said for words in ("basement", "depth to Vs", "Vs30 is", "Site class:"))


def layers(thickness, vs):
    return js.LayeredModel(np.array([[*thickness, 0.0]]), None, np.array([vs]), None)


@pytest.mark.parametrize(
    ("thickness", "vs", "moho"),
    [
        ([15, 15, 55], [3.4, 3.8, 4.2, 4.8], 30),  # a larger step within the mantle
        ([15, 15, 35], [3.4, 3.7, 4.1, 4.6], 30),  # and under a slow one
        ([20, 15, 10], [3.5, 3.7, 4.05, 4.7], 45),  # a fast lower crust
        ([2, 10, 1, 22], [1.5, 3.5, 4.4, 3.7, 4.5], 35),  # a sill
        ([35, 15, 20], [3.7, 4.5, 4.0, 4.6], 35),  # the base of a low-velocity zone
        ([1, 6], [1.8, 3.7, 4.5], 7),  # under an ocean
        ([10, 20], [3.0, 3.5, 3.9], np.nan),
    ],
)
def test_the_moho_is_the_top_of_the_mantle(thickness, vs, moho):
    assert moho_depth(layers(thickness, vs)) == pytest.approx([moho], nan_ok=True)


@pytest.mark.parametrize(
    ("thickness", "vs", "basement"),
    [
        ([0.004], [0.12, 0.2], np.nan),
        ([0.01, 0.1], [0.1, 0.45, 0.8], 0.11),
        ([0.02, 0.001, 0.05], [0.2, 1.5, 0.3, 0.9], 0.071),  # a stiff lens
        ([0.3, 1, 0.7], [0.6, 1, 1.8, 3], 2),
        ([2, 28], [2.2, 3.1, 4.5], 2),
        ([15, 15], [3.3, 3.7, 4.5], np.nan),
    ],
)
def test_the_basement_is_a_step_from_sediment_to_rock(thickness, vs, basement):
    assert basement_depth(layers(thickness, vs), 0, 100) == pytest.approx([basement], nan_ok=True)


@pytest.mark.slow
@pytest.mark.long
def test_a_long_period_curve_on_a_sphere_resolves_the_moho_and_the_mantle(cli):
    vs, periods = np.array([2.6, 3.45, 3.7, 4.2, 4.6]), np.geomspace(8, 80, 20)
    model = js.LayeredModel(np.array([1.5, 15, 18.5, 50, 0]), 1.75 * vs, vs, 0.77 + 0.56 * vs)
    velocity = js.phase_velocity(model, periods, spherical=True) + np.random.default_rng(0).normal(0, 0.005, 20)
    np.savetxt("a.csv", np.c_[periods, velocity, 0.005 + 0 * periods], header="period_s velocity_km_s sigma_km_s")
    said = cli("sample", "a.csv", "-o", "out", "--set", "sampling.steps=8000", "--no-figures")
    posterior = json.loads(Path("out/summary.json").read_text())["posterior"]
    moho = posterior["products"]["Moho depth"]
    assert posterior["reach"] > 100 and moho["p05"] < 35 < moho["p95"] < 70 and abs(moho["p50"] - 35) < 6
    resolved = {name for name, product in posterior["products"].items() if product["resolved"]}
    assert resolved - {"crustal Vs", "mantle Vs"} == {"Moho depth"}
    assert "The Moho lies at" in said and not any(words in said for words in ("Vs30", "basement", "class"))
    assert np.genfromtxt("out/median_profile.csv", delimiter=",", names=True)["top"][-1] > 100_000


def test_given_layers_on_the_mantle_have_a_moho_and_no_basement():
    periods = np.geomspace(8, 60, 12)
    velocity = js.phase_velocity(js.LayeredModel(*np.array([[35, 0], [6.3, 8.1], [3.6, 4.5], [2.8, 3.3]])), periods)
    given = [{"vs": 3.6, "vp": 6.3, "density": 2.8, "thickness": [20, 50]}, {"vs": 4.5, "vp": 8.1, "density": 3.3}]
    data = {"kind": "dispersion", "table": {"period_s": periods, "velocity_km_s": velocity}, "sigma": 0.05}
    result = js.invert({"model": {"layers": given}, "data": [data]})
    products = summary(result)["products"]
    assert [name for name, product in products.items() if product["resolved"]] == ["Moho depth"]
    assert contents(result)[0].sentences[0].startswith("The Moho lies at 35 km")


@pytest.mark.parametrize(("vs", "resolved"), [(0.25, True), ([0.1, 0.5], False)])
def test_one_peak_resolves_the_depth_only_if_the_speed_is_known(vs, resolved):
    given = [{"vs": vs, "thickness": [0.005, 0.08]}, {"vs": 1.5}]
    config = {
        "model": {"vp": {"ratio": 2}, "density": 2, "layers": given},
        "data": [{"kind": "hv_peak", "frequency": 2}],
    }
    result = js.sample(config, {"sampling.steps": 600, "sampling.temperatures": 4, "search.generations": 5})
    assert summary(result)["posterior"]["products"]["basement depth"]["resolved"] == resolved
    assert any("H/V constrains travel times" in reason for reason in result.quality.reasons) != resolved
    assert ("the half-space lies at" in " ".join(contents(result)[0].sentences).lower()) == resolved


@pytest.mark.slow
@pytest.mark.long
def test_fksh11s_borehole_ratio_alone_holds_the_logs_vs30(field):
    curve = js.borehole_ratio(js.read_records(field / "kiknet-borehole/*/*"), depth=0.118)
    result = js.sample({"data": [{"kind": "spectral_ratio", "table": curve}]})
    vs30 = summary(result)["posterior"]["products"]["Vs30"]
    assert vs30["p05"] < 0.03 / (1 / 110 + 29 / 250) < vs30["p95"] and result.quality.status == "caution"


def resolved_with_unknown_layers(depths, height):
    """For a basement from 0.28 to 1.2 km."""
    scales = {"basement depth": 0.58, "Vs30": 0.8, "fundamental period": 2, "amplification at that period": height}
    products = {name: ("", scale * np.geomspace(0.48, 2.07, 100)) for name, scale in scales.items()}
    return resolved_by_posterior(products, depths, [], {}, given_layers=False)


@pytest.mark.parametrize(("top", "is_resolved"), [(0.2, True), (0.36, False)])
def test_a_basement_whose_interval_starts_above_the_resolved_depths_is_not_shown(top, is_resolved):
    resolved = resolved_with_unknown_layers(Depths(top, 15), height=6)
    assert resolved["basement depth"] == resolved["fundamental period"] == is_resolved


@pytest.mark.parametrize(("bottom", "height", "is_resolved"), [(15, 2.8, False), (15, 6, True), (1.5, 2.8, True)])
def test_a_weak_resonance_of_the_rock_is_not_shown_as_the_sites_period(bottom, height, is_resolved):
    resolved = resolved_with_unknown_layers(Depths(0.1, bottom), height)
    assert resolved["basement depth"]
    assert resolved["fundamental period"] == resolved["amplification at that period"] == is_resolved

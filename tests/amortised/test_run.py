"""Whole amortised runs, with far less training than the default."""

import json
import time

import disba
import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxseis as js
from jaxseis.core.layers import with_water
from jaxseis.results.products import vs30
from jaxseis.solvers import monitor
from jaxseis.storage import hdf5
from tests.test_devices import finish, start

pytestmark = pytest.mark.slow
F, SITES = np.geomspace(3, 40, 18), 60
BRIEF = {"simulations": 12_000, "training_steps": 500, "fallback_sites": 0}
OUTLIERS = ["feet", "jump", "overtone", "rock"]


def ground(count, seed=0):
    """Five layers of soil that stiffen with depth, on soft rock."""
    rng = np.random.default_rng(seed)
    thickness = np.array([2, 3, 6, 10, 15, 0]) / 1000 * rng.uniform(0.7, 1.4, (count, 6))
    vs = np.array([0.15, 0.18, 0.22, 0.28, 0.36, 0.6]) * rng.uniform(0.8, 1.25, (count, 1))
    return js.LayeredModel(thickness, 2 * vs, vs * rng.uniform(0.95, 1.05, vs.shape), 1.9 + 0 * vs)


def measured(velocities, names, seed=0, **keys):
    """With 3 % of noise. Each site has its own band."""
    rng, found = np.random.default_rng(seed), []
    for velocity, name in zip(np.asarray(velocities), names, strict=True):
        band = np.isfinite(velocity) & (np.arange(len(F)) >= rng.integers(3))
        noisy = velocity[band] * np.exp(0.03 * rng.standard_normal(band.sum()))
        found.append(js.Dispersion(frequency=F[band], velocity=noisy, sigma=0.03 * noisy, site=str(name), **keys))
    return found


@pytest.fixture(scope="module")
def problem():
    both = np.asarray(js.phase_velocity(ground(SITES), 1 / F, mode=[0, 1]))
    odd = [both[0, 0] / 0.3048, np.where(F > 12, both[1, 1], both[1, 0]), both[2, 1], 1.6 + 1 / F]
    return js.Problem(js.UnknownLayers(), measured([*both[:, 0], *odd], [*range(SITES), *OUTLIERS]))


@pytest.fixture(scope="module")
def result(problem):
    return problem.sample(**BRIEF)


def held(result, truth):
    found = result.survey.products["Vs30"]
    return (found["p05"][: len(truth)] < truth) & (truth < found["p95"][: len(truth)])


def test_intervals_hold_the_truth_and_are_narrow(result):
    found = result.survey.products["Vs30"]
    assert isinstance(result, js.SurveyResult) and result.sites[0].posterior.method == "amortised"
    assert held(result, vs30(ground(SITES))).mean() > 0.85
    assert np.max((found["p95"] / found["p05"])[:SITES]) < 1.35
    assert_allclose(result.coverage["coverage"][result.coverage["quantity"] == "Vs"], 0.9, atol=0.05)
    assert np.mean(result.survey.sites["quality"][:SITES] == "good") > 0.9


def test_each_sites_best_profile_fits_by_an_independent_code(result):
    assert np.sqrt(result.survey.sites["misfit"][:SITES]).max() < 1.4
    for site in result.sites[:SITES:12]:
        (fit,), best = site.fits, site.best
        velocity = disba.PhaseDispersion(best.thickness, best.vp, best.vs, best.density, dc=1e-4)(fit.x).velocity
        assert_allclose(fit.predicted, velocity, rtol=1e-3)
        assert_allclose(site.misfit, np.mean(((velocity - fit.observed) / fit.sigma) ** 2), rtol=0.03)
        assert 0.3 < site.posterior.reach / np.max(fit.x * fit.observed) < 1.3


def test_planted_outliers_fail_the_check(result):
    for name in OUTLIERS:
        assert result.site(name).quality.status != "good"
    assert result.site("rock").quality.status == "unreliable"
    assert "outside the training set" in " ".join(result.site("rock").quality.reasons)


def test_an_interrupted_run_resumes_to_the_same_result(problem, result, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor.Monitor, "keep", saving_at_once(monitor.Monitor.keep))
    reports = []

    def stop_in(stage, share):
        def progress(now, done, total):
            reports.append((now, done / total))
            if now == stage and done / total > share:
                raise KeyboardInterrupt

        return progress

    for stage, share in (("simulating", 0.3), ("training", 0.5), ("checking the sites", 0.9)):
        with pytest.raises(KeyboardInterrupt):
            problem.sample(**BRIEF, checkpoint=tmp_path / "c.h5", progress=stop_in(stage, share))
    resumed = problem.sample(**BRIEF, checkpoint=tmp_path / "c.h5")
    assert reports.count(("training", 0)) == 1
    assert hdf5.digest(hdf5.to_tree(resumed.survey)) == hdf5.digest(hdf5.to_tree(result.survey))


def saving_at_once(keep):
    def kept(self, stage, state):
        keep(self, stage, state)
        self.save()

    return kept


def test_a_saved_estimator_serves_later_sites(result, cli, tmp_path):
    result.save_estimator(tmp_path / "soil.h5")
    later = ground(4, seed=1)
    curves = measured([*js.phase_velocity(later, 1 / F), 1.6 + 1 / F], "abcde", seed=1)
    rows = [
        f"{x.site.name},{f},{c},{s}" for x in curves for f, c, s in zip(x.frequency, x.velocity, x.sigma, strict=True)
    ]
    (tmp_path / "later.csv").write_text("\n".join(["station,frequency_hz,velocity_km_s,sigma_km_s", *rows]))
    options = ["--no-figures", "--set", "sampling.estimator='soil.h5'", "--set", "sampling.fallback_sites=0"]
    assert "the saved estimator" in cli("sample", "later.csv", "-o", "out", *options)
    assert json.loads((tmp_path / "out/summary.json").read_text())["sites"]["e"]["quality"]["status"] == "unreliable"
    with xr.open_dataset(tmp_path / "out/model.nc") as model:
        assert_allclose(model.vs30[:4], vs30(later), rtol=0.08)
    assert "the saved estimator" in cli("check", "out/configuration.toml")
    assert "trained for other" in cli("check", "later.csv", *options[1:], "--set", "model.dry_ratio=[2, 3]", status=2)
    assert "already contains" in cli("sample", "later.csv", "-o", "out", *options, "--resume")
    assert "trained for other" in cli(
        "sample", "later.csv", "-o", "x", *options, "--set", "data.1.wave='love'", status=2
    )


def test_a_site_with_far_fewer_samples_is_outside_the_training_set(problem, result, tmp_path):
    result.save_estimator(tmp_path / "soil.h5")
    data = [problem.data[0], problem.data[1].take([0, -1]), problem.data[2].take(np.arange(6))]
    found = js.Problem(js.UnknownLayers(), data).sample(estimator=str(tmp_path / "soil.h5"), fallback_sites=0)
    assert found.survey.sites["quality"].tolist() == ["good", "unreliable", "unreliable"]


@pytest.mark.long
def test_the_sampler_takes_the_worst_site_within_its_budget(problem, result, tmp_path):
    result.save_estimator(tmp_path / "soil.h5")
    few = js.Problem(js.UnknownLayers(), [*problem.data[:2], problem.data[-1], problem.data[2]])
    found = few.sample(estimator=str(tmp_path / "soil.h5"), fallback_sites=1, steps=600)
    assert found.survey.sites["method"].tolist() == ["amortised", "amortised", "mcmc", "amortised"]
    assert 1.6 < found.site("rock").products["Vs30"].p50 < 2.1 and found.site("rock").posterior.diagnostics
    assert_allclose(found.site("2").products["Vs30"].p50, result.site("2").products["Vs30"].p50, rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("xi", [1.0, 1.9])
def test_a_few_sites_tell_whether_love_and_rayleigh_curves_disagree(xi):
    truth, names = ground(40), range(40)
    data = measured(js.phase_velocity(truth, 1 / F), names)
    data += measured(js.phase_velocity(truth, 1 / F, "love", xi=xi), names, 1, wave="love")
    found = js.Problem(js.UnknownLayers(), data).sample(**BRIEF)
    assert any("of 12 sites that were tested" in text for text in found.warnings) == (xi != 1)


@pytest.mark.long
@pytest.mark.parametrize("case", ["love and group", "hv", "hv and dispersion", "water"])
def test_other_kinds_of_data(case):
    truth, names = ground(40), range(40)
    prior, model = js.UnknownLayers(), truth
    if case == "water":
        saturated = truth._replace(vp=np.hypot(truth.vp, 1.45))
        prior, model = js.UnknownLayers(water_depth=0.01), with_water(saturated, 0.01, 1.5, 1.03)
    data = measured(js.phase_velocity(model, 1 / F), names) if case != "hv" else []
    if case == "love and group":
        data += measured(js.group_velocity(model, 1 / F, "love"), names, 1, wave="love", group=True)[::2]
    if "hv" in case:
        f = np.geomspace(0.8, 15, 30)
        ratios = np.asarray(js.diffuse_hv(model, f)) * np.exp(np.random.default_rng(0).normal(0, 0.1, (40, 30)))
        data += [js.DiffuseHV(frequency=f, hv=hv, sigma=0.1, site=str(n)) for n, hv in enumerate(ratios)]
    found = js.Problem(prior, data).sample(simulations=20_000, training_steps=1500, fallback_sites=0)
    assert held(found, vs30(truth)).mean() > 0.8
    assert np.median(found.survey.sites["misfit"]) < 1.2 and "unreliable" not in found.survey.sites["quality"]
    assert found.site("0").products["Vs30"].resolved == (case != "hv")


@pytest.mark.long
def test_a_killed_command_resumes_to_the_same_result(tmp_path, cli):
    cli("example", "grid")
    brief = [f"--set=sampling.{key}={value}" for key, value in (BRIEF | {"training_steps": 3000}).items()]
    command = ["sample", tmp_path / "grid/curves.csv", "--no-figures", *brief, "-o"]
    for stage, resume in (("training", []), ("estimator", ["--resume"])):
        process, checkpoint = (
            start(*command, tmp_path / "killed", *resume, devices=2),
            tmp_path / "killed/checkpoint.h5",
        )
        while process.poll() is None and not (checkpoint.exists() and stage in hdf5.read(checkpoint)[1]["stages"]):
            time.sleep(0.2)
        process.kill()
        finish(process, -9)
    finish(start(*command, tmp_path / "killed", "--resume", devices=2))
    finish(start(*command, tmp_path / "whole", devices=2))
    killed, whole = (js.load(tmp_path / name / "result.h5").survey for name in ("killed", "whole"))
    jax.tree.map(assert_array_equal, hdf5.to_tree(killed), hdf5.to_tree(whole))
    assert not checkpoint.exists()

"""``sample`` as a user meets it."""

import json
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxseis as js
from jaxseis.configuration.curves_alone import tree_of_curves
from jaxseis.io.formats.writers import csv_text
from jaxseis.results.products import vs30
from jaxseis.solvers import monitor
from jaxseis.workflows.sampling import prepare_sampling
from tests.helpers import CRUST, EXAMPLES, example, field_config, member, soils

F = np.geomspace(5, 40, 30)
SITE = member(soils(1, 12, 3), 0)
QUICK = {"sampling.steps": 300, "sampling.temperatures": 4, "model.count": [2, 6]}
SETTINGS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]


@pytest.fixture(scope="module")
def points():
    correlation = np.exp(-np.abs(np.log(F[:, None] / F)) / 0.2)
    errors = 0.03 * np.random.default_rng(0).multivariate_normal(0 * F, correlation)
    return {"frequency_hz": F, "velocity_km_s": np.asarray(js.phase_velocity(SITE, 1 / F)) * np.exp(errors)}


def test_a_curve_alone_gives_a_whole_folder_and_a_configuration_that_repeats_it(cli, points):
    Path("<b>.csv").write_text(csv_text(points))
    said = cli("sample", "<b>.csv", "-o", "out", *SETTINGS)
    assert "NOT converged" in said and "Raise sampling.steps" in said and "Vs30 is" in said
    summary = json.loads(Path("out/summary.json").read_text())
    posterior, stored = summary["posterior"], js.load("out/result.h5").posterior
    assert posterior["converged"] is False and summary["best"]["thickness"][-1] == 0
    vs30s = vs30(js.LayeredModel(*map(np.concatenate, stored.models[:4])))
    quoted = [posterior["products"]["Vs30"][key] for key in ("p05", "p50", "p95")]
    assert quoted == pytest.approx(np.percentile(vs30s, [5, 50, 95]), rel=5e-3)
    assert np.all(np.diff([posterior["profile"][key] for key in ("p05", "p50", "p95")], axis=0) >= 0)
    assert all(Path("out", name).stat().st_size for name in summary["files"])
    page = Path("out/report.html").read_text()
    assert "<b>" not in page and all(
        text in page for text in ("Poisson", "do not constrain Vs below", "estimated noise")
    )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    opened = arviz.from_netcdf("out/posterior.nc").posterior
    assert opened["vs"].dims == ("chain", "draw", "depth") and np.allclose(np.ravel(opened["vs30"]), vs30s)

    written = Path("out/configuration.toml").read_text()
    assert tomllib.loads(written)["data"] == [{"kind": "dispersion", "file": "../<b>.csv"}]
    assert "already exists" in cli("sample", "<b>.csv", "-o", "out", *SETTINGS, status=2)
    assert "Poisson" in cli("check", "out/configuration.toml")
    cli("sample", "out/configuration.toml", "-o", "out", "--overwrite", "--no-figures")
    assert json.loads(Path("out/summary.json").read_text())["posterior"]["products"] == posterior["products"]
    assert Path("out/configuration.toml").read_text() == written


def test_an_interrupted_survey_goes_on_to_the_same_draws(points, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(monitor.time, "monotonic", lambda: 0)
    config = {"data": [{"kind": "dispersion", "table": points, "site": name} for name in "ab"]}
    job, calls = prepare_sampling(config, QUICK), []

    def interrupt(stage, done, total):
        if done > 1.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job.run(interrupt, tmp_path / "checkpoint.h5")
    resumed, whole = job.run(lambda *call: calls.append(call[1]), tmp_path / "checkpoint.h5", True), job.run()
    assert min(calls) > 1.5
    for one, other in zip(resumed.sites, whole.sites, strict=True):
        assert np.array_equal(one.posterior.models.vs, other.posterior.models.vs)
    assert not np.array_equal(*(site.posterior.models.vs for site in whole.sites))
    placed = [replace(whole.sites[n % 2], name=str(n), position={"x_km": 0.1 * n}) for n in range(3)]
    js.write(replace(whole, sites=[*placed, whole.sites[1]]), tmp_path / "out")
    features = json.loads((tmp_path / "out/sites.geojson").read_text())["features"]
    assert features[1]["properties"]["vs30_high_km_s"] == whole.sites[1].posterior.products["p95"][1]
    assert features[3]["geometry"] is None and "not converged" in features[0]["properties"]["low_to_high"]
    assert all((tmp_path / f"out/{name}.png").exists() for name in ("section", "profile"))
    assert set(json.loads((tmp_path / "out/summary.json").read_text())["sites"]["b"]["posterior"]["products"]) > {
        "Vs30"
    }


@pytest.mark.slow
@pytest.mark.long
def test_another_seed_a_denser_curve_and_another_sigma_give_the_same_interval(points):
    dense = np.geomspace(F[0], F[-1], 300)
    tables = [points, points, {"frequency_hz": dense, "velocity_km_s": np.interp(dense, *points.values())}, points]
    sigmas = [{}, {}, {}, {"sigma_relative": 0.01}]
    data = [{"kind": "dispersion", "table": t, "site": n} | s for n, t, s in zip("abcd", tables, sigmas, strict=True)]
    result = js.sample({"data": data, "sampling": {"temperatures": 8}})
    low, middle, high = np.array([[s.posterior.products[k][1] for s in result.sites] for k in ("p05", "p50", "p95")])
    assert all(site.posterior.converged for site in result.sites)
    assert np.all(np.abs(middle - vs30(member(SITE, None))) < high - low) and np.all(high - low < 0.15 * middle)
    assert np.allclose(high - low, np.mean(high - low), rtol=0.25) and np.ptp(middle) < 0.2 * (high - low)[0]
    longest = np.max(points["velocity_km_s"] / F)
    assert all(0.2 * longest < site.posterior.reach < longest for site in result.sites)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
@pytest.mark.long
def test_every_other_kind_of_data_is_sampled(tmp_path):
    f = np.geomspace(4, 20, 6)
    velocity = {"frequency_hz": f, "velocity_km_s": np.asarray(js.phase_velocity(CRUST, 1 / f))}
    data = [
        example("sh")["data"][0],
        {"kind": "dispersion", "table": velocity, "wave": "love", "velocity": "group"},
        {"kind": "spac", "table": {"frequency_hz": f, "coefficient": np.cos(f / 5)}, "distance": 0.01},
        {"kind": "spectral_ratio", "table": {"frequency_hz": f, "ratio": f}, "depth": 0.05},
        {"kind": "hv_peak", "frequency": 3.0},
    ]
    result = js.sample({"data": data}, {"sampling.steps": 100, "sampling.temperatures": 2, "model.count": [2, 8]})
    posterior = result.posterior
    assert np.isfinite(posterior.noise["level_p50"]).all() and len(posterior.bands) == 5
    assert {"rise_time.1", "q.a", "water_table"} < set(posterior.quantities["quantity"])
    assert all(len(np.unique(draws)) > 2 for draws in posterior.draws[..., 1])
    js.write(result, tmp_path)
    assert (tmp_path / "fits.png").exists()


@pytest.mark.slow
@pytest.mark.long
def test_mirandolas_bedrock_lies_in_its_interval(field):
    """A second family of models, with a higher Vs30, fits as well, and the chains pass between the two slowly."""
    result = js.sample(field_config(field, "mirandola") | {"model": {}})
    posterior = result.posterior
    assert result.quality.status != "unreliable" and posterior.products["p05"][0] < 0.118 < posterior.products["p95"][0]


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("Period (s);Love phase velocity (m/s)\n1;300\n2;400\n", {"kind": "dispersion"}),
        ("SURF96 R C X 0 10 3.1 0.05\nSURF96 R C X 0 20 3.4 0.05\n", {"kind": "dispersion"}),
        ("frequency_hz,hv\n1,2\n2,3\n", {"kind": "hv", "theory": "diffuse"}),
        ("frequency_hz,ellipticity\n1,2\n2,3\n", {"kind": "hv", "theory": "ellipticity"}),
        ("# theory = ellipticity\nfrequency_hz,hv\n1,2\n2,3\n", {"kind": "hv", "theory": "ellipticity"}),
        ("time_s,amplitude\n0,1\n1,0\n", {"kind": "receiver_function"}),
        ("frequency_hz,distance_m,coefficient\n1,5,0.9\n2,5,0.5\n", {"kind": "spac"}),
        ("# depth_m = 100\nfrequency_hz,ratio\n1,2\n2,3\n", {"kind": "spectral_ratio"}),
        ("frequency_hz,amplitude\n1,2\n2,3\n", "cannot be recognised from the header"),
        ("time_s,velocity\n0,1\n1,0\n", "cannot be recognised from the header"),
        ("1 300\n2 400\n", "cannot be recognised from the header"),
        ("frequency_hz,velocity_m_s,hv\n1,300,2\n2,200,3\n", "the file could be dispersion or hv"),
        ("", "empty"),
    ],
)
def test_a_file_is_known_by_its_header_or_refused(tmp_path, text, entry):
    (path := tmp_path / "curve.txt").write_text(text)
    if isinstance(entry, dict):
        assert tree_of_curves([path])["data"] == [entry | {"file": str(path)}]
    else:
        with pytest.raises(js.InputError, match=f"curve.txt.*{entry}"):
            tree_of_curves([path])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.vs": [100, 2000]}, 'model.vs.*units = "m"'),
        ({"model.depth": [1, 100]}, 'model.depth.*far below.*units = "m"'),
        ({"model.water_table": [2, 10]}, 'model.water_table.*units = "m"'),
        ({"model.depth": 0.1}, "model.depth: expected a pair"),
        ({"model.count": [2.5, 4]}, "model.count: expected whole numbers"),
        ({"model.surface": [0.01, 0.2]}, "model.surface: this range must lie inside"),
        ({"model.reversals": 0.95}, "model.reversals.*more than 1"),
        ({"model.vp": [1, 2]}, "model.vp: with unknown layers"),
        ({"model.vp": "brocher", "model.water_table": 0.01}, "model.water_table.*only one"),
        ({"model.reversal": 0.1}, "did you mean 'reversals'"),
        ({"model.layers": "many"}, 'model.layers.*"auto"'),
        ({"model.shared": ["vs"]}, "model.shared: sites can share parameters only if the layers are given"),
        (
            {"model.increasing": True, "model.reversals": 0.1},
            "model.reversals: increasing = true allows no velocity reversals",
        ),
        ({"data.1.noise.tail": 1}, "noise.tail: expected the degrees"),
        ({"model.vs": [3, 5]}, None),
    ],
)
def test_a_prior_that_cannot_be_is_refused_or_warned_of(overrides, message):
    with pytest.raises(js.InputError, match=message) if message else pytest.warns(js.InputWarning, match="outside"):
        prepare_sampling(EXAMPLES / "shallow/masw.csv", overrides)


def test_curves_alone_are_checked_and_refused_by_their_own_names(cli):
    curve, series = EXAMPLES / "shallow/masw.csv", EXAMPLES / "kanto/rf.csv"
    assert "Poisson" in cli("check", curve, "--set", "model.reversals=0.8", "--set", "model.jumps=0.2")
    said = cli("check", curve, series, status=2)
    assert "rf.csv: the filter is not known" in said and "--set data.2.KEY" in said


def test_each_command_says_what_the_other_is_for(cli, kanto):
    with pytest.raises(js.InputError, match="jaxseis sample"):
        js.invert({"data": example("kanto")["data"]})
    with pytest.raises(js.InputError, match="a basin has no posterior"):
        js.sample(EXAMPLES / "basin/basin.toml")
    with pytest.raises(js.InputError, match="has no posterior"):
        _ = kanto.posterior
    with pytest.warns(js.InputWarning, match="weight does not affect the posterior"):
        prepare_sampling(example("kanto"), {"data.1.weight": 3})
    with pytest.warns(js.InputWarning, match="no search, so runs is not used"):
        job = prepare_sampling(example("shallow"), {"model.layers": "auto", "search.runs": 3})
    assert (np.diff(job.problem.tasks()[0].prior_models(0, 100).vs) >= 0).all()
    js.write(kanto, "out")
    page = Path("out/report.html").read_text()
    assert "jaxseis sample" in page and not any(share in page for share in ("90 %", "95 %"))

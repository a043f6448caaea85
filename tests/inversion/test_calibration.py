"""Depth from f₀, calibrated on boreholes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxseis as js
from jaxseis.priors.scaled_layers import ScaledLayers
from jaxseis.solvers import monitor
from jaxseis.solvers.calibration import choice, findings
from jaxseis.solvers.calibration.law import Peaks, Slope, fitted_law
from jaxseis.solvers.calibration.run import Calibration
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.output_folder import output_names
from jaxseis.workflows.sampling import prepare_sampling

SLOPE = Slope(-1.3, 0.4)
LAYERS = [{"vs": [0.1, 0.6], "thickness": [0.004, 0.2]}, {"vs": 2.5}]
MODEL = {"vp": {"ratio": 2.5}, "density": 2, "shared": ["vs"], "layers": LAYERS}


def survey(rng, count=60, boreholes=20, scatter=0.12, a=0.09, b=-1.5):
    """The peaks, and the true depths."""
    f0 = np.exp(rng.uniform(np.log(0.6), np.log(6), count))
    depth = a * f0**b * np.exp(scatter * rng.standard_normal(count))
    names, drilled = np.array([f"S{n}" for n in range(count)]), np.where(np.arange(count) < boreholes, depth, np.nan)
    return Peaks(names, f0, np.full(count, 0.04), drilled, np.tile([[0], [np.inf]], count)), depth


def listed(peaks, **more):
    table = {"station": peaks.names, "f0_hz": peaks.frequency.round(4), "borehole_depth_m": 1000 * peaks.drilled}
    return pd.DataFrame(table | more)


@pytest.mark.parametrize(("boreholes", "scatter"), [(4, 0.15), (25, 0.05), (25, 0.3)])
def test_the_intervals_hold_nine_tenths_of_the_depths(boreholes, scatter):
    rng, held = np.random.default_rng(boreholes), []
    for _ in range(25):
        peaks, depth = survey(rng, boreholes=boreholes, scatter=scatter, b=rng.uniform(-1.8, -1))
        held.append(np.abs(fitted_law(peaks, SLOPE).depths.cdf(np.log(depth))[boreholes:] - 0.5) < 0.45)
    assert 0.85 < np.mean(held) < 0.97


def test_the_law_is_the_regression_and_implies_the_profile_that_made_it():
    peaks, _ = survey(np.random.default_rng(0), 500, 450)
    law = fitted_law(peaks, SLOPE).law
    b, log_a = np.polyfit(np.log(peaks.frequency[:450]), np.log(peaks.drilled[:450]), 1)
    assert (law.a, law.b) == pytest.approx((np.exp(log_a), b), rel=0.01)
    assert law.scatter == pytest.approx(0.12, rel=0.1) and law.coverage == pytest.approx(0.9, abs=0.04)
    assert law.median_error == pytest.approx(0.6745 * 0.12, rel=0.15)
    z = (np.arange(100_000) + 0.5) / 100_000 * law.a * 2**law.b
    travel = np.mean(1 / (law.vs_at_1_m * (1000 * z) ** law.vs_exponent)) * law.a * 2**law.b
    assert 1 / (4 * travel) == pytest.approx(2, rel=0.002)


def test_a_borehole_is_cross_validated_as_if_it_had_not_been_drilled():
    peaks, _ = survey(np.random.default_rng(1))
    row = np.argsort(peaks.frequency[:20])[10]
    without = fitted_law(peaks._replace(drilled=np.where(np.arange(60) == row, np.nan, peaks.drilled)), SLOPE).depths
    table = fitted_law(peaks, SLOPE).law.boreholes
    for key, share in (("depth_low_km", 0.05), ("depth_km", 0.5), ("depth_high_km", 0.95)):
        assert table[key][row] == pytest.approx(np.exp(without.quantile(share)[row]), rel=0.005)


def test_wrong_boreholes_are_left_out_and_do_not_move_the_others():
    peaks, _ = survey(np.random.default_rng(2))
    factors = np.r_[3.28, 3.28, 0.1, 0.001, np.ones(56)]
    found = fitted_law(peaks._replace(drilled=peaks.drilled * factors), SLOPE)
    clean = fitted_law(peaks._replace(drilled=np.where(factors == 1, peaks.drilled, np.nan)), SLOPE)
    assert found.outlying.tolist() == (factors != 1).tolist() and not clean.outlying.any()
    assert found.depths.centre == pytest.approx(clean.depths.centre)
    assert found.law.coverage == pytest.approx(clean.law.coverage * 16 / 20)
    assert "4 boreholes do not follow" in findings.law_findings(peaks, found)[0].text


def test_boreholes_that_end_above_the_bedrock_remove_the_bias_of_those_that_reach_it():
    peaks, depth = survey(np.random.default_rng(3), 200, 200, scatter=0.3)
    reached, near = depth < 0.04, np.abs(np.log(0.09 * peaks.frequency**-1.5 / 0.05)) < 0.3
    peaks = peaks._replace(drilled=np.where(reached, depth, np.nan))
    bounded = peaks._replace(bounds=np.where(reached, peaks.bounds, [[0.04], [np.inf]]))
    truth = np.log(0.09 * peaks.frequency**-1.5)
    ignoring, using = (np.mean((fitted_law(x, SLOPE).depths.centre - truth)[near]) for x in (peaks, bounded))
    assert ignoring < -0.15 and abs(using) < 0.07


def test_extrapolation_and_a_poor_peak_widen_the_interval():
    peaks, _ = survey(np.random.default_rng(4))
    f0 = np.r_[np.linspace(1, 1.5, 20), 1.2, 1.2, 6, peaks.frequency[23:]]
    drilled = peaks.drilled * (f0 / peaks.frequency) ** -1.5
    peaks = peaks._replace(frequency=f0, drilled=drilled, sigma=np.where(np.arange(60) == 21, 0.3, 0.04))
    fitted = fitted_law(peaks, SLOPE)
    inside, poor, outside = np.sqrt(fitted.depths.variance[20:23])
    assert min(poor, outside) > 2 * inside and not findings.depth_findings(peaks, fitted, 20, 1, False)
    assert "extrapolated" in findings.depth_findings(peaks, fitted, 22, 1, False)[0].text


def test_periods_in_place_of_frequencies_are_unreliable():
    peaks, _ = survey(np.random.default_rng(5))
    peaks = peaks._replace(frequency=1 / peaks.frequency)
    assert findings.law_findings(peaks, fitted_law(peaks, SLOPE))[0].status == "unreliable"


def test_the_factor_scales_the_sediment_alone_at_any_depth():
    layers = js.Layers(
        thickness=[(0.002, 0.02), (0.005, 0.1)],
        vs=[(0.1, 0.3), (0.2, 0.6), 2.0],
        vp=[0.9, "kitsunezaki", 4.0],
        density="ludwig",
        increasing=True,
        shared=["vs"],
    )
    data = {"A": [js.HVPeak(frequency=2, site=js.Site("A", bedrock=(0, np.inf)))]}
    given, rng = layers.for_sites(data)[0], np.random.default_rng(0)
    prior, depths, factors = ScaledLayers(given, data["A"]), rng.uniform(0.007, 0.12, 200), rng.uniform(0.3, 3, 200)
    parameters = prior.with_factor(prior.at_depths(rng.random((200, 5)), depths), factors)
    scaled, plain = prior.models(parameters), given.models(parameters[:, :-1])
    assert scaled.thickness.sum(axis=1) == pytest.approx(depths, rel=1e-3)
    assert np.all((scaled.thickness[:, :2] > [0.00199, 0.00499]) & (scaled.thickness[:, :2] < [0.0201, 0.1001]))
    assert scaled.vs == pytest.approx(plain.vs * np.column_stack([factors, factors, np.ones(200)]))
    assert np.all(scaled.vp >= 1.414 * scaled.vs) and scaled.vp[:, 1] == pytest.approx(
        1.11 * scaled.vs[:, 1] + 1.29, 0.06
    )


def test_given_layers_predict_the_observed_peak_at_the_calibrated_depth(monkeypatch, tmp_path):
    peaks, _ = survey(np.random.default_rng(6), 14, 9, scatter=0.05, a=0.06, b=-1)
    f0 = np.r_[peaks.frequency[:11], 2, 2, 0.2]
    table = listed(peaks._replace(frequency=f0), depth_min_m=[np.nan] * 11 + [31, 60, np.nan])
    config = {"model": MODEL, "data": [{"kind": "hv_peak", "table": table}]}
    result = js.invert(config)
    sites = result.to_dataframe("sites")
    assert sites.f0_observed_hz.tolist() == table.f0_hz.tolist() and set(sites.low_to_high) == {"90 % of the posterior"}
    assert result.depth_law.shared["best"] == pytest.approx([0.24], rel=0.06)
    for site, observed in zip(result.sites, table.f0_hz, strict=True):
        f = observed * np.geomspace(0.7, 1.4, 300)
        assert f[np.abs(js.ellipticity(site.best, 1 / f)).argmax()] == pytest.approx(observed, rel=0.01)
        assert site.best.thickness.sum() == pytest.approx(sites.basement_depth_km[site.name]) and site.best.vs[1] == 2.5
    law = prepare(config).solver.fitted.depths
    ends = sites[["basement_depth_low_km", "basement_depth_high_km"]].to_numpy()
    assert ends[9:11] == pytest.approx(np.exp([law.quantile(0.05), law.quantile(0.95)]).T[9:11], rel=1e-3)
    assert sites.basement_depth_km[:9].tolist() == pytest.approx(peaks.drilled[:9])
    assert ends[11, 0] > 0.031 and ends[12, 0] > 0.06 and ends[13, 1] <= 0.2
    assert sites.quality[11:].tolist() == ["good", "unreliable", "unreliable"]
    assert "Widen the bounds on layer thickness" in result.sites[13].quality.reasons[0]

    monkeypatch.setattr(choice, "_WHOLE_RESULTS", 5)
    monkeypatch.setattr(monitor, "_SECONDS_BETWEEN_SAVES", 0)
    js.sample(config, checkpoint=tmp_path / "checkpoint.h5")
    monkeypatch.delattr(Calibration, "_site")
    columns = js.sample(config, checkpoint=tmp_path / "checkpoint.h5")
    same = columns.to_dataframe("sites")[["basement_depth_low_km", "basement_depth_high_km"]].to_numpy()
    assert isinstance(columns, js.SurveyResult) and same == pytest.approx(ends)
    assert columns.to_dataframe("cross_validation").equals(result.to_dataframe("cross_validation"))
    assert "Depth = " in columns._repr_html_()


def test_a_bare_list_needs_no_configuration(cli):
    peaks, _ = survey(np.random.default_rng(7), 6, 4)
    listed(peaks, sigma_hz=[0.05, np.nan] * 3).to_csv("sites.csv", index=False)
    printed = cli("sample", "sites.csv", "-o", "out")
    summary, sites = json.loads(Path("out/summary.json").read_text()), pd.read_csv("out/sites.csv", comment="#")
    assert f"f₀^{summary['depth_law']['b']:.2f}. This power law was fitted to 4 boreholes" in printed
    assert "only 4 boreholes" in printed
    assert summary["depth_law"]["cross_validation"]["boreholes"] == 4
    assert sites.f0_hz.tolist() == pytest.approx(sites.f0_observed_hz.tolist(), rel=0.12)
    assert sites.quality.tolist() == ["good"] * 4 + ["caution"] * 2
    result = js.load("out/result.h5")
    assert result.depth_law.a == summary["depth_law"]["a"]
    for number in (1, 6):
        with xr.open_dataset(f"out/posterior_{number}.nc", group="posterior", engine="h5netcdf") as draws:
            assert np.array_equal(draws.basement_depth, result.sites[number - 1].posterior.draws_of("basement depth"))
    (made,) = Path("out").glob("*.toml")
    job = prepare(made)
    assert job.provenance.fingerprint == result.provenance.fingerprint
    assert {"depth_law.png", "cross_validation.csv"} < set(summary["files"])
    assert all(map(output_names(job, True), summary["files"]))


def method(job):
    return job.provenance.search["method"]


def test_every_way_of_giving_peaks_is_calibrated_unless_another_method_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    peaks, _ = survey(np.random.default_rng(8), 5, 3)
    listed(peaks).to_csv("list.csv", index=False)
    f, files = np.geomspace(0.2, 20, 300), [f"{name}.csv" for name in peaks.names]
    for name, f0 in zip(files, peaks.frequency, strict=True):
        pd.DataFrame({"frequency_hz": f, "hv": 1 + 5 * np.exp(-30 * np.log(f / f0) ** 2)}).to_csv(name, index=False)
    listed(peaks, file=files, x_m=range(5)).drop(columns="f0_hz").to_csv("files.csv", index=False)
    holes = [None if np.isnan(depth) else depth for depth in peaks.drilled]
    rows = zip(peaks.names.tolist(), peaks.frequency, holes, strict=True)
    objects = [js.HVPeak(frequency=f0, site=js.Site(name, bedrock=depth)) for name, f0, depth in rows]
    data = {"data": [{"kind": "hv_peak", "stations": "list.csv"}]}
    laws = [prepare_sampling(x).solver.fitted.law for x in ("list.csv", "files.csv", listed(peaks), objects, data)]
    assert [law.a for law in laws] == pytest.approx([laws[0].a] * 5, rel=0.02)
    changed = prepare_sampling("list.csv", {"model.layers.2.vs": 1.9, "units": "km"}).problem.priors[0]
    assert changed.bounds.layers[1].vs.value == (1.9, 1.9) and method(prepare(data)) == "calibration"

    config = data | {"model": MODEL}
    assert method(prepare(config, {"search.method": "de"})) == "de"
    assert method(prepare_sampling(config, {"sampling.method": "mcmc"})) == "de"
    with pytest.warns(js.InputWarning, match="search.runs is set, so the depths are not calibrated"):
        assert method(prepare(config, {"search.runs": 2})) == "de"
    config["data"] = [*data["data"], {"kind": "hv", "file": "S1.csv", "site": "S1", "sigma": 0.2}]
    with pytest.warns(js.InputWarning, match=r"data other than one H/V peak \(S1\)"):
        assert method(prepare(config)) == "de"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,f0_hz\nA,1\nB,2", "list.csv: f₀ alone cannot separate depth from velocity"),
        ("station,f0_hz,borehole_depth_m\nA,1,0.09\nB,2,0.03\nC,3,", "list.csv: 2 of the 2 boreholes give a mean Vs"),
        ("station,f0_hz,borehole_depth_km\nA,1,90\nB,2,", "line 2: no borehole is over 13 km"),
        ("station,f0_hz,borehole_depth_m\nA,1,90\nB,,40\nC,2,", "line 3: f0_hz"),
        ("station,f0_hz,borehole_depth_m\nA,1,90\nB,2,\nC,none,", "line 4: this station has no f₀"),
        ("station,f0_hz,borehole_depth_m\nA,1,90\nB,2,30\nTotal,3,120", "line 4: 'Total' looks like a summary"),
        ("station,f0_hz,sigma_hz,borehole_depth_m\nA,1,0,90\nB,2,0.1,", "line 2: sigma must be positive"),
    ],
)
def test_a_list_that_cannot_be_calibrated_is_refused(tmp_path, text, message):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(js.InputError, match=message):
        prepare_sampling(tmp_path / "list.csv")


@pytest.mark.parametrize("half", [0, 1])
def test_brussels_is_predicted_as_well_as_by_a_regression(field, half):
    table = pd.read_csv(field / "brussels-boreholes/sites.csv")
    x, y, out = np.log(table.f0_hz), np.log(table.borehole_depth_m / 1000), table.index % 2 == half
    table.loc[out, "borehole_depth_m"] = np.nan
    law = prepare_sampling(table).solver.fitted.depths
    plain = np.polyval(np.polyfit(x[~out], y[~out], 1), x)
    assert np.median(np.abs(np.expm1(law.centre - y))[out]) <= np.median(np.abs(np.expm1(plain - y))[out])
    assert np.mean(np.abs(law.cdf(y) - 0.5)[out] <= 0.45) >= 0.8

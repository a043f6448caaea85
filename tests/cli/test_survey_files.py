import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxseis as js
from jaxseis.report import contents
from jaxseis.results.datasets import model_dataset
from jaxseis.results.survey import taken
from jaxseis.workflows import profile_files, survey_files
from jaxseis.workflows.manifest import own_files
from jaxseis.workflows.output_files import summary, write_result
from jaxseis.workflows.output_folder import output_names
from tests.helpers import DATA
from tests.results.surveys import BASIN, ROCK, SEDIMENT, basement, grid_points, survey_result


@pytest.fixture(scope="module")
def result():
    return survey_result(*grid_points())


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    js.write(result, path := tmp_path_factory.mktemp("survey"), profiles=3)
    return path


def table(path):
    return pd.read_csv(path, comment="#")


def test_the_model_is_a_grid_with_empty_cells(folder):
    model = xr.load_dataset(folder / "model.nc")
    assert model["vs_p50"].dims == ("depth", "latitude", "longitude") and model["vs_p05"].units == "km/s"
    base = basement(model["latitude"], model["longitude"]).where((model.latitude < 34.25) | (model.longitude < -117.35))
    np.testing.assert_allclose(model["basement_depth_p95"], 1.2 * base, rtol=1e-6)
    for name, factor in (("vs_p05", 0.9), ("vs_p50", 1), ("vs_best", 1)):
        expected = xr.where(base > 3, SEDIMENT, ROCK).where(base > 0)
        np.testing.assert_allclose(model[name].sel(depth=3), factor * expected, rtol=1e-6)
    assert model["vs_p50"].sel(depth=5, latitude=BASIN[0], longitude=BASIN[1]) == SEDIMENT
    assert model["quality"].flag_meanings.split()[int(model["quality"][0, 0])] == "unreliable"
    assert model["method"][0, :3].values.tolist() == [0, 1, 0] and np.isnan(model["method"][-1, -1])


def test_other_layouts_of_the_model(result):
    north, east = grid_points()
    in_km = replace(result, survey=replace(result.survey, positions={"x_km": east, "y_km": north}))
    assert model_dataset(in_km)["vs_p50"].dims == ("depth", "y", "x")
    model = model_dataset(replace(result, survey=taken(result.survey, [85, 2, 40])))
    assert model["vs_p50"].dims == ("depth", "site") and model["latitude"].sel(site="s85") == BASIN[0]


def test_a_search_of_many_sites_has_a_model_too(tmp_path):
    kanto = js.load(DATA / "format1/layers.h5")
    sites = [replace(kanto.site(), name=str(n), position={"x_km": n % 2, "y_km": n // 2}) for n in range(4)]
    write_result(replace(kanto, sites=sites), tmp_path, False, figures=False)
    vs = xr.load_dataset(tmp_path / "model.nc")["vs_best"]
    assert vs.dims == ("depth", "y", "x")
    np.testing.assert_allclose(np.unique(vs), np.unique(kanto.best.vs), rtol=1e-6)


def test_the_tables(result, folder):
    sites, base = table(folder / "sites.csv"), basement(*grid_points())
    assert sites["site"][0] == "'=<b>$a$, 1" and sites["method"][:3].tolist() == ["amortised", "mcmc", "amortised"]
    np.testing.assert_allclose(sites["rms_residual"] ** 2, result.survey.sites["misfit"], rtol=1e-5)
    np.testing.assert_allclose(sites["basement_depth_km"], base, rtol=1e-5)
    np.testing.assert_allclose(table(folder / "model.csv")["top_km"][1::2], base, rtol=1e-5)
    profiles = table(folder / "profiles.csv").query("site == 's85'")
    assert profiles["profile"].tolist() == [1, 1, 2, 2, 3, 3] and profiles["thickness"].iloc[0] == 6000
    np.testing.assert_allclose(table(folder / "predicted.csv")["best"], result.survey.samples["predicted"], rtol=1e-5)
    assert table(folder / "reasons.csv").iloc[1].tolist() == ["s5", "caution", "the noise is 5 times sigma"]
    point = json.loads((folder / "sites.geojson").read_text())["features"][85]["geometry"]["coordinates"]
    assert point == list(BASIN[::-1])


def test_the_summary_and_the_page(folder):
    found, page = json.loads((folder / "summary.json").read_text()), (folder / "report.html").read_text()
    site = found["sites"]["s85"]
    assert found["quality"]["status"] == "unreliable" and found["survey"]["methods"] == {"amortised": 163, "mcmc": 1}
    assert site["best"]["thickness"] == [6, 0] and site["posterior"]["products"]["basement depth"]["p95"] == 7.2
    assert site["posterior"]["quality"] == {"status": "caution", "reasons": ["the noise is 85 times sigma"]}
    assert site["posterior"]["profile"]["p50"][-1] == ROCK and site["classes"] == {"NEHRP": "B"}
    for text in (
        "1 UNRELIABLE, 16 to be used with caution, 147 good",
        "The same applies to 15 more",
        "by the MCMC sampler (1)",
    ):
        assert text in page
    assert "trained on formulae" in page and "88 to 92 %" in page and "<b>" not in page and "<i>" not in page


def test_a_huge_survey_has_shorter_files(result, monkeypatch):
    monkeypatch.setattr(survey_files, "_MOST_SUMMARISED", 100)
    monkeypatch.setattr(survey_files, "_MOST_PROFILE_ROWS", 100)
    monkeypatch.setattr(profile_files, "_MOST_LAYERS", 1000)
    assert set(summary(result)["sites"]["s85"]) == {"quality", "method", "best"}
    with pytest.warns(js.InputWarning, match="profiles.csv is limited to 2 of each site's profiles"):
        assert "posterior_profile.csv" not in dict(survey_files.survey_files(result, 20))


def test_every_file_was_foreseen_and_is_known_as_ours(folder):
    problem, solver = SimpleNamespace(kind="layers"), SimpleNamespace(is_survey=True)
    job = SimpleNamespace(problem=problem, solver=solver, studies=(), command="sample")
    job.provenance = js.load(folder / "result.h5").provenance
    is_output = output_names(job, True)
    names = {path.name for path in folder.iterdir()}
    assert all(map(is_output, names)) and own_files(folder) == names and len(names) < 25


def test_the_estimator_outlives_writing_the_result_again(result, tmp_path):
    write_result(result, tmp_path, False, figures=False)
    write_result(js.load(tmp_path / "result.h5"), tmp_path, True, figures=False)
    np.testing.assert_equal(js.load(tmp_path / "result.h5").estimator, result.estimator)
    replace(result, estimator={"other": 1}).save_estimator(tmp_path / "estimator.h5", overwrite=True)
    assert not js.load(tmp_path / "result.h5").estimator


def test_the_report_draws_chosen_slices_and_sections(cli, result, monkeypatch):
    answer = contents.contents(result)[0]._replace(pictures=[])
    monkeypatch.setattr(contents, "contents", lambda result: [answer])  # the other figures are drawn above
    south = {"latitude": -grid_points()[0], "longitude": grid_points()[1]}
    replace(result, survey=replace(result.survey, positions=south)).save("result.h5")
    assert "expected four numbers" in cli("report", ".", "--section", "1,2,3", status=2)
    assert "bottom is -1" in cli("report", ".", "--section", "-34,-118,-34,-117", "--bottom", -1, status=2)
    assert "slice_1.png, section_1.png" in cli("report", ".", "--slice", 2, "--section", "-34,-118.5,-34.2,-117")
    assert "From (-34, -118.5) to (-34.2, -117)" in Path("report.html").read_text()
    assert {"slice_1.png", "section_1.png"} < own_files(Path())

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxseis as js
from jaxseis.appraisal.reference import with_references
from jaxseis.core.layers import with_water
from jaxseis.results.survey import Survey, columns_of, joined, survey_of, taken
from jaxseis.storage import hdf5
from tests.results.surveys import PERIODS, ROCK, SEDIMENT, basement

DEPTH = np.linspace(0, 0.3, 31)


def same(one, other):
    np.testing.assert_equal(hdf5.to_tree(one), hdf5.to_tree(other))


@pytest.fixture(scope="module")
def mixed(stored):
    """A sampled site, and a copy under water that has damping, a verdict, a borehole and no position."""
    site = stored["posterior"].site()
    wet = {key: with_water(getattr(site, key), 0.05, 1.5, 1.0) for key in ("best", "ensemble")}
    wet["ensemble"] = wet["ensemble"]._replace(qs=0 * wet["ensemble"].vs + 20)
    more = {"quality": js.Quality("caution", ["first", "second"]), "elevation": -0.05, "borehole_depth": 0.03}
    return [site, replace(site, name="wet", position={}, **wet, **more)]


def test_whole_results_become_columns(mixed):
    survey, (site, _) = survey_of(mixed, DEPTH, 4), mixed
    own = site.posterior.profile
    shallow = own["depth_km"][-1] >= DEPTH
    np.testing.assert_allclose(survey.vs[0, 1, shallow], np.interp(DEPTH[shallow], own["depth_km"], own["p50_km_s"]))
    assert survey.vs[0, 1, -1] == pytest.approx(np.median(site.posterior.models.vs[..., -1]))
    assert survey.products["Vs30"]["p95"].tolist() == [site.products["Vs30"].p95] * 2
    assert survey.misfits[0, 0] == pytest.approx(site.misfit)
    assert survey.models.vs[:, 0, 0].tolist() == pytest.approx([site.best.vs[0], 0])
    assert survey.models.qs[:, 0, -1].tolist() == [1e9, 20]
    np.testing.assert_array_equal(*survey.best_vs(DEPTH))
    np.testing.assert_equal(survey.positions["latitude"], [35, np.nan])
    assert survey.reasons["site"].tolist() == [1, 1]


def test_parts_are_stored_joined_and_reordered(gridded, tmp_path):
    survey, order = gridded.survey, np.random.default_rng(0).permutation(len(gridded.survey))
    parts = [taken(survey, part) for part in np.split(order, [1, 50])]
    assert not len(parts[0].reasons["text"])
    hdf5.write(tmp_path / "parts.h5", "parts", {"parts": parts})
    parts = hdf5.from_tree(list[Survey], hdf5.read(tmp_path / "parts.h5")[1]["parts"])
    same(taken(joined(parts), np.argsort(order)), survey)


def test_what_one_part_lacks_is_filled(gridded, mixed):
    survey = joined([survey_of(mixed, gridded.survey.depth, 4), taken(gridded.survey, [5])])
    assert np.isnan(survey.products["depth to Vs 1.0 km/s"]["p50"][2])
    assert survey.products["depth to Vs 1.0 km/s"]["resolved"].tolist() == [True, True, False]
    assert survey.classes["NEHRP"]["B"].tolist() == [0, 0, 0.75]
    first, wet, last = replace(gridded, survey=survey).sites
    assert "depth to Vs 1.0 km/s" in first.products and "depth to Vs 1.0 km/s" not in last.products
    assert last.best.vs.tolist() == [SEDIMENT, ROCK] and last.quality.reasons == ["the noise is 5 times sigma"]
    assert (wet.best.vs[0], wet.elevation, wet.borehole_depth, wet.position) == (0, -0.05, 0.03, {})
    np.testing.assert_allclose(wet.ground().best.vs, first.best.vs)


def test_a_site_is_an_ordinary_result(gridded):
    site = gridded.site("s85")
    posterior, depth = site.posterior, basement(**site.position)
    assert isinstance(posterior, js.Posterior) and posterior.method == "amortised" and np.isnan(posterior.effective)
    assert site.products["basement depth"] == pytest.approx((depth, 0.9 * depth, depth, 1.2 * depth, "km", True))
    np.testing.assert_allclose(site.best.thickness, [depth, 0], rtol=1e-6)
    np.testing.assert_allclose(posterior.draws_of("Vs30"), posterior.models.vs[..., 0], rtol=1e-6)
    np.testing.assert_allclose(posterior.profile["p50_km_s"][[0, -1]], [SEDIMENT, ROCK])
    curve = posterior.amplification
    fundamental = curve["period_s"] > 2 * depth / SEDIMENT
    assert curve["period_s"][fundamental][curve["best"][fundamental].argmax()] == pytest.approx(4 * depth, rel=0.02)
    assert site.products.amplification is curve
    np.testing.assert_array_equal(site.fits[0].x, PERIODS)
    assert np.all(posterior.bands[0]["low"] < posterior.bands[0]["p05"])
    assert [own.name for own in gridded.sites[-2:]] == gridded.survey.sites["site"][-2:].tolist()
    assert pickle.loads(pickle.dumps(gridded.sites[85])).products["Vs30"] == site.products["Vs30"]
    with pytest.raises(IndexError):
        gridded.sites[len(gridded.sites)]
    with pytest.raises(js.InputError, match=r"name one of the sites: .* and 156 more"):
        _ = gridded.best


def test_a_sampled_site_is_whole(gridded, mixed):
    result = replace(gridded, sites=[gridded.sites[3], mixed[0]])
    assert result.survey.sites["method"].tolist() == ["amortised", "mcmc"]
    assert result.site("masw").posterior is mixed[0].posterior
    same(result.sites[0].posterior.profile, gridded.sites[3].posterior.profile)


def test_the_tables_and_the_dataset_are_those_of_its_sites(gridded):
    few = replace(gridded, survey=taken(gridded.survey, [0, 5, 85]))
    shared = {key: getattr(few, key) for key in ("misfit", "run_misfits", "evaluations", "warnings", "provenance")}
    ordinary = js.Result(sites=list(few.sites), acceptable=0, **shared)
    for name in ("products", "model", "profile", "fits", "noise", "sites", "draws", "parameters"):
        found, expected = few.to_dataframe(name), ordinary.to_dataframe(name)
        columns = [key for key in expected if not key.startswith(("prior_", "interface", "sigma_ln"))]
        options = {"check_dtype": False, "check_index_type": False}
        pd.testing.assert_frame_equal(found[columns], expected[columns], **options)
    xr.testing.assert_allclose(few.to_xarray().drop_vars("method"), ordinary.to_xarray())
    assert few.to_dataframe("reasons").loc["s5", "reason"] == "the noise is 5 times sigma"
    assert "Quality of the 3 sites: 1 UNRELIABLE" in ordinary._repr_html_()


def test_a_file_has_the_columns_and_no_estimator(gridded, tmp_path):
    gridded.save(tmp_path / "result.h5")
    assert not {"sites", "estimator"} & set(hdf5.read(tmp_path / "result.h5")[1])
    loaded = js.load(tmp_path / "result.h5")
    assert isinstance(loaded, js.SurveyResult)
    same(loaded, gridded)
    with pytest.raises(js.InputError, match="no estimator"):
        loaded.save_estimator(tmp_path / "net.h5")
    gridded.save_estimator(tmp_path / "net.h5")
    np.testing.assert_equal(hdf5.read(tmp_path / "net.h5"), ("estimator", gridded.estimator))
    with pytest.raises(js.InputError, match="already exists"):
        gridded.save_estimator(tmp_path / "net.h5")


def test_a_log_is_compared_and_is_a_borehole(gridded, tmp_path):
    log = js.LayeredModel(*np.array([[2.0, 0], [2, 6], [1, 3], [2, 2.7]]))
    data = [js.Dispersion(period=PERIODS, velocity=np.linspace(1, 2.5, len(PERIODS)), site="s85")]
    with_references(gridded, {"s85": log}, data).save(tmp_path / "result.h5")
    result = js.load(tmp_path / "result.h5")
    same(result.site("s85").reference, log)
    np.testing.assert_allclose(result.site("s85").fits[0].reference, js.phase_velocity(log, PERIODS), rtol=1e-3)
    assert result.site("s84").reference is None and with_references(result, {}, data).site("s85").reference is None
    assert np.nansum(columns_of(result).positions["borehole_depth_km"]) == 2

import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxseis as js
from jaxseis.workflows.output_files import write_result


def test_the_profile_of_a_search_is_that_of_its_acceptable_models(kanto):
    found, ensemble = kanto.to_xarray(), kanto.site().ensemble
    assert "not probabilities" in found.attrs["percentiles"] and found["quality"] == "good"
    for depth in found["depth"].values[::40]:
        layers = (np.cumsum(ensemble.thickness[:, :-1], axis=1) <= depth).sum(axis=1)
        vs = ensemble.vs[np.arange(len(layers)), layers]
        at_depth = [found[f"vs_{key}"].sel(depth=depth) for key in ("best", "p05", "p50", "p95")]
        assert_allclose(at_depth, [vs[0], *np.percentile(vs, [5, 50, 95])], rtol=1e-5)


def test_a_posterior_keeps_its_own_profile(stored, released):
    found, posterior = stored["posterior"].to_xarray(), stored["posterior"].posterior
    assert_array_equal(found["vs_p05"], posterior.profile["p05_km_s"])
    assert found["depth_of_investigation"] == released["posterior"]["posterior"]["reach"]
    assert found.attrs["percentiles"] == "of the posterior" and "vs30_resolved" not in found


def test_sites_may_differ_in_their_products_and_positions(survey):
    found = survey.to_xarray()
    assert found["vs_p50"].dims == ("depth", "site") and found["site"].values.tolist() == ["a", "b"]
    assert_array_equal(found["vs_best"].sel(site="a"), found["vs_best"].sel(site="b"))
    assert_array_equal(found["moho_depth"].sel(statistic="p95"), [np.nan, 33])
    assert_array_equal(found["moho_depth_resolved"], [False, True])
    assert_array_equal(found.coords["x"], [np.nan, 2])


def test_a_shallower_posterior_is_not_extended(stored):
    site = stored["posterior"].site()
    profile = {key: values[:200] for key, values in site.posterior.profile.items()}
    shallow = replace(site, name="shallow", posterior=replace(site.posterior, profile=profile))
    found = replace(stored["posterior"], sites=[shallow, site]).to_xarray()["vs_p50"]
    assert_array_equal(found.sel(site="shallow"), np.append(profile["p50_km_s"], np.full(100, np.nan)))


def test_a_basin_has_its_interface_and_ratios(stored, released, diffuse):
    found = stored["basin"].to_xarray()
    assert found["depth"].values.tolist() == released["basin"]["best"]["depth"]
    assert_array_equal(found["hv_observed"].transpose("station", "frequency"), stored["basin"].line.hv)
    assert_allclose(diffuse.to_xarray()["depth_p05"], 0.9 * found["depth"])


def test_every_dataset_has_units_and_survives_netcdf(stored, survey, diffuse, kanto, tmp_path):
    for result in (*stored.values(), survey, diffuse, kanto):
        found = result.to_xarray()
        assert all("units" in x.attrs for x in found.variables.values() if x.dtype.kind == "f")
        found.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc", decode_timedelta=False), found)


def test_arviz_gets_the_draws_of_the_file(stored, released, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    found, expected = stored["posterior"].to_arviz("masw"), released["posterior"]["posterior"]["products"]["Vs30"]
    assert expected["p05"] < float(arviz.summary(found, var_names=["vs30"])["mean"].iloc[0]) < expected["p95"]
    write_result(stored["posterior"], tmp_path, overwrite=False, figures=False)
    written = xr.load_dataset(tmp_path / "posterior.nc", group="posterior")
    assert written.attrs == {"inference_library": "jaxseis"} and written["vs"].dims == ("chain", "draw", "depth")
    assert [written[name].attrs.get("units") for name in ("vs30", "depth", "layers")] == ["km/s", "km", None]
    for name in written:
        xr.testing.assert_identical(written[name], found.posterior[name])


def test_arviz_needs_a_posterior_and_arviz(stored, survey, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    for result in (stored["layers"], stored["basin"], survey):
        with pytest.raises(js.InputError, match="no posterior.*jaxseis.sample"):
            result.to_arviz()
    with pytest.raises(ModuleNotFoundError, match="pip install arviz"):
        stored["posterior"].to_arviz()

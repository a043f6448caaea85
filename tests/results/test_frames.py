import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxseis as js
from jaxseis.workflows.output_files import write_result


def test_the_tables_of_a_search_agree_with_its_summary(stored, released):
    result, expected = stored["layers"], released["layers"]
    assert result.to_dataframe().to_dict("index") == expected["products"]
    assert result.to_dataframe("parameters").to_dict("index") == expected["parameters"]
    assert result.to_dataframe("model")["vs_km_s"].tolist() == expected["best"]["vs"]
    ensemble = result.to_dataframe("ensemble")
    assert len(ensemble) == expected["acceptable"]
    assert ensemble["thickness_2_km"].mean() == pytest.approx(expected["mean"]["thickness"][1], rel=1e-5)
    dispersion = result.to_dataframe("fits").query("kind == 'dispersion'")
    misfit = (((dispersion.observed - dispersion.predicted) / dispersion.sigma) ** 2).mean()
    assert misfit == pytest.approx(expected["data"][0]["misfit"], rel=1e-3) and set(dispersion["mode"]) == {0}


def test_a_posterior_is_in_km_though_its_files_are_in_metres(stored, tmp_path):
    result = stored["posterior"]
    write_result(result, tmp_path, overwrite=False, figures=False)
    written, profile = pd.read_csv(tmp_path / "posterior_profile.csv", comment="#"), result.to_dataframe("profile")
    assert_allclose(1000 * profile.index, written["depth_m"], rtol=1e-6)
    assert_allclose(1000 * profile["p95_km_s"], written["p95_m_s"], rtol=1e-6)
    draws = result.to_dataframe("draws")
    assert draws.loc[(1, 2), "vs30_km_s"] == result.posterior.draws_of("Vs30")[1, 2]
    median = result.to_dataframe("parameters").loc["water_table", "p50"]
    assert median == pytest.approx(draws["water_table_km"].median(), rel=0.01)


def test_after_sampling_no_table_has_the_spread_of_the_search(searched_and_sampled):
    result, posterior = searched_and_sampled, searched_and_sampled.posterior
    assert_array_equal(result.to_dataframe("fits")["high"], posterior.bands[0]["p95"])
    assert_array_equal(result.to_dataframe("amplification")["p05"], posterior.amplification["p05"])
    assert list(result.to_dataframe("parameters")) == ["unit", "low", "high", "best", "p05", "p50", "p95"]
    with pytest.raises(js.InputError, match="no table 'ensemble'; it has: products, .*draws"):
        result.to_dataframe("ensemble")


def test_several_sites_add_a_level_and_depths_count_from_the_seafloor(survey):
    products = survey.to_dataframe()
    assert products.index.names == ["site", "quantity"] and products.loc[("b", "Moho depth"), "p50"] == 31
    assert survey.to_dataframe("model").loc["b", "top_km"].tolist()[:2] == [-0.05, 0]
    profile = survey.to_dataframe("profile")
    pd.testing.assert_frame_equal(profile.loc["a"], profile.loc["b"])
    assert_array_equal(survey.to_dataframe("sites")["moho_depth_km"], [np.nan, 30])


def test_a_basin_gives_its_interface(stored, released, diffuse):
    interface, expected = stored["basin"].to_dataframe(), released["basin"]["best"]
    assert interface.index.tolist() == expected["x"] and interface["depth_km"].tolist() == expected["depth"]
    assert_allclose(diffuse.to_dataframe()["depth_p95_km"], 1.2 * interface["depth_km"])
    with pytest.raises(js.InputError, match="it has: model, stations, predicted_hv"):
        diffuse.to_dataframe("products")

import pickle
import subprocess
import sys

import numpy as np
import pytest

import jaxseis as js
from jaxseis.workflows.output_files import summary
from tests.helpers import DATA


def test_products_by_name_are_those_of_the_summary(kanto):
    expected = summary(kanto)["products"]
    assert {name: product._asdict() for name, product in kanto.products.items()} == expected
    assert dict(kanto.site().products) == kanto.products
    assert kanto.products["basement depth"].best == pytest.approx(kanto.best.thickness[:-1].sum())


def test_a_stored_result_does_not_claim_that_a_product_is_resolved(stored, released):
    assert stored["layers"].products["Vs30"]._asdict() == released["layers"]["products"]["Vs30"] | {"resolved": None}


def test_after_sampling_a_name_gives_the_posterior(searched_and_sampled, kanto, released, tmp_path):
    expected = released["posterior"]["posterior"]["products"]["Vs30"]["p50"]
    searched_and_sampled.save(tmp_path / "result.h5")
    copies = js.load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(searched_and_sampled))
    for result in (searched_and_sampled, *copies):
        assert result.products["Vs30"].p50 == result.site().products["Vs30"].p50 == expected
        assert result.to_dataframe().loc["Vs30", "p50"] == result.to_xarray()["vs30"].sel(statistic="p50") == expected
        assert result.site().products.values["p50"][1] == kanto.products["Vs30"].p50 > 2 * expected


def test_each_site_has_its_own_products(survey):
    assert survey.site("b").products["Moho depth"] == (30, 28, 31, 33, "km", True)
    assert "Moho depth" not in survey.site("a").products
    with pytest.raises(js.InputError, match="name one of the sites: a, b"):
        _ = survey.products


def test_draws_by_name_are_those_of_the_models(stored):
    posterior = stored["posterior"].posterior
    thickness, vs = posterior.models.thickness.copy(), posterior.models.vs
    thickness[..., -1] = 1
    within = np.diff(np.cumsum(thickness, axis=-1).clip(max=0.03), prepend=0)
    np.testing.assert_allclose(posterior.draws_of("Vs30"), 0.03 / (within / vs).sum(axis=-1), rtol=1e-4)


def test_an_unknown_name_lists_the_names(stored):
    result = stored["posterior"]
    for find in (result.products.__getitem__, result.site().products.__getitem__, result.posterior.draws_of):
        with pytest.raises(KeyError, match="'vs30' is not one of .*'basement depth', 'Vs30'"):
            find("vs30")


def test_a_search_is_loaded_and_written_without_pandas_or_xarray(tmp_path):
    script = """
import sys, jaxseis as js
result = js.load(sys.argv[1])
result.products
assert "matplotlib" not in sys.modules
js.write(result, sys.argv[2])
assert not {"pandas", "xarray", "matplotlib.pyplot"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, DATA / "format1/layers.h5", tmp_path], check=True)

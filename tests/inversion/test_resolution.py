import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.solvers.studies.seeds import minima
from tests.helpers import central_difference

TRUTH = js.LayeredModel(*np.array([[0.1, 0.4, 0], [1.623, 2.178, 3.51], [0.3, 0.8, 2.0], [2.0] * 3]))
PERIODS = np.geomspace(0.2, 4, 30)


def config(**resolution):
    rng, data = np.random.default_rng(3), []
    exact = np.asarray(js.phase_velocity(TRUTH, PERIODS), float)
    for rows in (slice(0, None, 2), slice(1, None, 2)):
        sigma = 0.02 * exact[rows]
        table = {
            "period_s": PERIODS[rows],
            "velocity_km_s": exact[rows] + sigma * rng.standard_normal(15),
            "sigma_km_s": sigma,
        }
        data.append({"kind": "dispersion", "table": table})
    layers = [{"vs": [0.2, 0.6], "thickness": [0.02, 0.4]}, {"vs": [0.5, 1.4], "thickness": [0.1, 1.0]}, {"vs": 2.0}]
    model, search = (
        {"vp": "kitsunezaki", "density": 2.0, "layers": layers},
        {"population": 48, "generations": 70, "runs": 2},
    )
    return {"model": model, "data": data, "search": search, "resolution": {"seeds": 96, "copies": 96} | resolution}


@pytest.fixture(scope="module")
def result():
    return js.resolution(config(weights=[0, 0.5, 1], layers=[2, 3, 4]))


@pytest.mark.slow
def test_seeds(result):
    tables = result.studies["seeds"].tables
    assert np.mean(tables["runs"]["misfit"] < 1.01 * result.misfit) >= 0.95
    assert tables["minima"]["runs"].sum() == 96
    leaders, label = minima(np.array([[0.5, 0.5], [0.1, 0.1], [0.52, 0.5]]), np.array([3, 2, 1]))
    assert (leaders.tolist(), label.tolist()) == ([2, 1], [0, 1, 0])


@pytest.mark.slow
def test_noise_agrees_with_the_linearised_errors(result):
    noise, linear = result.studies["noise"].tables["parameters"], result.studies["kernels"].tables["parameters"]
    assert_allclose((noise["p95"] - noise["p05"])[:4] / 3.29, linear["std"], rtol=0.35)
    assert noise["p05"][-1] < 0.5 < noise["p95"][-1]


@pytest.mark.slow
def test_kernels_match_finite_differences(result):
    fit, table = result.site().fits[0], result.studies["kernels"].tables["sensitivity"]
    with jax.enable_x64(True):
        slope = central_difference(lambda model: js.phase_velocity(model, fit.x), result.best, "thickness")[:, 1]
    assert_allclose(
        table["thickness.2"][:15], slope * 0.01 * result.best.thickness[1] / fit.sigma, rtol=1e-5, atol=1e-6
    )


@pytest.mark.slow
def test_weights_trade_one_misfit_for_the_other(result):
    table = result.studies["weight"].tables["summary"]
    assert_allclose(table["misfit"], table["p"] * table["first_misfit"] + (1 - table["p"]) * table["second_misfit"])
    assert_allclose(table["misfit"][1], result.misfit, rtol=1e-5)
    assert np.all(np.diff(table["first_misfit"]) < 0)


@pytest.mark.slow
def test_bic_finds_the_true_number_of_layers(result):
    table = result.studies["layers"].tables["summary"]
    assert table["layers"][table["delta_bic"].argmin()] == 3
    assert table["parameters"].tolist() == [2, 4, 6]
    assert_allclose(table["misfit"][1], result.misfit, rtol=1e-4)


@pytest.mark.slow
def test_studies_are_stored_and_drawn(result, tmp_path):
    js.write(result, tmp_path)
    assert_allclose(
        js.load(tmp_path / "result.h5").studies["noise"].tables["vs"]["p50_km_s"],
        result.studies["noise"].tables["vs"]["p50_km_s"],
    )
    assert {path.stem for path in tmp_path.glob("resolution_*.png")} == {
        f"resolution_{name}" for name in result.studies
    }
    assert len(json.loads((tmp_path / "summary.json").read_text())["resolution"]) == 5


@pytest.mark.parametrize("source", ["best", "bootstrap", "model"])
@pytest.mark.slow
@pytest.mark.long
def test_other_sources_of_copies(source, result, tmp_path):
    given = TRUTH._replace(thickness=np.array([0.1, 0.7, 0]))
    js.write(given, tmp_path / "model.csv")
    options = {"model": str(tmp_path / "model.csv")} if source == "model" else {"noise": source}
    table = js.resolution(config(studies=["noise"], **options)).studies["noise"].tables["parameters"]
    expected = 0.8 if source == "model" else result.best.thickness.sum()
    assert 0.7 * expected < table["p05"][-1] < expected < table["p95"][-1] < 1.3 * expected


def test_a_study_that_cannot_run_is_refused():
    problem = config(studies=["weight"])
    problem["data"].pop()
    with pytest.raises(js.InputError, match="exactly two"):
        js.resolution(problem)

"""xi in a prior: it reaches every prediction, and the results keep it."""

import io
import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxseis as js
from jaxseis.appraisal.predictive_check import PredictiveCheck
from jaxseis.core.layers import with_water
from jaxseis.data.predicting import equivalent, predictions
from jaxseis.io.formats.model_files import read_model_file
from jaxseis.io.formats.writers import csv_text
from jaxseis.problems.layered import layered_problem
from jaxseis.problems.likelihood import Likelihood
from jaxseis.results.datasets import draws_files
from jaxseis.results.tables import model_table
from jaxseis.workflows.output_files import write_result
from tests.helpers import KANTO
from tests.love_waves import CRUST, XI, finite_elements, sh_motion

PERIODS = np.geomspace(4, 60, 12)
LOVE = np.array([finite_elements(CRUST, XI, period, 1)[0, 0] for period in PERIODS])


def layers_of(model, xi, **changes):
    columns = {key: getattr(model, key).tolist() for key in ("thickness", "vs", "vp", "density")}
    return js.Layers(**columns | changes, xi=xi)


def love(**options):
    return js.Dispersion(period=PERIODS, velocity=LOVE, sigma=0.01, wave="love", **options)


def test_the_likelihood_and_the_trials_of_the_depth_of_investigation_keep_xi_under_water():
    """The true xi.3 is the middle of its range."""
    prior = layers_of(with_water(CRUST, 2.0, 1.5, 1.03), [None, XI[0], (0.6, 1.1), XI[2], None, XI[4]])
    problem = layered_problem(prior, [love()])
    task, x = problem.tasks()[0], np.array([[0.5, 0.8]])
    np.testing.assert_allclose(task.anisotropy(0, x)[0], [1, *XI])
    likelihood = Likelihood(problem.data, np.float32)
    found = PredictiveCheck(likelihood, task, 0).compared(x, depth=5.0)[0].predicted
    np.testing.assert_allclose(found[:, 0], LOVE, rtol=2e-5)
    true, other = jax.jit(lambda target, x: target.of_sites(0, x))(likelihood.target(task), x.astype(np.float32))[0]
    assert true > other + 10


def test_a_borehole_ratio_of_oblique_waves_follows_the_anisotropic_propagator(float64):
    f, xi = np.geomspace(0.1, 3, 20), np.array([1.5, 0.8, 1.2, 1.1])
    for depth in (0.9, 2.5):
        data = js.SpectralRatio(frequency=f, ratio=np.ones(20), depth=depth, incidence=50)
        found = np.exp(predictions(data, equivalent(data, KANTO, xi), np.array([[50.0]]))[:, 0])
        slowness = np.sin(np.radians(50)) / (KANTO.vs[-1] * xi[-1] ** 0.5)
        np.testing.assert_allclose(1 / found, np.abs(sh_motion(KANTO, xi, slowness, f, depth)), atol=1e-7)


def test_data_that_cannot_honour_xi_or_cannot_see_it_get_a_message():
    prior, f = layers_of(CRUST, (0.8, 1.3), thickness=[(1, 3), 10, 8, 15]), [0.2, 0.3, 0.4]
    for data in (js.DiffuseHV(frequency=f, hv=[1, 2, 1]), js.HVPeak(frequency=0.3, theory="diffuse")):
        with pytest.raises(js.InputError, match=r"data\[2\].*only for isotropic layers; remove xi"):
            js.Problem(prior, [love(), data])
    rayleigh = {"period": PERIODS, "velocity": 0.9 * LOVE}
    with pytest.warns(UserWarning, match="no data set is sensitive to xi"):
        assert js.Problem(prior, [js.Dispersion(**rayleigh)]).parameters == ["thickness.1"]
    with pytest.warns(UserWarning, match="no data of B are sensitive to it"):
        js.Problem(prior, [love(site="A"), js.Dispersion(**rayleigh, site="B")])
    with pytest.warns(UserWarning, match="function receives has no xi"):
        js.Problem(prior, [love(), js.CustomData(lambda m: m.vs[..., :1], [2.0], 0.1)])
    with pytest.raises(js.InputError, match=r"xi: expected \(Vsh/Vsv\)² from 0.4 to 2.5"):
        layers_of(CRUST, (-5, 5))


@pytest.mark.slow
@pytest.mark.long
def test_sites_share_xi_or_have_their_own_and_the_problem_predicts_with_it():
    xi, own = [XI[0], (0.6, 1.1), XI[2], None, XI[4]], {"B": {"layers": [{"xi": 1.0}]}}
    problem = js.Problem(layers_of(CRUST, xi, shared=["xi"], sites=own), [love(site="A"), love(site="B")])
    assert problem.parameters == ["xi.2"]
    np.testing.assert_allclose(problem.xi([0.5]), [XI, [1, *XI[1:]]], rtol=1e-6)
    first, second = problem.predict([0.5])
    np.testing.assert_allclose(first, LOVE, rtol=2e-5)
    assert second[0] < 0.98 * LOVE[0]


def test_a_search_finds_xi_and_its_files_keep_it_or_say_that_they_do_not(tmp_path):
    result = js.Problem(layers_of(CRUST, [XI[0], (0.7, 1.3), *XI[2:]]), [love(visible=False)]).invert()
    with pytest.warns(UserWarning, match="model.csv has xi"):
        write_result(result, tmp_path, overwrite=False, figures=False)
    site, written = js.load(tmp_path / "result.h5").site(), read_model_file(tmp_path / "model.csv", None)
    summary = json.loads((tmp_path / "summary.json").read_text())
    for xi in (site.xi, site.ensemble_xi[0], written.xi, summary["best"]["xi"], result.to_dataframe("model")["xi"]):
        np.testing.assert_allclose(xi, XI, atol=2e-3)
    assert finite_elements(written.model, written.xi, PERIODS[0], 1)[0, 0] == pytest.approx(site.fits[0].predicted[0])
    for name in ("model.mod", "model.geopsy.txt"):
        assert "anisotropy is left out" in (tmp_path / name).read_text()
        np.testing.assert_allclose(js.read_model(tmp_path / name).vs, CRUST.vs)
    with pytest.warns(UserWarning, match="its radial anisotropy is left out"):
        js.read_model(tmp_path / "model.csv")


def test_a_table_gives_xi_or_vsh_and_a_percentage_or_a_gap_is_refused(tmp_path):
    def read(column, cells):
        rows = (f"{row},{cell}" for row, cell in zip(["1,1.5,0,1.03", "9,6,3,2.7", "0,8,4,3.3"], cells, strict=True))
        (path := tmp_path / "m.csv").write_text("\n".join([f"h_km,vp_km_s,vsv_km_s,rho_g_cm3,{column}", *rows]))
        return read_model_file(path, None).xi

    np.testing.assert_allclose(read("vsh_m_s", [0, 3300, 4000]), [1, 1.21, 1])
    np.testing.assert_allclose(read("xi", ["", 1.21, 1]), [1, 1.21, 1])
    assert read("xi", [1, 1, 1]) is None
    for bad in (5, ""):
        with pytest.raises(js.InputError, match=r"m.csv, line 3.*must be from 0.4 to 2.5"):
            read("xi", [1, bad, 1])


@pytest.mark.slow
@pytest.mark.long
def test_the_posterior_keeps_xi_and_holds_the_true_one():
    result = js.Problem(layers_of(CRUST, [XI[0], (0.7, 1.3), *XI[2:]]), [love()]).sample()
    xi = result.posterior.xi
    assert xi.shape == result.posterior.models.vs.shape
    np.testing.assert_allclose(xi[..., 1], result.posterior.draws_of("xi.2"), rtol=1e-6)
    assert XI[1] - 0.05 < np.percentile(xi[..., 1], 5) < XI[1] < np.percentile(xi[..., 1], 95) < XI[1] + 0.05
    draws = xr.load_dataset(io.BytesIO(next(draws_files([result.posterior]))), group="posterior", engine="h5netcdf")
    np.testing.assert_allclose((draws.vsh / draws.vs)[..., 0], XI[0] ** 0.5, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.long
def test_the_forward_command_honours_xi_in_single_and_effective_modes(cli, tmp_path):
    (tmp_path / "m.csv").write_text(csv_text(model_table(CRUST, XI)))
    said = cli("forward", "m.csv", "-o", "out", "--periods", 4, 60, 12, "--aperture", 2000)
    assert "hv.csv, model.mod and model.geopsy.txt ignore xi" in said
    for name, tolerance in (("phase", 1e-6), ("effective", 1e-3)):
        found = pd.read_csv(tmp_path / f"out/love_{name}.csv", comment="#")["velocity_km_s"]
        np.testing.assert_allclose(found, LOVE, rtol=tolerance)

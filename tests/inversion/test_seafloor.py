"""Water and a spherical earth, from files and configurations to results."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.core.layers import below_water, mean_vs
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.sampling import prepare_sampling
from tests.helpers import HARBOUR, OCEAN, approximate, fixed_layers

F = np.geomspace(2.5, 25, 20)
GROUND = [{"vs": [0.05, 0.25], "thickness": [0.002, 0.02]}, {"vs": [0.2, 0.5], "depth": [0.021, 0.05]}, {"vs": 0.8}]
WATER = {"vs": 0, "thickness": [0.005, 0.03]}


def harbour(layers=None, **model):
    layers = layers or [WATER, *(known | searched for known, searched in zip(materials(), GROUND, strict=True))]
    table = {"frequency_hz": F, "velocity_km_s": np.asarray(js.phase_velocity(HARBOUR, 1 / F))}
    return {
        "model": {"layers": layers} | model,
        "data": [{"kind": "dispersion", "table": table, "sigma_relative": 0.02}],
    }


def materials():
    return [{key: layer[key] for key in ("vp", "density")} for layer in fixed_layers(HARBOUR)[1:]]


@pytest.mark.slow
def test_a_harbour_is_found_with_its_water_and_depths_count_from_the_floor(tmp_path):
    (tmp_path / "log.csv").write_text(
        "top_m,vs_m_s,vp_m_s,density_g_cm3\n0,120,1550,1.5\n8,300,1700,1.8\n28,800,2400,2.1\n"
    )
    result = js.invert(harbour(increasing=True) | {"reference": str(tmp_path / "log.csv")})
    assert_allclose(result.best[:4], HARBOUR[:4], rtol=2e-3)
    site, ground = result.site(), below_water(HARBOUR)
    assert site.parameters["parameter"].tolist() == ["vs.2", "thickness.2", "vs.3", "depth.3", "water_depth"]
    assert_allclose(site.parameters["best"], [0.12, 0.008, 0.3, 0.028, 0.015], rtol=2e-3)
    assert_allclose(site.products.values["best"][:2], [0.028, mean_vs(ground, 0.03)], rtol=2e-3)
    assert_allclose(site.fits[0].reference, site.fits[0].observed, rtol=1e-3)
    js.write(result, tmp_path / "out")
    assert "measured from the seafloor, under 0.015 km" in (tmp_path / "out/report.html").read_text()
    assert json.loads((tmp_path / "out/summary.json").read_text())["best"]["vs"][0] == 0
    assert np.loadtxt(tmp_path / "out/profiles.csv", delimiter=",", skiprows=1)[0, 3] == pytest.approx(120, rel=0.01)
    for name in ("model.csv", "model.mod", "model.geopsy.txt"):
        assert_allclose(js.read_model(tmp_path / "out" / name)[:4], result.best[:4], rtol=1e-6)


@pytest.mark.slow
def test_unknown_layers_are_sampled_under_water(tmp_path):
    config = harbour() | {"model": {"layers": "auto", "water_depth": 0.015, "count": [2, 5]}}
    result = js.sample(config, {"sampling.steps": 600, "sampling.temperatures": 4})
    profile = result.posterior.profile
    assert np.interp(0.003, profile["depth_km"], profile["p50_km_s"]) == pytest.approx(0.12, rel=0.04)
    assert_allclose(js.phase_velocity(result.best, 1 / F), config["data"][0]["table"]["velocity_km_s"], rtol=0.1)
    assert_allclose([result.mean.thickness[0], result.mean.vs[0]], [0.015, 0])
    assert result.posterior.prior[0] == "The water is 0.015 km deep (water_depth)."


@pytest.mark.parametrize(
    ("layers", "cause"),
    [
        ([GROUND[0], WATER, GROUND[2]], r"layers\[2\]: vs = 0 means water, which can only be the first"),
        ([WATER], r"layers\[1\]: vs = 0 means water, which can only"),
        ([{"vs": 0}, *GROUND], "give the water depth as the thickness"),
        ([WATER | {"vp": [1.4, 1.6]}, *GROUND], "vp: for a water layer, this must be one number"),
        ([WATER | {"density": 2}, *GROUND], "not those of water"),
        ([WATER | {"q": 50}, *GROUND], "a water layer can have only"),
        ([WATER | {"thickness": 15}, *GROUND], 'units = "m"'),
        ([WATER, GROUND[0], {"vs": 2, "vp": 2.1}], r"layers\[3\]: within its bounds.*layers\[3\].vp"),
    ],
)
def test_water_that_cannot_be(layers, cause):
    with pytest.raises(js.InputError, match=cause):
        prepare(harbour(layers, vp="kitsunezaki", density="ludwig"))


def test_a_key_of_the_other_kind_of_model_points_the_way():
    with pytest.raises(js.InputError, match="model: water_depth applies only to unknown layers"):
        prepare(harbour(water_depth=0.015))
    with pytest.raises(js.InputError, match=r"sites.A: layers: \[model\] has no list of layers"):
        prepare_sampling({"data": harbour()["data"], "sites": {"A": {"layers": []}}})


def test_a_list_gives_each_site_its_water(cli):
    np.savetxt("c.csv", np.c_[F, 0.1 + 0.5 / F, 0.01 + 0 * F], header="frequency_hz velocity_km_s sigma_km_s")
    Path("list.csv").write_text("station,x_m,file,water_depth_m\nA,0,c.csv,40\nB,10,c.csv,0\nC,20,c.csv,\n")
    data = [{"kind": "dispersion", "stations": "list.csv"}]
    config = harbour([WATER | {"thickness": 0.015}, *GROUND], vp=1.6, density=1.8) | {"data": data}
    problem = prepare(config).problem
    assert [problem.priors[n].whole_models(problem.spanning_points(8)).thickness[0, 0] for n in range(3)] == [
        0.04,
        0,
        0.015,
    ]
    tasks = prepare_sampling({"data": data}).problem.tasks()
    assert [task.site_priors[0].settings.water_depth for task in tasks] == [(0.04, 0.04), None, None]
    with pytest.raises(js.InputError, match="a station list or a Site gives a water depth"):
        prepare(config, {"model.layers": GROUND})


@pytest.mark.parametrize(
    ("column", "values"), [("top_m", (-15, 0, 10)), ("depth_m", (-15, 0, 10)), ("top_m", (0, 15, 25))]
)
def test_tops_count_from_the_waters_surface_or_floor(tmp_path, column, values):
    rows = "{},1500,0,1.03\n{},1600,150,1.6\n{},2400,800,2.1\n".format(*values)
    (tmp_path / "m.csv").write_text(f"{column},vp_m_s,vs_m_s,density_g_cm3\n{rows}")
    assert_allclose(js.read_model(tmp_path / "m.csv").thickness, [0.015, 0.01, 0])


def test_a_file_with_a_fluid_below_the_top_is_refused(tmp_path):
    js.write(HARBOUR._replace(vs=np.array([0, 0.1, 0, 0.8])), tmp_path / "m.mod")
    with pytest.raises(js.InputError, match="line 15: Vs is 0; only the top layer"):
        js.read_model(tmp_path / "m.mod")


@pytest.mark.slow
def test_a_flat_earth_is_warned_of_and_a_sphere_finds_the_model(cli):
    Path("m.csv").write_text("thickness_km,vp_km_s,vs_km_s,density_g_cm3\n35,6.3,3.6,2.8\n0,8.1,4.5,3.3\n")
    periods = np.geomspace(10, 80, 12)
    velocity = js.phase_velocity(js.read_model("m.csv"), periods, spherical=True)
    np.savetxt("c.csv", np.c_[periods, velocity, 0.002 + 0 * periods], header="period_s velocity_km_s sigma_km_s")
    layers = [{"vs": 3.6, "vp": 6.3, "density": 2.8, "thickness": [20, 50]}, {"vs": 4.5, "vp": 8.1, "density": 3.3}]
    config = {"model": {"layers": layers}, "data": [{"kind": "dispersion", "file": "c.csv"}]}
    assert any("the flat-Earth approximation causes an error" in text for text in js.invert(config).warnings)
    result = js.invert(config, {"data.1.spherical": True})
    assert (result.best.thickness[0], result.warnings) == (pytest.approx(35, rel=1e-3), [])
    assert prepare_sampling("c.csv").problem.data[0].spherical


@pytest.mark.slow
@pytest.mark.long
def test_seis_filos_ocean_inverts_to_its_model(field):
    true = js.read_model(field / "seafloor/CPS_ocean.mod")
    rows = np.loadtxt(field / "seafloor/disper_obs.txt", usecols=(0, 2, 4))
    periods, layers = np.arange(10.0, 31, 2), fixed_layers(true)
    for layer in layers[1:]:
        layer |= {"vs": [0.75 * layer["vs"], min(1.25 * layer["vs"], 0.68 * layer["vp"])]}
    layers[0]["thickness"], layers[-1]["vp"] = [0.5, 4], 8.0  # the second as in the model that made the data
    data = [
        {"kind": "dispersion", "velocity": kind, "sigma": 0.02, "table": {"period_s": periods, "velocity_km_s": x}}
        for kind, x in zip(("phase", "group"), rows.T, strict=False)
    ]
    data.append({"kind": "hv", "sigma": 0.02, "table": {"period_s": periods, "hv": rows[:, 2]}})
    result = js.invert({"model": {"layers": layers}, "data": data})
    assert result.misfit < 1.2
    assert_allclose(result.best.vs, true.vs, rtol=0.04)
    assert result.best.thickness[0] == pytest.approx(2, abs=0.3)


@pytest.mark.slow
def test_the_samplers_cheaper_curves_know_the_water_the_sphere_and_s():
    periods, times = np.geomspace(3, 60, 12), np.linspace(-12, 12, 97)
    rf = {"kind": "receiver_function", "gauss": 1.5, "sigma": 0.01}
    exact = [
        js.phase_velocity(OCEAN, periods, spherical=True),
        js.receiver_function(OCEAN, times, 0.06, 1.5),
        js.receiver_function(OCEAN, times, 0.11, 1.5, phase="S", rotation="psv"),
    ]
    data = [
        {
            "kind": "dispersion",
            "spherical": True,
            "sigma": 0.01,
            "table": {"period_s": periods, "velocity_km_s": exact[0]},
        },
        rf | {"slowness": 0.06, "table": {"time_s": times, "amplitude": exact[1]}},
        rf | {"slowness": 0.11, "phase": "S", "rotation": "psv", "table": {"time_s": times, "amplitude": exact[2]}},
    ]
    for curve, share in zip(prepare_sampling({"data": data}).problem.data, (5e-4, 0.03, 0.03), strict=True):
        found = approximate(curve.thinned(), OCEAN, np.float64)[:, 0]
        assert_allclose(found, curve.observed, atol=share * np.abs(curve.observed).max())

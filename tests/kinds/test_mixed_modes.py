import jax
import numpy as np
import obspy
import pytest
from numpy.testing import assert_allclose
from scipy.special import hankel2

import jaxseis as js
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.medium_response import medium_response
from jaxseis.io.formats.writers import csv_text
from jaxseis.results.tables import model_table
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.tutorial_records import rings
from tests.helpers import CRUST, fixed_layers
from tests.records import silent, trace

pytestmark = pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
XY, RATE = rings(2, 5, 12), 125.0
ANY_ORDER = [{"vs": [0.08, 0.45], "thickness": [0.001, 0.02]}] * 2 + [{"vs": [0.3, 0.8]}]
BOUNDS = {"layers": [known | free for known, free in zip(fixed_layers(CRUST), ANY_ORDER, strict=True)]}
BOUNDS["layers"][0]["vp"] = {"ratio": 2}


def noise_of_point_forces(model, windows=150, count=1000, seed=0):
    """In each window, three vertical forces 60 to 300 m away. The modes add in amplitude, with their true phases."""
    rng, f = np.random.default_rng(seed), np.fft.rfftfreq(count, 1 / RATE)[1:]
    c = np.concatenate([js.phase_velocity(model, 1 / f, mode=mode) for mode in range(9)])[:, None]
    omega, columns = np.tile(2 * np.pi * f, 9)[:, None], jax.tree.map(lambda x: x[:, None], model)
    response = np.asarray(compiled(0, level=CompileLevel.HASTY)(medium_response)("rayleigh", columns, omega, c)[1])
    k, response = (x.reshape(9, -1, 1, 1) for x in (omega / np.nan_to_num(c, nan=1), response))
    places, records = np.array(list(XY.values())) @ [1e-3, 1e-3j], []
    for _ in range(windows):
        r = np.abs(places[:, None] - rng.uniform(0.06, 0.3, 3) * np.exp(2j * np.pi * rng.random(3)))
        forces = rng.standard_normal((len(f), 1, 3, 2)) @ [1, 1j]
        spectra = np.sum(forces * np.sum(response * hankel2(0, k * r), axis=0), axis=-1)
        spectra += (
            0.2 * np.abs(spectra).mean(axis=1, keepdims=True) * rng.standard_normal((*spectra.shape, 2)).dot([1, 1j])
        )
        records.append(np.fft.irfft(np.pad(spectra, ((1, 0), (0, 0))), axis=0))
    records = np.vstack([x / x.std() for x in records]).T
    return obspy.Stream([trace(x, "HHZ", name, RATE) for name, x in zip(XY, records, strict=True)])


@pytest.mark.slow
@pytest.mark.long
def test_spac_coefficients_of_noise_give_back_a_stiff_crust(cli, tmp_path):
    noise_of_point_forces(CRUST).write("noise.mseed", "MSEED")
    east, north = np.transpose(list(XY.values()))
    (tmp_path / "xy.csv").write_text(csv_text({"station": np.array(list(XY)), "x_m": east, "y_m": north}))
    options = ["--method", "spac", "--window", 8, "--frequencies", 4, 45, "--points", 16]
    cli("array", "noise.mseed", "--coordinates", "xy.csv", *options, "-o", "curve.csv")
    data, search = [{"kind": "spac", "file": "curve.spac.csv"}], {"runs": 1, "population": 48, "generations": 50}
    result = js.invert({"model": BOUNDS, "data": data, "search": search})
    assert_allclose(result.best.vs[:2], CRUST.vs[:2], rtol=0.06)
    assert_allclose(result.best.thickness, CRUST.thickness, rtol=0.15)
    js.write(result, "out")
    again = prepare({"model": BOUNDS, "data": [{"kind": "spac", "file": "out/predicted_1_spac.csv"}]}).problem.data[0]
    assert_allclose(again.observed, result.site().fits[0].predicted, atol=1e-5)
    assert_allclose(again.distances, js.load("out/result.h5").site().fits[0].details["distances"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.long
def test_a_curve_that_jumps_between_modes_is_inverted_with_no_labels(cli, tmp_path):
    (tmp_path / "model.csv").write_text(csv_text(model_table(CRUST)))
    cli("forward", "model.csv", "--aperture", 0.048, "--frequencies", 5, 45, 20, "-o", "curves")
    data = [{"kind": "dispersion", "file": "curves/rayleigh_effective.csv", "sigma_relative": 0.03}]
    result = js.invert({"model": BOUNDS, "data": data, "search": {"runs": 1, "population": 48, "generations": 60}})
    fit = result.site().fits[0]
    assert fit.details["aperture_km"] == 0.048
    assert np.max(fit.observed / js.phase_velocity(CRUST, fit.x)) > 1.3
    assert_allclose(result.best.vs, CRUST.vs, rtol=0.01)
    assert_allclose(result.best.thickness, CRUST.thickness, rtol=0.02)


@pytest.mark.slow
@pytest.mark.long
def test_a_mode_that_the_surface_cannot_see_explains_only_a_calculated_curve(cli, tmp_path):
    lid = js.LayeredModel(*np.array([[0.005, 0.01, 0], [1.2, 1.5, 2], [0.22, 0.18, 0.4], [1.9, 1.8, 2.1]]))
    (tmp_path / "model.csv").write_text(csv_text(model_table(lid)))
    cli("forward", "model.csv", "--frequencies", 5, 90, 20, "-o", "curves")
    layers = fixed_layers(lid)
    layers[0]["vs"], layers[1]["vs"] = [0.1, 0.7], [0.1, 0.3]
    entry = {"kind": "dispersion", "file": "curves/rayleigh_phase.csv", "sigma_relative": 0.03}
    config = {"model": {"layers": layers}, "data": [entry], "search": {"runs": 1}}
    assert_allclose(js.invert(config).best.vs, lid.vs, rtol=0.01)
    measured = js.invert(config, {"data.1.visible": True})
    assert measured.best.vs[0] < 0.21
    assert any("barely moves the surface" in text for text in measured.warnings)


CURVE = "frequency_hz,velocity_m_s,sigma_m_s\n5,400,10\n10,200,10\n20,250,10\n"


def loaded(tmp_path, text, **keys):
    (tmp_path / "a.csv").write_text(text)
    return prepare({"units": "km", "model": BOUNDS, "data": [{"file": str(tmp_path / "a.csv")} | keys]}).problem.data[0]


@pytest.mark.parametrize(
    ("settings", "keys", "aperture"),
    [
        ("", {}, 0.08),
        ("# aperture_km = 0.05\n# method = fk\n", {}, 0.05),
        ("# aperture_km = 0.05\n# method = capon\n", {}, 0.1),
        ("# aperture_km = 0.05\n", {"aperture": 0.03}, 0.03),
    ],
)
def test_the_geometry_comes_from_a_key_the_settings_or_the_wavelengths(tmp_path, settings, keys, aperture):
    with silent():
        data = loaded(tmp_path, settings + CURVE, kind="dispersion", mode="effective", **keys)
    assert data.aperture == pytest.approx(aperture)


RINGS = "Frequency (Hz);Radius (m);SPAC;Std\n10;5;0,5;0,05\n5;5;0,9;0,05\n5;12;0,6;0,05\n"


def test_rings_are_read_in_any_order(tmp_path):
    with silent():
        data = loaded(tmp_path, RINGS, kind="spac")
    assert_allclose([data.x, data.distances, data.observed], [[5, 5, 10], [0.005, 0.012, 0.005], [0.9, 0.6, 0.5]])


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (CURVE, {"mode": "effective", "aperture": 48}, "check the unit of the aperture"),
        (CURVE, {"aperture": 0.05}, "aperture"),
        (CURVE, {"mode": "effective", "velocity": "group"}, "no group velocity"),
        (RINGS.replace("(m)", "(km)"), {"kind": "spac"}, "check the units"),
        (RINGS.replace("0,9", "90"), {"kind": "spac"}, "line 3.*outside the range -1 to 1"),
        (RINGS, {"kind": "spac", "distance": 0.005}, "remove one of them"),
        ("frequency_hz,coefficient,sigma\n5,0.9,0.1\n", {"kind": "spac"}, "no column distance_m"),
        ("frequency_hz,distance_m,coefficient,sigma,component\n5,5,0.9,0.1,1\n", {"kind": "spac"}, "only the vertical"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, text, keys, cause):
    with pytest.raises(js.InputError, match=cause):
        loaded(tmp_path, text, **{"kind": "dispersion"} | keys)

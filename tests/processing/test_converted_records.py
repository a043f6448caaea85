"""Rotated and S receiver functions and bins of slowness, from records and other tools' files to a model."""

import tarfile

import numpy as np
import obspy
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.processing import rays
from jaxseis.workflows.inverting import prepare
from tests import records as made
from tests.helpers import fixed_layers
from tests.plane_waves import floor_motion

CRUST = js.LayeredModel(*np.array([[32, 0], [6.2, 8.0], [3.6, 4.5], [2.8, 3.3]]))
LAYERS = fixed_layers(CRUST)


def quakes(phase, distances):
    """The crust's own motion, by another solver, with the wave 60 s in."""
    stream, omega = obspy.Stream(), 2 * np.pi * np.fft.rfftfreq(4096, 0.1)[1:]
    for number, degrees in enumerate(distances):
        ray = rays.first_s(111.195 * degrees, 20) if phase == "S" else rays.first_p(111.195 * degrees, 20, None)
        source = np.exp(60j * omega) * (1 + 0.4 * np.exp(1j * omega * (1 + number / 3))) / (1 - 0.1j * omega)
        radial, up = np.fft.irfft(
            np.pad(np.conj(floor_motion(CRUST, ray.slowness, omega, phase) * source), [(0, 0), (1, 0)])
        )
        motion = np.array([up, -0.6 * radial, -0.8 * radial])[:, :1200]
        motion += 1e-3 * np.abs(motion).max() * np.random.default_rng(number).normal(size=motion.shape)
        header = {"gcarc": degrees, "baz": 53.13, "evdp": 20.0, "o": 60 - ray.time, "b": 0.0}
        stream += made.three(motion, rate=10.0, start=made.T0 + 86400 * number, sac=header)
    return stream


def loaded(**entry):
    layers = [LAYERS[0] | {"thickness": [20, 50]}, LAYERS[1]]
    return prepare({"model": {"layers": layers}, "data": [{"kind": "receiver_function", **entry}]}).problem.data


@pytest.mark.parametrize(("phase", "rotation"), [("S", "psv"), ("S", "zr"), ("P", "lq")])
def test_records_give_what_the_forward_model_does(phase, rotation):
    curve = js.stack_receiver_functions(quakes(phase, [70, 70]), phase=phase, rotation=rotation, gauss=1.0)
    surface = None if rotation == "zr" else (5.8, 3.36)
    time, slowness = curve.table["time_s"], curve.settings["slowness"]
    expected = js.receiver_function(CRUST, time, slowness, 1.0, phase=phase, rotation=rotation, surface=surface)
    assert_allclose(curve.table["amplitude"], expected, atol=0.01 + 0.02 * np.abs(expected).max())


@pytest.mark.slow
def test_bins_of_p_and_an_s_stack_give_depth_and_both_speeds(tmp_path):
    js.write(js.stack_receiver_functions(quakes("P", [32, 35, 58, 62, 86, 90]), bins=3), tmp_path / "p.csv")
    js.write(js.stack_receiver_functions(quakes("S", [68, 70, 72]), phase="S"), tmp_path / "s.csv")
    layers = [LAYERS[0] | {"thickness": [20, 50], "vs": [3, 3.9], "vp": [5.6, 7]}, LAYERS[1]]
    data = [{"kind": "receiver_function", "file": str(tmp_path / name)} for name in ("p.csv", "s.csv")]
    result = js.invert({"model": {"layers": layers}, "data": data})
    fits = result.site().fits
    assert_allclose([fit.weight for fit in fits], [1 / 3] * 3 + [1])
    assert_allclose([fit.details["slowness"] for fit in fits], [0.0427, 0.0617, 0.078, 0.105], rtol=0.02)
    assert_allclose(result.best[:3], CRUST[:3], rtol=0.02)


def test_s_needs_a_fit_distance_and_a_time():
    with pytest.raises(js.InputError, match="40.0° is outside the range of 50 to 85°"):
        js.stack_receiver_functions(quakes("S", [40]), phase="S")
    stream = quakes("S", [70, 70])
    for trace in stream:
        del trace.stats.sac["o"]
        trace.stats.sac["a"] = 20.0
    with pytest.raises(js.InputError, match="the S onset is not known"):
        js.stack_receiver_functions(stream, phase="S")
    for trace in stream:
        trace.stats.sac.update({"t0": 60.0, "kt0": "S"})
    assert "S from the header or catalogue at 60.00" in js.stack_receiver_functions(stream, phase="S").findings[1]


def test_the_rf_packages_mirror_is_undone_and_other_mirrors_are_asked_about(tmp_path):
    time = np.arange(-10, 30, 0.2)
    pulse = -0.1 * np.exp(-((time - 4) ** 2))
    header = {"kuser0": "rf", "kuser1": "S", "a": 10.0, "b": 0.0, "user1": 12.0, "user0": 21.3}
    for channel, values in (("BHL", pulse), ("BHQ", np.exp(-(time**2)))):
        made.trace(values, channel, rate=5.0, sac=header).write(str(tmp_path / f"{channel}.sac"), "SAC")
    with pytest.warns(js.InputWarning, match="1 traces that are not L"):
        (data,) = loaded(file=str(tmp_path / "*.sac"), gauss=1.0, sigma=0.01)
    assert (data.components, data.x[data.observed.argmin()]) == (("S", "lq"), pytest.approx(-4))
    keys = {"table": {"time_s": time, "amplitude": -pulse}, "phase": "S", "slowness": 0.11, "gauss": 1.0, "sigma": 0.01}
    with pytest.warns(js.InputWarning, match="add mirrored = true"):
        loaded(**keys)
    assert_allclose(loaded(**keys, mirrored=True, negated=True)[0].observed, data.observed, atol=1e-6)


@pytest.mark.parametrize(
    ("slowness", "keys", "cause"),
    [
        ([0.05] * 4 + [0.07] * 4, {"slowness": 0.06}, "contains 2 stacks, each with its own slowness"),
        ([0.05] * 7 + [0.07], {}, "each slowness must belong to a whole"),
        ([0.05] * 8, {"bins": 2}, "applies only to SAC"),
        ([0.05] * 8, {"surface_vs": 3.0}, "give both"),
    ],
)
def test_slownesses_and_rotations_that_cannot_be(slowness, keys, cause):
    table = {"time_s": np.arange(8) % 4, "amplitude": np.full(8, 0.4), "slowness_s_km": slowness}
    with pytest.raises(js.InputError, match=cause):
        loaded(table=table, gauss=2.5, sigma=0.02, **keys)


def test_field_records_of_s_give_a_receiver_function(field, tmp_path):
    with tarfile.open(field / "s-records/minimal_example_S.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    with pytest.warns(js.InputWarning, match="cannot be estimated from one event|noisy more than 22 s"):
        curve = js.stack_receiver_functions(js.read_records(tmp_path / "*.sac"), phase="S")
    assert ["weak" in line for line in curve.findings[1:]] == [False, True, True]
    assert curve.settings["slowness"] == pytest.approx(0.1246, abs=0.001)

import numpy as np
import pytest

import jaxseis as js
from jaxseis.workflows import tutorial_records
from tests.records import silent

MODEL, XY = tutorial_records.MODEL, tutorial_records.rings(60, 170, 450)
OPTIONS = {"wave": "love", "frequencies": (0.9, 3.2), "points": 12}


@pytest.fixture(scope="module")
def made():
    return tutorial_records.array_noise(MODEL, XY, 1800, np.random.default_rng(2))


@pytest.fixture
def noise(made):
    return made.copy()


def error_of(curve, wave="love"):
    expected = js.phase_velocity(MODEL, 1 / curve.table["frequency_hz"], wave)
    return np.mean(np.abs(curve.table["velocity_km_s"] / np.asarray(expected) - 1))


def turn(stream, station, degrees):
    north, east = (stream.select(station=station, component=axis)[0] for axis in "NE")
    motion = (north.data + 1j * east.data) * np.exp(-1j * np.radians(degrees))
    north.data, east.data = motion.real.copy(), motion.imag.copy()


@pytest.mark.parametrize("method", ["capon", "fk"])
def test_the_transverse_motion_gives_the_love_curve_among_as_strong_rayleigh_waves(noise, method):
    with silent():
        curve = js.array_dispersion(noise, XY, method=method, **OPTIONS)
    assert curve.settings["wave"] == "love"
    assert error_of(curve) < 0.06 < 0.12 < error_of(curve, "rayleigh")
    assert any("10 of the 10 sensors point the same way" in finding for finding in curve.findings)


def test_turned_and_mirrored_sensors_are_named_and_brought_into_line(noise):
    turn(noise, "A2", 70)
    turn(noise, "A8", 180)
    noise.select(station="A5", component="E")[0].data *= -1
    with pytest.warns(js.InputWarning) as caught:
        curve = js.array_dispersion(noise, XY, **OPTIONS)
    first, second, third = (str(warning.message) for warning in caught)
    assert "A2" in first and abs(float(first.split("rotated ")[1].split("°")[0]) - 70) < 10
    assert "A5" in second and "mirror" in second
    assert "A8" in third
    assert error_of(curve) < 0.06


def test_channels_1_and_2_need_an_azimuth(noise):
    for station in XY:
        turn(noise, station, 60)
    for trace in noise:
        trace.stats.channel = trace.stats.channel.replace("N", "1").replace("E", "2")
    with pytest.raises(js.InputError, match="orientation is not known"):
        js.array_dispersion(noise, XY, **OPTIONS)
    assert error_of(js.array_dispersion(noise, XY, azimuth=60, **OPTIONS)) < 0.06


def test_verticals_alone_and_spac_are_refused(noise):
    with pytest.raises(js.InputError, match="no N or E component"):
        js.array_dispersion(noise.select(component="Z"), XY, **OPTIONS)
    with pytest.raises(js.InputError, match="need beamforming"):
        js.array_dispersion(noise, XY, method="spac", **OPTIONS)

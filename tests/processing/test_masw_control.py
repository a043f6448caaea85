"""What a user can choose: components, traces, mutes, wavelengths, guides, modes and units."""

from pathlib import Path

import numpy as np
import pytest

import jaxseis as js
from jaxseis.workflows.sampling import prepare_sampling
from tests.io.shot_writers import RATE, SOURCE, X, segy, true_velocity
from tests.processing.gathers import TRUE, band, errors, noisy, picked, said, wave

pytestmark = pytest.mark.filterwarnings("error::jaxseis.InputWarning")
R = X - SOURCE


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def three_components(codes):
    """Love waves are 20 % slower than Rayleigh waves."""
    radial = 0.7 * np.fft.irfft(1j * np.fft.rfft(wave(R)))
    traces = noisy(np.stack([wave(R), 0.3 * wave(R, 0.8 * TRUE), radial], axis=1).reshape(72, -1))
    return segy("three.sgy", traces, np.repeat(X, 3), each={29: ("h", np.tile(codes, 24))})


def two_modes():
    x = np.arange(72.0)
    return noisy(wave(x + 10) + 0.9 * wave(x + 10, 1.35 * TRUE, (20, 55))), x, -10


def test_the_wave_chooses_the_component():
    rayleigh, love = js.masw(path := three_components([12, 13, 14])), js.masw(path, wave="love", spacing=2, source=-10)
    assert errors(rayleigh).max() < 0.02 and "24 receivers" in said(rayleigh) and "--wave love" in said(rayleigh)
    assert errors(love, 0.8).max() < 0.02 and (rayleigh.settings["wave"], love.settings["wave"]) == ("rayleigh", "love")


def test_cross_line_traces_are_love_waves_unless_the_user_says_otherwise():
    path = segy("love.sgy", noisy(wave(R)), each={29: ("h", 13)})
    assert js.masw(path).settings["wave"] == "love"
    with pytest.warns(js.InputWarning, match="labelled cross-line, but were treated as Rayleigh"):
        assert js.masw(path, wave="rayleigh").settings["wave"] == "rayleigh"
    with pytest.raises(js.InputError, match="love.sgy: the shot has only cross-line traces"):
        js.masw([path, segy("vertical.sgy", noisy(wave(R)))])


def test_components_with_no_labels_are_not_mixed(cli):
    path = three_components([1, 1, 1])
    assert errors(js.masw(path, traces="1-72:3", spacing=2, source=SOURCE)).max() < 0.02
    assert "1-72:3" in cli("masw", path, "-o", "c.csv", status=2)
    cli("masw", path, "-o", "c.csv", "--traces", "2-72:3", "--wave", "love", "--units", "m", "--velocities", 60, 900)
    (data,) = prepare_sampling("c.csv").problem.data
    assert "velocity_m_s,sigma_m_s" in Path("c.csv").read_text() and "wave = love" in Path("c.csv").read_text()
    assert data.observed.min() == pytest.approx(0.8 * 0.152, rel=0.02)


def test_traces_and_offsets_choose_a_part_of_the_spread():
    """The far half stands on faster ground."""
    x = np.arange(48.0)
    traces = noisy(np.where(x[:, None] < 24, wave(x + 10), wave(x + 10, 1.3 * TRUE)))
    near = js.masw(traces, rate=RATE, spacing=1, source=-10, traces=range(1, 25))
    far = js.masw(traces, rate=RATE, spacing=1, source=-10, traces=range(25, 49))
    assert errors(near).max() < 0.02 and errors(far, 1.3).max() < 0.02 and "from 34 m to 57 m" in said(far)
    by_offset = picked(traces, x, -10, offsets=(33.5, 100))
    assert by_offset.table["velocity_km_s"] == pytest.approx(far.table["velocity_km_s"])


@pytest.mark.parametrize("mute", [{"times": (0, 0.5)}, {"mute": (90, 900)}, {"mute": (0.09, 0.9)}])
def test_a_mute_removes_a_stronger_arrival(mute):
    r = 30 + X / 2
    traces = noisy(wave(r) + 3 * np.roll(wave(r, 0.7 * TRUE), 480, axis=1))
    assert np.median(errors(picked(traces, X / 2, -30), 0.7)) < 0.03
    assert np.median(errors(picked(traces, X / 2, -30, **mute))) < 0.02


@pytest.mark.parametrize("mute", [(200, 600), (250, 600), (40, 100)])
def test_a_mute_that_cuts_the_ground_roll_is_named(mute):
    with pytest.warns(js.InputWarning) as caught:
        picked(noisy(wave(R)), X, SOURCE, mute=mute)
    assert any("edge" in str(item.message) for item in caught)


def test_wavelengths_replace_the_limits_of_the_spread():
    for limits in ((5, 15), (2.1, 40)):
        table = picked(noisy(wave(R)), X, SOURCE, wavelengths=limits).table
        wavelengths = 1000 * table["velocity_km_s"] / table["frequency_hz"]
        assert (wavelengths.min(), wavelengths.max()) == pytest.approx(limits, rel=0.07)


def test_several_modes_are_numbered_and_sampled_as_such():
    alone, both = picked(*two_modes()), picked(*two_modes(), modes=2)
    assert errors(alone).max() < 0.02 and "mode" not in alone.settings and "--modes 2" in said(alone)
    assert errors(both, 1, 0).max() < 0.02 and errors(both, 1.35, 1).max() < 0.03 and np.sum(both.table["mode"]) > 10
    js.write(both, "both.csv")
    assert sum(len(data.observed) for data in prepare_sampling("both.csv").problem.data) == len(both.table["mode"])
    with pytest.warns(js.InputWarning, match="no ridge was found for mode 2"):
        picked(*two_modes(), modes=3)
    with pytest.raises(js.InputError, match="several modes"):
        js.merge_curves([both, alone])


def test_a_rough_guide_chooses_the_ridge_its_band_and_its_label():
    rows = [f"{f},{1.45 * true_velocity(f):.0f},2" for f in (25, 35, 50)]
    Path("guide.csv").write_text("\n".join(["frequency_hz,velocity_m_s,mode", *rows]))
    curve = picked(*two_modes(), guide="guide.csv")
    assert errors(curve, 1.35).max() < 0.03 and curve.settings["mode"] == 2
    assert band(curve) == pytest.approx((25, 50), rel=0.05) and curve.inputs == (str(Path("guide.csv").resolve()),)
    both = picked(*two_modes(), modes=2, units="m")
    assert picked(*two_modes(), guide=both).table["mode"].sum() >= both.table["mode"].sum() - 2
    with pytest.raises(js.InputError, match="has no clear ridge near the guide"):
        picked(*two_modes(), guide={"frequency_hz": [10, 50], "velocity_m_s": [900, 800]})


def test_curves_in_metres_merge_with_others():
    metres, kilometres = (picked(noisy(wave(R)), X, SOURCE, units=units) for units in ("m", "km"))
    assert metres.table["velocity_m_s"] == pytest.approx(1000 * kilometres.table["velocity_km_s"])
    assert errors(js.merge_curves([metres, kilometres])).max() < 0.02


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate": None}, "arrays need the rate"),
        ({"shots": np.zeros((100, 40))}, "a row for each trace"),
        ({"velocities": (0.1, 500)}, "both values in km/s or both in m/s"),
        ({"mute": (500, 100)}, "mute is"),
        ({"times": (5, 6)}, "remove the whole record, which is 1.02 s long"),
        ({"offsets": (100, 200)}, "within --offsets"),
        ({"traces": range(1, 60)}, "there is no trace"),
        ({"traces": range(1, 25, 2)}, "unclear whether --spacing applies"),
        ({"traces": range(12)}, "numbers from 1"),
        ({"traces": "12-1"}, "numbers from 1"),
        ({"wavelengths": 5}, "a lower bound"),
        ({"source": "-10"}, "finite numbers"),
        ({"points": 20.5}, "whole number"),
        ({"topography": [[0, 1], [2]]}, "topography: expected a row"),
        ({"wave": "sh"}, "one of rayleigh, love"),
        ({"modes": 0}, "whole number"),
        ({"modes": 2, "guide": {"frequency_hz": [10, 50], "velocity_m_s": [200, 150]}}, "only one of modes and guide"),
        ({"guide": {"frequency_hz": [10], "velocity_m_s": [200]}}, "two or more"),
        ({"step": 2}, "give window too"),
        ({"window": 200}, "must fit on the line"),
        ({"window": 4}, "no window of 4 m is filled"),
    ],
)
def test_bad_options_get_one_message(options, cause):
    with pytest.raises(js.InputError, match=cause):
        js.masw(**{"shots": noisy(wave(R)), "rate": RATE, "spacing": 2, "source": SOURCE} | options)

"""Faults that only the data show: each is found, its remedy works, and sound records raise no alarm."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxseis as js
from jaxseis.processing import sesame
from tests import records as made
from tests.records import PLACES, T0, along, assert_true_hv, assert_true_rf, assert_true_speed, silent, three

GROUND = made.ground()
TIME = np.arange(GROUND.shape[1]) / 50


@pytest.mark.parametrize("seed", range(8))
def test_sound_noise_raises_no_alarm(seed):
    rng = np.random.default_rng(seed)
    motion = made.ground(int(rng.choice([130, 400, 1800])), f0=rng.uniform(0.5, 12), seed=seed)
    with silent():
        js.hv(three(motion * 10 ** rng.uniform(-9, 5)))
        js.hv(three(np.round(motion * rng.uniform(1, 5))), window=30)


@pytest.mark.parametrize("f0", [0.45, 1.2, 6])
def test_a_sharp_resonance_is_no_machine(f0):
    ringing = signal.lfilter(*signal.iirpeak(f0, 20, fs=50), white := np.random.default_rng(0).normal(size=(3, 90_000)))
    with silent():
        assert_allclose(js.hv(three(white + [[0], [20], [20]] * ringing)).settings["f0_hz"], f0, rtol=0.02)


@pytest.mark.parametrize(
    ("frequency", "sizes", "drift", "duty"),
    [
        (8.3, (0.1, 15, 9), 0, 1),
        (0.83, (0, 2, 0), 0, 1),
        (8.3, (0, 12, 6), 0.04, 1),
        (12.47, (3, 40, 40), 0, 1),
        (2.15, (0, 3, 3), 0, 1),
        (6.1, (5, 0, 0), 0, 1),
        (9, (0, 8, 8), 0.005, 1),
        (5.5, (0, 8, 8), 0, 0.6),
    ],
    ids=["pump", "slow", "drifting", "loud", "on the peak", "vertical", "wandering", "on and off"],
)
def test_a_machine_is_flagged_and_taken_out(frequency, sizes, drift, duty):
    phase = 2 * np.pi * frequency * np.cumsum(1 + drift * np.sin(TIME / 40)) / 50
    with pytest.warns(js.InputWarning, match="machinery"):
        curve = js.hv(three(GROUND + np.outer(sizes, np.sin(phase) * (900 * duty > TIME))), reject=0)
    assert_allclose(curve.settings["machinery_hz"], [frequency], rtol=0.01 + drift)
    assert "machinery" in curve.settings["warning_1"]
    assert_true_hv(curve)
    true = js.hv(three(GROUND)).table  # its own windows scatter by sigma
    assert np.all(np.abs(np.log(curve.table["hv"] / true["hv"])) < np.maximum(true["sigma_ln"], 0.15))


def test_clipped_windows_are_left_out():
    loud = GROUND * np.where((TIME > 300) & (TIME < 480), 2.5, 1)
    with pytest.warns(js.InputWarning, match="HHN.*: clipped in 3 of 15 windows, which were left out"):
        assert_true_hv(js.hv(three(np.clip(loud, -7.5, 7.5))))


@pytest.mark.parametrize("limit", [1.5, 3.5])
@pytest.mark.parametrize("afterwards", [lambda x: x, signal.detrend, lambda x: np.round(1000 * x)])
def test_a_record_that_is_clipped_throughout(limit, afterwards):
    with pytest.warns(js.InputWarning, match="clipped in 15 of 15 windows, so the curve is distorted"):
        js.hv(three(afterwards(np.clip(GROUND, -limit, limit))))


def test_clipping_matters_only_round_p():
    stream = made.quakes(sensor=lambda motion: signal.lfilter(np.hanning(12), 1, motion))
    stream[1].data[2600:2900] = np.clip(30 * np.sin(np.arange(300) / 5), -20, 20)
    stream[3].data = np.clip(stream[3].data, -1.2, 1.2)
    with pytest.warns(js.InputWarning, match="BHZ: clipped around the P onset") as caught:
        assert_true_rf(curve := js.stack_receiver_functions(stream))
    assert (len(caught), curve.settings["events"]) == (1, 3)


def test_an_earthquake_given_as_noise():
    quake = GROUND[:, :9000] * (1 + 60 * (TIME[:9000] > 20) * np.exp(-TIME[:9000] / 35))
    with pytest.warns(
        js.InputWarning, match="does not look like ambient noise, because the loud parts of the windows.*--coda"
    ):
        js.hv(three(quake))
    with pytest.warns(js.InputWarning, match="its header names an earthquake"):
        js.hv(three(GROUND, sac={"evla": 1.0, "evlo": 2.0}))
    with silent():
        js.hv(three(quake), coda=5)
        assert_true_hv(js.hv(three(np.hstack([GROUND, quake]))))  # among enough noise it is rejected


@pytest.mark.parametrize("pause", [0, 3600])
def test_two_sites_in_one_file(pause):
    stream = three(made.ground(600)) + three(made.ground(600, f0=6), start=T0 + 600 + pause)
    with pytest.warns(js.InputWarning, match="the peak moves") as caught:
        js.hv(stream)
    end, start = re.search(r"--end (\S+) or --start (\S+)", str(caught[0].message)).groups()
    with silent():
        assert_true_hv(js.hv(stream, end=end))
        assert_true_hv(js.hv(stream, start=start), 6)


@pytest.mark.parametrize("directions", [(0, 360), (40, 41)], ids=["all round", "one source"])
@pytest.mark.parametrize("reversed_", [[], ["S0"], ["S5"], ["S1", "S2", "S6"]])
def test_reversed_sensors_in_an_array(reversed_, directions):
    stream = made.array(made.field(directions=directions) * np.where(np.isin(list(PLACES), reversed_), -1, 1)[:, None])
    with pytest.warns(js.InputWarning, match=f"reversed.*--flip {','.join(reversed_)}$") if reversed_ else silent():
        assert_true_speed(js.array_dispersion(stream, PLACES))


def test_geophones_that_pass_no_long_waves_raise_no_alarm():
    rows = signal.sosfilt(signal.butter(8, 5, "highpass", fs=50, output="sos"), made.field(directions=(40, 41)))
    with silent():
        js.array_dispersion(made.array(rows + 0.1 * np.random.default_rng(0).normal(size=rows.shape)), PLACES)


@pytest.mark.parametrize("digits", [3, 4, 7])
def test_positions_too_coarse_for_the_array(tmp_path, digits):
    rows = [
        f"{n},{34.09187 + y / 110922:.{digits}f},{x / 92285 - 106.87133:.{digits}f}" for n, (x, y) in PLACES.items()
    ]
    (tmp_path / "xy.csv").write_text("\n".join(["station,latitude,longitude", *rows]))
    outcomes = {
        3: pytest.raises(js.InputError, match="same position, because the coordinates are rounded to 111 m"),
        4: pytest.warns(js.InputWarning, match="too coarse for this array.*rounded to a grid of 11.1 m"),
        7: silent(),
    }
    with outcomes[digits]:
        js.array_dispersion(made.array(), js.read_coordinates(tmp_path / "xy.csv"))


@pytest.mark.parametrize("azimuth", [50, 180, 265, 340])
def test_a_turned_sensor(azimuth):
    stream = made.quakes(sensor=lambda m: [m[0], along(m, azimuth), along(m, azimuth + 90)])
    with pytest.warns(js.InputWarning, match=f"misoriented.*BHN has an azimuth of {azimuth}°.*--azimuth {azimuth}"):
        js.stack_receiver_functions(stream, min_snr=0)
    with silent():
        assert_true_rf(curve := js.stack_receiver_functions(stream, azimuth=azimuth))
    assert curve.settings["azimuth_from_p_deg"] == pytest.approx(azimuth, abs=1)


def test_a_reversed_vertical_is_explained_before_the_refusal():
    stream = made.quakes(sensor=lambda motion: motion * [[-1], [1], [1]])
    with pytest.raises(js.InputError, match="reversed"), pytest.warns(js.InputWarning, match="--flip Z"):
        js.stack_receiver_functions(stream)
    assert_true_rf(js.stack_receiver_functions(stream, flip="Z"))


def test_swapped_horizontals():
    stream = made.quakes(codes="ZEN")
    with pytest.warns(js.InputWarning, match="swapped or one is reversed.*--flip BHE --azimuth 90"):
        js.stack_receiver_functions(stream)
    with silent():
        assert_true_rf(js.stack_receiver_functions(stream, flip="BHE", azimuth=90))
        assert_true_rf(js.stack_receiver_functions(stream, components="N=E,E=N"))


def test_a_receiver_function_that_is_not_quiet_before_p():
    stream = made.quakes(sensor=lambda motion: [np.roll(motion[0], 60), *motion[1:]])  # the vertical's clock is late
    with pytest.warns(js.InputWarning) as caught:
        js.stack_receiver_functions(stream, min_snr=0)
    assert any("noisy before P" in str(item.message) for item in caught)
    with silent():
        js.stack_receiver_functions(made.quakes(), band=(0.3, 1))


def test_hv_by_azimuth(cli):
    polarised = made.ground(east=0)
    three([polarised[0], along(polarised, -40), along(polarised, 50)]).write("a.mseed", "MSEED")
    assert "at azimuth 130° to" in cli("hv", "a.mseed", "--by-azimuth", 10, "-o", "hv.csv")
    with Path("hv.azimuth.csv").open(encoding="utf-8") as file:
        angle, f, hv, sigma = np.loadtxt([line for line in file if line[0].isdigit()], delimiter=",").T
    assert (angle[hv.argmax()], f[hv.argmax()]) == (40, pytest.approx(2, rel=0.05))
    alone = js.hv(three(polarised[[0, 1, 1]])).table
    assert_allclose([hv[angle == 40], sigma[angle == 40]], [alone["hv"], alone["sigma_ln"]], rtol=1e-4)


def test_windows_are_rejected_by_their_peak_frequency():
    motion = made.ground(1800)
    motion[:, 30_000:39_000] = made.ground(180, f0=5, seed=3)
    with silent():
        plain, curve = js.hv(three(motion)), js.hv(three(motion), reject_peaks=2)
    assert not curve.evidence["used"][10:13].any()
    assert curve.settings["windows"] >= 18
    assert "with an outlying peak frequency" in curve.findings[0]
    assert curve.table["sigma_ln"][150:200].max() < 0.5 * plain.table["sigma_ln"][150:200].max()


def test_sesame_criterion_iv_looks_over_the_whole_band():
    grid = np.geomspace(0.2, 20, 200)
    mean, far = 1 + 3 * np.exp(-(np.log(grid / 2) ** 2) / 0.08), np.exp(-(np.log(grid / 0.4) ** 2) / 0.08)
    for sigma, met in ((0.2 + 0.5 * far, True), (0.2 + 1.8 * far, False)):
        clear = sesame.assess(grid, np.log([mean, mean]), mean, sigma, 60).clear
        assert clear["the curves at ± one standard deviation have their peaks within 5 % of f0"] is met


def test_clipping_before_the_digitisers_filter():
    slow = signal.resample_poly(GROUND, 8, 1, axis=1)
    with pytest.warns(js.InputWarning, match="clipped"):
        js.hv(three(signal.decimate(np.clip(slow, -2, 2), 2, ftype="fir"), rate=200.0))


def test_gaps_filled_with_zeros_in_earthquakes():
    stream = made.quakes()
    for trace in stream[:3]:
        trace.data[1240:1500] = 0
    with pytest.warns(js.InputWarning, match="constant for part of the time around the P onset.*left out"):
        assert_true_rf(js.stack_receiver_functions(stream))
    pairs = [
        three(GROUND[[1, 2, 1, 2], :2000], ["NS2", "EW2", "NS1", "EW1"], start=T0 + day * 86400) for day in range(3)
    ]
    pairs[0][2].data[500:] = 0
    with pytest.warns(js.InputWarning, match="NS1: constant for part of the time.*left out"):
        assert_allclose(js.borehole_ratio(pairs[0] + pairs[1] + pairs[2]).table["ratio"], 1)


def test_a_sensor_that_was_turned_between_earthquakes():
    bearings = range(10, 360, 45)
    turned = made.quakes(bearings, sensor=lambda m: [m[0], along(m, 50), along(m, 140)])
    with pytest.warns(js.InputWarning, match="different azimuths for BHN.*50° on 2024-03-05"):
        js.stack_receiver_functions(made.quakes(bearings)[:12] + turned[12:])


@pytest.mark.parametrize("corner", [3, 5])
def test_a_road_is_no_reversal_and_hides_none(corner):
    """Waves from two opposite sides, and none long enough to move the whole array as one."""
    rows = made.field(directions=(0, 1)) + made.field(directions=(180, 181), seed=2)
    rows = signal.sosfilt(signal.butter(8, corner, "highpass", fs=50, output="sos"), rows)
    rows += 0.1 * np.random.default_rng(0).normal(size=rows.shape)
    with silent():
        js.array_dispersion(made.array(rows), PLACES)
    rows[5] *= -1
    with pytest.warns(js.InputWarning, match="S5: reversed.*was flipped"):
        js.array_dispersion(made.array(rows), PLACES)
    with pytest.warns(js.InputWarning, match="S5: reversed.*even after --flip"):
        assert "flipped" not in js.array_dispersion(made.array(rows), PLACES, flip="none").settings["orientation"]

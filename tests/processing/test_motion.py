"""Sensor, orientation, gain and clock."""

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from obspy.signal.rotate import rotate2zne, rotate_ne_rt

import jaxseis as js
from jaxseis.processing import events, s_wave
from jaxseis.processing.motion.options import checked_choices
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.motion.sensors import find_sensors
from jaxseis.workflows.inverting import prepare
from tests import records as made
from tests.helpers import example
from tests.records import PLACES, T0, along, assert_true_hv, assert_true_rf, assert_true_speed, channel, silent, three

GROUND = made.ground()
TRUE = js.hv(three(GROUND)).table["hv"]


def recording(stream, axes="NEZ", stations_xml=None, **options):
    return Recording([(s, axes) for s in find_sensors(stream, checked_choices(stations_xml, **options))], quiet=True)


def assert_exact_hv(curve, tolerance=1e-4):
    assert_allclose(curve.table["hv"], TRUE, rtol=tolerance)


# Sensors


def test_several_sensors_need_a_choice_however_their_files_are_split(cli):
    fast, slow = three(GROUND), three(GROUND[:, ::50], ["LHZ", "LHN", "LHE"], rate=1.0)
    (fast.slice(endtime=T0 + 300) + fast.slice(T0 + 300.02) + slow.slice(T0 + 400)).write("a.mseed", "MSEED")
    assert "choose one, for example with --channels HH" in cli("hv", "a.mseed", "-o", "hv.csv", status=2)
    assert "the records have HHE, HHN, HHZ, LHE" in cli("hv", "a.mseed", "-o", "hv.csv", "--channels", "EH?", status=2)
    said = cli("hv", "a.mseed", "-o", "hv.csv", "--channels", "HH")
    assert "XX.STA..HH?, sampled at 50 Hz" in said
    assert "peak at 1.98 Hz" in said
    assert "warning" not in said
    for wanted in ("HH?", ["hhz", "HHN,HHE"], "!L*"):
        assert_exact_hv(js.hv(js.read_records("a.mseed"), channels=wanted))
    with pytest.raises(TypeError, match="chanels"):
        js.hv(fast, chanels="HH")


def test_noise_of_one_instrument_after_another_is_not_joined():
    with pytest.raises(js.InputError, match="several sensors"):
        js.hv(three(GROUND) + three(GROUND, ["HNZ", "HNN", "HNE"], start=T0 + 900))


def test_two_locations_of_earthquakes():
    stream = made.quakes(location="00") + made.quakes(location="10", sensor=lambda motion: 10 * motion)
    with pytest.raises(js.InputError, match="choose one, for example with --locations 00"):
        js.stack_receiver_functions(stream)
    with silent():
        assert_true_rf(js.stack_receiver_functions(stream, locations="10"))
    with pytest.warns(js.InputWarning, match="recorded by different sensors"):
        assert_true_rf(js.stack_receiver_functions(stream[:6] + stream[18:]))


def test_instruments_and_quantities_are_never_mixed():
    mixed = three([GROUND[0], *np.gradient(GROUND[1:], 0.02, axis=1)], ["HHZ", "HNN", "HNE"])
    with pytest.raises(js.InputError, match="different instruments are not combined"):
        js.hv(mixed)
    with pytest.raises(js.InputError, match="different quantities"):
        js.hv(mixed, components="HHZ=Z,HNN=N,HNE=E")
    stream = made.array()
    stream[3].stats.channel = "HNZ"
    with pytest.raises(js.InputError, match="different quantities.*S3..HNZ: acceleration"):
        js.array_dispersion(stream, PLACES)
    assert js.array_dispersion(stream, PLACES, stations="!S3").evidence["names"] == sorted(PLACES.keys() - {"S3"})


def test_components_with_their_own_location_codes_are_joined_when_named():
    stream = three(GROUND)
    for number, trace in enumerate(stream):
        trace.stats.location = f"0{number}"
    assert_exact_hv(js.hv(stream, components={"HHZ": "Z", "HHN": "N", "HHE": "E"}))


def test_two_records_under_one_name_are_refused_and_a_copy_is_not():
    with silent():
        assert_exact_hv(js.hv(three(GROUND) + three(GROUND).slice(T0 + 100, T0 + 500)))
    with pytest.raises(js.InputError, match="different samples for the same time"):
        js.hv(three(GROUND) + three(made.ground(seed=2)))


def test_each_location_of_an_array_has_its_own_position():
    stream = obspy.Stream([made.trace(row, "HHZ", "ARR", location=f"0{n}") for n, row in enumerate(made.field())])
    places = [
        {"latitude": y / 110574, "longitude": x / 111319, "location": f"0{n}"} for n, (x, y) in enumerate(made.XY)
    ]
    with silent():
        assert_true_speed(
            js.array_dispersion(stream, inventory=made.inventory(*(channel("HHZ", station="ARR", **p) for p in places)))
        )
        assert_true_speed(js.array_dispersion(stream, {f"ARR.0{n}": xy for n, xy in enumerate(made.XY)}))


def test_a_start_and_an_end():
    stream = three(made.ground(600)) + three(made.ground(600, f0=6), start=T0 + 4200)
    with silent():
        assert_true_hv(js.hv(stream, end=600))
        assert_true_hv(curve := js.hv(stream, start="2024-03-01T02:10+01:00"), 6)
    assert (curve.settings["start"], curve.settings["windows"]) == ("2024-03-01T01:10:00.000Z", 10)
    with pytest.raises(js.InputError, match="no samples from 2025.*The records run from 2024"):
        js.hv(stream, start="2025-01-01")
    with pytest.raises(js.InputError, match="--end is 'noon'"):
        js.hv(stream, end="noon")


def test_a_borehole_is_told_by_depth_or_by_name_and_its_response_removed():
    motion = GROUND[1:, :3000]
    below, responses = zip(*(made.geophone(4.5, row, 30) for row in motion), strict=True)
    stream = three(3 * motion, ["HHN", "HHE"], location="00") + three(below, ["EHN", "EHE"], location="10")
    metadata = made.inventory(
        *made.upright("HH", [made.flat(1)] * 3, location="00"),
        *made.upright("EH", [None, *responses], location="10", depth=118),
    )
    with pytest.raises(js.InputError, match="--borehole-channels"):
        js.borehole_ratio(stream)
    with pytest.warns(js.InputWarning, match="one window"):
        curve = js.borehole_ratio(stream, inventory=metadata, frequencies=(0.5, 20))
    assert_allclose(curve.table["ratio"], 3, rtol=0.03)
    assert curve.settings["depth_km"] == 0.118
    with pytest.warns(js.InputWarning) as caught:
        js.borehole_ratio(stream, borehole_channels="10")
    assert "short-period and broadband" in str(caught[0].message)


# Orientation


def test_the_metadata_say_which_channel_is_vertical(tmp_path):
    stream = three(GROUND, ["EH1", "EH2", "EH3"])
    with silent():
        metadata = made.inventory(channel("EH1"), channel("EH2", 0, 0), channel("EH3", 90, 0))
        assert_exact_hv(curve := js.hv(stream, inventory=metadata))
        assert curve.settings["orientation"] == "EH2 0° / EH3 90° / EH1 up (by the StationXML)"
        assert_exact_hv(js.hv(stream, components="ZNE"))
        for trace, (azimuth, inclination) in zip(stream, [(0, 0), (0, 90), (90, 90)], strict=True):
            trace.stats.sac = {"cmpaz": azimuth, "cmpinc": inclination}
        assert_exact_hv(js.hv(made.as_sac(stream, tmp_path)))
    with pytest.warns(js.InputWarning, match="do not identify the vertical channel, so EH3"):
        assert_exact_hv(js.hv(three(GROUND[[1, 2, 0]], ["EH1", "EH2", "EH3"])))


@pytest.mark.parametrize("codes", [["EH0", "EH1", "EH2"], ["HHU", "HHV", "HHW"], ["A", "B", "C"]])
def test_channels_that_say_nothing_are_named_by_the_user(codes):
    with pytest.raises(js.InputError, match="components of the channels .* are not known.*--components"):
        js.hv(three(GROUND, codes))
    assert_exact_hv(js.hv(three(GROUND, codes), components=dict(zip(codes, "ZNE", strict=True))))


@pytest.mark.parametrize("components", ["ZZE", "ZN", "ZNQ", "EH0=Z,N", "EH7=Z"])
def test_components_that_make_no_sense(components):
    with pytest.raises(js.InputError, match="--components"):
        js.hv(three(GROUND, ["EH0", "EH1", "EH2"]), components=components)


@given(
    st.floats(0, 360), st.sampled_from([90, -90, 80]), st.sampled_from([90, -90]), st.booleans(), st.permutations("123")
)
def test_any_stated_orientation_gives_the_ground_motion_as_obspy_does(azimuth, angle, dip, oblique, codes):
    axes = (
        [(azimuth + 120 * n, -35.26) for n in range(3)] if oblique else [(0, dip), (azimuth, 0), (azimuth + angle, 0)]
    )
    axes, motion = [(a % 360, d) for a, d in axes], GROUND[:, :200]
    stream = three([along(motion, *axis) for axis in axes], [f"HH{code}" for code in codes])
    found = recording(stream, "NEZ", made.inventory(*(channel(f"HH{c}", *a) for c, a in zip(codes, axes, strict=True))))
    z, n, e = rotate2zne(*(x for trace, axis in zip(stream, axes, strict=True) for x in (trace.data, *axis)))
    expected = recording(three([z, n, e])).cut(0, 200).motion
    assert_allclose(found.cut(0, 200).motion, expected, atol=1e-4)
    assert_allclose(events.rotated(expected, found, azimuth), rotate_ne_rt(*expected[:2], azimuth), atol=1e-9)


@pytest.mark.parametrize("inclinations", [(0, 0, 0), (-90, 0, 0), (90, 90, 90)], ids=["zeros", "dips", "all level"])
def test_impossible_angles_give_way_to_the_codes(inclinations):
    stream = three(GROUND)
    for trace, inclination, azimuth in zip(stream, inclinations, (0, 0, 90), strict=True):
        trace.stats.sac = {"cmpinc": inclination, "cmpaz": azimuth}
    with pytest.warns(js.InputWarning, match="cannot be right, so the orientation is taken from the channel codes"):
        assert_exact_hv(js.hv(stream))


def test_a_vertical_that_points_down(tmp_path):
    stream = made.array(made.field() * np.array([-1, 1, 1, 1, 1, 1, 1])[:, None])
    with silent():
        assert_true_speed(js.array_dispersion(stream, PLACES, flip="S0"))
        dips = made.inventory(*(channel("DPZ", 0, 90 if name == "S0" else -90, station=name) for name in PLACES))
        assert_true_speed(js.array_dispersion(stream, PLACES, inventory=dips))
        gains = [channel("DPZ", response=made.flat(-1e8 if name == "S0" else 1e8), station=name) for name in PLACES]
        assert_true_speed(js.array_dispersion(stream, PLACES, inventory=made.inventory(*gains)))
        for trace in stream:
            trace.stats.sac = {"cmpinc": 180.0 * (trace.stats.station == "S0"), "cmpaz": 0.0}
        assert_true_speed(curve := js.array_dispersion(made.as_sac(stream, tmp_path), PLACES))
    assert "S0: DPZ down" in curve.settings["orientation"]
    with pytest.raises(js.InputError, match="--flip S9: nothing matches"):
        js.array_dispersion(stream, PLACES, flip="S9")


def test_a_sensor_that_was_turned_between_epochs():
    stream = made.quakes()[:6] + made.quakes(sensor=lambda m: [m[0], along(m, 70), along(m, 160)])[6:]
    change = {"start_date": T0 + 100_000}
    later = [channel("BHZ", **change), channel("BHN", 70, 0, **change), channel("BHE", 160, 0, **change)]
    with silent():
        metadata = made.inventory(*made.upright("BH", end_date=T0 + 100_000), *later)
        assert_true_rf(js.stack_receiver_functions(stream, inventory=metadata))


@pytest.mark.parametrize(("azimuths", "sign"), [((0, 90), 1), ((3, 93), 1), ((290, 20), 1), ((110, 200), -1)])
def test_rotated_records_with_stale_true_or_reversed_azimuths(azimuths, sign):
    stream = made.quakes([110], sensor=lambda motion: motion * [[1], [sign], [sign]])
    for trace, azimuth in zip(stream, (0, *azimuths), strict=True):
        trace.stats.sac.update({"cmpaz": azimuth, "baz": 110})
    with pytest.warns(js.InputWarning, match="one event"):
        assert_true_rf(js.stack_receiver_functions(stream.rotate("NE->RT", back_azimuth=110)))


# Gain


@pytest.mark.parametrize(("sign", "unit"), [(1, "M/S"), (-1, "M/S"), (1, "NM/S")])
def test_responses_are_removed(sign, unit):
    outputs = [
        made.geophone(5 if n < 4 else 1, row, 1e8 * (sign if n == 2 else 1), unit=unit)
        for n, row in enumerate(made.field())
    ]
    stream = made.array([row for row, _ in outputs], "EHZ")
    metadata = made.inventory(
        *(channel("EHZ", response=r, station=n) for n, (_, r) in zip(PLACES, outputs, strict=True))
    )
    with silent():
        assert_true_speed(curve := js.array_dispersion(stream, PLACES, inventory=metadata))
    assert curve.settings["response"] == "removed"
    with pytest.warns(js.InputWarning, match="S4, S5, S6: the spectra differ in shape"):
        assert js.array_dispersion(stream, PLACES, inventory=metadata, response=False).settings["response"] != "removed"
    metadata[0].stations.pop()
    with pytest.raises(js.InputError, match="known for some channels but not for others.*S6..EHZ: not removed"):
        js.array_dispersion(stream, PLACES, inventory=metadata)


def test_unlike_components_are_brought_to_one_quantity():
    f = np.fft.rfftfreq(GROUND.shape[1], 0.02)
    vertical, response = made.geophone(2, GROUND[0], 400, unit="NM/S")
    stream = three([vertical, *(300 * np.fft.irfft(np.fft.rfft(GROUND[1:]) * 2j * np.pi * f))])
    metadata = made.inventory(*made.upright("HH", [response, made.flat(3, "cm/s**2"), made.flat(300, "M/S/S")]))
    with silent():
        assert_allclose(js.hv(stream, inventory=metadata).table["hv"], TRUE, rtol=0.03)
    del metadata[0][0].channels[0]
    with pytest.raises(js.InputError, match="known for some channels"):
        js.hv(stream, inventory=metadata)


def test_a_response_is_not_removed_twice():
    rows, responses = zip(
        *(made.geophone(1, row, gain) for row, gain in zip(GROUND, (1, 5, 5), strict=True)), strict=True
    )
    metadata = made.inventory(*made.upright("HH", responses))
    curve = js.hv(three(rows).remove_response(metadata), inventory=metadata)
    assert_true_hv(curve)
    assert curve.settings["response"] == "removed beforehand"


def test_an_s_waveform_from_a_geophone(tmp_path):
    time = np.arange(3000) / 100
    velocity = np.exp(-(((time - 12) / 2) ** 2)) * np.sin(np.pi * time)
    recorded, response = made.geophone(2, velocity, rate=100)
    three([np.sin(3 * time), recorded], ["EH1", "EH2"], rate=100).write(str(tmp_path / "s.mseed"), "MSEED")
    made.inventory(channel("EH1", 250, 0, response), channel("EH2", 340, 0, response)).write(
        str(tmp_path / "s.xml"), "STATIONXML"
    )
    entry = {"kind": "sh_waveform", "picks": [8, 12, 20], "band": [0.05, 2], "rise_time": 0.5, "back_azimuth": 70}
    entry |= {"file": str(tmp_path / "s.mseed"), "inventory": str(tmp_path / "s.xml"), "channels": "EH?"}
    (data,) = prepare(example("sh", data=[entry])).problem.data
    assert_allclose(data.observed, np.interp(data.x, time, velocity) / np.abs(velocity).max(), atol=0.01)
    assert "response: removed" in data.origin
    with pytest.warns(js.InputWarning, match="EHT: clipped"):
        s_wave.transverse(three([np.clip(velocity, -0.5, 0.5)], ["EHT"], rate=100), 8, None, None, None)


def test_the_scale_of_sac_is_applied_only_when_asked(tmp_path):
    stream = three(GROUND * np.array([4, 8, 8])[:, None])
    for trace, scale in zip(stream, (4e8, 8e8, 8e8), strict=True):
        trace.stats.calib = scale
    stream = made.as_sac(stream, tmp_path)
    with pytest.warns(js.InputWarning, match="scale differs.*--sac-scale"):
        assert_allclose(js.hv(stream).table["hv"], 2 * TRUE, rtol=1e-4)
    with silent():
        assert_exact_hv(js.hv(stream, sac_scale="divide"))
        assert_allclose(js.hv(stream, sac_scale="multiply").table["hv"], 4 * TRUE, rtol=1e-4)


# Clock


@pytest.mark.filterwarnings("ignore:Sample spacing", "ignore:array. the channels cover")
def test_sac_at_128_hz_keeps_true_time(tmp_path):
    stream = made.array(made.field(1980, 128.0), rate=128.0)
    for number, trace in enumerate(stream):
        trace.trim(T0 + 180 * number)
    expected = js.array_dispersion(stream, PLACES)
    assert_true_speed(expected)
    for read in (made.as_sac(stream, tmp_path), obspy.read(str(tmp_path / "*.sac"))):
        assert_allclose(
            list(js.array_dispersion(read, PLACES).table.values()), list(expected.table.values()), rtol=1e-4
        )


@pytest.mark.parametrize("rate", [0.1, 30, 60, 62.5, 128, 1000 / 3, 256, 300, 512, 99.9992])
def test_a_rate_survives_sac(tmp_path, rate):
    assert_allclose(recording(made.as_sac(three(GROUND[:, :99], rate=rate), tmp_path)).rate, rate, rtol=1e-7)


def test_a_spacing_that_was_rounded_before_it_was_written():
    with pytest.warns(js.InputWarning, match="0.007812 s seems to be rounded.*taken as 128 Hz"):
        assert recording(three(GROUND, rate=1 / 0.007812)).rate == 128


@pytest.mark.filterwarnings("ignore:.*sampling rates")
@given(st.sampled_from([50.0, 50.0001, 50.004, 64.0, 200.0]), st.floats(0, 1), st.floats(1, 3500), st.integers(1, 40))
def test_every_channel_is_read_at_the_same_instants(rate, lead, time, files):
    def wave(times):
        return np.sin(2 * np.pi * 7.3 * times) + np.cos(2 * np.pi * 0.9 * times)

    times = np.arange(int(3600 * rate)) / rate - lead
    stream = three([wave(np.arange(180_000) / 50)], ["HHZ"], station="A")
    for part in np.array_split(times, files):
        stream += made.trace(wave(part), "HHZ", "B", rate, T0 + part[0])
    first, second = recording(stream, "Z").cut(time, 3000).motion
    assert_allclose(second, first, atol=2e-3)


def test_files_of_a_drifting_recorder_are_joined_each_at_its_own_time():
    """It says 50 Hz and runs at 50.005, and stamps each file of 30 s with the true time."""
    stream = three([np.sin(2 * np.pi * np.arange(90_000) / 50)], ["HHZ"], station="A")
    for part in np.split(np.arange(90_000) / 50.005, 60):
        stream += made.trace(np.sin(2 * np.pi * part), "HHZ", "B", 50, T0 + part[0])
    assert_allclose(*recording(stream, "Z").cut(1700, 3000).motion, atol=0.06)


def test_years_between_records_cost_nothing_and_dropouts_are_left_out():
    data = GROUND.copy()
    data[1, 4000:4300] = 0
    curve = js.hv(three(data) + three(GROUND, start=T0 + 3e8))
    assert curve.findings[0] == "29 of 30 windows were used; left out: 1 with a dead channel"


def test_a_step_back_of_the_clock_counts_no_window_twice():
    stream = three(GROUND[:, :15000]) + three(GROUND[:, 15000:], start=T0 + 299.5)
    stream += three(GROUND[:, 5000:5050] + 0.01, start=T0 + 100)
    assert len(recording(stream).spans) == 2
    assert_exact_hv(js.hv(stream))


def test_a_removed_sensitivity_leaves_the_rest_of_the_response():
    outputs = [made.geophone(corner, row, 400) for corner, row in zip((4.5, 1, 1), GROUND, strict=True)]
    metadata = made.inventory(*made.upright("HH", [response for _, response in outputs]))
    assert_true_hv(js.hv(three([row for row, _ in outputs]).remove_sensitivity(metadata), inventory=metadata))
    with pytest.warns(js.InputWarning, match="extends beyond the channel's epoch"):
        js.hv(three(GROUND), inventory=made.inventory(*made.upright(end_date=T0 + 400)))


def test_a_seed_dip_in_the_sac_headers_of_an_array():
    with pytest.warns(js.InputWarning, match="cannot be right"):
        assert_true_speed(js.array_dispersion(made.array(sac={"cmpinc": -90.0, "cmpaz": 0.0}), PLACES))

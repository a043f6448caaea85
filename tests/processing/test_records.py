import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from obspy.core.event import Catalog, Event, Origin
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.signal.konnoohmachismoothing import konno_ohmachi_smoothing_window

import jaxseis as js
from jaxseis.core.smoothing import konno_ohmachi, parzen
from jaxseis.processing import rays, s_wave
from jaxseis.workflows import tutorial_records
from jaxseis.workflows.sampling import prepare_sampling

MODEL, XY = tutorial_records.MODEL, tutorial_records.rings(60, 170, 450)
quiet = pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")


@pytest.fixture(scope="module")
def made():
    rng = np.random.default_rng(1)
    return tutorial_records.earthquakes(MODEL, 5, rng), tutorial_records.array_noise(MODEL, XY, 2400, rng)


@pytest.fixture
def quakes(made):
    return made[0].copy()


@pytest.fixture
def noise(made):
    return made[1].copy()


def assert_true_receiver_function(curve, tolerance=0.06):
    expected = js.receiver_function(MODEL, curve.table["time_s"], curve.settings["slowness"], 2.5)
    assert_allclose(curve.table["amplitude"], expected, atol=tolerance * expected.max())


@pytest.mark.parametrize("method", ["waterlevel", "iterative"])
def test_records_give_back_their_receiver_function(quakes, method):
    before = quakes.copy()
    assert_true_receiver_function(js.stack_receiver_functions(quakes, method=method))
    assert quakes == before


def test_weak_reversed_dead_and_incomplete_events_are_rejected_with_the_reason(quakes):
    quakes[0].data += np.random.default_rng(0).normal(0, 9, len(quakes[0])).astype(np.float32)
    quakes[3].data *= -1
    quakes[7].data[:] = 0
    del quakes[11]
    with pytest.warns(js.InputWarning, match="one event"):
        curve = js.stack_receiver_functions(quakes)
    for finding, cause in zip(
        curve.findings, ["1 of 5", "weak", "reversed", "BHN: the channel is dead", "no E component"], strict=False
    ):
        assert cause in finding
    assert_true_receiver_function(curve, 0.1)


@quiet
def test_a_catalogue_stationxml_and_channels_1_and_2(quakes):
    z, n, e = record = quakes[:3]
    sac, turn = z.stats.sac, np.radians(25)
    n.data, e.data = n.data * np.cos(turn) + e.data * np.sin(turn), e.data * np.cos(turn) - n.data * np.sin(turn)
    n.stats.channel, e.stats.channel = "BH1", "BH2"
    with pytest.raises(js.InputError, match="orientation is not known"):
        js.stack_receiver_functions(record)
    assert_true_receiver_function(js.stack_receiver_functions(record, azimuth=25), 0.1)
    for trace in record:
        del trace.stats.sac
    arc, bearing = sac.dist / 6371, np.radians(sac.baz)
    latitude, longitude = np.degrees(
        [np.arcsin(np.sin(arc) * np.cos(bearing)), np.arctan(np.tan(arc) * np.sin(bearing))]
    )
    catalogue = Catalog(
        [Event(origins=[Origin(time=z.stats.starttime + sac.o, latitude=latitude, longitude=longitude, depth=1e5)])]
    )
    channels = [
        Channel(code, "", 0, 0, 0, 0, azimuth=a, dip=d)
        for code, a, d in (("BHZ", 0, -90), ("BH1", 25, 0), ("BH2", 115, 0))
    ]
    inventory = Inventory([Network("XX", [Station("A0", 0, 0, 0, channels)])])
    assert_true_receiver_function(js.stack_receiver_functions(record, catalogue=catalogue, inventory=inventory), 0.1)


def test_the_automatic_picker(quakes):
    for trace in quakes:
        del trace.stats.sac["o"]
    onsets = [float(text.split(" at ")[1].split()[0]) for text in js.stack_receiver_functions(quakes).findings[1:]]
    assert_allclose(onsets, 30, atol=0.4)


@given(st.floats(1, 400), st.floats(0.5, 29))
def test_rays_in_one_layer_match_the_formulas(distance, depth):
    ray = rays.local_ray(distance, depth, np.array([30.0, 0]), np.array([6.0, 8.0]))
    direct, head = np.hypot(distance, depth) / 6, distance / 8 + (60 - depth) * np.sqrt(1 / 36 - 1 / 64)
    refracted = head < direct and distance > (60 - depth) * np.tan(np.arcsin(0.75))
    assert_allclose(ray[:2], (1 / 8, head) if refracted else (distance / direct / 36, direct), rtol=1e-5)


def test_flat_rays_agree_with_taup_nearby():
    theirs = rays._earth().get_travel_times(60, 80 / 111.195, ["ttp"])[0]
    assert_allclose(rays.first_p(80, 60, None)[:2], (theirs.ray_param_sec_degree / 111.195, theirs.time), rtol=0.01)


def error_of(curve):
    return np.abs(
        curve.table["velocity_km_s"] / np.asarray(js.phase_velocity(MODEL, 1 / curve.table["frequency_hz"])) - 1
    )


@pytest.mark.parametrize("method", ["capon", "fk", "spac"])
def test_noise_gives_back_its_dispersion_curve(noise, method):
    curve = js.array_dispersion(noise, XY, method=method)
    assert len(error_of(curve)) >= 8
    assert np.median(error_of(curve)) < (0.08 if method == "fk" else 0.04)
    k = 2 * np.pi * curve.table["frequency_hz"] / curve.table["velocity_km_s"]
    assert curve.evidence["wavenumbers"][0] <= k.min() < k.max() <= curve.evidence["wavenumbers"][1]


def test_an_array_as_it_really_is(noise):
    noise = noise.select(component="Z")
    start = noise[0].stats.starttime
    noise[1].trim(start + 100)
    noise[2].resample(40, window=None).trim(start + 0.025)  # half a sample off the others' clock
    noise[3].data[:] = 7
    noise[4].data[20000:20020] += 100 * noise[4].data.std()
    noise += noise[5].slice(start + 1500)
    noise[5].trim(endtime=start + 1490)
    with pytest.warns(js.InputWarning) as caught:
        curve = js.array_dispersion(noise, {f"xx_a0{name[1]}": xy for name, xy in XY.items()}, method="spac")
    said = " ".join([*(str(item.message) for item in caught), *curve.findings])
    for words in (
        "A3 was left out",
        "spelt differently",
        "sampling rates",
        "different times",
        "with a gap",
        "1 with a transient",
    ):
        assert words in said
    assert np.median(error_of(curve)) < 0.04
    with pytest.raises(js.InputError, match="station A1 is not in the coordinates"), pytest.warns(js.InputWarning):
        js.array_dispersion(noise, {"A0": [0, 0]})


def test_two_arrays_merge(noise):
    def part(numbers):
        stream = obspy.Stream([trace for number in numbers for trace in noise.select(station=f"A{number}")])
        return js.array_dispersion(stream, XY, method="spac")

    small, large = part(range(7)), part([0, 4, 5, 6, 7, 8, 9])
    merged = js.merge_curves([small, large])
    assert_allclose(
        merged.table["frequency_hz"][[0, -1]], [large.table["frequency_hz"][0], small.table["frequency_hz"][-1]]
    )
    assert np.median(error_of(merged)) < 0.04


def test_latitude_and_longitude_become_metres(tmp_path):
    (tmp_path / "xy.csv").write_text("Station;Lat;Lon\nA;60,0;10,0\nB;60,001;10,0\nC;60,0;10,001\n")
    assert_allclose(list(js.read_coordinates(tmp_path / "xy.csv").values()), [[0, 0], [0, 111.4], [55.8, 0]], atol=0.05)


def white(scales, channels="ZNE", seconds=600, **header):
    data = np.random.default_rng(0).standard_normal(50 * seconds)
    return obspy.Stream(
        [
            obspy.Trace(data * s, {"channel": c, "sampling_rate": 50, "station": "S"} | header)
            for s, c in zip(scales, channels, strict=True)
        ]
    )


@pytest.mark.parametrize(
    ("way", "expected"),
    [("quadratic", 12.5**0.5), ("geometric", 12**0.5), ("arithmetic", 3.5), ("total", 5), ("maximum", 4)],
)
@pytest.mark.parametrize("smoothing", ["konno-ohmachi", "parzen"])
def test_ways_to_combine_the_horizontals(way, expected, smoothing):
    assert_allclose(
        js.hv(white([3, 1, 4], ["BH2", "BHZ", "BH1"]), horizontals=way, smoothing=smoothing).table["hv"],
        expected,
        rtol=1e-5,
    )


def test_smoothing_windows():
    f = np.linspace(1.7, 2.35, 99)
    assert_allclose(konno_ohmachi(f, 2.0, 40), konno_ohmachi_smoothing_window(f, 2.0, 40), atol=1e-12)
    window = parzen(f := np.linspace(0, 4, 4001), 2.0, 0.4)
    assert_allclose(np.trapezoid(window, f) ** 2 / np.trapezoid(window**2, f), 0.4, rtol=0.01)  # its equivalent width


def test_the_hv_peak_and_a_line_of_stations(noise):
    f = np.geomspace(0.2, 2, 2000)
    curve = js.hv(noise.select(station="A0"))
    assert_allclose(curve.settings["f0_hz"], f[np.argmax(js.diffuse_hv(MODEL, f))], rtol=0.05)
    assert curve.settings["sesame_reliable"] == "3 of 3"
    line = js.hv(noise.select(station="A[01]"), coordinates={"A0": [30, 40], "A1": [0, 0]})
    assert (line.kind, np.unique(line.table["x_km"]).round(9).tolist()) == ("hv_line", [0, 0.05])
    assert_allclose(line.table["hv"][line.table["station"] == "A0"], curve.table["hv"])


def test_stations_off_a_line_are_written_as_a_list_that_a_survey_takes(noise, tmp_path):
    (tmp_path / "where.csv").write_text("station,lat,lon\nA0,35.001,139\nA1,35,139.001\nA2,35,139\n")
    curve = js.hv(noise.select(station="A[012]"), coordinates=js.read_coordinates(tmp_path / "where.csv"), points=40)
    assert "off a straight line" in curve.findings[-1]
    js.write(curve, tmp_path / "hv.csv")
    entry = {"kind": "hv", "theory": "diffuse", "stations": str(tmp_path / "hv.stations.csv")}
    data = {item.site.name: item for item in prepare_sampling({"data": [entry]}).problem.data}
    assert data["A1"].site.position == {"latitude": 35, "longitude": 139.001}
    for name, item in data.items():
        assert_allclose(item.observed, curve.table["hv"][curve.table["station"] == name], rtol=1e-6)


def test_housekeeping_channels_are_passed_over():
    stream = white([1, 2, 2], ["HHZ", "HHN", "HHE"]) + white([1, 1], ["LCQ", "VMZ"], sampling_rate=1)
    assert js.hv(stream).table["frequency_hz"][-1] == pytest.approx(20)


def test_coda_leaves_out_the_strong_motion():
    stream = white([1, 2, 2], seconds=120)
    stream[1].data[1000:1200] *= 50
    stream.cutout(stream[0].stats.starttime + 110, stream[0].stats.starttime + 111)
    assert_allclose(js.hv(stream, coda=5).table["hv"], 2, rtol=1e-5)


def test_a_borehole_ratio_aligns_its_channels():
    stream = obspy.Stream()
    for day in range(2):
        stream += white([3, 3, 1, 1], ["NS2", "EW2", "NS1", "EW1"], 60, starttime=obspy.UTCDateTime(2020, 1, 1 + day))
    stream[2].trim(stream[2].stats.starttime + 3)
    curve = js.borehole_ratio(stream)
    assert_allclose(curve.table["ratio"], 3, rtol=1e-6)
    assert curve.settings["events"] == 2


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (white([1, 1], "ZN"), "no E component"),
        (white([0, 1, 1]), r"\.S\.\.Z: the channel is dead"),
        (white([1, 1, 1], seconds=30), "share only 29.98 s"),
        (white([1, 1], "NE") + white([1], "Z", starttime=obspy.UTCDateTime(2020, 1, 1)), "after .* has ended"),
    ],
)
def test_records_that_cannot_be_used_name_the_trace(stream, cause):
    with pytest.raises(js.InputError, match=cause):
        js.hv(stream)


def test_accelerograms_become_transverse_velocity():
    time = np.arange(3000) / 100
    velocity = np.exp(-(((time - 12) / 2) ** 2)) * np.sin(np.pi * time)
    along, across, bearing = np.sin(3 * time), np.gradient(velocity, time), np.radians(70)
    north, east = (
        across * np.sin(bearing) - along * np.cos(bearing),
        -across * np.cos(bearing) - along * np.sin(bearing),
    )
    stream = obspy.Stream(
        [
            obspy.Trace(x / k, {"channel": c, "sampling_rate": 100, "calib": k})
            for x, c, k in ((north, "NS", 2), (east, "EW", 5))
        ]
    )
    times, found = s_wave.window(*s_wave.transverse(stream, 8, 70, None, None), (8, 12, 20), (0.05, 2))
    assert_allclose(found, np.interp(times, time, velocity) / np.abs(velocity).max(), atol=0.01)
    with pytest.raises(js.InputError, match="no E component"):
        s_wave.transverse(stream[:1], 8, 70, None, None)

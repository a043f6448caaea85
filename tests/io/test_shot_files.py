"""Shots and correlations as instruments write them."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import obspy
import pytest

import jaxseis as js
from jaxseis.io.formats.shot_files import read_gathers, read_shot_files
from tests.io.shot_writers import RATE, SOURCE, X, sac, seg2, segy, text, true_velocity, waves

TRACES = waves()[:, :300]
KM = (X - SOURCE) / 1000
REVISION_2 = {3501: ("H", 0x0200)}
END = "((SEG: EndText))".ljust(3200)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """A warning that a test does not expect fails it."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="error"):
        yield


def offsets(gather):
    return np.hypot(*(gather.receivers - gather.source).T)


def assert_is_the_shot(gathers, rtol=0):
    (gather,) = gathers
    np.testing.assert_allclose(gather.traces, TRACES, rtol=rtol)
    np.testing.assert_allclose(offsets(gather), X - SOURCE, atol=1e-3)
    assert gather.rate == pytest.approx(RATE, rel=1e-9) and not gather.delays.any() and not gather.correlations
    return gather


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"file": None},
        {"file": {3501: ("H", 0), 3505: ("h", 77), 3507: ("i", 9), 3269: ("i", 5)}},  # rubbish in undefined fields
        {"file": {3501: ("H", 100)}},
        {"file": REVISION_2},
        {"file": {3505: ("h", 1)}, "texts": END.encode()},
        {"file": {3505: ("h", -1)}, "texts": (" " * 3200 + END).encode("cp500")},
        {"file": REVISION_2 | {3521: ("Q", 3700), 3529: ("i", 1)}, "texts": bytes(100), "trailer": END.encode()},
        {"file": REVISION_2 | {3507: ("i", 1)}, "extension": {113: ("d", X)}, "each": {81: ("i", 0)}},
        {"file": {3501: ("H", 0x0201), 3507: ("h", 1), 3509: ("h", 9)}, "extension": {}},
        {"each": {115: ("H", 0), 117: ("H", 0)}},
        {"each": {115: ("H", 4000)}},
        {"file": {3217: ("H", 0), 3221: ("H", 0)}},
        {"file": REVISION_2 | {3217: ("H", 0), 3221: ("H", 0), 3269: ("i", 300), 3273: ("d", 1e3)}}
        | {"each": {115: ("H", 0), 117: ("H", 0)}},
        {"each": {157: ("h", 20210), 159: ("h", 999), 161: ("h", 77)}},  # an impossible date
        {"each": {9: ("i", np.arange(24)), 29: ("h", 0)}},
        {"each": {37: ("i", (100 * (X - SOURCE)).astype(int))}},
    ],
)
def test_segy_revisions_and_layouts(options, order):
    gather = assert_is_the_shot(read_gathers(segy("shot.dat", TRACES, order=order, **options)))
    assert not gather.offsets_only and gather.elevations is None and set(gather.components) == {""}


@pytest.mark.parametrize("order", "><")
def test_segy_sample_formats(order):
    values = np.array([-100, -1, 0, 1, 127])
    kinds = {2: "i4", 3: "i2", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1", 7: "i3", 15: "u3"}
    for code, kind in kinds.items():
        own = values + 100 * (kind[0] == "u")
        end = "big" if order == ">" else "little"
        three = b"".join(int(x).to_bytes(3, end, signed=bool(x < 0)) for x in own)
        trace = three if kind[1] == "3" else own.astype(kind)
        (gather,) = read_gathers(segy("a.sgy", [trace] * 24, order=order, code=code, each={115: ("H", 5)}))
        assert gather.traces[-1].tolist() == own.tolist()
    stream = obspy.read(segy("a.sgy", TRACES))
    stream.write("ibm.sgy", "SEGY", data_encoding=1, byteorder=order)
    assert_is_the_shot(read_gathers(Path("ibm.sgy")), rtol=2e-6)


def test_seismic_unix_whose_sample_count_reads_the_same_in_both_byte_orders():
    for order in "><":
        (gather,) = read_gathers(segy("a.su", TRACES[:, :257], file=None, order=order))
        assert gather.rate == RATE and np.array_equal(gather.traces, TRACES[:, :257])


def test_segy_components_auxiliary_traces_feet_elevations_and_delay():
    codes, x = np.r_[4, 6, np.tile([12, 13, 14, 15, 16, 17], 4), 5], np.r_[0, 0, np.repeat(X[:8], 3), 0]
    each = {29: ("h", codes), 41: ("i", 1234), 69: ("h", -10), 73: ("i", np.where(codes > 11, -1000, 0))}
    traces = [TRACES[0, :50]] * 2 + [*TRACES, TRACES[0]]
    each |= {109: ("h", -205), 215: ("h", -10)}
    (gather,) = read_gathers(segy("a.sgy", traces, x, each=each, file={3255: ("h", 2)}))
    assert gather.components.tolist() == ["vertical", "cross-line", "in-line"] * 8
    assert gather.channels.tolist() == list(range(3, 27)) and np.array_equal(gather.traces, TRACES)
    assert offsets(gather) == pytest.approx(0.3048 * (x[2:-1] + 10)) and gather.delays == pytest.approx(-0.0205)
    assert gather.elevations == pytest.approx(0.3048 * 123.4)


def test_a_dead_trace_keeps_its_place_in_the_spread_and_an_unused_channel_has_none():
    dead, traces, x = np.isin(np.arange(25), [0, 7, 24]), [*TRACES, TRACES[0]], np.r_[X, 2]
    each = {29: ("h", np.where(dead, 2, 12)), 73: ("i", np.where(dead, 0, -1000))}
    kinds = {"TRACE_TYPE": np.where(dead, "DEAD", "SEISMIC_DATA"), "RECEIVER": "VERTICAL_GEOPHONE 1"}
    for path in (segy("a.sgy", traces, x, each=each), seg2("a.sg2", traces, x, each=kinds)):
        (gather,) = read_gathers(path)
        assert offsets(gather) == pytest.approx(X + 10) and set(gather.components) == {"vertical"}
        assert np.flatnonzero(~gather.traces.any(axis=1)).tolist() == [0, 7]


@pytest.mark.parametrize(
    ("records", "sources", "interleaved"),
    [([1, 2, 3], [-10, -10, 56], False), ([0, 0, 0], [-10, 56, -10], False), ([7, 8, 9], [-10, -5, 56], True)],
)
def test_the_shots_in_one_file_are_told_apart(records, sources, interleaved):
    shot = np.tile(np.arange(3), 24) if interleaved else np.repeat(np.arange(3), 24)
    row = np.repeat(np.arange(24), 3) if interleaved else np.tile(np.arange(24), 3)
    each = {9: ("i", np.array(records)[shot]), 73: ("i", 100 * np.array(sources)[shot])}
    gathers = read_gathers(segy("a.sgy", TRACES[row], X[row], each=each))
    assert [gather.source[0] for gather in gathers] == sources
    assert all(np.array_equal(gather.traces, TRACES) and gather.channels[-1] == 24 for gather in gathers)


def test_segy_offsets_stand_in_for_coordinates():
    stated = {37: ("i", (X - SOURCE).astype(int))}
    for each in ({73: ("i", 0), 81: ("i", 0)}, {89: ("h", 3)}):
        assert assert_is_the_shot(read_gathers(segy("a.sgy", TRACES, each=stated | each))).offsets_only
    with pytest.warns(js.InputWarning, match="the offsets are used"):
        assert_is_the_shot(read_gathers(segy("a.sgy", TRACES, each=stated | {73: ("i", 0)})))
    with pytest.warns(js.InputWarning, match="does not apply the scalar -100"):
        read_gathers(segy("a.sgy", TRACES, each={37: ("i", 100 * stated[37][1]), 81: ("i", 0)}))


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"file": {"ACQUISITION_DATE": date, "ACQUISITION_TIME": "10:00:00"}}
            for date in ("19/JUN/2021", "06/19/2021", "2021-06-19", "19/Mär/21", "")
        ),
        {"order": ">", "gap": "\t"},
        {"each": {"DESCALING_FACTOR": "n/a", "SAMPLE_INTERVAL": "0,001", "SOURCE_LOCATION": "-10,00"}},
        {"each": {"RECEIVER_LOCATION": [f"{x:.1f}, 0.0, 0.0" for x in X], "DELAY": "0.0E+000"}},
        {"file": {"SAMPLE_INTERVAL": 0.001, "SOURCE_LOCATION": -10}}
        | {"each": {"SAMPLE_INTERVAL": None, "SOURCE_LOCATION": None}},
        {"file": {"UNITS": "Feet"}, "each": {"RECEIVER_LOCATION": X / 0.3048, "SOURCE_LOCATION": -10 / 0.3048}},
    ],
)
def test_seg2_dialects(options):
    assert_is_the_shot(read_gathers(seg2("1.dat", TRACES, **options)))


def test_seg2_components_auxiliary_traces_and_elevations():
    kinds = ["VERTICAL_GEOPHONE", "SH_HORIZONTAL_GEOPHONE 1", "SV_HORIZONTAL_GEOPHONE"] * 8
    each = {"TRACE_TYPE": ["UPHOLE", *["SEISMIC_DATA"] * 24], "RECEIVER": [None, *kinds], "DATUM": 100}
    each |= {"RECEIVER_LOCATION": [None, *(f"{x} 0 {x / 10}" for x in X)]}
    gather = assert_is_the_shot(read_gathers(seg2("a.sg2", [TRACES[0, :40], *TRACES], each=each)))
    assert gather.components.tolist() == ["vertical", "cross-line", "in-line"] * 8
    assert gather.channels[0] == 2 and gather.elevations == pytest.approx(100 + X / 10)
    with pytest.warns(js.InputWarning, match="not known whether the traces of component X, Y point along or across"):
        (gather,) = read_gathers(seg2("a.sg2", TRACES, each={"REGISTRATION_DIRECTION": list("XYZ" * 8)}))
    assert gather.components.tolist() == ["", "", "vertical"] * 8


@pytest.mark.parametrize(
    ("each", "field", "cause"),
    [
        ({"RECEIVER_LOCATION": "unknown"}, "receivers", "trace 1: RECEIVER_LOCATION is 'UNKNOWN'"),
        ({"SOURCE_LOCATION": [-10] * 23 + [None]}, "source", "trace 24: SOURCE_LOCATION is missing"),
        ({"SOURCE_LOCATION": X}, "source", "different source positions"),
    ],
)
def test_a_position_that_cannot_be_read_is_left_to_the_options(each, field, cause):
    with pytest.warns(js.InputWarning, match=cause):
        (gather,) = read_gathers(seg2("a.sg2", TRACES, each=each))
    assert getattr(gather, field) is None


def test_the_given_rate_replaces_that_of_every_format():
    files = [[segy("a.sgy", TRACES)], [seg2("a.sg2", TRACES)], [text("a.txt", TRACES, "fs = 1 kHz")]]
    for paths in [*files, sac("g{}.sac", TRACES, dist=KM)]:
        with pytest.warns(
            js.InputWarning, match="states a sampling rate of 1000 Hz, but the 500 Hz that you gave is used"
        ):
            assert read_shot_files(paths, 500)[0][0].rate == 500
    none = [segy("a.sgy", TRACES, file={3217: ("H", 0)}, each={117: ("H", 0)})]
    for path in [*none, seg2("a.sg2", TRACES, each={"SAMPLE_INTERVAL": None})]:
        assert_is_the_shot(read_gathers(path, RATE))
        with pytest.raises(js.InputError, match="give --rate"):
            read_gathers(path)


def test_damaged_files_are_read_or_refused_with_one_message():
    warnings.simplefilter("ignore", js.InputWarning)
    rng, small = np.random.default_rng(0), TRACES[:6, :40]
    files = [segy("a.sgy", small, X[:6], file=REVISION_2), segy("a.su", small, X[:6], file=None)]
    for path in [*files, seg2("a.sg2", small, X[:6]), sac("g{}.sac", small, dist=KM, evla=1, evlo=1)[0]]:
        whole = path.read_bytes()
        path.write_bytes(whole[:-30])
        with pytest.raises(js.InputError, match=f"{path}.* truncated"):
            read_gathers(path)
        for _ in range(100):
            damaged = np.frombuffer(whole, "u1").copy()
            damaged[rng.integers(3200 * (path.suffix == ".sgy"), len(whole), 8)] = rng.integers(256, size=8)
            path.write_bytes(damaged.tobytes())
            with suppress(js.InputError):
                assert all(
                    gather.rate > 0 and len(gather.traces) == len(gather.delays) for gather in read_gathers(path)
                )


RATE_LINE, GEOMETRY = "Sampling rate (Hz): 1000\n", "Receiver spacing: 2 m\nSource offset: 10 m"


@pytest.mark.parametrize(
    "header",
    [
        RATE_LINE + GEOMETRY,
        "Sampling rate (Hz): 1.000000e+03\n" + GEOMETRY,
        "Sampling rate: 1000 Hz\n" + GEOMETRY,
        "# sample_rate_hz = 1000\n# dx = 2 m x1 = 10 m",
        "Sample interval: 1000 µs; Geophone interval [m]: 2,0; Near offset: 1000 cm",
        "Sample rate\t1\tms\nGeometry: dx = 2 m, x1 = 10 m\nDirection: forward",
        "Time (start): 12:22:04 | Recording time (s): 2.2 | Measurement frequency (Hz): 1000\n"
        "Load: Sledgehammer | Receiver spacing: dx = 2 m | Source offset: x1 = 10 m\n"
        + "\t".join(f"Channel {n}" for n in range(24)),
        RATE_LINE + "Spacing: 2 m\nFirst receiver: 100 m\nShot position: 90 m",
    ],
)
def test_text_settings(header):
    gather = assert_is_the_shot(read_gathers(text("a.txt", TRACES, header)), rtol=1e-5)
    assert gather.offsets_only == ("First" not in header)


@pytest.mark.parametrize(
    "line",
    [
        "Shot spacing: 4 m",
        "Line spacing: dx = 5 m",
        "Reverse polarity: no",
        "Reverse shot: no",
        "Lateral source offset: 3 m",
        "Original sampling rate (Hz): 4000",
        "Spacing: 4",
        "Spacing: 4 m between shots",
        "Recording time (s): 2",
    ],
)
def test_a_line_is_not_a_setting_because_one_word_matches(line):
    numbered = np.vstack([np.arange(300), TRACES])
    with pytest.warns(js.InputWarning, match=r"not understood, and not used: line [14] \(") as caught:
        for header in (f"{line}\n{RATE_LINE}{GEOMETRY}", f"{RATE_LINE}{GEOMETRY}\n{line}"):
            assert_is_the_shot(read_gathers(text("a.txt", numbered, header)), rtol=1e-5)
    assert [line in str(item.message) for item in caught] == [True, True]


@pytest.mark.parametrize("line", ["reverse", "Reverse shot", "Direction: 2, from the road (reverse measurement)"])
def test_a_reverse_shot_in_text(line):
    (gather,) = read_gathers(text("a.txt", TRACES, f"{RATE_LINE}{GEOMETRY}\n{line}"))
    assert gather.source[0] == 56


def test_text_settings_that_disagree_or_are_ambiguous_are_not_used():
    with pytest.warns(js.InputWarning, match="spacing differs in lines 2, 4"):
        assert read_gathers(text("a.txt", TRACES, f"{RATE_LINE}{GEOMETRY}\ndx = 3 m"))[0].receivers is None
    with pytest.raises(js.InputError, match=r"give --rate.*line 1 \('Sampling rate: 1,000 Hz'\)"):
        read_gathers(text("a.txt", TRACES, "Sampling rate: 1,000 Hz"))


@pytest.mark.parametrize("byteorder", ["little", "big"])
def test_a_shot_as_sac_files(byteorder):
    paths = sac("g{}.sac", TRACES, byteorder, dist=KM, b=2.5, o=2.5, stel=50 + X, nzjday=999)
    (gathers,) = read_shot_files(sorted(paths))
    gather = assert_is_the_shot(gathers)
    assert gather.offsets_only and set(gather.components) == {"vertical"} and gather.elevations == pytest.approx(50 + X)


def test_sac_traces_of_unequal_length_and_start():
    traces, late = [trace[n : 300 - n] for n, trace in enumerate(TRACES)], np.arange(24)
    for times in ({"b": late / RATE}, {"nzmsec": late}, {"nzmsec": late, "o": -late / RATE}):
        ((gather,),) = read_shot_files(sac("g{}.sac", traces, dist=KM, **times))
        assert gather.delays == pytest.approx(late / RATE) and np.array_equal(gather.traces[5, :290], traces[5])


@pytest.mark.parametrize(
    ("patterns", "first", "second"),
    [
        (("{}a.sac", "{}b.sac"), {"kevnm": "shot1"}, {"kevnm": "shot2"}),
        (("a{}.sac", "b{}.sac"), {"nzsec": 1}, {"nzsec": 2}),
        (("a{}.sac", "b{}.sac"), {"o": 0, "b": 0}, {"o": 9, "b": 9}),
        (("a/{}.sac", "b/{}.sac"), {}, {"kstnm": [f"H{n}" for n in range(24)]}),
        (("line1_s1_g{}.sac", "line1_s2_g{}.sac"), {}, {}),
        (("g{}.1.sac", "g{}.2.sac"), {"kstnm": None}, {"kstnm": None}),
    ],
)
def test_the_shots_among_sac_files_are_told_apart(patterns, first, second):
    one, two = sac(patterns[0], TRACES, dist=KM, **first), sac(patterns[1], -TRACES, dist=KM[::-1], **second)
    files = read_shot_files([two[0], segy("a.sgy", TRACES), *one, *two[1:]])
    assert len(files) == 3 and np.array_equal(files[0][0].traces, -TRACES) and files[1][0].name == "a.sgy"
    assert_is_the_shot(files[2])


def test_sac_shots_that_cannot_be_told_apart_are_refused():
    paths = sac("{}.sac", [*TRACES, *TRACES], dist=np.tile(KM, 2), kstnm=[f"G{n % 24}" for n in range(48)])
    with pytest.raises(js.InputError, match="0.sac and 24.sac belong to the same receiver"):
        read_shot_files(paths)


def test_sac_coordinates_place_shots_on_a_line_and_tell_the_horizontals():
    def north(metres):
        return 45 + metres / 111_132

    places = {"stla": north(X), "stlo": 7, "evlo": 7, "kcmpnm": ["DPZ", "DPN", "DPE"] * 8}
    paths = sac("a{}.sac", TRACES, evla=north(-10), dist=KM, **places)
    (one,), (two,) = read_shot_files(paths + sac("b{}.sac", TRACES, evla=north(56), dist=KM[::-1], **places))
    assert not assert_is_the_shot([one]).offsets_only and np.abs(one.receivers - two.receivers).max() < 0.5
    assert one.components.tolist() == ["vertical", "in-line", "cross-line"] * 8
    with pytest.warns(js.InputWarning, match="rounds coordinates"):
        ((gather,),) = read_shot_files(sac("a{}.sac", TRACES, evla=north(-10), **places))
    assert offsets(gather) == pytest.approx(X + 10, abs=0.5)
    with pytest.warns(js.InputWarning, match="not known whether the traces of component DPN, DPE"):
        ((gather,),) = read_shot_files(sac("a{}.sac", TRACES, dist=KM, az=45, kcmpnm=places["kcmpnm"]))
    assert gather.components.tolist() == ["vertical", "", ""] * 8


def test_sac_distances_in_metres_or_missing():
    with pytest.warns(js.InputWarning, match="dist is taken as metres"):
        assert_is_the_shot(read_shot_files(sac("g{}.sac", TRACES, dist=1000 * KM))[0])
    assert read_shot_files(sac("g{}.sac", TRACES))[0][0].receivers is None


def pulses(lags):
    """The negative lags are half as strong as the positive ones."""
    late = np.abs(lags) - (0.1 + 5 * KM[:, None])
    return np.exp(-((late / 0.02) ** 2)) * np.cos(200 * late) * np.where(lags < 0, 0.5, 1)


@pytest.mark.parametrize("begin", [-0.5, -0.4995])
def test_two_sided_correlations_are_folded_about_lag_0(begin):
    lags = np.arange(begin, 1e-6 - begin, 1 / RATE)
    ((gather,),) = read_shot_files(sac("c{}.sac", pulses(lags), dist=KM, b=begin, kevnm=list("ABCDEF" * 4)))
    assert gather.correlations and gather.offsets_only and offsets(gather) == pytest.approx(1000 * KM)
    np.testing.assert_allclose(gather.traces[:, :500], 0.75 * pulses(np.arange(500) / RATE), atol=1e-4)


def test_one_sided_correlations_are_known_by_their_distance_or_their_name_or_are_declared():
    traces, names = [trace[: 300 - n] for n, trace in enumerate(TRACES)], [f"S{n}" for n in range(24)]
    for headers in ({"dist": 1000 * KM, "delta": 0.1}, {"dist": KM, "kcmpnm": "ZZ"}):
        ((gather,),) = read_shot_files(sac("c{}.sac", traces, kevnm=names, **headers))
        assert gather.correlations and gather.traces[9].tolist() == [*traces[9], *[0] * 9]
    paths = sac("c{}.sac", traces, kevnm=names, dist=KM)
    with pytest.raises(js.InputError, match="give --method frequency-bessel"):
        read_shot_files(paths)
    assert read_shot_files(paths, correlations=True)[0][0].correlations
    with pytest.raises(js.InputError, match="a.sgy: this file is not SAC"):
        read_shot_files([*paths, segy("a.sgy", TRACES)], correlations=True)
    assert read_shot_files([Path("a.sgy")], correlations=True)[0][0].correlations
    with pytest.raises(js.InputError, match="must start at lag 0"):
        read_shot_files([segy("a.sgy", TRACES, each={109: ("h", -150)})], correlations=True)


def test_a_shot_with_its_trigger_in_the_middle_is_no_correlation():
    ((gather,),) = read_shot_files(sac("g{}.sac", np.pad(TRACES, ((0, 0), (300, 0))), dist=KM, b=-0.3))
    assert not gather.correlations and gather.delays == pytest.approx(-0.3)


def test_correlations_that_give_no_curve_are_named():
    traces, names = pulses(np.arange(-1000, 1001) / RATE), ["ZZ", "ZZ", "ZR", *["TT"] * 21]
    with pytest.warns(js.InputWarning) as caught:
        ((gather,),) = read_shot_files(sac("c{}.sac", traces, dist=[0, None, *KM[2:]], kcmpnm=names))
    said = [str(item.message) for item in caught]
    assert [line[:6] for line in said[:3]] == ["c1.sac", "c0.sac", "c2.sac"] and "If lag 0 is in the middle" in said[3]
    assert gather.components.tolist() == ["cross-line"] * 21


def three_components():
    vertical = waves()
    in_line = 0.7 * np.fft.irfft(1j * np.fft.rfft(vertical)).astype("f4")
    traces = np.stack([vertical, 0.3 * waves(speed=0.8), in_line], axis=1).reshape(72, -1)
    return segy("a.sgy", traces, np.repeat(X, 3), each={29: ("h", np.tile([12, 13, 14], 24))})


SHOTS = {
    "three components": three_components,
    "love": lambda: segy("a.sgy", waves(), each={29: ("h", 13)}),
    "extended header": lambda: segy("a.sgy", waves(), file=REVISION_2 | {3505: ("h", 1)}, texts=END.encode()),
    "date": lambda: seg2("a.sg2", waves(), file={"ACQUISITION_DATE": "06/19/2021", "ACQUISITION_TIME": "10:00:00"}),
    "sac": lambda: sac("g{}.sac", waves(), dist=KM),
    "text": lambda: text(
        "a.txt", waves(), f"Sampling rate: 1e3 Hz\nShot spacing: 4 m\n{GEOMETRY}\nReverse polarity: no"
    ),
}


@pytest.mark.parametrize("kind", SHOTS)
def test_each_kind_of_file_gives_the_true_curve(kind):
    warnings.filterwarnings("ignore", ".*not understood")
    curve = js.masw(SHOTS[kind](), frequencies=(8, 50), points=30)
    f, velocity = curve.table["frequency_hz"], curve.table["velocity_km_s"]
    assert f[0] < 11 and f[-1] > 40 and 1000 * velocity == pytest.approx(true_velocity(f), rel=0.02)
    assert curve.settings["wave"] == ("love" if kind == "love" else "rayleigh")


def test_field_files_are_read_as_obspy_reads_them(field):
    warnings.filterwarnings("ignore", module="obspy")
    for pattern in ("refrapy-line/*.dat", "pac-line/*.dat", "wghs-masw/6.dat", "masw-synthetic/model_0/*.su"):
        for path in sorted(field.glob(pattern)):
            (gather,), stream = read_gathers(path), obspy.read(path)
            assert np.array_equal(gather.traces, stream) and gather.rate == pytest.approx(stream[0].stats.sampling_rate)
            assert np.ptp(offsets(gather)) > 10
    ((gather,),) = read_shot_files(sorted(field.glob("feidong-correlations/*.sac")))
    assert gather.correlations and gather.traces.shape == (235, 601) and 5e3 < offsets(gather).min() < 7e3

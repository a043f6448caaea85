"""Records as text and SEG-2, and what their readers have to say."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxseis as js
from tests import records as made
from tests.io import shot_writers
from tests.records import T0, assert_true_hv, assert_true_speed, silent, three

COUNTS = np.round(1000 * made.ground(600))
FEW = COUNTS[:, :400] / 8


def written(path, header, columns=FEW, delimiter="\t", encoding="utf-8"):
    rows = [delimiter.join(f"{value:.10g}" for value in row) for row in columns.T]
    text = "\n".join(rows).replace(".", "," if delimiter == ";" else ".")
    path.write_text(f"{header}\n{text}\n", encoding)
    return path


def sesame(path, labels="VNE", top="", columns=FEW):
    keys = "SAMP_FREQ = 50\n  START_TIME=2024 3 1 0 0 0.0\nSTA_CODE = S\n"
    ids = "".join(f"CH{number}_ID = {label}\n" for number, label in enumerate(labels))
    return written(path, f"SESAME ASCII data format (saf) v. 1 \n{top}{keys}{ids}####-----", columns, " ")


def assert_few(stream, channels="ZNE", rate=50):
    assert [(trace.stats.channel, trace.stats.sampling_rate) for trace in stream] == [(c, rate) for c in channels]
    assert_array_equal([trace.data for trace in stream], FEW)


@pytest.mark.parametrize(
    "labels", ["VNE", "123", ["EHZ", "EHN", "EHE"], ["E Z", "E N", "E E"], ["ch0", "ch1", "ch2"], ""]
)
@pytest.mark.parametrize("top", ["", "####   ###   ###  #\n", " ", "\n\n# 1 2 3\n"])
def test_sesame_ascii_has_the_vertical_first(tmp_path, labels, top):
    with silent():
        assert_few(js.read_records(sesame(tmp_path / "a.saf", labels, top)))


def test_sesame_labels_that_contradict_the_format(tmp_path):
    with pytest.warns(js.InputWarning, match="not in the standard order"):
        assert_few(js.read_records(sesame(tmp_path / "a.saf", "NEV")), "NEZ")
    with pytest.warns(js.InputWarning, match="despite the channel labels"):
        assert_few(js.read_records(sesame(tmp_path / "a.saf", "XYZ")))


@pytest.mark.parametrize(
    "header",
    [
        "Channel number: 3\nStarting date: 01.03.2024\nStarting time: 00:00:00.000\n"
        "Sample rate: 50 Hz\nSample number: 30000",
        "#Start date:\t2024.03.01\n#Start time:\t00:00:00\n#Sample rate (sps):\t50\n#Sample number:\t30000\n#Gain:\t64",
    ],
    ids=["CityShark", "MiniShark"],
)
def test_shark_recorders(tmp_path, header):
    with pytest.warns(js.InputWarning, match="vertical, north, east"):
        stream = js.read_records(written(tmp_path / "site.001", header, COUNTS))
    assert stream[0].stats.starttime == T0
    assert_true_hv(curve := js.hv(stream))
    assert "vertical, north, east" in curve.settings["warning_1"]
    assert js.hv(stream, components="NEZ").table["hv"].max() < 1.5


@pytest.mark.parametrize("delimiter", ["\t", " ", ",", ", ", ";"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("rate", ["# fs = 50", "Sampling interval (ms): 20", "dt=0.02", "Sample rate: 0.05 kHz"])
def test_plain_columns(tmp_path, delimiter, encoding, rate):
    header = f"Site 7\n{rate}\n" + delimiter.join(["UD", "N-S (counts)", "East"])
    with silent():
        assert_few(js.read_records(written(tmp_path / "a.csv", header, FEW, delimiter, encoding)))


@pytest.mark.parametrize(("title", "scale"), [("time_s", 1), ("t (ms)", 1000)])
def test_a_column_of_rounded_times_gives_the_rate(tmp_path, title, scale):
    columns = np.vstack([np.round(np.arange(400) / 128, 3) * scale, FEW])
    assert_few(js.read_records(written(tmp_path / "a.txt", f"{title},Z,N,E", columns, ",")), rate=128)
    with pytest.raises(js.InputError, match="the times jump from"):
        js.read_records(written(tmp_path / "a.txt", f"{title},Z,N,E", np.delete(columns, range(90, 99), 1), ","))


def test_bare_columns_need_a_rate_and_names(cli):
    written(Path("a.txt"), "", COUNTS[[1, 2, 0]])
    assert "give it with --rate" in cli("hv", "a.txt", "-o", "hv.csv", status=2)
    assert "--components ZNE" in cli("hv", "a.txt", "-o", "hv.csv", "--rate", 50, status=2)
    assert "peak at 2.02 Hz" in cli("hv", "a.txt", "-o", "hv.csv", "--rate", 50, "--components", "NEZ")
    assert "# components = NEZ\n" in Path("hv.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("row", ["1 2", "1 x 3", "1 2 3 4"])
def test_a_broken_row_is_named(tmp_path, row):
    (tmp_path / "a.txt").write_text("fs = 50\n" + "1 2 3\n" * 900 + f"{row}\n4 5 6\n")
    with pytest.raises(js.InputError, match="a.txt, line 902: expected 3 numbers"):
        js.read_records(tmp_path / "a.txt")


def test_seg2_of_three_components(tmp_path):
    with silent():
        stream = js.read_records(made.seg2(tmp_path / "a.seg2", COUNTS, "DELAY 0.5"))
        with pytest.raises(js.InputError, match="the components of the channels 1, 2, 3 are not known"):
            js.hv(stream)
        assert_true_hv(curve := js.hv(stream, components="ZNE"))
        assert curve.settings["start"] == "2024-03-01T00:00:00.500Z"
        four = js.read_records(made.seg2(tmp_path / "b.seg2", COUNTS[[0, 0, 1, 2]]))
        assert_true_hv(js.hv(four, channels="2,3,4", components="ZNE"))


def dated_seg2(path, date, time, samples=FEW, **each):
    keywords = {"SAMPLE_INTERVAL": 0.02, "CHANNEL_NUMBER": 1 + np.arange(len(samples)), "RECEIVER_LOCATION": None}
    file = {"ACQUISITION_DATE": date, "ACQUISITION_TIME": time}
    return shot_writers.seg2(path, samples, file=file, each=keywords | each)


@pytest.mark.parametrize(
    ("date", "time", "start"),
    [
        ("01/MAR/2024", "10:30:15", "2024-03-01T10:30:15"),
        ("01/MAR/24", "10:30", "2024-03-01T10:30:00"),
        ("01.03.2024", "10:30:15,25", "2024-03-01T10:30:15.25"),
        ("2024-03-01", "10:30:15.25", "2024-03-01T10:30:15.25"),
        ("20240301", "103015", "2024-03-01T10:30:15"),
        ("03/25/2024", "1:30:15 PM", "2024-03-25T13:30:15"),
        ("March 1, 2024", "12:30:15 AM", "2024-03-01T00:30:15"),
        ("03/03/2024", "1 : 30 : 15 p.m.", "2024-03-03T13:30:15"),
        ("25/03/2024", "13:30:15 AM", "2024-03-25T13:30:15"),
        (None, None, "1970-01-01T00:00:00"),
    ],
)
def test_seg2_dates_and_times_in_other_forms(tmp_path, date, time, start):
    with silent():
        stream = js.read_records(dated_seg2(tmp_path / "a.sg2", date, time))
    assert all(trace.stats.starttime.isoformat().startswith(start) for trace in stream)
    assert_array_equal([trace.data for trace in stream], FEW)


def test_seg2_with_an_unreadable_date_or_decimal_commas_gives_hv_and_dispersion(tmp_path):
    with pytest.warns(js.InputWarning, match="a.sg2: ACQUISITION_DATE '01/MRZ/2024' is not a recognised date"):
        path = dated_seg2(tmp_path / "a.sg2", "01/MRZ/2024", "10:30:15", COUNTS, SAMPLE_INTERVAL="0,02", DELAY="0,5")
        assert_true_hv(curve := js.hv(js.read_records(path), components="ZNE"))
    assert curve.settings["start"] == "1970-01-01T10:30:15.500Z"
    with pytest.warns(js.InputWarning, match="ACQUISITION_TIME 'noon' is not a recognised time"):
        js.read_records(dated_seg2(tmp_path / "b.sg2", "01/MAR/2024", "noon"))
    for number, part in enumerate(np.split(made.field(), 3, axis=1)):
        dated_seg2(tmp_path / f"{number}.dat", "00/00/0000", f"10:{5 * number:02}:00", part)
    with pytest.warns(js.InputWarning, match="ACQUISITION_DATE|each of the 7 SEG-2 channels"):
        places = {str(number): xy for number, xy in enumerate(made.XY, 1)}
        assert_true_speed(js.array_dispersion(js.read_records(tmp_path / "*.dat"), places))


def test_a_seg2_date_that_could_have_the_month_first_gives_a_warning(tmp_path):
    with pytest.warns(js.InputWarning, match="'3/1/2024' is ambiguous, and was read with the day first, as 2024-01-03"):
        js.read_records(dated_seg2(tmp_path / "a.sg2", "3/1/2024", "10:30"))


@pytest.mark.parametrize(("case", "gap"), [(str.upper, " "), (str.upper, "\t"), (str.lower, " ")])
def test_seg2_keywords_of_the_file_hold_for_every_trace(tmp_path, case, gap):
    file = {"ACQUISITION_DATE": "01/MAR/2024", "SAMPLE_INTERVAL": 0.02, "DESCALING_FACTOR": "2,5"}
    each = {"SAMPLE_INTERVAL": None, "RECEIVER_LOCATION": None, "DELAY": "", case("DESCALING_FACTOR"): [None, 4, None]}
    path = shot_writers.seg2(tmp_path / "a.sg2", FEW, file={case(key): file[key] for key in file}, each=each, gap=gap)
    with silent():
        stats = [trace.stats for trace in js.read_records(path)]
    assert [(x.starttime, x.sampling_rate, x.calib) for x in stats] == [(T0, 50, gain) for gain in (2.5, 4, 2.5)]


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("SAMPLE_INTERVAL", None, "is missing"),
        ("SAMPLE_INTERVAL", "0", "is '0'; it must be a positive number"),
        ("SAMPLE_INTERVAL", "20 ms", "is '20 ms'"),
        ("DELAY", "nan", "is 'nan'; it must be a number"),
        ("DESCALING_FACTOR", "inf", "is 'inf'"),
    ],
)
def test_an_unusable_seg2_number_is_named(tmp_path, key, text, cause):
    with pytest.raises(js.InputError, match=f"a.sg2: trace 1: {key} {cause}"):
        js.read_records(dated_seg2(tmp_path / "a.sg2", None, None, **{key: text}))


def test_a_truncated_seg2_record_is_refused(tmp_path):
    path = dated_seg2(tmp_path / "a.sg2", None, None)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(js.InputError, match="trace 3 has only 300 of its 400 samples"):
        js.read_records(path)


def test_seg2_files_of_a_spread_follow_one_another(tmp_path):
    for number, part in enumerate(np.split(made.field(), 3, axis=1)):
        made.seg2(tmp_path / f"{number}.dat", part, f"DELAY {300 * number}")
    with pytest.warns(js.InputWarning, match="each of the 7 SEG-2 channels"):
        places = {str(number): xy for number, xy in enumerate(made.XY, 1)}
        assert_true_speed(js.array_dispersion(js.read_records(tmp_path / "*.dat"), places))


def test_damage_that_a_reader_gets_past_reaches_the_table(cli):
    three(COUNTS).write("a.mseed", "MSEED", reclen=512)
    Path("a.mseed").write_bytes(Path("a.mseed").read_bytes()[:-300])
    assert "warning: a.mseed: " in cli("hv", "a.mseed", "-o", "hv.csv")
    assert "# warning_1 = a.mseed: " in Path("hv.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("header", "channels"),
    [
        ("Freq: 4.5 Hz\nSampling rate: 50 Hz\nZ,N,E", "ZNE"),
        ("Sample rate: 50\nSample number: 400\nN,E,Z\ncounts,counts,counts", "NEZ"),
        ("Sample rate: 50\nSample number: 400\nNorth South,East West,Up Down", "NEZ"),
    ],
)
def test_headers_that_could_mislead(tmp_path, header, channels):
    assert_few(js.read_records(written(tmp_path / "a.csv", header, FEW, ",")), channels)


@pytest.mark.parametrize(
    ("stamp", "start"),
    [
        (lambda time: f"{time.timestamp:.2f}", T0 + 3600.5),
        (str, T0 + 3600.5),
        (lambda time: str(time).replace("T", ",")[:-1], T0 + 3600.5),
        (lambda time: str(time)[11:19], T0 - T0.timestamp + 3600),
    ],
    ids=["from 1970", "ISO", "ambiguous or unreadable", "whole seconds"],
)
def test_a_column_of_times_gives_the_start(tmp_path, stamp, start):
    rows = [",".join([stamp(T0 + 3600.5 + number / 50), *map(str, row)]) for number, row in enumerate(FEW.T)]
    (tmp_path / "a.csv").write_text("\n".join(["time,Z,N,E", *rows, "END"]))
    with pytest.warns(js.InputWarning, match="line 402: the last line was left out"):
        assert_few(stream := js.read_records(tmp_path / "a.csv"))
    assert abs(stream[0].stats.starttime - start) < 1e-5


def test_rates_that_disagree_or_are_unclear(tmp_path):
    columns = np.vstack([np.arange(400) / 3000, FEW])
    assert_few(js.read_records(written(tmp_path / "a", "fs = 50\nTime (min),Z,N,E", columns, ",")))
    with pytest.raises(js.InputError, match="states 50 Hz, but the first column.*gives 3000"):
        js.read_records(written(tmp_path / "a", "fs = 50\nTime,Z,N,E", columns, ","))
    with pytest.raises(js.InputError, match="give it with --rate"):
        js.read_records(written(tmp_path / "a", "Sample rate: 1,000 Hz"))


def test_decimal_commas_in_quotes(tmp_path):
    rows = [",".join(f'"{value}"'.replace(".", ",") for value in row) for row in FEW.T]
    (tmp_path / "a.csv").write_text("\n".join(["Z,N,E", *rows]))
    assert_few(js.read_records(tmp_path / "a.csv", rate=50))


def test_a_file_for_each_component_and_a_column_for_each_station(tmp_path):
    for letter, row in zip("ZNE", COUNTS, strict=True):
        written(tmp_path / f"site_{letter}.txt", "fs = 50", row[None])
    assert_true_hv(js.hv(js.read_records(tmp_path / "site_*"), components="*Z.txt=Z,*N.txt=N,*E.txt=E"))
    stream = js.read_records(written(tmp_path / "array.txt", "fs = 50", made.field()))
    assert_true_speed(js.array_dispersion(stream, dict(zip("1234567", made.XY, strict=True)), components="Z"))


def test_a_damaged_first_row_is_not_taken_for_a_header_in_silence(tmp_path):
    with pytest.warns(js.InputWarning, match="line 3: this line is not all numbers"):
        assert_few(js.read_records(written(tmp_path / "a.txt", "rate: 50\nZ\tN\tE\nn/a\t2\t3")))

"""Station lists, borehole logs and records as people keep them, and the advice when they cannot be read."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.appraisal.reference import with_references
from jaxseis.configuration.curves_alone import tree_of_curves
from jaxseis.core.layers import mean_vs
from jaxseis.io.formats.model_files import read_log
from jaxseis.io.tables.cells import read_rows
from jaxseis.io.toml.document import Config, read_config
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.sampling import prepare_sampling, text_in
from tests.helpers import DATA, example, write_curve

pytestmark = pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")

KIKNET = """ No Thickness   Depth    Vp       Vs
        (m)       (m)    (m/s)    (m/s)
 1,    4.00,    4.00,  400.00,  140.00
 2,   12.00,   16.00, 1500.00,  240.00
 3,   20.00,   36.00, 1700.00,  370.00
 4, -------, -------, 2200.00,  700.00
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def survey(rows):
    write_curve("curve.csv")
    Path("list.csv").write_text("station,x_m,file\n" + rows, encoding="utf-8")
    return prepare_sampling({"data": [{"kind": "dispersion", "stations": "list.csv"}]}).problem


def test_names_stay_as_typed_and_numbers_may_be_full_width():
    write_curve("測点①.csv")
    data = survey("Pozo nº1,0,測点①.csv\nＢ–２,１０,ｃurve.csv\n").data
    assert [(item.site.name, item.name) for item in data] == [("Pozo nº1", "測点①.csv"), ("Ｂ–２", "curve.csv")]
    assert data[1].site.position == {"x_km": 0.01}


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("position", ["", "?"])
@pytest.mark.parametrize("file", ["curve.csv", "curve*"])
def test_a_station_without_a_position_is_refused_in_any_row(row, position, file):
    rows = [f"{name},{position if index == row else index},{file}\n" for index, name in enumerate("ABC")]
    with pytest.raises(js.InputError, match=f"list.csv, line {row + 2}: "):
        survey("".join(rows))


@pytest.mark.parametrize(
    ("text", "thickness", "vs"),
    [
        ("From (m),To (m),Vs (m/s)\n0,4,140\n4,14,230\n14,26,330\n", [4, 10, 0], [140, 230, 330]),
        ("Depth from (m);Depth to (m);Vs (m/s)\n0;4;140\n4;14;230\n", [4, 0], [140, 230]),
        ("Top (m),Bottom (m),Vs (m/s)\n1.5,4,140\n4,14,230\n", [4, 0], [140, 230]),
        ("Depth (m),Vs (m/s),Vp (m/s)\n0,140,\n4,230,1500\n", [4, 0], [140, 230]),
        ("Depth (m),Vs (m/s),Vp (m/s)\n0,-,400\n2,140,-\n4,,1500\n9,230,1600\n", [2, 2, 5, 0], [140, 140, 140, 230]),
        ("Depth (m),Vs (m/s)\n" + "".join(f"{i / 2},{150 + i}\n" for i in range(1, 241)), [0.5] * 239 + [0], None),
        ("top_m,vs_m_s,vp_m_s\n0,0,400\n2,140,-999\n4,-999,1500\n9,230,0\n", [2, 2, 5, 0], [140, 140, 140, 230]),
        ("top_m,vs_m_s,vp_m_s\n0,-1,1500\n20,0,1600\n24,230,1700\n", [20, 4, 0], [0, 230, 230]),
        ("No,Layer,top_m,base_m,thickness_m,vs_m_s\n1,Clay,1.5,4,2.5,140\n2,Sand,4,14,10,NA\n", [4, 0], [140, 140]),
        (KIKNET, [4, 12, 20, 0], [140, 240, 370, 700]),
        ("Layer  H  Vs\n  [ft] [ft/s]\n1 10 500\n2 - 1000\n", [3.048, 0], [152.4, 304.8]),
    ],
)
def test_ordinary_logs_are_read(text, thickness, vs):
    Path("log.txt").write_text(text)
    log = read_log(Path("log.txt"))
    assert_allclose(1000 * log.thickness, thickness)
    assert_allclose(1000 * log.vs, vs or np.arange(151, 391))


def test_a_kiknet_log_has_nothing_left_out_and_a_log_with_gaps_predicts_curves(kanto):
    Path("log.txt").write_text(KIKNET)
    with warnings.catch_warnings(action="error"):
        assert mean_vs(read_log(Path("log.txt")), 0.03) == pytest.approx(0.258, abs=5e-4)
    Path("log.txt").write_text("top_km,vs_km_s,vp_km_s\n0,0.6,\n0.3,1,2.4\n1.3,1.8,n/a\n2,3,4.62\n")
    job = prepare(example("kanto", reference="log.txt"))
    fit = with_references(kanto, job.definition.logs, job.problem.data).site().fits[0]
    assert_allclose(fit.reference, fit.predicted, rtol=0.08)


def test_a_log_in_metres_under_a_header_in_km_is_queried():
    write_curve("curve.csv")
    Path("log.csv").write_text("top_km,vs_m_s\n0,140\n4,230\n")
    with pytest.warns(js.InputWarning, match="check the units in its header"):
        prepare_sampling("curve.csv", {"reference": "log.csv"})


def test_our_own_profiles_are_models():
    js.write(js.load(DATA / "format1/posterior.h5"), "out")
    table = np.genfromtxt("out/median_profile.csv", delimiter=",", names=True)
    with warnings.catch_warnings(action="error"):
        model = js.read_model("out/median_profile.csv")
    found = [model.thickness * 1000, model.vs * 1000, model.vp * 1000, model.density * 9.80665]
    assert_allclose(found, [table[key] for key in ("thickness", "vel_shear", "vel_comp", "unit_wt")])
    with pytest.warns(js.InputWarning, match="several models"):
        assert js.read_model("out/profiles.csv").thickness[:-1].all()


@pytest.mark.parametrize(
    "text",
    [
        "thickness_km,vp_km_s,vs_km_s,density_g_cm3\n2,1.5,-1,1.0\n0,8,4.6,3.3\n",
        "# layers\n 2\n# Vp(km/s) Vs(km/s) Density(g/cm^3) Thickness(km)\n 1.5 -3.0 1.0 2.0\n 8.0 4.6 3.3 0.0\n",
    ],
)
def test_a_negative_vs_is_water_only_with_the_vp_of_water(text):
    Path("model.txt").write_text(text)
    assert_allclose(js.read_model("model.txt")[:4], [[2, 0], [1.5, 8], [0, 4.6], [1, 3.3]])
    Path("model.txt").write_text(text.replace("1.5", "5.5"))
    with pytest.raises(js.InputError, match="Vs is negative.*not those of water"):
        js.read_model("model.txt")


def test_advice_names_only_what_can_be_given(cli):
    write_curve("curve.csv")
    Path("log.csv").write_text("thickness,vs\n4,140\n0,230\n")
    said = cli("check", "curve.csv", "--set", "reference=log.csv", status=2)
    assert "columns =" not in said
    Path("log.csv").write_text(re.search(r"for example (\S+)", said)[1] + "\n4,0.14\n0,0.23\n")
    assert read_log(Path("log.csv")).vs[0] == 0.14
    Path("bare.txt").write_text("0.1 1 0.5 2\n0 2 1 2\n")
    assert '--columns "thickness_km,vp_km_s,vs_km_s,density_g_cm3"' in cli("forward", "bare.txt", "-o", "x", status=2)


@given(st.text(st.sampled_from("ab \"'#=[]*\u3000\u00a0º①,"), min_size=1, max_size=8))
def test_a_written_configuration_names_the_same_file(name):
    tree = {"title": name, "data": [{"kind": "dispersion", "file": f"{name}.csv"}], "reference": f"{name}.log"}
    Path("made.toml").write_text(text := text_in(Path(), Config("", Path(), tree)), encoding="utf-8")
    assert read_config("made.toml").tree == tomllib.loads(text) == tree


@pytest.mark.parametrize("titles", ["NS     EW     Z      Time_mar", "NS  EW  Z  Time mark", "NS EW Z Time mark"])
def test_a_tromograph_export_is_read_by_its_titles(cli, titles):
    rng, f = np.random.default_rng(1), np.fft.rfftfreq(128 * 300, 1 / 128)
    peak = 1 + 4 * np.exp(-((np.log(np.maximum(f, 1e-3) / 3) / 0.25) ** 2))
    motion = [np.fft.irfft(np.fft.rfft(rng.standard_normal(128 * 300)) * gain) for gain in (peak, peak, 1)]
    header = f"Site ID:\tA\nSampling rate:\t128 Hz\n\n{titles}\n[mm/s] [mm/s] [mm/s] [count]\n"
    np.savetxt("record.dat", np.c_[*motion, np.arange(128 * 300) % 128 < 8], "%.5f", header=header, comments="")
    for options in ([], ["--channels", "1,2,3", "--components", "NEZ"]):
        said = cli("hv", "record.dat", "-o", "hv.csv", "--overwrite", *options)
        found = re.search(r"peak at ([\d.]+) Hz, with amplitude (\d+\.\d+)", said)
        assert (float(found[1]), float(found[2])) == pytest.approx((3, 5), rel=0.1)
    wrong = ["--channels", "1,2,3", "--components", "ZNE"]
    assert "the file's own order is NEZ" in cli("hv", "record.dat", "-o", "hv.csv", "--overwrite", *wrong)
    with pytest.raises(js.InputError, match="record.dat is an input"):
        js.write(js.hv(js.read_records("record.dat")), "record.dat", overwrite=True)


def test_a_borehole_ratio_without_its_depth_says_so_and_a_depth_in_metres_is_refused(cli, field):
    records = ["--borehole", field / "kiknet-borehole/*/FKSH110401231801.*"]
    assert "no borehole is 110 km deep" in cli("hv", *records, "--depth", 110, "-o", "ratio.csv", status=2)
    assert "depth of the borehole sensor is missing" in cli("hv", *records, "-o", "ratio.csv")
    said = cli("sample", "ratio.csv", "-o", "out", status=2)
    assert "depth is needed" in said and "--set data.1.KEY" in said
    assert prepare_sampling("ratio.csv", {"data.1.depth": 0.118}).problem.data[0].depth == 0.118
    Path("ratio.csv").write_text("# depth_m = 118\n" + Path("ratio.csv").read_text(encoding="utf-8"), encoding="utf-8")
    assert prepare_sampling("ratio.csv").problem.data[0].depth == 0.118


@pytest.mark.parametrize(("depth", "message"), [(110, "no borehole is 110 km"), (5, "unlikely"), (1e-4, "unlikely")])
def test_an_implausible_depth_of_a_sensor_is_queried(depth, message):
    entry = {"kind": "spectral_ratio", "table": {"frequency_hz": [1, 2], "ratio": [1, 2]}, "depth": depth}
    with warnings.catch_warnings(action="error"), pytest.raises((js.InputError, js.InputWarning), match=message):
        prepare_sampling({"data": [entry]})


def test_a_very_long_curve_is_known_from_a_sample_of_its_rows_and_refused():
    Path("long.csv").write_text("period_s,velocity_km_s\n" + "".join(f"{n / 2000},3.5\n" for n in range(1, 100_000)))
    assert len(read_rows(Path("long.csv"), skim=True)) < 3000
    assert tree_of_curves(["long.csv"])["data"] == [{"kind": "dispersion", "spherical": True, "file": "long.csv"}]
    with pytest.raises(js.InputError, match="the limit is 20,000"):
        prepare_sampling("long.csv")

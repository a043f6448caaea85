"""Nothing in a file that changes its meaning is dropped or defaulted in silence."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from obspy.io.sac import SACTrace

import jaxseis as js
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.dispersion_points import UNSAID, dispersion_curve
from jaxseis.io.tables import cells
from jaxseis.workflows.inverting import prepare
from tests.helpers import DATA, example
from tests.records import silent

TABLES = DATA / "tables"
ROWS = "1,0.5,0.02\n2,0.7,0.02\n"
CURVE = f"period_s,velocity_km_s,sigma\n{ROWS}"


def loaded(path, kind="dispersion", **keys):
    model = {"vp": "kitsunezaki", "density": 2, "layers": [{"vs": [0.1, 1], "thickness": 0.1}, {"vs": 2}]}
    return prepare({"model": model, "data": [{"kind": kind, "file": str(path)} | keys]}).problem.data


def assert_warns(said, *arguments, **keys):
    with pytest.warns(js.InputWarning) as caught:
        loaded(*arguments, **keys)
    assert any(re.search(said, str(item.message)) for item in caught)


def labels(data):
    return [(part.wave, part.velocity_type, part.modes.tolist()) for part in data]


@pytest.fixture
def file(tmp_path):
    def write(text, name="a.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("mode-number.csv", {}, [("rayleigh", "phase", [0, 0, 1])]),
        ("group-as-u.csv", {}, [("rayleigh", "group", [0, 0])]),
        ("two-possible-modes.csv", {"mode": 0}, [("rayleigh", "phase", [0, 0])]),
        ("two-possible-modes.csv", {"mode": 1}, [("rayleigh", "phase", [1, 1])]),
        ("rayleigh-and-love.txt", {"sigma": 0.1}, [("rayleigh", "phase", [0, 0]), ("love", "phase", [0, 0])]),
    ],
)
def test_labels_that_are_understood(name, keys, expected):
    with silent():
        assert labels(loaded(TABLES / name, **keys)) == expected


@pytest.mark.parametrize("keys", [{}, {"wave": "rayleigh"}, {"mode": 2}])
def test_two_possible_modes_need_a_choice(keys):
    with pytest.raises(js.InputError, match="labels .rayleigh mode 0, rayleigh mode 1.. Choose one"):
        loaded(TABLES / "two-possible-modes.csv", **keys)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"Love wave, group velocity\n{CURVE}", ("love", "group", [0, 0])),
        (f"# Wave type: Love\n# Mode: 2\n{CURVE}", ("love", "phase", [2, 2])),
        (f"% first higher mode\n{CURVE}", ("rayleigh", "phase", [1, 1])),
        (f"Rayleigh fundamental mode dispersion curve\n{CURVE}", ("rayleigh", "phase", [0, 0])),
        (f"T,Love group velocity (km/s),sigma\n{ROWS}", ("love", "group", [0, 0])),
        ("period_s,f,c_km_s,sigma,weight\n2,0.5,0.5,0.02,1\n4,0.25,0.7,0.02,1\n", ("rayleigh", "phase", [0, 0])),
    ],
)
def test_lines_and_headers_that_label_the_curve(file, text, expected):
    with silent():
        assert labels(loaded(file(text))) == [expected]


def test_a_sheets_name_is_a_label(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Love"
    for line in CURVE.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "a.xlsx")
    assert loaded(tmp_path / "a.xlsx")[0].wave == "love"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("period_s,velocity_km_s,sigma,Qual\n1,0.5,0.02,A\n2,0.7,0.02,A\n", "not used: column 'Qual'"),
        (f"Site 7\n# units = ft/s\n{CURVE}end\n", "not used: line 1, 'Site 7', line 2, 'units = ft/s', line 6, 'end'"),
        (f"{CURVE}#3,0.9,0.02\n4,1,0.02 # doubtful\n", "line 4, '3,0.9,0.02', line 5, 'doubtful'.*is a comment"),
        ("period_s,f,c_km_s,sigma\n2,9,0.5,0.02\n4,8,0.7,0.02\n", "not used: column 'f'"),
        ("period_s,c_km_s,sigma,cov\n2,0.5,0.02,0.3\n", "not used: column 'cov'"),
        (f"Love Canal, line 3\n{CURVE}", "line 1, 'Love Canal, line 3' suggests another wave.*wave = "),
        ("period_s,c_km_s,sigma,Art\n1,0.5,0.02,group\n", "the column 'Art' suggests another velocity"),
        (f"# picks of the higher mode\n{CURVE}", "suggests another mode"),
        ("period_s,c_km_s,sigma,mode\n1,0.5,0.02,1\n1,0.9,0.02,2\n", "lowest mode is 1"),
        (f"{CURVE}1,0.9,0.02\n", "line 4: this row and line 2 give very different values at the same period"),
        (f"{CURVE}1.01,0.9,0.02\n", "very different values at nearly the same period"),
        ("period_s,c_km_s,sigma,valid\n1,0.5,0.02,1\n2,0.9,0.02,0\n", "line 3: 1 rows that are marked as not valid"),
    ],
)
def test_what_was_left_out_or_is_suspect_is_said(file, text, said):
    assert_warns(said, file(text))


def test_the_user_can_settle_it(file):
    with pytest.warns(js.InputWarning, match="the file name suggests another wave"):
        loaded(file(CURVE, "site_love.csv"))
    with silent():
        loaded(file(CURVE, "site_love.csv"), wave="love")
        loaded(file("No,period_s,c_km_s,sigma\n1,1,0.5,0.02\n"), columns=["", "period_s", "c_km_s", "sigma"])


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        (
            "dispersion",
            "f,c_m_s,sigma,Zweig\n10,200,5,0\n20,150,5,0\n20,260,5,1\n",
            "line . give very different.*'Zweig'",
        ),
        ("dispersion", f"{CURVE}# first overtone\n1.5,0.9,0.02\n", "line 4: another curve starts here"),
        ("dispersion", f"{CURVE}1.5,0.9,0.02 # mode 1\n", "line 4: another curve starts here"),
        ("dispersion", f"# mode = 0\n# mode = 1\n{CURVE}", "line 2: another curve"),
        ("dispersion", f"# velocity = phase\nT,U (km/s),sigma\n{ROWS}", "conflicting labels .group, phase"),
        ("dispersion", "T,c_km_s,sigma,wave\n1,0.5,0.02,Love\n2,0.7,0.02,\n", "line 3: the wave is missing"),
        ("hv", "day,f,hv,sigma\nA,1,2,.1\nA,2,3,.1\nB,1,4,.1\nB,2,3,.1\n", "at the same frequency.*'day'"),
        ("receiver_function", "t,rf,comp\n0,.4,R\n1,.1,R\n0,0,T\n1,0,T\n", "at the same time.*'comp'"),
        ("dispersion", f"f,c_m_s,sigma\nHz,ft/s,ft/s\n{ROWS}", "two units"),
        ("dispersion", "# wave = love\nT,c_km_s,sigma,wave\n1,0.5,0.02,R\n", "labelled as wave = love, but the"),
        (
            "dispersion",
            "f c_m_s sigma\n5 400 ± 10\n6 300 9\n",
            "the row '5 400 ± 10' has 4 values, but 3 columns are expected$",
        ),
        ("receiver_function", "# gauss = 1.0 Hz\nt,rf\n0,.4\n1,0\n", "with no unit"),
    ],
)
def test_several_curves_in_one_and_contradictions_are_refused(file, kind, text, cause):
    with pytest.raises(js.InputError, match=cause):
        loaded(file(text), kind)


def test_invert_itself_names_what_it_left_out(cli, file):
    file("Line 3\nperiod_s,velocity_km_s,sigma,Qual\n1,0.5,0.02,A\n")
    file(
        "[model]\nvp = 3\ndensity = 2\nlayers = [{ vs = [0.3, 1] }]\n[[data]]\nkind = 'dispersion'\nfile = 'a.csv'",
        "a.toml",
    )
    said = "a.csv: not used: column 'Qual'; line 1, 'Line 3'"
    assert f"warning: {said}" in cli("invert", "a.toml", "-o", "out", "--no-figures", "--set", "search.polish=false")
    assert said in json.loads(Path("out/summary.json").read_text())["warnings"][0]


def test_coordinates(file):
    with pytest.raises(js.InputError, match="no y column.*'y_local_m' is not recognised"):
        js.read_coordinates(TABLES / "unknown-y.csv")
    with pytest.warns(js.InputWarning, match="not used: line 2, '1,0,0'.*starts with #"):
        js.read_coordinates(TABLES / "station-with-hash.csv")
    with pytest.warns(js.InputWarning, match="line 2: the file is not UTF-8"):
        js.read_coordinates(TABLES / "gbk.csv")
    with silent():
        assert js.read_coordinates(TABLES / "unknown-y.csv", ["station", "x_m", "y_m"])["B"].tolist() == [10, 20]
        assert js.read_coordinates(file("station,x_m,elevation_m\nA,5,90\n"))["A"].tolist() == [5, 0]


@pytest.mark.parametrize(("windows", "distribution"), [(30, "lognormal"), (400, "lognormal"), (30, "normal")])
def test_hvsrpys_csv(tmp_path, windows, distribution):
    f = np.geomspace(0.3, 20, 60)
    names = [f"hvsr curve {number + 1}" for number in range(windows)]
    names = ["frequency (Hz)", *names, f"mean curve ({distribution})", f"mean curve std ({distribution})"]
    settings = json.dumps({"file name(s)": "site.mseed", "valid_window_boolean_mask": [True] * windows}, indent=2)
    table = np.column_stack([f, np.ones((60, windows)), 2 + np.sin(f), 0.25 + 0 * f])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=f"{settings}\n{','.join(names)}")
    with silent():
        (data,) = loaded(tmp_path / "a.csv", "hv", theory="ellipticity")
    sigma = 0.25 + 0 * f if distribution == "lognormal" else np.sqrt(np.log1p((0.25 / (2 + np.sin(f))) ** 2))
    assert_allclose([data.x, data.observed, data.sigma], [f, 2 + np.sin(f), sigma])


@pytest.mark.parametrize(
    ("scale", "header"),
    [
        (2.5 / np.pi**0.5, {"b": -5, "user0": 2.5, "kuser0": "Rftn", "kuser1": "hrftn96", "kcmpnm": "Rftn"}),
        (1, {"b": 0, "a": 5, "kuser1": "P", "kuser2": "Ps", "kcmpnm": "BHR"}),
    ],
    ids=["hrftn96", "a stack of rf"],
)
def test_receiver_functions_of_other_tools(tmp_path, scale, header):
    pulse = 0.4 * scale * np.exp(-((2.5 * (0.05 * np.arange(512) - 5)) ** 2))
    SACTrace(data=pulse.astype(np.float32), delta=0.05, **header).write(str(tmp_path / "a.sac"))
    (data,) = loaded(tmp_path / "a.sac", "receiver_function", gauss=2.5, slowness=0.06, sigma=0.01)
    assert_allclose([data.observed.max(), data.x[data.observed.argmax()]], [0.4, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("title", "depths"),
    [("Depth to base (m)", "5 12 inf"), ("bottom_m", "5 12 -"), ("base_m", "5 12 30"), ("Depth (m)", "0 5 12")],
)
def test_a_model_by_depths(file, title, depths):
    rows = "".join(f"{depth},{vs},2000,2\n" for depth, vs in zip(depths.split(), (150, 300, 900), strict=True))
    with silent():
        assert_allclose(js.read_model(file(f"{title},vs_m_s,vp_m_s,rho_g_cm3\n{rows}")).thickness, [0.005, 0.007, 0])


def test_depths_that_could_be_either_or_are_wrong(file):
    head = "vs_m_s,vp_m_s,rho_g_cm3"
    with pytest.warns(js.InputWarning, match="taken as the base of its layer"):
        assert_allclose(js.read_model(file(f"depth_m,{head}\n5,150,900,2\n,300,900,2\n")).thickness, [0.005, 0])
    with pytest.raises(js.InputError, match="line 3: the layer thickness is missing or negative"):
        js.read_model(file(f"base_m,{head}\n5,150,900,2\n4,200,900,2\n,300,900,2\n"))
    with pytest.warns(js.InputWarning, match="not used: column 'base_m', 'damping'"):
        js.read_model(file(f"h_m,base_m,{head},damping\n5,7,150,900,2,0.02\n0,,300,900,2,0.01\n"))


def test_merging_curves_with_no_sigma(cli, file):
    file("f,c_m_s\n1,500\n4,300\n")
    file("f,c_m_s\n2,420\n8,200\n", "b.csv")
    file("f,c_m_s,cov\n2,420,0.04\n8,200,0.04\n", "c.csv")
    assert "None of the curves has a sigma" in cli("merge", "a.csv", "b.csv", "--points", 4, "-o", "ab.csv")
    assert_allclose(loaded("ab.csv", sigma=0.01)[0].observed, [0.2, 0.305, 0.41, 0.5])
    assert "with sigma and numbered modes" in cli("merge", "a.csv", "b.csv", "-o", "other.surf96", status=2)
    assert "curve 1 has no sigma, so it was given the median of the other curves, 4.0%" in cli(
        "merge", "a.csv", "c.csv", "-o", "ac.csv"
    )
    cli("merge", "a.csv", "c.csv", "--sigma-relative", 0.1, "-o", "given.csv")
    assert [loaded(name)[0].sigma[-1] for name in ("ac.csv", "given.csv")] == pytest.approx([0.02, 0.05])


def test_dispersion_is_averaged_onto_log_spaced_samples():
    f, mode = np.tile(np.linspace(1, 20, 358), 2), np.repeat([0, 1], 358)
    true = lambda f, mode: (0.5 + mode) * (1 + 1 / f)  # noqa: E731
    noisy = true(f, mode) * (1 + 0.03 * np.random.default_rng(0).normal(size=len(f)))
    entry = {"kind": "dispersion", "table": {"f": f, "c_km_s": noisy, "mode": mode, "sigma": 0.03 * true(f, mode)}}
    (data,) = prepare(example("kanto", data=[entry | {"points": 20}])).problem.data
    assert data.modes.tolist() == [0] * 20 + [1] * 20
    assert_allclose(np.diff(np.log(data.x[1:19])), np.log(20) / 19, rtol=0.25)
    assert np.std(data.observed / true(1 / data.x, data.modes)) < 0.012
    assert_allclose(data.sigma, 0.03 * true(1 / data.x, data.modes), rtol=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CURVE + "3,0.9,0.02\n" * 30_000, "30,003 rows or more; the limit is 20,000"),
        (CURVE + (",".join(["1"] * 300) + "\n") * 5000, "300 columns or more; the limit is 256"),
    ],
    ids=["long", "wide"],
)
def test_an_oversized_table_is_refused_before_it_is_split(file, monkeypatch, text, cause):
    calls, split = [], cells._split
    monkeypatch.setattr(cells, "_split", lambda *arguments: calls.append(1) or split(*arguments))
    with pytest.raises(js.InputError, match=cause):
        loaded(file(text))
    assert 0 < len(calls) < 1000


BARE, NAMED = "5 400 10\n10 300 10\n", {"columns": ["f", "c_m_s", "sigma"]}


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (f"# wave = love\n{BARE}", NAMED, ("love", "phase", 0)),
        (f"# first higher mode\n{BARE}", NAMED, ("rayleigh", "phase", 1)),
        (f"# Love wave\n{BARE}", NAMED, ("love", "phase", 0)),
        (f"Love wave, group velocity, mode 1\n{BARE}", NAMED, ("love", "group", 1)),
        (f"f U sigma\n{BARE}", NAMED, ("rayleigh", "group", 0)),
        (f"# f c_m_s sigma\n# Love wave\n{BARE}", {}, ("love", "phase", 0)),
        (f"f c_m_s sigma # Love wave, mode 1\n{BARE}", {}, ("love", "phase", 1)),
        (f"# Love: f c_m_s sigma\n{BARE}", {}, ("love", "phase", 0)),
        (f"period_s,c_km_s,sigma,,Love waves\n{ROWS}", {}, ("love", "phase", 0)),
        (f"Period,Velocity (km/s),Error\n(s),group,(km/s)\n{ROWS}", {}, ("rayleigh", "group", 0)),
        (f"# wave = Love wave\n# mode = fundamental\n{CURVE}", {}, ("love", "phase", 0)),
    ],
)
def test_a_label_in_or_beside_the_header_survives(file, text, keys, expected):
    with silent():
        assert labels(loaded(file(text), **keys)) == [(*expected[:2], [expected[2]] * 2)]


def block(factor, frequencies):
    return "f,c_m_s,sigma\n" + "".join(f"{f},{factor * (150 + 900 / f):.1f},3\n" for f in frequencies)


@pytest.mark.parametrize(
    ("kind", "text", "keys", "said"),
    [
        ("dispersion", f"Period (s),Vs (m/s),Fehler\n{ROWS.replace('0.', '')}", NAMED, "header is 'Period .s.', but"),
        ("dispersion", block(1, range(4, 31, 2)) + block(1.18, range(11, 30, 2)), {}, "line 17: .* differ by 18% from"),
        ("dispersion", f"Site ID: 7\nin ft/s\n{CURVE}", {}, "not used.*in ft/s"),
        ("dispersion", f"# jaxseis = 1\n# in ft/s\n{CURVE}", {}, "not used: line 2"),
        ("dispersion", f"# jaxseis = 1\n# aperture = 90\n{CURVE}", {"mode": "effective"}, "name it aperture_km"),
        ("hv", "Frequency,Mean,Std\nHz,log10,log10\n1,.3,.1\n", {}, "line 2, 'log10 log10'"),
        (
            "receiver_function",
            "# slowness = 4.4 s/deg\nt,rf,sigma\n0,.4,.1\n1,0,.1\n",
            {"slowness": 0.08, "gauss": 1},
            "0.0395",
        ),
    ],
)
def test_what_may_change_the_meaning_is_said(file, kind, text, keys, said):
    assert_warns(said, file(text), kind, **keys)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("T,U,sigma", (1, 0.5, "group")),
        ("f,Vs (m/s),sigma", (0.5, 7e-4, "phase")),
        ("Period (s),Vs (m/s),?", (1, 5e-4, "phase")),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
def test_the_advice_of_a_refusal_keeps_what_the_header_says(file, header, expected):
    with pytest.raises(js.InputError) as refusal:
        loaded(file(f"{header}\n{ROWS}"))
    columns = json.loads(str(refusal.value).rpartition("columns = ")[2])
    with dispersion_table(file(f"{header}\n{ROWS}"), columns) as table:
        points = dispersion_curve(table).completed(UNSAID)
    first = points.period.argmin()
    assert (points.period[first], points.velocity[first], points.type[first]) == pytest.approx(expected)


def test_bounds_percentages_and_missing_sigmas(file, tmp_path):
    with silent():
        assert_allclose(loaded(file("f,H/V,H/V-std,H/V+std\n1,2,1,4\n"), "hv")[0].sigma, np.log(2))
        assert_allclose(loaded(file(f"{CURVE}3,0.9,\n"), sigma_floor=0.01)[0].sigma, [0.02, 0.02, 0.01])
    with pytest.raises(js.InputError, match="line 4: sigma is 0 or missing"):
        loaded(file(f"{CURVE}3,0.9,\n"))
    book = openpyxl.Workbook()
    for row in (["Point #", "f", "c (m/s)", "sigma (%)"], [1, 5, 400, 0.05], [2, 10, 300, 5]):
        book.active.append(row)
    book.active["D2"].number_format = "0%"
    book.create_sheet("Notes").append(["These are Love waves"])
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(js.InputWarning) as caught:
        assert_allclose(loaded(tmp_path / "a.xlsx")[0].sigma, [0.015, 0.02])
    assert "the sheet 'Notes' ('These are Love waves')" in str(caught[0].message)


def test_a_model_that_is_not_one_from_the_top_down(file):
    head = "h_m,vp_m_s,vs_m_s,rho_g_cm3\n"
    with pytest.warns(js.InputWarning, match="line 2: this layer has no thickness"):
        js.read_model(file(f"{head}0,2000,900,2\n20,900,300,1.9\n5,500,150,1.8\n"))
    with pytest.raises(js.InputError, match="line 4: the last row must be the half-space"):
        js.read_model(file(f"{head}5,500,150,1.8\n0,900,300,1.9\nAverage,700,250,1.85\n"))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Point,Northing (usft),Easting (usft)\nA,0,0\nB,9,30\n", None),
        ("A,9.1,45.2\nB,9.1002,45.2\n", ["station", "x_m", "y_m"]),
    ],
)
def test_coordinates_that_are_not_metres_east_and_north(file, text, columns):
    with pytest.raises(js.InputError, match="do not seem to be metres"):
        js.read_coordinates(file(text), columns)


def test_merging_says_when_curves_disagree_and_keeps_their_geometry(cli, file):
    file("# aperture_m = 90\nf,c_m_s,sigma\n1,500,10\n4,300,10\n")
    file("# aperture_km = 0.03\nf,c_m_s,sigma\n2,800,10\n8,600,10\n", "b.csv")
    assert "differ by more than their uncertainties where they overlap: 1 and 2 by 1" in cli(
        "merge", "a.csv", "b.csv", "-o", "ab.csv"
    )
    assert loaded("ab.csv", mode="effective")[0].aperture == 0.09

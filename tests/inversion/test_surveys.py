"""Many sites from a list of stations."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import jaxseis as js
from jaxseis.io.formats.writers import csv_text
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.sampling import prepare_sampling

MODEL = {"vp": {"ratio": 2}, "density": 2, "layers": [{"vs": 0.2, "thickness": [0.01, 0.1]}, {"vs": 1.0}]}
DEPTHS, F = np.array([0.02, 0.04, 0.06, 0.03]), np.geomspace(1, 12, 12)


def survey(**keys):
    return {"model": MODEL, "data": [{"kind": "dispersion", "stations": "list.csv", "sigma_relative": 0.02} | keys]}


@pytest.fixture
def curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("curves").mkdir()
    for number, depth in enumerate(DEPTHS):
        model = js.LayeredModel(*map(np.array, ([depth, 0], [0.4, 2], [0.2, 1], [2.0, 2])))
        points = {"frequency_hz": F, "velocity_km_s": np.asarray(js.phase_velocity(model, 1 / F))}
        Path(f"curves/{number}.csv").write_text(csv_text(points))


@pytest.mark.parametrize(
    ("header", "positions", "figure", "point"),
    [
        ("x_m", ["300", "0", "100", "450"], "section", [300, 0]),
        ("Lat,Lon", ["44.8,11.6", "44.81,11.6", "44.8,11.62", "44.82,11.63"], "map", [11.6, 44.8]),
    ],
)
def test_each_row_is_a_site_in_the_table_the_geojson_and_one_figure(curves, header, positions, figure, point):
    names = ["=<b>", "B", "C", "D"]
    rows = [f"{name},{position},{n}.csv" for n, (name, position) in enumerate(zip(names, positions, strict=True))]
    Path("list.csv").write_text("\n".join([f"station,{header},file", *rows]))
    js.invert(survey(), {"units": "km", "search": {"runs": 1, "generations": 15}}).save("result.h5")
    js.write(js.load("result.h5"), "out")

    features = json.loads(Path("out/sites.geojson").read_text())["features"]
    assert features[0]["geometry"]["coordinates"] == pytest.approx(point)
    found = {key: np.array([f["properties"][key] for f in features]) for key in features[0]["properties"]}
    assert found["site"].tolist() == names and found["basement_depth_km"] == pytest.approx(DEPTHS, rel=0.01)
    assert found["f0_hz"] == pytest.approx(0.2 / (4 * DEPTHS), rel=0.02)
    assert np.all(found["f0_low_hz"] <= found["f0_high_hz"])
    table = list(csv.DictReader(line for line in Path("out/sites.csv").read_text().splitlines() if line[0] != "#"))
    assert table[0]["site"] == "'=<b>" and [float(row["vs30_km_s"]) for row in table] == pytest.approx(
        found["vs30_km_s"]
    )
    assert Path(f"out/{figure}.png").exists() and not Path("out/profile.png").exists()


def test_lists_and_single_entries_meet_by_the_sites_name(curves):
    Path("list.csv").write_text("file,x_m\ncurves/0.csv,0\n1.csv,50\n")
    Path("peaks.csv").write_text("name;x (m);f0 (Hz);sigma (Hz)\n1;550;1,25;0,1\n7;90;2,5;0,2\n")
    config = survey()
    config["data"] += [{"kind": "hv_peak", "stations": "peaks.csv"}, {"kind": "hv_peak", "frequency": 3, "site": "0"}]
    with pytest.warns(js.InputWarning, match="site 1 is 0.5 km from"):
        data = prepare_sampling(config).problem.data
    assert [(item.site.name, item.site.x) for item in data] == [
        ("0", 0),
        ("1", 0.05),
        ("1", 0.05),
        ("7", 0.09),
        ("0", 0),
    ]
    assert (data[3].observed[0], data[3].sigma[0]) == (2.5, 0.2)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("station,x_m,file\nA,0,0.csv\nA,5,1.csv", {}, "list.csv, line 3: the station's name is missing or repeated"),
        ("station,x_m,file\nA,0,0.csv\nB,5,9.csv", {}, "list.csv, line 3: there is no file '9.csv'"),
        ("station,x_m,file\nA,0,curves/*.csv", {}, "list.csv, line 2: file: 4 files match"),
        ("station,x_m,file\nA,0,list.csv", {}, "list.csv, line 2: list.csv"),
        ("station,file\nA,0.csv", {}, "list.csv.*each station needs a position"),
        ("station,x_m,file\nA,0,0.csv\nB,,1.csv", {}, "line 3: this station has no position"),
        ("station,x,file\nA,5,0.csv", {}, "'x' has no unit.*station_columns = "),
        ("station,y_m,file\nA,5,0.csv", {}, "no column x_m"),
        ("station,lat,lon,file\nA,139,35,0.csv", {}, "line 2: the latitude is beyond"),
        ("station,x_m,file\nA,,0.csv\nB,5,1.csv", {}, "list.csv, line 2: x_m"),
        ("station,file\nA,0.csv", {"site": "A"}, "site: the station list already gives this"),
    ],
)
def test_a_bad_list_is_refused_by_its_line(curves, text, keys, message):
    Path("list.csv").write_text(text)
    with pytest.raises(js.InputError, match=message):
        prepare(survey(**keys))


def peaks(depths, **columns):
    """A list of the resonance frequencies of soil of 200 m/s."""
    table = {"station": np.array([f"S{n}" for n in range(len(depths))]), "x_km": 0.1 * np.arange(len(depths))}
    model = js.LayeredModel(*np.broadcast_arrays(depths[:, None] * [1, 0], [0.4, 2], [0.2, 1], 2.0))
    f = np.geomspace(0.3, 8, 1500)
    table["f0_hz"] = f[np.abs(js.ellipticity(model, 1 / f)).argmax(axis=1)]
    lines = [",".join(map(str, row)) for row in zip(*table.values(), *columns.values(), strict=True)]
    Path("list.csv").write_text("\n".join([",".join([*table, *columns]), *lines]))
    return {"model": MODEL, "data": [{"kind": "hv_peak", "stations": "list.csv"}]}


def bedrock(result):
    return np.array([site.best.thickness.sum() for site in result.sites])


def test_one_borehole_calibrates_a_shared_velocity_for_all_sites(curves):
    given = peaks(DEPTHS, borehole_depth_m=["", 40, "", ""])
    unknown = {"model.layers.1.vs": [0.15, 0.4], "model.shared": ["vs"]}
    unknown["search"] = {"method": "de", "runs": 1, "generations": 60}
    result = js.invert(given, unknown)
    assert bedrock(result) == pytest.approx(DEPTHS, rel=0.02)
    assert not [text for text in result.warnings if "bound" in text]
    with pytest.warns(UserWarning, match="its own site only"):
        prepare(given, {"model.layers.1.vs": [0.15, 0.4]})


def test_a_large_survey_is_scanned_within_each_sites_own_bounds(curves):
    depths = np.r_[np.geomspace(0.015, 0.09, 10), 0.13]
    result = js.invert(peaks(depths, depth_min_m=[17] + [""] * 10, depth_max_m=[""] * 10 + [200]))
    assert result.provenance.search["method"] == "scan" and not result.provenance.search["polish"]
    assert bedrock(result) == pytest.approx(np.maximum(depths, 0.017), rel=0.01)
    assert [text for text in result.warnings if "allowed range" in text] == [
        "site S0: thickness.1 is at its lower bound, so its best value may lie outside the allowed range"
    ]
    assert all(site.ensemble.thickness[:, 0].std() > 0 for site in result.sites[1:])


def test_a_sites_own_bounds_are_its_prior_under_several_layers(curves):
    layers = [{"vs": 0.15, "thickness": [0.002, 0.01]}, {"vs": [0.2, 0.3], "thickness": [0.01, 0.1]}, {"vs": 1.0}]
    sites = {"S1": {"bedrock": 0.04}, "S2": {"bedrock": [0.05, 0.07], "layers": [{"vs": 0.1}, {"vs": [0.4, 0.5]}]}}
    for shared in ([], ["thickness.1"]):
        job = prepare_sampling(peaks(DEPTHS) | {"sites": sites}, {"model.layers": layers, "model.shared": shared})
        models = [task.prior_models(site, 500) for task in job.problem.tasks() for site in range(len(task.sites))]
        spans = np.array([np.percentile(model.thickness.sum(axis=1), (0, 100)) for model in models])
        assert spans[:3] == pytest.approx(np.array([[0.012, 0.11], [0.04, 0.04], [0.05, 0.07]]), abs=0.004)
        assert np.all(models[2].vs[:, 0] == 0.1) and models[2].vs[:, 1].min() > 0.4 > models[3].vs[:, 1].max()


@pytest.mark.parametrize(
    ("columns", "changes", "cause"),
    [
        ({"borehole_depth_m": ["", -999, "", ""]}, {}, "line 3.*must be positive"),
        ({"borehole_depth": ["", 40, "", ""]}, {}, "has no unit"),
        ({"depth_min_m": [50] * 4, "depth_max_m": [60, 40, 60, 60]}, {}, "line 3.*less than the maximum depth"),
        ({"depth_min_m": [500, "", "", ""]}, {}, "site S0.*give both"),
        ({}, {"sites.S9.bedrock": 0.04}, "no such site"),
        ({}, {"sites.S1.layers": [{"vs": [0.1, 0.3]}]}, "changes vs.1"),
        (
            {},
            {"model.layers.1.vs": [0.1, 0.3], "model.shared": ["vs"], "sites.S1.layers": [{"vs": [0.2, 0.3]}]},
            "share",
        ),
    ],
)
def test_own_bounds_that_cannot_hold_are_refused(curves, columns, changes, cause):
    with pytest.raises(js.InputError, match=cause):
        prepare(peaks(DEPTHS, **columns), changes)

"""Maps in every form give the same data sets, and what is ambiguous or impossible is said once."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.configuration.curves_alone import is_table, tree_of_curves
from jaxseis.configuration.joined_sites import joined_sites
from jaxseis.configuration.objects import objects_of
from jaxseis.core.errors import InputError, noted
from jaxseis.io.tables import long_reader
from jaxseis.io.toml.document import Config, read_config
from jaxseis.problems.layered import _with_merged_sites
from jaxseis.workflows.definition import data_record
from jaxseis.workflows.sampling import prepare_sampling, text_in

HEADER = "lat,lon,period_s,velocity_km_s,sigma\n"
ROWS = "34,-118,5,2.5,0.1\n34,-118,10,3,0.1\n34.5,-118,5,2.6,0.1\n34.5,-118,10,3.1,0.1\n"
MAP = "-118 34 {0} 0.1\n-118 34.5 {0} 0.1\n"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def load(*sources, **keys):
    """The data sets of curves that are given alone, or of one entry with these keys; and the warnings."""
    notes = []
    with warnings.catch_warnings(action="ignore"), noted(notes):
        where = {"table": sources[0]} if is_table(sources[0]) else {"file": list(sources)}
        tree = {"data": [{"kind": "dispersion"} | where | keys]} if keys else tree_of_curves(sources)
        entries = objects_of(read_config(tree), alone=not keys).data
        data = [item.replace(entry=number) for number, own in enumerate(entries, 1) for item in own]
        return _with_merged_sites(joined_sites(data)), notes


def curves(data):
    return {(x.site.name, x.wave, x.velocity_type): np.array([x.x, x.observed, x.sigma]) for x in data}


def assert_same(data, expected):
    found = curves(data)
    assert found.keys() == expected.keys()
    assert len(found) == len(data)
    for key, values in expected.items():
        assert_allclose(found[key], values, rtol=1e-6)


def grid(seed=0, start=(32.7, -116.85), step=0.05):
    """Phase and group velocities with gaps and an empty cell."""
    rng = np.random.default_rng(seed)
    axes = {"period": [3, 7.5, 12], "lat": start[0] + step * np.arange(2), "lon": start[1] + step * np.arange(3)}
    data = xr.Dataset(coords=axes)
    for kind in ("phase", "group"):
        gaps = np.where(rng.random((3, 2, 3)) < 0.2, np.nan, 1)
        gaps[:, 0, 0], gaps[:, 1, 2] = 1, np.nan
        data[f"{kind}_velocity"] = list(axes), gaps * rng.uniform(2, 4, gaps.shape).round(4), {"units": "km s-1"}
        data[f"{kind}_sigma"] = list(axes), gaps * rng.uniform(0.05, 0.1, gaps.shape).round(4), {"units": "km/s"}
    return data


def frame(data):
    return data.to_dataframe().add_suffix("_km_s").reset_index()


def in_files(data, fill):
    names = []
    for kind in ("phase", "group"):
        for period, rows in frame(data).groupby("period"):
            columns = rows[["lon", "lat", f"{kind}_velocity_km_s", f"{kind}_sigma_km_s"]]
            names.append(
                write(f"maps/{kind}_T{period:g}.xyz", columns.to_csv(sep=" ", header=False, index=False, na_rep=fill))
            )
    return names


@settings(max_examples=8, phases=[Phase.generate])  # shrinking would take minutes
@given(
    st.integers(0, 1000),
    st.sampled_from([(32.7, -116.85), (-0.05, -0.05), (-41.3, 174.7)]),
    st.sampled_from([0.05, 0.0625, 1 / 3]),
    st.sampled_from(["NaN", "-999", "0", "9999"]),
)
def test_every_form_gives_the_same_data_sets(seed, start, step, fill):
    data = grid(seed, start, step)
    table = frame(data)
    found, notes = load(table)
    assert not notes
    assert len({x.site for x in found}) <= 5
    assert sum(len(x.x) for x in found) == data.phase_velocity.count() + data.group_velocity.count()
    assert_allclose(found[1].observed, data.group_velocity[:, 0, 0])
    assert (found[0].site.latitude, found[0].site.longitude) == start
    stacked = pd.concat(
        table.filter(regex=f"^(lat|lon|period|{kind})")
        .rename(columns=lambda x, k=kind: x.removeprefix(f"{k}_"))
        .assign(type=kind)
        for kind in ("phase", "group")
    )
    single = data.assign_coords(lon=(data.lon % 360).astype("f"), lat=data.lat.astype("f"))
    single.transpose("lon", "period", "lat").to_netcdf("classic.nc", engine="scipy")
    packed = {key: {"dtype": "i4", "scale_factor": 1e-4, "_FillValue": -1234} for key in data.data_vars}
    data.stack(site=["lat", "lon"]).reset_index("site").to_netcdf("sites.nc", engine="h5netcdf", encoding=packed)
    forms = [
        [write("wide.csv", table.to_csv(index=False, na_rep=fill))],
        [write("stacked.txt", stacked.sample(frac=1, random_state=seed).to_csv(index=False, sep=";", decimal=","))],
        [write(f"{kind}.csv", rows.drop(columns="type").to_csv(index=False)) for kind, rows in stacked.groupby("type")],
        [{key: values.to_numpy() for key, values in table.items()}],
        [table.set_index(["lat", "lon"])],
        in_files(data, fill),
        [data],
        [data.stack(site=["lon", "lat"])],
        ["classic.nc"],
        ["sites.nc"],
    ]
    for form in forms:
        assert_same(load(*form)[0], curves(found))


def test_a_table_is_read_alike_in_blocks(monkeypatch):
    lines = frame(grid()).to_csv(index=False).splitlines()
    text = "\n".join(["Survey", *lines[:9], "", "# checked", lines[0], *lines[9:], "End of table"])
    whole, notes = load(write("a.csv", text))
    monkeypatch.setattr(long_reader, "_HEAD_LINES", 5)
    monkeypatch.setattr(long_reader, "_BLOCK", 50)
    parts, again = load("a.csv")
    assert_same(parts, curves(whole))
    assert notes == again
    assert "line 1, 'Survey', line 12, 'checked', line 24, 'End of table'" in notes[0]


@pytest.mark.parametrize(
    ("header", "places", "names"),
    [
        ("lat,lon", ["32.70,243.15", "-1,0"], ["32.7N 116.85W", "1S 0E"]),
        ("lat,lon", ["35,139.00001", "35,139.00004"], ["35N 139.00001E", "35N 139.00004E"]),
        ("Easting (m),Northing (m)", ["2.5,-100", "1000,0"], ["x=0.0025 y=-0.1 km", "x=1 y=0 km"]),
        ("x_km", ["1", "2"], ["x=1 km", "x=2 km"]),
        ("site", ["001", "Ｂ２"], ["001", "Ｂ２"]),
        ("name,x_m", ["A,0", "B,5"], ["A", "B"]),
    ],
)
def test_the_names_of_sites(header, places, names):
    rows = [f"{place},{period},300" for place in places for period in (0.1, 0.2)]
    data, notes = load(write("a.csv", "\n".join([f"{header},period,velocity_m_s", *rows])))
    assert ([x.site.name for x in data], notes) == (names, [])
    assert not data[0].sigma_is_stated


@pytest.mark.parametrize("column", ["station\n" + "A\n" * 3, "x\n" + "4\n" * 3, "id\n1\n2\n3", "name\nbig\nbig\nsmall"])
def test_one_sites_table_is_one_curve_as_before(column):
    rows = zip(column.split(), ["period_s,velocity_km_s", "1,2", "2,2.2", "3,2.4"], strict=True)
    (data,), (note,) = load(write("a.csv", "\n".join(map(",".join, rows))))
    assert (data.site.name, len(data.x)) == ("unnamed", 3)
    assert "not used: column" in note


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("phase_velocity_km_s,group_velocity_km_s,group_sigma,sigma_phase_m_s", "3,2,0.2,100"),
        ("U (m/s),std,c (km/s),std", "2000,200,3,0.1"),
        ("c_km_s,u_km_s,sigma_u,sigma_c", "3,2,0.2,0.1"),
    ],
)
def test_one_site_with_phase_and_group_columns(header, row):
    data, notes = load(write("a.csv", f"period,{header}\n5,{row}\n"))
    assert not notes
    assert_same(
        data, {("unnamed", "rayleigh", "phase"): [[5], [3], [0.1]], ("unnamed", "rayleigh", "group"): [[5], [2], [0.2]]}
    )


def test_the_keys_of_a_curve_apply():
    table = frame(grid()).assign(elevation_m=250)
    keys = {"velocity": "group", "wave": "love", "mode": 1, "periods": [5, 20], "sigma_relative": 0.01, "weight": 3}
    first = load(table, **keys, sigma_floor=0.03, spherical=True, noise={"tail": 4})[0][0]
    assert (first.wave, first.velocity_type, first.spherical, first.noise.tail) == ("love", "group", True, 4)
    assert (first.x.tolist(), first.modes.tolist(), first.weight, first.site.elevation) == ([7.5, 12], [1, 1], 3, 0.25)
    assert_allclose(first.sigma, np.maximum(0.01 * first.observed, 0.03))
    assert max(len(x.x) for x in load(table, points=2)[0]) == 2
    assert {x.site.name for x in load(table, site="32.7N 116.8W")[0]} == {"32.7N 116.8W"}
    for data in load(table, velocity="phase", mode="effective")[0]:
        assert data.aperture == np.max(data.x * data.observed)
    named = load(write("a.txt", ROWS), columns=["lat", "lon", "frequency_hz", "velocity_km_s", ""], sigma=0.2)[0]
    assert_allclose(curves(named)["34N 118W", "rayleigh", "phase"], [[0.1, 0.2], [3, 2.5], [0.2, 0.2]])


def test_files_join_by_position():
    write("rayleigh.csv", "station,elev_m," + HEADER + "A,50,34.33333,-118,5,2,0.1\nB,,35,-118,5,2,0.1\n")
    write("love.csv", HEADER + "34.333,242,5,2,0.1\n35,242,5,2,0.1\n36,242,25,2,0.1\n")
    data, (note,) = load("rayleigh.csv", "love.csv")
    assert [(x.site.name, x.wave) for x in data[2:]] == [("A", "love"), ("B", "love"), ("36N 118W", "love")]
    assert [(x.site.longitude, x.site.elevation) for x in data[2:]] == [(-118, 0.05), (-118, None), (-118, None)]
    assert [x.spherical for x in data] == [False, False, True, True, True]
    assert "taken as love phase" in note
    _, (note,) = load("rayleigh.csv", write("b.csv", HEADER + ROWS))
    assert "none of its sites" in note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + ROWS + "34,-118,5,2.7,0.1", "line 6: 34N 118W has a different value .* a.csv, line 2"),
        (HEADER + ROWS + "34,-118,6,2700,0.1", "line 6: 2700 km/s is faster than any rock"),
        (HEADER + ROWS + "34,-118,6,-2.7,0.1", "line 6: the velocity must be positive"),
        (HEADER + ROWS + "34,-118,6,2.7,-999", "line 6: sigma is 0 or missing"),
        (HEADER + ROWS + "34,-118,6,2_7,0.1", "line 6: velocity_km_s: '2_7' is not a number"),
        (HEADER + ROWS + "34,-118,6,inf,0.1", "line 6: velocity_km_s is NaN or infinite"),
        (HEADER + ROWS + ",-118,6,2.7,0.1", "line 6: lat: the value is missing"),
        (HEADER + ROWS + "-118,34,6,2.7,0.1", "line 6: the latitude is beyond"),
        (HEADER + ROWS + "Love waves\n" + ROWS, "line 6: 'Love waves' is not a row of numbers"),
        (HEADER + ROWS + "# wave = love\n35,-118,5,2,0.1", "line 6: another curve starts here"),
        ((HEADER + ROWS * 9 + "34,-118,6,0.1").replace(",", " "), "line 38: the row has 4 values, but 5 are expected"),
        (HEADER.replace("lat,lon", "x,y") + ROWS, "'x' has no unit"),
        (
            "site," + HEADER + "A,34,-118,5,2,0.1\nA,35,-118,5,2,0.1",
            "line 3: an earlier row gives another position for this station",
        ),
        ("site," + HEADER + "A,34,-118,5,2,0.1\n,34,-118,5,2,0.1", "line 3: the station name is missing"),
        ("x_km,period,c_km_s,u_km_s,sigma\n1,5,3,2,0.1\n2,5,3,2,0.1", "'sigma' could belong to 'c_km_s' or 'u_km_s'"),
        ("lon,lat,velocity_km_s\n1,5,3\n2,5,3", "give the maps of all periods together"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        load(write("a.csv", text))


def test_fill_values_and_repeats_are_said_once():
    data, notes = load(write("a.csv", HEADER + ROWS * 2 + "34,-118,7,-999,-999\n36,-118,7,0,0\n37,-118,7,,\n"))
    assert [len(x.x) for x in data] == [2, 2]
    assert len(notes) == 2
    assert "line 10: -999, 0 was treated as a missing value" in notes[0]
    assert "4 repeated values" in notes[1]
    (first, _), notes = load(write("a.csv", "x_m,period,velocity_m_s\n0,1,999\n5,1,900\n"))
    assert (first.observed, notes) == ([0.999], [])


def test_a_station_with_one_row_is_named():
    rows = [f"{name},{period},2" for name in "AB" for period in (1, 2, 3)]
    _, (note,) = load(write("a.csv", "\n".join(["station,period,velocity_km_s", *rows, "Total,12,12"])))
    assert "only one row for the station 'Total'" in note


def test_maps_that_round_their_coordinates_differently_have_the_same_sites():
    write("5s.txt", "-116.81875 32.33333 3\n-116.5 32.33333 3\n")
    data, _ = load("5s.txt", write("8s.txt", "243.18124 32.333 3.2\n243.5 32.333 3.2\n244 32.333 3.2\n"))
    assert [(x.site.longitude, len(x.x)) for x in data] == [(-116.81875, 2), (-116.5, 2), (-116, 1)]


def test_a_map_whose_header_gives_no_unit():
    data, (note,) = load(*(write(f"{x}s.txt", "# lon lat vel err\n" + MAP.format(300)) for x in (1, 2)))
    assert_allclose([data[0].observed, data[0].sigma], [[0.3, 0.3], [1e-4, 1e-4]])
    assert "read in m/s" in note


def test_an_empty_first_column_keeps_its_place():
    data, _ = load(write("a.csv", "u_km_s,c_km_s,x_km,period\n,3,1,5\n,3.1,2,5\n"))
    assert (data[0].velocity_type, data[0].observed, data[0].site.x) == ("phase", [3], 1)


@pytest.mark.parametrize(
    ("names", "periods", "label"),
    [
        ("10s.txt 7.5s.txt", [7.5, 10], "rayleigh phase"),
        ("LoveGroup_v2_T7.5 LoveGroup_v2_T10", [7.5, 10], "love group"),
        ("rayleigh_group_0.5Hz.dat rayleigh_group_0.25Hz.dat", [2, 4], "rayleigh group"),
        ("love/2020_7p5sec.xyz love/2020_010sec.xyz", [7.5, 10], "love phase"),
        ("c_2020_05.txt c_2020_10.txt", [5, 10], "the number in each file name was taken as the period"),
        ("mode1_5s.txt mode1_8s.txt", [5, 8], "rayleigh phase mode 1"),
        ("map1.txt map2.txt", None, "may be a running count"),
        ("c_7_5s.txt c_10s.txt", None, "not clear which number"),
        ("a1_5.txt a2_10.txt", None, "not clear which number"),
        ("a.txt b.txt", None, "no header says what the file contains"),
    ],
)
def test_the_period_in_a_name(names, periods, label):
    files = [write(name, MAP.format(3)) for name in names.split()]
    if periods is None:
        with pytest.raises(InputError, match=label):
            load(*files)
        assert load(*files, file_periods=[4, 2])[0][0].x.tolist() == [2, 4]
    else:
        data, (note,) = load(*files)
        assert data[0].x.tolist() == periods
        assert label in note


def test_what_is_assumed_of_files_with_no_header():
    for name, period in (("a", "period = 25 s"), ("b", "frequency = 0.1")):
        write(f"maps/{name}.txt", f"# {period}\n34 -118 3000\n34.5 -118 3100\n")
    data, (note,) = load("maps/*.txt")
    assert "latitude, longitude, velocity in m/s" in note
    assert (data[0].site.name, data[0].x.tolist(), data[0].observed[0], data[0].spherical) == (
        "34N 118W",
        [10, 25],
        3,
        True,
    )
    assert 'maps/b.txt"' in text_in(Path(), Config("", Path(), tree_of_curves(["maps/*.txt"])))
    data, notes = load("maps/*.txt", columns=["x_m", "y_m", "velocity_m_s"], wave="love", velocity="phase")
    assert (data[0].site.x, data[0].wave, notes) == (0.034, "love", [])
    with pytest.raises(InputError, match="name gives a period of 5 s, but a line in the file gives 25 s"):
        load("maps/b.txt", write("5s.txt", Path("maps/a.txt").read_text()))
    with pytest.raises(InputError, match="seem to be in km/s"):
        load("maps/b.txt", write("5s.txt", "34 -118 3\n35 -118 3\n"))
    with pytest.raises(InputError, match="cannot be degrees"):
        load(*(write(name, "500000 3800000 3\n") for name in ("5s.txt", "6s.txt")))
    with pytest.raises(InputError, match="not maps of one area"):  # two sites' curves, with no header
        load(write("site5.txt", "1 2.1 0.1\n2 2.2 0.1\n"), write("site8.txt", "1 2.3 0.1\n2 2.4 0.1\n"))


def test_the_names_and_attributes_of_netcdf():
    data = grid()
    expected = {key: x for key, x in curves(load(data)[0]).items() if key[2] == "phase"}
    other = xr.Dataset({"v": 1000 * data.phase_velocity, "dv": 1000 * data.phase_sigma}).rename(lat="j", lon="i")
    other.v.attrs, other.dv.attrs = {}, {"units": "m s-1"}
    other.i.attrs, other.j.attrs = {"units": "degrees_east"}, {"standard_name": "latitude"}
    other["period"] = (1000 * other.period.values).astype("m8[ms]")
    found, (note,) = load(other, variables={"dv": "sigma"})
    assert_same(found, expected)
    assert "v has no units attribute, and was read in m/s" in note
    assert "not used: the variable 'dv'" in load(other)[1][0]
    array = data.phase_velocity.rename("c").assign_attrs(long_name="Love wave phase velocity")
    assert {x.wave for x in load(array)[0]} == {"love"}
    for period in (3, 12):  # GMT's grids
        data.phase_velocity.sel(period=period, drop=True).rename("z").to_netcdf(f"{period}s.grd", engine="scipy")
    assert load("3s.grd", "12s.grd")[0][0].x.tolist() == [3, 12]
    for wrong, message in (
        (array.expand_dims(year=2), "the dimension 'year' of .* has no recognised coordinate"),
        (array.assign_attrs(units="%"), "the unit '%'"),
        (array * 100, "at period=3.0 lat=32.7 lon=-116.85: .* faster than any rock"),
        (write("broken.nc", "CDF\x01 and no more"), "not a readable NetCDF file"),
    ):
        with pytest.raises(InputError, match=message):
            load(wrong)


def test_a_long_table_of_hv():
    f = np.geomspace(0.5, 20, 150)
    rows = pd.concat(
        pd.DataFrame({"station": s, "x_m": x, "frequency": f, "hv": x + f, "sigma_ln": 0.1})
        for s, x in (("A", 1), ("B", 2))
    )
    head = "# horizontals = geometric\n# konno_ohmachi = 40\n"
    (_, second), notes = load(write("many.csv", head + rows.to_csv(index=False)))
    (alone,), _ = load(write("one.csv", head + rows[150:].iloc[:, 2:].to_csv(index=False)))
    assert (type(second), second.site, notes) == (js.DiffuseHV, js.Site("B", 0.002), [])
    np.testing.assert_equal(*({**x.identity(), "site": 0, "name": 0, "origin": 0} for x in (second, alone)))
    assert len(load(rows.set_index(["station", "frequency"]).hv.to_xarray())[0]) == 2


def test_a_list_of_stations_gives_elevations():
    write("a/A.csv", "period,velocity_km_s\n1,2\n")
    write("list.csv", "station,x_m,elevation_m,file\nA,0,120,A.csv\nB,5,,A.csv\n")
    (data,) = objects_of(read_config({"data": [{"kind": "dispersion", "stations": "list.csv"}]})).data
    assert [x.site.elevation for x in data] == [0.12, None]
    assert data_record(data * 200) == {"data": [{"kind": "dispersion", "name": "A.csv", "count": 400}]}


def test_arrays_go_straight_into_a_problem_and_soils_are_shown_in_metres():
    table = {"x_m": [0, 0, 10, 10], "frequency_hz": [5, 20, 5, 20], "velocity_m_s": [400, 200, 420, 210]}
    assert [x.site.x for x in js.Problem(js.UnknownLayers(), table).data] == [0, 0.01]
    assert prepare_sampling(pd.DataFrame(table)).made.tree["units"] == "m"


@pytest.mark.slow
def test_the_grid_example(cli):
    assert "jaxseis sample" in cli("example", "grid")
    data, notes = load("grid/curves.csv")
    assert (len({x.site for x in data}), len(data), notes) == (206, 412, [])
    assert len(objects_of(read_config("grid/grid.toml")).data[0]) == 412


def test_the_southern_california_grid(field):
    data, notes = load(field / "socal-grid/curves.csv")
    assert (len(data), sum(len(x.x) for x in data), notes) == (2 * 4077, 2 * 69309, [])
    assert (data[1].site.name, data[1].observed[0], data[1].sigma[0]) == ("32.7N 116.85W", 2.7903, 0.116)


def test_a_folder_labels_its_maps_however_it_is_named(monkeypatch):
    names = [Path(write(f"love_group/{period}s.txt", MAP.format(3))).name for period in (5, 10)]
    Path("love_group/out").mkdir()
    for folder, prefix in (("love_group", ""), ("out", "../")):
        monkeypatch.chdir(folder)
        data, _ = load(*(prefix + name for name in names))
        assert (data[0].wave, data[0].velocity_type) == ("love", "group")


@pytest.mark.parametrize(
    ("title", "label", "is_said"),
    [
        ("Maps from the Seismology Group", ("rayleigh", "phase"), False),
        ("Love wave group velocities", ("love", "group"), True),
        ("Rayleigh and Love wave phase velocity", ("rayleigh", "phase"), True),
    ],
)
def test_a_title_labels_maps_only_by_a_clear_phrase_and_says_so(title, label, is_said):
    velocity = (("period", "lat", "lon"), np.full((2, 2, 1), 3.0), {"units": "km/s"})
    maps = xr.Dataset({"c": velocity}, {"period": [5, 10], "lat": [34, 35], "lon": [-118]}, {"title": title})
    data, notes = load(maps)
    assert (data[0].wave, data[0].velocity_type) == label
    assert any("because of the title" in note for note in notes) == is_said


def test_a_long_table_gives_each_site_its_water():
    rows = [f"{row},{depth}" for row, depth in zip(ROWS.split(), (20, 20, "", ""), strict=True)]
    data, _ = load(write("maps.csv", "\n".join([HEADER.strip() + ",water_depth_m", *rows])))
    assert [item.site.water_depth for item in data] == [0.02, None]

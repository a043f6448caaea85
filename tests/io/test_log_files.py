"""Logs as data: where their rows lie, their errors and their gaps. Depths are in m here, and velocities in m/s."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.configuration.curves_alone import tree_of_curves
from jaxseis.configuration.objects import data_objects
from jaxseis.io.formats.model_files import read_log
from jaxseis.workflows.sampling import prepare_sampling
from tests.helpers import write_curve
from tests.io.test_logs_and_lists import KIKNET

pytestmark = pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def logs(text, **keys):
    Path("log.csv").write_text(text, encoding="utf-8")
    return list(data_objects({"kind": "log", "file": "log.csv"} | keys, None))


def rows(log):
    return 1000 * np.column_stack([log.top, log.bottom, log.observed])


TWO = [[0, 4, 140], [4, 14, 230]]
OPEN = [[0, 4, 140], [4, 4.8, 230]]


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("From (m),To (m),Vs (m/s)\n0,4,140\n4,14,230\n", TWO, None),
        ("thickness_m,vs_m_s,density_g_cm3\n4,140,1.8\n10,230,1.9\n", TWO, None),
        ("base_km;vs_km_s\n0,004;0,14\n0,014;0,23\n", TWO, None),
        ("depth_m,vs_m_s\n0,140\n4,140\n4,230\n14,230\n", TWO, None),
        ("depth_ft,vs_ft_s\n10,500\n20,1000\n", [[3.048, 3.048, 152.4], [6.096, 6.096, 304.8]], None),
        ("top_m,base_m,vs_m_s\n2,2,140\n3,3,150\n", [[2, 2, 140], [3, 3, 150]], None),
        ("top_m,base_m,vs_m_s\n1.5,4,140\n9,14,230\n", [[1.5, 4, 140], [9, 14, 230]], None),
        ("top_m,thickness_m,vs_m_s\n0,4,140\n9,5,230\n", [[0, 4, 140], [9, 14, 230]], None),
        ("top_m,base_m,vs_m_s\n0,10,140\n0,30,230\n", [[0, 10, 140], [0, 30, 230]], None),
        ("top_m,vs_m_s\n0,140\n4,230\n", OPEN, "line 3: the last row has no bottom.*4 to 4.8 m"),
        ("thickness_m,vs_m_s\n4,140\n0,230\n", OPEN, "no bottom"),
        ("thickness_m,vs_m_s\n4,140\n9999,230\n", OPEN, "no bottom"),
        ("top_m,base_m,vs_m_s\n0,4,140\n4,half-space,230\n", OPEN, "no bottom"),
        ("2\n4 400 140 1800\n0 1500 230 1900\n", OPEN, "no bottom"),
        ("base_m,vs_m_s\n4,140\n9,-999\n14,230\n", [[0, 4, 140], [9, 14, 230]], "no Vs in line 3"),
        ("depth_m,vs_m_s\n0,0\n2,140\n3,\n4,n/a\n", [[2, 2, 140]], "no Vs in line 2, 4"),
        (
            "thickness_m,vs_m_s,vp_m_s\n20,0,1500\n4,140,1550\n10,230,1600\n",
            TWO,
            "water, so depths are measured from 20 m",
        ),
        ("top_m,base_m,vs_m_s,vp_m_s\n-20,0,0,1500\n0,4,140,1550\n4,14,230,1600\n", TWO, None),
        (KIKNET, [[0, 4, 140], [4, 16, 240], [16, 36, 370], [36, 43.2, 700]], "no bottom"),
    ],
)
def test_a_log_is_fitted_only_where_it_measured_and_serves_as_a_reference_too(text, expected, warning):
    with pytest.warns(js.InputWarning, match=warning) if warning else warnings.catch_warnings(action="error"):
        assert_allclose(rows(logs(text)[0]), expected, atol=1e-9)
    assert {round(1000 * vs, 6) for vs in read_log(Path("log.csv")).vs if vs} == {row[2] for row in expected}


def test_a_reference_says_that_it_fills_a_gap_and_nothing_of_its_errors():
    Path("log.csv").write_text("top_m,base_m,vs_m_s,vs_sigma\n0,4,140,9\n9,14,230,9\n")
    with pytest.warns(js.InputWarning) as said:
        assert_allclose(read_log(Path("log.csv")).thickness, [0.009, 0])
    assert len(said) == 1 and "line 2: there is a gap below" in str(said[0].message)


@pytest.mark.parametrize(
    ("header", "cells", "keys", "vs", "vp"),
    [
        ("", "", {}, 20, 100),
        ("vs_sigma,sigma_vp_km_s", "8,0.3", {}, 8, 300),
        ("Vs error (%),vp_cov", "5%,0.2", {}, 10, 200),
        ("sigma_ln", "0.05", {}, 10, 50),
        ("sigma", "8", {}, 8, 40),
        ("sigma,vp_std", "8,70", {}, 8, 70),
        ("vp_sigma", "70", {}, 20, 70),
        ("sigma", "8", {"sigma_relative": 0.2}, 40, 200),
        ("", "", {"sigma": 0.03}, 30, 150),
        ("cov", "0.02", {"sigma_floor": 0.01}, 10, 20),
    ],
)
def test_each_velocity_gets_its_own_sigma(header, cells, keys, vs, vp):
    found = logs(f"depth_m,vs_m_s,vp_m_s,{header}\n1,200,1000,{cells}\n2,200,1000,{cells}\n", **keys)
    assert [(log.name, log.weight) for log in found] == [("log.csv (Vs)", 0.5), ("log.csv (Vp)", 0.5)]
    assert_allclose([1000 * log.sigma for log in found], [[vs, vs], [vp, vp]])


def test_a_missing_sigma_is_no_smaller_than_the_others():
    with pytest.warns(js.InputWarning, match="line 3: 1 row.* no sigma"):
        assert_allclose(logs("depth_m,vs_m_s,sigma\n1,200,30\n2,400,\n")[0].sigma, [0.03, 0.06])


def test_keys_choose_the_velocity_and_the_depths_in_the_units_of_the_configuration():
    Path("log.txt").write_text(KIKNET)
    entry = {"kind": "log", "file": "log.txt", "velocity": "vp", "depths": [10, 60], "sigma": 100}
    with warnings.catch_warnings(action="error"):
        (log,) = prepare_sampling({"units": "m", "data": [entry]}).problem.data
    assert_allclose(rows(log), [[10, 16, 1500], [16, 36, 1700], [36, 60, 2200]])
    assert_allclose(log.sigma, 0.1)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("depth_m,vs\n1,140\n", {}, "'vs' has no unit"),
        ("depth_m,vs_km_s\n1,140\n", {}, "line 2: Vs is 140 km/s"),
        ("depth_m,vp_km_s\n1,1400\n", {}, "line 2: Vp is faster than any rock"),
        ("depth_m,vs_m_s,vp_m_s\n1,400,140\n", {}, "line 2: Vp 0.14 km/s with Vs 0.4"),
        ("depth_m,vs_m_s\n1,140\n5,150\n2,160\n3,170\n", {}, "line 3: .*from the top down"),
        ("depth_m,vs_m_s\n1,140\n5,150\n2,160\n", {}, "line 3: .*from the top down"),
        ("depth_m,vs_m_s\n-3,140\n-1,150\n", {}, "line 2: the depth is negative"),
        ("top_m,base_m,vs_m_s\n4,2,140\n5,6,150\n", {}, "line 2: the base of this interval lies above its top"),
        ("top_m,vs_m_s\n0,140\n", {}, "line 2: the only layer has no bottom"),
        ("depth_m,vs_m_s\n1,14O\n2,150\n", {}, "line 2: vs_m_s"),
        ("depth_m,vs_m_s\n1,\n2,-\n", {}, "no row has a Vs"),
        ("depth_m,vs_m_s\n1,140\n", {"velocity": "vp"}, "no column vp_km_s"),
        ("depth_m,vs_m_s\n1,140\n", {"depths": [2, 30]}, "no row has a Vs or Vp within the range given in depths"),
        ("depth_m,vs_m_s,sigma\n1,140,5\n2,150,0\n", {}, "line 3: sigma is 0"),
        ("depth_m,vs_m_s,sigma,cov\n1,140,5,0.1\n", {}, "both give the error of Vs"),
        ("site,depth_m,vs_m_s\nA,1,140\nB,1,150\n", {"site": "C"}, "contains the sites A.*B, but not 'C'"),
    ],
)
def test_refusals(text, keys, message):
    with pytest.raises(js.InputError, match=f"log.csv.*{message}"):
        logs(text, **keys)


def test_many_sites_come_from_a_list_or_from_a_column():
    found = logs("site,thickness_m,vs_m_s\nA,4,140\nA,10,230\nB,6,300\n")
    assert [log.site.name for log in found] == ["A", "B"]
    assert_allclose(np.vstack(list(map(rows, found))), [*TWO, [0, 6, 300]])
    assert_allclose(read_log(Path("log.csv"), "A").vs, [0.14, 0.23])
    Path("own.csv").write_text("depth_m,vs_m_s\n3,500\n")
    Path("list.csv").write_text("station,x_m,file,water_depth_m\nB,0,log.csv,\nC,50,own.csv,12\n")
    data = prepare_sampling({"data": [{"kind": "log", "stations": "list.csv"}]}).problem.data
    assert [(log.site.name, log.site.water_depth, *log.observed) for log in data] == [
        ("B", None, 0.3),
        ("C", 0.012, 0.5),
    ]


@pytest.mark.parametrize(
    "text",
    [KIKNET, "Depth (m)\tVp (m/s)\n1\t400\n2\t500\n", "depth_m vs_m_s sigma\n1 140 9\n2 150 9\n3 160 9\n"],
)
def test_a_log_is_known_by_its_header(text):
    write_curve("curve.csv")
    Path("hole.txt").write_text(text)
    assert [entry["kind"] for entry in tree_of_curves(["curve.csv", "hole.txt"])["data"]] == ["dispersion", "log"]


def test_columns_in_python_are_known_as_a_log():
    columns = {"depth_m": [1, 2, 3], "vs_m_s": [140, np.nan, 160]}
    for table in (columns, pd.DataFrame(columns).set_index("depth_m")):
        assert_allclose(rows(*data_objects(table, None)), [[1, 1, 140], [3, 3, 160]])


def test_every_measured_profile_is_read_whole(field):
    path = field / "measured-profiles/utah_wfcvm.csv"
    found = list(data_objects({"kind": "log", "file": str(path), "velocity": "vs"}, None))
    sites = pd.read_csv(path.with_name("utah_wfcvm_sites.csv"), index_col="site")
    assert [log.site.name for log in found] == list(sites.index)
    assert_allclose([1000 * log.bottom[-1] for log in found], sites["depth_m"], atol=0.06)

"""Site classes, profiles for a response analysis, a reference model, and warnings by the dozen."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxseis as js
from jaxseis.core.errors import grouped
from jaxseis.report.parts import class_sentences
from jaxseis.results.site_class import class_table, classes
from tests.helpers import soils


def ground(thickness, vs):
    """In m and m/s."""
    thickness, vs = np.array([[*thickness, 0]]) / 1000, np.array([vs]) / 1000
    return js.LayeredModel(thickness, 2 * vs, vs, 0 * vs + 2)


@pytest.mark.parametrize(
    ("thickness", "vs", "expected"),
    [
        ([], [152], "E E D"),
        ([], [153], "DE E D"),
        ([], [180], "DE D C"),
        ([], [304.8], "D D C"),
        ([], [360], "CD D C"),
        ([], [442], "C C B"),
        ([], [780], "BC B B"),
        ([], [1510], "B A A"),
        ([], [1525], "A A A"),
        ([30], [212, 3000], "D D C"),  # the last 0.48 m of 100 ft lift it over 700 ft/s
        ([10], [200, 900], "CD C E"),
        ([4], [200, 900], "C C B"),
        ([22], [200, 900], "D D C"),
        ([10], [400, 900], "C C B"),
        ([10, 5], [200, 900, 500], "CD D C"),
        ([5], [500, 2000], "B B A"),  # type A has at most 5 m of weaker cover
        ([8], [500, 2000], "B B B"),
        ([6], [300, 3000], "B B E"),
        ([10, 0, 0], [200, 100, 100, 900], "CD C E"),
    ],
)
def test_classes_follow_the_codes(thickness, vs, expected):
    assert [found[0] for found in classes(ground(thickness, vs)).values()] == expected.split()


@given(st.integers(0, 1000))
def test_each_codes_shares_sum_to_one_and_stiffer_ground_is_never_in_a_softer_class(seed):
    models = soils(20, 5, seed)
    table = class_table(models)
    assert [table["share"][table["code"] == code].sum() for code in set(table["code"])] == pytest.approx([1, 1, 1])
    assert np.all(classes(models._replace(vs=1.3 * models.vs))["NEHRP"] <= classes(models)["NEHRP"])


def test_a_result_hands_on_profiles_that_pystrata_reads_and_compares_a_log(tmp_path, monkeypatch):
    import pandas as pd
    import pystrata

    monkeypatch.chdir(tmp_path)
    f, truth = np.geomspace(8, 30, 12), js.LayeredModel(*np.array([[0.012, 0], [0.4, 2], [0.2, 1], [2, 2]]))
    velocity = np.asarray(js.phase_velocity(truth, 1 / f))
    Path("log.csv").write_text("top_m,vs_m_s\n0,200\n12,1000\n")
    model = {"vp": {"ratio": 2}, "density": 2, "layers": [{"vs": 0.2, "thickness": [0.005, 0.03]}, {"vs": 1.0}]}
    data = {"kind": "dispersion", "table": {"frequency_hz": f, "velocity_km_s": velocity}, "sigma_relative": 0.2}
    with pytest.warns(js.InputWarning, match="no Vp or density"):
        result = js.invert({"model": model, "data": [data], "reference": "log.csv", "search": {"runs": 1}})
    result.save("result.h5")
    js.write(result := js.load("result.h5"), "out", profiles=3)

    assert result.site().fits[0].reference[::-1] == pytest.approx(velocity, rel=1e-4)
    assert json.loads(Path("out/summary.json").read_text())["classes"]["Eurocode 8"] == "E"
    assert "do not resolve the top 30 m" in class_sentences(result.site().products.classes)[0]
    table = pd.read_csv("out/profiles.csv")
    profiles = [pystrata.site.Profile.from_dataframe(rows) for _, rows in table.groupby("profile")]
    assert len(profiles) == 3 and profiles[0].time_average_vel(30) == pytest.approx(30 / (0.06 + 0.018), rel=1e-3)
    assert profiles[0][0].density == pytest.approx(2)
    with pytest.warns(js.InputWarning, match="several models"):
        assert js.read_model("out/profiles.geopsy.txt").thickness[0] == pytest.approx(0.012, rel=1e-3)


def test_a_class_from_long_waves_alone_is_not_to_be_quoted(kanto):
    assert "do not resolve the top 30 m" in class_sentences(kanto.site().products.classes)[0]


def test_like_warnings_become_one_and_others_stay():
    alike = [f"site S{n}: s{n}.csv: the best model misses the data by {n}.5 sigma (rms)" for n in range(60)]
    others = [f"site S1: thickness.{n} is at its lower bound" for n in range(1, 6)]
    first, *rest = grouped(alike + others)
    assert first.startswith(f"{alike[0]}. The same applies to 59 more: S1, S2") and rest == others

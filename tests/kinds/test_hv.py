import re
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.core.smoothing import UNSMOOTHED, Smoothing, konno_ohmachi, parzen
from jaxseis.problems.evaluator import Evaluator
from jaxseis.problems.misfit import Variation
from jaxseis.workflows import tutorial_records
from jaxseis.workflows.inverting import prepare
from tests.helpers import fixed_layers
from tests.records import ground, silent, three

SITE = tutorial_records.MODEL
F = np.geomspace(0.2, 40, 300)
DIFFUSE = {"kind": "hv", "theory": "diffuse"}
B40 = Smoothing("konno_ohmachi", 40)


def job(*data, model=SITE):
    """Only the first thickness is searched, and the truth is in the middle of its range."""
    layers = fixed_layers(model)
    layers[0]["thickness"] = [0.5 * model.thickness[0], 1.5 * model.thickness[0]]
    return prepare({"model": {"layers": layers}, "data": list(data)})


def predictions(*data, model=SITE):
    problem = job(*data, model=model).problem
    found = Evaluator(problem, Variation(), 1)(np.full((1, problem.layout.size, 1), 0.5), np.zeros(1, int))
    return [(own, own.shown(fit.predicted[:, 0])) for own, fit in zip(problem.data, found, strict=True)]


def bumps(*peaks):
    ratio = 1 + sum((height - 1) * np.exp(-0.5 * (np.log(F / f0) / width) ** 2) for f0, height, width in peaks)
    return {"frequency_hz": F, "hv": ratio, "sigma_ln": 0.2 + 0 * F}


def test_the_prediction_is_what_each_way_of_measuring_gives():
    """The ways differ by up to 60 %, and one smoothing from the other by 30 % at the peak."""
    noise = tutorial_records.array_noise(SITE, {"A": np.zeros(2)}, 30_000, np.random.default_rng(0))
    ways = [("quadratic", 40), ("geometric", 40), ("total", 15), ("arithmetic", 15), ("maximum", 40)]
    curves = [js.hv(noise, horizontals=way, bandwidth=b, window=200, frequencies=(0.25, 5)) for way, b in ways]
    with silent():
        found = predictions(*(DIFFUSE | {"table": curve, "points": 60} for curve in curves))
    for data, predicted in found:
        error = np.log(predicted / data.observed)
        assert abs(error.mean()) < 0.02, data.horizontals
        assert error.std() < 0.03, data.horizontals


@pytest.mark.parametrize("smoothing", [B40, Smoothing("konno_ohmachi", 10), Smoothing("parzen", 0.4)], ids=str)
def test_smoothing_on_a_coarse_grid_is_that_of_a_dense_spectrum(smoothing):
    def spectrum(f):
        return 1 + 5 * np.exp(-0.5 * (np.log(f / 2) / 0.1) ** 2)

    centres, dense = np.geomspace(1, 5, 30), np.linspace(0.01, 12, 12000)
    window = (parzen if smoothing.window == "parzen" else konno_ohmachi)(dense, centres[:, None], smoothing.width)
    grid, matrix = smoothing.smoother(centres, 0.04)
    assert_allclose(matrix @ spectrum(grid), window @ spectrum(dense) / window.sum(axis=1), rtol=3e-3)


ROWS = "1\t2\t1.5\t2.7\n2\t4\t3\t5.3\n3\t1\t0.7\t1.4\n"
GEOPSY = "# GEOPSY output version 1.1\n# Number of windows = 30\n# Frequency\tAverage\tMin\tMax\n" + ROWS
HVSRPY = """# {
#   "smoothing": {
#     "operator": "%s",
#     "bandwidth": %s
#   },
#   "method_to_combine_horizontals": "%s"
# }
# frequency (Hz),hvsr curve 1,hvsr curve 2,mean curve (lognormal),mean curve std (lognormal)
1,2,2,2,0.3\n2,4,4,4,0.3\n3,1,1,1,0.3
"""
PLAIN = "frequency_hz,hv,sigma_ln\n1,2,0.3\n2,4,0.3\n3,1,0.3\n"


@pytest.mark.parametrize(
    ("text", "log", "keys", "expected"),
    [
        ("# horizontals = total\n# konno_ohmachi = 40\n# windows = 9\n" + PLAIN, "", {}, ("total", B40, 9)),
        ("# horizontals = total\n# parzen = 1\n" + PLAIN, "", {"smoothing": "none"}, ("total", UNSMOOTHED, None)),
        (
            "# horizontals = RotD50\n# konno_ohmachi = 0.2\n" + PLAIN,
            "",
            {"horizontals": "total", "smoothing": 40},
            ("total", B40, None),
        ),
        (PLAIN, "", {"horizontals": "geometric", "smoothing": {"parzen": 0.2}}, ("geometric", ("parzen", 0.2), None)),
        (HVSRPY % ("konno_and_ohmachi", 40, "geometric_mean"), "", {}, ("geometric", B40, 2)),
        (HVSRPY % ("parzen", 0.5, "total_horizontal_energy"), "", {}, ("total", ("parzen", 0.5), 2)),
        (
            GEOPSY,
            "SMOOTHING_TYPE=KonnoOmachi\nSMOOTHING_CONSTANT=40.00\nHORIZONTAL_COMPONENTS=Squared\n",
            {},
            ("quadratic", B40, 30),
        ),
        (
            GEOPSY,
            "SMOOTHING_METHOD=Function\r\nSMOOTHING_WIDTH_TYPE=Log\r\nSMOOTHING_WIDTH=0.2\r\n"
            "SMOOTHING_WINDOW_TYPE=KonnoOhmachi\r\nHORIZONTAL_COMPONENTS=Energy\r\n",
            {},
            ("total", ("konno_ohmachi", pytest.approx(40, rel=0.01)), 30),
        ),
    ],
    ids=["ours", "a key wins", "over any value", "keys", "hvsrpy", "hvsrpy parzen", "geopsy 2", "geopsy 3"],
)
def test_the_way_of_measuring_comes_from_the_file_or_a_key(tmp_path, text, log, keys, expected):
    (tmp_path / "site.hv").write_text(text)
    (tmp_path / "site.log").write_text(log)
    prepared = job(DIFFUSE | {"file": str(tmp_path / "site.hv")} | keys)
    data = prepared.problem.data[0]
    assert (data.horizontals, data.smoothing, data.windows) == expected
    assert prepared.notes == []


@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
@pytest.mark.parametrize(
    ("text", "assumed"),
    [
        (PLAIN, 'horizontals = "quadratic" and smoothing = "none"'),
        (GEOPSY, 'horizontals = "quadratic" and smoothing = "none"'),
        (HVSRPY % ("savitzky_and_golay", 9, "geometric_mean"), 'assumes smoothing = "none"'),
    ],
    ids=["plain", "no log", "another window"],
)
def test_a_way_that_is_not_known_is_not_assumed_in_silence(tmp_path, text, assumed):
    (tmp_path / "site.hv").write_text(text)
    (note,) = job(DIFFUSE | {"file": str(tmp_path / "site.hv")}).notes
    assert assumed in note


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"kind": "hv", "factor": [0.5, 2]}, 'factor applies only to theory = "diffuse"'),
        (DIFFUSE | {"visible": False}, 'visible applies only to theory = "ellipticity"'),
        (DIFFUSE | {"smoothing": 0.4}, "smoothing"),
        (DIFFUSE | {"factor": 0}, "factor"),
    ],
    ids=str,
)
def test_keys_that_cannot_apply_are_refused(keys, cause):
    with pytest.raises(js.InputError, match=cause):
        job(keys | {"table": bumps((2, 5, 0.2))})


@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
def test_without_a_theory_the_ellipticity_stays_and_a_peak_in_the_band_is_pointed_out():
    entry = {"kind": "hv", "table": bumps((2, 5, 0.2))}
    prepared = job(entry)
    assert prepared.problem.data[0].details()["theory"] == "ellipticity"
    assert "the frequency band contains the peak at 2" in prepared.notes[0]
    assert job(entry | {"frequencies": [2.2, 5]}).notes == job(entry | {"theory": "ellipticity"}).notes == []


@pytest.mark.parametrize(
    ("peaks", "taken", "said"),
    [
        ([(1.5, 4, 0.2)], 1.5, None),
        ([(1.5, 4, 0.2), (29.5, 7, 0.1)], 1.5, r"clear peaks at 1\.5\d*, 29\.\d Hz, and the lowest is taken"),
        ([(0.4, 1.5, 0.2), (6, 5, 0.2)], 6, None),
        ([(1.5, 4, 0.2), (25, 9, 0.012)], 1.5, "and not its highest point"),
        ([(0.4, 3.2, 0.03), (0.9, 4.5, 0.3)], 0.9, None),
        ([(3, 1.6, 0.3)], 3, "no clear peak"),
    ],
    ids=["one", "two", "a low bump", "a machine", "a ripple", "none"],
)
def test_the_lowest_clear_peak_is_the_resonance(peaks, taken, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = job({"kind": "hv_peak", "table": bumps(*peaks)}).problem.data[0]
    assert_allclose(data.observed, taken, rtol=0.01)
    assert len(caught) == bool(said)
    assert not said or re.search(said, str(caught[0].message))


def test_the_diffuse_peak_is_the_top_of_the_curve():
    f = np.geomspace(0.2, 1.5, 2000)
    with jax.enable_x64(True):
        top = f[np.argmax(js.diffuse_hv(SITE, f))]
    found = predictions(*({"kind": "hv_peak", "theory": "diffuse", "frequency": top * shift} for shift in (0.6, 1.3)))
    assert_allclose([predicted[0] for _, predicted in found], top, rtol=0.01)


@pytest.mark.slow
def test_a_curve_of_unknown_scale_gives_the_depth_and_its_factor():
    f = np.geomspace(0.2, 3, 40)
    table = {"frequency_hz": f, "hv": 2**0.5 * np.asarray(js.diffuse_hv(SITE, f)), "sigma_ln": 0.1 + 0 * f}
    layers = fixed_layers(SITE)
    layers[1]["thickness"] = [0.1, 1.5]
    data = [DIFFUSE | {"table": table, "factor": [0.5, 2], "smoothing": "none"}]
    with silent():
        result = js.invert({"model": {"layers": layers}, "data": data, "search": {"runs": 1, "generations": 20}})
    assert_allclose(result.site().parameters["best"], [0.45, 2**0.5], rtol=2e-3)


def test_one_azimuth_is_not_taken_as_combined_horizontals(tmp_path):
    js.write(js.hv(three(ground()), horizontals="total", by_azimuth=90), tmp_path / "hv.csv")
    lines = (tmp_path / "hv.azimuth.csv").read_text().splitlines()
    (tmp_path / "one.csv").write_text("\n".join(line for line in lines if not line.startswith("90")))
    with pytest.warns(js.InputWarning, match="not used: column 'azimuth"):
        assert job(DIFFUSE | {"file": str(tmp_path / "one.csv")}).problem.data[0].horizontals == "arithmetic"

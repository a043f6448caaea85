"""Problems that are built from objects: the same as from a configuration, and bad arguments refused."""

import pickle
import re
import shlex
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxseis as js
from jaxseis.workflows import progress
from jaxseis.workflows.sampling import prepare_sampling
from tests.helpers import EXAMPLES, write_curve

Q, RAY = {"a": 15, "b": 0}, {"incidence": 40, "band": (0.2, 2.0)}


def columns(name, folder=EXAMPLES):
    lines = [line for line in (folder / name).read_text().splitlines() if not line.startswith("#")]
    return np.loadtxt(lines[1:], delimiter=",").T


def phase(name, **labels):
    period, velocity, sigma = columns(name)
    return js.Dispersion(period=period, velocity=velocity, sigma=sigma, **labels)


def converted(name, **labels):
    time, amplitude, sigma = columns(name)
    return js.ReceiverFunction(time=time, amplitude=amplitude, sigma=sigma, **RAY, **labels)


def kanto_objects():
    vs = [(0.3, 0.8), (0.8, 1.8), (1.5, 2.0), 3.0]
    layers = js.Layers([(0.1, 1), (0.1, 1.5), (0.1, 1.5)], vs, "kitsunezaki", [1.8, 2.0, 2.3, 2.5], q=Q)
    return layers, [phase("kanto/phase.csv"), converted("kanto/rf.csv")]


def multisite_objects():
    vs = [(0.3, 0.7), (0.6, 1.2), (1.1, 2.0), 3.0]
    layers = js.Layers([(0.1, 1), (0.1, 1.5), (0.1, 2)], vs, "kitsunezaki", [1.8, 2.0, 2.3, 2.5], q=Q, shared=["vs"])
    return layers, [
        converted("multisite/a_rf.csv", site="a"),
        *(phase(f"multisite/{x}_phase.csv", site=x) for x in "bc"),
    ]


def peak_objects():
    laws = [
        [{"surface": a, "gradient": b}, rock] for a, b, rock in ((0.6, 0.47, 3.0), (1.45, 0.31, 5.4), (1.0, 0.52, 2.5))
    ]
    return js.Layers([(0.05, 1.5)], *laws), [js.HVPeak(frequency=0.3, sigma=0.015, theory="diffuse")]


def sh_objects():
    thickness, vs = [(0.02, 0.5), (0.05, 1.0), (0.1, 1.5)], [(0.3, 0.7), (0.6, 1.5), (1.4, 2.2), 3.0]
    same, data = {"picks": (8.5, 10.6, 20), "band": (0.2, 1), "incidence": (0, 50)}, []
    for number, rise_time in enumerate([(0.9, 1.2), (1.1, 1.3), (1.4, 1.6)], 1):
        time, amplitude = columns(f"sh/event{number}.csv")
        data.append(js.SHWaveform(time=time, amplitude=amplitude, rise_time=rise_time, **same))
    return js.Layers(thickness, vs, "kitsunezaki", "ludwig", q={"a": (1, 20), "b": (0.3, 2.0)}), data


def shallow_objects():
    layers = js.Layers(
        thickness=[(0.001, 0.01), (0.002, 0.02), None],
        depth=[None, None, (0.015, 0.04)],
        vs=[(0.08, 0.4), (0.08, 0.5), (0.08, 0.6), (0.4, 1.0)],
        vp=[None, 1.5, 1.6, 1.9],
        poisson=[(0.25, 0.4), None, None, None],
        density=1.9,
        q=25,
        increasing=True,
    )
    (f, velocity, sigma), (frequency, hv, spread) = columns("shallow/masw.csv"), columns("shallow/hv.csv")
    curve = js.Dispersion(frequency=f, velocity=velocity / 1000, sigma=sigma / 1000)
    return layers, [curve, js.DiffuseHV(frequency=frequency, hv=hv, sigma=spread)]


def basin_objects():
    sediment = js.Material((1.8, 0.5), (0.6, 0.5), 1.9, 30)
    x, frequency, hv = columns("basin/hv.csv").reshape(3, 9, -1)
    prior = js.BasinInterface(js.Basin((0, 4), 0.8, sediment, js.Material(4.6, 2.6, 2.5, 100)), cells=16)
    return prior, [js.HVLine(x=x[:, 0], frequency=frequency[0], hv=hv)]


def assert_same_arrays(ours, theirs):
    x = theirs.draw(2)
    assert ours.parameters == theirs.parameters
    assert_array_equal(ours.draw(2), x)
    for name in ("model", "misfit"):
        for a, b in zip(*(jax.tree.leaves(getattr(problem, name)(x)) for problem in (ours, theirs)), strict=True):
            assert_allclose(a, b, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kanto", "multisite", "peak", "sh", "shallow", "basin"])
def test_an_example_gives_the_same_arrays_from_objects(name):
    theirs = js.Problem.from_config(next((EXAMPLES / name).glob("*.toml")))
    assert_same_arrays(js.Problem(*globals()[f"{name}_objects"]()), theirs)


def records_objects(folder):
    layers = js.Layers([(0.02, 0.4), (0.1, 1.0)], [(0.2, 0.6), (0.5, 1.4), 2.4], "kitsunezaki", [1.8, 2, 2.4], q=Q)
    (f, velocity, sigma), rf, hv = (columns(f"{name}.csv", folder) for name in ("curve", "rf", "hv"))
    time, amplitude, spread = rf[:, (rf[0] >= -1) & (rf[0] <= 8)]
    slowness = float(re.search(r"slowness = (.*)", (folder / "rf.csv").read_text())[1])
    kept = js.Problem.from_config(folder / "site.toml").data[2].x  # a configuration thins a dense H/V curve
    hv = dict(zip(("frequency", "hv", "sigma"), hv[:, np.isin(hv[0], kept)], strict=True))
    return layers, [
        js.Dispersion(frequency=f, velocity=velocity, sigma=sigma),
        js.ReceiverFunction(time=time, amplitude=amplitude, sigma=spread, slowness=slowness, gauss=2.5),
        js.DiffuseHV(**hv, smoothing=40, windows=40),
    ]


def masw_objects(folder):
    frequency, velocity, sigma = columns("curve.csv", folder)
    return js.UnknownLayers(), [js.Dispersion(frequency=frequency, velocity=velocity, sigma=sigma)]


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param("records", marks=pytest.mark.long), "masw"])
def test_an_example_from_records_gives_the_same_arrays_from_objects(name, cli, tmp_path):
    cli("example", name, ".")
    for command in re.findall(r"^#   jaxseis ((?:hv|rf|array|masw) .*)", Path("site.toml").read_text(), re.MULTILINE):
        cli(*shlex.split(command))
    assert_same_arrays(js.Problem(*globals()[f"{name}_objects"](tmp_path)), js.Problem.from_config("site.toml"))


def test_accuracy_is_a_setting_that_leaves_the_samples_as_they_are():
    def stages(accuracy):
        job = prepare_sampling(EXAMPLES / "shallow/site.toml", {"model.layers": "auto", "sampling.accuracy": accuracy})
        target = job.solver.likelihood.target(job.problem.tasks()[0])
        return [curves for stage in target.stages for curves, _ in stage]

    (rough, rough_hv), (precise, precise_hv) = stages("approximate"), stages("precise")
    assert (rough.kernel.guided, precise.kernel.guided, rough_hv.kernel.accuracy < precise_hv.kernel.accuracy) == (
        1,
        0,
        1,
    )
    assert_array_equal(
        np.hstack([rough.observed, rough_hv.observed]), np.hstack([precise.observed, precise_hv.observed])
    )


def test_the_whole_result_is_the_same_from_objects(kanto):
    ours, theirs = js.Problem(*kanto_objects()).invert().site(), kanto.site()
    for key in ("best", "ensemble", "misfits", "samples", "limits"):
        for a, b in zip(*(jax.tree.leaves(getattr(site, key)) for site in (ours, theirs)), strict=True):
            assert_allclose(a, b, rtol=1e-6)


def test_a_configurations_settings_are_the_defaults_and_arguments_replace_them():
    problem = js.Problem.from_config(EXAMPLES / "kanto/site.toml", {"search": {"runs": 2, "generations": 3, "seed": 5}})
    result = problem.invert(seed=7, polish=False, acceptable={"ratio": 3}, progress=False)
    assert [result.provenance.search[key] for key in ("runs", "generations", "seed")] == [2, 3, 7]
    assert "seed = 7" in result.provenance.configuration and 2 < result.site().misfits.max() / result.misfit <= 3
    with pytest.raises(js.InputError, match="search.generatons: unknown key; did you mean 'generations'"):
        problem.invert(generatons=3)


def test_a_file_a_curve_a_table_of_keys_and_an_object_are_the_same_data(tmp_path):
    write_curve(path := tmp_path / "soil.csv")
    frequency, velocity = np.loadtxt(path, delimiter=",", skiprows=1)[::-1].T
    curve = js.Curve("dispersion", {"frequency_hz": frequency, "velocity_m_s": velocity}, {})
    data = js.Dispersion(frequency=frequency, velocity=velocity / 1000)
    jobs = [prepare_sampling(item, {"sampling.steps": 100}) for item in (path, curve, [curve], data, [data])]
    given = [js.Problem(js.UnknownLayers(), item).data for item in (path, curve, {"kind": "dispersion", "file": path})]
    for (found,) in [job.problem.data for job in jobs] + given:
        assert_allclose([found.x, found.observed, found.sigma], [data.x, data.observed, 0.04 * data.observed])
        assert not found.sigma_is_stated
    assert {(job.provenance.search["steps"], job.provenance.units) for job in jobs} == {(100, "m")}


def test_a_result_from_objects_never_replaces_a_file_that_it_was_made_from(tmp_path):
    write_curve(path := tmp_path / "model.csv")
    problem = js.Problem(js.Layers([(0.002, 0.03)], [(0.1, 0.3), 0.5], {"ratio": 2}, 2), path)
    with pytest.warns(js.InputWarning, match="no sigma is given for model.csv"):
        result = problem.invert(generations=2, polish=False)
    with pytest.raises(js.InputError, match="is an input of this run"):
        js.write(result, tmp_path, overwrite=True)


def test_data_in_nested_lists_have_their_own_settings_and_a_used_problem_pickles():
    traces = [js.ReceiverFunction(**TRACE, slowness=bounds) for bounds in ((0.04, 0.05), (0.07, 0.08))]
    problem = js.Problem(js.Layers(**SOIL), [traces])
    assert problem.parameters[2:] == pickle.loads(pickle.dumps(problem)).parameters[2:] == ["slowness.1", "slowness.2"]


def test_thicknesses_in_metres_are_warned_of():
    with pytest.warns(js.InputWarning, match="at least 2 km thick.*lengths are in km"):
        js.Problem(js.Layers(**SOIL | {"thickness": [(2, 30)]}), js.Dispersion(**TWO))


def test_the_data_are_copied_and_not_changed_by_a_problem():
    velocity = np.array([0.2, 0.3])
    curve = js.Dispersion(period=[0.2, 0.1], velocity=velocity)
    velocity *= 2
    problem = js.Problem(js.UnknownLayers(), [curve, curve])
    assert [x.velocity.tolist() for x in (curve, *problem.data)] == [[0.2, 0.3]] * 3


@pytest.mark.parametrize(("wanted", "notebook"), [(True, False), (True, True), (False, False)])
def test_progress_is_shown_unless_it_is_switched_off(wanted, notebook, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_IN_NOTEBOOK" if notebook else "_IN_LOG", 0)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    js.Problem(*kanto_objects()).invert(generations=200, polish=False, progress=wanted)
    out, shown = capsys.readouterr()
    assert (out, "search: " in shown, "\r" in shown) == ("", wanted, notebook)


TWO = {"period": [0.1, 0.2], "velocity": [0.2, 0.3]}
SOIL = {"thickness": [(0.002, 0.03)], "vs": [(0.1, 0.3), 0.5], "vp": {"ratio": 2}, "density": 2}
TRACE = {"time": [0, 1], "amplitude": [1, 0], "gauss": 2}
SECTION = js.Basin((0, 1), 0.2, js.Material(1.6, 0.35, 1.9), js.Material(3.3, 1.75, 2.3))
LINE = {"x": [0.2, 0.5], "frequency": [1], "hv": [[2], [3]]}


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        (js.Dispersion, TWO | {"frequency": [10, 5]}, "either period"),
        (js.Dispersion, TWO | {"velocity": [200, 300]}, "give it in km/s"),
        (js.Dispersion, TWO | {"velocity": [0.2]}, "velocity: expected a list of 2 numbers"),
        (js.Dispersion, TWO | {"velocity": 0.2}, "velocity: expected a list of 2 numbers"),
        (js.Dispersion, TWO | {"velocity": [0.2, np.nan]}, r"velocity\[1\] is nan"),
        (js.Dispersion, TWO | {"velocity": np.ma.array([0.2, 0.3], mask=[1, 0])}, r"velocity\[0\] is nan"),
        (js.Dispersion, TWO | {"period": ["a", "b"]}, "period: expected numbers"),
        (js.Dispersion, TWO | {"sigma": [0.1, 0]}, r"sigma\[1\] is 0.0; it must be a positive"),
        (js.Dispersion, TWO | {"wave": "Lamb"}, "wave: it should be 'rayleigh' or 'love'"),
        (js.Dispersion, TWO | {"mode": [0, 0.5]}, "mode: expected whole numbers"),
        (js.Dispersion, TWO | {"aperture": 0.05}, 'applies only to mode = "effective"'),
        (js.Dispersion, TWO | {"noise": {"levl": 2}}, "did you mean 'level'"),
        (js.Dispersion, TWO | {"weight": -1}, "weight: it should be greater than 0"),
        (js.ReceiverFunction, TRACE, "the ray parameter is not known"),
        (js.ReceiverFunction, TRACE | {"incidence": (50, 20)}, "incidence: the bounds .* are reversed"),
        (js.SpectralRatio, {"frequency": [1], "ratio": [2], "depth": 118}, "if that is in m, it is 0.118 km"),
        (js.HVPeak, {"frequency": 1, "band": (2, 3)}, "lies outside"),
        (js.HVLine, LINE | {"hv": [[2, 3]]}, "for 2 stations and 1 frequencies"),
        (js.HVLine, LINE | {"x": [0.5, 0.2]}, "must be in increasing order"),
        (js.Site, {"name": "A", "latitude": 139, "longitude": 35}, "latitude: it should be less than or equal to 90"),
        (js.Site, {"name": "A", "bedrock": (0.2, 0.1)}, "bedrock must be a depth or a pair"),
        (js.Layers, SOIL | {"vs": [(100, 300), 500]}, r"layers\[1\].vs: 300 km/s .* lengths are in km"),
        (js.Layers, SOIL | {"density": [1.6, 1.8, 2.2]}, "density has 3 entries, but 2 are needed"),
        (js.Layers, SOIL | {"thickness": [0.01, 0.02]}, "the last layer is the half-space"),
        (js.Layers, SOIL | {"vp": None}, "vp is missing"),
        (js.UnknownLayers, {"revresals": 0.1}, "did you mean 'reversals'"),
        (js.BasinInterface, {"basin": SECTION, "searched": {"vs": (0.3, 0.5)}}, 'such as "sediment.vs"'),
    ],
)
def test_a_bad_argument_is_refused_by_its_name(kind, arguments, cause):
    with pytest.raises(js.InputError, match=cause):
        kind(**arguments)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda layers, curve: js.Problem(layers, []), "no data set is given"),
        (lambda layers, curve: js.Problem([curve], layers), "prior: expected Layers"),
        (lambda layers, curve: js.Problem(layers, [curve, np.ones(3)]), r"data\[2\]: expected a data set"),
        (lambda layers, curve: js.Problem(layers, js.HVLine(**LINE)), "is for a basin"),
        (lambda layers, curve: js.Problem(js.BasinInterface(SECTION), curve), "takes one H/V line"),
        (lambda layers, curve: js.Problem(js.BasinInterface(SECTION), js.HVLine(**LINE)).sample(), "no posterior"),
        (lambda layers, curve: js.Problem(js.UnknownLayers(), curve).invert(), "needs a list of layers"),
        (lambda layers, curve: js.Problem(layers, curve).misfit(np.ones((2, 5))), r"shape \[..., 2\]"),
        (lambda layers, curve: js.Problem(layers, curve).model([0, 1], "B"), "no site 'B'"),
        (lambda layers, curve: js.Problem(layers, curve).invert(method=len), "init, ask and tell"),
    ],
)
def test_parts_that_do_not_fit_together_are_refused(call, cause):
    with pytest.raises(js.InputError, match=cause):
        call(js.Layers(**SOIL), js.Dispersion(**TWO, sigma=0.01))

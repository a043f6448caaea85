import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxseis as js
from jaxseis.results.basin import Line
from jaxseis.solvers import monitor
from jaxseis.solvers.basin_ga import refine, run, stages
from jaxseis.workflows.inverting import prepare
from tests.helpers import DATA, EXAMPLES, example

TRUE = np.loadtxt(EXAMPLES / "basin/true_interface.csv", delimiter=",", skiprows=1)[:, 1].reshape(-1, 2).mean(axis=1)
CONFIG = example("basin")
CONFIG["basin"]["boreholes"] = [{"x": 1.6, "depth": 0.58}]


@pytest.fixture(scope="module")
def result():
    return js.invert(CONFIG)


@pytest.mark.slow
def test_the_small_example_finds_its_interface(result):
    assert np.sqrt(np.mean((result.levels[-1]["depth_km"] - TRUE) ** 2)) < 0.1
    assert np.sqrt(np.mean((result.depth - TRUE) ** 2)) < 0.03
    assert (result.depth[6], result.levels[-1]["depth_km"][6]) == (0.58, pytest.approx(0.6))


@pytest.mark.slow
@pytest.mark.long
def test_a_resumed_run_equals_an_unbroken_one(result, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "_SECONDS_BETWEEN_SAVES", 0)

    def stop(stage, done, total):
        if done > 0.3 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        prepare(CONFIG).run(stop, tmp_path / "checkpoint.h5")
    seen = []
    resumed = prepare(CONFIG).run(lambda stage, done, total: seen.append(done), tmp_path / "checkpoint.h5", resume=True)
    assert len(seen) < len(result.history["misfit"])
    assert_array_equal(resumed.depth, result.depth)


@pytest.mark.slow
def test_its_files(result, tmp_path):
    js.write(result, tmp_path)
    best = json.loads((tmp_path / "summary.json").read_text())["best"]
    assert_allclose([best["x"], best["depth"]], [result.x, js.load(tmp_path / "result.h5").depth])
    assert {path.stem for path in tmp_path.glob("*.png")} == {"section", "levels", "fits", "hv_line", "convergence"}


@pytest.mark.slow
def test_a_polish_that_is_set_aside_is_warned_of(result):
    problem = prepare(CONFIG).solver.plan
    runs = [run._Run(depths=[result.depth] * len(problem.levels) + [0.7 * result.depth])]
    spoilt = run._appraised(refine.FineSolver(problem), runs, result.depth_1d, result.provenance)
    assert_allclose(spoilt.depth, result.depth)
    assert "(polish) raised the misfit" in spoilt.warnings[0] and "polish" not in str(result.warnings)


def test_the_fitness_is_equation_3_2():
    line = Line(
        np.array(["a", "b"]), np.array([0.0, 0.6]), np.arange(2), np.array([[1.0, 2], [2, np.nan]]), np.ones((2, 2))
    )
    weights = np.array([1, np.exp(-0.5)]) / (1 + np.exp(-0.5))
    assert_allclose(stages.fitness(line, np.array([[[1.1, 2.6], [1.0, 9]]]), 0, 1, 0), weights @ [1 / 0.05, 1 / 0.25])


def test_automatic_levels_are_near_the_papers():
    given = prepare(DATA / "basin/basin.toml").solver.plan.levels
    chosen = prepare(DATA / "basin/basin.toml", {"search": {}}).solver.plan.levels
    assert_allclose(chosen, given, rtol=0.1)


def test_a_station_list_with_curves_on_their_own_grids(tmp_path):
    for name, f in (("a", np.geomspace(0.2, 0.9, 300)), ("b", np.linspace(0.3, 0.8, 11))):
        np.savetxt(
            tmp_path / f"{name}.hv",
            np.column_stack([f, f**2, f**2 / 1.2, f**2 * 1.2]),
            delimiter="\t",
            header="Frequency\tAverage\tMin\tMax",
        )
    (tmp_path / "list.csv").write_text("file,x_m\nb.hv,3000\na.hv,1000\n")
    entry = {"kind": "hv_line", "file": str(tmp_path / "list.csv")}
    inside = prepare(
        example("basin", data=[entry | {"frequencies": [0.33, 0.78], "points": 8}], search={})
    ).problem.line
    assert_allclose(inside.hv, np.tile(inside.frequencies**2, (2, 1)), rtol=0.05)
    with pytest.warns(js.InputWarning, match="the curves of b do not span 0.2 to 0.9 Hz"):
        line = prepare(example("basin", data=[entry], search={})).problem.line
    assert (line.names.tolist(), line.x.tolist()) == (["a", "b"], [1, 3])
    covered = (line.frequencies >= 0.3) & (line.frequencies <= 0.8)
    assert_allclose(line.hv, line.frequencies**2 * np.array([np.ones(40), np.where(covered, 1, np.nan)]), rtol=0.03)
    assert_allclose(line.sigma[0], np.log(1.2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"basin.x": [0.5, 4]}, "station 1 at x = 0.3 km is outside"),
        ({"basin.sediment.vs": 0.003}, "GB of memory"),
        ({"search.levels.2.submodels": 16}, "has no station"),
        ({"basin.sediment.vs": [0.5, 0.7]}, "only the interface"),
        ({"basin.boreholes": [{"x": 9, "depth": 0.1}]}, r"boreholes\[1\]"),
    ],
)
def test_refusals_come_before_the_work(changes, cause):
    with pytest.raises(js.InputError, match=cause):
        prepare(example("basin"), changes)


def test_only_automatic_stages_end_when_they_stall(monkeypatch):
    class Indifferent:
        def ratios(self, population):
            return np.ones((len(population), *search.lines[0].hv.shape))

    monkeypatch.setattr(stages.LevelSearch, "submodel", lambda *_: Indifferent())
    lengths = []
    for changes in ({}, {"search": {}}):
        problem = prepare(example("basin"), changes).solver.plan
        grid, history = stages.level_grid(problem, 0, np.zeros(1), np.full(1, 0.4)), []
        search = stages.LevelSearch(problem, problem.levels[0], grid)
        search.stage(0, grid.start, np.random.default_rng(0), history.append)
        lengths.append(len(history))
    assert lengths == [40, 11]
    assert {(level.submodels, level.sweeps) for level in problem.levels} == {(1, 1)}

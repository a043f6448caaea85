"""Sites as a batch axis: their batches, the sizes on each device, and sites that stop one by one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxseis as js
from jaxseis.forward import batching, devices
from jaxseis.forward.devices import targeting
from jaxseis.problems import misfit
from jaxseis.solvers import monitor
from jaxseis.solvers.search import runner
from jaxseis.solvers.search.pacing import Standing
from jaxseis.workflows.inverting import prepare
from tests.helpers import EXAMPLES

KANTO = EXAMPLES / "kanto/site.toml"
F, DEPTHS = np.geomspace(1, 12, 12), [0.02, 0.04, 0.06]
MODEL = {"vp": {"ratio": 2}, "density": 2, "layers": [{"vs": [0.1, 0.3], "thickness": [0.01, 0.1]}, {"vs": 1.0}]}


@pytest.fixture(scope="module")
def survey():
    thickness = np.column_stack([DEPTHS, np.zeros(3)])
    curves = js.phase_velocity(js.LayeredModel(thickness, *np.array([[0.4, 2], [0.2, 1], [2.0, 2]])), 1 / F)
    tables = [{"frequency_hz": F, "velocity_km_s": np.asarray(curve)} for curve in curves]
    entries = [{"kind": "dispersion", "table": x, "sigma": 0.01, "site": f"s{n}"} for n, x in enumerate(tables)]
    return {"model": MODEL, "data": entries}


@pytest.mark.parametrize("wanted", [None, [1] * 7, [0, 1, 0, 0, 1, 1, 0], [0] * 7], ids=str)
@pytest.mark.parametrize(("platform", "room", "size"), [("cpu", 7, 1), ("gpu", 1, 1), ("gpu", 3, 3), ("gpu", 6, 4)])
def test_the_wanted_curves_fill_as_few_batches_as_they_need(platform, room, size, wanted, monkeypatch):
    group, seen = jnp.arange(14.0).reshape(7, 2), []
    monkeypatch.setattr(devices, "batch_bytes", lambda: room * misfit._SAMPLE_BYTES * misfit._LEAST_SAMPLES)

    def total(curve):
        jax.debug.callback(seen.append, curve[0])
        return curve.sum(keepdims=True)

    with targeting(platform):
        found = misfit.over_group(total, group, 1, wanted and jnp.array(wanted))
    jax.effects_barrier()
    rows = np.flatnonzero(wanted or [1] * 7)
    assert found.shape == (7, 1)
    assert_array_equal(found[rows, 0], 4 * rows + 1)
    assert len(seen) == size * -(-len(rows) // size)


def test_curves_in_one_batch_share_its_memory(monkeypatch):
    monkeypatch.setattr(devices, "batch_bytes", lambda: 1 << 28)

    def values_in_launch(curves, samples):
        found = []

        def kernel(curve):
            found.append(devices._ENCLOSING.get() * batching.chunk_size(samples, 50) * samples * 50)
            return curve

        jax.eval_shape(lambda group: misfit.over_group(kernel, group), np.zeros((curves, samples)))
        return found[0]

    with targeting("gpu"):
        limit = (1 << 28) // batching._LANE_BYTES
        for curves, samples in ((1, 64), (20, 64), (1000, 64), (1000, 1024)):
            assert limit / 2 < values_in_launch(curves, samples) <= limit


def test_a_gpu_widens_only_the_default_population_and_then_stops_sooner(survey):
    narrow = prepare(KANTO).solver.plan
    assert narrow.budget == (96, 130, 4) and narrow.stops() == [32, 65, 130, 195, 260]
    with targeting("gpu"):
        wide = prepare(KANTO).solver.plan
        assert wide.budget == (4096, 130, 4) and wide.stops() == [10, 20, 40, 65, 85]
        assert prepare(survey).solver.plan.budget.population == 1366
        for search, budget in (
            ({"population": 50}, (50, 130, 4)),
            ({"generations": 77}, (4096, 77, 4)),
            ({"runs": 1000}, (96, 130, 1000)),
            ({"method": "ga"}, (30, 100, 10)),
            ({"method": "hgsa"}, (20, 100, 10)),
        ):
            plan = prepare(KANTO, {"search": search}).solver.plan
            assert plan.budget == budget
            # A GPU's calls all have one length, so they must end exactly where the search does.
            assert not np.any(np.array(plan.ends()) % runner.first_call(plan, misfit.Variation())[2])


@pytest.mark.slow
@pytest.mark.long
def test_a_gpus_default_search_finds_every_site(survey):
    with targeting("gpu"):
        plan = prepare(survey).solver.plan
        outcome, _ = runner.solve(plan, misfit.Variation(), monitor.Monitor())
    assert outcome.generations[-1] == 10 and outcome.evaluations == 10 * 3 * 4 * 1366
    assert_allclose(0.01 + 0.09 * outcome.best_parameters[:, 0, 1], DEPTHS, rtol=1e-3)


def test_a_site_whose_runs_agree_costs_nothing_more_and_the_search_resumes_alike(survey, monkeypatch, tmp_path):
    judged, only, asked = Standing.judged, misfit.Objective.only, []

    def slow_second_site(*arguments):
        standing, verdict = judged(*arguments)
        return standing, verdict._replace(agreed=verdict.agreed & [True, False, True], stalled=np.zeros(3, bool))

    def watched(objective, tasks):
        asked.append(tasks)
        return only(objective, tasks)

    def interrupt(stage, done, total):
        if done > 60:
            raise KeyboardInterrupt

    plan = prepare(survey).solver.plan
    short, _ = runner.solve(plan, misfit.Variation(), monitor.Monitor(), archives=1)
    programs = runner.ADVANCE[plan.compile_level]._tuned._cache_size()
    monkeypatch.setattr(Standing, "judged", slow_second_site)
    monkeypatch.setattr(misfit.Objective, "only", watched)
    long, _ = runner.solve(plan, misfit.Variation(), monitor.Monitor(), archives=1)

    assert (short.generations[-1], long.generations[-1]) == (30, 140)
    assert long.evaluations == (30 + 140 + 30) * 4 * 32
    assert [tasks.tolist() for tasks in asked[-2:]] == [[False, True, False]] * 2  # a generation and a polish
    assert runner.ADVANCE[plan.compile_level]._tuned._cache_size() == programs
    for site in (0, 2):
        assert_array_equal(long.parameters[site], short.parameters[site])
        assert_array_equal(long.archives[site].cost, short.archives[site].cost)
        assert_array_equal(long.best_history[site, :, -1], short.best_history[site, :, -1])
        assert_array_equal(long.median_history[site, :, -1], short.median_history[site, :, -1])
    assert np.all(long.median_history[1, :, -1] < short.median_history[1, :, -1])

    monkeypatch.setattr(monitor, "_SECONDS_BETWEEN_SAVES", 0)
    with pytest.raises(KeyboardInterrupt):
        prepare(survey).run(interrupt, tmp_path / "checkpoint.h5")
    resumed, whole = js.invert(survey, checkpoint=tmp_path / "checkpoint.h5"), js.invert(survey)
    assert resumed.evaluations == whole.evaluations
    assert_array_equal(resumed.median_history, whole.median_history)
    for one, other in zip(resumed.sites, whole.sites, strict=True):
        assert_array_equal(one.samples, other.samples)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_a_problems_functions_take_independent_sites_in_one_call(survey, platform):
    x = np.random.default_rng(0).uniform(0.2, 0.8, (5, 6)).astype(np.float32)

    def values(problem, x):
        slopes = jax.grad(lambda x: problem.misfit(x).sum())(x)
        return jax.device_get((problem.misfit(x), problem.log_density(x), slopes, problem.predict(x)))

    alone = [js.Problem.from_config(survey | {"data": [entry]}) for entry in survey["data"]]
    misfits, densities, slopes, curves = zip(*map(values, alone, np.split(x, 3, axis=1)), strict=True)
    with targeting(platform):
        problem = js.Problem.from_config(survey)
        assert str(jax.make_jaxpr(problem.misfit)(x)).count("name=_evaluated") == 1
        found = values(problem, x)
    expected = np.mean(misfits, axis=0), np.sum(densities, axis=0), np.hstack(slopes) / 3, np.concatenate(curves)
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other, rtol=2e-3)

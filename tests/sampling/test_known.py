"""Constraints and the crustal prior: what is drawn, what the chains return with no data, and what is refused."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxseis as js
from jaxseis.algorithms import subset_simulation
from jaxseis.appraisal.resolved import fixes_scale
from jaxseis.core.layers import tops
from jaxseis.core.units import Units
from jaxseis.data.predicting import in_precision
from jaxseis.problems.likelihood import Likelihood
from jaxseis.results.products import vs_at
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.sampler.batch import run_chains
from jaxseis.solvers.sampler.chains import Sampling, StoppingRule
from jaxseis.solvers.sampler.posterior import watched
from jaxseis.workflows.sampling import prepare_sampling

F, T = np.geomspace(4, 40, 12), np.geomspace(6, 60, 12)
SOIL = {"kind": "dispersion", "table": {"frequency_hz": F, "velocity_km_s": 0.1 + 1 / F}}
LONG = {"kind": "dispersion", "table": {"period_s": T, "velocity_km_s": 2.3 + 0.4 * np.log(T)}}
FEW = {"count": [2, 8], "mean_count": 5}
CASES = {
    "interfaces": (SOIL, FEW | {"known": [{"bedrock": [15, 40]}, {"interface": [4, 20]}]}),
    "bounds": (SOIL, FEW | {"known": [{"depth": [0, 5], "vs": [100, 180]}, {"depth": [8, 12], "vp": [1400, 1700]}]}),
    "crust": (LONG, FEW | {"known": [{"bedrock": [500, 5000]}], "xi": [0.8, 1.3]}),
}


def problem_of(data, model, **more):
    data = data if isinstance(data, list) else [data]
    return prepare_sampling({"units": "m", "data": data, "model": model, **more}).problem


def prior_of(data, **model):
    return problem_of(data, model).priors[0]


def features(prior, parameters):
    """``[feature, model]`` for ``[parameter, model]``; also of single layers, which a wrong Jacobian would shift."""
    stack, model = prior.space.stack(parameters), prior.models(parameters.T)
    vs = np.log(vs_at(model, np.exp(np.linspace(*prior.space.span, 7))))
    own = [np.nan_to_num(x) for _, x in prior.products(parameters.T).values()]
    return np.vstack([stack.used, vs.T, np.abs(np.diff(vs)).T, stack.known, stack.unit, *own]).round(4)


@pytest.mark.slow
@pytest.mark.parametrize("case", [pytest.param(x, marks=[pytest.mark.long] * (x == "crust")) for x in CASES])
def test_with_no_data_the_chains_return_the_prior(case):
    love = [LONG | {"wave": "love"}] if case == "crust" else []
    problem = problem_of([CASES[case][0], *love], CASES[case][1])
    task, prior = problem.tasks()[0], problem.priors[0]
    target = Likelihood(problem.data, np.float32).target(task._replace(data=[]))
    work = Sampling(lambda: target, task.block, StoppingRule(2500, 30_000, 4), (0,), watched(task, Units())[1])
    draws = next(run_chains([work], Monitor()))[1]
    found, exact = draws.parameters.reshape(len(draws.parameters), -1).astype(float), task.prior_draws(30_000)
    assert draws.converged
    assert stats.ks_2samp(features(prior, found), features(prior, exact), axis=1).statistic.max() < 0.045
    counts = np.bincount(prior.layer_counts(found.T) - 1, minlength=8) / found.shape[1]
    assert counts == pytest.approx(prior.count_probabilities(), abs=0.04)


def test_known_interfaces_are_uniform_in_their_ranges_and_come_on_top_of_poissons():
    prior = prior_of(SOIL, **CASES["interfaces"][1])
    draws = prior.spanning_points(20_000)
    products, model = prior.products(draws), prior.models(draws)
    for name, low, high in (("basement depth", 0.015, 0.04), ("interface 1 depth", 0.004, 0.02)):
        depth = products[name][1]
        assert stats.kstest(depth, stats.loguniform(low, high).cdf).pvalue > 1e-3
        assert np.all(vs_at(model, 1.000001 * depth[:, None]) != vs_at(model, 0.999999 * depth[:, None]))
    sides = vs_at(model, products["basement depth"][1][:, None] * [0.999999, 1.000001])
    assert np.all(sides[:, 1] > sides[:, 0])
    poisson = stats.poisson.pmf(np.arange(6), 2)
    assert np.bincount(prior.layer_counts(draws))[3:] / 20_000 == pytest.approx(poisson / poisson.sum(), abs=0.012)


def test_subset_simulation_draws_what_rejection_draws():
    prior = prior_of(SOIL, known=[{"depth": [0, 4], "vs": [110, 160]}, {"depth": [10, 20], "vs": [320, 550]}], **FEW)
    trials = prior.space._unrestricted_draw(np.random.default_rng(1), 400_000)
    exact = trials[:, ~prior.space.violation(trials).any(axis=0)]
    assert 800 < exact.shape[1] < 4000  # too rare for ``draw`` to reject
    found = prior.spanning_points(2 * subset_simulation.POPULATION).T
    assert len(np.unique(found[-1])) > 0.99 * found.shape[1]
    assert stats.ks_2samp(features(prior, found), features(prior, exact), axis=1).statistic.max() < 0.07


def test_bounds_that_touch_do_not_pin_the_velocity_where_they_meet():
    """The layer at 5 m would otherwise have to lie within both ranges."""
    known = [{"depth": [0, 5], "vs": [100, 180]}, {"depth": [5, 12], "vs": [170, 300]}]
    prior = prior_of(SOIL, known=[*known, {"depth": [12, float("inf")], "vs": [760, float("inf")]}], **FEW)
    vs = vs_at(prior.models(prior.spanning_points(1000)), np.array([0, 0.00498, 0.00502, 0.0119, 0.0121, 9]))
    assert np.all((vs >= [0.1, 0.1, 0.17, 0.17, 0.76, 0.76]) & (vs <= [0.18, 0.18, 0.3, 0.3, 5, 5]))
    assert np.median(vs[:, 1]) < 0.165 and np.median(vs[:, 2]) > 0.2


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from([SOIL, LONG]),
    st.floats(0.05, 0.5),
    st.sampled_from([{}, {"increasing": True}, {"water_depth": 20}, {"vp": "brocher"}]),
)
def test_every_draw_meets_what_is_known_and_lies_inside_the_density(data, share, more):
    depth, vs = (100 * share, [50, 400]) if data is SOIL else (20_000 * share, [1000, 3700])
    prior = prior_of(data, known=[{"bedrock": depth}, {"depth": [0.3 * depth, 0.5 * depth], "vs": vs}], **more)
    draws = prior.spanning_points(64)
    model = prior.models(draws)
    assert np.abs(1000 * tops(model) / depth - 1).min(axis=1).max() <= 0.0101
    within = 1000 * vs_at(model, depth / 1000 * np.linspace(0.3, 0.5, 9))
    assert vs[0] <= within.min() and within.max() <= vs[1]
    assert not more.get("increasing") or np.diff(model.vs).min() >= 0
    with jax.enable_x64(True):
        assert np.all(jax.jit(type(prior.space).contains)(prior.space, draws.T))


def test_the_density_is_zero_outside_what_is_known():
    space = prior_of(SOIL, known=[{"bedrock": [15, 40]}, {"depth": [0, 2], "vs": [80, 250]}], **FEW).space
    x = space.draw(np.random.default_rng(0), 1).astype(np.float32).repeat(5, axis=1)
    stack = space.stack(x)
    stack.known[0, 1], stack.known[0, 2] = stack.used[0], stack.known[0, 2] + 0.5
    stack.depths[:, 3] -= np.where(stack.depths[:, 3] < 20, 1, 0)
    stack.speeds[0, 4] = np.log(0.07)
    assert np.array(in_precision(space, np.float32).contains(x)).tolist() == [True, False, False, False, False]


def test_a_crust_lies_on_a_mantle_and_each_has_its_own_ratio_and_anisotropy():
    prior = problem_of([LONG, LONG | {"wave": "love"}], {"xi": [0.8, 1.3], "mantle_xi": 1.1}).priors[0]
    draws = prior.spanning_points(4000)
    products, model = {name: x for name, (_, x) in prior.products(draws).items()}, prior.models(draws)
    values = dict(zip((p.name for p in prior.parameters), prior.values(draws).T, strict=True))
    moho = np.exp(prior.space.stack(draws.T).known_depths[0])
    is_mantle, is_same = tops(model) > moho[:, None] - 1e-6, products["Moho depth"] == moho
    assert is_same.mean() > 0.7 and np.all(products["Moho depth"] <= moho)
    assert vs_at(model, products["Moho depth"][:, None] + 1e-6).min() > 3.8
    assert model.vs[~is_mantle].max() < 4.2 and model.vs[is_mantle].min() > 3.7
    sides = vs_at(model, moho[:, None] + [-1e-6, 1e-6])
    assert np.all(sides[:, 1] > np.maximum(sides[:, 0], 4.0))
    assert 0.2 < np.mean(model.vs[:, 0] < 2.5) < 0.9  # sediment is optional
    ratio = np.where(is_mantle, values["mantle_ratio"][:, None], values["rock_ratio"][:, None])
    assert (model.vp / model.vs)[model.vs > 3] == pytest.approx(ratio[model.vs > 3])
    assert products["mantle Vp/Vs"][is_same] == pytest.approx(values["mantle_ratio"][is_same])
    assert np.nanmedian(np.abs(products["crustal Vp/Vs"] - values["rock_ratio"])) < 1e-3
    assert np.allclose(prior.space.anisotropy(draws.T).T, np.where(is_mantle, 1.1, values["xi"][:, None]))


def test_the_wavelengths_choose_the_prior_and_the_report_says_so():
    def is_crustal(data, **model):
        return ["above a mantle (crust)" in " ".join(x.statement(Units())) for x in problem_of(data, model).priors]

    short = LONG | {"periods": [6, 17]}
    assert is_crustal(LONG) == is_crustal(short, crust=True) == is_crustal(short, known=[{"moho": 30e3}]) == [True]
    assert is_crustal(SOIL) == is_crustal(short) == is_crustal(LONG, crust=False) == [False]
    assert is_crustal(LONG, vs=[100, 4000]) == is_crustal(LONG, depth=[100, 20e3]) == [False]
    sites = [(LONG if number % 3 else short) | {"site": str(number)} for number in range(50)]
    assert is_crustal(sites[:3]) == [False, True, True] and all(is_crustal(sites))


def test_a_site_adds_to_what_is_known_and_its_bedrock_replaces_the_common_one():
    def curve(site):
        return js.Dispersion(frequency=F, velocity=0.1 + 1 / F, site=site)

    data = {"a": [curve("a")], "b": [curve("b")], "c": [curve(js.Site("c", bedrock=(0.05, np.inf)))]}
    own = {"b": {"bedrock": 0.03, "known": [{"interface": (0.004, 0.006)}]}}
    priors = js.UnknownLayers(known=[{"bedrock": (0.01, 0.02)}], sites=own).for_sites(data)
    found = [prior.products(prior.spanning_points(300)) for prior in priors]
    assert [len(x) for x in found] == [1, 2, 1]
    for own, (low, high) in zip(found, ((0.01, 0.02), (0.0297, 0.0303), (0.05, 0.26)), strict=True):
        assert np.percentile(own["basement depth"][1], [0, 100]) == pytest.approx([low, high], rel=0.03)


def test_bounds_that_touch_leave_the_moho_free_and_use_a_boreholes_interface():
    known = [bound(5e3, 15e3, vs=[1000, 4100]), bound(15e3, 25e3, vs=[1000, 4900])]
    prior = prior_of(LONG, known=known)
    assert np.ptp(prior.products(prior.spanning_points(200))["Moho depth"][1]) > 50
    assert prior_of(LONG, known=[*known, {"interface": 15e3}]).space.layout.known == ("interface", "moho")


def test_a_listed_borehole_below_the_given_depths_widens_them_at_its_own_site():
    sites = js.Site("a", bedrock=0.03), js.Site("b", bedrock=0.095), js.Site("c", bedrock=(0.06, np.inf))
    data = {site.name: [js.Dispersion(frequency=F, velocity=0.1 + 1 / F, site=site)] for site in sites}
    priors = js.UnknownLayers(depth=(0.001, 0.06)).for_sites(data)
    assert [prior.depth_range().high for prior in priors] == pytest.approx([0.06, 0.125, 0.312], rel=0.01)


@pytest.mark.parametrize(
    "overrides", [{"sites.a.known": [{"bedrock": [0.025, float("inf")]}]}, {"model.crust": True}], ids=str
)
def test_the_written_configuration_gives_the_same_prior(tmp_path, overrides):
    np.savetxt(path := tmp_path / "a.csv", np.c_[F, 0.1 + 1 / F], delimiter=",", header="frequency_hz,velocity_km_s")
    first = prepare_sampling(path, overrides)
    (tmp_path / "again.toml").write_text(first.made.text())
    spaces = (job.problem.priors[0].identity() for job in (first, prepare_sampling(tmp_path / "again.toml")))
    assert jax.tree.all(jax.tree.map(np.array_equal, *spaces))


@pytest.mark.parametrize(
    ("known", "is_fixed"),
    [
        ([{"bedrock": 30}], True),
        ([{"bedrock": [10, 90]}, {"depth": [0, 10], "vs": [150, 280]}], True),
        ([{"bedrock": [10, 90]}, {"depth": [0, 10], "vs": [50, 900]}], False),
        ([{"interface": 5}], False),
        ([], False),
    ],
)
def test_only_some_constraints_give_hv_a_scale(known, is_fixed):
    assert fixes_scale(prior_of(SOIL, known=known).constraints()) == is_fixed


def bound(top, bottom, **speeds):
    return {"depth": [top, bottom]} | speeds


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            [{"bedrock": 10}, {"bedrock": 20}],
            r"known\[2\]: it contradicts model.known\[1\]: a model can have only one bedrock",
        ),
        ([bound(0, 5, vs=[100, 150]), bound(4, 9, vs=[200, 300])], r"known\[2\].*known\[1\].*ranges of vs do not"),
        ([bound(0, 5, vs=[400, 500], vp=[300, 450])], r"known\[1\]: Vp must be more than 1.155 times Vs"),
        ([bound(0, 5, vs=[0.1, 0.2])], r"known\[1\]: the range of vs lies outside model.vs"),
        ([bound(0, 5, vs=150)], r'known\[1\].vs: expected a pair.*kind = "log"'),
        ([{"bedrock": [40, 20]}], r"known\[1\].bedrock: the bounds .* are reversed"),
        ([{"bedrock": 10, "vs": [700, 900]}], r"known\[1\]: each entry is one of"),
        ([{"bedrock": [113e3, 123e3]}], r'known\[1\]: 123 km lies far below.*units = "m"'),
        ([{"moho": [28, 32]}], r"known\[1\]: 0.032 km is too shallow for the Moho"),
        ({"known": [{"bedrock": 90}], "depth": [1, 50]}, r"known\[1\]: this depth lies outside model.depth"),
        ({"known": [{"bedrock": 9}, {"interface": 3}], "count": [2, 2]}, "model.count: 2 interfaces are known"),
        (
            {"known": [bound(0, 3, vs=[300, 400]), bound(6, 9, vs=[100, 200])], "increasing": True},
            r"known\[2\]: it contradicts model.known\[1\]: Vs would have to decrease",
        ),
        ({"known": [{"moho": 2500}], "crust": False}, "a Moho needs a crust"),
        ({"crust": True, "vs": [50, 2000]}, "model.crust: for a crust and a mantle, model.vs must include"),
        ({"bedrock": [10, 20]}, r"give it as known = \[\{ bedrock"),
        ({"known": [{"bedrock": 9}], "layers": [{"vs": 100}]}, "known applies only to unknown layers"),
    ],
)
def test_a_contradiction_gets_one_message(model, message):
    with pytest.raises(js.InputError, match=message):
        problem_of(SOIL, model if isinstance(model, dict) else {"known": model})


def test_a_contradiction_that_only_the_prior_shows_names_its_entry():
    """Saturated soil has no Vp below that of water."""
    known = [bound(0, 4, vs=[110, 160]), bound(60, 70, vp=[300, 600])]
    with pytest.raises(js.InputError, match=r": model.known\[2\]: no model of the prior satisfies all.*water_table"):
        problem_of(SOIL, FEW | {"known": known})

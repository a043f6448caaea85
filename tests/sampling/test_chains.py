"""The sampler against answers that are known exactly."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxseis as js
from jaxseis.algorithms import tempering
from jaxseis.core.units import Units
from jaxseis.priors.box import Box
from jaxseis.problems.likelihood import Likelihood
from jaxseis.results.products import vs30, vs_at
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.sampler.chains import StoppingRule, run_chains
from jaxseis.solvers.sampler.posterior import watched
from jaxseis.workflows.sampling import prepare_sampling

F = np.geomspace(4, 40, 12)
CORRELATION = np.exp(-np.abs(np.log(F[:, None] / F)) / 0.3)
NOISE = {"level": [0.5, 2], "correlation": 0.3}


def curve(velocity, **keys):
    table = {"frequency_hz": F, "velocity_km_s": velocity}
    return {"kind": "dispersion", "table": table, "sigma_relative": 0.04, "visible": False} | keys


def features(task, parameters):
    """Of single layers too, which a wrong Jacobian would shift."""
    model, stack = task.models(0, parameters), task.prior.stack(parameters)
    vs = np.log(vs_at(model, np.array([0.0005, 0.003, 0.01, 0.03, 1])))
    return np.vstack([stack.used, vs.T, np.abs(np.diff(vs)).T, stack.depths[:3].clip(max=0), stack.unit])


@pytest.fixture(scope="module")
def no_data():
    problem = prepare_sampling({"data": [curve(0.1 + 1 / F)], "model": {"count": [2, 7], "mean_count": 4}}).problem
    task = problem.tasks()[0]
    return task, Likelihood(problem.data, np.float32).target(task._replace(data=[]))


_advance = jax.jit(tempering.advance)


@pytest.mark.parametrize("move", range(6))
def test_each_move_keeps_the_prior(no_data, move):
    (task, target), rng, count = no_data, np.random.default_rng(move), 10_000
    parameters = task.prior.draw(rng, count).astype("f")
    chains = tempering.Chains(parameters, np.full(count, -np.inf, "f"), np.zeros((1, 1, count), "f"))
    tuning = tempering.Tuning(
        np.array([1, 0], "f"), np.full((6, 2), 0.4, "f"), task.prior_draws(128).reshape(-1, 2, 64)
    )
    uniform = rng.uniform(1e-7, 1 - 1e-7, (30, tempering.numbers_needed(chains) + task.prior.numbers(), count))
    moved, record = _advance(target, task.block, chains, tuning, np.full(30, move), uniform.astype("f"))
    assert record.accepted[1:].mean() > 0.15
    after, fresh = features(task, np.asarray(moved.parameters)), features(task, task.prior_draws(10 * count))
    assert stats.ttest_ind(after, fresh, axis=1).pvalue.min() > 1e-4
    assert np.allclose(after.std(axis=1), fresh.std(axis=1), rtol=0.06)


def test_with_no_data_the_chains_return_the_prior_and_its_layer_count(no_data):
    task, target = no_data
    draws = run_chains(target, task.block, StoppingRule(3000, 60_000, 5), (0,), watched(task, Units())[1], Monitor())
    assert draws.converged
    found, exact = (
        features(task, draws.parameters.reshape(len(draws.parameters), -1)),
        features(task, task.prior_draws(50_000)),
    )
    poisson = stats.poisson.pmf(np.arange(1, 7), 3)
    assert np.allclose(np.bincount(found[0].astype(int))[1:] / found.shape[1], poisson / poisson.sum(), atol=0.025)
    assert stats.ks_2samp(found, exact, axis=1).statistic.max() < 0.04


class TwoMinima(NamedTuple):
    """Narrow Gaussians in four parameters, with 1/4 of the mass in the first; each stage has half the logarithm."""

    prior: Box
    places: np.ndarray
    stages: tuple = (None, None)

    def moves(self):
        return self.prior.moves()

    def log_prior(self, parameters):
        return self.prior.log_density(parameters)

    def log_likelihood(self, stage, parameters, wanted):
        first, second = (-0.5 * jnp.sum(((parameters - at) / 0.01) ** 2, axis=0) for at in (0.2, 0.7))
        return 0.5 * jnp.logaddexp(first, second + np.log(3).astype("f"))[None]


def test_the_chains_weigh_separate_minima_and_say_when_they_could_not():
    target, block = TwoMinima(Box(None, np.zeros((4, 1), "f")), np.arange(4)[None]), np.zeros(4, int)
    draws = run_chains(target, block, StoppingRule(2000, 50_000, 12), (0,), lambda parameters: parameters, Monitor())
    second = draws.parameters[0] > 0.45
    assert draws.converged and second.mean() == pytest.approx(0.75, abs=0.035)
    assert draws.parameters[:, second].std() == pytest.approx(0.01, rel=0.06)
    assert not run_chains(
        target, block, StoppingRule(2000, 200, 12), (0,), lambda parameters: parameters, Monitor()
    ).converged


def soil_on_rock(thickness, vs):
    thickness, vs = np.broadcast_arrays(thickness, vs)
    vs = np.stack([vs, 0 * vs + 0.6], axis=-1)
    return js.LayeredModel(np.stack([thickness, 0 * thickness], axis=-1), 2 * vs, vs, 0 * vs + 2)


def test_two_sites_that_share_vs_meet_their_posterior_on_a_grid(float64):
    rng, truths = np.random.default_rng(0), np.asarray(js.phase_velocity(soil_on_rock([0.01, 0.02], 0.2), 1 / F))
    observed = truths * np.exp(0.04 * rng.multivariate_normal(0 * F, CORRELATION, 2))
    h, vs = (low + (high - low) * (np.arange(120) + 0.5) / 120 for low, high in ((0.005, 0.03), (0.15, 0.25)))
    predicted = np.log(js.phase_velocity(soil_on_rock(h[:, None], vs), 1 / F))
    laws = [stats.multivariate_normal(cov=(0.04 * level) ** 2 * CORRELATION) for level in np.geomspace(0.51, 1.96, 35)]
    likelihoods = np.exp([logsumexp([law.logpdf(predicted - np.log(c)) for law in laws], axis=0) for c in observed])
    of_vs = likelihoods.sum(axis=1)

    layers = [{"vs": [0.15, 0.25], "thickness": [0.005, 0.03]}, {"vs": 0.6}]
    data = [curve(c, site=name, noise=NOISE | {"tail": "gaussian"}) for name, c in zip("ab", observed, strict=True)]
    model = {"vp": {"ratio": 2}, "density": 2, "layers": layers, "shared": ["vs"]}
    search = {"generations": 5, "polish": False}
    with jax.enable_x64(False):
        result = js.sample({"model": model, "data": data, "search": search, "sampling": {"effective": 3000}})
    a, b = (site.posterior for site in result.sites)
    assert a.converged and np.array_equal(a.models.vs, b.models.vs)
    for draws, grid, density in (
        (a.models.vs, vs, of_vs.prod(axis=0)),
        (a.models.thickness, h, likelihoods[0] @ of_vs[1]),
        (b.models.thickness, h, likelihoods[1] @ of_vs[0]),
    ):
        below = np.mean(draws[..., 0].reshape(-1, 1) < grid + (grid[1] - grid[0]) / 2, axis=0)
        assert np.abs(below - np.cumsum(density) / density.sum()).max() < 0.03


@pytest.mark.slow
@pytest.mark.long
def test_truths_from_the_prior_have_uniform_ranks():
    """Simulation-based calibration (Talts et al. 2018), with the layers and the noise level unknown."""
    model = {"count": [2, 5], "mean_count": 3, "depth": [0.002, 0.04], "surface": [0.1, 0.3], "vp": {"ratio": 2}}
    task = prepare_sampling({"model": model, "data": [curve(0.1 + 1 / F)]}).problem.tasks()[0]
    rng, parameters = np.random.default_rng(1), task.prior_draws(400)
    curves = np.asarray(js.phase_velocity(task.models(0, parameters), 1 / F))
    trapped = np.flatnonzero(np.isfinite(curves).all(axis=1))[:120]
    innovations = rng.standard_t(6, (120, len(F))) * np.sqrt(4 / 6) * 0.02 * 4 ** rng.random((120, 1))
    observed = curves[trapped] * np.exp(innovations @ np.linalg.cholesky(CORRELATION).T)
    data = [curve(c, site=str(number), noise=NOISE) for number, c in enumerate(observed)]
    problem = prepare_sampling({"model": model, "data": data}).problem
    likelihood, ranks, shrunk = Likelihood(problem.data, np.float32), [], []

    def quantities(parameters):
        model = task.models(0, parameters)
        counts = task.prior.stack(parameters).used + rng.random(parameters.shape[1])
        return np.vstack([vs30(model), vs_at(model, np.array([0.001, 0.008, 0.025])).T, counts])

    for own, truth in zip(problem.tasks(), quantities(parameters[:, trapped]).T, strict=True):
        draws = run_chains(
            likelihood.target(own), own.block, StoppingRule(10, 1500, 4), (len(ranks),), np.abs, Monitor()
        )
        found = quantities(draws.parameters.reshape(len(parameters), -1))
        ranks.append(np.mean(found < truth[:, None], axis=1))
        shrunk.append(np.log(found[0]).std() / np.log(quantities(parameters)[0]).std())
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.005
    assert 0.86 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) < 0.94
    assert np.median(shrunk) < 0.2  # the prior itself would pass the rest

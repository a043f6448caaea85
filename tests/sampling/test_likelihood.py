"""The noise model, the prior's models, and the shortcuts that the sampler takes."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax

import jaxseis as js
from jaxseis.appraisal.predictive_check import PredictiveCheck, changed
from jaxseis.core.layers import impossible_rock
from jaxseis.data.dataset import theory_error
from jaxseis.forward.medium_response import guided_velocity, is_hidden
from jaxseis.problems import noise as noise_module
from jaxseis.problems.likelihood import Likelihood
from jaxseis.problems.noise import noise_of, noise_sizes, padded_noise
from jaxseis.results.products import vs_at
from jaxseis.workflows.sampling import prepare_sampling
from tests.helpers import approximate, cast, example, soils


def problem_of(*entries, **model):
    return prepare_sampling({"data": list(entries), "model": model}).problem


def dispersion(count=24, **keys):
    f = np.geomspace(3, 48, count)
    return {"kind": "dispersion", "table": {"frequency_hz": f, "velocity_km_s": 0.1 + 1 / f}} | keys


def trace(step=0.05, **keys):
    times = np.arange(-2, 18, step)
    table = {"time_s": times, "amplitude": 0.5 * np.exp(-((2.5 * times) ** 2))}
    return {"kind": "receiver_function", "table": table, "gauss": 2.5, "slowness": 0.06, "sigma": 0.02} | keys


def found(noise, residuals):
    """The median over the columns of the mean level and length."""
    weights = softmax(noise.terms(residuals), axis=(0, 1))
    return np.median(noise.levels @ weights.sum(axis=0)), np.median(noise.lengths @ weights.sum(axis=1))


def correlated(data, level, length, count=200):
    correlation = np.exp(-np.abs(np.log(data.x[:, None] / data.x)) / length)
    errors = np.random.default_rng(0).multivariate_normal(0 * data.x, level**2 * correlation, count)
    return data.observed[:, None] * np.expm1(errors.T)


@pytest.mark.parametrize("tail", ["gaussian", 4])
def test_a_fixed_noise_has_the_likelihood_of_its_innovations(tail):
    (data,) = problem_of(dispersion(23, sigma_relative=0.05, noise={"level": 2, "correlation": 0.4, "tail": tail})).data
    residuals, keep = correlated(data, 0.1, 0.4, 5), np.exp(-np.log(16) / 22 / 0.4)
    errors = np.log1p(residuals / data.observed[:, None]) / 0.1
    innovations = np.vstack([errors[0], (errors[1:] - keep * errors[:-1]) / np.sqrt(1 - keep**2)])
    exact = (stats.norm() if tail == "gaussian" else stats.t(4, scale=0.5**0.5)).logpdf(innovations).sum(axis=0)
    assert np.ptp(noise_of(data).terms(residuals)[0, 0] - exact) < 0.01 < np.ptp(exact)


@pytest.mark.parametrize("keys", [{}, {"sigma_relative": 0.01}, {"sigma_relative": 0.2}])
def test_the_level_and_the_length_are_found_whatever_sigma_is_stated(keys):
    (data,) = problem_of(dispersion(**keys)).data
    noise, stated = noise_of(data), (data.sigma / data.observed)[0]
    assert data.sigma_is_stated == bool(keys)
    (low, short), (high, long) = (found(noise, correlated(data, *x)) for x in ((0.02, 0.001), (0.06, 0.4)))
    assert (low * stated, high * stated) == pytest.approx((0.02, 0.06), rel=0.3)
    assert short < 0.1 < 0.2 < long


def test_an_outlier_or_a_sample_with_a_large_sigma_barely_pulls():
    def pull(entry):
        (data,) = problem_of(entry).data
        shifts, residuals = np.linspace(-0.08, 0.08, 161), correlated(data, 0.02, 0.001, 1)
        best = []
        for outlier in (0, 0.5):
            moved = residuals + data.observed[:, None] * (shifts + outlier * (np.arange(24) == 10)[:, None])
            best.append(shifts @ softmax(noise_of(data).terms(moved), axis=None).sum(axis=(0, 1)))
        return abs(best[1] - best[0])

    gaussian = dispersion(sigma_relative=0.02, noise={"tail": "gaussian"})
    flagged = gaussian["table"] | {"sigma_relative": np.where(np.arange(24) == 13, 1, 0.02)}
    assert pull(dispersion(sigma_relative=0.02)) < 0.003 < 0.006 < pull(gaussian)
    assert pull({"kind": "dispersion", "table": flagged, "noise": {"tail": "gaussian"}}) < 0.003


def test_a_time_series_counts_only_what_its_filter_passes():
    coarse, fine = (noise_of(problem_of(trace(step, noise={"theory": 0})).data[0]) for step in (0.1, 0.02))
    assert len(coarse.projection) == len(fine.projection) < 60
    pulse = np.exp(-((2.5 * np.arange(-2, 2.01, 0.02)) ** 2))
    white = np.random.default_rng(0).standard_normal((50, 1000 + len(pulse) - 1))
    filtered = np.array([np.convolve(x, pulse / np.linalg.norm(pulse), "valid") for x in white]).T
    level, length = found(fine, 0.04 * filtered)
    assert level == pytest.approx(2, rel=0.2) and length > 0.3
    level, length = found(fine, 0.04 * white[:, :1000].T)
    assert level == pytest.approx(2, rel=0.2) and length < 0.05


def test_padding_changes_no_likelihood():
    short, long = problem_of(dispersion(9), dispersion(23, noise={"level": [1, 30]})).data
    noise, residuals = noise_of(short), correlated(short, 0.03, 0.2, 4)
    padded, exact = padded_noise(noise, noise_sizes([noise, noise_of(long)], 64)), noise.terms(residuals)
    for skipping in (False, True):
        found = padded.log_likelihood(jax.numpy.pad(residuals, ((0, 55), (0, 0))), skipping)
        assert np.allclose(found, logsumexp(exact, axis=(0, 1)), rtol=1e-4)


def test_a_guided_root_is_the_counted_one_near_its_guess_and_never_smooth_far_from_it():
    model, periods = cast(soils(300, 12), np.float32), 1 / np.geomspace(3, 50, 24, dtype="f")
    columns, omega = jax.tree.map(lambda x: jax.numpy.asarray(x.T), model), 2 * np.pi / periods[:, None]
    exact = np.asarray(js.phase_velocity(model, periods)).T
    hidden = np.asarray(jax.jit(is_hidden, static_argnums=0)("rayleigh", columns, omega, exact))
    guided = jax.jit(lambda guess: guided_velocity("rayleigh", columns, omega, 0 * omega, guess, True))
    near = np.asarray(guided(exact * np.random.default_rng(0).uniform(0.87, 1.15, exact.shape).astype("f")))
    assert np.all(np.nanpercentile(np.abs(near / exact - 1), [50, 99, 100]) < [1e-5, 4e-3, 0.02])
    assert hidden.sum() > 100 and np.isnan(near[hidden]).mean() > 0.85 and np.isnan(near[~hidden]).mean() < 0.005
    # A residual that is smoother than the guess's own noise would pass for a very good fit with a correlated error.
    guess = exact * np.exp(np.random.default_rng(1).normal(0.5, 0.03, exact.shape)).astype("f")
    rough, true = (np.nanmedian(np.abs(np.diff(np.log(c / guess), axis=0))) for c in (guided(guess), exact))
    assert rough > true


@given(
    st.sampled_from([{}, {"vp": "brocher", "density": "nafe-drake"}, {"poisson": [0.2, 0.45], "density": [1.6, 2.4]}]),
    st.integers(2, 20),
    st.sampled_from([0, 0.004, [0, 0.1]]),
)
def test_the_prior_gives_possible_ground_with_the_vs_of_its_genes(materials, most, water):
    keys = materials or {"water_table": water}
    task = problem_of(dispersion(), count=[1, most], **keys).tasks()[0]
    parameters = task.prior_draws(50)
    model, stack, depths = task.models(0, parameters), task.prior.stack(parameters), np.geomspace(1e-4, 0.3, 40)
    assert impossible_rock(model.vp, model.vs, model.density) is None and (model.thickness >= 0).all()
    layer = np.sum(np.exp(stack.depths)[..., None] <= depths, axis=0)
    assert np.allclose(vs_at(model, depths), np.exp(np.take_along_axis(stack.speeds.T, layer, axis=1)))
    if not materials:
        wet = depths > task.prior.values(parameters)["water_table"][:, None]
        vp, vs = vs_at(model._replace(vs=model.vp), depths), vs_at(model, depths)
        assert (vp[wet] > 1.4).all() and (vp[~wet] < 2.31 * vs[~wet]).all()
    for step, changes in ((0, depths < 0), (0.4, depths > 0.007), (-0.4, (depths > 0.007) & (depths < 0.021))):
        ratio = vs_at(changed(model, np.full(50, 0.007), np.full(50, step)), depths) / vs_at(model, depths)
        assert (np.sign(ratio - 1) == np.sign(step) * changes).all()


@pytest.mark.slow
def test_padded_models_and_rough_curves_predict_what_the_public_functions_do():
    problem = problem_of(example("shallow")["data"][1], trace(), depth=[0.005, 0.3], count=[2, 8], surface=[0.2, 0.4])
    problem = replace(problem, data=tuple(data.thinned() for data in problem.data))
    task = problem.tasks()[0]
    parameters = task.prior_draws(200)
    parameters = parameters[:, task.prior.stack(parameters).used < 6][:, :16]
    model = task.models(0, parameters)
    ratio, series = (approximate(data, model) for data in task.data)
    exact = np.asarray(js.receiver_function(model, task.data[1].x, 0.06, gauss=2.5)).T
    errors = np.abs(series - exact).max(axis=0) / np.abs(exact).max(axis=0)
    misses = np.abs(ratio.T - np.log(js.diffuse_hv(model, task.data[0].x)))
    assert errors.max() < 0.01 and misses.max() < 0.01


@pytest.mark.filterwarnings("ignore:.*which is slow")
@pytest.mark.parametrize("offset", [0, 0.01])
def test_thinning_keeps_every_ring_and_its_long_waves(offset):
    f = np.linspace(0.5, 30, 200) + offset * np.arange(3)[:, None]
    points = {
        "frequency_hz": f.ravel(),
        "distance_m": np.repeat([5, 10, 20], 200),
        "coefficient": np.cos(f.ravel() / 9),
    }
    thin = problem_of({"kind": "spac", "table": points}).data[0].thinned()
    for ring in (0.005, 0.01, 0.02):
        own = thin.x[np.isclose(thin.distances, ring)]
        assert 20 <= len(own) <= 26 and np.sum(own < 2) >= 6
    assert offset or (thin.counts == 3).all()


def test_a_deep_channel_of_slow_waves_does_not_pass_for_reach():
    """The curve ends near the half-space's speed, which any deep soft layer would undercut."""
    problem = problem_of(dispersion(), depth=[0.001, 0.3], count=[2, 2])
    task, model = problem.tasks()[0], np.log([[0.003], [0.15], [0.25]])
    parameters = np.vstack([np.full((3, 1), 0.5), model])
    curve = PredictiveCheck(Likelihood(problem.data, np.float32), task, 0).compared(parameters)[0].predicted[:, 0]
    task = task._replace(data=[task.data[0].replace(observed=curve)])
    longest = task.data[0].scale().long
    assert (
        0.3
        < PredictiveCheck(Likelihood(task.data, np.float32), task, 0).depth_of_investigation(parameters, 10 * longest)
        / longest
        < 1.5
    )


def ratio(kind, **keys):
    f = np.geomspace(0.5, 12, 16)
    table = {"frequency_hz": f, "hv" if kind == "hv" else "ratio": 1 + 4 * np.exp(-(np.log(f / 2) ** 2) / 0.2)}
    return {"kind": kind, "table": table, "sigma": 0.1} | keys


@pytest.mark.parametrize(
    "entry", [ratio("spectral_ratio", depth=0.1), ratio("hv", theory="diffuse", smoothing="none", horizontals="total")]
)
def test_with_theory_error_the_likelihood_is_that_of_the_summed_covariance(entry, monkeypatch):
    monkeypatch.setattr(noise_module, "_WEAK", 0)
    (data,) = problem_of(entry | {"noise": {"level": [0.5, 3], "correlation": 0.3, "tail": "gaussian"}}).data
    noise, (parts, amplitude), apart = noise_of(data), theory_error(data), np.abs(np.log(data.x[:, None] / data.x))
    theory = sum(np.outer(s, s) * (1 + 3**0.5 * apart / n) * np.exp(-(3**0.5) * apart / n) for s, n in parts)
    residuals = np.random.default_rng(0).normal(0, 0.3, (16, 4)).cumsum(axis=0) / 2

    def exact(level, residual):
        predicted = amplitude * (data.fitted()[0] + residual)
        covariance = (0.1 * level) ** 2 * (0.9999 * np.exp(-apart / 0.3) + 1e-4 * np.eye(16)) + theory
        return stats.multivariate_normal(cov=covariance + np.outer(predicted, predicted)).logpdf(residual)

    expected = np.array([[exact(level, residual) for residual in residuals.T] for level in noise.levels])
    assert np.ptp(noise.terms(residuals)[0] - expected) < 1e-6 < np.ptp(expected)


def test_a_wrong_amplitude_or_baseline_costs_a_receiver_function_little_and_a_missing_pulse_much():
    def costs(**keys):
        (data,) = problem_of(trace(sigma=0.005, noise={"level": 1, "tail": "gaussian"} | keys)).data
        changes = [0 * data.x, 0.1 * data.observed, 0 * data.x + 0.015, 0.15 * np.exp(-((2.5 * (data.x - 4)) ** 2))]
        noise = 0.005 * np.random.default_rng(0).standard_normal(len(data.x))
        found = noise_of(data).log_likelihood(np.transpose(changes + noise))
        return found[0] - found[1:]

    allowed, exact = costs(), costs(theory=0)
    assert np.all(allowed[:2] < 1.5) and allowed[2] > 15 and np.all(exact > 10)


def test_an_outlier_in_a_ratio_is_still_forgiven_beside_its_theory_error():
    def cost(tail):
        (data,) = problem_of(ratio("hv", theory="ellipticity", noise={"level": 1, "correlation": 0, "tail": tail})).data
        residuals = np.zeros((16, 2))
        residuals[8, 1] = 30 * data.fitted()[1][8]
        return -np.diff(noise_of(data).log_likelihood(residuals))[0]

    assert cost(6) < 0.4 * cost("gaussian")


@pytest.mark.parametrize("kind", ["dispersion", "hv"])
def test_drawn_errors_follow_the_likelihood(kind):
    """Then the true level has a uniform rank in its posterior, and the posterior mean of the length is unbiased."""
    f, rng = np.geomspace(2, 30, 20), np.random.default_rng(0)
    data = js.DiffuseHV(frequency=f, hv=1 + 3 / f) if kind == "hv" else js.Dispersion(frequency=f[::-1], velocity=1 / f)
    noise, (errors, levels, lengths) = noise_of(data), noise_module.drawn_errors(data, 3000, rng)
    residuals = errors if kind == "hv" else data.observed * np.expm1(errors)
    posterior = softmax(noise.terms(residuals.T), axis=(0, 1))
    below, at = (np.sum(posterior * test(noise.levels[:, None], levels), axis=(0, 1)) for test in (np.less, np.equal))
    assert stats.kstest(below + rng.random(len(at)) * at, "uniform").pvalue > 0.01
    assert noise.lengths @ posterior.sum(axis=1).mean(axis=1) == pytest.approx(lengths.mean(), rel=0.05)

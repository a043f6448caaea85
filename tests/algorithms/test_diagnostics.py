import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from jaxseis.algorithms.diagnostics import diagnose

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz


def autoregression(memory, count, length=2000):
    noise = np.random.default_rng(0).standard_normal((count, 8, length + 400))
    return signal.lfilter([1], [1, -memory], noise)[..., 400:]


def by_arviz(function, draws, **options):
    return np.array([function(quantity, **options) for quantity in draws])


@pytest.mark.parametrize("memory", [0.5, 0.8, 0.95])
def test_the_effective_size_is_that_of_an_autoregression(memory):
    rhat, size, _ = diagnose(autoregression(memory, 40))
    assert np.median(size) == pytest.approx(16_000 * (1 - memory) / (1 + memory), rel=0.2)
    assert rhat.max() < 1.05


def test_the_diagnostics_see_a_stray_chain_and_slow_walkers_dealt_into_one():
    rng = np.random.default_rng(0)
    stray = rng.standard_normal((1, 8, 500)) + (np.arange(8) == 0)[:, None] * 1.5
    assert diagnose(stray).rhat > 1.05
    walkers = signal.lfilter([1], [1, -0.9], rng.standard_normal((20, 8, 400, 10)), axis=2)[:, :, 100:]
    assert np.median(diagnose(walkers.reshape(20, 8, -1)).bulk) == pytest.approx(24_000 / 19, rel=0.25)
    assert diagnose(np.ones((1, 8, 64))) == (1, 512, 512)


@pytest.mark.parametrize("length", [35, 400, 701])
def test_rhat_is_arvizs(length):
    """Chains that agree, half of them five times too narrow, a stray one, a drift, heavy tails, and whole numbers."""
    x, chain = autoregression(0.7, 6, length), np.arange(8)[:, None]
    narrow, stray, drift = x[1] / np.where(chain < 4, 5, 1), x[2] + (chain == 0), x[3] + np.linspace(0, 3, length)
    draws = np.array([x[0], narrow, stray, drift, x[4] ** 5, x[5].round()])
    assert_allclose(diagnose(draws).rhat, by_arviz(arviz.rhat, draws).clip(1), atol=1e-6)
    assert diagnose(draws).rhat[1] > 1.2


@pytest.mark.parametrize("memory", [0.3, 0.9])
@pytest.mark.parametrize("method", ["bulk", "tail"])
def test_the_effective_sizes_are_near_arvizs_and_never_above(method, memory):
    draws = autoregression(memory, 30, 1000)
    ratio = getattr(diagnose(draws), method) / by_arviz(arviz.ess, draws, method=method)
    assert np.median(ratio) > 0.8 and ratio.min() > 0.35 and ratio.max() < 1.02


def test_chains_that_stick_in_a_tail_have_a_small_tail_size():
    draws = autoregression(0, 1, 1000)
    draws[0, :2, 100:300] = 3 + 0.1 * draws[0, :2, 100:300]
    found = diagnose(draws)
    assert found.effective == found.tail < 0.5 * found.bulk

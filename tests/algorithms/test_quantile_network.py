import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from jaxseis.algorithms import quantile_network as network


def test_it_learns_the_analytic_posterior_of_a_gaussian():
    """A standard normal truth is seen with noise of a known sigma. The second quantity is skewed, and often absent."""
    rng, steps = np.random.default_rng(0), 1200
    truth, sigma = rng.standard_normal((steps, 256, 1)), rng.uniform(0.2, 1, (steps, 256, 1))
    inputs = np.concatenate([truth + sigma * rng.standard_normal(truth.shape), sigma], axis=-1)
    skewed = np.where(rng.random(truth.shape) < 0.5, np.nan, rng.exponential(size=truth.shape))
    batches = network.Examples(inputs, np.concatenate([truth, skewed], axis=-1), truth > 0)
    start = network.untrained(2, 2, 1, rng)._replace(step=np.int32(0))
    state = network.advance(start, jax.tree.map(np.float32, batches), np.float32(steps))

    seen, sigma = np.array(np.meshgrid([-1, 0, 0.4, 1], [0.3, 0.9])).reshape(2, -1)
    found = network.estimates(jax.device_get(state.layers), np.column_stack([seen, sigma]), 2)
    posterior = stats.norm(seen / (1 + sigma**2), sigma / np.sqrt(1 + sigma**2))
    assert_allclose(found.quantiles[..., 0], posterior.ppf(np.array(network.LEVELS)[:, None]).T, atol=0.06)
    assert_allclose(found.quantiles[..., 1], np.tile(stats.expon.ppf(network.LEVELS), (8, 1)), atol=0.04, rtol=0.06)
    assert_allclose(expit(found.logits[:, 0]), posterior.sf(0), atol=0.05)

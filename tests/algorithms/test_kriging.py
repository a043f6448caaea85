import numpy as np
import pytest
from scipy import stats

from jaxseis.algorithms.kriging import Kriging

X = np.random.default_rng(0).uniform(-1, 1, 12)
Y = np.sin(2 * X) + 0.2 * np.random.default_rng(1).standard_normal(12)
SIZES, LOG_PRIOR = np.array([0.1, 0.3, 1.0]), np.log([[1, 2, 1], [3, 1, 1]])


def form(length):
    return lambda i, j: (1 + X[i] * X[j] + 0.01 * (i == j), 0.5 * (i == j) + np.exp(-abs(X[i] - X[j]) / length))


FORMS = [form(0.1), form(2)]


def by_conditioning(known, point):
    """The mean and variance of the mixture, from each whole covariance matrix."""
    parts, every = [], np.arange(len(X))
    for own, priors in zip(FORMS, LOG_PRIOR, strict=True):
        for size, prior in zip(SIZES, priors, strict=True):
            fixed, scatter = own(every[:, None], every)
            whole = fixed + size**2 * scatter
            among, gain = whole[np.ix_(known, known)], np.linalg.solve(whole[np.ix_(known, known)], whole[known, point])
            weight = np.exp(prior) * stats.multivariate_normal(cov=among).pdf(Y[known])
            parts.append((weight, gain @ Y[known], whole[point, point] - gain @ whole[known, point]))
    weights, means, variances = np.transpose(parts)
    mean = np.average(means, weights=weights)
    return mean, np.average(variances + (means - mean) ** 2, weights=weights)


def test_predictions_and_left_out_points_equal_those_of_the_whole_matrices():
    known = np.arange(9)
    kriging = Kriging(known, Y[known], FORMS, SIZES, LOG_PRIOR)
    for found, expected in (
        (kriging.predicted(np.arange(9, 12)), [by_conditioning(known, point) for point in range(9, 12)]),
        (kriging.left_out(), [by_conditioning(np.delete(known, point), point) for point in known]),
    ):
        assert np.column_stack([found.centre, found.variance]) == pytest.approx(np.array(expected), rel=1e-6)
        assert found.cdf(found.quantile(0.05)) == pytest.approx(0.05)

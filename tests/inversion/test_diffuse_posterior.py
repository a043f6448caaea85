"""The statistics of a diffuse basin on small random linear problems, against dense algebra and refitting."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

import jaxseis as js
from jaxseis.problems.basin import basin_problem
from jaxseis.solvers.basin_diffuse import errors
from jaxseis.solvers.basin_diffuse.appraisal import _spreads, lateral_resolution
from jaxseis.solvers.basin_diffuse.comparison import cross_validation
from jaxseis.solvers.basin_diffuse.descent import descend
from jaxseis.solvers.basin_diffuse.linear import Unknowns, linearised
from jaxseis.solvers.basin_diffuse.posterior import Weights, posterior
from jaxseis.solvers.basin_diffuse.relief import Smoothness
from jaxseis.solvers.basin_diffuse.response import Response, corrected
from jaxseis.solvers.basin_diffuse.run import _outcrop_start
from jaxseis.solvers.basin_diffuse.weights import evidence_and_gradient, learned

GROUND = js.Basin((0, 1), 0.2, js.Material(1.6, 0.35, 1.9), js.Material(3.3, 1.75, 2.3), ("open", "open"))
X, F, CELLS = np.linspace(0.05, 0.95, 10), np.geomspace(0.5, 1.4, 6), 20
CENTRES = (np.arange(CELLS) + 0.5) / CELLS
WEIGHTS = Weights(errors.Scales(*np.exp(errors.USUAL)), Smoothness(0.2, 0.3, False), np.ones(len(X)), np.ones(1))


def linear_waves(reach):
    """A peak that shifts with the mean depth around each station. Each frequency averages over its own ``reach``."""
    kernels = np.exp(-(((X[:, None, None] - CENTRES) / np.reshape(reach, (-1, 1))) ** 2))
    position = np.linspace(-1, 1, len(F))
    jacobian = -20 * position[:, None] * kernels / kernels.sum(axis=-1, keepdims=True)
    return lambda model: Response(model, np.arange(len(F)), 1 - position**2 + jacobian @ (model - 0.1), jacobian)


def unknowns_for(logs):
    line = js.HVLine(x=X, frequency=F, hv=np.exp(logs))
    unknowns = Unknowns(basin_problem(js.BasinInterface(GROUND, wavefield="diffuse"), [line]), CELLS)
    return unknowns, unknowns.joined(0.1, np.zeros(0), (1.0, 0.0), 0.0)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    logs = rng.normal(0.5, 0.2, (len(X), len(F)))
    logs[2, :2] = np.nan
    unknowns, point = unknowns_for(logs)
    return unknowns, linearised(unknowns, point, linear_waves(rng.uniform(0.05, 0.3, len(F)))(point[:CELLS]))


@pytest.mark.parametrize("seed", range(3))
def test_the_evidence_and_the_left_out_stations_meet_the_dense_gaussian(seed):
    unknowns, linear = random_problem(seed)
    found, present = posterior(unknowns, linear, WEIGHTS), linear.present.ravel()
    spread = np.linalg.inv(found.prior.sums[1:, 1:])
    jacobian, own = linear.jacobian.reshape(len(present), -1), errors.ErrorModel(unknowns, linear, WEIGHTS.stations)
    covariance = jacobian @ spread @ jacobian.T + block_diag(*own.own(WEIGHTS.scales))
    residual = linear.residual.ravel() - jacobian @ spread @ found.prior.sums[0, 1:]

    def score(rows):
        density = multivariate_normal(cov=covariance[np.ix_(rows, rows)]).logpdf(residual[rows])
        return -2 * density - rows.sum() * np.log(2 * np.pi)

    assert found.negative_log_evidence == pytest.approx(score(present), rel=1e-6)
    left_out, stations = found.left_out(), np.repeat(np.arange(len(X)), len(F))
    for station in range(len(X)):
        mine, rest = present & (stations == station), present & (stations != station)
        predicted = covariance[np.ix_(mine, rest)] @ np.linalg.solve(covariance[np.ix_(rest, rest)], residual[rest])
        assert_allclose(left_out.residual.ravel()[mine], residual[mine] - predicted, atol=1e-6)
        assert left_out.score[station] == pytest.approx(score(present) - score(rest), abs=1e-4)


def test_the_gradient_of_the_evidence_meets_finite_differences():
    unknowns, linear = random_problem(0)
    arguments, logs = (unknowns, linear, errors.ErrorModel(unknowns, linear, WEIGHTS.stations), WEIGHTS), errors.USUAL
    expected = approx_fprime(logs + 0.3, lambda x: evidence_and_gradient(x, *arguments)[0], 1e-4)
    assert_allclose(evidence_and_gradient(logs + 0.3, *arguments)[1], expected, rtol=2e-3, atol=0.02)


def test_differences_between_stations_are_measured_and_not_taken_for_relief():
    rng, waves = np.random.default_rng(0), linear_waves(np.geomspace(0.2, 0.05, len(F)))
    flat = waves(np.full(CELLS, 0.1))
    unknowns, point = unknowns_for(
        flat.values * (1 + rng.normal(0, 0.15, (len(X), 1))) + rng.normal(0, 0.2, (len(X), 1))
    )
    found = descend(unknowns, waves, point, 10, 0.1)
    assert np.ptp(found.response.model) < 0.003
    assert 0.1 < found.weights.scales.level < 0.4 and 0.07 < found.weights.scales.height < 0.3


def test_relief_is_never_given_a_length_under_the_shortest_wavelength():
    waves = linear_waves(np.full(len(F), 0.03))
    rough = 0.1 + 0.02 * np.sin(18 * CENTRES)
    unknowns, point = unknowns_for(waves(rough).values)
    smoothness = learned(unknowns, linearised(unknowns, point, waves(point[:CELLS])), None)[1].smoothness
    assert smoothness.length == pytest.approx(0.35 / 1.4)


def test_the_model_that_made_the_curves_is_the_better_one():
    wide, local = linear_waves(np.geomspace(0.4, 0.05, len(F))), linear_waves(np.full(len(F), 0.03))
    depth, noise = 0.1 + 0.03 * np.sin(8 * CENTRES), np.random.default_rng(1).normal(0, 0.02, (len(X), len(F)))
    for waves, better in ((wide, "2D"), (local, "flat layers")):
        unknowns, point = unknowns_for(waves(depth).values + noise)
        fits = (descend(unknowns, rival, point, 6, 1.0) for rival in (wide, local))
        assert cross_validation(unknowns, *fits).better == better


def test_exact_local_data_resolve_the_spacing_of_the_stations_and_noisy_data_less():
    waves = linear_waves(np.full(len(F), 0.03))
    unknowns, point = unknowns_for(waves(np.full(CELLS, 0.1)).values)
    linear = linearised(unknowns, point, waves(point[:CELLS]))
    exact = Weights(errors.Scales(*np.exp(errors.LEAST)), Smoothness(1.0, 0.25, False), *WEIGHTS[2:])
    sharp, blurred = (lateral_resolution(posterior(unknowns, linear, own), CELLS, 1.0) for own in (exact, WEIGHTS))
    assert_allclose(sharp, 0.1, rtol=0.25)
    assert np.median(blurred) > 1.2 * np.median(sharp)


def test_the_derivatives_with_respect_to_the_levels_meet_finite_differences_across_an_outcrop():
    waves = linear_waves(np.geomspace(0.2, 0.05, len(F)))
    unknowns, point = unknowns_for(waves(np.full(CELLS, 0.1)).values)
    point[:CELLS] = np.linspace(-0.01, 0.01, CELLS)

    def linear(point):
        return linearised(unknowns, point, waves(unknowns.model(point)))

    assert_allclose(unknowns.depths(point)[[0, 5, -6, -1]], [0, 0, *point[[CELLS - 6, CELLS - 1]]], atol=0)
    expected = -approx_fprime(point, lambda x: linear(x).residual.ravel(), 1e-8)
    assert_allclose(linear(point).jacobian.reshape(expected.shape), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cover", [0.0, 0.04])
def test_a_further_start_finds_the_outcrops_beside_a_valley_and_keeps_a_true_cover(cover, seed):
    """A cover on both sides would not show: in this linear problem, the shared error curve mimics a uniform depth."""
    waves, sides = linear_waves(np.full(len(F), 0.03)), np.abs(CENTRES - 0.5) > 0.3
    valley = 0.19 - 3.9 * (CENTRES - 0.5) ** 2
    noise = np.random.default_rng(seed).normal(0, 0.03, (len(X), len(F)))
    unknowns, point = unknowns_for(waves(np.maximum(valley, cover * (CENTRES < 0.5))).values + noise)
    point[:CELLS] = np.maximum(valley, 0.03)
    first, smooth = descend(unknowns, waves, point, 0, 0.1), WEIGHTS._replace(smoothness=Smoothness(1, 1, False))
    starts = first, _outcrop_start(unknowns, first._replace(weights=smooth))
    best = min((descend(unknowns, waves, start, 12, 0.1) for start in starts), key=lambda x: x.negative_log_evidence)
    assert_allclose(best.response.model[sides], cover * (CENTRES[sides] < 0.5), atol=0.01 if cover else 0)
    if cover == 0:
        assert not _spreads(unknowns, [best])[0, :CELLS][sides].any()  # no depth lies above the ground


def test_a_gentle_slope_of_thin_sediment_gets_no_start_with_an_outcrop():
    waves = linear_waves(np.full(len(F), 0.03))
    unknowns, point = unknowns_for(waves(0.03 + 0.1 * CENTRES).values)
    assert _outcrop_start(unknowns, descend(unknowns, waves, point, 8, 0.1)) is None


def test_a_mesh_error_that_is_linear_in_the_model_is_corrected_exactly():
    error, (near, far) = linear_waves(np.full(len(F), 0.2)), np.random.default_rng(0).uniform(0, 0.2, (2, CELLS))

    def fine(model):
        linear = linear_waves(np.full(len(F), 0.1))(model)
        return replace(
            linear, values=np.sin(linear.values), jacobian=np.cos(linear.values)[..., None] * linear.jacobian
        )

    def coarse(model):
        one, other = fine(model), error(model)
        return replace(one, values=one.values + other.values, jacobian=one.jacobian + other.jacobian)

    found = corrected(coarse(far), coarse(near), fine(near))
    assert_allclose(found.values, fine(far).values, atol=1e-12)
    assert_allclose(found.jacobian, fine(far).jacobian, atol=1e-12)

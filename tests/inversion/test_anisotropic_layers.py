"""xi in a prior: it reaches every prediction, and the results keep it."""

import jax
import numpy as np
import pytest

import jaxseis as js
from jaxseis.appraisal.predictive_check import PredictiveCheck
from jaxseis.core.layers import with_water
from jaxseis.data.predicting import equivalent, predictions
from jaxseis.problems.layered import layered_problem
from jaxseis.problems.likelihood import Likelihood
from tests.helpers import KANTO
from tests.love_waves import CRUST, XI, finite_elements, sh_motion

PERIODS = np.geomspace(4, 60, 12)
LOVE = np.array([finite_elements(CRUST, XI, period, 1)[0, 0] for period in PERIODS])


def layers_of(model, xi, **changes):
    columns = {key: getattr(model, key).tolist() for key in ("thickness", "vs", "vp", "density")}
    return js.Layers(**columns | changes, xi=xi)


def love(**options):
    return js.Dispersion(period=PERIODS, velocity=LOVE, sigma=0.01, wave="love", **options)


def test_the_likelihood_and_the_trials_of_the_depth_of_investigation_keep_xi_under_water():
    """The true xi.3 is the middle of its range."""
    prior = layers_of(with_water(CRUST, 2.0, 1.5, 1.03), [None, XI[0], (0.6, 1.1), XI[2], None, XI[4]])
    problem = layered_problem(prior, [love()])
    task, x = problem.tasks()[0], np.array([[0.5, 0.8]])
    np.testing.assert_allclose(task.anisotropy(0, x)[0], [1, *XI])
    likelihood = Likelihood(problem.data, np.float32)
    found = PredictiveCheck(likelihood, task, 0).compared(x, depth=5.0)[0].predicted
    np.testing.assert_allclose(found[:, 0], LOVE, rtol=2e-5)
    true, other = jax.jit(lambda target, x: target.of_sites(0, x))(likelihood.target(task), x.astype(np.float32))[0]
    assert true > other + 10


def test_a_borehole_ratio_of_oblique_waves_follows_the_anisotropic_propagator(float64):
    f, xi = np.geomspace(0.1, 3, 20), np.array([1.5, 0.8, 1.2, 1.1])
    for depth in (0.9, 2.5):
        data = js.SpectralRatio(frequency=f, ratio=np.ones(20), depth=depth, incidence=50)
        found = np.exp(predictions(data, equivalent(data, KANTO, xi), np.array([[50.0]]))[:, 0])
        slowness = np.sin(np.radians(50)) / (KANTO.vs[-1] * xi[-1] ** 0.5)
        np.testing.assert_allclose(1 / found, np.abs(sh_motion(KANTO, xi, slowness, f, depth)), atol=1e-7)


def test_data_that_cannot_honour_xi_or_cannot_see_it_get_a_message():
    prior, f = layers_of(CRUST, (0.8, 1.3), thickness=[(1, 3), 10, 8, 15]), [0.2, 0.3, 0.4]
    for data in (js.DiffuseHV(frequency=f, hv=[1, 2, 1]), js.HVPeak(frequency=0.3, theory="diffuse")):
        with pytest.raises(js.InputError, match=r"data\[2\].*only for isotropic layers; remove xi"):
            js.Problem(prior, [love(), data])
    rayleigh = {"period": PERIODS, "velocity": 0.9 * LOVE}
    with pytest.warns(UserWarning, match="no data set can see xi"):
        assert js.Problem(prior, [js.Dispersion(**rayleigh)]).parameters == ["thickness.1"]
    with pytest.warns(UserWarning, match="no data of B can see it"):
        js.Problem(prior, [love(site="A"), js.Dispersion(**rayleigh, site="B")])
    with pytest.warns(UserWarning, match="gets the model without xi"):
        js.Problem(prior, [love(), js.CustomData(lambda m: m.vs[..., :1], [2.0], 0.1)])
    with pytest.raises(js.InputError, match=r"xi: expected \(Vsh/Vsv\)² from 0.4 to 2.5"):
        layers_of(CRUST, (-5, 5))

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxseis.core.layers import poisson_ratio
from jaxseis.workflows.inverting import prepare
from tests.helpers import KANTO, example

PEAK = [{"kind": "hv_peak", "frequency": 1.0}]


def problem(**model):
    return prepare({"model": model, "data": PEAK}).problem


def test_the_papers_table_1():
    found = prepare(example("kanto")).problem.models(np.array([[0.6, 2 / 9, 0.2, 9 / 14, 0.6, 3 / 7]]))
    for ours, theirs in zip(found[:4], KANTO, strict=False):
        assert_allclose(ours[0], theirs)
    assert_allclose(found.qs[0], KANTO.vs * 1000 / 15)


def test_relations():
    layers = [
        {"vs": 3.5, "thickness": [1, 2], "vp": "brocher", "density": "nafe-drake", "qs": 80},
        {"vs": 1.0, "thickness": 1, "vp": {"poisson": 0.25}, "density": "ludwig"},
        {"vs": 4.0, "vp": {"ratio": 1.8}, "density": "ludwig"},
    ]
    model = problem(layers=layers, q={"a": 10, "b": 0.5}).models(np.zeros((1, 1)))
    assert_allclose(model.vp[0], [5.9568, 3**0.5, 7.2], rtol=1e-4)
    assert_allclose(model.density[0], [2.7075, 2.0972, 3.0852], rtol=1e-4)
    assert_allclose([model.qs[0], model.q_exponent[0]], [[80, 100, 400], [0, 0.5, 0.5]])


CONSTRAINED = problem(
    increasing=2,
    density=[1.6, 2.2],
    layers=[
        {"vs": [0.1, 0.6], "thickness": [0.002, 0.02], "poisson": [0.2, 0.499]},
        {"vs": [0.1, 0.9], "depth": [0.005, 0.06], "vp": [0.3, 1.6], "poisson": [0.3, 0.495]},
        {"vs": [0.2, 0.7], "thickness": [0.01, 0.05], "vp": 1.6},
        {"vs": [0.1, 0.9], "thickness": [0.005, 0.1], "depth": [0.08, 0.1], "vp": "kitsunezaki"},
        {"vs": [0.5, 0.8], "vp": {"ratio": [1.7, 2.5]}},
    ],
)


@given(st.lists(st.floats(0, 1), min_size=17, max_size=17))
def test_constraints_hold_at_every_point_of_the_box(parameters):
    model = jax.tree.map(lambda x: x[0], CONSTRAINED.models(np.array([parameters])))
    depth, poisson = np.cumsum(model.thickness), poisson_ratio(model.vp / model.vs)
    assert np.all(np.diff(model.vs[1:]) >= -1e-12)
    inside = [
        (depth[1], 0.005, 0.06),
        (depth[3], 0.08, 0.1),
        (model.thickness[2], 0.01, 0.05),
        (model.thickness[3], 0.005, 0.1),
    ]
    inside += [(poisson[0], 0.2, 0.499), (poisson[1], 0.3, 0.495), (model.vp[1], 0.3, 1.6), (model.vp[2], 1.6, 1.6)]
    bounds = [p.bounds for p in CONSTRAINED.parameters[0]]
    for value, low, high in inside + [
        (v, *b) for v, b in zip(CONSTRAINED.values(0, np.array([parameters]))[0], bounds, strict=True)
    ]:
        assert low - 1e-9 <= value <= high + 1e-9


def test_the_device_decodes_as_the_host_does():
    parameters = CONSTRAINED.spanning_points(32)
    found = jax.jit(lambda space, parameters: space.decode(parameters)[0])(CONSTRAINED.priors[0].space, parameters.T)
    for ours, theirs in zip(found[:4], CONSTRAINED.models(parameters), strict=False):
        assert_allclose(ours.T, theirs, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(
    ("law", "time"),
    [
        ({"surface": 0.3, "gradient": 2.0}, np.log(0.9 / 0.5) / 2),
        ({"top": 0.3, "gradient": 2.0}, np.log(0.7 / 0.3) / 2),
        ({"top": 0.15, "exponent": 0.3}, (201**0.7 - 1) / (0.7 * 150)),
    ],
)
def test_laws_of_depth_give_their_travel_time(law, time):
    layers = [{"vs": [0.1, 0.2], "thickness": 0.1}, {"vs": law, "thickness": 0.2}, {"vs": 2.0}]
    model = problem(vp="kitsunezaki", density=2.0, layers=layers).models(np.zeros((1, 1)))
    assert_allclose(np.sum((model.thickness / model.vs)[0, 1:]), time, rtol=0.01)

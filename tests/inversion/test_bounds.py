"""Parameters that no data set is sensitive to, and the key behind an impossible rock."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.data.dataset import Accuracy, Peers
from jaxseis.data.predicting import in_precision
from jaxseis.workflows.inverting import prepare
from tests.helpers import KANTO, damped, example

F = np.geomspace(0.5, 2, 5)
RATIO = {"kind": "spectral_ratio", "table": {"f": F, "ratio": F}, "sigma": 0.1, "depth": 0.2}
RAYLEIGH = {"kind": "dispersion", "table": {"f": F, "c_km_s": 1 / F}, "sigma": 0.1}
LOVE = RAYLEIGH | {"wave": "love"}
LAYER = {"vs": [0.3, 0.6], "thickness": 0.1, "vp": [1.5, 2.5], "q": [10, 50]}


def problem(data, layer=LAYER, **model):
    layers = [layer, {"vs": 2.0, "vp": 4.0, "density": 2.4}]
    return prepare({"model": {"density": 2.0, "layers": layers} | model, "data": data}).problem


@pytest.mark.parametrize(
    ("data", "model", "idle", "searched"),
    [
        ([RATIO], {}, "vp.1, qp.1", ["vs.1", "qs.1"]),
        ([RATIO, RAYLEIGH], {}, "qp.1", ["vs.1", "qs.1", "vp.1"]),
        ([LOVE], {"q": {"a": [5, 20]}}, "qp.1, qs.1, vp.1, q.a", ["vs.1"]),
        ([LOVE], {"density": "nafe-drake", "shared": ["q"]}, "qp.1, qs.1", ["vs.1", "vp.1"]),
    ],
)
def test_what_no_data_set_sees_is_not_searched(data, model, idle, searched):
    with pytest.warns(js.InputWarning, match="no data set is sensitive to") as caught:
        found = problem(data, **model)
    named = str(caught[0].message).split("sensitive to ")[1].split(". ")[0]
    assert sorted(named.split(", ")) == sorted(idle.split(", "))
    assert [parameter.name for parameter in found.parameters[0]] == searched
    assert_allclose(found.models(found.spanning_points(8)).qp[:, 0], 30)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kanto", "shallow", "peak", "sh", RATIO, LOVE], ids=str)
def test_each_kind_sees_just_what_it_says(name):
    config = example(name) if isinstance(name, str) else example("kanto", data=[name])
    model = jax.tree.map(lambda x: np.float32(x)[:, None], damped(KANTO))
    for data in {type(data): data for data in prepare(config).problem.data}.values():
        settings = np.float32([np.mean(bounds) for bounds in data.settings.values()]).reshape(-1, 1)
        arrays = in_precision(data.arrays(Peers([data], Accuracy.PRECISE)), np.float32)
        predict = jax.jit(partial(data.kernel(Accuracy.PRECISE), settings=settings, arrays=arrays, unroll=False))
        moved = {key: predict(model._replace(**{key: 1.3 * getattr(model, key)})) for key in ("vp", "qp", "qs")}
        seen = {key for key, x in moved.items() if not np.array_equal(x, predict(model), equal_nan=True)}
        assert seen == data.sees() - {"xi"}


@pytest.mark.parametrize(
    ("layer", "model", "culprit"),
    [
        ({"vs": {"surface": [0.3, 0.5], "gradient": [-9, 2]}}, {}, "the lower bound of model.layers[1].vs.gradient"),
        ({"vs": {"surface": 0.3, "gradient": [0, 30]}}, {}, "the upper bound of model.layers[1].vs.gradient"),
        ({"vs": {"surface": [0.3, 0.5], "exponent": 0.9}}, {}, "model.layers[1].vs.exponent"),
        ({"vs": [0.3, 0.5]}, {"density": {"surface": 2, "gradient": -40}}, "model.density.gradient"),
        ({"vs": [0.3, 0.5]}, {"density": 1800}, "model.density"),
        ({"vs": [0.3, 1.5]}, {}, "model.vp and model.layers[1].vs"),
    ],
)
def test_an_impossible_rock_is_traced_to_its_key(layer, model, culprit):
    with pytest.raises(js.InputError, match=r"model.layers\[1\]: within its bounds") as refusal:
        problem([RAYLEIGH], layer | {"thickness": 0.1}, **{"vp": 1.5} | model)
    assert str(refusal.value).endswith(f"The cause is {culprit}")

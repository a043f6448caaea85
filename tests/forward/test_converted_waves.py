"""Rotated receiver functions, and those of S."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.core.layers import tops
from tests.helpers import OCEAN
from tests.plane_waves import ratio_series

pytestmark = pytest.mark.usefixtures("float64")
CRUST = js.LayeredModel(*np.array([[32, 0], [6.2, 8.0], [3.6, 4.5], [2.8, 3.3]]))
TIMES = np.linspace(-15, 15, 301)


@pytest.mark.parametrize("model", [CRUST, OCEAN])
@pytest.mark.parametrize(("phase", "rotation", "p"), [("S", "zr", 0.11), ("S", "lq", 0.13), ("P", "lq", 0.06)])
def test_they_meet_another_solver(model, phase, rotation, p):
    """At 0.13 s/km, P cannot travel in the half-space."""
    angle = np.arcsin(p * (5.8 if phase == "P" else 3.36)) if rotation == "lq" else 0

    def combine(r, z):
        along, across = z * np.cos(angle) + r * np.sin(angle), r * np.cos(angle) - z * np.sin(angle)
        return across / along if phase == "P" else along / across

    expected = ratio_series(model, TIMES, p, 1.5, phase, combine, period=6000)
    found = js.receiver_function(model, TIMES, p, 1.5, phase=phase, rotation=rotation)
    assert_allclose(found, expected, atol=3e-3 * np.abs(expected).max())


@pytest.mark.parametrize(("phase", "p", "sign"), [("P", 0.06, 1), ("S", 0.1, -1)])
def test_p_and_sv_leave_no_direct_wave_and_the_conversion_has_its_time_and_sign(phase, p, sign):
    series = np.asarray(js.receiver_function(CRUST, TIMES, p, 2.5, phase=phase, rotation="psv"))
    delay = 32 * (np.sqrt(3.6**-2 - p * p) - np.sqrt(6.2**-2 - p * p))
    near = np.abs(TIMES) < 8
    assert abs(series[150]) < 0.03 * np.abs(series).max()
    assert TIMES[near][np.argmax(sign * series[near])] == pytest.approx(sign * delay, abs=0.06)


def test_bayhunters_sample(field):
    """BayHunter flattens the earth with the radius at each layer's top."""
    folder = field / "format-samples/bayhunter"
    model = js.read_model(folder / "st3_mod.dat")
    factor = 6371 / (6371 - tops(model))
    thickness = np.diff(6371 * np.log(factor), append=np.inf).clip(max=100)
    model = model._replace(
        thickness=thickness, vp=model.vp * factor, vs=model.vs * factor, density=model.density / factor
    )
    for phase in "PS":
        times, theirs = np.loadtxt(folder / f"st3_{phase.lower()}rf.dat").T
        ours = js.receiver_function(model, times, 6.4 / 111.195, 1.0, phase=phase, rotation="psv")
        assert_allclose(ours, theirs, atol=0.03 * np.abs(theirs).max())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"phase": "SKS"}, '"P" or "S"'),
        ({"surface": (6, 3.5)}, "applies only to"),
        ({"rotation": "lq", "surface": (3, 6)}, "Vp and"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(js.InputError, match=cause):
        js.receiver_function(CRUST, TIMES, 0.06, 1, **options)

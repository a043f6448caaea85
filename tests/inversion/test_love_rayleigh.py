"""The finding that Love and Rayleigh curves disagree under isotropy."""

import re

import numpy as np
import pytest

import jaxseis as js
from jaxseis.appraisal import love_rayleigh
from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.love_rayleigh import disagreement
from tests.helpers import KANTO, member, soils
from tests.love_waves import CRUST, finite_elements

PERIODS = np.geomspace(6, 60, 16)
PLAIN = CRUST._replace(vs=np.array([2.6, 3.45, 3.6, 3.85, 4.45]), vp=np.array([4.7, 6.05, 6.3, 6.8, 7.95]))


def curves(model, xi, periods=PERIODS, error=0.005, seed=0):
    love = [finite_elements(model, np.full(len(model.vs), xi), period, 1)[0, 0] for period in periods]
    noise = np.random.default_rng(seed).normal(1, error, (2, len(periods)))
    pairs = zip(("love", "rayleigh"), noise * [love, js.phase_velocity(model, periods)], strict=True)
    return [js.Dispersion(period=periods, velocity=c, sigma=error * c, wave=wave, name=wave) for wave, c in pairs]


@pytest.mark.parametrize(("xi", "side"), [(1.1, "above"), (0.87, "below")])
def test_it_is_found_even_if_the_curves_are_fitted_and_not_if_the_prior_has_xi(xi, side):
    data = curves(PLAIN, xi)
    exact = [item.observed[:, None] for item in data]
    (found,) = disagreement(data, PLAIN)
    assert found.status == "caution" and f"{side} Vsv" in found.text and "xi = [0.8, 1.3] in [model]" in found.text
    assert float(re.search(r"\(xi = ([\d.]+)\)", found.text)[1]) == pytest.approx(xi, abs=0.04)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(js.Dispersion, "cautions", lambda self, best: [])  # which would compile more
        assert fit_findings(data, exact, PLAIN, given_layers=False) == [found]
        assert not fit_findings(data, exact, PLAIN, given_layers=False, xi=np.full(5, xi))


def test_isotropic_ground_passes_with_a_low_velocity_layer_or_an_unusual_vp():
    for model in (PLAIN, CRUST, PLAIN._replace(vp=1.65 * PLAIN.vs), PLAIN._replace(vp=1.9 * PLAIN.vs)):
        assert not disagreement(curves(model, 1.0), model)
    soil = member(soils(1, 5, seed=1), 0)
    assert not disagreement(curves(soil, 1.0, np.geomspace(0.02, 0.25, 16), 0.02), soil)


def test_nothing_is_computed_without_the_fundamental_mode_of_both_waves(monkeypatch):
    monkeypatch.delattr(love_rayleigh, "_estimate")
    love, rayleigh = curves(PLAIN, 1.2)
    for data in ([love], [rayleigh, rayleigh], [love.replace(modes=love.modes + 1), rayleigh]):
        assert not disagreement(data, KANTO)


@pytest.mark.slow
@pytest.mark.long
def test_the_verdict_says_so_after_a_search_and_after_sampling_unknown_layers():
    data = curves(PLAIN, 1.12)
    layers = js.Layers([(1, 4), (5, 25), (5, 25)], [(2, 4.2)] * 3 + [(4.1, 4.8)], {"ratio": 1.76}, "nafe-drake")
    for result in (js.Problem(layers, data).invert(), js.Problem(js.UnknownLayers(), data).sample(steps=1000)):
        assert result.quality.status != "good"
        assert any("disagree under isotropy" in reason for reason in result.quality.reasons)


def test_the_normal_modes_of_the_isotropic_ak135_pass(field):
    rows, data = np.loadtxt(field / "spherical/17.txt", str, skiprows=1), []
    for wave in ("love", "rayleigh"):
        period, c = rows[(rows[:, :3] == [wave[0].upper(), "C", "0"]).all(axis=1), 3:5].astype(float).T
        data.append(js.Dispersion(period=period, velocity=c, sigma=0.01, wave=wave, spherical=True))
    assert not disagreement(data, KANTO)
    assert disagreement([data[0].replace(observed=1.05 * data[0].observed), data[1]], KANTO)

"""Picks are surface waves: not noise, P waves, the air wave or aliases."""

import numpy as np
import pytest

import jaxseis as js
from experiments import shot_gathers
from jaxseis.processing.masw.images import significance
from tests.io.shot_writers import SOURCE, X
from tests.processing.gathers import TRUE, F, band, errors, noisy, picked, said, wave

pytestmark = pytest.mark.filterwarnings(
    "error::jaxseis.InputWarning", "ignore:(trace|the whole gather) .* was left out of"
)
R = X - SOURCE


@pytest.mark.parametrize("count", [6, 24, 96])
def test_significance_is_the_chance_that_random_phases_give_the_power(count):
    power = np.abs(np.exp(2j * np.pi * np.random.default_rng(0).random((40_000, count))).mean(axis=1)) ** 2
    for chance in (0.1, 0.01):
        assert significance(np.quantile(power, 1 - chance), count) == pytest.approx(-np.log(chance), rel=0.05)


def test_the_ground_roll_is_preferred_to_a_guided_p_wave():
    x = np.arange(60.0)
    curve = picked(noisy(wave(x + 5, band=(16, 20)) + 0.3 * wave(x + 5, 1400, (35, 130)), 0.6), x, -5)
    low, high = band(curve)
    assert low < 13 and 25 < high < 29 and errors(curve).max() < 0.05 and "mode" not in curve.settings
    assert "1400 m/s" in said(curve) and "P wave" in said(curve)


def test_a_p_wave_that_is_stronger_at_every_frequency_is_subtracted():
    curve = picked(noisy(wave(R, band=(12, 45)) + 4 * wave(R, 900, (8, 130))), X, SOURCE)
    assert band(curve)[0] < 14 and band(curve)[1] > 40 and errors(curve).max() < 0.05
    assert "wave at 9" in said(curve) and "subtracted" in said(curve)


@pytest.mark.parametrize(("speed", "doubt"), [(1400, "may be a P wave"), (340, "may be the air wave")])
def test_a_p_wave_or_the_air_wave_alone_is_refused_unless_the_user_chooses_it(speed, doubt):
    traces = noisy(wave(R, speed, (40, 130)), 0.3)
    with pytest.raises(js.InputError, match="looks like a P wave or the air wave"):
        picked(traces, X, SOURCE)
    with pytest.warns(js.InputWarning, match=doubt):
        curve = picked(traces, X, SOURCE, velocities=(200, 2000))
    assert np.median(curve.table["velocity_km_s"]) == pytest.approx(speed / 1000, rel=0.02)


@pytest.mark.parametrize("factor", [1.0, 1.6, 2.8])
def test_the_air_wave_is_left_out_whether_it_is_faster_or_slower(factor):
    curve = picked(noisy(wave(R, factor * TRUE, (6, 45)) + 0.5 * wave(R, 340, (50, 130))), X, SOURCE)
    assert errors(curve, factor).max() < 0.04 and band(curve)[1] > 38 and "mode" not in curve.settings
    assert "air wave" in said(curve)


def test_a_mode_that_levels_off_at_the_speed_of_sound_is_kept():
    with pytest.warns(js.InputWarning, match="may be the air wave"):
        assert band(picked(noisy(wave(R, 335 + 150 * np.exp(-F / 15), (6, 90))), X, SOURCE))[1] > 95


def test_ground_roll_with_the_speed_of_sound_is_not_dropped_for_a_p_wave():
    with pytest.warns(js.InputWarning, match="may be the air wave"):
        curve = picked(noisy(wave(R, 335, (8, 30)) + wave(R, 1500, (35, 130))), X, SOURCE)
    assert curve.table["velocity_km_s"] == pytest.approx(0.335, rel=0.03)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_curve_ends_with_the_ridge(seed):
    rng, shots = np.random.default_rng(seed), []
    for offset in (6, 10):
        noise = np.fft.irfft(rng.standard_normal((24, len(F))) + 1j * rng.standard_normal((24, len(F))))
        shots.append(wave(X + offset, band=(6, 22), damping=0.06) + 0.02 * noise / np.sqrt(X + offset)[:, None])
    curve = picked(shots, X, [-6, -10])
    assert 24 < band(curve)[1] < 31 and errors(curve).max() < 0.05 and "mode" not in curve.settings


def test_six_traces_are_enough():
    assert errors(picked(noisy(wave(R[:6])), X[:6], SOURCE)).max() < 0.02


def test_a_cable_of_the_other_polarity_is_turned_over():
    with pytest.warns(js.InputWarning, match="trace 15, 16, .* 24 has the opposite polarity"):
        assert errors(picked(noisy(wave(R)) * np.where(X < 27, 1, -1)[:, None], X, SOURCE)).max() < 0.02


def test_noise_never_gives_a_curve():
    rng = np.random.default_rng(0)
    for count in (6, 12, 24, 48) * 3:
        with pytest.raises(js.InputError, match="has no clear ridge"):
            picked(rng.standard_normal((count, 500)), np.arange(count), -5)


@pytest.mark.parametrize("source", [23.05, 23.25, 23.5, 24.6])
def test_a_split_spread_is_aliased_at_its_own_spacing(source):
    """The last source is stated 1.1 m from where it was."""
    x = np.arange(48.0)
    r = x - min(source, 23.5)
    curve = picked(noisy(wave(r, band=(13, 20)) + 0.3 * wave(r, 1800, (35, 130)), 0.15), x, source)
    assert curve.settings["wavelengths_km"][0] == pytest.approx(1.15e-3) and curve.settings["sources"] == 1
    assert errors(curve).max() < 0.04 and band(curve)[0] < 18 and band(curve)[1] > 24


def test_the_alias_of_a_reflection_is_not_taken_for_a_slower_mode():
    curve = picked(noisy(wave(R, band=(6, 30)) + 1.2 * wave(130 - R, band=(20, 40))), X, SOURCE)
    assert errors(curve).max() < 0.06 and band(curve)[0] < 9


def test_sigma_grows_as_the_ridge_weakens():
    clean, weak = (picked(noisy(wave(R), level), X, SOURCE).table for level in (0.01, 3.5))
    _, first, second = np.intersect1d(clean["frequency_hz"], weak["frequency_hz"], return_indices=True)
    assert np.median(weak["sigma_km_s"][second] / clean["sigma_km_s"][first]) > 1.05
    assert (
        np.mean(np.abs(weak["velocity_km_s"][second] - clean["velocity_km_s"][first]) < 2 * weak["sigma_km_s"][second])
        > 0.9
    )


def test_a_shot_that_shows_nothing_is_named_and_one_shot_of_many_is_not_enough():
    empty = np.random.default_rng(0).standard_normal((3, *wave(R).shape))
    with pytest.warns(
        js.InputWarning, match="array 3: the dispersion image does not show the curve of the other shots"
    ):
        curve = picked([noisy(wave(R)), noisy(wave(X + 5)), empty[0]], X, [-10, -5, -20])
    assert errors(curve).max() < 0.02
    with pytest.raises(js.InputError, match="too few shots show it|no clear ridge"):
        picked([noisy(wave(R)), *empty], X, [-10, -5, -20, 60])


@pytest.mark.parametrize(
    ("true", "stated", "cause"),
    [(25, -10, "start from about 2[46] m"), (-10, 23, "start from about [02] m"), (-10, 56, "travel towards")],
)
def test_the_source_is_checked_against_the_arrivals(true, stated, cause):
    with pytest.raises(js.InputError, match=cause):
        picked(noisy(wave(X - true), 0.1), X, stated)


def test_traces_that_end_before_the_ground_roll_are_left_out():
    x = 3.0 * np.arange(48)
    with pytest.warns(js.InputWarning, match="the record ends after 0.499 s"):
        curve = picked(noisy(wave(x + 5))[:, :500], x, -5)
    assert errors(curve).max() < 0.04 and curve.settings["aperture_km"] < 0.08


@pytest.mark.parametrize("points", [12, 400])
def test_the_number_of_points_changes_little(points):
    curve = picked(noisy(wave(R), 0.3), X, SOURCE, points=points)
    assert errors(curve).max() < 0.03 and band(curve)[0] < 11 and band(curve)[1] > 50
    assert np.isin(curve.table["frequency_hz"].round(6), np.geomspace(3, 100, points).round(6)).all()


@pytest.mark.parametrize(
    "sites", [pytest.param(12, marks=pytest.mark.slow), pytest.param(200, marks=[pytest.mark.slow, pytest.mark.long])]
)
def test_hard_gathers_of_random_soil(sites):
    trials = [shot_gathers.trial(seed) for seed in range(sites)]
    found = [(site, curve) for site, curve in trials if isinstance(curve, js.Curve)]
    every = np.concatenate([shot_gathers.errors_of(curve, site.modes) for site, curve in found])
    assert len(found) > 0.95 * sites and len(every) > 25 * sites and np.mean(every > 0.1) < 0.01
    assert np.mean(["mode" in curve.settings for site, curve in found if len(site.modes) == 1]) < 0.02


@pytest.mark.parametrize(("model", "mode"), [(0, None), (1, None), (2, "effective"), (3, "effective")])
def test_only_finite_element_gathers_with_a_reversal_are_effective(field, model, mode):
    for files in ("*.su", "*-10m.su"):
        curve = js.masw(field / f"masw-synthetic/model_{model}" / files)
        assert curve.settings.get("mode") == mode and band(curve)[1] > 32

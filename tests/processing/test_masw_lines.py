"""Shots from several places give a curve for each; and noise correlations are a gather too."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import j0

import jaxseis as js
from tests.io.shot_writers import RATE, SOURCE, X, sac, segy, true_velocity
from tests.processing.gathers import TRUE, F, band, errors, noisy, picked, said, wave

pytestmark = pytest.mark.filterwarnings(
    "error::jaxseis.InputWarning", "ignore:(trace|the whole gather) .* was left out of"
)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shot(name, x, source, factor=1.0, **each):
    fields = {73: ("i", round(100 * source))} | {int(key[1:]): ("i", value) for key, value in each.items()}
    return segy(name, noisy(wave(x - source, factor * TRUE)), x, each=fields)


def test_a_roll_along_line_gives_a_curve_for_each_spread(cli):
    factors = [1, 1, 1, 1, 1.35, 1.35]
    for n, factor in enumerate(factors):
        shot(f"{9 - n}.sgy", 50 * n + X, 50 * n - 10, factor, b41=100 - n)
    shot("reverse.sgy", X, 56, b41=100)
    line = js.masw("*.sgy")
    stations, places = line.evidence["stations"], line.evidence["list"]
    assert [errors(curve, factor).max() < 0.02 for curve, factor in zip(stations, factors, strict=True)] == [True] * 6
    assert 1000 * places["x_km"] == pytest.approx(23 + 50 * np.arange(6))
    assert places["elevation_m"].tolist() == [100, 99, 98, 97, 96, 95]
    assert [curve.settings["sources"] for curve in stations] == [2, 1, 1, 1, 1, 1]
    Path("ground.txt").write_text("0 50\n300 80\n")
    assert "6 locations" in cli("masw", "*.sgy", "-o", "line.csv", "--topography", "ground.txt", "--units", "m")
    listed = pd.read_csv("line.stations.csv", comment="#")
    assert listed["elevation_m"].tolist() == pytest.approx(50 + listed["x_m"] / 10) and len(listed) == 6
    assert pd.read_csv(listed["file"][5], comment="#")["velocity_m_s"].min() == pytest.approx(1.35 * 150, rel=0.02)


def test_a_move_of_one_station_is_another_place_and_can_be_given():
    moved = js.masw([shot(f"{n}.sgy", 2 * n + X, 2 * n - 10) for n in range(3)])
    rolled = picked([noisy(wave(X + 10))] * 3, X, SOURCE, roll=2)
    assert moved.evidence["list"]["x_km"] == pytest.approx([0.023, 0.025, 0.027])
    assert rolled.table["x_km"] == pytest.approx(moved.table["x_km"])


def test_rolled_files_are_counted_and_a_reverse_shot_stays_at_its_place():
    for number in (8, 9, 10, 11):
        shot(f"{number}.sgy", X, 56 if number % 2 else -10, 1 if number < 10 else 1.35)
    first, second = (line := js.masw("*.sgy", roll=50)).evidence["stations"]
    assert errors(first).max() < 0.02 and errors(second, 1.35).max() < 0.02 and "from 10.sgy, 11.sgy" in said(line)
    with pytest.raises(js.InputError, match="already give the receiver positions"):
        js.masw(["8.sgy", shot("moved.sgy", X + 4, -6)], roll=4)


@pytest.mark.parametrize("apart", [20, 500])
def test_windows_do_not_join_two_lines(apart):
    with pytest.raises(js.InputError, match="not on one line"):
        js.masw([shot("a.sgy", X, -10), shot("b.sgy", X, -10, b77=100 * apart, b85=100 * apart)], window=30)


def test_a_slanting_line_is_measured_along_itself():
    for n in range(3):
        x, source = 20.0 * n + X, 20.0 * n - 10
        east, north = (
            np.round(100 * (start + share * np.append(x, source))) for start, share in ((5e5, -0.8), (4e6, -0.6))
        )
        fields = {73: east[-1], 77: north[-1], 81: east[:-1], 85: north[:-1]}
        segy(f"{n}.sgy", noisy(wave(x - source)), x, each={byte: ("i", np.int64(own)) for byte, own in fields.items()})
    line = js.masw("*.sgy", topography={"elevation_m": [0, 10], "x_m": [0, 100]})
    assert "from the receiver at (500000.0, 4000000.0)" in said(line)
    assert line.evidence["list"]["elevation_m"] == pytest.approx([2.3, 4.3, 6.3], abs=0.01)
    assert 1000 * line.evidence["list"]["x_km"] == pytest.approx([23, 43, 63], abs=0.02) and errors(line).max() < 0.02


def test_windows_follow_the_ground_along_one_spread():
    """The ground is 30 % faster beyond 60 m."""
    x, shots = np.arange(121.0), []
    for source in (sources := [-5, 59.5, 125]):
        path = np.abs(np.minimum(x, 60) - min(source, 60)) + np.abs(np.maximum(x, 60) - max(source, 60)) / 1.3
        shots.append(noisy(np.pad(wave(path), ((0, 0), (0, 400)))))
    with pytest.warns(js.InputWarning, match="For a long spread, give --window"):
        picked(shots, x, sources)
    line = picked(shots, x, sources, window=30, step=30)
    assert 1000 * line.evidence["list"]["x_km"] == pytest.approx([15, 45, 75, 105])
    for curve, factor in zip(line.evidence["stations"], (1, 1, 1.3, 1.3), strict=True):
        assert errors(curve, factor).max() < 0.03


def test_other_spreads_are_never_averaged_in_silence():
    with pytest.warns(js.InputWarning, match="short.sgy: the spread lies within or crosses the spread of long.sgy"):
        curve = js.masw([shot("short.sgy", X / 2, -5), shot("long.sgy", X, -10)])
    assert errors(curve).max() < 0.02 and band(curve)[1] > 70 and "station" not in curve.table
    with pytest.warns(js.InputWarning, match=r"array 2 \(\+3\d%\): the velocities differ"):
        picked([noisy(wave(X + 10)), noisy(wave(X + 5, 1.35 * TRUE))], X, [-10, -5])


def test_repeated_shots_that_differ_are_not_stacked_in_silence():
    """Their headers are the same, but the last was made on faster ground."""
    with pytest.warns(js.InputWarning, match=r"^array 3 \(\+3\d%\): the velocities differ"):
        picked([noisy(wave(X + 10, factor * TRUE), seed=n) for n, factor in enumerate((1, 1, 1.35))], X, SOURCE)


def test_a_place_with_no_ridge_is_named_and_the_others_are_kept():
    segy("2.sgy", noisy(wave(X + 10), 1000), 100 + X, each={73: ("i", 9000)})
    with pytest.warns(js.InputWarning, match="no curve at 123 m: 2.sgy: the dispersion image has no clear ridge"):
        line = js.masw([shot("0.sgy", X, -10), shot("1.sgy", 50 + X, 40), "2.sgy"])
    assert len(line.evidence["stations"]) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [("x_m,elevation_m\n0,5\n40,6\n", "covers 0 to 40 m"), ("0 5\n0 6\n99 7\n", "line 2"), ("0 5\n", "two or more")],
)
def test_a_bad_topography_is_refused(text, cause):
    Path("ground.csv").write_text(text)
    with pytest.raises(js.InputError, match=cause):
        picked([noisy(wave(X + 10))] * 2, X, SOURCE, roll=50, topography="ground.csv")


def correlations(distances, noise=0.3):
    """Two-sided, of a diffuse field: the spectrum is J₀(kr) (Aki 1957). Lag 0 is the sample 512."""
    spectra = j0(2 * np.pi * F * distances[:, None] / TRUE) * (F / 5) ** 4 / (1 + (F / 5) ** 4) / (1 + (F / 50) ** 8)
    traces = np.fft.fftshift(np.fft.irfft(spectra), axes=1)
    return noisy(np.append(traces, traces[:, :1], axis=1) / traces.std(axis=1, keepdims=True), noise)


@pytest.mark.parametrize(("lengths", "times", "sides"), [(1, 1, 2), (1, 1, 1), (800, 50, 2), (800, 50, 1)])
def test_correlations_over_metres_and_kilometres(lengths, times, sides):
    """Lengths and times are scaled, so the second curve runs from 2.4 to 4 km/s."""
    distances = np.sort(np.random.default_rng(0).uniform(4, 55, 40))
    traces, begin = correlations(distances)[:, 512 * (2 - sides) :], -0.512 * times * (sides - 1)
    paths = sac("c/{}.sac", traces, delta=times / RATE, b=begin, dist=lengths * distances / 1000)
    curve = js.masw(paths, method="frequency-bessel" if (lengths, sides) == (1, 1) else None)
    f, velocity = curve.table["frequency_hz"] * times, 1000 * curve.table["velocity_km_s"] * times / lengths
    assert velocity == pytest.approx(true_velocity(f), rel=0.02) and f[0] < 10 and f[-1] > 50
    assert curve.settings["method"] == "frequency-bessel" and "40 correlations" in said(curve)


def test_arrays_of_correlations_are_folded_and_drawn():
    distances = np.linspace(3, 55, 30)
    curve = js.masw(correlations(distances), receivers=distances, rate=RATE, delay=-0.512, method="frequency-bessel")
    js.write(curve, "curve.csv")
    assert errors(curve).max() < 0.02 and Path("curve.png").stat().st_size > 20_000


def test_field_correlations_give_their_ridge(field):
    f, velocity, _ = js.masw(field / "feidong-correlations/*.sac").table.values()
    assert f[0] < 0.23 and f[-1] > 0.34 and np.all((velocity > 2.75) & (velocity < 3.05))


def test_a_field_line_has_three_places(field):
    with pytest.warns(js.InputWarning):
        line = js.masw(field / "refrapy-line/*.dat", topography=field / "refrapy-line/topography.txt")
    f, velocity = line.table["frequency_hz"], 1000 * line.table["velocity_km_s"]
    assert len(line.evidence["stations"]) == 3 and "mode" not in line.table
    assert all(band(curve)[0] < 7 and band(curve)[1] > 24 for curve in line.evidence["stations"])
    assert np.all(np.abs(velocity[(f > 10) & (f < 25)] - 212) < 30)

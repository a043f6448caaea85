"""A basin under a diffuse field. The tests of its statistics take each station as flat, which costs nothing."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import jaxseis as js
from experiments.diffuse_basins import brussels
from jaxseis.forward.basin.prism import COARSE
from jaxseis.forward.basin.section import flat_models
from jaxseis.solvers import monitor
from jaxseis.solvers.basin_diffuse import flat, run
from jaxseis.solvers.basin_diffuse.flat import flat_curves, flat_response
from jaxseis.solvers.basin_diffuse.response import Response, solved
from jaxseis.workflows import output_files
from jaxseis.workflows.inverting import prepare

SOIL, ROCK = {"vp": 1.6, "vs": 0.35, "density": 1.9}, {"vp": 3.3, "vs": 1.75, "density": 2.3}
GROUND = js.Basin((0, 1), 0.2, js.Material(**SOIL), js.Material(**ROCK))
FREQUENCIES = np.geomspace(0.5, 1.4, 10)


def config(x, f, hv, **basin):
    x, f = np.meshgrid(x, f, indexing="ij")
    section = {"x": [0, 1], "max_depth": 0.2, "sides": "open", "sediment": dict(SOIL), "bedrock": dict(ROCK)}
    table = {"x_km": x.ravel(), "frequency_hz": f.ravel(), "hv": hv.ravel()}
    return {"basin": section | {"wavefield": "diffuse"} | basin, "data": [{"kind": "hv_line", "table": table}]}


def slope(x):
    return 0.11 + 0.02 * x


@cache
def flat_table():
    return flat_curves(GROUND, FREQUENCIES)


def field_line(seed):
    """Broadened and lowered curves. Between stations they differ in level, height and tilt, and the soil by 4 %."""
    rng, x, f = np.random.default_rng(seed), np.linspace(0.15, 0.85, 15), FREQUENCIES
    # Over uniform sediment H/V depends only on frequency times depth, so the inversion's own table gives every curve.
    dense, (depths, table) = np.geomspace(0.25, 2.1, 86), flat_table()
    curves = gaussian_filter1d(np.interp(np.outer(slope(x), dense), f[-1] * depths, table[:, -1]), 5, axis=1) ** 0.8
    hv = np.array([np.interp(f * rng.lognormal(0, 0.04), dense, curve) for curve in curves])
    level, height, tilt = rng.normal(0, 0.1, (3, len(x), 1))
    noise = 0.05 * gaussian_filter1d(rng.normal(size=hv.shape), 1, axis=1)
    return x, f, hv ** (1 + height) * np.exp(level + tilt * np.linspace(-1, 1, len(f)) + noise)


@pytest.fixture
def as_flat(monkeypatch):
    """Returns the list of the models solved."""
    calls, responses = [], []

    def locally_flat(problem, grid, model, frequencies, tick):
        if not responses:
            responses.append(flat_response(problem, model))
        calls.append(model)
        tick(1)
        whole = responses[0](model)
        return Response(model, frequencies, whole.values[:, frequencies], whole.jacobian[:, frequencies])

    monkeypatch.setattr(run, "solved", locally_flat)
    monkeypatch.setattr(flat, "flat_curves", lambda basin, frequencies: flat_table())
    return calls


@pytest.mark.slow
@pytest.mark.long
def test_a_noisy_slope_is_smooth_beats_its_stations_and_keeps_its_ends_up(as_flat):
    scores = []
    for x, f, hv in map(field_line, range(3)):
        hv[3, :4] = np.nan
        given = config(x, f, hv)
        given["data"][0]["table"] = {key: v[np.isfinite(hv.ravel())] for key, v in given["data"][0]["table"].items()}
        result = js.invert(given, {"search.runs": 1})
        error = result.depth - slope(result.x)
        scores.append([np.sqrt(np.mean(error**2) / np.mean((result.depth_1d - slope(x)) ** 2)), np.abs(error).max()])
        assert np.count_nonzero(np.diff(np.sign(np.diff(result.depth)))) <= 3
        assert np.mean((result.band[0] < slope(result.x)) & (slope(result.x) < result.band[1])) > 0.75
        assert 0.01 < result.learned["shift"] < 0.08 and result.learned["contrast"] < 0.9
        assert result.learned["length"] > 0.999 * 0.35 / 1.4
    assert np.all(np.mean(scores, axis=0) < [0.7, 0.008]) and np.max(scores) < 1


def test_a_flat_line_is_judged_and_a_resumed_run_ends_the_same(as_flat, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "_SECONDS_BETWEEN_SAVES", 0)
    given, shares = config(*field_line(1)) | {"search": {"runs": 1}}, []
    first = js.invert(
        given, checkpoint=tmp_path / "kept.h5", progress=lambda _, done, total: shares.append(done / total)
    )
    solutions, second = len(as_flat), js.invert(given, checkpoint=tmp_path / "kept.h5")
    assert len(as_flat) < 2 * solutions and np.array_equal(first.band, second.band)
    assert shares[1] < 0.05 and shares[-1] == 1

    first.save(tmp_path / "result.h5")
    summary = output_files.summary(stored := js.load(tmp_path / "result.h5"))
    assert summary["quality"] == {"status": "good", "reasons": []}
    assert summary["cross_validation"]["better"] == stored.cross_validation.better == "neither"
    assert first.depth == pytest.approx((first.levels[-1]["depth_km"] + first.flat_depth) / 2)
    axes = stored.plot().axes[0]
    assert [text.get_text() for text in axes.child_axes[0].get_xticklabels()] == first.line.names.tolist()
    assert "Lateral resolution" in axes.get_legend_handles_labels()[1]


def test_curves_without_a_peak_are_unreliable(as_flat, monkeypatch):
    monkeypatch.setattr(run, "_FLAT", run._FLAT._replace(steps=2))
    x, f, _ = field_line(0)
    result = js.invert(config(x[:5], f, np.tile(np.linspace(1.2, 2, len(f)), (5, 1))), {"search.runs": 1})
    assert result.quality.status == "unreliable" and any("no peak" in reason for reason in result.quality.reasons)


@pytest.mark.slow
@pytest.mark.long
def test_the_sediment_is_found_with_a_borehole_and_a_dispersion_curve(tmp_path):
    """The curves are made in 1D, the inversion is 2D, and the middle of the range of Vs is 14 % off."""
    x, f, periods = np.array([0.05, 0.15, 0.25]), np.geomspace(0.5, 1.2, 6), np.geomspace(0.15, 0.6, 8)
    hv = np.asarray(js.diffuse_hv(flat_models(GROUND, slope(x)), f))
    velocity = np.asarray(js.phase_velocity(flat_models(GROUND, slope(x[:1])), periods))[0]
    given = config(x, f, hv, boreholes=[{"x": 0.25, "depth": slope(0.25)}], sediment=SOIL | {"vs": [0.3, 0.5]})
    given["basin"]["x"], given["search"] = [0, 0.3], {"runs": 1}
    given["data"].append({"kind": "dispersion", "x": 0.05, "table": {"period_s": periods, "velocity_km_s": velocity}})
    js.invert(given).save(tmp_path / "result.h5")
    js.write(result := js.load(tmp_path / "result.h5"), tmp_path / "out")

    assert result.depth == pytest.approx(slope(result.x), abs=0.005)
    assert result.soundings[0]["velocity_km_s"] == pytest.approx(velocity, rel=0.02)
    found = json.loads((tmp_path / "out/summary.json").read_text())["sediment"]
    assert found["p05"][0] < 0.35 < found["p95"][0] < found["p05"][0] + 0.03
    assert "depth_p95_km" in Path(tmp_path / "out/model.csv").read_text()

    problem, model = prepare(given).problem, np.array([0.1, 0.12, 0.11, 0.13, 0.36])
    grid, step = problem.grid(problem.basin, COARSE), 1e-6 * np.array([1, -1, 2, 1, 3])
    here, up, down = (solved(problem, grid, model + n * step, np.arange(6), lambda share: None) for n in (0, 1, -1))
    np.testing.assert_allclose(here.jacobian @ step, (up.values - down.values) / 2, rtol=1e-3, atol=1e-9)


@pytest.mark.slow
@pytest.mark.long
def test_a_field_line_follows_its_borehole_law(field):
    given, _, (x, law) = brussels("brussels", None)
    result = js.invert(given)
    depth = np.interp(x, result.x, result.depth)
    assert np.std(depth - law) < 0.006 and np.std(np.diff(depth)) < np.std(np.diff(result.depth_1d))


def flat_line(**basin):
    return config(np.array([0.2, 0.8]), np.array([0.5, 0.7, 1.0]), np.full((2, 3), 2.0), **basin)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"basin.sediment.vs": {"surface": 0.15, "exponent": [0.1, 0.3]}}, "trades off with velocity"),
        ({"basin.sediment.q": 20}, "q is not used"),
        ({"search.population": 50}, "so it ignores population"),
        ({"basin.sediment.vs": 0.025}, "hours on these cores"),
    ],
)
def test_what_a_run_cannot_tell_or_use_is_said(changes, note):
    with pytest.warns(UserWarning, match=note):
        prepare(flat_line(), changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"basin.bedrock.vs": [1.5, 2]}, "bedrock's vs cannot be searched"),
        ({"basin.sediment.vs": [0.3, 1.6]}, "ends of the searched ranges"),
        ({"basin.coherent": True}, "are incoherent"),
        ({"basin.sediment.vs": 0.001}, "GB of memory"),
        ({"data.2.x": 3}, r"data\[2\].*outside the section"),
        ({"data.2.weight": 3}, "does not apply to a basin"),
        ({"basin.wavefield": "rayleigh"}, "needs wavefield"),
    ],
)
def test_refusals_come_before_the_work(changes, cause):
    given = flat_line()
    given["data"].append(
        {"kind": "dispersion", "x": 0.5, "table": {"period_s": [0.2, 0.4], "velocity_km_s": [0.3, 0.4]}}
    )
    with pytest.raises(js.InputError, match=cause):
        prepare(given, changes)

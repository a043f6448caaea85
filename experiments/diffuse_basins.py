"""Basins and gentle slopes under a diffuse field, against station-by-station 1D depths.

Usage: python -m experiments.diffuse_basins [CASE[:SEED] ...]. "test", "noise" and "unknown" have data from another
finite-element code. "fault", "valley" and "twin" have ours, on a finer mesh. The slopes' curves differ between
stations as field curves do. "brussels" is a field line, and "neighbours" measures how its curves differ; both need
JAXSEIS_FIELD_DATA.
"""

import os
import re
import sys
import time
import warnings
from dataclasses import astuple
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import jaxseis as js
from benchmarks.measure import row, table
from jaxseis.forward.basin.section import flat_models
from jaxseis.workflows.inverting import prepare
from tests.helpers import DATA

CONFIG = DATA / "diffuse-basin/basin.toml"
OPEN = ("open", "open")
X = np.linspace(0, 4, 401)
SHAPES = {
    "fault": np.interp(X, [0, 1.5, 1.7, 3.2, 4], [0, 0.25, 0.62, 0.5, 0]),
    "valley": 0.68 * np.clip(np.cos((X - 2.2) * np.pi / 2.4), 0, 1) ** 0.7 * (np.abs(X - 2.2) < 1.2),
    "twin": 0.6 * np.exp(-(((X - 1.1) / 0.65) ** 2)) + 0.42 * np.exp(-(((X - 2.9) / 0.6) ** 2)),
}


def line_data(x, frequencies, hv):
    x, f = np.meshgrid(x, frequencies, indexing="ij")
    return [{"kind": "hv_line", "table": {"x_km": x.ravel(), "frequency_hz": f.ravel(), "hv": hv.ravel()}}]


def noise(rng, stations, frequencies):
    """Factors of 10 %, correlated over a quarter of ln(frequency)."""
    apart = np.abs(np.log(frequencies[:, None] / frequencies))
    return np.exp(0.1 * rng.normal(size=(stations, len(frequencies))) @ np.linalg.cholesky(np.exp(-apart / 0.25)).T)


def basin(name, rng):
    problem = prepare(CONFIG).problem
    line, changes = problem.line, {}
    truth, hv = np.loadtxt(DATA / "diffuse-basin/true_interface.csv", delimiter=",", skiprows=1).T, line.hv
    if name in SHAPES:
        truth, depth = (X, SHAPES[name]), np.interp((np.arange(80) + 0.5) / 20, X, SHAPES[name])
        hv = np.asarray(js.basin_hv(problem.basin, depth, line.x, line.frequencies, element=0.08, wavefield="diffuse"))
    if name != "test":
        hv = hv * noise(rng, len(line.x), line.frequencies)
    if name == "unknown":  # within 20 % of a guess that is 12 % off
        changes["basin.sediment.vs"] = {"surface": [0.54, 0.81], "gradient": [0.45, 0.675]}
        changes["basin.boreholes"] = [{"x": 2.9, "depth": float(np.interp(2.9, *truth))}]
    return CONFIG, changes | {"data": line_data(line.x, line.frequencies, hv)}, truth


def like_field_curves(rng, dense, logs, frequencies):
    """H/V at ``frequencies`` from ln(H/V) ``[station, dense]``. All the curves are lowered and broadened, and each
    differs from its neighbours as on the Brussels line: in level, height, width and tilt, and by smooth noise."""
    position, step, curves = np.linspace(-1, 1, len(frequencies)), np.log(dense[1] / dense[0]), []
    for curve in logs:
        broadened = gaussian_filter1d(curve, 0.12 * rng.lognormal(0, 0.15) / step, mode="nearest")
        level, height, tilt = rng.normal(size=3) * [0.11, 0.09, 0.12]
        own = 0.85 * np.interp(frequencies, dense, broadened)
        wiggle = gaussian_filter1d(rng.normal(0, 0.05, len(frequencies)), 1.5)
        curves.append(own + height * (own - own.mean()) + 0.2 + level + tilt * position + wiggle)
    return np.exp(curves)


def slope(name, rng):
    """A slope with a swell, under uneven stations 55 m apart. The ground is a dozen uneven layers, not the model's law,
    and each station's soil is faster or slower by 2 %. "slope" has 14 stations and curves made in 1D, "long" has 27,
    and "slope2d" adds the section's 2D effect."""
    count = 27 if name == "long" else 14
    span = 0.055 * (count + 1)
    x, along = 0.055 * np.arange(1, count + 1) + rng.uniform(-0.015, 0.015, count), np.linspace(0, span, 301)
    rise = rng.uniform(-0.02, 0.02) * np.tanh((along - span * rng.uniform(0.3, 0.7)) / rng.uniform(0.2, 0.5))
    truth = along, 0.12 + rise + 0.003 * np.sin(along * 7 + rng.uniform(0, 6))
    edges = np.r_[0, np.sort(rng.uniform(0, 1, 11)) ** 1.5, 1] * np.interp(x, *truth)[:, None]
    times = (1 + 1000 * edges) ** 0.77 / (0.77 * 1000 * 0.14)
    vs = np.diff(edges) / np.diff(times) * rng.lognormal(0, 0.05, 12) * rng.lognormal(0, 0.02, (count, 1))
    rock = [(np.diff(edges), 0), (1.5 + 0 * vs, 3.2), (vs, 1.7), (1.9 + 0 * vs, 2.4)]
    model = js.LayeredModel(*(np.pad(soft, ((0, 0), (0, 1)), constant_values=hard) for soft, hard in rock))
    dense, frequencies = np.geomspace(0.2, 3.5, 201), np.geomspace(0.48, 1.22, 12)
    logs = np.log(js.diffuse_hv(model, dense))
    if name == "slope2d":
        ground = js.Basin((0, span), 0.2, js.Material(1.5, (0.14, 0, 0.23), 1.9), js.Material(3.2, 1.7, 2.4), OPEN)
        band, depth = np.geomspace(0.45, 1.25, 17), np.interp((np.arange(36) + 0.5) * span / 36, *truth)
        flat = js.diffuse_hv(flat_models(ground, np.interp(x, *truth)), band)
        effects = np.log(js.basin_hv(ground, depth, x, band, wavefield="diffuse") / flat)
        logs += np.array([np.interp(dense, band, effect) for effect in effects])
    section = {
        "x": [0, span],
        "max_depth": 0.2,
        "sides": "open",
        "wavefield": "diffuse",
        "sediment": {"vp": 1.5, "vs": {"surface": 0.14, "exponent": 0.23}, "density": 1.9},
        "bedrock": {"vp": 3.2, "vs": 1.7, "density": 2.4},
    }
    hv = like_field_curves(rng, dense, logs, frequencies)
    return {"basin": section, "data": line_data(x, frequencies, hv)}, {}, truth


def brussels(name, rng):
    """A field line. Its reference is a law of depth against f0, calibrated on boreholes."""
    folder = Path(os.environ["JAXSEIS_FIELD_DATA"]) / "brussels-line"
    stations = pd.read_csv(folder / "line.csv")
    f0 = np.array([re.search(r"f0 from windows\s+(\S+)", (folder / x).read_text())[1] for x in stations.file], float)
    section = {
        "x": [stations.x_m.min() - 50, stations.x_m.max() + 52],
        "max_depth": 220,
        "sides": "open",
        "wavefield": "diffuse",
        "sediment": {"vp": 1700, "vs": {"surface": 160, "exponent": 0.23}, "density": 1.9},
        "bedrock": {"vp": 3800, "vs": 2000, "density": 2.5},
    }
    data = {"kind": "hv_line", "file": str(folder / "line.csv"), "frequencies": [0.55, 1.4], "points": 12}
    return {"units": "m", "basin": section, "data": [data]}, {}, (stations.x_m / 1000, 0.088631 * f0**-1.683)


def neighbours():
    """Fit the difference between each two neighbouring field curves by more and more changes of their mean shape."""
    line = prepare(brussels("", None)[0], {"data.1.points": 30}).problem.line
    logs, curves, sizes, rests = np.log(line.frequencies), np.log(line.hv), [], []
    for one, other in pairwise(curves):
        mean, difference = (one + other) / 2, (other - one) / np.sqrt(2)
        rise = np.gradient(mean, logs)
        shapes = np.c_[rise, 1 + 0 * logs, mean - mean.mean(), np.gradient(rise, logs), np.linspace(-1, 1, len(logs))]
        fits = [np.linalg.lstsq(shapes[:, :count], difference) for count in range(1, 6)]
        sizes.append(fits[-1][0])
        rests.append([np.mean(difference**2), *(fit[1][0] / len(logs) for fit in fits)])
    table("Term", "Its size at one station", "What is left of ln(H/V) (rms)")
    terms = "none", "shift", "level", "height", "width", "tilt"
    for found in zip(terms, [0, *np.sqrt(np.mean(np.square(sizes), 0))], np.sqrt(np.mean(rests, 0)), strict=True):
        row(*found)


def rms(errors):
    return round(1000 * np.sqrt(np.mean(errors**2)), 1)


CASES = dict.fromkeys(["test", "noise", "unknown", *SHAPES], basin) | {"brussels": brussels}
CASES |= dict.fromkeys(["slope", "slope2d", "long"], slope)
SLOPES = [f"{'slope2d' if seed % 2 else 'slope'}:{seed}" for seed in range(10)]


def inverted(case):
    name, _, seed = case.partition(":")
    config, changes, truth = CASES[name](name, np.random.default_rng(int(seed or 0)))
    began, result = time.process_time(), js.invert(config, changes)
    below, true, (low, high) = np.interp(result.line.x, *truth), np.interp(result.x, *truth), result.band
    found = [np.interp(result.line.x, result.x, depth) for depth in (result.levels[-1]["depth_km"], result.depth)]
    row(
        case,
        *(rms(depth - below) for depth in (result.depth_1d, *found)),
        rms(found[1] - below - np.mean(found[1] - below)),
        rms(result.depth - true),
        round(100 * np.mean((low <= true) & (true <= high))),
        round(1000 * np.median(high - low)),
        " against ".join(f"{100 * misfit:.1f}" for misfit in astuple(result.cross_validation)[:2]),
        result.cross_validation.better,
        round(time.process_time() - began),
    )
    js.write(result, f"out/diffuse-{case.replace(':', '-')}", overwrite=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] == ["neighbours"]:
        sys.exit(neighbours())
    errors = "1D (m)", "2D alone (m)", "Result (m)", "Its scatter (m)", "Whole line (m)"
    table("Case", *errors, "Band holds (%)", "Its width (m)", "Left out, 2D against flat (%)", "Better", "CPU (s)")
    for case in sys.argv[1:] or ["test", "noise", "unknown", *SHAPES, *SLOPES]:
        inverted(case)

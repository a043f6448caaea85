"""Depth from f₀: the error and the coverage at held-out sites, beside a log-log regression on the same boreholes.

Usage: python -m experiments.depth_from_f0 [SURVEYS]
The Brussels rows need JAXSEIS_FIELD_DATA. For the table only the law is fitted, since the depths need no models.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import jaxseis as js
from benchmarks.measure import row, table
from jaxseis.workflows.sampling import prepare_sampling

SURVEYS = int(sys.argv[1]) if len(sys.argv) > 1 else 40


def held_out(f0, sigma, depth, drilled, rig=np.inf):
    """The median error, the coverage and the interval's width; and the first two for the regression.

    A borehole ends at the depth ``rig``, with or without the bedrock.
    """
    reached = drilled & (depth <= rig)
    known = [
        h if hit else (rig, np.inf) if tried else None for h, hit, tried in zip(depth, reached, drilled, strict=True)
    ]
    rows = enumerate(zip(f0, sigma, known, strict=True))
    peaks = [js.HVPeak(frequency=f, sigma=s, site=js.Site(f"S{n}", bedrock=h)) for n, (f, s, h) in rows]
    law, x, y = prepare_sampling(peaks).solver.fitted.depths, np.log(f0), np.log(depth)
    found = [np.median(abs(np.expm1(law.centre - y))[~drilled]), np.mean(abs(law.cdf(y)[~drilled] - 0.5) <= 0.45)]
    found.append(np.median(np.exp(law.quantile(0.95) - law.quantile(0.05))[~drilled]))
    if (count := reached.sum()) < 3 or not np.ptp(x[reached]):
        return [*found, np.nan, np.nan]
    misses, run = np.polyval(np.polyfit(x[reached], y[reached], 1), x) - y, x - x[reached].mean()
    variance = np.sum(misses[reached] ** 2) / (count - 2) * (1 + 1 / count + run**2 / np.sum(run[reached] ** 2))
    inside = abs(misses) <= stats.t.ppf(0.95, count - 2) * np.sqrt(variance)
    return [*found, np.median(abs(np.expm1(misses[~drilled]))), inside[~drilled].mean()]


def show(name, results):
    error, coverage, width, plain, plain_coverage = pd.DataFrame(results).mean()
    percent = [f"{100 * x:.{n}f} %" for x, n in ((error, 1), (plain, 1), (coverage, 0), (plain_coverage, 0))]
    row(name, *(text.replace("nan %", "–") for text in percent), f"{width:.2f}")


def power(depth):
    return 0.25 * 0.7 * 0.12 * (1000 * depth) ** 0.3 / depth


def gradient(depth):
    """Vs = 0.15 km/s + 4/s × z."""
    return 1 / np.log1p(4 * depth / 0.15)


def synthetic(rng, resonance, boreholes, scatter=0.08, choose=None, rig=np.inf, wrong=0):
    """100 sites from 5 to 400 m deep. Each has its own factor on Vs, and its f₀ an error of 4 %."""
    depth = np.exp(rng.uniform(np.log(0.005), np.log(0.4), 100))
    f0 = resonance(depth) * np.exp(np.hypot(scatter, 0.04) * rng.standard_normal(100))
    drilled = np.isin(np.arange(100), np.flatnonzero(choose(f0) if choose else depth > 0)[:boreholes])
    depth[np.flatnonzero(drilled)[:wrong]] *= 3.28
    return held_out(f0, 0.04 * f0, depth, drilled, rig)


def timed(sites):
    """The whole command, with its figures and an empty compilation cache."""
    with tempfile.TemporaryDirectory() as folder:
        sites.to_csv(Path(folder) / "sites.csv", index=False)
        command = [sys.executable, "-m", "jaxseis", "sample", f"{folder}/sites.csv", "-o", f"{folder}/out"]
        before = os.times()
        subprocess.run(command, env=os.environ | {"XDG_CACHE_HOME": folder}, check=True, capture_output=True)
        *_, user, system, wall = np.subtract(os.times(), before)
    print(f"Brussels, odd rows drilled, took {wall:.0f} s, and {user + system:.0f} s of CPU.")


if folder := os.environ.get("JAXSEIS_FIELD_DATA"):
    sites = pd.read_csv(Path(folder) / "brussels-boreholes/sites.csv")
    timed(sites.assign(borehole_depth_m=sites.borehole_depth_m[::2]))
table("Survey", "Median error", "Regression's", "Coverage", "Regression's", "High over low end")
if folder:
    columns = [sites.f0_hz.to_numpy(), sites.sigma_hz.to_numpy(), sites.borehole_depth_m.to_numpy() / 1000]
    order, rng = np.arange(len(sites)), np.random.default_rng(0)
    show("Brussels, odd rows drilled", [held_out(*columns, order % 2 == 0)])
    show("Brussels, even rows drilled", [held_out(*columns, order % 2 == 1)])
    for count in (42, 11, 5, 3, 1):
        splits = [rng.permutation(order) < count for _ in range(SURVEYS)]
        show(f"Brussels, {count} at random", [held_out(*columns, drilled) for drilled in splits])
    show("Brussels, only those below 1 Hz", [held_out(*columns, columns[0] < 1)])
    show("Brussels, only those above 1.5 Hz", [held_out(*columns, columns[0] > 1.5)])

CASES = {
    "Power law, 30 boreholes": (power, 30),
    "Power law, 3 boreholes": (power, 3),
    "Power law, 20 % scatter of Vs, 30": (power, 30, 0.2),
    "Power law, 20 % scatter of Vs, 3": (power, 3, 0.2),
    "Constant Vs, 10": (lambda depth: 0.06 / depth, 10),
    "Linear gradient, 30": (gradient, 30),
    "Linear gradient, 15 from 2 to 4 Hz": (gradient, 15, 0.08, lambda f0: (f0 > 2) & (f0 < 4)),
    "Power law, 40 that end at 50 m": (power, 40, 0.12, None, 0.05),
    "Power law, 3 of 30 in feet": (power, 30, 0.08, None, np.inf, 3),
}
for name, case in CASES.items():
    rng = np.random.default_rng(0)
    show(name, [synthetic(rng, *case) for _ in range(SURVEYS)])

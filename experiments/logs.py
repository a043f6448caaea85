"""What a noisy log of the top 15 m adds to a Rayleigh curve, on measured profiles, and the coverage of the intervals.

Usage: python -m experiments.logs FOLDER [SITES [SEED [CASE ...]]], where FOLDER has sfba.csv and utah_wfcvm.csv, with
the columns site, thickness_m and vs_m_s.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxseis as js
from benchmarks.measure import row, table
from experiments.common import measured
from jaxseis.core.layers import ludwig_density
from jaxseis.results.products import vs30, vs_at
from tests.helpers import member

LOGGED, BELOW = np.arange(1.25, 15, 0.5) / 1000, np.arange(15.25, 30, 0.5) / 1000
DEPTHS = np.arange(10, 151) / 10_000


def profiles(folder, count, rng):
    """Drawn from those that reach 50 m. They are saturated below a water table at 1 to 10 m."""
    rows = pd.concat(pd.read_csv(folder / name) for name in ("sfba.csv", "utah_wfcvm.csv"))
    deep = [own for _, own in rows.groupby("site") if own.thickness_m.sum() >= 50 and len(own) <= 60]
    for index in rng.choice(len(deep), count, replace=False):
        thickness, vs = (deep[index][key].to_numpy() / 1000 for key in ("thickness_m", "vs_m_s"))
        wet = np.cumsum(thickness) - thickness / 2 > rng.uniform(0.001, 0.01)
        yield js.LayeredModel(np.append(thickness[:-1], 0), np.hypot(1.9 * vs, 1.45 * wet), vs, ludwig_density(vs))


def noisy_log(truth, rng):
    """A point every 10 cm, with an offset of 5 %, errors of 8 % over 2 m, and thin beds of 12 % over 0.3 m."""
    apart = 1000 * np.abs(DEPTHS[:, None] - DEPTHS)
    covariance = 0.05**2 + 0.08**2 * np.exp(-apart / 2) + 0.12**2 * np.exp(-apart / 0.3)
    return vs_at(member(truth, None), DEPTHS)[0] * np.exp(np.linalg.cholesky(covariance) @ rng.normal(size=len(DEPTHS)))


CASES = {
    "curve": lambda vs, site: [],
    "log": lambda vs, site: [js.Log(depth=DEPTHS, vs=vs, site=site)],
    "50 % fast": lambda vs, site: [js.Log(depth=DEPTHS, vs=1.5 * vs, site=site)],
}


def scores(site, truth):
    """For Vs30 and two ranges of depth: the interval's width, the median's error and whether it holds the truth."""
    product, profile, found = site.products["Vs30"], site.posterior.profile, []
    every = [([product.p05, product.p50, product.p95], vs30(member(truth, None)))]
    for depths in (LOGGED, BELOW):
        ends = [np.interp(depths, profile["depth_km"], profile[f"{p}_km_s"]) for p in ("p05", "p50", "p95")]
        every.append((ends, vs_at(member(truth, None), depths)[0]))
    for (low, middle, high), true in every:
        found += [np.mean(x) for x in ((high - low) / middle, abs(middle / true - 1), (low <= true) & (true <= high))]
    return [*found, np.median(site.posterior.draws_of("layers"))]


folder, count, seed = Path(sys.argv[1]), *(int(x) for x in [*sys.argv[2:4], *(10, 0)[len(sys.argv[2:4]) :]])
rng = np.random.default_rng(seed)
truths = list(profiles(folder, count, rng))
# Under a stiff crust the calculated fundamental mode does not move the surface.
curves = [measured(truth, rng, (1, 50), 0.09) | {"site": str(n), "visible": False} for n, truth in enumerate(truths)]
logs = [noisy_log(truth, rng) for truth in truths]
warnings.simplefilter("ignore", js.InputWarning)
parts = [f"{name}: {key}" for name in ("Vs30", "1-15 m", "15-30 m") for key in ("width", "error", "held")]
table("Case", *parts, "Layers", "Log called misfitted", "Not converged", "CPU (s)")
for case in sys.argv[4:] or CASES:
    start, data = (
        time.process_time(),
        [[curve, *CASES[case](vs, curve["site"])] for curve, vs in zip(curves, logs, strict=True)],
    )
    sites = js.Problem(js.UnknownLayers(), data).sample(seed=seed).sites
    *shares, layers = np.mean([scores(site, truth) for site, truth in zip(sites, truths, strict=True)], axis=0)
    flagged = sum(any("than the log" in text for text in site.quality.reasons) for site in sites)
    stuck = sum(not site.posterior.converged for site in sites)
    row(case, *(f"{x:.1%}" for x in shares), f"{layers:.1f}", flagged, stuck, round(time.process_time() - start))

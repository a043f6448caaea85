"""How often the noise study's 90 % interval contains the true bedrock depth, for models within the Kanto bounds.

Usage: python -m experiments.coverage [NOISE [TRUTHS]], where NOISE is observed, best or bootstrap.
"""

import sys

import jax
import numpy as np

import jaxseis as js
from benchmarks.measure import row, table
from experiments import common
from tests.helpers import PERIODS, example, kanto_box

noise, count = (sys.argv[1:] or ["observed"])[0], int((sys.argv[2:] or [200])[0])
rng, box, intervals = np.random.default_rng(0), kanto_box(2 * count, seed=2), []
for number, (thickness, vs) in enumerate(zip(box.thickness[1::2, :3], box.vs[1::2], strict=True)):
    truth = common.sediments(thickness, vs)
    with jax.enable_x64(True):
        velocity = np.asarray(js.phase_velocity(truth, PERIODS))
        amplitude = np.asarray(js.receiver_function(truth, common.TIMES, band=(0.2, 2), incidence=40))
    # Here the noise is Gaussian, and its sigma is stated truly.
    curve = {"period_s": PERIODS, "velocity_km_s": rng.normal(velocity, 0.05 * velocity), "sigma_km_s": 0.05 * velocity}
    trace = {"time_s": common.TIMES, "amplitude": rng.normal(amplitude, 0.1)}
    rf = {"kind": "receiver_function", "table": trace, "sigma": 0.1, "band": [0.2, 2], "incidence": 40}
    search = {"population": 32, "generations": 40, "runs": 4, "seed": number}
    resolution = {"studies": ["noise"], "noise": noise, "copies": 64}
    result = js.resolution(
        example("kanto", data=[{"kind": "dispersion", "table": curve}, rf], search=search, resolution=resolution)
    )
    found = result.studies["noise"].tables["parameters"]
    intervals.append((found["p05"][-1], thickness.sum(), found["p95"][-1]))

low, depth, high = np.array(intervals).T
table("Copies of", "Truths", "Held", "Truth too shallow", "Too deep", "Median width (km)")
row(
    noise,
    count,
    *(f"{np.mean(x):.1%}" for x in ((low <= depth) & (depth <= high), depth < low, depth > high)),
    np.median(high - low),
)

"""How much each constraint narrows the posterior of field data, and whether a wrong one gets a caution.

Usage: python -m experiments.constraints mirandola|seoul [CASE ...]

It needs JAXSEIS_FIELD_DATA.
"""

import os
import sys
import warnings
from pathlib import Path

from jaxseis.cli.runtime import start_jax

start_jax()

import numpy as np  # noqa: E402

import jaxseis as js  # noqa: E402
from benchmarks.measure import row, table  # noqa: E402

folder = Path(os.environ["JAXSEIS_FIELD_DATA"])
MIRANDOLA = {
    "kind": "dispersion",
    "file": folder / "mirandola-dc/Average_interp60_cuttoff.txt",
    "columns": ["frequency_hz", "velocity_m_s"],
    "sigma_relative": 0.075,
}
SEOUL = [
    {"kind": "dispersion", "file": folder / "snu-korea/nnall.dsp", "velocity": "phase", "periods": [10, 50]}
    | {"sigma_floor": 0.05},
    {"kind": "receiver_function", "file": folder / "snu-korea/rf/*.2.5", "window": [-5, 20], "sigma_floor": 0.01},
]
# Only Mirandola's bedrock was measured. The other constraints are examples that agree with its curve.
data, products, depths, cases = {
    "mirandola": (
        [MIRANDOLA],
        ["Vs30", "basement depth"],
        [0.003, 0.01, 0.05, 0.1, 0.15],
        {
            "none": {},
            "bedrock": {"known": [{"bedrock": [0.113, 0.123]}]},
            "interface": {"known": [{"interface": [0.004, 0.006]}]},
            "vs": {"known": [{"depth": [0, 0.004], "vs": [0.12, 0.145]}]},
            "vp": {"known": [{"depth": [0.003, 0.03], "vp": [1.4, 1.8]}]},
            "wrong": {"known": [{"bedrock": 0.06}]},
        },
    ),
    "seoul": (
        SEOUL,
        ["Moho depth", "crustal Vp/Vs"],
        [5, 15, 25, 40, 80],
        {"general": {"crust": False}, "crust": {}, "moho": {"known": [{"moho": [28, 32]}]}},
    ),
}[sys.argv[1]]
warnings.simplefilter("ignore", js.InputWarning)
table("", *products, "Width of Vs at " + ", ".join(f"{z:g}" for z in depths) + " km (%)", "Misfit", "Models", "Quality")
for name in sys.argv[2:] or cases:
    result = js.sample({"data": data, "model": cases[name]}, progress=False)
    found, profile = dict(result.products.items()), result.posterior.profile
    cells = [f"{x.p50:.4g} ({x.p05:.4g} to {x.p95:.4g})" if (x := found.get(key)) else "" for key in products]
    low, middle, high = (np.interp(depths, profile["depth_km"], profile[f"{p}_km_s"]) for p in ("p05", "p50", "p95"))
    widths = ", ".join(f"{x:.1f}" for x in 100 * (high - low) / middle)
    quality = "; ".join([result.quality.status, *result.quality.reasons])
    row(name, *cells, widths, f"{result.misfit:.3f}", f"{result.evaluations:,}", quality)

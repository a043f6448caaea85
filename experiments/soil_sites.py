"""Vs30 of soil sites with a dozen layers, from one Rayleigh curve each, inverted with four layers in any order.

Usage: python -m experiments.soil_sites [SEED [SITES]]
"""

import sys
import warnings

import numpy as np

import jaxseis as js
from benchmarks.measure import row, table
from experiments.common import measured
from jaxseis.results.products import vs30
from tests.helpers import member, soils

seed, count = (int(x) for x in [*sys.argv[1:], *(0, 100)[len(sys.argv) - 1 :]])
rng, truths = np.random.default_rng(seed), soils(count, 12, seed)
soil = {"vs": [0.06, 1.0], "thickness": [0.001, 0.04]}
model = {"density": 1.9, "poisson": [0.25, 0.499], "layers": [soil, soil, soil, {"vs": [0.3, 2.5]}]}


data = [measured(member(truths, n), rng, (1, 50), 0.09) | {"site": str(n)} for n in range(count)]
warnings.simplefilter("ignore", js.InputWarning)
table("visible", "Sites", "Median error", "90th percentile", "Worst", "Off by over 25 %")
for visible in (True, False):
    result = js.invert({"model": model, "data": [entry | {"visible": visible} for entry in data]})
    errors = np.abs([vs30(site.best) / vs30(member(truths, int(site.name))) - 1 for site in result.sites])
    row(str(visible).lower(), count, *(f"{x:.1%}" for x in np.percentile(errors, [50, 90, 100])), np.sum(errors > 0.25))

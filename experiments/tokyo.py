"""Synthetic twins of Kurose and Yamanaka's Tokyo site and of their three-site result.

The papers give the velocities and the basement depths; how the depth divides among the layers is our choice.
"""

import numpy as np

import jaxseis as js
from benchmarks.measure import row, table
from experiments import common
from tests.helpers import example

VS, PERIODS = [0.5, 0.8, 1.4, 3.0], np.geomspace(0.8, 4.3, 25)
TRUTHS = {
    name: common.sediments(np.array([0.12, 0.38, 0.5]) * depth, VS)
    for name, depth in zip("abc", (2.6, 2.1, 2.6), strict=True)
}
PAPER = {"method": "ga", "population": 200, "crossover": 0.9, "polish": False}
found = {}
for seed in range(5):
    rng = np.random.default_rng(seed)
    rf = common.receiver_function(TRUTHS["a"], 34.6, rng, site="a")
    a, b, c = (common.dispersion(TRUTHS[name], PERIODS, rng, site=name) for name in "abc")
    for name, data, search in (
        ("Receiver function alone", [rf], {}),
        ("Dispersion alone", [a], {}),
        ("Both, at one site", [a, rf], {}),
        ("Three sites, the paper's GA", [rf, b, c], PAPER),
        ("Three sites", [rf, b, c], {}),
    ):
        result = js.invert(example("multisite", data=data, search=search | {"runs": 2}))
        found.setdefault(name, []).append(
            [*result.sites[0].best.vs[:3], *(site.best.thickness.sum() for site in result.sites)]
        )

print("Root-mean-square errors over 5 draws of the noise.")
table("Data", "Vs of each layer (km/s)", "Basement at each site (km)")
for name, values in found.items():
    errors = np.sqrt(np.mean((np.array(values) - [*VS[:3], 2.6, 2.1, 2.6][: len(values[0])]) ** 2, axis=0))
    row(name, common.listed(errors[:3]), common.listed(errors[3:]))

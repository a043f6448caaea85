"""A site like PSY of Grutas and Yamanaka (2011): five layers, HGSA, and a receiver function from 0 to 3 s.

The paper gives Vs of 0.3 km/s on top, 2 km/s from 1.1 km and a basement at 2 km; the rest is our choice.
"""

import numpy as np

import jaxseis as js
from benchmarks.measure import row, table
from experiments import common

DENSITY = [1.7, 1.9, 2.1, 2.3, 2.5]
TRUTH = common.sediments([0.05, 0.3, 0.75, 0.9], [0.3, 0.7, 1.2, 2.0, 3.0], DENSITY)
BOUNDS = [([0.2, 0.5], [0.01, 0.2]), ([0.5, 0.9], [0.1, 0.8]), ([0.9, 1.6], [0.2, 1.5]), ([1.6, 2.4], [0.2, 2.0])]
layers = [{"vs": vs, "thickness": h, "density": rho} for (vs, h), rho in zip(BOUNDS, DENSITY, strict=False)]
model = {"vp": "kitsunezaki", "q": {"a": 15}, "layers": [*layers, {"vs": 3.0, "density": 2.5}]}
found, HGSA = {}, {"method": "hgsa", "polish": False}
for seed in range(5):
    rng = np.random.default_rng(seed)
    curve, rf = (
        common.dispersion(TRUTH, np.geomspace(0.3, 3, 25), rng),
        common.receiver_function(TRUTH, 38, rng, 0.1, window=[0, 3]),
    )
    for name, data, search in (
        ("Dispersion, HGSA", [curve], HGSA),
        ("Both, HGSA", [curve, rf], HGSA),
        ("Both, default search", [curve, rf], {}),
    ):
        result = js.invert({"model": model, "data": data, "search": search})
        period = result.site().products.values["best"][4]
        found.setdefault(name, []).append([result.misfit, result.best.thickness.sum(), period, *result.best.vs[:4]])

print("Mean and standard deviation over 5 draws of the noise. The truth is Vs 0.3, 0.7, 1.2, 2.0 km/s and 2.0 km.")
table("Data and search", "Misfit", "Basement (km)", "Fundamental period (s)", "Mean Vs (km/s)")
for name, values in found.items():
    mean, spread = np.mean(values, axis=0), np.std(values, axis=0)
    row(name, mean[0], *(f"{mean[i]:.2f} ± {spread[i]:.2f}" for i in (1, 2)), common.listed(mean[3:]))

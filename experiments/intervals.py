"""How often the 90 % intervals of ``sample`` contain the true value, with no [model], at sites not from its prior.

Usage: python -m experiments.intervals soils|measured|boreholes|basins|crusts|anisotropy [SEED [SITES [KEY=VALUE ...]]]
"""

import sys
import time
import warnings
from collections import Counter

from jaxseis.cli.runtime import start_jax

start_jax()

import numpy as np  # noqa: E402

import jaxseis as js  # noqa: E402
from benchmarks.measure import row, table  # noqa: E402
from experiments import sites  # noqa: E402
from jaxseis.io.toml.document import parse_override  # noqa: E402
from jaxseis.results.products import vs30, vs_at  # noqa: E402
from tests.helpers import member  # noqa: E402

TRUTHS = {
    "Vs30": lambda model, _: vs30(member(model, None))[0],
    "basement depth": lambda model, _: model.thickness[:-1].sum(),
    "Moho depth": lambda model, _: model.thickness[:4].sum(),
    "crustal Vp/Vs": lambda model, _: model.vp[1] / model.vs[1],
    "crustal anisotropy": lambda _, number: sites.true_xi(number)[0],
    "mantle anisotropy": lambda _, number: sites.true_xi(number)[1],
}
SHALLOW = [2, 5, 10, 15, 20, 30]
DEEP = [5000, 10_000, 20_000, 40_000, 60_000, 100_000]
make, count, depths, products = {
    "soils": (sites.soil_site, 40, SHALLOW, ["Vs30", "basement depth"]),
    "measured": (sites.measured_site, 60, SHALLOW, ["Vs30"]),
    "boreholes": (sites.borehole, 20, SHALLOW, ["Vs30"]),
    "basins": (sites.basin, 40, [50, 100, 200, 500, 1000, 2000], ["Vs30", "basement depth"]),
    "crusts": (sites.crust, 10, DEEP, ["Moho depth", "crustal Vp/Vs"]),
    "anisotropy": (sites.anisotropic_crust, 20, DEEP, ["Moho depth", "crustal anisotropy", "mantle anisotropy"]),
}[sys.argv[1]]
seed, count = (int(x) for x in [*sys.argv[2:4], *(0, count)[len(sys.argv[2:4]) :]])
made = [make(np.random.default_rng([seed, number]), number) for number in range(count)]
data = [entry | {"site": str(number)} for number, (_, entries) in enumerate(made) for entry in entries]
warnings.simplefilter("ignore", js.InputWarning)
began = time.perf_counter()
model = {"xi": [0.8, 1.3]} if sys.argv[1] == "anisotropy" else {}
result = js.sample(
    {"data": data, "model": model}, {"sampling.method": "mcmc"} | dict(map(parse_override, sys.argv[4:]))
)
seconds, z = time.perf_counter() - began, np.array(depths) / 1000

truths, intervals, resolved = [], [], []
for (model, _), site in zip(made, result.sites, strict=True):
    found, profile = site.posterior.products, site.posterior.profile
    rows = [found["quantity"].tolist().index(name) for name in products]
    truths.append([*(TRUTHS[name](model, int(site.name)) for name in products), *vs_at(member(model, None), z)[0]])
    intervals.append(
        [
            [*found[key][rows], *np.interp(z, profile["depth_km"], profile[f"{key}_km_s"])]
            for key in ("p05", "p50", "p95")
        ]
    )
    resolved.append(found["resolved"][rows])
low, middle, high = np.moveaxis(intervals, 1, 0)
held, widths = (low <= truths) & (truths <= high), (high - low) / middle
table("", *products, *(f"Vs at {depth} m" for depth in depths), "All those depths")
for name, average, values in (("Holds the truth", np.mean, held), ("Median width", np.nanmedian, widths)):
    cells = [*average(values, axis=0), average(values[:, len(products) :])]
    row(name, *(f"{100 * cell:.0f} %" if name.startswith("Holds") else f"{100 * cell:.1f} %" for cell in cells))
print()
for column, (name, shown) in enumerate(zip(products, np.transpose(resolved), strict=True)):
    width = np.nanmedian((high - low)[:, column])
    print(
        f"{name}: median width {width:.3g}; resolved at {shown.sum()} sites, and held at {held[shown, column].sum()}."
    )
print("Quality:", dict(Counter(site.quality.status for site in result.sites)))
converged = sum(site.posterior.converged for site in result.sites)
print(f"{converged} of {count} sites converged, in {seconds / count:.1f} s each.")

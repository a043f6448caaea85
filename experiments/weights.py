"""The numerical experiment of Kurose and Yamanaka (2006): the weight p of the dispersion curve, from 0 to 1."""

import jaxseis as js
from benchmarks.measure import row, table
from experiments import common
from tests.helpers import example

for name, search in (("The paper's GA", {"method": "ga", "polish": False}), ("The default search", {})):
    result = js.resolution(example("kanto", search=search, resolution={"studies": ["weight"]}))
    study = result.studies["weight"]
    summary = study.tables["summary"]
    print(f"\n{name}. The truth is Vs 0.60, 1.00, 1.80 km/s and a basement at 2.0 km.")
    table("p", "Misfit", "Mean Vs (km/s)", "Basement (km)", "Spread (% of range)")
    for index, p in enumerate(summary["p"]):
        mean = study.arrays["samples"][study.arrays["p"] == p].mean(axis=0)
        depth = f"{summary['basement_depth_km'][index]:.2f} ± {summary['basement_depth_std_km'][index]:.2f}"
        row(f"{p:g}", summary["misfit"][index], common.listed(mean[::2]), depth, 100 * summary["spread"][index])
    js.write(result, f"out/weights-{search.get('method', 'de')}", overwrite=True)

"""How often one run ends within 1 % of the best misfit: each method at equal cost, and the default on other models.

Other configurations may be given as arguments; the default search is then tried on those alone.
"""

import sys

import numpy as np

import jaxseis as js
from benchmarks.measure import row, table
from experiments import common
from jaxseis.workflows.inverting import prepare
from tests.helpers import PERIODS, example, kanto_box

if sys.argv[1:]:
    table("Configuration", "Best misfit", "Of 100 runs, within 1 %", "Within 5 %")
    for path in sys.argv[1:]:
        whole = prepare(path).solver.plan.budget.generations
        misfits = js.invert(path, {"search.runs": 100, "search.generations": whole}).run_misfits
        row(path, misfits.min(), *(np.sum(misfits < factor * misfits.min()) for factor in (1.01, 1.05)))
    sys.exit()

best = js.invert(example("kanto"), {"search.runs": 100})
table("Method", "Population × generations", "Of 100 runs, within 1 %", "With the polish", "Median misfit, unpolished")
for method, population, generations in (("ga", 30, 100), ("hgsa", 20, 150), ("de", 30, 100)):
    search = {"method": method, "population": population, "generations": generations, "runs": 100}
    rough, polished = (js.invert(example("kanto", search=search | {"polish": on})).run_misfits for on in (False, True))
    row(
        method,
        f"{population} × {generations}",
        *(np.sum(x < 1.01 * best.misfit) for x in (rough, polished)),
        f"{np.median(rough):.4f}",
    )
row(
    "de",
    "the default",
    *(np.sum(x < 1.01 * best.misfit) for x in (best.best_history[:, -1], best.run_misfits)),
    f"{np.median(best.best_history[:, -1]):.4f}",
)

table("Truth: Vs (km/s)", "Thickness (km)", "Of 100 default runs, within 1 %")
rng, box = np.random.default_rng(0), kanto_box(12, seed=1)
for thickness, vs in zip(box.thickness[1::2, :3], box.vs[1::2], strict=True):
    truth = common.sediments(thickness, vs)
    data = [common.dispersion(truth, PERIODS, rng), common.receiver_function(truth, 40, rng)]
    misfits = js.invert(
        example("kanto", data=data), {"search": {"runs": 100, "seed": 7, "generations": 130}}
    ).run_misfits
    row(common.listed(vs[:3]), common.listed(thickness), np.sum(misfits < 1.01 * misfits.min()))

"""Usage: scripts/benchmark [PART ...]. With no part, all but "million" and "device" are run. Prints Markdown tables."""

import sys
from importlib import import_module

from benchmarks.measure import process

# Each runs in a process of its own, on one core or (None) on all.
PARTS = {
    "forward": ("kernels.forward", 1),
    "diffuse": ("kernels.diffuse", 1),
    "waveform": ("kernels.waveform", 1),
    "basin": ("kernels.basin", 1),
    "layers": ("kernels.layers", 1),
    "samples": ("kernels.samples", 1),
    "optimisers": ("searches.optimisers", 1),
    "processing": ("records.processing", 1),
    "masw": ("shots.transform", 1),
    "first": ("first_answer.first", None),
    "next": ("first_answer.next_site", None),
    "whole": ("processes.whole", None),
    "cores": ("processes.cores", None),
    "cases": ("processes.cases", None),
    "populations": ("processes.populations", None),
    "bayesbay": ("voronoi.against_bayesbay", 1),
    "sampling": ("processes.sampling", None),
    "million": ("processes.million", None),
    "device": ("device.device", None),
}

if sys.argv[1:2] == ["--here"]:
    module, function = sys.argv[2].split(".")
    getattr(import_module(f"benchmarks.{module}"), function)(*sys.argv[3:])
elif set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
else:
    for name in sys.argv[1:] or list(PARTS)[:-2]:
        print(f"\n## {name}", flush=True)
        process("-m", "benchmarks", "--here", PARTS[name][0], cores=PARTS[name][1], show=True)

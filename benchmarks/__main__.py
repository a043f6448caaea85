"""Usage: scripts/benchmark [PART ...]

Times jaxseis on this machine and prints Markdown tables. With no part, it runs all parts except "million" and "device".
See docs/performance.md.
"""

import sys
from importlib import import_module
from typing import NamedTuple

from benchmarks.measure import describe_machine, process


class Part(NamedTuple):
    """``function`` runs in a process of its own, on one core or, if ``cores`` is None, on all cores."""

    function: str
    cores: int | None
    title: str


PARTS = {
    "forward": Part("kernels.forward", 1, "Dispersion curves and receiver functions, compared with other codes"),
    "diffuse": Part("kernels.diffuse", 1, "Diffuse-field H/V, compared with a dispersion curve from disba"),
    "waveform": Part("kernels.waveform", 1, "The misfit of S waveforms, compared with a NumPy loop"),
    "basin": Part("kernels.basin", 1, "The trial models of a 2D basin, compared with a sparse factorisation"),
    "layers": Part("kernels.layers", 1, "The time of a forward model against the number of layers"),
    "samples": Part("kernels.samples", 1, "The time of a forward model against the number of samples"),
    "optimisers": Part("searches.optimisers", 1, "The overhead of each optimiser"),
    "processing": Part("records.processing", 1, "F-K and H/V processing, compared with ObsPy and hvsrpy"),
    "masw": Part("shots.transform", 1, "The dispersion image of a shot gather, compared with swprocess"),
    "first": Part("first_answer.first", None, "'jaxseis invert' from start to exit, with an empty compilation cache"),
    "next": Part("first_answer.next_site", None, "A second site, which reuses the compiled code of the first"),
    "whole": Part("processes.whole", None, "An inversion of 30,000 models on one core, compared with evodcinv"),
    "cores": Part("processes.cores", None, "One generation of a search, on one core and on two cores"),
    "cases": Part("processes.cases", None, "'jaxseis invert' with an empty and with a filled compilation cache"),
    "populations": Part("processes.populations", None, "The time and memory of large searches"),
    "bayesbay": Part("voronoi.against_bayesbay", 1, "The MCMC sampler, compared with bayesbay"),
    "sampling": Part("processes.sampling", None, "'jaxseis sample' from start to exit, with an empty cache"),
    "million": Part("processes.million", None, "An inversion of a million models on one core, compared with evodcinv"),
    "device": Part("device.device", None, "Times and checks on this machine's GPU, if it has one, and on its CPU"),
}
ONLY_ON_REQUEST = ("million", "device")

if sys.argv[1:2] == ["--here"]:
    module, function = sys.argv[2].split(".")
    getattr(import_module(f"benchmarks.{module}"), function)(*sys.argv[3:])
elif set(sys.argv[1:]) - set(PARTS):
    sys.exit("\n".join([__doc__, "The parts are:", *(f"  {name:12} {part.title}" for name, part in PARTS.items())]))
else:
    print(describe_machine())
    for name in sys.argv[1:] or [name for name in PARTS if name not in ONLY_ON_REQUEST]:
        function, cores, title = PARTS[name]
        print(f"\n## {name}\n\n{title}." + (" Measured on one CPU core." if cores else ""), flush=True)
        process("-m", "benchmarks", "--here", function, cores=cores, show=True)

"""Run every kind of step by a GPU's path and by a CPU's, and compare them. With a GPU, also time both."""

import sys

import jax

from benchmarks.measure import EXAMPLES, row, seconds, table
from benchmarks.steps import STEPS, agreement, runnable
from jaxseis.workflows.inverting import invert
from jaxseis.workflows.job import describe_devices

POPULATION = 4096
# The least misfit that a long, independent search found.
KANTO_MISFIT = 0.2856


def device(*names):
    present, failed = jax.default_backend() != "cpu", []
    print(f"JAX {jax.__version__} on {describe_devices()}." + " The GPU's path runs on the CPU." * (not present))
    table("Step", "AnyArray that agree", "Verdict", *["This device (ms)", "One CPU device (ms)", "Ratio"] * present)
    for name in names or STEPS:
        share, times = agreement(name), []
        if present:
            times = [1e3 * seconds(runnable(name, platform, POPULATION), 3) for platform in ("gpu", "cpu")]
            times.append(times[1] / times[0])
        failed += [name] * (share < STEPS[name].share)
        row(name, f"{share:.1%}", "DIFFERS" if name in failed else "same", *times)
    result = invert(EXAMPLES / "kanto/site.toml")
    print(f"\nThe Kanto example: misfit {result.misfit:.4f} in {result.provenance.seconds:.1f} s, compiling included.")
    failed += ["the Kanto example"] * (abs(result.misfit / KANTO_MISFIT - 1) > 0.01)
    if failed:
        sys.exit(f"Wrong on this device: {'; '.join(failed)}")

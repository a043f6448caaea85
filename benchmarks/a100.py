"""Compile the step of each default job for an A100 with no GPU present, and count what it would launch."""

import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import jax
from jax.experimental import topologies

from benchmarks.launches import counted
from benchmarks.measure import row, table
from benchmarks.steps import STEPS, traced
from jaxseis.forward import batching, devices

SITES = (1, 10, 100)


@contextmanager
def chunk_widths():
    """Collects the models in one launch, over all its curves, of each kernel that is traced in chunks."""
    widths, original = [], batching.in_chunks

    def in_chunks(function, population, size):
        def watched(chunk):
            widths.append(jax.tree.leaves(chunk)[0].shape[-1] * devices._ENCLOSING.get())
            return function(chunk)

        return original(watched, population, size)

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("jaxseis.forward.") and getattr(module, "in_chunks", None) is original:
                stack.enter_context(mock.patch.object(module, "in_chunks", in_chunks))
        yield widths


def main(*names):
    target = Path(__file__).with_name("a100.txtpb").read_text()
    device = topologies.get_topology_desc("gpu", "cuda", target_config=target, topology="1x1x1").devices[0]
    print("The counts are for one generation or step. A loop of unknown length counts once, with two round trips.")
    table(
        "Step",
        "Sites",
        "Models",
        "Models per launch",
        "Kernel launches",
        "Launches relative to one site",
        "Round trips to the host",
        "Working memory (MB)",
    )
    for name in names or STEPS:
        launches = []
        for sites in SITES if STEPS[name].survey else SITES[:1]:
            with chunk_widths() as widths:
                step, _, call = traced(name, None, jax.sharding.SingleDeviceSharding(device), sites=sites)
            with jax.enable_x64(STEPS[name].x64):
                compiled = step.lower().compile()
            count, memory = counted(compiled.as_text()), compiled.memory_analysis().temp_size_in_bytes / 1e6
            launches.append(round(count.launches / call.repeats))
            width = " to ".join(f"{x:,}" for x in sorted({min(widths), max(widths)})) if widths else ""
            trips = float(count.round_trips / call.repeats)
            growth = f"{launches[-1] / launches[0]:.2f}" if sites > 1 else ""
            row(name, sites if STEPS[name].survey else "", call.models, width, launches[-1], growth, trips, memory)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Timing, pinning and printing, shared by the benchmarks. Nothing here imports JAX."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "jaxseis/examples"
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def seconds(function, repeats=5):
    """The best of some calls, after one that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = function()
        if "jax" in sys.modules:
            sys.modules["jax"].block_until_ready(result)
        times.append(time.perf_counter() - start)
    return min(times[1:])


def process(*arguments, cores=1, show=False, folder=ROOT, **variables):
    """Run Python on that many cores (None for all); return its seconds, peak memory in GB, and output."""
    pin = None
    if cores and hasattr(os, "sched_setaffinity"):
        chosen = sorted(os.sched_getaffinity(0))[:cores]
        pin = lambda: os.sched_setaffinity(0, chosen)  # noqa: E731
    environment = os.environ | ONE_THREAD | ({"JAX_PLATFORMS": "cpu"} if cores else {}) | variables
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        streams = {} if show else {"stdout": output, "stderr": subprocess.STDOUT}
        child = subprocess.Popen(
            [sys.executable, *map(str, arguments)], cwd=folder, env=environment, preexec_fn=pin, **streams
        )
        _, status, usage = os.wait4(child.pid, 0)
        elapsed = time.perf_counter() - start
        output.seek(0)
        text = output.read()
    if status:
        sys.exit(f"{arguments} failed:\n{text[-3000:]}")
    return elapsed, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), text.strip()


def row(*cells):
    print(
        "| "
        + " | ".join(
            f"{cell:.3g}"
            if isinstance(cell, float) and cell < 1000
            else f"{cell:,.0f}"
            if not isinstance(cell, str)
            else cell
            for cell in cells
        )
        + " |",
        flush=True,
    )


def table(*headings):
    print()
    row(*headings)
    print("|---" * len(headings) + "|", flush=True)

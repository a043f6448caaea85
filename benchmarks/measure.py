"""Timing, pinning and printing, shared by the benchmarks. Nothing here imports JAX."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import textwrap
import time
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "jaxseis/examples"
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def describe_machine():
    """The processor and the versions, which every timing must be quoted with."""
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.is_file() else ""
    name = found[1] if (found := re.search(r"model name\s*: (.*)", text)) else platform.machine()
    vectors = ", with AVX-512" if "avx512f" in text else ", with AVX2" if "avx2" in text else ""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"Processor: {name}{vectors}. Cores: {cores}. System: {platform.system()}.\n"
        f"Versions: jaxseis {version('jaxseis')}, JAX {version('jax')}, Python {platform.python_version()}."
    )


def seconds(function, repeats=5):
    """The shortest time of several calls, in s. A first call, which compiles, is not counted."""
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
        sys.exit(f"This command failed: python {' '.join(map(str, arguments))}\n{text[-3000:]}".rstrip())
    return elapsed, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), text.strip()


def note(text):
    """Print a paragraph that explains a table."""
    print("\n" + textwrap.fill(text, 110), flush=True)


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

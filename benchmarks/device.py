"""Time the default jobs and check their misfits. Then compare the GPU code with the CPU code, step by step.

Without a GPU, the GPU code runs on the CPU, and the steps are not timed. See docs/devices.md.
"""

import json
import os
import sys
import time
import warnings

import jax

from benchmarks.measure import note, process, row, seconds, table
from benchmarks.steps import STEPS, agreement, config, runnable
from jaxseis.forward.devices import targeting
from jaxseis.workflows.inverting import invert
from jaxseis.workflows.job import describe_devices
from jaxseis.workflows.sampling import sample

POPULATION = 4096
MISFIT_TOLERANCE = 0.01
# For each job: the function, its configuration, and the lowest misfit that a long search gave (None if not checked).
JOBS = {
    "invert: kanto": (invert, config("kanto"), 0.2856),
    "invert: kanto at 100 sites": (invert, config("kanto", 100), 0.2856),
    "invert: shallow": (invert, config("shallow"), 0.561),
    "invert: sh": (invert, config("sh"), 0.00417),
    "invert: multisite": (invert, config("multisite"), 0.3202),
    "invert: peak": (invert, config("peak"), None),
    "invert: basin": (invert, config("basin"), None),
    "sample: kanto": (sample, config("kanto"), None),
}


def whole_job(name):
    """Run one job. Return its time in s, with compilation, the number of models evaluated, and the misfit."""
    command, arguments, _ = JOBS[name]
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        result = command(*arguments, progress=False)
    return time.perf_counter() - start, int(result.evaluations), float(result.misfit)


def printed_job(name):
    """Print the result of ``whole_job`` for the parent process."""
    print(json.dumps(whole_job(name)))


def _in_own_process(name, on_gpu):
    """Run the job in a new process, so that it cannot reuse the compiled code of another job."""
    variables = {} if on_gpu else {"JAX_PLATFORMS": "cpu"}
    output = process("-m", "benchmarks", "--here", "device.printed_job", name, cores=None, **variables)[2]
    return json.loads(next(line for line in reversed(output.splitlines()) if line.startswith("[")))


def _outcome(passed):
    return "passed" if passed else "FAILED"


def steps(names, has_gpu):
    """Print the table of steps. Return the names of the steps whose GPU code and CPU code give different values."""
    note("### Single steps")
    note(
        "Each step of the solvers runs once with the GPU code and once with the CPU code. A step passes if the "
        "required share of its values agree. Rounding can change a few values, so some steps require less than 100 %."
    )
    if has_gpu:
        note(
            f"The times exclude compilation, and are the best of three calls. A 1D search is timed with a population "
            f"of {POPULATION:,}, and the other steps at a similar or their default size. The CPU time is for one JAX "
            "CPU device. The speed-up is the CPU time divided by the GPU time."
        )
    failed = []
    table("Step", "Values that agree", "Required", "Check", *["GPU time (ms)", "CPU time (ms)", "Speed-up"] * has_gpu)
    for name in names:
        share, required, times = agreement(name), STEPS[name].share, []
        if has_gpu:
            times = [1e3 * seconds(runnable(name, platform, POPULATION), 3) for platform in ("gpu", "cpu")]
            times.append(times[1] / times[0])
        failed += [name] * (share < required)
        row(name, f"{share:.1%}", f"{required:.0%}", _outcome(name not in failed), *times)
    return failed


def jobs(names, has_gpu):
    """Print the table of jobs. Return the names of the jobs that do not reach their expected misfit."""
    note("### Complete jobs")
    note(
        "Each job runs one of the examples with the default settings. Its time includes compilation, but no figures or "
        "files. The CPU uses one JAX device. A GPU may use a larger population, and evaluate more models. A job passes "
        f"if its misfit is within {MISFIT_TOLERANCE:.0%} of the expected misfit."
    )
    failed = []
    table("Job", "Device", "Time (s)", "Models evaluated", "Misfit", "Expected misfit", "Check")
    for name in names:
        found = {device: _in_own_process(name, device == "GPU") for device in ["GPU"] * has_gpu + ["CPU"]}
        if not has_gpu and name == "invert: kanto":
            with targeting("gpu"):
                found["CPU, with the GPU code"] = whole_job(name)
        expected = JOBS[name][2]
        for device, (cost, models, misfit) in found.items():
            passed = expected is None or abs(misfit / expected - 1) <= MISFIT_TOLERANCE
            failed += [name] * (not passed)
            check = ("", "not checked") if expected is None else (f"{expected:.4g}", _outcome(passed))
            row(name, device, cost, models, f"{misfit:.4g}", *check)
    return failed


def device(*names):
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # the processes of the jobs also need GPU memory
    if unknown := set(names) - {*STEPS, *JOBS}:
        sys.exit(f"There is no step or job {unknown.pop()!r}.")
    has_gpu = jax.default_backend() != "cpu"
    note(f"JAX runs on {describe_devices()}.")
    if not has_gpu:
        note("JAX found no GPU. The GPU code is therefore checked on the CPU, and no time below is a GPU time.")
    failed = jobs([name for name in JOBS if name in (names or JOBS)], has_gpu)
    failed += steps([name for name in STEPS if name in (names or STEPS)], has_gpu)
    if failed:
        sys.exit(f"\nThese checks failed: {'; '.join(dict.fromkeys(failed))}. Please report this, with all the output.")
    note("All checks passed." + (" Please send all this output to the jaxseis developers." if has_gpu else ""))

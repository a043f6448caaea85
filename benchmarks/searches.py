"""The cost of a generation, on the Kanto example."""

import jax.numpy as jnp
import numpy as np

from benchmarks.measure import EXAMPLES, row, seconds, table
from jaxseis.algorithms import loop
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.problems.misfit import Variation
from jaxseis.solvers.search import runner
from jaxseis.workflows.inverting import prepare


def arguments(**search):
    return runner.first_call(prepare(EXAMPLES / "kanto/site.toml", {"search": search}).solver.plan, Variation())


def per_model(call):
    """The time per model in the compiled generations of a search, in µs."""
    parameters = call[4].first
    return (
        1e6
        * seconds(lambda: runner.ADVANCE[CompileLevel.FULL](*call), 3)
        / (call[-1][2] * parameters.shape[0] * parameters.shape[2])
    )


def optimisers():
    """The overhead of an optimiser is the time of a generation whose misfit is only a sum of squares."""
    table("Method", "Population", "Optimiser (µs per model)", "Whole generation (µs per model)", "Optimiser's share")
    for name in ("de", "ga", "hgsa"):
        for population in (4096, 65536, 1048576):
            call = method, _, room, _, runs, (_, block), clock = arguments(
                method=name, population=population, runs=1, generations=3
            )

            @compiled()
            def own(runs, clock, method=method, block=block, room=room):
                return loop.advance(
                    method, lambda x: jnp.sum(x * x, 1, keepdims=True), runs, block, clock[0], clock[1:], room
                )

            later = (own(runs, clock)[0], clock + np.array([0, 1, 0], np.int32))
            cost = 1e6 * seconds(lambda: own(*later), 3) / (clock[2] * population)  # noqa: B023
            whole = per_model(call) if population == 65536 else None
            row(name, population, cost, whole or "", f"{cost / whole:.1%}" if whole else "")


def generation():
    """Print the time per model in µs, for the parent process."""
    print(per_model(arguments(population=16384, runs=1, generations=4)))

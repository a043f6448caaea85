"""Before a diffuse inversion: whether it can be run, what it will cost, and what it cannot tell."""

from itertools import product

import numpy as np

from jaxseis.core.errors import InputError, located, warn
from jaxseis.forward.basin.mesh import check_memory
from jaxseis.forward.basin.prism import COARSE, FINE, element_size
from jaxseis.forward.basin.ratio import check_stations
from jaxseis.forward.basin.section import flat_models
from jaxseis.forward.devices import device_count
from jaxseis.solvers.basin_diffuse.problem import DiffuseProblem
from jaxseis.solvers.run_time import algebra_slowness, host_slowness

# The usual numbers of solutions: on the coarse mesh for each start, and on the fine one.
USUAL_COARSE, USUAL_FINE = 10, 6
_MOST_SEARCHED = 8
# To start, compile and draw.
_FIXED_SECONDS = 25.0


def _solving_seconds(problem: DiffuseProblem) -> float:
    """On cores like those in docs/performance.md."""
    coarse, fine = (problem.grid(problem.basin, fineness).seconds() for fineness in (COARSE, FINE))
    return (problem.runs * USUAL_COARSE * coarse + USUAL_FINE * fine) / device_count()


def diffuse_seconds(problem: DiffuseProblem) -> float:
    """Of a whole command on this machine's CPU."""
    return _solving_seconds(problem) * algebra_slowness() + _FIXED_SECONDS * host_slowness()


def diffuse_memory(problem: DiffuseProblem) -> float:
    """In bytes. Every solution's derivatives are kept."""
    grid = problem.grid(problem.basin, FINE)
    return (
        1e9 + grid.solve_bytes() * device_count() + 4 * problem.line.hv.size * grid.columns * (15 * problem.runs + 30)
    )


def checked_diffuse(problem: DiffuseProblem) -> DiffuseProblem:
    basin, line = problem.basin, problem.line
    check_stations(basin, line.x, line.names)
    if len(problem.searched) > _MOST_SEARCHED:
        raise InputError(
            f"basin.sediment: {len(problem.searched)} values are searched, and the most is {_MOST_SEARCHED}"
        )
    with located("at the ends of the searched ranges"):
        corners = [problem.with_sediment(np.array(corner)) for corner in product(*problem.ranges.T)]
    for _, curve in problem.soundings:
        models = [flat_models(corner, np.array([basin.max_depth])) for corner in corners]
        curve.check(models[0]._replace(vs=np.concatenate([model.vs for model in models])), f"data[{curve.entry}]")
    size = element_size(basin, line.frequencies[-1], FINE)
    check_memory(2e4 * (basin.max_depth / size) ** 2 * np.ptp(basin.x) / size, "this inversion")
    check_memory(diffuse_memory(problem), "this inversion")
    if problem.searched and not (any(depth > 0 for _, depth in problem.boreholes) or problem.soundings):
        warn(
            "the sediment is searched with no borehole or dispersion curve to hold it. Depth trades off with velocity: "
            "H/V gives little more than their ratio, so the depths rest on the ranges given"
        )
    if any(rock.q for rock in (basin.bedrock, *basin.layers)):
        warn("q is not used under a diffuse field; how much lower and broader the peaks are is found from the data")
    if (hours := _solving_seconds(problem) / 3600) > 1:
        warn(
            f"this will take roughly {hours:,.0f} hours on these cores. The cost grows steeply with the highest "
            f"frequency, now {line.frequencies[-1]:.3g} Hz; about three times the lowest peak's is enough"
        )
    return problem

"""Every kind of generation step, traced for a GPU. Run it to compile them for an A100 with no GPU present."""

from pathlib import Path

import jax
import numpy as np

import jaxseis
from benchmarks.measure import row, table
from jaxseis.forward.basin import response, updates
from jaxseis.forward.compiling import Effort
from jaxseis.forward.devices import targeting
from jaxseis.inversion import evaluator, objective, runner
from jaxseis.inversion.basin.stages import LevelSearch, level_grid
from jaxseis.sampling import chains
from jaxseis.sampling.likelihood import Fitting
from jaxseis.sampling.tasks import tasks_of
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.sampling import prepare_sampling

EXAMPLES = Path(jaxseis.__file__).parent / "examples"
F = np.geomspace(0.2, 2, 30)
OTHER_KINDS = [
    {
        "kind": "dispersion",
        "table": {"frequency_hz": F, "velocity_km_s": F**-0.3},
        "wave": "love",
        "velocity": "group",
        "sigma": 0.1,
    },
    {"kind": "spectral_ratio", "table": {"frequency_hz": F, "ratio": F}, "sigma": 0.1, "depth": 1.0, "smoothing": 40},
]
MIXED_MODES = [
    {"kind": "dispersion", "table": {"frequency_hz": F, "velocity_km_s": F**-0.3}, "mode": "effective", "sigma": 0.1},
    {"kind": "spac", "table": {"frequency_hz": F, "coefficient": np.cos(F)}, "distance": 0.2, "sigma": 0.1},
]


def problem(name, population=None, **overrides):
    sizes = {"search.population": population} if population else {}
    return prepare(next((EXAMPLES / name).glob("*.toml")), sizes | overrides).problem


def generation(name, **overrides):
    def build(population):
        return (
            runner.ADVANCE[Effort.FULL].__wrapped__,
            runner.first_call(problem(name, population, **overrides), objective.Variation()),
            3,
        )

    return build


def sampler(name, **overrides):
    def build(population):
        problem = prepare_sampling(next((EXAMPLES / name).glob("*.toml")), overrides).problem
        task, rng = tasks_of(problem)[0], np.random.default_rng(0)
        with targeting("gpu"):
            target = Fitting(problem.data, np.float32).target(task)
            state = chains.first_state(target, 24, rng)
        return chains.advance.__wrapped__, chains.call_arguments(target, task.block, state, rng), 0

    return build


def polish(population):
    arrays = objective.build_objective(problem("kanto"), objective.Variation(), np.float64)
    return (
        lambda *arguments: evaluator.comparisons(1024, False, *arguments),
        (arrays, np.zeros((1, 6, 16)), np.zeros(16, np.int32)),
        0,
    )


def basin(step):
    def build(population):
        whole = problem("basin")
        search = LevelSearch(whole, whole.levels[1], level_grid(whole, 1, np.zeros(1), np.full(1, 0.4)))
        solver = search.submodel(0, search.grid.start)
        if step == "generation":
            return updates.generation.__wrapped__, solver.arguments(search.grid.low[None, :8]), 3
        if step == "set-up":
            return updates.green_matrices.__wrapped__, (np.float32, solver.survey, solver.window), 1
        return (
            lambda *arguments: response.log_ratios_and_jacobian(*arguments, False),
            (solver.survey, np.full(16, 0.4)),
            0,
        )

    return build


STEPS = {
    "de: dispersion and receiver function": generation("kanto"),
    "ga: love group velocity and borehole ratio": generation("kanto", data=OTHER_KINDS, **{"search.method": "ga"}),
    "hgsa: dispersion and H/V, with constraints": generation("shallow", **{"search.method": "hgsa"}),
    "de: effective mode and SPAC": generation("kanto", data=MIXED_MODES),
    "de: S waveforms": generation("sh"),
    "de: H/V peak, 13 layers": generation("peak"),
    "de: shared sites": generation("multisite"),
    "de: independent sites": generation("multisite", **{"model.shared": []}),
    "sampler: unknown layers": sampler("kanto", model={}),
    "sampler: shared sites": sampler("multisite"),
    "polish": polish,
    "basin: set-up": basin("set-up"),
    "basin: generation": basin("generation"),
    "basin: polish": basin("polish"),
}


def traced(name, population=64, sharding=None):
    function, arguments, static = STEPS[name](population)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), x.dtype, sharding=sharding), arguments[static:])
    with targeting("gpu"), jax.enable_x64(name.endswith(("polish", "set-up"))):
        return jax.jit(lambda *rest: function(*arguments[:static], *rest)).trace(*shapes)


def main():
    from jax.experimental import topologies

    target = Path(__file__).with_name("a100.txtpb").read_text()
    device = topologies.get_topology_desc("gpu", "cuda", target_config=target, topology="1x1x1").devices[0]
    table("Step", "Kernels", "Library calls", "Working memory (MB)")
    for name in STEPS:
        with jax.enable_x64(name.endswith(("polish", "set-up"))):
            compiled = traced(name, 16384, jax.sharding.SingleDeviceSharding(device)).lower().compile()
        text, memory = compiled.as_text(), compiled.memory_analysis()
        row(name, text.count(" fusion("), text.count(" custom-call("), memory.temp_size_in_bytes / 1e6)


if __name__ == "__main__":
    main()

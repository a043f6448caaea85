"""Every kind of compiled step of the solvers, which can be traced with the GPU code or with the CPU code."""

import tomllib
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxseis as js
from benchmarks.measure import EXAMPLES, ROOT
from jaxseis.algorithms import quantile_network
from jaxseis.core.units import Units
from jaxseis.data.dataset import Accuracy, Peers
from jaxseis.data.predicting import in_precision, stacked
from jaxseis.forward.basin import green, response, updates
from jaxseis.forward.basin.prism import COARSE
from jaxseis.forward.batching import pick
from jaxseis.forward.compiling import CompileLevel
from jaxseis.forward.devices import targeting
from jaxseis.problems import evaluator
from jaxseis.problems import misfit as objective
from jaxseis.problems.many_curves import predict_blocks
from jaxseis.solvers.basin_ga.stages import LevelSearch, level_grid
from jaxseis.solvers.keys import Resolution
from jaxseis.solvers.sampler import batch
from jaxseis.solvers.sampler.chains import Arrangement
from jaxseis.solvers.search import runner
from jaxseis.solvers.search.polishing import polishing_evaluator
from jaxseis.solvers.search.scan import scanning_evaluator
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.sampling import prepare_sampling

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
T = np.linspace(-8, 2, 51)
SEAFLOOR = {
    "model": {
        "vp": {"ratio": 1.8},
        "density": 2.6,
        "q": 100,
        "layers": [{"vs": 0, "thickness": [1, 3]}, {"vs": [2, 3.6], "thickness": [2, 20]}, {"vs": [4.2, 4.7]}],
    },
    "data": [
        {
            "kind": "dispersion",
            "table": {"period_s": 5 / F, "velocity_km_s": 2 + 0 * F},
            "sigma": 0.1,
            "spherical": True,
        },
        {
            "kind": "receiver_function",
            "table": {"time_s": T, "amplitude": -np.exp(-(T**2))},
            "sigma": 0.1,
            **{"phase": "S", "rotation": "psv", "mirrored": False, "gauss": 1.0, "slowness": 0.1},
        },
    ],
}


class Call(NamedTuple):
    """``static`` of the first arguments (or, if negative, the last) are static. The call takes ``repeats`` generations
    or steps, each of that many ``models``; a model of one site counts as one."""

    function: Callable
    arguments: tuple
    static: int
    models: int = 1
    repeats: int = 1


class Step(NamedTuple):
    """``build`` takes a population's size, or None for the default job, and gives the fields of a ``Call``. That of a
    ``survey`` also takes a number of sites.

    Of the values that ``checked`` takes from its result, this ``share`` must agree to ``tolerance`` between two paths.
    Rounding may put a few models on the other side of a threshold, and a chain never recovers from that.
    """

    build: Callable
    checked: Callable = lambda result: result
    tolerance: float = 1e-3
    share: float = 0.98
    x64: bool = False
    survey: bool = False


def exact(build, **fields):
    return Step(build, tolerance=1e-6, share=1.0, x64=True, **fields)


def config(name, sites=1, **overrides):
    """An example's file and overrides, with its data repeated at that many sites."""
    path = next((EXAMPLES / name).glob("*.toml"))
    if sites > 1:
        entries = overrides.get("data") or tomllib.loads(path.read_text())["data"]
        overrides["data"] = [entry | {"site": f"s{site}"} for site in range(sites) for entry in entries]
    return path, overrides


def job(name, population=None, sites=1, **overrides):
    sizes = {"search.population": population} if population else {}
    return prepare(*config(name, sites, **sizes, **overrides))


def generation(name, survey=True, **overrides):
    """Two generations, of which the first, before any selection, is compared; or the default job's first call."""

    def build(population, sites=1):
        plan = job(name, population, sites, **overrides).solver.plan
        plan = plan if population is None else plan.changed(generations=2)
        arguments = runner.first_call(plan, objective.Variation())
        models = plan.budget.runs * plan.budget.population * len(plan.problem.sites)
        return runner.ADVANCE[CompileLevel.FULL], arguments, 3, models, arguments[-1][2]

    return Step(build, lambda result: result[1].cost[0], 1e-2, survey=survey)


def simulation(population):
    """The phase velocities of models from the prior of unknown layers."""
    data = js.Dispersion(frequency=F, velocity=F**-0.3)
    blocks, size = (2, population) if population else (256, 256)
    problem = js.Problem(js.UnknownLayers(), data)
    models = jax.tree.map(lambda x: x.reshape(blocks, size, -1).mT, problem.model(problem.draw(blocks * size)))
    arrays = in_precision(stacked([data.arrays(Peers([data], Accuracy.STANDARD))] * blocks), np.float32)
    arguments = data.kernel(Accuracy.STANDARD), models, np.zeros((blocks, 1), np.float32), arrays
    return predict_blocks, arguments, 1, blocks * size


def training(population):
    steps, size = (2, population) if population else (50, 512)
    rng = np.random.default_rng(0)
    batches = quantile_network.Examples(*(rng.random((steps, size, width), np.float32) for width in (120, 45, 25)))
    state = quantile_network.untrained(120, 45, 25, rng)._replace(step=np.int32(0))
    return quantile_network.advance, (state, batches, np.float32(100)), 0, size, steps


def study(population):
    """A generation of the seeds study."""
    plan = job("kanto", population).solver.plan
    plan = plan.changed(runs=Resolution().seeds) if population is None else plan.changed(runs=7, generations=2)
    arguments = runner.first_call(plan, objective.Variation(), [plan.budget.generations])
    models = plan.budget.runs * plan.budget.population
    return runner.ADVANCE[CompileLevel.FULL], arguments, 3, models, arguments[-1][2]


def sampler(name, survey=False, **overrides):
    """A few steps of a GPU's arrangement of chains, or of a small one with that many chains for each task."""

    def build(population, sites=1):
        solver = prepare_sampling(*config(name, sites, **overrides, **{"sampling.method": "mcmc"})).solver
        work = [solver.chains_of(number, task, Units()) for number, task in enumerate(solver.problem.tasks())]
        rungs = work[0].rule.temperatures
        arrangement = (
            Arrangement(1, max(population // rungs, 2), 1) if population else batch.arranged(len(work), work[0])[0]
        )
        groups, schedule = batch.call_arguments([batch.started(own, arrangement) for own in work], len(work))
        models = groups[2].parameters[:, 0].size * len(solver.problem.sites) // len(work)
        return batch.advance, ((*groups[:-1], groups[-1][:, :4]), schedule[:4]), 0, models, 4

    return Step(build, lambda result: result[0].parameters, share=0.9, survey=survey)


def comparison(name, evaluator_of):
    """One call of the polish or the scan. Both paths' calls begin with the same 8 models, which are compared."""

    def build(population, sites=1):
        evaluate = evaluator_of(job(name, None, sites).solver.plan)
        parameters = np.random.default_rng(0).random((sites, evaluate.problem.layout.size, 8))
        arguments = evaluate.arguments(parameters, np.zeros(8), 0)
        return evaluator.COMPARISONS[CompileLevel.FULL], arguments, 2, sites * evaluate.width

    return exact(build, checked=lambda found: [residual[..., :8] for residual, _ in found], survey=True)


def basin(step):
    def build(population):
        small = population is not None and population < 1024
        whole = job("basin", **{"data.1.points": 3} if small else {}).solver.plan
        number, count = (0, 4) if small else (len(whole.levels) - 1, whole.settings.population)
        search = LevelSearch(whole, whole.levels[number], level_grid(whole, number, np.zeros(1), np.full(1, 0.4)))
        grid, cells = search.grid, search.bands[0].cells
        if step == "polish":
            survey = response.in_precision(search.survey((0.0, 0.0)), float)
            depth = np.linspace(0.3, 0.5, len(grid.start))
            return response.log_ratios_and_jacobian, (survey, depth, False), -1
        solver = search.submodel(0, grid.start)
        if step == "set-up":
            return updates.green_matrices, (np.float64, solver.survey, solver.window), 1
        trials = np.random.default_rng(0).integers(grid.low, grid.high + 1, (count, len(grid.start)))[:, cells]
        arguments = solver.arguments(trials)
        if step == "generation":
            return updates.generation, arguments, 3, count
        return updates.rebased, (arguments[0][-1], arguments[1], *arguments[3:6], pick(arguments[6], 0)), 2

    return build


def diffuse_basin(population):
    whole = prepare(ROOT / "tests/data/diffuse-basin/basin.toml", {"data.1.frequencies": [0.1, 0.4]}).problem
    grid = whole.grid(whole.basin, COARSE)
    depths = green.with_sides(np.linspace(0.3, 0.5, grid.columns), whole.basin.sides, grid.beyond)
    arguments = (grid.prism, pick(grid.waves, slice(8)), whole.basin.materials(), depths, whole.prior.directions())
    return green.powers, (*arguments, True), -1


STEPS = {
    "de: dispersion and receiver function": generation("kanto"),
    "ga: Love group velocity and borehole ratio": generation("kanto", data=OTHER_KINDS, **{"search.method": "ga"}),
    "hgsa: dispersion and H/V, with constraints": generation("shallow", **{"search.method": "hgsa"}, survey=False),
    "de: effective mode and SPAC": generation("kanto", data=MIXED_MODES),
    "de: dispersion and H/V": generation("shallow"),
    "de: S waveforms": generation("sh"),
    "de: H/V peak, 13 layers": generation("peak", **{"search.method": "de"}),
    "de: water, a sphere and an S receiver function": generation("kanto", **SEAFLOOR),
    "de: shared Vs": generation("kanto", **{"model.shared": ["vs"]}),
    "de: shared sites": generation("multisite", survey=False),
    "de: independent sites": generation("multisite", survey=False, **{"model.shared": []}),
    "seeds study": Step(study, lambda result: result[1].cost[0], 1e-2),
    "sampler: unknown layers": sampler("kanto", survey=True, model={}),
    "sampler: one curve": sampler("shallow", survey=True, model={}, data=[{"kind": "dispersion", "file": "masw.csv"}]),
    "sampler: dispersion and H/V": sampler("shallow", survey=True, model={}),
    "sampler: effective mode": sampler("kanto", survey=True, model={}, data=MIXED_MODES[:1]),
    "sampler: shared sites": sampler("multisite"),
    "sampler: shared Vs": sampler("kanto", survey=True, **{"model.shared": ["vs"]}),
    "amortised: simulation": Step(simulation, np.nan_to_num),
    "amortised: training": Step(training, lambda state: state.layers, 1e-2),
    "polish": comparison("kanto", lambda plan: polishing_evaluator(plan, objective.Variation())),
    "scan": comparison("peak", scanning_evaluator),
    "basin: set-up": exact(basin("set-up")),
    "basin: generation": Step(basin("generation")),
    "basin: moving the base": Step(basin("base")),
    "basin: polish": exact(basin("polish")),
    "basin: diffuse field": exact(diffuse_basin),
}


def traced(name, population=64, sharding=None, platform="gpu", sites=2):
    """The step, its arguments that are not static, and its call. Only a survey has that many ``sites``."""
    with targeting(platform):
        call = Call(*STEPS[name].build(population, *[sites] * STEPS[name].survey))
        function, arguments, static = call[:3]
        fixed, rest = (
            (arguments[:static], arguments[static:]) if static >= 0 else (arguments[static:], arguments[:static])
        )
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), x.dtype, sharding=sharding), rest)

        def step(*rest):
            return function.__wrapped__(*((*fixed, *rest) if static >= 0 else (*rest, *fixed)))

        with jax.enable_x64(STEPS[name].x64):
            return jax.jit(step).trace(*shapes), jax.device_get(rest), call


def runnable(name, platform, population=16, sites=2):
    """A call of the step by that platform's path: on such a device if there is one, and otherwise on the CPU."""
    device = (jax.devices("cpu") if platform == "cpu" else jax.devices())[0]
    with jax.default_device(device):
        step, arguments, _ = traced(name, population, jax.sharding.SingleDeviceSharding(device), platform, sites)
    with jax.enable_x64(STEPS[name].x64):
        program, arguments = step.lower().compile(), jax.device_put(arguments, device)

    def call():
        with jax.enable_x64(STEPS[name].x64):
            return program(*arguments)

    return call


def agreement(name):
    """The share of values on which the GPU code and the CPU code agree, relative to the size of their array."""
    step = STEPS[name]
    results = (jax.tree.leaves(step.checked(jax.device_get(runnable(name, path)()))) for path in ("gpu", "cpu"))
    same = [
        (np.abs(a - b) <= step.tolerance * (np.abs(b) + np.median(np.abs(b)))).ravel()
        for a, b in zip(*results, strict=True)
        if a.size
    ]
    return float(np.concatenate(same).mean())

"""The forward models compared with other codes, and how their time grows with the size of the problem."""

import time
from functools import partial

import jax
import numpy as np
from scipy.sparse.linalg import splu

import jaxseis as js
from benchmarks.measure import EXAMPLES, note, row, seconds, table
from benchmarks.sparse_basin import assemble
from jaxseis.data.dataset import Accuracy
from jaxseis.forward.basin import response
from jaxseis.forward.compiling import compiled
from jaxseis.forward.synthesis import filter_gain
from jaxseis.problems import misfit as objective
from jaxseis.solvers.basin_ga.stages import LevelSearch, level_grid
from jaxseis.workflows.inverting import prepare
from tests.helpers import DATA, PERIODS, cast, damped, kanto_box, member, reversals, soils

MODELS = 8192
TIMES = np.arange(200) / 10 - 2


def uniform_box(count):
    return member(kanto_box(2 * count), slice(1, None, 2))


def ours(function, models, dtype):
    """Return the time per model in µs, and the values."""
    with jax.enable_x64(dtype == np.float64):
        models = jax.device_put(cast(models, dtype))
        return 1e6 * seconds(lambda: function(models)) / len(models.vs), np.array(function(models))


def _in_turns(function, models, dtype, peer, count):
    """The µs per model of jaxseis and of the other code. They are timed in turns, since a machine's speed drifts."""
    return np.min([(ours(function, models, dtype)[0], 1e6 * seconds(peer, 1) / count) for _ in range(3)], axis=0)


def by_disba(models, periods, modes, step):
    import disba

    curves = np.full((len(modes), len(models.vs), len(periods)), np.nan)
    for index in range(len(models.vs)):
        solver = disba.PhaseDispersion(*member(models, index)[:4], dc=step)
        for mode in modes:
            try:
                found = solver(periods, mode).velocity
            except disba.DispersionError:
                continue
            curves[mode, index, : len(found)] = found
    return curves


def forward():
    import pyrf96

    table("Calculation", "jaxseis (µs per model)", "Other code", "Other code (µs per model)", "Speed-up", "Agreement")
    shallow = np.geomspace(0.02, 0.5, 30)
    for name, models, periods, modes, dtypes, steps in (
        ("Rayleigh, Kanto bounds", uniform_box(MODELS), PERIODS, [0], (np.float32, np.float64), [0.005]),
        ("Modes 0 to 2, Kanto bounds", uniform_box(MODELS), PERIODS, [0, 1, 2], (np.float32,), [0.005, 0.001, 0.0002]),
        (
            "10 layers with reversals",
            reversals(MODELS, 10),
            shallow,
            [0],
            (np.float32,),
            [0.005, 0.001, 0.0002, 0.0001],
        ),
    ):
        sample = member(models, slice(200))
        for dtype in dtypes:
            curves = partial(lambda m, t, n: [js.phase_velocity(m, t, mode=k) for k in n], t=periods, n=modes)
            found = ours(curves, models, dtype)[1]
            for step in steps:  # the coarsest at which 99 % of disba's curves are right
                theirs = by_disba(sample, periods, modes, step)
                a, b = (np.where(np.isnan(x), sample.vs[:, -1:], x) for x in (theirs, found[:, :200]))
                right = np.mean((np.abs(a / b - 1) < 0.01).all(axis=(0, 2)))
                if right >= 0.99:
                    break
            cost, peer = _in_turns(curves, models, dtype, partial(by_disba, sample, periods, modes, step), 200)
            row(
                f"{name}, {dtype.__name__}",
                cost,
                f"disba, step {1e3 * step:g} m/s",
                peer,
                peer / cost,
                f"{right:.1%} of curves agree to 1 %",
            )

    models = damped(uniform_box(MODELS))
    function = partial(js.receiver_function, times=TIMES, gauss=2.5, incidence=40.0)
    found = ours(function, models, np.float32)[1]
    exact = ours(function, member(models, slice(512)), np.float64)[1]
    settings = {"mtype": 1, "fs": 10, "gauss_a": 2.5, "angle": 40, "time_shift": 2, "ndatar": 200, "v60": 4.62}
    members = [member(models, index) for index in range(300)]
    inputs = [(np.column_stack([m.thickness, m.vs, m.vp / m.vs]), [m.qp, m.qs]) for m in members]
    cost, peer = _in_turns(
        function,
        models,
        np.float32,
        lambda: [pyrf96.rfcalc(layers, qmodels=q, **settings) for layers, q in inputs],
        300,
    )
    error = _worst(found[:512], exact).max()
    row("Receiver function with Q, float32", cost, "pyrf96", peer, peer / cost, f"within {error:.2%} of float64")
    _against_pyhk(function)


def _worst(found, exact):
    """Each series' greatest error, as a share of its peak."""
    return np.abs(found - exact).max(axis=1) / np.abs(exact).max(axis=1)


def _against_pyhk(function):
    """Compare with pyhk at equal accuracy.

    pyhk takes no Q and no density, so jaxseis is given a high Q and pyhk's density law. pyhk uses the shortest
    transform whose error, for 99 % of the models, is no larger than the error of jaxseis in float32.
    """
    import pyhk

    models = uniform_box(MODELS)
    models = models._replace(density=0.77 + 0.32 * models.vp, qs=0 * models.vs + 500, qp=0 * models.vs + 1000)
    found = ours(function, models, np.float32)[1]
    exact = ours(function, member(models, slice(200)), np.float64)[1]
    inputs = [(m.thickness, m.vs, m.vp / m.vs) for m in (member(models, index) for index in range(200))]

    def theirs(length):
        ray = np.sin(np.radians(40)) / 4.62
        return np.array([pyhk.rfcalc(0, *layers, ray, length / 10, 0.1, 2.5, 2.0)[:200] for layers in inputs])

    longest, wanted = theirs(8192), np.percentile(_worst(found[:200], exact), 99)
    length = next(n for n in 2 ** np.arange(8, 14) if np.percentile(_worst(theirs(n), longest), 99) <= wanted)
    cost, peer = _in_turns(function, models, np.float32, partial(theirs, length), len(inputs))
    apart = np.median(_worst(longest * np.sum(exact**2) / np.sum(exact * longest), exact))
    check = f"both converged to {wanted:.2%}; median difference {apart:.1%}"
    row("Receiver function with little damping, float32", cost, f"pyhk, {length} samples", peer, peer / cost, check)


def diffuse():
    """Compare with one dispersion curve from disba, at 30 periods and at the same 60 frequencies."""
    models, f = uniform_box(MODELS), np.geomspace(0.1, 5, 60)
    peers = [
        1e6 * seconds(partial(by_disba, member(models, slice(200)), periods, [0], 0.005)) / 200
        for periods in (PERIODS, 1 / f[::-1])
    ]
    exact = ours(partial(js.diffuse_hv, frequencies=f, points=512), member(models, slice(64)), np.float64)[1]
    table("Calculation", "jaxseis (µs per model)", "disba, 30 periods (µs)", "disba, 60 periods (µs)", "Median error")
    for dtype in (np.float32, np.float64):
        cost, found = ours(partial(js.diffuse_hv, frequencies=f), models, dtype)
        row(f"Diffuse-field H/V, {dtype.__name__}", cost, *peers, f"{np.median(np.abs(found[:64] / exact - 1)):.3%}")


def numpy_waveform_misfit(data, model, rise_time, incidence, size=2048):
    """The plain way: layer matrices over an FFT's frequencies, and a search over whole-sample shifts."""
    step = data.x[1] - data.x[0]
    f = np.fft.rfftfreq(size, step)[1:]
    modulus = (
        model.density[:, None] * model.vs[:, None] ** 2 * (1 + 1j / (model.qs[:, None] * f ** model.q_exponent[0]))
    )
    eta = np.sqrt(model.density[:, None] / modulus - (np.sin(np.radians(incidence)) / model.vs[-1]) ** 2)
    motion, stress = 1, 0
    for h, vertical, impedance in zip(model.thickness[:-1], eta, modulus * eta, strict=False):
        cos, sin = np.cos(2 * np.pi * f * vertical * h), np.sin(2 * np.pi * f * vertical * h)
        motion, stress = cos * motion + sin * stress / impedance, cos * stress - sin * motion * impedance
    x = np.pi**2 * f * rise_time / 4
    spectrum = (
        1j * f * x / np.sinh(x) * filter_gain(f, np.inf, *data.band) / (motion - 1j * stress / (modulus * eta)[-1])
    )
    wave = np.roll(np.fft.irfft(np.append(0, spectrum)), data.head)
    wave /= np.abs(wave).max()
    windows = np.lib.stride_tricks.sliding_window_view(wave[:200], data.head)
    shift = np.argmin(np.sum((windows - data.observed[: data.head]) ** 2, axis=1))
    return np.sum(data.shares() * (wave[shift : shift + len(data.x)] - data.observed) ** 2)


def waveform():
    table("Calculation", "jaxseis (µs per model)", "NumPy loop (µs per model)", "Speed-up", "Median difference")
    problem = prepare(EXAMPLES / "sh/site.toml").problem
    parameters = np.random.default_rng(0).random((MODELS, problem.layout.size))
    arrays = objective.build_objective(problem, objective.Variation(), np.float32, Accuracy.STANDARD)
    call = partial(
        compiled()(objective.site_misfits), arrays, parameters.T[None].astype(np.float32), np.zeros(MODELS, np.int32)
    )
    models, settings = problem.models(parameters[:200]), problem.values(0, parameters[:200])[:, -6:].reshape(-1, 3, 2)

    def loop():
        return [
            np.mean([numpy_waveform_misfit(d, member(models, i), *settings[i, j]) for j, d in enumerate(problem.data)])
            for i in range(200)
        ]

    cost, peer = 1e6 * seconds(call) / MODELS, 1e6 * seconds(loop, 2) / 200
    row(
        "Waveform misfit, 3 events",
        cost,
        peer,
        peer / cost,
        f"{np.median(np.abs(call()[0, :200] / np.array(loop()) - 1)):.1%}",
    )


def basin():
    """Time one stage at the finest level. It starts from the smoothed true interface, as after the coarser level."""
    problem = prepare(DATA / "basin/basin.toml").solver.plan
    x, depth = np.loadtxt(DATA / "basin/true_interface.csv", delimiter=",", skiprows=1).reshape(-1, 2, 2).mean(axis=1).T
    search = LevelSearch(problem, problem.levels[2], level_grid(problem, 2, x, depth))
    parameters, frequencies = search.grid.start, problem.line.frequencies
    search.stage(1, parameters, np.random.default_rng(0), lambda fitness: None)
    start = time.perf_counter()
    solved = search.stage(1, parameters, np.random.default_rng(0), lambda fitness: None)[1]
    cost = 1e3 * (time.perf_counter() - start) / solved / len(frequencies)
    survey = response.survey(problem.basin, search.mesh, problem.line.x, frequencies, (0.0, 0.0))
    matrix = assemble(survey, 40, parameters * 0.15)[0]
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    peer = 1e3 * seconds(lambda: splu(matrix, **options), 3)
    note("The times are for one model at one frequency. The time of jaxseis includes the set-up of the stage.")
    table("Unknowns", "Distinct models", "jaxseis (ms)", "SuperLU (ms)", "Speed-up")
    row(matrix.shape[0], solved, cost, peer, peer / cost)


def _split(models, layers):
    """Split the models into more, slightly different layers. The length of their transform then stays the same."""
    source = np.append(np.arange(layers - 1) * (models.vs.shape[1] - 1) // (layers - 1), models.vs.shape[1] - 1)
    split = jax.tree.map(lambda x: x[:, source], models)
    ripple = 1 + 0.002 * (-1) ** np.arange(layers)
    return split._replace(thickness=split.thickness / np.bincount(source)[source], vs=split.vs * ripple)


def layers():
    """The half-space counts as a layer. The soils keep their depth, and the models with reversals grow deeper."""
    counts, periods = (5, 10, 20, 50), np.geomspace(0.02, 0.5, 30)
    kanto, series = damped(uniform_box(2048)), partial(js.receiver_function, times=TIMES, gauss=2.5, incidence=40.0)
    curves = partial(js.phase_velocity, periods=periods)
    work = [[(curves, soils(2048, n)), (curves, reversals(2048, n)), (series, _split(kanto, n))] for n in counts]
    # In turns, since a machine's speed drifts.
    costs = np.min([[[ours(*job, np.float32)[0] for job in jobs] for jobs in work] for _ in range(3)], axis=0)
    note("Times are per model, in float32. Each ratio is the time per layer, relative to that at five layers.")
    names = "Rayleigh, soil", "Rayleigh, with reversals", "Receiver function"
    table("Layers", *(x for name in names for x in (f"{name} (µs)", "Ratio")))
    each = costs / np.array(counts)[:, None]
    for count, cost, ratio in zip(counts, costs, each / each[0], strict=True):
        row(count, *(x for pair in zip(cost, ratio, strict=True) for x in pair))


def samples():
    note("The times in µs are per model. The first call is for 1,024 models, and includes compilation.")
    table("Samples", "Dispersion (µs)", "First call (s)", "Receiver function (µs)", "First call (s)")
    models = jax.device_put(cast(damped(reversals(1024, 4), 10), np.float32))
    for count in (10, 100, 1000):
        cells = []
        for function in (
            partial(js.phase_velocity, models, np.geomspace(0.02, 0.5, count)),
            partial(js.receiver_function, models, np.linspace(-0.2, 2, count), 0.1, 20.0),
        ):
            start = time.perf_counter()
            function().block_until_ready()
            first = time.perf_counter() - start
            cells += [1e6 * seconds(function, 2) / 1024, first]
        row(count, *cells)

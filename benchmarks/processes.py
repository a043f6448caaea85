"""Whole processes, from the interpreter's start to its exit."""

import json
import os
import tempfile
import tomllib
from pathlib import Path

from benchmarks.measure import EXAMPLES, ROOT, process, row, table

KANTO = EXAMPLES / "kanto/site.toml"
DISPERSION_ONLY = "data.2.weight=0"


def invert(config, *settings, cache, cores=1, figures=False, command="invert"):
    with tempfile.TemporaryDirectory() as folder:
        options = [word for setting in settings for word in ("--set", setting)] + ["--no-figures"] * (not figures)
        cost = process("-m", "jaxseis", command, config, "-o", folder, *options, cores=cores, XDG_CACHE_HOME=cache)[:2]
        return *cost, json.loads(Path(folder, "summary.json").read_bytes())


def run_evodcinv(runs, population, generations):
    import numpy as np

    vars(np)["Inf"] = np.inf  # which it still uses
    from evodcinv import Curve, EarthModel, Layer

    period, velocity, sigma = np.loadtxt(KANTO.with_name("phase.csv"), delimiter=",", skiprows=1).T
    model = EarthModel()
    for thickness, vs, poisson in (
        ([0.1, 1], [0.3, 0.8], 0.448),
        ([0.1, 1.5], [0.8, 1.8], 0.395),
        ([0.1, 1.5], [1.5, 2], 0.286),
        (1.0, 3.0, 0.135),
    ):
        model.add(Layer(thickness, vs, poisson))
    model.configure(
        optimizer="cpso", optimizer_args={"popsize": int(population), "maxiter": int(generations), "seed": 0}
    )
    print(model.invert([Curve(period, velocity, uncertainties=sigma)], maxrun=int(runs)).misfit)


def _against_evodcinv(*sizes):
    table("Runs × population × generations", "Compilation cache", "jaxseis (s)", "evodcinv (s)", "Speed-up")
    command = ("-m", "benchmarks", "--here", "processes.run_evodcinv")
    process(*command, 1, 5, 2)  # so that Numba's cache is warm
    search = "search={{runs={}, population={}, generations={}}}".format(*sizes)
    with tempfile.TemporaryDirectory() as cache:
        ours = [invert(KANTO, DISPERSION_ONLY, search, cache=cache)[0] for _ in range(2)]
    peer = process(*command, *sizes)[0]
    for name, cost in zip(("empty", "filled"), ours, strict=True):
        row("{} × {:,} × {}".format(*sizes), name, cost, peer, peer / cost)


def whole():
    _against_evodcinv(10, 30, 100)


def million():
    _against_evodcinv(1, 10000, 100)


def cores():
    table("One core (µs per model)", "Two cores (µs per model)", "Speed-up")
    one, two = (
        float(
            process("-m", "benchmarks", "--here", "searches.generation", cores=n, JAX_NUM_CPU_DEVICES=str(n))[
                2
            ].split()[-1]
        )
        for n in (1, 2)
    )
    row(one, two, one / two)


def _cases():
    """The field cases need JAXSEIS_FIELD_DATA."""
    configs = {"kanto": [KANTO]}
    for name in ("snu", "mirandola") if "JAXSEIS_FIELD_DATA" in os.environ else ():
        path, folder = ROOT / f"tests/data/field/{name}.toml", Path(os.environ["JAXSEIS_FIELD_DATA"]).resolve()
        entries = enumerate(tomllib.loads(path.read_text())["data"], 1)
        configs[name] = [path, *(f"data.{number}.file='{folder / entry['file']}'" for number, entry in entries)]
    return configs


def cases():
    """With figures and report, on all cores."""
    table("Case", "Empty cache (s)", "Filled cache (s)", "Peak memory (GB)")
    for name, arguments in _cases().items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (invert(*arguments, cache=cache, cores=None, figures=True) for _ in range(2))
        row(name, cold[0], warm[0], max(cold[1], warm[1]))


def _effective_curves(folder):
    """The curves of two sets of simulated gathers over velocity reversals, if JAXSEIS_FIELD_DATA is set."""
    curves = {}
    for model in (2, 3) if "JAXSEIS_FIELD_DATA" in os.environ else ():
        shots = Path(os.environ["JAXSEIS_FIELD_DATA"], f"masw-synthetic/model_{model}").resolve().glob("*.su")
        curves[f"model {model}"] = [Path(folder, f"{model}.csv")]
        process("-m", "jaxseis", "masw", *sorted(shots), "-o", *curves[f"model {model}"])
    return curves


def sampling(*names):
    """With the layering unknown, figures and report, and an empty cache, on all cores."""
    table("Case", "Time (s)", "Peak memory (GB)", "Models evaluated", "Converged", "Basement or Moho depth (km)")
    shallow = EXAMPLES / "shallow/site.toml"
    configs = {"shallow, dispersion alone": [shallow, "data.2.weight=0"], "shallow": [shallow]} | _cases()
    with tempfile.TemporaryDirectory() as folder:
        configs = {name: [*own, "model={}"] for name, own in configs.items()} | _effective_curves(folder)
        for name in names or configs:
            with tempfile.TemporaryDirectory() as cache:
                *cost, found = invert(*configs[name], cache=cache, cores=None, figures=True, command="sample")
            depth = found["posterior"]["products"]["Moho depth" if name == "snu" else "basement depth"]
            interval = "{p50:.3g} ({p05:.3g} to {p95:.3g})".format(**depth)
            row(name, *cost, found["evaluations"], str(found["posterior"]["converged"]).lower(), interval)


def populations():
    """On all cores, compilation included."""
    table("Method", "Runs × population × generations", "Time (s)", "Time per model (µs)", "Peak memory (GB)")
    sizes = [("de", 1, population, 3) for population in (100, 10_000, 1_000_000)]
    for method, *size in [
        *sizes,
        ("ga", 1000, 30, 100),
        ("ga", 1, 30_000, 100),
        ("ga", 10, 30, 1000),
        ("ga", 10, 30, 10_000),
    ]:
        search = "search={{method='{}', runs={}, population={}, generations={}, polish=false}}".format(method, *size)
        with tempfile.TemporaryDirectory() as cache:
            cost, memory, _ = invert(KANTO, search, cache=cache, cores=None)
        row(method, "{:,} × {:,} × {:,}".format(*size), cost, 1e6 * cost / (size[0] * size[1] * size[2]), memory)

"""The amortised method on a real grid and on a soil survey, through the command, and beside the sampler.

Usage: python -m experiments.surveys grid|soils|crusts|outliers FOLDER [SITES [KEY=VALUE ...]]

It needs JAXSEIS_FIELD_DATA. The sampler's results are kept in FOLDER, since they take longer than the rest.
"""

import os
import resource
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import jaxseis as js
from experiments import sites
from jaxseis.results.products import vs30, vs_at
from tests.helpers import member

case, folder = sys.argv[1], Path(sys.argv[2])
count, settings = int((sys.argv[3:] or [1000])[0]), [f"--set={pair}" for pair in sys.argv[4:]]
folder.mkdir(parents=True, exist_ok=True)
SOIL_DEPTHS, CRUST_DEPTHS = np.array([2, 5, 10, 15, 20, 30]) / 1000, [0.5, 1, 2, 3, 5, 7, 10, 15, 20]


def timed(curves):
    """The whole command, with figures and an empty compilation cache."""
    began, cache = time.perf_counter(), folder / f"cache-{time.time()}"
    command = [sys.executable, "-m", "jaxseis", "sample", curves, "-o", folder / case, "--overwrite", *settings]
    subprocess.run(command, check=True, env=os.environ | {"XDG_CACHE_HOME": str(cache)})
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    result = js.load(folder / case / "result.h5")
    print(f"\n{len(result.sites)} sites in {time.perf_counter() - began:.0f} s and {peak:.2f} GB.")
    print(f"The best profiles' rms residual over sigma averages {np.sqrt(result.survey.sites['misfit']).mean():.3f}.")
    return result


def sampled(name, table):
    if not (path := folder / f"sampled-{name}.h5").exists():
        js.sample(table, {"sampling.method": "mcmc"}).save(path)
    return js.load(path).sites


def intervals(some, depths):
    """``[percentile, site, quantity]`` of Vs at the depths, and then of Vs30."""

    def row(site, key):
        profile = site.posterior.profile
        return [*np.interp(depths, profile["depth_km"], profile[f"{key}_km_s"]), getattr(site.products["Vs30"], key)]

    return np.array([[row(site, key) for site in some] for key in ("p05", "p50", "p95")])


def beside_sampler(ours, theirs, depths):
    (low, median, high), (their_low, their_median, their_high) = intervals(ours, depths), intervals(theirs, depths)
    ratio = (high - low) / (their_high - their_low)
    near = np.abs(median - their_median) < 0.25 * (their_high - their_low)
    reach = [a.posterior.reach / b.posterior.reach for a, b in zip(ours, theirs, strict=True)]
    print(
        f"Beside the sampler at {len(ours)} sites: {near[:, :-1].mean():.1%} of the medians are within a quarter of "
        f"its width, and {np.mean(np.abs(ratio[:, :-1] - 1) < 0.3):.1%} of the widths within 30 %. Median ratio of the "
        f"widths: {np.median(ratio[:, :-1]):.2f} for Vs(z), {np.median(ratio[:, -1]):.2f} for Vs30. Of the depths of "
        f"investigation: {np.percentile(reach, [10, 50, 90]).round(2)} (10, 50 and 90 %)."
    )


def soil_table():
    """The measured profiles in turn, each time with another band and other noise."""
    made = [sites.measured_site(np.random.default_rng([0, number]), number) for number in range(count)]
    frames = [pd.DataFrame({"station": str(number)} | data[0]["table"]) for number, (_, data) in enumerate(made)]
    return [model for model, _ in made], frames


def written(frames):
    table = pd.concat(frames).eval("sigma_km_s = 0.05 * velocity_km_s")
    table.to_csv(folder / f"{case}.csv", index=False)
    return table


def planted(models, frames):
    """Four of each fault, at the first sites. The noise of a curve is kept."""
    faults = {}
    for number, (model, frame) in enumerate(zip(models[:28], frames, strict=False)):
        f, c = frame["frequency_hz"].to_numpy(), frame["velocity_km_s"].to_numpy()
        fundamental, overtone = np.asarray(js.phase_velocity(model, 1 / f, mode=[0, 1]))
        higher, rock = c * overtone / fundamental, js.LayeredModel([0.005, 0], [2.2, 3.8], [1.2, 2.1], [2.2, 2.5])
        changes = {
            "ft/s as m/s": {"velocity_km_s": c / 0.3048},
            "periods as frequencies": {"frequency_hz": 1 / f},
            "a jump to the overtone": {"velocity_km_s": np.where(f > np.median(f), higher, c)},
            "the overtone alone": {"velocity_km_s": higher},
            "rock": {"velocity_km_s": c / fundamental * np.asarray(js.phase_velocity(rock, 1 / f))},
            "m/s as km/s": {"velocity_km_s": c * 1000},
            "km/s as m/s": {"velocity_km_s": c / 1000},
        }
        faults[str(number)], change = list(changes.items())[number % len(changes)]
        frames[number] = frame.assign(**change).dropna()
    return faults


if case == "grid":
    curves = Path(os.environ["JAXSEIS_FIELD_DATA"]) / "socal-grid/curves.csv"
    result, table = timed(curves), pd.read_csv(curves)
    cells = np.random.default_rng(0).choice(len(result.sites), 20, replace=False)
    by_cell = [rows for _, rows in table.groupby(["latitude", "longitude"], sort=False)]
    theirs = sampled("grid", pd.concat([by_cell[cell] for cell in cells]))
    beside_sampler([result.sites[cell] for cell in cells], theirs, CRUST_DEPTHS)
elif case == "soils":
    models, frames = soil_table()
    table = written(frames)
    result = timed(folder / "soils.csv")
    truth = [[*vs_at(member(model, None), SOIL_DEPTHS)[0], vs30(member(model, None))[0]] for model in models]
    low, _, high = intervals(result.sites, SOIL_DEPTHS)
    held = (low <= truth) & (truth <= high)
    print(f"The intervals hold Vs30 {held[:, -1].mean():.1%} of the time, and Vs(z) {held[:, :-1].mean():.1%}.")
    beside_sampler(result.sites[:60], sampled("soils", table[table["station"].astype(int) < 60]), SOIL_DEPTHS)
elif case == "crusts":
    made = [sites.long_waves(np.random.default_rng([0, number]), number) for number in range(count)]
    table = pd.concat([pd.DataFrame({"station": str(n)} | data[0]["table"]) for n, (_, data) in enumerate(made)])
    (table := table.eval("sigma_km_s = 0.01 * velocity_km_s")).to_csv(folder / "crusts.csv", index=False)
    result, depths = timed(folder / "crusts.csv"), np.array([5, 10, 20, 40, 60, 100.0])
    truth = np.array([vs_at(member(model, None), depths)[0] for model, _ in made])
    moho, found = np.array([model.thickness[:4].sum() for model, _ in made]), result.survey.products["Moho depth"]
    low, _, high = intervals(result.sites, depths)[..., :-1]
    print(f"The intervals hold the Moho {np.mean((found['p05'] <= moho) & (moho <= found['p95'])):.1%} of the time,")
    print(f"and Vs at {depths} km {np.mean((low <= truth) & (truth <= high), axis=0).round(2)} of the time.")
    beside_sampler(result.sites[:6], sampled("crusts", table[table["station"].astype(int) < 6]), depths)
else:
    models, frames = soil_table()
    faults = planted(models, frames)
    written(frames)
    result = timed(folder / "outliers.csv")
    for name, fault in faults.items():
        site = result.site(name)
        print(fault, "|", site.posterior.method, "|", site.quality.status, "|", [x[:40] for x in site.quality.reasons])
    print("The other sites:", dict(Counter(result.survey.sites["quality"][len(faults) :].tolist())))

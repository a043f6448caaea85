"""The time of whole commands with their figures: with an empty compilation cache, and then for a second site."""

import csv
import json
import math
import re
import shlex
import shutil
import tempfile
from itertools import product
from pathlib import Path

from benchmarks.measure import EXAMPLES, ROOT, note, process, row, table

LAW = """
[[model.layers]]
vs = { surface = 0.60, gradient = 0.47 }
vp = { surface = 1.45, gradient = 0.31 }
density = { surface = 1.00, gradient = 0.52 }
thickness = [0.05, 1.5]

[[model.layers]]
vs = 3.0
vp = 5.4
density = 2.5
"""


def run(folder, *words, cache):
    """Run a jaxseis command in the folder. Return its time in s and its output."""
    variables = {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": str(cache), "COLUMNS": "300"}
    return process("-m", "jaxseis", *words, cores=None, folder=folder, **variables)[::2]


def example(name):
    """Write the example, and run the processing commands that its opening comment lists."""

    def make(folder):
        run(folder, "example", name, "site", cache=folder / "spare")
        config = next((folder / "site").glob("*.toml"))
        for line in re.findall(r"^# +jaxseis ((?:rf|array|hv) .*)", config.read_text(), re.MULTILINE):
            words = [
                [path.name for path in sorted(config.parent.glob(word))] if "*" in word else [word]
                for word in shlex.split(line)
            ]
            run(config.parent, *(word for some in words for word in some), cache=folder / "spare")
        return config, []

    return make


def peaks(folder):
    entries = (
        f'[[data]]\nsite = "s{n}"\nkind = "hv_peak"\nfrequency = {0.25 * 1.08**n}\nsigma = {0.0125 * 1.08**n}\n'
        for n in range(27)
    )
    (folder / "peaks.toml").write_text("\n".join([LAW, *entries]))
    return folder / "peaks.toml", []


def resampled(path, count):
    """Interpolate a table of positive numbers to ``count`` rows, in place."""
    heading, *rows = (cells for cells in csv.reader(path.read_text().splitlines()) if not cells[0].startswith("#"))
    lines = [",".join(heading)]
    for index in range(count):
        place = index * (len(rows) - 1) / count
        pairs, share = zip(rows[math.floor(place)], rows[math.floor(place) + 1], strict=True), place % 1
        lines.append(",".join(f"{float(a) ** (1 - share) * float(b) ** share:.6g}" for a, b in pairs))
    path.write_text("\n".join(lines))


def long_curve(folder):
    config, _ = example("shallow")(folder)
    resampled(config.with_name("masw.csv"), 358)
    return config, []


def small_basin(folder):
    """Curves of a diffuse field, inverted as Rayleigh waves."""
    config = shutil.copytree(ROOT / "tests/data/diffuse-basin", folder / "site") / "basin.toml"
    config.write_text(config.read_text().replace('wavefield = "diffuse"', ""))
    return config, []


def long_line(folder):
    """The test basin at every eighth frequency."""
    shutil.copytree(ROOT / "tests/data/basin", folder / "site")
    heading, *rows = (folder / "site/hv.csv").read_text().splitlines()
    kept = sorted({float(line.split(",")[1]) for line in rows})[3::8]
    (folder / "site/hv.csv").write_text("\n".join([heading, *(x for x in rows if float(x.split(",")[1]) in kept)]))
    return folder / "site/basin.toml", ["search={}"]


CASES = {
    **{name: example(name) for name in ("peak", "kanto", "shallow", "sh", "multisite", "records")},
    "27 sites, each with one H/V peak": peaks,
    "shallow, with 358 dispersion samples": long_curve,
    "basin": example("basin"),
    "A basin of 13 stations": small_basin,
    "A basin of 27 stations": long_line,
}


def _inverted(folder, config, options, cache, command="invert"):
    """Return the time in s and the misfit."""
    cost = run(folder, command, config, "-o", "out", "--overwrite", *options, cache=cache)[0]
    return cost, json.loads((folder / "out/summary.json").read_bytes())["best"]["misfit"]


def first(*names):
    note("The time includes the figures and the report. The last column is the time that 'jaxseis check' predicts.")
    table("Case", "Time (s)", "Misfit", "Predicted time")
    with tempfile.TemporaryDirectory() as scratch:
        # One run that is not timed lets Python compile its modules.
        folder = Path(tempfile.mkdtemp(dir=scratch))
        _inverted(folder, example("peak")(folder)[0], [], folder / "cache")
        for name in names or CASES:
            folder = Path(tempfile.mkdtemp(dir=scratch))
            config, settings = CASES[name](folder)
            options = [word for setting in settings for word in ("--set", setting)]
            cost, misfit = _inverted(folder, config, options, folder / "cache")
            checked = run(folder, "check", config, *options, cache=folder / "new")[1]
            predicted = re.search(r"(?:roughly|about) ([\d.,]+ (?:s|min|h))\b", checked)
            row(name, cost, misfit, predicted[1] if predicted else "")


def next_site():
    """Run one site, then one whose curves have other lengths. Each compiled program leaves a file in the cache."""
    table("Command", "Example", "Programs compiled for site 1", "Programs compiled for site 2", "Time of site 2 (s)")
    changes = {
        "kanto": ("phase.csv", ["data.2.window=[-1, 6]"]),
        "shallow": ("masw.csv", ["data.2.frequencies=[1.3, 12]"]),
    }
    for command, (name, (curve, settings)) in product(("invert", "sample"), changes.items()):
        model = ["--set", "model={}"] * (command == "sample")
        with tempfile.TemporaryDirectory() as scratch:
            folder, counts = Path(shutil.copytree(EXAMPLES / name, Path(scratch, name))), []
            for options in ([], [word for setting in settings for word in ("--set", setting)]):
                cost = _inverted(folder, "site.toml", options + model, folder / "cache", command)[0]
                counts.append(len(list((folder / "cache/jaxseis").glob("*-cache"))))
                resampled(folder / curve, 47)
        row(command, name, counts[0], counts[1] - counts[0], cost)

"""From the shots of a roll-along line to its section, with the two commands and their defaults, and an empty cache.

Usage: python -m experiments.roll_along FOLDER [MODES [SEED]]

The soil thickens from 4 to 10 m; tests/roll_along.py describes the line. With MODES = 1 the shots contain only the
fundamental mode.
"""

import os
import sys
from pathlib import Path

import pandas as pd

from benchmarks.measure import process, row, table
from tests.roll_along import MODES, write_line

folder = Path(sys.argv[1]).resolve()
modes, seed = (int(x) for x in [*sys.argv[2:], *(MODES, 0)[len(sys.argv) - 2 :]])
(folder / "shots").mkdir(parents=True)
_, soil = write_line(folder / "shots", seed=seed, modes=modes)

table("Command", "Time (s)", "CPU time (s)")
for command in (["masw", "shots/*", "-o", "line.csv"], ["sample", "line.stations.csv", "-o", "out"]):
    before = sum(os.times()[2:4])
    seconds, _, said = process(
        "-m", "jaxseis", *command, cores=None, folder=folder, XDG_CACHE_HOME=str(folder / "cache")
    )
    row(command[0], seconds, sum(os.times()[2:4]) - before)
    (folder / f"{command[0]}.txt").write_text(said)

sites = pd.read_csv(folder / "out/sites.csv", comment="#")
table("Station", "Soil (m)", "First contrast (m)", "90 % interval", "Error", "Resolved", "Quality")
for site, truth in zip(sites.itertuples(), soil, strict=True):
    depth, interval = site.first_contrast_depth_m, (site.first_contrast_depth_low_m, site.first_contrast_depth_high_m)
    cells = "{:.1f} to {:.1f}".format(*interval), f"{depth / truth - 1:+.1%}", str(site.first_contrast_depth_resolved)
    row(site.site, truth, depth, *cells, site.quality)

"""H/V curves along a line, brought to one frequency grid."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from jaxseis.core.errors import listed, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.data.entry import Source
from jaxseis.data.hv_line import HVLine
from jaxseis.io.formats.ratio_files import Ratio, hv_table, ratio_curve
from jaxseis.io.formats.station_lists import listed_files
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.toml import values

# Curves that share no more frequencies than the first number keep them; others are brought to the second.
_FREQUENCIES = {"rayleigh": (100, 40), "diffuse": (30, 20)}


class LineKeys(Source):
    kind: Literal["hv_line"]
    """Always `"hv_line"`."""
    frequencies: values.Band | None = None
    """The range `[low, high]` of frequencies to use, in Hz. Default: All"""
    points: Annotated[int, Field(ge=2, le=1000)] | None = None
    """If the stations have more different frequencies than this, the curves are averaged onto this many, evenly spaced
    in log frequency.
    Default: More than 100 are averaged onto 40. Under a diffuse field, more than 30 are averaged onto 20."""
    sigma: values.Positive | None = None
    """One standard deviation of ln(H/V) for all values. Default: From the file"""
    sigma_floor: values.Positive | None = None
    """The smallest standard deviation of ln(H/V). Smaller values in the file are raised to it."""
    curve_columns: list[str] | None = None
    """The same as `columns`, for the curve files that a station list names."""


def _own_curve(path: Path, entry: LineKeys) -> Ratio:
    with hv_table(path, entry.curve_columns) as table:
        return ratio_curve(table, entry.frequencies)


def _curves(entry: LineKeys, table: Table, folder: Path) -> list[tuple[float, str, Ratio]]:
    x = table.numbers("x")
    names = table.names("station") if "station" in table else [""] * len(x)
    within(len(np.unique(x)), LIMITS.basin_stations, "stations", table.source)
    if "file" not in table:
        _, firsts, place = np.unique(x, return_index=True, return_inverse=True)
        table.require(
            np.isin(names, [""]) | (np.array(names) == np.array(names)[firsts[place]]), "another station has the same x"
        )
        return [(x[row], names[row], ratio_curve(table.only(x == x[row]), entry.frequencies)) for row in firsts]
    beside = next((path.parent for path in entry.paths(folder)), folder)
    paths = [files[0] for files in listed_files(table, beside)]
    return [
        (x[row], names[row] or paths[row].stem, _own_curve(paths[row], entry)) for row in np.argsort(x, kind="stable")
    ]


def _common_grid(frequencies: list[np.ndarray], points: int) -> np.ndarray:
    """Over all the curves; but one that stops short of an end by less than its own step, and 10 %, moves that end."""
    ends = []
    for sign in (1, -1):
        logs = [sign * np.log(own[::sign][:2]) for own in frequencies]
        outermost = min(own[0] for own in logs)
        ends.append(np.exp(sign * max(own[0] for own in logs if own[0] - min(np.ptp(own), 0.1) <= outermost)))
    whole = min(own[0] for own in frequencies), max(own[-1] for own in frequencies)
    low, high = ends if ends[0] < ends[1] else whole
    return np.geomspace(low * (1 + 1e-12), high * (1 - 1e-12), points)


def _on_grid(grid: np.ndarray, frequency: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """The mean of the values nearest to each grid point, or where there are few, their interpolation."""
    log_grid, log_frequency = np.log(grid), np.log(frequency)
    nearest = np.rint((log_frequency - log_grid[0]) / (log_grid[1] - log_grid[0])).astype(int).clip(-1, len(grid)) + 1
    count, total = (np.bincount(nearest, weights, len(grid) + 2)[1:-1] for weights in (None, curve))
    between = np.interp(log_grid, log_frequency, curve, left=np.nan, right=np.nan)
    return np.where(count >= 4, total / np.maximum(count, 1), between)


def read_line(entry: LineKeys, folder: Path, wavefield: str = "rayleigh") -> HVLine:
    most, common = _FREQUENCIES[wavefield]
    with entry.read(folder, headers.HV_LINE) as table:
        stations = _curves(entry, table, folder)
    grid = np.unique(np.concatenate([curve.frequency for _, _, curve in stations]))
    own = len(grid) <= (entry.points or most)
    if not own:
        grid = _common_grid([curve.frequency for _, _, curve in stations], entry.points or common)
    hv, sigma = np.full((2, len(stations), len(grid)), np.nan)
    stated = [not np.isnan(curve.sigma).all() for _, _, curve in stations]
    if any(stated) and not all(stated) and not entry.sigma:
        warn("some stations have no sigma, so the sigmas of all stations are ignored")
    for row, (_, _, curve) in enumerate(stations):
        curve.table.require(np.diff(curve.frequency, prepend=0) > 0, "this frequency is repeated for this station")
        spread = np.full(len(curve.sigma), entry.sigma or 1.0)
        if all(stated) and not entry.sigma:
            spread = np.maximum(curve.sigma, entry.sigma_floor or 0)
            curve.table.require(spread > 0, "sigma is 0 or negative; correct it, or add sigma_floor = ...")
        if own:
            at = np.searchsorted(grid, curve.frequency)
            hv[row, at], sigma[row, at] = curve.value, spread
        else:
            hv[row], sigma[row] = (
                np.exp(_on_grid(grid, curve.frequency, np.log(curve.value))),
                _on_grid(grid, curve.frequency, spread),
            )
    names = np.array([name or str(number) for number, (_, name, _) in enumerate(stations, 1)])
    if not own and (short := names[np.isnan(hv).any(axis=1)].tolist()):
        warn(
            f"the curves of {listed(short, 12)} do not span {grid[0]:.3g} to {grid[-1]:.3g} Hz, so each is fitted only "
            "within its own frequency range"
        )
    known = np.nan_to_num(sigma, nan=1) if all(stated) or entry.sigma else None
    return HVLine(x=[x for x, _, _ in stations], frequency=grid, hv=hv, sigma=known, stations=names.tolist())

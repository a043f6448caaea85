"""H/V curves and spectral ratios: tables, Geopsy's .hv, hvsrpy's CSV and the like."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, warn
from jaxseis.core.overlap import Run
from jaxseis.io.tables.cells import rows_of
from jaxseis.io.tables.headers import HV
from jaxseis.io.tables.one_curve import check_one_curve, check_runs
from jaxseis.io.tables.reader import parse_table, read_table
from jaxseis.io.tables.table import Table, in_band
from jaxseis.io.text import decode, read_bytes

_HVSRPY = re.compile(r"(?im)^\W*frequency \(Hz\)\W*?([,;\t]).*mean curve std \((lognormal|normal)\)\W*?$")
# Values at one frequency are of different curves if their logarithms differ by more than this.
_STEP = 0.1


class Ratio(NamedTuple):
    """Sorted by frequency. ``sigma`` is that of the logarithm, and NaN where the table gives none."""

    table: Table
    frequency: np.ndarray
    value: np.ndarray
    sigma: np.ndarray


def _as_text(path: Path) -> str:
    raw = read_bytes(path)
    return "" if raw.startswith((b"PK", b"\xd0\xcf")) else decode(raw, path)


def hvsrpy_header(path: Path) -> str:
    """Its settings and the names of its columns; empty for any other file."""
    header = _HVSRPY.search(text := _as_text(path))
    return text[: header.end()] if header else ""


def hv_table(path: Path, columns: Sequence[str] | None, skim: bool = False) -> Table:
    """hvsrpy writes its settings, a column for each window, and then their mean and its deviation."""
    if columns or not (header := _HVSRPY.search(text := _as_text(path))):
        return read_table(path, HV, columns, skim=skim)
    width = len(header[0].strip().strip(header[1]).split(header[1]))
    rows = (line.split(header[1])[:width] for line in text[header.end() :].split("\n"))
    kept = "\n" * text.count("\n", 0, header.end()) + "\n".join(header[1].join(row[:1] + row[1:][-2:]) for row in rows)
    return parse_table(
        path, rows_of(kept, path), HV, ["frequency_hz", "hv", "sigma" if header[2].lower() == "normal" else "sigma_ln"]
    )


def log_sigma(table: Table, value: np.ndarray, gaps: bool = False) -> np.ndarray:
    if "sigma_ln" in table:
        return table.numbers("sigma_ln", gaps=gaps)
    for quantity, divisor in (("sigma", value), ("relative", 1), ("percent", 1)):
        if quantity in table:
            spread = table.numbers(quantity, gaps=gaps) / divisor
            return np.sign(spread) * np.sqrt(np.log1p(spread**2))
    if "factor" in table:
        return np.log(np.maximum(table.numbers("factor"), 1e-9))
    if "low" in table or "high" in table:
        low, high = table.numbers("low"), table.numbers("high")
        table.require(
            (low > 0) & (low <= value) & (value <= high),
            "the ratio must lie between its lower and upper bounds, and the bounds must be positive",
        )
        return 0.5 * np.log(high / low)
    return np.full(len(value), np.nan)


def log_spaced(frequency: np.ndarray, points: int) -> np.ndarray:
    """The indices of the sorted frequencies that are nearest to ``points`` log-spaced ones."""
    targets = np.geomspace(frequency[0], frequency[-1], points)
    return np.unique(np.interp(targets, frequency, np.arange(len(frequency))).round().astype(int))


def ratio_curve(table: Table, band: tuple[float, float] | None = None, points: int | None = None) -> Ratio:
    """The rows within ``band``; of more than ``points``, those nearest to that many log-spaced frequencies."""
    axis = table.one_of("frequency", "period")
    x = table.numbers(axis)
    table.require(x >= 0, f"the {axis} must be positive")
    frequency = x if axis == "frequency" else 1 / np.where(x > 0, x, np.inf)
    low, high = band or (0, np.inf)
    inside = (frequency > 0) & in_band(frequency, band)
    table, frequency = table.only(inside), frequency[inside]
    value = table.numbers("ratio", gaps=True)
    table.require(~(value < 0), "the ratio is negative; give its absolute value")
    if not (value > 0).any():
        raise InputError(f"{table.source}: there are no values" + (f" between {low:g} and {high:g} Hz" if band else ""))
    if not (value > 0).all():
        count, first = np.sum(~(value > 0)), int(np.argmin(value > 0))
        warn(f"{table.place(first)}: a ratio of 0 or NaN marks a missing value; {count} such rows were left out")
    order = np.flatnonzero(value > 0)
    order = order[np.argsort(frequency[order], kind="stable")]
    table.pass_over("period", 1 / frequency)
    every = order
    if points and len(order) > points:
        order = order[log_spaced(frequency[order], points)]
    sigma = log_sigma(table.only(order), value[order])
    apart = (np.diff(frequency[every]) == 0) & (np.abs(np.diff(np.log(value[every]))) > _STEP)
    check_one_curve(table, frequency, apart, every, "frequency")
    if not apart.any():
        share = np.full(len(value), np.median(np.fmax(sigma, _STEP)))
        check_runs(table, Run(frequency, value, share), np.sort(every))
    return Ratio(table.only(order), frequency[order], value[order], sigma)

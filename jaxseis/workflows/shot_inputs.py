"""Converting the user's files, arrays and text for ``masw`` into gathers, trace numbers and a guide curve."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.gather import Gather
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.dispersion_labels import EFFECTIVE, Label
from jaxseis.io.formats.dispersion_points import dispersion_curve
from jaxseis.io.formats.shot_files import read_shot_files
from jaxseis.io.formats.shot_files.correlations import folded
from jaxseis.io.formats.shot_files.sac_shots import counting_order
from jaxseis.io.tables.headers import DISPERSION
from jaxseis.io.tables.reader import table_of
from jaxseis.io.text import find


def _of_array(array: Any, name: str, rate: float, correlations: bool) -> Gather:
    try:
        traces = np.ma.filled(np.ma.asarray(array), np.nan)
    except ValueError:
        raise InputError(f"{name}: its traces must all have the same length") from None
    if traces.ndim != 2 or traces.dtype.kind not in "fiu" or (len(traces) > traces.shape[1] and not correlations):
        raise InputError(
            f"{name}: expected real numbers with a row for each trace and more samples than traces; got "
            f"{traces.dtype} of shape {list(traces.shape)}"
        )
    return Gather(name, traces.astype(float), rate, np.zeros(len(traces)), None, None, correlations=correlations)


def read_shots(shots: Any, rate: float | None, correlations: bool) -> tuple[list[list[Gather]], list[Path]]:
    """The gathers of each file or array, and the files."""
    items: list[Any] = [shots] if isinstance(shots, str | os.PathLike) else list(shots)
    if not items:
        raise InputError("no shot file is given")
    if any(isinstance(item, str | os.PathLike) for item in items):
        return read_shot_files(paths := find(items), rate, correlations=correlations), paths
    if rate is None:
        raise InputError("shots: arrays need the rate, which is the sampling rate in Hz")
    arrays = items if np.ndim(items[0]) and len(items[0]) and np.ndim(items[0][0]) else [items]
    return [[_of_array(array, f"array {n}", rate, correlations)] for n, array in enumerate(arrays, 1)], []


def in_shooting_order(paths: Sequence[Path], count: int) -> list[int]:
    """The order of ``count`` files or arrays. Names in alphabetical order (10.dat, 2.dat) are sorted by number."""
    if len(paths) != count or list(map(str, paths)) != sorted(map(str, paths)):
        return list(range(count))
    return sorted(range(count), key=lambda index: counting_order(paths[index]))


def delayed(gather: Gather, delay: float, from_file: bool) -> Gather:
    if not gather.correlations:
        return gather._replace(delays=np.full(len(gather.traces), delay))
    if from_file:
        raise InputError(
            f"{gather.name}: --delay cannot replace the first lag of a correlation; set b in its SAC header"
        )
    return gather._replace(traces=np.array([folded(trace, -delay * gather.rate) for trace in gather.traces]))


def trace_numbers(traces: str | Iterable[int]) -> list[int]:
    """Parse trace numbers, given as numbers or as text such as "1-12,15" or "1-72:3"."""
    numbers = list(traces) if isinstance(traces, Iterable) and not isinstance(traces, str) else []
    for part in traces.split(",") if isinstance(traces, str) else ():
        found = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6})(?::([1-9]\d{0,5}))?)?", part.strip())
        numbers += (found and range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1))) or [0]
    if not numbers or not all(isinstance(number, int | np.integer) and number > 0 for number in numbers):
        raise InputError(f"traces is {traces!r}; expected numbers from 1, as in 1-12,15, or 1-72:3 for every third")
    return numbers


def read_guide(guide: Any, wave: str) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The frequencies and the velocities in m/s of each mode."""
    name = guide if (is_file := isinstance(guide, str | Path)) else "guide"
    with dispersion_table(Path(guide), None) if is_file else table_of(guide, DISPERSION) as table:
        points = dispersion_curve(table, Label(wave, "phase")).completed(Label(wave, "phase", 0))
        table.pass_over_all(table.columns)
    points = points.only((points.wave == wave) & (points.type == "phase"))
    modes = np.where(points.mode == EFFECTIVE, 0, points.mode)
    found = {}
    for mode in np.unique(modes).tolist():
        f, first = np.unique(1 / points.period[modes == mode], return_index=True)
        found[mode] = f, 1000 * points.velocity[modes == mode][first]
    if not found or min(len(f) for f, _ in found.values()) < 2:
        raise InputError(f"{name}: each mode needs two or more {wave.title()} phase velocities")
    return found

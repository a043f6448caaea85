"""Receiver functions as files give them, and those of a table."""

from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.io.tables.one_curve import check_one_curve
from jaxseis.io.tables.table import Table

_MOST_SLOWNESSES = 100


class Trace(NamedTuple):
    """What is None is not stated. ``sigma`` is NaN if it is not known, and ``table`` is None for SAC and HDF5."""

    time: np.ndarray
    amplitude: np.ndarray
    sigma: np.ndarray
    origin: str
    slowness: float | None = None
    incidence: float | None = None
    gauss: float | None = None
    band: tuple[float, float] | None = None
    phase: str | None = None
    rotation: str | None = None
    surface: tuple[float, float] | None = None
    table: Table | None = None


def _one(table: Table, slowness: float | None) -> Trace:
    time, amplitude = table.numbers("time"), table.numbers("amplitude")
    sigma = table.numbers("sigma") if "sigma" in table else np.full(len(time), np.nan)
    if "sigma" not in table and "low" in table:
        sigma = 0.5 * (table.numbers("high") - table.numbers("low"))
    order = np.argsort(time, kind="stable")
    apart = (np.diff(time[order]) == 0) & (np.abs(np.diff(amplitude[order])) > 0.05 * np.abs(amplitude).max())
    check_one_curve(table, time, apart, order, "time")
    surface = table.setting("surface_vp"), table.setting("surface_vs")
    if any(surface) and not all(surface):
        raise InputError(f"{table.source}: the file gives only one of surface_vp and surface_vs; give both")
    return Trace(
        time,
        amplitude,
        sigma,
        table.reading(),
        slowness,
        table.setting("incidence"),
        table.setting("gauss"),
        table.setting("band", 2),
        table.setting_text("phase"),
        table.setting_text("rotation"),
        surface if all(surface) else None,
        table,
    )


def table_traces(table: Table) -> list[Trace]:
    """One for each value in a column of slowness."""
    if "slowness" not in table:
        return [_one(table, table.setting("slowness"))]
    slowness = table.numbers("slowness")
    table.require(slowness > 0, "the slowness must be positive")
    values, first, counts = np.unique(slowness, return_index=True, return_counts=True)
    if len(values) > _MOST_SLOWNESSES or (len(values) > 1 and counts.min() < 3):
        cause = (
            f"each slowness must belong to a whole receiver function, and there may be at most {_MOST_SLOWNESSES} "
            "slownesses"
        )
        table.fail(int(first[counts.argmin()]), cause)
    return [_one(table.only(slowness == value), float(value)) for value in values]

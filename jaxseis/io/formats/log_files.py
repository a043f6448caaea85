"""What a log measured: Vs or Vp at points or over intervals, with their errors. Nothing is filled in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import impossible_rock
from jaxseis.io.formats.layer_depths import row_depths
from jaxseis.io.formats.model_files import measured, starts_with_water
from jaxseis.io.tables.headers import LOG_ERRORS
from jaxseis.io.tables.table import Table

VELOCITIES = ("vs", "vp")
_OPEN_ROW = 1.2  # a last row with no bottom is taken to hold down to this many times its top


class Logged(NamedTuple):
    """The rows of a table that hold one velocity, in km and km/s. A point's top and bottom are equal."""

    table: Table
    top: np.ndarray
    bottom: np.ndarray
    velocity: np.ndarray
    sigma: np.ndarray  # NaN where there is none


def _is_staircase(depth: np.ndarray, values: np.ndarray) -> bool:
    """Whether points are the corners of layers, as they are listed for a plot. ``values`` is ``[velocity, row]``."""
    if len(depth) < 4 or len(depth) % 2:
        return False
    return np.array_equal(depth[1:-1:2], depth[2::2]) and np.array_equal(values[:, ::2], values[:, 1::2], True)


def _intervals(table: Table, vs: np.ndarray, vp: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's top and bottom below the ground or the seafloor, and whether the row is one of the ground."""
    given, top, thickness = row_depths(table, is_log=True)
    table.require(~(thickness < 0), "the base of this interval lies above its top")
    kept = (thickness != 0) | (given in ("top", "depth"))
    wet = starts_with_water(table, vs[0], vp[0], measured(table, "density", True)[0], True)
    if given == "depth" and _is_staircase(top, np.array([vs, vp])):
        thickness, kept = np.diff(top, append=top[-1]), np.arange(len(top)) % 2 == 0
    elif given == "depth":  # a Vs of 0 at a point is more often a failed reading
        wet = wet and top[0] <= 0 and np.isfinite(vp[0])
    if wet:
        floor = top[0] + thickness[0] if thickness[0] else top[1]
        if floor:
            warn(
                f"{table.place(0)}: this row is taken as water, so depths are measured from {1000 * floor:g} m down. "
                "If it is a gap in the log, leave its Vs empty"
            )
        top, kept[0] = top - floor, False
    table.require((top > -1e-9) | ~kept, "the depth is negative; give depths below the surface, not elevations")
    return top.clip(0), top.clip(0) + thickness, kept


def _stated_sigma(table: Table, key: str, values: dict[str, np.ndarray]) -> np.ndarray:
    """A column that names its velocity comes before one that does not."""
    for owner in (f"{key}_", ""):
        if len(found := [owner + form for form in LOG_ERRORS if owner + form in table]) > 1:
            names = " and ".join(repr(table.headers[table.columns[name][0]]) for name in found)
            raise InputError(f"{table.source}: {names} both give the error of {key.title()}; keep one")
        if found == [f"{owner}sigma"]:
            of = key if owner else next(iter(values))
            sigma = table.numbers(found[0], like=of, gaps=True)
            return sigma if of == key else shared_sigma(table.source, sigma, values)
        if found:
            return table.numbers(found[0], gaps=True) * values[key]
    return np.full(len(table.rows), np.nan)


def shared_sigma(source: str, sigma: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
    """The sigma of Vp, where a log of both velocities has only one."""
    warn(
        f"{source}: sigma is taken as the uncertainty of Vs, and Vp is given the same relative uncertainty; use a "
        "column vp_sigma to set it separately"
    )
    relative = sigma / values["vs"]
    known = relative[np.isfinite(relative)]
    return values["vp"] * np.where(np.isnan(relative), np.median(known) if len(known) else np.nan, relative)


def _check_values(table: Table, values: dict[str, np.ndarray]) -> None:
    vs = values.get("vs", np.full(len(table.rows), np.nan))
    vp = values.get("vp", 2 * vs)
    table.require(~(vp > 15) | (vs > 7.5), "Vp is faster than any rock; check the units")
    rows = np.flatnonzero(vs > 0)
    if fault := impossible_rock(np.where(np.isnan(vp), 2 * vs, vp)[rows], vs[rows], np.full(len(rows), 2.0)):
        table.fail(rows[fault.layer], fault.cause)


def logged(
    table: Table, wanted: Sequence[str], depths: tuple[float, float] | None, sigma: float | None
) -> dict[str, Logged]:
    """By velocity, for those of the ``wanted`` that the table has within ``depths``. ``sigma`` replaces its own."""
    table.one_of(*wanted)
    every = {key: measured(table, key, True) for key in VELOCITIES}
    first_vs = table.numbers("vs", gaps=True) if "vs" in table else every["vs"]
    top, bottom, kept = _intervals(table, first_vs, every["vp"])
    values = {key: np.where(kept, x, np.nan) for key, x in every.items() if (x[kept] > 0).any()}
    _check_values(table, {key: x for key, x in values.items() if key in wanted})
    low, high = depths or (0, np.inf)
    if np.isnan(bottom[-1]):
        if not (top[-1] or depths):
            table.fail(len(top) - 1, "the only layer has no bottom; give its thickness")
        bottom[-1] = high if depths else _OPEN_ROW * top[-1]
        if not depths and any(x[-1] > 0 for x in values.values()):
            warn(
                f"{table.place(len(top) - 1)}: the last row has no bottom, so it is fitted only from "
                f"{1000 * top[-1]:.4g} to {1000 * bottom[-1]:.4g} m. If you know the bottom, give it in the file or "
                "with depths = [0, BOTTOM]"
            )
    slack = np.where(top == bottom, -1e-9, 1e-9)  # a point on an end counts, and a layer that ends there does not
    kept &= (bottom > low + slack) & (top < high - slack)
    found = {}
    for key in (key for key in wanted if key in values and (values[key][kept] > 0).any()):
        if blank := np.flatnonzero(kept & np.isnan(values[key])).tolist():
            lines = listed((str(table.rows[row].line) for row in blank), 6)
            warn(f"{table.source}: there is no {key.title()} in {table.row_word} {lines}; these gaps are not filled")
        if sigma:
            own = np.full(len(top), sigma)
            own = shared_sigma(table.source, own, values) if "vs" in found else own
        else:
            own = _stated_sigma(table, key, values)
        rows = kept & (values[key] > 0)
        found[key] = Logged(
            table.only(rows), top[rows].clip(low), bottom[rows].clip(0, high), values[key][rows], own[rows]
        )
    if not found:
        where = (
            f" within the range given in depths; the log spans {top.min():.4g} to {bottom.max():.4g} km"
            if depths
            else ""
        )
        raise InputError(f"{table.source}: no row has a {' or '.join(key.title() for key in wanted)}{where}")
    return found

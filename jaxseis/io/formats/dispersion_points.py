"""From a table of dispersion to its points: periods, velocities and sigmas, each with its label."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, warn
from jaxseis.core.overlap import Run
from jaxseis.io.formats.dispersion_columns import velocity_columns
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.dispersion_labels import EFFECTIVE, Label, row_labels, warn_of_cues
from jaxseis.io.tables.headers import DISPERSION
from jaxseis.io.tables.one_curve import check_one_curve, check_runs
from jaxseis.io.tables.table import Table
from jaxseis.processing.curve import Curve

DEFAULT, UNSAID = Label("rayleigh", "phase", 0), Label()
# Neighbours are of different curves if ln(velocity) steps by more than this, beyond three sigma and the steepest slope
# against ln(period) that one curve is likely to have.
_STEP, _STEEPEST = 0.2, 6.0


class Points(NamedTuple):
    """One entry for each point. A wave or type that the file does not state is "", a mode −1 and a sigma NaN."""

    table: Table
    period: np.ndarray
    velocity: np.ndarray
    sigma: np.ndarray
    wave: np.ndarray
    type: np.ndarray
    mode: np.ndarray

    def labels(self) -> list[tuple[str, str, int]]:
        return list(zip(self.wave.tolist(), self.type.tolist(), self.mode.tolist(), strict=True))

    def only(self, keep: np.ndarray) -> "Points":
        return Points(self.table.only(keep), *(values[keep] for values in self[1:]))

    def labelled(self, label: Label) -> "Points":
        """With the wave and the type of the column that they come from, as far as it has them."""
        known = {"wave": label.wave, "type": label.velocity}
        return self._replace(**{key: np.full(len(self.mode), x, "U8") for key, x in known.items() if x})  # type: ignore[arg-type]

    def completed(self, chosen: Label) -> "Points":
        """With the user's labels, or else the defaults, where the file gives none."""
        silent = {"wave": self.wave == "", "velocity": self.type == "", "mode": self.mode < 0}
        assumed = {
            key: getattr(DEFAULT, key) for key, rows in silent.items() if rows.any() and key not in chosen.known()
        }
        warn_of_cues(self.table, Label(**assumed))
        wave, kind, mode = chosen.with_rest(DEFAULT)
        return self._replace(
            wave=np.where(silent["wave"], wave, self.wave),
            type=np.where(silent["velocity"], kind, self.type),
            mode=np.where(silent["mode"], mode, self.mode),
        )

    def check_curves(self) -> None:
        """That the rows of each label are one curve. An effective one may jump from one period to the next."""
        order = np.lexsort((self.period, self.mode, self.type, self.wave))
        alike = np.all(
            [labels[order][1:] == labels[order][:-1] for labels in (self.wave, self.type, self.mode)], axis=0
        )
        relative = np.nan_to_num(self.sigma / self.velocity)[order]
        allowed = np.maximum(_STEP, 3 * np.hypot(relative[1:], relative[:-1]))
        allowed += np.where(self.mode[order][1:] == EFFECTIVE, 1e4, _STEEPEST) * np.diff(np.log(self.period[order]))
        apart = alike & (np.abs(np.diff(np.log(self.velocity[order]))) > allowed)
        check_one_curve(self.table, self.period, apart, order, "period")
        curve = Run(self.period, self.velocity, self.sigma / self.velocity)
        for rows in np.split(order, 1 + np.flatnonzero(~alike)) if not apart.any() else ():
            check_runs(self.table, curve, np.sort(rows))


def _relative_sigma(table: Table, quantity: str, value: np.ndarray) -> np.ndarray:
    """Sigma over velocity. Geopsy's forms are inverted as swprepost writes them, so all versions of a curve agree."""
    if "sigma" in table:
        unit = table.columns["sigma"][1].unit
        sigma = table.numbers("sigma", like=quantity, gaps=True)
        if unit and (unit in DISPERSION["slowness"].units) != (quantity == "slowness"):
            raise InputError(f"{table.source}: sigma must be a {quantity}, like the values; {table.advice()}")
        if quantity == "velocity":
            return sigma / value
        written = sigma / (table.columns[quantity][1].size or 1)
        if unit or not np.all(np.isnan(written) | (written == 0) | ((written >= 1) & (sigma > value))):
            return 2 * (sigma / value) / (1 + np.sqrt(1 + 4 * (sigma / value) ** 2))
        factor = np.maximum(written, 1)
    elif "factor" in table:
        factor = table.numbers("factor")
    elif "relative" in table or "percent" in table:
        return table.numbers(table.one_of("relative", "percent"), gaps=True)
    elif "low" in table or "high" in table:
        low, high = table.numbers("low", like=quantity), table.numbers("high", like=quantity)
        table.require((low <= value) & (value <= high), f"the {quantity} is not between its lower and upper bounds")
        return 0.5 * (high - low) / value
    else:
        return np.full(len(value), np.nan)
    return factor - np.sqrt((factor - 1) ** 2 + 1)


def _with_values(table: Table, quantity: str) -> Table:
    if "valid" in table:
        flags = [cell.lower() for cell in table.text("valid")]
        table.require(np.isin(flags, ["0", "1", "true", "false"]), "valid must be 0, 1, true or false")
        if not (valid := np.isin(flags, ["1", "true"])).all():
            warn(
                f"{table.place(int(valid.argmin()))}: {np.sum(~valid)} rows that are marked as not valid were left out"
            )
            table = table.only(valid)
    if not table.rows:
        raise InputError(f"{table.source}: the file contains no dispersion points")
    empty = table.numbers(quantity) == 0
    if empty.all():
        raise InputError(f"{table.source}: every {quantity} is 0")
    if empty.any():
        first = table.place(int(empty.argmax()))
        warn(f"{first}: a {quantity} of 0 marks a missing value; {empty.sum()} such rows were left out")
    return table.only(~empty)


def column_points(table: Table, chosen: Label) -> Points:
    """Of a table with one column of velocities."""
    quantity = table.one_of("velocity", "slowness")
    table = _with_values(table, quantity)
    value, axis = table.numbers(quantity), table.one_of("period", "frequency", "wavelength")
    x = table.numbers(axis)
    table.require(value > 1e-9, f"the {quantity} must be positive")
    table.require(x > 1e-9, f"the {axis} must be positive")
    velocity = value if quantity == "velocity" else 1 / value
    period = {"period": x, "frequency": 1 / x, "wavelength": x / velocity}[axis]
    sigma = _relative_sigma(table, quantity, value) * velocity
    repeated = {"frequency": 1 / period, "wavelength": velocity * period, "slowness": 1 / velocity, "weight": x / x}
    for other, expected in repeated.items():
        table.pass_over(other, expected)
    return Points(table, period, velocity, sigma, *row_labels(table, chosen))


def dispersion_curve(table: Table, chosen: Label = UNSAID) -> Points:
    """``chosen`` is the user's label, which decides between those of a file that has several.

    Of several columns of velocities, each may have empty cells.
    """
    if len(columns := velocity_columns(table)) == 1:
        return column_points(columns[0][0], chosen)
    filled = [(own.only(~np.isnan(own.numbers("velocity", gaps=True))), label) for own, label in columns]
    if not (parts := [column_points(own, chosen).labelled(label) for own, label in filled if own.rows]):
        raise InputError(f"{table.source}: the file contains no dispersion points")
    whole = replace(parts[0].table, rows=[row for part in parts for row in part.table.rows])
    return Points(whole, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))


def read_single_curve(path: Path, columns: Sequence[str] | None) -> Curve:
    """A file that holds one wave, mode and kind of velocity."""
    with dispersion_table(path, columns) as table:
        points = dispersion_curve(table).completed(UNSAID)
        points.check_curves()
        geometry = {"aperture_km": table.length_setting("aperture"), "method": table.setting_text("method")}
        geometry["direction_unknown"] = table.flag("direction_unknown", False)
    if len(labels := set(points.labels())) > 1:
        raise InputError(f"{path}: the file contains several waves, modes or types of velocity; give a single curve")
    curve = {"frequency_hz": 1 / points.period, "velocity_km_s": points.velocity}
    if np.nan_to_num(points.sigma).any():
        points.table.require(points.sigma > 0, "sigma is missing or 0")
        curve["sigma_km_s"] = points.sigma
    label = Label(*labels.pop())
    settings = label._asdict() | {"mode": label.named_mode()} | {key: x for key, x in geometry.items() if x}
    return Curve("dispersion", curve, settings)

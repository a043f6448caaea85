"""The numbers that stand for no value in a map."""

from collections import Counter

import numpy as np

from jaxseis.core.errors import listed, warn
from jaxseis.core.limits import FASTEST_WAVE
from jaxseis.io.tables.headers import SPREADS
from jaxseis.io.tables.long_table import LongTable

_SMALL_NINES = (99, 99.9, 99.99, 99.999, 999, 999.9, 999.99)
_NINES = (9999, 9999.9, 9999.99, 9999.999, 99999, 999999)
_BELOW_ZERO = (1, 9, 9.9, 9.99, 9.999, 999.25, 12345, 32767, 32768, *_SMALL_NINES, *_NINES)


def is_fill(values: np.ndarray, size: float) -> np.ndarray:
    """Which are the usual fill values, in a unit of this size. 999 is one in km/s, and a velocity in m/s."""
    huge = np.isfinite(values) & (np.abs(values) > 1e19)
    return np.isin(values, _NINES + _SMALL_NINES * (size == 1)) | np.isin(-values, _BELOW_ZERO) | huge


def speed_unit(values: np.ndarray) -> str:
    """The only one in which these can be speeds of surface waves; empty if there are no values."""
    real = values[(values > 0) & ~is_fill(values, 1.0)]
    return "" if not real.size else "m/s" if np.median(real) > FASTEST_WAVE else "km/s"


class Fills:
    """Takes the zeros and fill values out of the tables of one set of maps, and says so once."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first = ""

    def with_values(self, table: LongTable, quantity: str) -> LongTable:
        """The rows that have a value. A fill value among their sigmas becomes an empty cell."""
        values, size = table.as_written(quantity, gaps=True), table.columns[quantity][1].size or 1
        if (filled := (values == 0) | is_fill(values, size)).any():
            self._first = self._first or table.place(int(filled.argmax()))
            marks, counts = np.unique(values[filled], return_counts=True)
            self._counts.update({f"{mark:g}": int(count) for mark, count in zip(marks, counts, strict=True)})
        table = table.only(~filled & ~np.isnan(values))
        if spread := next((key for key in ("sigma_ln", *SPREADS) if key in table), None):
            own = table.columns[spread][1].size or size
            if (filled := is_fill(table.as_written(spread, gaps=True), own)).any():
                table = table.blanked(spread, filled)
        return table

    def report(self) -> None:
        if self._counts:
            warn(
                f"{self._first}: {listed(self._counts)} was treated as a missing value; {self._counts.total():,} such "
                "values were left out"
            )

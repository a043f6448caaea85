"""Showing results in the user's units. Inside the package everything is in km."""

from typing import Any, NamedTuple

import numpy as np

_SUFFIXES = {"_km_s": "_m_s", "_km": "_m"}
_IN_METRES = {"km": ("m", 1e3), "km/s": ("m/s", 1e3), "g/cm³/km": ("g/cm³/m", 1e-3)}


class Units(NamedTuple):
    length: str = "km"
    under_water: bool = False

    @property
    def depth_label(self) -> str:
        return f"Depth{' below the seafloor' * self.under_water} ({self.length})"

    @property
    def speed(self) -> str:
        return f"{self.length}/s"

    @property
    def scale(self) -> float:
        """The factor that converts km or km/s to these units."""
        return 1000.0 if self.length == "m" else 1.0

    def convert(self, unit: str) -> tuple[str, float]:
        """The unit to show in place of ``unit``, and the factor."""
        return _IN_METRES.get(unit, (unit, 1.0)) if self.length == "m" else (unit, 1.0)

    def table(self, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Columns are converted by the end of their name, or row by row where there is a "unit" column."""
        if self.length == "km":
            return table
        if "unit" in table:
            shown = list(map(self.convert, table["unit"].tolist()))
            names, factors = np.array([name for name, _ in shown], str), np.array([factor for _, factor in shown])
            measured = {key: x * factors for key, x in table.items() if x.dtype.kind == "f" and key != "share"}
            return table | measured | {"unit": names}
        converted = {}
        for key, values in table.items():
            end = next((end for end in _SUFFIXES if key.endswith(end)), None)
            converted[key.removesuffix(end) + _SUFFIXES[end] if end else key] = values * 1000 if end else values
        return converted


def in_kilometres(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With any columns in m or m/s converted to km or km/s."""
    converted = {}
    for key, values in table.items():
        end = next((end for end, metric in _SUFFIXES.items() if key.endswith(metric)), None)
        converted[key.removesuffix(_SUFFIXES[end]) + end if end else key] = values / 1000 if end else values
    return converted


def number_text(value: Any, digits: int = 4) -> str:
    """Format a number for display, with no exponent for ordinary sizes and a dash for NaN."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return "–"
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e9 else f"{value:.{digits}g}"

"""The rule that a mode must move the surface, for the kinds of data that follow single modes."""

import numpy as np

from jaxseis.core.layers import LayeredModel
from jaxseis.forward.medium_response import NEGLIGIBLE, hidden_samples
from jaxseis.io.tables.table import Table


def must_be_visible(key: bool | None, table: Table) -> bool:
    """The key if it is given, or else the file's line ``# visible = false``, which marks a calculated curve."""
    stated = table.flag("visible", True)
    return stated if key is None else key


def near_limit(wave: str, best: LayeredModel, periods: np.ndarray, modes: np.ndarray | int) -> list[str]:
    """Warn if the mode is barely visible. A search that is restricted by the rule ends just inside its limit."""
    if not (faint := hidden_samples(wave, best, periods, modes, 2 * NEGLIGIBLE)).any():
        return []
    return [
        f"at {faint.sum()} of {len(periods)} samples, the mode of the best model barely moves the surface. The "
        'requirement that a mode is visible at the surface therefore affects the result. Try mode = "effective" for a '
        "measured dispersion curve, or visible = false for a calculated curve"
    ]

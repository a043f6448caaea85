"""H/V curves along a line, which are the data of a basin."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS, within
from jaxseis.data.dataset import vector
from jaxseis.results.basin import Line


class HVLine:
    """H/V curves at stations along a line. They are the data of a 2D basin.

    Use them with a ``BasinInterface`` as the prior. The predictions are those of ``basin_hv``.

    Parameters
    ----------
    x : array_like, shape (stations,)
        The positions of the stations along the line in km, in increasing order.
    frequency : array_like, shape (frequencies,)
        The frequencies in Hz, in increasing order.
    hv : array_like, shape (stations, frequencies)
        The observed ratios. Use NaN where a station has no value.
    sigma : float or array_like, optional
        The standard deviation of ln(H/V), in any shape that broadcasts to ``hv``. Without it, all values have the same
        weight.
    stations : list of str, optional
        The names of the stations. The default is "1", "2" and so on.

    Raises
    ------
    InputError
        If the shapes do not agree, the order is wrong, or a ratio or a sigma is not positive.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.HVLine(x=[0.3, 0.5, 0.7], frequency=[0.5, 0.7], hv=[[1.2, 2.1], [1.5, 3.9], [1.3, 2.4]], sigma=0.1)
    <HVLine: 3 stations, 2 frequencies>
    """

    kind: ClassVar[str] = "hv_line"
    name: ClassVar[str] = "H/V line"

    def __init__(
        self,
        *,
        x: ArrayLike,
        frequency: ArrayLike,
        hv: ArrayLike,
        sigma: ArrayLike | None = None,
        stations: Sequence[str] | None = None,
    ) -> None:
        x, frequency = vector("x", x), vector("frequency", frequency, positive=True)
        within(len(x), LIMITS.basin_stations, "stations", self.name)
        if (np.diff(x) < 0).any() or (np.diff(frequency) <= 0).any():
            raise InputError(f"{self.name}: x and frequency must be in increasing order")
        names = np.array([str(name) for name in (range(1, len(x) + 1) if stations is None else stations)])
        try:
            values: np.ndarray = np.ma.filled(np.ma.array(hv, float, copy=True), np.nan)
            spread = np.broadcast_to(np.asarray(1.0 if sigma is None else sigma, float), values.shape)
        except (TypeError, ValueError):
            raise InputError(f"{self.name}: hv must be numbers, and sigma must broadcast to its shape") from None
        if values.shape != (len(x), len(frequency)) or len(names) != len(x):
            raise InputError(
                f"{self.name}: for {len(x)} stations and {len(frequency)} frequencies, hv has the shape "
                f"{list(values.shape)} and there are {len(names)} names"
            )
        known = ~np.isnan(values)
        if (bad := known & ~((values > 0) & (spread > 0) & np.isfinite(values + spread))).any():
            raise InputError(
                f"{self.name}: hv and sigma must be positive, but one of them is not at index "
                f"{np.argwhere(bad)[0].tolist()}"
            )
        if not known.any():
            raise InputError(f"{self.name}: every value of hv is NaN")
        self.line = Line(names, x, frequency, values, np.where(known, spread, 1))
        self.sigma_is_stated = sigma is not None

    def __repr__(self) -> str:
        return f"<HVLine: {len(self.line.x)} stations, {len(self.line.frequencies)} frequencies>"

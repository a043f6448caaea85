"""The two components of a receiver function and its slowness bins, shared by records, files and models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.core.arrays import Numeric
from jaxseis.core.errors import InputError
from jaxseis.core.layers import Field, LayeredModel

IASP91 = (5.8, 3.36)  # Vp and Vs at its surface
# The component that is dominated by P motion, and the one that is dominated by SV motion.
_NAMES = {"zr": ("vertical", "radial"), "lq": ("L", "Q"), "psv": ("P", "SV")}


class Components(NamedTuple):
    phase: str = "P"
    rotation: str = "zr"

    @property
    def names(self) -> tuple[str, str]:
        """The names of the source component, which is deconvolved, and of the response."""
        of_p, of_s = _NAMES[self.rotation]
        return (of_p, of_s) if self.phase == "P" else (of_s, of_p)

    def speeds(self, model: LayeredModel[Field]) -> Field:
        """The layers' velocities for the incident wave."""
        return model.vp if self.phase == "P" else model.vs

    def __str__(self) -> str:
        return f"{self.names[1]} over {self.names[0]}"

    def labels(self) -> tuple[str, str]:
        """The labels of a figure's axes."""
        ratio = f"{self.names[1]} / {self.names[0]}"
        return f"Time after {self.phase} (s)", ratio[0].upper() + ratio[1:]

    def settings(self) -> dict[str, str]:
        """Lines for a table's header; none for the default, which is P with radial over vertical."""
        return {} if self == Components() else self._asdict()


def checked_components(phase: str, rotation: str, surface: Sequence[float] | None = None) -> Components:
    if phase not in ("P", "S"):
        raise InputError(f'phase is {phase!r}; it must be "P" or "S"')
    if rotation not in _NAMES:
        raise InputError(f'rotation is {rotation!r}; it must be "zr", "lq" or "psv"')
    if surface is not None and rotation == "zr":
        raise InputError('surface applies only to the rotations "lq" and "psv"')
    if surface is not None and not (len(surface) == 2 and 0.02 < 1.15 * surface[1] < surface[0] < 15):
        raise InputError(f"surface is {list(surface)} km/s; it must be a physically possible Vp and Vs, in that order")
    return Components(phase, rotation)


def rotation(
    components: Components, slowness: Numeric, vp: Numeric | float, vs: Numeric | float
) -> list[tuple[Numeric | float, Numeric | float]]:
    """The source and the response, each as its factors of R (away from the earthquake) and Z (up), in NumPy or JAX.

    "psv" undoes the free surface (Kennett 1991). In "lq", L lies along the incident ray.
    """
    rows: list[tuple[Numeric | float, Numeric | float]] = [(0.0, 1.0), (1.0, 0.0)]
    if components.rotation == "lq":
        sine = slowness * (vp if components.phase == "P" else vs)
        cosine = (1 - sine * sine) ** 0.5
        rows = [(sine, cosine), (cosine, -sine)]
    elif components.rotation == "psv":
        of_p, of_s = slowness * vp, slowness * vs
        half = 0.5 - of_s * of_s
        rows = [(of_s * vs / vp, half / (1 - of_p * of_p) ** 0.5), (half / (1 - of_s * of_s) ** 0.5, -of_s)]
    return rows if components.phase == "P" else rows[::-1]


def slowness_bins(slowness: np.ndarray | list, count: int) -> list[np.ndarray]:
    """The indices of the traces in each of up to ``count`` bins, which hold about as many each."""
    label = np.searchsorted(np.quantile(slowness, np.arange(1, count) / count), slowness)
    return [np.flatnonzero(label == value) for value in np.unique(label)]


def pooled_deviation(bins: list[np.ndarray]) -> np.ndarray:
    """The scatter of traces ``[trace, time]`` about their own bin's mean; NaN if each bin has only one."""
    freedom = sum(len(traces) - 1 for traces in bins)
    return np.sqrt(sum(len(traces) * traces.var(axis=0) for traces in bins) / (freedom or np.nan))

"""What a user may choose about the traces, the image and the picks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.processing.curve import choice

Pair = tuple[float, float]
BESSEL = "frequency-bessel"
# No wave in the ground is this fast in km/s, and no range of velocities ends this low in m/s.
_KM_S_BELOW = 10


def _check_range(name: str, pair: Sequence[float] | None, unit: str, zero: bool = False) -> None:
    if pair is not None and not (len(pair) == 2 and (pair[0] >= 0 if zero else pair[0] > 0) and pair[0] < pair[1]):
        least = "0 or more" if zero else "above 0"
        raise InputError(f"{name} is {list(pair)}; expected a low value that is {least} and a higher one, in {unit}")


def in_metres_per_second(name: str, speeds: Sequence[float] | None) -> Pair | None:
    """A range given in km/s or in m/s."""
    if speeds is None:
        return None
    _check_range(name, speeds, "km/s or m/s")
    low, high = (speed * (1000 if speeds[1] < _KM_S_BELOW else 1) for speed in speeds)
    if not (low >= 1 and 50 <= high <= 1000 * _KM_S_BELOW):
        raise InputError(f"{name} is {list(speeds)}; give both in km/s, or both in m/s, up to 10,000 m/s")
    return low, high


@dataclass(frozen=True)
class Options:
    """Lengths are in m, speeds in m/s and times in s. ``guide`` has the frequencies and velocities of each mode."""

    method: str = "cylindrical"
    wave: str = "rayleigh"
    frequencies: Pair | None = None
    points: int = 80
    velocities: Pair | None = None
    wavelengths: Pair | None = None
    offsets: Pair | None = None
    times: Pair | None = None
    mute: Pair | None = None
    modes: int = 1
    guide: Mapping[int, tuple[np.ndarray, np.ndarray]] | None = None

    def __post_init__(self) -> None:
        choice("method", self.method, ("cylindrical", "phase-shift", BESSEL))
        _check_range("wavelengths", self.wavelengths, "m")
        _check_range("offsets", self.offsets, "m", zero=True)
        _check_range("times", self.times, "s", zero=True)
        if not (isinstance(self.modes, int | np.integer) and 1 <= self.modes <= 10):
            raise InputError(f"modes is {self.modes}; it must be a whole number from 1 to 10")
        if self.guide and self.modes > 1:
            raise InputError("give only one of modes and guide; a guide names its own modes")

    @property
    def cylindrical(self) -> bool:
        return self.method != "phase-shift"

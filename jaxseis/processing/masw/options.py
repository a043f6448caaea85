"""What a user may choose about the traces, the image and the picks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.processing.curve import choice

Pair = tuple[float, float]
BESSEL = "frequency-bessel"
# No wave in the ground is this fast in km/s, and no range of velocities ends this low in m/s.
_KM_S_BELOW = 10


def check_numbers(axes: int, **values: Any) -> None:
    """That each is a finite number, or with one axis a list of them; or None."""
    for name, value in values.items():
        array = np.array(0.0 if value is None else value, object)
        if value is not None and not (
            array.ndim == axes and all(isinstance(x, Real) and math.isfinite(x) for x in array.flat)
        ):
            raise InputError(
                f"{name} is {value}; it must be {'a list of finite numbers' if axes else 'a finite number'}"
            )


def _check_range(name: str, pair: Any, unit: str, zero: bool = False) -> None:
    if pair is None:
        return
    numbers = np.shape(pair) == (2,) and all(isinstance(x, Real) for x in pair)
    if not (numbers and (pair[0] >= 0 if zero else pair[0] > 0) and pair[0] < pair[1]):
        least = "0 or more" if zero else "above 0"
        raise InputError(f"{name} is {pair}; give a lower bound that is {least} and a larger upper bound, in {unit}")


def in_metres_per_second(name: str, speeds: Sequence[float] | None, zero: bool = False) -> Pair | None:
    """A range given in km/s or in m/s."""
    if speeds is None:
        return None
    _check_range(name, speeds, "km/s or m/s", zero)
    low, high = (speed * (1000 if speeds[1] < _KM_S_BELOW else 1) for speed in speeds)
    if 0 < low < 1 or not 50 <= high <= 1000 * _KM_S_BELOW:
        raise InputError(f"{name} is {list(speeds)}; give both values in km/s or both in m/s, up to 10,000 m/s")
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
        _check_range("frequencies", self.frequencies, "Hz")
        _check_range("wavelengths", self.wavelengths, "m")
        _check_range("offsets", self.offsets, "m", zero=True)
        _check_range("times", self.times, "s", zero=True)
        if not isinstance(self.points, Integral):
            raise InputError(f"points is {self.points}; it must be a whole number")
        if not (isinstance(self.modes, Integral) and 1 <= self.modes <= 10):
            raise InputError(f"modes is {self.modes}; it must be a whole number from 1 to 10")
        if self.guide and self.modes > 1:
            raise InputError("give only one of modes and guide, because a guide curve specifies its own modes")

    @property
    def cylindrical(self) -> bool:
        return self.method != "phase-shift"

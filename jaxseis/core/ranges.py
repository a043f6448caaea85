"""A value that is either fixed or searched."""

import math
from typing import NamedTuple

from jaxseis.core.units import number_text


class Range(NamedTuple):
    """A searched interval, or a fixed value when the ends are equal."""

    low: float
    high: float

    @property
    def searched(self) -> bool:
        return self.high > self.low


ZERO = Range(0.0, 0.0)
ANY = Range(0.0, math.inf)


def span_text(bounds: tuple[float, float], unit: str = "", scale: float = 1) -> str:
    return f"{' to '.join(dict.fromkeys(number_text(float(x * scale), 3) for x in bounds))} {unit}".strip()

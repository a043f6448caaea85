"""A value that is either fixed or searched."""

import math
from typing import NamedTuple


class Range(NamedTuple):
    """A searched interval, or a fixed value when the ends are equal."""

    low: float
    high: float

    @property
    def searched(self) -> bool:
        return self.high > self.low


ZERO = Range(0.0, 0.0)
ANY = Range(0.0, math.inf)

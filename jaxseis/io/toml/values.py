"""The kinds of value that a configuration's keys hold, and their checks. Lengths and speeds are in km once checked."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo

from jaxseis.core.ranges import Range
from jaxseis.core.smoothing import UNSMOOTHED, Smoothing

METRES = 'lengths are in km and velocities in km/s, unless units = "m" is at the top of the configuration'


def km_per_unit(info: ValidationInfo) -> float:
    return info.context["km_per_unit"] if info.context else 1.0


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15


def checked_range(value: Any, least: float, most: float = math.inf, *, scale: float = 1, closed: bool = False) -> Range:
    ends = list(value) if isinstance(value, list) else [value, value]
    if len(ends) != 2 or not all(map(is_number, ends)):
        raise ValueError(f"expected a number, or a pair [low, high] to search; got {value!r}")
    if ends[0] > ends[1]:
        raise ValueError(f"the bounds {value} are reversed; write [low, high]")
    if ends[0] < least or (ends[0] == least and not closed) or ends[1] >= most:
        allowed = f"{'at least' if closed else 'above'} {least:g}" + (f" and below {most:g}" if most < math.inf else "")
        raise ValueError(f"{value} is not possible; it must be {allowed}")
    return Range(ends[0] * scale, ends[1] * scale)


def ranged(least: float, most: float = math.inf, *, length: bool = False, closed: bool = False) -> PlainValidator:
    return PlainValidator(
        lambda v, info: checked_range(v, least, most, scale=km_per_unit(info) if length else 1, closed=closed)
    )


def ascending(count: int, least: float = -math.inf, *, length: bool = False) -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> tuple[float, ...]:
        if not isinstance(value, list) or len(value) != count or not all(map(is_number, value)):
            raise ValueError(f"expected a list of {count} numbers; got {value!r}")
        if np.any(np.diff(value) <= 0):
            raise ValueError(f"{value} is out of order; each number must be greater than the one before it")
        if value[0] < least:
            raise ValueError(f"{value} must not be below {least:g}")
        return tuple(x * (km_per_unit(info) if length else 1.0) for x in value)

    return PlainValidator(check)


def twice(value: Any) -> Any:
    """One value stands for a pair of it."""
    return value if isinstance(value, list) else [value, value]


def _names(value: Any) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list) or not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"expected a name, a pattern, or a list of them; got {value!r}")
    return names


def _smoothing(value: Any) -> Smoothing:
    if value == "none":
        return UNSMOOTHED
    if is_number(value) and 5 <= value <= 200:
        return Smoothing("konno_ohmachi", float(value))
    if (
        isinstance(value, dict)
        and list(value) == ["parzen"]
        and is_number(width := value["parzen"])
        and 0 < width < 1e3
    ):
        return Smoothing("parzen", float(width))
    raise ValueError(f'expected the Konno-Ohmachi bandwidth b (5 to 200), {{ parzen = Hz }} or "none"; got {value!r}')


SmoothingKey = Annotated[Smoothing, PlainValidator(_smoothing)]
Pair = Field(min_length=2, max_length=2)
Positive = Annotated[float, Field(gt=0, lt=1e15)]
Length = Annotated[Positive, AfterValidator(lambda value, info: value * km_per_unit(info))]
Depth = Annotated[float, Field(ge=0, lt=1e15), AfterValidator(lambda value, info: value * km_per_unit(info))]
Band = Annotated[tuple[float, float], ascending(2, 0)]
Names = Annotated[list[str] | None, PlainValidator(_names)]
Incidence = Annotated[Range, ranged(0, 90, closed=True)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    def at_most_one(self, *keys: str) -> Self:
        if len(given := [key for key in keys if getattr(self, key) is not None]) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        return self

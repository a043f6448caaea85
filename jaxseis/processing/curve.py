"""What processing returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError


@dataclass(frozen=True, repr=False)
class Curve:
    """An observed curve, which a data set of the kind ``kind`` takes as its ``table``.

    ``table`` maps column names to arrays. ``settings`` says how it was made, ``findings`` what was found and left
    out, and ``evidence`` holds the arrays behind its figure. ``account`` says what was done to the records, and
    ``further`` holds any other tables by name, such as H/V by azimuth. ``inputs`` are the files that it was made from,
    which it never replaces.
    """

    kind: str
    table: dict[str, np.ndarray]
    settings: dict[str, Any]
    findings: list[str] = field(default_factory=list)
    evidence: dict[str, Any] = field(default_factory=dict)
    account: list[str] = field(default_factory=list)
    further: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Curve {self.kind}: {len(next(iter(self.table.values())))} rows of {', '.join(self.table)}>"


def choice(name: str, value: str, options: Any) -> None:
    if value not in options:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(options)}")


def positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} is {value}; it must be positive")


def frequency_grid(band: tuple[float, float], points: int, rate: float) -> np.ndarray:
    if not 0 < band[0] < band[1] <= rate / 2:
        raise InputError(
            f"frequencies is {list(band)}; give a lower and an upper bound, above 0 and at most {rate / 2:g} Hz (the "
            "Nyquist frequency)"
        )
    if not 3 <= points <= 10_000:
        raise InputError(f"points is {points}; it must be from 3 to 10,000")
    return np.geomspace(*band, points)

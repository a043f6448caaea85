"""The place at which data were measured."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from jaxseis.core.errors import InputError
from jaxseis.core.layers import DEEPEST_SEA
from jaxseis.core.ranges import Range
from jaxseis.io.toml.document import checked_value

SiteName = Annotated[str, Field(min_length=1, max_length=200)]
_TYPES = {
    "x": float,
    "y": float,
    "latitude": Annotated[float, Field(ge=-90, le=90)],
    "longitude": Annotated[float, Field(ge=-360, le=360)],
    "water_depth": Annotated[float, Field(ge=0, le=DEEPEST_SEA)],
    "elevation": Annotated[float, Field(ge=-DEEPEST_SEA, le=9)],
}


@dataclass(frozen=True)
class Site:
    """A site: its name, its position, and what is known of it. Data sets with one site's name share one model.

    Parameters
    ----------
    name : str
    x, y : float, optional
        East and north in km; or only ``x``, the distance along a line.
    latitude, longitude : float, optional
        In degrees.
    bedrock : float or (low, high), optional
        The depth of the bedrock in km, which under given layers is the top of the half-space. One number is a borehole.
    water_depth : float, optional
        In km.
    elevation : float, optional
        Of the ground or the seafloor above sea level, in km. Sections are drawn with it.
    """

    name: str
    x: float | None = None
    y: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    bedrock: Any = None
    water_depth: float | None = None
    elevation: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"site: expected a name; got {self.name!r}")
        for key, kind in _TYPES.items():
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, checked_value(kind, value, f"site {self.name}: {key}"))
        if (self.latitude is None) != (self.longitude is None) or (self.x is None and self.y is not None):
            raise InputError(f"site {self.name}: give x, or x and y, or latitude and longitude")
        if self.bedrock is not None:
            ends = np.asarray(self.bedrock)
            if (
                ends.dtype.kind not in "fi"
                or ends.shape not in ((), (2,))
                or not 0 <= ends.flat[0] <= ends.flat[-1] > 0
            ):
                raise InputError(
                    f"site {self.name}: bedrock must be a depth or a pair (low, high); got {self.bedrock!r}"
                )
            object.__setattr__(self, "bedrock", Range(float(ends.flat[0]), float(ends.flat[-1])))

    @property
    def borehole_depth(self) -> float | None:
        """The depth of the bedrock, if it is given as one number."""
        return self.bedrock.low if self.bedrock and self.bedrock.low == self.bedrock.high else None

    @property
    def position(self) -> dict[str, float]:
        """The coordinates that are given, by their names in tables."""
        every = {"x_km": self.x, "y_km": self.y, "latitude": self.latitude, "longitude": self.longitude}
        return {key: value for key, value in every.items() if value is not None}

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
    """A site: its name, its position, and what is known about it.

    Give it to a data set as ``site=``. Data sets with the same site name are fitted with the same model.

    Parameters
    ----------
    name : str
        The name of the site.
    x, y : float, optional
        The easting and the northing in km. ``x`` alone is the distance along a line.
    latitude, longitude : float, optional
        The geographic position in degrees. Give both or neither.
    bedrock : float or (low, high), optional
        The bedrock depth in km. With given layers, the bedrock is the half-space. One number means a borehole, and
        fixes the depth to within 1 %.
    water_depth : float, optional
        The depth of the water above the site in km. 0 is a dry site.
    elevation : float, optional
        The elevation of the ground surface or the seafloor above sea level, in km. It is used to draw sections.

    Attributes
    ----------
    borehole_depth : float or None
        The bedrock depth in km, if it was given as one number.
    position : dict
        The coordinates that were given, under their column names in the result tables.

    Examples
    --------
    >>> import jaxseis as js
    >>> site = js.Site("B12", x=1.2, y=0.4, bedrock=0.0415)
    >>> site.position, site.borehole_depth
    ({'x_km': 1.2, 'y_km': 0.4}, 0.0415)
    >>> js.HVPeak(frequency=1.6, site=site).site.name
    'B12'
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

"""What the user allows each layer to be. Everything is in km, km/s and g/cm³."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxseis.core.layers import SEA_DENSITY, SEA_VP
from jaxseis.core.ranges import ANY, ZERO, Range


class Law(NamedTuple):
    """value·(1 + z/1 m)^exponent + gradient·z, with z from the ground surface or from the layer's own top."""

    value: Range
    gradient: Range = ZERO
    exponent: Range = ZERO
    from_top: bool = False

    @property
    def varies(self) -> bool:
        return self.gradient != ZERO or self.exponent != ZERO


@dataclass(frozen=True)
class Layer:
    """``vp`` and ``density`` may name a relation. ``ratio`` bounds Vp/Vs, and is itself searched if ``vp`` is "ratio"
    or "poisson", which differ only in how the parameter is reported. ``depth`` is that of the layer's base."""

    vs: Law
    vp: Law | str
    density: Law | str
    thickness: Range = ANY
    depth: Range = ANY
    ratio: Range = ANY
    qp: Range | None = None
    qs: Range | None = None
    sublayers: int = 1
    xi: Range | None = None


class Sea(NamedTuple):
    """Water on top."""

    depth: Range
    vp: float = SEA_VP
    density: float = SEA_DENSITY


@dataclass(frozen=True)
class Bounds:
    """The layers lie under any ``water``, and their depths count from its floor. The last is the half-space.

    ``q`` is (a, b) of Q = (V/a)·f^b for the layers with no Q of their own. Vs may not fall with depth from the layer
    with index ``increasing`` down. ``shared`` names the parameters that have one value for all sites.
    Those that ``unseen`` names, of "vp", "qp", "qs" and the law "q", stay at the middle of their ranges. If it
    names "xi", a layer whose xi would be searched is isotropic.
    """

    layers: tuple[Layer, ...]
    q: tuple[Range, Range] | None = None
    increasing: int | None = None
    shared: tuple[str, ...] = ()
    unseen: tuple[str, ...] | None = None
    water: Sea | None = None

    @property
    def first(self) -> int:
        """The user's number of the first of the layers."""
        return 2 if self.water else 1

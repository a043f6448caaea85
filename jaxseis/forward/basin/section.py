"""A basin's extent and materials."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxseis.core.arrays import AnyArray, ArrayT
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel, impossible_rock

# Some damping tells the side boundaries which way each mode travels.
_LEAST_LOSS = 1e-6
_SUBLAYERS = 24


@dataclass(frozen=True)
class Material:
    """The sediment or the bedrock of a ``Basin``.

    Each of ``vp``, ``vs`` and ``density`` is a number, a tuple (value, gradient), or a tuple (value, gradient,
    exponent). The value applies at the ground surface, and the gradient is per km. At a depth z in km, the property
    is::

        value·(1 + 1000·z)^exponent + gradient·z

    Parameters
    ----------
    vp : float or tuple
        The P-wave velocity, in km/s.
    vs : float or tuple
        The S-wave velocity, in km/s.
    density : float or tuple
        The density, in g/cm³.
    q : float, optional
        The quality factor of both P and S waves. By default the material is elastic.
    thickness : float, optional
        The thickness, in km. If the sediment has several flat layers, every layer except the last needs it.

    Examples
    --------
    >>> import jaxseis as js
    >>> sediment = js.Material(vp=(1.8, 0.5), vs=(0.6, 0.5), density=1.9, q=30)  # Vs = 0.6 + 0.5 z
    >>> bedrock = js.Material(vp=4.6, vs=2.6, density=2.5, q=100)
    """

    vp: float | tuple[float, ...]
    vs: float | tuple[float, ...]
    density: float | tuple[float, ...]
    q: float | None = None
    thickness: float | None = None

    def laws(self) -> np.ndarray:
        """``[vp, vs, density and 1/Q; value at the surface, gradient and exponent]``."""
        values = (self.vp, self.vs, self.density, max(1 / (self.q or math.inf), _LEAST_LOSS))
        if any(np.size(value) not in (1, 2, 3) for value in values):
            raise InputError("basin: a property is a number, (value, gradient) or (value, gradient, exponent)")
        return np.array([np.append(value, (0, 0))[:3] for value in values], float)


class Materials(NamedTuple):
    """The materials as arrays, for NumPy or JAX."""

    tops: AnyArray  # of the sediment's layers, then the greatest depth that the sediment may have
    sediment: AnyArray  # [layer, property, as in ``Material.laws``]
    bedrock: AnyArray  # [property]

    def sediment_at(self, z: ArrayT) -> ArrayT:
        """Vp, Vs, density and 1/Q at the depths ``z``, as ``[property, ...]``."""
        xp = z.__array_namespace__()
        z = xp.minimum(z, self.tops[-1])
        laws = xp.asarray(self.sediment)[xp.sum(z[..., None] >= self.tops[1:-1], axis=-1)]
        z = z[..., None]
        return xp.moveaxis(laws[..., 0] * (1 + 1000 * z) ** laws[..., 2] + laws[..., 1] * z, -1, 0)

    def sediment_wavelength(self, frequency: float) -> float:
        """Roughly the slowest surface wave's wavelength, from the least mean Vs over a quarter wavelength."""
        depths = np.linspace(0, 1, 1001) ** 2 * self.tops[-1]
        times = np.cumsum(np.diff(depths) / self.sediment_at(0.5 * (depths[1:] + depths[:-1]))[1])
        times = np.r_[0, times, times[-1] + 1 / frequency]
        depths = np.r_[depths, depths[-1] + self.bedrock[1] / frequency]
        return float(4 * np.min(np.interp(times[:-1] + 0.25 / frequency, times, depths) - depths[:-1]))


@dataclass(frozen=True)
class Basin:
    """The extent and the materials of a 2D section in which sediment lies on bedrock.

    The depth of the bedrock is not part of it. Give the depths to ``basin_hv``, or estimate them with the prior
    ``BasinInterface``.

    Parameters
    ----------
    x : (float, float)
        The positions of the left and the right end of the section, in km.
    max_depth : float
        The largest bedrock depth that is allowed, in km.
    sediment : Material or sequence of Material
        The sediment. A sequence describes flat layers, from the top down.
    bedrock : Material
        The bedrock. Its properties cannot vary with depth.
    sides : (float or "open", float or "open"), default (0.0, 0.0)
        The thickness in km of the flat sediment that continues beyond the left and the right end. 0 means that the
        bedrock reaches the surface there. "open" continues the depth of the cell at that end.

    Attributes
    ----------
    layers : list of Material
        The layers of the sediment, from the top down.

    Raises
    ------
    InputError
        If the extent or a side is invalid, or if a material is physically impossible at some depth.

    Examples
    --------
    >>> import jaxseis as js
    >>> sediment = js.Material(vp=(1.8, 0.5), vs=(0.6, 0.5), density=1.9, q=30)
    >>> bedrock = js.Material(vp=4.6, vs=2.6, density=2.5, q=100)
    >>> basin = js.Basin(x=(0, 4), max_depth=0.8, sediment=sediment, bedrock=bedrock, sides=(0, "open"))
    """

    x: tuple[float, float]
    max_depth: float
    sediment: Material | Sequence[Material]
    bedrock: Material
    sides: tuple[float | str, float | str] = (0.0, 0.0)

    def __post_init__(self) -> None:
        if not (self.x[0] < self.x[1] and self.max_depth > 0):
            raise InputError("basin: x must increase from left to right, and max_depth must be positive")
        for side in self.sides:
            if side != "open" and (isinstance(side, str) or not 0 <= side <= self.max_depth):
                raise InputError(f'basin.sides: {side!r} is neither "open" nor a depth from 0 to max_depth')
        if not self.layers or not all((layer.thickness or 0) > 0 for layer in self.layers[:-1]):
            raise InputError("basin.sediment: every layer but the last needs a thickness")
        if self.bedrock.laws()[:, 1:].any():
            raise InputError("basin.bedrock: its properties cannot vary with depth")
        if fault := impossible_rock(*self.bedrock.laws()[:3, :1]):
            raise InputError(f"basin.bedrock: {fault.cause}")
        depths = np.linspace(0, self.max_depth, 1001)
        if fault := impossible_rock(*self.materials().sediment_at(depths)[:3]):
            raise InputError(f"basin.sediment: at a depth of {depths[fault.layer]:.3g} km, {fault.cause}")

    @property
    def layers(self) -> list[Material]:
        """The layers of the sediment, from the top down."""
        return [self.sediment] if isinstance(self.sediment, Material) else list(self.sediment)

    def materials(self) -> Materials:
        tops = np.cumsum([0, *(layer.thickness or 0 for layer in self.layers[:-1])])
        laws = np.array([layer.laws() for layer in self.layers])
        return Materials(np.append(tops, self.max_depth), laws, self.bedrock.laws()[:, 0])

    def shortest_wavelength(self, frequency: float) -> float:
        materials = self.materials()
        if materials.sediment[:, 1, 2].any():  # no wave is as slow as the surface of such a law
            return float(min(materials.sediment_wavelength(frequency), materials.bedrock[1] / frequency))
        slowest = materials.sediment_at(np.linspace(0, self.max_depth, 1001))[1].min()
        return float(min(slowest, materials.bedrock[1]) / frequency)

    def outside_depths(self, depth: AnyArray) -> tuple[float, float]:
        """The depth of the sediment beyond each end, for interfaces ``[..., cell]``."""
        found = []
        for side, end in zip(self.sides, (0, -1), strict=True):
            if side == "open":
                if not isinstance(depth, np.ndarray) or np.ptp(depth[..., end]) > 0:
                    raise InputError(
                        'basin.sides: "open" needs one known depth at that end. Under jit or grad, or if the models '
                        "of a population differ there, give the depth beyond the end as a number"
                    )
                side = depth[..., end].flat[0]
            found.append(float(side))
        return found[0], found[1]


def flat_models(basin: Basin, depths: AnyArray, sediment: AnyArray | None = None) -> LayeredModel:
    """Models ``[depth, layer]`` of flat sediment of each depth on the bedrock, without Q.

    ``sediment`` replaces ``Materials.sediment``. The result is in JAX if either array is, and otherwise in NumPy.
    """
    materials = basin.materials() if sediment is None else basin.materials()._replace(sediment=sediment)
    xp = (materials.sediment if isinstance(depths, np.ndarray) else depths).__array_namespace__()
    flat = np.union1d(
        np.linspace(0, 1, _SUBLAYERS + 1) ** 1.5 * basin.max_depth, np.minimum(materials.tops, basin.max_depth)
    )
    edges = xp.minimum(flat, depths[:, None])
    sublayers = materials.sediment_at(0.5 * (edges[:, 1:] + edges[:, :-1]))[:3]
    fields = [
        xp.pad(soft, ((0, 0), (0, 1)), constant_values=hard)
        for soft, hard in zip(sublayers, materials.bedrock, strict=False)
    ]
    return LayeredModel(xp.diff(edges, append=edges[:, -1:]), *fields)

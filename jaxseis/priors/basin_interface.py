"""``BasinInterface``: the prior of a 2D basin."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from jaxseis.core.errors import InputError
from jaxseis.core.ranges import Range
from jaxseis.forward.basin.section import Basin, Material
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import Pair, ranged
from jaxseis.results.result import Table

Wavefield = Literal["rayleigh", "diffuse"]
PROPERTIES, TERMS = ("vp", "vs", "density"), ("surface", "gradient", "exponent")
_NAME = re.compile(rf"sediment(?:\[(\d+)\])?\.({'|'.join(PROPERTIES)})(?:\.({'|'.join(TERMS)}))?")
_Bounds = Annotated[Range, ranged(-np.inf)]
_Cells = Annotated[int, Field(ge=1)]
_MOST_SEARCHED = 8
# Of the terms of a law of velocity, and of density.
_UNITS = (("km/s", "1/s", ""), ("g/cm³", "g/cm³/km", ""))


class Searched(NamedTuple):
    name: str
    place: tuple[int, int, int]  # in ``Materials.sediment``
    low: float
    high: float


def _searched(name: str, bounds: tuple[float, float], layers: int) -> Searched:
    found = _NAME.fullmatch(name)
    if not found or not 1 <= int(found[1] or layers == 1) <= layers:
        example = "sediment.vs" if layers == 1 else f"sediment[{layers}].vs"
        raise InputError(f'searched: expected a name such as "{example}" or "{example}.gradient"; got {name!r}')
    if not (limits := checked_value(_Bounds, bounds, name)).searched:
        raise InputError(f"{name}: expected a pair (low, high); a fixed value belongs in the basin's Material")
    return Searched(
        name, (int(found[1] or 1) - 1, PROPERTIES.index(found[2]), TERMS.index(found[3] or TERMS[0])), *limits
    )


class BasinInterface:
    """The prior of a 2D basin, in which the bedrock depth along the section is unknown.

    The section is divided into cells of equal width. The bedrock depth in each cell lies between 0 and the
    ``max_depth`` of the basin. The data are an ``HVLine``. See docs/basin.md.

    Parameters
    ----------
    basin : Basin
        The section and its materials.
    wavefield : {"rayleigh", "diffuse"}, default "rayleigh"
        The wavefield of the ambient noise, as in ``basin_hv``. Use "diffuse" for field data.
    boreholes : list of (x, depth), optional
        The position and the bedrock depth of each borehole, in km.
    searched : dict, optional
        The bounds of up to eight sediment properties that are also estimated, only under a diffuse field. Examples are
        ``{"sediment.vs": (0.3, 0.5)}`` in km/s, and ``{"sediment[2].vs.gradient": (0, 2)}`` in 1/s for the second
        layer.
    coherent : bool, default False
        Whether the two Rayleigh waves are added in amplitude instead of in power. Only for "rayleigh".
    cells : int, optional
        The number of cells for the functions of a ``Problem``, such as ``misfit``. The default is the number that
        ``invert`` uses.

    Raises
    ------
    InputError
        If a borehole lies outside the section, or an argument does not suit the wavefield.

    Examples
    --------
    >>> import jaxseis as js
    >>> sediment = js.Material(vp=1.6, vs=0.35, density=1.9)
    >>> bedrock = js.Material(vp=3.3, vs=1.75, density=2.3)
    >>> basin = js.Basin(x=(0, 1), max_depth=0.2, sediment=sediment, bedrock=bedrock)
    >>> js.BasinInterface(basin, wavefield="diffuse", boreholes=[(0.4, 0.12)], searched={"sediment.vs": (0.3, 0.5)})
    <BasinInterface: 0 to 1 km, diffuse wavefield>
    """

    def __init__(
        self,
        basin: Basin,
        *,
        wavefield: str = "rayleigh",
        boreholes: Sequence[tuple[float, float]] = (),
        searched: Mapping[str, tuple[float, float]] | None = None,
        coherent: bool = False,
        cells: int | None = None,
    ) -> None:
        if not isinstance(basin, Basin):
            raise InputError(f"basin: expected a Basin; got a {type(basin).__name__}")
        self.basin, self.wavefield = basin, checked_value(Wavefield, wavefield, "wavefield")
        self.coherent, self.cells = bool(coherent), None if cells is None else checked_value(_Cells, cells, "cells")
        self.searched = tuple(_searched(name, x, len(basin.layers)) for name, x in (searched or {}).items())
        holes = checked_value(list[Annotated[list[float], Pair]], boreholes, "boreholes")
        self.boreholes = tuple((x, depth) for x, depth in holes)
        for number, (x, depth) in enumerate(self.boreholes, 1):
            if not basin.x[0] <= x <= basin.x[1] or not 0 <= depth <= basin.max_depth:
                raise InputError(
                    f"basin.boreholes[{number}]: the borehole lies outside the section, or is deeper than max_depth"
                )
        if self.wavefield == "rayleigh" and self.searched:
            raise InputError(
                f"basin: {self.searched[0].name} is a range, but only the interface is searched unless "
                'wavefield = "diffuse"'
            )
        if self.wavefield == "diffuse" and coherent:
            raise InputError(
                'basin: coherent applies only to wavefield = "rayleigh"; the waves of a diffuse field are incoherent'
            )
        if len(self.searched) > _MOST_SEARCHED:
            raise InputError(
                f"basin.sediment: {len(self.searched)} values are searched, but at most {_MOST_SEARCHED} are allowed"
            )
        if self.searched:
            self.basin = self.with_sediment(0.5 * self.ranges.sum(axis=0))

    def __repr__(self) -> str:
        return f"<BasinInterface: {self.basin.x[0]:g} to {self.basin.x[1]:g} km, {self.wavefield} wavefield>"

    @property
    def ranges(self) -> np.ndarray:
        """``[low and high, searched]``."""
        return np.array([(item.low, item.high) for item in self.searched]).reshape(-1, 2).T

    def directions(self) -> np.ndarray:
        """How each searched value changes ``Materials.sediment``."""
        found = np.zeros((len(self.searched), *self.basin.materials().sediment.shape))
        for direction, item in zip(found, self.searched, strict=True):
            direction[item.place] = 1
        return found

    def sediment_table(self, **columns: np.ndarray) -> Table:
        units = [_UNITS[item.place[1] == 2][item.place[2]] for item in self.searched]
        return {"parameter": np.array([item.name for item in self.searched]), "unit": np.array(units)} | columns

    def with_sediment(self, values: np.ndarray) -> Basin:
        laws = self.basin.materials().sediment
        for item, value in zip(self.searched, values, strict=True):
            laws[item.place] = value
        layers = [
            Material(tuple(own[0]), tuple(own[1]), tuple(own[2]), layer.q, layer.thickness)
            for own, layer in zip(laws, self.basin.layers, strict=True)
        ]
        return replace(self.basin, sediment=layers)

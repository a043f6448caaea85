"""A basin's configuration, and interfaces for forward modelling."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from jaxseis.configuration import schema
from jaxseis.configuration.basin_line import LineKeys, read_line
from jaxseis.core.errors import InputError, located
from jaxseis.core.ranges import Range
from jaxseis.data import dispersion_keys
from jaxseis.data.dataset import DataSet
from jaxseis.data.hv_line import HVLine
from jaxseis.data.site import Site
from jaxseis.forward.basin.section import Basin, Material
from jaxseis.io.tables import headers
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.tables.reader import read_table
from jaxseis.io.toml import values
from jaxseis.io.toml.values import Pair, twice
from jaxseis.priors import keys
from jaxseis.priors.basin_interface import PROPERTIES, TERMS, BasinInterface, Wavefield
from jaxseis.priors.bounds import Law
from jaxseis.problems.basin import cell_centres
from jaxseis.solvers.keys import BasinSettings


def _from_surface(law: Any) -> Law:
    if not isinstance(law, Law) or law.from_top:
        raise ValueError("expected a number, a range, or { surface = ..., gradient = ... or exponent = ... }")
    return law


def _side(value: Any, info: ValidationInfo) -> float | str:
    if value in ("open", "bedrock"):
        return 0.0 if value == "bedrock" else value
    if not values.is_number(value):
        raise ValueError(f'expected "bedrock", "open", or the depth of the sediment beyond that end; got {value!r}')
    return value * values.km_per_unit(info)


Position = Annotated[float, AfterValidator(lambda value, info: value * values.km_per_unit(info))]


class Rock(values.Section):
    vp: Annotated[keys.Speed, AfterValidator(_from_surface)]
    """The P-wave velocity in km/s."""
    vs: Annotated[keys.Speed, AfterValidator(_from_surface)]
    """The S-wave velocity in km/s."""
    density: Annotated[keys.Density, AfterValidator(_from_surface)]
    """The density in g/cm³."""
    q: values.Positive | None = None
    """The quality factor Q, as one number. It is not used under a diffuse field. Default: No damping"""
    thickness: values.Length | None = None
    """The thickness of a sediment layer in km. Every sediment layer except the last needs it."""

    def laws(self) -> list[Law]:
        return [_from_surface(law) for law in (self.vp, self.vs, self.density)]

    def ranges(self) -> dict[str, Range]:
        """Of each searched term, by its name."""
        return {
            f"{key}.{term}" if getattr(self, key).varies else key: bounds
            for key in PROPERTIES
            for term, bounds in zip(TERMS, getattr(self, key), strict=False)
            if bounds.searched
        }

    def built(self) -> Material:
        """With the middle of each range."""
        vp, vs, density = (tuple(0.5 * sum(term) for term in law[:3]) for law in self.laws())
        return Material(vp, vs, density, self.q, self.thickness)


class Borehole(values.Section):
    x: Position
    """The position of the borehole along the line, in km."""
    depth: values.Depth
    """The bedrock depth in the borehole, in km."""


class BasinSection(values.Section):
    x: Annotated[tuple[float, float], values.ascending(2, length=True)]
    """The positions `[left, right]` of the ends of the section, in km."""
    max_depth: values.Length
    """The greatest bedrock depth that is allowed, in km."""
    bedrock: Rock
    """The [material](#materials-and-boreholes) of the bedrock."""
    sediment: Annotated[list[Rock], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]
    """The [material](#materials-and-boreholes) of the sediment, or a list of materials for flat layers."""
    sides: Annotated[list[Annotated[Any, PlainValidator(_side)]], Pair, BeforeValidator(twice)] = [0.0, 0.0]
    """[What lies beyond the ends](basin.md#sides) of the section: `"bedrock"`, `"open"`, or the depth of flat sediment
    in km. A list of two gives the left and the right end separately.
    Default: `"bedrock"`"""
    boreholes: list[Borehole] = []
    """A list of [boreholes](#materials-and-boreholes) that reach the bedrock."""
    coherent: bool = False
    """Whether the two Rayleigh waves are added in amplitude instead of in power. Only for `wavefield = "rayleigh"`."""
    wavefield: Wavefield = "rayleigh"
    """`"rayleigh"` is fundamental-mode Rayleigh waves that travel along the line. `"diffuse"` is all waves from all
    directions, and is the choice for field data."""

    @model_validator(mode="after")
    def _fixed_bedrock(self) -> Self:
        for name in self.bedrock.ranges():
            raise ValueError(f"the bedrock's {name} cannot be searched; give one value")
        return self

    def searched(self) -> dict[str, Range]:
        return {
            f"sediment{f'[{number}]' if len(self.sediment) > 1 else ''}.{name}": bounds
            for number, rock in enumerate(self.sediment, 1)
            for name, bounds in rock.ranges().items()
        }

    def built(self) -> Basin:
        sediment = [rock.built() for rock in self.sediment]
        return Basin(self.x, self.max_depth, sediment, self.bedrock.built(), (self.sides[0], self.sides[1]))


class DispersionAt(dispersion_keys.Keys):
    """A dispersion curve at a point of the line."""

    x: Position
    """The position of the dispersion curve along the line, in km."""

    def curves(self, folder: Path) -> list[DataSet]:
        if others := sorted(self.model_fields_set & {"site", "stations", "station_columns", "weight", "noise"}):
            raise InputError(
                f"{others[0]}: this key does not apply to a basin, where x gives the position of a curve and sigma "
                "sets its weight"
            )
        return list(self.data_sets(folder, Site(f"x = {self.x:g} km", self.x)))


BasinData = Annotated[LineKeys | DispersionAt, Field(discriminator="kind")]


class BasinModel(schema.Document, BasinSettings):
    """What ``jaxseis forward`` needs of a basin."""

    basin: BasinSection
    """The section and the materials of a [2D basin](#basin). It takes the place of `[model]`."""
    data: list[BasinData] = []
    """The [data of the basin](#hv_line): one H/V line, and any dispersion curves."""

    def line(self, folder: Path) -> HVLine:
        lines = [(number, entry) for number, entry in enumerate(self.data, 1) if isinstance(entry, LineKeys)]
        if len(lines) != 1:
            raise InputError(
                f'data: a basin needs exactly one [[data]] of kind "hv_line", but this configuration has {len(lines)}'
            )
        with located(f"data[{lines[0][0]}]"):
            return read_line(lines[0][1], folder, self.basin.wavefield)


class BasinInversion(BasinModel):
    data: Annotated[list[BasinData], Field(min_length=1)]


def basin_objects(config: BasinInversion, folder: Path) -> tuple[BasinInterface, list[Any]]:
    """The prior, and the data of each entry."""
    section, levels, line = config.basin, config.search.levels, config.line(folder)
    prior = BasinInterface(
        section.built(),
        wavefield=section.wavefield,
        boreholes=[(hole.x, hole.depth) for hole in section.boreholes],
        searched=section.searched(),
        coherent=section.coherent,
        cells=max(round(np.ptp(section.x) / levels[-1].cell[0]), 1) if levels else None,
    )
    data: list[Any] = []
    for number, entry in enumerate(config.data, 1):
        with located(f"data[{number}]"):
            data.append(entry.curves(folder) if isinstance(entry, DispersionAt) else line)
    return prior, data


def read_interface(path: Path, basin: Basin) -> np.ndarray:
    """The depth of each of a row of equal cells. A table that is not one of cell centres is interpolated linearly."""
    with columns_named_by(None), read_table(path, headers.INTERFACE) as table:
        x, depth = table.numbers("x"), table.numbers("depth")
    table.require(np.diff(x, prepend=-np.inf) > 0, "x must increase from row to row")
    table.require((depth >= 0) & (depth <= basin.max_depth * (1 + 1e-9)), "the depth is not between 0 and max_depth")
    if np.allclose(x, cell_centres(basin, len(x)), rtol=0, atol=1e-3 * (basin.x[1] - basin.x[0]) / len(x)):
        return depth
    return np.interp(cell_centres(basin, 128), x, depth)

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
    vs: Annotated[keys.Speed, AfterValidator(_from_surface)]
    density: Annotated[keys.Density, AfterValidator(_from_surface)]
    q: values.Positive | None = None
    thickness: values.Length | None = None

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
    depth: values.Depth


class BasinSection(values.Section):
    x: Annotated[tuple[float, float], values.ascending(2, length=True)]
    max_depth: values.Length
    bedrock: Rock
    sediment: Annotated[list[Rock], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]
    sides: Annotated[list[Annotated[Any, PlainValidator(_side)]], Pair, BeforeValidator(twice)] = [0.0, 0.0]
    boreholes: list[Borehole] = []
    coherent: bool = False
    wavefield: Wavefield = "rayleigh"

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

    def curves(self, folder: Path) -> list[DataSet]:
        if others := sorted(self.model_fields_set & {"site", "stations", "station_columns", "weight", "noise"}):
            raise InputError(
                f"{others[0]}: this key has no meaning in a basin, where x gives the position of a curve and sigma "
                "sets its weight"
            )
        return list(self.data_sets(folder, Site(f"x = {self.x:g} km", self.x)))


BasinData = Annotated[LineKeys | DispersionAt, Field(discriminator="kind")]


class BasinModel(schema.Document, BasinSettings):
    """What ``jaxseis forward`` needs of a basin."""

    basin: BasinSection
    data: list[BasinData] = []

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

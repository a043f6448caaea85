"""A basin's configuration, and interfaces for forward modelling."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from jaxseis.configuration import schema
from jaxseis.configuration.basin_line import HVLine, read_line
from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.ranges import Range
from jaxseis.data import dispersion
from jaxseis.forward.basin.section import Basin, Material
from jaxseis.io.tables import headers
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.tables.reader import read_table
from jaxseis.io.toml import values
from jaxseis.priors.bounds import Law
from jaxseis.results.basin import Line
from jaxseis.solvers.basin_diffuse.plan import checked_diffuse
from jaxseis.solvers.basin_diffuse.problem import DiffuseProblem, Searched, Sounding
from jaxseis.solvers.basin_ga.plan import automatic_levels, check_basin
from jaxseis.solvers.basin_ga.problem import BasinProblem, Level, cell_centres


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


def _twice(value: Any) -> Any:
    return value if isinstance(value, list) else [value, value]


Position = Annotated[float, AfterValidator(lambda value, info: value * values.km_per_unit(info))]
Pair = Field(min_length=2, max_length=2)


class Rock(values.Section):
    vp: Annotated[schema.Speed, AfterValidator(_from_surface)]
    vs: Annotated[schema.Speed, AfterValidator(_from_surface)]
    density: Annotated[schema.Density, AfterValidator(_from_surface)]
    q: values.Positive | None = None
    thickness: values.Length | None = None

    def laws(self) -> list[Law]:
        return [_from_surface(law) for law in (self.vp, self.vs, self.density)]

    def ranges(self) -> list[tuple[str, tuple[int, int], Range]]:
        """Each searched term's name, and its place in ``Material.laws``."""
        return [
            (f"{key}.{term}" if getattr(self, key).varies else key, (row, column), bounds)
            for row, key in enumerate(("vp", "vs", "density"))
            for column, (term, bounds) in enumerate(
                zip(("surface", "gradient", "exponent"), getattr(self, key), strict=False)
            )
            if bounds.searched
        ]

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
    sides: Annotated[list[Annotated[Any, PlainValidator(_side)]], Pair, BeforeValidator(_twice)] = [0.0, 0.0]
    boreholes: list[Borehole] = []
    coherent: bool = False
    wavefield: Literal["rayleigh", "diffuse"] = "rayleigh"

    @model_validator(mode="after")
    def _suits_wavefield(self) -> Self:
        if self.bedrock.ranges():
            raise ValueError(f"the bedrock's {self.bedrock.ranges()[0][0]} cannot be searched; give one value")
        if self.wavefield == "rayleigh" and self.searched():
            raise ValueError(
                f'{self.searched()[0].name} is a range, but only the interface is searched unless wavefield = "diffuse"'
            )
        if self.wavefield == "diffuse" and self.coherent:
            raise ValueError('coherent is for the two waves of wavefield = "rayleigh"; a diffuse field adds in power')
        return self

    def searched(self) -> tuple[Searched, ...]:
        return tuple(
            Searched(f"sediment{f'[{layer + 1}]' * (len(self.sediment) > 1)}.{name}", (layer, *place), *bounds)
            for layer, rock in enumerate(self.sediment)
            for name, place, bounds in rock.ranges()
        )

    def built(self) -> Basin:
        sediment = [rock.built() for rock in self.sediment]
        return Basin(self.x, self.max_depth, sediment, self.bedrock.built(), (self.sides[0], self.sides[1]))


class LevelSection(values.Section):
    cell: Annotated[list[values.Length], Pair, BeforeValidator(_twice)]
    max_frequency: values.Positive = math.inf
    submodels: schema.Count = 1
    sweeps: Annotated[int, Field(ge=1, le=100)] = 3
    generations: schema.Generations = 40


class BasinSearch(values.Section):
    population: Annotated[int, Field(ge=4, le=2000)] = 20
    levels: Annotated[list[LevelSection], Field(min_length=1, max_length=10)] | None = None
    runs: Annotated[int, Field(ge=1, le=1000)] = 1
    seed: schema.Seed = 0
    polish: bool = True
    smoothing: Annotated[float, Field(ge=0)] = 1.0
    fitness_floor: Annotated[float, Field(ge=0)] = 3.0


class DispersionAt(dispersion.Keys):
    """A dispersion curve at a point of the line."""

    x: Position


BasinData = Annotated[HVLine | DispersionAt, Field(discriminator="kind")]


class BasinModel(schema.Document):
    """What ``jaxseis forward`` needs of a basin."""

    basin: BasinSection
    data: list[BasinData] = []
    search: BasinSearch = Field(default_factory=BasinSearch)

    def line(self, folder: Path) -> Line:
        lines = [(number, entry) for number, entry in enumerate(self.data, 1) if isinstance(entry, HVLine)]
        if len(lines) != 1:
            raise InputError(f'data: a basin has one [[data]] of kind "hv_line", and this has {len(lines)}')
        with located(f"data[{lines[0][0]}]"):
            return read_line(lines[0][1], folder, self.basin.wavefield)


class BasinInversion(BasinModel):
    data: Annotated[list[BasinData], Field(min_length=1)]


def _soundings(config: BasinInversion, folder: Path) -> Iterator[Sounding]:
    for number, entry in enumerate(config.data, 1):
        if isinstance(entry, DispersionAt):
            with located(f"data[{number}]"):
                if config.basin.wavefield != "diffuse":
                    raise InputError('a dispersion curve in a basin needs wavefield = "diffuse"')
                if others := sorted(
                    entry.model_fields_set & {"site", "stations", "station_columns", "weight", "noise"}
                ):
                    raise InputError(
                        f"{others[0]}: it has no meaning in a basin, where x places a curve and sigma weighs it"
                    )
                if not config.basin.x[0] <= entry.x <= config.basin.x[1]:
                    raise InputError("x: it lies outside the section")
                curves = entry.data_sets(number, folder, "", noise_learned=True)
            yield from (Sounding(entry.x, cast(dispersion.Dispersion, curve).averaged(25)) for curve in curves)


def basin_problem(config: BasinInversion, folder: Path) -> BasinProblem | DiffuseProblem:
    basin, search, line = config.basin.built(), config.search, config.line(folder)
    for number, hole in enumerate(config.basin.boreholes, 1):
        if not basin.x[0] <= hole.x <= basin.x[1] or hole.depth > basin.max_depth:
            raise InputError(f"basin.boreholes[{number}]: it lies outside the section, or below max_depth")
    boreholes = tuple((hole.x, hole.depth) for hole in config.basin.boreholes)
    soundings = tuple(_soundings(config, folder))
    if config.basin.wavefield == "diffuse":
        given = {key: getattr(search, key) for key in search.model_fields_set}
        used = {key: given.pop(key) for key in ("runs", "seed", "smoothing") if key in given}
        if given:
            warn(f"search: a diffuse inversion has no GA, so it does without {', '.join(sorted(given))}")
        return checked_diffuse(DiffuseProblem(basin, line, boreholes, config.basin.searched(), soundings, **used))
    options = {key: value for key, value in search if key != "levels"}
    problem = BasinProblem(basin, line, (), boreholes, coherent=config.basin.coherent, **options)
    extent = (basin.x[1] - basin.x[0], basin.max_depth)
    levels = []
    for level in search.levels or []:
        cells, steps = (max(round(length / size), 1) for length, size in zip(extent, level.cell, strict=True))
        levels.append(Level(cells, steps, level.max_frequency, level.submodels, level.sweeps, level.generations))
    problem = replace(problem, levels=tuple(levels) or automatic_levels(problem), paced=not levels)
    check_basin(problem)
    return problem


def read_interface(path: Path, basin: Basin) -> np.ndarray:
    """The depth of each of a row of equal cells. A table that is not one of cell centres is interpolated linearly."""
    with columns_named_by(None), read_table(path, headers.INTERFACE) as table:
        x, depth = table.numbers("x"), table.numbers("depth")
    table.require(np.diff(x, prepend=-np.inf) > 0, "x must rise from row to row")
    table.require((depth >= 0) & (depth <= basin.max_depth * (1 + 1e-9)), "the depth is not between 0 and max_depth")
    if np.allclose(x, cell_centres(basin, len(x)), rtol=0, atol=1e-3 * (basin.x[1] - basin.x[0]) / len(x)):
        return depth
    return np.interp(cell_centres(basin, 128), x, depth)

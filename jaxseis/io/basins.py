"""A basin's configuration and its line of H/V curves."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from jaxseis.errors import InputError, located, warn
from jaxseis.forward.basin.section import Basin, Material
from jaxseis.inversion.basin.problem import BasinProblem, Level, Line, cell_centres
from jaxseis.inversion.basin.run import check_basin
from jaxseis.inversion.bounds import ZERO, Law
from jaxseis.io import headers, schema
from jaxseis.io.datasets import source_files, source_table
from jaxseis.io.ratios import Ratio, ratio_curve
from jaxseis.io.tables import Table, read_table
from jaxseis.limits import LIMITS, within

# Curves that share no more frequencies than the first number keep them; others are brought to the second.
_OWN_FREQUENCIES, _COMMON_FREQUENCIES = 100, 40


def _fixed(law: Any) -> tuple[float, float]:
    if not isinstance(law, Law) or law.value.searched or law.gradient.searched or law.exponent != ZERO or law.from_top:
        raise ValueError("expected a number, or { surface = ..., gradient = ... }; only the interface is searched")
    return law.value.low, law.gradient.low


def _side(value: Any, info: ValidationInfo) -> float | str:
    if value in ("open", "bedrock"):
        return 0.0 if value == "bedrock" else value
    if not schema.is_number(value):
        raise ValueError(f'expected "bedrock", "open", or the depth of the sediment beyond that end; got {value!r}')
    return value * schema.km_per_unit(info)


def _twice(value: Any) -> Any:
    return value if isinstance(value, list) else [value, value]


Position = Annotated[float, AfterValidator(lambda value, info: value * schema.km_per_unit(info))]
Pair = Field(min_length=2, max_length=2)


class Rock(schema.Section):
    vp: Annotated[schema.Speed, AfterValidator(_fixed)]
    vs: Annotated[schema.Speed, AfterValidator(_fixed)]
    density: Annotated[schema.Density, AfterValidator(_fixed)]
    q: schema.Positive | None = None
    thickness: schema.Length | None = None


class Borehole(schema.Section):
    x: Position
    depth: schema.Depth


class BasinSection(schema.Section):
    x: Annotated[tuple[float, float], schema.ascending(2, length=True)]
    max_depth: schema.Length
    bedrock: Rock
    sediment: Annotated[list[Rock], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]
    sides: Annotated[list[Annotated[Any, PlainValidator(_side)]], Pair, BeforeValidator(_twice)] = [0.0, 0.0]
    boreholes: list[Borehole] = []
    coherent: bool = False

    def built(self) -> Basin:
        sediment = [Material(**dict(rock)) for rock in self.sediment]
        return Basin(self.x, self.max_depth, sediment, Material(**dict(self.bedrock)), (self.sides[0], self.sides[1]))


class HVLine(schema.Source):
    kind: Literal["hv_line"]
    frequencies: schema.Band | None = None
    points: Annotated[int, Field(ge=2, le=1000)] | None = None
    sigma: schema.Positive | None = None
    sigma_floor: schema.Positive | None = None
    curve_columns: list[str] | None = None


class LevelSection(schema.Section):
    cell: Annotated[list[schema.Length], Pair, BeforeValidator(_twice)]
    max_frequency: schema.Positive = math.inf
    submodels: schema.Count = 1
    sweeps: Annotated[int, Field(ge=1, le=100)] = 3
    generations: schema.Generations = 40


class BasinSearch(schema.Section):
    population: Annotated[int, Field(ge=4, le=2000)] = 20
    levels: Annotated[list[LevelSection], Field(min_length=1, max_length=10)] | None = None
    runs: Annotated[int, Field(ge=1, le=1000)] = 1
    seed: schema.Seed = 0
    polish: bool = True
    smoothing: Annotated[float, Field(ge=0)] = 1.0
    fitness_floor: Annotated[float, Field(ge=0)] = 3.0


class BasinModel(schema.Document):
    """What ``jaxseis forward`` needs of a basin."""

    basin: BasinSection
    data: Annotated[list[HVLine], Field(max_length=1)] = []
    search: BasinSearch = Field(default_factory=BasinSearch)


class BasinInversion(BasinModel):
    data: Annotated[list[HVLine], Field(min_length=1, max_length=1)]


def _curve_file(table: Table, row: int, folder: Path) -> Path:
    """Beside the list, or the only file of that name one folder down."""
    name = table.text("file")[row].replace("\\", "/")
    below = [child / name for child in sorted(folder.iterdir()) if child.is_dir() and (child / name).is_file()]
    if name and not (folder / name).is_file() and len(below) == 1:
        return below[0]
    if not name or not (folder / name).is_file():
        table.fail(row, f"no file {name!r} in {folder}")
    return folder / name


def _curves(entry: HVLine, folder: Path) -> list[tuple[float, str, Ratio]]:
    table = source_table(entry, folder, headers.HV_LINE)
    x = table.numbers("x")
    names = table.text("station") if "station" in table else [""] * len(x)
    within(len(np.unique(x)), LIMITS.sites, "stations", table.source)
    if "file" not in table:
        firsts = np.unique(x, return_index=True)[1]
        return [(x[row], names[row], ratio_curve(table.only(x == x[row]), entry.frequencies)) for row in firsts]
    beside = next((path.parent for path in source_files(entry, folder)), folder)
    paths = [_curve_file(table, row, beside) for row in range(len(x))]
    curves = [ratio_curve(read_table(path, headers.HV, entry.curve_columns), entry.frequencies) for path in paths]
    return [(x[row], names[row] or paths[row].stem, curves[row]) for row in np.argsort(x, kind="stable")]


def _on_grid(grid: np.ndarray, frequency: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of the values nearest to each grid point, or where there are few, their interpolation."""
    log_grid, log_frequency = np.log(grid), np.log(frequency)
    nearest = np.rint((log_frequency - log_grid[0]) / (log_grid[1] - log_grid[0])).astype(int)
    count = np.bincount(nearest, minlength=len(grid))
    means = np.bincount(nearest, values, len(grid)) / np.maximum(count, 1)
    return np.where(count >= 4, means, np.interp(log_grid, log_frequency, values, left=np.nan, right=np.nan))


def read_line(entry: HVLine, folder: Path) -> Line:
    stations = _curves(entry, folder)
    grid = np.unique(np.concatenate([curve.frequency for _, _, curve in stations]))
    own = len(grid) <= (entry.points or _OWN_FREQUENCIES)
    if not own:
        grid = np.geomspace(grid[0], grid[-1], entry.points or _COMMON_FREQUENCIES)
    hv, sigma = np.full((2, len(stations), len(grid)), np.nan)
    stated = [not np.isnan(curve.sigma).all() for _, _, curve in stations]
    if any(stated) and not all(stated) and not entry.sigma:
        warn("some stations have no sigma, so none is used")
    for row, (_, _, curve) in enumerate(stations):
        curve.table.require(np.diff(curve.frequency, prepend=0) > 0, "this station already has this frequency")
        spread = np.full(len(curve.sigma), entry.sigma or 1.0)
        if all(stated) and not entry.sigma:
            spread = np.maximum(curve.sigma, entry.sigma_floor or 0)
            curve.table.require(spread > 0, "sigma is 0 or negative; correct it, or add sigma_floor = ...")
        if own:
            at = np.searchsorted(grid, curve.frequency)
            hv[row, at], sigma[row, at] = curve.value, spread
        else:
            hv[row], sigma[row] = (
                np.exp(_on_grid(grid, curve.frequency, np.log(curve.value))),
                _on_grid(grid, curve.frequency, spread),
            )
    names = np.array([name or str(number) for number, (_, name, _) in enumerate(stations, 1)])
    return Line(names, np.array([x for x, _, _ in stations]), grid, hv, np.nan_to_num(sigma, nan=1))


def _automatic_levels(problem: BasinProblem) -> tuple[Level, ...]:
    """Three levels in the paper's proportions. The finest has 16 steps, and cells of a fifth of the shortest wavelength
    or a quarter of the stations' spacing, whichever is wider."""
    basin, line = problem.basin, problem.line
    span, top = basin.x[1] - basin.x[0], line.frequencies[-1]
    width = max(basin.shortest_wavelength(top) / 5, span / (len(line.x) + 1) / 4)
    coarsest = max(round(span / width / 4), 2)
    finest_columns = span / min(width, basin.shortest_wavelength(top) / 5)  # the paper has 112
    levels = []
    for factor, share, parts, generations in ((1, 0.37, 2, 75), (2, 0.57, 3, 50), (4, 1.0, 4, 40)):
        # Where the data start high, each band still takes its share of their frequencies.
        highest = max(share * top, line.frequencies[math.ceil(share * 0.7 * len(line.frequencies)) - 1])
        level = Level(coarsest * factor, 4 * factor, float(highest), 1, 3, generations)
        wanted = max(round(parts * finest_columns / 112), 1)
        for count in range(min(wanted, level.cells), 0, -1):
            level = level._replace(submodels=count)
            if all(len(problem.submodel_line(level, part).x) for part in level.spans()):
                break
        levels.append(level)
    return tuple(levels)


def basin_problem(config: BasinInversion, folder: Path) -> BasinProblem:
    basin, search = config.basin.built(), config.search
    with located("data[1]"):
        line = read_line(config.data[0], folder)
    for number, hole in enumerate(config.basin.boreholes, 1):
        if not basin.x[0] <= hole.x <= basin.x[1] or hole.depth > basin.max_depth:
            raise InputError(f"basin.boreholes[{number}]: it lies outside the section, or below max_depth")
    boreholes = tuple((hole.x, hole.depth) for hole in config.basin.boreholes)
    options = {key: value for key, value in search if key != "levels"}
    problem = BasinProblem(basin, line, (), boreholes, coherent=config.basin.coherent, **options)
    extent = (basin.x[1] - basin.x[0], basin.max_depth)
    levels = []
    for level in search.levels or []:
        cells, steps = (max(round(length / size), 1) for length, size in zip(extent, level.cell, strict=True))
        levels.append(Level(cells, steps, level.max_frequency, level.submodels, level.sweeps, level.generations))
    problem = replace(problem, levels=tuple(levels) or _automatic_levels(problem))
    check_basin(problem)
    return problem


def read_interface(path: Path, basin: Basin) -> np.ndarray:
    """The depth of each of a row of equal cells. A table that is not one of cell centres is interpolated linearly."""
    table = read_table(path, headers.INTERFACE)
    x, depth = table.numbers("x"), table.numbers("depth")
    table.require(np.diff(x, prepend=-np.inf) > 0, "x must rise from row to row")
    table.require((depth >= 0) & (depth <= basin.max_depth * (1 + 1e-9)), "the depth is not between 0 and max_depth")
    if np.allclose(x, cell_centres(basin, len(x)), rtol=0, atol=1e-3 * (basin.x[1] - basin.x[0]) / len(x)):
        return depth
    return np.interp(cell_centres(basin, 128), x, depth)

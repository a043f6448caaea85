"""What ``jaxseis check`` shows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxseis.appraisal.predictive_check import PredictiveCheck
from jaxseis.appraisal.statement import prior_statement
from jaxseis.core.units import Units, number_text
from jaxseis.data import KINDS
from jaxseis.data.dataset import DataSet
from jaxseis.forward.basin.prism import COARSE, FINE
from jaxseis.problems.layered import Problem
from jaxseis.problems.likelihood import Fitting
from jaxseis.problems.tasks import OpenProblem
from jaxseis.report.fits import Names, fits_figure
from jaxseis.report.parts import Part, Shown, shown
from jaxseis.report.sections import stations_figure
from jaxseis.report.style import Picture
from jaxseis.results.basin import Line
from jaxseis.results.result import Fit
from jaxseis.solvers.basin_diffuse.plan import diffuse_memory, diffuse_seconds
from jaxseis.solvers.basin_diffuse.problem import DiffuseProblem
from jaxseis.solvers.basin_ga.plan import basin_seconds, memory_needed
from jaxseis.solvers.basin_ga.problem import BasinProblem
from jaxseis.solvers.basin_ga.refine import flat_ratios
from jaxseis.solvers.search.appraisal import fit_of, parameter_table
from jaxseis.solvers.search.preview import forecast


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"{max(round(float(f'{seconds / size:.2g}')), 1)} {unit}"


def _span(values: np.ndarray, unit: str = "") -> str:
    ends = dict.fromkeys(number_text(float(x), 3) for x in (np.nanmin(values), np.nanmax(values)))
    return f"{' to '.join(ends)} {unit}".strip()


def _data(curves: Sequence[DataSet], units: Units) -> tuple[Shown, list[str]]:
    """What was read, and a note of how."""
    rows, notes, many = [], [], len({data.site for data in curves}) > 1
    for data in curves:
        look = KINDS[data.kind].look
        (unit, scale), axis = units.convert(look.unit), "s" if look.columns[0].endswith("_s") else "Hz"
        sigma = _span(data.sigma * scale) if data.noise.stated else ""
        rows.append(
            (
                data.site,
                data.name,
                data.kind,
                len(data.x),
                _span(data.x, axis),
                _span(data.observed * scale, unit),
                sigma,
            )
        )
        details = {key: np.unique(value) if key == look.series[0] else value for key, value in data.details().items()}
        for key in details.keys() & {"distances", "aperture_km"}:
            details[f"{key.removesuffix('_km')} ({units.length})"] = details.pop(key) * units.scale
        words = [
            f"{key} {' '.join(map(number_text, np.atleast_1d(value).tolist()))}"
            for key, value in details.items()
            if value is not None
        ]
        words += [f"{key} {_span(np.array(bounds))}" for key, bounds in data.settings.items() if bounds.searched]
        notes += [f"{data.name}: {'; '.join([*words, *filter(None, [data.origin])])}"] * bool(words or data.origin)
    keys = ("site", "data", "kind", "samples", "over", "values", "sigma")
    table = {
        key: np.array(column)
        for key, column in zip(keys, zip(*rows, strict=True), strict=True)
        if many or key != "site"
    }
    return shown("Data", table, units), notes


def _against(fits: list[tuple[str, Fit]], units: Units, limit: str, count: int) -> tuple[Picture, list[str]]:
    """The figure, and a note of each curve that lies outside it. Fits, of ``count`` curves, come with their sites."""
    notes, many = [], len({site for site, _ in fits}) > 1
    for _, fit in fits:
        spread = fit.observed * fit.sigma if KINDS[fit.kind].look.log_y else fit.sigma
        if outside := int(np.sum(~((fit.observed + 2 * spread >= fit.low) & (fit.observed - 2 * spread <= fit.high)))):
            notes.append(
                f"{fit.name}: {outside} samples lie over 2 sigma outside what the models tried within the {limit} give"
            )
    named = [(site if many else "", fit) for site, fit in fits][:12]
    draw = partial(fits_figure, named, units, Names(f"allowed by the {limit}"))
    which = "the data" if count == len(named) else f"the first {len(named)} of {count} curves"
    return Picture("check", f"The figure shows {which} against the range of the {limit}.", draw), notes


def _layered(problem: Problem, units: Units) -> Part:
    expected, count = forecast(problem), problem.genome.size * problem.genome.tasks
    usual, longest = _duration(expected.usual), _duration(expected.longest)
    cost = f"The search has {count} parameter{'s' * (count > 1)}. The run takes roughly {usual} here"
    cost += f", and up to {longest} if its runs disagree." if expected.longest > 1.3 * expected.usual else "."
    table, notes = _data(problem.data, units)
    fits = [(data.site, fit) for data, fit in zip(problem.data, expected.reach, strict=True)]
    picture, outside = _against(fits, units, "bounds", len(fits))
    caption = f"Searched at {problem.sites[0]}; sites have their own bounds" if problem.own_bounds else "Searched"
    searched = shown(caption, parameter_table(problem.parameters[0]), units)
    return Part("", [*(outside + notes)[:40], cost], [table, searched], [picture])


def _open(problem: OpenProblem, units: Units) -> Part:
    tasks, fitting, fits = problem.tasks(), Fitting(problem.data, np.float32), []
    for task in tasks[:12]:
        for data, found in zip(
            task.data, PredictiveCheck(fitting, task, 0).compared(task.prior_genes(256)), strict=True
        ):
            fits.append(
                (data.site, replace(fit_of(data, np.nan, found.predicted), predicted=np.full(len(data.x), np.nan)))
            )
    (table, notes), (picture, outside) = _data(problem.data, units), _against(fits, units, "prior", len(problem.data))
    prior = [f"The prior of {tasks[0].sites[0]}:", *prior_statement(tasks[0], 0, units)]
    return Part("", [*(outside + notes)[:40], *prior], [table], [picture])


def _basin(problem: BasinProblem, units: Units) -> Part:
    line, basin, levels = problem.line, problem.basin, problem.levels
    meshes = [problem.level_mesh(level) for level in levels]
    table = {
        "cell_width_km": np.array([mesh.width * mesh.per_cell for mesh in meshes]),
        "depth_step_km": np.array([basin.max_depth / level.steps for level in levels]),
        "frequencies": np.array([len(mesh.edges) for mesh in meshes]),
        "unknowns": np.array([mesh.line_size * (2 * mesh.columns + 1) for mesh in meshes]),
    }
    table |= {
        key: np.array([getattr(level, key) for level in levels]) for key in ("submodels", "sweeps", "generations")
    }
    cost = basin_seconds(problem), memory_needed(problem)
    return _of_line(line, [shown("Levels", table, units)], cost, flat_ratios(problem)[1], units)


def _diffuse(problem: DiffuseProblem, units: Units) -> Part:
    from jaxseis.solvers.basin_diffuse.flat import flat_curves  # SciPy takes a moment to import

    grids = [problem.grid(problem.basin, fineness) for fineness in (COARSE, FINE)]
    meshes = {
        "cell_width_km": np.array([grid.prism.width for grid in grids]),
        "rows": np.array([len(grid.prism.edges) - 1 for grid in grids]),
        "wavenumbers": np.array([len(grid.waves.k) for grid in grids]),
    }
    tables = [shown("Meshes", meshes, units)]
    if problem.searched:
        tables.append(shown("Searched", problem.sediment_table(low=problem.ranges[0], high=problem.ranges[1]), units))
    curves = flat_curves(problem.basin, problem.line.frequencies)[1]
    return _of_line(problem.line, tables, (diffuse_seconds(problem), diffuse_memory(problem)), curves, units)


def _of_line(line: Line, tables: list[Shown], cost: tuple[float, float], flat: np.ndarray, units: Units) -> Part:
    """``cost`` is in seconds and bytes."""
    sentences = [
        f"{len(line.x)} stations at x = {_span(line.x * units.scale, units.length)}, "
        f"{len(line.frequencies)} frequencies of {_span(line.frequencies, 'Hz')}, H/V of {_span(line.hv)}.",
        f"The run takes roughly {_duration(cost[0])} on this machine's CPU, and up to {cost[1] / 1e9:.1f} GB.",
    ]
    draw = partial(stations_figure, line, None, units, (flat.min(axis=0), flat.max(axis=0)))
    picture = Picture("check", "The figure shows the data against what flat sediment allows.", draw)
    return Part("", sentences, tables, [picture])


def preview(problem: Problem | OpenProblem | BasinProblem | DiffuseProblem, units: str) -> Part:
    if isinstance(problem, OpenProblem):
        return _open(problem, Units(units))
    if isinstance(problem, DiffuseProblem):
        return _diffuse(problem, Units(units))
    return _basin(problem, Units(units)) if isinstance(problem, BasinProblem) else _layered(problem, Units(units))

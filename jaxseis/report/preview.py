"""What ``jaxseis check`` shows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from jaxseis.core.units import Units, number_text
from jaxseis.data.dataset import DataSet
from jaxseis.data.kinds import KINDS
from jaxseis.data.log import Log
from jaxseis.problems.basin import BasinProblem
from jaxseis.problems.layered import LayeredProblem
from jaxseis.report.fits import Names, fits_figure
from jaxseis.report.parts import Part, Shown, shown
from jaxseis.report.sections import stations_figure
from jaxseis.report.style import Picture
from jaxseis.results.result import Fit
from jaxseis.solvers.solver import Preview

_LISTED = 200  # more data sets than this are shown by their kind


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"{max(round(float(f'{seconds / size:.2g}')), 1)} {unit}"


def _span(values: np.ndarray, unit: str = "") -> str:
    ends = dict.fromkeys(number_text(float(x), 3) for x in (np.nanmin(values), np.nanmax(values)))
    return f"{' to '.join(ends)} {unit}".strip()


def _extent(curves: Sequence[DataSet], units: Units) -> str:
    """The periods, times, frequencies or depths of data of one kind."""
    if logs := [data for data in curves if isinstance(data, Log)]:
        return _span(np.concatenate([z for log in logs for z in (log.top, log.bottom)]) * units.scale, units.length)
    axis = "s" if KINDS[curves[0].kind].look.columns[0].endswith("_s") else "Hz"
    return _span(np.concatenate([data.x for data in curves]), axis)


def _data(curves: Sequence[DataSet], units: Units) -> tuple[Shown, list[str]]:
    """What was read, and a note of how."""
    rows, notes, many = [], [], len({data.site.name for data in curves}) > 1
    for data in curves:
        look = KINDS[data.kind].look
        unit, scale = units.convert(look.unit)
        sigma = _span(data.sigma * scale) if data.sigma_is_stated else ""
        rows.append(
            (
                data.site.name,
                data.name,
                data.kind,
                len(data.x),
                _extent([data], units),
                _span(data.observed * scale, unit),
                sigma,
            )
        )
        details = {key: np.unique(value) if key == look.series[0] else value for key, value in data.details().items()}
        details.pop("thicknesses", None)
        for key in details.keys() & {"distances", "aperture_km"}:
            details[f"{key.removesuffix('_km')} ({units.length})"] = details.pop(key) * units.scale
        words = [
            f"{key} {' '.join(map(number_text, np.atleast_1d(value).tolist()))}"
            for key, value in details.items()
            if value is not None
        ]
        words += [f"{key} {_span(np.array(bounds))}" for key, bounds in data.settings.items() if bounds.searched]
        notes += [f"{data.name}: {'; '.join([*words, *filter(None, [data.origin])])}"] * bool(words or data.origin)
    keys = ("site", "data", "kind", "samples", "range", "values", "sigma")
    table = {
        key: np.array(column)
        for key, column in zip(keys, zip(*rows, strict=True), strict=True)
        if many or key != "site"
    }
    return shown("Data", table, units), notes


def _data_by_kind(curves: Sequence[DataSet], units: Units) -> Shown:
    """A row for each kind of data, wave and velocity."""
    groups: dict[str, list[DataSet]] = {}
    for data in curves:
        details = data.details()
        words = [data.kind, *(str(details[key]) for key in ("wave", "velocity", "theory") if key in details)]
        groups.setdefault(" ".join(words), []).append(data)
    rows = []
    for name, group in groups.items():
        look = KINDS[group[0].kind].look
        unit, scale = units.convert(look.unit)
        stated = [data.sigma for data in group if data.sigma_is_stated]
        observed = np.concatenate([data.observed for data in group])
        sigma = _span(np.concatenate(stated) * scale) if stated else ""
        sites, samples = len({data.site.name for data in group}), np.array([len(data.x) for data in group])
        rows.append((name, sites, _span(samples), _extent(group, units), _span(observed * scale, unit), sigma))
    keys = ("kind", "sites", "samples", "range", "values", "sigma")
    return shown("Data", dict(zip(keys, map(np.array, zip(*rows, strict=True)), strict=True)), units)


def _outside(fits: Mapping[DataSet, Fit], limit: str) -> list[str]:
    """A note of each curve that lies outside what the models give."""
    notes = []
    for fit in fits.values():
        spread = fit.observed * fit.sigma if KINDS[fit.kind].look.log_y else fit.sigma
        if outside := int(np.sum(~((fit.observed + 2 * spread >= fit.low) & (fit.observed - 2 * spread <= fit.high)))):
            notes.append(
                f"{fit.name}: {outside} samples lie more than 2 sigma outside the predictions of the models that were "
                f"drawn from the {limit}"
            )
    return notes


def _of_curves(problem: LayeredProblem, found: Preview, units: Units) -> Part:
    if (count := len(problem.data)) > _LISTED:
        table, notes = _data_by_kind(problem.data, units), _data(problem.data[:2], units)[1]
    else:
        table, notes = _data(problem.data, units)
    named = [(data.site.name if len(problem.sites) > 1 else "", fit) for data, fit in found.fits.items()][:12]
    draw = partial(fits_figure, named, units, Names(f"Range allowed by the {found.limit}"))
    which = "the data" if count == len(named) else f"{len(named)} of the {count:,} curves"
    picture = Picture("check", f"The figure compares {which} with the range allowed by the {found.limit}.", draw)
    return Part("", (_outside(found.fits, found.limit) + notes)[:40], [table], [picture])


def _of_line(problem: BasinProblem, found: Preview, units: Units) -> Part:
    line, flat = problem.line, np.asarray(found.flat)
    sentence = (
        f"The line has {len(line.x)} stations at x = {_span(line.x * units.scale, units.length)}. Each has "
        f"{len(line.frequencies)} frequencies from {_span(line.frequencies, 'Hz')}. H/V ranges from {_span(line.hv)}."
    )
    draw = partial(stations_figure, line, None, units, (flat.min(axis=0), flat.max(axis=0)))
    caption = "The figure compares the data with the range of H/V that flat layers of this sediment can produce."
    return Part("", [sentence], [], [Picture("check", caption, draw)])


def _cost(found: Preview) -> list[str]:
    if not (time := found.time):
        return []
    longest = f", or up to {_duration(time.longest)} if it converges slowly" if time.longest > 1.3 * time.usual else ""
    memory = f" It needs up to {found.memory / 1e9:.1f} GB of memory." if found.memory else ""
    rest = "Start-up, compilation" if found.memory else "Start-up"
    return [
        f"The run takes roughly {_duration(time.usual)} on this machine{longest}. {rest} and drawing the figures take "
        f"extra time.{memory}"
    ]


_OF_DATA: dict[str, Callable[..., Part]] = {LayeredProblem.kind: _of_curves, BasinProblem.kind: _of_line}


def preview(problem: LayeredProblem | BasinProblem, found: Preview, units: Units) -> Part:
    """``found`` is the solver's own preview of the run."""
    part = _OF_DATA[problem.kind](problem, found, units)
    tables = [shown(caption, table, units) for caption, table in found.tables.items()]
    return part._replace(sentences=[*part.sentences, *found.sentences, *_cost(found)], tables=part.tables + tables)

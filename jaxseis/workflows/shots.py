"""From shots or noise correlations, as files or arrays, to dispersion curves."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.gather import CROSS_LINE, Gather
from jaxseis.core.units import Units
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.dispersion_labels import EFFECTIVE, Label
from jaxseis.io.formats.dispersion_points import dispersion_curve
from jaxseis.io.formats.shot_files import read_shot_files
from jaxseis.io.formats.shot_files.correlations import folded
from jaxseis.io.formats.topography_files import read_topography
from jaxseis.io.tables.headers import DISPERSION
from jaxseis.io.tables.reader import table_of
from jaxseis.io.text import find
from jaxseis.processing.curve import Curve, choice, positive
from jaxseis.processing.masw.line import curves_along
from jaxseis.processing.masw.options import BESSEL, Options, Pair, in_metres_per_second
from jaxseis.processing.masw.traces import components_of, one_component, placed, wave_of


def _of_arrays(shots: Any, rate: float | None, correlations: bool) -> list[list[Gather]]:
    if rate is None:
        raise InputError("shots: arrays need the rate, in samples a second")
    arrays = [shots] if np.ndim(shots[0]) < 2 else shots
    found = []
    for number, array in enumerate(arrays, 1):
        traces, name = np.ma.filled(np.ma.asarray(array), np.nan), f"array {number}"
        if traces.ndim != 2 or traces.dtype.kind not in "fiu" or len(traces) > traces.shape[1]:
            raise InputError(
                f"{name}: expected real numbers with a row for each trace and more samples than traces; got "
                f"{traces.dtype} of shape {list(traces.shape)}"
            )
        gather = Gather(name, traces.astype(float), rate, np.zeros(len(traces)), None, None, correlations=correlations)
        found.append([gather])
    return found


def _read(shots: Any, rate: float | None, correlations: bool) -> tuple[list[list[Gather]], list[Path]]:
    """The gathers of each file or array, and the files."""
    items: list[Any] = [shots] if isinstance(shots, str | os.PathLike) else list(shots)
    if not items:
        raise InputError("no file of shots is given")
    if not any(isinstance(item, str | os.PathLike) for item in items):
        return _of_arrays(items, rate, correlations), []
    return read_shot_files(paths := find(items), rate, correlations=correlations), paths


def _guide(guide: Any, wave: str) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The frequencies and the velocities in m/s of each mode."""
    is_file = isinstance(guide, str | Path)
    with dispersion_table(Path(guide), None) if is_file else table_of(guide, DISPERSION) as table:
        points = dispersion_curve(table, Label(wave, "phase")).completed(Label(wave, "phase", 0))
        table.pass_over_all(table.columns)
    points = points.only((points.wave == wave) & (points.type == "phase"))
    modes = np.where(points.mode == EFFECTIVE, 0, points.mode)
    found = {}
    for mode in np.unique(modes).tolist():
        f, first = np.unique(1 / points.period[modes == mode], return_index=True)
        found[mode] = f, 1000 * points.velocity[modes == mode][first]
    if not found or min(len(f) for f, _ in found.values()) < 2:
        raise InputError(
            f"{guide if is_file else 'guide'}: each mode needs two or more {wave.title()} phase velocities"
        )
    return found


def _delayed(gather: Gather, delay: float, from_file: bool) -> Gather:
    if not gather.correlations:
        return gather._replace(delays=np.full(len(gather.traces), delay))
    if from_file:
        raise InputError(f"{gather.name}: the first lag of a correlation is its header's b; --delay cannot replace it")
    return gather._replace(traces=np.array([folded(trace, -delay * gather.rate) for trace in gather.traces]))


def _moved(gather: Gather, distance: float) -> Gather:
    assert gather.receivers is not None and gather.source is not None
    if gather.receivers[:, 1].any():
        raise InputError(f"{gather.name}: its receivers have two coordinates, so --roll needs --spacing or --receivers")
    move = np.array([distance, 0])
    return gather._replace(receivers=gather.receivers + move, source=gather.source + move, offsets_only=False)


def _in_units(curve: Curve, units: Units) -> Curve:
    evidence = dict(curve.evidence)
    if "stations" in evidence:
        evidence["stations"] = [_in_units(own, units) for own in evidence["stations"]]
        evidence["list"] = units.table(evidence["list"])
    return replace(curve, table=units.table(curve.table), evidence=evidence)


def masw(
    shots: str | Path | Iterable[str | Path] | np.ndarray | Iterable[np.ndarray],
    *,
    source: float | Sequence[float] | None = None,
    spacing: float | None = None,
    receivers: Sequence[float] | None = None,
    delay: float | None = None,
    rate: float | None = None,
    method: str | None = None,
    frequencies: Pair | None = None,
    points: int = 80,
    velocities: Pair | None = None,
    wave: str | None = None,
    traces: Iterable[int] | None = None,
    offsets: Pair | None = None,
    times: Pair | None = None,
    mute: Pair | None = None,
    wavelengths: Pair | None = None,
    guide: Any = None,
    modes: int = 1,
    roll: float | None = None,
    window: float | None = None,
    step: float | None = None,
    topography: str | Path | Sequence[Sequence[float]] | np.ndarray | None = None,
    units: str = "km",
) -> Curve:
    """Phase velocities from shot gathers or from stacked noise correlations.

    Parameters
    ----------
    shots : paths or arrays
        Files of SEG-2, SEG-Y, Seismic Unix, SAC or text; or one array ``[trace, sample]`` for each shot.
    source, spacing, receivers : float or sequence of float
        Positions along the line in m, in place of the headers'. ``spacing`` puts the first receiver at 0. ``source``
        is one position, or one for each file. For correlations, ``receivers`` are the distances.
    delay, rate : float
        The time from the shot to the first sample in s, and the samples in a second, in place of the headers'.
        For arrays of correlations, ``delay`` is the first lag; two-sided ones are folded.
    method : {"cylindrical", "phase-shift", "frequency-bessel"}
        The first is the default for shots. The last takes the traces as noise correlations.
    frequencies, points : pair of float, and int
        The band in Hz, and the number of frequencies in it.
    velocities : pair of float
        The range that is searched, in km/s or in m/s.
    wave : {"rayleigh", "love"}
        It chooses the component, and labels the curve. By default the headers decide.
    traces : iterable of int
        The numbers of the traces to use, counted from 1 in each shot.
    offsets, wavelengths : pair of float
        The least and greatest distance from the source, and wavelength of a pick, in m.
    times, mute : pair of float
        Keep only the samples between two times in s, or those that arrive between two speeds in km/s or m/s.
    guide : path, Curve or mapping of columns
        A rough dispersion curve, with a ``mode`` column if it has several. The ridges nearest to it are picked.
    modes : int
        How many modes to pick without a guide.
    roll : float
        How far the source and the spread move from each shot to the next, in m, if the headers do not say.
    window, step : float
        Cut the line into windows of this length, at this step, in m. The step is half a window by default.
    topography : path or array
        Rows of position along the line and elevation, in m, in place of the headers' elevations.
    units : {"km", "m"}
        Of the table.

    Returns
    -------
    Curve
        Shots from several places give one table with the columns ``station`` and ``x_km``, and each place's own curve
        in ``evidence["stations"]``.
    """
    positive(spacing=spacing, rate=rate, window=window, step=step)
    choice("wave", wave or "rayleigh", ("rayleigh", "love"))
    choice("units", units, ("km", "m"))
    if spacing and receivers is not None:
        raise InputError("give only one of spacing and receivers")
    if step and not window:
        raise InputError("step is that of a moving window, so give window too; roll moves the spread from shot to shot")
    for name, values in (("source", source), ("receivers", receivers), ("delay", delay), ("roll", roll)):
        if values is not None and not np.isfinite(values).all():
            raise InputError(f"{name} is {values}; it must be finite")
    files, paths = _read(shots, rate, method == BESSEL)
    if np.size(np.array(source)) not in (1, len(files)):
        raise InputError(f"source: give one position, or one for each of the {len(files)} files")
    every = [gather for own in files for gather in own]
    wave, numbers, gathers = wave or wave_of(every), None if traces is None else list(traces), []
    for own, position in zip(files, np.broadcast_to(np.array(source), len(files)).tolist(), strict=True):
        if position is not None and not roll and len({np.array(x.source, float).tobytes() for x in own}) > 1:
            raise InputError(
                f"{own[0].name}: its file holds shots at several sources, so one position cannot replace them"
            )
        own = own if delay is None else [_delayed(gather, delay, bool(paths)) for gather in own]
        gathers += [placed(one_component(gather, wave), position, spacing, receivers, numbers) for gather in own]
    gathers = [_moved(gather, number * roll) for number, gather in enumerate(gathers)] if roll else gathers
    speeds = {name: in_metres_per_second(name, x) for name, x in (("velocities", velocities), ("mute", mute))}
    options = Options(
        method=method or (BESSEL if gathers[0].correlations else "cylindrical"),
        wave=wave,
        frequencies=frequencies,
        points=points,
        wavelengths=wavelengths,
        offsets=offsets,
        times=times,
        modes=modes,
        guide=None if guide is None else _guide(guide, wave),
        **speeds,
    )
    curve = curves_along(gathers, options, window, step, None if topography is None else read_topography(topography))
    if wave == "rayleigh" and any(components_of(gather) > {CROSS_LINE} for gather in every):
        curve.findings.append("the cross-line traces were not used; --wave love picks Love waves from them")
    paths += [Path(item) for item in (guide, topography) if isinstance(item, str | Path)]
    return replace(_in_units(curve, Units(units)), inputs=tuple(str(path.resolve()) for path in paths))

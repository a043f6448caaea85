"""From shots or noise correlations, as files or arrays, to dispersion curves."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.gather import CROSS_LINE
from jaxseis.core.units import Units
from jaxseis.io.formats.topography_files import read_topography
from jaxseis.processing.curve import Curve, choice, positive
from jaxseis.processing.masw.line import curves_along
from jaxseis.processing.masw.options import BESSEL, Options, Pair, check_numbers, in_metres_per_second
from jaxseis.processing.masw.traces import components_of, one_component, placed, rolled, wave_of
from jaxseis.workflows.shot_inputs import delayed, in_shooting_order, read_guide, read_shots, trace_numbers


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
    traces: str | Iterable[int] | None = None,
    offsets: Pair | None = None,
    times: Pair | None = None,
    mute: Pair | None = None,
    wavelengths: Pair | None = None,
    guide: Any = None,
    modes: int = 1,
    roll: float | None = None,
    window: float | None = None,
    step: float | None = None,
    topography: Any = None,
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
    traces : iterable of int, or str
        The numbers of the traces to use, counted from 1 in each shot; or text such as "1-12,15" or "1-72:3".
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
    topography : path, mapping of columns or array
        The columns ``x_m`` and ``elevation_m``, in place of the headers' elevations.
    units : {"km", "m"}
        Of the table.

    Returns
    -------
    Curve
        Shots from several places give one table with the columns ``station`` and ``x_km``, and each place's own curve
        in ``evidence["stations"]``.
    """
    check_numbers(0, spacing=spacing, rate=rate, window=window, step=step, delay=delay, roll=roll)
    check_numbers(1, receivers=receivers, source=None if source is None else np.atleast_1d(source))
    positive(spacing=spacing, rate=rate, window=window, step=step)
    choice("wave", wave or "rayleigh", ("rayleigh", "love"))
    choice("units", units, ("km", "m"))
    if spacing and receivers is not None:
        raise InputError("give only one of spacing and receivers")
    if step and not window:
        raise InputError(
            "step is the distance between moving windows, so give window too; if the spread moves from shot to shot, "
            "use roll"
        )
    files, paths = read_shots(shots, rate, method == BESSEL)
    if np.size(np.array(source)) not in (1, len(files)):
        raise InputError(f"source: give one position, or one for each of the {len(files)} files")
    every, sources = [gather for own in files for gather in own], np.broadcast_to(np.array(source), len(files)).tolist()
    wave, numbers, gathers = wave or wave_of(every), None if traces is None else trace_numbers(traces), []
    for index in in_shooting_order(paths, len(files)):
        own, position = files[index], sources[index]
        if position is not None and not roll and len({np.array(x.source, float).tobytes() for x in own}) > 1:
            raise InputError(
                f"{own[0].name}: its file has shots at several sources, so one source position cannot replace them"
            )
        own = own if delay is None else [delayed(gather, delay, bool(paths)) for gather in own]
        gathers += [placed(one_component(gather, wave), position, spacing, receivers, numbers) for gather in own]
    gathers = rolled(gathers, roll) if roll else gathers
    options = Options(
        method=method or (BESSEL if gathers[0].correlations else "cylindrical"),
        wave=wave,
        frequencies=frequencies,
        points=points,
        wavelengths=wavelengths,
        offsets=offsets,
        times=times,
        modes=modes,
        guide=None if guide is None else read_guide(guide, wave),
        velocities=in_metres_per_second("velocities", velocities),
        mute=in_metres_per_second("mute", mute, zero=True),
    )
    curve = curves_along(gathers, options, window, step, None if topography is None else read_topography(topography))
    if wave == "rayleigh" and any(components_of(gather) > {CROSS_LINE} for gather in every):
        curve.findings.append("the cross-line traces were not used; to pick Love waves from them, use --wave love")
    paths += [Path(item) for item in (guide, topography) if isinstance(item, str | Path)]
    return replace(_in_units(curve, Units(units)), inputs=tuple(str(path.resolve()) for path in paths))

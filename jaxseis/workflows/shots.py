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
    """Pick phase velocities from shot gathers (MASW) or from stacked noise correlations.

    This is the Python form of ``jaxseis masw``. It computes a dispersion image, and picks the ridges of the image.
    The geometry is read from the file headers, unless you give it as arguments. Note that lengths are in m here, and
    not in km. See docs/masw.md and docs/shot-curves.md.

    Parameters
    ----------
    shots : str, Path, ndarray or a list of them
        SEG-2, SEG-Y, Seismic Unix, SAC or text files, or patterns that match them. Alternatively, one array
        ``[trace, sample]`` for each shot. Arrays need ``rate`` and the geometry.
    source : float or sequence of float, optional
        The source position along the line, in m. Give one position, or one for each file.
    spacing : float, optional
        The receiver spacing, in m. The first receiver is then at position 0.
    receivers : sequence of float, optional
        The receiver positions along the line in m, instead of ``spacing``. For correlations, these are the
        distances between the stations.
    delay : float, optional
        The time from the shot to the first sample, in s. For arrays of correlations, this is the first lag; the
        positive and negative lags are averaged. It cannot be given for files of correlations.
    rate : float, optional
        The sampling rate, in Hz.
    method : {"cylindrical", "phase-shift", "frequency-bessel"}, optional
        The transform for the dispersion image. "cylindrical" is beamforming with cylindrical waves (Zywicki and Rix
        2005), and is the default for shots. "phase-shift" uses plane waves (Park et al. 1998). "frequency-bessel"
        (Wang et al. 2019) treats the traces as noise correlations, and is the default for them.
    frequencies : (float, float), optional
        The frequency range, in Hz. The default for shots is 3 to 100 Hz, or lower if the sampling rate requires it.
        For correlations, it follows from the sampling rate, the longest lag and the largest distance.
    points : int, default 80
        The number of frequencies in that range.
    velocities : (float, float), optional
        The range of phase velocities to search, in m/s or km/s. The default is 40 to 2,500 m/s, or 100 to 6,000 m/s
        for correlations over more than 1 km.
    wave : {"rayleigh", "love"}, optional
        Rayleigh waves use the vertical traces, and Love waves use the cross-line traces. The default is "rayleigh",
        or "love" if there are only cross-line traces.
    traces : str or iterable of int, optional
        The traces to use, counted from 1 in each shot. Text such as "1-12,15" is accepted, and "1-72:3" selects
        every third trace.
    offsets : (float, float), optional
        Use only the receivers in this range of distance from the source, in m.
    times : (float, float), optional
        Mute the samples outside this range of time after the shot, in s.
    mute : (float, float), optional
        Mute the arrivals outside this range of velocity (offset divided by time), in m/s or km/s.
    wavelengths : (float, float), optional
        The shortest and longest wavelength to pick, in m. By default they follow from the receiver spread.
    guide : str, Path, Curve or mapping of columns, optional
        An approximate dispersion curve. The ridge nearest to it is picked. With a ``mode`` column, it guides several
        modes.
    modes : int, default 1
        The largest number of modes to pick without a guide, from 1 to 10.
    roll : float, optional
        The distance by which the source and the spread move between shots, in m. Use it if all files have the same
        positions in their headers.
    window : float, optional
        Divide the line into moving windows of this length in m, and pick one curve in each window.
    step : float, optional
        The distance between moving windows, in m. The default is half of ``window``.
    topography : str, Path, mapping of columns or array, optional
        The elevations along the line, as the columns ``x_m`` and ``elevation_m``.
    units : {"km", "m"}, default "km"
        The units of the returned table: km and km/s, or m and m/s.

    Returns
    -------
    Curve
        The picks and their standard deviations, with a ``mode`` column if several modes were picked. Several
        locations along a line give one table that also has the columns ``station`` and ``x_km`` (or ``x_m``). The
        curve of each location is then in ``evidence["stations"]``.

    Raises
    ------
    InputError
        If a file cannot be read, if the geometry is missing or impossible, or if no ridge can be picked.

    Examples
    --------
    After ``jaxseis example masw``:

    >>> import jaxseis as js
    >>> curve = js.masw("masw/shot*.sgy", frequencies=(5, 60), units="m")
    >>> list(curve.table)
    ['frequency_hz', 'velocity_m_s', 'sigma_m_s']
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

"""Surface-to-borehole spectral ratios of earthquakes."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import obspy

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.limits import check_sensor_depth
from jaxseis.processing import sesame
from jaxseis.processing.curve import Curve, positive
from jaxseis.processing.motion.account import keeping_warnings, warn_of_succession, with_account
from jaxseis.processing.motion.options import Choices, Names, RecordOptions, admits, checked_choices, patterns
from jaxseis.processing.motion.pieces import Piece, header, pieces_of
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.motion.sensors import Sensor, one_sensor, one_station, sensors_of
from jaxseis.processing.spectral_ratios import Spectra, each_event, ratio_grid, statistics, strongest


def _placed(piece: Piece, below: bool) -> Piece:
    return replace(piece, code=piece.code._replace(in_borehole=below))


def _sensors(stream: obspy.Stream, borehole: obspy.Stream | None, wanted: Names, choices: Choices) -> list[Sensor]:
    """What the user says decides which is in the borehole; else KiK-net's codes; else the sensors' depths."""
    pieces = pieces_of(stream, choices)
    if borehole is not None:
        above, below = pieces, pieces_of(borehole, choices)
        pieces = [_placed(p, False) for p in above if not p.code.in_borehole] or [_placed(p, False) for p in above]
        pieces += [p for p in below if p.code.in_borehole] or [_placed(p, True) for p in below]
    elif wanted:
        pieces = [_placed(p, admits(patterns(wanted), [*p.spellings(), p.location, p.station])) for p in pieces]
    sensors = sensors_of(pieces, choices)
    depths = {sensor.pieces[0].depth for sensor in sensors}
    if not any(sensor.key.in_borehole for sensor in sensors) and len(depths) > 1:
        sensors = [replace(s, key=s.key._replace(in_borehole=s.pieces[0].depth > min(depths))) for s in sensors]
    levels = [[sensor for sensor in sensors if sensor.key.in_borehole == below] for below in (False, True)]
    if not all(levels):
        raise InputError(
            "a surface sensor and a borehole sensor are needed, but they cannot be identified among "
            f"{listed(map(str, sensors))}. Give KiK-net's channels 1 and 2, give the sensor depths with --inventory, "
            "or name the borehole records with --borehole-files or --borehole-channels"
        )
    return one_station(levels[0]) + one_station(levels[1])


def _both(event: list[Sensor]) -> list[tuple[Sensor, str]]:
    levels = [[sensor for sensor in event if sensor.key.in_borehole == below] for below in (False, True)]
    if not all(levels):
        raise InputError(f"{event[0].pieces[0]}: the other sensor has no record at that time")
    return [(one_sensor(level, "NE"), "NE") for level in levels]


def _depth(recording: Recording) -> float | None:
    """In km. KiK-net's headers give each sensor's height above the sea, or −9999."""
    above, below = (sensor.pieces[0] for sensor, _, _ in recording.parts)
    heights = [header(piece.stats, "station_elevation", "stel") for piece in (above, below)]
    if below.depth > above.depth:
        if above.depth > 0.1 * below.depth:
            warn(
                f"{above.id} is {above.depth:g} m deep, but an inversion assumes that the upper sensor is at the "
                "surface"
            )
        return below.depth / 1000
    return float(heights[0] - heights[1]) / 1000 if None not in heights and heights[0] > heights[1] > -9999 else None


@keeping_warnings
def borehole_ratio(
    stream: obspy.Stream,
    borehole: obspy.Stream | None = None,
    *,
    depth: float | None = None,
    window: float | None = None,
    frequencies: tuple[float, float] | None = None,
    points: int = 256,
    smoothing: str = "konno-ohmachi",
    bandwidth: float | None = None,
    horizontals: str = "quadratic",
    taper: float = 0.1,
    inventory: obspy.Inventory | None = None,
    borehole_channels: Names = None,
    **options: Unpack[RecordOptions],
) -> Curve:
    """Compute the surface-to-borehole spectral ratio of the horizontal motion of earthquakes.

    This is the Python form of ``jaxseis hv --borehole``. Each earthquake gives one time window, which contains its
    strongest horizontal motion. The curve is the geometric mean of the ratios::

        ratio(f) = exp( mean over the earthquakes of ln[ S(H_surface)(f) / S(H_borehole)(f) ] )

    H is the combined amplitude spectrum of the two horizontal components, and S is the smoothing. The two sensors are
    identified by their KiK-net channel codes, or by their depths in ``inventory``. For other records, give ``borehole``
    or ``borehole_channels``. See docs/records.md.

    Parameters
    ----------
    stream : obspy.Stream
        The earthquake records of both sensors. If you give ``borehole``, these are the surface records.
    borehole : obspy.Stream, optional
        The records of the borehole sensor.
    depth : float, optional
        The depth of the borehole sensor, in km. By default it comes from the metadata. It does not change the ratio,
        but an inversion needs it.
    window : float, optional
        The length of the time window, in s. The default is 40.
    frequencies : (float, float), optional
        The frequency range, in Hz. The default is 0.2 to 20 Hz, but at least 6 / ``window`` and at most 0.4 times the
        sampling rate.
    points : int, default 256
        The number of logarithmically spaced frequencies in that range.
    smoothing : {"konno-ohmachi", "parzen"}, default "konno-ohmachi"
        The smoothing window for the amplitude spectra. The default is that of Konno and Ohmachi (1998).
    bandwidth : float, optional
        The coefficient b of the Konno-Ohmachi window (default 40), or the bandwidth of the Parzen window in Hz
        (default 0.2).
    horizontals : {"quadratic", "geometric", "arithmetic", "total", "maximum"}, default "quadratic"
        How the horizontal amplitudes N and E are combined. In this order, the choices are √((N² + E²)/2), √(N·E),
        (N + E)/2, √(N² + E²) and the larger of the two.
    taper : float, default 0.1
        The fraction of each time window that is tapered (Tukey window), from 0 to 1.
    inventory : obspy.Inventory, optional
        The depths, orientations and instrument responses of the sensors.
    borehole_channels : str or sequence of str, optional
        Names or patterns that identify the borehole sensor in ``stream``, by its channels, location or station.
    **options
        The options that select and correct the records, such as ``channels`` and ``start``. See ``hv``.

    Returns
    -------
    Curve
        The columns are ``frequency_hz``, ``ratio`` and ``sigma_ln``, which is the standard deviation of ln(ratio) over
        the earthquakes. With only one earthquake, it is set to 0.3. If the depth is known, it is in
        ``settings["depth_km"]``.

    Raises
    ------
    InputError
        If the two sensors cannot be identified, or if no earthquake has usable records from both.

    Examples
    --------
    After ``jaxseis example records``, make borehole records that have half the amplitude of the surface records:

    >>> import jaxseis as js
    >>> surface = js.read_records("records/event*.sac")
    >>> borehole = surface.copy()
    >>> for trace in borehole:
    ...     trace.data = trace.data / 2
    >>> curve = js.borehole_ratio(surface, borehole, depth=0.1, points=4)
    >>> print(curve.table["ratio"].round(2))
    [2. 2. 2. 2.]
    """
    positive(window=window, depth=depth)
    if depth:
        check_sensor_depth(depth, "depth")
    choices, window = checked_choices(inventory, **options), window or 40.0
    recordings = list(each_event(_sensors(stream, borehole, borehole_channels, choices), _both))
    if not recordings:
        raise InputError("no earthquake was recorded by both sensors")
    warn_of_succession(recordings)
    grid = ratio_grid(frequencies, points, window, min(recording.rate for recording in recordings))
    spectra, logs, damage = Spectra(grid, smoothing, bandwidth, horizontals, taper), [], []
    dead: list[int] = []
    for recording in recordings:
        start, count = strongest(recording, window)
        cut = recording.cut(start, count)
        assert cut  # it lies within an unbroken stretch
        logs.append(spectra.log_ratio(spectra.transformed(cut.motion[None], recording.rate), count, recording.rate))
        damage.append(cut.damage())
        dead += [len(logs) - 1] if cut.dead else []
    # Damaged earthquakes are left out while others remain.
    every, used = np.concatenate(logs), np.array([not text or all(damage) for text in damage])
    used[dead] = False
    for recording, text, kept in zip(recordings, damage, used, strict=True):
        if text:
            fate = "which distorts the ratio" if kept else "so that earthquake was left out"
            warn(f"{text} in the earthquake of {str(recording.start)[:19]}, {fate}")
    if not used.any():
        raise InputError(f"{damage[0]}: every earthquake has a dead channel during its strongest motion")
    name, depth = recordings[0].name, depth or _depth(recordings[0])
    if not depth:
        warn(f"{name}: the depth of the borehole sensor is missing, and an inversion needs it; give --depth in km")
    mean, sigma = statistics(grid, every[used], name)
    settings = {"window_s": window, "events": int(used.sum())} | spectra.settings
    settings |= {"depth_km": depth} if depth else {}
    findings = [f"{used.sum()} earthquakes were used, each cut to the time span that all its channels share"]
    if clear := [index for index in sesame.maxima(mean) if mean[index] > 0.5 * mean.max()]:
        findings.append(f"The first clear peak is at {grid[clear[0]]:.3g} Hz, with amplitude {mean[clear[0]]:.3g}")
    evidence = {"windows": np.exp(np.clip(every, -30, 30)), "used": used, "peak": None, "station": name}
    table = {"frequency_hz": grid, "ratio": mean, "sigma_ln": sigma}
    return with_account(Curve("spectral_ratio", table, settings, findings, evidence), recordings, choices)

"""H/V of noise and of earthquake coda, at one station or along a line."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import obspy

from jaxseis.core.errors import InputError, warn
from jaxseis.processing import geometry, sesame
from jaxseis.processing.checks import ambient, machinery
from jaxseis.processing.curve import Curve, positive
from jaxseis.processing.motion.account import keeping_warnings, warn_of_succession, with_account
from jaxseis.processing.motion.options import RecordOptions, checked_choices
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.motion.sensors import Sensor, are_unnamed_in_turn, find_sensors, one_sensor, one_station
from jaxseis.processing.spectral_ratios import Spectra, each_event, ratio_grid, statistics, strongest
from jaxseis.processing.windows import Survey, tally, window_times

_SHOWN_WINDOWS = 200

Schedule = list[tuple[Recording, np.ndarray]]  # the times of each recording's windows


@dataclass(frozen=True)
class _Recipe:
    spectra: Spectra
    window: float
    overlap: float
    reject: float | None
    coda: float | None
    reject_peaks: float | None
    by_azimuth: float | None

    def schedule(self, recordings: list[Recording]) -> Schedule:
        firsts = [0 if self.coda is None else strongest(one, 1)[0] + self.coda for one in recordings]
        times = [window_times(r, self.window, self.overlap, first) for r, first in zip(recordings, firsts, strict=True)]
        if not any(map(len, times)):
            last = recordings[-1]
            length = (
                f"the channels share only {last.duration:g} s, which is too short"
                if self.coda is None
                else "the coda is too short"
            )
            raise InputError(f"{last.name}: {length} for a window of {self.window:g} s; use a shorter window")
        return list(zip(recordings, times, strict=True))

    def transforms(
        self, schedule: Schedule, survey: Survey, lines: list[machinery.Line]
    ) -> Iterator[tuple[np.ndarray, int, float]]:
        """Batches of spectra ``[window, axis, bin]`` without the lines, each with its windows' length and rate."""
        for recording, times in schedule:
            for windows in survey.batches(recording, times, self.window):
                spectra = self.spectra.transformed(windows, recording.rate)
                if lines:
                    tight = self.spectra.transformed(windows, recording.rate, 1.0)
                    spectra = machinery.without(lines, spectra, tight, recording.rate)
                yield spectra, windows.shape[-1], recording.rate

    def log_ratios(self, schedule: Schedule, survey: Survey, lines: list[machinery.Line]) -> np.ndarray:
        batches = self.transforms(schedule, survey, lines)
        return np.concatenate([self.spectra.log_ratio(*batch).astype(np.float32) for batch in batches])

    def azimuthal(self, schedule: Schedule, used: np.ndarray, lines: list[machinery.Line]) -> dict[str, np.ndarray]:
        """Each direction's horizontal motion over the vertical, in the windows that are used."""
        assert self.by_azimuth
        angles, grid = np.arange(0, 180 - 1e-9, self.by_azimuth), self.spectra.grid
        sums, done = np.zeros((2, len(angles), len(grid))), 0
        for spectra, count, rate in self.transforms(schedule, Survey(""), lines):
            north, east, up = spectra[used[done : (done := done + len(spectra))]].swapaxes(0, 1)
            vertical = self.spectra.smoothed_log(np.abs(up), count, rate)
            for row, angle in enumerate(np.radians(angles)):
                along = np.abs(np.cos(angle) * north + np.sin(angle) * east)
                logs = self.spectra.smoothed_log(along, count, rate) - vertical
                sums[:, row] += logs.sum(axis=0), np.square(logs).sum(axis=0)
        mean, square = sums / used.sum()
        sigma = np.sqrt(np.maximum(square - mean**2, 0) * used.sum() / max(used.sum() - 1, 1))
        table = {"azimuth_deg": np.repeat(angles, len(grid)), "frequency_hz": np.tile(grid, len(angles))}
        return table | {"hv": np.exp(mean).ravel(), "sigma_ln": sigma.ravel()}

    def station(self, recordings: list[Recording]) -> Curve:
        schedule, name, grid = self.schedule(recordings), recordings[0].name, self.spectra.grid
        every = self.log_ratios(schedule, survey := Survey(name), [])
        used, left_out = survey.chosen(self.reject if self.coda is None else None)
        lines: list[machinery.Line] = []
        if self.coda is None:
            (recording, times), *_ = schedule
            if found := machinery.find_lines(recording, times[used], self.window, self.spectra):
                cured = self.log_ratios(schedule, Survey(name), found)
                lines = machinery.that_matter(found, grid, (every - cured)[used].mean(axis=0), name)
                if lines:
                    every = cured if lines == found else self.log_ratios(schedule, Survey(name), lines)
            ambient.check_for_earthquake(recording, survey.envelopes[used])
            ambient.check_for_change(recording, times[used], self.window, grid, every[used])
        if self.reject_peaks:
            agreeing = sesame.agreeing_windows(grid, every[used], self.reject_peaks)
            used[used], left_out["with an outlying peak frequency"] = agreeing, int(np.sum(~agreeing))

        mean, sigma = statistics(grid, every[used].astype(float), name)
        peak = sesame.assess(grid, every[used], mean, sigma, self.window)
        shown = slice(None, None, max(len(every) // _SHOWN_WINDOWS, 1))
        evidence = {"windows": np.exp(every[shown]), "used": used[shown], "peak": peak, "station": name}
        settings = {"windows": int(used.sum())} | (peak.settings() if peak else {})
        settings |= {"machinery_hz": [round(line.frequency, 2) for line in lines]} if lines else {}
        findings = [
            tally(used, left_out),
            *(peak.findings() if peak else ["The curve has no peak within its frequency band"]),
        ]
        curve = Curve("hv", {"frequency_hz": grid, "hv": mean, "sigma_ln": sigma}, settings, findings, evidence)
        if not self.by_azimuth:
            return curve
        if any(recording.frame != "north" for recording in recordings):
            warn(
                f"{name}: the direction of north is not known, so azimuths are measured from the first horizontal "
                "component. Give the azimuth of that component with --azimuth"
            )
        return _with_azimuths(curve, self.azimuthal(schedule, used, lines))


def _with_azimuths(curve: Curve, table: dict[str, np.ndarray]) -> Curve:
    curve = replace(curve, further={"azimuth": table})
    if "f0_hz" not in curve.settings:
        return curve
    angles, heights = (table[key][table["frequency_hz"] == curve.settings["f0_hz"]] for key in ("azimuth_deg", "hv"))
    ends = [f"{heights[at]:.3g} at azimuth {angles[at]:g}°" for at in (heights.argmin(), heights.argmax())]
    finding = f"H/V at the peak varies from {ends[0]} to {ends[1]}"
    found = {
        "f0_azimuth_deg": float(angles[heights.argmax()]),
        "f0_azimuth_ratio": float(heights.max() / heights.min()),
    }
    return replace(curve, settings=curve.settings | found, findings=[*curve.findings, finding])


def _recordings(sensors: list[Sensor], of_earthquakes: bool) -> list[Recording]:
    if not of_earthquakes:
        return [Recording([(one_sensor(sensors, "NEZ"), "NEZ")])]
    if not (recordings := list(each_event(sensors, lambda event: [(one_sensor(event, "NEZ"), "NEZ")]))):
        raise InputError("none of the earthquakes can be used")
    warn_of_succession(recordings)
    return recordings


def _line(curves: dict[str, Curve], points_km: np.ndarray, degrees: np.ndarray | None) -> Curve:
    x = geometry.along_line(points_km)
    order = np.argsort(x, kind="stable")
    names, ordered = np.array(list(curves))[order], [list(curves.values())[index] for index in order]

    def joined(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        rows = len(tables[0]["hv"])
        table = {"station": np.repeat(names, rows), "x_km": np.repeat(x[order], rows)}
        return table | {key: np.concatenate([own[key] for own in tables]) for key in tables[0]}

    findings = [f"{name}: {'. '.join(curve.findings[:2])}" for name, curve in zip(names, ordered, strict=True)]
    further = {key: joined([curve.further[key] for curve in ordered]) for key in ordered[0].further}
    if (off := geometry.off_line(points_km)) > geometry.OFF_LINE * np.ptp(x):
        findings.append(
            f"The stations are up to {1000 * off:.0f} m off a straight line, so they cannot be used for a 2D basin "
            "inversion"
        )
    keys, positions = (("x_km", "y_km"), points_km) if degrees is None else (("latitude", "longitude"), degrees)
    listed = {"station": names} | dict(zip(keys, positions[order].T, strict=True))
    evidence = {"stations": ordered, "x": x[order], "list": listed}
    return Curve("hv_line", joined([curve.table for curve in ordered]), {}, findings, evidence, further=further)


@keeping_warnings
def hv(
    stream: obspy.Stream,
    *,
    window: float | None = None,
    overlap: float = 0.0,
    frequencies: tuple[float, float] | None = None,
    points: int = 256,
    smoothing: str = "konno-ohmachi",
    bandwidth: float | None = None,
    horizontals: str = "quadratic",
    taper: float = 0.1,
    reject: float | None = 3.0,
    coda: float | None = None,
    coordinates: Mapping[str, Any] | None = None,
    inventory: obspy.Inventory | None = None,
    reject_peaks: float | None = None,
    by_azimuth: float | None = None,
    azimuth: float | None = None,
    **options: Unpack[RecordOptions],
) -> Curve:
    """Compute the horizontal-to-vertical (H/V) spectral ratio of ambient noise or earthquake coda.

    This is the Python form of ``jaxseis hv``. The record is cut into time windows. In each window, the two horizontal
    amplitude spectra are combined into H. The curve is the geometric mean of the ratios::

        H/V(f) = exp( mean over the windows of ln[ S(H)(f) / S(V)(f) ] )

    V is the vertical amplitude spectrum, and S is the smoothing. The peak of the curve is tested with the SESAME (2004)
    criteria. See docs/records.md and docs/ground-motion.md.

    Parameters
    ----------
    stream : obspy.Stream
        The three-component records of one station or of several stations.
    window : float, optional
        The length of the time windows, in s. The default is 60, or 20 with ``coda``.
    overlap : float, default 0
        The fraction by which successive windows overlap. It must be below 1.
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
    reject : float or None, default 3
        Reject a window as a transient if the amplitude of a channel exceeds this multiple of its median over the
        windows. 0 or None switches this off. It is not used with ``coda``.
    coda : float, optional
        Treat the records as earthquakes, and start the windows this many seconds after the strongest motion.
    coordinates : mapping, optional
        For several stations: the position of each station in m, as x or as (east, north). See ``read_coordinates``.
        By default the positions come from the headers or from ``inventory``.
    inventory : obspy.Inventory, optional
        The positions, orientations and instrument responses of the sensors.
    reject_peaks : float, optional
        Reject a window if its peak frequency is more than this number of lognormal standard deviations from the mean.
        Cox et al. (2020) use 2.
    by_azimuth : float, optional
        Also compute H/V for each horizontal direction, in steps of this angle. It must be from 1 to 90 degrees.
    azimuth : float, optional
        The true azimuth of component 1 or N, in degrees clockwise from north.
    **options
        The options that select and correct the records:

        - ``stations``, ``locations`` and ``channels`` select by names or patterns, as in ``channels="HH?"``.
        - ``start`` and ``end`` select a time span. Each is a UTC time, or seconds after the first sample.
        - ``components`` names the components, as ``"ZNE"`` for numbered channels or as ``{"EH0": "Z", ...}``.
        - ``flip`` names the channels or stations whose polarity is to be reversed.
        - ``response=False`` applies only the sensitivities of ``inventory``, and not the full responses.
        - ``sac_scale`` is "multiply" or "divide", and applies the SAC header ``scale``.

    Returns
    -------
    Curve
        The columns are ``frequency_hz``, ``hv`` and ``sigma_ln``, which is the standard deviation of ln(H/V) over the
        windows. If the curve has a peak, ``settings`` contains ``f0_hz`` and ``f0_amplitude``. H/V by azimuth is in
        ``further["azimuth"]``. Several stations give one table of the kind "hv_line", which also has the columns
        ``station`` and ``x_km``. The curve of each station, with its peak, is then in ``evidence["stations"]``.

    Raises
    ------
    InputError
        If a setting is invalid, if the three components cannot be identified, or if no window can be used.

    Examples
    --------
    After ``jaxseis example records``:

    >>> import jaxseis as js
    >>> curve = js.hv(js.read_records("records/noise.A0.mseed"))
    >>> curve
    <Curve hv: 256 rows of frequency_hz, hv, sigma_ln>
    >>> print(f"{curve.settings['f0_hz']:.1f} Hz")
    0.3 Hz
    """
    positive(window=window, reject=reject or None, coda=coda or None, reject_peaks=reject_peaks or None)
    if by_azimuth and not 1 <= by_azimuth <= 90:
        raise InputError(f"by_azimuth is {by_azimuth}; it must be a step from 1 to 90 degrees")
    choices, window = checked_choices(inventory, azimuth, **options), window or (60.0 if coda is None else 20.0)
    sensors = find_sensors(stream, choices)
    if coordinates is None and are_unnamed_in_turn(sensors):
        sensors = one_station(sensors)
    places = geometry.places(sensors, coordinates, by_headers=False)
    recordings = {name: _recordings(own, coda is not None) for name, own in places.items()}
    every = [recording for own in recordings.values() for recording in own]
    grid = ratio_grid(frequencies, points, window, min(recording.rate for recording in every))
    spectra = Spectra(grid, smoothing, bandwidth, horizontals, taper)
    recipe = _Recipe(spectra, window, overlap, reject, coda, reject_peaks, by_azimuth)
    if len(places) == 1:
        curve = recipe.station(every)
    else:
        firsts = {name: own[0].parts[0][0] for name, own in recordings.items()}
        points_km = geometry.positions(firsts, coordinates)[0] / 1000
        curves = {name: recipe.station(own) for name, own in recordings.items()}
        curve = _line(curves, points_km, geometry.degrees(firsts, coordinates))
    settings = {"window_s": window, "overlap": overlap} | spectra.settings
    settings |= {"reject": reject or 0} if coda is None else {"coda_after_s": coda}
    settings |= {"reject_peaks": reject_peaks} if reject_peaks else {}
    return with_account(replace(curve, settings=settings | curve.settings), every, choices)

"""H/V of noise and of earthquake coda, and surface-to-borehole ratios."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import obspy
from scipy import fft, sparse

from jaxseis.errors import InputError, warn
from jaxseis.processing import channels, geometry, sesame
from jaxseis.processing.curve import Curve, choice, frequency_grid, positive
from jaxseis.processing.recording import Recording, loudness, quiet_windows, tukey
from jaxseis.smoothing import konno_ohmachi, parzen

_HORIZONTALS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "quadratic": lambda a, b: np.sqrt(0.5 * (a * a + b * b)),
    "geometric": lambda a, b: np.sqrt(a * b),
    "arithmetic": lambda a, b: 0.5 * (a + b),
    "total": np.hypot,
    "maximum": np.maximum,
}
_SMOOTHING = {"konno-ohmachi": (konno_ohmachi, 40.0), "parzen": (parzen, 0.2)}
# The scatter of ln(ratio) that is assumed when there is only one window to measure it from.
_ONE_WINDOW_SIGMA = 0.3
_SHOWN_WINDOWS = 200


class _Spectra:
    """Smoothed amplitude spectra on one frequency grid."""

    def __init__(
        self, grid: np.ndarray, smoothing: str, bandwidth: float | None, horizontals: str, taper: float
    ) -> None:
        choice("smoothing", smoothing, _SMOOTHING)
        choice("horizontals", horizontals, _HORIZONTALS)
        positive(bandwidth=bandwidth)
        if not 0 <= taper <= 1:
            raise InputError(f"taper is {taper}; it must be from 0 to 1")
        self.grid, self.taper, self.combine = grid, taper, _HORIZONTALS[horizontals]
        self._window, width = _SMOOTHING[smoothing][0], bandwidth or _SMOOTHING[smoothing][1]
        self._width, self._smoother = width, cache(self._make_smoother)
        self.settings = {smoothing.replace("-", "_"): width, "horizontals": horizontals, "taper": taper}

    def _make_smoother(self, count: int, rate: float) -> tuple[int, sparse.csr_array]:
        """The transform's length, padded until the narrowest window holds a few bins, and the smoothing matrix."""
        size = fft.next_fast_len(count, real=True)
        while np.count_nonzero(self._window(fft.rfftfreq(size, 1 / rate), self.grid[0], self._width)) < 4:
            size *= 2
            if size > 64 * count:
                raise InputError(f"the windows are too short for this smoothing at {self.grid[0]:g} Hz")
        bins = fft.rfftfreq(size, 1 / rate)
        blocks = [
            self._window(bins, centres[:, None], self._width) * (bins > 0) for centres in np.array_split(self.grid, 16)
        ]
        return size, sparse.vstack([sparse.csr_array(block / block.sum(axis=1, keepdims=True)) for block in blocks])

    def log_ratio(self, windows: np.ndarray, rate: float) -> np.ndarray:
        """``[window, frequency]``: of the first two channels, combined, over the other one or two."""
        size, smoother = self._smoother(windows.shape[-1], rate)
        first, second, *below = np.abs(fft.rfft(windows * tukey(windows.shape[-1], self.taper), size)).swapaxes(0, 1)
        parts = (self.combine(first, second), below[0] if len(below) == 1 else self.combine(*below))
        upper, lower = (np.log(np.maximum(smoother @ part.T, 1e-300)).T for part in parts)
        return upper - lower


def _statistics(grid: np.ndarray, logs: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The geometric mean and the standard deviation of the logarithm."""
    if len(logs) == 1:
        warn(f"{name}: one window gives no scatter; sigma_ln is set to {_ONE_WINDOW_SIGMA}")
        return np.exp(logs[0]), np.full(len(grid), _ONE_WINDOW_SIGMA)
    return np.exp(logs.mean(axis=0)), np.maximum(logs.std(axis=0, ddof=1), 1e-3)


def _strongest(recording: Recording, seconds: float) -> tuple[float, np.ndarray]:
    """The start and samples of the stretch of this length with the most horizontal energy.

    The strong motion starts a tenth of the way in, clear of a taper.
    """
    (start, motion), count = recording.unbroken(), round(seconds * recording.rate)
    energy, lead = np.cumsum(np.sum(motion[:2] ** 2, axis=0)), count // 10
    first = max(int(np.argmax(energy[count - lead :] - energy[: lead - count])) - lead, 0) if len(energy) > count else 0
    return start + first / recording.rate, motion[:, first : first + count]


def _each_event(components: channels.Components, channels_of: Callable[[Any], list]) -> Iterator[Recording]:
    """An earthquake that cannot be used is left out with the reason, unless it is the only one."""
    events = channels.by_event(components)
    for event in events:
        try:
            recording = Recording(channels_of(event), quiet=True)
        except InputError as error:
            if len(events) == 1:
                raise
            warn(f"an earthquake was left out: {error}")
        else:
            yield recording


def _station(
    components: channels.Components,
    spectra: _Spectra,
    window: float,
    overlap: float,
    reject: float | None,
    coda: float | None,
) -> Curve:
    logs, loud = [], []
    three = partial(channels.needed, vertical=True)
    recordings = [Recording(three(components))] if coda is None else list(_each_event(components, three))
    if not recordings:
        raise InputError("no earthquake can be used")
    for recording in recordings:
        times = recording.window_times(window, overlap, 0 if coda is None else _strongest(recording, 1)[0] + coda)
        for windows in recording.batches(times, window):
            logs.append(spectra.log_ratio(windows, recording.rate).astype(np.float32))
            loud.append(loudness(windows))
    if not logs:
        length = f"the channels share only {recording.duration:g} s" if coda is None else "the coda is too short"
        raise InputError(f"{recording.name}: {length} for a window of {window:g} s; use a shorter window")
    used, findings = quiet_windows(np.concatenate(loud), reject if coda is None else None, recording.name)
    every = np.concatenate(logs)
    mean, sigma = _statistics(spectra.grid, every[used].astype(float), recording.name)
    peak = sesame.assess(spectra.grid, every[used], mean, sigma, window)
    shown = slice(None, None, max(len(every) // _SHOWN_WINDOWS, 1))
    evidence = {"windows": np.exp(every[shown]), "used": used[shown], "peak": peak, "station": recording.name}
    settings = {"windows": int(used.sum())} | (peak.settings() if peak else {})
    findings += peak.findings() if peak else ["the curve has no peak within its band"]
    return Curve("hv", {"frequency_hz": spectra.grid, "hv": mean, "sigma_ln": sigma}, settings, findings, evidence)


def _lowest_rate(stream: obspy.Stream) -> float:
    return min(
        traces[0].stats.sampling_rate for parts in channels.by_sensor(stream).values() for traces in parts.values()
    )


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
) -> Curve:
    """The H/V spectral ratio, with lognormal statistics, its peak and the SESAME criteria.

    Windows are ``window`` s long (60, or 20 for coda). One is left out if a channel is ``reject`` times louder in it
    than in the median window. ``smoothing`` is "konno-ohmachi" (``bandwidth`` is b, 40) or "parzen" (in Hz, 0.2).
    With ``coda``, the records are earthquakes, used from that many seconds after their strongest motion. Several
    stations give one table for a basin inversion; ``coordinates`` maps their names to x, or to east and north, in m.
    """
    stream = channels.with_inventory(stream, inventory)
    positive(window=window, reject=reject or None, coda=coda or None)
    window, rate = window or (60.0 if coda is None else 20.0), _lowest_rate(stream)
    grid = frequency_grid(frequencies or (max(0.2, 6 / window), min(20, 0.4 * rate)), points, rate)
    spectra = _Spectra(grid, smoothing, bandwidth, horizontals, taper)
    settings = {"window_s": window, "overlap": overlap} | spectra.settings
    settings |= {"reject": reject or 0} if coda is None else {"coda_after_s": coda}
    of_station = partial(_station, spectra=spectra, window=window, overlap=overlap, reject=reject, coda=coda)
    sensors = channels.surface_sensors(stream)
    if len({sensor.station for sensor in sensors}) == 1:
        curve = of_station(channels.one_station(stream))
        return Curve("hv", curve.table, settings | curve.settings, curve.findings, curve.evidence)

    x = geometry.along_line(geometry.positions(sensors, coordinates)) / 1000
    names, parts = [sensor.station for sensor in sensors], list(sensors.values())
    order = np.argsort(x, kind="stable")
    curves = [of_station(parts[index]) for index in order]
    table = {"station": np.repeat(np.array(names)[order], points), "x_km": np.repeat(x[order], points)}
    table |= {key: np.concatenate([curve.table[key] for curve in curves]) for key in curves[0].table}
    findings = [f"{names[index]}: {'; '.join(curve.findings[:2])}" for index, curve in zip(order, curves, strict=True)]
    return Curve("hv_line", table, settings, findings, {"stations": curves, "x": x[order]})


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
) -> Curve:
    """The ratio of horizontal motion at the surface to that in a borehole, over the earthquakes in ``stream``.

    KiK-net's channel names say which is which; for other stations give the borehole's records as ``borehole``. Each
    earthquake gives one window, its ``window`` s (40) of greatest energy. ``depth``, in km, is only recorded; KiK-net
    ASCII headers give it. The other arguments are those of ``hv``.
    """
    positive(window=window, depth=depth)
    if borehole is None:
        sensors = channels.by_sensor(stream)
        borehole = obspy.Stream(
            [t for s, parts in sensors.items() if s.in_borehole for traces in parts.values() for t in traces]
        )
        if not borehole or all(sensor.in_borehole for sensor in sensors):
            raise InputError(
                "both sensors are needed: KiK-net's channels 1 and 2, or the borehole's records given apart"
            )
    above, below = channels.one_station(stream), channels.one_station(borehole)
    window, rate = window or 40.0, min(_lowest_rate(stream), _lowest_rate(borehole))
    grid = frequency_grid(frequencies or (max(0.2, 6 / window), min(20, 0.4 * rate)), points, rate)
    spectra, logs = _Spectra(grid, smoothing, bandwidth, horizontals, taper), []

    def both(event: channels.Components) -> list:
        lower = {name.split()[1]: traces for name, traces in event.items() if name.startswith("borehole")}
        upper = {name: traces for name, traces in event.items() if not name.startswith("borehole")}
        if not upper or not lower:
            raise InputError(f"{channels.describe(next(iter(event.values()))[0])}: the other sensor has no record then")
        return channels.needed(upper, vertical=False) + channels.needed(lower, vertical=False)

    for recording in _each_event(above | {f"borehole {name}": traces for name, traces in below.items()}, both):
        logs.append(spectra.log_ratio(_strongest(recording, window)[1][None], recording.rate))
    if not logs:
        raise InputError("no earthquake was recorded by both sensors")
    heights = [channels.header(next(iter(parts.values()))[0], "station_elevation", "stel") for parts in (above, below)]
    if depth is None and None not in heights and heights[0] > heights[1] > -9999:
        depth = float(heights[0] - heights[1]) / 1000
    every = np.concatenate(logs)
    mean, sigma = _statistics(grid, every, recording.name)
    settings = {"window_s": window, "events": len(every)} | spectra.settings | ({"depth_km": depth} if depth else {})
    findings = [f"{len(every)} earthquakes, each cut to the time that all its channels share"]
    if clear := [index for index in sesame.maxima(mean) if mean[index] > 0.5 * mean.max()]:
        findings.append(f"first clear peak at {grid[clear[0]]:.3g} Hz, amplitude {mean[clear[0]]:.3g}")
    evidence = {"windows": np.exp(every), "used": np.ones(len(every), bool), "peak": None, "station": recording.name}
    return Curve(
        "spectral_ratio", {"frequency_hz": grid, "ratio": mean, "sigma_ln": sigma}, settings, findings, evidence
    )

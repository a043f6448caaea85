"""Rayleigh phase velocity from the vertical records of an array."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import obspy
from scipy import fft, special

from jaxseis.errors import InputError, warn
from jaxseis.processing import beams, channels, geometry
from jaxseis.processing.curve import Curve, choice, frequency_grid, positive
from jaxseis.processing.recording import Recording, is_dead, loudness, quiet_windows, tukey

_BATCH = 16
_TRIALS = 400
# A frequency is kept if this share of the windows agree on a velocity, to this relative scatter.
_AGREEING, _MOST_SCATTER = 0.4, 0.25
# Windows may agree more closely than any of the methods is accurate.
_LEAST_SCATTER = 0.03


class Limits(NamedTuple):
    """In rad/km: the half-power radius of the array response's main lobe, and the nearest side lobe of half power."""

    resolution: float
    aliasing: float


def array_limits(xy: np.ndarray) -> Limits:
    """In the worst direction (Wathelet et al. 2008)."""
    distances = np.linalg.norm(xy[:, None] - xy, axis=-1)[np.triu_indices(len(xy), 1)]
    k = np.geomspace(0.2 / distances.max(), 4 * np.pi / distances.min(), 1500)
    main, side = [], []
    for angle in np.linspace(0, np.pi, 90, endpoint=False):
        low = np.abs(np.exp(1j * np.outer(k, xy @ [np.cos(angle), np.sin(angle)])).mean(axis=1)) ** 2 < 0.5
        if not low.any():
            raise InputError("the stations lie on a line, which cannot tell velocity from direction; try SPAC")
        again = np.flatnonzero(~low[low.argmax() :])
        main.append(k[low.argmax()])
        side.append(k[low.argmax() + again[0]] if len(again) else k[-1])
    return Limits(float(max(main)), float(min(side)))


def _verticals(stream: obspy.Stream, coordinates: Mapping[str, Any] | None) -> tuple[Recording, np.ndarray, list[str]]:
    sensors = channels.surface_sensors(stream)
    for sensor, parts in list(sensors.items()):
        if "Z" not in parts or is_dead(parts["Z"]):
            fault = "dead" if "Z" in parts else "missing"
            warn(f"station {sensor.station} was left out: its vertical channel is {fault}")
            del sensors[sensor]
    if len(sensors) < 3:
        raise InputError(f"an array needs at least 3 stations with a live vertical channel; there are {len(sensors)}")
    xy, names = geometry.positions(sensors, coordinates) / 1000, [sensor.station for sensor in sensors]
    together = np.argwhere(np.triu(np.linalg.norm(xy[:, None] - xy, axis=-1) < 1e-5, 1))
    if len(together):
        raise InputError(f"stations {' and '.join(names[i] for i in together[0])} have the same position")
    recording = Recording([parts["Z"] for parts in sensors.values()])
    recording.name = "array"
    return recording, xy - xy.mean(axis=0), names


def _bands(grid: np.ndarray, window: float, count: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency's transform bins and their weights, at least three."""
    centre = grid[:, None] * window
    half = np.maximum(width * centre, 1.5)
    bins = np.ceil(centre - half).astype(int) + np.arange(int(2 * half.max()) + 1)
    weights = (np.abs(bins - centre) <= half) & (bins > 0) & (bins <= count // 2)
    return np.clip(bins, 0, count // 2), weights.astype(np.float32)


def _consensus(picks: np.ndarray) -> tuple[float, float]:
    """The mean and relative deviation of the picks that agree, in slowness, where errors are symmetric."""
    slowness = 1 / picks[np.isfinite(picks)]
    near = slowness
    for _ in range(3):
        if len(near) < max(_AGREEING * len(picks), 1):
            return np.nan, np.nan
        centre = np.median(near)
        near = slowness[np.abs(slowness - centre) <= 3 * max(1.4826 * np.median(np.abs(near - centre)), 0.01 * centre)]
    return 1 / near.mean(), max(near.std() / near.mean(), _LEAST_SCATTER)


def array_dispersion(
    stream: obspy.Stream,
    coordinates: Mapping[str, Any] | None = None,
    *,
    method: str = "capon",
    frequencies: tuple[float, float] | None = None,
    points: int = 50,
    window: float | None = None,
    overlap: float = 0.0,
    bandwidth: float = 0.05,
    velocities: tuple[float, float] = (0.05, 4.0),
    grid: int = 101,
    reject: float | None = 5.0,
    limits: bool = True,
    inventory: obspy.Inventory | None = None,
) -> Curve:
    """Phase velocity by ``method`` "capon", "fk" (conventional) or "spac", with its scatter over the windows.

    ``coordinates`` maps station names to east and north in m; without it, the headers' positions are used. The band and
    the window's length in s follow from the array's size unless given. Spectra are averaged over ± ``bandwidth`` of
    each frequency, and ``velocities`` (km/s) are searched on a square of ``grid`` points. A window is left out if a
    station is ``reject`` times louder in it than in the median window. ``limits`` keeps only the wavelengths that
    the array resolves without aliasing.
    """
    choice("method", method, ("capon", "fk", "spac"))
    positive(window=window, bandwidth=bandwidth, reject=reject or None)
    if not (0 < velocities[0] < velocities[1] and 11 <= grid <= 1001 and bandwidth < 1):
        raise InputError("velocities must be low and high in km/s, grid from 11 to 1001, and bandwidth below 1")
    recording, xy, names = _verticals(channels.with_inventory(stream, inventory), coordinates)
    pairs = np.triu_indices(len(xy), 1)
    distances = np.linalg.norm(xy[pairs[0]] - xy[pairs[1]], axis=-1)
    if method == "spac":
        # J₀ must have fallen measurably for the widest pair, and not yet have passed its first trough for the closest.
        low, high = 1.5 / distances.max(), 3.83 / distances.min()
        searched = 1.5 * high
    else:
        response = array_limits(xy)
        low, high = response.resolution * (0.75 if method == "capon" else 1), 0.6 * response.aliasing
        searched = 0.7 * response.aliasing
    top = min(0.4 * recording.rate, high * 0.5 / (2 * np.pi))
    f = frequency_grid(frequencies or (min(low * 0.2 / (2 * np.pi), top / 4), top), points, recording.rate)
    # 30 periods if there is room for 30 such windows, and 30 s if there is room for four.
    window = window or float(np.ceil(max(min(30 / f[0], recording.duration / 30), min(30, recording.duration / 4))))
    omega, count = 2 * np.pi * f, round(window * recording.rate)
    most = np.minimum(omega / velocities[0], searched if limits else np.inf)
    least = np.minimum(omega / velocities[1], 0.5 * most)

    times = recording.window_times(window, overlap)
    if not len(times):
        raise InputError(f"the stations share only {recording.duration:g} s, less than one window of {window:g} s")
    trials = np.geomspace(least, most, _TRIALS, axis=1)
    bessel = special.j0(trials[..., None] * distances).astype(np.float32) if method == "spac" else None
    bins, weights = _bands(f, count / recording.rate, count, bandwidth)
    loud, found, coefficients = [], [], []
    for windows in recording.batches(times, window):
        loud.append(loudness(windows))
        scaled = np.nan_to_num(windows / np.maximum(loud[-1], 1e-300)[..., None]) * tukey(count, 0.1)
        spectra = fft.rfft(scaled.astype(np.float32))[
            np.minimum(np.arange(_BATCH), len(windows) - 1), :, : bins.max() + 1
        ]
        matrices = beams.coherence(spectra, bins, weights)
        if method == "spac":
            coefficients.append(np.asarray(matrices)[:, : len(windows), pairs[0], pairs[1]].real)
        else:
            arguments = (x.astype(np.float32) for x in (xy, most, least))
            found.append(
                np.asarray(beams.strongest_wavenumber(matrices, *arguments, grid, method == "capon"))[:, : len(windows)]
            )
    used, findings = quiet_windows(np.concatenate(loud), reject, "array")

    evidence: dict[str, Any] = {"xy": xy, "names": names, "frequencies": f, "wavenumbers": (low, high)}
    if method == "spac":
        # One window's waves come from too few directions, so windows are averaged in groups.
        kept = np.concatenate(coefficients, axis=1)[:, used]
        groups = np.stack([part.mean(axis=1) for part in np.array_split(kept, min(kept.shape[1], 10), axis=1)], axis=1)
        index = np.asarray(beams.best_bessel(groups, bessel))
        picks = omega[:, None] / (least[:, None] * (most / least)[:, None] ** (index / (_TRIALS - 1)))
        evidence |= {"distances": distances, "coefficients": kept.mean(axis=1)}
    else:
        picks = omega[:, None] / np.concatenate(found, axis=1)[:, used]
    velocity, scatter = np.array([_consensus(row) for row in picks]).T
    steady = scatter <= _MOST_SCATTER
    keep = (
        _longest_run(steady & (omega / velocity >= low) & (omega / velocity <= high), omega / velocity)
        if limits
        else steady
    )
    if not keep.any():
        raise InputError("no frequency gives a steady velocity within the array's limits; check coordinates and timing")
    findings.append(
        f"{len(xy)} stations resolve wavelengths from {2e3 * np.pi / high:.3g} to {2e3 * np.pi / low:.3g} m"
    )
    findings.append(f"{keep.sum()} of {len(f)} frequencies kept, from {f[keep][0]:.3g} to {f[keep][-1]:.3g} Hz")
    settings = {"method": method, "wave": "rayleigh", "velocity": "phase", "window_s": window, "overlap": overlap}
    settings |= {"windows": int(used.sum()), "bandwidth": bandwidth, "reject": reject or 0, "grid": grid}
    settings |= {"velocities_km_s": velocities, "wavelengths_km": (2 * np.pi / high, 2 * np.pi / low), "limits": limits}
    table = {"frequency_hz": f[keep], "velocity_km_s": velocity[keep], "sigma_km_s": (velocity * scatter)[keep]}
    return Curve("dispersion", table, settings, findings, evidence | {"picks": picks})


def _longest_run(good: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The longest stretch of good frequencies over which the wavenumber does not fall back, as an alias's does."""
    rows = np.flatnonzero(good)
    runs = np.split(rows, 1 + np.flatnonzero((np.diff(rows) > 3) | (k[rows][1:] < 0.95 * k[rows][:-1])))
    return np.isin(np.arange(len(good)), max(runs, key=len))


def merge_curves(curves: Sequence[Curve], points: int = 50) -> Curve:
    """One dispersion curve from those of several arrays, weighted by 1/sigma² where they overlap.

    Sigma there also holds the curves' disagreement, and never falls below the least of theirs.
    """
    defaults = {"wave": "rayleigh", "velocity": "phase", "mode": 0}
    labels = [{key: curve.settings.get(key, value) for key, value in defaults.items()} for curve in curves]
    if not curves or any(curve.kind != "dispersion" for curve in curves) or labels.count(labels[0]) < len(labels):
        raise InputError("expected dispersion curves of one wave, mode and kind of velocity")
    tables = [curve.table for curve in curves]
    every = np.concatenate([table["frequency_hz"] for table in tables])
    f = frequency_grid((every.min(), every.max()), points, np.inf)

    def resampled(table: dict[str, np.ndarray], key: str) -> np.ndarray:
        order = np.argsort(table["frequency_hz"])
        return np.interp(np.log(f), np.log(table["frequency_hz"][order]), table[key][order], left=np.nan, right=np.nan)

    velocity, sigma = (np.array([resampled(table, key) for table in tables]) for key in ("velocity_km_s", "sigma_km_s"))
    covered = np.isfinite(velocity).any(axis=0)
    velocity, sigma = velocity[:, covered], sigma[:, covered]
    weights = sigma**-2 / np.nansum(sigma**-2, axis=0)
    mean = np.nansum(weights * velocity, axis=0)
    spread = np.sqrt(np.nansum(weights * (sigma**2 + (velocity - mean) ** 2), axis=0))
    table = {"frequency_hz": f[covered], "velocity_km_s": mean, "sigma_km_s": spread}
    findings = [f"{len(curves)} curves merged, from {f[0]:.3g} to {f[-1]:.3g} Hz"]
    return Curve("dispersion", table, labels[0] | {"merged": len(curves)}, findings, {"parts": tables})

"""Phase velocity from an array's noise: of Rayleigh waves on the verticals, or of Love waves on the horizontals."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import obspy
from scipy import fft, special
from scipy.spatial.distance import pdist

from jaxseis.core.errors import InputError, warn
from jaxseis.core.units import number_text
from jaxseis.processing import beams
from jaxseis.processing.array_sensors import array_limits, array_stations
from jaxseis.processing.curve import Curve, choice, frequency_grid, positive
from jaxseis.processing.linear_arrays import (
    FEWEST_STATIONS,
    NARROWEST_BAND,
    UNKNOWN_DIRECTION,
    Line,
    fit_line,
    line_of,
    warn_of_line,
)
from jaxseis.processing.motion.account import keeping_warnings, with_account
from jaxseis.processing.motion.options import RecordOptions, checked_choices
from jaxseis.processing.spac_rings import ring_table
from jaxseis.processing.windows import BATCH, Survey, tally, tukey, window_times

_TRIALS = 400
# A frequency is kept if this share of the windows agree on a velocity, to this relative scatter.
_AGREEING, _MOST_SCATTER = 0.4, 0.25
# Windows may agree more closely than any of the methods is accurate.
_LEAST_SCATTER = 0.03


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


def _method_and_limits(method: str, wave: str, xy: np.ndarray, line: Line | None) -> tuple[str, float, float, float]:
    """The method that the layout allows; the least and greatest wavenumbers kept; and the greatest that is searched."""
    if method == "spac":
        # J₀ must have fallen measurably for the widest pair, and not yet have passed its first trough for the closest.
        distances = pdist(xy)
        return method, 1.5 / distances.max(), 3.83 / distances.min(), 1.5 * 3.83 / distances.min()
    fitted = line is not None and line.can_be_fitted and wave == "rayleigh"
    if method != "line" and (response := array_limits(xy)):
        low, high = response.resolution * (0.75 if method == "capon" else 1), 0.6 * response.aliasing
        if line is None or high > (NARROWEST_BAND if fitted else 1) * low:
            return method, low, high, 0.7 * response.aliasing
    if line is None:
        raise InputError(
            'the method "line" needs stations on a line, but these stations are not on a line. Use "capon", "fk" or '
            '"spac"'
        )
    if not fitted:
        way_on = "Use --method spac" if wave == "rayleigh" else "Love waves need a two-dimensional array"
        raise InputError(
            "the stations lie on or near a line, so beamforming cannot separate velocity from direction. The method "
            f'"line" needs the vertical components of at least {FEWEST_STATIONS} stations that are close to the line. '
            f"{way_on}"
        )
    if method != "line":
        warn(
            'the stations lie on a line, where beamforming does not work, so the method "line" is used instead of '
            f'"{method}"'
        )
    return "line", line.resolution, line.greatest_wavenumber, line.nyquist


@keeping_warnings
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
    wave: str = "rayleigh",
    azimuth: float | None = None,
    noise_angle: float | None = None,
    **options: Unpack[RecordOptions],
) -> Curve:
    """Measure a phase-velocity dispersion curve from the ambient noise on an array.

    This is the Python form of ``jaxseis array``. It estimates the wavenumber k at each frequency f. The phase velocity
    is then c = 2πf / k. The methods are::

        "fk"      k is at the maximum of the beam power  aᴴ·C·a
        "capon"   k is at the maximum of  1 / (aᴴ·C⁻¹·a)    (Capon 1969)
        "spac"    J₀(k·r) is fitted to the real part of C    (Aki 1957)

    C is the coherency matrix of the stations, a is the steering vector of a plane wave, and r is the distance between
    two stations. The method "line" takes the lowest apparent velocity along a linear array. This is only an upper bound
    on c, unless some of the noise travels along the line. See docs/records.md.

    Parameters
    ----------
    stream : obspy.Stream
        The simultaneous noise records of all stations.
    coordinates : mapping, optional
        The position of each station in m, as (east, north). See ``read_coordinates``. By default the positions come
        from the headers or from ``inventory``.
    method : {"capon", "fk", "spac", "line"}, default "capon"
        The method. If the array is too narrow for beamforming, "capon" and "fk" are replaced by "line", with a warning.
        "line" needs at least six stations.
    frequencies : (float, float), optional
        The frequency range, in Hz. The default follows from the size of the array and the sampling rate.
    points : int, default 50
        The number of logarithmically spaced frequencies in that range.
    window : float, optional
        The length of the time windows, in s. The default is 30 periods of the lowest frequency, and at least 30 s. It
        is shorter if the record is short.
    overlap : float, default 0
        The fraction by which successive windows overlap. It must be below 1.
    bandwidth : float, default 0.05
        The cross-spectra are averaged from (1 − bandwidth)·f to (1 + bandwidth)·f, and over at least three
        frequency samples.
    velocities : (float, float), default (0.05, 4.0)
        The range of phase velocities to search, in km/s.
    grid : int, default 101
        For "capon" and "fk": the number of points along each side of the wavenumber grid, from 11 to 1001.
    reject : float or None, default 5
        Reject a window as a transient if the amplitude of a channel exceeds this multiple of its median over the
        windows. 0 or None switches this off.
    limits : bool, default True
        Keep only the longest run of frequencies whose wavelengths the array resolves without aliasing.
    inventory : obspy.Inventory, optional
        The positions, orientations and instrument responses of the sensors.
    wave : {"rayleigh", "love"}, default "rayleigh"
        Rayleigh waves use the vertical components. Love waves use the horizontal motion that is transverse to each
        trial direction, and need "capon" or "fk".
    azimuth : float, optional
        The true azimuth of component 1 or N of every sensor, in degrees clockwise from north.
    noise_angle : float, optional
        For "line": the smallest angle between the line and the direction in which the noise travels, from 0 to 70
        degrees. Use 0 for a source in line with the stations. The velocities are multiplied by its cosine.
    **options
        The options that select and correct the records, such as ``channels`` and ``start``. See ``hv``.

    Returns
    -------
    Curve
        The columns are ``frequency_hz``, ``velocity_km_s`` and ``sigma_km_s``. Frequencies without a stable velocity
        are left out. With "spac", the SPAC coefficients for each distance are in ``further["spac"]``.

    Raises
    ------
    InputError
        If a setting is invalid, if the method does not suit the array, or if no frequency gives a stable velocity.

    Examples
    --------
    After ``jaxseis example records``:

    >>> import jaxseis as js
    >>> stream = js.read_records("records/noise.*.mseed")
    >>> coordinates = js.read_coordinates("records/coordinates.csv")
    >>> curve = js.array_dispersion(stream, coordinates, frequencies=(1, 2), points=5)
    >>> print(f"{curve.table['velocity_km_s'][-1]:.1f} km/s at {curve.table['frequency_hz'][-1]:g} Hz")
    0.4 km/s at 2 Hz
    """
    choice("method", method, ("capon", "fk", "spac", "line"))
    if noise_angle is not None and not (method == "line" and 0 <= noise_angle <= 70):
        raise InputError(f'noise_angle is {noise_angle:g}; it needs the method "line" and must be from 0 to 70 degrees')
    choice("wave", wave, ("rayleigh", "love"))
    if wave == "love" and method in ("spac", "line"):
        raise InputError('Love waves need beamforming; use the method "capon" or "fk"')
    positive(window=window, bandwidth=bandwidth, reject=reject or None)
    if not (0 < velocities[0] < velocities[1] and 11 <= grid <= 1001 and bandwidth < 1):
        raise InputError(
            "velocities must be a lower and an upper bound in km/s, grid must be from 11 to 1001, and bandwidth must "
            "be below 1"
        )
    if velocities[0] > 10:
        raise InputError(
            f"velocities: {velocities[0]:g} km/s is faster than any rock; give the velocities in km/s, not m/s"
        )
    choices = checked_choices(inventory, azimuth, **options)
    recording, xy, names, turns, checked = array_stations(stream, coordinates, choices, "NE" if wave == "love" else "Z")
    pairs = np.triu_indices(len(xy), 1)
    distances, line = pdist(xy), line_of(xy)
    method, low, high, searched = _method_and_limits(method, wave, xy, line)
    by_pairs = method in ("spac", "line")
    top = min(0.4 * recording.rate, high * 0.5 / (2 * np.pi))
    f = frequency_grid(frequencies or (min(low * 0.2 / (2 * np.pi), top / 4), top), points, recording.rate)
    duration = sum(end - start for start, end in recording.spans)
    # 30 periods if there is room for 30 such windows, and 30 s if there is room for four.
    window = window or float(np.ceil(max(min(30 / f[0], duration / 30), min(30, duration / 4), 1)))
    omega, count = 2 * np.pi * f, round(window * recording.rate)
    most = np.minimum(omega / velocities[0], searched if limits else np.inf)
    least = np.minimum(omega / velocities[1], 0.5 * most)

    times = window_times(recording, window, overlap)
    if not len(times):
        raise InputError(
            f"the stations recorded together for only {duration:g} s, which is less than one window of {window:g} s"
        )
    trials = np.geomspace(least, most, _TRIALS, axis=1)
    bessel = special.j0(trials[..., None] * distances).astype(np.float32) if method == "spac" else None
    bins, weights = _bands(f, count / recording.rate, count, bandwidth)
    survey, found = Survey("array"), []
    for windows in survey.batches(recording, times, window):
        motion = windows.reshape(len(windows), *turns.shape[:2], count)
        motion = turns @ motion if wave == "love" else motion
        scaled = motion / np.maximum(np.abs(motion).max(axis=(2, 3), keepdims=True), 1e-300) * tukey(count, 0.1)
        spectra = fft.rfft(scaled.astype(np.float32))[
            np.minimum(np.arange(BATCH), len(windows) - 1), ..., : bins.max() + 1
        ]
        matrices = beams.coherence(spectra, bins, weights)
        if by_pairs:
            found.append(np.asarray(matrices)[:, : len(windows), pairs[0], pairs[1]])
        else:
            arguments = (x.astype(np.float32) for x in (xy, most, least))
            found.append(
                np.asarray(beams.strongest_wavenumber(matrices, *arguments, grid, method == "capon"))[:, : len(windows)]
            )
    used, left_out = survey.chosen(reject)
    findings = [tally(used, left_out), *checked]

    evidence: dict[str, Any] = {"xy": xy, "names": names, "frequencies": f, "wavenumbers": (low, high)}
    fit, kept = None, np.concatenate(found, axis=1)[:, used]
    if by_pairs and line and line.can_be_fitted:
        fit = evidence["line"] = fit_line(line, f, kept.mean(axis=1), 0.5 * weights.sum(axis=1) / (f * window))
    if fit and method == "line":
        picks = (omega / fit.wavenumber)[:, None]
        velocity = np.where((picks >= velocities[0]) & (picks <= velocities[1]), picks, np.nan)[:, 0]
        scatter = np.where(np.isfinite(velocity), fit.scatter, np.nan)
    else:
        if method == "spac":
            # One window's waves come from too few directions, so windows are averaged in groups.
            parts = np.array_split(kept, min(kept.shape[1], 10), axis=1)
            groups = np.stack([part.mean(axis=1) for part in parts], axis=1)
            index = np.asarray(beams.best_bessel(groups.real, bessel))
            picks = omega[:, None] / (least[:, None] * (most / least)[:, None] ** (index / (_TRIALS - 1)))
            evidence |= {"distances": distances, "coefficients": kept.real.mean(axis=1)}
        else:
            picks = omega[:, None] / kept
        velocity, scatter = np.array([_consensus(row) for row in picks]).T
    steady, k = scatter <= _MOST_SCATTER, omega / velocity
    keep = _longest_run(steady & (k >= low) & (k <= high), k) if limits else steady
    if not keep.any():
        broadside = ". A line of stations cannot measure noise that arrives at right angles to it" if line else ""
        raise InputError(
            "no frequency gives a stable velocity within the wavelength limits of the array. Check the coordinates "
            f"and the clocks of the stations{broadside}"
        )
    line_error, bounded = None, np.zeros(len(f), bool)
    if line:
        # Within its limits, a beam resolves the direction even across a narrow array.
        unfitted = np.where((k >= low) & (not by_pairs), 0, UNKNOWN_DIRECTION)
        line_error = fit.direction_error(k, noise_angle) if fit else unfitted
        bounded = keep & (line_error >= UNKNOWN_DIRECTION) & (noise_angle is None)
        scatter = np.hypot(scatter, line_error)
        warn_of_line(method, bounded[keep], noise_angle)
    findings.append(
        f"The array of {len(xy)} stations resolves wavelengths from {number_text(2e3 * np.pi / high, 3)} to "
        f"{number_text(2e3 * np.pi / low, 3)} m"
    )
    findings.append(f"{keep.sum()} of {len(f)} frequencies were kept, from {f[keep][0]:.3g} to {f[keep][-1]:.3g} Hz")
    settings = {"method": method, "wave": wave, "velocity": "phase", "window_s": window, "overlap": overlap}
    settings |= {"windows": int(used.sum()), "bandwidth": bandwidth, "reject": reject or 0, "grid": grid}
    settings |= {"velocities_km_s": velocities, "wavelengths_km": (2 * np.pi / high, 2 * np.pi / low), "limits": limits}
    settings |= {"aperture_km": float(distances.max())}
    if bounded.sum() > 0.5 * keep.sum():
        settings |= {"direction_unknown": True}
    if noise_angle is not None:
        cosine = np.cos(np.radians(noise_angle))
        velocity, picks, evidence["wavenumbers"] = cosine * velocity, cosine * picks, (low / cosine, high / cosine)
        settings |= {"noise_angle": noise_angle}
    further = {}
    if method == "spac":
        # Where modes mix, the fitted velocity jumps and the curve ends, but the coefficients are as good as ever.
        found_k = np.where(steady & (k >= (low if limits else 0)), k, np.nan)
        further["spac"] = ring_table(f, found_k, distances, groups, line_error)
    table = {"frequency_hz": f[keep], "velocity_km_s": velocity[keep], "sigma_km_s": (velocity * scatter)[keep]}
    curve = Curve("dispersion", table, settings, findings, evidence | {"picks": picks}, further=further)
    return with_account(curve, [recording], choices)


def _longest_run(good: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The longest stretch of good frequencies over which the wavenumber does not fall back, as an alias's does."""
    rows = np.flatnonzero(good)
    runs = np.split(rows, 1 + np.flatnonzero((np.diff(rows) > 3) | (k[rows][1:] < 0.95 * k[rows][:-1])))
    return np.isin(np.arange(len(good)), max(runs, key=len))

"""Whether an array is as it is described: its positions, and its sensors' polarity and kind."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.windows import tukey, window_times

# Rounding to this share of the usual distance between neighbours puts that distance some 8 % out.
_COARSE = 0.2
_WINDOWS, _SECONDS = 24, 30.0
# Bands are a sixth of an octave wide, so four in a row span a factor of 1.6.
_BAND, _IN_A_ROW = 2 ** (1 / 6), 4
# Over the bands in which two like sensors move as one, their ratio of amplitudes changes by less than this.
_UNLIKE = 2.0
# The beam's grid is this many points square. Flipping must change its mean power by this much to count.
_GRID, _GAIN = 32, 0.01


def _distances(metres: np.ndarray) -> np.ndarray:
    return np.linalg.norm(metres[:, None] - metres, axis=-1) + np.diag(np.full(len(metres), np.inf))


def check_positions(metres: np.ndarray, step: float, names: Sequence[str]) -> None:
    """``step`` is that of the grid to which the positions were rounded."""
    distances = _distances(metres)
    usual = float(np.median(distances.min(axis=1)))
    remedy = "Give positions measured by tape or survey in the columns station,x_m,y_m, or give more decimal places"
    if len(together := np.argwhere(distances < 0.01)):
        cause = f", because the coordinates are rounded to {step:.0f} m. {remedy}" if 1 <= step < 1000 else ""
        raise InputError(f"stations {' and '.join(names[i] for i in together[0])} have the same position{cause}")
    if step > _COARSE * usual:
        warn(
            "the positions are too coarse for this array, which biases the velocities. They are rounded to a grid of "
            f"{step:.3g} m, and neighbouring stations are about {usual:.3g} m apart. {remedy}"
        )


def band_spectra(recording: Recording) -> tuple[np.ndarray, np.ndarray] | None:
    """Coherency ``[window, band, axis, axis]`` and typical ln(amplitude) ``[band, axis]``, of some windows."""
    seconds = min(_SECONDS, max(end - start for start, end in recording.spans or [(0, 0)]) / 8)
    if (count := round(seconds * recording.rate)) < 100:
        return None
    times = window_times(recording, seconds, 0)
    edges = np.unique(np.round(3 * _BAND ** np.arange(np.log(0.4 * count / 3) / np.log(_BAND))).astype(int))
    coherency, amplitudes = [], []
    for time in times[np.unique(np.linspace(0, len(times) - 1, _WINDOWS).astype(int))]:
        if (window := recording.cut(time, count)) and not window.flat:
            bands = np.split(fft.rfft(window.motion * tukey(count, 1)), edges, axis=1)[1:-1]
            cross = np.array([band @ band.conj().T for band in bands])
            size = np.sqrt(np.maximum(np.einsum("bii->bi", cross).real, 1e-300))
            coherency.append((cross / size[:, :, None] / size[:, None, :]).astype(np.complex64))
            amplitudes.append(np.log(size) - np.log(size).mean(axis=1, keepdims=True))
    return (np.array(coherency), np.median(amplitudes, axis=0)) if len(amplitudes) >= 6 else None


def _signs(coherency: np.ndarray) -> np.ndarray:
    """For each pair, +1 or −1 by the lowest stretch of bands in which they move as one, and else 0.

    Waves much longer than a pair's distance move both alike. A shorter wave may move them in opposition, but only in
    a narrow band, and the mean over all directions never falls below −0.41.
    """
    sign = np.sign(coherency.real) * ((np.abs(coherency.real) > 0.6) & (np.abs(coherency.imag) < 0.3))
    stretches = np.lib.stride_tricks.sliding_window_view(sign, _IN_A_ROW, axis=0).sum(axis=-1)
    steady = np.abs(stretches) == _IN_A_ROW
    return np.take_along_axis(np.sign(stretches) * steady, steady.argmax(axis=0)[None], axis=0)[0]


def _likeness(coherency: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """For each pair that sees the same waves, +1 if their spectra have one shape and −1 if not; and else 0."""
    together = np.abs(coherency) > 0.8
    ratios = amplitudes[:, :, None] - amplitudes[:, None, :]
    swing = np.max(ratios, axis=0, where=together, initial=-np.inf) - np.min(ratios, 0, where=together, initial=np.inf)
    return np.where(swing > np.log(_UNLIKE), -1, 1) * (together.sum(axis=0) >= _IN_A_ROW)


def _minority(signs: np.ndarray) -> np.ndarray:
    """The smaller of two camps, from pairs that agree (+1), disagree (−1) or cannot say (0)."""
    side = np.sign(np.linalg.eigh(signs)[1][:, -1].round(9))
    side *= np.sign(side.sum()) or side[np.flatnonzero(side)[0]]
    opposed, agreed = ((signs[:, side > 0] == sign).sum(axis=1) for sign in (-1, 1))
    return (side < 0) & (opposed > 2 * agreed)


def _beam_gains(coherency: np.ndarray, metres: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of each window's power that the best pair of opposite plane waves explains, with these signs:
    ``[window]``; and what flipping each station would add to it: ``[window, station]``.

    One wave alone would not do: along a road, flips can make two opposite waves look like one.
    """
    spacing = np.median(_distances(metres).min(axis=1))
    axis = np.linspace(-1, 1, _GRID) * min(1.2 * np.pi / spacing, 0.25 * np.pi * _GRID / np.ptp(metres, axis=0).max())
    phases = np.reshape(np.meshgrid(axis, axis[axis > 0]), (2, -1)).T @ (metres - metres.mean(axis=0)).T
    shapes = np.linalg.qr(np.stack([np.cos(phases), np.sin(phases)], axis=-1))[0]
    shapes = (signs * np.moveaxis(shapes, -1, 0)).astype(np.float32)  # [2, wavenumber, station], orthonormal
    powers, gains = [], []
    for bands in np.ascontiguousarray(coherency[:, ::2, None].real):
        shares = np.sum((shapes @ bands) * shapes, axis=1) / len(signs)  # [band, wavenumber, station]
        beam, own = shares.sum(axis=2, keepdims=True), np.sum(shapes**2, axis=0) / len(signs)
        powers.append(beam.max(axis=1).mean())
        gains.append((beam - 4 * (shares - own)).max(axis=1).mean(axis=0) - powers[-1])
    return np.array(powers), np.array(gains)


def _is_clear(gains: np.ndarray) -> bool:
    return bool(gains.mean() > max(_GAIN, 4 * gains.std() / np.sqrt(len(gains))))


def _improved(coherency: np.ndarray, metres: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, float]:
    """The signs after the flips that clearly strengthen the beam, and its mean power."""
    powers, gains = _beam_gains(coherency, metres, signs)
    for _ in range(3 if len(metres) > 5 else 0):  # a plane wave fits almost any phases at fewer stations
        if not _is_clear(gains[:, best := gains.mean(axis=0).argmax()]):
            break
        signs = np.where(np.arange(len(signs)) == best, -signs, signs)
        powers, gains = _beam_gains(coherency, metres, signs)
    return signs, float(powers.mean())


def _reversed(coherency: np.ndarray, metres: np.ndarray) -> np.ndarray:
    """Long waves find any number of reversed sensors, but waves from two sides can mimic them, and geophones may pass
    none. So the beam must agree to their flips, unless they move the whole array as one; and it may ask for others."""
    mean, (signs, power) = coherency.mean(axis=0), _improved(coherency, metres, np.ones(len(metres)))
    if (suspects := _minority(_signs(mean))).any():
        other, its_power = _improved(coherency, metres, np.where(suspects, -1.0, 1.0))
        as_one = np.sum(mean.real @ other @ other > 0.85 * len(other) ** 2) >= _IN_A_ROW
        signs = other if its_power > power + (-_GAIN if as_one else _GAIN) else signs
    return signs * (np.sign(signs.sum()) or signs[0]) < 0


def check_sensors(recording: Recording, metres: np.ndarray, names: Sequence[str], flip: bool) -> list[str]:
    """The stations to ``flip``: those whose polarity is the reverse of most.

    Another kind of sensor can look reversed too, and is only reported.
    """
    if (spectra := band_spectra(recording)) is None:
        return []
    coherency, amplitudes = spectra
    if (unlike := _minority(_likeness(coherency.mean(axis=0), amplitudes))).any():
        warn(
            f"{listed(np.array(names)[unlike])}: the spectra differ in shape from those of the other stations for the "
            "same waves, so the sensors seem to differ. This shifts the phases and biases the velocities. Give the "
            "instrument responses with --inventory, or leave out one type of sensor with --stations"
        )
        return []
    if found := np.array(names)[_reversed(coherency, metres)].tolist():
        remedy = f"so it was flipped. Check the wiring, and then give --flip none or --flip {','.join(found)}"
        warn(
            f"{listed(found, 100)}: reversed polarity: the vertical component moves opposite to the other stations, "
            + (remedy if flip else "even after --flip; check that option")
        )
    return found if flip else []

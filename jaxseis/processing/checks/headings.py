"""Whether the horizontals of an array's sensors all point one way."""

from collections.abc import Sequence

import numpy as np

from jaxseis.core.errors import warn
from jaxseis.processing.checks.layout import band_spectra
from jaxseis.processing.motion.recording import Recording

# The array moves as one in a band if two patterns hold this share of the power, and most stations have at least this
# much of both. One plane wave also makes two patterns, but along one direction.
_AS_ONE, _IN_BOTH, _LEAST_BANDS = 0.8, 0.6, 3
# A smaller turn, in degrees, lets under 7 % of the radial power into the transverse.
_TURNED = 15.0


def _patterns(coherency: np.ndarray) -> tuple[float, np.ndarray]:
    """The share of the two strongest patterns, and their part at each station: ``[station, axis, pattern]``."""
    values, vectors = np.linalg.eigh(coherency)
    return values[-2:].sum() / values.sum(), vectors[:, -2:].reshape(-1, 2, 2) * np.sqrt(len(values) / 2)


def _orthogonal(matrices: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def _frames(recording: Recording) -> np.ndarray | None:
    """What each station makes of the motion that most stations record, ``[station, 2, 2]``; NaN if unknown."""
    if (spectra := band_spectra(recording)) is None:
        return None
    pairs = spectra[1].reshape(len(spectra[1]), -1, 2)
    sizes = (np.exp(pairs) / np.linalg.norm(np.exp(pairs), axis=-1, keepdims=True)).reshape(len(pairs), -1)

    def is_rigid(band: np.ndarray) -> bool:
        share, parts = _patterns(band)
        return share > _AS_ONE and np.median(np.linalg.svd(parts, compute_uv=False)[:, 1]) > _IN_BOTH

    bands = list(filter(is_rigid, spectra[0].mean(axis=0).real * sizes[:, :, None] * sizes[:, None, :]))
    if len(bands) < _LEAST_BANDS:
        return None
    parts = _patterns(np.sum(bands, axis=0))[1]
    frames = _orthogonal(parts)
    alike = np.linalg.norm(frames[:, None] - frames, axis=(2, 3)) < np.sqrt(2) * np.radians(_TURNED)
    frames = frames @ _orthogonal(frames[alike[alike.sum(axis=1).argmax()]].mean(axis=0)).T
    return np.where(np.linalg.svd(parts, compute_uv=False)[:, 1:, None] > _IN_BOTH, frames, np.nan)


def check_headings(recording: Recording, names: Sequence[str], mend: bool) -> tuple[np.ndarray, str]:
    """The matrices ``[station, 2, 2]`` that bring each station's north and east into line, and a finding.

    Waves much longer than the array move all of it alike, whatever their kind or direction.
    """
    turns, frames = np.tile(np.eye(2), (len(names), 1, 1)), _frames(recording)
    if frames is None:
        return (
            turns,
            "The sensor orientations could not be checked, because the horizontal motion is not coherent across the "
            "array in any frequency band",
        )
    angles, known = np.degrees(np.arctan2(frames[:, 0, 1], frames[:, 0, 0])), np.isfinite(frames[:, 0, 0])
    mirrored = np.linalg.det(np.nan_to_num(frames)) < 0
    for row in np.flatnonzero(wrong := mirrored | (np.abs(angles) > _TURNED)).tolist():
        fault = (
            "a mirror image of those of the other stations (they are swapped, or one is reversed)"
            if mirrored[row]
            else ""
        )
        fault = fault or f"rotated {angles[row]:.0f}° clockwise relative to the other stations"
        fate = (
            "They were corrected; give --flip none to keep them as recorded"
            if mend
            else "They were kept as recorded, as requested"
        )
        warn(f"{names[row]}: the horizontal components are {fault}. {fate}")
        turns[row] = frames[row].T if mend else turns[row]
    return (
        turns,
        f"The long-wavelength motion shows that {np.sum(known & ~wrong)} of the {len(names)} sensors point the same "
        "way",
    )

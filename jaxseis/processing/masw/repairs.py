"""Changes to the traces that a first set of picks shows to be needed."""

from collections.abc import Sequence

import numpy as np

from jaxseis.core.errors import listed
from jaxseis.processing.masw.images import Peaks
from jaxseis.processing.masw.spread import Spread

# No more than this share of the geophones are wired backwards one by one; more would be a fault of the picks.
_MOST_REVERSED = 0.2
# Motion is opposite if the mean cosine of the phase difference is below this.
_OPPOSITE = -0.6
# The end of the ground roll travels at about this share of its least phase velocity.
_GROUP_SPEED = 0.7


def _cosine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the phase difference, as a mean over the frequencies. Few frequencies give a value near 0."""
    return np.cos(np.angle(first * second.conj())).sum(axis=0) / max(len(first), 12)


def _reversed_cable(aligned: np.ndarray) -> np.ndarray:
    """The shorter part of a spread whose polarity changes between two groups of three receivers."""
    number, groups = (
        np.arange(aligned.shape[1]),
        np.lib.stride_tricks.sliding_window_view(aligned, 3, axis=1).sum(axis=-1),
    )
    change = np.maximum(_cosine(groups[:, :-3], groups[:, 3:]), _cosine(aligned[:, 2:-3], aligned[:, 3:-2]))
    if change.min() > _OPPOSITE:
        return np.zeros(len(number), bool)
    beyond = number >= change.argmin() + 3
    return beyond if beyond.mean() <= 0.5 else ~beyond


def _reversed(spread: Spread, k: np.ndarray, cylindrical: bool) -> np.ndarray:
    """The receivers whose motion is opposite to their neighbours', all along the ridge at wavenumbers ``k``."""
    on = np.isfinite(k)
    aligned = spread.phasors()[on] * spread.steering(k[on], cylindrical)
    cable = _reversed_cable(aligned)
    aligned, apart = np.where(cable, -aligned, aligned), np.abs(spread.offsets[:, None] - spread.offsets)
    single = _cosine(aligned, aligned[:, np.argsort(apart, axis=1)[:, 1:7]].sum(axis=-1)) < _OPPOSITE
    return cable ^ (single & (single.mean() <= _MOST_REVERSED))


def _in_time(spread: Spread, slowest: float) -> Spread:
    """Without the receivers that the slowest waves reach only after the end of the record."""
    near = spread.only(spread.offsets < _GROUP_SPEED * slowest * spread.times[-1])
    return near if near.is_enough() else spread


def repaired(
    spreads: Sequence[Spread], frequencies: np.ndarray, velocity: np.ndarray, cylindrical: bool
) -> tuple[list[Spread], list[str]]:
    """Reversed traces are turned over, and those that end too soon are left out. The messages say what was done."""
    near, messages = [_in_time(spread, np.nanmin(velocity)) for spread in spreads], []
    if cut := [x for x, kept in zip(spreads, near, strict=True) if len(kept.channels) < len(x.channels)]:
        messages.append(
            f"the record ends after {cut[0].times[-1]:.3g} s, before the slowest waves have passed the furthest "
            "receivers, so those receivers were left out"
        )
    turned = [_reversed(spread, 2 * np.pi * frequencies / velocity, cylindrical) for spread in near]
    if numbers := sorted({int(n) for spread, rows in zip(near, turned, strict=True) for n in spread.channels[rows]}):
        traces = listed(map(str, numbers), 24)
        messages.append(f"trace {traces} has the opposite polarity to its neighbours and was flipped; check the wiring")
    return [x._replace(spectra=x.spectra * (1 - 2 * rows)) for x, rows in zip(near, turned, strict=True)], messages


def without(spread: Spread, ridge: Peaks, frequencies: np.ndarray, cylindrical: bool) -> Spread:
    """With the wave of a ridge subtracted. Brought to one phase, it is the pattern that the frequencies share most."""
    rows = np.arange(ridge.row[0], ridge.row[-1] + 1)
    k = 2 * np.pi * frequencies[rows] / np.interp(rows, ridge.row, ridge.velocity)
    turn = spread.steering(k, cylindrical) / np.linalg.norm(spread.spectra[rows], axis=0)
    aligned, spectra = spread.spectra[rows] * turn, spread.spectra.copy()
    pattern = np.linalg.svd(aligned, full_matrices=False)[2][0]
    spectra[rows] = (aligned - np.outer(aligned @ pattern.conj(), pattern)) / turn
    return spread._replace(spectra=spectra)

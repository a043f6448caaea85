"""Joining the peaks of an image into ridges, each of which is one wave.

A ridge is followed in ln(wavenumber) against ln(frequency). Its slope there is the phase velocity over the group
velocity.
"""

from collections.abc import Sequence

import numpy as np

from jaxseis.processing.masw.images import Images, Peaks, significance

# The significance that a peak needs to start a ridge, to end one, and to lie within one.
_START, _END, _WITHIN = 8.0, 6.0, 3.5
# The significance of a whole ridge: the sum over its independent frequencies of what they have beyond the last figure.
_WHOLE = 15.0
# In ln(frequency): the longest gap in a ridge, the stretch that gives its slope, and the shortest ridge.
_GAP, _MEMORY, SHORTEST = 0.16, 0.2, 0.15
# A ridge is roughly placed up to this many times the longest wavelength that may be picked.
ROUGHLY = 2.0
# A peak is among the strongest if it has this share of the greatest power at its frequency.
_LEADING = 0.6
# A ridge ends where it has faded to this share of its greatest power. Further on it could stray to another mode.
_FADED = 0.1
# The usual slope, how far it may be off with no points to go by, and how far it may change within the memory.
_USUAL_SLOPE, _ANY_SLOPE, _BEND = 1.4, 1.2, 0.6
_SLOPES = (0.5, 5.0)
# The next peak may miss the expected wavenumber by this share of the beam's half-width, but of the wavenumber at most
# by the second.
_MISS, _MOST_MISS = 0.3, 0.1


def _followed(
    start: list[int], direction: int, peaks: Peaks, free: np.ndarray, log_f: np.ndarray, log_k: np.ndarray, lobe: float
) -> list[int]:
    """The peaks ``start``, and then those that go on from the last of them to higher or lower frequencies."""
    ridge = list(start)
    while True:
        last = ridge[-1]
        recent = [peak for peak in ridge[:-40:-1] if abs(log_f[peak] - log_f[last]) <= _MEMORY]
        x, y = log_f[recent] - log_f[recent].mean(), log_k[recent] - log_k[recent].mean()
        prior = 0.02 * _MEMORY**2
        trend = np.clip((x @ y + prior * _USUAL_SLOPE) / (x @ x + prior), *_SLOPES)
        doubt = _BEND + (_ANY_SLOPE - _BEND) * prior / (x @ x + prior)
        step = log_f - log_f[last]
        ahead = np.flatnonzero(free & (direction * step > 0) & (direction * step <= _GAP))
        expected = log_k[last] + 0.5 * (trend * x[0] - y[0]) + trend * step[ahead]
        allowed = min(_MISS * lobe / np.exp(log_k[last]), _MOST_MISS) + doubt * np.abs(step[ahead])
        miss = np.abs(log_k[ahead] - expected) / allowed
        if not np.any(miss < 1):
            return ridge
        ahead, miss = ahead[miss < 1], miss[miss < 1]
        ridge.append(int(ahead[np.lexsort((miss**2 - np.log(peaks.power[ahead]), np.abs(step[ahead])))[0]]))


def _trimmed(ridge: Peaks, least: float) -> Peaks:
    """A ridge ends with two significant peaks at neighbouring frequencies, since one alone may be noise."""
    firm = ridge.significance > least
    pairs = np.flatnonzero(firm[1:] & firm[:-1] & (np.diff(ridge.row) == 1))
    return ridge.only(np.arange(pairs[0], pairs[-1] + 2) if len(pairs) else pairs)


def span(ridge: Peaks, images: Images) -> float:
    """The share of ln(frequency) that its peaks stand for."""
    return len(ridge.row) * float(np.log(images.frequencies[1] / images.frequencies[0]))


def _is_significant(ridge: Peaks, images: Images) -> bool:
    """Frequencies closer than one over the record's length share their noise."""
    duration = np.median([np.ptp(spread.times[spread.traces.any(axis=0)]) for spread in images.spreads])
    independent = np.minimum(np.gradient(images.frequencies)[ridge.row] * duration, 1)
    return span(ridge, images) >= SHORTEST and independent @ (ridge.significance - _WITHIN) > _WHOLE


def lead(ridge: Peaks, images: Images, factor: float = 1.0) -> float:
    """The power that it gathers where it is among the strongest, at wavelengths up to ``factor`` times the longest."""
    leading = (ridge.relative > _LEADING) & images.resolves(ridge, factor)
    return float(ridge.power[leading].sum()) if span(ridge.only(leading), images) >= SHORTEST else 0.0


def slope(ridge: Peaks, images: Images, added: float = 0.0) -> float:
    """Its mean slope, with something ``added`` to the wavenumber. It is 1 for a wave with no dispersion."""
    f = images.frequencies[ridge.row]
    return float(np.polyfit(np.log(f), np.log(2 * np.pi * f / ridge.velocity + added), 1)[0])


def describe(ridge: Peaks, images: Images) -> str:
    low, high = images.frequencies[ridge.row[[0, -1]]]
    return f"{np.median(ridge.velocity):.0f} m/s between {low:.3g} and {high:.3g} Hz"


def joined(ridges: Sequence[Peaks]) -> Peaks:
    """The strongest peak at each frequency."""
    every = Peaks.of(ridges)
    return every.best(-every.power)


def ridges_of(peaks: Peaks, images: Images) -> list[Peaks]:
    """Every ridge that stands above the noise. The strongest peaks are followed first."""
    peaks = peaks.only(peaks.significance > _WITHIN)
    log_f = np.log(images.frequencies)[peaks.row]
    log_k, free, found = np.log(2 * np.pi / peaks.velocity) + log_f, np.ones(len(log_f), bool), []
    # A perfect beam of six receivers has a significance of only 8.
    scale = min(float(significance(np.array(0.97), images.counts).max()) / _START, 1)
    inside = images.resolves(peaks, ROUGHLY)
    for start in np.argsort(-peaks.power).tolist():
        if free[start] and inside[start] and peaks.significance[start] > scale * _START:
            usable = free & (peaks.power > _FADED * peaks.power[start])
            upwards = _followed([start], 1, peaks, usable, log_f, log_k, images.lobe)
            members = _followed(upwards[::-1], -1, peaks, usable, log_f, log_k, images.lobe)[::-1]
            ridge = _trimmed(peaks.only(np.array(members)), scale * _END)
            if _is_significant(ridge, images):
                found.append(ridge)
                free[members] = False
            free[start] = False
    return found

"""Which ridges are surface waves, and of which mode."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.processing.masw.images import Images, Peaks
from jaxseis.processing.masw.other_waves import SLOWEST_P_WAVE, is_alias, is_like_p_wave, without_air
from jaxseis.processing.masw.ridge import ROUGHLY, SHORTEST, joined, lead, slope, span

# A P wave is at least 1.8 times as fast as the Rayleigh wave of the same ground, and less only where that still slows.
# So a ridge within the first factor of the ground roll is another mode, and one within the second may be. Modes are no
# further apart than the third.
_SURELY_A_MODE, _MAYBE_A_MODE, _MODES_APART = 1.5, 1.7, 2.6
# With less than this share of the greatest power at its frequency, a peak may be only a product of two stronger waves.
_WEAK = 0.12
# Across a gap in ln(frequency) no longer than this, a ridge may go on as the same mode or as another.
_LONGEST_GAP = 0.5
# Another mode is clear evidence only if its ridge has this significance, this share of the ground roll's power, and
# this span of ln(frequency).
_CLEAR, _CLEAR_POWER, _CLEAR_SPAN = 10.0, 0.5, 0.25
# How far a pick may be from the user's guide, in ln(velocity).
_NEAR_GUIDE = 0.15


class Branches(NamedTuple):
    fundamental: Peaks
    takeovers: list[Peaks]  # ridges of other modes that go on where the fundamental ends
    faster: list[Peaks]  # ridges above the fundamental that may be higher modes
    p_waves: list[Peaks]
    air_waves: list[Peaks]


def _ratio(ridge: Peaks, other: Peaks) -> float:
    """Of their velocities, at the frequencies that both have, or else at their nearest ends."""
    both, own, others = np.intersect1d(ridge.row, other.row, return_indices=True)
    if len(both):
        return float(np.median(ridge.velocity[own] / other.velocity[others]))
    if ridge.row[0] > other.row[0]:
        return float(np.median(ridge.velocity[:3]) / np.median(other.velocity[-3:]))
    return float(np.median(ridge.velocity[-3:]) / np.median(other.velocity[:3]))


def _shared(ridge: Peaks, other: Peaks, images: Images) -> float:
    """The span of the frequencies that both have."""
    return span(ridge.only(np.isin(ridge.row, other.row)), images)


def _is_below(ridge: Peaks, other: Peaks, images: Images) -> bool:
    """Whether this ridge is more likely to be the ground roll than the other.

    If it is among the strongest over a wide band, it need be only a little slower. If it is weak, or its waves are too
    long to pick, it must be much slower.
    """
    if span(ridge, images) < _CLEAR_SPAN or slope(ridge, images) < 0.9:
        return False
    ratio, resolved = _ratio(ridge, other), images.resolved(ridge)
    beside = _shared(resolved, other, images) > _CLEAR_SPAN
    before = ridge.row[0] < other.row[0] and span(resolved, images) > 2 * _CLEAR_SPAN
    if lead(ridge, images) and (beside or before):
        return ratio < 0.95
    long = lead(ridge, images, ROUGHLY) and ridge.power.mean() > _CLEAR_POWER and other.velocity.max() > SLOWEST_P_WAVE
    weak = span(resolved.only(resolved.relative > _WEAK), images) > _CLEAR_SPAN
    return bool(long or weak) and ratio < 1 / _MAYBE_A_MODE


def _ground_roll(ridges: Sequence[Peaks], images: Images) -> Peaks:
    """The strongest ridge, unless another lies below it."""
    best = max(ridges, key=lambda ridge: (lead(ridge, images), lead(ridge, images, ROUGHLY)))
    for _ in ridges:
        if below := [ridge for ridge in ridges if _is_below(ridge, best, images)]:
            best = max(below, key=lambda ridge: lead(ridge, images))
    return best


def _is_one_mode(low: Peaks, high: Peaks, log_f: np.ndarray) -> bool:
    """Whether the step across the gap between two ridges is one that their slopes explain."""
    ends = low.only(np.arange(len(low.row))[-5:]), high.only(np.arange(len(high.row))[:5])
    slopes = [min(np.polyfit(log_f[end.row], np.log(end.velocity), 1)[0], 0) for end in ends]
    reach = log_f[high.row[0]] - log_f[low.row[-1]] + 2 * (log_f[1] - log_f[0])
    return bool(min(slopes) * reach - 0.04 < np.log(_ratio(high, low)) < max(slopes) * reach + 0.04)


def _slowing(curve: Peaks, ridge: Peaks, log_f: np.ndarray) -> float:
    """By what factor the curve may slow between its end and the middle of a later ridge, at half its last slope."""
    last = np.polyfit(log_f[curve.row[-6:]], np.log(curve.velocity[-6:]), 1)[0]
    return float(np.exp(-0.5 * min(last, 0) * max(np.median(log_f[ridge.row]) - log_f[curve.row[-1]], 0)))


def _may_be_p_wave_to_its_end(ridge: Peaks, curve: Peaks, images: Images, upwards: bool) -> bool:
    if upwards and ridge.velocity[-1] < curve.velocity[-1]:
        return False
    apart = _ratio(ridge, curve) * _slowing(curve, ridge, np.log(images.frequencies))
    return apart > _SURELY_A_MODE or (upwards and is_like_p_wave(ridge, images))


def _continued(curve: Peaks, ridges: Sequence[Peaks], images: Images, upwards: bool) -> tuple[Peaks, list[Peaks]]:
    """The fundamental mode with the ridges that continue it across gaps; and those of other modes that follow."""
    log_f, end = np.log(images.frequencies), curve
    takeovers: list[Peaks] = []
    for ridge in sorted(ridges, key=lambda ridge: ridge.row[0] if upwards else -ridge.row[-1]):
        beyond = ridge.only(ridge.row > end.row[-1] if upwards else ridge.row < end.row[0])
        if len(beyond.row) < 3 or not lead(beyond, images):
            continue
        low, high = (end, beyond) if upwards else (beyond, end)
        gap = log_f[high.row[0]] - log_f[low.row[-1]]
        if gap > _LONGEST_GAP or abs(np.log(_ratio(high, low))) > np.log(_MODES_APART):
            continue
        clear = np.median(beyond.significance) > _CLEAR and beyond.power.mean() > _CLEAR_POWER * curve.power.mean()
        long = span(images.resolved(beyond), images) > _CLEAR_SPAN
        if not takeovers and len(beyond.row) >= len(ridge.row) - 1 and _is_one_mode(low, high, log_f):
            curve, end = joined([curve, beyond]), beyond
        elif clear and long and gap < 0.6 * _LONGEST_GAP and _shared(ridge, end, images) < _CLEAR_SPAN:
            takeovers.append(end := beyond)
    # A far faster ridge is a mode if the energy comes back from it, and otherwise may be a P wave.
    while takeovers and _may_be_p_wave_to_its_end(takeovers[-1], curve, images, upwards):
        takeovers.pop()
    return curve, takeovers


def branches_of(ridges: Sequence[Peaks], images: Images) -> Branches | None:
    """None if no ridge can be the ground roll."""
    ridges, air_waves = without_air([ridge for ridge in ridges if not is_alias(ridge, images)], images)
    if not any(lead(ridge, images, ROUGHLY) for ridge in ridges):
        return None
    curve, above = _continued(_ground_roll(ridges, images), ridges, images, upwards=True)
    curve, below = _continued(curve, ridges, images, upwards=False)
    modes = [
        x for x in ridges if 1.02 < _ratio(x, curve) < _MODES_APART and span(images.resolved(x), images) > SHORTEST
    ]
    p_waves = [x for x in ridges if _ratio(x, curve) >= _MODES_APART and lead(x, images, ROUGHLY)]
    return Branches(curve, above + below, modes, p_waves, air_waves)


def is_much_faster(ridge: Peaks, other: Peaks) -> bool:
    return _ratio(ridge, other) > _SURELY_A_MODE


def may_be_p_wave(ridge: Peaks, fundamental: Peaks) -> bool:
    return _ratio(ridge, fundamental) > _MAYBE_A_MODE


def _is_above(ridge: Peaks, other: Peaks) -> bool:
    """Clearly so. A ridge at lower frequencies may be the same mode, unless it is much faster."""
    overlaps, later = len(np.intersect1d(ridge.row, other.row)) > 1, ridge.row[0] > other.row[0]
    return ridge.velocity.min() > other.velocity.min() and (overlaps or _ratio(ridge, other) > (1.05 if later else 1.2))


def numbered(branches: Branches, count: int) -> dict[int, Peaks]:
    """The first ``count`` modes. A ridge has the next number after the highest that lies below it."""
    found = {0: branches.fundamental}
    for ridge in sorted(branches.faster, key=lambda ridge: _ratio(ridge, branches.fundamental)):
        below = [mode for mode, other in found.items() if _is_above(ridge, other)]
        if below and (mode := max(below) + 1) < count:
            found[mode] = joined([found[mode], ridge]) if mode in found else ridge
    return dict(sorted(found.items()))


def guided(
    ridges: Sequence[Peaks], images: Images, guide: Mapping[int, tuple[np.ndarray, np.ndarray]]
) -> dict[int, Peaks]:
    """For each mode of the guide, the peaks of the ridges that are nearest to it."""
    if not ridges:
        return {}
    peaks = Peaks.of(ridges)
    log_f = np.log(images.frequencies[peaks.row])
    apart = np.array(
        [
            np.abs(np.log(peaks.velocity) - np.interp(log_f, np.log(f), np.log(velocity), np.inf, np.inf))
            for f, velocity in guide.values()
        ]
    )
    found = {}
    for number, (mode, own) in enumerate(zip(guide, apart, strict=True)):
        near = (own < _NEAR_GUIDE) & (apart.argmin(axis=0) == number)
        found[mode] = peaks.only(near).best(own[near])
    return found

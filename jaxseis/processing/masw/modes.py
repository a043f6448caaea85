"""Which ridges are surface waves, and of which mode."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.processing.masw.images import Images, Peaks
from jaxseis.processing.masw.ridge import ROUGHLY, SHORTEST, span

# Sound in air from −15 to 45 °C, in m/s. It keeps its speed within the second figure over a span of ln(frequency).
_AIR, _AIR_STEADY, _AIR_SPAN = (322.0, 358.0), 0.012, 0.35
# A P wave is at least 1.8 times as fast as the Rayleigh wave of the same ground, and less only where that still slows.
# So a ridge within the first factor of the ground roll is another mode, and one within the second may be. Modes are no
# further apart than the third.
_SURELY_A_MODE, _MAYBE_A_MODE, _MODES_APART = 1.5, 1.7, 2.6
# In m/s. Surface waves that are faster than this at every frequency of a shot need rock at the surface.
_ROCK = 800.0
# A ridge leads where it has this share of the greatest power at its frequency.
_LEADING = 0.6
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
    findings: list[str]
    doubts: list[str]


def joined(ridges: Sequence[Peaks]) -> Peaks:
    """The strongest peak at each frequency."""
    every = Peaks(*map(np.concatenate, zip(*ridges, strict=True)))
    order = np.lexsort((-every.power, every.row))
    return every.only(order[np.unique(every.row[order], return_index=True)[1]])


def describe(ridge: Peaks, images: Images) -> str:
    low, high = images.frequencies[ridge.row[[0, -1]]]
    return f"{np.median(ridge.velocity):.0f} m/s from {low:.3g} to {high:.3g} Hz"


def _is_alias(ridge: Peaks, images: Images) -> bool:
    """An alias of a wave that comes back has a wavenumber that falls with frequency. That of a wave shorter than the
    spacing rises so fast that it is a usual wave if 2π/spacing is added."""
    f = images.frequencies[ridge.row]
    k, period = 2 * np.pi * f / ridge.velocity, 2 * np.pi / min(spread.spacing for spread in images.spreads)
    slope, unwrapped = np.polyfit(np.log(f), np.log([k, k + period]).T, 1)[0]
    return slope < 0.5 or unwrapped > 0.85


def _air_wave(ridge: Peaks, images: Images) -> np.ndarray:
    """The peaks of a stretch that keeps the speed of sound."""
    possible = (ridge.velocity > _AIR[0]) & (ridge.velocity < _AIR[1]) & (images.spreads[0].shots > 0)
    speed = np.median(ridge.velocity[possible][-12:]) if possible.any() else np.inf
    steady = np.abs(ridge.velocity / speed - 1) < _AIR_STEADY
    if span(ridge.only(steady), images) < min(_AIR_SPAN, 0.8 * span(ridge, images)):
        return np.zeros(len(steady), bool)
    first, last = np.flatnonzero(steady)[[0, -1]]
    within = (np.arange(len(steady)) >= first) & (np.arange(len(steady)) <= last)
    return within | (np.abs(ridge.velocity / speed - 1) < 0.05)


def _lead(ridge: Peaks, images: Images, factor: float = 1.0) -> float:
    """The power that it gathers where it leads, at wavelengths up to ``factor`` times the longest."""
    leading = (ridge.relative > _LEADING) & images.resolves(ridge, factor)
    return float(ridge.power[leading].sum()) if span(ridge.only(leading), images) >= SHORTEST else 0.0


def _ratio(ridge: Peaks, other: Peaks) -> float:
    """Of their velocities, at the frequencies that both have, or else at their nearest ends."""
    both, own, others = np.intersect1d(ridge.row, other.row, return_indices=True)
    if len(both):
        return float(np.median(ridge.velocity[own] / other.velocity[others]))
    if ridge.row[0] > other.row[0]:
        return float(np.median(ridge.velocity[:3]) / np.median(other.velocity[-3:]))
    return float(np.median(ridge.velocity[-3:]) / np.median(other.velocity[:3]))


def _is_below(ridge: Peaks, other: Peaks, images: Images) -> bool:
    """A mode slows as the frequency rises, so a slower ridge at higher frequencies may be the same mode. And a ridge of
    long waves, which are placed only roughly, must be much slower."""
    if _lead(ridge, images) and ridge.row[0] < other.row[-1]:
        return _ratio(ridge, other) < 0.95
    strong = _lead(ridge, images) or (_lead(ridge, images, ROUGHLY) and ridge.power.mean() > _CLEAR_POWER)
    return bool(strong) and _ratio(ridge, other) < 1 / _MAYBE_A_MODE


def _ground_roll(ridges: Sequence[Peaks], images: Images) -> Peaks:
    """The strongest ridge, unless another lies below it."""
    best = max(ridges, key=lambda ridge: _lead(ridge, images))
    for _ in ridges:
        if below := [ridge for ridge in ridges if _is_below(ridge, best, images)]:
            best = max(below, key=lambda ridge: _lead(ridge, images))
    return best


def _is_one_mode(low: Peaks, high: Peaks, log_f: np.ndarray) -> bool:
    """Whether the step across the gap between two ridges is one that their slopes explain."""
    ends = low.only(np.arange(len(low.row))[-5:]), high.only(np.arange(len(high.row))[:5])
    slopes = [min(np.polyfit(log_f[end.row], np.log(end.velocity), 1)[0], 0) for end in ends]
    reach = log_f[high.row[0]] - log_f[low.row[-1]] + 2 * (log_f[1] - log_f[0])
    return bool(min(slopes) * reach - 0.04 < np.log(_ratio(high, low)) < max(slopes) * reach + 0.04)


def _continued(curve: Peaks, ridges: Sequence[Peaks], images: Images, upwards: bool) -> tuple[Peaks, list[Peaks]]:
    """The fundamental mode with the ridges that continue it across gaps; and those of other modes that follow."""
    log_f, end = np.log(images.frequencies), curve
    takeovers: list[Peaks] = []
    for ridge in sorted(ridges, key=lambda ridge: ridge.row[0] if upwards else -ridge.row[-1]):
        beyond = ridge.only(ridge.row > end.row[-1] if upwards else ridge.row < end.row[0])
        if len(beyond.row) < 3 or not _lead(beyond, images):
            continue
        low, high = (end, beyond) if upwards else (beyond, end)
        gap = log_f[high.row[0]] - log_f[low.row[-1]]
        if gap > _LONGEST_GAP or abs(np.log(_ratio(high, low))) > np.log(_MODES_APART):
            continue
        clear = np.median(beyond.significance) > _CLEAR and beyond.power.mean() > _CLEAR_POWER * curve.power.mean()
        if not takeovers and len(beyond.row) >= len(ridge.row) - 1 and _is_one_mode(low, high, log_f):
            curve, end = joined([curve, beyond]), beyond
        elif clear and gap < 0.6 * _LONGEST_GAP and span(beyond, images) > _CLEAR_SPAN:
            takeovers.append(ridge)
            end = beyond
    # A far faster ridge is a mode if the energy comes back from it, and otherwise may be a P wave.
    while takeovers and _ratio(takeovers[-1], curve) > _SURELY_A_MODE:
        takeovers.pop()
    return curve, takeovers


def _doubts(curve: Peaks, images: Images) -> list[str]:
    if _air_wave(curve, images).mean() > 0.8:
        return ["the ridge has the speed of sound, so it may be the air wave and not a surface wave"]
    if images.spreads[0].shots and curve.velocity.min() > _ROCK:
        return [f"the ridge is faster than {_ROCK:.0f} m/s throughout; unless the ground is rock, it is a P wave"]
    return []


def branches_of(ridges: Sequence[Peaks], images: Images) -> Branches | None:
    """None if no ridge can be the ground roll."""
    ridges, findings = [ridge for ridge in ridges if not _is_alias(ridge, images)], []
    air = [_air_wave(ridge, images) for ridge in ridges]
    ground = [ridge.only(~rows) for ridge, rows in zip(ridges, air, strict=True) if np.sum(~rows) > 2]
    if any(_lead(ridge, images) for ridge in ground):
        findings += [
            f"a ridge at {describe(ridge.only(rows), images)} was left out as the air wave; --guide can pick it"
            for ridge, rows in zip(ridges, air, strict=True)
            if rows.any()
        ]
        ridges = ground
    if not any(_lead(ridge, images) for ridge in ridges):
        return None
    curve, above = _continued(_ground_roll(ridges, images), ridges, images, upwards=True)
    curve, below = _continued(curve, ridges, images, upwards=False)
    modes = []
    for ridge in ridges:
        if 1.02 < (ratio := _ratio(ridge, curve)) < _MODES_APART and images.resolves(ridge).any():
            modes.append(ridge)
        elif ratio >= _MODES_APART and _lead(ridge, images):
            findings.append(f"a ridge at {describe(ridge, images)} was left out as a P wave")
    return Branches(curve, above + below, modes, findings, _doubts(curve, images))


def may_be_p_wave(ridge: Peaks, fundamental: Peaks) -> bool:
    return _ratio(ridge, fundamental) > _MAYBE_A_MODE


def numbered(branches: Branches, count: int) -> dict[int, Peaks]:
    """The first ``count`` modes. A ridge has the next number after the highest that lies below it."""
    found = {0: branches.fundamental}
    for ridge in sorted(branches.faster, key=lambda ridge: _ratio(ridge, branches.fundamental)):
        below = [
            mode
            for mode, other in found.items()
            if len(np.intersect1d(ridge.row, other.row)) > 1
            or (ridge.row[0] > other.row[0] and _ratio(ridge, other) > 1.05)
        ]
        if (mode := max(below, default=0) + 1) < count:
            found[mode] = joined([found[mode], ridge]) if mode in found else ridge
    return dict(sorted(found.items()))


def guided(
    ridges: Sequence[Peaks], images: Images, guide: Mapping[int, tuple[np.ndarray, np.ndarray]]
) -> dict[int, Peaks]:
    """For each mode of the guide, the peaks of the ridges that are nearest to it."""
    if not ridges:
        return {}
    peaks = Peaks(*map(np.concatenate, zip(*ridges, strict=True)))
    log_f = np.log(images.frequencies[peaks.row])
    apart = np.array(
        [
            np.abs(np.log(peaks.velocity) - np.interp(log_f, np.log(f), np.log(velocity), np.inf, np.inf))
            for f, velocity in guide.values()
        ]
    )
    found = {}
    for number, (mode, own) in enumerate(zip(guide, apart, strict=True)):
        near = np.flatnonzero((own < _NEAR_GUIDE) & (apart.argmin(axis=0) == number))
        near = near[np.lexsort((own[near], peaks.row[near]))]
        found[mode] = peaks.only(near[np.unique(peaks.row[near], return_index=True)[1]])
    return found

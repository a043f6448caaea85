"""Which ridges are surface waves, and of which mode."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.processing.masw.images import Images, Peaks
from jaxseis.processing.masw.ridge import SHORTEST, span

# Sound in air from −15 to 45 °C, in m/s. It keeps its speed within the second figure over a span of ln(frequency).
_AIR, _AIR_STEADY, _AIR_SPAN = (322.0, 358.0), 0.012, 0.35
# A P wave is at least 1.8 times as fast as the Rayleigh wave of the same ground, so a ridge within this factor of the
# ground roll is taken for another mode.
_MODES_APART = 1.7
# A ridge leads where it has this share of the greatest power at its frequency.
_LEADING = 0.6
# Across a gap in ln(frequency) no longer than this, a ridge may go on as the same mode or as another.
_LONGEST_GAP = 0.5
# Another mode is clear evidence only if its ridge has this significance, and this share of the ground roll's power.
_CLEAR, _CLEAR_POWER = 10.0, 0.5
# How far a pick may be from the user's guide, in ln(velocity).
_NEAR_GUIDE = 0.15


class Branches(NamedTuple):
    fundamental: Peaks
    takeovers: list[Peaks]  # ridges of other modes that go on where the fundamental ends
    faster: list[Peaks]  # ridges above the fundamental that may be higher modes
    findings: list[str]


def joined(ridges: Sequence[Peaks]) -> Peaks:
    """The strongest peak at each frequency."""
    every = Peaks(*map(np.concatenate, zip(*ridges, strict=True)))
    order = np.lexsort((-every.power, every.row))
    return every.only(order[np.unique(every.row[order], return_index=True)[1]])


def describe(ridge: Peaks, images: Images) -> str:
    low, high = images.frequencies[ridge.row[[0, -1]]]
    return f"{np.median(ridge.velocity):.0f} m/s from {low:.3g} to {high:.3g} Hz"


def _resolved(ridge: Peaks, images: Images) -> np.ndarray:
    return ridge.velocity / images.frequencies[ridge.row] <= images.limits[:, 1].max()


def _is_alias(ridge: Peaks, images: Images) -> bool:
    """An alias of a wave that comes back has a wavenumber that falls with frequency. That of a wave shorter than the
    spacing rises so fast that it is a usual wave if 2π/spacing is added."""
    f = images.frequencies[ridge.row]
    k, period = 2 * np.pi * f / ridge.velocity, 2 * np.pi / min(spread.spacing for spread in images.spreads)
    slope, unwrapped = np.polyfit(np.log(f), np.log([k, k + period]).T, 1)[0]
    return slope < 0.5 or unwrapped > 0.85


def _air_wave(ridge: Peaks, images: Images) -> np.ndarray:
    """The peaks of a stretch that keeps the speed of sound."""
    possible = (ridge.velocity > _AIR[0]) & (ridge.velocity < _AIR[1])
    speed = np.median(ridge.velocity[possible][-12:]) if possible.any() else np.inf
    steady = np.abs(ridge.velocity / speed - 1) < _AIR_STEADY
    if span(ridge.only(steady), images) < min(_AIR_SPAN, 0.8 * span(ridge, images)):
        return np.zeros(len(steady), bool)
    first, last = np.flatnonzero(steady)[[0, -1]]
    within = (np.arange(len(steady)) >= first) & (np.arange(len(steady)) <= last)
    return within | (np.abs(ridge.velocity / speed - 1) < 0.05)


def _lead(ridge: Peaks, images: Images) -> float:
    """The power that it gathers where it leads."""
    leading = (ridge.relative > _LEADING) & _resolved(ridge, images)
    return float(ridge.power[leading].sum()) if span(ridge.only(leading), images) >= SHORTEST else 0.0


def _ratio(ridge: Peaks, other: Peaks) -> float:
    """Of their velocities, at the frequencies that both have, or else at their nearest ends."""
    both, own, others = np.intersect1d(ridge.row, other.row, return_indices=True)
    if len(both):
        return float(np.median(ridge.velocity[own] / other.velocity[others]))
    if ridge.row[0] > other.row[0]:
        return float(np.median(ridge.velocity[:3]) / np.median(other.velocity[-3:]))
    return float(np.median(ridge.velocity[-3:]) / np.median(other.velocity[:3]))


def _ground_roll(ridges: Sequence[Peaks], images: Images) -> Peaks:
    """The strongest ridge, unless another lies below it. A mode slows as the frequency rises, so a slower ridge at
    higher frequencies is below it only if the two overlap or the step is too great for one mode."""
    best = max(ridges, key=lambda ridge: _lead(ridge, images))
    for _ in ridges:
        below = [
            ridge
            for ridge in ridges
            if _ratio(ridge, best) < (0.95 if ridge.row[0] < best.row[-1] else 1 / _MODES_APART)
        ]
        if not below:
            break
        best = max(below, key=lambda ridge: _lead(ridge, images))
    return best


def _continued(curve: Peaks, others: list[Peaks], images: Images, upwards: bool) -> tuple[Peaks, list[Peaks]]:
    """The fundamental mode with the ridges that continue it across gaps; and those of other modes that follow."""
    log_f, end, takeovers = np.log(images.frequencies), curve, []
    for ridge in sorted(others, key=lambda ridge: ridge.row[0] if upwards else -ridge.row[-1]):
        beyond = ridge.only(ridge.row > end.row[-1] if upwards else ridge.row < end.row[0])
        if not _lead(beyond, images):
            continue
        low, high = (end, beyond) if upwards else (beyond, end)
        gap, step = log_f[high.row[0]] - log_f[low.row[-1]], np.log(_ratio(high, low))
        if gap > _LONGEST_GAP or abs(step) > np.log(_MODES_APART):
            continue
        slopes = [
            np.polyfit(log_f[part.row], np.log(part.velocity), 1)[0]
            for part in (low.only(np.arange(len(low.row))[-5:]), high.only(np.arange(len(high.row))[:5]))
        ]
        reach = gap + 2 * (log_f[1] - log_f[0])
        same = min(*slopes, 0) * reach - 0.04 < step < min(max(slopes), 0) * reach + 0.04
        clear = np.median(beyond.significance) > _CLEAR and beyond.power.mean() > _CLEAR_POWER * curve.power.mean()
        if same and not takeovers and len(beyond.row) >= len(ridge.row) - 1:
            curve, end = joined([curve, beyond]), beyond
        elif clear and gap < 0.6 * _LONGEST_GAP:
            takeovers.append(ridge)
            end = beyond
    return curve, takeovers


def branches_of(ridges: Sequence[Peaks], images: Images, in_air: bool) -> Branches | None:
    """``in_air``: whether the source can be heard by the geophones. None if no ridge can be the ground roll."""
    ridges, findings = [ridge for ridge in ridges if not _is_alias(ridge, images)], []
    air = [_air_wave(ridge, images) & in_air for ridge in ridges]
    ground = [ridge.only(~rows) for ridge, rows in zip(ridges, air, strict=True) if np.sum(~rows) > 2]
    if any(_lead(ridge, images) for ridge in ground):
        findings += [
            f"a ridge at {describe(ridge.only(rows), images)} was left out as the air wave; --guide can pick it"
            for ridge, rows in zip(ridges, air, strict=True)
            if rows.any()
        ]
        ridges = ground
    if not (leading := [ridge for ridge in ridges if _lead(ridge, images)]):
        return None
    curve = _ground_roll(leading, images)
    curve, above = _continued(curve, leading, images, upwards=True)
    curve, below = _continued(curve, leading, images, upwards=False)
    faster = [ridge for ridge in ridges if _ratio(ridge, curve) > 1.02]
    fastest = max(_MODES_APART * curve.velocity[-1], curve.velocity[_resolved(curve, images)].max())
    modes = [ridge for ridge in faster if _ratio(ridge, curve) < _MODES_APART or ridge.velocity.min() < fastest]
    findings += [
        f"a ridge at {describe(ridge, images)} was left out as too fast for the ground roll; it may be a P wave"
        for ridge in faster
        if _lead(ridge, images) and not any(ridge is mode for mode in modes)
    ]
    return Branches(curve, above + below, modes, findings)


def is_air_wave(ridge: Peaks, images: Images) -> bool:
    return bool(_air_wave(ridge, images).mean() > 0.8)


def numbered(branches: Branches, images: Images, count: int) -> dict[int, Peaks]:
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

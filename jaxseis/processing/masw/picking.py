"""From spreads to the picks of each mode. Picking is repeated after a repair of the traces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxseis.processing.masw.images import Images, Peaks, images_of, peaks_of
from jaxseis.processing.masw.modes import Branches, branches_of, guided, is_much_faster, may_be_p_wave, numbered
from jaxseis.processing.masw.options import Options, Pair
from jaxseis.processing.masw.other_waves import doubts_about, is_flat, is_like_p_wave
from jaxseis.processing.masw.picks import Picks, picks_along, rises
from jaxseis.processing.masw.repairs import repaired, without
from jaxseis.processing.masw.ridge import describe, joined, ridges_of
from jaxseis.processing.masw.spread import Spread

EFFECTIVE = "effective"
# Subtracting a wave changes others that are within this many half-widths of a beam.
_LOBES_APART = 1.5


class Picked(NamedTuple):
    images: Images
    picks: dict[Any, Picks]  # by the mode's number, or as EFFECTIVE
    branches: Branches | None = None
    findings: Sequence[str] = ()
    doubts: Sequence[str] = ()
    repairs: Sequence[str] = ()

    @property
    def kept(self) -> int:
        """How many picks the lowest mode has."""
        return next((int(picks.kept.sum()) for picks in self.picks.values()), 0)


def _pick(images: Images, options: Options) -> Picked:
    ridges = ridges_of(peaks_of(images), images)
    if options.guide:
        return Picked(
            images, {mode: picks_along(x, images) for mode, x in guided(ridges, images, options.guide).items()}
        )
    if (branches := branches_of(ridges, images)) is None:
        return Picked(images, {})
    fundamental, findings = branches.fundamental, []
    doubts = doubts_about(fundamental, images)
    if options.mute and images.resolved(fundamental).velocity.min(initial=np.inf) < 1.1 * options.mute[0]:
        doubts.append(
            "the picks reach the lower velocity of the mute, so they may follow the edge of the mute; reduce that "
            "velocity"
        )
    if options.modes > 1:
        found = numbered(branches, options.modes)
        doubts += [f"mode {n} is fast enough to be a P wave" for n, x in found.items() if may_be_p_wave(x, fundamental)]
        picks = {mode: picks_along(ridge, images) for mode, ridge in found.items()}
        if branches.takeovers or rises(picks[0], images.frequencies):
            doubts.append(
                "the energy moves between modes, so the mode numbers are uncertain; check them on the dispersion image"
            )
        findings.append(
            "Higher modes are numbered in the order of their ridges, so the numbers are too low if a weak mode was "
            "missed"
        )
        return Picked(images, picks, branches, findings, doubts)
    own = picks_along(fundamental, images)
    strongest = picks_along(joined([fundamental, *branches.takeovers]), images) if branches.takeovers else own
    if (jumps := np.sum(strongest.kept & ~own.kept) > 2) or rises(own, images.frequencies):
        cause = "jumps to another mode" if jumps else "rises with frequency"
        findings.append(
            f"The curve {cause}, so it is labelled as an effective mode; use --modes or --guide to pick single modes"
        )
        return Picked(images, {EFFECTIVE: strongest}, branches, findings, doubts)
    for ridge in branches.faster[:1]:
        kind = "a higher mode" + " or a P wave" * may_be_p_wave(ridge, fundamental)
        findings.append(f"A faster ridge at {describe(ridge, images)} may be {kind}; use --modes 2 to pick it")
    return Picked(images, {0: own}, branches, findings, doubts)


def _picked(spreads: Sequence[Spread], frequencies: np.ndarray, speeds: Pair, options: Options) -> Picked:
    picked = _pick(images_of(spreads, frequencies, speeds, options), options)
    if not spreads[0].shots or not picked.kept:
        return picked
    spreads, repairs = repaired(spreads, frequencies, next(iter(picked.picks.values())).velocity, options.cylindrical)
    if repairs:
        picked = _pick(images_of(spreads, frequencies, speeds, options), options)
    return picked._replace(repairs=repairs)


def _apart_from(picked: Picked, ridge: Peaks) -> Picked:
    """Without the picks that are so near a subtracted ridge that part of their wave went with it."""
    f, picks = picked.images.frequencies, {}
    subtracted = np.interp(np.arange(len(f)), ridge.row, ridge.velocity, np.nan, np.nan)
    for mode, own in picked.picks.items():
        near = 2 * np.pi * f * np.abs(1 / own.velocity - 1 / subtracted) < _LOBES_APART * picked.images.lobe
        picks[mode] = own._replace(velocity=np.where(near, np.nan, own.velocity), each=np.where(near, np.nan, own.each))
    return picked._replace(picks=picks)


def _is_better(second: Picked, first: Picked, ridge: Peaks) -> bool:
    """Whether subtracting the ridge uncovered the ground roll, or more of it."""
    if second.branches is None or first.branches is None:
        return False
    ground, before = second.branches.fundamental, first.branches.fundamental
    if ridge is before:
        return second.kept > 4 and is_much_faster(ridge, ground) and not doubts_about(ground, second.images)
    return EFFECTIVE not in second.picks and ground.row[0] < before.row[-1] and second.kept > first.kept + 2


def pick(spreads: Sequence[Spread], frequencies: np.ndarray, speeds: Pair, options: Options) -> Picked:
    """A strong P wave or air wave hides the ground roll, since only phases enter the image. It is subtracted if that
    helps. Any ridge with no dispersion may be such a wave."""
    first = _picked(spreads, frequencies, speeds, options)
    if (branches := first.branches) is None or not spreads[0].shots:
        return first
    images, own = first.images, branches.fundamental
    hiding = [own] * (is_like_p_wave(own, images) or is_flat(own, images)) + branches.p_waves + branches.air_waves
    hiding += [ridge for ridge in branches.faster if is_flat(ridge, images) and may_be_p_wave(ridge, own)]
    for ridge in hiding[:2]:
        cleaned = [without(spread, ridge, frequencies, options.cylindrical) for spread in images.spreads]
        if _is_better(second := _apart_from(_picked(cleaned, frequencies, speeds, options), ridge), first, ridge):
            finding = f"A P wave or air wave at {describe(ridge, images)} was subtracted from the traces"
            return second._replace(findings=[finding, *second.findings], repairs=[*first.repairs, *second.repairs])
    left_out = [f"A ridge at {describe(x, images)} was left out as a P wave" for x in branches.p_waves[:1]]
    left_out += [
        f"A ridge at {describe(x, images)} was left out as the air wave; use --guide to pick it"
        for x in branches.air_waves[:1]
    ]
    return first._replace(findings=[*left_out, *first.findings])

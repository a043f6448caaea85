"""From spreads to the picks of each mode. Picking is repeated after a repair of the traces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxseis.core.errors import listed, warn
from jaxseis.processing.masw.images import Images, Peaks, images_of, peaks_of
from jaxseis.processing.masw.modes import Branches, branches_of, guided, may_be_p_wave, numbered
from jaxseis.processing.masw.options import Options, Pair
from jaxseis.processing.masw.other_waves import doubts_about, is_like_p_wave
from jaxseis.processing.masw.picks import Picks, picks_along, rises
from jaxseis.processing.masw.ridge import describe, joined, ridges_of
from jaxseis.processing.masw.spread import Spread

EFFECTIVE = "effective"
# No more than this share of the geophones are wired backwards; more would be a fault of the picks.
_MOST_REVERSED = 0.2
# The end of the ground roll travels at about this share of its least phase velocity.
_GROUP_SPEED = 0.7
# Subtracting a wave changes others that are within this many half-widths of a beam.
_LOBES_APART = 1.5


class Picked(NamedTuple):
    images: Images
    picks: dict[Any, Picks]  # by the mode's number, or as EFFECTIVE
    branches: Branches | None = None
    findings: Sequence[str] = ()
    doubts: Sequence[str] = ()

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
    fundamental, findings = branches.fundamental, list(branches.findings)
    doubts = doubts_about(fundamental, images)
    if options.modes > 1:
        found = numbered(branches, options.modes)
        doubts += [f"mode {n} is fast enough to be a P wave" for n, x in found.items() if may_be_p_wave(x, fundamental)]
        picks = {mode: picks_along(ridge, images) for mode, ridge in found.items()}
        if rises(picks[0], images.frequencies):
            doubts.append("mode 0 rises with frequency, so it may hold higher modes too; check its picks on the image")
        findings.append("higher modes are numbered in the order of their ridges, so a weak mode may have been missed")
        return Picked(images, picks, branches, findings, doubts)
    own = picks_along(fundamental, images)
    strongest = picks_along(joined([fundamental, *branches.takeovers]), images) if branches.takeovers else own
    if (jumps := np.sum(strongest.kept & ~own.kept) > 2) or rises(own, images.frequencies):
        cause = "jumps to another mode" if jumps else "rises with frequency"
        findings.append(
            f"the curve {cause}, so it is marked as an effective mode; --modes or --guide picks single modes"
        )
        return Picked(images, {EFFECTIVE: strongest}, branches, findings, doubts)
    for ridge in branches.faster[:1]:
        kind = "a higher mode" + " or a P wave" * may_be_p_wave(ridge, fundamental)
        findings.append(f"a faster ridge at {describe(ridge, images)} may be {kind}; --modes 2 picks it")
    return Picked(images, {0: own}, branches, findings, doubts)


def _reversed(spread: Spread, k: np.ndarray, cylindrical: bool) -> np.ndarray:
    """The receivers whose motion is opposite to their neighbours', all along the ridge at wavenumbers ``k``."""
    on = np.isfinite(k)
    left = spread.phasors()[on] * spread.steering(k[on], cylindrical)
    apart = np.abs(spread.offsets[:, None] - spread.offsets)
    neighbours = left[:, np.argsort(apart, axis=1)[:, 1:7]].sum(axis=-1)
    found = np.cos(np.angle(left * neighbours.conj())).sum(axis=0) < -0.6 * max(on.sum(), 12)
    return found & (found.mean() <= _MOST_REVERSED)


def _without(spread: Spread, ridge: Peaks, frequencies: np.ndarray, cylindrical: bool) -> Spread:
    """With the wave of a ridge subtracted. Brought to one phase, it is the pattern that the frequencies share most."""
    rows = np.arange(ridge.row[0], ridge.row[-1] + 1)
    k = 2 * np.pi * frequencies[rows] / np.interp(rows, ridge.row, ridge.velocity)
    turn = spread.steering(k, cylindrical) / np.linalg.norm(spread.spectra[rows], axis=0)
    aligned, spectra = spread.spectra[rows] * turn, spread.spectra.copy()
    pattern = np.linalg.svd(aligned, full_matrices=False)[2][0]
    spectra[rows] = (aligned - np.outer(aligned @ pattern.conj(), pattern)) / turn
    return spread._replace(spectra=spectra)


def _in_time(spread: Spread, slowest: float) -> Spread:
    """Without the receivers that the slowest waves reach only after the end of the record."""
    near = spread.only(spread.offsets < _GROUP_SPEED * slowest * spread.times[-1])
    return near if near.is_enough() else spread


def _repaired(picked: Picked, options: Options) -> Sequence[Spread] | None:
    """The spreads with reversed traces turned over, and without traces that end too soon; None if there are none."""
    spreads, velocity = picked.images.spreads, next(iter(picked.picks.values())).velocity
    near = [_in_time(spread, np.nanmin(velocity)) for spread in spreads]
    if cut := [x for x, kept in zip(spreads, near, strict=True) if len(kept.channels) < len(x.channels)]:
        warn(
            f"{listed((x.name for x in cut), 5)}: the record ends after {cut[0].times[-1]:.3g} s, before the slowest "
            "waves have passed the furthest receivers, so these were left out"
        )
    turned = [_reversed(x, 2 * np.pi * picked.images.frequencies / velocity, options.cylindrical) for x in near]
    if names := sorted({int(n) for spread, rows in zip(near, turned, strict=True) for n in spread.channels[rows]}):
        warn(f"trace {listed(map(str, names), 24)} moves against its neighbours, and was turned over; check its wiring")
    repaired = [x._replace(spectra=x.spectra * (1 - 2 * rows)) for x, rows in zip(near, turned, strict=True)]
    return repaired if cut or names else None


def _picked(spreads: Sequence[Spread], frequencies: np.ndarray, speeds: Pair, options: Options) -> Picked:
    picked = _pick(images_of(spreads, frequencies, speeds, options), options)
    if spreads[0].shots and picked.kept and (repaired := _repaired(picked, options)):
        return _pick(images_of(repaired, frequencies, speeds, options), options)
    return picked


def _apart_from(picked: Picked, ridge: Peaks) -> Picked:
    """Without the picks that are so near a subtracted ridge that part of their wave went with it."""
    f, picks = picked.images.frequencies, {}
    subtracted = np.interp(np.arange(len(f)), ridge.row, ridge.velocity, np.nan, np.nan)
    for mode, own in picked.picks.items():
        near = 2 * np.pi * f * np.abs(1 / own.velocity - 1 / subtracted) < _LOBES_APART * picked.images.lobe
        picks[mode] = own._replace(velocity=np.where(near, np.nan, own.velocity), each=np.where(near, np.nan, own.each))
    return picked._replace(picks=picks)


def pick(spreads: Sequence[Spread], frequencies: np.ndarray, speeds: Pair, options: Options) -> Picked:
    """A strong P wave hides the ground roll, since only phases enter the image. It is subtracted if that helps."""
    picked = _picked(spreads, frequencies, speeds, options)
    if (branches := picked.branches) is None or not spreads[0].shots:
        return picked
    if not (alone := is_like_p_wave(branches.fundamental, picked.images)) and not branches.p_waves:
        return picked
    ridge = branches.fundamental if alone else branches.p_waves[0]
    spreads = [_without(spread, ridge, frequencies, options.cylindrical) for spread in picked.images.spreads]
    second, name = _apart_from(_picked(spreads, frequencies, speeds, options), ridge), describe(ridge, picked.images)
    if second.branches is not None and may_be_p_wave(ridge, ground := second.branches.fundamental):
        longer = EFFECTIVE not in second.picks and ground.row[0] < branches.fundamental.row[-1]
        if second.kept > 4 if alone else longer and second.kept > picked.kept + 2:
            return second._replace(findings=[f"a P wave at {name} was subtracted from the traces", *second.findings])
    return picked._replace(findings=[f"a ridge at {name} was left out as a P wave"] * (not alone) + [*picked.findings])

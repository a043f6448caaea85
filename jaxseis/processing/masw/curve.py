"""The dispersion curve of one place, from the spreads that stood there."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import Gather
from jaxseis.processing.curve import Curve, frequency_grid
from jaxseis.processing.masw.images import Images, images_of, peaks_of
from jaxseis.processing.masw.modes import branches_of, describe, guided, joined, may_be_p_wave, numbered
from jaxseis.processing.masw.options import Options, Pair
from jaxseis.processing.masw.picks import Picks, picks_along, rises
from jaxseis.processing.masw.ridge import candidates, ridges_of
from jaxseis.processing.masw.spread import Spread, layout_along_line
from jaxseis.processing.masw.traces import offsets_of
from jaxseis.processing.masw.transform import wave_phase

EFFECTIVE = "effective"
# Ridges are followed in steps of ln(frequency) no longer than this, however few points are asked for.
_STEP = 0.05
# The velocities that are searched, in m/s: in soil, and for correlations over more than the distance that follows.
_SOIL, _CRUST, _CRUST_FROM = (40.0, 2500.0), (100.0, 6000.0), 1000.0
# A source whose picks differ from the curve by this share (their median) is named.
_APART = 0.05


class Grid(NamedTuple):
    """What is searched. The table has every ``stride``-th frequency."""

    frequencies: np.ndarray
    stride: int
    speeds: Pair


class _Modes(NamedTuple):
    picks: dict[Any, Picks]  # by the mode's number, or as EFFECTIVE
    findings: list[str]
    doubts: list[str]


def grid_for(gathers: Sequence[Gather], options: Options) -> Grid:
    rate, first = min(gather.rate for gather in gathers), gathers[0]
    band, speeds = (min(3.0, 0.04 * rate), min(100.0, 0.4 * rate)), _SOIL
    if first.correlations:
        distance = float(offsets_of(first).max())
        speeds = _CRUST if distance > _CRUST_FROM else _SOIL
        band = min(max(2 * rate / first.traces.shape[1], speeds[0] / distance), 0.1 * band[1]), band[1]
    f = frequency_grid(options.frequencies or band, options.points, rate)
    stride = int(np.ceil(np.log(f[1] / f[0]) / _STEP))
    return Grid(np.geomspace(f[0], f[-1], 1 + stride * (len(f) - 1)), stride, options.velocities or speeds)


def _modes(images: Images, options: Options) -> _Modes:
    ridges = ridges_of(candidates(peaks_of(images)), images)
    if options.guide:
        near = guided(ridges, images, options.guide)
        return _Modes({mode: picks_along(ridge, images) for mode, ridge in near.items()}, [], [])
    if (branches := branches_of(ridges, images)) is None:
        return _Modes({}, [], [])
    fundamental, findings, doubts = branches.fundamental, branches.findings, branches.doubts
    if options.modes > 1:
        found = numbered(branches, options.modes)
        doubts += [f"mode {n} is fast enough to be a P wave" for n, x in found.items() if may_be_p_wave(x, fundamental)]
        findings.append("higher modes are numbered in the order of their ridges, so a weak mode may have been missed")
        return _Modes({mode: picks_along(ridge, images) for mode, ridge in found.items()}, findings, doubts)
    own = picks_along(fundamental, images)
    strongest = picks_along(joined([fundamental, *branches.takeovers]), images) if branches.takeovers else own
    if (jumps := np.sum(strongest.kept & ~own.kept) > 2) or rises(own, images.frequencies):
        cause = "jumps to another mode" if jumps else "rises with frequency"
        finding = f"the curve {cause}, so it is marked as an effective mode; --modes or --guide picks single modes"
        return _Modes({EFFECTIVE: strongest}, [*findings, finding], doubts)
    for ridge in branches.faster[:1]:
        kind = "a higher mode" + " or a P wave" * may_be_p_wave(ridge, fundamental)
        findings.append(f"a faster ridge at {describe(ridge, images)} may be {kind}; --modes 2 picks it")
    return _Modes({0: own}, findings, doubts)


def _turned(spread: Spread, k: np.ndarray, cylindrical: bool) -> np.ndarray:
    """The receivers whose motion is opposite to their neighbours', all along the ridge at wavenumbers ``k``."""
    on = np.isfinite(k)
    left = spread.phasors[on] * np.exp(1j * wave_phase(k[on, None] * spread.offsets, cylindrical))
    apart = np.abs(spread.offsets[:, None] - spread.offsets)
    neighbours = left[:, np.argsort(apart, axis=1)[:, 1:7]].sum(axis=-1)
    return np.cos(np.angle(left * neighbours.conj())).sum(axis=0) < -0.6 * max(on.sum(), 12)


def _picked(spreads: Sequence[Spread], grid: Grid, options: Options) -> tuple[Images, _Modes]:
    """A second time if geophones were wired backwards."""
    modes = _modes(images := images_of(spreads, grid.frequencies, grid.speeds, options), options)
    if not modes.picks or not spreads[0].shots:
        return images, modes
    k = 2 * np.pi * grid.frequencies / next(iter(modes.picks.values())).velocity
    turned = [_turned(spread, k, options.cylindrical) for spread in spreads]
    if names := sorted({int(n) for spread, rows in zip(spreads, turned, strict=True) for n in spread.channels[rows]}):
        warn(f"trace {listed(map(str, names), 24)} moves against its neighbours, and was turned over; check its wiring")
        spreads = [x._replace(phasors=x.phasors * (1 - 2 * rows)) for x, rows in zip(spreads, turned, strict=True)]
        modes = _modes(images := images_of(spreads, grid.frequencies, grid.speeds, options), options)
    return images, modes


def _check_agreement(picks: Picks, spreads: Sequence[Spread]) -> None:
    for spread, each, absent in zip(spreads, picks.each, picks.absent, strict=True):
        if absent:
            warn(
                f"{spread.name}: it does not show the curve of the other shots, and was left out; check its geometry, "
                "and that it was shot at the same place"
            )
        elif np.isfinite(each).sum() > 4 and abs(apart := np.nanmedian(each / picks.velocity) - 1) > _APART:
            warn(
                f"{spread.name}: its picks are {abs(apart):.0%} {'faster' if apart > 0 else 'slower'} than the mean "
                "curve, so the ground may change along the spread; --window gives a curve for each part"
            )


def _table(picked: dict[Any, Picks], f: np.ndarray, rows: dict[Any, np.ndarray]) -> dict[str, np.ndarray]:
    parts = [(f[rows[mode]], x.velocity[rows[mode]] / 1000, x.sigma[rows[mode]] / 1000) for mode, x in picked.items()]
    columns = map(np.concatenate, zip(*parts, strict=True))
    table = dict(zip(("frequency_hz", "velocity_km_s", "sigma_km_s"), columns, strict=True))
    return table | ({"mode": np.repeat(list(picked), [len(part[0]) for part in parts])} if len(picked) > 1 else {})


def _length(metres: float) -> str:
    return f"{metres:.3g} m" if metres < 999 else f"{metres / 1000:.3g} km"


def _layout(spreads: Sequence[Spread]) -> Iterable[str]:
    for spread in spreads[:12]:
        count, near, far = len(spread.channels), *map(_length, spread.offsets[[0, -1]])
        more = f" and {spread.shots - 1} more" * (spread.shots > 1)
        if spread.shots:
            yield f"{spread.name}{more}: {count} receivers from {near} to {far} from the source"
        else:
            yield f"{count} correlations at distances from {near} to {far}"
    if len(spreads) > 12:
        yield f"and {len(spreads) - 12} more sources"


def _summary(mode: Any, f: np.ndarray, velocity: np.ndarray, points: int) -> str:
    name, shortest, longest = f"mode {mode}: " * (mode not in (0, EFFECTIVE)), *np.sort(velocity / f)[[0, -1]]
    return (
        f"{name}{len(f)} of {points} frequencies kept, from {f[0]:.3g} to {f[-1]:.3g} Hz; wavelengths of "
        f"{_length(shortest)} to {_length(longest)} reach a depth of about {_length(longest / 2)}"
    )


def _settings(images: Images, modes: list[Any], grid: Grid, options: Options) -> dict[str, Any]:
    shots = {spread.source.tobytes(): spread.shots for spread in images.spreads}
    return {
        "method": options.method,
        "wave": options.wave,
        "velocity": "phase",
        **({"mode": modes[0]} if len(modes) == 1 and modes[0] != 0 else {}),
        "aperture_km": images.length / 1000,
        "sources": len(shots),
        "blows": sum(shots.values()),
        "wavelengths_km": (images.limits.min() / 1000, images.limits.max() / 1000),
        "velocities_km_s": (grid.speeds[0] / 1000, grid.speeds[1] / 1000),
    }


def curve_of(spreads: Sequence[Spread], grid: Grid, options: Options) -> Curve:
    images, modes = _picked(spreads, grid, options)
    f, spreads, shown = grid.frequencies, images.spreads, np.arange(len(grid.frequencies)) % grid.stride == 0
    rows = {mode: picks.kept & shown for mode, picks in modes.picks.items()}
    picked = {mode: picks for mode, picks in modes.picks.items() if rows[mode].sum() >= min(3, options.points - 2)}
    names, limits = listed((x.name for x in spreads), 3), (float(images.limits.min()), float(images.limits.max()))
    if not picked or 2 * (first := next(iter(picked.values()))).absent.sum() > len(spreads) + 1:
        raise InputError(
            f"{names}: no ridge stands out{' near the guide' * bool(options.guide)} at wavelengths of "
            f"{_length(limits[0])} to {_length(limits[1])}; check the geometry, the rate and --velocities"
        )
    _check_agreement(first, spreads)
    for doubt in modes.doubts:
        warn(f"{names}: {doubt}")
    asked = () if EFFECTIVE in picked else options.guide or range(options.modes)
    if missing := [str(mode) for mode in asked if mode not in picked]:
        warn(f"{names}: no ridge was found for mode {listed(missing)}")
    findings = [*_layout(spreads)]
    findings += [_summary(mode, f[rows[mode]], x.velocity[rows[mode]], options.points) for mode, x in picked.items()]
    findings += modes.findings
    if len(spreads) == 1 and spreads[0].shots:
        findings.append("with one source, sigma cannot include the differences between sources")
    image = DispersionImage(f, images.velocities, images.mean(), limits, *layout_along_line(spreads))
    evidence = {"spreads": spreads, "image": image, "picks": np.concatenate([x.each for x in picked.values()])}
    settings = _settings(images, list(picked), grid, options)
    return Curve("dispersion", _table(picked, f, rows), settings, findings, evidence)

"""The dispersion curve of one place, from the spreads that stood there."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import Gather
from jaxseis.processing.curve import Curve, frequency_grid
from jaxseis.processing.masw.agreement import check_agreement
from jaxseis.processing.masw.images import Images
from jaxseis.processing.masw.options import Options, Pair
from jaxseis.processing.masw.other_waves import is_no_ground_roll
from jaxseis.processing.masw.picking import EFFECTIVE, Picked, pick
from jaxseis.processing.masw.picks import Picks
from jaxseis.processing.masw.ridge import describe
from jaxseis.processing.masw.spread import Spread, layout_along_line
from jaxseis.processing.masw.traces import offsets_of

# Ridges are followed in steps of ln(frequency) no longer than this, however few points are asked for.
_STEP = 0.05
# The velocities that are searched, in m/s: in soil, and for correlations over more than the distance that follows.
_SOIL, _CRUST, _CRUST_FROM = (40.0, 2500.0), (100.0, 6000.0), 1000.0


class Grid(NamedTuple):
    """What is searched. The table has every ``stride``-th frequency."""

    frequencies: np.ndarray
    stride: int
    speeds: Pair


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
            yield f"{spread.name}{more}: {count} receivers at offsets from {near} to {far}"
        else:
            yield f"{count} correlations at distances from {near} to {far}"
    if len(spreads) > 12:
        yield f"and {len(spreads) - 12} more sources"


def _summary(mode: Any, f: np.ndarray, velocity: np.ndarray, points: int) -> str:
    name, shortest, longest = f"Mode {mode}: " * (mode not in (0, EFFECTIVE)), *np.sort(velocity / f)[[0, -1]]
    return (
        f"{name}{len(f)} of {points} frequencies were kept, from {f[0]:.3g} to {f[-1]:.3g} Hz. The wavelengths are "
        f"{_length(shortest)} to {_length(longest)}, so the curve is sensitive to a depth of about "
        f"{_length(longest / 2)}"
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


def _refusal(found: Picked, options: Options) -> str:
    within = "wavelengths of " + " to ".join(map(_length, (found.images.limits.min(), found.images.limits.max())))
    if found.branches is None:
        near = " near the guide curve" * bool(options.guide)
        return (
            f"the dispersion image has no clear ridge{near} at {within}; check the geometry, the sampling rate and "
            "--velocities"
        )
    return (
        f"the ridge at {describe(found.branches.fundamental, found.images)} cannot be picked at {within}. Its waves "
        "are too long or too weak, or too few shots show it. Try higher --frequencies, other --wavelengths, --mute, "
        "or only the best shots"
    )


def _check_ground_roll(found: Picked, names: str, options: Options) -> None:
    """A user who chose the frequencies or velocities gets only a warning."""
    chosen = options.frequencies or options.velocities
    if found.branches and not chosen and is_no_ground_roll(ridge := found.branches.fundamental, found.images):
        raise InputError(
            f"{names}: the only ridge, at {describe(ridge, found.images)}, looks like a P wave or the air wave. Try "
            "--mute or smaller --offsets. If it is a surface wave, give --velocities around it"
        )


def curve_of(spreads: Sequence[Spread], grid: Grid, options: Options) -> Curve:
    found = pick(spreads, grid.frequencies, grid.speeds, options)
    f, images, shown = grid.frequencies, found.images, np.arange(len(grid.frequencies)) % grid.stride == 0
    rows = {mode: picks.kept & shown for mode, picks in found.picks.items()}
    picked = {
        mode: picks for mode, picks in found.picks.items() if rows[mode].sum() >= np.clip(options.points // 10, 1, 3)
    }
    spreads = images.spreads
    names, limits = listed((x.name for x in spreads), 3), (float(images.limits.min()), float(images.limits.max()))
    if not picked or 2 * (first := next(iter(picked.values()))).absent.sum() > len(spreads) + 1:
        raise InputError(f"{names}: {_refusal(found, options)}")
    _check_ground_roll(found, names, options)
    if picked.keys() & {0, EFFECTIVE} and sum(spread.shots for spread in spreads) > 1:
        check_agreement(first, images, options.cylindrical)
    for doubt in dict.fromkeys([*found.repairs, *found.doubts]):
        warn(f"{names}: {doubt}")
    asked = () if EFFECTIVE in picked else options.guide or range(options.modes)
    if missing := [str(mode) for mode in asked if mode not in picked]:
        warn(f"{names}: no ridge was found for mode {listed(missing)}")
    findings = [*_layout(spreads)]
    findings += [_summary(mode, f[rows[mode]], x.velocity[rows[mode]], options.points) for mode, x in picked.items()]
    findings += found.findings
    if np.nanmin(first.velocity) < 1.05 * grid.speeds[0]:
        findings.append("The curve ends at the lowest velocity that was searched; use --velocities to search lower")
    if len(spreads) == 1 and spreads[0].shots:
        findings.append(
            "There is only one source position, so the uncertainty does not include the variation between source "
            "positions"
        )
    power = images.mean()
    power /= 1 if spreads[0].shots else power.max()  # hundreds of noisy correlations give a clear ridge of little power
    image = DispersionImage(f, images.velocities, power, limits, *layout_along_line(spreads))
    evidence = {"spreads": spreads, "image": image, "picks": np.concatenate([x.each for x in picked.values()])}
    settings = _settings(images, list(picked), grid, options)
    return Curve("dispersion", _table(picked, f, rows), settings, findings, evidence)

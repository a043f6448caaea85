"""``masw``: the multichannel analysis of surface waves."""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import Gather
from jaxseis.processing.curve import Curve, choice, frequency_grid, positive
from jaxseis.processing.masw.ridge import Ridge, follow
from jaxseis.processing.masw.spread import Spread, layout_along_line, spreads
from jaxseis.processing.masw.transform import beam_power, wave_phase

_TRIALS = 500
# Waves from one side are told from their aliases down to one spacing, where those that come back meet them.
_SPACINGS = 1.15
# The least sigma, as a share of the velocity; and the part that grows with the wavelength, at the spread's length.
_LEAST_SIGMA, _RESOLUTION = 0.015, 0.06


def wavelength_limits(spread: Spread) -> tuple[float, float]:
    """In m. A wave is no longer than the spread, nor than the distance to its middle, within which the near field slows
    it (Yoon and Rix 2009)."""
    return _SPACINGS * spread.spacing, min(spread.length, float(spread.weights() @ spread.offsets))


def _image(spread: Spread, wavenumbers: np.ndarray, cylindrical: bool) -> np.ndarray:
    phasors = spread.phasors * spread.weights()
    arguments = phasors.astype(np.complex64), spread.offsets.astype("f"), wavenumbers.astype("f")
    return np.asarray(beam_power(*arguments, cylindrical), float)


def _turned(spread: Spread, k: np.ndarray, cylindrical: bool) -> np.ndarray:
    """The receivers whose motion is opposite to their neighbours', all along the ridge at wavenumbers ``k``."""
    on = np.isfinite(k)
    left = spread.phasors[on] * np.exp(1j * wave_phase(k[on, None] * spread.offsets, cylindrical))
    apart = np.abs(spread.offsets[:, None] - spread.offsets)
    neighbours = left[:, np.argsort(apart, axis=1)[:, 1:7]].sum(axis=-1)
    return np.cos(np.angle(left * neighbours.conj())).sum(axis=0) < -0.6 * max(on.sum(), 5)


def _sigma(ridge: Ridge, f: np.ndarray, length: float) -> np.ndarray:
    """The sources share one spread, so their scatter is not divided by their number."""
    count = np.isfinite(ridge.picks).sum(axis=0)
    squares = np.nansum((ridge.picks - ridge.velocity) ** 2, axis=0)
    pooled = [
        np.convolve(x, np.ones(3), "same") for x in (squares, np.where(np.isfinite(ridge.velocity), count - 1, 0))
    ]
    share = np.hypot(_LEAST_SIGMA, _RESOLUTION * ridge.velocity / f / length)
    return np.sqrt(pooled[0] / np.maximum(pooled[1], 1) + (share * ridge.velocity) ** 2)


def _mixes_modes(ridge: Ridge) -> bool:
    """The fundamental mode of ground that stiffens with depth only slows as the frequency rises."""
    velocity = ridge.velocity[np.isfinite(ridge.velocity)]
    steady = np.convolve(velocity, np.ones(3) / 3, "valid")
    return bool(ridge.jumps or np.any(steady > 1.06 * np.minimum.accumulate(steady)))


def masw_curve(
    gathers: Sequence[Gather], method: str, band: tuple[float, float] | None, points: int, speeds: tuple[float, float]
) -> Curve:
    choice("method", method, ("cylindrical", "phase-shift"))
    positive(velocities=speeds[0])
    if not speeds[0] < speeds[1] < 10:
        raise InputError("velocities must be low and high, in km/s")
    rate, cylindrical = min(gather.rate for gather in gathers), method == "cylindrical"
    f = frequency_grid(band or (min(3.0, 0.04 * rate), min(100.0, 0.4 * rate)), points, rate)
    sources, velocities = spreads(gathers, f), 1000 * np.geomspace(*speeds, _TRIALS)
    k, limits = 2 * np.pi * f[:, None] / velocities, np.array(list(map(wavelength_limits, sources)))
    allowed = (2 * np.pi / k >= limits[:, :1, None]) & (2 * np.pi / k <= limits[:, 1:, None])
    length = float(np.median([spread.length for spread in sources]))
    floor = min(5 / float(np.median([len(spread.channels) for spread in sources])), 0.6)

    def picked() -> tuple[np.ndarray, Ridge]:
        images = np.array([_image(spread, k, cylindrical) for spread in sources])
        return images, follow(images, allowed, f, velocities, 2 * np.pi / length, floor)

    images, ridge = picked()
    turned = [_turned(spread, 2 * np.pi * f / ridge.velocity, cylindrical) for spread in sources]
    if names := sorted({int(n) for spread, rows in zip(sources, turned, strict=True) for n in spread.channels[rows]}):
        warn(f"trace {listed(map(str, names), 24)} moves against its neighbours, and was turned over; check its wiring")
        sources = [x._replace(phasors=x.phasors * (1 - 2 * rows)) for x, rows in zip(sources, turned, strict=True)]
        images, ridge = picked()
    if (keep := np.isfinite(ridge.velocity)).sum() < 3:
        raise InputError(
            f"{listed((x.name for x in sources), 3)}: no ridge stands out at wavelengths of {limits.min():.3g} to "
            f"{limits.max():.3g} m; check the geometry, the rate and --velocities"
        )
    for spread, picks, own in zip(sources, ridge.picks, limits, strict=True):
        expected = keep & (ridge.velocity / f > own[0]) & (ridge.velocity / f < own[1])
        if np.isfinite(picks[expected]).sum() < 0.3 * expected.sum():
            warn(
                f"{spread.name}: its source gives another curve than the others, and counts little; check its geometry"
            )

    wavelengths, effective = (ridge.velocity / f)[keep], _mixes_modes(ridge)
    findings = [
        *_layout(sources),
        f"{keep.sum()} of {len(f)} frequencies kept, from {f[keep][0]:.3g} to {f[keep][-1]:.3g} Hz",
    ]
    findings.append(
        f"waves of {wavelengths.min():.3g} to {wavelengths.max():.3g} m sense to about {wavelengths.max() / 2:.0f} m"
    )
    findings += ["the curve jumps or rises with frequency, so it is marked as an effective mode"] * effective
    findings += ["one source has no scatter, so sigma is only what the spread resolves"] * (len(sources) == 1)
    settings = {"method": method, "wave": "rayleigh", "velocity": "phase"} | (
        {"mode": "effective"} if effective else {}
    )
    numbers = {"aperture_km": length / 1000, "sources": len(sources), "blows": sum(x.blows for x in sources)}
    spans = {"wavelengths_km": (limits.min() / 1000, limits.max() / 1000), "velocities_km_s": speeds}
    table = {"frequency_hz": f, "velocity_km_s": ridge.velocity / 1000, "sigma_km_s": _sigma(ridge, f, length) / 1000}
    layout = layout_along_line(sources)
    image = DispersionImage(f, velocities, images.mean(axis=0), (limits.min(), limits.max()), *layout)
    evidence = {"spreads": sources, "image": image, "picks": ridge.picks}
    return Curve(
        "dispersion", {key: x[keep] for key, x in table.items()}, settings | numbers | spans, findings, evidence
    )


def _layout(sources: Sequence[Spread]) -> Iterable[str]:
    for spread in sources[:12]:
        yield (
            f"{spread.name}{f' and {spread.blows - 1} more' * (spread.blows > 1)}: {len(spread.channels)} receivers "
            f"{spread.offsets.min():.4g} to {spread.offsets.max():.4g} m from the source"
        )
    if len(sources) > 12:
        yield f"and {len(sources) - 12} more sources"

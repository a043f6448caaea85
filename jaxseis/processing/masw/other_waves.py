"""Ridges that are not surface waves: aliases, the air wave and P waves."""

from collections.abc import Sequence

import numpy as np

from jaxseis.processing.masw.images import Images, Peaks
from jaxseis.processing.masw.ridge import ROUGHLY, describe, lead, slope, span

# Sound in air from −15 to 45 °C, in m/s. It keeps its speed within the second figure over a span of ln(frequency).
_AIR, _AIR_STEADY, _AIR_SPAN = (322.0, 358.0), 0.015, 0.25
# In m/s: a ridge may be a P wave if it is faster than the first and does not slow, or if it is faster than the second.
SLOWEST_P_WAVE, _ROCK = 400.0, 800.0
# P waves in loose, dry soil are as slow as this, in m/s. So a ridge with no dispersion is doubted from here on.
_DRY_SOIL = 250.0
# How much ln(velocity) may change with ln(frequency) in a ridge with no dispersion.
_FLAT = 0.05
# The ground roll of a hammer starts below this frequency, in Hz.
_ABOVE_GROUND_ROLL = 15.0


def is_alias(ridge: Peaks, images: Images) -> bool:
    """An alias of a wave that comes back has a wavenumber that falls with frequency. That of a wave shorter than the
    spacing rises so fast that it is a usual wave if 2π/spacing is added."""
    period = 2 * np.pi / min(spread.spacing for spread in images.spreads)
    return slope(ridge, images) < 0.5 or slope(ridge, images, period) > 0.85


def air_wave(ridge: Peaks, images: Images) -> np.ndarray:
    """Which peaks belong to a stretch that keeps the speed of sound, or that rises to it and ends there."""
    velocity, number = ridge.velocity, np.arange(len(ridge.row))
    possible = (velocity > _AIR[0]) & (velocity < _AIR[1]) & (images.spreads[0].shots > 0)
    if not possible.any():
        return possible
    speed = np.median(velocity[possible][-12:])
    if possible[-3:].mean() > 0.5 and velocity.min() < 0.95 * speed:
        return number > np.flatnonzero(velocity < 1.02 * velocity.min())[-1]
    steady = np.abs(velocity / speed - 1) < _AIR_STEADY
    if span(ridge.only(steady), images) < min(_AIR_SPAN, 0.7 * span(ridge, images)):
        return np.zeros(len(steady), bool)
    return ((number >= number[steady][0]) & (number <= number[steady][-1])) | (np.abs(velocity / speed - 1) < 0.05)


def _levels_off(ridge: Peaks, air: np.ndarray, images: Images) -> bool:
    """Whether it comes down to the speed of sound as gently as a mode that reaches its least velocity."""
    log_f, first = np.log(images.frequencies[ridge.row]), air.argmax()
    near = ridge.only(np.abs(log_f - log_f[first]) < _AIR_SPAN)
    gentle = (
        np.ptp(np.log(near.velocity)) < 0.09 and np.abs(np.diff(np.log(ridge.velocity[first:]))).max(initial=0) < 0.015
    )
    return bool(log_f[first] - log_f[0] > _AIR_SPAN and ridge.velocity[first - 1] > ridge.velocity[-1] and gentle)


def without_air(ridges: Sequence[Peaks], images: Images) -> tuple[list[Peaks], list[Peaks]]:
    """The ridges less the air wave, and the air wave. A ridge that starts at the ground roll's low frequencies stays
    whole if nothing else of it could be picked, and so does the only ridge."""
    kept, found = [], []
    for ridge in ridges:
        air, low = air_wave(ridge, images), images.frequencies[ridge.row] < _ABOVE_GROUND_ROLL
        ground = np.any(air & low) or (low[0] and not lead(ridge.only(~air), images))
        if not air.any() or ground or _levels_off(ridge, air, images):
            kept.append(ridge)
        else:
            kept += [ridge.only(~air)] * bool(np.sum(~air) > 2)
            found.append(ridge.only(air))
    return (kept, found) if any(lead(ridge, images, ROUGHLY) for ridge in kept) else (list(ridges), [])


def is_flat(ridge: Peaks, images: Images) -> bool:
    """Whether it has no dispersion where it can be picked."""
    resolved = images.resolved(ridge)
    return len(resolved.row) > 2 and abs(slope(resolved, images) - 1) < _FLAT


def is_like_p_wave(ridge: Peaks, images: Images) -> bool:
    resolved = images.resolved(ridge)
    if len(resolved.row) < 3 or not images.spreads[0].shots:
        return False
    slowest = np.median(resolved.velocity[-3:])
    return bool(slowest > _ROCK or (slowest > SLOWEST_P_WAVE and is_flat(ridge, images)))


def is_no_ground_roll(ridge: Peaks, images: Images) -> bool:
    """Whether it is as fast as rock or has the speed of sound, and has no dispersion and no low frequencies."""
    like = (ridge.velocity.min() > _ROCK and images.spreads[0].shots) or air_wave(ridge, images).mean() > 0.8
    return bool(like and is_flat(ridge, images) and images.frequencies[ridge.row[0]] > _ABOVE_GROUND_ROLL)


def doubts_about(ridge: Peaks, images: Images) -> list[str]:
    """If it was taken as the ground roll for lack of any other."""
    found = describe(ridge, images)
    if air_wave(ridge, images)[resolved := images.resolves(ridge)].sum() > 0.5 * resolved.sum():
        return [f"the ridge at {found} has the speed of sound, so it may be the air wave and not a surface wave"]
    level = images.spreads[0].shots and is_flat(ridge, images) and ridge.velocity[-1] > _DRY_SOIL
    if is_like_p_wave(ridge, images) or level:
        return [
            f"the ridge at {found} may be a P wave, unless the site is uniform or stiff; --mute or --offsets may "
            "reveal another ridge"
        ]
    return []

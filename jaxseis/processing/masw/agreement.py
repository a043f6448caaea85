"""Naming the shots that do not show the curve that they were averaged into."""

import numpy as np

from jaxseis.core.errors import listed, warn
from jaxseis.processing.masw.images import Images, significance
from jaxseis.processing.masw.picks import Picks
from jaxseis.processing.masw.spread import Spread

# Each shot is tried against the curve times these factors. The middle one is 1.
_FACTORS = np.geomspace(0.6, 1 / 0.6, 103)
# A shot differs if another factor is this far from 1, gives this many times the power, and is this significant.
_APART, _BETTER, _SIGNIFICANT = 0.06, 1.25, 5.0


def _factors(spread: Spread, k: np.ndarray, cylindrical: bool) -> np.ndarray:
    """How much faster than the wavenumbers ``k`` each shot is; 1 where no difference is clear."""
    on, weights = np.isfinite(k), spread.weights()
    steering = spread.steering(np.outer(k[on], 1 / _FACTORS).ravel(), cylindrical).reshape(on.sum(), len(_FACTORS), -1)
    power = np.mean(np.abs(steering @ (np.exp(1j * np.angle(spread.each[on])) * weights).swapaxes(1, 2)) ** 2, axis=0)
    best, factors = power.max(axis=0), _FACTORS[power.argmax(axis=0)]
    clear = (best > _BETTER * power[len(power) // 2]) & (significance(best, 1 / np.sum(weights**2)) > _SIGNIFICANT)
    return np.where(clear & (np.abs(np.log(factors)) > _APART), factors, 1)


def check_agreement(picks: Picks, images: Images, cylindrical: bool) -> None:
    k, absent = 2 * np.pi * images.frequencies / picks.velocity, []
    differing: dict[str, float] = {}
    for spread, (shortest, longest), missing in zip(images.spreads, images.limits, picks.absent, strict=True):
        within = (2 * np.pi / k >= shortest) & (2 * np.pi / k <= longest)
        factors = _factors(spread, np.where(within, k, np.nan), cylindrical) if within.sum() > 4 else np.ones(0)
        differing |= {spread.names[shot]: factors[shot] - 1 for shot in np.flatnonzero(factors != 1).tolist()}
        split = sum(other.name == spread.name for other in images.spreads) > 1
        if missing and np.all(factors == 1):
            absent += [name + " on one side of its source" * split for name in spread.names]
    if differing:
        shots = listed((f"{name} ({share:+.0%})" for name, share in differing.items()), 5)
        warn(
            f"{shots}: the velocities differ from the curve of all the shots, so the shots do not sample the same "
            "structure. If the spread was moved, give the positions or --roll. For a long spread, give --window"
        )
    if absent:
        warn(
            f"{listed(absent, 5)}: the dispersion image does not show the curve of the other shots; check the geometry"
        )

"""The first P or S wave from an earthquake: its slowness and travel time."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from jaxseis.core.errors import InputError
from jaxseis.core.layers import KM_PER_DEGREE, LayeredModel

# Within this distance in km, and this depth, rays are traced through flat layers.
LOCAL_DISTANCE, _LOCAL_DEPTH = 500.0, 200.0
# In degrees. Up to the first, diffracted P is the first wave that shows; from the second on, that through the core.
_SHADOW = (110.0, 120.0)
_CORE = ("PKIKP", "PKiKP", "PKP")
# The crust and uppermost mantle of iasp91.
_THICKNESS, _VP = np.array([20.0, 15.0, 0.0]), np.array([5.8, 6.5, 8.04])


class Ray(NamedTuple):
    slowness: float  # s/km
    time: float
    phase: str


def local_ray(distance: float, depth: float, thickness: np.ndarray, vp: np.ndarray) -> Ray:
    """The earliest of the direct wave and the waves refracted along each interface below the source."""
    tops = np.concatenate([[0], np.cumsum(thickness[:-1])])
    depth = max(depth, 1e-3)

    def above(z: float) -> np.ndarray:
        return np.diff(np.minimum(tops, z), append=z)

    def path(p: float, legs: np.ndarray) -> tuple[float, float]:
        """Distance and delay time over these vertical legs."""
        eta = np.sqrt(1 / vp[legs > 0] ** 2 - p * p)
        return float(np.sum(legs[legs > 0] * p / eta)), float(legs[legs > 0] @ eta)

    up = above(depth)
    grazing = (1 - 1e-12) / vp[up > 0].max()
    p = brentq(lambda p: path(p, up)[0] - distance, 0, grazing) if path(grazing, up)[0] > distance else grazing
    rays = [Ray(p, p * distance + path(p, up)[1], "direct")]
    for top, speed in zip(tops, vp, strict=True):
        legs = 2 * above(top) - up
        if top >= depth and speed > vp[legs > 0].max() and path(1 / speed, legs)[0] <= distance:
            rays.append(Ray(1 / speed, distance / speed + path(1 / speed, legs)[1], "refracted"))
    return min(rays, key=lambda ray: ray.time)


@cache
def _earth() -> Any:
    from obspy.taup import TauPyModel  # slow to import

    return TauPyModel("iasp91")


def _in_the_shadow(rays: Sequence[Ray], degrees: float, seen: float | None) -> Ray:
    """Diffracted P comes minutes before PKIKP, at over twice its slowness, and fades with distance."""
    if seen is not None:
        return min(rays, key=lambda ray: abs(ray.time - seen))
    return next(ray for ray in rays if ray.phase in _CORE) if degrees >= _SHADOW[1] else rays[0]


def is_ambiguous(distance: float) -> bool:
    """Whether a pick with no origin time could be of either wave."""
    return _SHADOW[0] < distance / KM_PER_DEGREE < _SHADOW[1]


def _check_depth(depth: float) -> None:
    if not -10 < depth < 800:
        raise InputError(f"an event depth of {depth:g} km is not possible")


def first_p(distance: float, depth: float, crust: LayeredModel | None, seen: float | None = None) -> Ray:
    """Distance and depth in km. Local events go through ``crust``, and others through iasp91 by TauP.

    In the core's shadow, the travel time that was ``seen`` decides which wave it is.
    """
    _check_depth(depth)
    if distance <= LOCAL_DISTANCE and (depth <= _LOCAL_DEPTH or crust is not None):
        layers = (_THICKNESS, _VP) if crust is None else (np.asarray(crust.thickness), np.asarray(crust.vp))
        return local_ray(distance, depth, *layers)
    degrees = distance / KM_PER_DEGREE
    arrivals = _earth().get_travel_times(max(depth, 0), degrees, ["ttp"])
    rays = [Ray(arrival.ray_param_sec_degree / KM_PER_DEGREE, arrival.time, arrival.name) for arrival in arrivals]
    return rays[0] if degrees < 100 else _in_the_shadow(rays, degrees, seen)


def first_s(distance: float, depth: float) -> Ray:
    """Through iasp91: S, or SKS where that has overtaken it."""
    _check_depth(depth)
    degrees = distance / KM_PER_DEGREE
    if not (arrivals := _earth().get_travel_times(max(depth, 0), degrees, ["S"] if degrees <= 85 else ["SKS"])):
        raise InputError(f"distance: neither S nor SKS arrives at {degrees:.1f}°")
    return Ray(arrivals[0].ray_param_sec_degree / KM_PER_DEGREE, arrivals[0].time, arrivals[0].name)

"""Positions of sites as Cartesian points, between which distances are in km."""

import numpy as np

from jaxseis.core.layers import KM_PER_DEGREE

EARTH_RADIUS = float(np.degrees(KM_PER_DEGREE))
SAME_PLACE = 0.1  # km; two positions of one site that are further apart may mean two places


def cartesian(first: np.ndarray, second: np.ndarray, geographic: bool) -> np.ndarray:
    """Points ``[site, axis]`` in km, from latitudes and longitudes or from x and y."""
    if not geographic:
        return np.column_stack([first, second])
    north, east = np.radians(first), np.radians(second)
    return EARTH_RADIUS * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

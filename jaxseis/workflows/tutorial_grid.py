"""Dispersion maps of a known basin, for the ``grid`` example."""

from pathlib import Path

import numpy as np

from jaxseis.core.layers import LayeredModel
from jaxseis.forward.dispersion import group_velocity, phase_velocity

PERIODS = np.array([0.5, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8])
_HEADER = "latitude,longitude,period_s,phase_velocity_km_s,phase_sigma_km_s,group_velocity_km_s,group_sigma_km_s"


def _cells() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The latitude, the longitude and the depth of the basement in km. One corner of the grid has no data."""
    north, east = np.mgrid[:13, :17].reshape(2, -1)
    depth = 0.15 + 1.6 * np.exp(-(((east - 9) / 4.5) ** 2) - ((north - 5.5 - 0.25 * (east - 9)) / 3) ** 2)
    covered = north - east < 8
    return (35 + 0.02 * north)[covered], (139 + 0.025 * east)[covered], depth[covered]


def _models(depth: np.ndarray) -> LayeredModel:
    """Three layers of sediment, whose Vs rises with depth, on two of basement."""
    sediment = depth[:, None] * np.array([0.2, 0.3, 0.5])
    middles = np.cumsum(sediment, axis=1) - sediment / 2
    thickness = np.column_stack([sediment, 5 - depth, 0 * depth])
    vs = np.column_stack([0.8 + 0.9 * np.sqrt(middles), 2.8 + 0 * depth, 3.4 + 0 * depth])
    # Brocher (2005), equations 9 and 1
    vp = np.polyval([-0.0251, 0.2683, -0.8206, 2.0947, 0.9409], vs)
    density = np.polyval([0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0], vp)
    return LayeredModel(thickness, vp, vs, density)


def write_grid(folder: Path) -> None:
    """The noise is 1.5 % of the phase velocity and 3 % of the group velocity, and the sigmas say so."""
    rng, (latitude, longitude, depth) = np.random.default_rng(0), _cells()
    columns = []
    for velocity, share in ((phase_velocity, 0.015), (group_velocity, 0.03)):
        true = np.asarray(velocity(_models(depth), PERIODS), float)
        pair = np.array([true * (1 + share * rng.standard_normal(true.shape)), share * true])
        # The longest periods are measured at only some cells, and a few other values are lost.
        longest = rng.choice([5, 6, 8, 8], len(depth))[:, None]
        columns += list(np.where((longest < PERIODS) | (rng.random(true.shape) < 0.03), np.nan, pair))
    rows = [
        f"{latitude[cell]:.2f},{longitude[cell]:.3f},{PERIODS[at]:g},"
        + ",".join(f"{column[cell, at]:.4f}".replace("nan", "") for column in columns)
        for cell, at in np.argwhere(np.isfinite(columns).any(axis=0))
    ]
    (folder / "curves.csv").write_text("\n".join([_HEADER, *rows, ""]))
    truth = map("{:.2f},{:.3f},{:.3f}".format, latitude, longitude, depth)
    (folder / "true_basement.csv").write_text("\n".join(["latitude,longitude,depth_km", *truth, ""]))

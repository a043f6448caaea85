"""The image from which a dispersion curve is picked."""

from typing import NamedTuple

import numpy as np


class DispersionImage(NamedTuple):
    """Beam power against frequency and phase velocity, with the layout that recorded it.

    The layout has one row for each source. Noise correlations have one row, with the source at 0 and a receiver at
    each distance.
    """

    frequencies: np.ndarray  # Hz, evenly spaced in their logarithm
    velocities: np.ndarray  # m/s, likewise
    power: np.ndarray  # [frequency, velocity], from 0 to 1
    wavelengths: tuple[float, float]  # the shortest and the longest that may be picked, in m
    sources: np.ndarray  # [source], in m along the line
    receivers: np.ndarray  # [source, receiver], likewise; NaN fills the shorter rows
    shots: np.ndarray  # [source], how many were stacked; 0 for noise correlations

    @property
    def aperture(self) -> float:
        """The length of the typical spread, in m."""
        return float(np.median(np.nanmax(self.receivers, axis=1) - np.nanmin(self.receivers, axis=1)))

    def compact(self) -> "DispersionImage":
        """With the power in half precision, which is enough to draw it."""
        return self._replace(power=np.asarray(self.power, np.float16))

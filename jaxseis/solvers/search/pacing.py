"""The stopping test of a search: its independent runs have been polished to the same misfit."""

from typing import NamedTuple

import numpy as np

# Misfits this close, as a share, are the same. The floor, a share of the acceptable margin, is for exact data.
_SAME, _FLOOR = 0.005, 1e-4


class Standing(NamedTuple):
    """Each run's best polished ``[task, run, parameter]`` and misfit so far, and the misfit of its latest polish."""

    parameters: np.ndarray
    misfit: np.ndarray
    latest: np.ndarray

    def judged(self, margin: float, parameters: np.ndarray, misfit: np.ndarray) -> tuple["Standing", bool, np.ndarray]:
        """The standing after another polish, whether the runs agree, and which runs are stuck in a local minimum."""

        def same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.abs(a - b) <= _SAME * np.minimum(a, b) + _FLOOR * min(margin, 0.05)

        better = ~(misfit >= self.misfit)
        parameters, least = (
            np.where(better[..., None], parameters, self.parameters),
            np.where(better, misfit, self.misfit),
        )
        lagging = ~same(least, least.min(axis=1, keepdims=True))
        again = lagging & same(misfit, self.latest)
        return Standing(parameters, least, np.where(again, np.inf, misfit)), not lagging.any(), again.ravel()

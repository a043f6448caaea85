"""The distinct acceptable solutions of a search, in bounded memory."""

from typing import NamedTuple

import numpy as np

# Solutions are distinct if some parameter differs on a grid of this many steps, the binary GA's own resolution.
_GRID = 255


class Threshold(NamedTuple):
    """Acceptable means a cost of at most ``least``·ratio + margin."""

    margin: float = 0.05
    ratio: float = 1.0

    def above(self, least: float) -> float:
        return least * self.ratio + self.margin


class Archive(NamedTuple):
    """``parameters`` are ``[solution, parameter]``. ``full`` says that solutions were left out for lack of room."""

    parameters: np.ndarray
    cost: np.ndarray
    full: bool = False

    def merged(self, parameters: np.ndarray, cost: np.ndarray, limit: float, room: int) -> "Archive":
        """Add solutions, keep the best of each grid cell with a cost up to ``limit``, and then at most ``room``.

        Cells are kept in the order of a hash, so that a full archive is a random sample of them.
        """
        parameters, cost = np.concatenate([self.parameters, parameters]), np.concatenate([self.cost, cost])
        parameters, cost = parameters[cost <= limit], cost[cost <= limit]
        multipliers = np.random.default_rng(0).integers(0, 2**63, parameters.shape[1], np.uint64) * 2 + 1
        cell = np.rint(parameters * _GRID).astype(np.uint64) @ multipliers
        cells, group = np.unique(cell, return_inverse=True)
        least = np.full(len(cells), np.inf, cost.dtype)
        np.minimum.at(least, group, cost)
        chosen = np.full(len(cells), len(cost))
        winners = np.flatnonzero(cost == least[group])
        np.minimum.at(chosen, group[winners], winners)
        return Archive(parameters[chosen[:room]], cost[chosen[:room]], self.full or len(cells) > room)

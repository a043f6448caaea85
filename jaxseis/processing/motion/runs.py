"""A channel's pieces joined into unbroken runs, without copying their samples."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np
import obspy

from jaxseis.core.errors import InputError
from jaxseis.processing.motion.clock import SAME_RATE
from jaxseis.processing.motion.pieces import Piece

# Pieces that overlap by less than this many seconds and differ there mark a step of the clock.
_CLOCK_STEP = 2.0


class Run:
    """Times are in s. Each piece keeps its own start, so small errors of the rate do not add up from file to file."""

    def __init__(self, piece: Piece, time: float) -> None:
        self.piece, self.rate = piece, piece.rate
        self.arrays, self._times, self._firsts = [piece.data], [time], [0]
        self.length, self.start, self.end = len(piece), time, time + (len(piece) - 1) / piece.rate

    def index(self, time: float) -> float:
        at = max(bisect_right(self._times, time) - 1, 0)
        return self._firsts[at] + (time - self._times[at]) * self.rate

    def samples(self, first: int, stop: int) -> np.ndarray:
        """As many of these as there are."""
        arrays = range(max(bisect_right(self._firsts, first) - 1, 0), bisect_right(self._firsts, stop - 1))
        parts = [self.arrays[at][max(first - self._firsts[at], 0) : stop - self._firsts[at]] for at in arrays]
        return np.concatenate(parts, dtype=float)

    def takes(self, piece: Piece, time: float) -> bool:
        """Join a piece that follows, or that repeats the run's samples. One that contradicts them is refused."""
        first = round(self.index(time))
        shared = min(self.length - first, len(piece))
        same_rate = abs(piece.rate / self.rate - 1) < SAME_RATE
        repeats = shared <= 0 or (
            same_rate and np.array_equal(self.samples(first, first + shared), piece.data[:shared], equal_nan=True)
        )
        if not repeats and shared > _CLOCK_STEP * self.rate:
            raise InputError(
                f"{self.piece} and {piece} contain different samples for the same time, starting at {piece.start}. "
                "Give only one of these files, or name their components with --components FILE=LETTER,..."
            )
        alike = all(getattr(piece, key) == getattr(self.piece, key) for key in ("instrument", "direction", "flipped"))
        if shared == len(piece) and not repeats:
            return True  # a scrap within the run adds nothing to it
        if shared < 0 or not (repeats and same_rate and alike):
            return False
        if shared < len(piece):
            self.arrays.append(piece.data[shared:])
            self._times.append(time + shared / self.rate)
            self._firsts.append(self.length)
            self.length, self.end = first + len(piece), time + (len(piece) - 1) / self.rate
        return True


def runs_of(pieces: Sequence[Piece], origin: obspy.UTCDateTime) -> list[Run]:
    """``pieces`` are in order of time, which the runs count from ``origin``."""
    runs: list[Run] = []
    for piece in pieces:
        time = (piece.start.ns - origin.ns) / 1e9
        if not runs or not runs[-1].takes(piece, time):
            runs.append(Run(piece, time))
    return runs

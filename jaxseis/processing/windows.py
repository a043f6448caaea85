"""Cutting noise into windows, and choosing the quiet ones."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.processing.motion.recording import Recording

BATCH = 16
_PARTS = 30


def tukey(count: int, share: float) -> np.ndarray:
    """A cosine taper over ``share`` of the length, half at each end. SciPy's costs a second to import."""
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / max(0.5 * share * (count - 1), 1e-9)
    return 0.5 - 0.5 * np.cos(np.pi * np.minimum(edge, 1))


def envelope(motion: np.ndarray) -> np.ndarray:
    """The standard deviation in each thirtieth of the last axis."""
    size = max(motion.shape[-1] // _PARTS, 2)
    return motion[..., : motion.shape[-1] // size * size].reshape(*motion.shape[:-1], -1, size).std(axis=-1)


def window_times(recording: Recording, seconds: float, overlap: float, first: float = 0) -> np.ndarray:
    """They start afresh after each gap. The one that runs into a gap is kept, to be counted as left out."""
    rate, count = recording.rate, round(seconds * recording.rate)
    if not 0 <= overlap < 1 or count < 8:
        raise InputError("overlap must be at least 0 and below 1, and a window must contain at least 8 samples")
    step, times = max(round(count * (1 - overlap)), 1), [np.empty(0)]
    for (start, end), (following, _) in pairwise([*recording.spans, (-np.inf, 0)]):
        skipped, length = max(round((first - start) * rate), 0), int((end - start) * rate + 1e-3) + 1
        broken = step if following > end + 2 / rate and length > skipped else 0
        times.append(start + np.arange(skipped, min(length - count + 1 + broken, length), step) / rate)
    return np.concatenate(times)


class Survey:
    """Reads windows a few at a time, and keeps what is needed to say afterwards which of them to use."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._envelopes: list[np.ndarray] = []
        self._faults: list[str] = []
        self._clipped: Counter[str] = Counter()

    def __len__(self) -> int:
        return len(self._faults)

    def batches(self, recording: Recording, times: np.ndarray, seconds: float) -> Iterator[np.ndarray]:
        """``[window, axis, sample]``; zero for a window with a gap."""
        shape = sum(len(axes) for _, axes, _ in recording.parts), round(seconds * recording.rate)
        for start in range(0, len(times), BATCH):
            batch = np.zeros((len(times[start : start + BATCH]), *shape))
            for motion, time in zip(batch, times[start:], strict=False):
                if window := recording.cut(time, shape[1]):
                    motion[:] = window.motion
                    self._clipped.update(window.clipped)
                fault = "gap" if not window else "flat" if window.flat else "clipped" if window.clipped else ""
                self._faults.append(fault)
            self._envelopes.append(envelope(batch).astype(np.float32))
            yield batch

    @property
    def envelopes(self) -> np.ndarray:
        """``[window, axis, thirtieth]``."""
        return np.concatenate(self._envelopes)

    def chosen(self, threshold: float | None) -> tuple[np.ndarray, dict[str, int]]:
        """Which windows to use, and how many were left out for each cause.

        One holds a transient if it is ``threshold`` times as loud as the median window, each at its loudest.
        """
        faults, loud = np.array(self._faults), np.concatenate([part.max(axis=-1) for part in self._envelopes])
        gap, clipped = faults == "gap", faults == "clipped"
        flat = (faults == "flat") | (~gap & (loud <= 1e-6 * loud.max(axis=0)).any(axis=1))
        usable = ~gap & ~flat
        if not usable.any():
            raise InputError(f"{self.name}: every window contains a gap or a dead channel; use a shorter window")
        if (clipped := clipped & usable).any():
            count, too_many = clipped.sum(), clipped.sum() > 0.75 * usable.sum()
            fate = "so the curve is distorted; record again with a lower gain" if too_many else "which were left out"
            warn(f"{listed(self._clipped)}: clipped in {count} of {usable.sum()} windows, {fate}")
            clipped &= not too_many
        usable &= ~clipped
        transient = usable & (loud > (threshold or np.inf) * np.median(loud[usable], axis=0)).any(axis=1)
        if not (usable & ~transient).any():
            raise InputError(
                f"{self.name}: every window contains a transient; increase --reject, or set it to 0 to keep all windows"
            )
        causes = {"with a gap": gap, "with a dead channel": flat, "clipped": clipped, "with a transient": transient}
        return usable & ~transient, {cause: int(which.sum()) for cause, which in causes.items()}


def tally(used: np.ndarray, left_out: dict[str, int]) -> str:
    causes = ", ".join(f"{count} {cause}" for cause, count in left_out.items() if count)
    return f"{used.sum()} of {len(used)} windows were used" + (f"; left out: {causes}" if causes else "")

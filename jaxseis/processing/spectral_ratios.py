"""What H/V and borehole ratios share: smoothed spectra on one grid, and the statistics of their ratios."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, sparse

from jaxseis.core.errors import InputError, warn
from jaxseis.core.smoothing import konno_ohmachi, parzen
from jaxseis.processing.curve import choice, frequency_grid, positive
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.motion.sensors import ChoiceNeeded, Sensor, by_event
from jaxseis.processing.windows import tukey

_HORIZONTALS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "quadratic": lambda a, b: np.sqrt(0.5 * (a * a + b * b)),
    "geometric": lambda a, b: np.sqrt(a * b),
    "arithmetic": lambda a, b: 0.5 * (a + b),
    "total": np.hypot,
    "maximum": np.maximum,
}
_SMOOTHING = {"konno-ohmachi": (konno_ohmachi, 40.0), "parzen": (parzen, 0.2)}
# The scatter of ln(ratio) that is assumed when there is only one window to measure it from.
_ONE_WINDOW_SIGMA = 0.3


def ratio_grid(band: tuple[float, float] | None, points: int, window: float, rate: float) -> np.ndarray:
    """Unless it is given, the band is what a window and the sampling allow of 0.2 to 20 Hz."""
    return frequency_grid(band or (max(0.2, 6 / window), min(20, 0.4 * rate)), points, rate)


class Spectra:
    """Smoothed amplitude spectra on one frequency grid."""

    def __init__(
        self, grid: np.ndarray, smoothing: str, bandwidth: float | None, horizontals: str, taper: float
    ) -> None:
        choice("smoothing", smoothing, _SMOOTHING)
        choice("horizontals", horizontals, _HORIZONTALS)
        positive(bandwidth=bandwidth)
        if not 0 <= taper <= 1:
            raise InputError(f"taper is {taper}; it must be from 0 to 1")
        self.grid, self.taper, self.combine = grid, taper, _HORIZONTALS[horizontals]
        self._window, width = _SMOOTHING[smoothing][0], bandwidth or _SMOOTHING[smoothing][1]
        self._width, self._smoother = width, cache(self._make_smoother)
        self.settings: dict[str, Any] = {smoothing.replace("-", "_"): width, "horizontals": horizontals, "taper": taper}

    def _make_smoother(self, count: int, rate: float) -> tuple[int, sparse.csr_array]:
        """The transform's length, padded until the narrowest window holds a few bins, and the smoothing matrix."""
        size = fft.next_fast_len(count, real=True)
        while np.count_nonzero(self._window(fft.rfftfreq(size, 1 / rate), self.grid[0], self._width)) < 4:
            size *= 2
            if size > 64 * count:
                raise InputError(
                    f"the windows are too short for this smoothing at {self.grid[0]:g} Hz; use longer windows, wider "
                    "smoothing or higher frequencies"
                )
        bins = fft.rfftfreq(size, 1 / rate)
        blocks = [
            self._window(bins, centres[:, None], self._width) * (bins > 0) for centres in np.array_split(self.grid, 16)
        ]
        return size, sparse.vstack([sparse.csr_array(block / block.sum(axis=1, keepdims=True)) for block in blocks])

    def transformed(self, windows: np.ndarray, rate: float, taper: float | None = None) -> np.ndarray:
        """``[window, axis, bin]``, complex. Whatever the taper, noise keeps its power."""
        count = windows.shape[-1]
        usual = tukey(count, self.taper)
        shape = usual if taper is None else tukey(count, taper)
        return fft.rfft(windows * shape * np.sqrt(usual @ usual / (shape @ shape)), self._smoother(count, rate)[0])

    def smoothed_log(self, amplitudes: np.ndarray, count: int, rate: float) -> np.ndarray:
        """``[window, frequency]`` from ``[window, bin]``, for windows of ``count`` samples."""
        return np.log(np.maximum(self._smoother(count, rate)[1] @ amplitudes.T, 1e-300)).T

    def log_ratio(self, spectra: np.ndarray, count: int, rate: float) -> np.ndarray:
        """``[window, frequency]``: of the first two axes, combined, over the other one or two."""
        first, second, *below = np.abs(spectra).swapaxes(0, 1)
        lower = below[0] if len(below) == 1 else self.combine(*below)
        return self.smoothed_log(self.combine(first, second), count, rate) - self.smoothed_log(lower, count, rate)


def statistics(grid: np.ndarray, logs: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The geometric mean and the standard deviation of the logarithm."""
    if len(logs) == 1:
        warn(f"{name}: the scatter cannot be estimated from one window, so sigma_ln is set to {_ONE_WINDOW_SIGMA}")
        return np.exp(logs[0]), np.full(len(grid), _ONE_WINDOW_SIGMA)
    return np.exp(logs.mean(axis=0)), np.maximum(logs.std(axis=0, ddof=1), 1e-3)


def strongest(recording: Recording, seconds: float) -> tuple[float, int]:
    """The start and the number of samples of the stretch of this length with the most horizontal energy.

    The strong motion starts a tenth of the way in, clear of a taper.
    """
    (start, whole), count = recording.unbroken(), round(seconds * recording.rate)
    energy, lead = np.cumsum(np.sum(whole.motion[:2] ** 2, axis=0)), count // 10
    first = max(int(np.argmax(energy[count - lead :] - energy[: lead - count])) - lead, 0) if len(energy) > count else 0
    return start + first / recording.rate, min(count, len(energy) - first)


def each_event(
    sensors: Sequence[Sensor], parts_of: Callable[[list[Sensor]], list[tuple[Sensor, str]]]
) -> Iterator[Recording]:
    """An earthquake that cannot be used is left out with the reason, unless it is the only one."""
    events = by_event(sensors)
    for event in events:
        try:
            recording = Recording(parts_of(event), quiet=True)
        except InputError as error:
            if len(events) == 1 or isinstance(error, ChoiceNeeded):
                raise
            warn(f"an earthquake was left out: {error}")
        else:
            yield recording

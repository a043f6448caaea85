"""Windows for smoothing spectra, shared by observed curves and the predictions that are compared with them."""

from typing import Generic, Literal, NamedTuple

import numpy as np

from jaxseis.core.arrays import ArrayT


def konno_ohmachi(frequency: np.ndarray, centre: np.ndarray, b: float) -> np.ndarray:
    """[sin(b·log₁₀(f/fc)) / (b·log₁₀(f/fc))]⁴ over its main lobe (Konno and Ohmachi 1998); not normalised."""
    return _main_lobe(b / np.pi * (np.log10(np.maximum(frequency, 1e-30)) - np.log10(centre)))


def parzen(frequency: np.ndarray, centre: np.ndarray, bandwidth: float) -> np.ndarray:
    """Parzen's spectral window of a bandwidth in Hz, [sin(πuΔf/2) / (πuΔf/2)]⁴ with u = 280 / (151·bandwidth)."""
    return _main_lobe((frequency - centre) / _parzen_reach(bandwidth))


def _parzen_reach(bandwidth: float) -> float:
    return 151 * bandwidth / 140


def _main_lobe(x: np.ndarray) -> np.ndarray:
    window, inside = np.zeros_like(x), np.abs(x) < 1
    window[inside] = np.square(np.square(np.sinc(x[inside])))
    return window


class Smoother(NamedTuple, Generic[ArrayT]):
    """A spectrum that is calculated at ``frequencies`` is smoothed by ``matrix`` ``[sample, frequency]``, if any."""

    frequencies: ArrayT
    matrix: ArrayT | None


class Smoothing(NamedTuple):
    """How an observed spectrum was smoothed. ``width`` is Konno and Ohmachi's b, or Parzen's bandwidth in Hz."""

    window: Literal["konno_ohmachi", "parzen", "none"]
    width: float = 0.0

    def settings(self) -> dict[str, float | str]:
        return {"smoothing": "none"} if self.window == "none" else {self.window: self.width}

    def smoother(self, centres: np.ndarray, step: float) -> Smoother[np.ndarray]:
        """The same smoothing for a spectrum that cubics interpolate between steps of ``step`` in ln(frequency)."""
        if self.window == "none":
            return Smoother(centres, None)
        across, centres = np.linspace(-1, 1, 101)[1:-1], centres[:, None]
        if self.window == "parzen":
            f = np.maximum(centres + across * _parzen_reach(self.width), centres / 4)
            weights = _main_lobe(across) * np.ones_like(f)
        else:
            # The observed spectra were sampled evenly in frequency, and these points in its logarithm.
            f = centres * 10 ** (across * np.pi / self.width)
            weights = _main_lobe(across) * f
        index, t = np.divmod(np.log(f / f.min()) / step, 1)
        grid = f.min() * np.exp(step * np.arange(-1, index.max() + 3))
        matrix, rows = np.zeros((len(f), len(grid))), np.arange(len(f))[:, None]
        for node in range(4):
            cubic = np.prod([(t + 1 - other) / (node - other) for other in range(4) if other != node], axis=0)
            np.add.at(matrix, (rows, index.astype(int) + node), weights * cubic)
        return Smoother(grid, matrix / matrix.sum(axis=1, keepdims=True))


UNSMOOTHED = Smoothing("none")

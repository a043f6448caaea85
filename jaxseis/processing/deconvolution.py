"""Deconvolution of the vertical from the radial. Both return circular series with lag 0 at the first sample."""

import numpy as np
from scipy import fft

_MOST_SPIKES = 400
# Iteration stops when a spike explains less than this share of the radial's energy.
_LEAST_GAIN = 1e-5


def water_level(radial: np.ndarray, vertical: np.ndarray, gain: np.ndarray, level: float) -> np.ndarray:
    """R·Z*/max(|Z|², level·max|Z|²) (Langston 1979), from spectra, over the peak that Z gives with itself (Ammon 1991).

    The greatest power is taken where the filter passes, or an accelerogram's high frequencies would drown the band.
    """
    power = np.abs(vertical) ** 2
    inverse = vertical.conj() * gain / np.maximum(power, level * np.max(power * gain))
    return fft.irfft(radial * inverse) / fft.irfft(vertical * inverse)[0]


def iterative(radial: np.ndarray, vertical: np.ndarray, gain: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Spikes at ``lags``, each added where it best explains what is left (Ligorría and Ammon 1999)."""
    own, remaining = fft.irfft(np.abs(vertical * gain) ** 2), fft.irfft(radial * vertical.conj() * gain**2)[lags]
    energy, spikes = fft.irfft(np.abs(radial * gain) ** 2)[0], np.zeros(len(own))
    for _ in range(_MOST_SPIKES):
        best = np.abs(remaining).argmax()
        amplitude = remaining[best] / own[0]
        if amplitude * remaining[best] < _LEAST_GAIN * energy:
            break
        spikes[lags[best]] += amplitude
        remaining -= amplitude * own[lags - lags[best]]
    return fft.irfft(fft.rfft(spikes) * gain) / fft.irfft(gain)[0]

"""Convergence diagnostics of Markov chains, after Vehtari et al. (2021). Draws are ``[quantity, chain, draw]``."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

_BATCHES = 8  # in half a chain
_TAILS = (0.05, 0.95)


class Diagnostics(NamedTuple):
    """For each quantity. One that never varies has an R-hat of 1, and every draw counts."""

    rhat: np.ndarray  # the larger of the rank-normalised and the folded split R-hat
    bulk: np.ndarray  # the effective sample size of the median
    tail: np.ndarray  # the smaller of those of the 5 % and 95 % quantiles

    @property
    def effective(self) -> np.ndarray:
        return np.minimum(self.bulk, self.tail)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal scores of each quantity's ranks. Equal values get the same score."""
    rows = []
    for values in draws.reshape(len(draws), -1):
        _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
        rows.append(ndtri((np.cumsum(counts) - (counts - 1) / 2 - 3 / 8) / (len(values) + 1 / 4))[index])
    return np.reshape(rows, draws.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean variance within the chains, and the estimate of the variance of all draws."""
    within = chains.var(axis=-1, ddof=1).mean(axis=1) + 1e-12
    return within, within * (1 - 1 / chains.shape[-1]) + chains.mean(axis=-1).var(axis=1, ddof=1)


def _rhat(chains: np.ndarray) -> np.ndarray:
    within, total = _variances(_normal_scores(chains))
    return np.sqrt(np.maximum(total / within, 1))


def _autocovariance(series: np.ndarray) -> np.ndarray:
    """``[quantity, lag]`` about zero, averaged over the chains."""
    length = series.shape[-1]
    power = np.abs(np.fft.rfft(series, 2 * length)) ** 2
    return np.fft.irfft(power.mean(axis=1))[:, :length] / length


def _geyer_sum(covariance: np.ndarray) -> np.ndarray:
    """The sum over all positive and negative lags, by Geyer's initial monotone sequence of pairs."""
    pairs = covariance[:, : covariance.shape[1] // 2 * 2].reshape(len(covariance), -1, 2).sum(axis=-1)
    return np.maximum(2 * np.minimum.accumulate(pairs, axis=1).clip(0).sum(axis=1) - covariance[:, 0], covariance[:, 0])


def _effective_size(chains: np.ndarray) -> np.ndarray:
    """The smaller of the standard estimate and one from the means of long batches.

    Tempering deals the draws of several slow walkers into one chain. Neighbours then look independent and hide a long
    memory, which the standard estimate can miss.
    """
    (_, count, length), (within, total) = chains.shape, _variances(chains)
    covariance = _autocovariance(chains - chains.mean(axis=-1, keepdims=True))
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    size = np.where(within > 1e-11, count * length / _geyer_sum(correlation), count * length)
    if length < _BATCHES:
        return size
    means = chains[..., length % _BATCHES :].reshape(len(chains), count, _BATCHES, -1).mean(axis=-1)
    error = _geyer_sum(_autocovariance(means - means.mean(axis=(1, 2), keepdims=True))) / (_BATCHES * (count - 1))
    return np.minimum(size, total / (error + 1e-30))


def diagnose(draws: np.ndarray) -> Diagnostics:
    half = draws.shape[-1] // 2
    chains = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1).astype(float)
    folded = np.abs(chains - np.median(chains, axis=(1, 2), keepdims=True))
    tails = [_effective_size(1.0 * (chains <= end)) for end in np.quantile(chains, _TAILS, (1, 2), keepdims=True)]
    rhat = np.maximum(_rhat(chains), _rhat(folded))
    return Diagnostics(rhat, _effective_size(_normal_scores(chains)), np.minimum(*tails))

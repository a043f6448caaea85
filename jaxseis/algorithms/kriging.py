"""Gaussian-process regression (kriging), averaged over the unknown size and form of the scatter.

The covariance is B + σ²·R. B is what is known: the prior of the trend, and each point's own error. R is the form of the
scatter. The generalised eigenvectors of R and B make the covariance diagonal for every σ at once. The predictions of
all forms and all σ are weighted by their posterior probability, and are summarised as a Student's t distribution with
the same mean, variance and kurtosis. Leaving a point out needs no new fit (Rasmussen and Williams 2006, eq. 5.12).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

# B and R for two arrays of the points' indices, which broadcast.
Covariance = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_CHUNK, _NEGLIGIBLE, _NORMAL = 2000, 1e-5, 1e3


class Student(NamedTuple):
    """A t distribution for each point."""

    centre: np.ndarray
    scale: np.ndarray
    degrees: np.ndarray

    def cdf(self, values: np.ndarray | float) -> np.ndarray:
        return special.stdtr(self.degrees, (values - self.centre) / self.scale)

    @property
    def variance(self) -> np.ndarray:
        return self.scale**2 / (1 - 2 / self.degrees)

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        return self.centre + self.scale * special.stdtrit(self.degrees, share)


def _matched(weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> Student:
    """Of a mixture of normal distributions, ``[component, point]``."""
    centre = np.sum(weights * means, axis=0)
    squares = (means - centre) ** 2
    variance = np.sum(weights * (variances + squares), axis=0)
    fourth = np.sum(weights * (3 * variances**2 + 6 * variances * squares + squares**2), axis=0)
    degrees = 4 + 6 / np.maximum(fourth / variance**2 - 3, 6 / _NORMAL)
    return Student(centre, np.sqrt(variance * (1 - 2 / degrees)), degrees)


class Kriging:
    """Fitted to the ``values`` at the ``points``, whose prior mean is 0.

    ``log_prior`` ``[form, size]`` is that of each of the ``forms`` with each of the ``sizes`` σ.
    """

    def __init__(
        self,
        points: np.ndarray,
        values: np.ndarray,
        forms: Sequence[Covariance],
        sizes: np.ndarray,
        log_prior: np.ndarray,
    ) -> None:
        self._points, self._values, self._forms, self._squares = points, values, forms, sizes[:, None] ** 2
        pairs = [linalg.eigh(*form(points[:, None], points)[::-1]) for form in forms]
        self._vectors = np.array([vectors for _, vectors in pairs])
        self._gains = 1 / (1 + self._squares * np.array([roots for roots, _ in pairs]).clip(0)[:, None])
        self._projected = (values @ self._vectors)[:, None]
        fit = np.sum(np.log(self._gains) - self._gains * self._projected**2, axis=2)
        self._log_weights = log_prior + 0.5 * fit + np.linalg.slogdet(self._vectors)[1][:, None]
        self.weights = special.softmax(self._log_weights)

    def left_out(self, noise: np.ndarray | float = 0) -> Student:
        """Each fitted point as the others predict it, less a variance ``noise``. The weights are without it too."""
        transposed = self._vectors.swapaxes(1, 2)
        variances = 1 / np.concatenate(self._gains @ transposed**2)
        errors = np.concatenate((self._gains * self._projected) @ transposed) * variances
        log_weights = self._log_weights.reshape(-1, 1) + 0.5 * (np.log(variances) + errors**2 / variances)
        return _matched(special.softmax(log_weights, axis=0), self._values - errors, variances - noise)

    def _predicted(self, points: np.ndarray) -> Student:
        used, means, variances = np.flatnonzero(self.weights.sum(axis=1) > _NEGLIGIBLE), [], []
        for index in used.tolist():
            form, gains, squares = self._forms[index], self._gains[index], self._squares
            known, scatter = (self._vectors[index].T @ x for x in form(self._points[:, None], points))
            own_known, own_scatter = form(points, points)
            weighted = gains * self._projected[index]
            explained = gains @ known**2 + 2 * squares * (gains @ (known * scatter)) + squares**2 * (gains @ scatter**2)
            means.append(weighted @ known + squares * (weighted @ scatter))
            variances.append(own_known + squares * own_scatter - explained)
        weights = self.weights[used].reshape(-1, 1)
        return _matched(weights / weights.sum(), np.concatenate(means), np.concatenate(variances))

    def predicted(self, points: np.ndarray) -> Student:
        """At points that were not fitted."""
        parts = [self._predicted(part) for part in np.array_split(points, len(points) // _CHUNK + 1)]
        return Student(*map(np.concatenate, zip(*parts, strict=True)))

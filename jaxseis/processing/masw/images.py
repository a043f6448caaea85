"""The image of each spread, and the peaks of their mean that stand above the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gammaincc

from jaxseis.core.parabola import parabola_vertex
from jaxseis.processing.masw.options import Options, Pair
from jaxseis.processing.masw.spread import Spread
from jaxseis.processing.masw.transform import beam_power

# Waves from one side are told from their aliases down to one spacing, where those that come back meet them.
_SPACINGS = 1.15
# There are at least three trial velocities within the half-width of the narrowest beam, within these limits.
_FEWEST_TRIALS, _MOST_TRIALS = 500, 2000
# Spreads are filled up to a multiple of this many receivers, so that few sizes are compiled.
_BLOCK = 24


class Images(NamedTuple):
    frequencies: np.ndarray
    velocities: np.ndarray
    power: np.ndarray  # [spread, frequency, trial], from 0 to 1
    limits: np.ndarray  # [spread, 2]: the shortest and longest wavelength
    counts: np.ndarray  # [spread]: how many receivers of equal weight would average noise as well
    spreads: Sequence[Spread]

    @property
    def length(self) -> float:
        return float(np.median([spread.length for spread in self.spreads]))

    @property
    def lobe(self) -> float:
        """The half-width of a beam, in rad/m."""
        return 2 * np.pi / self.length

    def resolves(self, peaks: "Peaks", factor: float = 1.0) -> np.ndarray:
        """Whether each peak's wavelength is within ``factor`` times the longest that may be picked."""
        return peaks.velocity / self.frequencies[peaks.row] <= factor * self.limits[:, 1].max()

    def resolved(self, peaks: "Peaks") -> "Peaks":
        """Those whose waves are short enough to be picked."""
        return peaks.only(self.resolves(peaks))

    def shares(self) -> np.ndarray:
        """Of each spread in the mean image. One that is aliased has none, unless all are."""
        wavelengths = np.maximum(self.velocities / self.frequencies[:, None], self.limits[:, 0].min())
        weights = self.counts[:, None, None] * (wavelengths >= self.limits[:, :1, None])
        return weights / weights.sum(axis=0)

    def mean(self) -> np.ndarray:
        return np.sum(self.shares() * self.power, axis=0)


class Peaks(NamedTuple):
    """One entry for each peak, in order of frequency."""

    row: np.ndarray  # the number of its frequency
    velocity: np.ndarray
    power: np.ndarray
    relative: np.ndarray  # its power over that of the strongest peak at its frequency
    significance: np.ndarray  # −ln of the chance that noise and side lobes give as much power at one velocity

    def only(self, which: np.ndarray) -> "Peaks":
        return Peaks(*(values[which] for values in self))

    def best(self, cost: np.ndarray) -> "Peaks":
        """At each frequency, the peak with the least cost."""
        order = np.lexsort((cost, self.row))
        return self.only(order[np.unique(self.row[order], return_index=True)[1]])

    @staticmethod
    def of(ridges: Sequence["Peaks"]) -> "Peaks":
        return Peaks(*map(np.concatenate, zip(*ridges, strict=True)))


def wavelength_limits(spread: Spread) -> Pair:
    """In m. A wave is no longer than the spread, nor than the distance to its middle, within which the near field slows
    it (Yoon and Rix 2009)."""
    return _SPACINGS * spread.spacing, min(spread.length, float(spread.weights() @ spread.offsets))


def _image(spread: Spread, wavenumbers: np.ndarray, cylindrical: bool) -> np.ndarray:
    phasors, weights, fill = spread.phasors(), spread.weights(), -len(spread.offsets) % _BLOCK
    phasors = phasors * weights / np.sqrt(np.abs(phasors) ** 2 @ weights + 1e-300)[:, None]
    arguments = np.pad(phasors, ((0, 0), (0, fill))).astype("F"), np.pad(spread.offsets, (0, fill)).astype("f")
    return np.asarray(beam_power(*arguments, wavenumbers.astype("f"), cylindrical), float)


def images_of(spreads: Sequence[Spread], frequencies: np.ndarray, speeds: Pair, options: Options) -> Images:
    limits = np.array([options.wavelengths or wavelength_limits(spread) for spread in spreads], float)
    waves = max(spread.length for spread in spreads) / max(limits[:, 0].min(), speeds[0] / frequencies[-1])
    trials = _FEWEST_TRIALS * np.ceil(3 * waves * np.log(speeds[1] / speeds[0]) / _FEWEST_TRIALS)
    velocities = np.geomspace(*speeds, int(min(trials, _MOST_TRIALS)))
    power = [_image(spread, 2 * np.pi * frequencies[:, None] / velocities, options.cylindrical) for spread in spreads]
    counts = np.array([1 / np.sum(spread.weights() ** 2) for spread in spreads])
    return Images(frequencies, velocities, np.array(power), limits, counts, spreads)


def significance(power: np.ndarray, count: np.ndarray) -> np.ndarray:
    """−ln of the chance that ``count`` random phases give this power: Rayleigh's test, as Zar (1999) gives it."""
    return 1 + 2 * count - np.sqrt(1 + 4 * count + 4 * count**2 * (1 - np.minimum(power, 1)))


def _side_lobes(spread: Spread, apart: np.ndarray) -> np.ndarray:
    """The greatest amplitude that a wave leaves near these distances from its own wavenumber, in rad/m."""
    step = 0.25 * np.pi / spread.length
    grid = np.arange(0, apart.max() + 2 * step, step)
    response = np.abs(np.exp(1j * grid[:, None] * spread.offsets) @ spread.weights())
    return np.interp(apart, grid, maximum_filter1d(response, 3))


def peaks_of(images: Images) -> Peaks:
    """Those with a wavelength that is not aliased. The side lobes of the strongest count as noise for the others."""
    f, trials, shares, mean = images.frequencies, images.velocities, images.shares(), images.mean()
    sides = mean[:, :-2], mean[:, 1:-1], mean[:, 2:]
    unaliased = trials / f[:, None] >= images.limits[:, 0].min()
    row, column = np.nonzero((sides[1] > sides[0]) & (sides[1] >= sides[2]) & unaliased[:, 1:-1])
    offset, power = parabola_vertex(*(side[row, column] for side in sides))
    column += 1
    velocity = trials[column] * (trials[1] / trials[0]) ** offset
    top = np.where(unaliased, mean, 0).argmax(axis=1)[row]
    apart = 2 * np.pi * f[row] * np.abs(1 / trials[column] - 1 / trials[top])
    evidence = np.zeros(len(row))
    for spread, image, count, share in zip(images.spreads, images.power, images.counts, shares, strict=True):
        leaked = np.sqrt(image[row, top]) * _side_lobes(spread, np.append(apart, 0))[:-1] * (column != top)
        own = np.maximum(np.sqrt(image[row, column]) - leaked, 0) ** 2
        evidence += significance(own, count) * (share[row, column] > 0)
    chance = gammaincc(np.count_nonzero(shares[:, row, column], axis=0), evidence)  # Fisher's method
    return Peaks(row, velocity, power, np.minimum(power / mean[row, top], 1), -np.log(chance + 1e-300))

"""What the search and the sampler need of any data set. The kinds themselves are in ``jaxseis.kinds``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.layers import LayeredModel
from jaxseis.core.ranges import Range
from jaxseis.forward.synthesis import Plan, widened

Variant = TypeVar("Variant", bound=Hashable)
Arrays = TypeVar("Arrays")
Data = TypeVar("Data", bound="DataSet")


class NoisePrior(NamedTuple):
    """What the user says of a curve's errors, for the sampler. None leaves it to ``sampling.noise``."""

    level: Range | None = None  # times sigma
    correlation: Range | None = None  # in ln(frequency), or in s
    tail: float = 6.0  # Student's degrees of freedom; infinite for Gaussian errors
    stated: bool = True  # false where sigma is only the kind's typical one
    theory: float | None = None  # a factor on the kind's theory error


class Discrepancy(NamedTuple):
    """A smooth difference between real data and 1D theory: a Gaussian process with zero mean.

    ``size`` is its standard deviation at each sample, in the fitted form. ``length`` is its correlation length, in
    ln(x) or in s. An infinite length makes it one offset for the whole curve.
    """

    size: np.ndarray
    length: float


class TheoryError(NamedTuple):
    """How real data differ from 1D theory, however well they are measured."""

    discrepancies: tuple[Discrepancy, ...] = ()
    amplitude: float = 0.0  # the standard deviation of an unknown factor on the prediction, whose mean is 1


class Scale(NamedTuple):
    """The shortest and longest wavelength that a curve senses, in km, and the Vs that it suggests at the surface."""

    short: float
    long: float
    surface: float | None = None


@dataclass(frozen=True, kw_only=True)
class DataSet(ABC, Generic[Variant, Arrays]):
    """One observed curve. Curves of one class and ``variant`` are padded to one length and share compiled code.

    ``entry`` is the number of the ``[[data]]`` table that it came from, which may hold several curves.
    """

    kind: ClassVar[str]
    has_sigma: ClassVar[bool] = True
    # The sampler then fits the logarithm. Correlated errors in proportion to the data would bias a plain fit low.
    errors_are_factors: ClassVar[bool] = False
    # A white part of those factors, at a noise level of 1. It keeps a clean curve from being fitted too closely.
    white_error: ClassVar[float] = 0.0
    shows_resonance: ClassVar[bool] = False  # whether the site's fundamental period is measured directly

    name: str
    site: str
    entry: int
    weight: float
    x: np.ndarray
    observed: np.ndarray
    sigma: np.ndarray
    # Values of this data set's own that may be searched; ``predict`` receives them in this order.
    settings: dict[str, Range] = field(default_factory=dict)
    origin: str = ""  # how the file was read
    noise: NoisePrior = field(default_factory=NoisePrior)
    position: dict[str, float] = field(default_factory=dict)  # as ``Site.position``
    bedrock: Range | None = None  # what a list of stations says of its depth; equal ends are a borehole
    water: float | None = None  # and of the depth of water

    @abstractmethod
    def variant(self) -> Variant:
        """The choices that change the computation itself."""

    @abstractmethod
    def arrays(self, group: "Peers[Self]") -> Arrays:
        """What ``predict`` needs, as a pytree whose shapes are the same throughout the group."""

    @staticmethod
    @abstractmethod
    def predict(variant: Variant, model: LayeredModel, settings: Array, arrays: Arrays, unroll: bool) -> Array:
        """``[sample, model]`` for ``[layer, model]`` arrays; NaN where the model has no such value."""

    def details(self) -> dict[str, Any]:
        """What a reader of the result needs besides the curve."""
        return {key: bounds.low for key, bounds in self.settings.items() if not bounds.searched}

    def sees(self) -> set[str]:
        """Which of "vp", "qp" and "qs" the prediction depends on. Every kind sees Vs, thickness and density."""
        return {"vp", "qp", "qs"}

    def check(self, models: LayeredModel, where: str) -> None:
        """Refuse, or warn of, data that none of these ``[model, layer]``, which span the bounds, could give."""

    def cautions(self, best: LayeredModel) -> list[str]:
        """What the user should know of how the best model explains these data."""
        return []

    def likely_cause(self) -> str:
        """Why no model fits these data, and what to do: a sentence without its full stop."""
        return "Check its units, and its settings in [[data]]"

    def measures_the_same_as(self, other: "DataSet") -> bool:
        """Whether the two must agree, as factors, where they have the same ``x`` and series."""
        return False

    def work(self) -> float:
        """About how many layer matrices one model costs in each layer; a root takes some five."""
        return 5.0 * len(self.x)

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """The observations and their sigmas in the form in which ``predict`` works."""
        return self.observed, self.sigma

    def shown(self, predicted: np.ndarray) -> np.ndarray:
        """The inverse of ``fitted``, for predictions."""
        return predicted

    def shares(self) -> np.ndarray:
        """The factor of each squared residual in this curve's misfit."""
        return np.full(len(self.x), 1 / len(self.x))

    def thinned(self) -> Self:
        """The curve as the sampler fits it: on no more samples than it has detail for, and as cheaply as will do."""
        return self

    def typical_sigma(self) -> np.ndarray:
        """The usual error of this kind, in the units of ``sigma``."""
        return np.full(len(self.x), 0.15)

    def typical_theory_error(self) -> TheoryError:
        """That of this kind of data; docs/sampling.md gives the sizes and their reasons."""
        return TheoryError()

    def theory_error(self) -> TheoryError:
        """The typical one, times the user's factor."""
        factor, typical = 1.0 if self.noise.theory is None else self.noise.theory, self.typical_theory_error()
        parts = tuple(part._replace(size=factor * part.size) for part in typical.discrepancies if factor)
        return TheoryError(parts, factor * typical.amplitude)

    def theory_sigma(self) -> np.ndarray:
        """The standard deviation of the theory error at each sample, in the fitted form."""
        parts, amplitude = self.theory_error()
        return np.sqrt(sum(part.size**2 for part in parts) + (amplitude * self.fitted()[0]) ** 2)

    def relative_theory_error(self) -> float:
        """The median theory error over the sigma of the data."""
        return float(np.median(self.theory_sigma() / self.fitted()[1]))

    def series(self) -> np.ndarray:
        """A label for each sample. Errors are correlated only among those that share it."""
        return np.zeros(len(self.x))

    def passband(self) -> Plan | None:
        """The filter of a time series. Other curves are functions of ln(x)."""
        return None

    def scale(self) -> Scale:
        """For resonances at the frequencies ``x``, in ground whose mean Vs rises as √period through 500 m/s at 1 s."""
        return Scale(0.4 * self.x.max() ** -1.5 + 0.15 / self.x.max(), min(0.4 * self.x.min() ** -1.5, 30.0))

    @staticmethod
    def stand_in(model: LayeredModel, observed: Array) -> Array:
        """What to compare with where the prediction is missing, on top of a fixed penalty."""
        return jnp.zeros_like(model.vs[-1]) + observed


def spaced(data: Data, step: float) -> Data:
    """The samples nearest to equal steps of ln(x). A mean would blunt a peak."""
    logs = np.log(data.x)
    steps = np.linspace(logs.min(), logs.max(), max(round(np.ptp(logs) / step), 15) + 1)
    rows = np.unique(np.abs(logs - steps[:, None]).argmin(axis=1))
    return replace(data, x=data.x[rows], observed=data.observed[rows], sigma=data.sigma[rows])


@dataclass(frozen=True)
class Peers(Generic[Data]):
    """Curves that share compiled code, and so the sizes of their arrays. ``roomy`` sizes are powers of two, so that
    the code in the cache serves the next site too."""

    curves: Sequence[Data]
    roomy: bool = False

    def size(self, count: Callable[[Data], int], least: int = 64) -> int:
        most = int(max(map(count, self.curves)))
        return max(1 << (most - 1).bit_length(), least) if self.roomy and most > 1 else most

    @cached_property
    def samples(self) -> int:
        return self.size(lambda data: len(data.x))


def padded(values: np.ndarray, group: Peers) -> np.ndarray:
    """One value for each sample, with the last repeated up to the group's size."""
    return np.pad(values, (0, group.samples - len(values)), mode="edge")


def padded_plan(data: Data, group: Peers[Data], plan_of: Callable[[Data], Plan]) -> Plan:
    """The plan of a time series, at the group's sizes."""
    count = group.size(lambda other: plan_of(other).counts[0], 32)
    plan, *plans = (widened(plan_of(x), count) if group.roomy else plan_of(x) for x in (data, *group.curves))
    times = np.pad(plan.times, (0, group.size(lambda other: len(plan_of(other).times)) - len(plan.times)), mode="edge")
    return replace(plan, times=times, counts=(count, max(other.counts[1] for other in plans)))


def stacked(trees: Sequence[Arrays]) -> Arrays:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)

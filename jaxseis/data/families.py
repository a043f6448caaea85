"""What the spectral ratios share, and what the time series share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.smoothing import Smoother, Smoothing
from jaxseis.data.dataset import Accuracy, Data, DataSet, Labels, Peers, Scale, vector
from jaxseis.forward.synthesis import Plan, widened
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import SmoothingKey


def resonance_scale(frequencies: np.ndarray) -> Scale:
    """For resonances of a typical site, whose mean Vs grows as √period and is 500 m/s at 1 s."""
    highest, lowest = frequencies.max(), frequencies.min()
    return Scale(0.4 * highest**-1.5 + 0.15 / highest, min(0.4 * lowest**-1.5, 30.0))


def checked_smoothing(smoothing: Any) -> Smoothing:
    return smoothing if isinstance(smoothing, Smoothing) else checked_value(SmoothingKey, smoothing, "smoothing")


class Ratio(DataSet):
    """A ratio of amplitudes against frequency, with the sigma of its logarithm, in which it is fitted."""

    shows_resonance: ClassVar[bool] = True
    _thinned_step: ClassVar[float]  # of ln(frequency)

    def __init__(
        self, frequency: ArrayLike, name: str, ratio: ArrayLike, sigma: ArrayLike | None, /, **labels: Unpack[Labels]
    ) -> None:
        x = vector("frequency", frequency, positive=True)
        super().__init__(x, vector(name, np.atleast_1d(ratio), len(x), positive=True), sigma, **labels)

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.observed), self.sigma

    def shown(self, predicted: Any) -> Any:
        return predicted.__array_namespace__().exp(predicted)

    def scale(self) -> Scale:
        return resonance_scale(self.x)

    def thinned(self) -> Self:
        """The samples nearest to equal steps of ln(frequency). A mean would blunt a peak."""
        logs = np.log(self.x)
        steps = np.linspace(logs.min(), logs.max(), max(round(np.ptp(logs) / self._thinned_step), 15) + 1)
        return self.take(np.unique(np.abs(logs - steps[:, None]).argmin(axis=1)))


def padded_smoother(data: Data, group: Peers[Data], smoother_of: Callable[[Data], Smoother]) -> Smoother:
    """At the sizes of the group, whose curves are all smoothed or all not."""
    own, size = smoother_of(data), group.size(lambda other: len(smoother_of(other).frequencies))
    frequencies = np.pad(own.frequencies, (0, size - len(own.frequencies)), "edge")
    if own.matrix is None:
        return Smoother(frequencies, None)
    rows = group.size(lambda other: len(np.asarray(smoother_of(other).matrix)))
    matrix = np.pad(own.matrix, ((0, 0), (0, len(frequencies) - len(own.frequencies))))
    return Smoother(frequencies, np.pad(matrix, ((0, rows - len(matrix)), (0, 0)), "edge"))


def smoothed(amplitudes: Array, smoother: Smoother) -> Array:
    """From ``[..., frequency, model]`` to ``[..., sample, model]``. A cubic may dip below 0 in a notch."""
    if smoother.matrix is None:
        return amplitudes
    return jnp.maximum(jnp.matmul(smoother.matrix, amplitudes, precision="highest"), 1e-15)


class TimeSeries(DataSet):
    """Amplitudes against time, which are synthesised from a filtered spectrum."""

    @abstractmethod
    def _make_plan(self, rough: bool) -> Plan:
        """A rough one leaves out the frequencies that the filter all but stops."""

    @cached_property
    def _plans(self) -> dict[bool, Plan]:
        return {}

    def plan(self, accuracy: Accuracy) -> Plan:
        if (rough := accuracy == Accuracy.APPROXIMATE) not in self._plans:
            self._plans[rough] = self._make_plan(rough)
        return self._plans[rough]

    def work(self, accuracy: Accuracy) -> float:
        return 5.0 * self.plan(accuracy).counts[0]

    def padded_plan(self, group: Peers[Self]) -> Plan:
        """At the group's sizes."""
        count = group.size(lambda data: data.plan(group.accuracy).counts[0], 32)
        length = group.size(lambda data: len(data.plan(group.accuracy).times))
        plans = [data.plan(group.accuracy) for data in (self, *group.curves)]
        own, *others = (widened(plan, count) for plan in plans) if group.roomy else plans
        times = np.pad(own.times, (0, length - len(own.times)), mode="edge")
        return replace(own, times=times, counts=(count, max(other.counts[1] for other in others)))

"""The errors of a data set: what is typical of its kind, and what the user states."""

import math
from collections.abc import Hashable
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from jaxseis.core.ranges import Range
from jaxseis.forward.synthesis import Plan
from jaxseis.io.toml.values import Section, is_number, ranged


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

    def scaled(self, factor: float) -> "TheoryError":
        parts = tuple(part._replace(size=factor * part.size) for part in self.discrepancies if factor)
        return TheoryError(parts, factor * self.amplitude)


class ErrorModel(NamedTuple):
    """What is typical of one kind of data; docs/posterior-method.md gives the sizes and their reasons."""

    positions: np.ndarray  # of the samples, on the axis along which errors are correlated: ln(x), or the time
    series: np.ndarray  # a label for each sample; errors are correlated only among those that share it
    theory: TheoryError = TheoryError()
    passband: Plan | None = None  # the filter of a time series
    # If so, the sampler fits the logarithm. Correlated errors in proportion to the data would bias a plain fit low.
    are_factors: bool = False
    white: float = 0.0  # a white part of those factors at a noise level of 1, so that no curve is fitted too closely
    quantity: Hashable = None  # two curves of one quantity must agree where they overlap
    axis: str = "ln f"  # what the positions are, unless they are times


def _tail(value: Any) -> float:
    if value != "gaussian" and not (is_number(value) and 2.5 <= value <= 100):
        raise ValueError(
            f'expected the degrees of freedom of a Student t distribution (2.5 to 100), or "gaussian"; got {value!r}'
        )
    return math.inf if value == "gaussian" else float(value)


class NoisePrior(Section):
    """What the user states about a curve's errors, for the sampler. A value that is None is estimated."""

    level: Annotated[Range, ranged(1e-4, 1e4)] | None = None
    """The noise level, as a factor on sigma. A number fixes it, and a pair `[low, high]` bounds it.
    Default: Estimated. A dispersion file may state the bounds as `# noise_level = LOW HIGH`."""
    correlation: Annotated[Range, ranged(0, 1000, closed=True)] | None = None
    """The correlation length of the errors, as a number or a pair; 0 means independent errors. It is in ln(frequency)
    for a curve, in s for a time series, and in ln(depth + 3 m) for a log.
    Default: Estimated"""
    tail: Annotated[float, PlainValidator(_tail)] = 6.0
    """The degrees of freedom of the Student t distribution of the errors (2.5 to 100), or `"gaussian"`."""
    theory: Annotated[float, Field(ge=0, le=10)] = 1.0
    """A factor on the [modelling (theory) error](posterior-method.md#modelling-error). Give 0 for data that were
    calculated from flat layers."""

"""Ordered values from independent parameters: interface depths, and Vs that does not fall with depth.

Each value is placed by its parameter within what its own bounds and the value above still allow, so every point of the
unit box is a valid model and no penalty is needed.
"""

from typing import NamedTuple

import numpy as np
from jax import lax

from jaxseis.core.arrays import AnyArray
from jaxseis.core.errors import InputError
from jaxseis.core.ranges import Range

_FAR = 1e9  # stands for "no bound" where infinity would give inf − inf


class Ordering(NamedTuple):
    """For each link, ``[link, 1]``: bounds on the step from the value above, and on the value itself."""

    least_step: AnyArray
    most_step: AnyArray
    floor: AnyArray
    ceiling: AnyArray
    crowding: AnyArray  # how many links compete for this one's interval

    def values(self, parameters: AnyArray) -> AnyArray:
        """``parameters`` and the result are ``[link, model]``, in NumPy or JAX."""
        xp = parameters.__array_namespace__()

        def link(above: AnyArray, row: tuple[Ordering, AnyArray]) -> tuple[AnyArray, AnyArray]:
            bounds, parameter = row
            low = xp.maximum(above + bounds.least_step, bounds.floor)
            high = xp.minimum(above + bounds.most_step, bounds.ceiling)
            # The first of k sorted random values lies about 1/(k + 1) of the way along, not half-way.
            value = low + (high - low) * parameter / (bounds.crowding - (bounds.crowding - 1) * parameter)
            return value, value

        if xp is not np:
            return lax.scan(link, xp.zeros_like(parameters[0]), (self, parameters))[1]
        values: list[AnyArray] = [np.zeros_like(parameters[0])]
        for index, parameter in enumerate(parameters):
            values.append(link(values[-1], (Ordering(*(x[index] for x in self)), parameter))[0])
        return np.stack(values[1:])


def ordering(steps: list[Range], values: list[Range], conflict: str, first: int = 1) -> Ordering:
    """Tighten the bounds so that no choice leaves a later link without room. ``conflict`` is formatted with a layer."""
    least, most = np.clip(np.array(steps).T, -_FAR, _FAR)
    floor, ceiling = np.clip(np.array(values).T, -_FAR, _FAR)
    low = high = 0.0
    for i in range(len(floor)):
        low, high = max(low + least[i], floor[i]), min(high + most[i], ceiling[i])
        if low > high + 1e-12:
            raise InputError(conflict.format(i + first))
        floor[i], ceiling[i] = low, high
    for i in reversed(range(len(floor) - 1)):
        floor[i], ceiling[i] = max(floor[i], floor[i + 1] - most[i + 1]), min(ceiling[i], ceiling[i + 1] - least[i + 1])
    crowding = np.ones(len(floor))
    for i in range(len(floor)):
        for j in range(i + 1, len(floor)):
            if least[j] < 0 or most[j] < _FAR or most[i] < _FAR:
                break
            crowding[i] += max(ceiling[i] - floor[j], 0) / max(ceiling[j] - floor[j], 1e-12)
    return Ordering(*(x[:, None] for x in (least, most, floor, ceiling, crowding)))

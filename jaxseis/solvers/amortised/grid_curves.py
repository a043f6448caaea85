"""The forward physics on the common frequencies, where the models of all sites make one wide population."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import DataSet
from jaxseis.data.dispersion import Dispersion
from jaxseis.forward.batching import pick
from jaxseis.priors.layering import Layering
from jaxseis.problems.many_curves import ManyCurves
from jaxseis.solvers.amortised.frequency_grid import FrequencyGrid, accuracy_of, simulation_work
from jaxseis.solvers.amortised.sites import Station

_BLOCK = 256
_TRIAL_LAYERS = 2  # that the trials for the depth of investigation add
# A group velocity comes from the phase velocities this far to either side, in ln(period). That costs half as much as
# the exact derivative. A shorter step would magnify the rounding of float32.
_SIDE = 0.02


def space_of(spaces: Sequence[Layering], site: np.ndarray) -> Layering:
    """One space that turns the parameters of each model into values as the prior of its ``site`` does."""
    return replace(spaces[0], limits=np.stack([space.limits for space in spaces], axis=-1, dtype=np.float32)[..., site])


def models_of(spaces: Sequence[Layering], site: np.ndarray, parameters: np.ndarray) -> LayeredModel:
    """``[model, layer]``, with any water, for ``[parameter, model]`` under the prior of each model's ``site``."""
    return jax.tree.map(np.transpose, space_of(spaces, site).model(parameters))


def _is_group(data: DataSet) -> bool:
    return isinstance(data, Dispersion) and data.velocity_type == "group"


def _computed(data: DataSet) -> DataSet:
    if not _is_group(data):
        return data
    pairs = data.take(np.arange(len(data.x)).repeat(2))
    return pairs.replace(x=pairs.x * np.exp(np.resize([-_SIDE, _SIDE], len(pairs.x))), velocity_type="phase")


def _is_phase_of(phase: DataSet, group: DataSet) -> bool:
    """Whether it is the phase velocity of the same mode, at the same periods."""
    if not (isinstance(phase, Dispersion) and isinstance(group, Dispersion) and _is_group(group)):
        return False
    is_alike = phase.kernel(accuracy_of(phase)) == _computed(group).kernel(accuracy_of(phase))
    return is_alike and phase.modes[0] == group.modes[0] and np.array_equal(phase.x, group.x)


class GridCurves:
    """Predictions at the nodes of a grid. A channel with no example stays NaN."""

    def __init__(self, grid: FrequencyGrid, examples: dict[str, DataSet], station: Station) -> None:
        layers = station.prior.whole_models(station.prior.spanning_points(1)).vs.shape[1] + _TRIAL_LAYERS
        self.grid, self._data = grid, grid.curves(examples)
        curves = self._data.items()
        self._curves = {index: ManyCurves([[_computed(data)]], accuracy_of, layers) for index, data in curves}
        self._phase_of = {group: phase for group, a in curves for phase, b in curves if _is_phase_of(b, a)}

    def cheapest_first(self) -> list[int]:
        return sorted(self._data, key=lambda index: (simulation_work(self._data[index]), index))

    def _logarithms(self, channel: int, blocks: LayeredModel) -> dict[int, np.ndarray]:
        """By channel. The phase velocities behind a group velocity also serve a channel of their own."""
        data, values = self._data[channel], self._curves[channel].predict(blocks, np.zeros(len(blocks.vs), int))
        values = values.reshape(-1, values.shape[-1])
        with np.errstate(invalid="ignore", divide="ignore"):
            values = np.log(values) if isinstance(data, Dispersion) else values
            if not _is_group(data):
                return {channel: values}
            phase, slope = (values[:, 1::2] + values[:, ::2]) / 2, (values[:, 1::2] - values[:, ::2]) / (2 * _SIDE)
            twin = {self._phase_of[channel]: phase} if channel in self._phase_of else {}
            return twin | {channel: phase - np.log1p(slope)}  # U = c / (1 + d ln c / d ln T)

    def predict(self, models: LayeredModel, channels: Sequence[int] | None = None) -> np.ndarray:
        """The logarithms ``[model, node]``. Models with like numbers of layers are computed together."""
        count, order = len(models.vs), np.argsort(np.count_nonzero(models.thickness, axis=1), kind="stable")
        found = np.full((count, self.grid.size), np.nan, np.float32)
        blocks = pick(models, order[np.arange(count + -count % _BLOCK).clip(0, count - 1)].reshape(-1, _BLOCK))
        for channel in channels or [index for index in self._data if index not in self._phase_of.values()]:
            for index, values in self._logarithms(channel, blocks).items():
                found[order, self.grid.slices[index]] = np.where(np.isfinite(values), values, np.nan)[:count]
        return found

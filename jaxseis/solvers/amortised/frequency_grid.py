"""Common frequencies for the curves of all sites, so that one simulation and one network serve them all.

A channel is one quantity that sites measure, such as the group velocity of the fundamental Love mode. Its nodes are the
frequencies at which it is simulated. All values are natural logarithms, and so are the nodes.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from jaxseis.data.dataset import Accuracy, DataSet, theory_sigma
from jaxseis.data.dispersion import Dispersion
from jaxseis.data.hv import DiffuseHV

_MOST_NODES = 48
_STEPS = (0.07, 0.12)  # the range of the step between nodes, unless there would be too many
# A channel reaches this far beyond the frequencies that several sites have, if some site does.
_MARGIN = 0.35


def is_supported(data: DataSet) -> bool:
    if type(data) is Dispersion:
        return not data.aperture
    return type(data) is DiffuseHV and not data.settings["factor"].searched


def accuracy_of(data: DataSet) -> Accuracy:
    """Of the simulations. Approximate roots start from a site's own velocities, which a simulation does not have."""
    return Accuracy.STANDARD if isinstance(data, Dispersion) else Accuracy.APPROXIMATE


def simulation_work(data: DataSet) -> float:
    """As ``DataSet.work``. A group velocity takes two phase velocities."""
    return data.work(accuracy_of(data)) * (2 if isinstance(data, Dispersion) and data.velocity_type == "group" else 1)


def series_of(data: DataSet) -> Iterator[tuple[str, np.ndarray]]:
    """The channel of each of its modes, and the samples of that mode. The name holds all that a simulation assumes."""
    if isinstance(data, Dispersion):
        labels = (data.wave, data.velocity_type, data.spherical, data.visible)
        for mode in np.unique(data.modes).tolist():
            yield _channel("dispersion", *labels, mode, data.noise), np.flatnonzero(data.modes == mode)
    else:
        assert isinstance(data, DiffuseHV)
        labels_hv = (data.horizontals, data.smoothing, data.windows is None, data.settings["factor"])
        yield _channel("hv", *labels_hv, data.noise), np.arange(len(data.x))


@lru_cache(256)
def _channel(*labels: object) -> str:
    return json.dumps(labels, default=dict)


def _interpolation(to: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The matrix ``[to, source]`` of linear interpolation. It extrapolates by at most one step."""
    matrix = np.zeros((len(to), len(source)), np.float32)
    if len(source) == 1:
        return matrix + 1
    upper, rows = np.searchsorted(source, to).clip(1, len(source) - 1), np.arange(len(to))
    share = np.clip((to - source[upper - 1]) / np.maximum(source[upper] - source[upper - 1], 1e-9), -1, 2)
    share = np.where(np.abs(share - share.round()) < 1e-4, share.round(), share)
    matrix[rows, upper - 1], matrix[rows, upper] = 1 - share, share
    return matrix


class Placed(NamedTuple):
    """One site on the grid. Its samples are those of its thinned curves, one curve after another.

    Outside the site's band a node repeats the value at the band's end. In a channel that the site lacks it is NaN.
    """

    values: np.ndarray  # [node]
    counts: np.ndarray  # [node]: of the samples that are nearest to it
    log_sigma: np.ndarray  # [node]
    tolerance: np.ndarray  # [node]: the typical error or the stated one, whichever is larger; with the theory error
    to_nodes: np.ndarray  # [node, sample]
    to_samples: np.ndarray  # [sample, node]
    channels: list[int]  # for each curve, its first channel
    is_covered: bool  # whether the grid holds all the samples

    @property
    def weights(self) -> np.ndarray:
        """Those of the squared differences in a distance between curves, which is an rms in tolerances."""
        return (self.counts > 0) / self.tolerance**2 / max(np.count_nonzero(self.counts), 1)


@dataclass(frozen=True)
class FrequencyGrid:
    channels: list[str]
    nodes: list[np.ndarray]

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([0, *map(len, self.nodes)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def size(self) -> int:
        return self.slices[-1].stop if self.slices else 0

    def curves(self, examples: dict[str, DataSet]) -> dict[int, DataSet]:
        """By the channel's index, a data set whose predictions are the channel's, for those that have an example."""
        found = {}
        for index, (name, nodes) in enumerate(zip(self.channels, self.nodes, strict=True)):
            if example := examples.get(name):
                found[index] = example.take(np.zeros(len(nodes), int)).replace(x=np.exp(nodes))
        return found

    def placed(self, curves: Sequence[DataSet]) -> Placed:
        """Where curves share a channel, a node has their mean, weighted by 1/sigma²."""
        starts = np.cumsum([0, *(len(data.x) for data in curves)])
        to_nodes = np.zeros((self.size, starts[-1]), np.float32)
        to_samples, (weights, counts, log_sigma, tolerance) = to_nodes.T.copy(), np.zeros((4, self.size))
        channels, is_covered = [], True
        for start, data in zip(starts, curves, strict=False):
            unit, own = data.observed if isinstance(data, Dispersion) else 1.0, []
            sigma = data.sigma / unit
            allowed = np.hypot(np.maximum(data.sigma, data.typical_sigma()) / unit, theory_sigma(data))
            for name, rows in series_of(data):
                if name not in self.channels:
                    is_covered = False
                    continue
                own.append(index := self.channels.index(name))
                nodes, part, x = self.nodes[index], self.slices[index], np.log(data.x[rows])
                nearest = np.abs(x[:, None] - nodes).argmin(axis=1)
                is_covered &= bool(nodes[0] - _STEPS[0] <= x[0] and x[-1] <= nodes[-1] + _STEPS[0])
                inside = nodes.clip(nodes[nearest[0]], nodes[nearest[-1]])
                at_nodes = np.interp(nodes, x, sigma[rows])
                weight = np.where(inside == nodes, 1, 1e-6) / at_nodes**2
                to_nodes[part, start + rows] = weight[:, None] * _interpolation(inside, x)
                to_samples[start + rows, part] = _interpolation(x, nodes)
                weights[part] += weight
                counts[part] += np.bincount(nearest, minlength=len(nodes))
                log_sigma[part] += weight * np.log(at_nodes)
                tolerance[part] += weight * np.interp(nodes, x, allowed[rows])
            channels.append(own[0] if own else 0)
        lacking, weights = np.where(weights > 0, 0, np.nan), np.where(weights > 0, weights, 1)
        to_nodes /= weights[:, None]
        values = to_nodes @ np.log(np.concatenate([data.observed for data in curves])) + lacking
        tolerance = np.where(np.isnan(lacking), 1, tolerance / weights)
        return Placed(
            values, counts, log_sigma / weights + lacking, tolerance, to_nodes, to_samples, channels, is_covered
        )


def _nodes(series: list[np.ndarray], least: int) -> np.ndarray:
    """The sites' own frequencies, if they are few; and otherwise equal steps."""
    starts, ends = np.sort([x[0] for x in series]), np.sort([x[-1] for x in series])
    low, high = starts[least - 1] - _MARGIN, ends[-least] + _MARGIN
    every = np.unique(np.concatenate(series).round(6))
    every = every[(every >= min(low, high)) & (every <= max(low, high))]
    if len(every) <= _MOST_NODES:
        return every
    usual = np.clip(np.median([np.ptp(x) / max(len(x) - 1, 1) for x in series]), *_STEPS)
    return np.linspace(every[0], every[-1], min(int(np.ptp(every) / usual) + 2, _MOST_NODES))


def examples_of(sites: Sequence[Sequence[DataSet]]) -> dict[str, DataSet]:
    """For each channel, one sample of it."""
    found: dict[str, DataSet] = {}
    for data in (data for curves in sites for data in curves):
        found |= {name: data.take(rows[:1]) for name, rows in series_of(data) if name not in found}
    return found


def grid_for(sites: Sequence[Sequence[DataSet]], least: int) -> FrequencyGrid:
    """For thinned curves. It leaves out the channels and the bands that fewer than ``least`` sites have."""
    series, users = defaultdict(list), Counter[str]()
    for curves in sites:
        own = [(name, np.log(data.x[rows])) for data in curves for name, rows in series_of(data)]
        users.update({name for name, _ in own})
        for name, x in own:
            series[name].append(x)
    nodes = {name: _nodes(series[name], least) for name in sorted(series) if users[name] >= least}
    nodes = {name: x for name, x in nodes.items() if len(x)}
    return FrequencyGrid(list(nodes), list(nodes.values()))

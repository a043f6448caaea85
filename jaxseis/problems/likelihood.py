"""A prior and its curves as the target of the chains."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.algorithms.tempering import Move
from jaxseis.core.arrays import AnyArray
from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import Accuracy, DataSet, Peers
from jaxseis.data.predicting import in_precision, stacked
from jaxseis.forward.batching import pick
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.devices import on_cpu
from jaxseis.priors.site_prior import Distribution
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.layered import Task
from jaxseis.problems.misfit import Group, compared, group_member, grouping, over_group
from jaxseis.problems.noise import Noise, noise_of, padded_noise

# Curves that cost this many times the cheapest wait until the others have accepted.
_MORE_EXPENSIVE = 1.8
# On a CPU, models evaluated at once: of cheap curves, and of those with more work than this.
_WIDE, _NARROW, _EXPENSIVE = 48, 16, 250
_BATCH = 32  # models whose whole curves are predicted at once


Curves = tuple[Group, Noise]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    prior: Distribution
    places: AnyArray
    stages: list[list[Curves]]
    widths: tuple[int, ...] = field(metadata={"static": True})

    def moves(self) -> Sequence[Move]:
        return self.prior.moves()

    def log_prior(self, parameters: Array) -> Array:
        return self.prior.log_density(parameters)

    def of_sites(self, stage: int, parameters: Array, unroll: bool = True) -> Array:
        """The log likelihood ``[site, model]`` of one stage's curves."""

        def of_curve(pair: Curves) -> Array:
            curve, noise = pair
            own = parameters[self.places[curve.site]] if len(self.places) > 1 else parameters
            residuals, predicted = compared(self.prior.model(own, curve.site), curve, own, unroll)
            # Without this a model with no such mode would pass for one with an outlier.
            missing = jnp.sum(jnp.where(jnp.isfinite(predicted), 0, curve.scale), axis=0)
            return noise.log_likelihood(residuals) - 0.5 * curve.kernel.missing**2 * missing

        total = jnp.zeros((len(self.places), parameters.shape[-1]), parameters.dtype)
        for curves in self.stages[stage]:
            parts = over_group(of_curve, curves)
            total += parts.sum(axis=0) if len(total) == 1 else jax.ops.segment_sum(parts, curves[0].site, len(total))
        return total

    def log_likelihood(self, stage: int, parameters: Array, wanted: Array) -> Array:
        """The wanted models are evaluated in chunks of like cost, and the first of them stands in for the others."""
        count, width = len(wanted), min(self.widths[stage], len(wanted))
        order = jnp.argsort(jnp.where(wanted, -self.prior.cost(parameters), 1))
        total = wanted.sum(dtype=jnp.int32)

        def chunk(number: Array, found: Array) -> Array:
            members = order[jnp.minimum(number * width + jnp.arange(width), total - 1)]
            return found.at[:, members].set(self.of_sites(stage, parameters[:, members]))

        return lax.fori_loop(0, -(-total // width), chunk, jnp.zeros((len(self.places), count), parameters.dtype))


@compiled(level=CompileLevel.SHORT_LOOPS)
def _compared(model: LayeredModel, curve: Group, parameters: Array) -> tuple[Array, Array]:
    return compared(model, curve, parameters, True)


class _Prepared(NamedTuple):
    whole: DataSet
    thin: DataSet
    noise: Noise


class Likelihood:
    """All of a problem's curves. Those of any task come at one set of sizes, so that all share compiled code."""

    def __init__(self, data: Sequence[DataSet], dtype: type, accuracy: Accuracy = Accuracy.APPROXIMATE) -> None:
        self._dtype, self._accuracy = dtype, accuracy
        thin = [item.thinned() for item in data]
        self._prepared = {id(a): _Prepared(a, b, noise_of(b)) for a, b in zip(data, thin, strict=True)}
        prepared = list(self._prepared.values())
        groups = [[prepared[index] for index in group] for group in grouping(thin, accuracy)]
        tails = [dict.fromkeys(item.noise.tail for item in group) for group in groups]
        self._groups = [
            [item for item in group if item.noise.tail == tail]
            for group, own in zip(groups, tails, strict=True)
            for tail in own
        ]

    def _member(self, task: Task, data: DataSet, group: Peers) -> Group:
        site = task.sites.index(data.site.name)
        return group_member(data, group, site, task.site_priors[site].parameters, np.ones((len(data.x), 1)))

    def noise(self, data: DataSet) -> Noise:
        return self._prepared[id(data)].noise

    def target(self, task: Task) -> Target:
        own, found = set(map(id, task.data)), []
        for group in self._groups:
            thin, noises = [item.thin for item in group], [item.noise for item in group]
            peers = Peers(thin, self._accuracy)
            members = [
                (self._member(task, item.thin, peers), padded_noise(item.noise, noises))
                for item in group
                if id(item.whole) in own
            ]
            found += [(max(data.work(self._accuracy) for data in thin), stacked(members))] if members else []
        least = min((work for work, _ in found), default=0)
        cheap, expensive = (
            [item for item in found if (item[0] > _MORE_EXPENSIVE * least) == late] for late in (False, True)
        )
        stages = [cheap, expensive] if expensive else [cheap]
        widths = [_NARROW if any(work > _EXPENSIVE for work, _ in stage) else _WIDE for stage in stages]
        curves = [[item for _, item in stage] for stage in stages]
        target = Target(task.prior, task.places, curves, tuple(width if on_cpu() else 1 << 20 for width in widths))
        return in_precision(target, self._dtype)

    def work(self, task: Task) -> float:
        """As ``DataSet.work``, for one proposal."""
        return sum(self._prepared[id(data)].thin.work(self._accuracy) for data in task.data)

    def compared(self, task: Task, data: DataSet, models: LayeredModel, parameters: np.ndarray) -> Comparison:
        """The whole curve's differences and predictions, for ``[layer, model]`` arrays and the site's parameters.

        They are shown to the user, so they are never approximate.
        """
        group = next([item.whole for item in own] for own in self._groups if any(item.whole is data for item in own))
        peers = Peers(group, max(self._accuracy, Accuracy.STANDARD))
        curve, count, parts = self._member(task, data, peers), parameters.shape[1], []
        for start in range(0, count, _BATCH):
            members = np.minimum(np.arange(start, start + _BATCH), count - 1)
            arguments = (pick(models, np.s_[:, members]), curve, parameters[:, members])
            with jax.enable_x64(self._dtype is np.float64):
                parts.append(_compared(*in_precision(arguments, self._dtype)))
        return Comparison(
            *(np.concatenate(x, axis=1, dtype=float)[: len(data.x), :count] for x in zip(*parts, strict=True))
        )

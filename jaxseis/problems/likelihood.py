"""A prior and its curves as the target of the chains."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.algorithms.tempering import Move
from jaxseis.core.layers import LayeredModel, Values
from jaxseis.data.dataset import DataSet, Peers, stacked
from jaxseis.forward.batching import pick
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.devices import on_cpu
from jaxseis.priors.box import Prior
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.misfit import MISSING, Group, compared, group_member, grouping, in_precision
from jaxseis.problems.noise import Noise, noise_of, padded_noise
from jaxseis.problems.tasks import Task

# Curves that cost this many times the cheapest wait until the others have accepted.
_DEARER = 1.8
# On a CPU, models evaluated at once: of cheap curves, and of those with more work than this.
_WIDE, _NARROW, _DEAR = 48, 16, 250
_BATCH = 32  # models whose whole curves are predicted at once


Curves = tuple[Group, Noise]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    prior: Prior
    places: Values
    stages: list[list[Curves]]
    widths: tuple[int, ...] = field(metadata={"static": True})

    def moves(self) -> Sequence[Move]:
        return self.prior.moves()

    def log_prior(self, genes: Array) -> Array:
        return self.prior.log_density(genes)

    def _of_curve(self, curve: Group, noise: Noise, genes: Array) -> Array:
        own = genes[self.places[curve.site]] if len(self.places) > 1 else genes
        residuals, predicted = compared(self.prior.model(own, curve.site), curve, own, True)
        # Without this a model with no such mode would pass for one with an outlier.
        missing = jnp.sum(jnp.where(jnp.isfinite(predicted), 0, curve.scale), axis=0)
        return noise.log_likelihood(residuals) - 0.5 * MISSING**2 * missing

    def _of_sites(self, stage: int, genes: Array) -> Array:
        total = jnp.zeros((len(self.places), genes.shape[-1]), genes.dtype)
        for curves in self.stages[stage]:
            if len(curves[0].site) > 1:
                parts = lax.map(lambda curve: self._of_curve(curve[0], curve[1], genes), curves)
            else:
                parts = self._of_curve(*pick(curves, 0), genes)[None]
            total += parts.sum(axis=0) if len(total) == 1 else jax.ops.segment_sum(parts, curves[0].site, len(total))
        return total

    def log_likelihood(self, stage: int, genes: Array, wanted: Array) -> Array:
        """The wanted models are evaluated in chunks of like cost, and the first of them stands in for the others."""
        count, width = len(wanted), min(self.widths[stage], len(wanted))
        order = jnp.argsort(jnp.where(wanted, -self.prior.cost(genes), 1))
        total = wanted.sum(dtype=jnp.int32)

        def chunk(number: Array, found: Array) -> Array:
            members = order[jnp.minimum(number * width + jnp.arange(width), total - 1)]
            return found.at[:, members].set(self._of_sites(stage, genes[:, members]))

        return lax.fori_loop(0, -(-total // width), chunk, jnp.zeros((len(self.places), count), genes.dtype))


@compiled(level=CompileLevel.SHORT_LOOPS)
def _compared(model: LayeredModel, curve: Group, genes: Array) -> tuple[Array, Array]:
    return compared(model, curve, genes, True)


class _Prepared(NamedTuple):
    whole: DataSet
    thin: DataSet
    noise: Noise


class Fitting:
    """All of a problem's curves. Those of any task come at one set of sizes, so that all share compiled code."""

    def __init__(self, data: Sequence[DataSet], dtype: type) -> None:
        self._dtype = dtype
        thin = [item.thinned() for item in data]
        self._prepared = {id(a): _Prepared(a, b, noise_of(b)) for a, b in zip(data, thin, strict=True)}
        prepared = list(self._prepared.values())
        groups = [[prepared[index] for index in group] for group in grouping(thin)]
        tails = [dict.fromkeys(item.noise.tail for item in group) for group in groups]
        self._groups = [
            [item for item in group if item.noise.tail == tail]
            for group, own in zip(groups, tails, strict=True)
            for tail in own
        ]

    def _member(self, task: Task, data: DataSet, group: list[DataSet]) -> Group:
        site = task.sites.index(data.site)
        return group_member(data, Peers(group), site, task.parameters[site], np.ones((len(data.x), 1)))

    def noise(self, data: DataSet) -> Noise:
        return self._prepared[id(data)].noise

    def target(self, task: Task) -> Target:
        own, found = set(map(id, task.data)), []
        for group in self._groups:
            thin, noises = [item.thin for item in group], [item.noise for item in group]
            members = [
                (self._member(task, item.thin, thin), padded_noise(item.noise, noises))
                for item in group
                if id(item.whole) in own
            ]
            found += [(max(data.work() for data in thin), stacked(members))] if members else []
        least = min((work for work, _ in found), default=0)
        cheap, dear = ([item for item in found if (item[0] > _DEARER * least) == late] for late in (False, True))
        stages = [cheap, dear] if dear else [cheap]
        widths = [_NARROW if any(work > _DEAR for work, _ in stage) else _WIDE for stage in stages]
        curves = [[item for _, item in stage] for stage in stages]
        target = Target(task.prior, task.places, curves, tuple(width if on_cpu() else 1 << 20 for width in widths))
        return in_precision(target, self._dtype)

    def work(self, task: Task) -> float:
        """As ``DataSet.work``, for one proposal."""
        return sum(self._prepared[id(data)].thin.work() for data in task.data)

    def compared(self, task: Task, data: DataSet, models: LayeredModel, genes: np.ndarray) -> Comparison:
        """The whole curve's differences and predictions, for ``[layer, model]`` arrays and the site's genes."""
        group = next(group for group in self._groups if any(item.whole is data for item in group))
        curve, count, parts = self._member(task, data, [item.whole for item in group]), genes.shape[1], []
        for start in range(0, count, _BATCH):
            members = np.minimum(np.arange(start, start + _BATCH), count - 1)
            arguments = (pick(models, np.s_[:, members]), curve, genes[:, members])
            with jax.enable_x64(self._dtype is np.float64):
                parts.append(_compared(*in_precision(arguments, self._dtype)))
        return Comparison(
            *(np.concatenate(x, axis=1, dtype=float)[: len(data.x), :count] for x in zip(*parts, strict=True))
        )

"""A prior and its curves as the target of the chains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import AnyArray
from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import Accuracy, DataSet, Peers
from jaxseis.data.predicting import in_precision, stacked
from jaxseis.forward.batching import pick
from jaxseis.forward.compiling import CompileLevel, by_level
from jaxseis.forward.devices import on_cpu
from jaxseis.priors.site_prior import Distribution
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.layered import Task
from jaxseis.problems.misfit import Group, compared, group_member, grouping, over_group
from jaxseis.problems.noise import Noise, noise_of, noise_sizes, padded_noise

# Curves that cost this many times the cheapest wait until the others have accepted.
_MORE_EXPENSIVE = 1.8
# On a CPU, an expensive stage evaluates this many of its wanted models at once.
_NARROW = 16
# The moves of a surrogate transition. On soil curves and on the Kanto example, 32 gained no more than they cost.
_MOVES = 16
# Up to this many curves, compiling their predictions briefly saves more time than it loses.
_FEW_CURVES = 8
_GPU_SAMPLES = 32  # the least room for a thinned curve on a GPU, which computes the padding too
_BATCH = 32  # models whose whole curves are predicted at once


Curves = tuple[Group, Noise]
Models = tuple[LayeredModel, Any]  # ``[layer, model]`` arrays, and their xi or None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    prior: Distribution
    places: AnyArray
    stages: list[list[Curves]]
    moves: int = field(metadata={"static": True})  # for each evaluation of the likelihood

    def of_sites(self, stage: int, parameters: Array, unroll: bool = True) -> Array:
        """The log likelihood ``[site, model]`` of one stage's curves."""

        def of_curve(pair: Curves) -> Array:
            curve, noise = pair
            own = parameters[self.places[curve.site]] if len(self.places) > 1 else parameters
            model, xi = self.prior.model(own, curve.site), self.prior.anisotropy(own, curve.site)
            residuals, predicted = compared(model, xi, curve, own, unroll)
            # Without this a model with no such mode would pass for one with an outlier.
            missing = jnp.sum(jnp.where(jnp.isfinite(predicted), 0, curve.scale), axis=0)
            return noise.log_likelihood(residuals, unroll and on_cpu()) - 0.5 * curve.kernel.missing**2 * missing

        total = jnp.zeros((len(self.places), parameters.shape[-1]), parameters.dtype)
        for curves in self.stages[stage]:
            parts = over_group(of_curve, curves, parameters.shape[-1])
            total += parts.sum(axis=0) if len(total) == 1 else jax.ops.segment_sum(parts, curves[0].site, len(total))
        return total

    def log_likelihood(self, stage: int, parameters: Array, wanted: Array) -> Array:
        """A CPU evaluates a later stage only for the wanted models, in chunks of like cost."""
        if not (stage and on_cpu()):
            return self.of_sites(stage, jnp.where(wanted, parameters, parameters[:, jnp.argmax(wanted), None]))
        count, width = len(wanted), min(_NARROW, len(wanted))
        order = jnp.argsort(jnp.where(wanted, -self.prior.cost(parameters), 1))
        total = wanted.sum(dtype=jnp.int32)

        def chunk(number: Array, found: Array) -> Array:
            members = order[jnp.minimum(number * width + jnp.arange(width), total - 1)]
            return found.at[:, members].set(self.of_sites(stage, parameters[:, members]))

        return lax.fori_loop(0, -(-total // width), chunk, jnp.zeros((len(self.places), count), parameters.dtype))


def _compared(models: Models, curve: Group, parameters: Array) -> tuple[Array, Array]:
    return compared(*models, curve, parameters, True)


_COMPARED = by_level(_compared)


class _Prepared(NamedTuple):
    whole: DataSet
    thin: DataSet
    noise: Noise


class _Alike(NamedTuple):
    """The curves, of all tasks, that share compiled code."""

    members: dict[int, _Prepared]  # by the identity of the whole curve
    whole: Peers
    thin: Peers
    noise_sizes: tuple[int, int, int, int]
    work: float  # of the most expensive, as ``DataSet.work``


class Likelihood:
    """All of a problem's curves. Those of any task come at one set of sizes, so that all share compiled code.

    ``roomy`` sizes let that code serve the next problem too.
    """

    def __init__(
        self, data: Sequence[DataSet], dtype: type, accuracy: Accuracy = Accuracy.APPROXIMATE, roomy: bool = False
    ) -> None:
        self._dtype, self._accuracy = dtype, accuracy
        self._compared = _COMPARED[CompileLevel.BRIEF if len(data) <= _FEW_CURVES else CompileLevel.SHORT_LOOPS]
        thin = [item.thinned() for item in data]
        self._prepared = {id(a): _Prepared(a, b, noise_of(b)) for a, b in zip(data, thin, strict=True)}
        prepared, self._groups = list(self._prepared.values()), []
        for indices in grouping(thin, accuracy):
            for tail in dict.fromkeys(prepared[index].noise.tail for index in indices):
                members = [prepared[index] for index in indices if prepared[index].noise.tail == tail]
                wholes, thins, noises = zip(*members, strict=True)
                # Whole curves are shown to the user, so they are never approximate.
                whole = Peers(wholes, max(accuracy, Accuracy.STANDARD), roomy)
                peers = whole, Peers(thins, accuracy, roomy, whole.least if on_cpu() else _GPU_SAMPLES)
                sizes, work = noise_sizes(noises, roomy * peers[1].samples), max(x.work(accuracy) for x in thins)
                self._groups.append(_Alike({id(item.whole): item for item in members}, *peers, sizes, work))

    def _member(self, task: Task, data: DataSet, group: Peers) -> Group:
        site = task.sites.index(data.site.name)
        return group_member(data, group, site, task.site_priors[site].parameters, np.ones((len(data.x), 1)))

    def noise(self, data: DataSet) -> Noise:
        return self._prepared[id(data)].noise

    def target(self, task: Task) -> Target:
        found = []
        for group in self._groups:
            own = [group.members[id(data)] for data in task.data if id(data) in group.members]
            members = [(self._member(task, x.thin, group.thin), padded_noise(x.noise, group.noise_sizes)) for x in own]
            found += [(group.work, stacked(members))] if members else []
        least = min((work for work, _ in found), default=0)
        cheap, expensive = (
            [curves for work, curves in found if (work > _MORE_EXPENSIVE * least) == late] for late in (False, True)
        )
        moves = _MOVES if len(task.prior.features(task.prior_draws(1))) else 1
        stages = [cheap, expensive] if expensive else [cheap]
        return in_precision(Target(task.prior, task.places, stages, moves), self._dtype)

    def work(self, task: Task) -> float:
        """As ``DataSet.work``, for one proposal."""
        return sum(self._prepared[id(data)].thin.work(self._accuracy) for data in task.data)

    def _batches(self, task: Task, data: DataSet, models: Models, parameters: np.ndarray) -> Iterator[tuple]:
        peers = next(group.whole for group in self._groups if id(data) in group.members)
        curve, count = self._member(task, data, peers), parameters.shape[1]
        for start in range(0, count, _BATCH):
            members = np.minimum(np.arange(start, start + _BATCH), count - 1)
            yield in_precision((pick(models, np.s_[:, members]), curve, parameters[:, members]), self._dtype)

    def compile_ahead(self, task: Task, data: DataSet, models: Models, parameters: np.ndarray) -> None:
        """Compile what ``compared`` needs for such arguments, in the background."""
        with jax.enable_x64(self._dtype is np.float64):
            self._compared.ahead(*next(self._batches(task, data, models, parameters)))

    def compared(self, task: Task, data: DataSet, models: Models, parameters: np.ndarray) -> Comparison:
        """The whole curve's differences and predictions, for the site's models and parameters."""
        with jax.enable_x64(self._dtype is np.float64):
            parts = [self._compared(*arguments) for arguments in self._batches(task, data, models, parameters)]
        whole = (np.concatenate(x, axis=1, dtype=float) for x in zip(*parts, strict=True))
        return Comparison(*(x[: len(data.x), : parameters.shape[1]] for x in whole))

"""The misfit of a whole population, on the device.

Curves of one kind are stacked, so that compile time does not grow with the number of sites. A GPU evaluates them in the
same launches, and a CPU in turn, which keeps its chunks in the cache. Each run may have its own observations, weights
and bounds: that is how a resolution study becomes one batch.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import AnyArray
from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Peers
from jaxseis.data.predicting import in_precision, stacked
from jaxseis.forward.batching import in_chunks, pick
from jaxseis.forward.devices import batch_size, device_count, in_batches, in_groups, map_over_devices, on_cpu
from jaxseis.priors.box import of_site, stacked_spaces
from jaxseis.priors.site_prior import Parameter
from jaxseis.priors.space import Space
from jaxseis.problems.layered import LayeredProblem

_LEAST_CHUNK, _CPU_CHUNK = 96, 576
# The most models of one curve in a GPU's batch.
GPU_CHUNK = 65536
# Finished sites are skipped only by whole batches. So these hold as many models in all, but at least this many curves:
# then 100 sites with three curves of a kind take one batch.
_SKIPPED_CURVES = 300
# The working memory for a sample of a model outside the kernels' chunks, and the samples that any curve counts as.
# Compiled for an A100, S waveforms took 17 bytes in float32.
_SAMPLE_BYTES, _LEAST_SAMPLES = 48, 128
# The models of a curve, for a caller that does not say.
_USUAL_MODELS = 512


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Group:
    """Curves that share code; the first axis of every array runs over them."""

    site: AnyArray
    arrays: Any
    row: AnyArray  # [setting]: its place among the site's parameters
    limits: AnyArray  # [low and high, setting]
    sigma: AnyArray  # [sample, 1]
    observed: AnyArray  # [sample, run]; one column serves all runs
    scale: AnyArray  # likewise: the misfit is the sum of ((predicted − observed)·scale)²
    kernel: Kernel = field(metadata={"static": True})


class Objective(NamedTuple):
    spaces: Any  # stacked
    groups: list[Group]
    wanted: AnyArray | None  # [site]: 0 for an independent site that is skipped; None if there is only one task

    def only(self, tasks: np.ndarray | None) -> "Objective":
        """With the sites of these ``tasks`` ``[task]`` alone evaluated. It needs no other compiled code."""
        return self if self.wanted is None or tasks is None else self._replace(wanted=tasks.astype(np.int32))


class Variation(NamedTuple):
    """What differs between runs. For each data set: ``observed`` in its fitted form and ``emphasis``, a factor on each
    squared residual, both ``[sample, run]``; and ``weight`` ``[run]``. None keeps the problem's own. ``start``
    ``[task, 1, parameter]`` joins every first population."""

    observed: Sequence[np.ndarray] | None = None
    emphasis: Sequence[np.ndarray] | None = None
    weight: Sequence[np.ndarray] | None = None
    space: Space | None = None
    start: np.ndarray | None = None


def grouping(curves: Sequence[DataSet], accuracy: Accuracy) -> list[list[int]]:
    """The indices of the data sets in each group."""
    groups = defaultdict(list)
    for index, data in enumerate(curves):
        groups[data.kernel(accuracy)].append(index)
    return list(groups.values())


def group_member(
    data: DataSet,
    group: Peers,
    site: int,
    searched: Sequence[Parameter],
    scale: np.ndarray,
    observed: np.ndarray | None = None,
) -> Group:
    """One curve at the sizes of its group. ``searched`` lists its site's parameters."""
    own, sigma = (x[:, None] for x in data.fitted())
    extra = ((0, group.samples - len(data.x)), (0, 0))
    rows = {(p.kind, p.number): i for i, p in enumerate(searched)}
    return Group(
        np.array(site),
        data.arrays(group),
        np.array([rows.get((name, data.entry), 0) for name in data.settings], int),
        np.array(list(data.settings.values())).reshape(-1, 2).T,
        np.pad(sigma, extra),
        np.pad(own if observed is None else observed, extra),
        np.pad(scale, extra),
        data.kernel(group.accuracy),
    )


def build_objective(problem: LayeredProblem, variation: Variation, dtype: type, accuracy: Accuracy) -> Objective:
    weights = problem.weights(variation.weight)

    def member(index: int, group: Peers) -> Group:
        data, site = problem.data[index], problem.site_of[index]
        share = data.shares()[:, None] * (variation.emphasis[index] if variation.emphasis else 1)
        scale = np.sqrt(share * weights[index]) / data.fitted()[1][:, None]
        observed = variation.observed[index] if variation.observed else None
        return group_member(data, group, site, problem.parameters[site], scale, observed)

    groups = []
    for own in grouping(problem.data, accuracy):
        curves = Peers([problem.data[index] for index in own], accuracy, roomy=True)
        groups.append(stacked([member(index, curves) for index in own]))
    spaces = stacked([variation.space]) if variation.space else stacked_spaces(problem.priors)
    wanted = np.ones(len(problem.sites), int) if problem.layout.tasks > 1 else None
    return in_precision(Objective(spaces, groups, wanted), dtype)


def compared(
    model: LayeredModel, xi: Array | None, curve: Group, parameters: Array, unroll: bool
) -> tuple[Array, Array]:
    """Residuals and predictions ``[sample, model]`` of one curve, for its site's models, their xi and parameters."""
    model = model if xi is None else curve.kernel.equivalent(model, xi, curve.arrays)
    low, high = curve.limits[..., None]
    predicted = curve.kernel(model, low + (high - low) * parameters[curve.row], curve.arrays, unroll)
    missing = ~jnp.isfinite(predicted)
    difference = jnp.where(missing, curve.kernel.stand_in(model, curve.observed), predicted) - curve.observed
    return jnp.where(
        missing, jnp.abs(difference) + curve.kernel.missing * curve.sigma, difference
    ) * curve.scale, predicted


def over_group(
    function: Callable[[Any], Any], group: Any, models: int = _USUAL_MODELS, wanted: AnyArray | None = None
) -> Any:
    """``function`` of each of the curves that are stacked in ``group``, for that many ``models`` each.

    A CPU takes one curve at a time, and a GPU as many as fit; their kernels divide the models further as they need.
    The curves that are ``wanted`` ``[curve]`` fill the first batches, and the other batches are skipped. So the values
    of a curve that is not wanted are not to be used.
    """
    shapes = [x.shape for x in jax.tree.leaves(group)]
    count, samples = shapes[0][0], max(_LEAST_SAMPLES, *(max(shape[1:], default=1) for shape in shapes))
    needed = _SAMPLE_BYTES * samples * models

    def over(curves: Any) -> Any:
        if len(jax.tree.leaves(curves)[0]) > 1:
            return in_batches(function, curves, needed)
        return jax.tree.map(lambda x: x[None], function(pick(curves, 0)))

    if wanted is None:
        return over(group)
    size = 1
    if not on_cpu():
        batches = -(-count // max(GPU_CHUNK // models, _SKIPPED_CURVES))
        if (size := min(-(-count // batches), batch_size(count, needed))) == count:
            return over(group)
    order, evaluated = jnp.argsort(wanted == 0), jax.jit(lambda rows: over(pick(group, rows)))
    zeros = jax.tree.map(jnp.zeros_like, evaluated.eval_shape(order[:size]))
    found = in_groups(lambda rows: lax.cond(wanted[rows[0]] != 0, evaluated, lambda _: zeros, rows), order, size)
    return pick(found, jnp.argsort(order))


def over_curves(
    objective: Objective, parameters: Array, run: Array, function: Callable[[Space, Group, Array], Any], size: int
) -> list[Any]:
    """``function`` for every curve of every group, on all devices; ``parameters`` are ``[site, parameter, model]``."""

    def chunk(members: tuple[Array, Array]) -> list[Any]:
        parameters, run = members

        def of_run(x: AnyArray) -> AnyArray:
            return x if x.shape[-1] == 1 else x[..., run]

        def one(curve: Group) -> Any:
            curve = dataclasses.replace(curve, observed=of_run(curve.observed), scale=of_run(curve.scale))
            return function(jax.tree.map(of_run, of_site(objective.spaces, curve.site)), curve, parameters[curve.site])

        wanted = [None if objective.wanted is None else objective.wanted[group.site] for group in objective.groups]
        return [over_group(one, group, len(run), own) for group, own in zip(objective.groups, wanted, strict=True)]

    return in_chunks(chunk, (parameters, run), size, map_over_devices)


def _cpu_chunk(count: int) -> int:
    """2, 4, 8 or 16 chunks, and more only when they are full. They do not depend on the number of devices, so neither
    does the rounding."""
    chunks = 1 << min(max((count // _LEAST_CHUNK).bit_length() - 1, 1), 4)
    return min(16 * -(-count // (16 * chunks)), _CPU_CHUNK)


def site_misfits(objective: Objective, parameters: Array, run: Array) -> Array:
    """Each site's part of the misfit, ``[site, model]``. ``run`` is the run that each model belongs to."""
    count = parameters.shape[-1]
    size = _cpu_chunk(count) if on_cpu() else min(GPU_CHUNK, -(-count // device_count()))

    def misfit(space: Space, curve: Group, parameters: Array) -> Array:
        residuals, _ = compared(space.model(parameters), space.anisotropy(parameters), curve, parameters, True)
        return jnp.sum(residuals**2, axis=0)

    parts = over_curves(objective, parameters, run, misfit, size)
    sites = jnp.concatenate([group.site for group in objective.groups])
    return jax.ops.segment_sum(jnp.concatenate(parts), sites, len(parameters))

"""The misfit of a whole population, on the device.

Curves of one kind are stacked and looped over, so that compile time does not grow with the number of sites. Each run
may have its own observations, weights and bounds: that is how a resolution study becomes one batch.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.layers import LayeredModel, Values
from jaxseis.data.dataset import Arrays, DataSet, Peers, Variant, stacked
from jaxseis.forward.batching import in_chunks, pick
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.devices import device_count, map_over_devices, on_cpu
from jaxseis.forward.water import as_columns
from jaxseis.priors.space import Parameter, Space
from jaxseis.problems.layered import Problem

# The residual, in sigmas, that a missing prediction costs at least.
MISSING = 5.0
_LEAST_CHUNK, _CPU_CHUNK = 96, 576
_GPU_CHUNK = 32768


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Group(Generic[Variant, Arrays]):
    """Curves that share code; the first axis of every array runs over them."""

    site: Values
    arrays: Arrays
    gene: Values  # [setting]
    limits: Values  # [low and high, setting]
    sigma: Values  # [sample, 1]
    observed: Values  # [sample, run]; one column serves all runs
    scale: Values  # likewise: the misfit is the sum of ((predicted − observed)·scale)²
    kind: type[DataSet[Variant, Arrays]] = field(metadata={"static": True})
    variant: Variant = field(metadata={"static": True})


class Objective(NamedTuple):
    spaces: Space  # stacked
    groups: list[Group]


class Variation(NamedTuple):
    """What differs between runs. For each data set: ``observed`` in its fitted form and ``emphasis``, a factor on each
    squared residual, both ``[sample, run]``; and ``weight`` ``[run]``. None keeps the problem's own. ``start``
    ``[task, 1, gene]`` joins every first population."""

    observed: Sequence[np.ndarray] | None = None
    emphasis: Sequence[np.ndarray] | None = None
    weight: Sequence[np.ndarray] | None = None
    space: Space | None = None
    start: np.ndarray | None = None


def grouping(curves: Sequence[DataSet]) -> list[list[int]]:
    """The indices of the data sets in each group."""
    groups = defaultdict(list)
    for index, data in enumerate(curves):
        groups[type(data), data.variant()].append(index)
    return list(groups.values())


def group_member(
    data: DataSet,
    group: Peers,
    site: int,
    parameters: Sequence[Parameter],
    scale: np.ndarray,
    observed: np.ndarray | None = None,
) -> Group:
    """One curve at the sizes of its group. ``parameters`` say what its site's genes stand for."""
    own, sigma = (x[:, None] for x in data.fitted())
    extra = ((0, group.samples - len(data.x)), (0, 0))
    genes = {(p.kind, p.number): i for i, p in enumerate(parameters)}
    return Group(
        site,
        data.arrays(group),
        np.array([genes.get((name, data.entry), 0) for name in data.settings], int),
        np.array(list(data.settings.values())).reshape(-1, 2).T,
        np.pad(sigma, extra),
        np.pad(own if observed is None else observed, extra),
        np.pad(scale, extra),
        type(data),
        data.variant(),
    )


def in_precision(tree: Arrays, dtype: type) -> Arrays:
    return jax.tree.map(lambda x: np.asarray(x, dtype if np.asarray(x).dtype.kind == "f" else np.int32), tree)


def build_objective(problem: Problem, variation: Variation, dtype: type) -> Objective:
    weights = problem.weights(variation.weight)

    def member(index: int, group: Peers) -> Group:
        data = problem.data[index]
        site = problem.sites.index(data.site)
        share = data.shares()[:, None] * (variation.emphasis[index] if variation.emphasis else 1)
        scale = np.sqrt(share * weights[index]) / data.fitted()[1][:, None]
        observed = variation.observed[index] if variation.observed else None
        return group_member(data, group, site, problem.parameters[site], scale, observed)

    groups = []
    for own in grouping(problem.data):
        curves = Peers([problem.data[index] for index in own], roomy=True)
        groups.append(stacked([member(index, curves) for index in own]))
    return in_precision(Objective(stacked([variation.space]) if variation.space else problem.spaces(), groups), dtype)


def compared(model: LayeredModel, curve: Group[Variant, Arrays], genes: Array, unroll: bool) -> tuple[Array, Array]:
    """Residuals and predictions ``[sample, model]`` of one curve, for its site's models and genes ``[gene, model]``."""
    low, high = curve.limits[..., None]
    predicted = curve.kind.predict(curve.variant, model, low + (high - low) * genes[curve.gene], curve.arrays, unroll)
    missing = ~jnp.isfinite(predicted)
    difference = jnp.where(missing, curve.kind.stand_in(model, curve.observed), predicted) - curve.observed
    return jnp.where(missing, jnp.abs(difference) + MISSING * curve.sigma, difference) * curve.scale, predicted


@compiled(0, 1, level=CompileLevel.HASTY)
def _predict(kind: type[DataSet], variant: Hashable, model: LayeredModel, settings: Array, arrays: Any) -> Array:
    return kind.predict(variant, model, settings, arrays, False)


def predictions(data: DataSet, model: LayeredModel, settings: np.ndarray) -> np.ndarray:
    """``[sample, model]`` in the fitted form, for one model or a few ``[model, layer]``, of any space or none."""
    with jax.enable_x64(True):
        arrays = in_precision(data.arrays(Peers([data], roomy=True)), np.float64)
        return np.asarray(_predict(type(data), data.variant(), as_columns(model), settings, arrays))[: len(data.x)]


def compare(space: Space, curve: Group, genes: Array, unroll: bool) -> tuple[Array, Array]:
    return compared(space.decode(genes)[0], curve, genes, unroll)


def over_curves(
    objective: Objective, genes: Array, run: Array, function: Callable[[Space, Group, Array], Any], size: int
) -> list[Any]:
    """``function`` for every curve of every group, on all devices; ``genes`` are ``[site, gene, model]``."""

    def chunk(members: tuple[Array, Array]) -> list[Any]:
        genes, run = members

        def of_run(x: Array) -> Array:
            return x if x.shape[-1] == 1 else x[..., run]

        def one(curve: Group) -> Any:
            curve = dataclasses.replace(curve, observed=of_run(curve.observed), scale=of_run(curve.scale))
            return function(jax.tree.map(of_run, objective.spaces.of_site(curve.site)), curve, genes[curve.site])

        return [
            lax.map(one, group) if len(group.site) > 1 else jax.tree.map(lambda x: x[None], one(pick(group, 0)))
            for group in objective.groups
        ]

    return in_chunks(chunk, (genes, run), size, map_over_devices)


def _cpu_chunk(count: int) -> int:
    """2, 4, 8 or 16 chunks, and more only when they are full. They do not depend on the number of devices, so neither
    does the rounding."""
    chunks = 1 << min(max((count // _LEAST_CHUNK).bit_length() - 1, 1), 4)
    return min(16 * -(-count // (16 * chunks)), _CPU_CHUNK)


def site_misfits(objective: Objective, genes: Array, run: Array) -> Array:
    """Each site's part of the misfit, ``[site, model]``. ``run`` is the run that each model belongs to."""
    count = genes.shape[-1]
    size = _cpu_chunk(count) if on_cpu() else min(_GPU_CHUNK, -(-count // device_count()))

    def misfit(space: Space, curve: Group, genes: Array) -> Array:
        return jnp.sum(compare(space, curve, genes, True)[0] ** 2, axis=0)

    parts = over_curves(objective, genes, run, misfit, size)
    sites = jnp.concatenate([group.site for group in objective.groups])
    return jax.ops.segment_sum(jnp.concatenate(parts), sites, len(genes))

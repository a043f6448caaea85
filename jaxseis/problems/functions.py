"""A 1D problem as pure JAX functions of ``x`` ``[model, parameter]``, for solvers outside the package."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import AnyArray
from jaxseis.core.errors import InputError, listed
from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import Accuracy, DataSet, Peers
from jaxseis.data.predicting import in_precision, stacked
from jaxseis.forward.batching import in_chunks
from jaxseis.forward.compiling import compiled, reversible
from jaxseis.forward.devices import on_cpu
from jaxseis.priors.site_prior import Distribution
from jaxseis.problems.layered import LayeredProblem
from jaxseis.problems.likelihood import Likelihood, Target
from jaxseis.problems.misfit import GPU_CHUNK, Group, compared, group_member, grouping, over_group

_CPU_CHUNK = 512


class Functions(Protocol):
    """What every problem offers, whatever its prior and its data."""

    names: list[str]
    in_unit_box: bool

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...

    def model(self, x: Array, site: str | None) -> Any: ...

    def anisotropy(self, x: Array, site: str | None) -> Array | None: ...

    def predict(self, x: Array) -> list[Array]: ...

    def misfit(self, x: Array) -> Array: ...

    def log_density(self, x: Array) -> Array: ...


class _Curves(NamedTuple):
    """The prior and the stacked curves of one task."""

    prior: Distribution
    places: AnyArray
    groups: list[Group]

    def compared(self, parameters: Array, unroll: bool) -> list[tuple[Array, Array]]:
        def one(curve: Group) -> tuple[Array, Array]:
            own = parameters[self.places[curve.site]]
            model, xi = self.prior.model(own, curve.site), self.prior.anisotropy(own, curve.site)
            return compared(model, xi, curve, own, unroll)

        return [over_group(one, group, parameters.shape[-1]) for group in self.groups]


def _predictions(unroll: bool, parameters: Array, curves: _Curves) -> Array:
    return jnp.concatenate([jnp.concatenate(predicted) for _, predicted in curves.compared(parameters, unroll)])


def _misfit(unroll: bool, parameters: Array, curves: _Curves) -> Array:
    parts = [jnp.sum(residuals**2, axis=1) for residuals, _ in curves.compared(parameters, unroll)]
    return jnp.concatenate(parts).sum(axis=0, keepdims=True)


def _log_likelihood(unroll: bool, parameters: Array, target: Target) -> Array:
    parts = [target.of_sites(stage, parameters, unroll) for stage in range(len(target.stages))]
    return jnp.concatenate(parts).sum(axis=0, keepdims=True)


class _Stack(NamedTuple):
    """Tasks whose arrays have the same shapes, on a first axis: their ``columns`` in ``x``, and what a kernel takes."""

    columns: AnyArray
    arrays: Any


def _over_tasks(function: Callable[[Array, Any], Any], x: Array, stack: _Stack) -> Any:
    return over_group(lambda task: function(x.T[task.columns], task.arrays), stack, min(len(x), GPU_CHUNK))


def _in_chunks(kernel: Callable[[bool, Array, Any], Array], parameters: Array, arrays: Any) -> Array:
    """The kernels hold loops of unknown length, so their derivatives are taken in forward mode."""
    function = reversible(kernel)
    return in_chunks(lambda chunk: function(chunk, arrays), parameters, _CPU_CHUNK if on_cpu() else GPU_CHUNK)


@compiled(0)
def _evaluated(kernel: Callable[[bool, Array, Any], Array], x: Array, stack: _Stack) -> Array:
    return _over_tasks(partial(_in_chunks, kernel), x, stack)


@compiled()
def _log_density(x: Array, stack: _Stack) -> Array:
    def of_task(parameters: Array, arrays: tuple[Target, Array]) -> Array:
        """A valid model stands in for each that lies outside the prior."""
        target, stand_in = arrays
        inside = target.prior.contains(parameters)
        parameters = jnp.where(inside, parameters, stand_in)
        log_prior = jnp.where(inside, target.prior.log_density(parameters), -jnp.inf)
        return log_prior + _in_chunks(_log_likelihood, parameters, target)[0]

    return _over_tasks(of_task, x, stack)


class LayeredFunctions:
    """The tasks' parameters follow one another in ``x``. The data sets ``given`` have the user's order of samples."""

    def __init__(self, problem: LayeredProblem, given: Sequence[DataSet]) -> None:
        self._problem, self._tasks, self.in_unit_box = problem, problem.tasks(), problem.in_unit_box
        self._ranks = [np.argsort(data.order()) for data in given]
        self.names: list[str] = []
        self._columns, self._sizes = [], []
        for task in self._tasks:
            names = task.names(with_site=len(problem.sites) > 1)
            # A task that has fewer parameters than others ends in some that are not used.
            self._columns.append(
                np.where(np.arange(task.prior.size) < len(names), np.arange(task.prior.size) + len(self.names), 0)
            )
            self._sizes.append(len(names))
            self.names += names
        self._curves, self._targets = cache(self._make_curves), cache(self._make_targets)

    def _stacks(self, arrays: Sequence[Any]) -> list[tuple[list[int], _Stack]]:
        """From each task's ``arrays``; with the numbers of the tasks in each."""
        alike: dict[Any, list[int]] = {}
        for task, own in enumerate(arrays):
            leaves, structure = jax.tree.flatten((self._columns[task], own))
            alike.setdefault((structure, *map(np.shape, leaves)), []).append(task)
        return [
            (tasks, stacked([_Stack(self._columns[task].astype(np.int32), arrays[task]) for task in tasks]))
            for tasks in alike.values()
        ]

    def _make_curves(self, dtype: np.dtype) -> tuple[list[tuple[list[int], _Stack]], list[list[tuple[int, int]]]]:
        """Also, for each task, each data set's index and the row at which its predictions start."""
        every, total, found = self._problem.data, sum(data.weight for data in self._problem.data), []
        groups = [(own, Peers([every[i] for i in own], Accuracy.PRECISE)) for own in grouping(every, Accuracy.PRECISE)]
        for task in self._tasks:
            members, starts, row = [], [], 0
            for indices, peers in groups:
                own = []
                for index in (index for index in indices if every[index].site.name in task.sites):
                    data, site = every[index], task.sites.index(every[index].site.name)
                    scale = np.sqrt(data.shares() * data.weight / total) / data.fitted()[1]
                    own.append(group_member(data, peers, site, task.site_priors[site].parameters, scale[:, None]))
                    starts.append((index, row))
                    row += peers.samples
                members += [stacked(own)] if own else []
            found.append((in_precision(_Curves(task.prior, task.places, members), dtype), starts))
        return self._stacks([curves for curves, _ in found]), [starts for _, starts in found]

    def _make_targets(self, dtype: np.dtype) -> list[tuple[list[int], _Stack]]:
        likelihood = Likelihood(self._problem.data, dtype.type, Accuracy.PRECISE)
        return self._stacks([(likelihood.target(task), task.prior_draws(1).astype(dtype)) for task in self._tasks])

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.vstack(
            [task.prior.draw(rng, count)[:size] for task, size in zip(self._tasks, self._sizes, strict=True)]
        ).T

    def _at_sites(self, function: Callable[[Any, Array], Any], x: Array, site: str | None) -> Any:
        """``function`` of a site's space and parameters, from ``[layer, model]`` to ``[model, site, layer]``."""
        sites, models = self._problem.sites, []
        if site is not None and site not in sites:
            raise InputError(f"there is no site {site!r}; the sites are {listed(sites)}")
        for task, columns in zip(self._tasks, self._columns, strict=True):
            for name, prior, places in zip(task.sites, task.site_priors, task.places, strict=True):
                if site in (None, name):
                    space = jax.tree.map(jnp.asarray, in_precision(prior.space, x.dtype))
                    models.append(jax.tree.map(jnp.transpose, function(space, x.T[columns[places]])))
        if len({(jax.tree.structure(model), *map(np.shape, jax.tree.leaves(model))) for model in models}) > 1:
            raise InputError("the models of these sites have different shapes; name one, as in model(x, site=...)")
        return models[0] if len(models) == 1 else jax.tree.map(lambda *own: jnp.stack(own, axis=1), *models)

    def model(self, x: Array, site: str | None) -> LayeredModel:
        return self._at_sites(lambda space, own: LayeredModel(*space.model(own)), x, site)

    def anisotropy(self, x: Array, site: str | None) -> Array | None:
        return self._at_sites(lambda space, own: space.anisotropy(own), x, site)

    def predict(self, x: Array) -> list[Array]:
        (stacks, starts), found = self._curves(x.dtype), {}
        for tasks, stack in stacks:
            for task, values in zip(tasks, _evaluated(_predictions, x, stack), strict=True):
                for index, start in starts[task]:
                    found[index] = self._problem.data[index].shown(values[start + self._ranks[index]].T)
        return [found[index] for index in sorted(found)]

    def misfit(self, x: Array) -> Array:
        parts = [_evaluated(_misfit, x, stack)[:, 0] for _, stack in self._curves(x.dtype)[0]]
        return jnp.concatenate(parts).sum(axis=0)

    def log_density(self, x: Array) -> Array:
        return jnp.concatenate([_log_density(x, stack) for _, stack in self._targets(x.dtype)]).sum(axis=0)

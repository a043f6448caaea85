"""Generations of many runs inside one compiled loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.algorithms.method import Method
from jaxseis.core.errors import InputError

# A cost that is not a number ranks last, but stays finite so that sums and differences keep their order.
WORST = 1e20


class Runs(NamedTuple):
    """Every field has the runs on its first axis. ``first`` is the population of generation 0."""

    state: Any
    first: Any
    best_parameters: Any
    best_cost: Any


class Record(NamedTuple):
    """All that was tried in some generations: ``[generation, run, parameter, individual]``, and the costs."""

    parameters: Any
    cost: Any


def start(method: Method, seed: int | list[int], shape: tuple[int, int, int], blocks: int, dtype: type) -> Runs:
    """Random populations ``[run, parameter, individual]``. A run's numbers do not depend on how many runs there are."""
    parameters: np.ndarray = np.random.default_rng(seed).random(shape, np.float32).astype(dtype)
    state, first = jax.tree.map(lambda *runs: np.stack(runs), *(method.start(run, blocks) for run in parameters))
    return Runs(state, first, parameters[..., 0], np.full(len(parameters), np.inf, dtype))


def restarted(method: Method, runs: Runs, again: np.ndarray, seed: list[int], blocks: int) -> Runs:
    """With new random populations for some runs."""
    if not again.any():
        return runs
    fresh = start(method, seed, runs.first.shape, blocks, runs.first.dtype.type)
    return jax.tree.map(lambda new, old: np.where(again, new.T, old.T).T, fresh, runs)


def advance(
    method: Method,
    cost: Callable[[Array], Array],
    runs: Runs,
    block_of_parameter: Array,
    seed: Array,
    span: tuple[Array, Array | int],
    room: int,
) -> tuple[Runs, Record]:
    """From generation ``span[0]``, run ``span[1]`` of them, which must be at most ``room``.

    ``cost`` takes all of ``[run, parameter, individual]`` at once and returns ``[run, block, individual]``.
    """
    first, indices = runs.first, jnp.arange(len(runs.best_cost), dtype=jnp.int32)

    def ask(state: Any, run: Array, generation: Array) -> tuple[Array, Any]:
        key = jax.random.wrap_key_data(jnp.stack([seed, run]).astype(jnp.uint32), impl="threefry2x32")
        return method.ask(state, jax.random.fold_in(key, generation), generation, block_of_parameter)

    ask_all = jax.vmap(ask, (0, 0, None))

    def generation(row: Array, carry: tuple[Runs, Record]) -> tuple[Runs, Record]:
        (runs, record), number = carry, span[0] + row.astype(jnp.int32)
        parameters, note = ask_all(runs.state, indices, number)
        if parameters.shape != first.shape:
            asked, wanted = (list(x.shape[:0:-1]) for x in (parameters, first))
            raise InputError(f"the optimiser's ask must return a population of shape {wanted}, but returned {asked}")
        parameters = jnp.where(number == 0, first, parameters.astype(first.dtype))
        blocks = cost(parameters)
        blocks = jnp.where(blocks < WORST, blocks, WORST)
        total = blocks.sum(axis=1)
        leader, least = jnp.argmin(total, axis=1), jnp.min(total, axis=1)
        runs = Runs(
            jax.vmap(method.tell)(runs.state, parameters, blocks, note),
            None,
            jnp.where((least < runs.best_cost)[:, None], parameters[indices, :, leader], runs.best_parameters),
            jnp.minimum(least, runs.best_cost),
        )
        return runs, Record(record.parameters.at[row].set(parameters), record.cost.at[row].set(total))

    empty = Record(
        jnp.zeros((room, *first.shape), first.dtype), jnp.zeros((room, len(first), first.shape[2]), first.dtype)
    )
    runs, record = lax.fori_loop(0, span[1], generation, (runs._replace(first=None), empty))
    return runs._replace(first=first), record

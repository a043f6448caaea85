"""Generations of many runs inside one compiled loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.algorithms.method import Method

# A cost that is not a number ranks last, but stays finite so that sums and differences keep their order.
WORST = 1e20


class Runs(NamedTuple):
    """Every field has the runs on its first axis."""

    state: Any
    best_genes: Any
    best_cost: Any


class Record(NamedTuple):
    """All that was tried in some generations: ``[generation, run, gene, individual]``, and the costs."""

    genes: Any
    cost: Any


def start(method: Method, seed: int | list[int], shape: tuple[int, int, int], blocks: int, dtype: type) -> Runs:
    """Random populations ``[run, gene, individual]``. A run's random numbers do not depend on how many there are."""
    genes: np.ndarray = np.random.default_rng(seed).random(shape, np.float32).astype(dtype)
    state = jax.tree.map(lambda *runs: np.stack(runs), *(method.start(run, blocks) for run in genes))
    return Runs(state, genes[..., 0], np.full(len(genes), np.inf, dtype))


def restarted(method: Method, runs: Runs, again: np.ndarray, seed: list[int]) -> Runs:
    """With new random populations for some runs."""
    if not again.any():
        return runs
    genes = runs.state.genes
    fresh = start(method, seed, genes.shape, runs.state.cost.shape[1], genes.dtype.type)
    return jax.tree.map(lambda new, old: np.where(again, new.T, old.T).T, fresh, runs)


def advance(
    method: Method,
    cost: Callable[[Array], Array],
    runs: Runs,
    block_of_gene: Array,
    seed: Array,
    span: tuple[Array, Array],
    room: int,
) -> tuple[Runs, Record]:
    """Run generations ``span[0]`` up to ``span[1]``, at most ``room`` of them.

    ``cost`` takes all of ``[run, gene, individual]`` at once and returns ``[run, block, individual]``.
    """
    indices = jnp.arange(len(runs.best_cost), dtype=jnp.int32)

    def ask(state: Any, run: Array, generation: Array) -> tuple[Array, Any]:
        key = jax.random.wrap_key_data(jnp.stack([seed, run]).astype(jnp.uint32), impl="threefry2x32")
        return method.ask(state, jax.random.fold_in(key, generation), generation, block_of_gene)

    ask_all = jax.vmap(ask, (0, 0, None))

    def generation(number: Array, carry: tuple[Runs, Record]) -> tuple[Runs, Record]:
        runs, record = carry
        genes, note = ask_all(runs.state, indices, number)
        blocks = cost(genes)
        blocks = jnp.where(blocks < WORST, blocks, WORST)
        total = blocks.sum(axis=1)
        leader, least = jnp.argmin(total, axis=1), jnp.min(total, axis=1)
        runs = Runs(
            jax.vmap(method.tell)(runs.state, genes, blocks, note),
            jnp.where((least < runs.best_cost)[:, None], genes[indices, :, leader], runs.best_genes),
            jnp.minimum(least, runs.best_cost),
        )
        row = number - span[0]
        return runs, Record(record.genes.at[row].set(genes), record.cost.at[row].set(total))

    like = runs.state.genes
    empty = Record(jnp.zeros((room, *like.shape), like.dtype), jnp.zeros((room, len(like), like.shape[2]), like.dtype))
    return lax.fori_loop(*span, generation, (runs, empty))

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxseis.algorithms import integer_ga, loop
from jaxseis.algorithms.archive import Archive
from jaxseis.algorithms.de import DifferentialEvolution
from jaxseis.algorithms.ga import BinaryGA
from jaxseis.algorithms.gauss_newton import Local, minimise, unit_box
from jaxseis.algorithms.hgsa import HGSA
from jaxseis.algorithms.method import dynamic_mutation, roulette

TARGET = np.array([0.2, 0.7, 0.45, 0.9], np.float32)


def ripples(parameters):
    """Many minima, with a quarter of the box not a number."""
    x = parameters - TARGET[:, None]
    value = jnp.sum(x * x + 0.02 * (1 - jnp.cos(30 * x)), axis=1, keepdims=True)
    return jnp.where(parameters[:, :1] > 0.75, jnp.nan, value)


def search(method, cost, shape, generations, blocks, seed=0):
    runs = loop.start(method, seed, shape, blocks.max() + 1, np.float32)
    return jax.jit(lambda runs: loop.advance(method, cost, runs, blocks, seed, (0, generations), generations))(runs)


@pytest.mark.parametrize(
    ("method", "reached"), [(DifferentialEvolution(), 1e-6), (BinaryGA((0.0,) * 4), 0.03), (HGSA((0.0,) * 4), 0.03)]
)
def test_methods_find_the_global_minimum_within_the_box(method, reached):
    runs, record = search(method, ripples, (7, 4, 41), 150, np.zeros(4, int))
    assert np.median(runs.best_cost) < reached
    assert 0 <= record.parameters.min() <= record.parameters.max() <= 1
    assert_allclose(runs.best_cost, record.cost.min(axis=(0, 2)))
    assert_allclose(runs.state.cost.reshape(7, -1).min(axis=1), runs.best_cost)  # the elite survives
    if isinstance(method, BinaryGA):
        assert_allclose(record.parameters * 255, np.rint(record.parameters * 255), atol=1e-4)


def test_forty_blocks_converge_with_their_shared_gene():
    def cost(parameters):
        return (parameters[:, 1:] - np.linspace(0.1, 0.9, 40)[:, None]) ** 2 + (parameters[:, :1] - 0.3) ** 2

    runs, _ = search(DifferentialEvolution(), cost, (2, 41, 32), 120, np.arange(-1, 40))
    assert runs.best_cost.max() < 1e-4


def test_roulette_and_dynamic_mutation():
    drawn = roulette(jnp.array([1, 2, 4, np.inf]), jnp.linspace(0, 1, 7000, endpoint=False))
    assert_allclose(np.bincount(drawn), [4000, 2000, 1000], atol=2)
    rates = [dynamic_mutation(jnp.array([[1 - spread, 1 + spread]]), 0.01) for spread in (0.2, 0.05, 0.01)]
    assert_allclose(rates, [0.01, 0.05, 0.1], rtol=1e-6)


@pytest.mark.usefixtures("float64")
@given(st.integers(0, 2**31), st.floats(0.3, 1.5))
def test_polish_stays_in_the_box_and_never_gets_worse(seed, target):
    def local(parameters, active):
        x, y = parameters.T
        residual = np.column_stack([10 * (y - x * x), target - x])
        jacobian = np.array([[-20 * x, 10 + 0 * x], [-1 + 0 * x, 0 * x]]).transpose(2, 0, 1)
        return Local(
            (residual**2).sum(axis=1), np.einsum("nr,nrg->ng", residual, jacobian), jacobian.swapaxes(1, 2) @ jacobian
        )

    start = np.random.default_rng(seed).random((5, 2))
    assert np.all(minimise(local, start, unit_box(0.1), steps=1).cost <= local(start, None).cost)
    parameters = minimise(local, start, unit_box(0.1)).points
    assert_allclose(
        parameters, np.tile([min(target, 1), min(target, 1) ** 2], (5, 1)), atol=0.03 if target > 1 else 1e-4
    )
    assert parameters.max() <= 1


@given(st.integers(0, 2**31))
def test_the_archive_keeps_the_best_of_each_cell(seed):
    rng = np.random.default_rng(seed)
    cells, cost = rng.integers(0, 5, (200, 2)), rng.random(200)
    parameters, archive = cells / 5 + rng.uniform(0, 1e-4, cells.shape), Archive(np.zeros((0, 2)), np.zeros(0))
    for part in np.array_split(np.arange(200), 3):
        archive = archive.merged(parameters[part], cost[part], 0.2, 100)
    best = [cost[(cells == cell).all(axis=1)].min() for cell in np.unique(cells[cost <= 0.2], axis=0)]
    assert sorted(archive.cost) == sorted(best)
    small = archive.merged(parameters, cost, 0.2, 3)
    assert (archive.full, small.full, len(small.cost)) == (False, True, 3)


@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=30))
def test_expected_value_selection_is_within_one_copy(fitness):
    fitness = np.array(fitness)
    copies = np.bincount(integer_ga.expected_value_selection(fitness, np.random.default_rng(0)), minlength=len(fitness))
    assert copies.sum() == len(fitness)
    assert np.abs(copies - len(fitness) * fitness / fitness.sum()).max() <= 1


def test_the_integer_ga_finds_a_row_and_never_solves_one_twice():
    target, seen, history = np.array([1, 2, 2, 3, 4, 4, 3, 2]), [], []

    def fitness(population):
        seen.extend(map(tuple, population))
        return 1 / (0.1 + np.sum((population - target) ** 2, axis=1))

    row = integer_ga.Row(np.array([1, 0, 0, 0, 0, 0, 0, 0]), np.array([1, 5, 5, 5, 5, 5, 5, 5]), (0, 1))
    found = integer_ga.evolve(fitness, np.ones(8, int), row, 20, 80, np.random.default_rng(0), history.append)
    assert np.array_equal(found, target)
    assert len(set(seen)) == len(seen)
    assert history == sorted(history)
    assert np.all((row.low <= seen) & (seen <= row.high))
    assert_allclose([integer_ga.mutation_rate(g, 40) for g in (0, 10, 20, 39)], [0.01, 0.03, 0.05, 0.05])

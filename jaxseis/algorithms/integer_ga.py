"""The genetic algorithm of Uebayashi et al., on a row of integer genes. A population is ``[individual, gene]``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_CROSSOVER = 0.6
_FIRST_MUTATION, _LAST_MUTATION = 0.01, 0.05
_SMOOTHED = 0.6
_PRESSURE = 3.0
# The share of genes in which a first generation differs from the solution that it starts from.
_SCATTER = 0.15


class Row(NamedTuple):
    """Inclusive limits of each gene, and the fixed values beside the row's two ends."""

    low: np.ndarray
    high: np.ndarray
    beside: tuple[float, float]


def scaled(fitness: np.ndarray) -> np.ndarray:
    """Sigma scaling. Raw fitnesses soon differ by a few per cent, and mutation would then outrun selection."""
    return np.maximum(1 + _PRESSURE * (fitness - fitness.mean()) / max(fitness.std(), 1e-9 * fitness.mean()), 1e-9)


def expected_value_selection(fitness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each individual gets the whole part of its expected number of copies; the remainders are drawn by lot."""
    expected = len(fitness) * fitness / fitness.sum()
    whole = np.floor(expected).astype(int)
    chosen, rest = np.repeat(np.arange(len(fitness)), whole), expected - whole
    if len(chosen) < len(fitness):
        drawn = rng.choice(len(fitness), len(fitness) - len(chosen), replace=False, p=rest / rest.sum())
        chosen = np.concatenate([chosen, drawn])
    return rng.permutation(chosen)


def two_point_crossover(population: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    children = population.copy()
    for first in range(0, len(population) - 1, 2):
        if rng.random() < _CROSSOVER:
            cut = slice(*np.sort(rng.choice(population.shape[1] + 1, 2, replace=False)))
            children[first, cut], children[first + 1, cut] = population[first + 1, cut], population[first, cut]
    return children


def mutated(population: np.ndarray, rate: float, row: Row, rng: np.random.Generator) -> np.ndarray:
    """A mutated gene moves one step up or down."""
    moved = np.clip(population + rng.choice([-1, 1], population.shape), row.low, row.high)
    return np.where(rng.random(population.shape) < rate, moved, population)


def mutation_rate(generation: int, generations: int) -> float:
    """It rises over the first half of a stage."""
    return _FIRST_MUTATION + (_LAST_MUTATION - _FIRST_MUTATION) * min(2 * generation / generations, 1)


def smoothed(population: np.ndarray, row: Row, rng: np.random.Generator) -> np.ndarray:
    """The Hanning filter (0.15, 0.7, 0.15) on 60 % of the individuals.

    The result is rounded up or down by lot, in proportion. Rounding to the nearest would undo nearly all of it.
    """
    wide = np.pad(population.astype(float), ((0, 0), (1, 1)), constant_values=((0, 0), row.beside))
    filtered = 0.15 * wide[:, :-2] + 0.7 * wide[:, 1:-1] + 0.15 * wide[:, 2:]
    chosen = rng.permutation(len(population)) < round(_SMOOTHED * len(population))
    return np.where(
        chosen[:, None],
        np.clip(np.floor(filtered + rng.random(filtered.shape)), row.low, row.high).astype(int),
        population,
    )


def evolve(
    fitness_of: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    row: Row,
    size: int,
    generations: int,
    rng: np.random.Generator,
    finished: Callable[[float], bool],
) -> np.ndarray:
    """The fittest row found. Each generation makes one call, with only the chromosomes not seen before.

    ``finished`` is told each generation's best fitness, and may end the search.
    """
    known: dict[bytes, float] = {}
    population, elite = mutated(np.tile(start, (size, 1)), _SCATTER, row, rng), start
    for generation in range(generations):
        population = smoothed(population, row, rng)
        population[0] = elite
        new = {genes.tobytes(): genes for genes in population if genes.tobytes() not in known}
        if new:
            known.update(zip(new, fitness_of(np.array(list(new.values()))), strict=True))
        fitness = np.array([known[genes.tobytes()] for genes in population])
        elite = population[fitness.argmax()]
        if finished(fitness.max()):
            break
        children = two_point_crossover(population[expected_value_selection(scaled(fitness), rng)], rng)
        population = mutated(children, mutation_rate(generation + 1, generations), row, rng)
    return elite

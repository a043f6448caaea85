"""What the studies are asked to do, and what they share."""

from dataclasses import replace
from typing import NamedTuple

from jaxseis.core.layers import LayeredModel
from jaxseis.problems.layered import Problem


class Studies(NamedTuple):
    names: tuple[str, ...]
    seeds: int
    copies: int
    noise: str
    model: LayeredModel | None
    weights: tuple[float, ...]
    layers: tuple[int, ...]


def with_runs(problem: Problem, runs: int) -> Problem:
    return replace(problem, search=replace(problem.search, runs=runs))

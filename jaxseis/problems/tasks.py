"""What is sampled at one time: a site, or all the sites that share a parameter."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.data.dataset import DataSet
from jaxseis.priors.box import Box, Prior
from jaxseis.priors.layering import Ground, layering
from jaxseis.priors.space import Parameter
from jaxseis.problems.layered import Problem, Search


class Task(NamedTuple):
    sites: list[str]
    data: list[DataSet]
    prior: Prior
    parameters: list[list[Parameter]]  # for each site, what its first genes stand for
    places: np.ndarray  # [site, local gene], as in ``Genome``
    block: np.ndarray  # [gene]: the site that it belongs to
    ground: Ground | None = None  # scaled to the data, where the layering is unknown

    def whole_models(self, site: int, genes: np.ndarray) -> LayeredModel:
        """``[model, layer]`` from the task's genes ``[gene, model]``."""
        return jax.tree.map(np.transpose, self.prior.model(genes[self.places[site]].astype(float), site))

    def models(self, site: int, genes: np.ndarray) -> LayeredModel:
        """The same without any water."""
        return below_water(self.whole_models(site, genes))

    def prior_genes(self, count: int) -> np.ndarray:
        return self.prior.draw(np.random.default_rng(0), count)

    def prior_models(self, site: int, count: int) -> LayeredModel:
        return self.models(site, self.prior_genes(count))


@dataclass(frozen=True)
class OpenProblem:
    """Sites whose layering is unknown. Each has its own prior, scaled to its data."""

    ground: Ground
    data: tuple[DataSet, ...]
    search: Search

    def tasks(self) -> list[Task]:
        sites: dict[str, list[DataSet]] = {}
        for data in self.data:
            sites.setdefault(data.site, []).append(data)
        found = []
        for site, own in sites.items():
            prior, parameters = layering(ground := self.ground.scaled(own), own)
            genes = np.arange(prior.size)
            found.append(Task([site], own, prior, [parameters], genes[None], 0 * genes, ground))
        return found


def tasks_of(problem: Problem | OpenProblem) -> list[Task]:
    if isinstance(problem, OpenProblem):
        return problem.tasks()
    genome = problem.genome
    shared, block = (genome.block < 0)[:, None].astype(float), genome.block.clip(0)
    if genome.tasks == 1:
        prior = Box(problem.spaces(), shared)
        return [Task(problem.sites, list(problem.data), prior, problem.parameters, genome.places, block)]
    return [
        Task(
            [name],
            [problem.data[i] for i in own],
            Box(problem.spaces(site), shared),
            [problem.parameters[site]],
            genome.places[:1],
            block,
        )
        for site, (name, own) in enumerate(problem.curves.items())
    ]

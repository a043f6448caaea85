"""A 1D inversion: bounds, data sets and search settings, and which gene belongs to what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.algorithms.archive import Threshold
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.data.dataset import DataSet, stacked
from jaxseis.priors.bounds import Bounds
from jaxseis.priors.space import Parameter, Space, build_space

# What else a name in ``shared`` covers.
_FAMILIES = {"vs": ("vs_gradient", "vs_exponent"), "vp": ("vp_gradient", "vp_exponent", "ratio", "poisson")}
_FAMILIES |= {"density": ("density_gradient", "density_exponent"), "q": ("q.a", "q.b", "qp", "qs")}


@dataclass(frozen=True)
class Search:
    """Sizes that are None are chosen from the method and the number of parameters."""

    method: str = "de"
    population: int | None = None
    generations: int | None = None
    runs: int | None = None
    seed: int = 0
    polish: bool = True
    precision: str = "float32"
    crossover: float | None = None
    mutation: float | None = None
    bits: int | None = None


class Genome(NamedTuple):
    """Sites that share nothing are separate tasks, each with populations of its own; otherwise there is one task."""

    tasks: int
    size: int  # genes in a task
    places: np.ndarray  # [site, local gene]: where each of a site's genes is in its task
    block: np.ndarray  # [gene]: the site that a gene belongs to within its task, or −1 if it is shared


@dataclass(frozen=True)
class Problem:
    """``own_bounds`` is empty, or has each site's bounds, which leave the same values searched as ``bounds`` does.
    ``boreholes`` names the sites whose depth of bedrock is known."""

    bounds: Bounds
    data: tuple[DataSet, ...]
    search: Search
    threshold: Threshold
    own_bounds: tuple[Bounds, ...] = ()
    boreholes: tuple[str, ...] = ()

    @cached_property
    def _built(self) -> tuple[Space, list[Parameter]]:
        return build_space(self.bounds)

    @property
    def space(self) -> Space:
        return self._built[0]

    @cached_property
    def _own(self) -> list[tuple[Space, list[Parameter]]]:
        return list(map(build_space, self.own_bounds)) or [self._built] * len(self.sites)

    def spaces(self, site: int | None = None) -> Space:
        """Stacked, for ``Space.of_site``; of all sites, or of one."""
        chosen = self._own if site is None and self.own_bounds else [self._own[site or 0]]
        return stacked([space for space, _ in chosen])

    def bounds_at(self, site: int) -> Bounds:
        return self.own_bounds[site] if self.own_bounds else self.bounds

    @cached_property
    def curves(self) -> dict[str, list[int]]:
        """For each site, the indices of its data sets."""
        found: dict[str, list[int]] = {}
        for index, data in enumerate(self.data):
            found.setdefault(data.site, []).append(index)
        return found

    @cached_property
    def sites(self) -> list[str]:
        return list(self.curves)

    def drilled(self, site: int) -> np.ndarray:
        """Which of a site's local genes a borehole holds."""
        base, known = len(self.bounds.layers) - 2 + self.bounds.first, self.sites[site] in self.boreholes
        return np.array(
            [known and p.kind in ("thickness", "depth") and p.number == base for p in self.parameters[site]], bool
        )

    @cached_property
    def parameters(self) -> list[list[Parameter]]:
        """For each site, what its local genes stand for: the model's parameters, then those of its data sets."""
        own = {site: list(built[1]) for site, built in zip(self.sites, self._own, strict=True)}
        for data in self.data:
            own[data.site] += [Parameter(kind, data.entry, r) for kind, r in data.settings.items() if r.searched]
        return list(own.values())

    def is_shared(self, parameter: Parameter) -> bool:
        return any(_covers(name, parameter) for name in self.bounds.shared)

    @cached_property
    def genome(self) -> Genome:
        width = max(map(len, self.parameters))
        if not width:
            raise InputError("model: nothing is searched; give some value as a pair [low, high]")
        ranged = build_space(replace(self.bounds, unseen=None))[1] if self.bounds.unseen else self._built[1]
        for name in self.bounds.shared:
            if not any(_covers(name, parameter) for parameter in ranged):
                searched = ", ".join(parameter.name for parameter in self._built[1])
                raise InputError(f'model.shared: "{name}" is not searched; the searched values are {searched}')
        if not any(map(self.is_shared, self._built[1])) or len(self.sites) == 1:
            return Genome(len(self.sites), width, np.tile(np.arange(width), (len(self.sites), 1)), np.zeros(width, int))
        index = np.zeros((len(self.sites), width), int)
        block: list[int] = []
        for site, parameters in enumerate(self.parameters):
            for gene, parameter in enumerate(parameters):
                shared = self.is_shared(parameter)
                if shared and site:
                    index[site, gene] = index[0, gene]
                else:
                    index[site, gene] = len(block)
                    block.append(-1 if shared else site)
        return Genome(1, len(block), index, np.array(block))

    def weights(self, given: Sequence[np.ndarray] | None = None) -> list[np.ndarray]:
        """Each data set's weight, ``[run]`` or one for all runs, scaled so that those of a task sum to 1."""
        weights = list(given or [np.array([data.weight]) for data in self.data])
        tasks = [data.site if self.genome.tasks > 1 else "" for data in self.data]
        totals = dict.fromkeys(tasks, np.zeros(1))
        for task, weight in zip(tasks, weights, strict=True):
            totals[task] = totals[task] + weight
        return [weight / totals[task] for task, weight in zip(tasks, weights, strict=True)]

    @property
    def layers(self) -> int:
        """Above the half-space, with sub-layers; at least 1."""
        return max(sum(layer.sublayers for layer in self.bounds.layers) - 1, 1)

    def work(self) -> float:
        """About how many layer matrices one trial of all sites costs."""
        return sum(data.work() for data in self.data) * self.layers

    def whole_models(self, genes: np.ndarray, site: int = 0) -> LayeredModel:
        """Models ``[model, layer]`` from a site's genes ``[model, local gene]``."""
        return jax.tree.map(np.transpose, self._own[site][0].decode(genes.T.astype(float))[0])

    def models(self, genes: np.ndarray, site: int = 0) -> LayeredModel:
        """The same without any water."""
        return below_water(self.whole_models(genes, site))

    def values(self, site: int, genes: np.ndarray) -> np.ndarray:
        """The physical value of each of a site's parameters, ``[model, parameter]``."""
        slots = self._own[site][0].decode(genes.T.astype(float))[1]
        columns = [
            slots[p.kind][max(p.number - self.bounds.first, 0)]
            if p.kind in slots
            else p.bounds.low + np.ptp(p.bounds) * genes[:, i]
            for i, p in enumerate(self.parameters[site])
        ]
        return np.array(columns).reshape(-1, len(genes)).T

    def spanning_genes(self, count: int) -> np.ndarray:
        """Genes ``[model, local gene]`` that span the box: half at random corners, half inside."""
        genes = np.random.default_rng(0).random((count, self.genome.places.shape[1]))
        genes[: count // 2] = genes[: count // 2].round()
        kinds = np.array([parameter.kind for parameter in self._built[1]])
        fast, deep = np.char.startswith(kinds.astype(str), "vs"), np.isin(kinds, ("thickness", "depth"))
        for row, corner in enumerate([fast, deep, fast | deep, fast & deep, ~fast, ~deep]):
            genes[row, : len(kinds)] = corner
        return genes


def _covers(name: str, parameter: Parameter) -> bool:
    family, _, layer = name.partition(".")
    related = parameter.kind == family or parameter.kind in _FAMILIES.get(family, ())
    return name == parameter.name or (related and layer in ("", str(parameter.number)))

"""A 1D problem: the data and the prior of each site, and where each site's parameters lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, listed, located, warn
from jaxseis.core.layers import KM_PER_DEGREE, LayeredModel, below_water
from jaxseis.core.limits import LIMITS, check_searched_sites, within
from jaxseis.core.positions import SAME_PLACE
from jaxseis.data.custom import CustomData
from jaxseis.data.dataset import Accuracy, DataSet, scales
from jaxseis.data.site import Site
from jaxseis.io.toml.values import METRES
from jaxseis.priors.site_prior import Distribution, ModelPrior, Parameter, SitePrior

_UNSEEN = 5.0  # a top layer of this many of the longest wavelengths was probably given in m


class Layout(NamedTuple):
    """Sites that share nothing are separate tasks, each with populations of its own; otherwise there is one task."""

    tasks: int
    size: int  # parameters in a task
    places: np.ndarray  # [site, local parameter]: where each of a site's parameters is in its task
    block: np.ndarray  # [parameter]: the site that a parameter belongs to within its task, or −1 if it is shared


class Task(NamedTuple):
    """What is sampled at one time: a site, or all the sites that share a parameter.

    Its methods take the task's parameters ``[parameter, model]``.
    """

    sites: list[str]
    data: list[DataSet]
    prior: Distribution
    site_priors: Sequence[SitePrior]
    places: np.ndarray  # [site, local parameter], as in ``Layout``
    block: np.ndarray  # [parameter]: the site that it belongs to

    def names(self, with_site: bool) -> list[str]:
        """Of the parameters that are used, in their order. Those that sites share have no site in their name."""
        names: dict[int, str] = {}
        for site, places, prior in zip(self.sites, self.places.tolist(), self.site_priors, strict=True):
            for place, name in zip(places, prior.names(), strict=False):
                names[place] = name if place in names or not with_site else f"{name} at {site}"
        return [names[place] for place in sorted(names)]

    def of_site(self, site: int, parameters: np.ndarray) -> np.ndarray:
        """One site's parameters, as a ``SitePrior`` takes them."""
        return parameters[self.places[site]].T

    def whole_models(self, site: int, parameters: np.ndarray) -> LayeredModel:
        return self.site_priors[site].whole_models(self.of_site(site, parameters))

    def anisotropy(self, site: int, parameters: np.ndarray) -> np.ndarray | None:
        return self.site_priors[site].anisotropy(self.of_site(site, parameters))

    def models(self, site: int, parameters: np.ndarray) -> LayeredModel:
        return below_water(self.whole_models(site, parameters))

    def prior_draws(self, count: int) -> np.ndarray:
        return self.prior.draw(np.random.default_rng(0), count)

    def prior_models(self, site: int, count: int) -> LayeredModel:
        return self.models(site, self.prior_draws(count))


@dataclass(frozen=True)
class LayeredProblem:
    """There is a prior for each site, in the order in which the data first name them."""

    kind: ClassVar[str] = "layers"
    data: tuple[DataSet, ...]
    priors: tuple[SitePrior, ...]

    def identity(self) -> list[Any]:
        """All that decides the problem, by which a checkpoint recognises it."""
        return [[prior.identity() for prior in self.priors], [data.identity() for data in self.data]]

    @cached_property
    def curves(self) -> dict[str, list[int]]:
        """For each site, the indices of its data sets."""
        return _by_site(self.data)

    @cached_property
    def sites(self) -> list[str]:
        return list(self.curves)

    @cached_property
    def site_of(self) -> list[int]:
        """For each data set, the index of its site."""
        numbers = {name: number for number, name in enumerate(self.sites)}
        return [numbers[data.site.name] for data in self.data]

    def data_of(self, site: int) -> list[DataSet]:
        return [self.data[index] for index in self.curves[self.sites[site]]]

    @cached_property
    def parameters(self) -> list[list[Parameter]]:
        return [prior.parameters for prior in self.priors]

    @property
    def in_unit_box(self) -> bool:
        return self.priors[0].in_unit_box

    @cached_property
    def layout(self) -> Layout:
        width, first = max(len(prior.names()) for prior in self.priors), self.priors[0]
        if not width:
            raise InputError("model: no parameter is searched; give at least one value as a pair of bounds [low, high]")
        if not any(map(first.is_shared, first.parameters)) or len(self.sites) == 1:
            return Layout(len(self.sites), width, np.tile(np.arange(width), (len(self.sites), 1)), np.zeros(width, int))
        places = np.zeros((len(self.sites), width), int)
        block: list[int] = []
        for site, parameters in enumerate(self.parameters):
            for index, parameter in enumerate(parameters):
                shared = first.is_shared(parameter)
                if shared and site:
                    places[site, index] = places[0, index]
                else:
                    places[site, index] = len(block)
                    block.append(-1 if shared else site)
        return Layout(1, len(block), places, np.array(block))

    def of_sites(self, sites: Sequence[int]) -> "LayeredProblem":
        """The problem of these sites alone, which must share nothing with the others."""
        data = tuple(data for site in sites for data in self.data_of(site))
        return LayeredProblem(data, tuple(self.priors[site] for site in sites))

    def tasks(self) -> list[Task]:
        layout, found = self.layout, []
        for sites in np.split(np.arange(len(self.sites)), layout.tasks):
            priors = [self.priors[site] for site in sites]
            prior = priors[0].distribution(priors, layout.block < 0)
            data = list(self.data) if layout.tasks == 1 else self.data_of(sites[0])
            places, block = layout.places[sites, : prior.size], layout.block[: prior.size].clip(0)
            found.append(Task([self.sites[site] for site in sites], data, prior, priors, places, block))
        return found

    def weights(self, given: Sequence[np.ndarray] | None = None) -> list[np.ndarray]:
        """Each data set's weight, ``[run]`` or one for all runs, scaled so that those of a task sum to 1."""
        weights = list(given or [np.array([data.weight]) for data in self.data])
        tasks = [site % self.layout.tasks for site in self.site_of]
        totals = dict.fromkeys(tasks, np.zeros(1))
        for task, weight in zip(tasks, weights, strict=True):
            totals[task] = totals[task] + weight
        return [weight / totals[task] for task, weight in zip(tasks, weights, strict=True)]

    def work(self, accuracy: Accuracy) -> float:
        """About how many layer matrices one trial of all sites costs."""
        return sum(data.work(accuracy) for data in self.data) * self.priors[0].layers

    def models(self, parameters: np.ndarray, site: int = 0) -> LayeredModel:
        return self.priors[site].models(parameters)

    def values(self, site: int, parameters: np.ndarray) -> np.ndarray:
        return self.priors[site].values(parameters)

    def spanning_points(self, count: int) -> np.ndarray:
        """Parameters ``[model, local parameter]`` that serve any site."""
        return self.priors[0].spanning_points(count, self.layout.places.shape[1])


def _by_site(data: Sequence[DataSet]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for index, item in enumerate(data):
        found.setdefault(item.site.name, []).append(index)
    return found


def _with_merged_sites(data: Sequence[DataSet]) -> list[DataSet]:
    """All the curves of a site get its first position and elevation, and its water."""
    sites: dict[str, Site] = {}
    for item in data:
        if (first := sites.setdefault(item.site.name, item.site)) is item.site or first == item.site:
            continue
        waters = {first.water_depth, item.site.water_depth} - {None}
        if len(waters) > 1:
            raise InputError(f"data[{item.entry}]: its water layer at {first.name} differs from that of earlier data")
        position = first.position
        steps = [
            position[key] - x if key.endswith("_km") else math.remainder(position[key] - x, 360) * KM_PER_DEGREE
            for key, x in item.site.position.items()
            if key in position
        ]
        if (apart := math.hypot(*steps)) > SAME_PLACE:
            warn(
                f"data[{item.entry}]: site {first.name} is {apart:.2g} km from its position in the earlier data; "
                "both are treated as one site"
            )
        placed, water = first if position else item.site, next(iter(waters), None)
        elevation = item.site.elevation if first.elevation is None else first.elevation
        same = (placed.water_depth, placed.elevation) == (water, elevation)
        sites[first.name] = placed if same else replace(placed, water_depth=water, elevation=elevation)

    def merged(item: DataSet) -> DataSet:
        site = sites[item.site.name]
        site = site if site.bedrock == item.site.bedrock else replace(site, bedrock=item.site.bedrock)
        return item if site is item.site else item.replace(site=site)

    return list(map(merged, data))


def _calibrating(problem: LayeredProblem) -> LayeredProblem:
    """Only at a borehole do the curves tell velocity from depth. Elsewhere they pull on a shared law by the faults of
    the theory alone, and many would outvote it; so the boreholes together weigh as much as all the other sites."""
    drilled = [prior.is_borehole for prior in problem.priors]
    if problem.layout.tasks > 1 or not any(drilled):
        return problem
    factor = max(len(drilled) / sum(drilled) - 1, 1)
    pairs = zip(problem.data, problem.site_of, strict=True)
    return replace(
        problem, data=tuple(x.replace(weight=x.weight * factor) if drilled[site] else x for x, site in pairs)
    )


def _tried(data: DataSet, prior: SitePrior) -> DataSet:
    """A user's function is tried on a few of the prior's models."""
    if not isinstance(data, CustomData):
        return data
    data = data.tried_on(prior.whole_models(prior.spanning_points(20)[-5:]))
    if not (prior.in_unit_box or data.any_layering):
        warn(
            f"{data.name}: its value changes when a layer is split in two, but with unknown layers a layer's index has "
            "no fixed meaning; write the function in terms of depth"
        )
    return data


def _warn_of_metres(prior: SitePrior, curves: Sequence[DataSet]) -> None:
    if not prior.in_unit_box or not (known := scales(curves)):
        return
    thinnest, longest = prior.models(prior.spanning_points(64)).thickness[:, 0].min(), max(x.long for x in known)
    if thinnest > _UNSEEN * longest:
        warn(
            f"model: the top layer is at least {thinnest:.3g} km thick, but the data are sensitive only down to "
            f"{longest:.2g} km; {METRES}"
        )


def _check_anisotropy(problem: LayeredProblem) -> None:
    blind = []
    for site, prior in enumerate(problem.priors):
        if not prior.is_anisotropic:
            continue
        for data in (curves := problem.data_of(site)):
            data.check_anisotropy(f"data[{data.entry}] ({data.name})")
        is_searched = any(p.kind.startswith("xi") and not prior.is_shared(p) for p in prior.parameters)
        if is_searched and not any("xi" in data.sees() for data in curves):
            blind.append(problem.sites[site])
    if blind:
        where = f" of {listed(blind, 6)}" if len(problem.sites) > 1 else ""
        warn(f"model.xi: no data{where} are sensitive to it, so its estimate is only the prior; add Love-wave data")


def layered_problem(prior: ModelPrior, given: Sequence[DataSet]) -> LayeredProblem:
    """Join a prior and its data, and check them. The problem's data sets have their samples in order."""
    for item in given:
        with located(f"data[{item.entry}]"):
            within(len(item.x), LIMITS.samples, "samples", item.name)
    data = [item.take(item.order()) for item in _with_merged_sites(given)]
    within(len(sites := _by_site(data)), LIMITS.sites, "sites")
    priors = prior.for_sites({name: [data[index] for index in own] for name, own in sites.items()})
    if priors[0].in_unit_box and any(item.kind != "hv_peak" for item in data):  # calibrated peaks need no search
        check_searched_sites(len(sites))
    for own, indices in zip(priors, sites.values(), strict=True):
        for index in indices:
            data[index] = _tried(data[index], own)
    _warn_of_metres(priors[0], [data[index] for index in next(iter(sites.values()))])
    _check_anisotropy(problem := LayeredProblem(tuple(data), tuple(priors)))
    return _calibrating(problem)

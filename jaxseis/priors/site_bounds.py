"""Bounds that one site of a survey has for itself, and boreholes."""

from dataclasses import replace

import numpy as np

from jaxseis.configuration import schema
from jaxseis.core.errors import InputError, listed, located, warn
from jaxseis.core.ranges import ANY, Range
from jaxseis.priors.bounds import Bounds
from jaxseis.priors.bounds_checks import check_rock
from jaxseis.priors.layer_bounds import layer_bounds
from jaxseis.problems.layered import Problem

# A borehole's depth may move by this share of itself.
_BOREHOLE = 0.01


def _bedrock_depths(problem: Problem, config: schema.Layered) -> dict[str, Range]:
    found: dict[str, Range] = {}
    for data in problem.data:
        if data.bedrock and found.setdefault(data.site, data.bedrock) != data.bedrock:
            raise InputError(f"data[{data.entry}]: its list gives {data.site} another depth than an earlier list does")
    return found | {name: own.bedrock for name, own in config.sites.items() if own.bedrock}


def _replaced(model: schema.Model, own: schema.OwnBounds) -> schema.Model:
    if len(own.layers) > len(model.layers):
        raise InputError(f"layers: the model has only {len(model.layers)}")
    layers = list(model.layers)
    for index, layer in enumerate(own.layers):
        layers[index] = layers[index].model_copy(update={key: getattr(layer, key) for key in layer.model_fields_set})
    return model.model_copy(update={"layers": layers})


def _with_bedrock(bounds: Bounds, depth: Range) -> Bounds:
    """An end of ``depth`` that is 0 or infinite stays the model's. Under several layers the base is then searched."""
    *upper, last, half_space = bounds.layers
    key = "depth" if upper or last.depth != ANY else "thickness"
    usual = Range(0.0, 0.0)
    for layer in (*upper, last):
        usual = Range(
            max(usual.low + layer.thickness.low, layer.depth.low),
            min(usual.high + layer.thickness.high, layer.depth.high),
        )
    if not usual.searched:
        raise InputError("the model fixes the depth of bedrock, so no site can have its own; give it a range")
    if not depth.searched:
        depth = Range((1 - _BOREHOLE) * depth.low, (1 + _BOREHOLE) * depth.low)
    depth = Range(depth.low or usual.low, depth.high if np.isfinite(depth.high) else usual.high)
    if not depth.searched:
        raise InputError("its one bound on the depth of bedrock lies beyond the model's other; give both")
    last = replace(last, depth=depth) if key == "depth" else replace(last, thickness=depth)
    return replace(bounds, layers=(*upper, last, half_space))


def _check_alike(common: Problem, alone: Problem) -> None:
    """One compiled search serves all sites, and a shared gene must give each the same value."""
    names, own = ([p.name for p in problem.parameters[0]] for problem in (common, alone))
    if (
        names != own
        or common.space.layout != alone.space.layout
        or common.space.chains.keys() != alone.space.chains.keys()
    ):
        changed = listed(sorted(set(names) ^ set(own)), 6) or "the form of a law"
        raise InputError(
            f"a site may change a range or a fixed value, but not what is searched, and this changes {changed}"
        )
    genes = common.spanning_genes(8)
    differs = ~np.isclose(common.values(0, genes), alone.values(0, genes)).all(axis=0)
    for parameter, different in zip(common.parameters[0], differs, strict=True):
        if different and common.is_shared(parameter):
            raise InputError(f"its own bounds would change {parameter.name}, which all sites share")


def _calibrating(problem: Problem) -> Problem:
    """Only at a borehole do the curves tell velocity from depth. Elsewhere they pull on a shared law by the faults of
    the theory alone, and many would outvote it; so the boreholes together weigh as much as all the other sites."""
    factor = max(len(problem.sites) / len(problem.boreholes) - 1, 1)
    data = (
        replace(item, weight=item.weight * factor) if item.site in problem.boreholes else item for item in problem.data
    )
    return replace(problem, data=tuple(data))


def with_own_bounds(problem: Problem, config: schema.Layered, weighted: bool) -> Problem:
    if unknown := [name for name in config.sites if name not in problem.curves]:
        raise InputError(f"sites.{unknown[0]}: there is no such site; the sites are {listed(problem.sites, 8)}")
    depths, own = _bedrock_depths(problem, config), []
    waters = {data.site: data.water for data in problem.data if data.water is not None}
    if not depths and not config.sites and not waters:
        return problem
    if waters and (not problem.bounds.water or problem.bounds.water.depth.searched):
        raise InputError(
            "model.layers[1]: a list gives depths of water, so it must be { vs = 0, thickness = a number }"
        )
    if depths and len(problem.bounds.layers) < 2:
        raise InputError("model.layers: a depth of bedrock is given, but there is no layer above the half-space")

    def alone(model: schema.Model, depth: Range, site: str) -> Problem:
        bounds = replace(layer_bounds(model), unseen=problem.bounds.unseen)
        if bool(bounds.water) != bool(problem.bounds.water):
            raise InputError("the first layer is water at all sites or at none; give a dry site's a thickness of 0")
        if bounds.water and site in waters:
            bounds = replace(bounds, water=bounds.water._replace(depth=Range(waters[site], waters[site])))
        data = tuple(problem.data[index] for index in problem.curves[site])
        return replace(problem, bounds=_with_bedrock(bounds, depth) if depths else bounds, data=data)

    for site in problem.sites:
        with located(f"sites.{site}" if site in config.sites else f"site {site}"):
            model = _replaced(config.model, config.sites.get(site, schema.OwnBounds()))
            own.append(alone(model, depths.get(site, ANY), site))
            if site in config.sites or site in depths:
                _check_alike(alone(config.model, ANY, site), own[-1])
                check_rock(own[-1], model)
    boreholes = tuple(site for site, depth in depths.items() if not depth.searched)
    if len(own) == 1:
        return replace(own[0], boreholes=boreholes)
    common = alone(config.model, ANY, problem.sites[0]).bounds
    problem = replace(problem, bounds=common, own_bounds=tuple(site.bounds for site in own), boreholes=boreholes)
    if boreholes and problem.genome.tasks > 1 and any(p.kind.startswith("vs") for p in problem.parameters[0]):
        warn('nothing is shared, so a borehole holds its own site only; to calibrate all, set model.shared = ["vs"]')
    return _calibrating(problem) if boreholes and weighted and problem.genome.tasks == 1 else problem

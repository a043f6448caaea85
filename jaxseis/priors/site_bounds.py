"""Bounds that one site of a survey has for itself, and boreholes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxseis.core.errors import InputError, listed, located, warn
from jaxseis.core.ranges import ANY, Range
from jaxseis.data.dataset import DataSet
from jaxseis.priors import keys
from jaxseis.priors.bounds import Bounds
from jaxseis.priors.bounds_checks import check_rock
from jaxseis.priors.given_layers import GivenLayers
from jaxseis.priors.known import held
from jaxseis.priors.layer_bounds import layer_bounds


def bedrock_depths(data: Mapping[str, Sequence[DataSet]]) -> dict[str, Range]:
    found: dict[str, Range] = {}
    for name, curves in data.items():
        for item in curves:
            if item.site.bedrock and found.setdefault(name, item.site.bedrock) != item.site.bedrock:
                raise InputError(
                    f"data[{item.entry}]: the bedrock depth of {name} differs from the depth that an earlier data set "
                    "gives"
                )
    return found


def check_site_names(sites: Iterable[str], data: Mapping[str, Sequence[DataSet]]) -> None:
    if unknown := [name for name in sites if name not in data]:
        raise InputError(f"sites.{unknown[0]}: there is no such site; the sites are {listed(data, 8)}")


def _replaced(model: keys.Model, own: keys.OwnBounds) -> keys.Model:
    if len(own.layers) > len(model.layers):
        raise InputError(f"layers: this list is too long, because [model] has only {len(model.layers)} layer(s)")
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
        raise InputError(
            "[model] fixes the bedrock depth, so a site cannot have its own; give the depth or a thickness a range in "
            "[model]"
        )
    depth = held(depth)
    depth = Range(depth.low or usual.low, depth.high if np.isfinite(depth.high) else usual.high)
    if not depth.searched:
        raise InputError(
            "only one bound on the bedrock depth is given, and it lies beyond the opposite bound of [model]; give "
            "both bounds"
        )
    last = replace(last, depth=depth) if key == "depth" else replace(last, thickness=depth)
    return replace(bounds, layers=(*upper, last, half_space))


def _check_alike(common: GivenLayers, own: GivenLayers) -> None:
    """One compiled search serves all sites, and a shared parameter must give each the same value."""
    forms = [(prior.names(), prior.space.layout, prior.space.orderings.keys()) for prior in (common, own)]
    if forms[0] != forms[1]:
        changed = listed(sorted(set(common.names()) ^ set(own.names())), 6) or "the form of a law of depth"
        raise InputError(
            "a site may change a range or a fixed value, but not which parameters are searched; this site changes "
            f"{changed}"
        )
    points = common.spanning_points(8)
    differs = ~np.isclose(common.values(points), own.values(points)).all(axis=0)
    for parameter, different in zip(common.parameters, differs, strict=True):
        if different and common.is_shared(parameter):
            raise InputError(f"the bounds of this site would change {parameter.name}, which all sites share")


def site_priors(
    bounds: Bounds, model: keys.Model, sites: Mapping[str, keys.OwnBounds], data: Mapping[str, Sequence[DataSet]]
) -> list[GivenLayers]:
    """``bounds`` are those of ``model``, and ``sites`` what some sites replace of it."""
    check_site_names(sites, data)
    depths = bedrock_depths(data) | {name: own.bedrock for name, own in sites.items() if own.bedrock}
    waters = {name: depth for name, curves in data.items() if (depth := curves[0].site.water_depth) is not None}
    if waters and (not bounds.water or bounds.water.depth.searched):
        raise InputError(
            "model.layers[1]: a station list or a Site gives a water depth, so this layer must be { vs = 0, thickness "
            "= a number }"
        )
    if depths and len(bounds.layers) < 2:
        raise InputError("model.layers: a bedrock depth is given, but there is no layer above the half-space")

    def prior(own: Bounds, depth: Range, site: str) -> GivenLayers:
        if bool(own.water) != bool(bounds.water):
            raise InputError(
                "the first layer must be water at all sites or at none; for a dry site, give the water a thickness of 0"
            )
        if own.water and site in waters:
            own = replace(own, water=own.water._replace(depth=Range(waters[site], waters[site])))
        return GivenLayers(_with_bedrock(own, depth) if depths else own, data[site], not depth.searched)

    found = []
    for site in data:
        with located(f"sites.{site}" if site in sites else f"site {site}"):
            own = _replaced(model, sites[site]) if site in sites else model
            changed = replace(layer_bounds(own), unseen=bounds.unseen) if site in sites else bounds
            found.append(prior(changed, depths.get(site, ANY), site))
            if site in sites or site in depths:
                _check_alike(prior(bounds, ANY, site), found[-1])
                check_rock(found[-1], own)
    first = found[0]
    apart = len(found) > 1 and not any(map(first.is_shared, first.parameters))
    if apart and any(x.is_borehole for x in found) and any(p.kind.startswith("vs") for p in first.parameters):
        warn(
            "no parameter is shared, so each borehole constrains its own site only; to calibrate all sites, set "
            'model.shared = ["vs"]'
        )
    return found

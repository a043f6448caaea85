"""Vp, density and Q from Vs: the one place where a prior's rules for them are applied."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxseis.core import layers as relations
from jaxseis.core.layers import NO_DAMPING, LayeredModel, with_water
from jaxseis.forward.water import Submerged

_PORE_WATER = 1.45  # km/s: what the water in the pores adds to Vp, in quadrature
_ROCK = 1.8  # km/s: the Vs at which soil's Vp has half given way to rock's
_CRYSTALLINE = (2.4, 3.0)  # km/s: in a crust, what is left of soil's Vp fades out over this range of Vs
_VP_RELATIONS = {"kitsunezaki": relations.kitsunezaki_vp, "brocher": relations.brocher_vp}


class Rules(NamedTuple):
    """How each layer gets each property; one rule serves all layers. The names in brackets are the values needed.

    ``vp`` is "value" (vp), "ratio" (ratio), a relation (least_ratio, most_ratio), or "water table" or "crust"
    (dry_ratio, rock_ratio, dry). ``density`` is "value" (density) or a relation. ``qp`` and ``qs`` are "value"
    (qp, qs), "law" (q.a, and perhaps q.b) or "elastic".
    """

    vp: tuple[str, ...]
    density: tuple[str, ...]
    qp: tuple[str, ...]
    qs: tuple[str, ...]


def _vp(rule: str, vs: Any, values: Mapping[str, Any]) -> Any:
    xp = vs.__array_namespace__()
    if rule in ("water table", "crust"):
        soil = 1 / (1 + (vs / _ROCK) ** 4)
        if rule == "crust":
            soil = soil * xp.clip((_CRYSTALLINE[1] - vs) / (_CRYSTALLINE[1] - _CRYSTALLINE[0]), 0, 1)
        ratio = values["rock_ratio"] + soil * (values["dry_ratio"] - values["rock_ratio"])
        return xp.sqrt((ratio * vs) ** 2 + xp.where(values["dry"], 0, soil * _PORE_WATER**2))
    if rule in _VP_RELATIONS:
        return xp.clip(_VP_RELATIONS[rule](vs), values["least_ratio"] * vs, values["most_ratio"] * vs)
    return vs * values["ratio"] if rule == "ratio" else values["vp"]


def _density(rule: str, vp: Any, vs: Any, values: Mapping[str, Any]) -> Any:
    if rule == "value":
        return values["density"]
    return relations.ludwig_density(vs) if rule == "ludwig" else relations.nafe_drake_density(vp)


def _quality(rule: str, name: str, velocity: Any, values: Mapping[str, Any]) -> Any:
    if rule == "law":
        return relations.quality_factor(velocity, values["q.a"])
    return values[name] if rule == "value" else NO_DAMPING


def layered_model(thickness: Any, vs: Any, rules: Rules, values: Mapping[str, Any]) -> LayeredModel:
    """Of ``[layer, model]`` arrays in NumPy or JAX, to which ``values`` broadcast.

    If they hold water_depth, water_vp and water_density, each ``[model]``, that water lies on top.
    """
    xp = vs.__array_namespace__()

    def by_layer(own: Sequence[str], function: Any) -> Any:
        first, *others = dict.fromkeys(own)
        found = function(first)
        for rule in others:
            found = xp.where((np.array(own) == rule)[:, None], function(rule), found)
        return xp.broadcast_to(xp.asarray(found, vs.dtype), vs.shape)

    def quality(name: str, velocity: Any, own: Sequence[str]) -> Any:
        return None if set(own) == {"elastic"} else by_layer(own, lambda rule: _quality(rule, name, velocity, values))

    vp = by_layer(rules.vp, lambda rule: _vp(rule, vs, values))
    density = by_layer(rules.density, lambda rule: _density(rule, vp, vs, values))
    exponent = by_layer(rules.qs, lambda rule: values["q.b"] if rule == "law" else 0.0) if "q.b" in values else None
    model = LayeredModel(thickness, vp, vs, density, quality("qp", vp, rules.qp), quality("qs", vs, rules.qs), exponent)
    if "water_depth" not in values:
        return model
    model = with_water(model, values["water_depth"], values["water_vp"], values["water_density"], axis=0)
    return model if xp is np else Submerged(*model)  # a kernel knows of water by the type

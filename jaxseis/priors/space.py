"""The map from parameters in the unit box to layered models."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxseis.core import layers as relations
from jaxseis.core.arrays import AnyArray
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.core.ranges import ANY, ZERO, Range
from jaxseis.priors.bounds import Bounds, Law, Layer
from jaxseis.priors.materials import Rules, layered_model
from jaxseis.priors.ordering import Ordering, ordering
from jaxseis.priors.site_prior import Parameter

_RATIOS = ("ratio", "poisson")
_SLOTS_OF = {"vp": ("vp", "vp_gradient", "vp_exponent", "log_ratio"), "qp": ("qp",), "qs": ("qs",), "q": ("q.a", "q.b")}
_WATER = ("water_depth", "water_vp", "water_density")
_LAWS = ("vs", "vp", "density")
# The thinnest layer that bounds on depth alone may leave, in km.
_THINNEST = 1e-5
_ISOTROPIC = Range(1.0, 1.0)


class _Layout(NamedTuple):
    """What decides the shape of the computation; hashable."""

    rows: tuple[
        tuple[str, tuple[int, ...]], ...
    ]  # each slot's parameter for each layer; any parameter where it is fixed
    sublayers: tuple[int, ...]
    rules: Rules  # for each sub-layer
    from_top: tuple[tuple[bool, ...], ...]
    held: tuple[str, ...]  # slots that stay at the middle of their ranges


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A pytree. Its arrays end in an axis of length 1, or with one entry for each model."""

    slots: Mapping[str, AnyArray]  # [low and high, layer, 1]
    orderings: dict[str, Ordering]
    layout: _Layout = field(metadata={"static": True})

    def model(self, parameters: Any) -> LayeredModel:
        return self.decode(parameters)[0]

    def anisotropy(self, parameters: Any, site: AnyArray | int = 0) -> Any:
        """xi ``[layer, model]`` for the rows of ``model``; None if no layer has one."""
        if "xi" not in self.slots:
            return None
        xp, (low, high) = parameters.__array_namespace__(), self.slots["xi"]
        xi = low + (high - low) * parameters[np.array(dict(self.layout.rows)["xi"])]
        xi = xi[np.repeat(np.arange(len(xi)), self.layout.sublayers)]
        return xp.concatenate([xp.ones_like(xi[:1]), xi]) if "water_depth" in self.slots else xi

    def decode(self, parameters: AnyArray) -> tuple[LayeredModel, dict[str, AnyArray]]:
        """Models ``[layer, model]`` from ``[parameter, model]``, and every slot's values. In NumPy or JAX."""
        xp, layout = parameters.__array_namespace__(), self.layout
        unit = {name: parameters[np.array(rows)] for name, rows in layout.rows}
        unit |= {name: xp.full_like(unit[name], 0.5) for name in layout.held}
        values = {name: low + (high - low) * unit[name] for name, (low, high) in self.slots.items()}
        if "vs" in self.orderings:
            values["vs"] = self.orderings["vs"].values(unit["vs"])
        if "depth" in self.orderings:
            base = self.orderings["depth"].values(unit["thickness"][:-1])
            values["depth"] = xp.concatenate([base, base[-1:]])
            values["thickness"] = values["depth"] - xp.concatenate([xp.zeros_like(base[:1]), base])
        parent = np.repeat(np.arange(len(layout.sublayers)), layout.sublayers)
        split = len(parent) > len(layout.sublayers)

        def spread(x: AnyArray) -> AnyArray:
            return x[parent] if split else x

        # Sub-layers are thinnest at the top, where Vs is lowest and changes fastest.
        edges = [(np.arange(count + 1) / count) ** 1.5 for count in layout.sublayers]
        share, middle = (np.concatenate(x)[:, None].astype(parameters.dtype) for x in _cells(edges))
        whole = spread(values["thickness"])

        def law(name: str, value: AnyArray) -> AnyArray:
            if f"{name}_gradient" not in values and f"{name}_exponent" not in values:
                return value
            top = spread(xp.cumsum(values["thickness"], axis=0) - values["thickness"])
            z = whole * middle + xp.where(np.array(layout.from_top[_LAWS.index(name)])[parent, None], 0, top)
            if f"{name}_exponent" in values:
                value = value * xp.exp(spread(values[f"{name}_exponent"]) * xp.log1p(1000 * z))
            return value + spread(values[f"{name}_gradient"]) * z if f"{name}_gradient" in values else value

        vs = law("vs", spread(values["vs"]))
        given: dict[str, AnyArray] = {
            name: spread(values[name]) for name in ("qp", "qs", "q.a", "q.b") if name in values
        }
        given |= {name: values[name][0] for name in _WATER if name in values}
        given["least_ratio"], given["most_ratio"] = least, most = [spread(x) for x in self.slots["vp_vs"]]
        if "vp" in values:
            # A searched Vp keeps to the part of its range that the bounds on Vp/Vs allow.
            low, high = (spread(x) for x in self.slots["vp"])
            low, high = xp.clip(least * vs, low, high), xp.clip(most * vs, low, high)
            given["vp"] = law("vp", low + (high - low) * spread(unit["vp"]))
        if "log_ratio" in values:
            given["ratio"] = spread(xp.exp(values["log_ratio"]))
        if "density" in values:
            given["density"] = law("density", spread(values["density"]))
        model = layered_model(whole * share, vs, layout.rules, given)
        if xp is np:
            first, vp = np.cumsum((0, *layout.sublayers[:-1])), model.vp[-len(vs) :]
            values["ratio"] = (vp / vs)[first]
            values["poisson"] = relations.poisson_ratio(values["ratio"])
            if "vp" in values:
                values["vp"] = np.where(np.array(layout.sublayers)[:, None] > 1, values["vp"], vp[first])
        return model, values


def _cells(edges: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    return [np.diff(e) for e in edges], [0.5 * (e[1:] + e[:-1]) for e in edges]


def _ranges(layer: Layer) -> dict[str, Range]:
    """The slots that a layer fills."""
    found = {"thickness": layer.thickness, "qp": layer.qp, "qs": layer.qs}
    for name in _LAWS:
        if isinstance(law := getattr(layer, name), Law):
            found[name] = law.value
            found[f"{name}_gradient"] = law.gradient if law.gradient != ZERO else None
            found[f"{name}_exponent"] = law.exponent if law.exponent != ZERO else None
    if layer.vp in _RATIOS:
        # Uniform in the logarithm: saturated soil has Vp/Vs from 3 to 20 within the last tenth of Poisson's ratio.
        found["log_ratio"] = Range(math.log(layer.ratio.low), math.log(layer.ratio.high))
    elif isinstance(layer.vp, Law) and layer.ratio != ANY and not layer.vs.varies and not layer.vp.varies:
        vp, vs = layer.vp.value, layer.vs.value
        found["vs"] = Range(max(vs.low, vp.low / layer.ratio.high), min(vs.high, vp.high / layer.ratio.low))
    return {name: bounds for name, bounds in found.items() if bounds is not None}


def _ratio_limits(layer: Layer) -> Range:
    if layer.ratio != ANY:
        return layer.ratio
    return Range(math.sqrt(2) if isinstance(layer.vp, Law) and not (layer.vp.varies or layer.vs.varies) else 0.0, 1e6)


def _orderings(bounds: Bounds, rows: list[dict[str, Range]]) -> dict[str, Ordering]:
    orderings = {}
    upper = bounds.layers[:-1]
    if any(layer.depth != ANY for layer in upper):
        steps = [Range(_THINNEST, math.inf) if layer.thickness == ANY else layer.thickness for layer in upper]
        conflict = "model.layers[{}]: its depth cannot be reached with the thicknesses and depths above it"
        orderings["depth"] = ordering(steps, [layer.depth for layer in upper], conflict, bounds.first)
    if bounds.increasing is not None:
        steps = [ANY if i > bounds.increasing else Range(-math.inf, math.inf) for i in range(len(rows))]
        conflict = "model.layers[{}].vs: its upper bound is below the Vs of a layer above, but model.increasing is set"
        orderings["vs"] = ordering(steps, [row["vs"] for row in rows], conflict, bounds.first)
    return orderings


def build_space(bounds: Bounds) -> tuple[Space, list[Parameter]]:
    """The space, and its parameters."""
    layers = bounds.layers
    rows = [_ranges(layer) for layer in layers]
    rows[-1]["thickness"] = ZERO
    xi = [None if x.xi and x.xi.searched and "xi" in (bounds.unseen or ()) else x.xi for x in layers]
    if any(xi):
        rows = [row | {"xi": own or _ISOTROPIC} for row, own in zip(rows, xi, strict=True)]
    for number, row in enumerate(rows, bounds.first):
        if row["vs"].low > row["vs"].high:
            raise InputError(f"model.layers[{number}]: no Vs and Vp within their bounds satisfy the bounds on poisson")
    orderings = _orderings(bounds, rows)

    held = [slot for name in bounds.unseen or () for slot in _SLOTS_OF.get(name, ())]
    parameters: list[Parameter] = []
    places: dict[str, list[int]] = {}
    for index, (layer, row) in enumerate(zip(layers, rows, strict=True)):
        for slot in sorted(row, key=lambda slot: (not slot.startswith("vs"), slot != "thickness")):
            kind, limits = slot, row[slot]
            if slot == "thickness" and layer.depth != ANY:
                # With a fixed depth the thickness follows from the layers above, and needs no parameter.
                kind, limits = ("depth", layer.depth) if layer.thickness.searched else (slot, limits)
                row[slot] = ZERO
            elif slot == "log_ratio":
                kind, limits = str(layer.vp), layer.ratio
                limits = Range(*map(relations.poisson_ratio, limits)) if kind == "poisson" else limits
            places.setdefault(slot, [0] * len(layers))
            if limits.searched and slot not in held:
                places[slot][index] = len(parameters)
                parameters.append(Parameter(kind, index + bounds.first, limits))
    slots = {slot: np.array([row.get(slot, ZERO) for row in rows]).T[..., None] for slot in places}
    whole = dict(zip(("q.a", "q.b"), bounds.q or (), strict=False))
    if water := bounds.water:
        whole |= zip(_WATER, (water.depth, Range(water.vp, water.vp), Range(water.density, water.density)), strict=True)
    for slot, limits in whole.items():
        if limits != ZERO or slot in _WATER:
            searched = limits.searched and slot not in held
            places[slot] = [len(parameters) if searched else 0] * len(layers)
            slots[slot] = np.array([limits] * len(layers)).T[..., None]
            parameters += [Parameter(slot, 0, limits)] if searched else []
    places["vp_vs"] = [0] * len(layers)
    slots["vp_vs"] = np.array([_ratio_limits(layer) for layer in layers]).T[..., None]

    def rules(name: str) -> tuple[str, ...]:
        absent = "law" if bounds.q else "elastic"
        given = (getattr(layer, name) for layer in layers for _ in range(layer.sublayers))
        return tuple(
            absent if x is None else "ratio" if x in _RATIOS else x if isinstance(x, str) else "value" for x in given
        )

    layout = _Layout(
        tuple((slot, tuple(indices)) for slot, indices in places.items()),
        tuple(layer.sublayers for layer in layers),
        Rules(*map(rules, Rules._fields)),
        tuple(tuple(getattr(getattr(layer, name), "from_top", False) for layer in layers) for name in _LAWS),
        tuple(slot for slot in held if slot in places),
    )
    return Space(slots, orderings, layout), parameters

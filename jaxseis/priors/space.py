"""The map from genes in the unit box to layered models."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxseis.core import layers as relations
from jaxseis.core.errors import InputError
from jaxseis.core.layers import NO_DAMPING, LayeredModel, Values, with_water
from jaxseis.core.ranges import ANY, ZERO, Range
from jaxseis.forward.water import Submerged
from jaxseis.priors.bounds import Bounds, Law, Layer
from jaxseis.priors.ordering import Chain, chain

VP_RELATIONS = {"kitsunezaki": relations.kitsunezaki_vp, "brocher": relations.brocher_vp}
_RATIOS = ("ratio", "poisson")
_UNITS = {"thickness": "km", "depth": "km", "vs": "km/s", "vp": "km/s", "density": "g/cm³", "vs_gradient": "1/s"}
_UNITS |= {"vp_gradient": "1/s", "density_gradient": "g/cm³/km", "rise_time": "s", "incidence": "degrees"}
_UNITS |= {"water_table": "km", "water_depth": "km"}
_SLOTS_OF = {"vp": ("vp", "vp_gradient", "vp_exponent", "log_ratio"), "qp": ("qp",), "qs": ("qs",), "q": ("q.a", "q.b")}
_WATER = ("water_depth", "water_vp", "water_density")
_LAWS = ("vs", "vp", "density")
# The thinnest layer that bounds on depth alone may leave, in km.
_THINNEST = 1e-5


class Parameter(NamedTuple):
    """A searched value. ``number`` counts layers or data sets from 1, and is 0 for a value of the whole model."""

    kind: str
    number: int
    bounds: Range

    @property
    def name(self) -> str:
        return f"{self.kind}.{self.number}" if self.number else self.kind

    @property
    def unit(self) -> str:
        return _UNITS.get(self.kind, "")


class _Layout(NamedTuple):
    """What decides the shape of the computation; hashable."""

    genes: tuple[tuple[str, tuple[int, ...]], ...]  # each slot's gene for each layer; any gene where it is fixed
    sublayers: tuple[int, ...]
    vp: tuple[str, ...]
    density: tuple[str, ...]
    from_top: tuple[tuple[bool, ...], ...]
    own_q: tuple[tuple[bool, ...], ...]
    held: tuple[str, ...]  # slots that stay at the middle of their ranges


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A pytree. Its arrays end in an axis of length 1, or with one entry for each model."""

    slots: dict[str, Values]  # [low and high, layer, 1]
    chains: dict[str, Chain]
    layout: _Layout = field(metadata={"static": True})

    def of_site(self, site: Values) -> "Space":
        """From spaces stacked on a first axis: one for each site, or one for all."""
        return jax.tree.map(lambda x: x[site if len(x) > 1 else 0], self)

    def decode(self, genes: Values) -> tuple[LayeredModel, dict[str, Values]]:
        """Models ``[layer, model]`` from genes ``[gene, model]``, and every slot's values. In NumPy or JAX."""
        xp, layout = genes.__array_namespace__(), self.layout
        unit = {name: genes[np.array(rows)] for name, rows in layout.genes}
        unit |= {name: xp.full_like(unit[name], 0.5) for name in layout.held}
        values = {name: low + (high - low) * unit[name] for name, (low, high) in self.slots.items()}
        if "vs" in self.chains:
            values["vs"] = self.chains["vs"].values(unit["vs"])
        if "depth" in self.chains:
            base = self.chains["depth"].values(unit["thickness"][:-1])
            values["depth"] = xp.concatenate([base, base[-1:]])
            values["thickness"] = values["depth"] - xp.concatenate([xp.zeros_like(base[:1]), base])
        parent = np.repeat(np.arange(len(layout.sublayers)), layout.sublayers)
        split = len(parent) > len(layout.sublayers)

        def spread(x: Values) -> Values:
            return x[parent] if split else x

        def where(flags: Any, chosen: Values, otherwise: Values) -> Values:
            return chosen if all(flags) else xp.where(np.array(flags)[parent, None], chosen, otherwise)

        # Sub-layers are thinnest at the top, where Vs is lowest and changes fastest.
        edges = [(np.arange(count + 1) / count) ** 1.5 for count in layout.sublayers]
        share, middle = (np.concatenate(x)[:, None].astype(genes.dtype) for x in _cells(edges))
        whole = spread(values["thickness"])

        def law(name: str, value: Values) -> Values:
            if f"{name}_gradient" not in values and f"{name}_exponent" not in values:
                return value
            top = spread(xp.cumsum(values["thickness"], axis=0) - values["thickness"])
            z = whole * middle + where(layout.from_top[_LAWS.index(name)], 0, top)
            if f"{name}_exponent" in values:
                value = value * xp.exp(spread(values[f"{name}_exponent"]) * xp.log1p(1000 * z))
            return value + spread(values[f"{name}_gradient"]) * z if f"{name}_gradient" in values else value

        vs = law("vs", spread(values["vs"]))
        vp = xp.zeros_like(vs)
        if "vp" in values:
            # A searched Vp keeps to the part of its range that the bounds on Vp/Vs allow.
            low, high = (spread(x) for x in self.slots["vp"])
            least, most = (spread(x) * vs for x in self.slots["vp_vs"])
            low, high = xp.clip(least, low, high), xp.clip(most, low, high)
            vp = law("vp", low + (high - low) * spread(unit["vp"]))
        for name, relation in VP_RELATIONS.items():
            if name in layout.vp:
                least, most = (spread(x) * vs for x in self.slots["vp_vs"])
                vp = where([kind == name for kind in layout.vp], xp.clip(relation(vs), least, most), vp)
        if "log_ratio" in values:
            vp = where([kind in _RATIOS for kind in layout.vp], vs * spread(xp.exp(values["log_ratio"])), vp)

        density = law("density", spread(values["density"])) if "density" in values else xp.zeros_like(vs)
        if "ludwig" in layout.density:
            density = where([kind == "ludwig" for kind in layout.density], relations.ludwig_density(vs), density)
        if "nafe-drake" in layout.density:
            density = where(
                [kind == "nafe-drake" for kind in layout.density], relations.nafe_drake_density(vp), density
            )

        def quality(name: str, velocity: Values, own: tuple[bool, ...]) -> Values:
            by_law = relations.quality_factor(velocity, spread(values["q.a"])) if "q.a" in values else None
            if name not in values:
                return by_law
            return where(own, spread(values[name]), NO_DAMPING if by_law is None else by_law)

        qp, qs = quality("qp", vp, layout.own_q[0]), quality("qs", vs, layout.own_q[1])
        exponent = where([not own for own in layout.own_q[1]], spread(values["q.b"]), 0) if "q.b" in values else None
        model = LayeredModel(whole * share, vp, vs, density, qp, qs, exponent)
        if xp is np:
            first = np.cumsum((0, *layout.sublayers[:-1]))
            values["ratio"] = (vp / vs)[first]
            values["poisson"] = relations.poisson_ratio(values["ratio"])
            if "vp" in values:
                values["vp"] = np.where(np.array(layout.sublayers)[:, None] > 1, values["vp"], vp[first])
        return flooded(model, *(values[name][0] for name in _WATER)) if _WATER[0] in values else model, values


def flooded(model: LayeredModel, depth: Values, vp: Values, density: Values) -> LayeredModel:
    """Of ``[layer, model]`` arrays. Those of JAX go to a kernel, and those of NumPy to the user."""
    model = with_water(model, depth, vp, density, axis=0)
    return model if isinstance(model.vs, np.ndarray) else Submerged(*model)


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


def _chains(bounds: Bounds, rows: list[dict[str, Range]]) -> dict[str, Chain]:
    chains = {}
    upper = bounds.layers[:-1]
    if any(layer.depth != ANY for layer in upper):
        steps = [Range(_THINNEST, math.inf) if layer.thickness == ANY else layer.thickness for layer in upper]
        conflict = "model.layers[{}]: its depth cannot be reached with the thicknesses and depths above it"
        chains["depth"] = chain(steps, [layer.depth for layer in upper], conflict, bounds.first)
    if bounds.increasing is not None:
        steps = [ANY if i > bounds.increasing else Range(-math.inf, math.inf) for i in range(len(rows))]
        conflict = "model.layers[{}].vs: its upper bound is below the Vs of a layer above, but model.increasing is set"
        chains["vs"] = chain(steps, [row["vs"] for row in rows], conflict, bounds.first)
    return chains


def build_space(bounds: Bounds) -> tuple[Space, list[Parameter]]:
    """The space, and the parameter that each gene stands for."""
    layers = bounds.layers
    rows = [_ranges(layer) for layer in layers]
    rows[-1]["thickness"] = ZERO
    for number, row in enumerate(rows, bounds.first):
        if row["vs"].low > row["vs"].high:
            raise InputError(f"model.layers[{number}]: no Vs and Vp within their bounds meet the bounds on poisson")
    chains = _chains(bounds, rows)

    held = [slot for name in bounds.unseen or () for slot in _SLOTS_OF[name]]
    parameters: list[Parameter] = []
    genes: dict[str, list[int]] = {}
    for index, (layer, row) in enumerate(zip(layers, rows, strict=True)):
        for slot in sorted(row, key=lambda slot: (not slot.startswith("vs"), slot != "thickness")):
            kind, limits = slot, row[slot]
            if slot == "thickness" and layer.depth != ANY:
                # With a fixed depth the thickness follows from the layers above, and needs no gene.
                kind, limits = ("depth", layer.depth) if layer.thickness.searched else (slot, limits)
                row[slot] = ZERO
            elif slot == "log_ratio":
                kind, limits = str(layer.vp), layer.ratio
                limits = Range(*map(relations.poisson_ratio, limits)) if kind == "poisson" else limits
            genes.setdefault(slot, [0] * len(layers))
            if limits.searched and slot not in held:
                genes[slot][index] = len(parameters)
                parameters.append(Parameter(kind, index + bounds.first, limits))
    slots = {slot: np.array([row.get(slot, ZERO) for row in rows]).T[..., None] for slot in genes}
    whole = dict(zip(("q.a", "q.b"), bounds.q or (), strict=False))
    if water := bounds.water:
        whole |= zip(_WATER, (water.depth, Range(water.vp, water.vp), Range(water.density, water.density)), strict=True)
    for slot, limits in whole.items():
        if limits != ZERO or slot in _WATER:
            searched = limits.searched and slot not in held
            genes[slot] = [len(parameters) if searched else 0] * len(layers)
            slots[slot] = np.array([limits] * len(layers)).T[..., None]
            parameters += [Parameter(slot, 0, limits)] if searched else []
    genes["vp_vs"] = [0] * len(layers)
    slots["vp_vs"] = np.array([_ratio_limits(layer) for layer in layers]).T[..., None]

    def kinds(name: str) -> tuple[str, ...]:
        return tuple(x if isinstance(x := getattr(layer, name), str) else "value" for layer in layers)

    layout = _Layout(
        tuple((slot, tuple(indices)) for slot, indices in genes.items()),
        tuple(layer.sublayers for layer in layers),
        kinds("vp"),
        kinds("density"),
        tuple(tuple(getattr(getattr(layer, name), "from_top", False) for layer in layers) for name in _LAWS),
        tuple(tuple(getattr(layer, name) is not None for layer in layers) for name in ("qp", "qs")),
        tuple(slot for slot in held if slot in genes),
    )
    return Space(slots, chains, layout), parameters

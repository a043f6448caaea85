"""From ``[model]`` to the bounds of a search."""

from jaxseis.core.errors import InputError, located
from jaxseis.core.layers import DEEPEST_SEA, impossible_water, velocity_ratio
from jaxseis.core.limits import LIMITS, within
from jaxseis.core.ranges import ANY, ZERO, Range
from jaxseis.io.toml.values import METRES
from jaxseis.priors import keys
from jaxseis.priors.bounds import Bounds, Law, Layer, Sea

_SUBLAYERS = 12


def _water(layer: keys.Layer) -> Sea:
    """The keys that ``[model]`` gives for all layers do not apply to the water."""
    if other := sorted(layer.model_fields_set - {"vs", "thickness", "vp", "density"}):
        raise InputError(f"{other[0]}: a water layer can have only the keys thickness, vp and density")
    if not layer.thickness:
        raise InputError(
            "vs = 0 means water; give the water depth as the thickness, and list the solid layers below it"
        )
    given = {key: law for key in ("vp", "density") if (law := getattr(layer, key))}
    for key, law in given.items():
        if not isinstance(law, Law) or law.varies or law.value.searched:
            raise InputError(f"{key}: for a water layer, this must be one number")
    water = Sea(layer.thickness, **{key: law.value.low for key, law in given.items()})
    if cause := impossible_water(water.vp, water.density):
        raise InputError(cause)
    if water.depth.high > DEEPEST_SEA:
        raise InputError(f"thickness: {water.depth.high:g} km is deeper than any sea; {METRES}")
    return water


def _layer(layer: keys.Layer, model: keys.Model, last: bool) -> Layer:
    if layer.vs.value == ZERO:
        raise InputError("vs = 0 means water, which can only be the first layer and needs a solid layer below it")
    # A layer's own Poisson ratio replaces a relation that the model gives for all, but bounds a value or a range.
    vp = layer.vp or (None if layer.poisson and not isinstance(model.vp, Law) else model.vp)
    poisson, density, ratio = layer.poisson or model.poisson, layer.density or model.density, ANY
    if poisson:
        vp, ratio = vp or "poisson", Range(*map(velocity_ratio, poisson))
    if isinstance(vp, keys.Tied):
        own = Range(*map(velocity_ratio, vp.bounds)) if vp.by == "poisson" else vp.bounds
        vp, ratio = vp.by, Range(max(own.low, ratio.low), min(own.high, ratio.high))
        if ratio.low > ratio.high:
            raise InputError("vp and poisson contradict each other, because no Vp/Vs satisfies both")
    if poisson and isinstance(vp, Law) and (vp.varies or layer.vs.varies):
        raise InputError("poisson cannot bound a given Vp in a layer that varies with depth; give only one of them")
    if vp is None or density is None:
        key, example = ("vp", "kitsunezaki") if vp is None else ("density", "ludwig")
        raise InputError(
            f'{key} is missing; give it in the layer, or for all layers under [model], as in {key} = "{example}"'
        )
    varies = any(isinstance(law, Law) and law.varies for law in (layer.vs, vp, density))
    if last and (varies or (layer.sublayers or 1) > 1):
        raise InputError("the last layer is the half-space, which cannot vary with depth")
    if not last and layer.thickness is None and layer.depth is None:
        raise InputError("give a thickness, or the depth of the layer's base; only the last layer has neither")
    if last and (layer.depth or (layer.thickness and layer.thickness.searched)):
        raise InputError("the last layer is the half-space, and has no thickness to search; add a layer below it")
    constant_q = layer.q or (model.q if isinstance(model.q, Range) else None)
    return Layer(
        vs=layer.vs,
        vp=vp,
        density=density,
        thickness=layer.thickness or ANY,
        depth=layer.depth or ANY,
        ratio=ratio,
        qp=layer.qp or layer.q or model.qp or constant_q,
        qs=layer.qs or layer.q or model.qs or constant_q,
        sublayers=layer.sublayers or (_SUBLAYERS if varies else 1),
        xi=layer.xi or model.xi,
    )


def layer_bounds(model: keys.Model) -> Bounds:
    layers, water = [], None
    for number, layer in enumerate(model.layers, 1):
        with located(f"model.layers[{number}]"):
            if number == 1 < len(model.layers) and layer.vs.value == ZERO:
                water = _water(layer)
            else:
                layers.append(_layer(layer, model, number == len(model.layers)))
    within(sum(layer.sublayers for layer in layers), LIMITS.layers, "layers and sub-layers", "model.layers")
    increasing = model.increasing and model.increasing - bool(water)
    if increasing is not None:
        if increasing >= len(layers):
            raise InputError(f"model.increasing: there are only {len(model.layers)} layers")
        if any(layer.vs.varies for layer in layers[increasing:]):
            raise InputError(
                "model.increasing: this key applies only to layers of constant Vs; set it to the number of a layer "
                "below the last one whose Vs varies with depth"
            )
    q = (model.q.a, model.q.b) if isinstance(model.q, keys.QLaw) else None
    return Bounds(tuple(layers), q, increasing, tuple(model.shared), water=water)

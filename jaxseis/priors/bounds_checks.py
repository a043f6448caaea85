"""Whether the bounds make sense, alone and beside the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import Fault, impossible_rock
from jaxseis.core.ranges import ZERO, Range
from jaxseis.data.dataset import DataSet, check_data
from jaxseis.priors import keys
from jaxseis.priors.bounds import Bounds, Law
from jaxseis.priors.given_layers import GivenLayers, covers
from jaxseis.priors.space import build_space

_SPANNING = 512


def without_unseen(bounds: Bounds, data: Sequence[DataSet]) -> Bounds:
    """Fix the values that no data set depends on. They would slow the search, and make its runs seem to disagree."""
    seen = set().union(*(item.sees() for item in data))
    seen |= {"vp"} if any(layer.density == "nafe-drake" for layer in bounds.layers) else set()
    seen |= {"q"} if seen & {"qp", "qs"} else set()
    unseen = replace(bounds, unseen=tuple(name for name in ("vp", "qp", "qs", "q", "xi") if name not in seen))
    kept = build_space(unseen)[1]
    if not (idle := [parameter.name for parameter in build_space(bounds)[1] if parameter not in kept]):
        return bounds
    if held := [name for name in idle if not name.startswith("xi")]:
        warn(
            f"model: no data set is sensitive to {listed(held, 12)}. Each of these is fixed at the middle of its "
            "range, and is not searched"
        )
    if held != idle:
        warn(
            "model: no data set is sensitive to xi, so xi is not searched, and is set to 1 in each layer that has a "
            "range for it. To estimate xi, add Love-wave data"
        )
    return unseen


def check_shared(prior: GivenLayers) -> None:
    """A parameter gives the same value at every site only if all that it depends on is shared too."""
    ranged = build_space(replace(prior.bounds, unseen=None))[1]
    for name in prior.bounds.shared:
        if not any(covers(name, parameter) for parameter in ranged):
            searched = ", ".join(parameter.name for parameter in build_space(prior.bounds)[1])
            raise InputError(f'model.shared: "{name}" is not searched; the searched values are {searched}')
    named = {parameter.name: parameter for parameter in prior.parameters}
    for number, (least, most) in enumerate(prior.space.slots["vp_vs"][..., 0].T, prior.bounds.first):
        vp, vs = named.get(f"vp.{number}"), named.get(f"vs.{number}")
        tied = vp and vs and (least * vs.bounds.high > vp.bounds.low or most * vs.bounds.low < vp.bounds.high)
        if vp and vs and tied and prior.is_shared(vp) and not prior.is_shared(vs):
            raise InputError(f"model.shared: vp.{number} is limited by vs.{number}; share both, or narrow their bounds")
    chained = {"vs": prior.bounds.increasing is not None, "depth": "depth" in prior.space.orderings}
    for family, active in chained.items():
        kinds = ("depth", "thickness") if family == "depth" else ("vs",)
        first = (prior.bounds.increasing or 0) + prior.bounds.first - 1 if family == "vs" else 0
        shared = [prior.is_shared(p) for p in prior.parameters if p.kind in kinds and p.number > first]
        if active and shared != sorted(shared, reverse=True):
            raise InputError(
                f"model.shared: the {family} of a layer depends on the layers above it, so it can be shared only if "
                f"the {family} of those layers is shared too"
            )


def _fault(prior: GivenLayers) -> Fault | None:
    """The first impossible material within the bounds. Its layer is the user's layer, and not the sub-layer."""
    models = prior.models(prior.spanning_points(_SPANNING))
    parent = np.repeat(np.arange(len(prior.bounds.layers)), [layer.sublayers for layer in prior.bounds.layers])
    fault = impossible_rock(models.vp, models.vs, models.density)
    return fault and fault._replace(layer=int(parent[fault.layer]))


def _with_part(law: Law, part: str, bounds: Range) -> Law:
    return law._replace(gradient=bounds) if part == "gradient" else law._replace(exponent=bounds)


def _culprit(prior: GivenLayers, model: keys.Model, fault: Fault) -> str:
    """The key that causes the fault. It is a gradient or an exponent if the layer is possible without that term."""
    layer, number = prior.bounds.layers[fault.layer], fault.layer + prior.bounds.first

    def key(name: str) -> str:
        name = "poisson" if name == "vp" and not (model.layers[number - 1].vp or model.vp) else name
        return f"model.layers[{number}].{name}" if getattr(model.layers[number - 1], name) else f"model.{name}"

    def persists(name: str, law: Law) -> bool:
        layers = list(prior.bounds.layers)
        layers[fault.layer] = replace(layer, **{name: law})  # type: ignore[arg-type]
        found = _fault(GivenLayers(replace(prior.bounds, layers=tuple(layers))))
        return found is not None and (found.layer, found.properties) == (fault.layer, fault.properties)

    laws = {name: law for name in ("vs", "vp", "density") if isinstance(law := getattr(layer, name), Law)}
    for name, part in ((name, part) for name in laws for part in ("gradient", "exponent")):
        bounds = getattr(laws[name], part)
        # A sliver of a range keeps the parameter, so that the same models are tried.
        ends = (Range(end, end + 1e-12 if bounds.searched else end) for end in (0.0, *bounds))
        trials = (persists(name, _with_part(laws[name], part, end)) for end in ends)
        if bounds != ZERO and not next(trials):
            at_low, at_high = trials
            side = "" if at_low == at_high else f"the {'lower' if at_low else 'upper'} bound of "
            return f"{side}{key(name)}.{part}"
    return " and ".join(map(key, fault.properties))


def check_rock(prior: GivenLayers, model: keys.Model) -> None:
    if fault := _fault(prior):
        culprit = _culprit(prior, model, fault)
        number = fault.layer + prior.bounds.first
        raise InputError(f"model.layers[{number}]: within its bounds, {fault.cause}. The cause is {culprit}")


def check_models(prior: GivenLayers, model: keys.Model, data: Sequence[DataSet]) -> None:
    check_rock(prior, model)
    models = prior.models(prior.spanning_points(_SPANNING))
    counts = [layer.sublayers for layer in prior.bounds.layers]
    number = np.repeat(np.arange(len(counts)) + prior.bounds.first, counts)
    if (soft := models.vp < np.sqrt(2) * models.vs * (1 - 1e-9)).any():
        warn(f"model.layers[{number[soft.any(axis=0)][0]}]: the bounds allow a negative Poisson's ratio")
    check_data(data, models)

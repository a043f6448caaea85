"""From a checked configuration to a problem whose layering is unknown."""

from pathlib import Path
from typing import Any

from jaxseis.configuration import schema
from jaxseis.configuration.data_entries import data_sets
from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import DEEPEST_SEA, velocity_ratio
from jaxseis.core.ranges import Range
from jaxseis.priors.bounds import Law
from jaxseis.priors.layering import Ground
from jaxseis.problems.layered import Search
from jaxseis.problems.tasks import OpenProblem

_METRES = 'for m, put units = "m" at the top'
_SOIL_KEYS = ("water_table", "dry_ratio", "rock_ratio")
_PLAIN_KEYS = ("vs", "depth", "mean_count", "surface", "step", "jump", "jumps", "reversals", "water_depth", *_SOIL_KEYS)


def _materials(model: schema.UnknownLayers) -> dict[str, Any]:
    found: dict[str, Any] = {}
    vp = model.vp or (model.poisson and schema.Tied("poisson", model.poisson))
    if isinstance(vp, Law) or (model.vp and model.poisson):
        raise InputError("model.vp: with unknown layers give one of a relation, { ratio = ... } and poisson")
    if vp and (given := [key for key in _SOIL_KEYS if getattr(model, key)]):
        raise InputError(f"model.{given[0]}: it shapes the default Vp, which vp or poisson replaces; give only one")
    if isinstance(vp, schema.Tied):
        found |= {"vp": "ratio", "ratio": vp.bounds if vp.by == "ratio" else Range(*map(velocity_ratio, vp.bounds))}
    elif vp:
        found["vp"] = vp
    if isinstance(model.density, Law) and (model.density.varies or not 0.05 < model.density.value.high < 25):
        raise InputError("model.density: with unknown layers give a relation, or one value or range in g/cm³")
    if model.density:
        found["density"] = model.density.value if isinstance(model.density, Law) else model.density
    if model.q:
        found |= {"q": (model.q.a, model.q.b)} if isinstance(model.q, schema.QLaw) else {"constant_q": model.q}
    return found


def _ground(model: schema.UnknownLayers) -> Ground:
    given = {key: value for key in _PLAIN_KEYS if (value := getattr(model, key)) is not None}
    if model.shared:
        raise InputError("model.shared: sites can share only layers that are given; remove it, or list the layers")
    if model.increasing and model.reversals:
        raise InputError("model.reversals: increasing allows none; give only one of them")
    given |= ({"counts": model.count} if model.count else {}) | ({"reversals": 0.0} if model.increasing else {})
    ground = Ground(**given | _materials(model))
    if ground.vs.high > 10:
        raise InputError(
            f'model.vs: {ground.vs.high:g} km/s is faster than any rock; for m/s, put units = "m" at the top'
        )
    if ground.depth and ground.depth.high > 1000:
        raise InputError(f"model.depth: {ground.depth.high:g} km is too deep for flat layers; {_METRES}")
    if ground.water_table.low >= 0.5:
        raise InputError(f"model.water_table: none lies {ground.water_table.low:g} km deep; {_METRES}")
    if ground.water_depth and ground.water_depth.high > DEEPEST_SEA:
        raise InputError(f"model.water_depth: no water is {ground.water_depth.high:g} km deep; {_METRES}")
    if ground.water_depth and model.water_table:
        raise InputError("model.water_table: under water all soil is saturated; remove it, or water_depth")
    if ground.surface and not ground.vs.low < ground.surface.low < ground.surface.high < ground.vs.high:
        raise InputError("model.surface: it must lie inside model.vs")
    if ground.reversals + ground.jumps > 1:
        raise InputError(f"model.reversals: with jumps = {ground.jumps:g}, the chances sum to more than 1")
    return ground


def open_problem(config: schema.Unlayered, folder: Path, title: str) -> OpenProblem:
    ground = _ground(config.model)
    if given := sorted(config.search.model_fields_set - {"seed", "precision"}):
        warn(f"search: with unknown layers there is no search, so {listed(given)} is not used; see [sampling]")
    problem = OpenProblem(ground, tuple(data_sets(config, folder, title, True)), Search(**dict(config.search)))
    if drilled := list(dict.fromkeys(data.site for data in problem.data if data.bedrock)):
        warn(f"with unknown layers none is the bedrock, so the depths listed for {listed(drilled, 6)} are not used")
    for task in problem.tasks():
        longest = max(data.scale().long for data in task.data)
        if ground.depth and (ground.depth.low > longest or ground.depth.high > max(30 * longest, 0.3)):
            raise InputError(
                f"model.depth: {ground.depth.low:g} to {ground.depth.high:g} km lies far below what the data of "
                f"{task.sites[0]} can sense, {longest:.2g} km at most; {_METRES}"
            )
        models = task.prior_models(0, 512)
        for data in task.data:
            data.check(models, f"data[{data.entry}] ({data.name})")
    return problem

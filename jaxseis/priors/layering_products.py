"""The products that the prior of unknown layers defines itself, and the signs that the data disagree with it."""

import numpy as np

from jaxseis.core.layers import LayeredModel, mean_vs, tops
from jaxseis.priors.known import BEDROCK, INTERFACE, MOHO, Known
from jaxseis.priors.layering import Layering
from jaxseis.results.boundaries import SEDIMENT, moho_depth
from jaxseis.results.result import Quantities

_UPPERMOST_MANTLE = 20.0  # km
# A posterior is concentrated at a bound if more than _PRESSED of the draws lie in the outer _END of the range.
_PRESSED, _END = 0.35, 0.05
# A bedrock is not detected if the mean Vs below it is less than _LEAST_RISE times the mean above it. Each mean is
# taken over a factor of _WINDOW in depth.
_LEAST_RISE, _WINDOW = 1.35, 1.3
_NAMES = {BEDROCK: "the bedrock", MOHO: "the Moho", INTERFACE: "the interface"}


def _means(ground: LayeredModel, top: np.ndarray, bottom: np.ndarray, least_vs: float = 0) -> tuple[np.ndarray, ...]:
    """Vs and Vp/Vs from the travel times between two depths, through the layers of at least ``least_vs``."""
    inside = np.diff(tops(ground).clip(top[:, None], bottom[:, None]), axis=1, append=bottom[:, None])
    inside = np.where((ground.vs >= least_vs) & (inside > 1e-4 * bottom[:, None]), inside, 0)
    s_time, p_time = np.sum(inside / ground.vs, axis=1), np.sum(inside / ground.vp, axis=1)
    with np.errstate(invalid="ignore"):
        return inside.sum(axis=1) / s_time, s_time / p_time


def own_products(space: Layering, parameters: np.ndarray, ground: LayeredModel) -> Quantities:
    """For ``parameters`` ``[parameter, model]`` and their models without water. They replace others of their names."""
    found: Quantities = {}
    kinds, values = space.layout.known, space.values(parameters)
    for row, (kind, depth) in enumerate(zip(kinds, np.exp(space.stack(parameters).known_depths), strict=True)):
        if kind == BEDROCK:
            found["basement depth"] = ("km", depth)
        elif kind == INTERFACE:
            found[f"interface {kinds[: row + 1].count(INTERFACE)} depth"] = ("km", depth)
        elif kind == MOHO:
            # Waves alone often leave open which step is the Moho. Ground as fast as the mantle then counts as mantle.
            by_vs = moho_depth(ground)
            depth = np.where((by_vs >= np.exp(space.known[row, 0])) & (by_vs < 0.999 * depth), by_vs, depth)
            found["Moho depth"] = ("km", depth)
            crust, mantle = _means(ground, 0 * depth, depth, SEDIMENT), _means(ground, depth, depth + _UPPERMOST_MANTLE)
            for name, (vs, ratio) in (("crustal", crust), ("mantle", mantle)):
                found[f"{name} Vs"] = ("km/s", vs)
                # Under a relation, Vp/Vs is only what that relation says of Vs.
                found |= {f"{name} Vp/Vs": ("", ratio)} if values.keys() & {"rock_ratio", "ratio"} else {}
    names = {"xi": "crustal anisotropy" if MOHO in kinds else "anisotropy", "mantle_xi": "mantle anisotropy"}
    return found | {name: ("", np.asarray(values[key])) for key, name in names.items() if key in values}


def _pressed_end(shares: np.ndarray) -> int | None:
    """0 or 1, for the draws of a value as ``shares`` of its range."""
    return next((end for end in (0, 1) if np.mean(np.abs(shares - end) < _END) > _PRESSED), None)


def _is_unseen_bedrock(ground: LayeredModel, depth: np.ndarray) -> bool:
    above, below = _means(ground, depth / _WINDOW, depth)[0], _means(ground, depth, depth * _WINDOW)[0]
    return bool(np.median(below / above) < _LEAST_RISE and np.median(mean_vs(ground, depth[:, None])) < SEDIMENT)


def conflicts(space: Layering, known: Known, parameters: np.ndarray, ground: LayeredModel) -> list[str]:
    """Messages for the places where the posterior's draws show that the data conflict with the prior."""
    found, stack = [], space.stack(parameters)
    for item, depth, (low, high) in zip(known.interfaces, stack.known_depths, space.known, strict=True):
        if item.kind in _NAMES and (end := _pressed_end((depth - low) / (high - low))) is not None:
            remedy = f"check {item.key}" if item.key else "give a wider range, as in known = [{ moho = [5, 90] }]"
            found.append(
                f"the posterior depth of {_NAMES[item.kind]} is concentrated at the {('top', 'bottom')[end]} of its "
                f"range; {remedy}"
            )
        elif item.kind == BEDROCK and _is_unseen_bedrock(ground, np.exp(depth)):
            found.append(f"the posterior shows little or no increase of Vs at the known bedrock; check {item.key}")
    for bound, (top, bottom, least, most) in zip(known.bounds, space.bounds, strict=True):
        ones = np.ones(len(ground.vs))
        vs, ratio = _means(ground, top * ones, max(bottom, 1.001 * top + 1e-6) * ones)
        mean = vs if bound.quantity == "vs" else vs * ratio
        # The end of a very wide range is taken as that of a range of a factor of 2.
        margin = (most / max(least, most / 2)) ** _END
        for side, is_near in (("lower", mean < least * margin), ("upper", mean > most / margin)):
            if is_near.mean() > _PRESSED:
                found.append(
                    f"the posterior of {bound.quantity.capitalize()} is concentrated at the {side} bound of "
                    f"{bound.key}; check this constraint"
                )
    watched = {"xi", "mantle_xi", *(("rock_ratio",) if MOHO in space.layout.known else ())}
    for name, shares in zip(space.layout.shared, stack.unit, strict=False):
        if name in watched and (end := _pressed_end(shares)) is not None:
            found.append(
                f"the posterior of {name} is concentrated at its {('lower', 'upper')[end]} bound; widen model.{name}"
            )
    return found

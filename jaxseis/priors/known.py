"""Constraints on unknown layers: the depths of some interfaces, and bounds on Vs or Vp."""

import math
from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LEAST_RATIO
from jaxseis.core.ranges import Range
from jaxseis.priors import keys

BEDROCK, MOHO, INTERFACE = "bedrock", "moho", "interface"
JOIN = "join"  # the interface that is implied where one bound ends and another starts
_BOREHOLE = 0.01  # a depth that is given as one number may move by this share of itself
_AT_JOIN = 0.002  # and a join by this share


class KnownInterface(NamedTuple):
    """A ``depth`` may start at 0 or end at infinity, where only its other end is known."""

    kind: str
    depth: Range
    key: str = ""  # where the user gave it
    is_listed: bool = False  # with the site's data, and not in the prior


class VelocityBound(NamedTuple):
    quantity: str  # "vs" or "vp"
    depth: Range
    velocity: Range
    key: str = ""


class Known(NamedTuple):
    interfaces: tuple[KnownInterface, ...] = ()
    bounds: tuple[VelocityBound, ...] = ()

    @property
    def entries(self) -> list[KnownInterface | VelocityBound]:
        return [*self.interfaces, *self.bounds]

    def find(self, kind: str) -> KnownInterface | None:
        return next((item for item in self.interfaces if item.kind == kind), None)

    def without_keys(self) -> "Known":
        """The same constraints without the keys that gave them, so that equal constraints compare equal."""
        interfaces = (KnownInterface(item.kind, item.depth) for item in self.interfaces)
        return Known(tuple(interfaces), tuple(bound._replace(key="") for bound in self.bounds))

    def with_own(self, own: "Known") -> "Known":
        """With what one site adds. Its bedrock and its Moho replace the common ones."""
        common = tuple(item for item in self.interfaces if item.kind == INTERFACE or not own.find(item.kind))
        return Known(common + own.interfaces, self.bounds + own.bounds)


def held(depth: Range, share: float = _BOREHOLE) -> Range:
    """One number becomes a narrow range."""
    return depth if depth.searched else Range((1 - share) * depth.low, (1 + share) * depth.low)


def known_of(entries: Sequence[keys.Constraint], section: str) -> Known:
    interfaces, bounds = [], []
    for number, entry in enumerate(entries, 1):
        key = f"{section}.known[{number}]"
        for kind in (BEDROCK, MOHO, INTERFACE):
            interfaces += [KnownInterface(kind, held(depth), key)] if (depth := getattr(entry, kind)) else []
        for quantity in ("vs", "vp"):
            if entry.depth and (velocity := getattr(entry, quantity)):
                bounds.append(VelocityBound(quantity, entry.depth, velocity, key))
    return Known(tuple(interfaces), tuple(bounds))


def _contradiction(
    first: KnownInterface | VelocityBound, second: KnownInterface | VelocityBound, cause: str
) -> InputError:
    return InputError(f"{second.key}: {'' if first.key == second.key else f'it contradicts {first.key}: '}{cause}")


def _overlap(first: Range, second: Range) -> bool:
    """Ranges that only touch do not overlap, unless one is a single depth."""
    low, high = max(first.low, second.low), min(first.high, second.high)
    return low < high or (low == high and not (first.searched and second.searched))


def _check_bounds(bounds: Sequence[VelocityBound], vs: Range, may_fall: bool) -> None:
    for bound in bounds:
        if bound.quantity == "vs" and not _overlap(bound.velocity, vs):
            raise InputError(
                f"{bound.key}: the range of vs lies outside model.vs, which is {vs.low:g} to {vs.high:g} km/s"
            )
    for first, second in combinations(bounds, 2):
        if not _overlap(first.depth, second.depth):
            continue
        if first.quantity == second.quantity and not _overlap(first.velocity, second.velocity):
            raise _contradiction(first, second, f"the depth ranges overlap, but the ranges of {first.quantity} do not")
        speeds = {first.quantity: first.velocity, second.quantity: second.velocity}
        if len(speeds) == 2 and speeds["vp"].high <= LEAST_RATIO * speeds["vs"].low:
            raise _contradiction(first, second, f"Vp must be more than {LEAST_RATIO} times Vs")
    for upper, lower in permutations([bound for bound in bounds if bound.quantity == "vs" and not may_fall], 2):
        if upper.depth.low <= lower.depth.high and lower.velocity.high <= upper.velocity.low:
            raise _contradiction(
                upper, lower, "Vs would have to decrease with depth, which this [model] does not allow"
            )


def check_known(known: Known, vs: Range, may_fall: bool) -> None:
    """Refuse the contradictions that show without drawing any model."""
    for first, second in combinations(known.interfaces, 2):
        depths = {first.kind: first.depth, second.kind: second.depth}
        if first.kind == second.kind != INTERFACE:
            raise _contradiction(
                first, second, f"a model can have only one {'Moho' if first.kind == MOHO else first.kind}"
            )
        if depths.keys() == {BEDROCK, MOHO} and depths[MOHO].low < max(x for x in depths[BEDROCK] if x < math.inf):
            raise _contradiction(
                first, second, "the depth range of the bedrock must lie above the depth range of the Moho"
            )
    _check_bounds(known.bounds, vs, may_fall)


def with_joins(known: Known) -> Known:
    """With an interface wherever one bound ends and another starts.

    Without it the layer at that depth would have to meet both bounds, which is not what a user means. A borehole's
    interface at that depth is taken for it.
    """
    bounds, interfaces = [bound for bound in known.bounds if bound.depth.searched], list(known.interfaces)
    joins = {b.depth.low: b.key for a, b in permutations(bounds, 2) if a.depth.high == b.depth.low}
    for depth, key in sorted(joins.items()):
        narrow = held(Range(depth, depth), _AT_JOIN)
        ranges = enumerate(item.depth for item in interfaces)
        if drilled := [n for n, (low, high) in ranges if low <= depth <= high <= (1 + 3 * _BOREHOLE) * low]:
            interfaces[drilled[0]] = interfaces[drilled[0]]._replace(depth=narrow)
        else:
            interfaces.append(KnownInterface(JOIN, narrow, key))

    def trimmed(bound: VelocityBound) -> VelocityBound:
        top, bottom = bound.depth
        depth = Range(top * (1 + _AT_JOIN * (top in joins)), bottom * (1 - _AT_JOIN * (bottom in joins)))
        return bound._replace(depth=depth) if depth.searched else bound

    return Known(tuple(interfaces), tuple(map(trimmed, known.bounds)))

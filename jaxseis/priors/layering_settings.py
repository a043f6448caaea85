"""What the prior of unknown layers assumes, and the defaults that follow from a site's data."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.ranges import ZERO, Range
from jaxseis.data.dataset import DataSet, Scale, scales
from jaxseis.priors.crust import MOHO_AT_SEA, MOHO_ON_LAND
from jaxseis.priors.known import BEDROCK, MOHO, Known, KnownInterface, with_joins
from jaxseis.results.boundaries import CRUST

USUAL_COUNTS = (2, 16)
_ROOM = 1.3  # interfaces may lie this factor above and below all that is known
_OPEN_END = 4.0  # and this factor more where only one end of a range is known
_MARGIN = 1.02  # by this factor a known interface may lie beyond a given range of depth
_FASTEST_TOP = 3.8  # km/s: the end of the default range of a crust's top layer
# Vp/Vs. Dry soil gets the wider range where Vp is bounded, so that a high Vp does not force a high Vs.
_DRY_RATIO, _WIDE_DRY_RATIO = Range(1.55, 2.3), Range(1.45, 6.0)
_ROCK_RATIO, _CRUST_RATIO, _MANTLE_RATIO = Range(1.65, 1.9), Range(1.6, 1.95), Range(1.7, 1.87)


def _rounded(low: float, high: float) -> Range:
    return Range(float(f"{low:.3g}"), float(f"{high:.3g}"))


def _room_for(item: KnownInterface) -> list[float]:
    low, high = item.depth
    return [(low or high / _OPEN_END) / _ROOM, _ROOM * (high if high < math.inf else _OPEN_END * low)]


class LayeringSettings(NamedTuple):
    """The settings of the prior for unknown layers. See docs/posterior-method.md.

    ``scaled`` fills in the defaults that are None here. Counts include the half-space.
    """

    vs: Range = Range(0.03, 5.0)
    depth: Range | None = None
    counts: tuple[int, int] | None = None
    mean_count: float | None = None
    surface: Range | None = None  # contains the top layer's Vs with a probability of 90 %
    step: float = 0.3
    jump: float = 1.2
    jumps: float = 0.12
    reversals: float = 0.35
    water_table: Range = Range(0.0005, 0.05)
    vp: str = "water table"  # or a relation, or "ratio"
    ratio: Range = Range(1.75, 1.75)
    dry_ratio: Range | None = None
    rock_ratio: Range | None = None
    density: str | Range = "ludwig"
    q: tuple[Range, Range] = (Range(1.0, 50.0), ZERO)  # a and b of the law
    constant_q: Range | None = None
    water_depth: Range | None = None
    known: Known = Known()
    crust: bool = False
    mantle_ratio: Range | None = None
    xi: Range | None = None
    mantle_xi: Range | None = None

    def crust_fault(self) -> str:
        """Why these settings leave no room for a crust and a mantle; empty if they do."""
        if self.vs.low > 3.2 or self.vs.high < 4.5:
            return "model.vs must include 3.2 to 4.5 km/s"
        if self.surface and self.surface.high >= CRUST:
            return f"model.surface must end below {CRUST} km/s"
        if self.depth and not self.known.find(MOHO) and not (self.depth.low < 20 and self.depth.high > 40):
            return "model.depth must include 20 to 40 km"
        if self.counts and self.counts[1] < len(self.known.interfaces) + 1 + (not self.known.find(MOHO)):
            return "model.count must allow one more layer"
        return ""

    def _with_moho(self, is_at_sea: bool) -> Known:
        if not self.crust or self.known.find(MOHO):
            return self.known
        low, high = MOHO_AT_SEA if is_at_sea else MOHO_ON_LAND
        if bedrock := self.known.find(BEDROCK):
            low = max(low, *(end for end in bedrock.depth if end < math.inf))
        low, high = (max(low, self.depth.low), min(high, self.depth.high)) if self.depth else (low, high)
        if bedrock and low >= high:
            raise InputError(
                f"{bedrock.key}: this bedrock is too deep, because the Moho must lie between it and {high:g} km"
            )
        return self.known._replace(interfaces=(*self.known.interfaces, KnownInterface(MOHO, Range(low, high))))

    def _given_depth(self, depth: Range, known: Known) -> Range:
        """It widens for a site's listed bedrock, and for the margin of a borehole at its end."""
        ends = list(depth)
        for item in known.interfaces:
            own = [end for end in item.depth if 0 < end < math.inf]
            is_inside = all(depth.low / _MARGIN <= end <= depth.high * _MARGIN for end in own)
            if is_inside and item.depth.low < depth.high and item.depth.high > depth.low:
                ends += own
            elif item.is_listed:
                ends += _room_for(item)
            else:
                raise InputError(
                    f"{item.key}: this depth lies outside model.depth, which is the depth range of all interfaces; "
                    "widen model.depth"
                )
        return Range(min(ends), max(ends))

    def _depth(self, sensed: Sequence[Scale], known: Known) -> Range:
        if self.depth:
            return self._given_depth(self.depth, known)
        short, long = min(s.short for s in sensed), max(s.long for s in sensed)
        # Even long waves leave room for a soft cover, and even short ones for Vs30's depth.
        ends = [max(min(short / 6, 0.01), short / 30), max(0.8 * long, 0.04)]
        ends += [end for item in known.interfaces for end in _room_for(item)]
        # An interface may be needed above a bound's top and at its bottom, but not below the data's reach.
        for top, bottom in (bound.depth for bound in known.bounds):
            ends += [top / _ROOM, top * _ROOM] if top else [min(bottom / _ROOM, ends[0])] if bottom else []
        return _rounded(min(ends), max(ends))

    def _surface(self, sensed: Sequence[Scale], depth: Range) -> Range:
        seen = min((s for s in sensed if s.surface), default=None)
        if seen and seen.surface:
            unseen = (seen.short / 4 / depth.low) ** 0.25 if seen.short > 4 * depth.low else 1
            suggested = Range(seen.surface / 2 / unseen, seen.surface * 1.7)
        else:
            suggested = Range(0.5, 3.6) if self.crust else Range(0.08, 0.6 + 3 * min(20 * depth.low, 1))
        # Whatever the data suggest, the range lies within the bounds, and is not empty.
        least, most = (self.vs.low + np.ptp(self.vs) * np.array(shares) for shares in ([1e-3, 0.01], [0.7, 0.9]))
        low, high = np.clip(_rounded(*suggested), least, most).tolist()
        return Range(min(low, _FASTEST_TOP - 0.3), min(high, _FASTEST_TOP)) if self.crust else Range(low, high)

    def scaled(self, data: Sequence[DataSet]) -> "LayeringSettings":
        if not (sensed := scales(data)):
            if not self.depth:
                raise InputError(
                    "model.depth: the depth range cannot be derived from these data; give the range in which "
                    "interfaces may lie"
                )
            sensed = [Scale(*self.depth)]
        water = self.water_depth if (own := data[0].site.water_depth) is None else Range(own, own) if own else None
        known = with_joins(self._with_moho(water is not None))
        depth, moho = self._depth(sensed, known), known.find(MOHO)

        def closed(item: KnownInterface) -> KnownInterface:
            low, high = item.depth
            deepest = moho.depth.low if moho and moho.depth.low > low else depth.high
            return item._replace(depth=Range(low or depth.low, high if high < math.inf else deepest))

        added = len(known.interfaces) - self.crust
        counts = self.counts or (USUAL_COUNTS[0], USUAL_COUNTS[1] + added)
        if counts[1] <= len(known.interfaces):
            raise InputError(
                f"model.count: {len(known.interfaces)} interfaces are known, which need more than {counts[1]} layers"
            )
        usual_mean = round(float(np.clip(1 + 2 * math.log(depth.high / depth.low), 9, 12)), 1) + added
        has_vp = any(bound.quantity == "vp" for bound in known.bounds)
        return self._replace(
            water_depth=water,
            depth=depth,
            surface=self.surface or self._surface(sensed, depth),
            counts=counts,
            mean_count=self.mean_count or usual_mean,
            known=known._replace(interfaces=tuple(map(closed, known.interfaces))),
            dry_ratio=self.dry_ratio or (_WIDE_DRY_RATIO if has_vp else _DRY_RATIO),
            rock_ratio=self.rock_ratio or (_CRUST_RATIO if self.crust else _ROCK_RATIO),
            mantle_ratio=(self.mantle_ratio or _MANTLE_RATIO) if self.crust else None,
            mantle_xi=(self.mantle_xi or self.xi) if self.crust else None,
        )

    def shared(self, data: Sequence[DataSet]) -> dict[str, Range]:
        """The values that hold for the whole site, once it is ``scaled``. Q is left out where no data see it."""
        of_soil = ("dry_ratio", "rock_ratio", "mantle_ratio", *(() if self.water_depth else ("water_table",)))
        keys = (*{"ratio": ("ratio",), "water table": of_soil}.get(self.vp, ()), "water_depth", "xi", "mantle_xi")
        found = {key: value for key in keys if (value := getattr(self, key))}
        found |= {} if isinstance(self.density, str) else {"density": self.density}
        if any(item.sees() & {"qp", "qs"} for item in data):
            found |= {"q": self.constant_q} if self.constant_q else {"q.a": self.q[0]}
            found |= {"q.b": self.q[1]} if self.q[1] != ZERO and not self.constant_q else {}
        return found

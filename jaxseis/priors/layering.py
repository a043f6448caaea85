"""The prior of ground whose layers are unknown.

The number of interfaces is Poisson, and each is uniform in ln(depth). Going down, w = ln[(Vs − least)/(most − Vs)]
walks at random: a small step up, a smaller one down, or a jump up. In soil w is ln Vs; in rock it slows towards the
fastest that is allowed. Vp, density and Q follow from Vs through a few unknowns that the whole site shares.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.moves import Move
from jaxseis.core.arrays import AnyArray
from jaxseis.core.errors import InputError
from jaxseis.core.layers import SEA_DENSITY, SEA_VP, LayeredModel
from jaxseis.core.ranges import ZERO, Range
from jaxseis.data.dataset import DataSet, Scale, scales
from jaxseis.forward.batching import together
from jaxseis.forward.elementary import column_sums
from jaxseis.priors import layer_moves
from jaxseis.priors.box import in_unit_box
from jaxseis.priors.layer_moves import UNUSED, Stack
from jaxseis.priors.materials import Rules, layered_model

_CONSTANTS = {
    "least_ratio": math.sqrt(2),
    "most_ratio": 1e6,
    "dry": False,
    "water_vp": SEA_VP,
    "water_density": SEA_DENSITY,
}
_FALL = 0.75  # a step down, as a share of one up


def _rounded(low: float, high: float) -> Range:
    return Range(float(f"{low:.3g}"), float(f"{high:.3g}"))


class LayeringSettings(NamedTuple):
    """What the prior assumes; see docs/sampling.md. None follows from the data. Counts include the half-space."""

    vs: Range = Range(0.03, 5.0)
    depth: Range | None = None
    counts: tuple[int, int] = (2, 16)
    mean_count: float | None = None
    surface: Range | None = None  # holds the top layer's Vs nine times in ten
    step: float = 0.3
    jump: float = 1.2
    jumps: float = 0.12
    reversals: float = 0.35
    water_table: Range = Range(0.0005, 0.05)
    vp: str = "water table"  # or a relation, or "ratio"
    ratio: Range = Range(1.75, 1.75)
    dry_ratio: Range = Range(1.55, 2.3)
    rock_ratio: Range = Range(1.65, 1.9)
    density: str | Range = "ludwig"
    q: tuple[Range, Range] = (Range(1.0, 50.0), ZERO)  # a and b of the law
    constant_q: Range | None = None
    water_depth: Range | None = None

    def scaled(self, data: Sequence[DataSet]) -> "LayeringSettings":
        if not (known := scales(data)):
            if not self.depth:
                raise InputError("model.depth: the data do not say how deep they sense, so give the interfaces' range")
            known = [Scale(*self.depth)]
        short, long = min(s.short for s in known), max(s.long for s in known)
        # Even long waves leave room for a soft cover, and even short ones for Vs30's depth.
        depth = self.depth or _rounded(max(min(short / 6, 0.01), short / 30), max(0.8 * long, 0.04))
        seen = min((s for s in known if s.surface), default=None)
        if seen and seen.surface:
            unseen = (seen.short / 4 / depth.low) ** 0.25 if seen.short > 4 * depth.low else 1
            suggested = Range(seen.surface / 2 / unseen, seen.surface * 1.7)
        else:
            suggested = Range(0.08, 0.6 + 3 * min(20 * depth.low, 1))
        # Whatever the data suggest, the range lies within the bounds, and is not empty.
        least, most = (self.vs.low + np.ptp(self.vs) * np.array(shares) for shares in ([1e-3, 0.01], [0.7, 0.9]))
        inside = Range(*np.clip(_rounded(*suggested), least, most).tolist())
        mean = self.mean_count or round(float(np.clip(1 + 2 * math.log(depth.high / depth.low), 9, 12)), 1)
        water = self.water_depth if (own := data[0].site.water_depth) is None else Range(own, own) if own else None
        return self._replace(water_depth=water, depth=depth, surface=self.surface or inside, mean_count=mean)

    def shared(self, data: Sequence[DataSet]) -> dict[str, Range]:
        """The values that hold for the whole site. Q is left out where no data see it."""
        keys = {"ratio": ("ratio",), "water table": ("dry_ratio", "rock_ratio", "water_table")}.get(self.vp, ())
        found = {key: getattr(self, key) for key in keys}
        if self.water_depth:
            found = {key: x for key, x in found.items() if key != "water_table"} | {"water_depth": self.water_depth}
        found |= {} if isinstance(self.density, str) else {"density": self.density}
        if any(item.sees() & {"qp", "qs"} for item in data):
            found |= {"q": self.constant_q} if self.constant_q else {"q.a": self.q[0]}
            found |= {"q.b": self.q[1]} if self.q[1] != ZERO and not self.constant_q else {}
        return found


class _Layout(NamedTuple):
    interfaces: int
    shared: tuple[str, ...]
    settings: int  # of the data sets
    rules: Rules


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layering:
    """Parameters are a ``Stack``: those in the unit box, the interfaces' ln(depth), and the layers' ln(Vs)."""

    vs: AnyArray
    span: AnyArray  # of ln(depth)
    log_counts: AnyArray  # [interfaces + 1]: the chance of each number of interfaces
    surface: AnyArray  # the mean and deviation of the top layer's w
    steps: AnyArray  # [down, up and jump; chance and size]
    limits: AnyArray  # [shared, low and high]
    layout: _Layout = field(metadata={"static": True})

    @property
    def size(self) -> int:
        return len(self.layout.shared) + self.layout.settings + 2 * self.layout.interfaces + 1

    def stack(self, parameters: AnyArray) -> Stack:
        unit = len(self.layout.shared) + self.layout.settings
        return Stack(
            parameters[:unit],
            parameters[unit : unit + self.layout.interfaces],
            parameters[unit + self.layout.interfaces :],
        )

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        size, chances = self.layout.interfaces, np.exp(np.asarray(self.log_counts, float))
        used = rng.choice(size + 1, count, p=chances / chances.sum())
        depths = np.where(
            np.arange(size)[:, None] < used, rng.uniform(self.span[0], self.span[1], (size, count)), UNUSED
        )
        chances, sizes = np.asarray(self.steps, float).T
        kinds = rng.choice(3, (size, count), p=chances / chances.sum())
        steps = np.where(depths < UNUSED, (sizes * [-1, 1, 1])[kinds] * np.abs(rng.standard_normal(kinds.shape)), 0)
        w = np.cumsum(np.vstack([rng.normal(self.surface[0], self.surface[1], count), steps]), axis=0).clip(-12, 12)
        unit = rng.random((len(self.layout.shared) + self.layout.settings, count))
        return np.vstack([unit, np.sort(depths, axis=0), np.log(self.vs[0] + np.ptp(self.vs) / (1 + np.exp(-w)))])

    def contains(self, parameters: Array) -> Array:
        stack = self.stack(parameters)
        padded = stack.speeds == jnp.take_along_axis(stack.speeds, stack.layer, axis=0)
        return in_unit_box(stack.unit) & padded.all(axis=0) & jnp.isfinite(self.log_density(parameters))

    def log_density(self, parameters: Array) -> Array:
        stack = self.stack(parameters)
        used, count, vs = stack.depths < UNUSED, stack.used, jnp.exp(stack.speeds)
        above, below = vs - self.vs[0], self.vs[1] - vs
        w, log_slope = together((jnp.log(above / below), jnp.log(vs * (self.vs[1] - self.vs[0]) / (above * below))))
        step = jnp.diff(w, axis=0)
        down, up, jump = (p / size * jnp.exp(-0.5 * (step / size) ** 2) for p, size in self.steps)
        walk = jnp.log(jnp.where(step < 0, down, up + jump) * math.sqrt(2 / math.pi)) + log_slope[1:]
        # Sorted depths have k! times the density of independent ones.
        order = jnp.log(jnp.arange(1, len(used) + 1, dtype=parameters.dtype)[:, None] / (self.span[1] - self.span[0]))
        total = column_sums(jnp.where(used, walk + order, 0)) + self.log_counts[count]
        total += log_slope[0] - 0.5 * ((w[0] - self.surface[0]) / self.surface[1]) ** 2
        return jnp.where(stack.within(self.span) & jnp.isfinite(total), total, -jnp.inf)

    def values(self, parameters: AnyArray) -> dict[str, AnyArray]:
        """The shared unknowns, each ``[model]``: log-uniform, but for a range that starts at 0."""
        xp = parameters.__array_namespace__()
        return {
            name: xp.where(low > 0, low * (high / xp.maximum(low, 1e-30)) ** parameter, high * parameter)
            for name, (low, high), parameter in zip(self.layout.shared, self.limits, parameters, strict=False)
        }

    def model(self, parameters: Any, site: AnyArray | int = 0) -> LayeredModel:
        """Unused layers lie on the half-space, and are of its material. The water table splits a layer."""
        xp, stack, values = parameters.__array_namespace__(), self.stack(parameters), self.values(parameters)
        bases, vs = xp.exp(stack.depths), xp.exp(stack.speeds)
        deepest = xp.max(xp.where(stack.depths < UNUSED, bases, 0), axis=0)
        given = values | _CONSTANTS | ({"qp": values["q"], "qs": values["q"]} if "q" in values else {})
        if "water_table" in values:
            table = values["water_table"]
            edges = xp.concatenate([xp.zeros_like(bases[:1]), bases, xp.full_like(bases[:1], np.inf)])
            given["dry"] = edges < table
            vs = xp.where(given["dry"], xp.concatenate([vs, vs[-1:]]), xp.concatenate([vs[:1], vs]))
            bases, deepest = xp.clip(table, edges[:-1], edges[1:]), xp.maximum(deepest, table)
        edges = xp.concatenate([xp.zeros_like(bases[:1]), xp.minimum(bases, deepest), deepest[None]])
        return layered_model(xp.diff(edges, axis=0), vs, self.layout.rules, given)

    def anisotropy(self, parameters: Any, site: AnyArray | int = 0) -> Any:
        return None

    def features(self, parameters: AnyArray) -> AnyArray:
        """The stack's own, and the dry share of the ground above some depths."""
        xp, found = parameters.__array_namespace__(), self.stack(parameters).averages(self.span)
        if "water_table" not in self.layout.shared:
            return found
        depths = xp.exp(self.span[0] + (self.span[1] - self.span[0]) * np.linspace(0.1, 0.9, 12, dtype=found.dtype))
        return xp.concatenate([found, 0.2 * xp.minimum(self.values(parameters)["water_table"] / depths[:, None], 1)])

    def cost(self, parameters: Array) -> Array:
        return self.stack(parameters).used.astype(parameters.dtype)

    def moves(self) -> Sequence[Move]:
        return layer_moves.moves(self.stack, self.span)

    def schedule(self) -> Sequence[int]:
        return layer_moves.SCHEDULE

    def numbers(self) -> int:
        return layer_moves.NUMBERS


def layering(settings: LayeringSettings, shared: Mapping[str, Range], searched: int) -> Layering:
    """For ``settings`` that are scaled to a site's data, which have that many ``searched`` settings of their own."""
    assert settings.depth and settings.surface and settings.mean_count
    counts = np.arange(settings.counts[1])
    log_counts = counts * math.log(max(settings.mean_count - 1, 1e-3)) - np.cumsum(np.log(counts.clip(1)))
    low, high = (math.log((v - settings.vs.low) / (settings.vs.high - v)) for v in settings.surface)
    rising = max(1 - settings.reversals - settings.jumps, 0)
    density = settings.density if isinstance(settings.density, str) else "value"
    quality = "law" if "q.a" in shared else "value" if "q" in shared else "elastic"
    return Layering(
        np.array(settings.vs),
        np.log(settings.depth),
        np.where(counts + 1 >= settings.counts[0], log_counts, -np.inf),
        np.array([(low + high) / 2, (high - low) / 3.29]),
        np.array(
            [[settings.reversals, _FALL * settings.step], [rising, settings.step], [settings.jumps, settings.jump]]
        ),
        np.array(list(shared.values())).reshape(-1, 2),
        _Layout(len(counts) - 1, tuple(shared), searched, Rules((settings.vp,), (density,), (quality,), (quality,))),
    )

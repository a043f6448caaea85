"""The prior of a model whose layers are unknown.

The number of interfaces is Poisson, and each is uniform in ln(depth). A known interface is one more, within its own
range. Vs follows a random walk down the layers. Vp, density and Q follow from Vs through a few unknowns that the whole
site shares. Bounds on Vs or Vp restrict all this to the models that meet them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms import subset_simulation
from jaxseis.algorithms.moves import Move
from jaxseis.algorithms.subset_simulation import POPULATION
from jaxseis.core.arrays import AnyArray
from jaxseis.core.layers import SEA_DENSITY, SEA_VP, LayeredModel
from jaxseis.core.ranges import Range
from jaxseis.data.predicting import in_precision
from jaxseis.forward.elementary import column_sums
from jaxseis.priors import layer_moves
from jaxseis.priors.box import in_unit_box
from jaxseis.priors.crust import CrustalWalk, is_mantle
from jaxseis.priors.known import BEDROCK, MOHO
from jaxseis.priors.layer_moves import UNUSED, Stack
from jaxseis.priors.layering_settings import LayeringSettings
from jaxseis.priors.materials import Rules, layered_model
from jaxseis.priors.walk import Interfaces, RandomWalk, Walk, step_table, surface_of
from jaxseis.results.boundaries import CRUST

_CONSTANTS = {
    "least_ratio": math.sqrt(2),
    "most_ratio": 1e6,
    "dry": False,
    "water_vp": SEA_VP,
    "water_density": SEA_DENSITY,
}
# If at least this share of the models meets the bounds, draws are made by rejection, which makes them independent.
_LEAST_FOR_REJECTION = 0.01


class _Layout(NamedTuple):
    interfaces: int
    shared: tuple[str, ...]
    settings: int  # of the data sets
    rules: Rules
    known: tuple[str, ...]  # the kind of each known interface
    bounded: tuple[str, ...]  # the quantity of each bound


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layering:
    """Parameters are a ``Stack``: those in the unit box, the interfaces' ln(depth), the layers' ln(Vs), and the row of
    each known interface."""

    walk: Walk
    span: AnyArray  # of ln(depth)
    log_counts: AnyArray  # [interfaces + 1]: the chance of each number of interfaces
    limits: AnyArray  # [shared, low and high]
    known: AnyArray  # [known interface, low and high]: of ln(depth)
    bounds: AnyArray  # [bound; top, bottom, least and most]
    layout: _Layout = field(metadata={"static": True})

    @property
    def size(self) -> int:
        return len(self.layout.shared) + self.layout.settings + 2 * self.layout.interfaces + 1 + len(self.layout.known)

    def stack(self, parameters: AnyArray) -> Stack:
        unit, rows = len(self.layout.shared) + self.layout.settings, self.layout.interfaces
        known = unit + 2 * rows + 1
        return Stack(
            parameters[:unit], parameters[unit : unit + rows], parameters[unit + rows : known], parameters[known:]
        )

    def interfaces(self, depths: AnyArray, known: AnyArray) -> Interfaces:
        """From those fields of a ``Stack``."""
        rows, of = np.arange(len(depths), dtype=depths.dtype)[:, None], dict(zip(self.layout.known, known, strict=True))
        is_bedrock = of[BEDROCK] == rows if BEDROCK in of else None
        return Interfaces(depths, is_bedrock, *((of[MOHO] == rows, of[MOHO] < rows) if MOHO in of else (None, None)))

    def _unrestricted_draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        size, chances = self.layout.interfaces, np.exp(np.asarray(self.log_counts, float))
        used, ranges = rng.choice(size + 1, count, p=chances / chances.sum()), np.tile(self.span, (size, 1))
        ranges[: len(self.known)] = self.known
        depths = rng.uniform(ranges[:, :1], ranges[:, 1:], (size, count))
        depths = np.where(np.arange(size)[:, None] < used, depths, UNUSED)
        known = np.sum(depths < depths[: len(self.known), None], axis=1)
        depths = np.sort(depths, axis=0)
        speeds = self.walk.draw(rng, self.interfaces(depths, known))
        return np.vstack([rng.random((len(self.layout.shared) + self.layout.settings, count)), depths, speeds, known])

    def _restriction(self) -> "_Restriction":
        leaves, tree = jax.tree.flatten(in_precision(self, np.float32))
        with jax.ensure_compile_time_eval(), jax.enable_x64(False):
            return _restriction(tree, tuple((x.tobytes(), x.shape) for x in leaves))

    def unmet_bounds(self) -> list[int]:
        """Empty if some model meets all the bounds. Otherwise those that could not be met together."""
        if not self.layout.bounded or (found := self._restriction()).share >= _LEAST_FOR_REJECTION:
            return []
        return np.flatnonzero(np.mean(self.violation(found.population) > 1e-6, axis=1) > 0.2).tolist()

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if not self.layout.bounded:
            return self._unrestricted_draw(rng, count)
        (share, population), parts = self._restriction(), list[np.ndarray]()
        while (missing := count - sum(part.shape[1] for part in parts)) > 0:
            if share >= _LEAST_FOR_REJECTION:
                trials = self._unrestricted_draw(rng, min(math.ceil(1.2 * missing / share) + 16, 100_000))
                parts.append(trials[:, ~self.violation(trials).any(axis=0)])
            elif parts:
                with jax.enable_x64(False):
                    parts.append(subset_simulation.refreshed(in_precision(self, np.float32), parts[-1], rng))
            else:
                parts.append(rng.permutation(population, axis=1))
        return np.hstack([population[:, :0], *parts], dtype=float)[:, :count]

    def contains(self, parameters: Array) -> Array:
        stack = self.stack(parameters)
        padded = stack.speeds == jnp.take_along_axis(stack.speeds, stack.layer, axis=0)
        distinct = stack.is_known.any(axis=0).sum(axis=0) == len(stack.known)
        return in_unit_box(stack.unit) & padded.all(axis=0) & distinct & jnp.isfinite(self.log_density(parameters))

    def unrestricted_log_density(self, parameters: Array) -> Array:
        stack = self.stack(parameters)
        count, rows = stack.used, jnp.arange(1, len(stack.depths) + 1, dtype=parameters.dtype)[:, None]
        # Sorted depths have k! times the density of k independent ones. The known ones are told apart.
        order = jnp.where(rows <= count - len(stack.known), jnp.log(rows / (self.span[1] - self.span[0])), 0)
        total = column_sums(order) + self.log_counts[count]
        total += self.walk.log_density(stack.speeds, self.interfaces(stack.depths, stack.known))
        inside = stack.within(self.span) & jnp.isfinite(total)
        if self.layout.known:
            depths, (low, high) = stack.known_depths, self.known.T[..., None]
            inside &= jnp.all((depths >= low) & (depths <= high) & (stack.known >= 0) & (stack.known < count), axis=0)
        return jnp.where(inside, total, -jnp.inf)

    def violation(self, parameters: Any) -> AnyArray:
        """``[bound, model]``: by what share Vs or Vp lies outside each bound, weighted by the share of its depths."""
        xp, (tops, model) = parameters.__array_namespace__(), self._layers(parameters, with_water=False)
        bases, found = xp.concatenate([tops[1:], xp.full_like(tops[:1], np.inf)]), []
        for quantity, (top, bottom, least, most) in zip(self.layout.bounded, self.bounds, strict=True):
            velocity, inside = getattr(model, quantity), xp.minimum(bases, bottom) - xp.maximum(tops, top)
            outside = xp.maximum(xp.maximum(least / velocity, velocity / most) - 1, 0)
            weight = 0.01 + inside / (bottom - top + 1e-9)
            found.append(
                xp.sum(xp.where((bases > tops) & (bases > top) & (tops <= bottom), weight * outside, 0), axis=0)
            )
        return xp.stack(found)

    def log_density(self, parameters: Array) -> Array:
        density = self.unrestricted_log_density(parameters)
        return (
            jnp.where(self.violation(parameters).sum(axis=0) == 0, density, -jnp.inf)
            if self.layout.bounded
            else density
        )

    def values(self, parameters: AnyArray) -> dict[str, AnyArray]:
        """The shared unknowns, each ``[model]``: log-uniform, but for a range that starts at 0."""
        xp = parameters.__array_namespace__()
        return {
            name: xp.where(low > 0, low * (high / xp.maximum(low, 1e-30)) ** parameter, high * parameter)
            for name, (low, high), parameter in zip(self.layout.shared, self.limits, parameters, strict=False)
        }

    def _by_layer(self, parameters: Any) -> tuple[Any, dict[str, Any]]:
        """The tops of the layers, and Vs and the shared values for each. The water table splits a layer."""
        xp, stack, values = parameters.__array_namespace__(), self.stack(parameters), self.values(parameters)
        bases, own = xp.exp(stack.depths), {"vs": xp.exp(stack.speeds)}
        if MOHO in self.layout.known:
            below = is_mantle(self.interfaces(stack.depths, stack.known))
            for key, of_mantle in (("rock_ratio", "mantle_ratio"), ("xi", "mantle_xi")):
                own |= {key: xp.where(below, values[of_mantle], values.get(key, 1))} if of_mantle in values else {}
        deepest = xp.max(xp.where(stack.depths < UNUSED, bases, 0), axis=0)
        if "water_table" in values:
            table = values["water_table"]
            edges = xp.concatenate([xp.zeros_like(bases[:1]), bases, xp.full_like(bases[:1], np.inf)])
            dry = edges < table
            own = {
                key: xp.where(dry, xp.concatenate([x, x[-1:]]), xp.concatenate([x[:1], x])) for key, x in own.items()
            }
            own["dry"], bases, deepest = dry, xp.clip(table, edges[:-1], edges[1:]), xp.maximum(deepest, table)
        return xp.concatenate([xp.zeros_like(bases[:1]), xp.minimum(bases, deepest)]), values | own

    def _layers(self, parameters: Any, with_water: bool = True) -> tuple[Any, LayeredModel]:
        """The tops of the layers below any water, and the models."""
        xp, (tops, values) = parameters.__array_namespace__(), self._by_layer(parameters)
        given = _CONSTANTS | {key: x for key, x in values.items() if with_water or key != "water_depth"}
        given |= {"qp": values["q"], "qs": values["q"]} if "q" in values else {}
        thickness = xp.diff(xp.concatenate([tops, tops[-1:]]), axis=0)
        return tops, layered_model(thickness, values["vs"], self.layout.rules, given)

    def model(self, parameters: Any, site: AnyArray | int = 0) -> LayeredModel:
        """Unused layers lie on the half-space, and are of its material."""
        return self._layers(parameters)[1]

    def anisotropy(self, parameters: Any, site: AnyArray | int = 0) -> Any:
        if not {"xi", "mantle_xi"} & set(self.layout.shared):
            return None
        xp, values = parameters.__array_namespace__(), self._by_layer(parameters)[1]
        xi = xp.broadcast_to(values["xi"], values["vs"].shape)
        return xp.concatenate([xp.ones_like(xi[:1]), xi]) if "water_depth" in values else xi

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
        return layer_moves.moves(self.stack, self.span, bool(self.layout.known))

    def schedule(self) -> Sequence[int]:
        return layer_moves.schedule(bool(self.layout.known))

    def numbers(self) -> int:
        return layer_moves.NUMBERS


class _Restriction(NamedTuple):
    share: float  # of the unrestricted models, those that meet the bounds
    population: np.ndarray  # [parameter, model]: if that share is small, models that meet them or come nearest


@lru_cache(256)
def _restriction(tree: Any, leaves: tuple[tuple[bytes, tuple[int, ...]], ...]) -> _Restriction:
    """Of a ``Layering`` in float32, in a form that the cache can hold."""
    prior = jax.tree.unflatten(tree, [np.frombuffer(x, np.float32).reshape(shape) for x, shape in leaves])
    population = prior._unrestricted_draw(rng := np.random.default_rng(0), POPULATION).astype(np.float32)
    if (share := float(np.mean(~prior.violation(population).any(axis=0)))) >= _LEAST_FOR_REJECTION:
        return _Restriction(share, population[:, :0].copy())
    return _Restriction(share, subset_simulation.simulate(prior, population, rng))


def _log_counts(counts: tuple[int, int], mean: float, known: int) -> np.ndarray:
    free = np.arange(counts[1]) - known
    poisson = free * math.log(max(mean - 1 - known, 1e-3)) - np.cumsum(np.log(free.clip(1)))
    return np.where((free >= 0) & (free + known + 1 >= counts[0]), poisson, -np.inf)


def layering(settings: LayeringSettings, shared: Mapping[str, Range], searched: int) -> Layering:
    """For ``settings`` that are scaled to a site's data, which have that many ``searched`` settings of their own."""
    assert settings.depth and settings.surface and settings.mean_count and settings.counts
    (interfaces, bounds), deepest = settings.known, 2 * settings.depth.high
    top = surface_of(settings.surface, Range(settings.vs.low, CRUST) if settings.crust else settings.vs)
    steps = step_table(settings.step, settings.jump, settings.jumps, settings.reversals)
    vp = "crust" if settings.crust and settings.vp == "water table" else settings.vp
    density = settings.density if isinstance(settings.density, str) else "value"
    quality = "law" if "q.a" in shared else "value" if "q" in shared else "elastic"
    # Below the deepest interface that there can be, a bound holds for the half-space.
    rows = [(top, min(bottom, max(deepest, top)), *bound.velocity) for bound in bounds for top, bottom in [bound.depth]]
    return Layering(
        (CrustalWalk if settings.crust else RandomWalk)(np.array(settings.vs), top, steps),
        np.log(settings.depth),
        _log_counts(settings.counts, settings.mean_count, len(interfaces)),
        np.array(list(shared.values())).reshape(-1, 2),
        np.log([item.depth for item in interfaces]).reshape(-1, 2),
        np.array(rows, float).reshape(-1, 4),
        _Layout(
            settings.counts[1] - 1,
            tuple(shared),
            searched,
            Rules((vp,), (density,), (quality,), (quality,)),
            tuple(item.kind for item in interfaces),
            tuple(bound.quantity for bound in bounds),
        ),
    )

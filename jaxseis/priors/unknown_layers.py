"""``UnknownLayers``: a prior in which the number of layers is unknown too."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import DEEPEST_SEA, LayeredModel, velocity_ratio
from jaxseis.core.limits import is_tolerated
from jaxseis.core.ranges import Range
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet, check_data, scales
from jaxseis.data.predicting import in_precision
from jaxseis.io.toml.document import checked_keys, plain
from jaxseis.io.toml.values import METRES
from jaxseis.priors import keys
from jaxseis.priors.bounds import Law
from jaxseis.priors.layer_moves import UNUSED
from jaxseis.priors.layering import Layering, LayeringSettings, layering
from jaxseis.priors.layering_statement import layering_statement
from jaxseis.priors.site_prior import ModelPrior, Parameter, SitePrior
from jaxseis.results.quality import at_site

_SOIL_KEYS = ("water_table", "dry_ratio", "rock_ratio")
_PLAIN_KEYS = ("vs", "depth", "mean_count", "surface", "step", "jump", "jumps", "reversals", "water_depth", *_SOIL_KEYS)


def _materials(model: keys.UnknownModel) -> dict[str, Any]:
    found: dict[str, Any] = {}
    vp = model.vp or (model.poisson and keys.Tied("poisson", model.poisson))
    if isinstance(vp, Law) or (model.vp and model.poisson):
        raise InputError("model.vp: with unknown layers give one of a relation, { ratio = ... } and poisson")
    if vp and (given := [key for key in _SOIL_KEYS if getattr(model, key)]):
        raise InputError(f"model.{given[0]}: it shapes the default Vp, which vp or poisson replaces; give only one")
    if isinstance(vp, keys.Tied):
        found |= {"vp": "ratio", "ratio": vp.bounds if vp.by == "ratio" else Range(*map(velocity_ratio, vp.bounds))}
    elif vp:
        found["vp"] = vp
    if isinstance(model.density, Law) and (model.density.varies or not 0.05 < model.density.value.high < 25):
        raise InputError("model.density: with unknown layers give a relation, or one value or range in g/cm³")
    if model.density:
        found["density"] = model.density.value if isinstance(model.density, Law) else model.density
    if model.q:
        found |= {"q": (model.q.a, model.q.b)} if isinstance(model.q, keys.QLaw) else {"constant_q": model.q}
    return found


def _settings(model: keys.UnknownModel) -> LayeringSettings:
    given = {key: value for key in _PLAIN_KEYS if (value := getattr(model, key)) is not None}
    if model.shared:
        raise InputError("model.shared: sites can share only layers that are given; remove it, or list the layers")
    if model.increasing and model.reversals:
        raise InputError("model.reversals: increasing allows none; give only one of them")
    given |= ({"counts": model.count} if model.count else {}) | ({"reversals": 0.0} if model.increasing else {})
    prior = LayeringSettings(**given | _materials(model))
    if prior.vs.high > 10:
        raise InputError(f"model.vs: {prior.vs.high:g} km/s is faster than any rock; {METRES}")
    if prior.depth and prior.depth.high > 1000:
        raise InputError(f"model.depth: {prior.depth.high:g} km is too deep for flat layers; {METRES}")
    if prior.water_table.low >= 0.5:
        raise InputError(f"model.water_table: none lies {prior.water_table.low:g} km deep; {METRES}")
    if prior.water_depth and prior.water_depth.high > DEEPEST_SEA:
        raise InputError(f"model.water_depth: no water is {prior.water_depth.high:g} km deep; {METRES}")
    if prior.water_depth and model.water_table:
        raise InputError("model.water_table: under water all soil is saturated; remove it, or water_depth")
    if prior.surface and not prior.vs.low < prior.surface.low < prior.surface.high < prior.vs.high:
        raise InputError("model.surface: it must lie inside model.vs")
    if prior.reversals + prior.jumps > 1:
        raise InputError(f"model.reversals: with jumps = {prior.jumps:g}, the chances sum to more than 1")
    return prior


class SiteLayering(SitePrior):
    """The prior of one site, with the defaults that follow from its data."""

    in_unit_box: ClassVar[bool] = False

    def __init__(self, settings: LayeringSettings, data: Sequence[DataSet]) -> None:
        self.given, self.settings = settings, settings.scaled(data)
        self._shared = self.settings.shared(data)
        super().__init__([Parameter(name, 0, bounds) for name, bounds in self._shared.items()], data)
        self.space = layering(self.settings, self._shared, len(self.parameters) - self._own)
        self.layers = self.settings.counts[1] - 1

    def names(self) -> list[str]:
        depths = [f"ln_depth.{number + 1}" for number in range(self.layers)]
        return super().names() + depths + [f"ln_vs.{number + 1}" for number in range(self.layers + 1)]

    def distribution(self, sites: Sequence[SitePrior], shared: np.ndarray) -> Layering:
        return self.space

    def identity(self) -> Layering:
        """It is the same whether it followed from the data or was written out in any unit."""
        return in_precision(self.space, np.float32)

    def rounded(self) -> Hashable:
        """Equal for priors whose ranges of depth and of the surface's Vs agree to some 30 %."""
        return self.space.layout, *np.rint(3 * np.append(self.space.span, self.space.surface)).tolist()

    def statement(self, units: Units) -> list[str]:
        return layering_statement(self.settings, self._shared, units)

    def _model_values(self, parameters: np.ndarray) -> list[np.ndarray]:
        return list(self.space.values(parameters).values())

    def profiles(self, parameters: np.ndarray) -> LayeredModel:
        """Thickness and Vs alone, without the water table's interface."""
        stack = self.space.stack(parameters.T.astype(float))
        bases = np.maximum.accumulate(np.where(stack.depths < UNUSED, np.exp(stack.depths), 0))
        return LayeredModel(np.diff(bases, axis=0, prepend=0, append=bases[-1:]).T, None, np.exp(stack.speeds).T, None)

    def spanning_points(self, count: int, width: int = 0) -> np.ndarray:
        return self.space.draw(np.random.default_rng(0), count).T

    def layer_counts(self, parameters: np.ndarray) -> np.ndarray:
        return self.space.stack(parameters.T).used + 1

    def count_probabilities(self) -> np.ndarray:
        return np.exp(self.space.log_counts) / np.exp(self.space.log_counts).sum()

    def depth_range(self) -> Range | None:
        return self.settings.depth


class UnknownLayers(ModelPrior):
    """A prior for the sampler in which the number of layers, their depths and their Vs are all unknown.

    Whatever is left out follows from the wavelengths of each site's data, or is typical of soil and rock.
    docs/sampling.md gives the defaults.

    Parameters
    ----------
    vs, surface : (low, high), optional
        In km/s: the bounds of Vs, and the range that holds the top layer's Vs nine times in ten.
    depth : (low, high), optional
        Where interfaces may lie, in km.
    count : (low, high), optional
        The number of layers, with the half-space.
    increasing : bool
        Whether Vs may not fall with depth.
    **more
        The other keys of ``[model]``: ``mean_count``, ``step``, ``jump``, ``jumps``, ``reversals``, ``water_depth``,
        ``water_table``, ``dry_ratio``, ``rock_ratio``, ``vp``, ``poisson``, ``density`` and ``q``.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.UnknownLayers(depth=(0.001, 0.06), count=(2, 10))
    <UnknownLayers: 2 to 10 layers>
    """

    def __init__(
        self,
        *,
        vs: tuple[float, float] | None = None,
        depth: tuple[float, float] | None = None,
        count: tuple[int, int] | None = None,
        surface: tuple[float, float] | None = None,
        increasing: bool = False,
        **more: Any,
    ) -> None:
        given = {"vs": vs, "depth": depth, "count": count, "surface": surface, "increasing": increasing or None}
        self.keys = plain({"layers": "auto"} | given | more)
        self._settings = _settings(checked_keys(keys.UnknownModel, self.keys, "UnknownLayers"))

    @classmethod
    def _from_keys(cls, model: keys.UnknownModel) -> Self:
        layers = cls.__new__(cls)
        layers._settings = _settings(model)
        return layers

    def __repr__(self) -> str:
        return "<UnknownLayers: {} to {} layers>".format(*self._settings.counts)

    def for_sites(self, data: Mapping[str, Sequence[DataSet]]) -> list[SitePrior]:
        if drilled := [name for name, curves in data.items() if any(item.site.bedrock for item in curves)]:
            warn(f"with unknown layers none is the bedrock, so the depths listed for {listed(drilled, 6)} are not used")
        found: list[SitePrior] = []
        # Drawing models takes most of the time for each site, so sites whose priors are nearly equal share them.
        spanning: dict[Hashable, LayeredModel] = {}
        for name, curves in data.items():
            found.append(prior := SiteLayering(self._settings, curves))
            depth, longest = self._settings.depth, max((scale.long for scale in scales(curves)), default=np.inf)
            if depth and (depth.low > longest or depth.high > max(30 * longest, 0.3)):
                raise InputError(
                    f"model.depth: {depth.low:g} to {depth.high:g} km lies far below what the data of {name} can "
                    f"sense, {longest:.2g} km at most; {METRES}"
                )
            if (key := prior.rounded()) not in spanning:
                spanning[key] = prior.models(prior.spanning_points(512))
            try:
                check_data(curves, spanning[key])
            except InputError as error:
                prior.refusal = str(error)
        refused = [at_site(name, [x.refusal], found)[0] for name, x in zip(data, found, strict=True) if x.refusal]
        if refused and not is_tolerated(len(refused), len(found)):
            raise InputError(refused[0])
        for text in refused:
            warn(text)
        return found

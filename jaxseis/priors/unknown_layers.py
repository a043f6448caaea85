"""``UnknownLayers``: a prior in which the number of layers is unknown too."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import DEEPEST_SEA, LayeredModel, velocity_ratio
from jaxseis.core.limits import LARGE_SURVEY, is_tolerated
from jaxseis.core.ranges import Range
from jaxseis.data.dataset import DataSet, check_data, scales
from jaxseis.io.toml.document import checked_keys, plain
from jaxseis.io.toml.values import METRES
from jaxseis.priors import keys
from jaxseis.priors.bounds import Law
from jaxseis.priors.crust import senses_moho
from jaxseis.priors.known import BEDROCK, MOHO, Known, KnownInterface, check_known, held, known_of
from jaxseis.priors.layering_settings import USUAL_COUNTS, LayeringSettings
from jaxseis.priors.site_bounds import bedrock_depths, check_site_names
from jaxseis.priors.site_layering import SiteLayering
from jaxseis.priors.site_prior import ModelPrior, SitePrior
from jaxseis.results.quality import at_site

_SOIL_KEYS = ("water_table", "dry_ratio", "rock_ratio", "mantle_ratio")
_PLAIN_KEYS = (
    "vs",
    "depth",
    "mean_count",
    "surface",
    "step",
    "jump",
    "jumps",
    "reversals",
    "water_depth",
    "xi",
    "mantle_xi",
    *_SOIL_KEYS,
)
_CRUSTAL_KEYS = ("crust", "mantle_ratio", "mantle_xi")
_SHALLOWEST = 0.0005  # km: a shallower interface was probably given in km
_DEEPEST_BOREHOLE = 3.0  # km: under data that sense far less, a deeper constraint was given in m


def _materials(model: keys.UnknownModel) -> dict[str, Any]:
    found: dict[str, Any] = {}
    vp = model.vp or (model.poisson and keys.Tied("poisson", model.poisson))
    if isinstance(vp, Law) or (model.vp and model.poisson):
        raise InputError(
            "model.vp: with unknown layers, give Vp in only one of three ways: a relation, { ratio = ... }, or the "
            "key poisson"
        )
    if vp and (given := [key for key in _SOIL_KEYS if getattr(model, key)]):
        raise InputError(
            f"model.{given[0]}: this key belongs to the default rule for Vp, but vp or poisson replaces that rule; "
            "give only one of them"
        )
    if isinstance(vp, keys.Tied):
        found |= {"vp": "ratio", "ratio": vp.bounds if vp.by == "ratio" else Range(*map(velocity_ratio, vp.bounds))}
    elif vp:
        found["vp"] = vp
    if isinstance(model.density, Law) and (model.density.varies or not 0.05 < model.density.value.high < 25):
        raise InputError("model.density: with unknown layers, give a relation, or one value or range in g/cm³")
    if model.density:
        found["density"] = model.density.value if isinstance(model.density, Law) else model.density
    if model.q:
        found |= {"q": (model.q.a, model.q.b)} if isinstance(model.q, keys.QLaw) else {"constant_q": model.q}
    return found


def _settings(model: keys.UnknownModel) -> LayeringSettings:
    given = {key: value for key in _PLAIN_KEYS if (value := getattr(model, key)) is not None}
    if model.shared:
        raise InputError(
            "model.shared: sites can share parameters only if the layers are given; remove this key, or list the layers"
        )
    if model.increasing and model.reversals:
        raise InputError(
            "model.reversals: increasing = true allows no velocity reversals; give only one of the two keys"
        )
    given |= ({"counts": model.count} if model.count else {}) | ({"reversals": 0.0} if model.increasing else {})
    prior = LayeringSettings(**given | _materials(model), known=known_of(model.known, "model"))
    if prior.vs.high > 10:
        raise InputError(f"model.vs: {prior.vs.high:g} km/s is faster than any rock; {METRES}")
    if prior.depth and prior.depth.high > 1000:
        raise InputError(f"model.depth: {prior.depth.high:g} km is too deep for flat layers; {METRES}")
    if prior.water_table.low >= 0.5:
        raise InputError(f"model.water_table: {prior.water_table.low:g} km is too deep for a water table; {METRES}")
    if prior.water_depth and prior.water_depth.high > DEEPEST_SEA:
        raise InputError(f"model.water_depth: {prior.water_depth.high:g} km is deeper than any sea; {METRES}")
    if prior.water_depth and model.water_table:
        raise InputError(
            "model.water_table: under water, all soil is saturated; remove either water_table or water_depth"
        )
    if prior.surface and not prior.vs.low < prior.surface.low < prior.surface.high < prior.vs.high:
        raise InputError("model.surface: this range must lie inside model.vs")
    if prior.reversals + prior.jumps > 1:
        raise InputError(f"model.reversals: with jumps = {prior.jumps:g}, the two probabilities add up to more than 1")
    if model.crust is False and (crustal := [key for key in _CRUSTAL_KEYS if getattr(model, key)]):
        raise InputError(f"model.{crustal[0]}: this key needs a crust and a mantle, but model.crust is false")
    check_known(prior.known, prior.vs, may_fall=prior.reversals > 0)
    return prior


def _crustal_sites(data: Mapping[str, Sequence[DataSet]]) -> set[str]:
    """The sites that get a crust. In a large survey all follow the majority, so that one network serves them all."""
    found = {name for name, curves in data.items() if senses_moho(curves)}
    if len(data) < LARGE_SURVEY:
        return found
    return set(data) if 2 * len(found) > len(data) else set()


def _check_depths(settings: LayeringSettings, name: str, curves: Sequence[DataSet]) -> None:
    """Refuse depths that were probably given in the wrong unit."""
    depth, longest = settings.depth, max((scale.long for scale in scales(curves)), default=np.inf)
    too_deep = (
        f"lies far below the depths to which the data of {name} are sensitive ({longest:.2g} km at most); {METRES}"
    )
    is_needed = settings.crust or settings.known.entries  # they may lie deeper than the data sense
    if depth and (depth.low > longest or (depth.high > max(30 * longest, 0.3) and not is_needed)):
        raise InputError(f"model.depth: {depth.low:g} to {depth.high:g} km {too_deep}")
    for item in settings.known.entries:
        deepest = max(end for end in item.depth if end < np.inf)
        if deepest > max(30 * longest, _DEEPEST_BOREHOLE) or deepest > 1000:
            raise InputError(f"{item.key}: {deepest:g} km {too_deep}")
        if item.depth.low > 3 * longest:
            warn(f"{item.key}: {item.depth.low:g} km {too_deep}")
    for kind, (_, deepest), key, _ in settings.known.interfaces:
        if kind == MOHO and deepest < 1:
            raise InputError(
                f"{key}: {deepest:g} km is too shallow for the Moho; give the depth in the units of the configuration"
            )
        if deepest < _SHALLOWEST:
            warn(
                f"{key}: this interface is only {1000 * deepest:.2g} m deep; check that the depth is in the units of "
                "the configuration"
            )


class UnknownLayers(ModelPrior):
    """A prior for the sampler in which the number of layers, their depths and their Vs are all unknown.

    The number of interfaces has a Poisson distribution, and each interface is uniformly distributed in ln(depth). From
    one layer to the next, Vs follows a random walk in::

        w = ln((Vs − lower bound) / (upper bound − Vs))

    Each step of w is a decrease, a small increase or a large increase, with a half-normal size. Vp, density and Q
    follow from Vs, with a few parameters for the whole site.

    Every argument is optional. The defaults follow from the wavelengths of each site's data, or are typical of soil and
    rock. See docs/posterior-method.md and docs/configuration.md.

    Parameters
    ----------
    vs : (low, high), optional
        The lower and upper bound of Vs in km/s. The default is (0.03, 5).
    depth : (low, high), optional
        The range of the interface depths in km. The default follows from the wavelengths.
    count : (low, high), optional
        The range of the number of layers, including the half-space. The default is (2, 16), and the limit is 40.
    surface : (low, high), optional
        The range in km/s that contains the Vs of the top layer with a probability of 90 %. The default follows from the
        velocity at the shortest wavelength.
    increasing : bool, default False
        True means that Vs may not decrease with depth.
    known : list of dict, optional
        Constraints in km and km/s. ``{"bedrock": (low, high)}`` gives the depth of an interface, as do the keys
        "interface" and "moho". ``{"depth": (top, bottom), "vs": (low, high)}`` bounds Vs at those depths, and "vp"
        bounds Vp. See docs/known.md.
    sites : dict, optional
        The constraints of single sites, as in ``{"B12": {"known": [{"bedrock": 0.04}]}}``.
    crust : bool, optional
        Whether the model has a crust above a mantle, with an explicit Moho. By default it has, if the data are
        sensitive to that depth.
    xi : float or (low, high), optional
        The radial anisotropy (Vsh/Vsv)². A crust and a mantle each have their own parameter in this range. By default,
        the layers are isotropic.
    **more
        The other keys of ``[model]`` for unknown layers, in km and km/s. ``mean_count``, ``step``, ``jump``, ``jumps``
        and ``reversals`` control the layers and Vs. ``water_table``, ``dry_ratio``, ``rock_ratio``, ``mantle_ratio``,
        ``vp`` and ``poisson`` control Vp. The rest are ``density``, ``q``, ``mantle_xi`` and ``water_depth``.

    Raises
    ------
    InputError
        If a key is unknown, a value is not possible, or the constraints contradict each other.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.UnknownLayers(depth=(0.001, 0.06), count=(2, 10), known=[{"bedrock": (0.03, 0.04)}])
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
        known: Sequence[Mapping[str, Any]] | None = None,
        sites: Mapping[str, Mapping[str, Any]] | None = None,
        crust: bool | None = None,
        xi: float | tuple[float, float] | None = None,
        **more: Any,
    ) -> None:
        given = {"vs": vs, "depth": depth, "count": count, "surface": surface, "increasing": increasing or None}
        self.keys = plain({"layers": "auto"} | given | {"known": known, "crust": crust, "xi": xi} | more)
        own = {name: checked_keys(keys.OwnKnown, x, f"sites.{name}") for name, x in (sites or {}).items()}
        self._set(checked_keys(keys.UnknownModel, self.keys, "UnknownLayers"), own)

    @classmethod
    def _from_keys(cls, model: keys.UnknownModel, sites: Mapping[str, keys.OwnKnown]) -> Self:
        layers = cls.__new__(cls)
        layers._set(model, sites)
        return layers

    def _set(self, model: keys.UnknownModel, sites: Mapping[str, keys.OwnKnown]) -> None:
        self._settings, self._sites = _settings(model), sites
        self._crust = True if any(getattr(model, key) for key in _CRUSTAL_KEYS) else model.crust

    def __repr__(self) -> str:
        return "<UnknownLayers: {} to {} layers>".format(*self._settings.counts or USUAL_COUNTS)

    def _own_known(self, name: str, listed: Range | None) -> Known:
        """``listed`` is the depth of bedrock that comes with the site's data. That under ``[sites]`` replaces it."""
        own, section = self._sites.get(name), f"sites.{name}"
        known = known_of(own.known, section) if own else Known()
        if own and own.bedrock:
            bedrock = KnownInterface(BEDROCK, held(own.bedrock), f"{section}.bedrock")
        elif listed and not known.find(BEDROCK):
            bedrock = KnownInterface(BEDROCK, held(listed), f"the bedrock listed for {name}", is_listed=True)
        else:
            return known
        return known._replace(interfaces=(*known.interfaces, bedrock))

    def _of_site(self, name: str, listed: Range | None, senses_crust: bool) -> LayeringSettings:
        settings = self._settings
        if (own := self._own_known(name, listed)).entries:
            settings = settings._replace(known=settings.known.with_own(own))
            check_known(settings.known, settings.vs, may_fall=settings.reversals > 0)
        moho, fault = settings.known.find(MOHO), settings.crust_fault()
        if moho and self._crust is False:
            raise InputError(f"{moho.key}: a Moho needs a crust and a mantle, but model.crust is false")
        if (moho or self._crust) and fault:
            raise InputError(f"{moho.key if moho else 'model.crust'}: for a crust and a mantle, {fault}")
        return settings._replace(
            crust=bool(moho or self._crust or (self._crust is None and senses_crust and not fault))
        )

    def for_sites(self, data: Mapping[str, Sequence[DataSet]]) -> list[SitePrior]:
        check_site_names(self._sites, data)
        bedrock, crustal, found = bedrock_depths(data), _crustal_sites(data), list[SitePrior]()
        # Drawing models takes most of the time for each site, so sites whose priors are nearly equal share them.
        spanning: dict[Hashable, LayeredModel] = {}
        for name, curves in data.items():
            _check_depths(settings := self._of_site(name, bedrock.get(name), name in crustal), name, curves)
            found.append(prior := SiteLayering(settings, curves))
            if (key := prior.rounded()) not in spanning:
                prior.check_bounds()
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

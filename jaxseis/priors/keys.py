"""The keys of ``[model]`` and ``[sites]``, which are also the arguments of the priors in Python."""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from jaxseis.core.layers import LEAST_RATIO, XI_LIMITS
from jaxseis.core.limits import LIMITS
from jaxseis.core.ranges import ZERO, Range
from jaxseis.io.toml.values import METRES, Section, checked_range, km_per_unit, ranged
from jaxseis.priors.bounds import Law

FASTEST = 20.0  # km/s: a faster velocity was given in m/s
_MOST_LAYERS = 40  # where their number is unknown
_KNOWN_IS_FOR = (
    "known applies only to unknown layers; with given layers, set the ranges of depth, vs or vp in each layer"
)


class Tied(NamedTuple):
    """Vp that follows Vs ``by`` a "ratio" or a "poisson" ratio within these bounds."""

    by: str
    bounds: Range


def _law(value: Any, info: ValidationInfo, speed: bool) -> Law:
    scale = km_per_unit(info) if speed else 1
    if not isinstance(value, dict):
        if info.field_name == "vs" and value is not False and value in (0, [0, 0]):
            return Law(ZERO)
        law = Law(checked_range(value, 0, scale=scale))
    elif set(value) - {"surface", "top", "gradient", "exponent"} or ("surface" in value) == ("top" in value):
        raise ValueError(
            "a law of depth has either surface or top, and may have gradient and exponent; got "
            f"{', '.join(value) or 'nothing'}"
        )
    else:
        law = Law(
            checked_range(value.get("surface", value.get("top")), 0, scale=scale),
            checked_range(value.get("gradient", 0), -math.inf, scale=scale / km_per_unit(info)),
            checked_range(value.get("exponent", 0), 0, 1, closed=True),
            "top" in value,
        )
    if speed and law.value.high > FASTEST:
        raise ValueError(f"{law.value.high:g} km/s is faster than any rock; {METRES}")
    return law


def _relation(value: str, *names: str) -> str:
    if value.lower() not in names:
        raise ValueError(f"{value!r} is not a known relation; use {' or '.join(map(repr, names))}")
    return value.lower()


def _vp(value: Any, info: ValidationInfo) -> Law | str | Tied:
    if isinstance(value, str):
        return _relation(value, "kitsunezaki", "brocher")
    if isinstance(value, dict) and set(value) == {"ratio"}:
        return Tied("ratio", checked_range(value["ratio"], LEAST_RATIO))
    if isinstance(value, dict) and set(value) == {"poisson"}:
        return Tied("poisson", checked_range(value["poisson"], -1, 0.5))
    if isinstance(value, dict) and not {"surface", "top"} & set(value):
        raise ValueError(f"expected {{ ratio = ... }}, {{ poisson = ... }} or a law of depth; got {', '.join(value)}")
    return _law(value, info, speed=True)


def _density(value: Any, info: ValidationInfo) -> Law | str:
    return _relation(value, "ludwig", "nafe-drake") if isinstance(value, str) else _law(value, info, speed=False)


def _xi(value: Any) -> Range:
    found = checked_range(value, -math.inf)
    if not XI_LIMITS.low <= found.low <= found.high <= XI_LIMITS.high:
        raise ValueError(
            f"expected (Vsh/Vsv)² from {XI_LIMITS.low:g} to {XI_LIMITS.high:g}, which is 1 in an isotropic layer and "
            f"1.1 if Vsh is 5 % faster than Vsv; got {value!r}"
        )
    return found


Xi = Annotated[Range, PlainValidator(_xi)]
Quality = Annotated[Range, ranged(0)]
Poisson = Annotated[Range, ranged(-1, 0.5)]
Speed = Annotated[Law, PlainValidator(lambda value, info: _law(value, info, speed=True))]
Vp = Annotated[Law | str | Tied | None, PlainValidator(_vp)]
Density = Annotated[Law | str | None, PlainValidator(_density)]
Share = Annotated[float, Field(ge=0, le=1)]


class Material(Section):
    """What a layer may set for itself, and ``[model]`` for all layers."""

    vp: Vp = None
    """The P-wave velocity in km/s, as a value or a law of depth. It may instead follow Vs, by `"kitsunezaki"` (1.11 Vs
    + 1.29 km/s), `"brocher"`, `{ ratio = value }` or `{ poisson = value }`.
    Default: Required, unless `poisson` is given"""
    poisson: Poisson | None = None
    """Poisson's ratio, as a value. Alone, it determines Vp. Together with `vp`, it limits Vp/Vs."""
    density: Density = None
    """The density in g/cm³, as a value or a law of depth. It may instead be `"ludwig"` (from Vs) or `"nafe-drake"`
    (from Vp).
    Default: Required"""
    qp: Quality | None = None
    """The quality factor of P waves, as a value. It does not depend on frequency. Default: From `q`"""
    qs: Quality | None = None
    """The quality factor of S waves, as a value. It does not depend on frequency. Default: From `q`"""
    xi: Xi | None = None
    """The [radial anisotropy](anisotropy.md) (Vsh/Vsv)², as a value from 0.4 to 2.5. `vs` is then Vsv.
    Default: Isotropic"""


class Layer(Material):
    vs: Speed
    """The S-wave velocity in km/s, as a value or a law of depth. In the first layer, 0 means
    [water](water-and-mantle.md#sites-under-water)."""
    thickness: Annotated[Range, ranged(0, length=True, closed=True)] | None = None
    """The thickness in km, as a value. Every layer above the half-space needs `thickness`, `depth` or both."""
    depth: Annotated[Range, ranged(0, length=True)] | None = None
    """The depth of the base of the layer in km, as a value."""
    q: Quality | None = None
    """The quality factor of both P and S waves in this layer, as a value. It does not depend on frequency.
    Default: From `[model]`"""
    sublayers: Annotated[int, Field(ge=1, le=LIMITS.layers)] | None = None
    """The number of uniform sublayers that approximate a law of depth. Default: `12` with a law of depth"""


class QLaw(Section):
    a: Quality
    """The divisor a, as a value."""
    b: Annotated[Range, ranged(0, 3, closed=True)] = ZERO
    """The exponent b of the frequency, as a value."""


def _q(value: Any, info: ValidationInfo) -> QLaw | Range:
    return QLaw.model_validate(value) if isinstance(value, dict) else checked_range(value, 0)


def _increasing(value: Any) -> int | None:
    if not isinstance(value, int) or value < 0 or (value == 0 and value is not False):
        raise ValueError(
            "expected true, false, or the number of the layer (counted from 1) below which Vs may not decrease"
        )
    return int(value) - 1 if value else None


def refusing(key: str, message: str) -> Any:
    """A validator that rejects a key of the other kind of model, with a more helpful message than "unknown key"."""

    def check(value: Any) -> Any:
        if isinstance(value, dict) and key in value:
            raise ValueError(message)
        return value

    return model_validator(mode="before")(check)


class Model(Material):
    layers: Annotated[list[Layer], Field(min_length=1, max_length=LIMITS.layers)]
    """A list of layers from the top down. The last layer is the half-space."""
    q: Annotated[QLaw | Range | None, PlainValidator(_q)] = None
    """The quality factor of P and S waves, for the layers that do not set their own. Give a value for a constant Q, or
    `{ a = value, b = value }` for the law Q = (V/a)·f^b.
    Default: No damping"""
    increasing: Annotated[int | None, PlainValidator(_increasing)] = None
    """`true` means that Vs may not decrease with depth. A layer number applies this rule from that layer down. These
    layers must have a constant Vs.
    Default: `false`"""
    shared: list[str] = []
    """A list of the parameters that are the same at all sites: `"vs"`, `"thickness"`, `"depth"`, `"vp"`, `"density"`,
    `"q"`, `"xi"` or `"water_depth"`. A name such as `"vs.3"` shares the parameter of one layer."""

    _no_water_depth = refusing(
        "water_depth",
        "water_depth applies only to unknown layers; with given layers, make the first layer { vs = 0, thickness = "
        "... }",
    )

    _no_known = refusing("known", _KNOWN_IS_FOR)

    @field_validator("layers", mode="before")
    @classmethod
    def _no_other_word(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError(f'expected a list of layers, or "auto"; got {value!r}')
        return value


def _count(value: Any) -> tuple[int, int]:
    low, high = checked_range(value, 1, _MOST_LAYERS + 1, closed=True)
    if low % 1 or high % 1 or high < 2:
        raise ValueError(f"expected whole numbers of layers, with an upper bound of at least 2; got {value!r}")
    return int(low), int(high)


def _interval(value: Any, info: ValidationInfo) -> Range:
    if not (found := checked_range(value, 0, scale=km_per_unit(info))).searched:
        raise ValueError(f"expected a pair [low, high]; got {value!r}")
    return found


Interval = Annotated[Range, PlainValidator(_interval)]
Step = Annotated[float, Field(ge=0.01, le=3)]


def _from_zero(value: Any, info: ValidationInfo) -> Range:
    """A range that may start at 0 and end at infinity."""
    is_open = isinstance(value, list) and len(value) == 2 and value[1] == math.inf
    found = checked_range(value[0] if is_open else value, 0, scale=km_per_unit(info), closed=True)
    return Range(found.low, math.inf) if is_open else found


def _depths(value: Any, info: ValidationInfo) -> Range:
    found = _from_zero(value, info)
    if not any(0 < end < math.inf for end in found):
        raise ValueError(
            "expected a depth greater than 0, or a range in which at least one end is finite and greater than 0; got "
            f"{value!r}"
        )
    return found


Depths = Annotated[Range, PlainValidator(_depths)]


def _speeds(value: Any, info: ValidationInfo) -> Range:
    if not (found := _from_zero(value, info)).searched:
        raise ValueError(
            f'expected a pair [low, high]; got {value!r}. Give a measured velocity as data, with kind = "log"'
        )
    if (speed := found.high if found.high < math.inf else found.low) > FASTEST:
        raise ValueError(f"{speed:g} km/s is faster than any rock; {METRES}")
    return Range(found.low, min(found.high, FASTEST))


class Constraint(Section):
    """One entry of ``known``."""

    bedrock: Depths | None = None
    """The range of the bedrock depth, in km. There is an interface in this range, and Vs increases at it."""
    moho: Depths | None = None
    """The range of the Moho depth, in km. It selects the crustal prior.
    Default: With a crust, 12 to 80 km on land and 4 to 60 km under water"""
    interface: Depths | None = None
    """The depth range of any other interface, in km. Vs may increase or decrease at it."""
    depth: Annotated[Range, PlainValidator(_from_zero)] | None = None
    """The depths `[top, bottom]` in km at which the bounds `vs` and `vp` apply. One number is a single depth."""
    vs: Annotated[Range, PlainValidator(_speeds)] | None = None
    """The bounds `[low, high]` on Vs at these depths, in km/s."""
    vp: Annotated[Range, PlainValidator(_speeds)] | None = None
    """The bounds `[low, high]` on Vp at these depths, in km/s."""

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        forms = [{"bedrock"}, {"moho"}, {"interface"}, {"depth", "vs"}, {"depth", "vp"}, {"depth", "vs", "vp"}]
        if self.model_fields_set not in forms:
            raise ValueError(
                "each entry is one of { bedrock = ... }, { moho = ... }, { interface = ... }, or { depth = [top, "
                f"bottom] }} with vs or vp; got {', '.join(sorted(self.model_fields_set)) or 'nothing'}"
            )
        return self


Constraints = Annotated[list[Constraint], Field(max_length=_MOST_LAYERS // 2)]


class UnknownModel(Section):
    """``[model]`` for the sampler; see ``LayeringSettings``."""

    layers: Literal["auto"] = "auto"
    """`"auto"` means that the number of layers is unknown."""
    vs: Interval | None = None
    """The lower and upper bound of Vs, in km/s. Default: `[0.03, 5]`"""
    depth: Interval | None = None
    """The range `[low, high]` of the interface depths, in km. Interfaces are uniformly distributed in ln(depth).
    Default: [From the wavelengths](#automatic-ranges) of the data"""
    count: Annotated[tuple[int, int], PlainValidator(_count)] | None = None
    """The range `[low, high]` of the number of layers, including the half-space. The largest possible number is 40.
    Default: `[2, 16]`"""
    mean_count: Annotated[float, Field(gt=1, le=_MOST_LAYERS)] | None = None
    """The mean number of layers, before `count` truncates the Poisson distribution.
    Default: From 9 to 12, larger for a wider range of `depth`"""
    surface: Interval | None = None
    """The range `[low, high]` that contains the Vs of the top layer with a probability of 90 %, in km/s.
    Default: From the velocity at the shortest wavelength"""
    step: Step | None = None
    """The scale of a small increase of Vs at an interface. In soil, it is the typical change of ln(Vs).
    Default: `0.3`"""
    jump: Step | None = None
    """The scale of a large increase of Vs at an interface, measured in the same way as `step`. Default: `1.2`"""
    jumps: Share | None = None
    """The probability of a large increase of Vs at an interface. Default: `0.12`"""
    reversals: Share | None = None
    """The probability that Vs decreases at an interface. Default: `0.35`"""
    increasing: bool = False
    """`true` means that Vs may not decrease with depth. It is the same as `reversals = 0`."""
    shared: list[str] = []
    """It must be empty, because sites can share parameters only if the layers are given."""
    water_depth: Annotated[Range, ranged(0, length=True)] | None = None
    """The depth of the [water above the site](water-and-mantle.md#sites-under-water) in km, as a value. All soil is
    then saturated.
    Default: No water"""
    water_table: Annotated[Range, ranged(0, length=True, closed=True)] | None = None
    """The depth of the water table in km, as a value. Below it, Vp² of soil is its dry Vp² plus (1.45 km/s)².
    Default: `[0.0005, 0.05]`"""
    dry_ratio: Annotated[Range, ranged(LEAST_RATIO, 20)] | None = None
    """Vp/Vs of dry soil, as a value. The ratio changes gradually to `rock_ratio`, and is halfway at a Vs of 1.8 km/s.
    Default: `[1.55, 2.3]`; `[1.45, 6]` if `known` bounds Vp"""
    rock_ratio: Annotated[Range, ranged(LEAST_RATIO, 20)] | None = None
    """Vp/Vs of rock, or of the crystalline crust, as a value. Default: `[1.65, 1.9]`; `[1.6, 1.95]` with a crust"""
    vp: Vp = None
    """One rule for Vp at all depths: `"kitsunezaki"`, `"brocher"`, `{ ratio = value }` or `{ poisson = value }`. It
    replaces `water_table`, `dry_ratio`, `rock_ratio` and `mantle_ratio`."""
    poisson: Poisson | None = None
    """One Poisson's ratio for all depths, as a value, in place of `vp`."""
    density: Density = None
    """`"ludwig"` (from Vs), `"nafe-drake"` (from Vp), or one value in g/cm³ for all depths. Default: `"ludwig"`"""
    q: Annotated[QLaw | Range | None, PlainValidator(_q)] = None
    """The quality factor, written as for [given layers](#model). It is used only if some data are sensitive to it.
    Default: `{ a = [1, 50] }`"""
    known: Constraints = []
    """A list of [constraints](#constraints) from boreholes and other surveys."""
    crust: bool | None = None
    """Whether the prior has [a crust above a mantle](crust.md), with an explicit Moho.
    Default: `true` if the data are sensitive to the Moho, or if a key describes the Moho or the mantle"""
    mantle_ratio: Annotated[Range, ranged(LEAST_RATIO, 20)] | None = None
    """Vp/Vs of the mantle, as a value. Default: `[1.7, 1.87]` with a crust"""
    xi: Xi | None = None
    """The [radial anisotropy](anisotropy.md) (Vsh/Vsv)², as a value from 0.4 to 2.5. A crust and a mantle each have
    their own parameter in this range.
    Default: Isotropic"""
    mantle_xi: Xi | None = None
    """The radial anisotropy of the mantle, as a value. Default: The same as `xi`"""

    _no_moho = refusing("moho", "moho: give it as known = [{ moho = [low, high] }]")
    _no_bedrock = refusing("bedrock", "bedrock: give it as known = [{ bedrock = [low, high] }]")


class OwnKnown(Section):
    """``[sites.NAME]`` under unknown layers."""

    bedrock: Depths | None = None
    """The bedrock depth at this site in km, as a range or as one number for a borehole. It is short for a `bedrock`
    entry in `known`."""
    known: Constraints = []
    """A list of [constraints](#constraints) that are added to those of `[model]`. A bedrock or a Moho replaces the
    common one."""

    _no_layers = refusing(
        "layers",
        "layers: [model] has no list of layers; with unknown layers, a site can have only the keys known and bedrock",
    )


class OwnLayer(Material):
    """The keys of a layer that one site replaces."""

    vs: Speed | None = None
    """Vs of the layer at this site, in km/s. Default: From `[model]`"""
    thickness: Annotated[Range, ranged(0, length=True, closed=True)] | None = None
    """The thickness of the layer at this site, in km. Default: From `[model]`"""
    depth: Annotated[Range, ranged(0, length=True)] | None = None
    """The depth of the base of the layer at this site, in km. Default: From `[model]`"""
    q: Quality | None = None
    """The quality factor of the layer at this site. Default: From `[model]`"""


class OwnBounds(Section):
    bedrock: Annotated[Range, ranged(0, length=True)] | None = None
    """The depth of the top of the half-space at this site in km, as a range or as one number for a borehole."""
    layers: list[OwnLayer] = []
    """A list of tables, one for each layer from the top, whose keys replace those in `[model]`. `{}` leaves a layer
    unchanged."""

    _no_known = refusing("known", _KNOWN_IS_FOR)

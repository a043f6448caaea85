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
    poisson: Poisson | None = None
    density: Density = None
    qp: Quality | None = None
    qs: Quality | None = None
    xi: Xi | None = None


class Layer(Material):
    vs: Speed
    thickness: Annotated[Range, ranged(0, length=True, closed=True)] | None = None
    depth: Annotated[Range, ranged(0, length=True)] | None = None
    q: Quality | None = None
    sublayers: Annotated[int, Field(ge=1, le=LIMITS.layers)] | None = None


class QLaw(Section):
    a: Quality
    b: Annotated[Range, ranged(0, 3, closed=True)] = ZERO


def _q(value: Any, info: ValidationInfo) -> QLaw | Range:
    return QLaw.model_validate(value) if isinstance(value, dict) else checked_range(value, 0)


def _increasing(value: Any) -> int | None:
    if not isinstance(value, int) or value < 0 or (value == 0 and value is not False):
        raise ValueError(
            "expected true, false, or the number of the layer (counted from 1) below which Vs may not decrease"
        )
    return int(value) - 1 if value else None


def refusing(key: str, message: str) -> Any:
    """A validator for a key that belongs to the other kind of model, of which "unknown key" would say too little."""

    def check(value: Any) -> Any:
        if isinstance(value, dict) and key in value:
            raise ValueError(message)
        return value

    return model_validator(mode="before")(check)


class Model(Material):
    layers: Annotated[list[Layer], Field(min_length=1, max_length=LIMITS.layers)]
    q: Annotated[QLaw | Range | None, PlainValidator(_q)] = None
    increasing: Annotated[int | None, PlainValidator(_increasing)] = None
    shared: list[str] = []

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
    moho: Depths | None = None
    interface: Depths | None = None
    depth: Annotated[Range, PlainValidator(_from_zero)] | None = None
    vs: Annotated[Range, PlainValidator(_speeds)] | None = None
    vp: Annotated[Range, PlainValidator(_speeds)] | None = None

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
    vs: Interval | None = None
    depth: Interval | None = None
    count: Annotated[tuple[int, int], PlainValidator(_count)] | None = None
    mean_count: Annotated[float, Field(gt=1, le=_MOST_LAYERS)] | None = None
    surface: Interval | None = None
    step: Step | None = None
    jump: Step | None = None
    jumps: Share | None = None
    reversals: Share | None = None
    increasing: bool = False
    shared: list[str] = []
    water_depth: Annotated[Range, ranged(0, length=True)] | None = None
    water_table: Annotated[Range, ranged(0, length=True, closed=True)] | None = None
    dry_ratio: Annotated[Range, ranged(LEAST_RATIO, 20)] | None = None
    rock_ratio: Annotated[Range, ranged(LEAST_RATIO, 20)] | None = None
    vp: Vp = None
    poisson: Poisson | None = None
    density: Density = None
    q: Annotated[QLaw | Range | None, PlainValidator(_q)] = None
    known: Constraints = []
    crust: bool | None = None
    mantle_ratio: Annotated[Range, ranged(LEAST_RATIO, 20)] | None = None
    xi: Xi | None = None
    mantle_xi: Xi | None = None

    _no_moho = refusing("moho", "moho: give it as known = [{ moho = [low, high] }]")
    _no_bedrock = refusing("bedrock", "bedrock: give it as known = [{ bedrock = [low, high] }]")


class OwnKnown(Section):
    """``[sites.NAME]`` under unknown layers."""

    bedrock: Depths | None = None
    known: Constraints = []

    _no_layers = refusing(
        "layers",
        "layers: [model] has no list of layers; with unknown layers, a site can have only the keys known and bedrock",
    )


class OwnLayer(Material):
    """The keys of a layer that one site replaces."""

    vs: Speed | None = None
    thickness: Annotated[Range, ranged(0, length=True, closed=True)] | None = None
    depth: Annotated[Range, ranged(0, length=True)] | None = None
    q: Quality | None = None


class OwnBounds(Section):
    bedrock: Annotated[Range, ranged(0, length=True)] | None = None
    layers: list[OwnLayer] = []

    _no_known = refusing("known", _KNOWN_IS_FOR)

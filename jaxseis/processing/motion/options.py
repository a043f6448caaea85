"""What a user may say about records: which to use, and what their headers leave out or have wrong."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, TypeAlias, TypedDict, Unpack

import obspy

from jaxseis.core.errors import InputError

Names = str | Sequence[str] | None
Moment: TypeAlias = obspy.UTCDateTime | float

COMPONENTS = "ZNE12RT"


class RecordOptions(TypedDict, total=False):
    """The keywords that every function on records takes. docs/records.md explains them."""

    stations: Names
    locations: Names
    channels: Names
    components: str | Mapping[str, str] | None
    flip: Names
    start: Any
    end: Any
    response: bool
    sac_scale: str | None


def patterns(names: Names) -> tuple[str, ...]:
    """From a list, from text with commas, or from both."""
    texts = [] if names is None else names if isinstance(names, list | tuple | set) else [names]
    return tuple(part.strip() for text in texts for part in str(text).split(",") if part.strip())


def matches(pattern: str, spellings: Iterable[str]) -> bool:
    return any(fnmatchcase(spelling.upper(), pattern.upper()) for spelling in spellings)


def admits(wanted: Sequence[str], spellings: Sequence[str]) -> bool:
    """A pattern that starts with "!" leaves out what it matches."""
    asked = [pattern for pattern in wanted if not pattern.startswith("!")]
    barred = [pattern[1:] for pattern in wanted if pattern.startswith("!")]
    if any(matches(pattern, spellings) for pattern in barred):
        return False
    return not asked or any(matches(pattern, spellings) for pattern in asked)


def _moment(name: str, value: Any) -> Moment | None:
    if value is None or isinstance(value, obspy.UTCDateTime):
        return value
    try:
        seconds = float(value)
    except (TypeError, ValueError):
        try:
            return obspy.UTCDateTime(value)
        except (TypeError, ValueError):
            seconds = math.nan
    if not 0 <= seconds < 1e10:
        raise InputError(
            f"--{name} is {value!r}; give a UTC time such as 2024-03-01T10:30, or seconds after the first sample"
        )
    return seconds


def _components(value: str | Mapping[str, str] | None) -> tuple[str, dict[str, str]]:
    """Letters for numbered channels in their order, or a letter for each pattern."""
    words = [f"{key}={letter}" for key, letter in value.items()] if isinstance(value, Mapping) else patterns(value)
    pairs = {key.strip(): letter.strip().upper() for key, _, letter in (word.rpartition("=") for word in words) if key}
    order = "" if pairs else "".join(words).upper()
    known = set(COMPONENTS).issuperset([*order, *pairs.values()])
    if not known or len(set(order)) < len(order) or len(pairs) not in (0, len(words)):
        raise InputError(
            f"--components is {value!r}; give letters from {COMPONENTS} in the order of the channel numbers, such as "
            "ZNE, or pairs such as EH0=Z,EH1=N,EH2=E"
        )
    return order, pairs


@dataclass(frozen=True)
class Choices:
    """``RecordOptions``, checked. ``azimuth`` is the true one of component 1 or N, in degrees."""

    inventory: obspy.Inventory | None = None
    azimuth: float | None = None
    stations: tuple[str, ...] = ()
    locations: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    order: str = ""
    named: dict[str, str] = field(default_factory=dict)
    flip: tuple[str, ...] = ()
    start: Moment | None = None
    end: Moment | None = None
    response: bool = True
    sac_scale: str | None = None

    def settings(self) -> dict[str, Any]:
        """Those that the account of a recording would not otherwise show."""
        given = {key: getattr(self, key) for key in ("stations", "locations", "channels", "flip", "sac_scale")}
        given["components"] = self.order or [f"{key}={letter}" for key, letter in self.named.items()]
        turned = {} if self.azimuth is None else {"azimuth_deg": self.azimuth}
        return {key: value for key, value in given.items() if value} | turned


def checked_choices(
    inventory: obspy.Inventory | None = None, azimuth: float | None = None, **options: Unpack[RecordOptions]
) -> Choices:
    if unknown := options.keys() - RecordOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if options.get("sac_scale") not in (None, "multiply", "divide"):
        raise InputError(f"--sac-scale is {options['sac_scale']!r}; it must be multiply or divide")
    if azimuth is not None and not math.isfinite(azimuth):
        raise InputError(f"--azimuth is {azimuth}; give it in degrees clockwise from north")
    return Choices(
        inventory,
        azimuth,
        patterns(options.get("stations")),
        patterns(options.get("locations")),
        patterns(options.get("channels")),
        *_components(options.get("components")),
        patterns(options.get("flip")),
        _moment("start", options.get("start")),
        _moment("end", options.get("end")),
        options.get("response", True),
        options.get("sac_scale"),
    )

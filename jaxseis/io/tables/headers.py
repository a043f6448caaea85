"""What a column's header means: its quantity and its unit."""

import math
import re
from collections.abc import Sequence
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

from jaxseis.core.layers import GRAVITY, KM_PER_DEGREE

# Units as they read without punctuation, and their size in km, s and g/cm³.
_LENGTH = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "ft": 3.048e-4, "meters": 1e-3, "metres": 1e-3}
_LENGTH |= {"meter": 1e-3, "metre": 1e-3, "kilometer": 1.0, "kilometers": 1.0, "kilometre": 1.0, "kilometres": 1.0}
_PER_SECOND = ("s", "sec", "s1", "ps", "pers", "second", "second1", "persecond")
_SPEED = {length + time: size for length, size in _LENGTH.items() for time in _PER_SECOND}
_TIME = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "": 1.0}
_SLOWNESS = {"skm": 1.0, "sm": 1e3, "msm": 1.0, "seckm": 1.0, "sdeg": 1 / KM_PER_DEGREE}
_DENSITY = {"gcm3": 1, "gcc": 1, "gmcc": 1, "tm3": 1, "mgm3": 1, "kgm3": 1e-3, "knm3": 1 / GRAVITY}
_PLAIN = {"": 1.0}
_ANGLE = dict.fromkeys(["", "deg", "degrees", "decimaldegrees", "n", "e", "degn", "dege"], 1.0)
_ANGLE |= dict.fromkeys(map("".join, product(["degree", "degrees"], ["", "n", "e", "north", "east"])), 1.0)
_SIGMA = "sigma std stddev stdev sd standarddeviation deviation error err uncertainty σ"
_LOW, _HIGH = "low lower lowerbound min minimum", "up upper upperbound high max maximum"


class Quantity(NamedTuple):
    """``example`` is the header to suggest. A unit of size None is that of the column that this one describes."""

    example: str
    names: str
    units: dict[str, float] | dict[str, float | None]


class Column(NamedTuple):
    quantity: str
    name: str  # the spelling that matched
    unit: str
    size: float | None  # NaN if the header should have had a unit


Vocabulary = dict[str, Quantity]


def _spread(units: dict[str, float], *of: str) -> Vocabulary:
    """The ways of giving a value's uncertainty."""
    own: dict[str, float | None] = {**units, "": None}

    def spellings(words: str) -> str:
        return " ".join(f"{word} {name}{word} {word}{name}" for word in words.split() for name in of)

    return {
        "sigma": Quantity("sigma", spellings(_SIGMA), own),
        "relative": Quantity("sigma_relative", "cov cv sigmarelative relativeerror", {"": 1.0, "percent": 0.01}),
        "percent": Quantity("sigma_percent", spellings(_SIGMA), {"percent": 0.01}),
        "factor": Quantity("sigma_factor", "sigmafactor factor", _PLAIN),
        "low": Quantity("low", spellings(_LOW), own),
        "high": Quantity("high", spellings(_HIGH), own),
    }


_AXIS = {
    "period": Quantity("period_s", "period periods per t 周期", _TIME),
    "frequency": Quantity("frequency_hz", "frequency frequencies freq f 周波数", {"hz": 1.0, "": 1.0}),
}
_LOG_SIGMA = {"sigma_ln": Quantity("sigma_ln", "sigmaln lnsigma lnstd stdln", _PLAIN)}
_NAME = Quantity("station", "station name code id sta stationname stationcode site", _PLAIN)
_X = Quantity("x_km", "x distance position offset", _LENGTH)

# Each spelling of a velocity, with the wave and the kind of velocity that it names.
_WAVES = {"": "", "rayleigh": "rayleigh", "rayleighwave": "rayleigh", "love": "love", "lovewave": "love"}
_KINDS = {"": "", "phase": "phase", "group": "group", "c": "", "u": "group"}
_VELOCITIES = {
    "".join(words): (_WAVES[wave], _KINDS[kind])
    for wave, kind, noun in product(_WAVES, _KINDS, ("velocity", "vel", ""))
    for words in permutations((wave, kind, noun))
    if any(words)
}
_VELOCITIES |= dict.fromkeys(["v", "cmean", "vmean", "meanvelocity", "speed", "vr", "速度"], ("", ""))
_VELOCITIES |= dict.fromkeys(["vph", "vphase", "meanphasevelocity", "phasespeed", "位相速度"], ("", "phase"))
_VELOCITIES |= dict.fromkeys(["vg", "ug", "vgroup", "groupspeed", "群速度"], ("", "group"))
SPREADS = ("sigma", "relative", "percent", "factor", "low", "high")

DISPERSION: Vocabulary = {
    **_AXIS,
    "wavelength": Quantity("wavelength_m", "wavelength lambda λ 波長", _LENGTH),
    "velocity": Quantity("velocity_km_s", " ".join(_VELOCITIES), _SPEED),
    "slowness": Quantity("slowness_s_m", "slowness", _SLOWNESS),
    **_spread(_SPEED | _SLOWNESS, *_VELOCITIES),
    "mode": Quantity("mode", "mode modenumber modeno modenum modenr modeindex overtone", _PLAIN),
    "wave": Quantity("wave", "wave wavetype", _PLAIN),
    "type": Quantity("type", "type velocitytype", _PLAIN),
    "weight": Quantity("weight", "weight", _PLAIN),
    "valid": Quantity("valid", "valid", _PLAIN),
}
RECEIVER_FUNCTION: Vocabulary = {
    "time": Quantity("time_s", "time t lag 時間", _TIME),
    "amplitude": Quantity("amplitude", "amplitude amp rf radial receiverfunction 振幅", _PLAIN),
    "slowness": Quantity("slowness_s_km", "slowness rayparameter rayp", _SLOWNESS | _PLAIN),
    **_spread({}, "amplitude", "rf"),
}
WAVEFORM: Vocabulary = {
    "time": RECEIVER_FUNCTION["time"],
    # A waveform is normalised by its peak, so its unit does not matter.
    "velocity": Quantity("velocity", "velocity vel v transverse amplitude", dict.fromkeys([*_SPEED, "", "kine"], 1.0)),
    "acceleration": Quantity("acceleration", "acceleration acc", dict.fromkeys(["", "gal", "g", "ms2", "cms2"], 1.0)),
}
HV: Vocabulary = {
    **_AXIS,
    "ratio": Quantity("hv", "hv hvsr hvratio hvr average mean ellipticity amplitude", _PLAIN),
    **_spread({}, "hv"),
    "sense": Quantity("sense", "sense", _PLAIN),
    **_LOG_SIGMA,
}
SPECTRAL_RATIO: Vocabulary = HV | {"ratio": Quantity("ratio", "ratio spectralratio amplitude average mean", _PLAIN)}
SPAC: Vocabulary = {
    **_AXIS,
    "distance": Quantity("distance_m", "distance r radius spacing separation ringradius 距離 半径", _LENGTH),
    "coefficient": Quantity(
        "coefficient", "coefficient spac spaccoefficient rho ρ autocorrelation autocorr coherency", _PLAIN
    ),
    "sigma": _spread({}, "spac", "coefficient", "rho")["sigma"],
    "component": Quantity("component", "component comp", _PLAIN),
    "pairs": Quantity("pairs", "pairs", _PLAIN),
}
HV_LINE: Vocabulary = {"x": _X, **HV, "station": _NAME, "file": Quantity("file", "file filename path curve", _PLAIN)}
COORDINATES: Vocabulary = {
    "station": _NAME,
    "x": Quantity("x_m", "x east easting e", _LENGTH),
    "y": Quantity("y_m", "y north northing n", _LENGTH),
    "height": Quantity("z_m", "z elevation elev height altitude alt", _LENGTH),
    "latitude": Quantity("latitude", "latitude lat", _ANGLE),
    "longitude": Quantity("longitude", "longitude lon long lng", _ANGLE),
}
TOPOGRAPHY: Vocabulary = {
    "x": Quantity("x_m", f"{_X.names} chainage", _LENGTH),
    "height": COORDINATES["height"],
}
STATIONS: Vocabulary = {
    "station": _NAME,
    "x": Quantity("x_m", f"{COORDINATES['x'].names} {_X.names}", _LENGTH),
    "file": HV_LINE["file"],
    **{key: COORDINATES[key] for key in ("y", "height", "latitude", "longitude")},
    "frequency": Quantity("frequency_hz", "frequency f0 fpeak peak peakfrequency", _AXIS["frequency"].units),
    "sigma": Quantity("sigma_hz", _SIGMA, _AXIS["frequency"].units),
    "borehole": Quantity("borehole_depth_m", "boreholedepth borehole bedrockdepth depthtobedrock", _LENGTH),
    "water": Quantity("water_depth_m", "waterdepth seadepth", _LENGTH),
    "least": Quantity("depth_min_m", "depthmin mindepth depthlow bedrockmin", _LENGTH),
    "most": Quantity("depth_max_m", "depthmax maxdepth depthhigh bedrockmax", _LENGTH),
}
# The columns that tell the sites of a long table apart. The vague spellings may mean something else.
VAGUE = ("name", "code", "id", "position")
PLACES: Vocabulary = {
    "station": Quantity("station", f"{_NAME.names} stationid sitename sitecode siteid cell cellid node", _PLAIN),
    "latitude": COORDINATES["latitude"],
    "longitude": COORDINATES["longitude"],
    "x": Quantity("x_m", "x east easting position", _LENGTH),
    "y": Quantity("y_m", "y north northing", _LENGTH),
    "height": Quantity("elevation_m", "elevation elev height altitude alt topography z", _LENGTH),
    "water": STATIONS["water"],
}
DISPERSION_MAP: Vocabulary = DISPERSION | PLACES
HV_MAP: Vocabulary = HV | PLACES
INTERFACE: Vocabulary = {"x": _X, "depth": Quantity("depth_km", "depth z", _LENGTH)}
MODEL: Vocabulary = {
    "site": Quantity("site", "site", _PLAIN),
    "thickness": Quantity("thickness_km", "thickness thick h thk", _LENGTH),
    "top": Quantity("top_km", "top topdepth depthtotop depthtop depthoftop from depthfrom fromdepth ztop", _LENGTH),
    "base": Quantity(
        "base_km",
        "base bottom basedepth bottomdepth depthtobase depthtobottom depthbase depthbottom depthofbase to depthto "
        "todepth zbottom zbase",
        _LENGTH,
    ),
    "depth": Quantity("depth_km", "depth z", _LENGTH),
    "vp": Quantity("vp_km_s", "vp pwavevelocity", _SPEED),
    "vs": Quantity("vs_km_s", "vs vsv swavevelocity shearwavevelocity", _SPEED),
    "density": Quantity("density_g_cm3", "density rho dens ρ", _DENSITY),
    "poisson": Quantity("poisson", "poisson poissonratio poissonsratio nu ν", _PLAIN),
    "qp": Quantity("qp", "qp", _PLAIN),
    "qs": Quantity("qs", "qs", _PLAIN),
    "q_exponent": Quantity("q_exponent", "qexponent", _PLAIN),
    "xi": Quantity("xi", "xi ξ", _PLAIN),
    "vsh": Quantity("vsh_km_s", "vsh", _SPEED),
}
LOG_ERRORS = ("sigma", "relative", "percent")


def _log_errors(velocity: str) -> Vocabulary:
    """The error of "vs" or of "vp"; or with "", that of whichever a log holds."""

    def spellings(words: str) -> str:
        return " ".join(f"{velocity}{word} {word}{velocity}" for word in words.split())

    start, relative = (
        f"{velocity}_" * bool(velocity),
        f"cov cv sigmarelative relativeerror {_LOG_SIGMA['sigma_ln'].names}",
    )
    return {
        f"{start}sigma": Quantity(f"{start}sigma", spellings(_SIGMA), {**_SPEED, "": None}),
        f"{start}relative": Quantity(f"{start}sigma_relative", spellings(relative), {"": 1.0, "percent": 0.01}),
        f"{start}percent": Quantity(f"{start}sigma_percent", spellings(_SIGMA), {"percent": 0.01}),
    }


LOG: Vocabulary = MODEL | _log_errors("") | _log_errors("vs") | _log_errors("vp")


def squash(header: str) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"\bin\b", "", header.lower()).replace("%", "percent"))


@cache
def _spellings(names: str) -> frozenset[str]:
    return frozenset(names.split())


def meaning(header: str, vocabulary: Vocabulary) -> Column | None:
    """The longest known name that leaves a known unit, or none, after it."""
    text = squash(header[:80])
    if not text[:1].isalpha() or re.search(r"\+(?!/?-)", header):  # "H/V+std" is a bound, and no sigma
        return None
    found = [
        Column(key, name, unit, quantity.units.get(unit, math.nan))
        for name, unit in ((text[:end], text[end:]) for end in range(1, len(text) + 1))
        for key, quantity in vocabulary.items()
        if (not unit or unit in quantity.units) and name in _spellings(quantity.names)
    ]
    return max(found, key=lambda column: (len(column.name), column.size == column.size), default=None)


def named_velocity(column: Column) -> str:
    """The spelling of the velocity that a column holds, or whose uncertainty it holds; empty if it names none."""
    words = f"{_SIGMA} {_LOW} {_HIGH}".split() if column.quantity in SPREADS else [""]
    rests = (rest for word in words for rest in (column.name.removeprefix(word), column.name.removesuffix(word)))
    return next((rest for rest in rests if rest in _VELOCITIES), "")


def wave_and_type(column: Column) -> tuple[str, str]:
    """What a header such as ``love_group_sigma`` says of them; empty where it says nothing."""
    return _VELOCITIES.get(named_velocity(column), ("", ""))


def with_bounds_named(headers: Sequence[str]) -> list[str]:
    """A pair such as "H/V-std" and "H/V+std" becomes "low" and "high"."""
    lows = [header.replace("+", "-") for header in headers if "+" in header and header.replace("+", "-") in headers]
    return ["low" if h in lows else "high" if h.replace("+", "-") in lows else h for h in headers]


def words_to_headers(text: str, vocabulary: Vocabulary) -> list[str]:
    """Split a header line at spaces, keeping "Phase velocity (m/s)" together."""
    headers: list[str] = []
    for gap, word in re.findall(r"(\s*)(\([^)]*\)|\[[^\]]*\]|[^\s(\[]+)", text[:2000]):
        if headers and (
            word[0] in "(["
            or word == "in"
            or (
                len(gap) < 2
                and meaning(f"{headers[-1]} {word}", vocabulary)
                and not _both_named(headers[-1], word, vocabulary)
            )
        ):
            headers[-1] += f" {word}"
        else:
            headers.append(word)
    return headers


def _both_named(first: str, second: str, vocabulary: Vocabulary) -> bool:
    """Whether two words name two columns, as "velocity sigma" does and "phase velocity" does not."""
    a, b = meaning(first, vocabulary), meaning(second, vocabulary)
    return a is not None and b is not None and a.quantity != b.quantity

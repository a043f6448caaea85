"""Which pieces are one sensor's, and which sensor serves a measurement."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import obspy

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.processing.motion import orientation
from jaxseis.processing.motion.codes import in_natural_order
from jaxseis.processing.motion.options import Choices, admits, matches
from jaxseis.processing.motion.pieces import Piece, pieces_of

Item = TypeVar("Item")

# Records with this many seconds between them are of different earthquakes, or different deployments.
_APART = 60


class ChoiceNeeded(InputError):
    """Several sensors could serve, and only the user can say which."""


class Key(NamedTuple):
    network: str
    station: str
    location: str
    band: str
    in_borehole: bool


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _key(piece: Piece) -> Key:
    return Key(piece.stats.network, piece.station, piece.location, piece.code.band, piece.code.in_borehole)


@dataclass(frozen=True)
class Sensor:
    """One instrument at one place. Its pieces are in order of time."""

    key: Key
    pieces: list[Piece]

    @property
    def station(self) -> str:
        return self.key.station

    def __str__(self) -> str:
        band = {"surface": "??2", "borehole": "??1", "": "*"}.get(self.key.band, f"{self.key.band}?")
        return ".".join([*self.key[:3], band]) if any(self.key[:1] + self.key[2:4]) else self.station or "the record"

    @cached_property
    def _channels(self) -> list[list[Piece]]:
        return grouped(self.pieces, lambda piece: piece.name or piece.channel.upper() or piece.direction[:2])

    def _for(self, axes: str) -> list[list[Piece]] | None:
        upright = [own for own in self._channels if orientation.is_vertical(own[0])]
        level = [own for own in self._channels if orientation.is_horizontal(own[0])]
        if axes == "T":
            return [own for own in level if own[0].frame == "radial" and own[0].component == "T"] or None
        if len(level) > 2:  # a file may hold the same motion before and after rotation
            pairs = ([own for own in level if own[0].component in pair] for pair in ("NE", "12", "RT"))
            level = next((pair for pair in pairs if len(pair) == 2), level)
        level.sort(key=lambda own: ("N1RE2T".find(own[0].component or "?") % 7, own[0].channel))
        wanted = (level if "N" in axes else []) + (upright if "Z" in axes else [])
        if len(wanted) == len(axes) and len(upright if "Z" in axes else []) == axes.count("Z"):
            return wanted
        placed = [own for own in self._channels if own[0].direction.dip is not None and own[0].frame == "north"]
        return placed if len(placed) == 3 and len(upright) + len(level) < 3 else None

    def has(self, axes: str) -> bool:
        return self._for(axes) is not None

    def channels(self, axes: str) -> list[list[Piece]]:
        """The pieces of each channel that the motion along ``axes`` needs: "NEZ", "NE", "Z" or "T"."""
        if found := self._for(axes):
            return found
        firsts = [own[0] for own in self._channels]
        letters = {piece.component for piece in firsts if orientation.is_horizontal(piece)}
        pair = max(("NE", "12", "RT"), key=lambda pair: len(letters.intersection(pair)))
        missing = [letter for letter in pair if letter not in letters and "N" in axes and len(letters) < 2]
        missing += ["Z"] if "Z" in axes and not any(map(orientation.is_vertical, firsts)) else []
        held = listed(in_natural_order({piece.channel for piece in firsts}))
        codes = in_natural_order({piece.channel or "FILE" for piece in firsts})
        pairs = "--components " + ",".join(f"{code}={letter}" for code, letter in zip(codes, "ZNE", strict=False))
        if any(piece.direction.dip is None for piece in firsts):
            remedy = f"--components {'ZNE'[: len(codes)]}" if all(code[-1].isdecimal() for code in codes) else pairs
            remedy += " if they are in the order vertical, north, east (a wrong order gives a wrong curve)"
            if len(firsts) > 3:
                remedy += (
                    ". First choose three channels with --channels, or give --components Z if each channel is a "
                    "station of an array"
                )
            raise InputError(
                f"{firsts[0]}: the components of the channels {held} are not known. Name them, for example with "
                f"{remedy}"
            )
        if not missing:
            raise InputError(
                f"{firsts[0]}: several of the channels {held} are the same component; choose with --channels"
            )
        remedy = (
            f". If the channel codes are wrong, name the components, for example with {pairs}"
            if len(firsts) >= len(axes)
            else ""
        )
        raise InputError(f"{firsts[0]}: the station has no {' or '.join(missing)} component, only {held}{remedy}")

    def flipped(self) -> Self:
        return replace(self, pieces=[replace(piece, flipped=not piece.flipped) for piece in self.pieces])

    def between(self, start: obspy.UTCDateTime, end: obspy.UTCDateTime) -> Self | None:
        kept = [part for piece in self.pieces if (part := piece.between(start, end))]
        return replace(self, pieces=kept) if kept else None


def _in_spells(pieces: Iterable[Piece]) -> list[list[Piece]]:
    """Split where none of them has data for a while."""
    spells: list[list[Piece]] = []
    end = None
    for piece in sorted(pieces, key=lambda piece: piece.start):
        if end is None or piece.start > end + _APART:
            spells.append([])
        spells[-1].append(piece)
        end = max(end or piece.end, piece.end)
    return spells


def _selected(pieces: list[Piece], choices: Choices) -> list[Piece]:
    spellings: dict[str, Callable[[Piece], list[str]]] = {
        "stations": lambda p: [p.station, f"{p.stats.network}.{p.station}", f"{p.station}.{p.location}"],
        "locations": lambda p: [p.location or "--"],
        "channels": Piece.spellings,
    }
    for option, spelt in spellings.items():
        held = listed(sorted(p.channel if option == "channels" else spelt(p)[0] for p in pieces), 20)
        for pattern in getattr(choices, option):
            if not any(matches(pattern.removeprefix("!"), spelt(piece)) for piece in pieces):
                raise InputError(f"--{option} {pattern}: nothing matches; the records have {held}")
        if wanted := getattr(choices, option):
            pieces = [piece for piece in pieces if admits(wanted, spelt(piece))]
    if not pieces:
        raise InputError("--stations, --locations and --channels together exclude every record")
    motion = {piece.station for piece in pieces if not piece.code.housekeeping}
    pieces = [piece for piece in pieces if not (piece.code.housekeeping and piece.station in motion)]
    if choices.start is None and choices.end is None:
        return pieces
    first, last = min(piece.start for piece in pieces), max(piece.end for piece in pieces)
    start, end = (first + t if isinstance(t, float) else t for t in (choices.start, choices.end))
    kept = [part for piece in pieces if (part := piece.between(start, end))]
    if not kept:
        raise InputError(
            f"--start and --end: there are no samples from {start or first} to {end or last}. The records run from "
            f"{first} to {last}. Times are in UTC, and a plain number means seconds after the first sample"
        )
    return kept


def _numbered(pieces: list[Piece], order: str) -> list[Piece]:
    """Columns of text are in the file's order, whatever they are called."""
    own = [str(piece.stats.get("column", piece.channel)) for piece in pieces]
    numbers = in_natural_order(set(own))
    if len(numbers) != len(order) or (len(order) > 1 and not all(code[-1:].isdecimal() for code in numbers)):
        raise InputError(
            f"--components {order}: this names {len(order)} numbered channels, but {pieces[0]} is one of the channels "
            f"{listed(numbers)}. Choose channels with --channels, or give pairs such as {numbers[0] or 'FILE'}=Z"
        )
    named = [replace(piece, name=order[numbers.index(code)]) for piece, code in zip(pieces, own, strict=True)]
    titled = [piece for piece in named if "column" in piece.stats and piece.code.component]
    if len(order) > 1 and any((piece.name == "Z") != (piece.code.component == "Z") for piece in titled):
        warn(
            f"--components {order}: this order was used, but the file's own order is "
            f"{''.join(p.channel for p in titled)}"
        )
    return named


def _named(pieces: list[Piece], choices: Choices) -> list[Piece]:
    if choices.order:
        pieces = [piece for own in grouped(pieces, _key) for piece in _numbered(own, choices.order)]
    for pattern, letter in choices.named.items():
        found = [matches(pattern, piece.spellings()) for piece in pieces]
        if not any(found):
            raise InputError(f"--components {pattern}={letter}: nothing matches among {listed(p.id for p in pieces)}")
        pieces = [replace(piece, name=letter) if hit else piece for piece, hit in zip(pieces, found, strict=True)]
    for pattern in (pattern for pattern in choices.flip if pattern != "none"):
        found = [
            matches(pattern, [*p.spellings(), p.station, f"{p.station}.{p.location}", p.name, f"{p.station}.{p.name}"])
            for p in pieces
        ]
        if not any(found):
            raise InputError(f"--flip {pattern}: nothing matches among {listed(p.id for p in pieces)}")
        pieces = [replace(piece, flipped=True) if hit else piece for piece, hit in zip(pieces, found, strict=True)]
    return pieces


def _of_station(pieces: list[Piece]) -> list[list[Piece]]:
    """Channels with different codes are one sensor's if the user has named each as another component."""
    named = [piece for piece in pieces if piece.name]
    sources = {(piece.name, piece.id) for piece in named}
    if len(grouped(named, _key)) > 1 and len(sources) == len({name for name, _ in sources}):
        return [named]
    return grouped(pieces, _key)


def _as_spread(pieces: list[Piece], choices: Choices) -> list[Piece]:
    """A SEG-2 file of more than three channels holds a geophone on each, and no names. So may columns of text."""
    formats = ("SEG2", "TEXT") if choices.order == "Z" else ("SEG2",)
    sockets = {p.channel for p in pieces if p.stats.get("_format") in formats and not p.code.component}
    if len(sockets) < (3 if choices.order == "Z" else 4):
        return pieces
    if choices.order != "Z":
        warn(
            f"each of the {len(sockets)} SEG-2 channels was treated as the vertical component of one station, named "
            "by its channel number"
        )
    code = pieces[0].code._replace(component="Z")
    return [replace(p, station=p.channel, channel="Z", code=code) if p.channel in sockets else p for p in pieces]


def _files_of_one_sensor(pieces: list[Piece]) -> list[Piece]:
    """Files that name no station, and each hold another component, are one station's."""
    held = {(piece.station, piece.component) for piece in pieces}
    stations, components = ({pair[side] for pair in held} for side in (0, 1))
    unnamed = all(piece.stats.get("named_by_file") and piece.component for piece in pieces)
    if not unnamed or not 1 < len(held) == len(stations) == len(components):
        return pieces
    return [replace(piece, station=min(stations)) for piece in pieces]


def sensors_of(pieces: list[Piece], choices: Choices) -> list[Sensor]:
    found = []
    pieces = _files_of_one_sensor(_named(_selected(pieces, choices), choices))
    for station in grouped(pieces, lambda piece: _key(piece)[:2]):
        for own in _of_station(station):
            spells = _in_spells(own)
            found.append(Sensor(_key(own[0]), [p for s in spells for p in orientation.oriented(s, choices.azimuth)]))
    return sorted(found, key=lambda sensor: sensor.key)


def find_sensors(stream: obspy.Stream, choices: Choices, *, spread: bool = False) -> list[Sensor]:
    """The sensors that the user has chosen, but for those in a borehole under another. ``spread`` is for arrays."""
    pieces = pieces_of(stream, choices)
    found = sensors_of(_as_spread(pieces, choices) if spread else pieces, choices)
    return [sensor for sensor in found if not sensor.key.in_borehole] or found


def by_station(sensors: Sequence[Sensor]) -> list[list[Sensor]]:
    return grouped(sensors, lambda sensor: sensor.station)


def are_unnamed_in_turn(sensors: Sequence[Sensor]) -> bool:
    """Whether the stations are only the names of files that follow one another in time."""
    spans = sorted((own.pieces[0].start, max(piece.end for piece in own.pieces)) for own in sensors)
    unnamed = all(piece.stats.get("named_by_file") for sensor in sensors for piece in sensor.pieces)
    return unnamed and all(earlier[1] < later[0] + 1 for earlier, later in pairwise(spans))


def one_station(sensors: list[Sensor]) -> list[Sensor]:
    stations = [own[0].station for own in by_station(sensors)]
    if len(stations) == 1:
        return sensors
    if not are_unnamed_in_turn(sensors):
        raise InputError(f"the records come from several stations ({listed(stations)}); choose one with --stations")
    warn(f"the files {listed(stations)} name no station, so they were treated as records of one sensor at one position")
    return [Sensor(sensors[0].key, sorted((p for own in sensors for p in own.pieces), key=lambda p: p.start))]


def one_sensor(sensors: Sequence[Sensor], axes: str) -> Sensor:
    """The only one of a station's sensors that records the motion along ``axes``."""
    able = [sensor for sensor in sensors if sensor.has(axes)]
    if len(able) > 1:
        first, *others = (sensor.key for sensor in able)
        options = {"locations": (2, first.location or "--"), "channels": (3, first.band), "stations": (0, "")}
        remedy = " ".join(
            f"--{option} {value or f'{first.network}.{first.station}'}"
            for option, (index, value) in options.items()
            if any(other[index] != first[index] for other in others)
        )
        raise ChoiceNeeded(
            f"{able[0].pieces[0]}: the station has several sensors ({listed(map(str, able))}); choose one, for "
            f"example with {remedy}"
        )
    if not able and len(sensors) > 1:
        held = listed(piece.id for sensor in sensors for piece in sensor.pieces)
        raise InputError(
            f"{sensors[0].pieces[0]}: no single sensor has every component, and channels of different instruments are "
            f"not combined: {held}. If they belong to one sensor, name each channel with --components "
            "CHANNEL=LETTER,..."
        )
    if able and len(sensors) > 1:
        others_text = listed(str(sensor) for sensor in sensors if sensor is not able[0])
        warn(f"{able[0]} is used instead of {others_text}, where a component is missing or not identified")
    return (able or sensors)[0]


def by_event(sensors: Sequence[Sensor], origin: Callable[[Piece], Hashable] = lambda piece: None) -> list[list[Sensor]]:
    """The sensors, cut to each earthquake's record. Records that overlap are told apart by ``origin``."""
    owner = {piece: sensor.key for sensor in sensors for piece in sensor.pieces}
    events = []
    for spell in _in_spells(owner):
        parts = grouped(spell, origin)
        whole = len({frozenset(piece.id for piece in part) for part in parts}) == 1
        events += parts if whole else [spell]
    return [[Sensor(owner[own[0]], own) for own in grouped(event, owner.get)] for event in events]

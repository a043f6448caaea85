"""Saying what was done to the records, for the terminal and for a table's settings."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import obspy

from jaxseis.core.errors import listed, noted, warn
from jaxseis.processing.curve import Curve
from jaxseis.processing.motion.options import Choices
from jaxseis.processing.motion.orientation import is_horizontal, is_vertical
from jaxseis.processing.motion.pieces import Piece
from jaxseis.processing.motion.recording import Recording

Arguments = ParamSpec("Arguments")

_FRAMES = {"north": "", "unknown": " from an unknown azimuth", "radial": " from the radial"}


def _pointing(piece: Piece) -> str:
    azimuth, dip, _ = piece.direction
    if is_vertical(piece):
        way = "up" if (dip or 0) < 0 else "down"
    else:
        way = f"{azimuth or 0:.4g}°" + ("" if is_horizontal(piece) else f" dipping {dip:.4g}°")
    return f"{piece.channel or 'channel'} {way}" + (" flipped" if piece.flipped else "")


def _orientation(pieces: Sequence[Piece]) -> str:
    sources = " and ".join(dict.fromkeys(piece.direction.source for piece in pieces))
    frame = max((_FRAMES[piece.frame] for piece in pieces), key=len)
    return f"{' / '.join(dict.fromkeys(map(_pointing, pieces)))}{frame} (by {sources})"


def _usual_and_others(texts: Iterable[tuple[str, str]]) -> str:
    """The commonest text, and then each other with the stations that have it."""
    pairs = list(dict.fromkeys(texts))
    usual, *others = (text for text, _ in Counter(text for _, text in pairs).most_common())
    return " | ".join([usual, *(f"{listed(n for n, t in pairs if t == text)}: {text}" for text in others[:8])])


def described(recordings: Sequence[Recording]) -> tuple[dict[str, Any], list[str]]:
    """As settings, and as sentences."""
    used = [(s, [piece for own in owns for piece in own]) for r in recordings for s, _, owns in r.parts]
    first, last = min(r.start for r in recordings), max(r.start + r.duration for r in recordings)
    settings: dict[str, Any] = {
        "sensors": list(dict.fromkeys(str(sensor) for sensor, _ in used)),
        "orientation": _usual_and_others((sensor.station, _orientation(pieces)) for sensor, pieces in used),
        "response": _usual_and_others((s.station, piece.instrument.treatment) for s, own in used for piece in own),
        "quantity": " and ".join(dict.fromkeys(recording.quantity or "unknown" for recording in recordings)),
        "rate_hz": min(recording.rate for recording in recordings),
        "start": f"{str(first)[:23]}Z",
        "end": f"{str(last)[:23]}Z",
    }
    orientation = settings["orientation"].replace("(by ", "(from ").replace("the codes", "the channel codes")
    sensors = listed(settings["sensors"], 4)
    account = [
        "Records: {}, sampled at {rate_hz:.9g} Hz, from {start} to {end}".format(sensors, **settings),
        f"Orientation: {orientation}",
        "Instrument response: {response}. Recorded quantity: {quantity}".format(**settings),
    ]
    return settings, account


def with_account(curve: Curve, recordings: Sequence[Recording], choices: Choices) -> Curve:
    settings, account = described(recordings)
    return replace(curve, settings=curve.settings | settings | choices.settings(), account=account)


def keeping_warnings(function: Callable[Arguments, Curve]) -> Callable[Arguments, Curve]:
    """Each warning is given once, and stays with the curve among its settings, as do those of the files' readers.
    The curve also keeps the names of its records' files."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Curve:
        notes: list[str] = []
        with noted(notes, even_if_refused=True):
            curve = function(*arguments, **keywords)
        stream: Any = arguments[0] if arguments else keywords["stream"]
        texts = dict.fromkeys([*(text for trace in stream for text in trace.stats.get("warnings", ())), *notes])
        settings = curve.settings | {f"warning_{n}": text for n, text in enumerate(texts, 1)}
        streams = [given for given in (*arguments, *keywords.values()) if isinstance(given, obspy.Stream)]
        files = {trace.stats.file for given in streams for trace in given if "file" in trace.stats}
        return replace(curve, settings=settings, inputs=tuple(sorted(str(Path(file).resolve()) for file in files)))

    return call


def warn_of_succession(recordings: Sequence[Recording]) -> None:
    """A station's codes may change over the years, with the instrument or without."""
    if len(names := {tuple(str(sensor) for sensor, _, _ in recording.parts) for recording in recordings}) > 1:
        warn(
            f"the earthquakes were recorded by different sensors ({listed(sorted(map(' over '.join, names)))}). If "
            "these are not at the same position and depth, choose one with --locations or --channels"
        )

"""Which way each channel of a sensor points: by the user's word, else by the metadata, else by its code."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxseis.processing.motion.pieces import Direction, Piece, header

# A channel within this many degrees of the vertical or the horizontal can be used without the other two.
UPRIGHT = 10.0
_AZIMUTHS = {"N": 0.0, "E": 90.0, "1": 0.0, "2": 90.0, "R": 0.0, "T": 90.0}
_FRAMES = {"1": "unknown", "2": "unknown", "R": "radial", "T": "radial"}


def is_vertical(piece: Piece) -> bool:
    return piece.direction.dip is not None and abs(abs(piece.direction.dip) - 90) < UPRIGHT


def is_horizontal(piece: Piece) -> bool:
    return piece.direction.dip is not None and abs(piece.direction.dip) < UPRIGHT


def unit_vector(piece: Piece) -> np.ndarray:
    """North, east and up. It is exact at multiples of 90°."""
    azimuth, dip = np.radians([piece.direction.azimuth or 0, piece.direction.dip or 0])
    vector = np.round([np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), -np.sin(dip)], 12)
    return -vector if piece.flipped else vector


def _by_letter(piece: Piece) -> Piece:
    source = "the user" if piece.name else "the codes"
    if piece.component == "Z":
        # The user's letter says which channel is the vertical, and the metadata still which way it counts.
        kept = piece.name and is_vertical(piece)
        return piece if kept else replace(piece, direction=Direction(0.0, -90.0, source))
    if not piece.component:
        return replace(piece, direction=Direction(None, None))
    direction = Direction(_AZIMUTHS[piece.component], 0.0, source)
    return replace(piece, direction=direction, frame=_FRAMES.get(piece.component, "north"))


def _rotated(coded: Piece, stated: float | None) -> Piece:
    """ObsPy renames the channels that it rotates, and leaves the sensor's own azimuths in the header. So a header only
    counts where it points R or T exactly the other way, and could not be that of a north or an east."""
    back_azimuth, own = header(coded.stats, "back_azimuth", "baz"), coded.direction.azimuth or 0
    if stated is None or back_azimuth is None:
        return coded
    from_reversed, from_sensor = (abs((stated - own - turn + 180) % 360 - 180) for turn in (back_azimuth, 0))
    reversed_ = from_reversed < 1 and from_sensor > UPRIGHT
    return replace(coded, direction=Direction(own + 180, 0.0, "the headers")) if reversed_ else coded


def _by_metadata(piece: Piece) -> Piece:
    stated, coded = piece.direction, _by_letter(piece)
    if piece.name or (stated.dip is None and (stated.azimuth is None or not is_horizontal(coded))):
        return coded
    if coded.frame == "radial" and stated.source == "the headers":
        return _rotated(coded, stated.azimuth)
    if stated.azimuth is None and is_horizontal(piece):
        return coded if is_horizontal(coded) else replace(piece, frame="unknown")
    return replace(piece, direction=stated._replace(dip=stated.dip or 0.0))


def _is_possible(channels: Sequence[Piece]) -> bool:
    """Metadata often hold zeros for every angle, or dips where SAC wants inclinations."""
    known = [piece for piece in channels if piece.direction.dip is not None and piece.frame == "north"]
    if any(abs(piece.direction.dip or 0) > 90 + UPRIGHT for piece in known):
        return False
    if any(piece.code.component == "Z" and piece.channel[-1:] in "Zz" and is_horizontal(piece) for piece in known):
        return len(known) > 2 and np.linalg.matrix_rank([unit_vector(piece) for piece in known], 0.3) == 3
    return len(known) > 3 or np.linalg.matrix_rank([unit_vector(p) for p in known] or 0, 0.3) == len(known)


def _with_doubts(pieces: list[Piece], doubt: str) -> list[Piece]:
    return [replace(piece, doubts=(*piece.doubts, doubt)) for piece in pieces]


def _firsts(pieces: Sequence[Piece]) -> list[Piece]:
    """The earliest piece of each channel, with N, 1 or R before its partner."""
    earliest = {piece.name or piece.channel or id(piece): piece for piece in reversed(pieces)}
    return sorted(earliest.values(), key=lambda piece: ("N1RE2T".find(piece.component or "?") % 7, piece.channel))


def _without_azimuths(pieces: list[Piece]) -> list[Piece]:
    """Horizontals of which the metadata give only the dip are taken as at right angles, in the order of their codes."""
    level = sorted({piece.channel for piece in pieces if is_horizontal(piece)})
    if not any(piece.frame == "unknown" and piece.direction.source != "the user" for piece in pieces) or len(level) > 2:
        return pieces
    if not any(piece.direction.azimuth is None or piece.frame == "north" for piece in pieces if is_horizontal(piece)):
        return pieces
    return [
        replace(piece, direction=Direction(90.0 * level.index(piece.channel), 0.0, "the codes"), frame="unknown")
        if is_horizontal(piece)
        else piece
        for piece in pieces
    ]


def _turned(pieces: list[Piece], azimuth: float) -> list[Piece]:
    """The whole sensor, about the vertical, until its first horizontal points to ``azimuth``."""
    first = next((p for p in _firsts(pieces) if p.direction.dip is not None and not is_vertical(p)), None)
    if first is None or first.frame == "radial":
        return pieces
    turn = azimuth - (first.direction.azimuth or 0) + 90 * (first.component in ("E", "2") and len(_firsts(pieces)) < 2)
    return [
        piece
        if piece.direction.dip is None or is_vertical(piece) or piece.frame == "radial"
        else replace(
            piece,
            direction=Direction(((piece.direction.azimuth or 0) + turn) % 360, piece.direction.dip, "the user"),
            frame="north",
        )
        for piece in pieces
    ]


def oriented(pieces: Sequence[Piece], azimuth: float | None) -> list[Piece]:
    """One sensor's pieces of one time, in order, each with its direction; a dip of None where nothing gives one."""
    if {piece.channel[-1:].upper() for piece in pieces} >= set("UVW"):  # oblique axes, which only metadata can place
        pieces = [replace(piece, code=piece.code._replace(component="")) for piece in pieces]
    found = [_by_metadata(piece) for piece in pieces]
    stated = [piece for piece in _firsts(found) if piece.direction.source.endswith(("headers", "XML"))]
    if stated and not _is_possible(_firsts([piece for piece in found if piece.channel] or found[:1])):
        angles = ", ".join(f"{p.channel} {p.direction.azimuth or 0:g}°/{p.direction.dip:g}°" for p in stated)
        doubt = f"the azimuths and dips in {stated[0].direction.source} ({angles}) cannot be "
        found = _with_doubts(
            [_by_letter(piece) for piece in pieces], f"{doubt}right, so the orientation is taken from the channel codes"
        )
    found = _without_azimuths(found)
    for piece in _firsts(found):
        if piece.channel.endswith("3") and piece.direction.source == "the codes" and is_vertical(piece):
            doubt = (
                f"the metadata do not identify the vertical channel, so {piece.channel} was assumed. Recorders "
                "differ, so "
            )
            found = _with_doubts(found, f"{doubt}name channels 1, 2 and 3 with --components ZNE or NEZ")
    return found if azimuth is None else _turned(found, azimuth)

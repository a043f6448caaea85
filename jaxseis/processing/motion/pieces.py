"""Each unbroken stretch of a channel, with what its headers and the StationXML say of it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, NamedTuple, Self

import numpy as np
import obspy

from jaxseis.core.errors import InputError
from jaxseis.processing.motion import codes, instruments
from jaxseis.processing.motion.clock import true_rate
from jaxseis.processing.motion.options import Choices


class Direction(NamedTuple):
    """In degrees, clockwise from north and down from the horizontal. Either is None until it is known."""

    azimuth: float | None
    dip: float | None
    source: str = ""


@dataclass(frozen=True, eq=False)
class Piece:
    """``doubts`` are warnings, to be given if the piece is used."""

    stats: obspy.core.Stats
    data: np.ndarray
    start: obspy.UTCDateTime
    rate: float
    station: str
    location: str
    channel: str
    code: codes.Code
    instrument: instruments.Instrument
    direction: Direction
    position: tuple[float, float] | None  # latitude and longitude
    depth: float  # below the ground, in m
    doubts: tuple[str, ...] = ()
    name: str = ""  # the component, if the user has named it
    flipped: bool = False
    frame: str = "north"  # what the azimuth counts from: north, the "radial", or an "unknown" first component

    @property
    def end(self) -> obspy.UTCDateTime:
        return self.start + (len(self.data) - 1) / self.rate

    @property
    def id(self) -> str:
        return f"{self.stats.network}.{self.station}.{self.location}.{self.channel}"

    @property
    def component(self) -> str:
        return self.name or self.code.component

    def __str__(self) -> str:
        return f"{self.id} in {self.stats.file}" if "file" in self.stats else self.id

    def spellings(self) -> list[str]:
        """The ways in which a user may name this channel."""
        own = [
            self.channel,
            self.channel[-1:] if self.code.band else "",
            self.code.band,
            str(self.stats.get("column", "")),
        ]
        holders = ("", f"{self.station}.", f"{self.location or '--'}.", f"{self.station}.{self.location}.")
        files = [self.stats.file, PurePath(self.stats.file).name] if "file" in self.stats else []
        return [self.id, *(holder + name for holder in holders for name in own if name), *files]

    def between(self, start: obspy.UTCDateTime | None, end: obspy.UTCDateTime | None) -> Self | None:
        first = 0 if start is None else max(math.ceil((start - self.start) * self.rate - 1e-3), 0)
        stop = len(self.data) if end is None else min(math.floor((end - self.start) * self.rate + 1e-3) + 1, len(self))
        return (
            replace(self, data=self.data[first:stop], start=self.start + first / self.rate)
            if stop > first + 1
            else None
        )

    def __len__(self) -> int:
        return len(self.data)


def header(stats: obspy.core.Stats, own: str, sac: str) -> Any:
    """A value from the stats (as the rf package names it), or from the SAC or K-NET header; else None."""
    for source, key in ((stats, own), (stats.get("sac", {}), sac), (stats.get("knet", {}), sac)):
        if key in source:
            return source[key]
    return None


def position(stats: obspy.core.Stats, of: str) -> tuple[float, float] | None:
    """Latitude and longitude of the "station" or the "event"."""
    values = [header(stats, f"{of}_{name}", f"{of[:2]}{name[:2]}") for name in ("latitude", "longitude")]
    # Through text, a 32-bit float keeps the digits that were typed.
    return None if None in values else (float(str(values[0])), float(str(values[1])))


def _stated_direction(stats: obspy.core.Stats) -> Direction:
    """SAC's inclination counts from up."""
    azimuth, inclination = header(stats, "azimuth", "cmpaz"), stats.get("sac", {}).get("cmpinc")
    dip = stats.get("dip", None if inclination is None else inclination - 90)
    azimuth, dip = (None if angle is None or not np.isfinite(angle) else float(angle) for angle in (azimuth, dip))
    return Direction(azimuth, dip, "the headers")


def _from_headers(trace: obspy.Trace, choices: Choices) -> Piece:
    stats = trace.stats
    seg2 = stats.get("seg2", {})
    channel = stats.channel.strip() or str(seg2.get("CHANNEL_NUMBER", ""))
    code = codes.meaning(channel)
    if channel.isdecimal() and stats.get("_format") in ("SEG2", "TEXT"):  # numbers of sockets or columns
        code = code._replace(component="")
    done = instruments.corrected(trace)
    instrument = done or instruments.from_header(trace, code.quantity, choices.sac_scale)
    rate, remark = true_rate(stats)
    return Piece(
        stats,
        trace.data,
        stats.starttime + float(seg2.get("DELAY", 0)),
        rate,
        stats.station,
        stats.location.strip(" -"),
        channel,
        code,
        replace(instrument, quantity=instrument.quantity or code.quantity),
        _stated_direction(stats),
        position(stats, "station"),
        float(header(stats, "", "stdp") or 0),
        (f"{stats.station}: {remark}",) if remark else (),
    )


class _StationXML:
    def __init__(self, inventory: obspy.Inventory, remove: bool) -> None:
        self._remove = remove
        self._stations: dict[str, list[tuple[str, Any]]] = defaultdict(list)
        self._instruments: dict[int, instruments.Instrument | None] = {}
        for network in inventory:
            for station in network:
                self._stations[station.code.upper()].append((network.code.upper(), station))

    def described(self, piece: Piece) -> Iterator[Piece]:
        """The piece, cut wherever a new epoch of its channel begins."""

        def active(item: Any) -> bool:
            return (item.start_date or piece.start) <= piece.end and (item.end_date or piece.end) > piece.start

        network = piece.stats.network.upper()
        sites = [s for code, s in self._stations[piece.station.upper()] if network in (code, "") and active(s)]
        epochs = [
            channel
            for site in sites
            for channel in site
            if (channel.location_code.strip(" -"), channel.code.upper()) == (piece.location, piece.channel.upper())
            and active(channel)
        ]
        if not epochs:
            place = (float(sites[0].latitude), float(sites[0].longitude)) if sites else piece.position
            doubt = (
                f"{piece.id} is not in the StationXML for the time of the record, so the headers of the record are used"
            )
            stations_only = sites and not any(site.channels for site in sites)
            yield replace(piece, position=place, doubts=piece.doubts if stations_only else (*piece.doubts, doubt))
            return
        epochs.sort(key=lambda epoch: max(epoch.start_date or piece.start, piece.start))
        changes = [max(epoch.start_date or piece.start, piece.start) for epoch in epochs[1:]]
        for epoch, start, end in zip(epochs, [None, *changes], [*changes, None], strict=True):
            if part := piece.between(start, end and end - 0.5 / piece.rate):
                yield self._in_epoch(part, epoch)

    def _in_epoch(self, piece: Piece, epoch: Any) -> Piece:
        if id(epoch) not in self._instruments:
            found = instruments.from_inventory(epoch.response, piece.id, piece.code.quantity, self._remove)
            self._instruments[id(epoch)] = found
        instrument, overall = self._instruments[id(epoch)], epoch.response and epoch.response.instrument_sensitivity
        if instrument is None or piece.instrument.treatment == instruments.CORRECTED:
            instrument = piece.instrument
        elif piece.instrument.treatment == instruments.DIVIDED and overall:
            instrument = replace(instrument, gain=instrument.gain * overall.value)
        outside = max((epoch.start_date or piece.start) - piece.start, piece.end - (epoch.end_date or piece.end))
        doubt = (
            f"{piece.id}: the record extends beyond the channel's epoch in the StationXML; the values of that epoch "
            "are used for the whole record"
        )
        azimuth, dip = (None if angle is None else float(angle) for angle in (epoch.azimuth, epoch.dip))
        return replace(
            piece,
            instrument=instrument,
            doubts=(*piece.doubts, doubt) if outside > 2 else piece.doubts,
            direction=piece.direction if azimuth is dip is None else Direction(azimuth, dip, "the StationXML"),
            position=(float(epoch.latitude), float(epoch.longitude)),
            depth=float(epoch.depth or 0),
        )


def pieces_of(stream: obspy.Stream, choices: Choices) -> list[Piece]:
    """The traces' samples are shared, and never changed."""
    if not isinstance(stream, obspy.Stream) or not len(stream):
        raise InputError("expected an ObsPy Stream with at least one trace")
    found = [
        _from_headers(part, choices)
        for trace in stream
        for part in (trace.copy().split() if np.ma.isMaskedArray(trace.data) else [trace])
        if len(part) > 1 and part.stats.sampling_rate > 0 and part.data.dtype.kind in "iuf"
    ]
    if choices.inventory is not None:
        metadata = _StationXML(choices.inventory, choices.response)
        found = [part for piece in found for part in metadata.described(piece)]
    if not found:
        raise InputError("the traces contain no ground motion")
    return found

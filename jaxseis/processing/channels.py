"""Which sensor and component a trace belongs to, and where they are."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import obspy

from jaxseis.errors import InputError, warn

_NIED = re.compile(r"(NS|EW|UD)([12]?)")
_COMPONENTS = {"NS": "N", "EW": "E", "UD": "Z", "V": "Z", "U": "Z", "3": "Z", "X": "E", "Y": "N"}
# SEED's instrument codes for clocks, mass positions, voltages and weather.
_HOUSEKEEPING = re.compile(r"[A-Z][CDEIKMO].")
_PAIRS = (("N", "E"), ("1", "2"), ("R", "T"))

Components = dict[str, list[obspy.Trace]]


class Sensor(NamedTuple):
    """``code`` tells a station's sensors apart: location and band, or KiK-net's 1 (borehole) and 2 (surface)."""

    network: str
    station: str
    code: str

    @property
    def in_borehole(self) -> bool:
        return self.code == "borehole"


def describe(trace: obspy.Trace) -> str:
    return f"{trace.id} in {trace.stats.file}" if "file" in trace.stats else trace.id


def by_sensor(stream: obspy.Stream) -> dict[Sensor, Components]:
    if not isinstance(stream, obspy.Stream) or not len(stream):
        raise InputError("expected an ObsPy Stream with at least one trace")
    sensors: dict[Sensor, Components] = defaultdict(lambda: defaultdict(list))
    for trace in stream:
        stats, channel = trace.stats, trace.stats.channel.upper()
        if nied := _NIED.fullmatch(channel):
            component, code = nied[1], {"1": "borehole", "2": "surface", "": ""}[nied[2]]
        else:
            component, code = channel[-1:] or "Z", f"{stats.location}.{channel[:-1]}".strip(".")
        if len(trace) > 1 and stats.sampling_rate > 0 and (nied or not _HOUSEKEEPING.fullmatch(channel)):
            sensors[Sensor(stats.network, stats.station, code)][_COMPONENTS.get(component, component)].append(trace)
    if not sensors:
        raise InputError("the traces hold no ground motion")
    return {sensor: dict(components) for sensor, components in sorted(sensors.items())}


def surface_sensors(stream: obspy.Stream) -> dict[Sensor, Components]:
    sensors = by_sensor(stream)
    return {sensor: parts for sensor, parts in sensors.items() if not sensor.in_borehole} or sensors


def one_station(stream: obspy.Stream) -> Components:
    """The traces of a station's surface sensor, whose code may change over the years."""
    sensors = surface_sensors(stream)
    if len(stations := sorted({sensor.station for sensor in sensors})) > 1:
        raise InputError(f"the records are of several stations ({', '.join(stations)}); give those of one")
    merged: Components = defaultdict(list)
    for components in sensors.values():
        for component, traces in components.items():
            merged[component] += traces
    return dict(merged)


def needed(components: Components, *, vertical: bool) -> list[list[obspy.Trace]]:
    """Two horizontals, then the vertical if it is wanted."""
    pair = max(_PAIRS, key=lambda pair: sum(name in components for name in pair))
    names = (*pair, "Z") if vertical else pair
    if missing := [name for name in names if name not in components]:
        first, found = (
            next(iter(components.values()))[0],
            ", ".join(sorted(t[0].stats.channel for t in components.values())),
        )
        raise InputError(f"{describe(first)}: the station has no {' or '.join(missing)} component, only {found}")
    return [components[name] for name in names]


def by_event(components: Components) -> list[Components]:
    """Split a sensor's traces where none of them has data for a minute."""
    events: list[Components] = []
    end = None
    for name, trace in sorted(
        ((n, t) for n, traces in components.items() for t in traces), key=lambda x: x[1].stats.starttime
    ):
        if end is None or trace.stats.starttime > end + 60:
            events.append({})
        events[-1].setdefault(name, []).append(trace)
        end = max(end or trace.stats.endtime, trace.stats.endtime)
    return events


def header(trace: obspy.Trace, own: str, sac: str) -> Any:
    """A value from the trace's stats (as the rf package names it), or its SAC or K-NET header; else None."""
    for source, key in ((trace.stats, own), (trace.stats.get("sac", {}), sac), (trace.stats.get("knet", {}), sac)):
        if key in source:
            return source[key]
    return None


def position(trace: obspy.Trace, of: str) -> tuple[float, float] | None:
    """Latitude and longitude of the "station" or the "event"."""
    values = [header(trace, f"{of}_{name}", f"{of[:2]}{name[:2]}") for name in ("latitude", "longitude")]
    return None if None in values else (float(values[0]), float(values[1]))


def azimuth(trace: obspy.Trace, first: float | None) -> float:
    """Of a horizontal component. ``first`` is the user's azimuth of component 1 or N; the other is 90° clockwise."""
    channel = trace.stats.channel.upper()
    second = channel.startswith("EW") or (not _NIED.fullmatch(channel) and channel[-1:] in "E2X")
    stated = header(trace, "azimuth", "cmpaz")
    if first is None and stated is None and channel[-1:] in "12RT" and not _NIED.fullmatch(channel):
        raise InputError(f"{describe(trace)}: its orientation is not known; give component 1's azimuth")
    return float(stated) if first is None and stated is not None else (first or 0) + 90 * second


def with_inventory(stream: obspy.Stream, inventory: obspy.Inventory | None) -> obspy.Stream:
    """A shallow copy whose traces have their position, orientation and gain from StationXML."""
    if inventory is None:
        return stream
    copy = obspy.Stream([obspy.Trace(trace.data, trace.stats.copy()) for trace in stream])
    for trace in copy:
        stats = trace.stats
        codes = {key: stats[key] for key in ("network", "station", "location", "channel")}
        found = [
            channel
            for network in inventory.select(**codes, time=stats.starttime)
            for site in network
            for channel in site
        ]
        if not found:
            warn(f"{describe(trace)}: not in the StationXML at {stats.starttime.date}; its own headers are used")
            continue
        channel = found[0]
        stats.station_latitude, stats.station_longitude = float(channel.latitude), float(channel.longitude)
        stats.update({"azimuth": float(channel.azimuth)} if channel.azimuth is not None else {})
        sensitivity = channel.response and channel.response.instrument_sensitivity
        gain = 1 / sensitivity.value if sensitivity and sensitivity.value else stats.calib
        stats.calib = -gain if (channel.dip or 0) > 45 else gain  # a vertical that points down
    return copy

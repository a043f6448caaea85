"""Station positions: matching their names, and bringing them to a plane or a line."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.processing.motion.sensors import Sensor, by_station, grouped

# Points are on a line if none is further from it than this share of its length.
OFF_LINE = 0.05


class Coordinates(dict[str, np.ndarray]):
    """East and north in m by station. ``step`` is the spacing, in m, of the grid to which they were rounded.

    ``degrees`` holds the latitudes and longitudes, if they were made from those.
    """

    step = 0.0
    degrees: Mapping[str, np.ndarray] | None = None


def decimal_step(values: np.ndarray) -> float:
    """The last decimal place that any of the values uses; 1 at most."""
    places = (n for n in range(10) if np.allclose(values, values.round(n), rtol=1e-14, atol=0))
    return 10.0 ** -next(places, 10)


def degree_step(latitude_longitude: np.ndarray) -> float:
    """In m. SAC's 32-bit floats are a grid too, of up to 1.7 m."""
    step = decimal_step(latitude_longitude)
    if all(float(str(np.float32(value))) == value for value in latitude_longitude.ravel()):
        step = max(step, float(np.spacing(np.float32(np.abs(latitude_longitude).max()))))
    return 1000 * KM_PER_DEGREE * step


def _plain(name: str) -> str:
    """Without case, punctuation or leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\W_]+", "", name.upper()))


def local_metres(latitude_longitude: np.ndarray) -> np.ndarray:
    """East and north of the first point."""
    if np.any(np.abs(latitude_longitude[:, 0]) > 90):
        raise InputError("a latitude is beyond ±90°; check whether latitude and longitude are swapped")
    distance, angle, _ = np.array([gps2dist_azimuth(*latitude_longitude[0], *point) for point in latitude_longitude]).T
    return distance[:, None] * np.column_stack([np.sin(np.radians(angle)), np.cos(np.radians(angle))])


def places(
    sensors: Sequence[Sensor], coordinates: Mapping[str, Any] | None, *, by_headers: bool
) -> dict[str, list[Sensor]]:
    """The sensors at each place, by its name: a station, or one of its locations where each has its own position."""
    given = {_plain(name) for name in coordinates or ()}
    found: dict[str, list[Sensor]] = {}
    for own in by_station(sensors):
        located = grouped(own, lambda sensor: sensor.key.location)
        names = [f"{part[0].station}.{part[0].key.location}" for part in located]
        if coordinates is None:
            apart = by_headers and len({part[0].pieces[0].position for part in located} - {None}) == len(located)
        else:
            apart = all(_plain(name) in given or name.rpartition(".")[2] in coordinates for name in names)
        found |= dict(zip(names, located, strict=True)) if apart and len(located) > 1 else {own[0].station: own}
    return found


def _match(place: str, network: str, names: Sequence[str]) -> str:
    station = _plain(place)
    rules = (
        lambda name: name in (place, f"{network}.{place}"),
        lambda name: "." in place and name == place.rpartition(".")[2],
        lambda name: _plain(name) in (station, _plain(network) + station),
        lambda name: station in map(_plain, re.split(r"[\W_]+", name)),
        lambda name: _plain(name).isdigit() and re.findall(r"\d+", station) == [_plain(name)],
    )
    for rule in rules:
        found = [name for name in names if rule(name)]
        if len(found) > 1:
            raise InputError(
                f"station {place} could be {' or '.join(found)} in the coordinates; use the same names as in the "
                "records"
            )
        if found:
            return found[0]
    raise InputError(f"station {place} is not in the coordinates, which list {listed(names, 30)}")


def positions(sensors: Mapping[str, Sensor], coordinates: Mapping[str, Any] | None) -> tuple[np.ndarray, float]:
    """East and north in m of each, from ``coordinates`` or else from the metadata, and the step of their rounding."""
    stations = list(sensors)
    if coordinates is None:
        found = [sensor.pieces[0].position for sensor in sensors.values()]
        if None in found:
            raise InputError(
                f"station {stations[found.index(None)]}: the headers contain no position; give the coordinates"
            )
        return local_metres(np.array(found)), degree_step(np.array(found))
    names = [_match(place, sensor.key.network, list(coordinates)) for place, sensor in sensors.items()]
    if len(set(names)) < len(names):
        raise InputError(
            f"two stations match {next(n for n in names if names.count(n) > 1)} in the coordinates; use the same "
            "names as in the records"
        )
    if renamed := [(station, name) for station, name in zip(stations, names, strict=True) if station != name]:
        pairs = ", ".join(f"{station} as {name}" for station, name in renamed)
        warn(f"some station names are spelt differently in the coordinates, and were matched as follows: {pairs}")
    points = np.array([np.append(np.atleast_1d(coordinates[name]), 0)[:2] for name in names], float)
    if not np.isfinite(points).all():
        raise InputError("a coordinate is not a finite number")
    return points, getattr(coordinates, "step", 0.0)


def degrees(sensors: Mapping[str, Sensor], coordinates: Mapping[str, Any] | None) -> np.ndarray | None:
    """The latitudes and longitudes from which ``positions`` came, if any."""
    if coordinates is None:
        return np.array([sensor.pieces[0].position for sensor in sensors.values()])
    if not (known := getattr(coordinates, "degrees", None)):
        return None
    return np.array([known[_match(place, sensor.key.network, list(coordinates))] for place, sensor in sensors.items()])


def direction_of(points: np.ndarray) -> np.ndarray:
    """The unit vector along the straight line that fits the points best."""
    direction = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]
    return direction * np.sign(direction[np.abs(direction).argmax()])


def along_line(points: np.ndarray) -> np.ndarray:
    """Distance along the best straight line. Points given by x alone keep it."""
    if not points[:, 1].any():
        return points[:, 0]
    x = points @ direction_of(points)
    return x - x.min()


def off_line(points: np.ndarray) -> float:
    """The greatest distance of a point from the best straight line."""
    centred = points - points.mean(axis=0)
    return float(np.abs(centred @ np.linalg.svd(centred, full_matrices=False)[2][-1]).max())

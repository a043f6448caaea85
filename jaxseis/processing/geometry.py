"""Station positions: matching their names, and bringing them to a plane or a line."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from jaxseis.errors import InputError, warn
from jaxseis.processing.channels import Components, Sensor, position


def _plain(name: str) -> str:
    """Without case, punctuation or leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\W_]+", "", name.upper()))


def local_metres(latitude_longitude: np.ndarray) -> np.ndarray:
    """East and north of the first point."""
    if np.any(np.abs(latitude_longitude[:, 0]) > 90):
        raise InputError("a latitude is beyond ±90°; are latitude and longitude swapped?")
    distance, angle, _ = np.array([gps2dist_azimuth(*latitude_longitude[0], *point) for point in latitude_longitude]).T
    return distance[:, None] * np.column_stack([np.sin(np.radians(angle)), np.cos(np.radians(angle))])


def _match(sensor: Sensor, names: Sequence[str]) -> str:
    station = _plain(sensor.station)
    rules = (
        lambda name: name in (sensor.station, f"{sensor.network}.{sensor.station}"),
        lambda name: _plain(name) in (station, _plain(sensor.network) + station),
        lambda name: station in map(_plain, re.split(r"[\W_]+", name)),
        lambda name: _plain(name).isdigit() and re.findall(r"\d+", station) == [_plain(name)],
    )
    for rule in rules:
        found = [name for name in names if rule(name)]
        if len(found) > 1:
            raise InputError(f"station {sensor.station} could be {' or '.join(found)} in the coordinates")
        if found:
            return found[0]
    raise InputError(f"station {sensor.station} is not in the coordinates, which name {', '.join(names)}")


def positions(sensors: dict[Sensor, Components], coordinates: Mapping[str, Any] | None) -> np.ndarray:
    """East and north in m of each sensor, from ``coordinates`` or else from the traces' headers."""
    stations = [sensor.station for sensor in sensors]
    if len({sensor[:2] for sensor in sensors}) < len(sensors):
        twice = next(name for name in stations if stations.count(name) > 1)
        raise InputError(f"station {twice} has records of several sensors; give those of one")
    if coordinates is None:
        found = [position(next(iter(components.values()))[0], "station") for components in sensors.values()]
        if None in found:
            raise InputError(
                f"station {stations[found.index(None)]}: its headers hold no position; give the coordinates"
            )
        return local_metres(np.array(found))
    names = [_match(sensor, list(coordinates)) for sensor in sensors]
    if len(set(names)) < len(names):
        raise InputError(f"two stations match {next(n for n in names if names.count(n) > 1)} in the coordinates")
    if renamed := [(station, name) for station, name in zip(stations, names, strict=True) if station != name]:
        pairs = ", ".join(f"{station} as {name}" for station, name in renamed)
        warn(f"stations spelt differently in the coordinates were matched: {pairs}")
    points = np.array([np.append(np.atleast_1d(coordinates[name]), 0)[:2] for name in names], float)
    if not np.isfinite(points).all():
        raise InputError("a coordinate is not a finite number")
    return points


def along_line(points: np.ndarray) -> np.ndarray:
    """Distance along the best straight line. Points given by x alone keep it."""
    if not points[:, 1].any():
        return points[:, 0]
    direction = np.linalg.svd(points - points.mean(axis=0))[2][0]
    x = points @ (direction * np.sign(direction[np.abs(direction).argmax()]))
    return x - x.min()

"""The sensors of an array: which are alive, where they stand, and what wavelengths they resolve together."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import obspy

from jaxseis.core.errors import InputError, warn
from jaxseis.processing import geometry
from jaxseis.processing.checks import headings, layout
from jaxseis.processing.motion.options import Choices
from jaxseis.processing.motion.recording import Recording, is_dead
from jaxseis.processing.motion.sensors import Sensor, find_sensors, one_sensor


class Limits(NamedTuple):
    """In rad/km: the half-power radius of the array response's main lobe, and the nearest side lobe of half power."""

    resolution: float
    aliasing: float


def array_limits(xy: np.ndarray) -> Limits | None:
    """In the worst direction (Wathelet et al. 2008). None if the array resolves nothing in some direction."""
    distances = np.linalg.norm(xy[:, None] - xy, axis=-1)[np.triu_indices(len(xy), 1)]
    k = np.geomspace(0.2 / distances.max(), 4 * np.pi / distances.min(), 1500)
    main, side = [], []
    for angle in np.linspace(0, np.pi, 90, endpoint=False):
        low = np.abs(np.exp(1j * np.outer(k, xy @ [np.cos(angle), np.sin(angle)])).mean(axis=1)) ** 2 < 0.5
        if not low.any():
            return None
        again = np.flatnonzero(~low[low.argmax() :])
        main.append(k[low.argmax()])
        side.append(k[low.argmax() + again[0]] if len(again) else k[-1])
    return Limits(float(max(main)), float(min(side)))


def _live(places: dict[str, list[Sensor]], axes: str) -> dict[str, Sensor]:
    if not any(sensor.has(axes) for own in places.values() for sensor in own):
        next(iter(places.values()))[0].channels(axes)  # its refusal says what is missing, and the way on
    live, what = {}, "vertical channel" if axes == "Z" else "pair of horizontal channels"
    for name, own in places.items():
        sensor = one_sensor(own, axes) if any(sensor.has(axes) for sensor in own) else None
        if sensor is None or any(map(is_dead, sensor.channels(axes))):
            warn(f"station {name} was left out because its {what} is {'dead' if sensor else 'missing'}")
        else:
            live[name] = sensor
    if len(live) < 3:
        raise InputError(f"an array needs at least 3 stations with a working {what}, but the records have {len(live)}")
    return live


class Stations(NamedTuple):
    """``xy`` is in km from their centre. ``turns`` ``[station, axis, axis]`` mends the axes of the recording."""

    recording: Recording
    xy: np.ndarray
    names: list[str]
    turns: np.ndarray
    findings: list[str]


def array_stations(
    stream: obspy.Stream, coordinates: Mapping[str, Any] | None, choices: Choices, axes: str
) -> Stations:
    """With the motion along ``axes``: "Z" or "NE"."""
    sensors = _live(geometry.places(find_sensors(stream, choices, spread=True), coordinates, by_headers=True), axes)
    (metres, step), names = geometry.positions(sensors, coordinates), list(sensors)
    layout.check_positions(metres, step, names)

    def recorded(reversed_: Sequence[str]) -> Recording:
        parts = [(sensor.flipped() if name in reversed_ else sensor, axes) for name, sensor in sensors.items()]
        return Recording(parts, name="array", amplitudes=False)

    recording, xy = recorded(()), (metres - metres.mean(axis=0)) / 1000
    if axes == "Z":
        if reversed_ := layout.check_sensors(recording, metres, names, flip=not choices.flip):
            recording = recorded(reversed_)
        return Stations(recording, xy, names, np.ones((len(names), 1, 1)), [])
    if lost := next((own[0] for own in recording.channels if own[0].frame != "north"), None):
        raise InputError(
            f"{lost}: the orientation is not known, but it is needed to separate Love waves from Rayleigh waves. Give "
            "--inventory, or give --azimuth if all the sensors point the same way"
        )
    turns, finding = headings.check_headings(recording, names, mend="none" not in choices.flip)
    grid = (
        "The x axis is assumed to point to the sensors' east and the y axis to their north. If they do not, give "
        "--azimuth, measured clockwise from the y axis"
    )
    return Stations(recording, xy, names, turns, [finding, grid])

"""A station's stacked receiver function from earthquake records."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import numpy as np
import obspy

from jaxseis.core.components import IASP91, checked_components, pooled_deviation, slowness_bins
from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import KM_PER_DEGREE, LayeredModel
from jaxseis.forward.synthesis import filter_corners
from jaxseis.processing import events
from jaxseis.processing.checks import stack as checks
from jaxseis.processing.curve import Curve, choice, positive
from jaxseis.processing.motion.account import keeping_warnings, warn_of_succession, with_account
from jaxseis.processing.motion.options import RecordOptions, checked_choices
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.motion.sensors import (
    ChoiceNeeded,
    Sensor,
    by_event,
    find_sensors,
    one_sensor,
    one_station,
)
from jaxseis.processing.rf_event import DISTANT, Event, Recipe

# Seconds of record that are kept either side of a catalogued event's window, in which to look for P.
_SLACK = 30
# Responses are undone only near their passband, since the noise beyond it would set the water level.
_RESPONSE_FLOOR = 0.1
# In degrees. Nearer, P cannot travel below the Moho; further, SKS comes before S.
_S_DISTANCE = (50.0, 85.0)


def _cut_out(sensors: list[Sensor], source: events.Source, recipe: Recipe) -> list[Sensor]:
    """A catalogue's event, from continuous records."""
    # A pick of the user's is this event's if it falls within the longest time that the wave can take.
    onset, longest = recipe.onset_in(source), 1250 if recipe.components.phase == "P" else 1700
    ray = recipe.ray(source, next((pick for pick in recipe.picks if 0 < pick - source.time < longest), onset))
    assert ray  # a catalogue gives both distance and depth
    arrivals = [source.time + ray.time, *([onset] if onset else [])]
    start, end = recipe.window or DISTANT[recipe.components.phase]
    cut = (own.between(min(arrivals) + start - _SLACK, max(arrivals) + end + _SLACK) for own in sensors)
    return [own for own in cut if own]


def _events(
    sensors: list[Sensor], catalogue: obspy.Catalog | None, recipe: Recipe, distance: tuple[float, float] | None
) -> Iterator[Event]:
    """What is wrong with one event is the reason for its rejection, and does not stop the others."""
    placed = max((piece for own in sensors for piece in own.pieces), key=lambda piece: piece.position is not None)
    if catalogue is not None and placed.position is None:
        raise InputError(f"{placed}: the headers contain no station position; give the StationXML with --inventory")
    for number, entry in enumerate(by_event(sensors, events.epicentre) if catalogue is None else catalogue, 1):
        label = str(min(own.pieces[0].start for own in entry))[:19] if catalogue is None else f"event {number}"
        try:
            if catalogue is None:
                source = events.from_headers([piece for own in entry for piece in own.pieces])
            else:
                source = events.from_catalogue(placed, entry)
            label = str(source.time)[:19] if source.time else label
            usual = _S_DISTANCE if recipe.components.phase == "S" and source.distance is not None else None
            _check_distance(source, distance or usual)
            if not (records := entry if catalogue is None else _cut_out(sensors, source, recipe)):
                raise InputError("there is no record of this event")
            yield recipe.event(Recording([(one_sensor(records, "NEZ"), "NEZ")], floor=_RESPONSE_FLOOR), source, label)
        except ChoiceNeeded:
            raise
        except InputError as error:
            yield Event(label, str(error))


def _check_distance(source: events.Source, distance: tuple[float, float] | None) -> None:
    if distance and source.distance is None:
        raise InputError("distance: the headers do not give the epicentral distance")
    if distance and not distance[0] <= (degrees := source.distance / KM_PER_DEGREE) <= distance[1]:
        raise InputError(f"distance: {degrees:.1f}° is outside the range of {distance[0]:g} to {distance[1]:g}°")


def _fit_to_stack(found: list[Event], strict: bool, phase: str) -> Iterator[Event]:
    """Damaged events are left out while others remain. So are short ones: a stack ends where its shortest does."""
    usual = np.median([event.time[-1] for event in found if event.used] or 0)
    others = strict and any(event.used and not event.damage for event in found)
    for event in found:
        if event.damage:
            fate = "so that event was left out" if others else "which distorts the receiver function"
            warn(f"{event.damage} around the {phase} onset of {event.label}, {fate}")
        if event.damage and others:
            yield event._replace(used=False, note=f"damaged: {event.damage}")
        elif event.used and event.time[-1] < 0.7 * usual:
            yield event._replace(used=False, note=f"short: the usable record ends {event.time[-1]:.1f} s after {phase}")
        else:
            yield event


def _stacks(bins: list[list[Event]], corners: tuple[float, float, float], phase: str) -> list[dict[str, np.ndarray]]:
    """Some ten samples to the pulse, from 5 s before P. Sigma never falls below a stack's own level at its start."""
    used = [event for own in bins for event in own]
    step = max(np.diff(event.time[:2])[0] for event in used)
    step *= max(
        math.floor(min(0.25 / corners[0] if corners[0] < math.inf else 1, 0.1 / corners[2] or 1) / step + 1e-6), 1
    )
    first, last = max(event.time[0] for event in used), 0.8 * min(event.time[-1] for event in used)
    first, last = (max(first, -5), last) if phase == "P" else (0.8 * first, min(last, 15))
    time = np.round(step * np.arange(math.ceil(first / step - 1e-6), math.floor(last / step) + 1), 9)
    traces = [np.array([np.interp(time, event.time, event.amplitude) for event in own]) for own in bins]
    scatter, tables = pooled_deviation(traces), []
    for mean in (own.mean(axis=0) for own in traces):
        floor = max(np.sqrt(np.mean(mean[time <= 0.4 * time[0]] ** 2)), 0.01 * np.abs(mean).max())
        tables.append({"time_s": time, "amplitude": mean, "sigma": np.fmax(scatter, floor)})
    return tables


def _binned(used: list[Event], count: int) -> list[list[Event]]:
    if count == 1:
        return [used]
    if unknown := [event.label for event in used if not event.slowness]:
        raise InputError(f"bins: the headers give no slowness for the event of {unknown[0]}")
    bins = [[used[index] for index in own] for own in slowness_bins([event.slowness for event in used], count)]
    if len(bins) < count:
        warn(f"there are events for only {len(bins)} of the {count} slowness bins")
    return bins


@keeping_warnings
def stack_receiver_functions(
    stream: obspy.Stream,
    *,
    catalogue: obspy.Catalog | None = None,
    inventory: obspy.Inventory | None = None,
    picks: Sequence[Any] = (),
    method: str = "waterlevel",
    water_level: float = 0.01,
    gauss: float | None = None,
    band: tuple[float, float] | None = None,
    window: tuple[float, float] | None = None,
    prefilter: tuple[float, float] | None = None,
    min_snr: float = 1.5,
    crust: LayeredModel | None = None,
    slowness: float | None = None,
    back_azimuth: float | None = None,
    azimuth: float | None = None,
    distance: tuple[float, float] | None = None,
    phase: str = "P",
    rotation: str | None = None,
    surface: tuple[float, float] | None = None,
    bins: int = 1,
    **options: Unpack[RecordOptions],
) -> Curve:
    """The mean receiver function of one station's earthquakes, with its standard deviation.

    Events come from ``catalogue`` or the headers. P is taken from ``picks`` (UTC times), the header or catalogue, the
    prediction for a distant event, or an automatic picker, in that order. ``method`` is "waterlevel" or "iterative".
    The filter is ``gauss`` (2.5 if neither is given) or ``band``; ``prefilter`` is a band applied to the records first.
    ``window`` is the seconds round P to use. Traces below ``min_snr`` and reversed ones are rejected, unless it is 0.
    Local rays are traced through ``crust``. ``slowness`` (s/km), ``back_azimuth`` and component 1's ``azimuth``
    override the headers. ``distance`` keeps the events within a range, in degrees. ``options`` choose and correct the
    records, as for ``hv``. ``findings`` says what became of each event.

    ``phase``, ``rotation`` and ``surface`` are those of ``receiver_function``, with its signs, and ``surface`` is
    iasp91's unless given. For S the defaults are "psv", a Gaussian of 1 and events from 50 to 85°. With ``bins`` the
    table has a stack for each of that many ranges of slowness, which hold about as many events each.
    """
    choice("method", method, ("waterlevel", "iterative"))
    positive(water_level=water_level, slowness=slowness)
    if slowness and slowness > 1:
        warn(
            f"a slowness of {slowness:g} s/km is unlikely; if the value is in s/deg, give "
            f"{slowness / KM_PER_DEGREE:.3g}"
        )
    components = checked_components(phase, rotation or ("psv" if phase == "S" else "zr"), surface)
    if not (isinstance(bins, int) and 1 <= bins <= 100):
        raise InputError(f"bins is {bins}; it must be a whole number from 1 to 100")
    if window and not window[0] < 0 < window[1]:
        raise InputError(
            f"window is {list(window)}; it must start before {phase} and end after it, where {phase} is at 0 s"
        )
    if distance and not 0 <= distance[0] < distance[1] <= 180:
        raise InputError(f"distance is {list(distance)}; give a lower and an upper bound, from 0 to 180 degrees")
    if prefilter:
        filter_corners(None, prefilter)
    gauss = (2.5 if phase == "P" else 1.0) if gauss is None and band is None else gauss
    try:
        moments = [obspy.UTCDateTime(pick) for pick in picks]
    except (TypeError, ValueError):
        raise InputError(f"picks is {list(picks)}; give UTC times such as 2020-02-13T10:45:26.7") from None
    corners = filter_corners(gauss, band)
    surface = (float(surface[0]), float(surface[1])) if surface is not None else IASP91
    ray = (crust, slowness, back_azimuth, components, surface)
    recipe = Recipe(method, corners, water_level, window, prefilter, min_snr, moments, *ray)
    choices = checked_choices(inventory, azimuth, **options)
    sensors = one_station(find_sensors(stream, choices))

    name = sensors[0].station
    found = list(_events(sensors, catalogue, recipe, distance))
    seen_azimuth = checks.check_azimuth([event.bearing for event in found if event.bearing], name)
    found = list(_fit_to_stack(found, min_snr > 0, phase))
    used = [event for event in found if event.used]
    findings = [f"{event.label}: {'' if event.used else 'rejected: '}{event.note}" for event in found]
    if not used:
        raise InputError("no event gives a receiver function: " + ("; ".join(findings[:6]) or "the catalogue is empty"))
    recordings, groups = [event.recording for event in used if event.recording], _binned(used, bins)
    stacks = _stacks(groups, corners, phase)
    table = {key: np.concatenate([stack[key] for stack in stacks]) for key in stacks[0]}
    warn_of_succession(recordings)
    mean = np.mean([stack["amplitude"] for stack in stacks], axis=0)
    checks.check_quiet(stacks[0]["time_s"], mean, corners, name, phase)
    if any(not any(trace.stats.starttime <= m <= trace.stats.endtime for trace in stream) for m in moments):
        warn("a pick lies outside every record and was not used; check that the picks are in UTC")
    settings: dict[str, Any] = {key: value for key, value in (("gauss", gauss), ("band", band)) if value}
    settings |= components.settings()
    settings |= {} if components.rotation == "zr" else {"surface_vp": surface[0], "surface_vs": surface[1]}
    if len(groups) > 1:
        means = [np.mean([event.slowness or 0 for event in own]) for own in groups]
        table["slowness_s_km"], settings["bins"] = np.repeat(means, len(stacks[0]["time_s"])), list(map(len, groups))
    elif all(rays := [event.slowness or 0 for event in used]):
        settings |= {"slowness": float(np.mean(rays)), "slowness_range": (min(rays), max(rays))}
        checks.check_slowness(rays, name)
    else:
        warn(
            "the headers do not give the distance and depth of every event, so the slowness is not known; give "
            "slowness here or in the configuration"
        )
    if len(used) == len(groups):
        where = " in a bin" * (len(groups) > 1)
        warn(
            f"the scatter cannot be estimated from one event{where}, so sigma is set to the noise level of the "
            f"receiver function before {phase}"
        )
    settings |= {"method": method} | ({"water_level": water_level} if method == "waterlevel" else {})
    given = {"window_s": window, "prefilter": prefilter, "distance_deg": distance, "azimuth_from_p_deg": seen_azimuth}
    settings |= {key: value for key, value in given.items() if value is not None}
    settings |= {"min_snr": min_snr, "events": len(used), "rejected": len(found) - len(used)}
    evidence = {"events": [e._replace(recording=None) for e in found if e.time is not None], "station": name}
    curve = Curve(
        "receiver_function", table, settings, [f"{len(used)} of {len(found)} events were stacked", *findings], evidence
    )
    return with_account(curve, recordings, choices)

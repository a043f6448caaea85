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
    """Compute the receiver functions of the earthquakes at one station, and stack them.

    This is the Python form of ``jaxseis rf``. By default, the radial motion R is deconvolved by the vertical motion Z
    with a water level w (Langston 1979)::

        r(ω) = G(ω)·R(ω)·Z*(ω) / max(|Z(ω)|², w·max(G·|Z|²))

    G is the filter. The amplitude is scaled so that Z deconvolved by itself has a peak of 1 (Ammon 1991). The stack is
    the mean over the events. There is no moveout correction, so use events at similar distances, or give ``bins``.

    The onset is taken from ``picks``, or else from the catalogue or the headers. Without these, the predicted time is
    used for a distant event. Otherwise a P onset is picked automatically. See docs/records.md.

    Parameters
    ----------
    stream : obspy.Stream
        The three-component records of one station.
    catalogue : obspy.Catalog, optional
        The events to cut from the records. By default the events and their locations come from the headers.
    inventory : obspy.Inventory, optional
        The position, orientation and instrument response of the sensor.
    picks : sequence of str or obspy.UTCDateTime, optional
        The onset times, in UTC.
    method : {"waterlevel", "iterative"}, default "waterlevel"
        The deconvolution. "iterative" is the time-domain method of Ligorría and Ammon (1999).
    water_level : float, default 0.01
        The water level w, as a fraction of the largest filtered power of Z.
    gauss : float, optional
        The width a of the Gaussian filter exp(−ω²/4a²), in rad/s. If neither ``gauss`` nor ``band`` is given, it is
        2.5 for P and 1 for S.
    band : (float, float), optional
        The corner frequencies of a band-pass filter, in Hz, as in ``receiver_function``.
    window : (float, float), optional
        The time window to deconvolve, in s relative to the onset. The default is (−10, 40) for P and (−50, 30) for S.
        For P of an event within 500 km it is (−5, 10), but it ends before the predicted S wave.
    prefilter : (float, float), optional
        The corner frequencies in Hz of a band-pass filter that is applied before the deconvolution.
    min_snr : float, default 1.5
        Reject an event whose signal-to-noise ratio is below this value. 0 also keeps the events that are clipped, or
        whose first pulse is negative.
    crust : LayeredModel, optional
        The model through which the rays of local events are traced. The default is the crust of iasp91.
    slowness : float, optional
        The horizontal slowness of all events, in s/km. By default it follows from the distance and depth of each event.
    back_azimuth : float, optional
        The back azimuth of all events, in degrees clockwise from north. By default it comes from the metadata.
    azimuth : float, optional
        The true azimuth of component 1 or N, in degrees clockwise from north.
    distance : (float, float), optional
        Use only the events in this range of epicentral distance, in degrees. The default is all events for P, and 50 to
        85 degrees for S.
    phase : {"P", "S"}, default "P"
        The incident wave. The signs and the time axis are those of ``receiver_function``.
    rotation : {"zr", "lq", "psv"}, optional
        The components, as in ``receiver_function``. The default is "zr" for P and "psv" for S.
    surface : (float, float), optional
        The Vp and Vs that the rotation assumes, in km/s. The default is 5.8 and 3.36 km/s (iasp91).
    bins : int, default 1
        The number of slowness bins, from 1 to 100. Each bin has about the same number of events, and gives one stack.
    **options
        The options that select and correct the records, such as ``channels`` and ``start``. See ``hv``.

    Returns
    -------
    Curve
        The columns are ``time_s``, ``amplitude`` and ``sigma``. ``sigma`` is the standard deviation over the events,
        but at least the noise level before the onset and 1 % of the peak. The mean slowness in s/km, if it is known, is
        in ``settings["slowness"]``. With several bins, it is in the column ``slowness_s_km`` instead. ``findings`` says
        whether each event was used, and why an event was rejected.

    Raises
    ------
    InputError
        If a setting is invalid, if the records do not identify one sensor, or if no event can be used.

    Examples
    --------
    After ``jaxseis example records``:

    >>> import jaxseis as js
    >>> curve = js.stack_receiver_functions(js.read_records("records/event*.sac"), gauss=2.5)
    >>> curve.findings[0]
    '6 of 6 events were stacked'
    >>> print(f"{curve.settings['slowness']:.3f} s/km")
    0.074 s/km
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

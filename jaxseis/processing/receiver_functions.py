"""A station's stacked P receiver function from earthquake records."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import obspy
from scipy import fft

from jaxseis.errors import InputError, warn
from jaxseis.forward.synthesis import filter_corners, filter_gain
from jaxseis.model import KM_PER_DEGREE, LayeredModel
from jaxseis.processing import channels, deconvolution, events, rays
from jaxseis.processing.curve import Curve, choice, positive
from jaxseis.processing.recording import Recording, tukey

# Seconds round P that are deconvolved, unless given. A local event's also end before S.
_DISTANT, _LOCAL = (-10.0, 40.0), (-5.0, 10.0)


class _Event(NamedTuple):
    label: str
    note: str  # how it was timed, or why it was rejected
    time: Any = None
    amplitude: Any = None
    slowness: float | None = None
    used: bool = False


@dataclass(frozen=True)
class _Recipe:
    method: str
    corners: tuple[float, float, float]
    water_level: float
    window: tuple[float, float] | None
    prefilter: tuple[float, float] | None
    min_snr: float
    picks: Sequence[obspy.UTCDateTime]
    crust: LayeredModel | None
    slowness: float | None
    back_azimuth: float | None
    azimuth: float | None

    def ray(self, source: events.Source) -> rays.Ray | None:
        known = source.distance is not None and source.depth is not None
        return rays.first_p(float(source.distance), source.depth, self.crust) if known else None

    def onset(
        self, recording: Recording, source: events.Source, ray: rays.Ray | None, local: bool
    ) -> tuple[float, str]:
        given = [(pick, "picked") for pick in self.picks] + [(source.onset, "from the header or catalogue")]
        predicted = source.time + ray.time if ray and source.time else None
        for moment, how in given + [(predicted, "predicted")] * (not local):
            if moment is not None and 0 <= moment - recording.start <= recording.duration:
                return moment - recording.start, how
        # The predicted time of a local event only says where to look.
        first = max(predicted - recording.start - 20, 0) if predicted else 0
        last = min(first + 30, recording.duration) if predicted else recording.duration
        motion = recording.cut(first, int((last - first) * recording.rate)) if last > first + 1 else None
        if motion is None:
            raise InputError("P is outside the record, or at a gap")
        found = events.pick_onset(motion[2], recording.rate, 0.5 if local or ray is None else 2.0)
        if found is None:
            raise InputError("weak: no P onset stands out")
        return first + found, "picked automatically"

    def event(self, components: channels.Components, source: events.Source, label: str) -> _Event:
        traces = channels.needed(components, vertical=True)
        recording, ray = Recording(traces), self.ray(source)
        local = source.distance is not None and source.distance <= rays.LOCAL_DISTANCE
        onset, how = self.onset(recording, source, ray, local)
        start, end = self.window or (_LOCAL if local else _DISTANT)
        if local and ray and not self.window:
            end = min(end, 0.7 * ray.time)  # S takes about 1.73 times as long as P
        rate = recording.rate
        before, after = int(min(-start, onset) * rate), int(min(end, recording.duration - onset) * rate)
        if before < 0.5 * rate or after < 1.5 * rate:
            raise InputError("too little record before P, or between P and S or the end")
        motion = recording.cut((round(onset * rate) - before) / rate, before + after)
        if motion is None:
            raise InputError("a gap round P")
        if np.ptp(motion, axis=1).min() <= 1e-9 * np.ptp(motion):
            raise InputError("a channel is dead round P")
        bearing = source.back_azimuth if self.back_azimuth is None else self.back_azimuth
        radial = events.rotated(motion, [part[0] for part in traces[:2]], bearing, self.azimuth)[0]

        size = 2 * fft.next_fast_len(before + after, real=True)
        frequencies = fft.rfftfreq(size, 1 / rate)
        spectra = fft.rfft(
            np.array([radial, motion[2]]) * tukey(len(radial), min(0.14, 1.6 * before / len(radial))), size
        )
        if self.prefilter:
            spectra *= filter_gain(frequencies, np.inf, *self.prefilter)
        gain, lags = filter_gain(frequencies, *self.corners), np.arange(-before, after)
        if self.method == "iterative":
            series = deconvolution.iterative(spectra[0], spectra[1], gain, lags)[lags]
        else:
            series = deconvolution.water_level(spectra[0], spectra[1], gain, self.water_level)[lags]

        time, vertical = lags / rate, fft.irfft(spectra[1] * gain)[: len(lags)]
        noise = vertical[(time < 0.2 * time[0]) & (time > 0.8 * time[0])]
        snr = float(np.sqrt(np.mean(vertical[(time >= 0) & (time < 10)] ** 2) / max(np.mean(noise**2), 1e-300)))
        # On soft ground direct P is faint and the conversion just after it is the first pulse; both are positive.
        early = series[(time > -0.3) & (time < 1.5)]
        stated = traces[2][0].stats.get("slowness")
        slowness = self.slowness or (ray.slowness if ray else stated and stated / KM_PER_DEGREE)
        if snr < self.min_snr:
            return _Event(label, f"weak: signal over noise is {snr:.1f}", time, series)
        if self.min_snr and early.min() < -early.max() and series[before] < 0:
            return _Event(label, "reversed: the first pulse is negative", time, series)
        note = f"P {how} at {onset:.2f} s, signal over noise {snr:.0f}" + (f", {slowness:.4f} s/km" if slowness else "")
        return _Event(label, note + (f" ({ray.phase})" if ray else ""), time, series, slowness, True)


def _sources(
    components: channels.Components, catalogue: obspy.Catalog | None, recipe: _Recipe
) -> Iterator[tuple[channels.Components, events.Source]]:
    """Each event with its traces. A catalogue's events are cut from continuous records."""
    if catalogue is None:
        for event in channels.by_event(components):
            yield event, events.from_headers(next(iter(event.get("Z") or next(iter(event.values())))))
        return
    for entry in catalogue:
        source = events.from_catalogue(next(iter(components.values()))[0], entry)
        arrival = source.time + rays.first_p(source.distance, source.depth, recipe.crust).time
        start, end = recipe.window or _DISTANT
        cut = {
            name: list(obspy.Stream(traces).slice(arrival + start - 30, arrival + end + 30))
            for name, traces in components.items()
        }
        yield {name: traces for name, traces in cut.items() if traces}, source


def _stack(used: list[_Event], corners: tuple[float, float, float]) -> dict[str, np.ndarray]:
    """Some ten samples to the pulse, from 5 s before P. Sigma never falls below the stack's own level before P."""
    step = max(np.diff(event.time[:2])[0] for event in used)
    step *= max(
        math.floor(min(0.25 / corners[0] if corners[0] < math.inf else 1, 0.1 / corners[2] or 1) / step + 1e-6), 1
    )
    first, last = max(-5, *(event.time[0] for event in used)), 0.8 * min(event.time[-1] for event in used)
    time = np.round(step * np.arange(math.ceil(first / step - 1e-6), math.floor(last / step) + 1), 9)
    traces = np.array([np.interp(time, event.time, event.amplitude) for event in used])
    mean = traces.mean(axis=0)
    floor = max(np.sqrt(np.mean(mean[time <= 0.4 * time[0]] ** 2)), 0.01 * np.abs(mean).max())
    return {"time_s": time, "amplitude": mean, "sigma": np.maximum(traces.std(axis=0, ddof=len(used) > 1), floor)}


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
) -> Curve:
    """The mean radial receiver function of one station's earthquakes, with its standard deviation.

    Events come from ``catalogue`` or the headers. P is taken from ``picks`` (UTC times), the header or catalogue, the
    prediction for a distant event, or an automatic picker, in that order. ``method`` is "waterlevel" or "iterative".
    The filter is ``gauss`` (2.5 if neither is given) or ``band``; ``prefilter`` is a band applied to the records first.
    ``window`` is the seconds round P to use. Traces below ``min_snr`` and reversed ones are rejected, unless it is 0.
    Local rays are traced through ``crust``. ``slowness`` (s/km),
    ``back_azimuth`` and component 1's ``azimuth`` override the headers. ``findings`` says what became of each event.
    """
    choice("method", method, ("waterlevel", "iterative"))
    positive(water_level=water_level, slowness=slowness)
    if window and not window[0] < 0 < window[1]:
        raise InputError(f"window is {list(window)}; it must start before P, at 0, and end after it")
    if prefilter:
        filter_corners(None, prefilter)
    gauss = 2.5 if gauss is None and band is None else gauss
    try:
        moments = [obspy.UTCDateTime(pick) for pick in picks]
    except (TypeError, ValueError):
        raise InputError(f"picks: expected UTC times such as 2020-02-13T10:45:26.7; got {list(picks)}") from None
    corners = filter_corners(gauss, band)
    recipe = _Recipe(
        method, corners, water_level, window, prefilter, min_snr, moments, crust, slowness, back_azimuth, azimuth
    )

    found, traces = [], channels.one_station(channels.with_inventory(stream, inventory))
    for components, source in _sources(traces, catalogue, recipe):
        label = str(source.time or min(trace.stats.starttime for part in components.values() for trace in part))[:19]
        try:
            found.append(recipe.event(components, source, label) if components else _Event(label, "no record"))
        except InputError as error:
            found.append(_Event(label, str(error)))
    # The stack ends where its shortest trace does.
    usual = np.median([event.time[-1] for event in found if event.used] or 0)
    for index, event in enumerate(found):
        if event.used and event.time[-1] < 0.7 * usual:
            found[index] = event._replace(used=False, note=f"short: it ends {event.time[-1]:.1f} s after P")
    used = [event for event in found if event.used]
    findings = [f"{event.label}: {'' if event.used else 'rejected: '}{event.note}" for event in found]
    if not used:
        raise InputError("no event gives a receiver function: " + ("; ".join(findings[:6]) or "the catalogue is empty"))
    if any(not any(trace.stats.starttime <= m <= trace.stats.endtime for trace in stream) for m in moments):
        warn("a pick lies outside every record, and was not used; picks are in UTC")
    settings: dict[str, Any] = {key: value for key, value in (("gauss", gauss), ("band", band)) if value}
    if all(event.slowness for event in used):
        settings["slowness"] = float(np.mean([event.slowness or 0 for event in used]))
    else:
        warn("the headers do not give every event's distance and depth; give slowness here or in the configuration")
    if len(used) == 1:
        warn("one event gives no scatter; sigma is the level of the receiver function before P")
    settings |= {"method": method} | ({"water_level": water_level} if method == "waterlevel" else {})
    settings |= {key: value for key, value in (("window_s", window), ("prefilter", prefilter)) if value}
    settings |= {"min_snr": min_snr, "events": len(used), "rejected": len(found) - len(used)}
    evidence = {"events": [event for event in found if event.time is not None]}
    return Curve(
        "receiver_function",
        _stack(used, corners),
        settings,
        [f"{len(used)} of {len(found)} events stacked", *findings],
        evidence,
    )

"""One earthquake's receiver function: its onset, its window, and whether it is fit to stack."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import obspy
from scipy import fft

from jaxseis.core.components import Components, rotation
from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import KM_PER_DEGREE, LayeredModel
from jaxseis.forward.synthesis import filter_gain
from jaxseis.processing import deconvolution, events, rays
from jaxseis.processing.checks.stack import Bearing, p_offset
from jaxseis.processing.motion.recording import Recording
from jaxseis.processing.windows import tukey

# Seconds round the onset that are deconvolved, unless given. A local event's also end before S.
DISTANT, _LOCAL = {"P": (-10.0, 40.0), "S": (-50.0, 30.0)}, (-5.0, 10.0)
# A distant event's P is within this many seconds of the time in iasp91, unless its pick, origin or clock is wrong.
_LATEST = 15.0


class Event(NamedTuple):
    """``amplitude`` and ``transverse`` are the receiver functions, and ``records`` the source and the response."""

    label: str
    note: str  # how it was timed, or why it was rejected
    used: bool = False
    time: Any = None
    amplitude: Any = None
    transverse: Any = None
    records: Any = None
    slowness: float | None = None
    bearing: Bearing | None = None
    damage: str = ""
    recording: Recording | None = None


@dataclass(frozen=True)
class Recipe:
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
    components: Components
    surface: tuple[float, float]

    def onset_in(self, source: events.Source) -> obspy.UTCDateTime | None:
        return source.onset if self.components.phase == "P" else source.s_onset

    def ray(self, source: events.Source, pick: obspy.UTCDateTime | None) -> rays.Ray | None:
        if source.distance is None or source.depth is None:
            return None
        if self.components.phase == "S":
            return rays.first_s(float(source.distance), source.depth)
        seen = pick - source.time if pick and source.time else None
        if not source.time and rays.is_ambiguous(source.distance) and not self.slowness:
            raise InputError(
                "ambiguous: without an origin time, the onset could be diffracted P or PKIKP; give --slowness"
            )
        return rays.first_p(float(source.distance), source.depth, self.crust, seen)

    def _onset(self, recording: Recording, source: events.Source, local: bool) -> tuple[float, str, rays.Ray | None]:
        """In s from the recording's start, how it was found, and the ray."""
        given = [(pick, "picked") for pick in self.picks] + [(self.onset_in(source), "from the header or catalogue")]
        pick, how = next(((t, h) for t, h in given if t and 0 <= t - recording.start <= recording.duration), (None, ""))
        ray = self.ray(source, pick)
        predicted = source.time + ray.time - recording.start if ray and source.time else None
        if pick:
            if predicted is not None and not local and abs(late := pick - recording.start - predicted) > _LATEST:
                warn(
                    f"{str(source.time)[:19]}: the pick is {late:+.0f} s from the predicted {self.components.phase} "
                    "arrival, but it was used. Check the pick, the origin and the clock, or give another pick with "
                    "--pick"
                )
            return pick - recording.start, how, ray
        if predicted is not None and not local and 0 <= predicted <= recording.duration:
            return predicted, "predicted", ray
        if self.components.phase == "S":
            raise InputError(
                "S is outside the record" if ray and source.time else "the S onset is not known; give it with --pick"
            )
        # The predicted time of a local event only says where to look.
        first = 0 if predicted is None else max(predicted - 20, 0)
        last = recording.duration if predicted is None else min(first + 30, recording.duration)
        outside = last <= first + 1 or (predicted is not None and predicted < -10)
        if outside or not (window := recording.cut(first, int((last - first) * recording.rate))):
            raise InputError(f"{ray.phase if ray and not local else 'P'} is outside the record or near a gap")
        found = events.pick_onset(window.motion[2], recording.rate, 0.5 if local or ray is None else 2.0)
        if found is None:
            raise InputError("weak: no clear P onset was detected")
        return first + found, "picked automatically", ray

    def _deconvolved(self, motion: np.ndarray, lags: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """The first two rows over the last, and the three as filtered."""
        size = 2 * fft.next_fast_len(len(lags), real=True)
        frequencies = fft.rfftfreq(size, 1 / rate)
        spectra = fft.rfft(motion * tukey(len(lags), min(0.14, -1.6 * lags[0] / len(lags))), size)
        if self.prefilter:
            spectra *= filter_gain(frequencies, np.inf, *self.prefilter)
        gain = filter_gain(frequencies, *self.corners)
        series = [
            deconvolution.iterative(horizontal, spectra[2], gain, lags)
            if self.method == "iterative"
            else deconvolution.water_level(horizontal, spectra[2], gain, self.water_level)
            for horizontal in spectra[:2]
        ]
        return np.array(series)[:, lags], fft.irfft(spectra * gain)[:, : len(lags)]

    def _rotated(self, motion: np.ndarray, slowness: float | None) -> np.ndarray:
        """From radial, transverse and vertical to response, transverse and source."""
        if slowness is None and self.components.rotation != "zr":
            raise InputError("the slowness is not known, but the rotation needs it; give --slowness")
        with np.errstate(invalid="ignore"):
            source, response = (
                np.array(rotation(self.components, np.float64(slowness or 0), *self.surface)) @ motion[::2]
            )
        if np.isnan(source + response).any():
            raise InputError(f"a slowness of {slowness:.4f} s/km is too large for the velocities in --surface")
        return np.array([response, motion[1], source])

    def event(self, recording: Recording, source: events.Source, label: str) -> Event:
        phase = self.components.phase
        local = phase == "P" and source.distance is not None and source.distance <= rays.LOCAL_DISTANCE
        onset, how, ray = self._onset(recording, source, local)
        start, end = self.window or (_LOCAL if local else DISTANT[phase])
        if local and ray and not self.window:
            end = min(end, 0.7 * ray.time)  # S takes about 1.73 times as long as P
        rate = recording.rate
        before, after = int(min(-start, onset) * rate), int(min(end, recording.duration - onset) * rate)
        if before < 0.5 * rate or after < 1.5 * rate:
            raise InputError(
                "the record is too short "
                + ("before P, or between P and the S arrival or the end of the record" if phase == "P" else "around S")
            )
        if not (window := recording.cut((round(onset * rate) - before) / rate, before + after)):
            raise InputError(f"the record has a gap around {phase}")
        if window.dead:
            raise InputError(f"a channel is dead around {phase} ({window.dead[0]})")
        back_azimuth = source.back_azimuth if self.back_azimuth is None else self.back_azimuth
        motion = np.vstack([events.rotated(window.motion, recording, back_azimuth), window.motion[2]])
        lags = np.arange(-before, after)
        first, second, stated = *(own[0] for own in recording.channels[:2]), recording.channels[-1][0].stats
        slowness = self.slowness or (ray.slowness if ray else stated.get("slowness", 0) / KM_PER_DEGREE or None)
        (radial, transverse), (along, _, vertical) = self._deconvolved(self._rotated(motion, slowness), lags, rate)

        time = lags / rate
        noise = vertical[(time < 0.2 * time[0]) & (time > 0.8 * time[0])]
        snr = float(np.sqrt(np.mean(vertical[(time >= 0) & (time < 10)] ** 2) / max(np.mean(noise**2), 1e-300)))
        found = Event(label, "", False, time, radial, transverse, np.array([vertical, along]), slowness)
        if snr < self.min_snr:
            return found._replace(note=f"weak: the signal-to-noise ratio is {snr:.1f}")
        if phase == "P" and self.components.rotation != "zr":  # the checks need the direct wave
            radial, transverse = self._deconvolved(motion, lags, rate)[0]
        if phase == "P" and recording.frame == "north" and back_azimuth is not None and snr > 1.5:
            offset, doubt = p_offset(time, radial, transverse)
            assumed, channels = first.direction.azimuth or 0, (first.channel, second.channel)
            found = found._replace(bearing=Bearing(float(back_azimuth) + 180, offset, doubt, assumed, channels, label))
        # On soft ground direct P is faint and the conversion just after it is the first pulse; both are positive.
        early = radial[(time > -0.3) & (time < 1.5)]
        if phase == "P" and self.min_snr and early.min() < -early.max() and radial[before] < 0:
            return found._replace(note="reversed: the first pulse is negative")
        note = f"{phase} {how} at {onset:.2f} s into the record, signal-to-noise ratio {snr:.0f}" + (
            f", slowness {slowness:.4f} s/km" if slowness else ""
        )
        note += f" ({ray.phase})" if ray else ""
        return found._replace(note=note, used=True, damage=window.damage(), recording=recording)

"""Windows of ground motion on one clock, cut without copying the whole record."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.processing.motion import clock, instruments
from jaxseis.processing.motion.clipping import clip_levels
from jaxseis.processing.motion.orientation import unit_vector
from jaxseis.processing.motion.pieces import Piece
from jaxseis.processing.motion.runs import Run, runs_of
from jaxseis.processing.motion.sensors import Sensor, grouped

# A stretch of one value is taken as a dropout if it is this long, in seconds and in samples.
_FLAT_SECONDS, _FLAT_SAMPLES = 1.0, 50


class Window(NamedTuple):
    """``motion`` is ``[axis, sample]`` with the trend removed. The rest name the channels with each fault."""

    motion: np.ndarray
    dead: list[str]  # throughout
    flat: list[str]  # for a stretch
    clipped: list[str]

    def damage(self) -> str:
        """What is wrong with an earthquake's window, in words; empty if nothing is."""
        if self.clipped:
            return f"{listed(self.clipped)}: clipped"
        return f"{listed(self.flat)}: constant for part of the time" if self.flat else ""


def _extremes(pieces: Sequence[Piece]) -> tuple[float, float]:
    """NaN is passed over."""
    lows, highs = ([float(way.reduce(piece.data)) for piece in pieces] for way in (np.fmin, np.fmax))
    return float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))


def is_dead(pieces: Sequence[Piece]) -> bool:
    return not any(np.fmax.reduce(piece.data) > np.fmin.reduce(piece.data) for piece in pieces)


def _has_flat_stretch(samples: np.ndarray, rate: float) -> bool:
    """Records that span few counts rest on one of them now and then, and are not judged."""
    size, changes = max(round(_FLAT_SECONDS * rate), _FLAT_SAMPLES), samples[1:] != samples[:-1]
    if len(changes) - np.count_nonzero(changes) < size - 1:
        return False
    longest = np.diff(np.flatnonzero(changes), prepend=-1, append=len(changes)).max()
    return longest >= size and len(np.unique(samples)) > 20


def _detrended(samples: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, samples.shape[-1])
    return samples - samples.mean(axis=-1, keepdims=True) - (samples @ ramp / (ramp @ ramp))[..., None] * ramp


def _common_quantity(pieces: Sequence[Piece], amplitudes: bool) -> str | None:
    """What the channels can all be brought to. Only where ``amplitudes`` matter need their gains be known alike."""

    def sides(kinds: list[list[Piece]], label: str) -> str:
        return "; ".join(f"{listed((p.id for p in own), 3)}: {getattr(own[0].instrument, label)}" for own in kinds)

    known = (instruments.REMOVED, instruments.CORRECTED, instruments.SENSITIVITY if amplitudes else None)
    kinds = grouped(pieces, lambda piece: piece.instrument.treatment in known)
    if len(kinds) > 1:
        raise InputError(
            f"the instrument response is known for some channels but not for others ({sides(kinds, 'treatment')}). "
            "Complete the StationXML or choose other channels. If the instruments are of the same type, you can leave "
            "out the StationXML"
        )
    kinds = grouped((p for p in pieces if p.instrument.quantity), lambda piece: piece.instrument.quantity)
    if len(kinds) < 2:
        return kinds[0][0].instrument.quantity if kinds else None
    if not all(piece.instrument.calibrated or piece.instrument.treatment in known for piece in pieces):
        raise InputError(
            f"the channels record different quantities ({sides(kinds, 'quantity')}). Give their responses with "
            "--inventory, or choose channels of one type with --channels"
        )
    return "velocity"


def _warn_of_instruments(pieces: Sequence[Piece], amplitudes: bool) -> None:
    for doubt in dict.fromkeys(doubt for piece in pieces for doubt in piece.doubts):
        warn(doubt)
    scales = [piece.instrument.unused_scale for piece in pieces]
    if max(scales) - min(scales) > 0.01 * abs(max(scales)) and (amplitudes or min(scales) < 0 < max(scales)):
        values = listed(f"{piece.channel} {piece.instrument.unused_scale:.4g}" for piece in pieces)
        warn(
            f"{pieces[0].station}: the SAC header scale differs between the channels ({values}), and was not applied. "
            "If the samples are counts, use --sac-scale divide for a scale in counts per unit of motion, or "
            "--sac-scale multiply for the inverse"
        )
    raw = [p for p in pieces if p.instrument.treatment not in (instruments.REMOVED, instruments.CORRECTED)]
    if {True, False} <= {piece.code.short_period for piece in raw}:
        warn(
            f"short-period and broadband sensors are mixed ({listed(piece.code.band for piece in raw)}), which shifts "
            "their phases and amplitudes; give their responses with --inventory"
        )


class Recording:
    """The motion along some axes of each of some sensors: "NEZ", "NE", "Z" or "T". Z is up.

    N and E count from ``frame``: "north", "radial" (then they are R and T) or an "unknown" azimuth. Times are in s
    from ``start``, the moment from which every channel has data. Responses are undone down to ``floor`` of their
    greatest. Ratios and phases are exact whatever it is; a waveform needs it low.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Sensor, str]],
        *,
        name: str = "",
        quiet: bool = False,
        amplitudes: bool = True,
        floor: float = 0.01,
    ) -> None:
        self.parts = [(sensor, axes, sensor.channels(axes)) for sensor, axes in parts]
        self.channels = channels = [own for _, _, owns in self.parts for own in owns]
        pieces = [piece for own in channels for piece in own]
        for own in channels:
            if is_dead(own):
                raise InputError(f"{own[0]}: the channel is dead (all its samples are equal)")
        self.name = name or parts[0][0].station or str(pieces[0])
        frames = {piece.frame for piece in pieces}
        self.frame = next(frame for frame in ("unknown", "radial", "north") if frame in frames)
        self.quantity = _common_quantity(pieces, amplitudes)
        _warn_of_instruments(pieces, amplitudes)

        starts, ends = [own[0].start for own in channels], [max(piece.end for piece in own) for own in channels]
        self.start, self.duration = max(starts), min(ends) - max(starts)
        if self.duration <= 0:
            late, early = channels[starts.index(max(starts))][0], channels[ends.index(min(ends))][0]
            raise InputError(
                f"{late} starts at {max(starts)}, after {early} has ended at {min(ends)}; the channels must overlap "
                "in time"
            )
        self._runs = [runs_of(own, self.start) for own in channels]
        self.rate, fastest = min(piece.rate for piece in pieces), max(piece.rate for piece in pieces)
        if fastest > self.rate * (1 + 1e-7):
            rates = f"{self.rate:.9g} to {fastest:.9g} Hz, so all channels were resampled to {self.rate:.9g} Hz"
            warn(f"{self.name}: the sampling rates range from {rates}")
        if not quiet and max(max(starts) - min(starts), max(ends) - min(ends)) > 1.5 / self.rate:
            warn(
                f"{self.name}: the channels cover different times, so only the {self.duration:g} s that they share "
                "are used"
            )

        kinds = list({piece.instrument for piece in pieces})
        shaped = any(kind.stages or kind.quantity not in (None, self.quantity) for kind in kinds)
        self._equaliser = instruments.Equaliser(kinds, self.quantity, self.rate / 2, floor) if shaped else None
        self._gain, self._rotation = cache(self._make_gain), cache(self._make_rotation)
        self._starts = [[run.start for run in runs] for runs in self._runs]

    @cached_property
    def _clip_levels(self) -> list[tuple[float, float]]:
        return [clip_levels([piece.data for piece in own], *_extremes(own)) for own in self.channels]

    @cached_property
    def spans(self) -> list[tuple[float, float]]:
        """The first and last time of each stretch in which no channel has a gap or a step of its clock.

        After a step backwards a stretch overlaps the one before by a moment.
        """
        spans: list[tuple[float, float]] = []
        for time in sorted({max(start, 0.0) for starts in self._starts for start in starts if start < self.duration}):
            end = min(self._run_at(row, time).end for row in range(len(self._runs)))
            if end > time and not (spans and end <= spans[-1][1]):
                spans.append((time, end))
        return spans

    def _run_at(self, row: int, time: float) -> Run:
        """The last of a channel's runs to have begun."""
        return self._runs[row][max(bisect_right(self._starts[row], time + 0.5 / self.rate) - 1, 0)]

    def _make_gain(self, instrument: instruments.Instrument, rate: float, size: int) -> np.ndarray:
        assert self._equaliser
        return self._equaliser.gain(instrument, fft.rfftfreq(size, 1 / rate))

    def _make_rotation(self, axes: str, *pieces: Piece) -> np.ndarray:
        """From the channels to the axes."""
        vectors = np.array([unit_vector(piece) for piece in pieces])
        vectors = vectors if len(pieces) == 3 else vectors[:, ["NEZ".index(axis) for axis in axes.replace("T", "E")]]
        if abs(np.linalg.det(vectors)) < 0.3:
            angles = listed(f"{p.channel} {p.direction.azimuth or 0:g}°/{p.direction.dip:g}°" for p in pieces)
            raise InputError(
                f"{pieces[0]}: the channels point nearly the same way ({angles}); name the components with --components"
            )
        inverse = np.linalg.inv(vectors)
        return inverse[["NEZ".index(axis) for axis in axes]] if len(pieces) == 3 else inverse

    def _resampled(self, run: Run, first: float, count: int) -> np.ndarray:
        step = run.rate / self.rate
        for margin in (clock.margin(count, step, bool(self._equaliser)), 0):  # none if there is a NaN in it
            start = max(round(first) - margin, 0)
            if np.isfinite(samples := run.samples(start, round(first + step * (count - 1)) + margin + 1)).all():
                break
        gain = partial(self._gain, run.piece.instrument, run.rate) if self._equaliser else None
        return clock.resampled(samples, first - start, step, count, gain)

    def cut(self, time: float, count: int) -> Window | None:
        """None if there is a gap or a NaN."""
        window, pieces = Window(np.empty((len(self._runs), count)), [], [], []), []
        for row in range(len(self._runs)):
            run = self._run_at(row, time)
            first, step = run.index(time), run.rate / self.rate
            last = first + step * (count - 1)
            if first < -0.51 * step or last > run.length - 1 + 0.99 * step:
                return None
            raw = run.samples(max(round(first), 0), round(last) + 1)
            low, high = raw.min(), raw.max()
            if not np.isfinite(high - low):
                return None
            pieces.append(run.piece)
            below, above = self._clip_levels[row]
            faults = (low == high, low == high or _has_flat_stretch(raw, run.rate), low <= below or high >= above)
            for names, fault in zip(window[1:], faults, strict=True):
                names += [run.piece.id] if fault else []
            on_the_clock = abs(first - round(first)) < 0.01 and abs(step - 1) < clock.SAME_RATE and len(raw) == count
            samples = raw if on_the_clock and not self._equaliser else self._resampled(run, first, count)
            window.motion[row] = samples * run.piece.instrument.gain
        motion, row = [], 0
        for _, axes, owns in self.parts:
            rows = slice(row, row := row + len(owns))
            motion.append(self._rotation(axes, *pieces[rows]) @ window.motion[rows])
        return window._replace(motion=_detrended(np.concatenate(motion)))

    def unbroken(self, around: float | None = None) -> tuple[float, Window]:
        """The start and samples of the stretch with no gap that holds a time, or of the longest."""
        first, last = max(
            self.spans, key=lambda s: (around is not None and s[0] <= around <= s[1], s[1] - s[0]), default=(0, 0)
        )
        window = self.cut(first, int((last - first) * self.rate + 1e-3) + 1) if last > first else None
        if window is None:
            raise InputError(
                f"{self.name}: the record that starts at {self.start} contains NaN, or has no usable part between its "
                "gaps"
            )
        return first, window

"""Channels brought to one clock, from which windows are cut without copying the whole record."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np
import obspy
from scipy import fft

from jaxseis.errors import InputError, warn
from jaxseis.processing.channels import describe

_WINDOWS_AT_ONCE = 16


def is_dead(traces: list[obspy.Trace]) -> bool:
    return not any(np.nanmax(trace.data) > np.nanmin(trace.data) for trace in traces if not np.isnan(trace.data).all())


def _resampled(trace: obspy.Trace, rate: float) -> obspy.Trace:
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    ratio = Fraction(rate / trace.stats.sampling_rate).limit_denominator(10_000)
    data = resample_poly(trace.data.astype(float), ratio.numerator, ratio.denominator, padtype="line")
    return obspy.Trace(data, {"starttime": trace.stats.starttime, "sampling_rate": rate, "calib": trace.stats.calib})


def _pieces(traces: list[obspy.Trace], rate: float) -> list[obspy.Trace]:
    """Unbroken stretches at the common rate. Files that follow one another are joined."""
    split = [piece for trace in traces for piece in (trace.split() if np.ma.isMaskedArray(trace.data) else [trace])]
    if len(split) > 1:
        keys = ("starttime", "sampling_rate", "calib")
        dtype = np.result_type(*(trace.data for trace in split))
        bare = [obspy.Trace(t.data.astype(dtype, copy=False), {key: t.stats[key] for key in keys}) for t in split]
        split = list(obspy.Stream(bare).merge(-1))
    return [t if abs(t.stats.sampling_rate / rate - 1) < 1e-7 else _resampled(t, rate) for t in split]


class Recording:
    """Times are in s from ``start``, the moment from which every channel has data."""

    def __init__(self, channels: list[list[obspy.Trace]], *, quiet: bool = False) -> None:
        for traces in channels:
            if is_dead(traces):
                raise InputError(f"{describe(traces[0])}: the channel is dead: its samples are all the same")
            for one, other in pairwise(traces):
                if (
                    one.id != other.id
                    and one.stats.starttime < other.stats.endtime > other.stats.starttime < one.stats.endtime
                ):
                    raise InputError(
                        f"{describe(one)} and {describe(other)} cover the same time; give one sensor's records"
                    )
        rates = sorted({trace.stats.sampling_rate for traces in channels for trace in traces})
        self.rate, self.name = rates[0], channels[0][0].stats.station or describe(channels[0][0])
        self._pieces = [_pieces(traces, self.rate) for traces in channels]
        starts = [min(piece.stats.starttime for piece in pieces) for pieces in self._pieces]
        ends = [max(piece.stats.endtime for piece in pieces) for pieces in self._pieces]
        self.start, self.duration = max(starts), min(ends) - max(starts)
        if self.duration <= 0:
            late, early = channels[starts.index(max(starts))][0], channels[ends.index(min(ends))][0]
            raise InputError(
                f"{describe(late)} starts at {max(starts)}, after {describe(early)} has ended at {min(ends)}"
            )
        if rates[-1] > rates[0] * (1 + 1e-7):
            warn(f"{self.name}: sampling rates of {rates[0]:g} to {rates[-1]:g} Hz were all brought to {rates[0]:g} Hz")
        if not quiet and max(max(starts) - min(starts), max(ends) - min(ends)) > 1.5 / self.rate:
            warn(f"{self.name}: the channels cover different times; the {self.duration:g} s they share are used")

    @property
    def length(self) -> int:
        return int(self.duration * self.rate + 1e-3) + 1

    def cut(self, time: float, count: int) -> np.ndarray | None:
        """``[channel, sample]`` in physical units with the trend removed; None if there is a gap."""
        window, lags = np.empty((len(self._pieces), count)), np.zeros(len(self._pieces))
        for row, pieces in enumerate(self._pieces):
            for piece in pieces:
                offset = (self.start - piece.stats.starttime + time) * self.rate
                first = min(round(offset), len(piece) - count) if offset < len(piece) - count + 1 else -1
                if first >= 0:
                    window[row], lags[row] = (
                        piece.data[first : first + count] * (piece.stats.calib or 1),
                        offset - first,
                    )
                    break
            else:
                return None
        if not np.isfinite(window).all():
            return None
        ramp = np.linspace(-1, 1, count)
        window -= window.mean(axis=1, keepdims=True) + np.outer(window @ ramp / (ramp @ ramp), ramp)
        if np.abs(lags).max() > 0.01:  # clocks that tick between one another's samples
            window = fft.irfft(fft.rfft(window) * np.exp(2j * np.pi * fft.rfftfreq(count) * lags[:, None]), count)
        return window

    def unbroken(self, around: float | None = None) -> tuple[float, np.ndarray]:
        """The start and samples of the stretch with no gap that holds a time, or of the longest."""
        spans = [(0.0, self.duration)]
        for pieces in self._pieces:
            own = [(piece.stats.starttime - self.start, piece.stats.endtime - self.start) for piece in pieces]
            spans = [(max(a, c), min(b, d)) for a, b in spans for c, d in own if max(a, c) < min(b, d)]
        first, last = max(
            spans, key=lambda s: (around is not None and s[0] <= around <= s[1], s[1] - s[0]), default=(0, 0)
        )
        window = self.cut(first, int((last - first) * self.rate + 1e-3) + 1) if last > first else None
        if window is None:
            raise InputError(f"{self.name}: the record from {self.start} holds NaN, or its gaps leave nothing")
        return first, window

    def window_times(self, seconds: float, overlap: float, first: float = 0) -> np.ndarray:
        count = round(seconds * self.rate)
        if not 0 <= overlap < 1 or count < 8:
            raise InputError("overlap must be from 0 to below 1, and a window must hold at least 8 samples")
        return (
            np.arange(round(first * self.rate), self.length - count + 1, max(round(count * (1 - overlap)), 1))
            / self.rate
        )

    def batches(self, times: np.ndarray, seconds: float) -> Iterator[np.ndarray]:
        """``[window, channel, sample]``, a few at a time; NaN for a window with a gap."""
        count = round(seconds * self.rate)
        for start in range(0, len(times), _WINDOWS_AT_ONCE):
            cuts = (self.cut(time, count) for time in times[start : start + _WINDOWS_AT_ONCE])
            yield np.array([np.full((len(self._pieces), count), np.nan) if cut is None else cut for cut in cuts])


def tukey(count: int, share: float) -> np.ndarray:
    """A cosine taper over ``share`` of the length, half at each end. SciPy's costs a second to import."""
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / max(0.5 * share * (count - 1), 1e-9)
    return 0.5 - 0.5 * np.cos(np.pi * np.minimum(edge, 1))


def loudness(windows: np.ndarray) -> np.ndarray:
    """The greatest standard deviation in a thirtieth of each window and channel."""
    size = max(windows.shape[-1] // 30, 2)
    return (
        windows[..., : windows.shape[-1] // size * size]
        .reshape(*windows.shape[:-1], -1, size)
        .std(axis=-1)
        .max(axis=-1)
    )


def quiet_windows(loud: np.ndarray, threshold: float | None, name: str) -> tuple[np.ndarray, list[str]]:
    """Which windows to use, from their ``loudness``, and a sentence on the others."""
    gap = np.isnan(loud).any(axis=1)
    flat = ~gap & (loud <= 1e-6 * np.nanmax(loud, axis=0, initial=0)).any(axis=1)
    usable = ~gap & ~flat
    if not usable.any():
        raise InputError(f"{name}: no whole window is free of gaps and dead stretches; use a shorter window")
    transient = usable & (loud > (threshold or np.inf) * np.median(loud[usable], axis=0)).any(axis=1)
    if not (usable & ~transient).any():
        raise InputError(f"{name}: every window holds a transient; raise the rejection threshold, or set it to 0")
    causes = {"with a gap": gap, "with a dead channel": flat, "with a transient": transient}
    left_out = ", ".join(f"{which.sum()} {cause}" for cause, which in causes.items() if which.any())
    return usable & ~transient, [
        f"{np.sum(usable & ~transient)} of {len(loud)} windows used" + f"; left out: {left_out}" * bool(left_out)
    ]

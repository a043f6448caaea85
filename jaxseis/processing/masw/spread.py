"""Blows to spreads: the geometry settled, bad traces left out, and the blows at one source stacked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import Gather
from jaxseis.processing.motion.clipping import clip_levels

_FEWEST_TRACES = 6
# A trace this much weaker than its neighbours has no geophone on it.
_DEAD = 0.03
# What is kept from before the blow, in s.
_LEAD = 0.02


class Spread(NamedTuple):
    """The receivers that recorded the blows at one source. ``traces`` are one blow's, for the figure."""

    name: str
    blows: int
    source: np.ndarray
    receivers: np.ndarray
    channels: np.ndarray  # from 1
    phasors: np.ndarray  # [frequency, receiver], of unit size
    times: np.ndarray
    traces: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        return np.hypot(*(self.receivers - self.source).T)

    @property
    def length(self) -> float:
        return float(np.ptp(self.offsets))

    @property
    def spacing(self) -> float:
        """Of an uneven spread, that of its closer receivers, which keep aliases apart."""
        steps = np.diff(np.sort(self.offsets))
        return float(np.percentile(steps[steps > 0.1 * steps.mean()], 40))

    def weights(self) -> np.ndarray:
        """The stretch of line that each receiver stands for, but not across a gap."""
        order = np.argsort(self.offsets)
        own = np.clip(np.gradient(self.offsets[order]), 0.5 * self.spacing, 2 * self.spacing)[np.argsort(order)]
        return own / own.sum()


def placed(gather: Gather, source: float | None, spacing: float | None, receivers: Sequence[float] | None) -> Gather:
    """With the user's positions along the line in place of the file's."""
    name, count, along = gather.name, len(gather.traces), gather.receivers
    if count < _FEWEST_TRACES or gather.traces.shape[1] < 32:
        raise InputError(f"{name}: {count} traces of {gather.traces.shape[1]} samples are too few for a gather")
    given = np.arange(count) * spacing if spacing else receivers
    if given is not None and len(given) != count:
        raise InputError(f"{name}: it has {count} traces, and {len(given)} receivers are given")
    if given is None and (along is None or not np.ptp(along, axis=0).any()):
        raise InputError(
            f"{name}: it does not say where the receivers were; give --spacing or --receivers, and --source"
        )
    if source is None and (gather.source is None or given is not None):
        why = (
            "it does not say where the source was"
            if given is None
            else "the receivers are given, so the source must be"
        )
        raise InputError(f"{name}: {why}; give --source, as in -10 for a blow 10 m before a first receiver at 0")
    if source is not None and given is None and along is not None and along[:, 1].any():
        raise InputError(f"{name}: its receivers have two coordinates, so --source needs --spacing or --receivers too")
    along = np.outer(given, [1.0, 0]) if given is not None else along
    gather = gather._replace(receivers=along, source=gather.source if source is None else np.array([source, 0.0]))
    assert along is not None
    offsets = np.hypot(*(along - gather.source).T)
    if not 0.5 <= np.ptp(offsets) <= offsets.max() <= 5000:
        raise InputError(
            f"{name}: its receivers lie {offsets.min():.4g} to {offsets.max():.4g} m from the source, which no spread "
            "does; give --spacing or --receivers, and --source"
        )
    return gather


def _is_clipped(trace: np.ndarray) -> bool:
    low, high = clip_levels([trace], trace.min(), trace.max())
    return bool(np.sum((trace <= low) | (trace >= high)) >= 5)


def _usable(gather: Gather, offsets: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    size = np.where(
        np.isfinite(gather.traces).all(axis=1), np.nan_to_num(gather.traces, posinf=0, neginf=0).std(axis=1), 0
    )
    dead = (np.ptp(np.nan_to_num(gather.traces), axis=1) == 0) | (size <= _DEAD * median_filter(size, 5, mode="mirror"))
    clipped = np.array([not bad and _is_clipped(trace) for trace, bad in zip(gather.traces, dead, strict=True)])
    faults = {"dead": dead, "clipped": clipped, "at the source": (offsets < 0.1) & ~dead & ~clipped}
    return ~np.any(list(faults.values()), axis=0), faults


def _spectra(gather: Gather, usable: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``[frequency, receiver]``; and the times and traces from the blow on."""
    times = gather.delays.max() + np.arange(gather.traces.shape[1]) / gather.rate
    if np.sum(times > 0) < 32:
        raise InputError(f"{gather.name}: by its delay of {gather.delays.max():g} s, it ends before the blow")
    traces = np.where(usable[:, None], gather.traces, 0)[:, times >= -_LEAD]
    times, traces = times[times >= -_LEAD], traces - traces.mean(axis=1, keepdims=True)
    taper = np.sin(0.5 * np.pi * np.minimum(10 * (times[-1] - times) / np.ptp(times), 1)) ** 2
    turns = -2j * np.pi * frequencies[:, None]
    return (
        np.exp(turns * times) @ (traces * taper).T * np.exp(turns * (gather.delays - gather.delays.max())),
        times,
        traces,
    )


def _check_direction(name: str, traces: np.ndarray, offsets: np.ndarray) -> None:
    """By when the strongest motion arrives, since in an image every wave has an alias that runs the other way."""
    arrivals = np.argmax(uniform_filter1d(traces**2, max(traces.shape[1] // 50, 1), axis=1), axis=1)
    if np.mean(np.sign(arrivals[:, None] - arrivals) * np.sign(offsets[:, None] - offsets)) < -0.5:
        raise InputError(
            f"{name}: its waves run towards the source, so that was at the other end, or the traces are in "
            "reverse order; give --source, with --spacing or --receivers"
        )


def _stacked(blows: list[Gather], frequencies: np.ndarray, left_out: dict[str, list[str]]) -> Spread | None:
    """At each frequency the blows are turned to one phase first, so a late trigger does no harm."""
    first = blows[0]
    assert first.receivers is not None and first.source is not None
    offsets, parts, seen = np.hypot(*(first.receivers - first.source).T), [], np.zeros(len(first.traces), bool)
    for gather in blows:
        usable, faults = _usable(gather, offsets)
        for fault, rows in faults.items():
            if rows.any():
                left_out.setdefault(f"{fault}: trace {listed(map(str, np.flatnonzero(rows) + 1), 24)}", []).append(
                    gather.name
                )
        parts.append(_spectra(gather, usable, frequencies))
        if usable.sum() >= _FEWEST_TRACES:
            _check_direction(gather.name, parts[-1][2][usable], offsets[usable])
        seen |= usable
    if seen.sum() < _FEWEST_TRACES or not np.ptp(offsets[seen]):
        left_out.setdefault(f"fewer than {_FEWEST_TRACES} good traces: the whole gather", []).extend(
            x.name for x in blows
        )
        return None
    spectra = np.stack([part[0][:, seen] for part in parts], axis=1)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    common = np.linalg.svd(spectra, full_matrices=False)[2][:, 0]
    _, times, traces = max(parts, key=lambda part: np.count_nonzero(part[2].any(axis=1)))
    channels, phasors = np.flatnonzero(seen) + 1, np.exp(1j * np.angle(common))
    return Spread(first.name, len(blows), first.source, first.receivers[seen], channels, phasors, times, traces[seen])


def spreads(gathers: Sequence[Gather], frequencies: np.ndarray) -> list[Spread]:
    groups: dict[tuple[float, ...], list[Gather]] = {}
    for gather in gathers:
        places = np.append(gather.source, gather.receivers)  # type: ignore[arg-type]
        groups.setdefault(tuple(places.round(2).tolist()), []).append(gather)
    left_out: dict[str, list[str]] = {}
    found = [spread for blows in groups.values() if (spread := _stacked(blows, frequencies, left_out))]
    if not found:
        raise InputError(
            f"{listed(x.name for x in gathers)}: fewer than {_FEWEST_TRACES} traces are neither dead nor clipped"
        )
    for fault, names in left_out.items():
        warn(f"left out as {fault} of {listed(names, 5)}")
    return found


def layout_along_line(spreads: Sequence[Spread]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``sources``, ``receivers`` and ``shots`` of a ``DispersionImage``."""
    first, last = spreads[0].receivers[[0, -1]]
    along = (last - first) / (np.hypot(*(last - first)) or 1)
    plain = not any(spread.receivers[:, 1].any() for spread in spreads)
    origin, along = (np.zeros(2), np.array([1, 0])) if plain else (first, along)
    receivers = np.full((len(spreads), max(len(spread.receivers) for spread in spreads)), np.nan)
    for row, spread in zip(receivers, spreads, strict=True):
        row[: len(spread.receivers)] = (spread.receivers - origin) @ along
    sources = (np.array([spread.source for spread in spreads]) - origin) @ along
    return sources, receivers, np.array([spread.blows for spread in spreads])

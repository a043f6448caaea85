"""From gathers to spectra: bad traces are left out, and the shots at one source are stacked."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import Gather
from jaxseis.processing.geometry import direction_of
from jaxseis.processing.masw.arrivals import check_source
from jaxseis.processing.masw.options import Options
from jaxseis.processing.masw.traces import FEWEST_TRACES, axis_of, channels_of, offsets_of
from jaxseis.processing.masw.transform import wave_phase
from jaxseis.processing.motion.clipping import clip_levels

# A trace this much weaker than its neighbours has no geophone on it.
_DEAD = 0.03
# What is kept from before the shot, in s.
_LEAD = 0.02
# The edge of a mute lies outside the times that are kept, and lasts this share of the time at which they end.
_MUTE_EDGE = 0.1
# A mute cuts through a wave if this share of the energy that it touches lies on its edges.
_CUT = 0.35


class Spread(NamedTuple):
    """The receivers on one side of a source, in order of distance. ``traces`` are those of one shot, for the figure."""

    names: Sequence[str]  # of the shots
    correlations: bool
    source: np.ndarray
    receivers: np.ndarray
    channels: np.ndarray  # from 1
    each: np.ndarray  # the spectra [frequency, shot, receiver]
    spectra: np.ndarray  # their stack [frequency, receiver]
    times: np.ndarray
    traces: np.ndarray

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def shots(self) -> int:
        return 0 if self.correlations else len(self.names)

    @property
    def offsets(self) -> np.ndarray:
        return np.hypot(*(self.receivers - self.source).T)

    @property
    def length(self) -> float:
        return float(np.ptp(self.offsets))

    @property
    def spacing(self) -> float:
        """Of an uneven spread, that of its closer receivers, which keep aliases apart."""
        steps = np.diff(self.offsets)
        return float(np.percentile(steps[steps > 0.1 * steps.mean()], 40))

    def weights(self) -> np.ndarray:
        """The stretch of line that each receiver stands for, but not across a gap."""
        own = np.clip(np.gradient(self.offsets), 0.5 * self.spacing, 2 * self.spacing)
        return own / own.sum()

    def phasors(self) -> np.ndarray:
        """What enters the image. Shots give only phases. Correlations keep the shapes of their spectra, and each has
        the same power over the whole band."""
        if self.shots:
            return np.exp(1j * np.angle(self.spectra))
        return self.spectra / (np.linalg.norm(self.spectra, axis=0) + 1e-300)

    def steering(self, k: np.ndarray, cylindrical: bool) -> np.ndarray:
        """``[wavenumber, receiver]``: what brings a wave with each wavenumber to one phase."""
        return np.exp(1j * wave_phase(k[:, None] * self.offsets, cylindrical))

    def only(self, rows: np.ndarray) -> "Spread":
        spread = self._replace(receivers=self.receivers[rows], channels=self.channels[rows], traces=self.traces[rows])
        return spread._replace(each=self.each[..., rows], spectra=self.spectra[:, rows])

    def is_enough(self) -> bool:
        return len(self.channels) >= FEWEST_TRACES and self.length > 0


def _is_clipped(trace: np.ndarray) -> bool:
    low, high = clip_levels([trace], trace.min(), trace.max())
    return bool(np.sum((trace <= low) | (trace >= high)) >= 5)


def _faults(gather: Gather) -> dict[str, np.ndarray]:
    traces = np.where(np.isfinite(gather.traces).all(axis=1, keepdims=True), gather.traces, 0)
    dead, size = np.ptp(traces, axis=1) == 0, traces.std(axis=1)
    if gather.correlations:  # their sizes depend on how long each pair recorded
        return {"dead": dead}
    dead |= size <= _DEAD * median_filter(size, 5, mode="mirror")
    clipped = np.array([not bad and _is_clipped(trace) for trace, bad in zip(traces, dead, strict=True)])
    return {"dead": dead, "clipped": clipped, "at the source": (offsets_of(gather) < 0.1) & ~dead & ~clipped}


def _from_the_shot(gather: Gather, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and the traces, less their means. Those that are not ``usable`` are zero."""
    times = gather.delays.max() + np.arange(gather.traces.shape[1]) / gather.rate
    if np.sum(times > 0) < 32:
        raise InputError(f"{gather.name}: with a delay of {gather.delays.max():g} s, the record ends before the shot")
    traces = np.where(usable[:, None], gather.traces, 0)[:, times >= -_LEAD]
    return times[times >= -_LEAD], traces - traces.mean(axis=1, keepdims=True)


def _ramp(x: np.ndarray) -> np.ndarray:
    return np.sin(0.5 * np.pi * np.clip(x, 0, 1)) ** 2


def _muted(gather: Gather, times: np.ndarray, traces: np.ndarray, options: Options) -> np.ndarray:
    """With the end of the record tapered, and without what the user mutes."""
    offsets, mute = offsets_of(gather)[:, None], np.ones(traces.shape)
    kept = [options.times] if options.times else []
    kept += [(offsets / options.mute[1], offsets / (options.mute[0] or 1e-9))] if options.mute else []
    for start, end in kept:
        edge = _MUTE_EDGE * min(np.max(end), times[-1])
        mute *= _ramp(1 + np.minimum(times - start, end - times) / edge)
    if not mute.any():
        raise InputError(f"{gather.name}: --times and --mute remove the whole record, which is {times[-1]:.3g} s long")
    if kept and traces.any():
        shares = traces**2 / (np.sum((traces * (mute > 0)) ** 2, axis=1, keepdims=True) + 1e-300)
        if np.median(np.sum(shares * (mute > 0) * (mute < 0.9), axis=1)[traces.any(axis=1)]) > _CUT:
            warn(
                f"{gather.name}: the edge of the mute cuts through a strong wave, which can give false picks. Widen "
                "the mute until the figure shows the whole ground roll"
            )
    return traces * mute * _ramp(10 * (times[-1] - times) / np.ptp(times))


def _spectra(gather: Gather, times: np.ndarray, traces: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    turns = -2j * np.pi * frequencies[:, None]
    return np.exp(turns * times) @ traces.T * np.exp(turns * (gather.delays - gather.delays.max()))


def _common(spectra: np.ndarray) -> np.ndarray:
    """``[frequency, receiver]`` from ``[frequency, shot, receiver]``. The shots are turned to one phase at each
    frequency, so a late trigger or a reversed shear source does no harm."""
    sizes = np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    common = np.linalg.svd(spectra / sizes, full_matrices=False)[2][:, 0] * sizes[:, 0]
    return common / np.linalg.norm(common, axis=1, keepdims=True)


def _stacked(
    shots: list[Gather], frequencies: np.ndarray, options: Options, left_out: dict[str, list[str]]
) -> Iterator[Spread]:
    """One spread for each side of the source. The two have their own aliases, and may stand on different ground."""
    first, parts = shots[0], []
    assert first.receivers is not None and first.source is not None
    along = direction_of(first.receivers)
    x, source, offsets = first.receivers @ along, float(first.source @ along), offsets_of(first)
    low, high = options.offsets or (0, np.inf)
    for gather in shots:
        faults = _faults(gather)
        for fault, rows in faults.items():
            if rows.any():
                numbers = listed(map(str, channels_of(gather)[rows]), 24)
                left_out.setdefault(f"trace {numbers} ({fault})", []).append(gather.name)
        usable = ~np.any(list(faults.values()), axis=0) & (offsets >= low) & (offsets <= high)
        times, traces = _from_the_shot(gather, usable)
        if not gather.correlations:
            check_source(gather.name, traces[usable], x[usable], source)
        parts.append((gather, times, _muted(gather, times, traces, options)))
    seen = np.any([traces.any(axis=1) for _, _, traces in parts], axis=0)
    spectra = np.stack([_spectra(*part, frequencies) for part in parts], axis=1)
    _, times, traces = max(parts, key=lambda part: np.count_nonzero(part[2].any(axis=1)))
    names, channels = [gather.name for gather in shots], channels_of(first)
    whole = Spread(
        names, first.correlations, first.source, first.receivers, channels, spectra, spectra[:, 0], times, traces
    )
    for side in (x >= source, x < source):
        rows = np.flatnonzero(seen & side)
        if (spread := whole.only(rows[np.argsort(offsets[rows], kind="stable")])).is_enough():
            yield spread._replace(spectra=_common(spread.each))


def _alike(gathers: Sequence[Gather]) -> list[list[Gather]]:
    """The shots that have the same source and receivers."""
    groups: dict[tuple[float, ...], list[Gather]] = {}
    for gather in gathers:
        positions = np.append(gather.source, gather.receivers)  # type: ignore[arg-type]
        groups.setdefault(tuple(positions.round(2).tolist()), []).append(gather)
    return list(groups.values())


def spreads(places: Sequence[Sequence[Gather]], frequencies: np.ndarray, options: Options) -> list[list[Spread]]:
    """For each group of gathers. A trace that is left out of many shots is named once."""
    left_out: dict[str, list[str]] = {}
    found: list[list[Spread]] = [[] for _ in places]
    for place, gathers in zip(found, places, strict=True):
        for shots in _alike(gathers):
            place += (own := list(_stacked(shots, frequencies, options, left_out)))
            if not own:
                fault = f"the whole gather (fewer than {FEWEST_TRACES} usable traces)"
                left_out.setdefault(fault, []).extend(shot.name for shot in shots)
    if not any(found):
        raise InputError(
            f"{listed(x.name for gathers in places for x in gathers)}: there are fewer than {FEWEST_TRACES} usable "
            f"traces on one side of the source{' and within --offsets' * bool(options.offsets)}. Dead and clipped "
            "traces are not used"
        )
    for fault, names in left_out.items():
        warn(f"{fault} was left out of {listed(names, 5)}")
    return found


def layout_along_line(spreads: Sequence[Spread]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``sources``, ``receivers`` and ``shots`` of a ``DispersionImage``."""
    every = np.concatenate([spread.receivers for spread in spreads])
    along, origin = axis_of(every)
    receivers = np.full((len(spreads), max(len(spread.receivers) for spread in spreads)), np.nan)
    for row, spread in zip(receivers, spreads, strict=True):
        row[: len(spread.receivers)] = spread.receivers @ along - origin
    sources = np.array([spread.source for spread in spreads]) @ along - origin
    return sources, receivers, np.array([spread.shots for spread in spreads])

"""Stacked noise correlations, one SAC file for each pair of stations, as one gather."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import CROSS_LINE, IN_LINE, VERTICAL, Gather
from jaxseis.io.formats.shot_files.sac import SacTrace, distances, name_of
from jaxseis.io.formats.shot_files.traces import sampling_rate

_COMPONENTS = {"ZZ": VERTICAL, "TT": CROSS_LINE, "RR": IN_LINE}
_PAIRS = {first + second for first in "ZRTNE" for second in "ZRTNE"}
# Spreads of geophones are shorter than this, in m.
_FAR = 1000
# A shot may be recorded for as long before the trigger as after it, but under this share of its energy comes before.
_BEFORE_A_SHOT = 0.05


def _is_centred(trace: SacTrace) -> bool:
    begin = trace.header.get("b", 0)
    return begin < 0 and abs(2 * begin + trace.duration) <= 2.5 * trace.header.get("delta", 0)


def _lag_zero(trace: SacTrace) -> float:
    """In samples from the first."""
    begin = trace.header.get("b", 0) - (0 if _is_centred(trace) else trace.header.get("o", 0))
    if begin and not trace.header.get("delta", 0) > 0:
        raise InputError(f"{trace.path}: the sample interval (delta) is missing, so lag 0 cannot be located from b")
    at = -begin / trace.header["delta"] if begin else 0.0
    if at > len(trace.samples) or at < -10 * len(trace.samples):
        raise InputError(
            f"{trace.path}: the trace begins at {begin:g} s, so it does not contain the lags from 0 onwards; check b"
        )
    return round(at) if abs(at - round(at)) < 0.02 else at


def _energy_share(trace: SacTrace, start: float, end: float) -> float:
    """Between two fractions of its length."""
    energy = np.nan_to_num(trace.samples.astype(float), posinf=0, neginf=0)
    energy = (energy - energy.mean()) ** 2
    return float(energy[round(start * len(energy)) : round(end * len(energy))].sum() / (energy.sum() or 1))


def _pair(trace: SacTrace) -> str:
    """The two components, from names such as ZZ, BHZ-BHZ or BHZBHZ. A plain channel's name is taken twice."""
    name = "".join(filter(str.isalnum, trace.header.get("kcmpnm", "").upper()))
    return name[2::3] if len(name) == 6 else name if len(name) == 2 else 2 * name[-1:]


def are_correlations(traces: Sequence[SacTrace]) -> bool:
    """Whether they are named as correlations, are two-sided about lag 0, or are kilometres apart."""
    if all(trace.header.get("kcmpnm", "").upper() in _PAIRS for trace in traces):
        return True
    if all(map(_is_centred, traces)):
        stations = {trace.header["kstnm"] for trace in traces if "kstnm" in trace.header}
        from_a_station = any(trace.header.get("kevnm") in stations for trace in traces)
        if from_a_station or np.median([_energy_share(trace, 0, 0.5) for trace in traces]) > _BEFORE_A_SHOT:
            return True
    return bool(np.median(np.nan_to_num(np.abs(distances(traces, quiet=True)))) >= _FAR)


def folded(samples: np.ndarray, zero: float) -> np.ndarray:
    """From lag 0, at the sample ``zero``: the mean of the positive and negative lags, as far as both exist."""
    last = len(samples) - 1
    lags = np.arange(int(max(zero, last - zero)) + 1)
    at = zero + np.stack([lags, -lags])
    inside = (at >= 0) & (at <= last)
    if zero == round(zero):
        values = samples[np.clip(at, 0, last).astype(int)].astype(float)
    else:
        values = map_coordinates(samples.astype(float), at[None], order=5, mode="mirror")
    return np.where(inside, values, 0).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)


def _look_two_sided(by_distance: Sequence[SacTrace]) -> bool:
    """Near pairs have their energy in the middle, and far pairs have some of it before the middle."""
    some = max(len(by_distance) // 4, 1)
    middle = np.median([_energy_share(trace, 0.35, 0.65) for trace in by_distance[:some]])
    return bool(middle > 0.6 and np.median([_energy_share(trace, 0, 0.5) for trace in by_distance[-some:]]) > 0.15)


def _usable(traces: Sequence[SacTrace]) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the correlations that give a dispersion curve, and their distances."""
    apart = np.abs(distances(traces))
    faults = {
        "the headers give neither dist nor the coordinates of both stations": np.isnan(apart),
        "the distance is 0": apart == 0,
        "the components are not ZZ, RR or TT": np.array([_pair(x) in _PAIRS - set(_COMPONENTS) for x in traces]),
    }
    rows = np.flatnonzero(~np.any(list(faults.values()), axis=0))
    for cause, bad in faults.items():
        if names := listed((str(traces[row].path) for row in np.flatnonzero(bad).tolist()), 4):
            if not rows.size:
                raise InputError(f"{names}: no correlation can be used, because {cause}")
            warn(f"{names}: left out, because {cause}")
    return rows, apart[rows]


def correlation_gather(every: Sequence[SacTrace], rate: float | None) -> Gather:
    rows, apart = _usable(every)
    traces = [every[row] for row in rows]
    name = name_of(traces)
    rate = sampling_rate(name, np.array([trace.header.get("delta", 0) for trace in traces]), rate)
    if not any(map(_lag_zero, traces)) and _look_two_sided([traces[row] for row in np.argsort(apart)]):
        warn(
            f"{name}: b is 0, so the correlations are read as one-sided, but the nearest pairs have their energy in "
            "the middle of the trace. If lag 0 is in the middle, set b to minus the longest lag"
        )
    halves = [folded(trace.samples, _lag_zero(trace)) for trace in traces]
    length = max(map(len, halves))
    return Gather(
        name,
        np.array([np.pad(half, (0, length - len(half))) for half in halves]),
        rate,
        np.zeros(len(traces)),
        np.outer(apart, [1, 0]),
        np.zeros(2),
        np.array([_COMPONENTS.get(_pair(trace), "") for trace in traces]),
        rows + 1,
        offsets_only=True,
        correlations=True,
    )


def as_correlations(gather: Gather) -> Gather:
    """A virtual shot gather in a format for shots, where the delay is the first lag."""
    if gather.delays.any():
        raise InputError(f"{gather.name}: correlations must start at lag 0, unless they are SAC files")
    return gather._replace(correlations=True)

"""Receiver functions in the SAC conventions of CPS, rf and seispy, converted to ours and stacked."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy

from jaxseis.core.components import IASP91, Components, pooled_deviation, slowness_bins
from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import KM_PER_DEGREE
from jaxseis.io.formats.rf_tables import Trace
from jaxseis.io.formats.waveform_files import read_records

# By phase and rotation: the channels that hold the receiver function, in the order in which they are sought.
_CHANNELS = {
    ("P", "zr"): "|.*R|RFTN|RADIAL",
    ("P", "lq"): ".*Q",
    ("S", "lq"): "(?!.*RADIAL|VERTICAL).*L",
    ("S", "zr"): "|.*Z",
}


class Wanted(NamedTuple):
    """The user's keys, which supply what the headers lack."""

    gauss: float | None = None
    scale: str | None = None
    phase: str | None = None
    rotation: str | None = None
    surface: tuple[float, float] | None = None
    bins: int = 1


class _Convention(NamedTuple):
    start: float  # time of the first sample after P
    slowness: float | None
    gauss: float | None
    scale: str | None
    phase: str | None = None  # stated only by the rf package, which mirrors those of S in time


def _convention(trace: obspy.Trace, scale: str | None) -> _Convention:
    stats = trace.stats
    if "sac" not in stats:
        if stats.get("type") != "rf" or "onset" not in stats:
            raise InputError(
                f"{stats.file}: the file contains records, not receiver functions; compute receiver functions with "
                "'jaxseis rf'"
            )
        slowness = stats.slowness / KM_PER_DEGREE if "slowness" in stats else None
        return _Convention(
            stats.starttime - stats.onset, slowness, None, "unit-peak", stats.get("phase", "P")[-1].upper()
        )
    sac = stats.sac

    def number(key: str, divisor: float = 1) -> float | None:
        return float(str(sac[key])) / divisor if sac.get(key, 0) > 0 else None

    mark, start = str(sac.get("kuser0", "")).strip().lower(), float(str(sac.b))
    if mark == "rftn":  # CPS, whose header "a" may be stale
        return _Convention(start, number("user4"), number("user0"), "unit-area")
    if mark == "ray para":  # seispy
        return _Convention(start, number("user0"), number("user1"), "unit-area")
    # A stack of the rf package has lost that mark. Its records have the same headers, but for the phase of the moveout.
    phase = str(sac.get("kuser1", "")).strip()
    if "a" in sac and (mark == "rf" or (phase in ("P", "S", "SKS") and (scale or "kuser2" in sac))):
        return _Convention(
            start - float(str(sac.a)), number("user1", KM_PER_DEGREE), None, "unit-peak", phase[-1:].upper() or "P"
        )
    if start >= 0:
        remedy = '; if it is a stack from the rf package, add amplitude = "unit-peak"' if phase == "P" else ""
        raise InputError(
            f"{stats.file}: the file is not a receiver function from CPS, rf or seispy, and its header b is not "
            f"negative, as it must be when P is at 0 s{remedy}"
        )
    if stats.delta < abs(sac.get("a", 0)) and start < sac.a < start + stats.npts * stats.delta:
        warn(f"{stats.file}: P is assumed to be at 0 s, although header a gives {sac.a:g} s")
    return _Convention(start, None, None, None)


def _chosen(traces: list[obspy.Trace], phase: str, rotation: str | None) -> tuple[list[obspy.Trace], str]:
    """The traces that are not the source's own, and their rotation. One to P and SV is named as one to L and Q."""
    for (own, found), pattern in _CHANNELS.items():
        chosen = [trace for trace in traces if re.fullmatch(pattern, trace.stats.channel.upper())]
        if chosen and own == phase and found == {None: found, "psv": "lq"}.get(rotation, rotation):
            if len(chosen) < len(traces):
                name = Components(phase, found).names[1]
                warn(f"{traces[0].stats.file}: {len(traces) - len(chosen)} traces that are not {name} were left out")
            return chosen, rotation or found
    wanted = " or ".join(str(Components(phase, x)) for x in ([rotation] if rotation else ["zr", "lq"]))
    raise InputError(f"{traces[0].stats.file}: component {traces[0].stats.channel} is not {wanted}")


def _check_inclination(trace: obspy.Trace, found: _Convention) -> None:
    """The rf package rotates by the ray's angle in iasp91, unless it is told otherwise."""
    sac = trace.stats.get("sac", {})
    angle, moved = trace.stats.get("inclination", sac.get("user0")), "moveout" in trace.stats or "kuser2" in sac
    if angle is not None and found.slowness and not moved:
        speed = math.sin(math.radians(angle)) / found.slowness
        if abs(speed / IASP91[found.phase == "S"] - 1) > 0.05:
            raise InputError(
                f"{trace.stats.file}: the trace was rotated for a {found.phase} velocity of {speed:.3g} km/s, which "
                "differs from iasp91; add surface_vp = ... and surface_vs = ..."
            )


def read_stacks(paths: list[Path], given: Wanted) -> list[Trace]:
    """The mean and the standard deviation in each bin of slowness."""
    traces = list(read_records(paths))
    phases = {_convention(trace, given.scale).phase for trace in traces} - {None}
    if len(phases | {given.phase} - {None}) > 1:
        raise InputError(
            f"{paths[0]}: the files and the key phase do not agree on P or S; give each phase its own [[data]] entry"
        )
    phase = given.phase or next(iter(phases), None) or "P"
    traces, rotation = _chosen(traces, phase, given.rotation)
    conventions = [_convention(trace, given.scale) for trace in traces]
    widths = {found.gauss for found in conventions if found.gauss} | ({given.gauss} if given.gauss else set())
    if widths and max(widths) > 1.01 * min(widths):
        listed = " and ".join(f"{width:g}" for width in sorted(widths))
        raise InputError(f"{paths[0]}: the files and settings have different Gaussian widths ({listed}); choose one")
    gauss = given.gauss or max(widths, default=None)

    axes = [found.start + trace.times() for trace, found in zip(traces, conventions, strict=True)]
    step = max(trace.stats.delta for trace in traces)
    first, last = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    time = step * np.arange(math.ceil(first / step - 1e-3), math.floor(last / step + 1e-3) + 1)
    rows = np.empty((len(traces), len(time)))
    for row, trace, found, axis in zip(rows, traces, conventions, axes, strict=True):
        kind = given.scale or found.scale
        if kind is None or (kind == "unit-area" and gauss is None):
            raise InputError(
                f"{trace.stats.file}: the headers do not give the amplitude scale and the filter; add gauss = ... and "
                'amplitude = "unit-peak" or "unit-area"'
            )
        if rotation != "zr" and not given.surface and not given.rotation and not found.phase:
            raise InputError(
                f'{trace.stats.file}: the headers do not state how the trace was rotated; add rotation = "lq" or '
                '"psv", with surface_vp = ... and surface_vs = ...'
            )
        if rotation == "lq" and not given.surface and found.phase:
            _check_inclination(trace, found)
        if not np.isfinite(trace.data).all() or not len(time):
            raise InputError(
                f"{trace.stats.file}: the trace contains NaN, or does not overlap the other traces in time"
            )
        row[:] = np.interp(time, axis, trace.data) * (
            math.sqrt(math.pi) / gauss if gauss and kind == "unit-area" else 1
        )
    rays = np.array([found.slowness or np.nan for found in conventions])
    if given.bins > 1 and np.isnan(rays).any():
        raise InputError(
            f"{traces[np.isnan(rays).argmax()].stats.file}: the headers give no slowness, which is needed for bins"
        )
    bins = slowness_bins(rays, given.bins) if given.bins > 1 else [np.arange(len(rows))]
    sigma, mirrored = pooled_deviation([rows[own] for own in bins]), "S" in phases
    # An iterative deconvolution leaves every trace at 0 before P, which is no sign of accuracy.
    sigma = np.maximum(sigma, max(0.01 * np.abs(rows.mean(axis=0)).max(), 0.3 * np.median(sigma)))
    return [
        Trace(
            -time if mirrored else time,
            rows[own].mean(axis=0),
            sigma,
            f"stacked from {len(own)} traces, scaled to unit peak"
            + ", with the time reversal of the rf package undone" * mirrored,
            None if np.isnan(rays).any() else float(rays[own].mean()),
            gauss=gauss,
            phase=phase if phases else None,
            rotation=rotation,
        )
        for own in bins
    ]

"""From files of shots to a dispersion curve."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.io.formats.shot_files import read_gathers
from jaxseis.io.text import find
from jaxseis.processing.curve import Curve, positive
from jaxseis.processing.masw.curve import masw_curve
from jaxseis.processing.masw.spread import placed


def masw(
    shots: str | Path | Iterable[str | Path],
    *,
    source: float | Sequence[float] | None = None,
    spacing: float | None = None,
    receivers: Sequence[float] | None = None,
    delay: float | None = None,
    rate: float | None = None,
    method: str = "cylindrical",
    frequencies: tuple[float, float] | None = None,
    points: int = 80,
    velocities: tuple[float, float] = (0.04, 2.5),
) -> Curve:
    """Rayleigh phase velocity from the files of ``shots``: SEG-2, SEG-Y, Seismic Unix or columns of text.

    These replace what the headers say, in m along the line: ``receivers``, or their ``spacing`` from a first at 0; and
    the ``source``, one for all files or one for each. ``delay`` is the time of the first sample after the blow, in s,
    and ``rate`` is for text. ``method`` is "cylindrical" or "phase-shift", and ``velocities`` are searched, in km/s.
    """
    positive(spacing=spacing, rate=rate)
    if spacing and receivers is not None:
        raise InputError("give only one of spacing and receivers")
    for name, values in (("source", source), ("receivers", receivers), ("delay", delay)):
        if values is not None and not np.isfinite(values).all():
            raise InputError(f"{name} is {values}; it must be finite")
    if not (paths := find(shots)):
        raise InputError("no file of shots is given")
    if np.size(np.array(source)) not in (1, len(paths)):
        raise InputError(f"source: give one position, or one for each of the {len(paths)} files")
    gathers = []
    for path, position in zip(paths, np.broadcast_to(np.array(source), len(paths)).tolist(), strict=True):
        own = read_gathers(path, rate)
        if position is not None and len({np.array(x.source, float).tobytes() for x in own}) > 1:
            raise InputError(f"{path}: it holds blows at several sources, so one position cannot replace them")
        own = own if delay is None else [x._replace(delays=np.full(len(x.traces), delay)) for x in own]
        gathers += [placed(gather, position, spacing, receivers) for gather in own]
    curve = masw_curve(gathers, method, frequencies, points, velocities)
    return replace(curve, inputs=tuple(str(path.resolve()) for path in paths))

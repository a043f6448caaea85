"""One shot as a spread of geophones recorded it."""

from typing import NamedTuple

import numpy as np

VERTICAL, CROSS_LINE, IN_LINE = "vertical", "cross-line", "in-line"


class Gather(NamedTuple):
    """Positions are east and north in m, or along the line and 0. A field is None where the file does not give it."""

    name: str
    traces: np.ndarray  # [trace, sample], without auxiliary traces
    rate: float  # Hz
    delays: np.ndarray  # from the shot to each trace's first sample, in s
    receivers: np.ndarray | None
    source: np.ndarray | None
    components: np.ndarray | None = None  # of each trace: one of the three above, or "" if it is not stated
    channels: np.ndarray | None = None  # each trace's number in its shot's record, from 1
    elevations: np.ndarray | None = None  # of the receivers, in m
    offsets_only: bool = False  # the positions only give distances from the source, and no place on a line
    correlations: bool = False  # the traces are noise correlations from lag 0 on, and the offsets their distances

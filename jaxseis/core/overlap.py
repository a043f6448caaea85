"""Testing whether two measured curves agree where they overlap."""

from typing import NamedTuple

import numpy as np

# Curves differ if their typical gap is over this share of their values, and over this many of their joint sigmas.
_LEAST_GAP, _SIGMAS = 0.1, 2.0


class Run(NamedTuple):
    """Positive values against a positive x, with sigma as a share of each; NaN where it is not known."""

    x: np.ndarray
    value: np.ndarray
    share: np.ndarray


def gap_between(one: Run, other: Run) -> float:
    """The relative gap between two curves where they overlap. It is 0 if they agree, or if they do not overlap."""
    ends = max(one.x.min(), other.x.min()), min(one.x.max(), other.x.max())
    if ends[0] >= ends[1]:
        return 0.0
    x = np.linspace(np.log(ends[0]), np.log(ends[1]), 21)

    def along(run: Run, values: np.ndarray) -> np.ndarray:
        return np.interp(x, np.log(np.sort(run.x)), values[np.argsort(run.x)])

    gap = np.median(np.abs(along(one, np.log(one.value)) - along(other, np.log(other.value))))
    sigma = np.median(np.hypot(*(along(run, np.nan_to_num(run.share)) for run in (one, other))))
    return float(np.expm1(gap)) if gap > max(_LEAST_GAP, _SIGMAS * sigma) else 0.0

"""What the readers share: from single traces to the shots that they belong to."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import Gather
from jaxseis.processing.masw.traces import only

FOOT = 0.3048
# One receiver has up to three traces, so a group of that size is not yet a gather.
TRACES_OF_A_RECEIVER = 3
Item = TypeVar("Item")


def split_by(items: Iterable[Item], keys: Iterable[Hashable]) -> list[list[Item]]:
    """The items of each key, in the order in which the keys first appear."""
    groups: dict[Hashable, list[Item]] = {}
    for item, key in zip(items, keys, strict=True):
        groups.setdefault(key, []).append(item)
    return list(groups.values())


def are_gathers(groups: Sequence[Sequence[object]]) -> bool:
    return len(groups) == 1 or max(map(len, groups)) > TRACES_OF_A_RECEIVER


def shots_in_file(records: np.ndarray, sources: np.ndarray, live: np.ndarray) -> list[np.ndarray]:
    """The rows of each shot, told apart by record number and source position.

    A trace that is not ``live`` may have an empty header, so it goes with the live trace before it, or with the one
    after it if it has that one's record number.
    """
    rows, good = np.arange(len(live)), np.flatnonzero(live)
    before = good[np.maximum(np.searchsorted(good, rows, "right") - 1, 0)]
    after = good[np.minimum(np.searchsorted(good, rows), len(good) - 1)]
    like = np.where((records == records[after]) & (records != records[before]), after, before)
    places = list(map(tuple, sources[like].tolist()))
    by_record = split_by(rows, zip(records[like].tolist(), places, strict=True))
    in_sequence = [list(run) for _, run in groupby(rows, places.__getitem__)]
    # Some programs give no record numbers, and some number each trace as a record.
    choices = [by_record] * bool(np.ptp(records[good])) + [in_sequence, split_by(rows, places)]
    return [np.array(shot) for shot in next(filter(are_gathers, choices), [list(rows)])]


def one_source(name: str, sources: np.ndarray) -> np.ndarray | None:
    if np.ptp(sources, axis=0).max() > 0.01:
        warn(f"{name}: the traces give different source positions, so none of them is used")
        return None
    return sources[0]


def sampling_rate(name: str, intervals: np.ndarray, given: float | None) -> float:
    """The ``given`` rate, or else that of the headers' ``intervals``, in s. An interval that is not stated is 0."""
    stated = intervals[np.isfinite(intervals) & (intervals > 0)]
    if given:
        if stated.size and not np.isclose(1 / stated[0], given, rtol=1e-3):
            warn(
                f"{name}: the file states a sampling rate of {1 / stated[0]:g} Hz, but the {given:g} Hz that you gave "
                "is used"
            )
        return given
    if not stated.size:
        raise InputError(f"{name}: the file does not state its sampling rate; give --rate")
    if np.ptp(stated) > 1e-5 * stated[0]:
        rates = listed(f"{1 / interval:g}" for interval in stated)
        raise InputError(f"{name}: the traces have different sampling rates ({rates} Hz); resample them to one rate")
    return float(1 / stated[0])


def equal_lengths(samples: Sequence[np.ndarray]) -> np.ndarray:
    """``[trace, sample]``. A short trace is continued with its mean, which adds no step to it."""
    traces = np.zeros((len(samples), max(map(len, samples))))
    with np.errstate(invalid="ignore"):  # a damaged sample stays NaN, and its trace is later left out as dead
        for row, own in zip(traces, samples, strict=True):
            row[: len(own)] = own
            row[len(own) :] = row[: len(own)].mean() if len(own) else 0
    return traces


def with_dead_traces(gather: Gather, dead: np.ndarray) -> Gather:
    """Traces that the file marks as ``dead`` become zeros, so that ``--spacing`` still counts their receivers.

    They are dropped if they have no place of their own in the spread, or if their component cannot be told.
    """
    if not dead.any():
        return gather
    assert gather.components is not None
    components, keep = set(gather.components[~dead]), np.ones(len(dead), bool)
    if len(components) > 1:
        keep = ~dead
    elif gather.receivers is not None and (extent := np.ptp(gather.receivers[~dead], axis=0).max()):
        nearest = np.linalg.norm(gather.receivers[:, None] - gather.receivers[~dead], axis=-1).min(axis=1)
        keep = ~dead | ((nearest > 0) & (nearest < extent))
    labels = np.where(dead, min(components), gather.components)
    gather = gather._replace(traces=np.where(dead[:, None], 0, gather.traces), components=labels)
    return only(gather, keep)


def warn_of_horizontals(name: str, labels: Iterable[str]) -> None:
    if names := listed(labels):
        warn(
            f"{name}: it is not known whether the traces of component {names} point along or across the line. Rotate "
            "them to radial and transverse to use them for Rayleigh or Love waves"
        )

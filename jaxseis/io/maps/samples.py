"""From long tables to the samples of each site's curves, in flat arrays."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn, cast

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.limits import FASTEST_WAVE, is_tolerated
from jaxseis.io.formats.dispersion_columns import velocity_columns
from jaxseis.io.formats.dispersion_labels import EFFECTIVE, Label, label_in_name
from jaxseis.io.formats.dispersion_points import DEFAULT, Points, column_points
from jaxseis.io.formats.ratio_files import log_sigma
from jaxseis.io.maps.missing import Fills
from jaxseis.io.maps.places import Places, places_of
from jaxseis.io.maps.sources import Maps
from jaxseis.io.tables.long_table import LongTable
from jaxseis.io.tables.table import Table

# The curves that a site may have, in the order in which a single file gives them.
BRANCHES = (("rayleigh", "phase"), ("rayleigh", "group"), ("love", "phase"), ("love", "group"))
_SAME = 1e-6  # values that differ by less are one value, written twice


class Samples(NamedTuple):
    """One entry for each value. ``x`` is the period of a velocity or the frequency of a ratio, and a sigma may be NaN.

    ``branch`` is an index into ``BRANCHES``. ``table`` and ``row`` say where the value stands.
    """

    site: np.ndarray
    branch: np.ndarray
    mode: np.ndarray
    x: np.ndarray
    value: np.ndarray
    sigma: np.ndarray
    table: np.ndarray
    row: np.ndarray

    def only(self, keep: np.ndarray) -> "Samples":
        return Samples(*(array[keep] for array in self))

    def curves(self) -> Iterator[tuple[int, int, slice]]:
        """The site, the branch and the samples of each curve, once they are in order. An effective mode is its own."""
        changes = (np.diff(labels, prepend=-1) for labels in (self.site, self.branch, 1 * (self.mode == EFFECTIVE)))
        starts = np.flatnonzero(np.any(list(changes), axis=0)).tolist()
        spans = map(slice, starts, [*starts[1:], len(self.site)])
        return zip(self.site[starts].tolist(), self.branch[starts].tolist(), spans, strict=True)


class Survey(NamedTuple):
    """``views`` are the ``tables`` as they were read for each column of values."""

    places: Places
    samples: Samples
    tables: Sequence[LongTable]
    views: Sequence[Table]

    def place(self, sample: int) -> str:
        return self.tables[self.samples.table[sample]].place(self.samples.row[sample])

    def fail(self, sample: int, cause: str) -> NoReturn:
        raise InputError(f"{self.place(sample)}: {cause}")

    def only(self, keep: np.ndarray) -> "Survey":
        return self._replace(samples=self.samples.only(keep))

    def in_order(self, what: str) -> "Survey":
        """By site, branch, mode and x, with one value for each. ``what`` names what must not be repeated."""
        found = self.only(np.lexsort(self.samples[3::-1]))
        site, branch, mode, x, value, sigma, *_ = found.samples
        again = (np.diff(site) == 0) & (np.diff(branch) == 0) & (np.diff(mode) == 0) & (np.diff(x) <= _SAME * x[1:])
        if not len(at := np.flatnonzero(again)):
            return found
        alike = [np.isclose(own[at], own[at + 1], rtol=_SAME, atol=0, equal_nan=True) for own in (value, sigma)]
        if not (same := alike[0] & alike[1]).all():
            first, name = at[same.argmin()], found.places.names[site[at[same.argmin()]]] or "the site"
            found.fail(
                first + 1,
                f"{name} has a different {'sigma' if alike[0][same.argmin()] else 'value'} for the same {what} in "
                f"{found.place(first)}; keep one of them, or label them differently",
            )
        warn(
            f"{found.place(at[0] + 1)}: this value repeats {found.place(at[0])}; {len(at):,} repeated values were "
            "left out"
        )
        return found.only(np.append(True, ~again))


def _survey(maps: Maps, parts: Sequence[tuple[int, LongTable, tuple[np.ndarray, ...]]]) -> Survey:
    """Each part has its table's number, the rows that have values, and their branch, mode, x, value and sigma."""
    if not parts:
        raise InputError(f"{maps.tables[0].source}: the file contains no values")
    filled = {number: np.zeros(len(maps.tables[number].rows), bool) for number, *_ in parts}
    for number, view, _ in parts:
        filled[number][view.rows.indices] = True
    views = {number: view for number, view, _ in parts}
    places = places_of([views[number].with_rows(np.flatnonzero(rows)) for number, rows in filled.items()])
    sites = {number: own[np.cumsum(filled[number]) - 1] for number, own in zip(filled, places.of_rows, strict=True)}
    every = [
        (sites[number][view.rows.indices], *arrays, np.full(len(view.rows), number, np.int32), view.rows.indices)
        for number, view, arrays in parts
    ]
    samples = Samples(*map(np.concatenate, zip(*every, strict=True)))
    return Survey(places._replace(of_rows=[]), samples, maps.tables, [view for _, view, _ in parts])


def _labels_by_name(tables: Sequence[LongTable], chosen: Label) -> list[Label]:
    """For each table, the label of the rows that do not say: by the file's name, the user's keys, or a map's folder.

    A key overrules the names, unless they differ. Then it selects among them, as it does among labelled rows.
    """
    paths = [Path(table.source).absolute() for table in tables]
    named = [label_in_name(path.name) for path in paths]
    differ = [len(set(said) - {"", -1}) > 1 for said in zip(*named, strict=True)]
    overruling = Label._make(none if own else x for x, none, own in zip(chosen, Label(), differ, strict=True))
    folders = [
        label_in_name(path.parent.resolve().name * x.is_one_period) for path, x in zip(paths, tables, strict=True)
    ]
    return [
        overruling.with_rest(own).with_rest(chosen).with_rest(folder)
        for own, folder in zip(named, folders, strict=True)
    ]


def _assumed(points: Points, label: Label, chosen: Label) -> Label:
    """What is taken for these rows, where neither they nor the user say."""
    silent = points.wave[0] == "", points.type[0] == "", points.mode[0] < 0
    parts = zip(label.with_rest(Label("rayleigh", "phase")), chosen, Label(), silent, strict=True)
    return Label._make(x if own and key == none else none for x, key, none, own in parts)


def dispersion_survey(maps: Maps, chosen: Label) -> Survey:
    """The samples are in the order of the files."""
    fills, parts, assumed = Fills(), [], []
    for number, (table, named) in enumerate(zip(maps.tables, _labels_by_name(maps.tables, chosen), strict=True)):
        for whole, label in velocity_columns(table):
            if not (view := fills.with_values(whole, whole.one_of("velocity", "slowness"))).rows:
                table.used_columns.update(index for index, _ in whole.columns.values())
                continue
            points = column_points(view, chosen).labelled(label)
            if (own := _assumed(points, named, chosen)).known() and (table.is_one_period or not own.agrees(DEFAULT)):
                assumed.append(str(own))
            points = points.completed(named)
            branch = (2 * (points.wave == "love") + (points.type == "group")).astype(np.int8)
            arrays = branch, points.mode.astype(np.int16), points.period, points.velocity, points.sigma
            parts.append((number, cast(LongTable, points.table), arrays))
    fills.report()
    if assumed:
        maps.notes.append(
            f"the values were taken as {listed(assumed)}, from the file or folder names or by default (set wave, "
            "velocity and mode to change this)"
        )
    found = _survey(maps, parts)
    if (fast := found.samples.value > FASTEST_WAVE).any():
        cause = f"{found.samples.value[fast.argmax()]:g} km/s is faster than any rock; check its unit"
        if not is_tolerated(len(np.unique(found.samples.site[fast])), len(found.places.names)):
            found.fail(int(fast.argmax()), cause)
        warn(f"{found.place(int(fast.argmax()))}: {cause}")
    return found


def ratio_survey(maps: Maps) -> Survey:
    """The samples are in the order of the files. A sigma is that of the logarithm."""
    fills, parts = Fills(), []
    for number, table in enumerate(maps.tables):
        view, axis = fills.with_values(table, table.one_of("ratio")), table.one_of("frequency", "period")
        view.require(view.numbers(axis) >= 0, f"the {axis} must be positive")
        if not (view := view.only(view.numbers(axis) > 0)).rows:
            continue
        x, value = view.numbers(axis), view.numbers("ratio")
        view.require(value > 0, "the ratio is negative; give its absolute value")
        frequency, zeros = x if axis == "frequency" else 1 / x, np.zeros(len(x), np.int8)
        view.pass_over("period", 1 / frequency)
        parts.append((number, view, (zeros, zeros, frequency, value, log_sigma(view, value, gaps=True))))
    fills.report()
    return _survey(maps, parts)

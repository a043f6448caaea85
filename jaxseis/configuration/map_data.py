"""From maps, or from a long table with the curves of many sites, to the data sets of each site."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path, PurePath

import numpy as np

from jaxseis.core.errors import InputError, listed, located, warn
from jaxseis.core.limits import FASTEST_WAVE
from jaxseis.data import dispersion, dispersion_keys, hv
from jaxseis.data.dataset import UNNAMED, DataSet
from jaxseis.data.entry import Entry, Reading
from jaxseis.data.site import Site
from jaxseis.data.visibility import must_be_visible
from jaxseis.io.formats.dispersion_labels import EFFECTIVE, Label
from jaxseis.io.formats.image_files import images_of_sites
from jaxseis.io.formats.ratio_files import log_spaced
from jaxseis.io.maps.places import Places, is_position_name
from jaxseis.io.maps.samples import BRANCHES, Survey, dispersion_survey, ratio_survey
from jaxseis.io.maps.sources import AXES, Maps, read_maps
from jaxseis.io.tables.headers import DISPERSION_MAP, HV_MAP
from jaxseis.io.tables.table import in_band


def _sites(places: Places, entry: Entry) -> list[Site]:
    """A single site is named as that of any curve is."""
    if len(places.names) == 1 and (entry.site or not places.names[0]):
        return [Site(entry.site) if entry.site else UNNAMED]
    columns = [[None if x != x else x for x in values.tolist()] for values in places.facts.values()]
    return [
        Site(name, **dict(zip(places.facts, facts, strict=True)))
        for name, *facts in zip(places.names, *columns, strict=True)
    ]


def _of_named_site(survey: Survey, entry: Entry) -> np.ndarray:
    """Which samples to keep. The key ``site`` chooses one of many."""
    names = survey.places.names
    if not entry.site or len(names) == 1:
        return np.ones(len(survey.samples.site), bool)
    if entry.site not in names:
        raise InputError(
            f"site: {survey.tables[0].source} contains {len(names):,} sites ({listed(names, 4)}); name one of them, or "
            "remove this key"
        )
    return survey.samples.site == names.index(entry.site)


def _sigmas(
    survey: Survey, keys: dispersion_keys.Keys | hv.Keys, own: np.ndarray, reading: Reading, fix: str
) -> dict[int, np.ndarray | None]:
    """For each branch, an array that holds its sigmas at its samples; None if it has none."""
    found: dict[int, np.ndarray | None] = {}
    sigma = np.empty(len(own))
    for branch in np.unique(survey.samples.branch).tolist():
        rows = np.flatnonzero(survey.samples.branch == branch)
        chosen = keys.chosen_sigma(own[rows], lambda row, rows=rows: survey.place(rows[row]), reading, fix)  # type: ignore[misc]
        sigma[rows], found[branch] = (np.nan, None) if chosen is None else (chosen, sigma)
    return found


def _selected(survey: Survey, keys: dispersion_keys.Keys) -> Survey:
    samples, keep = survey.samples, _of_named_site(survey, keys)
    wanted = [keys.wave in (None, wave) and keys.velocity in (None, kind) for wave, kind in BRANCHES]
    keep &= np.array(wanted)[samples.branch] & (keys.mode is None or samples.mode == keys.mode)
    keep &= in_band(samples.x, keys.periods) & in_band(1 / samples.x, keys.frequencies)
    if not keep.any():
        held = ", ".join(" ".join(BRANCHES[branch]) for branch in np.unique(samples.branch))
        raise InputError(
            f"{survey.tables[0].source}: no point is left after the selection; the data contain {held}, from "
            f"{samples.x.min():.4g} to {samples.x.max():.4g} s"
        )
    return (survey if keep.all() else survey.only(keep)).in_order("wave, velocity, mode and period")


def _one_answer(answers: Sequence[bool], key: str, survey: Survey) -> bool:
    if len(set(answers)) > 1:
        raise InputError(f"{survey.tables[0].source}: the files differ in '# {key} = ...'; give {key} as a key")
    return answers[0]


def _dispersion(maps: Maps, keys: dispersion_keys.Keys, reading: Reading) -> list[DataSet]:
    """The first curve of each branch is checked as any is. The others are its copies, whose arrays were checked."""
    survey = _selected(dispersion_survey(maps, keys.label), keys)
    samples, table, sites = survey.samples, survey.views[0], _sites(survey.places, keys)
    if len(survey.tables) > 1 and np.all(np.diff(samples.site) != 0):
        raise InputError(f"{table.source}: no site has a value in two of these files, so they are not maps of one area")
    own = keys.sigma_relative * samples.value if keys.sigma_relative else samples.sigma
    sigmas = _sigmas(survey, keys, own, reading, "sigma = ... or sigma_relative = 0.05")
    visible = _one_answer([must_be_visible(keys.visible, view) for view in survey.views], "visible", survey)
    stated = [view.flag("spherical", False) for view in survey.views]
    spherical = _one_answer(stated, "spherical", survey) if keys.spherical is None else keys.spherical
    modes, axis = samples.mode.astype(int), keys.axis or table.one_of(*AXES)
    reading = keys.with_stated_noise(reading, table)
    images = images_of_sites(keys.images(table), survey.places.names, table.source)
    firsts: dict[tuple[int, bool], dispersion.Dispersion] = {}
    own_aperture = None if EFFECTIVE in modes else keys.aperture  # Dispersion refuses one that no curve can use
    found: list[DataSet] = []
    for site, curves in groupby(samples.curves(), lambda curve: curve[0]):
        of_site = []
        for _, branch, rows in curves:
            period, velocity, sigma = samples.x[rows], samples.value[rows], sigmas[branch]
            effective = bool(modes[rows.start] == EFFECTIVE)
            if effective or (branch, effective) not in firsts:  # each effective curve has its own aperture
                (wave, kind), place = BRANCHES[branch], survey.place(rows.start)
                name = reading.name if len(sigmas) == 1 else f"{reading.name} ({Label(wave, kind)})"
                # A large survey may hold a few sites that are too fast, which Dispersion would refuse.
                slowed = 1 if velocity.max() <= FASTEST_WAVE else 1 / velocity.max()
                with located(place):
                    first = dispersion.Dispersion(
                        period=period,
                        velocity=slowed * velocity,
                        sigma=None if sigma is None else slowed * sigma[rows],
                        wave=wave,
                        mode="effective" if effective else modes[rows],
                        group=kind == "group",
                        aperture=keys.effective_aperture(table, period * velocity) if effective else own_aperture,
                        visible=visible,
                        spherical=spherical,
                        **reading.labels | {"name": name},
                    )
                origin = firsts[branch, effective].origin if (branch, effective) in firsts else table.reading()
                firsts[branch, effective] = first.replace(axis=axis, origin=origin)
            data = firsts[branch, effective].replace(x=period, observed=velocity, modes=modes[rows], site=sites[site])
            data.image = images.get(survey.places.names[site])
            data.sigma = data.typical_sigma() if sigma is None else sigma[rows]
            of_site.append(data.averaged(keys.points) if keys.points and len(period) > keys.points else data)
        total = sum(len(data.x) for data in of_site)
        for data in of_site:
            data.weight = keys.weight * len(data.x) / total
        found += of_site
    return found


def _hv(maps: Maps, keys: hv.Keys, reading: Reading) -> list[DataSet]:
    survey = ratio_survey(maps)
    if not (keep := _of_named_site(survey, keys) & in_band(survey.samples.x, keys.frequencies)).any():
        raise InputError(f"{survey.tables[0].source}: no values within frequencies = {list(keys.frequencies or ())}")
    survey = survey.only(keep).in_order("frequency")
    keep = np.ones(len(survey.samples.x), bool)
    for *_, rows in survey.samples.curves():
        if rows.stop - rows.start > keys.points:
            keep[rows] = False
            keep[rows.start + log_spaced(survey.samples.x[rows], keys.points)] = True
    survey = survey.only(keep)
    samples, sites = survey.samples, _sites(survey.places, keys)
    sigma = _sigmas(survey, keys, samples.sigma, reading, "sigma = ...")[0]
    firsts, found = {}, list[DataSet]()
    for site, _, rows in samples.curves():
        own = samples.x[rows], samples.value[rows], None if sigma is None else sigma[rows]
        if (number := int(samples.table[rows.start])) not in firsts:  # each file says how its curves were measured
            firsts[number] = keys.curve(survey.tables[number], None, own, reading)
        data = firsts[number].replace(x=own[0], observed=own[1], site=sites[site])
        data.sigma = data.typical_sigma() if own[2] is None else own[2]
        found.append(data)
    return found


def _warn_of_strays(data: Sequence[DataSet], source: str) -> None:
    """A misspelt name, or a row of totals, makes a station with one value."""
    counts = {item.site.name: len(item.x) for item in sorted(data, key=lambda item: len(item.x))}
    strays = [name for name, count in counts.items() if count == 1 and not is_position_name(name)]
    if strays and np.median(list(counts.values())) >= 3:
        warn(
            f"{source}: there is only one row for the station {listed(map(repr, strays))}; check that this is the name "
            "of a station"
        )


def name_of_maps(path: str | Path) -> str:
    """The name of a set of files, from one of them."""
    return PurePath(path).parent.name.strip(".") or "maps"


def map_data(entry: Entry, folder: Path, needs_sigma: bool) -> list[DataSet] | None:
    """None if the entry is one site's curve, or of a kind that has no maps."""
    if not isinstance(entry, dispersion_keys.Keys | hv.Keys):
        return None
    paths = entry.paths(folder)
    vocabulary, periods = (
        (DISPERSION_MAP, entry.file_periods) if isinstance(entry, dispersion_keys.Keys) else (HV_MAP, None)
    )
    if (maps := read_maps(paths, entry.table, vocabulary, entry.columns, entry.variables, periods)) is None:
        if periods:
            raise InputError("file_periods: this key applies only to maps with one file for each period")
        return None
    name = name_of_maps(paths[0]) if len(paths) > 1 else paths[0].name if paths else entry.kind
    reading = entry.reading(folder, None, needs_sigma, name)
    found = _dispersion(maps, entry, reading) if isinstance(entry, dispersion_keys.Keys) else _hv(maps, entry, reading)
    first = maps.tables[0].source
    _warn_of_strays(found, first)
    if maps.notes:
        more = f" and {len(paths) - 1} more" * (len(paths) > 1)
        warn(f"{first}{more}: {'; '.join(dict.fromkeys(maps.notes))}")
    for table in maps.tables:
        if left_out := table.left_out():
            warn(f"{table.source}: {left_out}")
    return found

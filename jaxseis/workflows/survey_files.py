"""The tables and the summary of a ``SurveyResult``: a few files of bounded size, however many sites it has."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from jaxseis.core.units import Units
from jaxseis.core.version import __version__
from jaxseis.forward.batching import pick
from jaxseis.io.formats.geojson import geojson_text
from jaxseis.io.formats.writers import csv_text
from jaxseis.results.columns import used_layers
from jaxseis.results.result import Table
from jaxseis.results.survey import PERCENTILE_KEYS, Survey, SurveyResult, columns_of
from jaxseis.results.survey_sites import COORDINATES, NOT_NOISE
from jaxseis.results.survey_tables import TABLES, likeliest_classes
from jaxseis.workflows.profile_files import survey_profiles

# The names of the CSV files, and of their tables in ``to_dataframe``.
CSV_TABLES = {
    "sites": "sites",
    "model": "model",
    "reasons": "reasons",
    "predicted": "fits",
    "posterior_products": "products",
    "posterior_noise": "noise",
    "posterior_profile": "profile",
}
# Beyond this many sites times depths, only model.nc has Vs by depth. Text takes some 30 bytes for each.
_MOST_PROFILE_ROWS = 300_000
# Beyond this many sites, the summary has only each one's verdict, method and misfit; in full each takes 3 kB.
_MOST_SUMMARISED = 10_000
_DIGITS = 6  # about those of float32


def _rounded(values: np.ndarray, digits: int = _DIGITS) -> np.ndarray:
    """Round to significant digits, to keep the text short."""
    if values.dtype.kind != "f":
        return values
    size = np.abs(values, dtype=float)
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.where(np.isfinite(size) & (size > 0), size, 1)))).clip(0, 20)
    return np.rint(values * scale) / scale


def _short(table: Table) -> Table:
    return {key: column if key in COORDINATES else _rounded(column) for key, column in table.items()}


def _has_profiles_as_text(survey: Survey) -> bool:
    return len(survey) * len(survey.depth) <= _MOST_PROFILE_ROWS


def _predicted(table: Table, units: Units) -> Table:
    """Add the unit of each row, since different kinds of data share the columns."""
    unit, scale = units.convert("km/s")
    is_speed = table["kind"] == "dispersion"
    speeds = ("observed", "sigma", "predicted", "low", "high", "best")
    table = table | {key: table[key] * np.where(is_speed, scale, 1) for key in speeds}
    return table | {"unit": np.array(["", unit], object)[is_speed.astype(int)]}


def survey_files(result: SurveyResult, profiles: int) -> Iterator[tuple[str, str]]:
    """Each file's name and text, one at a time."""
    survey, units = columns_of(result), Units(result.provenance.units)
    settings = {"jaxseis": __version__, "misfit": result.misfit}
    for name, key in CSV_TABLES.items():
        if key == "profile" and not _has_profiles_as_text(survey):
            continue
        table = {column: x for column, x in TABLES[key](survey).items() if column != "layer"}
        yield (
            f"{name}.csv",
            csv_text(_short(_predicted(table, units) if key == "fits" else units.table(table)), settings),
        )
        if key == "sites" and survey.positions.keys() & COORDINATES:
            yield "sites.geojson", geojson_text(_short(table), units)
    yield "profiles.csv", csv_text(_short(survey_profiles(survey, profiles)))
    if result.coverage:
        yield "coverage.csv", csv_text(_short(units.table(result.coverage)), settings)


def _plain(values: np.ndarray, digits: int = _DIGITS) -> list[Any]:
    """Convert to JSON values, with None for NaN."""
    values = _rounded(values, digits)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        values = np.where(np.isfinite(values), values.astype(object), np.array(None))
    return values.tolist()


def _records(table: Table, digits: int = _DIGITS) -> list[dict[str, Any]]:
    rows = zip(*(_plain(column, digits) for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in rows]


def _by_site(survey: Survey, owners: np.ndarray, items: list[Any]) -> list[list[Any]]:
    edges = np.searchsorted(owners, np.arange(len(survey) + 1)).tolist()
    return [items[start:stop] for start, stop in pairwise(edges)]


def _best_models(survey: Survey) -> list[dict[str, Any]]:
    best = pick(survey.models, np.s_[:, 0])
    used = used_layers(best)
    layers = {key: x[used] for key, x in best._asdict().items() if x is not None}
    lists = [_by_site(survey, np.nonzero(used)[0], _plain(x)) for x in layers.values()]
    return [dict(zip(layers, own, strict=True)) for own in zip(*lists, strict=True)]


def _details(survey: Survey, entries: list[dict[str, Any]]) -> None:
    """Add the keys of an ordinary result to each site's entry, except those that describe a search or chains."""
    curves, reasons = survey.curves, TABLES["reasons"](survey)["reason"].tolist()
    reasons = _by_site(survey, survey.reasons.get("site", np.zeros(0)), reasons)
    data = _by_site(survey, curves["site"], _records({k: curves[k] for k in ("name", "kind", "weight", "misfit")}))
    levels = _records({"data": curves["name"]} | {key: x for key, x in curves.items() if key not in NOT_NOISE}, 3)
    noise = _by_site(survey, curves["site"], levels)
    products = {
        name: _records({"unit": np.full(len(survey), survey.units[name])} | table, 5)
        for name, table in survey.products.items()
    }
    shares = {code: _records(table, 3) for code, table in survey.classes.items()}
    likeliest = {code: names.tolist() for code, names in likeliest_classes(survey).items()}
    places = {key: x.tolist() for key, x in survey.positions.items() if key in COORDINATES}
    chains = _records({"converged": survey.sites["converged"], "reach": survey.sites["reach_km"]})
    for index, (entry, model) in enumerate(zip(entries, _best_models(survey), strict=True)):
        own = {name: rows[index] for name, rows in products.items() if rows[index]["share"] is not None}
        entry["quality"]["reasons"] = reasons[index]
        entry["best"] |= model
        entry["posterior"] = chains[index] | {
            "quality": entry["quality"],
            "products": own,
            "classes": {code: {k: x for k, x in rows[index].items() if x} for code, rows in shares.items()},
            "noise": noise[index],
        }
        if position := {key: x[index] for key, x in places.items() if x[index] == x[index]}:
            entry["position"] = position
        entry |= {"products": own, "classes": {code: x[index] for code, x in likeliest.items()}, "data": data[index]}
    if _has_profiles_as_text(survey):
        depth = _plain(survey.depth)
        for entry, vs in zip(entries, _plain(survey.vs, 5), strict=True):
            entry["posterior"]["profile"] = {"depth": depth} | dict(zip(PERCENTILE_KEYS, vs, strict=True))


def site_summaries(survey: Survey) -> dict[str, Any]:
    """The value of ``sites`` in ``summary.json``."""
    entries = [
        {"quality": {"status": row["quality"]}, "method": row["method"], "best": {"misfit": row["misfit"]}}
        for row in _records({key: survey.sites[key] for key in ("quality", "method", "misfit")})
    ]
    if len(survey) <= _MOST_SUMMARISED:
        _details(survey, entries)
    return dict(zip(survey.sites["site"].tolist(), entries, strict=True))


def survey_summary(result: SurveyResult) -> dict[str, Any]:
    """The value of ``survey`` in ``summary.json``."""

    def counts(key: str) -> dict[str, int]:
        return dict(zip(*(x.tolist() for x in np.unique(result.survey.sites[key], return_counts=True)), strict=True))

    found = {"sites": len(result.survey), "methods": counts("method"), "qualities": counts("quality")}
    return found | {"method": result.method, "prior": result.prior, "coverage": _records(result.coverage)}

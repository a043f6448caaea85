"""What a report is made of: parts, each with sentences, tables as text, and figures."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxseis.core.errors import grouped
from jaxseis.core.layers import has_water
from jaxseis.core.units import Units, number_text
from jaxseis.report.style import Picture
from jaxseis.report.verdict import Verdict
from jaxseis.results.products import resolved_rows, spread_sample
from jaxseis.results.result import SiteResult, Table
from jaxseis.results.site_class import FULL_NAMES, UNDECIDED

# A figure shows at most this many panels. A survey that would fill more than so many figures of a kind gets a sample.
PANELS, _PAGES, _SAMPLE_PAGES = 12, 10, 2
SITES_CAPTION = "Results by site (a dash marks a value that the data do not resolve)"
_HEADINGS = {
    "p05": "5 %",
    "p50": "median",
    "p95": "95 %",
    "std": "s.d.",
    "vs": "Vs",
    "vp": "Vp",
    "qs": "Qs",
    "qp": "Qp",
}
_HEADINGS |= {"delta_aic": "ΔAIC", "delta_bic": "ΔBIC", "vs30": "Vs30", "rhat": "R-hat", "f0": "f₀"}
_ENDINGS = {"_km_s": "km/s", "_m_s": "m/s", "_km": "km", "_m": "m", "_g_cm3": "g/cm³", "_s": "s", "_hz": "Hz"}


class Shown(NamedTuple):
    """A table as text."""

    caption: str
    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]


class Part(NamedTuple):
    title: str
    sentences: list[str]
    tables: list[Shown]
    pictures: list[Picture]
    verdict: Verdict | None = None
    summary_tables: Sequence[Shown] = ()  # what a notebook shows with the sentences of the first part
    is_appendix: bool = False  # such parts come last


def _heading(key: str) -> str:
    end = next((end for end in _ENDINGS if key.endswith(end)), "")
    words = key.removesuffix(end)
    return (
        _HEADINGS.get(words) or " ".join(_HEADINGS.get(word, word) for word in words.split("_"))
    ) + f" ({_ENDINGS.get(end)})" * bool(end)


def renamed(table: Table, **names: str) -> Table:
    """The table with other keys for some columns, from which ``shown`` makes clearer headings."""
    return {names.get(key, key): values for key, values in table.items()}


def shown(caption: str, table: Table, units: Units) -> Shown:
    table = units.table(table)
    rows = [list(map(number_text, row)) for row in zip(*(column.tolist() for column in table.values()), strict=True)]
    return Shown(caption, list(map(_heading, table)), rows, [column.dtype.kind in "fi" for column in table.values()])


def paged(name: str, caption: str, items: list[Any], size: int, draw: Any) -> list[Picture]:
    if len(items) > _PAGES * size:
        caption += f" An evenly spaced selection of {_SAMPLE_PAGES * size} out of {len(items)} is shown."
        items = [items[index] for index in spread_sample(len(items), _SAMPLE_PAGES * size)]
    pages = [items[start : start + size] for start in range(0, len(items), size)]
    return [Picture(name + f"_{n}" * (n > 1), caption, partial(draw, page)) for n, page in enumerate(pages, 1)]


def warnings_part(warnings: list[str]) -> Part:
    return Part("Warnings", grouped(warnings) or ["There are no warnings."], [], [])


def water_sentences(sites: Sequence[SiteResult], units: Units) -> list[str]:
    if not any(has_water(site.best) for site in sites):
        return []
    depths = [site.best.thickness[0] * has_water(site.best) * units.scale for site in sites]
    span = " to ".join(dict.fromkeys(number_text(depth, 3) for depth in (min(depths), max(depths))))
    return [f"Depths and Vs30 are measured from the seafloor, under {span} {units.length} of water in the best model."]


def class_sentences(classes: Table) -> list[str]:
    """The site class under each building code, with its probability if the table comes from a posterior."""
    if not classes:
        return []
    if not np.all(classes.get("resolved", True)):
        return ["No site class is given, because the data do not resolve the top 30 m."]
    by_code: dict[str, list[str]] = {}
    for row, (code, name) in enumerate(zip(classes["code"], classes["class"], strict=True)):
        share = classes["share"][row] if "share" in classes else None
        if share is None or share >= 0.01:
            chance = "" if share is None else " (over 99 %)" if share > 0.99 else f" ({100 * share:.0f} %)"
            by_code.setdefault(code, []).append(name + chance)
    found = "; ".join(f"{FULL_NAMES.get(code, code)}, {' or '.join(names)}" for code, names in by_code.items())
    if "share" not in classes:
        return [f"Site class of the best model: {found}.", UNDECIDED]
    return [f"Site class: {found}. The percentages are probabilities.", UNDECIDED]


def product_tables(site: SiteResult, caption: str, table: Table, units: Units) -> list[Shown]:
    """The resolved rows of a site's products, if there are any."""
    rows = resolved_rows(table)
    return [shown(f"{site.name}: {caption}", rows, units)] if len(rows["unit"]) else []

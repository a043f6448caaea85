"""A configuration for curves that come with none: what each file holds is told from its header."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError, InputWarning
from jaxseis.data.entry import Source
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.ratio_files import hv_table
from jaxseis.io.tables import headers
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.tables.reader import read_table, table_of
from jaxseis.io.tables.table import Table
from jaxseis.io.text import find, read_bytes
from jaxseis.processing.curve import Curve
from jaxseis.storage.ownership import note_input

_LONG, _LONG_WAVE = 20.0, 70.0  # s and km
_OF_CONFIGURATIONS = re.compile(rb"^[ \t]*(\[+ *(data|basin)\b|(data|basin)[\w.]* *=)", re.MULTILINE)


def _says_hv(table: Table) -> bool:
    """A column of "amplitude" or "average" could be any spectrum, unless Geopsy wrote it."""
    named = "ratio" in table and table.columns["ratio"][1].name.startswith(("hv", "ellipticity"))
    return named or ("ratio" in table and Path(table.source).suffix.lower() == ".hv")


def _says_borehole(table: Table) -> bool:
    """By its depth, or by the count of earthquakes that ``hv --borehole`` writes."""
    return bool(table.length_setting("depth") or (table.setting_text("jaxseis") and table.setting_text("events")))


def _is_long(table: Table) -> bool:
    """Whether a dispersion curve that does not name its earth has periods at which the earth's shape counts."""
    if table.setting_text("spherical"):
        return False
    for key, least in (("period", _LONG), ("wavelength", _LONG_WAVE)):
        if key in table:
            return bool(np.any(table.numbers(key, gaps=True) > least))
    return "frequency" in table and bool(np.any(np.abs(table.numbers("frequency", gaps=True) * 2 * _LONG - 1) < 1))


def _entries(path: Path) -> tuple[list[dict[str, Any]], list[InputError]]:
    """Every kind that the file may be, and why the others' readers refused it."""
    readers = {
        "dispersion": lambda: dispersion_table(path, None, skim=True),
        "hv": lambda: hv_table(path, None, skim=True),
        "receiver_function": lambda: read_table(path, headers.RECEIVER_FUNCTION, skim=True),
        "spac": lambda: read_table(path, headers.SPAC, skim=True),
        "spectral_ratio": lambda: read_table(path, headers.SPECTRAL_RATIO, skim=True),
    }
    found, refusals = list[dict[str, Any]](), []
    for kind, reader in readers.items():
        try:
            table = reader()
            names = {quantity: column.name for quantity, (_, column) in table.columns.items()}
        except InputError as error:
            refusals.append(error)
            continue
        spectral = bool(names.keys() & {"frequency", "period", "wavelength"})
        if kind == "hv" and spectral and _says_hv(table):
            calculated = "ellipticity" in (names["ratio"], table.setting_text("theory"))
            found.append({"kind": kind, "theory": "ellipticity" if calculated else "diffuse"})
        elif kind == "dispersion" and spectral and names.keys() & {"velocity", "slowness"}:
            found.append({"kind": kind} | ({"spherical": True} if _is_long(table) else {}))
        elif {
            "receiver_function": names.keys() >= {"time", "amplitude"},
            "spac": spectral and "coefficient" in names,
            "spectral_ratio": spectral and names.get("ratio", "").endswith("ratio") and _says_borehole(table),
        }.get(kind):
            found.append({"kind": kind})
    return found, refusals


def _entry(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: give one configuration, or only curves")
    if Source(file=str(path)).names_waveforms(Path()):  # type: ignore[arg-type]
        raise InputError(f"{path}: this is a record, not a curve; see 'jaxseis hv', 'array' and 'rf'")
    with warnings.catch_warnings(), columns_named_by(None):  # loading the file gives them
        warnings.simplefilter("ignore", InputWarning)
        found, refusals = _entries(path)
    if len(found) == 1:
        return found[0] | {"file": str(path)}
    if causes := [error for error in refusals if "no header says" not in str(error)] * (not found):
        raise causes[0]
    held = f"it could be {' or '.join(entry['kind'] for entry in found)}" if found else "no header says what it holds"
    raise InputError(
        f"{path}: {held}; name its columns as in frequency_hz,velocity_m_s or frequency_hz,hv or time_s,amplitude, "
        "or frequency_hz,ratio under a line '# depth_m = ...' for a borehole; or give its kind and "
        "columns in a configuration"
    )


def is_configuration(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or (path.is_file() and bool(_OF_CONFIGURATIONS.search(read_bytes(path))))


def _entry_of_curve(curve: Curve) -> dict[str, Any]:
    """It is taken as the file that ``write`` makes of it would be."""
    entry: dict[str, Any] = {"kind": curve.kind, "table": curve}
    for path in curve.inputs:
        note_input(Path(path))
    if curve.kind == "hv":
        return entry | {"theory": "ellipticity" if curve.settings.get("theory") == "ellipticity" else "diffuse"}
    long = curve.kind == "dispersion" and _is_long(table_of(curve, headers.DISPERSION))
    return entry | ({"spherical": True} if long else {})


def entries_of(curve: str | Path | Curve) -> list[dict[str, Any]]:
    """The ``[[data]]`` tables for a curve, or for the files that a name or a pattern matches."""
    return [_entry_of_curve(curve)] if isinstance(curve, Curve) else list(map(_entry, find(curve)))


def title_of_curves(entries: Sequence[Mapping[str, Any]]) -> str:
    return next((Path(entry["file"]).stem for entry in entries if isinstance(entry.get("file"), str)), "site")


def tree_of_curves(curves: Sequence[str | Path | Curve]) -> dict[str, Any]:
    """All the curves are of one site, which takes the name of the first file."""
    named = [curve for curve in curves if not isinstance(curve, Curve)]
    entries = [_entry_of_curve(curve) for curve in curves if isinstance(curve, Curve)] + list(map(_entry, find(named)))
    if not entries:
        raise InputError("no configuration and no curve is given")
    return {"title": title_of_curves(entries), "model": {"layers": "auto"}, "data": entries}

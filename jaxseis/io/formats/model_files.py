"""Layered models: tables, CPS model96, Geopsy and BayHunter text."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import (
    NO_DAMPING,
    XI_LIMITS,
    LayeredModel,
    above_core,
    impossible_rock,
    impossible_water,
    is_core,
    velocity_ratio,
)
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.formats.layer_depths import layer_thickness
from jaxseis.io.tables.cells import Row, read_rows
from jaxseis.io.tables.headers import LOG, MODEL, Quantity, meaning
from jaxseis.io.tables.heading import first_header
from jaxseis.io.tables.reader import parse_table
from jaxseis.io.tables.table import Table

_CORE_VS = 0.001  # as CPS's models have it
_WATER_VP = (1.3, 1.7)
_MODEL96 = ["thickness_km", "vp_km_s", "vs_km_s", "density_g_cm3", "qp", "qs", "etap", "etas", "frefp", "frefs"]
_VOCABULARY = MODEL | {name: Quantity(name, name, {"": 1.0}) for name in (*_MODEL96[6:], "damping")}
# pyStrata's columns, which jaxseis's own profiles have, state no units.
_PYSTRATA = {"top": "top_m", "thickness": "thickness_m", "vel_shear": "vs_m_s", "vel_comp": "vp_m_s"}
_PYSTRATA |= {"unit_wt": "density_kn_m3", "damping": "damping", "site": "site", "profile": "", "sigma_ln_vs": ""}


def _model96(path: Path, rows: list[Row]) -> tuple[Table, dict[str, np.ndarray]]:
    header = {row.line - rows[0].line: row.text.upper() for row in rows[:12]}
    for line, wanted in ((2, "ISOTROPIC"), (3, "KGS"), (5, "1-D"), (6, "CONSTANT")):
        if not header.get(line, "").startswith(wanted):
            raise InputError(
                f"{path}, line {rows[0].line + line}: this line must start with {wanted}; other types of model96 file "
                "are not read"
            )
    body = [row for row in rows if row.line - rows[0].line >= 12 and not row.comment]
    # A negative thickness marks a layer above the reference level.
    table = Table(str(path), _MODEL96, [row._replace(cells=row.text.lstrip(" -").split()) for row in body], _VOCABULARY)
    values = {"thickness": table.numbers("thickness")}
    exponent = table.numbers("etas")
    if np.any(exponent != table.numbers("etap")):
        warn(f"{path}: ETAP differs from ETAS; ETAS is used for both")
    for name in ("qp", "qs"):
        q, reference = table.numbers(name), table.numbers(f"fref{name[1]}")
        table.require(
            (q >= 0) & (np.abs(exponent) < 5) & ((reference > 0) | (exponent == 0)),
            "impossible Q; check QP, QS, ETAS, FREFP and FREFS",
        )
        values[name] = (
            np.where(q >= 1, q, 1 / np.maximum(q, 1 / NO_DAMPING)) / np.where(exponent, reference, 1) ** exponent
        )
    return table, values | ({"q_exponent": exponent} if exponent.any() else {})


def _geopsy(path: Path, rows: list[Row]) -> tuple[Table, dict[str, np.ndarray]]:
    count = int(rows[0].text)
    body = [row._replace(cells=row.text.split()) for row in rows[1 : count + 1]]
    if len(body) < count or (rows[count + 1 :] and not rows[count + 1].text.isdecimal()):
        raise InputError(
            f"{path}, line {rows[0].line}: this line states {count} layers, but a different number of layers follows"
        )
    if rows[count + 1 :]:
        warn(f"{path}: the file contains several models; the first is used")
    table = Table(str(path), ["thickness_m", "vp_m_s", "vs_m_s", "density_kg_m3", "qp", "qs"], body, _VOCABULARY)
    if all(len(row.cells) <= 4 for row in body):
        return Table(str(path), table.headers[:4], body, _VOCABULARY), {}
    warn(
        f"{path}: the order of Qp and Qs differs between Geopsy versions, so the column with the larger values is "
        "taken as Qp"
    )
    qs, qp = sorted((table.numbers("qp"), table.numbers("qs")), key=lambda q: float(q.sum()))
    return table, {"qp": qp, "qs": qs}


def _has_other_order(rows: list[Row]) -> bool:
    """SEIS_FILO also starts with the number of layers, but a comment names its columns, and Vp is the first."""
    heading = first_header(rows, MODEL)
    return bool(heading and (first := meaning(heading.headers[0], MODEL)) and first.quantity != "thickness")


def _pystrata_header(rows: list[Row]) -> list[str]:
    headers = ([cell.lower().replace(" ", "_") for cell in row.cells] for row in rows[:20])
    return next((header for header in headers if {"thickness", "vel_shear"} <= set(header)), [])


def _pystrata(path: Path, rows: list[Row], header: list[str]) -> tuple[Table, dict[str, np.ndarray]]:
    table = parse_table(path, rows, _VOCABULARY, [_PYSTRATA.get(name, "") for name in header])
    if "profile" in header and len(set(profiles := table.cells(header.index("profile")))) > 1:
        warn(f"{path}: the file contains several models; the first is used")
        table = table.only(np.array(profiles) == profiles[0])
    damping = table.numbers("damping") if "damping" in table else np.zeros(1)
    return table, {"qs": 0.5 / damping.clip(0.5 / NO_DAMPING)} if damping.any() else {}


def measured(table: Table, key: str, is_log: bool) -> np.ndarray:
    """NaN where there is no value. A log may mark that by 0 or a negative number too."""
    gaps = is_log or (key == "vp" and "poisson" in table)
    values = table.numbers(key, gaps=gaps) if key in table or not gaps else np.full(len(table.rows), np.nan)
    return np.where(values > 0, values, np.nan) if is_log else values


def starts_with_water(table: Table, vs: float, vp: float, density: float, is_log: bool) -> bool:
    """Whether the first layer is water. Some programs mark it by a negative Vs, which in a log may also be a gap."""
    if len(table.rows) < 2 or not vs <= 0:
        return False
    if is_log and np.isnan(density):
        return vs == 0 if np.isnan(vp) else _WATER_VP[0] < vp < _WATER_VP[1]
    if np.isfinite(vp) and (cause := impossible_water(vp, density)):
        table.fail(0, cause if vs == 0 else cause.replace("Vs is 0", "Vs is negative, as for water"))
    return True


def _filled(table: Table, vs: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A log's layer with no Vs takes that of the one above, or at the top that of the one below."""
    if gaps.any():
        table.require(~gaps | (vs > 0).any(), "no layer has a Vs")
        warn(
            f"{table.place(int(gaps.argmax()))}: {gaps.sum()} of the layers have no Vs, so they are given the Vs of a "
            "neighbouring layer"
        )
    above = np.maximum.accumulate(np.where(vs > 0, np.arange(len(vs)), np.argmax(vs > 0)))
    return np.where(gaps, vs[above], vs)


def _model(table: Table, values: dict[str, np.ndarray], is_log: bool) -> LayeredModel:
    """``values`` are those that the file's format has already settled."""
    if "site" in table:
        table.require(
            np.array(table.text("site")) == table.text("site")[0],
            "another site starts here; give the model of one site only",
        )
    vs, vp, density = table.numbers("vs", gaps=is_log), *(measured(table, key, is_log) for key in ("vp", "density"))
    wet = int(starts_with_water(table, vs[0], vp[0], density[0], is_log))
    thickness = values.pop("thickness") if "thickness" in values else layer_thickness(table, is_log, bool(wet))
    thickness[-1], vs[:wet] = 0, 0
    if is_core(LayeredModel(thickness, None, vs, None))[-1] and not vs[-1]:
        vs[-1] = _CORE_VS
    vs = _filled(table, vs, ~(vs > 0) & (np.arange(len(vs)) >= wet)) if is_log else vs
    if "poisson" in table and (unknown := np.isnan(vp)).any():
        poisson = np.where(unknown, table.numbers("poisson", gaps=True), 0)
        possible = (poisson > -1) & (poisson < 0.5) & (vs != 0) | ~unknown
        table.require(possible | (is_log & np.isnan(poisson)), "give Vp, or a Poisson ratio below 0.5")
        vp = np.where(unknown, vs * velocity_ratio(poisson), vp)
    for name in ("qp", "qs", "q_exponent"):
        if name in table and name not in values:
            values[name] = table.numbers(name)
        if name in values and name != "q_exponent":
            values[name][:wet] = NO_DAMPING
            table.require(values[name] > 0, f"{name} must be positive; leave the column out for an elastic model")
    known = np.where(np.isnan(vp), 2 * vs, vp), vs, np.where(np.isnan(density), 2, density)
    if fault := impossible_rock(*(x[wet:] for x in known)):
        table.fail(fault.layer + wet, fault.cause)
    given = {key: None if np.isnan(x).all() else x for key, x in (("vp", vp), ("density", density))}
    return LayeredModel(thickness=thickness, vs=vs, **given, **values)


def _anisotropy(table: Table, model: LayeredModel) -> np.ndarray | None:
    """From a column of xi or of Vsh. None if every layer is isotropic, as fluids always are."""
    if "xi" not in table and "vsh" not in table:
        return None
    solid = (model.vs > 0) & ~is_core(model)
    values = table.numbers(key := table.one_of("xi", "vsh"), gaps=True)
    xi = values if key == "xi" else (values.clip(0) / np.where(solid, model.vs, 1)) ** 2
    xi = np.where(solid, xi, 1)
    table.require(
        (xi >= XI_LIMITS.low) & (xi <= XI_LIMITS.high),
        f"xi = (Vsh/Vsv)² must be from {XI_LIMITS.low:g} to {XI_LIMITS.high:g}; it is 1 in an isotropic layer",
    )
    return None if (xi == 1).all() else xi


class ModelFile(NamedTuple):
    model: LayeredModel
    spherical: bool  # whether a model96 file says so
    xi: np.ndarray | None


def read_model(path: str | Path, columns: Sequence[str] | None = None) -> LayeredModel:
    """Read a layered model from a file.

    The file can be a table, or a model96, Geopsy, BayHunter, SEIS_FILO or pyStrata file. The format is recognised from
    the content. See docs/formats.md.

    A table has the columns ``thickness_km`` (or ``top_km`` or ``base_km``), ``vp_km_s`` (or ``poisson``), ``vs_km_s``
    and ``density_g_cm3``, in these or other units. It can also have ``qp``, ``qs`` and ``q_exponent``. The last row is
    the half-space. A first layer whose Vs is 0 or negative is water.

    Parameters
    ----------
    path : str or Path
        A text file or an ``.xlsx`` workbook.
    columns : sequence of str, optional
        The names of the columns of a table in their order, instead of a header. "" skips a column.

    Returns
    -------
    LayeredModel
        The model, in km, km/s and g/cm³. It does not record radial anisotropy or a spherical Earth, so you get a
        warning if the file states either of them.

    Raises
    ------
    InputError
        If the file cannot be read, if a column or a unit is missing, or if a layer is physically impossible.

    Examples
    --------
    After ``jaxseis example records``:

    >>> import jaxseis as js
    >>> model = js.read_model("records/true_model.csv")
    >>> model.thickness.tolist(), model.vs.tolist()
    ([0.12, 0.45, 0.0], [0.35, 0.8, 2.4])
    """
    found = read_model_file(Path(path), columns)
    if found.spherical:
        warn(
            f"{path}: the model is for a spherical Earth, but dispersion is computed for a flat Earth unless you set "
            "spherical"
        )
    if found.xi is not None:
        warn(f"{path}: its radial anisotropy is left out here, so the layers are isotropic with Vs = Vsv")
    return found.model


def _layer_table(
    path: Path, rows: list[Row], columns: Sequence[str] | None, is_log: bool
) -> tuple[Table, dict[str, np.ndarray]]:
    """In any of the formats, with the values that the format itself settles."""
    plain, vocabulary = [row for row in rows if not row.comment], LOG if is_log else MODEL
    first = plain[0].text if plain else ""
    values: dict[str, np.ndarray] = {}
    counted = re.fullmatch(r"\d{1,6}", first) and columns is None
    if re.fullmatch(r"MODEL(\.\d+)?", first, re.IGNORECASE):
        table, values = _model96(path, rows[rows.index(plain[0]) :])
    elif counted and _has_other_order(rows):
        table = parse_table(path, [row for row in rows if row is not plain[0]], MODEL)
        table.used_lines.update(row.line for row in table.remarks if row.comment and row.line < table.first_line)
        if len(table.rows) != int(first):
            raise InputError(
                f"{path}, line {plain[0].line}: this line states {first} layers, but {len(table.rows)} follow"
            )
    elif counted:
        table, values = _geopsy(path, plain)
    elif columns is None and (header := _pystrata_header(plain)):
        table, values = _pystrata(path, rows, header)
    else:
        bayhunter = first.split() == ["z", "vp", "vs", "rho", "qp", "qs"]
        table = parse_table(path, rows, vocabulary, columns or (["top_km", *_MODEL96[1:6]] if bayhunter else None))
    if not table.rows:
        raise InputError(f"{path}: the file contains no layers")
    within(len(table.rows), LIMITS.samples if is_log else LIMITS.layers, "layers", path)
    return table, values


def read_model_file(path: Path, columns: Sequence[str] | None) -> ModelFile:
    rows = read_rows(path)
    table, values = _layer_table(path, rows, columns, is_log=False)
    lines = [row.text.upper() for row in rows if not row.comment]
    spherical = lines[0].startswith("MODEL") and any(line.startswith("SPHERICAL") for line in lines[3:5])
    with table:
        model = _model(table, values, is_log=False)
        return ModelFile(model, spherical, _anisotropy(table, model))


def log_table(path: Path, columns: Sequence[str] | None) -> Table:
    return _layer_table(path, read_rows(path), columns, is_log=True)[0]


def rows_of_site(table: Table, site: str) -> Table:
    """The whole table, unless a column names several sites."""
    if "site" not in table or len(names := dict.fromkeys(own := table.names("site"))) == 1:
        return table
    if site not in names:
        raise InputError(f"{table.source}: the file contains the sites {listed(names, 6)}, but not {site!r}")
    return table.only(np.array(own) == site)


def read_log(path: Path, site: str | None = None) -> LayeredModel:
    """As ``read_model``, but Vp and density are None if the file has none and NaN in gaps; any core is left out."""
    table, values = _layer_table(path, read_rows(path), None, is_log=True)
    if "vs" not in table and "vp" in table and len(table.columns) == len(table.headers):
        raise InputError(f'{path}: the file has no Vs to plot; a log of Vp can be fitted as [[data]] with kind = "log"')
    with table:
        table.pass_over_all(table.columns.keys() & (LOG.keys() - MODEL.keys()))  # its errors are not drawn
        return above_core(_model(rows_of_site(table, site) if site and not values else table, values, is_log=True))

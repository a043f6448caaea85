"""Text that other tools read: CSV, model96, Geopsy models and SURF96."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxseis.core.layers import LayeredModel
from jaxseis.io.tables.reader import setting_text
from jaxseis.results.tables import model_table

_ROWS_AT_ONCE = 50_000
# It names no column, so that it is never read as a header.
_NO_XI = "Radial anisotropy is left out"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.8g}"
    text = " ".join(str(value).splitlines())
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if isinstance(value, str) and text.lstrip()[:1] in tuple("=+-@") else text


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def _column(values: np.ndarray) -> tuple[str, list[Any]]:
    """A format and its arguments. One format for a whole row is several times quicker than a call for each cell."""
    if values.dtype.kind in "iub" or (values.dtype.kind == "f" and not np.isnan(values).any()):
        return "%.8g" if values.dtype.kind == "f" else "%s", values.tolist()
    cells = values.tolist()
    if values.dtype.kind == "f":
        return "%s", list(map(_cell, cells))
    texts = {cell: _quoted(_cell(cell)) for cell in set(cells)}
    return "%s", [texts[cell] for cell in cells]


def csv_text(table: Mapping[str, np.ndarray], settings: Mapping[str, Any] | None = None) -> str:
    """Settings in leading ``#`` lines, then one header row."""
    text, columns = io.StringIO(), [np.asarray(column) for column in table.values()]
    text.writelines(f"# {key} = {setting_text(value)}\n" for key, value in (settings or {}).items())
    text.write(",".join(map(_quoted, table)) + "\n")
    for start in range(0, max(map(len, columns), default=0), _ROWS_AT_ONCE):
        formats, cells = zip(*(_column(column[start : start + _ROWS_AT_ONCE]) for column in columns), strict=True)
        text.write("".join(map((",".join(formats) + "\n").__mod__, zip(*cells, strict=True))))
    return text.getvalue()


def model96_text(model: LayeredModel, title: str = "jaxseis", spherical: bool = False) -> str:
    """Q of 0 means elastic there, and a value below 1 would be read as 1/Q."""
    table = model_table(model)
    zero = np.zeros_like(table["top_km"])
    q = [
        np.where((table.get(name, zero) > 0) & (table["vs_km_s"] > 0), np.maximum(table.get(name, zero), 1), 0)
        for name in ("qp", "qs")
    ]
    columns = [table[key] for key in ("thickness_km", "vp_km_s", "vs_km_s", "density_g_cm3")]
    columns += [*q, *[table.get("q_exponent", zero)] * 2, zero + 1, zero + 1]
    lines = [
        "MODEL.01",
        setting_text(title)[:70] or "jaxseis",
        "ISOTROPIC",
        "KGS",
        "SPHERICAL EARTH" if spherical else "FLAT EARTH",
        "1-D",
        "CONSTANT VELOCITY",
    ]
    lines += [f"LINE{number:02}" for number in range(8, 12)]
    names = ("H(KM)", "VP(KM/S)", "VS(KM/S)", "RHO(GM/CC)", "QP", "QS", "ETAP", "ETAS", "FREFP", "FREFS")
    lines += [
        " ".join(f"{name:>12}" for name in names),
        *(" ".join(f"{x:12.7g}" for x in row) for row in zip(*columns, strict=True)),
    ]
    return "\n".join(lines) + "\n"


def geopsy_text(model: LayeredModel) -> str:
    """In m, m/s and kg/m³. Q is left out, since Geopsy's versions differ in the order of its columns."""
    table = model_table(model)
    rows = 1000 * np.column_stack([table[key] for key in ("thickness_km", "vp_km_s", "vs_km_s", "density_g_cm3")])
    return "\n".join([str(len(rows)), *(" ".join(f"{x:.8g}" for x in row) for row in rows)]) + "\n"


def model_texts(
    model: LayeredModel, xi: np.ndarray | None, title: str = "jaxseis", spherical: bool = False
) -> tuple[str, str]:
    """model96 and Geopsy text. Neither can hold ``xi``, so each says if it is left out."""
    if xi is None:
        return model96_text(model, title, spherical), geopsy_text(model)
    return model96_text(model, f"{_NO_XI} - {title}", spherical), f"# {_NO_XI}\n{geopsy_text(model)}"


def surf96_text(
    periods: np.ndarray, velocity: np.ndarray, sigma: Any, modes: Any, wave: str, kind: str, *, observed: bool
) -> str:
    """Points with no velocity are left out."""
    head = f"SURF96 {wave[0].upper()} {'C' if kind == 'phase' else 'U'} {'X' if observed else 'T'}"
    rows = zip(*np.broadcast_arrays(modes, periods, velocity, sigma), strict=True)
    return "".join(f"{head} {int(m):3} {t:14.8g} {c:12.8g} {s:12.8g}\n" for m, t, c, s in rows if np.isfinite(c))

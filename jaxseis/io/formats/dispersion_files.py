"""The files that hold dispersion curves, each as a table: SURF96, Geopsy and swprepost text, and Dinver targets."""

import gzip
import io
import re
import tarfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from defusedxml import DefusedXmlException, ElementTree

from jaxseis.core.errors import InputError, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.tables.cells import Row, read_rows
from jaxseis.io.tables.headers import DISPERSION, squash
from jaxseis.io.tables.reader import parse_table
from jaxseis.io.tables.table import Table
from jaxseis.io.text import decode, read_bytes

_GEOPSY = ["frequency_hz", "slowness_s_m", "sigma"]


def _surf96(path: Path, rows: list[Row]) -> Table:
    points: list[Row] = []
    for row in rows:
        words = row.text.replace(";", " ").split()
        words = words if len(words) > 1 else row.cells
        if row.comment or words[0].upper() not in ("SURF96", "MFT96"):
            if not row.comment and points:
                raise InputError(f"{path}, line {row.line}: expected a line that starts with SURF96")
            continue
        fields = words[1:3] + words[4:8] if words[0].upper() == "SURF96" else words[1:7]
        if len(fields) < 6:
            raise InputError(
                f"{path}, line {row.line}: expected the fields SURF96, wave, type, flag, mode, period, velocity and "
                "error"
            )
        points.append(row._replace(cells=fields))
    velocities = [row for row in points if row.cells[1].upper() != "G"]
    if len(velocities) < len(points):
        warn(f"{path}: {len(points) - len(velocities)} attenuation values (type G) were left out")
    return Table(str(path), ["wave", "type", "mode", "period_s", "velocity_km_s", "sigma_km_s"], velocities, DISPERSION)


def _computed_by_geopsy(path: Path, rows: list[Row]) -> Table:
    points, wave, mode, models = [], "", "0", set()
    for row in rows:
        if not row.comment:
            points.append(row._replace(cells=[wave, mode, *row.cells]))
        elif match := re.search(r"(Rayleigh|Love) dispersion mode", row.text):
            wave = match[1]
        elif match := re.match(r"Mode\s+(\d+)", row.text):
            mode = match[1]
        elif match := re.match(r"Layered model\s*(\d*)", row.text):
            models.add(match[1])  # the number stands again above each wave
        if len(models) > 1:
            raise InputError(
                f"{path}, line {row.line}: the curves of a second model start here; keep the curves of one model only"
            )
    return Table(str(path), ["wave", "mode", *_GEOPSY[:2]], points, DISPERSION)


def _dinver_target(path: Path, raw: bytes) -> Table:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(LIMITS.file_bytes + 1)
        within(len(unpacked), LIMITS.file_bytes, "bytes or more when unpacked", path)
        with tarfile.open(fileobj=io.BytesIO(unpacked), mode="r:") as archive:
            member = archive.extractfile("contents.xml")
            root = ElementTree.fromstring(decode(member.read(LIMITS.file_bytes) if member else b"", path).strip())
    except (
        OSError,
        EOFError,
        KeyError,
        zlib.error,
        tarfile.TarError,
        ElementTree.ParseError,
        DefusedXmlException,
    ) as e:
        raise InputError(f"{path}: the file is compressed, but is not a readable Dinver target ({e})") from e
    points: list[Row] = []
    for curve in root.iterfind(".//*[@type='dispersion']/ModalCurve"):
        if curve.findtext("enabled", "true").strip() == "false":
            warn(f"{path}: the curve {curve.findtext('name')!r} is disabled, and was left out")
            continue
        if len(curve.findall("Mode")) != 1:
            raise InputError(f"{path}: the curve {curve.findtext('name')!r} must be assigned to exactly one mode")
        wave = curve.findtext("Mode/polarisation") or curve.findtext("Mode/polarization", "")
        labels = [wave, curve.findtext("Mode/slowness", ""), curve.findtext("Mode/index", "")]
        for point in [*curve.findall("StatPoint"), *curve.findall("RealStatisticalPoint")]:
            if point.findtext("valid", "true").strip() == "true":
                values = [point.findtext(tag, "") for tag in ("x", "mean", "stddev")]
                points.append(Row(len(points) + 1, "", [cell.strip() for cell in labels + values]))
    if root.find(".//*[@type='ellipticity']/ModalCurve") is not None:
        warn(f'{path}: the ellipticity curve was left out; give it separately as data of kind "hv"')
    if root.find(".//AutocorrCurves/ModalCurve") is not None:
        warn(f"{path}: the autocorrelation curves were left out")
    return Table(str(path), ["wave", "type", "mode", *_GEOPSY], points, DISPERSION, row_word="point")


def dispersion_table(path: Path, columns: Sequence[str] | None, most: int = LIMITS.rows, skim: bool = False) -> Table:
    """Any of the formats, recognised by its content. One of well over ``most`` rows is refused."""
    raw = read_bytes(path)
    if b"MAX FORMAT" in raw[:4096] or path.suffix == ".max":
        raise InputError(
            f"{path}: the file contains Geopsy's picks for each window, not a curve; export the mean curve from Geopsy"
        )
    rows = [] if raw.startswith(b"\x1f\x8b") else read_rows(path, most, skim=skim)
    top = "\n".join(row.text for row in rows[:60])
    surf96 = re.search(r"^(SURF|MFT)96\b", top, re.MULTILINE | re.IGNORECASE)
    if raw.startswith(b"\x1f\x8b") or surf96:
        if columns:
            raise InputError(f"{path}: this file format defines its own columns and units; remove columns")
        return _surf96(path, rows) if surf96 else _dinver_target(path, raw)
    if any(row.cells[1:8:2] and set(row.cells[1:8:2]) <= {"T", "F"} for row in rows[:60] if len(row.cells) >= 8):
        raise InputError(
            f"{path}: a SEIS_FILO file does not list its periods; make a table of period_s and velocity_km_s"
        )
    if re.search(r"(Rayleigh|Love) dispersion mode", top) and columns is None:
        return _computed_by_geopsy(path, rows)
    titles = [squash(row.text) for row in rows[:60] if row.comment]
    if "frequencyvelocityvelstd" in titles:  # swprepost
        columns = columns or ["frequency_hz", "velocity_m_s", "sigma_m_s"]
    elif any(title.startswith("frequencyhzslownesssmstddev") for title in titles):
        columns = columns or [*_GEOPSY, "weight", "valid"][: len(rows[-1].cells)]
    return parse_table(path, rows, DISPERSION, columns)

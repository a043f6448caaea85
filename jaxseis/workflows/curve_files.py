"""The files of a processed curve: its table and figure, a line's stations, and the page for correcting picks."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.units import in_kilometres
from jaxseis.core.version import __version__
from jaxseis.io.formats import writers
from jaxseis.io.formats.image_files import image_file, images_of_curve
from jaxseis.processing.curve import Curve
from jaxseis.processing.dispersion_line import is_dispersion_line, long_curve, row_modes
from jaxseis.report.curves import curve_figure
from jaxseis.report.picks_page import picks_page
from jaxseis.report.style import Picture


def _surf96(curve: Curve, path: Path) -> str:
    table = in_kilometres(curve.table)
    is_one_place = curve.kind == "dispersion" and "station" not in table
    if not is_one_place or "sigma_km_s" not in table or "effective" in row_modes(curve):
        raise InputError(
            f"{path}: SURF96 can store only the dispersion curve of one site, with sigma and numbered modes; "
            "write a .csv file"
        )
    velocity, sigma = table["velocity_km_s"], table["sigma_km_s"]
    labels = (row_modes(curve).astype(int), curve.settings["wave"], curve.settings.get("velocity", "phase"))
    return writers.surf96_text(1 / table["frequency_hz"], velocity, sigma, *labels, observed=True)


def _station_files(line: Curve, path: Path, settings: dict[str, Any]) -> dict[str, str]:
    """A table for each station, and their list."""
    files = {}
    for number, own in enumerate(line.evidence["stations"], 1):
        stated = settings | own.settings | ({"image_number": number} if "image" in settings else {})
        files[path.with_suffix(f".station_{number}.csv").name] = writers.csv_text(own.table, stated)
    listed = line.evidence["list"] | {"file": np.array(list(files))}
    return files | {path.with_suffix(".stations.csv").name: writers.csv_text(listed)}


def curve_files(curve: Curve, path: Path) -> dict[str, str | bytes]:
    """The contents of the files by name. ``path`` is the table, and the other names differ from it in their suffix."""
    files: dict[str, str | bytes] = {}
    settings: dict[str, Any] = {"jaxseis": __version__}
    whole = long_curve(curve) if is_dispersion_line(curve) else curve
    if images := images_of_curve(curve):
        if path.suffix.lower() == ".html":
            raise InputError(f"{path}: that is the name of the page for correcting picks; give a .csv name")
        name = path.with_suffix(".image.h5").name
        files[name], reference = image_file(images, name)
        settings |= reference
        files[path.with_suffix(".html").name] = picks_page(whole, settings | whole.settings, path)
    is_surf96 = path.suffix.lower() in (".surf96", ".dsp")
    files[path.name] = _surf96(whole, path) if is_surf96 else writers.csv_text(whole.table, settings | whole.settings)
    files[path.with_suffix(".png").name] = Picture("", "", lambda: curve_figure(curve)).png()
    for name, table in curve.further.items():
        stated = settings | curve.settings | ({"horizontals": "azimuth"} if name == "azimuth" else {})
        files[path.with_suffix(f".{name}.csv").name] = writers.csv_text(table, stated)
    if "list" in curve.evidence:
        files |= _station_files(curve, path, settings | {k: x for k, x in whole.settings.items() if k != "mode"})
    return files

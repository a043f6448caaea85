"""The page on which a user corrects the picks of a dispersion curve. Its script and style are files of their own."""

import base64
import hashlib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.units import in_kilometres
from jaxseis.io.formats.writers import csv_text
from jaxseis.processing.curve import Curve
from jaxseis.processing.dispersion_line import row_modes
from jaxseis.report.dispersion_image import image_units
from jaxseis.report.page import template


def _station(curve: Curve, place: dict[str, np.ndarray]) -> dict[str, Any]:
    """Lengths are in m and velocities in m/s. ``cells`` starts each of the station's rows in the saved table."""
    image, table = curve.evidence["image"], in_kilometres(curve.table)
    picks = {
        "frequency": table["frequency_hz"],
        "velocity": 1000 * table["velocity_km_s"],
        "sigma": 1000 * table["sigma_km_s"],
        "mode": row_modes(curve),
    }
    power = np.rint(255 * np.nan_to_num(image.power).clip(0, 1)).astype(np.uint8)
    return {
        "name": str(place["station"][0]) if place else "",
        "cells": csv_text(place).split("\n")[1] + "," if place else "",
        "frequencies": np.asarray(image.frequencies, float).tolist(),
        "velocities": [float(image.velocities[0]), float(image.velocities[-1])],
        "power": base64.b64encode(power.tobytes()).decode(),
        "wavelengths": list(map(float, image.wavelengths)),
        "aperture": image.aperture,
        "picks": [
            dict(zip(picks, row, strict=True)) for row in zip(*map(np.ndarray.tolist, picks.values()), strict=True)
        ],
    }


def picks_page(curve: Curve, settings: Mapping[str, Any], path: Path) -> str:
    """For the curve of one place or of a line, which is written to ``path`` with these ``settings``."""
    speed, places = "m_s" if "velocity_m_s" in curve.table else "km_s", curve.evidence.get("list", {})
    stations = curve.evidence["stations"] if places else [curve]
    units = image_units(stations[0].evidence["image"])
    data = {
        "fileName": f"{path.stem}.edited.csv",
        "settings": csv_text({}, {key: value for key, value in settings.items() if key != "mode"}).splitlines()[:-1],
        "columns": [*places, "frequency_hz", f"velocity_{speed}", f"sigma_{speed}"],
        "savedScale": 1 if speed == "m_s" else 1e-3,
        "shown": {"length": units.length, "scale": units.scale / 1000},
        "stations": [
            _station(own, {key: np.asarray(column)[[row]] for key, column in places.items()})
            for row, own in enumerate(stations)
        ],
    }
    script, style = (files("jaxseis.report").joinpath(f"picks.{end}").read_text("utf-8") for end in ("js", "css"))
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return template("picks.html").render(name=path.name, data=data, script=script, style=style, script_hash=allowed)

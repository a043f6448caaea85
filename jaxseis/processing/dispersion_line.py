"""The dispersion curves of a line's stations as one long table."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxseis.processing.curve import Curve

# The ground under a spread of a line is not flat, so its curve departs smoothly from that of any layers. The sampler
# cannot find so smooth an error, and is told that the errors are at least as large as sigma.
LINE_SETTINGS = {"noise_level": (1, 10)}


def row_modes(curve: Curve) -> np.ndarray:
    """The mode of each row of one place's curve, as text: a number, or "effective"."""
    modes = curve.table.get("mode", curve.settings.get("mode", 0))
    return np.broadcast_to(np.asarray(modes).astype(str), len(curve.table["frequency_hz"]))


def _shared_settings(stations: list[Curve]) -> dict[str, Any]:
    """Those on which all stations agree. An effective mode needs an aperture, so the median one is added."""
    shared = {
        key: value
        for key, value in stations[0].settings.items()
        if all(np.array_equal(own.settings.get(key, ()), value) for own in stations)
    }
    apertures = [own.settings["aperture_km"] for own in stations if "aperture_km" in own.settings]
    return shared | ({"aperture_km": float(np.median(apertures))} if apertures else {})


def long_curve(line: Curve) -> Curve:
    """The line with a table whose every row gives its station's position and elevation, and its mode if they differ."""
    stations, places = line.evidence["stations"], line.evidence["list"]
    modes = list(map(row_modes, stations))
    table = {key: np.repeat(column, list(map(len, modes))) for key, column in places.items()}
    table |= {key: np.concatenate([own.table[key] for own in stations]) for key in stations[0].table if key != "mode"}
    stated = _shared_settings(stations) | LINE_SETTINGS | line.settings
    settings = {key: value for key, value in stated.items() if key != "mode"}
    if len(distinct := np.unique(np.concatenate(modes))) > 1:
        table["mode"] = np.concatenate(modes)
    elif distinct[0] != "0":
        settings["mode"] = str(distinct[0])
    return replace(line, kind="dispersion", table=table, settings=settings)


def is_dispersion_line(curve: Curve) -> bool:
    return "list" in curve.evidence and curve.evidence["stations"][0].kind == "dispersion"

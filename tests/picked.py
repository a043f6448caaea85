"""Curves as ``masw`` returns them, on made-up images whose ridges are known."""

import numpy as np

import jaxseis as js
from jaxseis.core.dispersion_image import DispersionImage

FREQUENCIES = np.geomspace(5, 80, 40)
PICKED = slice(8, 32)


def ridge(frequency, mode=0, speed=1.0):
    """In m/s."""
    return speed * (160 + 200 / (1 + (frequency / 14) ** 2)) * 1.45**mode


def picked_curve(speed=1.0, size=1.0, unit="km_s", **settings):
    """The fundamental is picked and the first overtone is not. The spread is ``size`` times 46 m long."""
    f, trials = FREQUENCIES * speed / size, speed * np.geomspace(40, 2500, 500)
    ridges = [ridge(FREQUENCIES, mode, speed)[:, None] for mode in (0, 1)]
    power = sum(
        height * np.exp(-((np.log(trials / c) / 0.06) ** 2)) for height, c in zip((1, 0.6), ridges, strict=True)
    )
    layout = size * np.array([-10.0, 56]), size * np.tile(2.0 * np.arange(24), (2, 1)), np.array([3, 3])
    image = DispersionImage(f, trials, power.clip(0, 1), (2.3 * size, 33 * size), *layout)
    velocity = ridges[0][PICKED, 0] / (1 if unit == "m_s" else 1000)
    table = {"frequency_hz": f[PICKED], f"velocity_{unit}": velocity, f"sigma_{unit}": 0.03 * velocity}
    settings = {"wave": "rayleigh", "velocity": "phase", "aperture_km": 0.046 * size} | settings
    return js.Curve("dispersion", table, settings, evidence={"image": image})


def picked_line(names=("A", "B", "C"), modes=({}, {"mode": "effective"}, {})):
    """Each station is a tenth faster than the one before."""
    stations = [picked_curve(1 + 0.1 * number, **own) for number, own in enumerate(modes)]
    places = {"station": np.array(names), "x_km": 0.012 * np.arange(len(names))}
    places["elevation_m"] = 100.0 + np.arange(len(names))
    table = {key: np.repeat(places[key], 24) for key in ("station", "x_km")}
    table |= {key: np.concatenate([own.table[key] for own in stations]) for key in stations[0].table}
    return js.Curve("dispersion", table, {}, evidence={"list": places, "stations": stations})

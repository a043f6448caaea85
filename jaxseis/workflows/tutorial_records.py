"""Records of a known model, for the tutorial: earthquakes at one station, and noise across an array."""

from pathlib import Path

import numpy as np
import obspy

from jaxseis.core.layers import KM_PER_DEGREE, LayeredModel, kitsunezaki_vp, quality_factor
from jaxseis.forward.diffuse import diffuse_powers
from jaxseis.forward.dispersion import phase_velocity
from jaxseis.forward.receiver import receiver_function
from jaxseis.io.formats.writers import csv_text
from jaxseis.processing.rays import first_p
from jaxseis.results.tables import model_table

_VS = np.array([0.35, 0.8, 2.4])
MODEL = LayeredModel(
    np.array([0.12, 0.45, 0]),
    kitsunezaki_vp(_VS),
    _VS,
    np.array([1.8, 2.0, 2.4]),
    quality_factor(kitsunezaki_vp(_VS), 15),
    quality_factor(_VS, 15),
)
_START = obspy.UTCDateTime(2024, 1, 1)
_RATE = 20.0


def _stream(station: str, start: obspy.UTCDateTime, channels: dict[str, np.ndarray], **header: object) -> obspy.Stream:
    header |= {"network": "XX", "station": station, "starttime": start, "sampling_rate": _RATE}
    return obspy.Stream(
        [obspy.Trace(x.astype(np.float32), header | {"channel": f"BH{c}"}) for c, x in channels.items()]
    )


def earthquakes(model: LayeredModel, count: int, rng: np.random.Generator, noise: float = 0.003) -> obspy.Stream:
    """Teleseisms some 40° from a station at 0° N, 0° E, with P 30 s into each record and no pick in the headers."""
    stream, samples = obspy.Stream(), 2048
    time, frequencies = np.arange(samples) / _RATE, np.fft.rfftfreq(samples, 1 / _RATE)
    for number in range(count):
        bearing, degrees = rng.uniform(0, 360), rng.uniform(38, 44)
        ray = first_p(degrees * KM_PER_DEGREE, 100, None)
        # R/Z is the spectrum of a sharp receiver function, over that of its filter.
        pulse = np.fft.rfft(np.asarray(receiver_function(model, time - 10, ray.slowness, gauss=12.0)))
        ratio = pulse / np.fft.rfft(np.exp(-((12 * (time - 10)) ** 2))) * (frequencies < 7)
        source = rng.standard_normal(samples) * np.exp(-np.abs(time - 30) / 2) * (time >= 30)
        vertical = np.fft.rfft(source) / (1 + 1j * frequencies / 3) ** 4
        z, r = np.fft.irfft(vertical), np.fft.irfft(vertical * ratio)
        motion = np.array([z, -r * np.cos(np.radians(bearing)), -r * np.sin(np.radians(bearing))])
        motion += noise * np.abs(z).max() * rng.standard_normal(motion.shape)
        sac = {"baz": bearing, "dist": degrees * KM_PER_DEGREE, "evdp": 100, "o": 30 - ray.time, "b": 0}
        start = _START + 86400 * number
        sac |= {"nzyear": start.year, "nzjday": start.julday, "nzhour": 0, "nzmin": 0, "nzsec": 0, "nzmsec": 0}
        stream += _stream("A0", start, dict(zip("ZNE", motion, strict=True)), sac=sac)
    return stream


def array_noise(
    model: LayeredModel, xy: dict[str, np.ndarray], seconds: float, rng: np.random.Generator
) -> obspy.Stream:
    """Gaussian noise with the spectra of a diffuse field, and 10 % of local noise. ``xy`` is in m.

    Each frequency comes from its own direction. Its vertical and radial motion travel as the fundamental Rayleigh wave,
    and its transverse motion as the fundamental Love wave.
    """
    samples = int(seconds * _RATE)
    frequencies = np.maximum(np.fft.rfftfreq(samples, 1 / _RATE), 0.02)
    knots = np.geomspace(0.02, _RATE / 2, 600)
    velocities = [phase_velocity(model, 1 / knots, wave) for wave in ("rayleigh", "love")]
    powers = np.asarray(diffuse_powers(model, knots)).T / knots
    horizontal, vertical = (np.interp(frequencies, knots, np.sqrt(x / powers.max())) for x in powers)
    direction = rng.uniform(0, 2 * np.pi, len(frequencies))
    east, north = travel = np.array([np.sin(direction), np.cos(direction)])
    wavenumbers = 2 * np.pi * frequencies / np.array([1000 * np.interp(frequencies, knots, c) for c in velocities])

    def gaussian(count: int) -> np.ndarray:
        return rng.standard_normal((count, len(frequencies), 2)) @ [1, 1j]

    stream, sources = obspy.Stream(), gaussian(2)
    for name, position in xy.items():
        rayleigh, love = sources * np.exp(-1j * wavenumbers * (position @ travel))
        spectra = np.array([rayleigh, 1j * rayleigh * north - love * east, 1j * rayleigh * east + love * north])
        motion = np.fft.irfft((spectra + 0.1 * gaussian(3)) * [vertical, horizontal, horizontal], samples)
        stream += _stream(name, _START, dict(zip("ZNE", motion, strict=True)))
    return stream


def rings(*radii: float) -> dict[str, np.ndarray]:
    """A centre and a triangle of each radius in m, every other one turned."""
    points = [np.zeros(2)]
    for ring, radius in enumerate(radii):
        angles = np.radians(120 * np.arange(3) + 60 * ring + 10 * ring**2)
        points += list(radius * np.column_stack([np.sin(angles), np.cos(angles)]))
    return {f"A{number}": point for number, point in enumerate(points)}


def write_records(folder: Path) -> None:
    rng, xy = np.random.default_rng(0), rings(60, 170, 450)
    for number, trace in enumerate(earthquakes(MODEL, 6, rng)):
        trace.write(str(folder / f"event{number // 3 + 1}.{trace.stats.channel}.sac"), "SAC")
    noise = array_noise(MODEL, xy, 2400, rng)
    for name in xy:
        noise.select(station=name).write(str(folder / f"noise.{name}.mseed"), "MSEED")
    east, north = np.round(list(xy.values()), 2).T
    (folder / "coordinates.csv").write_text(csv_text({"station": np.array(list(xy)), "x_m": east, "y_m": north}))
    (folder / "true_model.csv").write_text(csv_text(model_table(MODEL)))

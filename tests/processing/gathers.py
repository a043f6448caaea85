"""Waves of known speeds and bands, to be summed into gathers."""

import numpy as np

import jaxseis as js
from tests.io.shot_writers import RATE, SAMPLES, true_velocity

F = np.fft.rfftfreq(SAMPLES, 1 / RATE)
TRUE = true_velocity(F)


def wave(offsets, speed=TRUE, band=(6, 60), damping=0.0):
    r = np.maximum(np.abs(offsets), 0.5)[:, None]
    size = (F / band[0]) ** 8 / (1 + (F / band[0]) ** 8) / (1 + (F / band[1]) ** 12)
    return np.fft.irfft(size / np.sqrt(r) * np.exp(-2j * np.pi * F * (0.03 + r / speed * (1 - 1j * damping))))


def noisy(traces, level=0.01, seed=1):
    return (traces + level * traces.std() * np.random.default_rng(seed).standard_normal(traces.shape)).astype("f4")


def picked(traces, x, source, **options):
    return js.masw(traces, receivers=x, source=source, rate=RATE, **options)


def errors(curve, factor=1.0, mode=None):
    """Of each pick, as a share of ``factor`` times the true velocity."""
    table = curve.table
    rows = slice(None) if mode is None else table["mode"] == mode
    return np.abs(1000 * table["velocity_km_s"] / (factor * true_velocity(table["frequency_hz"])) - 1)[rows]


def band(curve):
    return curve.table["frequency_hz"].min(), curve.table["frequency_hz"].max()


def said(curve):
    return "\n".join(curve.findings)

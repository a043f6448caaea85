"""Shots on a known model, for the ``masw`` example."""

from pathlib import Path

import numpy as np
import obspy
from obspy.io.segy.segy import SEGYTraceHeader
from scipy.special import hankel2

from jaxseis.core.layers import LayeredModel
from jaxseis.forward.dispersion import phase_velocity
from jaxseis.io.formats.writers import csv_text
from jaxseis.results.tables import model_table

MODEL = LayeredModel(
    *np.array([[0.003, 0.007, 0.012, 0], [0.3, 1.5, 1.5, 1.8], [0.15, 0.21, 0.3, 0.48], [1.7, 1.8, 1.9, 2.1]])
)
RATE, SAMPLES = 500.0, 1000
_Q = 25


def shot_traces(model: LayeredModel, offsets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """``[receiver, sample]``: the fundamental Rayleigh wave, spreading and damped, under some noise."""
    f = np.fft.rfftfreq(SAMPLES, 1 / RATE)[1:]
    k = 2 * np.pi * f / (1000 * np.asarray(phase_velocity(model, 1 / f), float)) * (1 - 0.5j / _Q)
    spectra = hankel2(0, offsets[:, None] * k) * (f / 18) ** 2 * np.exp(-f / 9 - 0.1j * np.pi * f)
    traces = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), SAMPLES)
    return traces + 3e-4 * np.abs(traces).max() * rng.standard_normal(traces.shape)


def write_shot(path: Path, traces: np.ndarray, source: float, receivers: np.ndarray) -> None:
    """As SEG-Y, with positions in cm."""
    stream = obspy.Stream()
    for samples, x in zip(traces, receivers, strict=True):
        header = SEGYTraceHeader()
        header.scalar_to_be_applied_to_all_coordinates = -100
        header.source_coordinate_x, header.group_coordinate_x = round(100 * source), round(100 * x)
        stream += obspy.Trace(samples.astype("f"), {"sampling_rate": RATE, "segy": {"trace_header": header}})
    stream.write(str(path), "SEGY", data_encoding=5)


def write_shots(folder: Path) -> None:
    rng, receivers = np.random.default_rng(0), 2.0 * np.arange(48)
    for number, source in enumerate(np.repeat([-10, -30, 104, 124], 2), 1):
        write_shot(folder / f"shot{number}.sgy", shot_traces(MODEL, np.abs(receivers - source), rng), source, receivers)
    (folder / "true_model.csv").write_text(csv_text(model_table(MODEL)))

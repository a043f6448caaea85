"""A roll-along line over soil that thickens from 4 to 10 m, with topography.

Each shot is a sum of the Rayleigh modes of the layers under the middle of its spread, with damping and noise.
"""

import jax
import numpy as np
import obspy
from obspy.io.segy.segy import SEGYTraceHeader
from scipy.special import hankel2

import jaxseis as js
from jaxseis.forward.medium_response import medium_response

RATE, SAMPLES, Q, MODES = 500.0, 500, 25, 4
SPREAD, STEP = 2.0 * np.arange(24), 12.0  # in m: the receivers of one spread, and the distance between spreads


def elevation(x):
    return 120 + 0.02 * x + 1.5 * np.sin(x / 25)


def ground(soil, vs=(160, 200, 450)):
    """Two layers of soil, together ``soil`` m thick, on stiffer ground."""
    vs = np.array(vs) / 1000
    return js.LayeredModel(np.array([0.3, 0.7, 0]) * soil / 1000, vs * [2, 2, 2.2], vs, np.array([1.8, 1.85, 2.1]))


@jax.jit
def _modes(model, f):
    """The velocities and the vertical responses, ``[mode, frequency]``."""
    c = jax.numpy.stack([js.phase_velocity(model, 1 / f, mode=mode) for mode in range(MODES)])
    columns, omega = jax.tree.map(lambda x: x[:, None], model), 2 * np.pi * jax.numpy.tile(f, MODES)[:, None]
    return c, medium_response("rayleigh", columns, omega, c.reshape(-1, 1))[1].reshape(c.shape)


def shot(model, offsets, rng, modes=MODES):
    """``[receiver, sample]``, with the lowest ``modes``."""
    f = np.fft.rfftfreq(SAMPLES, 1 / RATE)[1:150]
    c, response = map(np.asarray, _modes(model, f))
    k = 2 * np.pi * f / (1000 * np.nan_to_num(c, nan=1)) * (1 - 0.5j / Q)
    waves = np.sum((response * hankel2(0, offsets[:, None, None] * k))[:, :modes], axis=1)
    spectra = waves * f * np.exp(-f / 14 - 0.1j * np.pi * f)
    traces = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), SAMPLES)
    return (traces / np.abs(traces).max() + 2e-3 * rng.standard_normal(traces.shape)).astype("f")


def _write(path, traces, source, receivers):
    """As SEG-Y, with positions and elevations in cm."""
    stream = obspy.Stream()
    for samples, x in zip(traces, receivers, strict=True):
        header = SEGYTraceHeader()
        header.scalar_to_be_applied_to_all_coordinates = header.scalar_to_be_applied_to_all_elevations_and_depths = -100
        header.source_coordinate_x, header.group_coordinate_x = round(100 * source), round(100 * x)
        header.surface_elevation_at_source = round(100 * elevation(source))
        header.receiver_group_elevation = round(100 * elevation(x))
        stream += obspy.Trace(samples, {"sampling_rate": RATE, "segy": {"trace_header": header}})
    stream.write(str(path), "SEGY", data_encoding=5)


def write_line(folder, spreads=13, seed=0, vs=(160, 200, 450), modes=MODES):
    """A shot off each end of each spread. Returns the midpoints and the soil's thickness there, in m."""
    rng, starts, soil = np.random.default_rng(seed), STEP * np.arange(spreads), np.linspace(4, 10, spreads)
    for number, (start, thickness) in enumerate(zip(starts, soil, strict=True), 1):
        receivers = start + SPREAD
        for end, source in (("a", receivers[0] - 10), ("b", receivers[-1] + 10)):
            traces = shot(ground(thickness, vs), np.abs(receivers - source), rng, modes)
            _write(folder / f"shot{number:02}{end}.sgy", traces, source, receivers)
    return starts + SPREAD.mean(), soil

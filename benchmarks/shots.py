"""The transform of a gather compared with swprocess, on the same frequencies and trial velocities.

Both methods are timed against its phase-shift transform, because its beamformer fails under NumPy 2.4.
"""

from functools import partial

import numpy as np
import swprocess
from swprocess.wavefieldtransforms import PhaseShift

from benchmarks.measure import row, seconds, table
from jaxseis.processing.masw.transform import beam_power
from jaxseis.workflows.tutorial_shots import MODEL, RATE, SAMPLES, shot_traces

VELOCITIES = np.linspace(100, 500, 400)


def ours(traces, offsets, f, cylindrical):
    spectra = np.fft.rfft(traces).T[np.rint(f * SAMPLES / RATE).astype(int)]
    wavenumbers = (2 * np.pi * f[:, None] / VELOCITIES).astype("f")
    return np.asarray(
        beam_power((spectra / np.abs(spectra)).astype("F"), offsets.astype("f"), wavenumbers, cylindrical)
    )


def transform():
    table("Method", "Traces", "jaxseis (ms)", "swprocess (ms)", "Speed-up", "Median difference of the peaks (%)")
    settings = {"fmin": 5, "fmax": 60}
    for name in ("phase shift", "cylindrical"):
        for count in (24, 240):
            offsets = np.linspace(10, 56, count)
            traces = shot_traces(MODEL, offsets, np.random.default_rng(0))
            sensors = [swprocess.Sensor1C(trace, 1 / RATE, x, 0, 0) for trace, x in zip(traces, offsets, strict=True)]
            theirs = partial(
                PhaseShift.transform, swprocess.Array1D(sensors, swprocess.Source(0, 0, 0)), VELOCITIES, settings
            )
            f, power = theirs()
            mine = partial(ours, traces, offsets, f, name == "cylindrical")
            apart = np.median(np.abs(VELOCITIES[mine().argmax(axis=1)] / VELOCITIES[np.abs(power).argmax(axis=0)] - 1))
            own, other = seconds(mine), seconds(theirs, 1)
            row(name, count, 1000 * own, 1000 * other, other / own, 100 * apart)

"""Processing compared with ObsPy and hvsrpy, on synthetic noise."""

import tracemalloc

import hvsrpy
import numpy as np
import obspy
from obspy.signal.array_analysis import array_processing

import jaxseis as js
from benchmarks.measure import row, seconds, table
from jaxseis.workflows import tutorial_records


def processing():
    rng, xy = np.random.default_rng(0), tutorial_records.rings(60, 170, 450)

    def array(duration):
        return tutorial_records.array_noise(tutorial_records.MODEL, xy, duration, rng).select(component="Z")

    def station(duration):
        return obspy.Stream(
            [obspy.Trace(rng.standard_normal(100 * duration), {"channel": c, "sampling_rate": 100}) for c in "NEZ"]
        )

    def our_fk(stream):
        return js.array_dispersion(
            stream, xy, method="fk", frequencies=(0.6, 2), points=10, window=51.2, velocities=(0.25, 4), limits=False
        )

    def their_fk(stream):
        for trace in stream:
            trace.stats.coordinates = dict(zip("xy", xy[trace.stats.station] / 1000, strict=True), elevation=0)
        span = {"stime": stream[0].stats.starttime, "etime": stream[0].stats.endtime, "win_len": 51.2, "win_frac": 1}
        grid = {"sll_x": -4, "slm_x": 4, "sll_y": -4, "slm_y": 4, "sl_s": 0.08, "semb_thres": -1e9, "vel_thres": -1e9}
        bands = [{"frqlow": 0.95 * f, "frqhigh": 1.05 * f} for f in np.geomspace(0.6, 2, 10)]
        return [array_processing(stream, prewhiten=0, coordsys="xy", **span, **grid, **band) for band in bands]

    def their_hv(stream):
        record = hvsrpy.SeismicRecording3C(*(hvsrpy.TimeSeries(trace.data, 0.01) for trace in stream))
        smoothing = {
            "operator": "konno_and_ohmachi",
            "bandwidth": 40,
            "center_frequencies_in_hz": np.geomspace(0.2, 20, 256),
        }
        windows = hvsrpy.preprocess([record], hvsrpy.settings.HvsrPreProcessingSettings(window_length_in_seconds=60))
        return hvsrpy.process(
            windows, hvsrpy.settings.HvsrTraditionalProcessingSettings(smoothing=smoothing)
        ).mean_curve()

    table(
        "Processing of 30 min of noise",
        "jaxseis (s)",
        "Other code",
        "Other code (s)",
        "Speed-up",
        "Relative time, 10× longer record",
        "Extra working memory (MB)",
        "Extra size of the record (MB)",
    )
    for name, make, function, peer_name, peer in (
        ("F-K, 10 stations, 10 bands, 101² grid", array, our_fk, "ObsPy", their_fk),
        ("H/V, 100 Hz", station, js.hv, "hvsrpy", their_hv),
    ):
        streams, costs, peaks = (make(1800), make(18000)), [], []
        for stream in streams:
            costs.append(seconds(lambda: function(stream), 3))  # noqa: B023
            tracemalloc.start()
            function(stream)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        theirs = seconds(lambda: peer(streams[0]), 2)  # noqa: B023
        sizes = [sum(trace.data.nbytes for trace in stream) / 1e6 for stream in streams]
        row(
            name,
            costs[0],
            peer_name,
            theirs,
            theirs / costs[0],
            f"{costs[1] / costs[0]:.1f}×",
            peaks[1] - peaks[0],
            sizes[1] - sizes[0],
        )

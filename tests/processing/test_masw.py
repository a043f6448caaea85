"""From shots to a curve: waves of a known model, under the faults of real spreads and headers."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from scipy.special import hankel1

import jaxseis as js
from jaxseis.io.formats.shot_files import read_gathers
from jaxseis.processing.masw.transform import wave_phase
from jaxseis.workflows.sampling import prepare_sampling
from jaxseis.workflows.tutorial_shots import MODEL, RATE, SAMPLES, shot_traces, write_shot

X = 2.0 * np.arange(24)


def shot(name, source=-10, x=X, change=lambda traces: traces, seed=0):
    write_shot(Path(name), change(shot_traces(MODEL, np.abs(x - source), np.random.default_rng(seed))), source, x)
    return name


def error(curve):
    f, velocity = curve.table["frequency_hz"], curve.table["velocity_km_s"]
    assert f[0] < 11 and f[-1] > 40
    return np.abs(velocity / js.phase_velocity(MODEL, 1 / f) - 1).max()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_cylindrical_phase_is_that_of_the_hankel_function():
    kr = np.geomspace(0.1, 100, 2000)
    np.testing.assert_allclose(wave_phase(kr, True) - np.pi / 4, np.unwrap(np.angle(hankel1(0, kr))), atol=0.01)


@pytest.mark.parametrize("method", ["cylindrical", "phase-shift"])
def test_forward_and_reverse_shots_on_an_uneven_spread_with_a_late_trigger(method):
    x = np.r_[np.arange(8), 8 + 3 * np.arange(16)] + np.random.default_rng(0).uniform(-0.2, 0.2, 24).round(2)
    late = shot("b.sgy", -8, x, lambda traces: np.roll(traces, 9, axis=1), seed=1)
    curve = js.masw([shot("a.sgy", -8, x), late, shot("c.sgy", 65, x, seed=2)], method=method)
    assert error(curve) < 0.02 and (curve.settings["sources"], curve.settings["blows"]) == (2, 3)
    assert "mode" not in curve.settings


def test_dead_clipped_and_reversed_traces_are_named_and_do_no_harm():
    def spoil(traces):
        traces[0] = np.clip(traces[0], *(0.2 * np.abs(traces[0]).max() * np.array([-1, 1])))
        traces[6], traces[11] = 0, -traces[11]
        return traces

    with pytest.warns(js.InputWarning) as caught:
        curve = js.masw(shot("a.sgy", change=spoil))
    said = "\n".join(str(item.message) for item in caught)
    assert "trace 7 (dead) was left out of a.sgy" in said and "trace 1 (clipped) was left out of" in said
    assert "trace 12 has the opposite polarity" in said
    assert error(curve) < 0.02


def test_a_curve_that_jumps_is_an_effective_mode_without_a_label_and_merges_with_an_arrays():
    f = np.fft.rfftfreq(SAMPLES, 1 / RATE)
    spectra = np.exp(-2j * np.pi * f * (0.05 + (X[:, None] + 10) / np.where(f < 25, 150, 210)) - f / 30)
    write_shot(Path("a.sgy"), np.fft.irfft(spectra), -10, X)
    js.write(curve := js.masw("a.sgy", method="phase-shift"), "curve.csv")
    f, velocity, _ = curve.table.values()
    assert velocity[f < 23] == pytest.approx(0.15, rel=0.02) and velocity[f > 27] == pytest.approx(0.21, rel=0.02)
    assert f[0] < 8 and f[-1] > 60
    (data,) = prepare_sampling("curve.csv").problem.data
    assert data.details()["aperture_km"] == pytest.approx(0.046) and data.details()["axis"] == "frequency"
    array = js.Curve("dispersion", {"frequency_hz": f[:5] / 3, "velocity_km_s": velocity[:5]}, {"aperture_km": 0.1})
    assert js.merge_curves([curve, array], sigma_relative=0.05).settings["mode"] == "effective"


def test_text_and_other_headers_give_the_same_curve(cli):
    expected = js.masw(shot("a.sgy")).table["velocity_km_s"]
    stream = obspy.read("a.sgy", unpack_trace_headers=True)
    np.savetxt("bare.txt", columns := np.array([trace.data for trace in stream]).T)
    cli("masw", "bare.txt", "-o", "c.csv", "--rate", RATE, "--spacing", 2, "--source", -10)
    np.savetxt("timed.csv", np.c_[2 * np.arange(SAMPLES), columns[:, ::-1]], delimiter=",", header="time_ms,a,b")
    for trace, x in zip(stream, X, strict=True):
        header = trace.stats.segy.trace_header
        header.group_coordinate_x = header.source_coordinate_x = 0
        header.distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group = int(x + 10)
    stream.write("offsets.sgy", "SEGY")
    stream.stats.binary_file_header.measurement_system = 2
    stream.write("feet.sgy", "SEGY")
    for curve in (js.masw("timed.csv", receivers=X[::-1], source=-10), js.masw("offsets.sgy")):
        assert curve.table["velocity_km_s"] == pytest.approx(expected, rel=1e-3)
    assert js.masw("feet.sgy").settings["aperture_km"] == pytest.approx(0.046 * 0.3048)
    assert prepare_sampling("c.csv").problem.data[0].observed[::-1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("empty.sgy", {}, "empty"),
        ("cut.sgy", {}, "cut.sgy"),
        ("bare.txt", {}, "give --rate"),
        ("bare.txt", {"rate": RATE}, "receiver positions are missing"),
        ("bare.txt", {"rate": RATE, "spacing": 2}, "give --source"),
        ("a.sgy", {"source": 56}, "travel towards the stated source"),
        ("a.sgy", {"receivers": [0, 1], "source": -5}, "24 traces, but 2 receiver positions"),
        ("a.sgy", {"source": [1, 2]}, "one for each"),
        ("noise.sgy", {}, "has no clear ridge"),
    ],
)
def test_bad_shots_get_one_message(name, options, cause):
    whole = Path(shot("a.sgy")).read_bytes()
    for other, size in (("empty", 0), ("cut", 50_000)):
        Path(f"{other}.sgy").write_bytes(whole[:size])
    shot("noise.sgy", change=lambda traces: np.random.default_rng(0).normal(size=traces.shape))
    np.savetxt("bare.txt", shot_traces(MODEL, X + 10, np.random.default_rng(0)).T[:200])
    with pytest.raises(js.InputError, match=cause):
        js.masw(name, **options)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("", "", None), ("1,2,0.000", "1,n/a,0.000", "line 2: 'n/a' is not"), ("0.004", "nan", "does not increase")],
)
def test_time_may_be_any_column_and_a_damaged_row_is_no_header(tmp_path, old, new, cause):
    rows = "".join(f"{n % 2 + 1},2,{0.002 * n:.3f},4,5,6\n" for n in range(40))
    (path := tmp_path / "shot.csv").write_text("a,b,time_s,c,d,e\n" + rows.replace(old, new, 1))
    if cause:
        with pytest.raises(js.InputError, match=cause):
            read_gathers(path, 500)
    else:
        (gather,) = read_gathers(path)
        assert (gather.traces[:, 0].tolist(), gather.rate) == ([1, 2, 4, 5, 6], pytest.approx(500))


def test_a_reverse_shot_is_not_stacked_with_a_forward_one():
    with pytest.raises(js.InputError, match="b.sgy: the waves travel towards the stated source"):
        js.masw([shot("a.sgy"), shot("b.sgy", 56)], spacing=2, source=-10)


def test_a_file_cut_between_traces_is_noticed():
    Path("cut.sgy").write_bytes(Path(shot("a.sgy")).read_bytes()[: 3600 + 20 * (240 + 4 * SAMPLES)])
    with pytest.warns(js.InputWarning, match="20 traces and should have 24"):
        js.masw("cut.sgy")


def test_field_shots_meet_their_authors_curves(field):
    f, velocity, _ = js.masw(field / "wghs-masw/*.dat").table.values()
    theirs, band = np.loadtxt(field / "wghs-array/reference/nz_wghs_rayleigh_0.txt").T, (f > 10) & (f < 50)
    assert f[0] < 10 and f[-1] > 48 and np.median(np.abs(1e3 * velocity * np.interp(f, *theirs[:2]) - 1)[band]) < 0.04
    f, velocity, _ = js.masw(field / "oysand-masw/*.dat").table.values()
    wavelength, _, *bounds = np.loadtxt(field / "oysand-dc/Oysand_dc.txt", skiprows=1).T / 1000
    low, high = (np.interp(velocity / f, wavelength, bound) for bound in bounds)
    assert len(f) > 30 and np.mean((low <= velocity) & (velocity <= high)) > 0.9
    Path("cut.dat").write_bytes((field / "wghs-masw/6.dat").read_bytes()[:-2000])
    with pytest.raises(js.InputError, match="may be truncated"):
        js.masw("cut.dat")

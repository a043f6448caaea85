"""Love waves, mixed modes and the diffuse field on public data, found through JAXSEIS_FIELD_DATA."""

import numpy as np
import obspy
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.mode_mixing import effective_velocity
from jaxseis.workflows.inverting import prepare
from tests.helpers import example, field_config

pytestmark = pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")


def beam_peaks(path, f):
    """The velocity in km/s at which the phase-shift image of a gather is highest."""
    gather, trials = obspy.read(path, "SU", byteorder=">"), np.geomspace(50, 400, 1000)
    headers = [trace.stats.su.trace_header for trace in gather]
    x = np.abs([h.group_coordinate_x - h.source_coordinate_x for h in headers])
    x = x / abs(headers[0].scalar_to_be_applied_to_all_coordinates)
    spectra = np.exp(-2j * np.pi * np.outer(f, gather[0].times())) @ np.transpose([trace.data for trace in gather])
    steering = np.exp(2j * np.pi * f[:, None, None] * x / trials[:, None])
    return 1e-3 * trials[np.abs(np.einsum("fvx,fx->fv", steering, spectra / np.abs(spectra))).argmax(axis=1)]


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.usefixtures("float64")
def test_effective_curves_follow_the_peaks_of_gathers(field, number):
    """Above 38 Hz the slowest waves are aliased. Models 2 and 3 have reversals."""
    folder, f = field / "masw-synthetic", np.geomspace(6, 38, 50)
    rows = np.loadtxt(folder / "true_models.csv", delimiter=",", skiprows=1)
    model = js.LayeredModel(*rows[rows[:, 0] == number, 1:].T / 1000)
    columns = js.LayeredModel(*(x[:, None] for x in model[:4]))
    effective = compiled(0, 4, level=CompileLevel.HASTY)(effective_velocity)(
        "rayleigh", columns, f, 0.046 + 0 * f, False
    )[:, 0]
    peaks = np.array([beam_peaks(path, f) for path in sorted(folder.glob(f"model_{number}/*.su"))])
    errors, fundamental = np.abs(effective / peaks - 1), np.abs(js.phase_velocity(model, 1 / f) / peaks - 1)
    assert np.median(errors) < 0.01
    assert np.mean(errors < 0.05) > 0.88
    assert number == 1 or np.mean(fundamental < 0.05) < np.mean(errors < 0.05) - 0.1


@pytest.fixture(scope="module")
def wellington(field):
    """STN14 is faulty for the first seven minutes."""
    records = js.read_records(field / "wghs-array/nz_wghs_c50/*")
    places = js.read_coordinates(field / "wghs-array/coordinates/nz_wghs_c50.txt")
    curves = [js.array_dispersion(records, places, wave=wave, start=420) for wave in ("rayleigh", "love")]
    return *curves, js.hv(records.select(station="STN19"), start=420)


@pytest.mark.slow
def test_the_love_curve_agrees_with_geopsys_picks(field, wellington):
    lines = (field / "wghs-array/fk/nz_wghs_c50_rtbf-3c.max").read_text().splitlines()
    f, slowness = np.array([line.split()[1:4:2] for line in lines if line[:1].isdigit() and " Love " in line], float).T
    theirs = [np.median(slowness[f == frequency]) for frequency in np.unique(f)]
    ours = wellington[1].table
    errors = 1e3 * ours["velocity_km_s"] * np.interp(ours["frequency_hz"], np.unique(f), theirs) - 1
    assert ours["frequency_hz"][0] < 4.5 < 7.5 < ours["frequency_hz"][-1]
    assert np.median(np.abs(errors)) < 0.06
    assert any("9 of the 9 sensors point the same way" in finding for finding in wellington[1].findings)


@pytest.mark.slow
def test_rayleigh_love_and_hv_invert_together(field, wellington):
    tables = {f"data.{number}.table": curve for number, curve in enumerate(wellington, 1)}
    result = js.invert(
        field_config(field, "wghs_joint", **tables), {"search": {"runs": 1, "generations": 60, "polish": False}}
    )
    assert max(fit.misfit for fit in result.site().fits) < 1


def test_geopsys_settings_and_its_peak(field):
    entry = {"theory": "diffuse", "file": str(field / "hv-noise-ut/UT_STN11_c050.hv")}
    job = prepare(example("kanto", data=[entry | {"kind": "hv"}, entry | {"kind": "hv_peak"}]))
    curve, peak = job.problem.data
    assert (curve.horizontals, curve.smoothing, curve.windows) == ("quadratic", ("konno_ohmachi", 40), 30)
    assert_allclose(peak.observed, 0.708, rtol=0.01)
    assert job.notes == []

"""Public field data, found through JAXSEIS_FIELD_DATA."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.dispersion_points import dispersion_curve
from jaxseis.io.formats.ratio_files import ratio_curve
from jaxseis.io.formats.rf_files import Wanted, read_stacks
from jaxseis.io.tables import headers
from jaxseis.io.tables.reader import read_table
from jaxseis.workflows.inverting import prepare
from tests.helpers import example, field_config

pytestmark = pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")


@pytest.mark.slow
@pytest.mark.long
def test_the_moho_under_seoul(field):
    assert abs(js.invert(field_config(field, "snu")).best.thickness.sum() - 30) < 2


@pytest.mark.slow
def test_the_bedrock_at_mirandola(field):
    result = js.invert(field_config(field, "mirandola"))
    assert abs(result.best.thickness.sum() - 0.118) < 0.012
    assert result.misfit < 0.123


@pytest.mark.parametrize("station", ["chb002", "chb003"])
@pytest.mark.slow
def test_k_net_records_run_to_a_profile(field, station):
    result = js.invert(field_config(field, station), {"search.runs": 1})
    fit = result.site().fits[0]
    assert fit.misfit < 0.6 * np.sum(fit.observed[fit.x >= fit.details["misfit_start"]] ** 2)


@pytest.mark.slow
def test_the_first_resonance_of_fksh11(field):
    curve = js.borehole_ratio(js.read_records(field / "kiknet-borehole/*/*"), depth=0.118)
    best, f = (
        js.invert(
            field_config(field, "fksh11", **{"data.1.table": curve, "search.runs": 1, "search.generations": 40})
        ).best,
        np.linspace(0.8, 2, 600),
    )
    resonance = f[np.abs(js.sh_transfer(best, f, reference=0.118)).argmax()]
    assert_allclose(resonance, 1.42, rtol=0.05)


def test_receiver_functions_agree_with_the_rf_packages(field):
    theirs = read_stacks([field / "oplo-netherlands/00_rf_data.h5"], Wanted(0.99))[0]
    records = js.read_records(field / "oplo-netherlands/sac_events/*")
    ours = js.stack_receiver_functions(records, method="iterative", gauss=0.99, prefilter=(0.05, 1.25), min_snr=0)
    assert ours.settings["events"] == 11
    assert np.corrcoef(ours.table["amplitude"], np.interp(ours.table["time_s"], *theirs[:2]))[0, 1] > 0.95
    assert_allclose(ours.settings["slowness"], theirs.slowness, rtol=0.01)


def test_k_net_records_give_a_receiver_function(field):
    curve = js.stack_receiver_functions(js.read_records(field / "knet-kiknet/CHB003*"), band=(0.2, 2))
    assert "picked automatically at 3.9" in curve.findings[1]
    assert 0.02 < curve.settings["slowness"] < 0.03


@pytest.mark.parametrize(("method", "tolerance"), [("capon", 0.05), ("spac", 0.1)])
@pytest.mark.slow
def test_the_wellington_array(field, cli, method, tolerance):
    folder = field / "wghs-array"
    cli(
        "array",
        folder / "nz_wghs_c50/*",
        "--coordinates",
        folder / "coordinates/nz_wghs_c50.txt",
        "--method",
        method,
        "-o",
        "curve.csv",
    )
    ours = prepare(field_config(field, "wghs", **{"data.1.file": str(folder.cwd() / "curve.csv")})).problem.data[0]
    f, slowness, _ = np.loadtxt(folder / "reference/nz_wghs_rayleigh_0.txt").T
    band = (ours.x > 1 / 9) & (ours.x < 1 / 3) if method == "capon" else slice(None)
    assert 1 / ours.x.max() < 3.2 < 9 < 1 / ours.x.min()
    assert np.median(np.abs(1e3 * ours.observed * np.interp(1 / ours.x, f, slowness) - 1)[band]) < tolerance
    if method == "capon":
        assert js.invert(field_config(field, "wghs", **{"data.1.file": str(folder.cwd() / "curve.csv")})).misfit < 0.1


def test_hv_agrees_with_geopsy(field):
    records, theirs = (
        js.read_records(field / "hv-noise-ut/*.miniseed"),
        np.loadtxt(field / "hv-noise-ut/UT_STN11_c050.hv"),
    )
    ours = js.hv(records, window=59.99, frequencies=(0.3, 40), points=2048, reject=0).table
    assert np.median(np.abs(ours["hv"] / theirs[:, 1] - 1)) < 0.02
    assert np.median(np.abs(ours["sigma_ln"] / np.log(theirs[:, 3] / theirs[:, 1]) - 1)) < 0.05
    assert_allclose(js.hv(records).settings["f0_hz"], 0.708, rtol=0.05)


HZ, SECONDS = ["frequency_hz", "velocity_m_s"], ["period_s", "velocity_km_s"]


@pytest.mark.parametrize(
    ("pattern", "columns", "first"),
    [
        ("format-samples/bayhunter/st3_?disp*", SECONDS, (1.0, 2.6802)),
        ("format-samples/cps/*.dsp", None, (4.0, 3.1737)),
        ("format-samples/cps/disp.d", None, (4.0, 3.5204)),
        ("format-samples/geopsy/example*", None, (1 / 2.1605023, 0.3240753)),
        ("format-samples/geopsy/*tar1*", None, (1 / 1.611716, 0.2417574)),
        ("format-samples/geopsy/*complex.target", None, None),
        ("format-samples/geopsy/from_geopsy_dc.txt", None, (10, 1e-3 / 0.000334532973)),
        ("mirandola-dc/*", HZ, (1 / 0.82592574, 1.2105713)),
        ("oysand-dc/Oysand_dc.txt", None, (1.8869 / 109.622, 0.109622)),
        ("snu-korea/nnall.dsp", None, (22.44, 3.7014)),
        ("wghs-array/reference/*", ["frequency_hz", "slowness_s_m", "sigma_factor"], (1 / 2.5269646, 0.5132057)),
    ],
)
def test_dispersion_files_load(field, pattern, columns, first):
    curves = [dispersion_curve(dispersion_table(path, columns)) for path in sorted(field.glob(pattern))]
    assert all(0.05 < curve.velocity.min() <= curve.velocity.max() < 5 for curve in curves)
    assert first is None or (curves[0].period[0], curves[0].velocity[0]) == pytest.approx(first, rel=1e-6)
    if "example" in pattern or "tar1" in pattern:  # one curve in three formats
        assert len(curves) == 3
        assert_allclose([curve[1:4] for curve in curves], [curves[0][1:4]] * 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("pattern", "columns", "first"),
    [
        ("format-samples/bayhunter/st3_mod.dat", None, (5, 4.671, 2.7, 2.2647)),
        ("format-samples/cps/CUS.mod", None, (1, 5, 2.89, 2.5, 1 / 0.00172)),
        ("format-samples/cps/modl.out", None, (1, 5.0012, 2.8908, 2.5002)),
        ("format-samples/geopsy/from_geopsy_gm*", None, (0.00068, 0.1967, 0.1203, 2)),
        ("snu-korea/start.mod", None, (2, 8.0398, 4.4844, 3.3248, 849, 600)),
        ("snu-korea/reference/*", None, (2,)),
        ("oysand-dc/Oysand_initial.csv", None, (0.0008, 0.119 * 3.5**0.5, 0.119, 1.85)),
        (
            "hv-line-ferrara/MODEL/*",
            ["vp_m_s", "vs_m_s", "density_g_cm3", "thickness_m", "qp", "qs"],
            (0.010262435, 1.5339479),
        ),
    ],
)
def test_model_files_load(field, pattern, columns, first):
    models = [js.read_model(path, columns) for path in sorted(field.glob(pattern))]
    assert [x[0] for x in models[0][: len(first)]] == pytest.approx(first)


def test_hv_and_receiver_function_files_load(field):
    geopsy = ratio_curve(read_table(field / "hv-noise-ut/UT_STN11_c050.hv", headers.HV))
    assert_allclose([x[0] for x in geopsy[1:]], [0.3, 1.44719, np.log(2.00152 / 1.44719)], rtol=1e-4)
    line = prepare(field_config(field, "ferrara")).problem.line
    assert (line.names[0], line.x[0], len(line.x)) == ("sito_06", 4.965, 8)
    tromino = ratio_curve(read_table(field / "hv-line-ferrara/DATA/sito_06.asc", headers.HV))
    assert_allclose([tromino.frequency[0], tromino.value[0]], [0.1068115, 2.1742204649])
    sac, h5 = (
        read_stacks(sorted(field.glob(f"oplo-netherlands/{name}")), Wanted(0.99))[0]
        for name in ("sac_rf_Moho/*", "rf_Moho.h5")
    )
    assert_allclose(sac[:3], h5[:3], atol=1e-3)
    seoul = read_stacks(sorted(field.glob("snu-korea/rf/*.1.0")), Wanted())[0]
    assert (seoul.gauss, seoul.time[seoul.amplitude.argmax()]) == (1, pytest.approx(0, abs=0.11))


@pytest.mark.parametrize(
    ("kind", "name", "cause"),
    [
        ("dispersion", "format-samples/seis_filo/disper_obs.txt", "does not list its periods"),
        ("dispersion", "wghs-array/fk/nz_wghs_c50_hfk-vt.max", "picks for each window"),
        ("dispersion", "format-samples/geopsy/mspac_c0.max", "picks for each window"),
        ("dispersion", "oysand-dc/Oysand_c_list.txt", "no header"),
        ("receiver_function", "format-samples/seis_filo/recv_func_obs.sac", "amplitude scale"),
        ("receiver_function", "oplo-netherlands/00_eq_data.h5", "records, not receiver functions"),
        ("receiver_function", "snu-korea/rf/*", "different Gaussian widths"),
        ("hv", "hv-noise-ut/UT_STN11_c50_single_a.hv", "sigma is 0"),
    ],
)
def test_other_files_are_refused_with_the_reason(field, kind, name, cause):
    with pytest.raises(js.InputError, match=cause):
        prepare(example("kanto", data=[{"kind": kind, "file": str(field / name)}]))


def test_bayhunters_receiver_function_is_said_not_to_be_radial(field):
    entry = {
        "kind": "receiver_function",
        "columns": ["time_s", "amplitude"],
        "gauss": 1,
        "slowness": 0.0576,
        "sigma": 0.01,
    }
    job = prepare(field_config(field, "snu", data=[entry | {"file": "format-samples/bayhunter/st3_prf.dat"}]))
    assert "SV over P" in job.notes[0]


ALARMS = "machinery|clipped|reversed|rotated|misoriented|mirror|coarse|ambient noise|is noisy|wide range of|peak moves"
ALARMS += "|differ in shape|different azimuths|constant for"


def alarms(curve):
    return [text for key, text in curve.settings.items() if key.startswith("warning") and re.search(ALARMS, text)]


def test_sound_records_raise_no_alarm(field):
    def read(pattern):
        return js.read_records(field / pattern)

    array, places = (
        read("wghs-array/nz_wghs_c50/*"),
        js.read_coordinates(field / "wghs-array/coordinates/nz_wghs_c50.txt"),
    )
    curves = [js.hv(read("hv-noise-ut/*.miniseed")), js.hv(read("format-samples/saf/*"))]
    curves += [js.hv(array, coordinates=places, start=420), js.array_dispersion(array, places, start=420)]
    curves += [js.stack_receiver_functions(read("oplo-netherlands/sac_events/*"), gauss=a) for a in (1, 2.5)]
    curves += [js.borehole_ratio(read("kiknet-borehole/*/*")), js.borehole_ratio(read("knet-kiknet/NGNH*"))]
    curves += [js.hv(read("knet-kiknet/CHB002*"), coda=5), js.stack_receiver_functions(read("knet-kiknet/CHB003*"))]
    assert [alarms(curve) for curve in curves] == [[]] * len(curves)


def test_real_faults_raise_one(field):
    """STN14 lies at the end of its range for its first six minutes."""
    assert "clipped in 6 of 35" in alarms(js.hv(js.read_records(field / "wghs-array/nz_wghs_c50/*STN14*")))[0]
    assert "25 Hz" in alarms(js.hv(js.read_records(field / "hv-noise-ut/*.miniseed"), frequencies=(0.3, 40)))[
        0
    ].replace(", 25.4", "")
    for name in ("CHB002", "CHB003", "NGNH31"):
        stream = js.read_records(field / f"knet-kiknet/{name}*")
        assert "names an earthquake" in alarms(js.hv(stream, window=30))[0]

import io
import tarfile

import numpy as np
import obspy
import obspy.io.sac
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.workflows.inverting import prepare
from tests.helpers import KANTO, damped, example

F, C, COV = np.array([0.5, 1, 2.0]), np.array([1500, 900, 600.0]), 0.05
FACTOR = ((1 + COV) + 1 / (1 - COV)) / 2


def loaded(**entry):
    return prepare(example("kanto", data=[entry])).problem.data


def target(version):
    container, point, wave = (
        ("ModalCurveTarget", "StatPoint", "polarisation")
        if version == 2
        else ("DispersionTarget", "RealStatisticalPoint", "polarization")
    )
    rows = [
        (f, 1 / c, COV / (1 - COV**2) / c if version == 2 else FACTOR, "true") for f, c in zip(F, C, strict=True)
    ] + [(9, 1, 1, "false")]
    points = "".join(
        f"<{point}><x>{x}</x><mean>{m}</mean><stddev>{s}</stddev><valid>{v}</valid></{point}>" for x, m, s, v in rows
    )
    mode = f"<Mode><slowness>Phase</slowness><{wave}>Rayleigh</{wave}><index>0</index></Mode>"
    curve = f'<{container} type="dispersion"><ModalCurve>{mode}{points}</ModalCurve></{container}>'
    xml = f"<Dinver><TargetList>{curve}</TargetList></Dinver>".encode("utf-16")
    packed, member = io.BytesIO(), tarfile.TarInfo("contents.xml")
    member.size = len(xml)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(xml))
    return packed.getvalue()


def lines(header, row):
    return "\n".join([header, *(row(f, c) for f, c in zip(F, C, strict=True))]).encode()


@pytest.mark.parametrize(
    "content",
    [
        target(2),
        target(3),
        lines("#Frequency,Velocity,Velstd", lambda f, c: f"{f},{c},{c * COV}"),
        lines(
            "# | Frequency (Hz) | Slowness (s/m) | Stddev (s/m) | Weight |",
            lambda f, c: f"{f} {1 / c} {COV / (1 - COV**2) / c} 1",
        ),
        lines("# | Frequency (Hz) | Slowness (s/m) | Stddev | Weight |", lambda f, c: f"{f} {1 / c} {FACTOR} 1 1"),
        lines("", lambda f, c: f"SURF96 R C T 0 {1 / f} {c / 1e3} {c * COV / 1e3:.5E} 7.1"),
        lines("", lambda f, c: f"MFT96 R C 0 {1 / f} {c / 1e3} {c * COV / 1e3} 400 12"),
    ],
    ids=["target 2", "target 3", "swprepost", "geopsy 2", "geopsy 3", "surf96", "mft96"],
)
def test_one_curve_in_every_format(tmp_path, content):
    (tmp_path / "curve").write_bytes(content)
    (data,) = loaded(kind="dispersion", file=str(tmp_path / "curve"))
    assert_allclose([data.x, data.observed, data.sigma], np.array([1 / F, C / 1e3, C * COV / 1e3])[:, ::-1], rtol=1e-9)


def test_a_mixed_surf96_file_is_split_or_selected(tmp_path):
    path = tmp_path / "mixed.dsp"
    path.write_text(
        "SURF96 R C X 0 2 1.0 .1\nSURF96 L U X 1 1 0.8 .1\n\nSURF96 R C X 1 1 1.2 .1\nSURF96 R C X 0 2 1.1 .1\n"
    )
    parts = loaded(kind="dispersion", file=str(path))
    assert [(d.wave, d.velocity_type, d.modes.tolist(), d.weight) for d in parts] == [
        ("rayleigh", "phase", [0, 0, 1], 0.75),
        ("love", "group", [1], 0.25),
    ]
    assert loaded(kind="dispersion", file=str(path), velocity="phase", mode=1)[0].observed.tolist() == [1.2]
    with pytest.raises(js.InputError, match="no point is left.*love group mode 1"):
        loaded(kind="dispersion", file=str(path), wave="love", mode=0)


@pytest.mark.parametrize("name", ["model.csv", "model.mod", "model.txt"])
def test_models_are_read_as_they_were_written(tmp_path, name):
    model = damped(KANTO)._replace(q_exponent=np.full(4, 0.5))
    js.write(model, tmp_path / name)
    count = 4 if name.endswith("txt") else 7
    assert_allclose(js.read_model(tmp_path / name)[:count], model[:count], rtol=1e-6)
    with pytest.raises(js.InputError, match="already exists"):
        js.write(model, tmp_path / name)


def test_a_water_layer_in_a_model_file(tmp_path):
    (tmp_path / "sea.txt").write_text("2\n50 1500 0 1000\n0 3000 1500 2200\n")
    assert_allclose(js.read_model(tmp_path / "sea.txt")[:4], [[0.05, 0], [1.5, 3], [0, 1.5], [1, 2.2]])
    (tmp_path / "sea.txt").write_text("2\n50 1500 0 1900\n0 3000 1500 2200\n")
    with pytest.raises(js.InputError, match="sea.txt, line 2: .*not those of water"):
        js.read_model(tmp_path / "sea.txt")


TIME = np.arange(400) * 0.05 - 5
PULSE = 0.4 * np.exp(-((2.5 * TIME) ** 2))
CONVENTIONS = {
    "cps": (2.5 / np.pi**0.5, {"b": -5, "a": 438, "kuser0": "Rftn", "user0": 2.5, "user4": 0.06}, {}),
    "seispy": (2.5 / np.pi**0.5, {"b": -5, "a": 0, "kuser0": "Ray Para", "user0": 0.06, "user1": 2.5}, {}),
    "rf": (1, {"b": 0, "a": 5, "kuser0": "rf", "kuser1": "P", "user0": 20, "user1": 0.06 * 111.19493}, {"gauss": 2.5}),
}


def write_sac(path, data, sac, channel="BHR"):
    obspy.io.sac.SACTrace(data=data.astype(np.float32), delta=0.05, kcmpnm=channel, **sac).write(str(path))


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_receiver_functions_of_each_convention_stack_alike(tmp_path, convention):
    scale, sac, keys = CONVENTIONS[convention]
    for number, factor in enumerate((0.9, 1.0, 1.1)):
        write_sac(tmp_path / f"{number}.sac", PULSE * scale * factor, sac)
    entry = {"kind": "receiver_function", "file": str(tmp_path / "*.sac"), "sigma_floor": 0.01}
    (data,) = loaded(**entry, **keys)
    assert_allclose([data.x, data.observed, data.sigma], [TIME, PULSE, np.maximum(0.1 * PULSE, 0.01)], atol=1e-5)
    assert (data.gauss, data.settings["slowness"].low) == (2.5, pytest.approx(0.06))
    with pytest.raises(js.InputError, match="filter is not known" if keys else "different Gaussian widths"):
        loaded(**entry, **({} if keys else {"gauss": 1.0}))
    write_sac(tmp_path / "q", PULSE, sac, "BHQ")
    entry |= keys | {"file": str(tmp_path / "q")}
    if convention == "rf":
        assert loaded(**entry)[0].components == ("P", "lq")
    else:
        with pytest.raises(js.InputError, match="do not state how the trace was rotated"):
            loaded(**entry)


def test_traces_that_all_vanish_before_p_do_not_claim_to_be_exact_there(tmp_path):
    scale, sac, _ = CONVENTIONS["cps"]
    for number in range(3):
        write_sac(tmp_path / f"{number}.sac", scale * (PULSE + 0.03 * number * (TIME > 1)), sac)
    (data,) = loaded(kind="receiver_function", file=str(tmp_path / "*.sac"))
    assert_allclose(data.sigma[[0, -1]], [0.009, 0.03], rtol=1e-4)


def test_a_damaged_record_gets_its_own_readers_reason(tmp_path):
    write_sac(tmp_path / "cut.sac", PULSE, {})
    (tmp_path / "cut.sac").write_bytes((tmp_path / "cut.sac").read_bytes()[:1000])
    with pytest.raises(js.InputError, match="cut.sac: the file looks like SAC.*size"):
        js.read_records(tmp_path / "cut.sac")
    obspy.Stream([obspy.Trace(PULSE)]).write(str(tmp_path / "pickled"), "PICKLE")
    with pytest.raises(js.InputError, match="not in a waveform format"):
        js.read_records(tmp_path / "pickled")


def test_sesame_ascii(tmp_path):
    head = "SESAME ASCII data format (saf) v. 1\nSAMP_FREQ = 50\nNDAT = 2\nSTART_TIME = 2021 1 2 3 4 5.5\nSTA_X =\n"
    (tmp_path / "a.saf").write_text(
        head + "CH0_ID = V\nCH1_ID = N\nCH2_ID = E\nNORTH_ROT = 30\n####---\n1 2 3\n4 5 6\n"
    )
    z, n, e = js.read_records(tmp_path / "a.saf")
    assert (z.stats.channel, n.data.tolist(), e.stats.azimuth, str(z.stats.endtime)) == (
        "Z",
        [2, 5],
        120,
        "2021-01-02T03:04:05.520000Z",
    )

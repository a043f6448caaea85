import shutil

import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.workflows.inverting import prepare
from tests.helpers import EXAMPLES, example


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(EXAMPLES / "kanto", tmp_path / "kanto") / "site.toml"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "thickness = [0.1, 1.0]",
            "thicknes = [0.1, 1.0]",
            "model.layers[1].thicknes: unknown key; did you mean 'thickness'?",
        ),
        ("incidence =", "incidense =", "data[2].incidense: unknown key; did you mean 'incidence'?"),
        ('"phase.csv"', '"phaze.csv"', "phaze.csv: no such file"),
        ("[0.8, 1.8]", "[1.8, 0.8]", "model.layers[2].vs: the bounds [1.8, 0.8] are reversed"),
        (
            "vs = 3.0,",
            "vs = 3.0, vp = 3.1,",
            "model.layers[4]: within its bounds, Vp 3.1 km/s with Vs 3 km/s is impossible",
        ),
        ("vs = [0.3, 0.8]", "vs = 0", "are not those of water"),
        ("vs = [0.3, 0.8]", "vs = [300, 800]", 'units = "m"'),
        ("vs = [0.3, 0.8]", "vs = nan", "model.layers[1].vs: expected a number"),
        ("density = 1.8", "density = 1800", "check the units"),
        ('"dispersion"', '"dispersoin"', "data[1].kind: 'dispersoin' is not one of"),
        ("incidence = 40", "slowness = 6.4", "s/km, not s/deg"),
        ("incidence = 40", "", "the ray parameter is not known"),
        ("[model]", "[model]\nshared = ['vp']", '"vp" is not searched'),
        ("[model]", "[search]\npopulation = 3000000\n[model]", "the limit is 4,000,000"),
        ("[model]", "[search]\nbits = 4\n[model]", "bits belongs to method 'ga'"),
        ("[model]", 'units = "m"\n[model]', "check the units"),
        ('kind = "dispersion"', 'kind = "dispersion"\ndispersion = 1', "data[1].dispersion: unknown key"),
        ("vs = 3.0,", "vs = 3.0, vp = { ratio = 1.5 }, poisson = [0.4, 0.45],", "no Vp/Vs satisfies both"),
        ("[model]", "[model", "not valid TOML"),
    ],
)
def test_one_clear_message_and_status_2(cli, site, old, new, cause):
    site.write_text(site.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")
    message = cli("invert", site, "-o", "out", status=2)
    assert message.startswith(f"error: {site}: ")
    assert cause in message
    assert message.count("\n") == 1
    assert not (site.parent.parent / "out").exists()


@pytest.mark.parametrize("sigma", ["0", "nan", "-1"])
def test_bad_sigma_names_its_line(cli, site, sigma):
    table = site.with_name("phase.csv")
    table.write_text(table.read_text().replace("0.06289359", sigma))
    assert "phase.csv, line 3: sigma" in cli("invert", site, "-o", "out", status=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_saved_on_windows(site, encoding):
    expected = prepare(site).provenance.fingerprint
    (site.parent / "data").mkdir()
    site.with_name("rf.csv").rename(site.parent / "data/rf.csv")
    site.write_bytes(
        site.read_text(encoding="utf-8").replace('"rf.csv"', r'"data\rf.csv"').replace("\n", "\r\n").encode(encoding)
    )
    assert prepare(site).provenance.fingerprint == expected


def test_metres_and_overrides():
    config = example("shallow")
    problem = prepare(config, {"model.layers.1.vs": 150, "data[1].sigma": 5}).problem
    assert problem.priors[0].bounds.layers[0].vs.value == (0.15, 0.15)
    assert_allclose(problem.data[0].sigma, 0.005)
    assert config == example("shallow")
    with pytest.raises(js.InputError, match="from 1 to 2"):
        prepare(config, {"data.0.sigma": 5})


def test_velocities_outside_the_bounds_are_pointed_out():
    with pytest.warns(js.InputWarning, match="lie outside"):
        assert "lie outside" in prepare(example("kanto"), {"model.layers.4.vs": 1.0, "model.layers.3.vs": 1.0}).notes[0]


@pytest.mark.parametrize(
    ("picks", "cause"), [([10, 9, 20], "out of order"), ([8, 10, 90], "not all within the record")]
)
def test_bad_picks(picks, cause):
    with pytest.raises(js.InputError, match=rf"data\[2\].*picks.*{cause}"):
        prepare(example("sh"), {"data.2.picks": picks})

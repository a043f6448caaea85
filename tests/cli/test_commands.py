import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.workflows.forward_curves import file_names
from jaxseis.workflows.inverting import prepare
from tests.helpers import EXAMPLES, KANTO, damped, example


def test_example_check_invert_and_report(cli, kanto):
    assert "kanto" in cli("example")
    cli("example", "kanto", "k")
    assert "already exists" in cli("example", "kanto", "k", status=2)
    shown = cli("check", "k/site.toml")
    assert "'velocity_km_s' as velocity" in shown
    assert "6 parameters" in shown and "The run takes roughly" in shown
    assert Path("site.check.png").exists()

    assert "lies at 2.06 km" in cli("invert", "k/site.toml", "-o", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["best"]["misfit"] == kanto.misfit
    assert (summary["acceptable"], summary["evaluations"]) == (kanto.acceptable, kanto.evaluations)
    assert len(summary["run_misfits"]) == 4
    assert_allclose([summary["best"]["thickness"], summary["mean"]["vs"]], [kanto.best.thickness, kanto.mean.vs])
    for name in ("model.csv", "model.mod", "model.geopsy.txt"):
        assert_allclose(js.read_model(f"out/{name}")[:4], kanto.best[:4], rtol=1e-6)
    files = ["predicted_1_dispersion.csv", "predicted_2_receiver_function.csv", "predicted_1_dispersion.surf96"]
    data = [{"kind": name.split("_", 2)[2].split(".")[0], "file": f"out/{name}"} for name in files]
    for again, fit in zip(prepare(example("kanto", data=data)).problem.data, kanto.site().fits * 2, strict=False):
        assert_allclose([again.x, again.observed, again.sigma], [fit.x, fit.predicted, fit.sigma], rtol=1e-6, atol=1e-9)

    page = Path("out/report.html").read_bytes()
    assert "already exists" in cli("invert", "k/site.toml", "-o", "out", status=2)
    assert "already contains" in cli("invert", "k/site.toml", "-o", "out", "--resume")
    assert "another configuration" in cli(
        "invert", "k/site.toml", "-o", "out", "--resume", "--set", "search.seed=2", status=2
    )
    Path("out/report.html").unlink()
    cli("report", "out")
    assert Path("out/report.html").read_bytes() == page
    cli("invert", "k/site.toml", "-o", "out", "--overwrite", "--set", "search.seed=2", "--no-figures")
    assert js.load("out/result.h5").provenance.search["seed"] == 2
    assert not Path("out/report.html").exists()
    cli("report", "out")
    assert "report.html" in json.loads(Path("out/summary.json").read_text())["files"]


def test_an_unwritable_folder_is_refused_before_the_work(cli):
    Path("file").write_text("")
    message = cli("invert", EXAMPLES / "kanto/site.toml", "-o", "file/out", status=2)
    assert message == "error: file/out: cannot write in this folder: not a directory\n"


@pytest.mark.slow
def test_forward_writes_curves_that_invert_reads(cli):
    js.write(damped(KANTO), "model.csv")
    cli(
        "forward",
        "model.csv",
        "-o",
        "out",
        "--periods",
        0.5,
        4.5,
        30,
        "--modes",
        2,
        "--incidence",
        40,
        "--band",
        0.2,
        2,
    )
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(file_names(False, False))
    kinds = {"love_group.csv": "dispersion", "receiver_function.csv": "receiver_function", "ellipticity.csv": "hv"}
    data = [{"kind": kind, "file": f"out/{name}", "sigma": 0.1} for name, kind in kinds.items()]
    love, rf, hv = prepare(example("kanto", data=data)).problem.data
    assert (love.wave, love.velocity_type, set(love.modes)) == ("love", "group", {0, 1})
    assert_allclose(love.observed[:30], js.group_velocity(KANTO, love.x[:30], "love"), rtol=1e-4)
    assert_allclose(
        rf.observed, js.receiver_function(damped(KANTO), rf.x, rf.settings["slowness"].low, band=rf.band), atol=1e-3
    )
    assert_allclose(np.arctan(hv.observed), np.arctan(np.abs(js.ellipticity(KANTO, 1 / hv.x))), atol=1e-4)


def test_forward_on_a_basin(cli):
    cli("forward", EXAMPLES / "basin/basin.toml", "--interface", EXAMPLES / "basin/true_interface.csv", "-o", "out")
    found, finer = (
        np.loadtxt(folder / "hv.csv", delimiter=",", skiprows=2) for folder in (Path("out"), EXAMPLES / "basin")
    )
    assert np.median(np.abs(found / finer - 1)[:, 2]) < 0.02

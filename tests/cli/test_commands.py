import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.workflows.forward_curves import file_names
from jaxseis.workflows.inverting import prepare
from tests.helpers import EXAMPLES, KANTO, damped, example

DOCS = Path(__file__).parents[2] / "docs"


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
    assert "already holds" in cli("invert", "k/site.toml", "-o", "out", "--resume")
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
    assert message == "error: file/out: cannot write here: not a directory\n"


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


@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
@pytest.mark.slow
def test_the_tutorial_goes_from_records_to_the_true_profile(cli, monkeypatch):
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line)
        monkeypatch.chdir(arguments[0]) if program == "cd" else cli(*arguments)
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, {})
    best, truth = js.load("out/result.h5").best, js.read_model("true_model.csv")
    assert_allclose([best.vs, best.thickness], [truth.vs, truth.thickness], rtol=0.05)
    posterior = js.load("posterior/result.h5").posterior
    assert posterior.converged and posterior.products["p05"][1] < 0.35 < posterior.products["p95"][1]
    assert all(Path(f"{name}.png").exists() for name in ("rf", "curve", "hv"))
    chances = json.loads(Path("posterior/summary.json").read_text())["posterior"]["classes"]["ASCE 7-22"]
    assert max(chances, key=chances.get) == "CD" and sum(chances.values()) == pytest.approx(1)
    median = np.genfromtxt("posterior/median_profile.csv", delimiter=",", names=True)
    assert median["vel_shear"][3] == pytest.approx(350, rel=0.1) and 0 < median["sigma_ln_vs"][3] < 0.3


@pytest.mark.slow
def test_the_readmes_job_converges_to_the_answer_that_it_shows(cli):
    text = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    said = "".join(cli(*shlex.split(line)) for line in re.findall(r"^jaxseis ([^#\n]*)#", text, re.MULTILINE))
    result = js.load("out/result.h5")
    assert result.posterior.converged and result.posterior.counts and "Quality: good" in said
    median, *ends = map(float, re.search(r"Vs30 is (\d+) m/s \(90 %: (\d+) to (\d+)\)", text).groups())
    vs30 = result.products["Vs30"]
    assert 1000 * vs30.p50 == pytest.approx(median, rel=0.02)
    # Other rounding gives other chains, and the interval's long upper tail then moves by some 5 %.
    assert [1000 * vs30.p05, 1000 * vs30.p95] == pytest.approx(ends, rel=0.1)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
@pytest.mark.parametrize("page", ["engine.md", "api.md"])
def test_the_python_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)), names)
    assert names["result"].quality.status != "unreliable"

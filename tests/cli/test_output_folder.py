"""What a command may replace, what it does about locks, and what ``--resume`` goes on from."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxseis as js
from jaxseis.solvers import monitor
from jaxseis.storage import atomic
from jaxseis.workflows.inverting import prepare
from jaxseis.workflows.job import Job
from jaxseis.workflows.manifest import own_files
from jaxseis.workflows.output_files import write_result
from jaxseis.workflows.output_folder import output_names
from jaxseis.workflows.sampling import prepare_sampling
from tests.helpers import DATA, EXAMPLES, KANTO, write_curve

SITE = EXAMPLES / "kanto/site.toml"
SHORT = ["--set", "sampling.temperatures=4", "--set", "model.count=[2,6]", "--no-figures"]


def contents(folder="."):
    return {path: path.read_bytes() if path.is_file() else None for path in Path(folder).rglob("*")}


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(Job, "run", lambda *arguments: pytest.fail("the work was started"))


@pytest.fixture
def finished(cli, kanto):
    """The Kanto example's result in ``out``, without figures."""
    write_result(kanto, Path("out"), False, figures=False)


@pytest.fixture
def survey(cli):
    for name in "ab":
        write_curve(f"{name}.csv")
    Path("sites.csv").write_text("station,x_m,file\nA,0,a.csv\nB,50,b.csv\n")
    Path("profiles.csv").write_text("my own notes\n")
    Path("survey.toml").write_text('[sampling]\nsteps = 200\n[[data]]\nkind = "dispersion"\nstations = "sites.csv"\n')


@pytest.mark.parametrize("options", [[], ["--resume"], ["--overwrite"], ["--resume", "--overwrite"]])
def test_an_input_is_never_replaced(cli, survey, no_work, options):
    before = contents()
    assert "sites.csv is an input" in cli("sample", "survey.toml", "-o", ".", *options, status=2)
    assert contents() == before


@pytest.mark.parametrize("options", [[], ["--resume"]])
@pytest.mark.parametrize("name", ["profiles.csv", "posterior_2.nc", "predicted_2_dispersion.csv", "profile.png"])
def test_a_users_file_is_found_before_the_work(cli, survey, no_work, options, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    before = contents()
    assert f"{name} already exists" in cli("sample", "survey.toml", "-o", "out", *options, status=2)
    assert contents() == before


def test_an_input_is_known_through_a_link(cli, survey, no_work):
    Path("out").mkdir()
    Path("a.csv").rename("out/model.csv")
    Path("a.csv").symlink_to("out/model.csv")
    assert "is an input" in cli("sample", "a.csv", "-o", "out", "--overwrite", status=2)


def test_other_commands_and_python_keep_their_inputs_too(cli, survey, kanto):
    js.write(KANTO, "model.mod")
    before = contents()
    assert "a.csv is an input" in cli("merge", "a.csv", "b.csv", "-o", "a.csv", "--overwrite", status=2)
    assert "model.mod is an input" in cli("forward", "model.mod", "-o", ".", "--overwrite", status=2)
    assert contents() == before
    shutil.copy(EXAMPLES / "kanto/phase.csv", "model.csv")
    result = js.invert(SITE, {"data.1.file": Path("model.csv").resolve()})
    for write in (lambda: js.write(result, ".", overwrite=True), lambda: result.save("model.csv", overwrite=True)):
        with pytest.raises(js.InputError, match="model.csv is an input"):
            write()


def test_every_file_written_was_foreseen(kanto, tmp_path):
    stored = js.load(DATA / "format1/posterior.h5")
    write_curve(tmp_path / "curve.csv")
    for job, result in ((prepare(SITE), kanto), (prepare_sampling(tmp_path / "curve.csv"), stored)):
        js.write(result, tmp_path / "out", overwrite=True)
        assert all(output_names(job, True)(path.name) for path in (tmp_path / "out").iterdir())
        assert not any(map(output_names(job, False), ["report.html", "fits.png", "sites.csv", "notes.csv"]))
    js.write(js.load(DATA / "format1/basin.h5"), tmp_path / "out", overwrite=True)
    is_output = output_names(prepare(EXAMPLES / "basin/basin.toml"), True)
    assert all(is_output(path.name) for path in (tmp_path / "out").iterdir())


def test_edited_files_are_the_users(cli, finished, no_work):
    assert own_files(Path("out")) == set(json.loads(Path("out/summary.json").read_text())["files"])
    assert "already contains" in cli("invert", SITE, "-o", "out", "--resume", "--no-figures")
    cli("report", "out")
    for name in ("report.html", "products.csv"):
        Path("out", name).write_text("edited")
    before = contents()
    assert "report.html already exists" in cli("report", "out", status=2)
    assert "products.csv already" in cli("invert", SITE, "-o", "out", "--resume", "--profiles", 3, status=2)
    assert contents() == before
    js.write(js.load(DATA / "format1/basin.h5"), "out", overwrite=True)
    assert Path("out/products.csv").read_text() == "edited" and not Path("out/parameters.csv").exists()


@pytest.fixture
def without_checksums(finished):
    """As the first releases wrote a folder."""
    summary = json.loads(Path("out/summary.json").read_text())
    del summary["checksums"]
    Path("out/summary.json").write_text(json.dumps(summary))
    return Path("out/summary.json").stat().st_mtime


def test_a_folder_without_checksums_is_judged_by_its_files_times(cli, without_checksums):
    os.utime("out/model.csv", (0, without_checksums + 1))
    assert not own_files(Path("out"))  # a copy
    os.utime("out/model.csv", (0, without_checksums + 60))
    cli("report", "out")
    assert own_files(Path("out")) == {path.name for path in Path("out").iterdir()} - {"model.csv"}


def test_no_file_is_removed_on_the_evidence_of_its_time(without_checksums):
    with pytest.warns(js.InputWarning, match="kept in case you edited them: amplification.csv"):
        write_result(js.load(DATA / "format1/basin.h5"), Path("out"), True, figures=False)
    assert Path("out/amplification.csv").exists()


def test_resuming_a_finished_run_follows_its_options(cli, finished, no_work):
    js.write(KANTO, "log.csv")
    cli("invert", SITE, "-o", "out", "--resume", "--profiles", 3, "--reference", "log.csv")
    assert Path("out/report.html").exists() and Path("out/profiles.geopsy.txt").read_text().count("profile") == 3
    assert np.allclose(js.load("out/result.h5").site().reference.vs, KANTO.vs)


def test_check_redraws_its_own_figure_and_no_other(cli):
    write_curve("a.csv")
    for _ in range(2):
        assert "See a.check.png" in cli("check", "a.csv", *SHORT[:4])
    Path("a.check.png").write_bytes(edited := Path("a.check.png").read_bytes() + b"edited")
    assert "See a.check_2.png" in cli("check", "a.csv", *SHORT[:4])
    assert Path("a.check.png").read_bytes() == edited


def test_a_busy_folder_is_refused_until_its_run_is_gone(cli, kanto, no_work):
    code = "import pathlib; from jaxseis.storage.atomic import reserved\nwith reserved(pathlib.Path('out')): input('!')"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.read(1)
        for _ in range(2):
            assert "another run is using" in cli("invert", SITE, "-o", "out", "--overwrite", status=2)
        other.kill()
    with atomic.reserved(Path("out")):
        write_result(kanto, Path("out"), False, figures=False)
    assert not Path("out", atomic.LOCK).exists()


@pytest.fixture
def locked(monkeypatch):
    """The names in this set cannot be moved or replaced, as on Windows while another program has them open."""
    names, replace = set(), Path.replace

    def refusing(source, target):
        if target.name in names and not target.parent.name.startswith(atomic.SCRATCH):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(atomic, "_PAUSE", 0)
    return names


@pytest.mark.parametrize("name", ["model.csv", "result.h5", "summary.json"])
def test_a_locked_file_leaves_the_earlier_result_whole(cli, finished, no_work, locked, name):
    before = contents()
    locked.add(name)
    assert f"{name}: it cannot be replaced" in cli("invert", SITE, "-o", "out", "--overwrite", status=2)
    with pytest.raises(js.InputError, match="another program has it open"):
        write_result(js.load(DATA / "format1/basin.h5"), Path("out"), True, figures=False)
    assert contents() == before


def test_a_file_that_is_opened_during_the_run_loses_no_work(cli, kanto, finished, locked, monkeypatch):
    monkeypatch.setattr(monitor, "_SECONDS_BETWEEN_SAVES", 0)
    command, run = ["invert", SITE, "-o", "out", "--no-figures", "--set", "search.seed=3"], Job.run
    with monkeypatch.context() as patch:
        patch.setattr(Job, "run", lambda *arguments: (run(*arguments), locked.add("products.csv"))[0])
        assert "repeat the command with --resume" in cli(*command, "--overwrite", status=2)
    assert js.load("out/result.h5").provenance.search["seed"] == 0 and Path("out/checkpoint.h5").exists()
    locked.clear()
    cli(*command, "--resume")
    assert js.load("out/result.h5").provenance.search["seed"] == 3 and not Path("out/checkpoint.h5").exists()


def test_a_locked_checkpoint_does_not_end_the_run(cli, kanto, locked, monkeypatch):
    monkeypatch.setattr(monitor, "_SECONDS_BETWEEN_SAVES", 0)
    locked.add("checkpoint.h5")
    assert cli("invert", SITE, "-o", "out", "--no-figures").count("the checkpoint was not saved") == 1
    assert js.load("out/result.h5").misfit == kanto.misfit


def test_files_of_a_run_killed_while_it_moved_them_are_its_own(cli, finished):
    write_result(js.load(DATA / "format1/basin.h5"), scratch := Path("out", f"{atomic.SCRATCH}x"), False, figures=False)
    for name in ("model.csv", "stations.csv"):
        (scratch / name).replace(Path("out", name))
    assert own_files(Path("out")) == {path.name for path in Path("out").iterdir() if path.is_file()}


def test_the_advice_to_resume_with_more_steps_gives_the_longer_run(cli):
    write_curve("a.csv")

    def sample(folder, *options, status=0):
        return cli("sample", "a.csv", "-o", folder, *SHORT, *options, status=status)

    assert "--resume --set sampling.steps=600" in sample("out", "--set", "sampling.steps=200")
    before = contents()
    for options in (["sampling.steps=100"], ["sampling.steps=600", "--set", "search.seed=1"]):
        assert "--overwrite instead of --resume" in sample("out", "--resume", "--set", *options, status=2)
    assert contents() == before
    sample("out", "--resume", "--set", "sampling.steps=600")
    sample("whole", "--set", "sampling.steps=600")
    assert np.array_equal(*(js.load(f"{name}/result.h5").posterior.draws for name in ("out", "whole")), equal_nan=True)
    assert "steps = 600" in Path("out/configuration.toml").read_text()

    cli("sample", "out/configuration.toml", "-o", "out", "--resume", "--set", "sampling.steps=700", "--no-figures")
    assert js.load("out/result.h5").evaluations == js.load("whole/result.h5").evaluations * 7 // 6


@pytest.mark.slow
@pytest.mark.long
def test_a_converged_run_can_be_resumed_with_a_larger_effective_size(cli):
    write_curve("a.csv")
    command = ["sample", "a.csv", "-o", "out", "--resume", "--no-figures", "--set", "model.count=[2,3]", "--set"]
    cli(*command, "sampling.effective=20")
    first = js.load("out/result.h5").posterior
    assert first.converged and not Path("out/checkpoint.h5").exists()
    assert "can only raise it" in cli(*command, "sampling.effective=10", status=2)
    assert "from the beginning" in cli(*command, f"sampling.effective={int(first.effective) + 20}")
    assert js.load("out/result.h5").posterior.effective > first.effective + 19


def test_progress_never_runs_backwards(tmp_path):
    write_curve(tmp_path / "a.csv")
    shares, settings = [], {"sampling.temperatures": 4, "model.count": [2, 6], "sampling.steps": 4000}
    prepare_sampling(tmp_path / "a.csv", settings).run(lambda stage, done, total: shares.append(done / total))
    assert len(shares) > 15 and np.diff(shares).min() >= 0 and shares[-1] == 1
    assert len(set(shares)) > 0.8 * len(shares)  # it moves on, and does not only stand still

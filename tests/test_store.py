import errno
import json
import os
import pathlib
import signal

import h5py
import numpy as np
import pytest

import jaxseis as js
from jaxseis.storage import hdf5
from jaxseis.storage.atomic import staged
from jaxseis.workflows.output_files import summary, write_result
from tests.helpers import DATA


def test_a_result_comes_back_whole(kanto, tmp_path):
    kanto.save(tmp_path / "result.h5")
    loaded = js.load(tmp_path / "result.h5")
    np.testing.assert_equal(hdf5.to_tree(loaded), hdf5.to_tree(kanto))
    assert isinstance(loaded.best, js.LayeredModel)


@pytest.mark.parametrize("name", ["layers", "basin", "posterior", "survey"])
def test_files_of_format_1_open_and_report(name, tmp_path):
    result, expected = js.load(DATA / f"format1/{name}.h5"), json.loads((DATA / f"format1/{name}.json").read_text())
    found = summary(result)
    assert {key: found[key] for key in expected} == expected
    js.write(result, tmp_path)
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_damage_is_never_read_in_silence(tmp_path):
    raw, path = (DATA / "format1/basin.h5").read_bytes(), tmp_path / "result.h5"
    expected, refused = hdf5.digest(hdf5.to_tree(js.load(DATA / "format1/basin.h5"))), 0
    for at in np.random.default_rng(0).integers(0, len(raw), 60):
        path.write_bytes(raw[:at] if at % 5 == 0 else raw[:at] + bytes([raw[at] ^ 0x55]) + raw[at + 1 :])
        try:
            assert hdf5.digest(hdf5.to_tree(js.load(path))) == expected  # the byte was padding
        except js.InputError as error:
            refused += "damaged" in str(error)
    assert refused > 30


def test_a_newer_format_is_named(tmp_path):
    with h5py.File(tmp_path / "new.h5", "w") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(js.InputError, match="version is 99.*newer jaxseis"):
        js.load(tmp_path / "new.h5")


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_result(kanto, tmp_path, monkeypatch, failure):
    write_result(js.load(DATA / "format1/basin.h5"), tmp_path, False, figures=False)
    before, write = {path.name: path.read_bytes() for path in tmp_path.iterdir()}, pathlib.Path.write_bytes

    def failing(path, content):
        write(path, content[: len(content) // 2] if path.name == "result.h5" else content)
        if path.name == "result.h5":
            raise failure

    monkeypatch.setattr(pathlib.Path, "write_bytes", failing)
    with (
        pytest.raises(js.InputError, match="no space")
        if isinstance(failure, OSError)
        else pytest.raises(KeyboardInterrupt)
    ):
        write_result(kanto, tmp_path, True, figures=False)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_ctrl_c_waits_while_files_move(tmp_path, monkeypatch):
    replace = pathlib.Path.replace
    monkeypatch.setattr(pathlib.Path, "replace", lambda a, b: (os.kill(os.getpid(), signal.SIGINT), replace(a, b)))
    with staged(tmp_path, overwrite=False) as scratch:
        for name in "ab":
            (scratch / name).write_text(name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_overwriting_removes_only_the_earlier_results_files(kanto, tmp_path):
    write_result(js.load(DATA / "format1/basin.h5"), tmp_path / "out", False, figures=False)
    for path in (tmp_path / "out/notes.txt", tmp_path / "outside"):
        path.write_text("mine")
    listed = tmp_path / "out/summary.json"
    listed.write_text(listed.read_text().replace('"files": [', '"files": ["../outside",'))
    write_result(kanto, tmp_path / "out", True, figures=False)
    assert [(tmp_path / name).exists() for name in ("out/stations.csv", "out/notes.txt", "outside")] == [
        False,
        True,
        True,
    ]


def test_a_stored_surveys_sites_keep_their_values():
    result = js.load(DATA / "format1/survey.h5")
    site = result.site("s2")
    assert site.products["Vs30"][:4] == pytest.approx((0.28949666, 0.28590602, 0.30122152, 0.32734779))
    assert (site.elevation, site.posterior.method, result.site("p").posterior.method) == (0.02, "amortised", "mcmc")

"""From the shots of a line to its section."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxseis as js
from jaxseis.workflows.sampling import prepare_sampling
from tests.picked import picked_curve, picked_line
from tests.roll_along import elevation, write_line


@pytest.fixture
def line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxseis.report.style.Picture.png", lambda self: b"")
    js.write(curve := picked_line(list("ABCDE"), [{}] * 5), "line.csv")
    return curve


def settings(source, overrides=None):
    job = prepare_sampling([source], overrides)
    return {data.noise.level for data in job.definition.data}, job.provenance.search["effective"]


def test_every_form_of_a_line_has_its_defaults_and_keys_override_them(line):
    for source in ("line.csv", "line.stations.csv", line):
        assert settings(source) == ({(1, 10)}, 100)
    assert settings("line.csv", {"data.1.noise.level": [0.5, 2], "sampling.effective": 300}) == ({(0.5, 2)}, 300)
    assert settings(picked_curve()) == ({None}, 200)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("line.station_2.csv", "level = 1 10", "level = 10 1", "station_2.csv: the line '# noise_level.* reversed"),
        ("line.stations.csv", "station_1", "stations", "another station list and not a curve"),
        ("line.stations.csv", "station_3", "station_9", "line 4: there is no file 'line.station_9.csv'"),
    ],
)
def test_a_fault_in_the_files_of_a_line_is_named(line, name, old, new, cause):
    Path(name).write_text(Path(name).read_text().replace(old, new))
    with pytest.raises(js.InputError, match=cause):
        prepare_sampling(["line.stations.csv"])


@pytest.mark.long
def test_two_commands_find_soil_that_thickens_from_4_to_10_m(cli, tmp_path):
    x, soil = write_line(tmp_path, spreads=5, modes=1)
    cli("masw", "*.sgy", "-o", "line.csv")
    assert "first contrast" in cli("sample", "line.stations.csv", "-o", "out")
    sites = pd.read_csv("out/sites.csv", comment="#")
    np.testing.assert_allclose(sites[["x_m", "elevation_m"]].T, [x, elevation(x)], atol=0.02)
    np.testing.assert_allclose(sites["first_contrast_depth_m"], soil, rtol=0.1)
    assert sites["first_contrast_depth_resolved"].all() and Path("out/section.png").exists()

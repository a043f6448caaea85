"""The files of a picked curve, and the image that follows its table into a result."""

from dataclasses import replace

import numpy as np
import pytest

import jaxseis as js
from jaxseis.workflows.sampling import prepare_sampling
from tests.picked import picked_curve, picked_line

pytestmark = pytest.mark.filterwarnings("error::jaxseis.InputWarning")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxseis.report.style.Picture.png", lambda self: b"")


def read(source):
    return prepare_sampling([source]).definition.data


@pytest.mark.parametrize("name", ["curve.csv", "curve.surf96"])
def test_several_modes_in_metres_are_read_back(name):
    curve = picked_curve(unit="m_s", wave="love")
    table = {key: np.append(x, x[12:] * (1 if key == "frequency_hz" else 1.45)) for key, x in curve.table.items()}
    js.write(replace(curve, table=table | {"mode": np.repeat([0, 1], [24, 12])}), name)
    (data,) = read(name)
    order = np.lexsort((data.frequency, data.modes))
    found = [data.frequency, 1000 * data.velocity, 1000 * data.sigma]
    np.testing.assert_allclose(np.array(found)[:, order], list(table.values()), rtol=1e-6)
    assert (data.wave, np.bincount(data.modes).tolist()) == ("love", [24, 12])


@pytest.mark.parametrize("curve", [picked_curve(mode="effective"), picked_line(modes=[{}] * 3)])
def test_surf96_is_refused_for_what_it_cannot_hold(curve, tmp_path):
    with pytest.raises(js.InputError, match="SURF96 can store only"):
        js.write(curve, "curve.surf96")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("source", ["line.csv", "line.stations.csv", None])
def test_every_form_of_a_line_gives_each_station_its_place_mode_and_image(source):
    js.write(line := picked_line(), "line.csv")
    data = read(source or line)
    assert [(x.site.name, x.site.x, x.aperture) for x in data] == [("A", 0, 0), ("B", 0.012, 0.046), ("C", 0.024, 0)]
    np.testing.assert_allclose([x.site.elevation for x in data], [0.1, 0.101, 0.102])
    for own, station in zip(data, line.evidence["stations"], strict=True):
        np.testing.assert_allclose(own.velocity[::-1], station.table["velocity_km_s"], rtol=1e-6)
        np.testing.assert_array_equal(own.image.velocities, station.evidence["image"].velocities)
    assert read("line.station_3.csv")[0].image.velocities[0] == data[2].image.velocities[0]


def test_a_renamed_station_gets_no_image(tmp_path):
    js.write(picked_line(), path := tmp_path / "line.csv")
    path.write_text(path.read_text().replace("\nB,", "\nZ,"))
    with pytest.warns(js.InputWarning, match="no dispersion image for a station named Z"):
        assert [own.image is None for own in read(path)] == [False, True, False]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "is not in the same folder"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "damaged"),
        (lambda path: path.with_name("other.image.h5").replace(path), "is the image of another curve"),
    ],
)
def test_a_missing_damaged_or_foreign_image_is_left_out_and_changes_no_result(spoil, cause, tmp_path):
    js.write(picked_curve(), "curve.csv")
    js.write(picked_curve(speed=1.2), "other.csv")
    whole = prepare_sampling(["curve.csv"])
    assert whole.definition.data[0].image.aperture == 46
    spoil(tmp_path / "curve.image.h5")
    with pytest.warns(js.InputWarning, match=f"will not show its dispersion image, because .*{cause}"):
        job = prepare_sampling(["curve.csv"])
    assert job.definition.data[0].image is None and job.provenance.fingerprint == whole.provenance.fingerprint


@pytest.mark.parametrize("name", ["c.html", "c.image.h5", "c.stations.csv", "c.station_12.csv"])
def test_masw_refuses_to_replace_a_file_beside_its_table_before_it_reads_a_shot(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert f"{name} already exists" in cli("masw", "no-such-shot.sgy", "-o", "c.csv", status=2)
    assert (tmp_path / name).read_text() == "mine"


def test_the_table_cannot_take_the_name_of_the_page():
    with pytest.raises(js.InputError, match="name of the page"):
        js.write(picked_curve(), "curve.html")

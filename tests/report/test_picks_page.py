"""The page for correcting picks, used with a mouse and a keyboard in a browser. jaxseis then reads what it saves."""

import numpy as np
import pytest

import jaxseis as js
from jaxseis.workflows.sampling import prepare_sampling
from tests.browser import chromium, opened
from tests.picked import FREQUENCIES, PICKED, picked_curve, picked_line, ridge

pytestmark = pytest.mark.filterwarnings("error::jaxseis.InputWarning")
F = FREQUENCIES[PICKED]


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        yield found


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr("jaxseis.report.style.Picture.png", lambda self: b"")


def page_of(browser, curve, folder, name="curve"):
    js.write(curve, folder / f"{name}.csv")
    return opened(browser, folder / f"{name}.html")


def pixels(page):
    """From a frequency and a velocity to the mouse's position, by where the first and last picks are drawn."""
    boxes = [page.locator(".pick").nth(index).bounding_box() for index in (0, -1)]
    centres = np.array([[box["x"] + box["width"] / 2, box["y"] + box["height"] / 2] for box in boxes])
    ends = np.log([F[[0, -1]], ridge(F[[0, -1]])]).T
    return lambda *point: (
        centres[0] + (np.log(point) - ends[0]) / np.diff(ends, axis=0)[0] * np.diff(centres, axis=0)[0]
    ).tolist()


def drag(page, *points):
    page.mouse.move(*points[0])
    page.mouse.down()
    for point in points[1:]:
        page.mouse.move(*point, steps=2)
    page.mouse.up()


def saved(page, folder):
    """The data sets that ``sample`` makes of the download."""
    with page.expect_download() as waiting:
        page.click("#save")
    waiting.value.save_as(path := folder / waiting.value.suggested_filename)
    return prepare_sampling([path]).definition.data


def picks(data, mode=0):
    """Frequencies, velocities in m/s and relative sigmas, by rising frequency."""
    rows = np.flatnonzero(data.modes == mode)[::-1]
    return data.frequency[rows], 1000 * data.velocity[rows], (data.sigma / data.velocity)[rows]


def test_deleting_moving_adding_and_labelling(browser, tmp_path):
    with page_of(browser, picked_curve(wave="love", visible="false"), tmp_path) as page:
        at = pixels(page)
        drag(page, at(F[19] * 1.03, 220), at(F[-1] * 1.03, 130))
        page.keyboard.press("Delete")
        drag(page, at(F[10], ridge(F[10])), at(F[10], 1.35 * ridge(F[10])))  # it snaps to the overtone
        page.keyboard.press("1")
        page.uncheck("#snap")
        drag(page, at(F[3], ridge(F[3])), at(F[3], 1.06 * ridge(F[3])))
        page.fill("#sigma", "9")
        page.click("#add")
        page.check("#snap")
        page.mouse.click(*at(FREQUENCIES[2], 0.92 * ridge(FREQUENCIES[2])))
        page.select_option("#mode", "1")
        drag(page, at(F[11], 1.06 * ridge(F[11], 1)), at(F[20], 0.95 * ridge(F[20], 1)))
        (data,) = saved(page, tmp_path)
    assert (data.wave, data.visible, data.name) == ("love", False, "curve.edited.csv")
    np.testing.assert_array_equal(data.image.frequencies, FREQUENCIES)
    f, velocity, sigma = picks(data)
    np.testing.assert_allclose(f, [FREQUENCIES[2], *F[:10], *F[11:20]], rtol=1e-6)
    np.testing.assert_allclose(velocity / ridge(f), np.where(np.isclose(f, F[3]), 1.06, 1), atol=0.005)
    untouched = np.delete(np.arange(len(f)), [0, 4])
    np.testing.assert_allclose([velocity[untouched] / ridge(f[untouched]), sigma[untouched] / 0.03], 1, rtol=1e-6)
    # The added wave is longer than the spread, so its sigma is more than that of the automatic picks.
    np.testing.assert_allclose(sigma[[0, 4]], [np.hypot(0.02, 0.06 * velocity[0] / f[0] / 46), 0.09], rtol=1e-5)
    f, velocity, sigma = picks(data, 1)
    np.testing.assert_allclose([f / F[10:21], velocity / ridge(f, 1)], 1, atol=0.005)
    assert np.all((sigma > 0.0299) & (sigma < 0.035))


def test_the_keyboard_alone_with_undo_and_a_table_in_metres(browser, tmp_path):
    with page_of(browser, picked_curve(unit="m_s", mode="effective"), tmp_path) as page:
        for key in ("Control+a", "Delete", "Control+s"):
            page.keyboard.press(key)
        assert page.inner_text("#message") == "There is no pick to save."
        for key in ("Control+z", "ArrowRight", "Shift+ArrowRight", "Backspace", "ArrowLeft", "ArrowUp", "ArrowUp"):
            page.keyboard.press(key)
        for key in ("Control+z", "Control+z", "Control+y"):
            page.keyboard.press(key)
        (data,) = saved(page, tmp_path)
        assert data.details()["mode"] == "effective" and data.aperture == 0.046
        np.testing.assert_allclose(1000 * data.velocity[::-1] / ridge(F[2:]), [*[1] * 21, 1.005], rtol=1e-6)
        page.click("#reset")
        for key in ("Control+a", "0", "Escape", "ArrowLeft", "Shift+ArrowLeft", "e"):
            page.keyboard.press(key)
        fundamental, effective = saved(page, tmp_path)
    assert (len(fundamental.x), fundamental.aperture, len(effective.x), effective.aperture) == (22, 0, 2, 0.046)


def test_a_line_is_saved_as_one_table_and_its_names_stay_text(browser, tmp_path):
    names = ["-5 m", '</script><img src=x onerror="alert(1)">, {{ 7*7 }}', "\u6e2c\u70b9", "D"]
    line = picked_line(names, ({}, {"mode": "effective"}, {}, {}))
    with page_of(browser, line, tmp_path, "a <b>,  'line'") as page:
        assert page.locator("#station option").all_text_contents() == names
        assert page.inner_text("h1") == "Picks of a <b>, 'line'.csv"
        page.locator(".pick").first.click()
        page.click("#delete")
        page.select_option("#station", index=3)
        for key in ("Control+a", "Delete", "PageUp", "ArrowLeft", "Delete", "PageUp", "Control+z"):
            page.keyboard.press(key)
        assert page.input_value("#station") == names[2]  # undo shows the station that it changes
        data = saved(page, tmp_path)
        assert "left out: D." in page.inner_text("#message")
        (path,) = tmp_path.glob("*.edited.csv")
        first = path.read_text(encoding="utf-8")
        page.reload()
        for text, answer in [
            (first.replace("image_checksum = ", "image_checksum = 0"), "not picked on this page's image"),
            (first + "Z,1,2,3,4,5,0", "is not a valid pick for this page"),
            (first, "Opened"),
        ]:
            page.set_input_files("#file", {"name": "a.csv", "mimeType": "text/csv", "buffer": text.encode()})
            page.get_by_text(answer).wait_for()
        assert ["edited" in name for name in page.locator("#station option").all_text_contents()] == [1, 0, 0, 1]
        page.check("#scaled")
        saved(page, tmp_path)
        assert path.read_text(encoding="utf-8") == first
    assert [own.site.name.lstrip("'") for own in data] == names[:3]
    assert [(len(own.x), own.aperture) for own in data] == [(23, 0), (24, 0.046), (24, 0)]
    np.testing.assert_allclose(
        [(own.site.x, own.site.elevation) for own in data], [[0, 0.1], [0.012, 0.101], [0.024, 0.102]]
    )
    np.testing.assert_allclose([own.image.velocities[0] for own in data], [40, 44, 48])


def test_a_regional_curve_is_shown_in_kilometres(browser, tmp_path):
    with page_of(browser, picked_curve(speed=12, size=1000), tmp_path) as page:
        assert "Phase velocity (km/s)" in page.locator("#plot").text_content()
        assert "2.3 and 33 km" in page.inner_text("#legend")
        at = pixels(page)
        drag(page, at(F[5], ridge(F[5])), at(F[5], 1.08 * ridge(F[5])))  # it snaps back
        (data,) = saved(page, tmp_path)
    np.testing.assert_allclose(picks(data)[1], 12 * ridge(F), rtol=0.005)

import csv
import json
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import jaxseis as js
from tests.browser import chromium, opened
from tests.helpers import DATA

NAMES = ['=cmd|"<script>alert(1)</script>", $\\x$', "../../\u6e2c\u70b9 {{ 7*7 }}"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    result = js.load(DATA / "format1/layers.h5")
    sites = [
        replace(result.sites[0], name=name, fits=[replace(fit, name=name) for fit in result.sites[0].fits])
        for name in NAMES
    ]
    folder = tmp_path_factory.mktemp("report") / "a/b"
    js.write(
        replace(result, sites=sites, studies={}, warnings=NAMES, provenance=replace(result.provenance, title=NAMES[0])),
        folder,
    )
    return folder


def test_names_stay_text_and_steer_no_path(folder):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert all(name in page.text for name in NAMES)
    assert "script" not in dict(page.tags)
    assert {path.parent for path in folder.parents[1].rglob("*") if path.is_file()} == {folder}
    rows = csv.DictReader(
        line for line in (folder / "model.csv").read_text(encoding="utf-8").splitlines() if line[0] != "#"
    )
    assert {row["site"] for row in rows} == {f"'{NAMES[0]}", NAMES[1]}
    assert list(json.loads((folder / "summary.json").read_text(encoding="utf-8"))["sites"]) == NAMES


def test_the_page_is_self_contained_and_answers_first(folder):
    tags = Page((folder / "report.html").read_text(encoding="utf-8")).tags
    assert [a["id"] for tag, a in tags if tag == "section"] == [
        "summary",
        "data-fit",
        "uncertainty",
        "warnings",
        "site-products",
        "terms",
        "settings",
    ]
    assert all(a[key].startswith(("data:", "#")) for _, a in tags for key in ("src", "href") if key in a)


def test_a_browser_builds_the_same_page(folder):
    with chromium() as browser, opened(browser, folder / "report.html") as page:
        assert page.inner_text("h1") == NAMES[0]
        assert page.locator("img").count() == len(list(folder.glob("*.png")))

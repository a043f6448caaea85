"""What a report shows a client: the project, the image with the picks, the simplified profile, and a line's section."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.collections import QuadMesh

import jaxseis as js
from jaxseis.core.layers import mean_vs
from jaxseis.report.contents import contents
from jaxseis.workflows.sampling import prepare_sampling
from tests.browser import chromium, opened
from tests.helpers import DATA
from tests.picked import picked_curve

QUICK = ["--set", "sampling.steps=300", "--set", "sampling.temperatures=4", "--set", "model.count=[2, 6]"]
DETAILS = {"title": "<i>Quay</i>", "client": "A & B", "job_number": "2026.10", "date": "2026-03-01", "notes": "true"}


@pytest.mark.slow
def test_from_an_edited_table_to_a_report_that_is_drawn_again_without_the_image_file(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("jaxseis.report.style.Picture.png", lambda self: b"")
        js.write(picked_curve(), "curve.csv")
    Path("curve.csv").write_text("".join(Path("curve.csv").read_text().splitlines(keepends=True)[:-4]))
    command = ["sample", "curve.csv", "-o", "out", "--no-figures", "--set", "units=m", *QUICK]
    cli(*command, *(word for key, text in DETAILS.items() for word in ("--set", f"project.{key}={text}")))
    Path("curve.image.h5").unlink()
    cli("report", "out")
    result = js.load("out/result.h5")
    assert json.loads(Path("out/summary.json").read_text())["project"] == DETAILS

    profile, image, layout = result.plot().axes
    (mesh,) = (item for item in image.collections if isinstance(item, QuadMesh))
    np.testing.assert_allclose(mesh.get_array().T, picked_curve().evidence["image"].power, atol=1e-3)
    f, velocity, _ = (column[:-4] for column in picked_curve().table.values())
    np.testing.assert_allclose(image.containers[0].lines[0].get_xydata()[::-1].T, [f, 1000 * velocity], rtol=1e-6)
    assert [line.get_xdata()[0] for line in layout.lines if line.get_marker() == "*"] == [-10, 56]

    with pytest.warns(js.InputWarning, match="not used"):
        simplified = js.read_model("out/simplified_profile.csv")
    assert mean_vs(simplified, 0.03) == pytest.approx(result.products["Vs30"].p50, rel=1e-3)
    (line,) = (line for line in profile.lines if line.get_label() == "Simplified profile")
    np.testing.assert_allclose(line.get_xdata()[::2], 1000 * simplified.vs[: len(line.get_xdata()) // 2], rtol=1e-6)

    with chromium() as browser, opened(browser, Path("out/report.html").resolve()) as page:
        assert [page.inner_text("h1"), *page.locator(".project dd").all_inner_texts()] == list(DETAILS.values())
        assert "Job number" in page.inner_text(".project") and "Simplified profile" in page.inner_text("#summary")
        for text in ("estimated noise", "best-fitting model", "effective sample sizes"):
            assert page.inner_text("body").count(text) == page.inner_text("#appendix").count(text) > 0


@pytest.mark.parametrize(
    ("project", "cause"),
    [("Acme", "expected a table"), ({"job": 2026.10}, "job should be text in quotes"), ({"a/b": "c"}, "only letters")],
)
def test_details_that_would_not_be_shown_as_typed_are_refused(project, cause):
    with pytest.raises(js.InputError, match=f"project: .*{cause}"):
        prepare_sampling(picked_curve(), {"project": project})


def line_of(x, speeds):
    """Stations on a slope of one in ten, at ``x`` in m. Each has one Vs in m/s, and its data reach 20 m."""
    result = js.load(DATA / "format1/posterior.h5")
    site, posterior = result.site(), result.posterior
    fit = replace(site.fits[0], image=picked_curve().evidence["image"])

    def station(place, vs):
        profile = posterior.profile | {"p50_km_s": np.full_like(posterior.profile["depth_km"], vs / 1000)}
        own = {"position": {"x_km": place / 1000}, "elevation": 0.1 + place / 10_000, "fits": [fit]}
        changed = replace(posterior, profile=profile, reach=0.02, shallowest=0.001, bands=posterior.bands[:1])
        return replace(site, name=f"{place} m", posterior=changed, **own)

    sites = list(map(station, x, speeds))
    return replace(result, sites=sites, provenance=replace(result.provenance, units="m"))


def test_a_line_of_curves_is_interpolated_under_its_topography_but_not_across_a_gap():
    x, speeds = [0, 10, 20, 30, 130], [150, 200, 400, 300, 250]
    result = line_of(x[::-1], speeds[::-1])
    axes = result.plot().axes[-2]
    (mesh,) = (item for item in axes.collections if isinstance(item, QuadMesh))
    corners = np.asarray(mesh.get_coordinates())
    (along, height), vs = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2, mesh.get_array().filled(np.nan)
    depth = 100 + along.clip(0, 130) / 10 - height
    shown = (depth >= 0) & (depth <= 20) & ((along <= 35) | (np.abs(along - 130) <= 5))
    np.testing.assert_allclose(vs, np.where(shown, np.exp(np.interp(along, x, np.log(speeds))), np.nan), rtol=1e-5)
    assert [picture.name for picture in contents(result)[1].pictures] == ["layout", "images"]


def test_a_search_shows_its_image_beside_its_profile():
    result = js.load(DATA / "format1/layers.h5")
    image = picked_curve(speed=5, size=1000).evidence["image"]
    (fit,) = (replace(fit, image=image) for fit in result.site().fits if fit.kind == "dispersion")
    profile, picks, layout = replace(result, sites=[replace(result.site(), fits=[fit])], studies={}).plot().axes
    assert (
        "Best model" in profile.get_legend_handles_labels()[1] and layout.get_xlabel() == "Position along the line (km)"
    )
    np.testing.assert_allclose(picks.containers[0].lines[0].get_xydata().T, [1 / fit.x, fit.observed])

"""The README and the tutorials run as written, and give the answers that their text describes."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from cogapp import Cog
from nbclient.exceptions import CellExecutionError
from numpy.testing import assert_allclose

import jaxseis as js
from manual.__main__ import GENERATED, PAGES
from manual.pages import ROOT, execute, notebook, other_commands
from manual.site import contents
from tests.helpers import EXAMPLES

README = PAGES["README"].read_text(encoding="utf-8")
PAGE = """# A page

```sh
pip install nothing
jaxseis example peak
```

```text
old output
```

See [the manual](../index.md).

```python
import matplotlib.pyplot as plt

plt.plot([1, 2])
plt.savefig("saved.png")
print("\\r1 %\\r", 6 * 7, sep="")
```

```text
```

![Drawn](a.png "cell output")
![Saved](b.png "saved.png")
![Stored](c.png)
"""


def numbers(pattern, text):
    return [float(number) for number in re.findall(r"\d+\.?\d*", re.search(pattern, text)[1])]


def test_a_page_gets_the_output_and_the_figures_of_its_run(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    executed = execute(page, tmp_path)
    assert "old output" not in executed.text and "site.toml" in executed.text and "```text\n42\n```" in executed.text
    executed.write(page)
    assert sorted(path.name for path in tmp_path.glob("?.png")) == ["a.png", "b.png"]


@pytest.mark.parametrize("block", ["sh\njaxseis example nothing\njaxseis example", "python\n1 / 0"])
def test_a_block_that_fails_stops_the_page(block, tmp_path):
    (tmp_path / "page.md").write_text(f"```{block}\n```\n")
    with pytest.raises(CellExecutionError):
        execute(tmp_path / "page.md", tmp_path)


def test_a_notebook_has_the_prose_and_the_code_without_stored_output():
    cells = notebook(PAGE).cells
    assert [cell.cell_type for cell in cells] == ["markdown", "code", "markdown", "code", "markdown"]
    assert cells[2].source == "See the manual." and "old output" not in str(cells)


def test_the_only_commands_that_no_page_runs_are_those_of_ci():
    others = {line for page in PAGES.values() for line in other_commands(page.read_text(encoding="utf-8"))}
    assert others == {"scripts/demo", "scripts/test", "pip install ."}
    assert all(f"\nscripts/{name}" in (ROOT / ".ci/run").read_text() for name in ("demo", "test ", "test-wheel"))


def test_the_generated_tables_are_current():
    assert Cog().main(["cog", "--check", "-U", *map(str, GENERATED)]) == 0, "run scripts/docs --run"


def test_the_readme_lists_every_page_once():
    listed = [f"{path}.md" for pages in contents(README).values() for _, path in pages]
    pages = [path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md")]
    assert sorted(listed) == sorted([*pages, "CONTRIBUTING.md"])


def test_the_pages_that_the_package_refers_to_exist():
    sources = [path for pattern in ("*.py", "*.toml") for path in (ROOT / "jaxseis").rglob(pattern)]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8"))}
    assert named and all((ROOT / name).is_file() for name in named)


@pytest.mark.parametrize(
    ("page", "example", "section"),
    [("shots", "masw/site.toml", None), ("basin", "basin/basin.toml", None), ("records", "records/site.toml", "model")],
)
def test_a_tutorial_quotes_the_configuration_that_it_runs(page, example, section):
    (quoted,) = re.findall(r"```toml\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL)
    config = tomllib.loads((EXAMPLES / example).read_text(encoding="utf-8"))
    assert tomllib.loads(quoted).items() <= (config[section] if section else config).items()


@pytest.mark.slow
def test_the_readmes_job_converges_to_the_answer_that_it_shows(tmp_path):
    text = execute(PAGES["README"], tmp_path).text
    result = js.load(tmp_path / "out/result.h5")
    assert result.posterior.converged and result.posterior.counts and result.quality.status == "good"
    median, _, *ends = numbers(r"Vs30 is (.*?\))", README)
    vs30 = result.products["Vs30"]
    assert 1000 * vs30.p50 == pytest.approx(median, rel=0.02)
    # Other rounding gives other chains, and the interval's long upper tail then moves by some 5 %.
    assert [1000 * vs30.p05, 1000 * vs30.p95] == pytest.approx(ends, rel=0.1)
    assert_allclose(*(numbers(r"(\[.*\]) km/s", page) for page in (text, README)), rtol=0.1)


@pytest.mark.slow
@pytest.mark.long
def test_the_shots_tutorial_gives_the_true_site_class(tmp_path):
    execute(PAGES["shots"], tmp_path)
    result, truth = js.load(tmp_path / "masw/out/result.h5"), js.read_model(tmp_path / "masw/true_model.csv")
    true_vs30 = 0.03 / np.sum(np.append(truth.thickness[:-1], 0.03 - truth.thickness.sum()) / truth.vs)
    assert true_vs30 == pytest.approx(0.273, abs=5e-4)
    assert result.quality.status == "good" and result.products["Vs30"].p50 == pytest.approx(true_vs30, rel=0.08)
    chances = json.loads((tmp_path / "masw/out/summary.json").read_text())["posterior"]["classes"]["ASCE 7-22"]
    assert max(chances, key=chances.get) == "D"


@pytest.mark.slow
def test_the_engine_tutorial_recovers_its_model(tmp_path):
    text = execute(PAGES["engine"], tmp_path).text
    assert_allclose(numbers(r"Vs \(km/s\): (\[.*\])", text), [0.18, 0.32, 0.75], rtol=0.1)
    vs30 = js.load(tmp_path / "engine-out/result.h5").products["Vs30"]
    assert vs30.p50 == pytest.approx(0.265, rel=0.015) and vs30.p95 < 1.05 * vs30.p05


@pytest.mark.slow
def test_the_records_tutorial_goes_from_records_to_the_true_profile(tmp_path):
    execute(PAGES["records"], tmp_path)
    folder = tmp_path / "records"
    best, truth = js.load(folder / "out/result.h5").best, js.read_model(folder / "true_model.csv")
    assert_allclose([best.vs, best.thickness], [truth.vs, truth.thickness], rtol=0.05)
    posterior = js.load(folder / "posterior/result.h5").posterior
    assert posterior.converged and posterior.products["p05"][1] < 0.35 < posterior.products["p95"][1]
    chances = json.loads((folder / "posterior/summary.json").read_text())["posterior"]["classes"]["ASCE 7-22"]
    assert max(chances, key=chances.get) == "CD" and sum(chances.values()) == pytest.approx(1)
    median = np.genfromtxt(folder / "posterior/median_profile.csv", delimiter=",", names=True)
    assert median["vel_shear"][3] == pytest.approx(350, rel=0.1) and 0 < median["sigma_ln_vs"][3] < 0.3


@pytest.mark.slow
@pytest.mark.long
def test_the_maps_tutorial_finds_the_basin(tmp_path):
    execute(PAGES["maps"], tmp_path)
    vs = js.load(tmp_path / "grid/out/result.h5").to_xarray()["vs_p50"].sel(depth=0.8, method="nearest").to_numpy()
    depth = pd.read_csv(tmp_path / "grid/true_basement.csv")["depth_km"].to_numpy()
    assert vs[depth > 1.2].max() < 2 < vs[depth < 0.4].min()
    sites = pd.read_csv(tmp_path / "grid/out/sites.csv", comment="#")
    held = (sites["basement_depth_low_km"] < depth) & (depth < sites["basement_depth_high_km"])
    shown = sites["basement_depth_resolved"]
    assert shown[depth > 0.6].all() and shown[depth < 0.2].mean() < 0.1 and held[shown].mean() > 0.9
    assert not sites["f0_resolved"][depth < 1].any()  # the longest period there is that of the upper crust


@pytest.mark.slow
@pytest.mark.long
def test_the_basin_tutorial_finds_the_interface_under_both_wavefields(tmp_path):
    text = execute(PAGES["basin"], tmp_path).text
    result, truth = js.load(tmp_path / "basin/out/result.h5"), pd.read_csv(EXAMPLES / "basin/true_interface.csv")
    assert np.sqrt(np.mean((result.depth - np.interp(result.x, truth["x_km"], truth["depth_km"])) ** 2)) < 0.03
    assert numbers(r"RMS error of the depth: (\d+) m", text)[0] < 40


@pytest.mark.slow
@pytest.mark.long
def test_the_gpu_tutorial_passes_its_own_checks(tmp_path):
    sent = execute(PAGES["gpu"], tmp_path).text.split("```text")[-1]
    assert sent.count("(correct)") == 2 and "(converged)" in sent and sent.count("µs per model") >= 4


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxseis.InputWarning")
@pytest.mark.parametrize("page", ["engine.md", "api.md"])
def test_the_python_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, text = {}, (ROOT / "docs" / page).read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["result"].quality.status != "unreliable"

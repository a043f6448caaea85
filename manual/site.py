"""Gather the sources of the site: the repository's Markdown, with what only Sphinx needs added to the copy."""

import re
import shutil
from pathlib import Path

import nbformat

from manual import api
from manual.pages import ROOT, TUTORIALS, notebook

_PAGE = re.compile(r"^\| \[([^\]]+)\]\(([^)#]+)\.md\)", re.M)


def contents(readme: str) -> dict[str, list[tuple[str, str]]]:
    """The title and the path of each page, by the parts of the README's section "Manual"."""
    _, *parts = readme.split("\n## Manual\n")[1].split("\n## ")[0].split("\n### ")
    return {part.split("\n")[0]: _PAGE.findall(part) for part in parts}


def _toctree(entries: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def gather(source: Path) -> None:
    """Copy the pages to the new folder ``source``."""
    shutil.copytree(ROOT / "docs", source / "docs")
    for name in ("README.md", "CONTRIBUTING.md", "LICENSE", "CITATION.cff"):
        shutil.copyfile(ROOT / name, source / name)


def complete(source: Path) -> None:
    """Make the README the home page, and add the navigation, the API reference and the notebooks."""
    readme = (source / "README.md").read_text(encoding="utf-8")
    trees = (_toctree([f"{title} <{path}>" for title, path in pages], part) for part, pages in contents(readme).items())
    (source / "index.md").write_text(readme + "".join(trees), encoding="utf-8")
    (source / "README.md").unlink()

    pages = {title: "api-" + title.lower().replace(" ", "-") for title in api.GROUPS}
    for title, name in pages.items():
        (source / f"docs/{name}.rst").write_text(api.reference(title), encoding="utf-8")
    overview = (source / "docs/api.md").read_text(encoding="utf-8")
    overview = re.sub(r"\[`(\w+)`\]\(\.\./jaxseis/[^)]*\)", r"{py:obj}`~jaxseis.\1`", overview)
    (source / "docs/api.md").write_text(overview + _toctree(list(pages.values())), encoding="utf-8")

    for page in TUTORIALS:
        copy = source / page.relative_to(ROOT)
        if "```sh" not in (text := copy.read_text(encoding="utf-8")):
            nbformat.write(notebook(text), copy.with_suffix(".ipynb"))
            link = f"\n\n{{download}}`Download this page as a notebook <{page.stem}.ipynb>`\n\n"
            copy.write_text(text.replace("\n\n", link, 1), encoding="utf-8")

"""Run the code of a Markdown page as a notebook, and put its real output and figures into the page.

All ``python`` blocks are run, and the ``jaxseis`` lines of ``sh`` blocks. A ``text`` block directly after a block of
code shows its output. An image whose title names a file, as in ``![Fits](fits.png "out/fits.png")``, shows that file of
the run. With the title ``"cell output"`` it shows the figure that the last block of code drew.
"""

import base64
import io
import os
import re
import sys
import tempfile
import textwrap
from pathlib import Path
from typing import NamedTuple

from nbclient import NotebookClient
from nbformat import NotebookNode, v4
from PIL import Image
from traitlets.config import Config

ROOT = Path(__file__).parent.parent
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
_CODE = re.compile(r"^```(?P<language>sh|python)\n(?P<code>.*?)^```\n(?P<output>\n```text\n.*?^```\n)?", re.M | re.S)
_FIGURE = re.compile(r'!\[[^\]]*\]\((?P<target>\S+) "(?P<source>[^"]+)"\)')
_PROGRESS = re.compile(r".*: \d+%, about .* left")
_COLUMNS = 84  # of output, which then fits a page of the site in a narrow window
_KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}


class Executed(NamedTuple):
    """A page with the output of one run, and the PNG files of its figures by their links."""

    text: str
    figures: dict[str, bytes]

    def write(self, page: Path) -> None:
        page.write_text(self.text, encoding="utf-8")
        for link, png in self.figures.items():
            # A palette makes the files of the repository a third as large.
            Image.open(io.BytesIO(png)).convert("RGB").quantize(256).save(page.parent / link, optimize=True)


def _cell(block: re.Match[str]) -> NotebookNode:
    if block["language"] == "python":
        return v4.new_code_cell(block["code"].rstrip())
    commands = [line for line in block["code"].splitlines() if line.startswith("jaxseis ")]
    return v4.new_code_cell("\n".join(["%%bash -e", "exec 2>&1", *commands]))


def other_commands(text: str) -> list[str]:
    """The lines of ``sh`` blocks that ``execute`` does not run, without their comments."""
    lines = (line for block in _CODE.finditer(text) if block["language"] == "sh" for line in block["code"].splitlines())
    return [line.split("#")[0].strip() for line in lines if not line.startswith("jaxseis ")]


def notebook(text: str) -> NotebookNode:
    """The page as a notebook for the reader to run. Links to the manual and stored figures are left out."""
    cells, start = [], 0
    for block in [*_CODE.finditer(text), None]:
        prose = _FIGURE.sub("", text[start : block.start() if block else None])
        if prose := re.sub(r"\[([^\]]*)\]\((?!http)[^)]*\)", r"\1", prose).strip():
            cells.append(v4.new_markdown_cell(prose))
        if block:
            cells.append(_cell(block))
            start = block.end()
    return v4.new_notebook(cells=cells, metadata=_KERNEL)


def _printed(cell: NotebookNode) -> str:
    parts = (
        output.text if output.output_type == "stream" else output.data["text/plain"] + "\n"
        for output in cell.outputs
        if output.output_type == "stream" or (output.output_type == "execute_result" and "image/png" not in output.data)
    )
    # A carriage return starts its line again, as in a terminal.
    lines = (line.rpartition("\r")[2].rstrip() for line in "".join(parts).split("\n"))
    shown = (textwrap.fill(line, _COLUMNS, subsequent_indent="  ") for line in lines if not _PROGRESS.fullmatch(line))
    return "\n".join(shown).strip("\n")


def _drawn(cell: NotebookNode) -> bytes:
    (png,) = (output.data["image/png"] for output in cell.outputs if "image/png" in output.get("data", {}))
    return base64.b64decode(png)


def execute(page: Path, folder: Path) -> Executed:
    """Run ``page`` in the empty ``folder``. An error in any block is raised."""
    text = page.read_text(encoding="utf-8")
    blocks = list(_CODE.finditer(text))
    book = v4.new_notebook(cells=[_cell(block) for block in blocks], metadata=_KERNEL)
    variables = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as sockets:
        # Socket files keep the kernel private to this user. Windows has none, and uses local TCP ports.
        private = {} if os.name == "nt" else {"transport": "ipc", "ip": f"{sockets}/kernel"}
        client = NotebookClient(book, timeout=None, config=Config(KernelManager=Config(private)))
        client.execute(cwd=str(folder), env=variables)
    cells = {block.start(): cell for block, cell in zip(blocks, book.cells, strict=True)}

    def with_output(block: re.Match[str]) -> str:
        shown = f"\n```text\n{_printed(cells[block.start()])}\n```\n" if block["output"] else ""
        return f"```{block['language']}\n{block['code']}```\n{shown}"

    def png(figure: re.Match[str]) -> bytes:
        if figure["source"] == "cell output":
            return _drawn(cells[max(start for start in cells if start < figure.start())])
        return (folder / figure["source"]).read_bytes()

    return Executed(_CODE.sub(with_output, text), {figure["target"]: png(figure) for figure in _FIGURE.finditer(text)})

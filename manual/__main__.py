"""Build the documentation site in build/docs/html. Any warning is an error."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from cogapp import Cog
from sphinx.cmd.build import build_main

from manual import site
from manual.pages import ROOT, TUTORIALS, execute

# The README is the home page, and is run like a tutorial.
PAGES = {page.stem: page for page in [ROOT / "README.md", *TUTORIALS]}
GENERATED = [ROOT / "docs" / name for name in ("api.md", "commands.md", "configuration.md")]


def main() -> int:
    parser = argparse.ArgumentParser("scripts/docs", description=__doc__)
    parser.add_argument(
        "--run",
        nargs="*",
        choices=PAGES,
        default=list(PAGES),
        help="run only these pages, or none if no name follows; the others show their stored output",
    )
    parser.add_argument("--update", action="store_true", help="also store the new output and figures in the repository")
    options = parser.parse_args()

    if status := Cog().main(["cog", "-r", "-U", "--verbosity=1", *map(str, GENERATED)]):
        return status
    build = ROOT / "build/docs"
    shutil.rmtree(build, ignore_errors=True)
    site.gather(build / "source")
    for name in options.run:
        print(f"Running {PAGES[name].relative_to(ROOT)}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            executed = execute(PAGES[name], Path(folder))
        executed.write(build / "source" / PAGES[name].relative_to(ROOT))
        if options.update:
            executed.write(PAGES[name])
    site.complete(build / "source")
    folders = [str(folder) for folder in (ROOT / "manual", build / "source", build / "html")]
    if status := build_main(["--quiet", "--fail-on-warning", "--conf-dir", *folders]):
        return status
    print(f"Wrote {build / 'html/index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())

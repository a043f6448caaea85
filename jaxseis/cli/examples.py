"""The command ``example``."""

import shutil
from pathlib import Path
from typing import Annotated

from jaxseis.cli.options import Overwrite, argument
from jaxseis.cli.terminal import say
from jaxseis.core.errors import InputError
from jaxseis.storage.atomic import staged
from jaxseis.storage.ownership import refuse_existing

_FOLDER = Path(__file__).parent.parent / "examples"


def example(
    name: Annotated[str | None, argument("NAME", "The name of the example. Leave it out to list the examples.")] = None,
    folder: Annotated[
        Path | None, argument("FOLDER", "The folder to write.", default="the name of the example")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write an example: a commented configuration and its data.

    The example is ready to run. You can also use its configuration as a template for your own data.

    \b
    Examples:
      jaxseis example
      jaxseis example shallow site
    """
    configs = {path.parent.name: path for path in sorted(_FOLDER.glob("*/*.toml"))}
    if name is None:
        for key, path in configs.items():
            say(f"{key:10} {path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    if name not in configs:
        raise InputError(f"there is no example {name!r}; choose one of {', '.join(configs)}")
    folder = folder or Path(name)
    refuse_existing((folder / path.name for path in configs[name].parent.iterdir()), overwrite)
    with staged(folder, overwrite=overwrite) as scratch:
        for path in configs[name].parent.iterdir():
            shutil.copyfile(path, scratch / path.name)
        if name == "records":
            from jaxseis.workflows.tutorial_records import write_records

            write_records(scratch)
        if name == "masw":
            from jaxseis.workflows.tutorial_shots import write_shots

            write_shots(scratch)
        if name == "grid":
            from jaxseis.workflows.tutorial_grid import write_grid

            write_grid(scratch)
    config = folder / configs[name].name
    command = f"jaxseis {'sample' if name == 'grid' else 'invert'} {config} -o {folder / 'out'}"
    other = "" if name in ("basin", "grid") else "\nFor credible intervals, use 'sample' in place of 'invert'."
    advice = f"Run it with\n  {command}{other}"
    if name in ("records", "masw"):
        advice = "The commands to run are listed at the top of that file."
    say(f"Wrote {config} and its data. {advice}")

"""``check``, ``invert``, ``sample``, ``resolution`` and ``report``."""

import json
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxseis.cli.runtime import start_jax
from jaxseis.cli.terminal import Overwrite, complain, say, show_table
from jaxseis.core.errors import grouped
from jaxseis.storage.atomic import reserved
from jaxseis.storage.ownership import is_own_image, refuse_existing, with_checksum

if TYPE_CHECKING:
    from jaxseis.results.basin import BasinResult
    from jaxseis.results.result import Result
    from jaxseis.workflows.job import Job

Config = Annotated[Path, typer.Argument(help="A TOML configuration.", show_default=False)]
Files = Annotated[
    list[Path], typer.Argument(help="A TOML configuration, or the curves of one site.", show_default=False)
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The folder for the result.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in search.seed=3.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with the run in the output folder.")]
Figures = Annotated[bool, typer.Option(help="Draw the figures and report.html; 'jaxseis report' can do so later.")]
Profiles = Annotated[int, typer.Option(min=1, help="How many profiles of each site to hand on, in profiles.csv.")]
Reference = Annotated[Path | None, typer.Option(help="A borehole's log or another model, to draw over the result.")]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Run as one of several processes; see docs/devices.md.")
]


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from jaxseis.io.toml.document import parse_override

    return dict(map(parse_override, settings or []))


def _with_reference(settings: list[str] | None, reference: Path | None) -> list[str]:
    """The name is from here, and not from the configuration's folder."""
    name = [f"reference={json.dumps(str(reference.resolve()), ensure_ascii=False)}"] if reference else []
    return (settings or []) + name


def _job(config: Path, settings: list[str] | None, studies: bool = False) -> "Job":
    from jaxseis.workflows.inverting import prepare

    return prepare(config, _overrides(settings), studies=studies)


def _sampling_job(files: list[Path], settings: list[str] | None) -> "Job":
    from jaxseis.workflows.sampling import prepare_sampling

    return prepare_sampling(files, _overrides(settings))


def _checked_job(files: list[Path], settings: list[str] | None) -> "Job":
    """That of ``invert``, or that of ``sample`` for what only it can run."""
    from jaxseis.configuration.curves_alone import is_configuration
    from jaxseis.io.toml.document import read_config

    given = read_config(files[0], _overrides(settings)) if len(files) == 1 and is_configuration(files[0]) else None
    if given and (given.is_basin or given.gives_layers):
        return _job(files[0], settings)
    return _sampling_job(files, settings)


def _reserved(output: Path, distributed: bool) -> AbstractContextManager[None]:
    """Of several processes, only the first writes."""
    if not distributed:
        return reserved(output)
    import jax

    return reserved(output) if jax.process_index() == 0 else nullcontext()


def _show(result: "Result | BasinResult", notes: int, page: Path) -> None:
    """The first ``notes`` warnings were shown when the input was read."""
    from jaxseis.report.contents import contents

    answer, *others = contents(result)
    say()
    for sentence in answer.verdict.lines() if answer.verdict else []:
        say(sentence)
    for table in answer.tables[:1]:
        show_table(table)
    say()
    for sentence in answer.sentences + [
        s for part in others if part.title.startswith("Resolution") for s in part.sentences
    ]:
        say(sentence)
    said = set(answer.verdict.reasons if answer.verdict else ())
    warnings = grouped(warning for warning in result.warnings[notes:] if warning not in said)
    for warning in warnings[:12]:
        complain(f"warning: {warning}")
    more = len(warnings) - 12
    rest = f", which lists {more} more warning{'s' if more > 1 else ''}" if more > 0 else ""
    say(f"Finished in {result.provenance.seconds:.1f} s. See {page}{rest}")


def _run(
    prepare: "Callable[[], Job]",
    output: Path,
    distributed: bool,
    overwrite: bool,
    resume: bool,
    figures: bool,
    profiles: int = 20,
) -> None:
    start_jax(distributed)
    with _reserved(output, distributed):
        import jax

        from jaxseis.forward.compiling import while_compiling
        from jaxseis.workflows.output_folder import OutputFolder
        from jaxseis.workflows.progress import showing_progress

        job, leader = prepare(), jax.process_index() == 0
        folder = OutputFolder(job, output, overwrite, resume, figures, profiles)
        later = [
            "jaxseis.workflows.output_files",
            "optax",
            *(["xarray", "h5netcdf"] if job.command == "sample" else []),
        ]
        while_compiling(lambda: [import_module(name) for name in later])
        finished = folder.finished_result()
        if finished and folder.is_up_to_date(finished):
            say(f"{output} already contains the finished result.")
            return
        folder.check()
        if leader:
            work = "the run has already finished; writing its files with these options" if finished else job.describe()
            say(f"{job.provenance.title}: {work}")
            if resume and not (finished or folder.checkpoint.exists()) and (output / "result.h5").exists():
                say("The earlier run finished and left no checkpoint, so this run starts from the beginning.")
        try:
            with showing_progress(leader) as report:
                result = folder.updated(finished) if finished else job.run(report, folder.checkpoint, resume)
            if not leader:
                return
            folder.write(result)
        except KeyboardInterrupt:
            complain("interrupted" + "; to continue, repeat the command with --resume" * folder.checkpoint.exists())
            raise
    _show(result, len(job.notes), output / ("report.html" if figures else "summary.json"))


def invert(
    config: Config,
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    figures: Figures = True,
    profiles: Profiles = 20,
    reference: Reference = None,
    distributed: Distributed = False,
) -> None:
    """Invert one site, many sites, or a basin."""
    job = partial(_job, config, _with_reference(settings, reference))
    _run(job, output, distributed, overwrite, resume, figures, profiles)


def sample(
    files: Files,
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    figures: Figures = True,
    profiles: Profiles = 20,
    reference: Reference = None,
    distributed: Distributed = False,
) -> None:
    """Find Vs and its intervals, with the noise and the layering unknown."""
    job = partial(_sampling_job, files, _with_reference(settings, reference))
    _run(job, output, distributed, overwrite, resume, figures, profiles)


def resolution(
    config: Config,
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    figures: Figures = True,
    distributed: Distributed = False,
) -> None:
    """Invert, then study seeds, noise, weights, layers and kernels."""
    _run(partial(_job, config, settings, studies=True), output, distributed, overwrite, resume, figures)


def _default_figure(stem: str, overwrite: bool) -> Path:
    """It is redrawn as the configuration is edited. If the user has a file of that name, another name is taken."""
    paths = (Path(f"{stem}.check{f'_{number}' if number > 1 else ''}.png") for number in count(1))
    return next(path for path in paths if overwrite or not os.path.lexists(path) or is_own_image(path))


def check(
    files: Files,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The figure. [default: the file's name with .check.png, here]")
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Show what a configuration reads, and what its run will cost here."""
    start_jax()
    from jaxseis.core.units import Units
    from jaxseis.report.preview import preview
    from jaxseis.workflows.output_files import write_files

    path = _default_figure(files[0].stem, overwrite) if output is None else output
    path = path if path.suffix == ".png" else path / "check.png"
    refuse_existing([path], overwrite or output is None)
    job = _checked_job(files, settings)
    units = Units(job.provenance.units)
    part = preview(job.problem, job.solver.preview(units), units)
    say(f"{job.provenance.title}: {job.describe()}")
    for table in part.tables:
        show_table(table)
    say()
    for sentence in part.sentences:
        say(sentence)
    write_files(path.parent, {path.name: with_checksum(part.pictures[0].png())}, overwrite=True)
    say(f"{part.pictures[0].caption} See {path}")


def report(
    folder: Annotated[Path, typer.Argument(help="A folder with a result.h5.", show_default=False)],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Also replace files that you have edited.")] = False,
    slices: Annotated[
        list[float] | None,
        typer.Option("--slice", metavar="DEPTH", help="Add a map of Vs at this depth, in the report's units."),
    ] = None,
    sections: Annotated[
        list[str] | None,
        typer.Option(
            "--section",
            metavar="LAT,LON,LAT,LON",
            help="Add a section between two points; X,Y,X,Y if the maps have those axes. Both may be repeated.",
        ),
    ] = None,
    bottom: Annotated[
        float | None, typer.Option(metavar="DEPTH", help="The depth at which your sections end, in the report's units.")
    ] = None,
) -> None:
    """Draw the figures and report.html again from result.h5, with any slices and sections that you choose."""
    from jaxseis.report.chosen import chosen_parts
    from jaxseis.workflows.inverting import load
    from jaxseis.workflows.output_files import write_report

    path = folder if folder.is_file() else folder / "result.h5"
    result = load(path)
    chosen = chosen_parts(result, slices or [], sections or [], bottom)
    with reserved(path.parent):
        write_report(result, path.parent, overwrite, chosen)
    figures = [f"{picture.name}.png" for part in chosen for picture in part.pictures]
    say(f"Wrote {', '.join([str(path.parent / 'report.html'), *figures])}")

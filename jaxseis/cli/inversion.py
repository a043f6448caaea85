"""``check``, ``invert``, ``sample``, ``resolution`` and ``report``."""

import json
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxseis.cli.runtime import start_jax
from jaxseis.cli.terminal import Overwrite, complain, progress, say, show_table
from jaxseis.core.errors import InputError, grouped
from jaxseis.storage.atomic import check_writable, refuse_existing

if TYPE_CHECKING:
    from jaxseis.workflows.inverting import Job
    from jaxseis.workflows.sampling import SamplingJob

Config = Annotated[Path, typer.Argument(help="A TOML configuration.", show_default=False)]
Files = Annotated[
    list[Path], typer.Argument(help="A TOML configuration, or the curves of one site.", show_default=False)
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The folder for the result.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in search.seed=3.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the output folder.")]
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


def _sampling_job(files: list[Path], settings: list[str] | None) -> "SamplingJob":
    from jaxseis.workflows.sampling import prepare_sampling

    return prepare_sampling(files, _overrides(settings))


def _checked_job(files: list[Path], settings: list[str] | None) -> "Job | SamplingJob":
    """That of ``invert``, or that of ``sample`` for what only it can run."""
    from jaxseis.configuration.curves_alone import is_configuration
    from jaxseis.io.toml.document import read_config

    given = read_config(files[0], _overrides(settings)) if len(files) == 1 and is_configuration(files[0]) else None
    if given and (given.is_basin or given.gives_layers):
        return _job(files[0], settings)
    return _sampling_job(files, settings)


def _finished(job: "Job | SamplingJob", output: Path) -> bool:
    """Whether the result in the folder is this very job's."""
    from jaxseis.workflows.inverting import load

    return (output / "result.h5").exists() and load(
        output / "result.h5"
    ).provenance.fingerprint == job.provenance.fingerprint


def _run(
    job: "Job | SamplingJob",
    output: Path,
    overwrite: bool,
    resume: bool,
    figures: bool,
    profiles: int = 20,
    made: str = "",
) -> None:
    """``made`` is a configuration to leave in the folder. It is the user's from then on, and no part of the result."""
    import jax

    from jaxseis.forward.compiling import while_compiling

    while_compiling(lambda: [import_module(name) for name in ("jaxseis.workflows.output_files", "optax")])
    checkpoint, leader = output / "checkpoint.h5", jax.process_index() == 0
    if resume and not checkpoint.exists() and not overwrite and (output / "result.h5").exists():
        if not _finished(job, output):
            raise InputError(f"{output}: its result is of another configuration, so there is nothing to resume")
        say(f"{output} already holds the finished result.")
        return
    if checkpoint.exists() and not (resume or overwrite):
        raise InputError(f"{output} holds an unfinished run; go on with --resume, or start again with --overwrite")
    # A run killed while its files were being moved into place has left some of them.
    overwrite = overwrite or (resume and checkpoint.exists())
    refuse_existing((output / name for name in ("result.h5", "summary.json", "model.csv", "report.html")), overwrite)
    check_writable(output)
    kept = output / "configuration.toml"
    if made and leader and not (kept.is_file() and kept.read_bytes() == made.encode(errors="backslashreplace")):
        from jaxseis.workflows.output_files import write_files

        write_files(output, {kept.name: made}, overwrite)
    if leader:
        say(f"{job.provenance.title}: {job.describe()}")
    try:
        with progress() as report:
            result = job.run(report if leader else None, checkpoint, resume)
        if not leader:
            return
        from jaxseis.report.contents import contents
        from jaxseis.workflows.output_files import write_result

        write_result(result, output, overwrite, figures, profiles)
    except KeyboardInterrupt:
        complain("interrupted" + "; go on with --resume" * checkpoint.exists())
        raise
    checkpoint.unlink(missing_ok=True)

    answer, *others = contents(result)
    show_table(answer.tables[0])
    say()
    for sentence in answer.sentences + [
        s for part in others if part.title.startswith("Resolution") for s in part.sentences
    ]:
        say(sentence)
    warnings = grouped(result.warnings[len(job.notes) :])
    for warning in warnings[:12]:
        complain(f"warning: {warning}")
    more = len(warnings) - 12
    say(
        f"Done in {result.provenance.seconds:.1f} s; see {output / ('report.html' if figures else 'summary.json')}"
        + f" for {more} more warnings" * (more > 0)
    )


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
    start_jax(distributed)
    _run(_job(config, _with_reference(settings, reference)), output, overwrite, resume, figures, profiles)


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
    start_jax(distributed)
    from jaxseis.workflows.sampling import text_in

    job = _sampling_job(files, _with_reference(settings, reference))
    _run(job, output, overwrite, resume, figures, profiles, text_in(output, job.made) if job.made else "")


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
    start_jax(distributed)
    _run(_job(config, settings, studies=True), output, overwrite, resume, figures)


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
    from jaxseis.report.preview import preview
    from jaxseis.workflows.output_files import write_files

    # The default figure is this command's own scratch, and is redrawn as the configuration is edited.
    path = (
        Path(f"{files[0].stem}.check.png")
        if output is None
        else output
        if output.suffix == ".png"
        else output / "check.png"
    )
    refuse_existing([path], overwrite or output is None)
    job = _checked_job(files, settings)
    part = preview(job.problem, job.provenance.units)
    say(f"{job.provenance.title}: {job.describe()}")
    for table in part.tables:
        show_table(table)
    say()
    for sentence in part.sentences:
        say(sentence)
    write_files(path.parent, {path.name: part.pictures[0].png()}, overwrite=True)
    say(f"{part.pictures[0].caption} See {path}")


def report(folder: Annotated[Path, typer.Argument(help="A folder with a result.h5.", show_default=False)]) -> None:
    """Draw the figures and report.html again from result.h5."""
    from jaxseis.workflows.inverting import load
    from jaxseis.workflows.output_files import write_report

    path = folder if folder.is_file() else folder / "result.h5"
    write_report(load(path), path.parent)
    say(f"See {path.parent / 'report.html'}")

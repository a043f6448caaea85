"""The commands ``check``, ``invert``, ``sample``, ``resolution`` and ``report``."""

import json
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxseis.cli.options import Overwrite, argument, flag, option
from jaxseis.cli.runtime import start_jax
from jaxseis.cli.terminal import complain, say, show_table
from jaxseis.core.errors import grouped
from jaxseis.storage.atomic import reserved
from jaxseis.storage.ownership import is_own_image, refuse_existing, with_checksum

if TYPE_CHECKING:
    from jaxseis.results.basin import BasinResult
    from jaxseis.results.result import Result
    from jaxseis.workflows.job import Job

Config = Annotated[Path, argument("CONFIG", "A TOML configuration file. See docs/configuration.md.")]
Files = Annotated[
    list[Path],
    argument(
        "FILES",
        "One TOML configuration file, or data files without a configuration. The data files may be the curves of one "
        "site, a list of stations, or dispersion maps.",
    ),
]
Output = Annotated[Path, option("FOLDER", "The folder for the result.", "--output", "-o")]
Settings = Annotated[
    list[str] | None,
    option(
        "KEY=VALUE", "Override a configuration key with a TOML value, as in 'search.seed=3'. May be repeated.", "--set"
    ),
]
Resume = Annotated[
    bool,
    flag(
        "Continue from checkpoint.h5 in the output folder, or start if there is no checkpoint. You may raise "
        "'sampling.steps' or 'sampling.effective'. If the run has finished, only its files are brought up to date.",
        "--resume",
    ),
]
Restart = Annotated[
    bool,
    flag(
        "Replace an earlier result, or discard an unfinished run. An input file is never replaced.",
        "--overwrite",
        "--force",
    ),
]
Figures = Annotated[
    bool, flag("Draw the figures and report.html. If you skip them, 'jaxseis report' can draw them later.")
]
Profiles = Annotated[
    int,
    option(
        "COUNT",
        "The number of velocity profiles of each site to export in profiles.csv, for site response analysis.",
        min=1,
    ),
]
Reference = Annotated[
    Path | None,
    option(
        "FILE",
        "A borehole log or another layered model to compare with the result. It is drawn in the figures, but is not "
        "used in the inversion.",
    ),
]
Distributed = Annotated[
    bool, flag("Run as one of several processes, for example under Slurm. See docs/devices.md.", "--distributed")
]


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from jaxseis.io.toml.document import parse_override

    return dict(map(parse_override, settings or []))


def _with_reference(settings: list[str] | None, reference: Path | None) -> list[str]:
    """The path is relative to the current folder, and not to the folder of the configuration."""
    name = [f"reference={json.dumps(str(reference.resolve()), ensure_ascii=False)}"] if reference else []
    return (settings or []) + name


def _job(config: Path, settings: list[str] | None, studies: bool = False) -> "Job":
    from jaxseis.workflows.inverting import prepare

    return prepare(config, _overrides(settings), studies=studies)


def _sampling_job(files: list[Path], settings: list[str] | None) -> "Job":
    from jaxseis.workflows.sampling import prepare_sampling

    return prepare_sampling(files, _overrides(settings))


def _checked_job(files: list[Path], settings: list[str] | None) -> "Job":
    """The job of ``invert``, or the job of ``sample`` if only ``sample`` can run this input."""
    from jaxseis.configuration.curves_alone import is_configuration
    from jaxseis.io.toml.document import read_config

    given = read_config(files[0], _overrides(settings)) if len(files) == 1 and is_configuration(files[0]) else None
    if given and (given.is_basin or given.gives_layers):
        return _job(files[0], settings)
    return _sampling_job(files, settings)


def _reserved(output: Path, distributed: bool) -> AbstractContextManager[None]:
    """Lock the output folder. In a distributed run only the first process writes, so only it takes the lock."""
    if not distributed:
        return reserved(output)
    import jax

    return reserved(output) if jax.process_index() == 0 else nullcontext()


def _show(result: "Result | BasinResult", notes: int, page: Path) -> None:
    """Print the summary. The first ``notes`` warnings are skipped, since they were shown when the input was read."""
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
    overwrite: Restart = False,
    figures: Figures = True,
    profiles: Profiles = 20,
    reference: Reference = None,
    distributed: Distributed = False,
) -> None:
    """Search for the best-fitting model of one site, many sites or a 2D basin.

    The configuration gives the data, and the layers with the bounds of their parameters. For a layered model, the
    search also collects the acceptable models, which fit almost as well as the best one. Their spread is not a
    credible interval; use 'jaxseis sample' for that.

    The command prints the quality verdict and the best model. It writes report.html, figures, CSV tables,
    summary.json and result.h5 to the output folder. See docs/results.md.

    \b
    Example:
      jaxseis example kanto
      jaxseis invert kanto/site.toml -o kanto/out
    """
    job = partial(_job, config, _with_reference(settings, reference))
    _run(job, output, distributed, overwrite, resume, figures, profiles)


def sample(
    files: Files,
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Restart = False,
    figures: Figures = True,
    profiles: Profiles = 20,
    reference: Reference = None,
    distributed: Distributed = False,
) -> None:
    """Estimate Vs profiles and site products with 90 % credible intervals.

    The command samples the Bayesian posterior of a layered model at each site. It estimates the noise of each data
    set. It also estimates the number of layers, unless the configuration lists the layers. A large survey uses
    amortised inference (a neural network trained on simulations) instead of MCMC. See docs/sampling.md.

    The command prints the quality verdict and the site products, such as Vs30. It writes report.html, figures, CSV
    tables, summary.json and result.h5 to the output folder. See docs/results.md. If you give data files without a
    configuration, it also writes configuration.toml, which you can edit and run.

    \b
    Example:
      jaxseis example shallow
      jaxseis sample shallow/masw.csv -o shallow/out
    """
    job = partial(_sampling_job, files, _with_reference(settings, reference))
    _run(job, output, distributed, overwrite, resume, figures, profiles)


def resolution(
    config: Config,
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Restart = False,
    figures: Figures = True,
    distributed: Distributed = False,
) -> None:
    """Invert, and then test how well the data constrain the layered model.

    The studies repeat the search with other random seeds, added noise, other data weights and other numbers of
    layers. They also compute sensitivity kernels. See docs/resolution.md.

    The command writes the same files as 'jaxseis invert'. Each study adds a figure, CSV tables and a section of the
    report.

    \b
    Example:
      jaxseis example kanto
      jaxseis resolution kanto/site.toml -o kanto/studies
    """
    _run(partial(_job, config, settings, studies=True), output, distributed, overwrite, resume, figures)


def _default_figure(stem: str, overwrite: bool) -> Path:
    """The figure replaces its own earlier version. If a file of the user's has that name, another name is chosen."""
    paths = (Path(f"{stem}.check{f'_{number}' if number > 1 else ''}.png") for number in count(1))
    return next(path for path in paths if overwrite or not os.path.lexists(path) or is_own_image(path))


def check(
    files: Files,
    output: Annotated[
        Path | None,
        option(
            "PATH",
            "The PNG file for the figure, or a folder in which to write check.png.",
            "--output",
            "-o",
            default="the first file's name with the suffix .check.png, in the current folder",
        ),
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Check a configuration or data files without running the inversion.

    The command prints what it read from each file, and in which units. For a search or a basin, it also estimates
    the run time on this machine. It writes one figure, which shows the data.

    \b
    Example:
      jaxseis example kanto
      jaxseis check kanto/site.toml
    """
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
    folder: Annotated[Path, argument("FOLDER", "The output folder of an earlier run. It must contain result.h5.")],
    overwrite: Annotated[bool, flag("Also replace figures or a report that you have edited.", "--overwrite")] = False,
    slices: Annotated[
        list[float] | None,
        option(
            "DEPTH", "Add a map of Vs at this depth, in the report's length unit (km or m). May be repeated.", "--slice"
        ),
    ] = None,
    sections: Annotated[
        list[str] | None,
        option(
            "LAT,LON,LAT,LON",
            "Add a vertical section between two points, in degrees. If the maps have x and y axes, give 'X,Y,X,Y' in "
            "the report's length unit. May be repeated.",
            "--section",
        ),
    ] = None,
    bottom: Annotated[
        float | None,
        option(
            "DEPTH",
            "The depth at which the added sections end, in the report's length unit.",
            default="chosen from the result",
        ),
    ] = None,
) -> None:
    """Draw the figures and the report again from a saved result.

    The command reads result.h5, and writes report.html and the figures to the same folder. If the result has several
    sites with positions, you can add depth slices and vertical sections. They are added to the report, and are
    written as slice_1.png, section_1.png and so on.

    \b
    Examples:
      jaxseis report out
      jaxseis report out --slice 0.5 --section 35.1,139,35.1,139.4 --bottom 3
    """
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

"""The commands. They import JAX and the rest of the package only when they run, so that ``--help`` is fast."""

import re
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from jaxseis.cli import examples, forward, inversion, processing
from jaxseis.cli.terminal import complain, show_warning
from jaxseis.core.errors import InputError, InputWarning
from jaxseis.core.version import __version__
from jaxseis.storage.ownership import protecting_inputs

_OUT_OF_MEMORY = (
    "out of memory. Close other programs, or use a smaller population, fewer sites or a coarser mesh. On a GPU, "
    "XLA_PYTHON_CLIENT_MEM_FRACTION sets the fraction of memory that JAX may use, and JAX_PLATFORMS=cpu runs on the "
    "CPU instead"
)

app = typer.Typer(
    help="Estimate shear-wave velocity (Vs) structure and its uncertainty from seismic field records.",
    epilog="Run 'jaxseis COMMAND --help' for the options of a command, or 'jaxseis example' to list the examples.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    examples.example,
    *(inversion.sample, inversion.check, inversion.invert, inversion.resolution, inversion.report),
    forward.forward,
    *(processing.rf, processing.array, processing.masw, processing.merge, processing.hv),
)
for command in _COMMANDS:
    # Typer would cut the summary short in the list of commands.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxseis {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run a command. The exit status is 0 on success, 2 for bad input or too little memory, and 130 after Ctrl-C."""
    with warnings.catch_warnings(), protecting_inputs():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="jaxseis")
        except InputError as error:
            complain(f"error: {error}")
            sys.exit(2)
        except (MemoryError, RuntimeError, ValueError) as error:  # JAX raises either of the last two
            if not isinstance(error, MemoryError) and not re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
                raise
            detail = str(error).partition("\n")[0] or "MemoryError"
            complain(f"error: {_OUT_OF_MEMORY} ({detail})")
            sys.exit(2)

"""``forward``."""

from pathlib import Path
from typing import Annotated

import typer

from jaxseis.cli.runtime import start_jax
from jaxseis.cli.terminal import Columns, Overwrite, column_option, say
from jaxseis.core.errors import InputError
from jaxseis.storage.ownership import refuse_existing

Grid = tuple[float, float, int] | None


def forward(
    model: Annotated[
        Path, typer.Argument(help="A layered model, or a basin's TOML configuration.", show_default=False)
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the tables and the figure.")],
    frequencies: Annotated[
        Grid, typer.Option(metavar="LOW HIGH COUNT", help="In Hz. [default: from the model]")
    ] = None,
    periods: Annotated[Grid, typer.Option(metavar="LOW HIGH COUNT", help="In s, instead of --frequencies.")] = None,
    modes: Annotated[int, typer.Option(min=1, max=100, help="How many modes, from the fundamental.")] = 1,
    aperture: Annotated[
        float | None, typer.Option(help="Also the effective mode that an array of this length sees, in --units.")
    ] = None,
    spherical: Annotated[
        bool | None, typer.Option("--spherical/--flat", help="The earth of the dispersion. [default: the file's]")
    ] = None,
    phase: Annotated[str, typer.Option(help="Of the receiver function: P or S.")] = "P",
    rotation: Annotated[str, typer.Option(help="Its components: zr, lq or psv.")] = "zr",
    slowness: Annotated[float | None, typer.Option(help="In s/km. [default: 0.06 for P, 0.11 for S]")] = None,
    incidence: Annotated[float | None, typer.Option(help="In degrees, instead of --slowness.")] = None,
    gauss: Annotated[
        float | None, typer.Option(help="The receiver function's filter. [default: from the model]")
    ] = None,
    band: Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Or its band, in Hz.")] = None,
    times: Annotated[Grid, typer.Option(metavar="START END COUNT", help="Of the receiver function, in s.")] = None,
    interface: Annotated[Path | None, typer.Option(help="For a basin: a table of x_km and depth_km.")] = None,
    stations: Annotated[
        Grid, typer.Option(metavar="FIRST LAST COUNT", help="For a basin. [default: those of its data]")
    ] = None,
    element: Annotated[float | None, typer.Option(help="For a basin: the largest element.")] = None,
    units: Annotated[str, typer.Option(help="km or m, for a layered model's output.")] = "km",
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Compute the curves of a layered model, or H/V across a basin."""
    if frequencies and periods:
        raise InputError("give only one of --frequencies and --periods")
    if units not in ("km", "m"):
        raise InputError(f"--units is {units!r}; it must be km or m")
    from jaxseis.core.components import checked_components
    from jaxseis.processing.curve import positive

    positive(**{"--aperture": aperture})
    start_jax()
    from jaxseis.workflows import forward_curves
    from jaxseis.workflows.output_files import write_files

    f = forward_curves.grid("--frequencies", frequencies, log=True)
    if (listed := forward_curves.grid("--periods", periods, log=True)) is not None:
        f = 1 / listed[::-1]
    is_basin = model.suffix.lower() == ".toml"
    refuse_existing((output / name for name in forward_curves.file_names(is_basin, bool(aperture))), overwrite)
    if is_basin:
        if interface is None:
            raise InputError(f"{model}: a basin needs --interface, a table with the columns x_km and depth_km")
        files = forward_curves.basin_files(model, interface, forward_curves.grid("--stations", stations), f, element)
    else:
        wave = forward_curves.Incoming(
            checked_components(phase, rotation), slowness, incidence, gauss, band, forward_curves.grid("--times", times)
        )
        with column_option(columns) as names:
            files = forward_curves.layered_files(model, names, f, modes, wave, units, aperture, spherical)
    write_files(output, files, overwrite)
    say(f"Wrote {', '.join(files)} in {output}")

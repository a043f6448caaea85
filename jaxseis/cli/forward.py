"""The command ``forward``."""

from pathlib import Path
from typing import Annotated

from jaxseis.cli.options import Overwrite, argument, flag, option
from jaxseis.cli.runtime import start_jax
from jaxseis.cli.terminal import column_option, say
from jaxseis.core.errors import InputError
from jaxseis.storage.ownership import refuse_existing

Grid = tuple[float, float, int] | None


def forward(
    model: Annotated[
        Path, argument("MODEL", "A layered model file (see docs/formats.md), or the TOML configuration of a basin.")
    ],
    output: Annotated[Path, option("FOLDER", "The folder for the tables and the figure.", "--output", "-o")],
    frequencies: Annotated[
        Grid,
        option(
            "LOW HIGH COUNT",
            "The lowest and highest frequency in Hz, and the number of frequencies. They are evenly spaced on a "
            "logarithmic scale.",
            default="200 from 0.08/T to 8/T; for a basin, the frequencies of its data",
        ),
    ] = None,
    periods: Annotated[
        Grid,
        option(
            "LOW HIGH COUNT",
            "The shortest and longest period in s, and the number of periods. Use this instead of --frequencies.",
        ),
    ] = None,
    modes: Annotated[
        int, option("COUNT", "The number of modes to compute, starting with the fundamental mode.", min=1, max=100)
    ] = 1,
    aperture: Annotated[
        float | None,
        option(
            "LENGTH",
            "Also compute the effective (apparent) phase velocity that an array of this length measures. The length "
            "is in km or m, as set by --units.",
        ),
    ] = None,
    spherical: Annotated[
        bool | None,
        flag(
            "Compute the dispersion curves for a spherical or a flat Earth.",
            "--spherical/--flat",
            default="flat, unless the model file says spherical",
        ),
    ] = None,
    phase: Annotated[str, option("NAME", "The incident wave of the receiver function: 'P' or 'S'.")] = "P",
    rotation: Annotated[
        str,
        option(
            "NAME",
            "The components of the receiver function: 'zr' (vertical and radial), 'lq' (along and across the ray) or "
            "'psv' (up-going P and SV waves).",
        ),
    ] = "zr",
    slowness: Annotated[
        float | None,
        option("NUMBER", "The horizontal slowness of the incident wave, in s/km.", default="0.06 for P, 0.11 for S"),
    ] = None,
    incidence: Annotated[
        float | None,
        option(
            "DEGREES",
            "The angle of incidence in the half-space, in degrees from the vertical. Use this instead of --slowness.",
        ),
    ] = None,
    gauss: Annotated[
        float | None,
        option(
            "NUMBER",
            "The width a of the receiver function's Gaussian filter exp(-(pi f / a)^2), in rad/s.",
            default="about 5/T and at least 2.5; none with --band",
        ),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        option("LOW HIGH", "The corner frequencies of a band-pass filter for the receiver function, in Hz."),
    ] = None,
    times: Annotated[
        Grid,
        option(
            "START END COUNT",
            "The first and last time of the receiver function in s, and the number of samples.",
            default="451 from -0.5 T to 4 T for P, or from -2 T to 2.5 T for S",
        ),
    ] = None,
    interface: Annotated[
        Path | None,
        option(
            "FILE",
            "The bedrock depth of a basin, as a table with the columns 'x_km' and 'depth_km'. A basin requires it.",
        ),
    ] = None,
    stations: Annotated[
        Grid,
        option(
            "FIRST LAST COUNT",
            "For a basin: the positions of the first and last station in the configuration's length unit, and the "
            "number of stations.",
            default="the stations of its data",
        ),
    ] = None,
    element: Annotated[
        float | None,
        option(
            "SIZE",
            "For a basin: the largest size of a finite element, in the configuration's length unit.",
            default="a fifth or a sixth of the shortest S wavelength",
        ),
    ] = None,
    units: Annotated[str, option("UNIT", "The length unit of the output for a layered model: 'km' or 'm'.")] = "km",
    columns: Annotated[
        str | None, option("NAMES", "The column names of a model file that has no header, separated by commas.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compute the theoretical curves of a layered model, or H/V across a basin.

    For a layered model, the command writes the phase and group velocities of Rayleigh and Love waves (as CSV and
    SURF96), the receiver function, the diffuse-field H/V, the ellipticity and the SH amplification. It also writes
    the model in the model96 and Geopsy formats. For a basin, it writes hv.csv. The figure is forward.png.

    Some defaults depend on T, the vertical S-wave travel time through the layers in s. For the receiver function, T
    is limited to 15 s.

    \b
    Examples:
      jaxseis forward model.csv -o curves --frequencies 1 50 100 --modes 3
      jaxseis forward basin.toml --interface true_interface.csv -o curves
    """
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

"""``rf``, ``array``, ``masw``, ``merge`` and ``hv``: from records to curves."""

import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxseis as js
from jaxseis.cli.record_options import Records, with_record_options
from jaxseis.cli.runtime import start_jax
from jaxseis.cli.terminal import Columns, Overwrite, column_option, say
from jaxseis.core.errors import InputError, warn
from jaxseis.storage.ownership import refuse_existing

if TYPE_CHECKING:
    import numpy as np

Pair = tuple[float, float] | None
Output = Annotated[Path, typer.Option("--output", "-o", help="The table; its figure is written beside it.")]
Azimuth = Annotated[float | None, typer.Option(help="Of component 1 or N, in degrees, in place of the metadata's.")]
Coordinates = Annotated[
    Path | None, typer.Option(help="A table of station, x_m (east), y_m (north) or of station, latitude, longitude.")
]
Frequencies = Annotated[Pair, typer.Option(metavar="LOW HIGH", help="The band, in Hz.")]
Points = Annotated[int, typer.Option(help="Frequencies in the band.")]
Window = Annotated[float | None, typer.Option(help="The length of a window, in s.")]
Overlap = Annotated[float, typer.Option(help="The share by which windows overlap.")]
Reject = Annotated[float, typer.Option(help="Leave out a window this many times louder than the median; 0 keeps all.")]
# The suffixes of the files beside the table of a line, and beside that of a curve that is picked on an image.
_OF_A_LINE, _OF_AN_IMAGE = ("stations.csv", "station_[0-9]*.csv"), ("html", "image.h5")


def _refuse_beside(output: Path, overwrite: bool, *names: str) -> None:
    """``names`` are patterns for the suffixes of the further files that will be written beside the output."""
    stem = glob.escape(output.stem)
    refuse_existing([path for name in names for path in output.parent.glob(f"{stem}.{name}")], overwrite)


def _start(output: Path, overwrite: bool, *beside: str) -> None:
    if not output.name:
        raise InputError(f"{output}: give the name of a file to write")
    refuse_existing([output, output.with_suffix(".png")], overwrite)
    _refuse_beside(output, overwrite, *beside)
    start_jax()


def _coordinates(path: Path | None, columns: str | None) -> "dict[str, np.ndarray] | None":
    with column_option(columns) as names:
        return js.read_coordinates(path, names) if path else None


def _finish(curve: "js.Curve", output: Path, overwrite: bool) -> None:
    js.write(curve, output, overwrite=overwrite)
    for finding in [*curve.account, *curve.findings]:
        say(finding)
    for name in curve.further:
        say(f"Wrote {output.with_suffix(f'.{name}.csv')}" + (' (data of kind "spac")' if name == "spac" else ""))
    if "list" in curve.evidence:
        say(f"Wrote {output.with_suffix('.stations.csv')} (the list of stations) and one curve for each station")
    if "image" in curve.evidence.get("stations", [curve])[0].evidence:
        say(f"To correct the picks, open {output.with_suffix('.html')} in a browser")
    say(f'Wrote {output} (data of kind "{curve.kind}"). Check it in the figure {output.with_suffix(".png")}')


@with_record_options
def rf(
    records: Records,
    output: Output,
    catalogue: Annotated[
        Path | None, typer.Option("--catalogue", "--events", help="QuakeML; else the headers give the events.")
    ] = None,
    pick: Annotated[list[str] | None, typer.Option(help="An onset in UTC; once for each event.")] = None,
    method: Annotated[str, typer.Option(help="waterlevel or iterative.")] = "waterlevel",
    water_level: Annotated[float, typer.Option(help="As a share of the vertical's greatest power.")] = 0.01,
    gauss: Annotated[float | None, typer.Option(help="The Gaussian filter's a. [default: 2.5 for P, 1 for S]")] = None,
    band: Annotated[Pair, typer.Option(metavar="LOW HIGH", help="The band-pass filter, in Hz.")] = None,
    window: Annotated[
        Pair,
        typer.Option(metavar="START END", help="Seconds round the onset. [default: -10 40; local, -5 10; S, -50 30]"),
    ] = None,
    prefilter: Annotated[
        Pair, typer.Option(metavar="LOW HIGH", help="A band-pass on the records first, in Hz.")
    ] = None,
    min_snr: Annotated[
        float, typer.Option(help="The least signal over noise; 0 keeps weak and reversed traces.")
    ] = 1.5,
    crust: Annotated[
        Path | None, typer.Option(help="A layered model for local rays. [default: iasp91's crust]")
    ] = None,
    slowness: Annotated[float | None, typer.Option(help="In s/km, in place of ray tracing.")] = None,
    back_azimuth: Annotated[float | None, typer.Option(help="In degrees, in place of the headers'.")] = None,
    azimuth: Azimuth = None,
    distance: Annotated[
        Pair,
        typer.Option(metavar="LOW HIGH", help="Keep the events within this range, in degrees. [default for S: 50 85]"),
    ] = None,
    phase: Annotated[str, typer.Option(help="P or S.")] = "P",
    rotation: Annotated[str | None, typer.Option(help="zr, lq or psv. [default: zr for P, psv for S]")] = None,
    surface: Annotated[
        Pair, typer.Option(metavar="VP VS", help="The speeds that the rotation assumes, in km/s. [default: 5.8 3.36]")
    ] = None,
    bins: Annotated[int, typer.Option(help="A stack for each of this many ranges of slowness.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Stack one station's P or S receiver functions."""
    _start(output, overwrite)
    from jaxseis.io.formats.waveform_files import read_catalogue
    from jaxseis.io.tables.advice import columns_named_by

    with columns_named_by(None):
        model = js.read_model(crust) if crust else None
    curve = js.stack_receiver_functions(
        records.stream(),
        catalogue=catalogue and read_catalogue(catalogue),
        picks=pick or (),
        method=method,
        water_level=water_level,
        gauss=gauss,
        band=band,
        window=window,
        prefilter=prefilter,
        min_snr=min_snr,
        crust=model,
        slowness=slowness,
        back_azimuth=back_azimuth,
        azimuth=azimuth,
        distance=distance,
        phase=phase,
        rotation=rotation,
        surface=surface,
        bins=bins,
        **records.keywords(),
    )
    _finish(curve, output, overwrite)


@with_record_options
def array(
    records: Records,
    output: Output,
    coordinates: Coordinates = None,
    method: Annotated[
        str, typer.Option(help="capon; fk; spac, which also writes its coefficients; or line, for stations on a line.")
    ] = "capon",
    wave: Annotated[
        str, typer.Option(help="rayleigh, from the verticals, or love, from the horizontals.")
    ] = "rayleigh",
    frequencies: Frequencies = None,
    points: Points = 50,
    window: Window = None,
    overlap: Overlap = 0.0,
    bandwidth: Annotated[float, typer.Option(help="Spectra are averaged over this share either side.")] = 0.05,
    velocities: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="Searched, in km/s.")] = (
        0.05,
        4.0,
    ),
    grid: Annotated[int, typer.Option(help="Points across the wavenumber grid.")] = 101,
    reject: Reject = 5.0,
    limits: Annotated[bool, typer.Option(help="Keep only what the array resolves without aliasing.")] = True,
    azimuth: Azimuth = None,
    noise_angle: Annotated[
        float | None,
        typer.Option(help="For --method line: the least angle between the line and the noise's paths, in degrees."),
    ] = None,
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the dispersion curve of an array's noise."""
    _start(output, overwrite, *(["spac.csv"] if method == "spac" else []))
    curve = js.array_dispersion(
        records.stream(),
        _coordinates(coordinates, columns),
        method=method,
        frequencies=frequencies,
        points=points,
        window=window,
        overlap=overlap,
        bandwidth=bandwidth,
        velocities=velocities,
        grid=grid,
        reject=reject,
        limits=limits,
        wave=wave,
        azimuth=azimuth,
        noise_angle=noise_angle,
        **records.keywords(),
    )
    _finish(curve, output, overwrite)


def _positions(name: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--{name} is {text!r}; expected positions in m, separated by commas") from None


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def masw(
    shots: Annotated[
        list[str], typer.Argument(help="SEG-2, SEG-Y, Seismic Unix, SAC or text files.", show_default=False)
    ],
    output: Output,
    source: Annotated[
        str | None,
        _option("The position of the source in m, as in -10; or one for each file, with commas between them."),
    ] = None,
    spacing: Annotated[float | None, _option("The distance between receivers, in m; the first is at 0.")] = None,
    receivers: Annotated[str | None, _option("The positions of the receivers in m, as in 0,1,2,4,6.")] = None,
    delay: Annotated[float | None, _option("The time from the shot to the first sample, in s.")] = None,
    rate: Annotated[float | None, _option("Samples in a second.")] = None,
    wave: Annotated[str | None, _option("rayleigh or love. By default the traces' components decide.")] = None,
    traces: Annotated[str | None, _option("Use only these traces, as in 1-12,15, or 1-72:3 for every third.")] = None,
    offsets: Annotated[Pair, _option("Use only these distances from the source, in m.", "NEAR FAR")] = None,
    times: Annotated[Pair, _option("Mute what lies outside these times after the shot, in s.", "START END")] = None,
    mute: Annotated[Pair, _option("Mute what arrives outside these speeds, in m/s or km/s.", "SLOW FAST")] = None,
    method: Annotated[
        str | None, _option("cylindrical (the default), phase-shift, or frequency-bessel for noise correlations.")
    ] = None,
    frequencies: Annotated[Pair, _option("The band, in Hz.", "LOW HIGH")] = None,
    points: Annotated[int, _option("Frequencies in the band; 80 by default.")] = 80,
    velocities: Annotated[Pair, _option("The range that is searched, in m/s or km/s.", "LOW HIGH")] = None,
    wavelengths: Annotated[Pair, _option("Replace the limits that the spread sets, in m.", "SHORT LONG")] = None,
    guide: Annotated[
        Path | None, _option("A rough curve, of one or more modes; pick the ridges nearest to it.")
    ] = None,
    modes: Annotated[int, _option("Pick and number this many modes; 1 by default.")] = 1,
    roll: Annotated[float | None, _option("The move of the source and spread from shot to shot, in m.")] = None,
    window: Annotated[float | None, _option("Find a curve in each window of this length, in m.")] = None,
    step: Annotated[float | None, _option("The distance between windows, in m; half a window by default.")] = None,
    topography: Annotated[Path | None, _option("A table of x_m and elevation_m.")] = None,
    units: Annotated[str, typer.Option(help="km or m: write velocities in km/s or in m/s.")] = "km",
    overwrite: Overwrite = False,
) -> None:
    """Find dispersion curves from shot gathers or noise correlations. Options replace what the headers say."""
    _start(output, overwrite, *_OF_AN_IMAGE, *_OF_A_LINE)
    curve = js.masw(
        shots,
        source=_positions("source", source),
        spacing=spacing,
        receivers=_positions("receivers", receivers),
        delay=delay,
        rate=rate,
        wave=wave,
        traces=traces,
        offsets=offsets,
        times=times,
        mute=mute,
        method=method,
        frequencies=frequencies,
        points=points,
        velocities=velocities,
        wavelengths=wavelengths,
        guide=guide,
        modes=modes,
        roll=roll,
        window=window,
        step=step,
        topography=topography,
        units=units,
    )
    _finish(curve, output, overwrite)


def merge(
    files: Annotated[list[str], typer.Argument(help="Dispersion curves of one wave and mode.", show_default=False)],
    output: Output,
    points: Points = 50,
    sigma_relative: Annotated[
        float | None, typer.Option(help="Sigma over velocity, for curves that give none. [default: as the others']")
    ] = None,
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Merge the dispersion curves of several arrays into one."""
    _start(output, overwrite)
    from jaxseis.io.formats.dispersion_points import read_single_curve
    from jaxseis.io.text import find

    with column_option(columns) as names:
        curves = [read_single_curve(path, names) for path in find(files)]
    _finish(js.merge_curves(curves, points, sigma_relative=sigma_relative), output, overwrite)


@with_record_options
def hv(
    records: Records,
    output: Output,
    window: Window = None,
    overlap: Overlap = 0.0,
    frequencies: Frequencies = None,
    points: Points = 256,
    smoothing: Annotated[str, typer.Option(help="konno-ohmachi or parzen.")] = "konno-ohmachi",
    bandwidth: Annotated[
        float | None, typer.Option(help="Konno-Ohmachi's b (40), or Parzen's width in Hz (0.2).")
    ] = None,
    horizontals: Annotated[str, typer.Option(help="quadratic, geometric, arithmetic, total or maximum.")] = "quadratic",
    taper: Annotated[float, typer.Option(help="The share of a window that is tapered.")] = 0.1,
    reject: Reject = 3.0,
    reject_peaks: Annotated[
        float | None,
        typer.Option(help="Leave out windows whose peak frequency is this many deviations out; 2 is usual."),
    ] = None,
    by_azimuth: Annotated[
        float | None, typer.Option(metavar="STEP", help="Also find H/V in each direction, every so many degrees.")
    ] = None,
    azimuth: Azimuth = None,
    coda: Annotated[float | None, typer.Option(help="Use earthquakes, from this many seconds after the peak.")] = None,
    borehole: Annotated[
        bool, typer.Option("--borehole", help="Surface over borehole, told apart by KiK-net's codes or by depth.")
    ] = False,
    borehole_files: Annotated[
        list[str] | None, typer.Option(help="The same for other stations: the borehole's records.")
    ] = None,
    borehole_channels: Annotated[
        list[str] | None, typer.Option(help="Or the borehole's channels or location among the records, as in 10.HN?.")
    ] = None,
    depth: Annotated[float | None, typer.Option(help="Of the borehole sensor, in km.")] = None,
    coordinates: Coordinates = None,
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Find H/V of one station or many, or a surface-to-borehole ratio."""
    _start(output, overwrite, *(["azimuth.csv"] if by_azimuth else []))
    common: dict[str, Any] = {"window": window, "frequencies": frequencies, "points": points, "smoothing": smoothing}
    common |= {"bandwidth": bandwidth, "horizontals": horizontals, "taper": taper}
    if borehole or borehole_files or borehole_channels:
        if coda is not None or coordinates or overlap or reject_peaks or by_azimuth or azimuth is not None:
            raise InputError(
                "--coda, --coordinates, --overlap, --reject-peaks, --by-azimuth and --azimuth are for H/V, not for a "
                "borehole ratio; remove them"
            )
        above, below = records.stream(), records.stream(borehole_files) if borehole_files else None
        curve = js.borehole_ratio(
            above, below, depth=depth, borehole_channels=borehole_channels, **common, **records.keywords()
        )
    else:
        if depth is not None:
            warn("--depth was not used: it is for a borehole ratio, which needs --borehole")
        stream = records.stream()
        if len({trace.stats.station for trace in stream}) > 1:
            _refuse_beside(output, overwrite, *_OF_A_LINE)
        curve = js.hv(
            stream,
            overlap=overlap,
            reject=reject,
            reject_peaks=reject_peaks,
            by_azimuth=by_azimuth,
            azimuth=azimuth,
            coda=coda,
            coordinates=_coordinates(coordinates, columns),
            **common,
            **records.keywords(),
        )
    _finish(curve, output, overwrite)

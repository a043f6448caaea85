"""The commands ``rf``, ``array``, ``masw``, ``merge`` and ``hv``, which make curves from records."""

import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import jaxseis as js
from jaxseis.cli.options import Overwrite, argument, flag, option
from jaxseis.cli.record_options import Records, with_record_options
from jaxseis.cli.runtime import start_jax
from jaxseis.cli.terminal import column_option, say
from jaxseis.core.errors import InputError, warn
from jaxseis.storage.ownership import refuse_existing

if TYPE_CHECKING:
    import numpy as np

Pair = tuple[float, float] | None
Output = Annotated[
    Path,
    option(
        "FILE", "The CSV file for the curve. Its figure and any other files are written beside it.", "--output", "-o"
    ),
]
Azimuth = Annotated[
    float | None,
    option("DEGREES", "The azimuth of component 1 or N, in degrees clockwise from north.", default="from the metadata"),
]
Coordinates = Annotated[
    Path | None,
    option(
        "FILE",
        "The station positions, as a table with the columns 'station,x_m,y_m' (x is east and y is north) or "
        "'station,latitude,longitude'.",
        default="from the metadata",
    ),
]
Points = Annotated[int, option("COUNT", "The number of frequencies in the curve.")]
Overlap = Annotated[float, option("FRACTION", "The overlap of successive time windows, from 0 to below 1.")]
Reject = Annotated[
    float,
    option(
        "FACTOR",
        "Reject a time window whose amplitude is this many times that of the median window. 0 keeps all windows.",
    ),
]
# The suffixes of the extra files for a line of stations, and for a curve that is picked on a dispersion image.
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
        Path | None,
        option(
            "FILE",
            "A QuakeML catalogue of the earthquakes.",
            "--catalogue",
            "--events",
            default="the events in the record headers",
        ),
    ] = None,
    pick: Annotated[
        list[str] | None,
        option(
            "TIME",
            "The onset of the incident wave, as a UTC time. Repeat the option for each event.",
            default="from the catalogue or the headers; otherwise predicted or picked automatically",
        ),
    ] = None,
    method: Annotated[
        str, option("NAME", "The deconvolution method: 'waterlevel' (frequency domain) or 'iterative' (time domain).")
    ] = "waterlevel",
    water_level: Annotated[
        float,
        option(
            "FRACTION",
            "The water level, as a fraction of the peak power of the source component (by default, the vertical).",
        ),
    ] = 0.01,
    gauss: Annotated[
        float | None,
        option(
            "NUMBER",
            "The width a of the Gaussian filter exp(-(pi f / a)^2), in rad/s.",
            default="2.5 for P, 1 for S; none with --band",
        ),
    ] = None,
    band: Annotated[
        Pair, option("LOW HIGH", "The corner frequencies of a band-pass filter for the receiver functions, in Hz.")
    ] = None,
    window: Annotated[
        Pair,
        option(
            "START END",
            "The time window, in s relative to the onset.",
            default="-10 40 for teleseismic P, -5 10 for local P, -50 30 for S",
        ),
    ] = None,
    prefilter: Annotated[
        Pair,
        option("LOW HIGH", "The corner frequencies of a band-pass filter that is applied to the records first, in Hz."),
    ] = None,
    min_snr: Annotated[
        float,
        option("RATIO", "Reject events with a lower signal-to-noise ratio. 0 keeps weak, reversed and clipped events."),
    ] = 1.5,
    crust: Annotated[
        Path | None,
        option("FILE", "A layered model for tracing the rays of local events.", default="the crust of iasp91"),
    ] = None,
    slowness: Annotated[
        float | None, option("NUMBER", "The horizontal slowness of all events, in s/km.", default="from ray tracing")
    ] = None,
    back_azimuth: Annotated[
        float | None,
        option("DEGREES", "The back azimuth of all events, in degrees.", default="from the catalogue or the headers"),
    ] = None,
    azimuth: Azimuth = None,
    distance: Annotated[
        Pair,
        option(
            "LOW HIGH",
            "Use only events in this range of epicentral distance, in degrees.",
            default="all for P, 50 85 for S",
        ),
    ] = None,
    phase: Annotated[str, option("NAME", "The incident wave: 'P' or 'S'.")] = "P",
    rotation: Annotated[
        str | None,
        option(
            "NAME",
            "The components: 'zr' (vertical and radial), 'lq' (along and across the ray) or 'psv' (up-going P and SV "
            "waves).",
            default="zr for P, psv for S",
        ),
    ] = None,
    surface: Annotated[
        Pair, option("VP VS", "The surface velocities for the rotations 'lq' and 'psv', in km/s.", default="5.8 3.36")
    ] = None,
    bins: Annotated[
        int, option("COUNT", "Divide the events into this many slowness bins, and write one stack for each bin.")
    ] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Compute and stack the P or S receiver functions of one station.

    Give three-component records of earthquakes. The command prints whether each event was used or rejected. It writes
    the mean receiver function and its standard deviation as a CSV table, and a PNG figure with the same name. See
    docs/records.md.

    \b
    Example:
      jaxseis example records
      jaxseis rf records/event*.sac -o rf.csv
    """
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
        str,
        option(
            "NAME",
            "The method: 'capon' (high-resolution f-k), 'fk' (conventional f-k), 'spac' (spatial autocorrelation) or "
            "'line' (for a linear array).",
        ),
    ] = "capon",
    wave: Annotated[
        str,
        option(
            "NAME",
            "The wave type: 'rayleigh' uses the vertical components. 'love' uses the horizontal components, and needs "
            "the method 'capon' or 'fk'.",
        ),
    ] = "rayleigh",
    frequencies: Annotated[
        Pair, option("LOW HIGH", "The frequency range, in Hz.", default="from the size of the array")
    ] = None,
    points: Points = 50,
    window: Annotated[
        float | None,
        option(
            "SECONDS",
            "The length of each time window, in s.",
            default="30 periods of the lowest frequency and at least 30 s; shorter for a short record",
        ),
    ] = None,
    overlap: Overlap = 0.0,
    bandwidth: Annotated[
        float, option("FRACTION", "The spectra are averaged over this fraction of each frequency, on both sides of it.")
    ] = 0.05,
    velocities: Annotated[
        tuple[float, float], option("LOW HIGH", "The range of phase velocities to search, in km/s.")
    ] = (
        0.05,
        4.0,
    ),
    grid: Annotated[
        int, option("COUNT", "The number of points along each side of the wavenumber grid, from 11 to 1001.")
    ] = 101,
    reject: Reject = 5.0,
    limits: Annotated[
        bool,
        flag("Keep only the wavelengths between the resolution limit and the spatial aliasing limit of the array."),
    ] = True,
    azimuth: Azimuth = None,
    noise_angle: Annotated[
        float | None,
        option(
            "DEGREES",
            "For the method 'line': the smallest angle between the line and the direction in which the noise travels, "
            "from 0 to 70 degrees. Give 0 for a source in line with the stations.",
            default="unknown",
        ),
    ] = None,
    columns: Annotated[
        str | None, option("NAMES", "The column names of a coordinates file that has no header, separated by commas.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure a dispersion curve from ambient noise recorded by an array.

    The command writes the phase velocity and its standard deviation as a CSV table, and a PNG figure with the same
    name. The method 'spac' also writes the SPAC coefficients, with the suffix .spac.csv. See docs/records.md.

    \b
    Example:
      jaxseis example records
      cd records
      jaxseis array noise.*.mseed --coordinates coordinates.csv -o curve.csv
    """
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


def masw(
    shots: Annotated[
        list[str],
        argument(
            "SHOTS",
            "The shot gathers or noise correlations, as SEG-2, SEG-Y, Seismic Unix, SAC or text files. See "
            "docs/shot-files.md.",
        ),
    ],
    output: Output,
    source: Annotated[
        str | None,
        option(
            "POSITIONS",
            "The source position along the line in m, as in '-10'. Give one position, or one for each file, separated "
            "by commas.",
            default="from the headers",
        ),
    ] = None,
    spacing: Annotated[
        float | None,
        option(
            "METRES",
            "The receiver spacing, in m. The first receiver is then at position 0.",
            default="from the headers",
        ),
    ] = None,
    receivers: Annotated[
        str | None,
        option(
            "POSITIONS",
            "The receiver positions along the line in m, as in '0,1,2,4,6'. Use this instead of --spacing.",
            default="from the headers",
        ),
    ] = None,
    delay: Annotated[
        float | None, option("SECONDS", "The time from the shot to the first sample, in s.", default="from the headers")
    ] = None,
    rate: Annotated[float | None, option("HZ", "The sampling rate, in Hz.", default="from the headers")] = None,
    wave: Annotated[
        str | None,
        option(
            "NAME",
            "The wave type: 'rayleigh' uses the vertical traces, and 'love' uses the cross-line traces.",
            default="rayleigh, or love if there are only cross-line traces",
        ),
    ] = None,
    traces: Annotated[
        str | None,
        option(
            "NUMBERS",
            "Use only these traces of each shot, counted from 1, as in '1-12,15'. '1-72:3' selects every third trace.",
            default="all",
        ),
    ] = None,
    offsets: Annotated[
        Pair,
        option("NEAR FAR", "Use only the receivers in this range of distance from the source, in m.", default="all"),
    ] = None,
    times: Annotated[
        Pair, option("START END", "Mute the samples outside this range of time after the shot, in s.")
    ] = None,
    mute: Annotated[
        Pair,
        option(
            "SLOW FAST",
            "Mute the arrivals outside this range of velocity (offset divided by time), in m/s or km/s. The lower "
            "value may be 0.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        option(
            "NAME",
            "The transform for the dispersion image: 'cylindrical' (cylindrical-wave beamforming), 'phase-shift' "
            "(plane waves) or 'frequency-bessel' (treats the traces as noise correlations).",
            default="cylindrical for shots, frequency-bessel for correlations",
        ),
    ] = None,
    frequencies: Annotated[
        Pair,
        option("LOW HIGH", "The frequency range, in Hz.", default="3 100 for shots; from the data for correlations"),
    ] = None,
    points: Annotated[int, option("COUNT", "The number of frequencies in that range.")] = 80,
    velocities: Annotated[
        Pair,
        option(
            "LOW HIGH",
            "The range of phase velocities to search, in m/s or km/s.",
            default="40 2500 m/s; 100 6000 m/s for correlations beyond 1 km",
        ),
    ] = None,
    wavelengths: Annotated[
        Pair,
        option("SHORT LONG", "The shortest and longest wavelength to pick, in m.", default="from the receiver spread"),
    ] = None,
    guide: Annotated[
        Path | None,
        option(
            "FILE",
            "An approximate dispersion curve. The nearest ridge within 15 % of it is picked. With a 'mode' column, it "
            "guides several modes.",
        ),
    ] = None,
    modes: Annotated[
        int,
        option(
            "COUNT",
            "The largest number of modes to pick, from 1 to 10. They are numbered from the slowest ridge upwards.",
        ),
    ] = 1,
    roll: Annotated[
        float | None,
        option(
            "METRES",
            "The distance by which the source and the spread move between shots, in m. Use it if all files have the "
            "same positions in their headers.",
        ),
    ] = None,
    window: Annotated[
        float | None,
        option(
            "METRES", "Divide a long spread into moving windows of this length in m, and pick one curve in each window."
        ),
    ] = None,
    step: Annotated[
        float | None, option("METRES", "The distance between moving windows, in m.", default="half of --window")
    ] = None,
    topography: Annotated[
        Path | None,
        option(
            "FILE",
            "The elevations along the line, as a table with the columns 'x_m' and 'elevation_m'.",
            default="from the headers",
        ),
    ] = None,
    units: Annotated[
        str, option("UNIT", "The units of the output: 'km' for km and km/s, or 'm' for m and m/s.")
    ] = "km",
    overwrite: Overwrite = False,
) -> None:
    """Pick dispersion curves from shot gathers (MASW) or noise correlations.

    The command computes a dispersion image and picks the phase velocities. The geometry is read from the file
    headers, unless you give it with options. See docs/masw.md.

    With '-o curve.csv', it writes the picks (curve.csv), a figure (curve.png), the dispersion image (curve.image.h5)
    and a page for correcting the picks (curve.html). For a line of spreads, it also writes one curve for each
    position, and their list (curve.stations.csv).

    \b
    Examples:
      jaxseis masw shot*.sgy -o curve.csv
      jaxseis masw a.txt b.txt -o curve.csv --rate 1000 --spacing 2 --source -10,56
    """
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
    files: Annotated[list[str], argument("FILES", "Dispersion curves of the same wave type and mode.")],
    output: Output,
    points: Points = 50,
    sigma_relative: Annotated[
        float | None,
        option(
            "FRACTION",
            "The standard deviation as a fraction of the velocity, for curves that have no sigma.",
            default="the median of the other curves",
        ),
    ] = None,
    columns: Annotated[
        str | None, option("NAMES", "The column names of curve files that have no header, separated by commas.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Merge the dispersion curves of several arrays or spreads into one curve.

    Where the curves overlap, they are averaged with weights of 1/sigma^2. The command writes a CSV table, and a PNG
    figure with the same name.

    \b
    Example:
      jaxseis merge small.csv large.csv -o curve.csv
    """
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
    window: Annotated[
        float | None,
        option(
            "SECONDS", "The length of each time window, in s.", default="60; 20 with --coda; 40 for a borehole ratio"
        ),
    ] = None,
    overlap: Overlap = 0.0,
    frequencies: Annotated[
        Pair,
        option(
            "LOW HIGH",
            "The frequency range, in Hz.",
            default="0.2 20, or as much of it as the window and the sampling rate allow",
        ),
    ] = None,
    points: Points = 256,
    smoothing: Annotated[
        str, option("NAME", "The smoothing window for the spectra: 'konno-ohmachi' or 'parzen'.")
    ] = "konno-ohmachi",
    bandwidth: Annotated[
        float | None,
        option(
            "NUMBER",
            "The coefficient b of the Konno-Ohmachi window, or the bandwidth of the Parzen window in Hz.",
            default="40 for konno-ohmachi, 0.2 for parzen",
        ),
    ] = None,
    horizontals: Annotated[
        str,
        option(
            "NAME",
            "How to combine the two horizontal spectra: the 'quadratic', 'geometric' or 'arithmetic' mean, 'total' "
            "(the vector sum) or 'maximum'. Geopsy calls the quadratic mean the squared average.",
        ),
    ] = "quadratic",
    taper: Annotated[float, option("FRACTION", "The fraction of each time window that is tapered, from 0 to 1.")] = 0.1,
    reject: Reject = 3.0,
    reject_peaks: Annotated[
        float | None,
        option(
            "NUMBER",
            "Reject a time window whose peak frequency differs from the others by more than this many standard "
            "deviations (Cox et al. 2020). The usual value is 2.",
        ),
    ] = None,
    by_azimuth: Annotated[
        float | None, option("STEP", "Also compute H/V in each horizontal direction, at this step of 1 to 90 degrees.")
    ] = None,
    azimuth: Azimuth = None,
    coda: Annotated[
        float | None,
        option(
            "SECONDS",
            "Treat the records as earthquakes, and use their coda. The coda starts this many seconds after the "
            "strongest motion.",
        ),
    ] = None,
    borehole: Annotated[
        bool,
        flag(
            "Compute the surface-to-borehole ratio. The two sensors are identified by their KiK-net channel codes, or "
            "by their depths in the StationXML.",
            "--borehole",
        ),
    ] = False,
    borehole_files: Annotated[
        list[str] | None,
        option(
            "FILES",
            "Compute the surface-to-borehole ratio, with the borehole records in this file or pattern. May be "
            "repeated.",
        ),
    ] = None,
    borehole_channels: Annotated[
        list[str] | None,
        option(
            "CODES",
            "Compute the surface-to-borehole ratio, with these channels or this location code as the borehole sensor, "
            "as in '10.HN?'.",
        ),
    ] = None,
    depth: Annotated[
        float | None,
        option(
            "KM",
            "The depth of the borehole sensor, in km. An inversion of the ratio needs it.",
            default="from the metadata",
        ),
    ] = None,
    coordinates: Coordinates = None,
    columns: Annotated[
        str | None, option("NAMES", "The column names of a coordinates file that has no header, separated by commas.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compute H/V spectral ratios, or a surface-to-borehole spectral ratio.

    The command writes the geometric mean of the ratio and the standard deviation of its logarithm as a CSV table, and
    a PNG figure with the same name. For H/V, it prints the peak frequency and checks the SESAME criteria. See
    docs/records.md.

    With several stations, it also writes one curve for each station, and their list (suffix .stations.csv). The
    option --by-azimuth adds a table with the suffix .azimuth.csv.

    \b
    Examples:
      jaxseis hv station.mseed -o hv.csv
      jaxseis hv "line/*.mseed" --coordinates stations.csv -o line.csv
      jaxseis hv "kik/*" --borehole -o ratio.csv
    """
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

"""Waveform files, through ObsPy; and text records and the rf package's HDF5, which it does not read."""

import re
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import h5py
import obspy
from obspy.core.util.base import ENTRY_POINTS

from jaxseis.core.errors import InputError, warn
from jaxseis.core.limits import LIMITS, within
from jaxseis.io.formats.seg2_records import read_seg2_record
from jaxseis.io.formats.text_waveforms import is_sesame, is_text, read_columns, read_sesame
from jaxseis.io.text import check_file, find

# Unpickling runs code; Q and the CSS formats name other files to read.
_NOT_READ = ("PICKLE", "Q", "CSS", "NNSA_KB_CORE")
_SUFFIXES = {"MSEED": r"\.(mseed|miniseed|msd|seed)", "SAC": r"\.sac", "KNET": r"\.(ns|ew|ud)[12]?"}
# ObsPy's warnings about values that are handled later: SEG-2's delay, and SAC's sample interval and scale.
_HARMLESS = re.compile("'DELAY' field|Sample spacing read from SAC|Calibration factor set to 0")


def _obspyh5(path: Path) -> obspy.Stream:
    stream = obspy.Stream()

    def add(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            within(
                node.nbytes + sum(trace.data.nbytes for trace in stream),
                LIMITS.record_bytes,
                "bytes when unpacked",
                path,
            )
            header = {key: value for key, value in node.attrs.items() if not key.startswith("_")}
            times = {
                key: obspy.UTCDateTime(header[key]) for key in ("starttime", "onset", "event_time") if key in header
            }
            stream.append(obspy.Trace(node[()], header | times))

    with h5py.File(path) as file:
        if file.attrs.get("file_format") != "obspyh5":
            raise ValueError("it was not written by obspyh5")
        file.visititems(add)
    return stream


def _by_obspy(name: str) -> Callable[[Path], obspy.Stream]:
    def read(path: Path) -> obspy.Stream:
        with path.open("rb") as file:  # given a name, ObsPy would expand patterns and unpack archives
            return obspy.read(file, format=name, check_compression=False)

    return read


def _recognised(name: str, path: Path) -> bool:
    test = next(iter(entry_points(group=f"obspy.plugin.waveform.{name}", name="isFormat"))).load()
    try:
        return bool(test(str(path)))
    except Exception:  # a test that fails on foreign bytes has answered no
        return False


def record_format(path: Path) -> str | None:
    """The waveform format by content, or else by name, so that a damaged file gets its own reader's complaint."""
    check_file(path, LIMITS.record_bytes)
    with path.open("rb") as file:
        head = file.read(1024)
    if is_sesame(head):
        return "SAF"
    if head.startswith(b"\x89HDF"):
        return "HDF5"
    if head.startswith(b"Origin Time"):
        return "KNET"
    if path.suffix.lower() in (".csv", ".xlsx", ".tsv"):
        return None
    with warnings.catch_warnings(action="ignore"):
        found = next((n for n in ENTRY_POINTS["waveform"] if n not in _NOT_READ and _recognised(n, path)), None)
    if found is None and re.match(rb"\d{6}[DRQM]", head):
        return "MSEED"
    return found or next((name for name, end in _SUFFIXES.items() if re.fullmatch(end, path.suffix.lower())), None)


def read_record(path: Path, rate: float | None) -> obspy.Stream:
    """One file, with its own header in the stream's ``stats`` if it has one."""
    name = record_format(path) or ("TEXT" if is_text(path) else None)
    if name is None:
        raise InputError(
            f"{path}: the file is not in a waveform format that ObsPy knows, and it is not text. If it is an archive, "
            "unpack it first"
        )
    readers: dict[str, Callable[[Path], obspy.Stream]] = {
        "SAF": read_sesame,
        "HDF5": _obspyh5,
        "SEG2": read_seg2_record,
    }
    readers["TEXT"] = lambda path: read_columns(path, rate)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            stream = readers.get(name, _by_obspy(name))(path)
    except InputError:
        raise
    except Exception as error:  # each of ObsPy's readers raises what it likes
        raise InputError(
            f"{path}: the file looks like {name} but cannot be read: {' '.join(str(error).split())}"
        ) from error
    said = [" ".join(str(item.message).split()) for item in caught if issubclass(item.category, UserWarning)]
    said = [f"{path}: {text.removeprefix(f'{path}: ')}" for text in dict.fromkeys(said) if not _HARMLESS.search(text)]
    said = said if len(said) <= 4 else [*said[:3], f"{path}: the reader gave {len(said) - 3} more warnings"]
    if rate and name != "TEXT":
        said.append(f"{path}: the file states its own sampling rate, so --rate was not used")
    for text in said:
        warn(text)
    directions = [trace.stats.get("seg2", {}).get("REGISTRATION_DIRECTION") for trace in stream]
    for trace, direction in zip(stream, directions, strict=True):
        if direction and len(set(directions)) == len(stream):  # SEG-2 of one sensor, and not of a spread
            trace.stats.channel = direction
        trace.stats.update({"file": str(path), "warnings": said})
        if not trace.stats.station and name in ("SAF", "SEG2", "TEXT"):
            trace.stats.update({"station": path.stem, "named_by_file": True})
        if name == "KNET":
            if "knet" not in trace.stats:
                raise InputError(f"{path}: the file looks like K-NET ASCII, but its 17 header lines are incomplete")
            expected = round(trace.stats.knet.duration * trace.stats.sampling_rate)
            if trace.stats.npts < expected:
                raise InputError(
                    f"{path}: the file is truncated; the header states {expected} samples, but only {len(trace)} follow"
                )
    if not any(len(trace) for trace in stream):
        raise InputError(f"{path}: the file contains no samples")
    return stream


def read_records(files: str | Path | Iterable[str | Path], *, rate: float | None = None) -> obspy.Stream:
    """Read waveform files into one ObsPy stream.

    The format of each file is recognised from its content, so formats can be mixed. They include miniSEED, SAC, SEG-2,
    K-NET and KiK-net ASCII, SESAME ASCII, columns of text, and the HDF5 files of the rf package. The samples are not
    filtered or corrected. See docs/ground-motion.md. For shot gathers, give the files directly to ``masw``.

    Parameters
    ----------
    files : str, Path or a list of them
        The file names, or patterns such as ``"noise/*.mseed"``. Archives must be unpacked first.
    rate : float, optional
        The sampling rate in Hz, for columns of text that do not state it. Other formats ignore it, with a warning.

    Returns
    -------
    obspy.Stream
        The traces of all files. ``stats.file`` of each trace is the name of its file.

    Raises
    ------
    InputError
        If a name or pattern matches no file, or if a file cannot be read or contains no samples.

    Examples
    --------
    After ``jaxseis example records``:

    >>> import jaxseis as js
    >>> stream = js.read_records("records/noise.A0.mseed")
    >>> [trace.id for trace in stream]
    ['XX.A0..BHZ', 'XX.A0..BHN', 'XX.A0..BHE']
    """
    if rate is not None and not 0 < rate < 1e9:
        raise InputError(f"--rate is {rate}; it must be a positive sampling rate in Hz")
    return obspy.Stream([trace for path in find(files) for trace in read_record(path, rate)])


def _read_xml(path: Path, reader: Callable[..., Any], name: str) -> Any:
    check_file(path, LIMITS.record_bytes)
    try:
        with path.open("rb") as file:
            return reader(file, format=name.upper())
    except Exception as error:  # lxml's errors and ObsPy's own
        raise InputError(f"{path}: the file cannot be read as {name}: {error}") from error


def read_inventory(path: Path) -> obspy.Inventory:
    return _read_xml(path, obspy.read_inventory, "StationXML")


def read_catalogue(path: Path) -> obspy.Catalog:
    return _read_xml(path, obspy.read_events, "QuakeML")

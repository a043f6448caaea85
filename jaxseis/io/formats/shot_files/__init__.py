"""Shot gathers and noise correlations with their geometry: SEG-2, SEG-Y, Seismic Unix, SAC, and columns of text.

A reader drops auxiliary traces and labels the components of the rest. It does not refuse a position or a delay that
it cannot read, because an option can replace those: it warns, and leaves the value out.
"""

from collections.abc import Sequence
from pathlib import Path

from jaxseis.core.errors import InputError
from jaxseis.core.gather import Gather
from jaxseis.core.limits import LIMITS
from jaxseis.io.formats.shot_files.correlations import are_correlations, as_correlations, correlation_gather
from jaxseis.io.formats.shot_files.sac import is_sac, read_sac
from jaxseis.io.formats.shot_files.sac_shots import sac_shots
from jaxseis.io.formats.shot_files.seg2 import is_seg2, read_seg2
from jaxseis.io.formats.shot_files.segy import segy_gathers
from jaxseis.io.formats.shot_files.segy_layout import segy_traces, seismic_unix_traces
from jaxseis.io.formats.shot_files.text import read_text_shot
from jaxseis.io.formats.waveform_files import record_format
from jaxseis.io.text import check_file

_BY_SUFFIX = {".su": "SU", ".sgy": "SEGY", ".segy": "SEGY", ".sg2": "SEG2", ".seg2": "SEG2"}
_NAMES = {"SU": "Seismic Unix", "SEGY": "SEG-Y", "SEG2": "SEG-2", "SAC": "binary SAC"}


def read_gathers(path: Path, rate: float | None = None) -> list[Gather]:
    """The shots in one file. ``rate``, in Hz, replaces the file's sampling rate."""
    check_file(path, LIMITS.record_bytes)
    raw = path.read_bytes()
    if is_seg2(raw):
        return read_seg2(path, raw, rate)
    if is_sac(raw):
        return [gather for _, gather in sac_shots([read_sac(path, raw)], rate)]
    if traces := segy_traces(path, raw) or seismic_unix_traces(raw):
        return segy_gathers(path, traces, rate)
    name = _BY_SUFFIX.get(path.suffix.lower()) or record_format(path)
    if name is None:
        return [read_text_shot(path, rate)]
    if name in _NAMES:
        raise InputError(f"{path}: the file is not a complete {_NAMES[name]} file; it may be truncated")
    raise InputError(
        f"{path}: the file format is {name}, but a shot must be SEG-2, SEG-Y, Seismic Unix, SAC or columns of text"
    )


def read_shot_files(
    paths: Sequence[Path], rate: float | None = None, *, correlations: bool = False
) -> list[list[Gather]]:
    """The gathers of each file, in the order of ``paths``.

    The SAC files of one shot count as one file, and so do all noise correlations. ``correlations`` says that the
    traces are correlations, where their headers do not show it.
    """
    sac, entries = [], {}
    for path in paths:
        check_file(path, LIMITS.record_bytes)
        with path.open("rb") as file:
            head = file.read(1024)
        if is_sac(head):
            sac.append(read_sac(path, path.read_bytes()))
        else:
            entries[path] = read_gathers(path, rate)
    if correlations and not sac:
        return [[as_correlations(gather) for gather in gathers] for gathers in entries.values()]
    if sac and (correlations or are_correlations(sac)):
        if entries:
            raise InputError(
                f"{next(iter(entries))}: this file is not SAC, unlike the noise correlations; process it separately"
            )
        return [[correlation_gather(sac, rate)]]
    order = {path: number for number, path in enumerate(paths)}
    for files, gather in sac_shots(sac, rate):
        entries[min(files, key=order.__getitem__)] = [gather]
    return [entries[path] for path in paths if path in entries]

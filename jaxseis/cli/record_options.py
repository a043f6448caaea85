"""The argument and options that every command on records takes."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxseis.cli.options import argument, flag, option

if TYPE_CHECKING:
    import obspy

Names = list[str] | None


@dataclass(frozen=True)
class Records:
    files: Annotated[
        list[str],
        argument("FILES", "The record files, or patterns that match them. See docs/ground-motion.md for the formats."),
    ]
    inventory: Annotated[
        Path | None, option("FILE", "A StationXML file with the positions, orientations and instrument responses.")
    ] = None
    stations: Annotated[
        Names,
        option(
            "NAMES",
            "Use only these stations, as in 'S1,S2'. Wildcards are allowed, and '!S3' excludes a station.",
            default="all",
        ),
    ] = None
    locations: Annotated[
        Names,
        option("CODES", "Use only these location codes, as in '00'. Write '--' for the empty code.", default="all"),
    ] = None
    channels: Annotated[
        Names, option("CODES", "Use only these channels, as in 'HH', 'HH?', '10.H*' or '1,2,3'.", default="all")
    ] = None
    components: Annotated[
        str | None,
        option(
            "LETTERS",
            "Assign the components Z, N, E, 1, 2, R or T. Give 'ZNE' for numbered channels or text columns in their "
            "order, or name each channel or file, as in 'EH0=Z,EH1=N,EH2=E'.",
            default="from the metadata",
        ),
    ] = None
    flip: Annotated[
        Names,
        option(
            "NAMES",
            "Reverse the polarity of these channels or stations, as in 'Z', 'S3' or 'S3.HHE'. Any value, including "
            "'none', switches off the automatic correction of reversed or rotated sensors in an array.",
        ),
    ] = None
    start: Annotated[
        str | None,
        option(
            "TIME",
            "Use the records from this time: a UTC time, or seconds after the first sample.",
            default="the first sample",
        ),
    ] = None
    end: Annotated[
        str | None,
        option(
            "TIME",
            "Use the records up to this time: a UTC time, or seconds after the first sample.",
            default="the last sample",
        ),
    ] = None
    response: Annotated[
        bool,
        flag(
            "Remove the full instrument responses that --inventory gives. With --no-response, only the sensitivities "
            "are removed."
        ),
    ] = True
    sac_scale: Annotated[
        str | None,
        option("ACTION", "Apply the SAC header 'scale' to the samples: 'multiply' or 'divide'.", default="not applied"),
    ] = None
    rate: Annotated[float | None, option("HZ", "The sampling rate in Hz, for text files that do not state it.")] = None

    def stream(self, files: list[str] | None = None) -> "obspy.Stream":
        from jaxseis.io.formats.waveform_files import read_records

        return read_records(files or self.files, rate=self.rate)

    def keywords(self) -> dict[str, Any]:
        from jaxseis.io.formats.waveform_files import read_inventory

        options = {key: value for key, value in asdict(self).items() if key not in ("files", "rate")}
        return options | {"inventory": self.inventory and read_inventory(self.inventory)}


def with_record_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of ``Records`` in place of the command's first parameter, which receives them."""
    shared = inspect.signature(Records).parameters
    _, *own = inspect.signature(command).parameters.values()
    parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in (*own, *shared.values())]

    @wraps(command)
    def call(**values: Any) -> None:
        command(Records(**{name: values.pop(name) for name in shared}), **values)

    call.__dict__["__signature__"] = inspect.Signature(parameters)
    call.__annotations__ = {item.name: item.annotation for item in parameters}
    return call

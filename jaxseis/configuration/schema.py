"""The whole of a 1D configuration. Each section's keys stand beside the objects that they build."""

import re
from datetime import date
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PlainValidator

from jaxseis.data.entry import Entry
from jaxseis.data.kinds import KINDS
from jaxseis.io.toml.values import Section
from jaxseis.priors.keys import Model, OwnBounds, OwnKnown, UnknownModel
from jaxseis.solvers.keys import LayeredSettings


def _project(details: Any) -> dict[str, str]:
    """Any details, as text. A decimal number is refused, since 2026.10 would lose its last digit."""
    if not isinstance(details, dict):
        raise ValueError(f'expected a table of details, as in client = "Acme"; got {details!r}')
    for key, value in details.items():
        if not re.fullmatch(r"\w[\w -]*", key):
            raise ValueError(f"the name {key!r} may contain only letters, digits, spaces, _ and -")
        if not (isinstance(value, str | date) or type(value) is int):
            raise ValueError(f"{key} should be text in quotes, a whole number or a date; got {value!r}")
    return {key: text for key, value in details.items() if (text := str(value).strip())}


class Document(Section):
    title: str | None = None
    """The title of the report. Default: The name of the configuration file"""
    project: Annotated[dict[str, str], PlainValidator(_project)] = {}
    """A table of [details for the report](report.md#project-details), such as `client` and `job_number`. Each
    value is text, a whole number or a date."""
    units: Literal["km", "m"] = "km"
    """With `"m"`, lengths and velocities are in m and m/s in the configuration, the result tables and the figures.
    Slowness, density and `summary.json` do not change."""


if TYPE_CHECKING:
    AnyEntry = Entry
else:
    AnyEntry = Annotated[reduce(or_, (kind.keys for kind in KINDS.values() if kind.keys)), Field(discriminator="kind")]


def _reference(value: Any) -> Any:
    if not all(isinstance(name, str) and name for name in (value.values() if isinstance(value, dict) else [value])):
        raise ValueError(
            f'expected a file name, or a table with a file name for each site, as in {{ S1 = "log.csv" }}; got '
            f"{value!r}"
        )
    return value


class Curves(Document, LayeredSettings):
    """What every 1D problem has."""

    data: Annotated[list[AnyEntry], Field(min_length=1)]
    """The [data sets](#data). Write one `[[data]]` table for each."""
    reference: Annotated[str | dict[str, str] | None, PlainValidator(_reference)] = None
    """The file of [a log or model](masw.md#comparing-with-a-borehole-log) that is drawn over a 1D result, but is not
    fitted. With many sites, give a table such as `{ S1 = "log.csv" }`."""


class Layered(Curves):
    model: Model
    """The prior of a 1D inversion, with [given layers](#model) or [unknown layers](#unknown-layers).
    Default: Unknown layers"""
    sites: dict[str, OwnBounds] = {}
    """Bounds and constraints for [single sites](#sites) of a survey."""


class Unlayered(Curves):
    model: UnknownModel = Field(default_factory=UnknownModel)
    """The prior, with [unknown layers](#unknown-layers)."""
    sites: dict[str, OwnKnown] = {}
    """Constraints for [single sites](#sites) of a survey."""


class LayeredWithoutData(Layered):
    data: Annotated[list[AnyEntry], Field(max_length=0)] = []


class UnlayeredWithoutData(Unlayered):
    data: Annotated[list[AnyEntry], Field(max_length=0)] = []

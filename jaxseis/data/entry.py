"""What a kind of data is made of, and what the ``[[data]]`` tables of all kinds share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS
from jaxseis.core.ranges import Range
from jaxseis.data.dataset import DataSet, Labels
from jaxseis.data.error_model import NoisePrior
from jaxseis.data.site import Site, SiteName
from jaxseis.io.formats.ratio_files import ratio_curve
from jaxseis.io.tables.headers import Vocabulary
from jaxseis.io.tables.reader import read_table, table_of
from jaxseis.io.tables.table import Table
from jaxseis.io.text import find
from jaxseis.io.toml.values import Band, Names, Positive, Section
from jaxseis.results.result import Fit

Reader = Callable[[Path, Sequence[str] | None], Table]


class Look(NamedTuple):
    """How a kind is drawn and tabulated.

    ``columns`` name its x, value and sigma in a table, and are empty where it has none. ``y_label`` may hold the
    fit's details in braces. ``unit`` is that of the values. ``exports`` gives any further files of a fit, by their
    names with ``{}`` for its number. ``series`` names the detail that tells a fit's curves apart, and its column.
    """

    x_label: str
    y_label: str
    columns: tuple[str, str, str]
    style: Literal["line", "points", "rings", "one value", "log"] = "line"
    unit: str = ""
    log_x: bool = False
    log_y: bool = False
    exports: Callable[[Fit], Mapping[str, str]] = lambda fit: {}
    series: tuple[str, str] = ("", "")
    own_labels: Callable[[Fit], tuple[str, str]] | None = None
    own_table: Callable[[Fit], dict[str, np.ndarray]] | None = None

    def labels(self, fit: Fit) -> tuple[str, str]:
        return self.own_labels(fit) if self.own_labels else (self.x_label, self.y_label.format_map(fit.details))


class Kind(NamedTuple):
    keys: type["Entry"] | None  # None if it cannot stand in a configuration
    look: Look


class Source(Section):
    """Where a data set comes from."""

    file: Names = None
    """The name of the [data file](formats.md). For records, SAC files and maps, it may be a pattern or a list."""
    table: Any = None
    """In Python, the data themselves in place of `file`. Give a mapping of column names to arrays, a DataFrame, a
    `Curve`, or maps as an xarray Dataset or DataArray."""
    columns: list[str] | None = None
    """A list of names for the columns of the file, in their order. `""` skips a column.
    Default: From the header of the file"""
    name: str | None = None
    """The name of the data set in the report and in messages. Default: The name of the file"""

    def paths(self, folder: Path) -> list[Path]:
        if (self.file is None) == (self.table is None):
            raise InputError("file: this key is needed" if self.file is None else "give only one of file and table")
        if self.columns and self.file is None:
            raise InputError(
                "columns: this key applies only to files; give the columns of the table their names directly"
            )
        return find(self.file or [], folder)

    def read(self, folder: Path, vocabulary: Vocabulary, reader: Reader | None = None) -> AbstractContextManager[Table]:
        """At the end of the ``with`` block, the user is warned about any contents of the table that were not used."""
        if not (paths := self.paths(folder)):
            return table_of(self.table, vocabulary)
        if len(paths) > 1:
            raise InputError(
                f"file: {len(paths)} files match, but one table is expected; give each file its own [[data]]"
            )
        return reader(paths[0], self.columns) if reader else read_table(paths[0], vocabulary, self.columns)

    def names_waveforms(self, folder: Path) -> bool:
        paths = self.paths(folder)
        if not paths or paths[0].suffix.lower() in (".csv", ".xlsx"):
            return False
        from jaxseis.io.formats.waveform_files import record_format  # ObsPy takes a while to import

        return record_format(paths[0]) is not None


class Reading(NamedTuple):
    """How a ``[[data]]`` table is loaded. File names are relative to ``folder``."""

    folder: Path
    labels: Labels
    needs_sigma: bool

    @property
    def name(self) -> str:
        return self.labels["name"] or ""


class Entry(Source):
    """A ``[[data]]`` table. A kind adds its own keys, and ``load``."""

    kind: str
    """The kind of data, from the table above."""
    site: SiteName | None = None
    """The name of the site that the data belong to. If the file contains many sites, this key selects one."""
    stations: Names = None
    """The file of a [station list](sites.md#surveys), in place of `file` and `site`. Each row of the list is a site."""
    station_columns: list[str] | None = None
    """The same as `columns`, for the station list."""
    weight: Annotated[float, Field(ge=0, lt=1e15)] = 1.0
    """The weight of the data set in the misfit of a search; 0 leaves the data set out. Other values do not affect the
    posterior."""
    noise: NoisePrior = Field(default_factory=NoisePrior)
    """For `sample`: a table that describes [the errors of the data](#noise). Default: Estimated from the data"""

    @abstractmethod
    def load(self, reading: Reading) -> Sequence[DataSet]: ...

    def is_survey(self) -> bool:
        """Whether ``stations`` names a list, each of whose rows is a site."""
        return bool(self.stations)

    def listed_values(self, stations: Table) -> list[dict[str, Any]]:
        """The keys that each row of a list of stations gives in place of a file, if this kind can do without one."""
        return []

    def reading(self, folder: Path, site: Site | None, needs_sigma: bool, name: str) -> Reading:
        """``name`` is for data that the user has not named."""
        labels = Labels(name=self.name or name, site=site, weight=self.weight, noise=self.noise)
        return Reading(folder, labels, needs_sigma)

    def data_sets(self, folder: Path, site: Site | None, needs_sigma: bool = False) -> Sequence[DataSet]:
        name = self.file[0].replace("\\", "/").rpartition("/")[2] if self.file else self.kind
        return self.load(self.reading(folder, site, needs_sigma, name))


class SigmaEntry(Entry):
    sigma: Positive | None = None
    """One standard deviation for all samples, in the unit of the data. For H/V and spectral ratios, it is the
    standard deviation of the natural logarithm.
    Default: From the file"""
    sigma_floor: Positive | None = None
    """The smallest standard deviation, in the same unit as `sigma`. Smaller or missing values are raised to it."""

    def chosen_sigma(
        self, own: np.ndarray, place: Callable[[int], str], reading: Reading, keys: str = "sigma = ..."
    ) -> np.ndarray | None:
        """The configuration's sigma, or else the file's ``own``, and then the floor; None if there is none.

        ``place`` names a row.
        """
        sigma = np.full(len(own), self.sigma) if self.sigma else own
        if not reading.needs_sigma and not np.nan_to_num(sigma).any() and not self.sigma_floor:
            return None
        if np.isnan(sigma).all() and not self.sigma_floor:
            raise InputError(
                f"{place(0).rsplit(', ', 1)[0]}: the data have no uncertainties; add a sigma column, or {keys}"
            )
        if (sigma < 0).any():
            raise InputError(f"{place(int(np.argmax(sigma < 0)))}: sigma is negative")
        sigma = np.fmax(sigma, self.sigma_floor or 0)
        if not (sigma > 1e-12).all():
            raise InputError(
                f"{place(int(np.argmin(sigma > 1e-12)))}: sigma is 0 or missing; correct it, or add "
                f"sigma_floor = ... or {keys}"
            )
        return sigma


class RatioEntry(SigmaEntry):
    frequencies: Band | None = None
    """The range `[low, high]` of frequencies to use, in Hz. Default: All"""
    points: Annotated[int, Field(ge=2, le=LIMITS.samples)] = 100
    """The largest number of rows to use. A longer curve is thinned to rows that are evenly spaced in log frequency."""

    def samples(self, table: Table, reading: Reading) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The frequencies, the ratios and their sigmas."""
        curve = ratio_curve(table, self.frequencies, self.points)
        return curve.frequency, curve.value, self.chosen_sigma(curve.sigma, curve.table.place, reading)


def fixed_incidence(degrees: float) -> Range:
    """From a file's own settings."""
    if degrees >= 90:
        raise InputError(f"the file states an incidence of {degrees:g} degrees, but it must be below 90")
    return Range(degrees, degrees)

"""What a kind of data is made of, and what the ``[[data]]`` tables of all kinds share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypedDict

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, PlainValidator

from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS, within
from jaxseis.core.ranges import Range
from jaxseis.core.smoothing import Smoother
from jaxseis.data.dataset import Data, DataSet, NoisePrior, Peers
from jaxseis.io.formats.ratio_files import ratio_curve
from jaxseis.io.tables.headers import Vocabulary
from jaxseis.io.tables.reader import read_table, table_of
from jaxseis.io.tables.table import Table
from jaxseis.io.text import find
from jaxseis.io.toml.values import Band, Names, Positive, Section, is_number, ranged
from jaxseis.results.result import Fit

Reader = Callable[[Path, Sequence[str] | None], Table]

# Stands for a sigma that is not given, while a curve is being loaded for the sampler.
_UNSTATED = 2.0**-30


class Look(NamedTuple):
    """How a kind is drawn and tabulated.

    ``columns`` name its x, value and sigma in a table, and are empty where it has none. ``y_label`` may hold the
    fit's details in braces. ``unit`` is that of the values. ``exports`` gives any further files of a fit, by their
    names with ``{}`` for its number. ``series`` names the detail that tells a fit's curves apart, and its column.
    """

    x_label: str
    y_label: str
    columns: tuple[str, str, str]
    style: Literal["line", "points", "rings", "one value"] = "line"
    unit: str = ""
    log_x: bool = False
    log_y: bool = False
    exports: Callable[[Fit], Mapping[str, str]] = lambda fit: {}
    series: tuple[str, str] = ("", "")
    own_labels: Callable[[Fit], tuple[str, str]] | None = None

    def labels(self, fit: Fit) -> tuple[str, str]:
        return self.own_labels(fit) if self.own_labels else (self.x_label, self.y_label.format_map(fit.details))


class Kind(NamedTuple):
    keys: type["Entry"]
    look: Look


class Labels(TypedDict):
    name: str
    site: str
    entry: int
    weight: float


class Samples(TypedDict):
    x: np.ndarray
    observed: np.ndarray
    sigma: np.ndarray
    origin: str


class Source(Section):
    """Where a data set comes from."""

    file: Names = None
    table: Any = None
    columns: list[str] | None = None
    name: str | None = None

    def paths(self, folder: Path) -> list[Path]:
        if (self.file is None) == (self.table is None):
            raise InputError("file: this key is needed" if self.file is None else "give only one of file and table")
        if self.columns and self.file is None:
            raise InputError("columns: it is for files; name the table's own columns")
        return find(self.file or [], folder)

    def read(self, folder: Path, vocabulary: Vocabulary, reader: Reader | None = None) -> AbstractContextManager[Table]:
        """When the ``with`` block ends, the user is told of whatever the table held that was not asked for."""
        if not (paths := self.paths(folder)):
            return table_of(self.table, vocabulary)
        if len(paths) > 1:
            raise InputError(f"file: {len(paths)} files match, and one table is expected; give each its own [[data]]")
        return reader(paths[0], self.columns) if reader else read_table(paths[0], vocabulary, self.columns)

    def names_waveforms(self, folder: Path) -> bool:
        paths = self.paths(folder)
        if not paths or paths[0].suffix.lower() in (".csv", ".xlsx"):
            return False
        from jaxseis.io.formats.waveform_files import record_format  # ObsPy takes a while to import

        return record_format(paths[0]) is not None


def _tail(value: Any) -> float:
    if value != "gaussian" and not (is_number(value) and 2.5 <= value <= 100):
        raise ValueError(f'expected Student\'s degrees of freedom, from 2.5 to 100, or "gaussian"; got {value!r}')
    return math.inf if value == "gaussian" else float(value)


class NoiseKeys(Section):
    level: Annotated[Range, ranged(1e-4, 1e4)] | None = None
    correlation: Annotated[Range, ranged(0, 1000, closed=True)] | None = None
    tail: Annotated[float, PlainValidator(_tail)] = NoisePrior().tail
    theory: Annotated[float, Field(ge=0, le=10)] | None = None


class Entry(Source):
    """A ``[[data]]`` table. A kind adds its own keys, and ``load``."""

    kind: str
    site: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    stations: Names = None
    station_columns: list[str] | None = None
    weight: Annotated[float, Field(ge=0, lt=1e15)] = 1.0
    noise: NoiseKeys = Field(default_factory=NoiseKeys)
    _noise_learned: bool = False

    @abstractmethod
    def load(self, folder: Path, labels: Labels) -> Sequence[DataSet]:
        """File names are relative to ``folder``."""

    def is_survey(self) -> bool:
        """Whether ``stations`` names a list, each of whose rows is a site."""
        return bool(self.stations)

    def listed_values(self, stations: Table) -> list[dict[str, Any]]:
        """The keys that each row of a list of stations gives in place of a file, if this kind can do without one."""
        return []

    def _with_noise(self, data: DataSet) -> DataSet:
        """A curve with no sigma of its own takes its kind's typical one."""
        stated = data.has_sigma and not np.allclose(data.sigma, _UNSTATED, atol=0)
        noise = NoisePrior(self.noise.level, self.noise.correlation, self.noise.tail, stated, self.noise.theory)
        return replace(data, noise=noise, sigma=data.typical_sigma() if data.has_sigma and not stated else data.sigma)

    def data_sets(self, number: int, folder: Path, site: str, noise_learned: bool = False) -> Sequence[DataSet]:
        name = self.name or (self.file[0].replace("\\", "/").rpartition("/")[2] if self.file else self.kind)
        self._noise_learned = noise_learned
        found = self.load(folder, Labels(name=name, site=site, entry=number, weight=self.weight))
        for data in found:
            within(len(data.x), LIMITS.samples, "samples", name)
            data.arrays(Peers([data]))  # refuses a filter or a length that cannot be computed
        return list(map(self._with_noise, found))


class SigmaEntry(Entry):
    sigma: Positive | None = None
    sigma_floor: Positive | None = None

    def chosen_sigma(self, own: np.ndarray, place: Callable[[int], str], keys: str = "sigma = ...") -> np.ndarray:
        """The configuration's sigma, or else the file's ``own``, and then the floor. ``place`` names a row."""
        sigma = np.full(len(own), self.sigma) if self.sigma else own
        if self._noise_learned and not np.nan_to_num(sigma).any() and not self.sigma_floor:
            return np.full(len(own), _UNSTATED)
        if np.isnan(sigma).all() and not self.sigma_floor:
            raise InputError(f"{place(0).rsplit(', ', 1)[0]}: it gives no uncertainties; add a sigma column, or {keys}")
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
    points: Annotated[int, Field(ge=2, le=LIMITS.samples)] = 100

    def samples(self, table: Table) -> Samples:
        curve = ratio_curve(table, self.frequencies, self.points)
        sigma = self.chosen_sigma(curve.sigma, curve.table.place)
        return Samples(x=curve.frequency, observed=curve.value, sigma=sigma, origin=table.reading())


def fixed_incidence(degrees: float) -> Range:
    """From a file's own settings."""
    if degrees >= 90:
        raise InputError(f"the file's incidence of {degrees:g} degrees is not possible")
    return Range(degrees, degrees)


def padded_smoother(data: Data, group: Peers[Data], smoother_of: Callable[[Data], Smoother]) -> Smoother:
    """At the sizes of the group, whose curves are all smoothed or all not."""
    own, size = smoother_of(data), group.size(lambda other: len(smoother_of(other).frequencies))
    frequencies = np.pad(own.frequencies, (0, size - len(own.frequencies)), "edge")
    if own.matrix is None:
        return Smoother(frequencies, None)
    rows = group.size(lambda other: len(np.asarray(smoother_of(other).matrix)))
    matrix = np.pad(own.matrix, ((0, 0), (0, len(frequencies) - len(own.frequencies))))
    return Smoother(frequencies, np.pad(matrix, ((0, rows - len(matrix)), (0, 0)), "edge"))


def smoothed(amplitudes: Array, smoother: Smoother) -> Array:
    """From ``[..., frequency, model]`` to ``[..., sample, model]``. A cubic may dip below 0 in a notch."""
    if smoother.matrix is None:
        return amplitudes
    return jnp.maximum(jnp.matmul(smoother.matrix, amplitudes, precision="highest"), 1e-15)

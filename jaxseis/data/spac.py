"""SPAC coefficients of the vertical component, by frequency and distance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from jaxseis.core.arrays import AnyArray, ArrayLike
from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.limits import LIMITS, within
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Labels, Peers, Scale, vector
from jaxseis.data.entry import Kind, Look, Reading, SigmaEntry
from jaxseis.data.error_model import ErrorModel
from jaxseis.forward.mode_mixing import spac_coefficients
from jaxseis.io.tables import headers
from jaxseis.io.tables.one_curve import check_one_curve
from jaxseis.io.tables.table import Table, in_band
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import Band, Length
from jaxseis.processing.curve import Curve

# With fewer distances than this at a frequency, a loss of coherence cannot be told from a lower velocity.
_ENOUGH_DISTANCES = 3
_SAMPLED_FREQUENCIES = 24
Coherence = Annotated[float, Field(gt=0, le=1)]


class Rings(NamedTuple):
    """The samples laid out ``[frequency, ring]``, with no weight where there is none. ``place`` is each one's index."""

    frequencies: AnyArray
    distances: AnyArray
    observed: AnyArray
    weights: AnyArray
    least: AnyArray  # the least coherence at each frequency
    place: AnyArray


@dataclass(frozen=True)
class _Coefficients(Kernel):
    def __call__(self, model: LayeredModel, settings: Array, arrays: Rings, unroll: bool) -> Array:
        coefficients = spac_coefficients(model, jnp.asarray(arrays.frequencies), jnp.asarray(arrays.distances), unroll)
        weighted = arrays.weights[..., None] * coefficients
        # The added 1 holds the factor at 1 where the coefficients are all too near 0 to tell.
        overlap, energy = (1 + jnp.sum(weighted * x, axis=1) for x in (arrays.observed[..., None], coefficients))
        coherent = coefficients * jnp.clip(overlap / energy, arrays.least[:, None], 1)[:, None]
        return coherent.reshape(-1, coherent.shape[-1])[arrays.place]


class SPAC(DataSet):
    """Spatial autocorrelation (SPAC) coefficients of the vertical component of ambient noise.

    The prediction for a station distance r includes all Rayleigh modes m, with their wavenumbers kₘ and their shares Pₘ
    of the power (Tokimatsu et al. 1992; Ikeda et al. 2012)::

        ρ(f, r) = γ(f) · Σₘ Pₘ(f) · J₀(kₘ(f) · r)

    Incoherent noise at the sensors reduces all coefficients of one frequency by the same factor γ. At each frequency
    with three or more distances, the best-fitting γ between ``coherence`` and 1 is used. At other frequencies γ is 1.

    Parameters
    ----------
    frequency : array_like, shape (n,)
        The frequency of each sample in Hz. A frequency is repeated for each of its distances.
    distance : float or array_like of shape (n,)
        The radius of a single ring, or the station distance of each sample, in km.
    coefficient : array_like, shape (n,)
        The observed coefficients.
    sigma : float or array_like of shape (n,), optional
        The standard deviation of the coefficients. The default is 0.05.
    coherence : float, default 0.5
        The smallest γ that is allowed, above 0 and at most 1.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.SPAC(frequency=[2, 4, 6, 8], distance=0.01, coefficient=[0.98, 0.82, 0.41, -0.09], name="10 m ring")
    <SPAC '10 m ring': 4 samples>
    """

    kind: ClassVar[str] = "spac"
    _per_sample = (*DataSet._per_sample, "distances")

    def __init__(
        self,
        *,
        frequency: ArrayLike,
        distance: ArrayLike,
        coefficient: ArrayLike,
        sigma: ArrayLike | None = None,
        coherence: float = 0.5,
        **labels: Unpack[Labels],
    ) -> None:
        x = vector("frequency", frequency, positive=True)
        super().__init__(x, vector("coefficient", np.atleast_1d(coefficient), len(x)), sigma, **labels)
        if np.abs(self.observed).max() >= 1.5:
            raise InputError(f"coefficient[{np.abs(self.observed).argmax()}] is far outside the range -1 to 1")
        self.distances = vector("distance", distance, len(x), positive=True)
        self.coherence: float = checked_value(Coherence, coherence, "coherence")
        within(len(self.counts) * self.counts.max(), 10 * LIMITS.samples, "frequencies × distances", self.name)
        if len(self.counts) > 200:
            warn(
                f"{self.name}: all modes must be computed at each of the {len(self.counts)} frequencies, which is slow"
            )

    @cached_property
    def counts(self) -> np.ndarray:
        """How many samples each frequency has. They are in order of frequency."""
        return np.unique(self.x, return_counts=True)[1]

    def order(self) -> np.ndarray:
        return np.lexsort((self.distances, self.x))

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return _Coefficients()

    def details(self) -> dict[str, Any]:
        return {"distances": self.distances, "coherence": self.coherence}

    def sees(self) -> set[str]:
        return {"vp"}

    def work(self, accuracy: Accuracy) -> float:
        return 80.0 * len(self.counts)

    def thinned(self) -> Self:
        """One frequency in each step of ln(f); and more for a ring that was measured at other frequencies."""
        if len(self.counts) <= _SAMPLED_FREQUENCIES:
            return self
        logs = np.log(self.x / self.x[0])
        steps, fullest = np.rint(logs / logs[-1] * (_SAMPLED_FREQUENCIES - 1)), np.repeat(self.counts, self.counts)
        order = np.argsort(-fullest, kind="stable")
        kept = np.zeros(len(self.x), bool)
        for rows in (order, *(order[self.distances[order] == ring] for ring in np.unique(self.distances))):
            wanted = rows[np.unique(steps[rows], return_index=True)[1]]
            if 2 * kept[rows].sum() < len(wanted):
                kept |= np.isin(self.x, self.x[wanted])
        return self.take(kept)

    def errors(self) -> ErrorModel:
        return ErrorModel(np.log(self.x), self.distances)

    def typical_sigma(self) -> np.ndarray:
        return np.full(len(self.x), 0.05)

    def scale(self) -> Scale:
        return Scale(2 * self.distances.min(), 12 * self.distances.max())

    def check(self, models: LayeredModel, where: str) -> None:
        phases = 2 * np.pi * self.x * self.distances
        if phases.max() < 0.1 * models.vs.min() or phases.min() > 30 * models.vs.max():
            span = f"{self.distances.min():.4g} to {self.distances.max():.4g} km"
            raise InputError(
                f"{where}: the station distances ({span}) are too short or too long for every wavelength that the "
                "prior allows; check the units"
            )

    def arrays(self, group: Peers[Self]) -> Rings:
        shape = group.size(lambda data: len(data.counts)), group.size(lambda data: data.counts.max(), 4)
        row = np.repeat(np.arange(len(self.counts)), self.counts)
        place = row * shape[1] + np.arange(len(row)) - np.searchsorted(row, row)
        distances, observed, weights = laid = np.zeros((3, *shape))
        laid.reshape(3, -1)[:, place] = self.distances, self.observed, self.sigma**-2.0
        frequencies = np.pad(np.unique(self.x), (0, shape[0] - len(self.counts)), mode="edge")
        least = np.where(np.count_nonzero(weights, axis=1) >= _ENOUGH_DISTANCES, self.coherence, 1.0)
        return Rings(frequencies, distances, observed, weights, least, group.padded(place))


class Keys(SigmaEntry):
    kind: Literal["spac"]
    distance: Length | None = None
    """The radius of the ring in km, for a file that has one ring and no column of distances. Default: From the file"""
    frequencies: Band | None = None
    """The range `[low, high]` of frequencies to use, in Hz. Default: All"""
    coherence: Coherence = 0.5
    """The smallest factor by which incoherent noise may reduce the coefficients. A factor between this and 1 is fitted
    at each frequency that has three or more distances."""

    def _distances(self, table: Table) -> np.ndarray:
        if "distance" in table and self.distance:
            raise InputError(
                f"distance: {table.source} has a column of distances, and the key is given too; remove one of them"
            )
        if "distance" in table:
            return table.numbers("distance")
        if not (distance := self.distance or table.length_setting("distance")):
            raise InputError(
                f"{table.source}: the file has no column distance_m; add one, or give distance = ... for a single ring"
            )
        return np.full(len(table.rows), distance)

    def _from_table(self, table: Table, reading: Reading) -> SPAC:
        axis = table.one_of("frequency", "period")
        table.one_of("coefficient")
        table.require((x := table.numbers(axis)) > 0, f"the {axis} must be positive")
        f = x if axis == "frequency" else 1 / x
        if not (inside := in_band(f, self.frequencies)).any():
            raise InputError(
                f"{table.source}: no row is within the range of the key frequencies; the data span {f.min():.4g} to "
                f"{f.max():.4g} Hz"
            )
        table, f = table.only(inside), f[inside]
        r, value = self._distances(table), table.numbers("coefficient")
        table.require(r > 0, "the distance must be positive")
        table.require(np.abs(value) < 1.5, "the coefficient is far outside the range -1 to 1")
        if "component" in table:
            vertical = np.isin(np.char.lower(table.text("component")), ["0", "z", "v", "vertical", "ud"])
            table.require(
                vertical, "only the vertical component can be fitted; remove the rows of the other components"
            )
        own = table.numbers("sigma") if "sigma" in table else np.full(len(f), np.nan)
        sigma, order = self.chosen_sigma(own, table.place, reading), np.lexsort((r, f))
        again = (np.diff(f[order]) == 0) & (np.diff(r[order]) == 0)
        allowed = 0 if sigma is None else 3 * sigma[order][1:]
        check_one_curve(table, f, again & (np.abs(np.diff(value[order])) > allowed), order, "frequency")
        table.pass_over("pairs")
        table.pass_over("period", 1 / f)
        return SPAC(
            frequency=f[order],
            distance=r[order],
            coefficient=value[order],
            sigma=None if sigma is None else sigma[order],
            coherence=self.coherence,
            **reading.labels,
        ).replace(origin=table.reading())

    def load(self, reading: Reading) -> list[SPAC]:
        source = self
        if isinstance(self.table, Curve) and "spac" in self.table.further:
            source = self.model_copy(update={"table": replace(self.table, table=self.table.further["spac"])})
        for path in self.paths(reading.folder)[:1]:
            if (beside := path.with_suffix(".spac.csv")).is_file():
                raise InputError(f"file: {path.name} is the dispersion curve; its coefficients are in {beside.name}")
        with source.read(reading.folder, headers.SPAC) as table:
            return [self._from_table(table, reading)]


_COLUMNS = ("frequency_hz", "coefficient", "sigma")
KIND = Kind(
    Keys, Look("Frequency (Hz)", "SPAC coefficient", _COLUMNS, "rings", log_x=True, series=("distances", "distance_km"))
)

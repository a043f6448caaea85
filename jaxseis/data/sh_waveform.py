"""The transverse waveform of an earthquake's S wave."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PlainValidator

from jaxseis.core.arrays import AnyArray, ArrayLike
from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.ranges import ZERO, Range
from jaxseis.data.dataset import Accuracy, Kernel, Labels, Peers, Scale, vector
from jaxseis.data.entry import Entry, Kind, Look, Reading
from jaxseis.data.error_model import ErrorModel
from jaxseis.data.families import TimeSeries
from jaxseis.forward import synthesis
from jaxseis.forward.anisotropy import sh_equivalent
from jaxseis.forward.elementary import vertex
from jaxseis.forward.receiver import incidence_slowness
from jaxseis.forward.sh import sh_velocity
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.text import find
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import Incidence, Names, Positive, ascending, ranged

_RECORD_OPTIONS = ("stations", "locations", "channels", "components", "flip", "start", "end", "response", "sac_scale")
Picks = Annotated[tuple[float, float, float], ascending(3)]
Corners = Annotated[tuple[float, float], ascending(2, 1e-3)]
RiseTime = Annotated[Range, ranged(0, 100)]
Start = Literal["t1", "t2"]


def _uneven(time: np.ndarray) -> np.ndarray:
    """Which samples do not follow the one before by the usual step."""
    steps = np.diff(time, prepend=time[0] - np.median(np.diff(time)) if len(time) > 1 else time[0])
    return ~(np.abs(steps - steps[0]) < 0.2 * steps[0])


class Alignment(NamedTuple):
    """Row j of each matrix reads the calculated wave from its sample j on, against the observed from t1 to t2."""

    plan: synthesis.Plan
    observed: AnyArray
    inside: AnyArray
    allowed: AnyArray  # 0 for a shift that may be taken, and else infinite
    sample: AnyArray


@dataclass(frozen=True)
class _Aligned(Kernel):
    def __call__(self, model: LayeredModel, settings: Array, arrays: Alignment, unroll: bool) -> Array:
        plan, observed, inside, allowed, sample = arrays
        wave = sh_velocity(model, incidence_slowness(settings[1], model.vs[-1]), settings[0], plan, unroll)
        size = jnp.abs(wave)
        wave = wave / vertex(size, jnp.clip(jnp.argmax(size, axis=0), 1, len(size) - 2))[1]

        # The source's polarity is not known, so each shift takes the sign that fits better.
        overlap = jnp.dot(observed, wave, precision="highest")
        error = jnp.dot(inside, wave * wave, precision="highest") - 2 * jnp.abs(overlap)
        best = jnp.argmin(error + allowed[:, None], axis=0)
        t = vertex(error, best)[0]
        whole = jnp.floor(t)
        t = t - whole
        rows = sample[:, None] + (best + whole.astype(best.dtype))
        a, b, c, d = (jnp.take_along_axis(wave, rows + step, axis=0, mode="clip") for step in range(-1, 3))
        shifted = ((t + 1) * (t - 2) * ((t - 1) * b - t * c) * 3 + t * (t - 1) * ((t + 1) * d - (t - 2) * a)) / 6
        return jnp.where(jnp.take_along_axis(overlap, best[None], axis=0) < 0, -shifted, shifted)

    def equivalent(self, model: LayeredModel, xi: Array, arrays: Alignment) -> LayeredModel:
        return sh_equivalent(model, xi)


class SHWaveform(TimeSeries):
    """The transverse S waveform of a small earthquake, fitted by the method of Suzuki and Yamanaka.

    The record is converted to velocity, band-pass filtered, cut to the picks and scaled to a peak of 1. The attributes
    ``x`` and ``observed`` contain this processed waveform.

    The prediction is the response of the layers to a plane SH pulse, and is also scaled to a peak of 1. It is shifted
    in time, and reversed in sign if necessary, to fit the direct pulse from t1 to t2 (their eq. 2.2). The misfit is a
    sum over the samples from t2 to t3, with no sigma (their eq. 2.3)::

        misfit = Σ (observed − predicted)²

    Parameters
    ----------
    time : array_like, shape (n,)
        The times in s, in equal steps.
    amplitude : array_like, shape (n,)
        The transverse motion, in any unit.
    picks : (t1, t2, t3)
        Three times in s. The direct S pulse lies between t1 and t2, and the fit ends at t3.
    band : (low, high)
        The corners of the band-pass filter in Hz. It is applied to the observed and the predicted waveform.
    rise_time : float or (low, high)
        The rise time of the source in s. A pair is searched.
    incidence : float or (low, high), default 0
        The angle of incidence in the half-space, in degrees from the vertical. A pair is searched.
    quantity : {"velocity", "acceleration", "displacement"}, default "velocity"
        The quantity that ``amplitude`` contains.
    misfit_from : {"t1", "t2"}, default "t2"
        The pick at which the sum of the misfit starts.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> time = np.arange(0, 30, 0.05)
    >>> pulse = (time - 9.5) * np.exp(-((2 * (time - 9.5)) ** 2))
    >>> wave = js.SHWaveform(time=time, amplitude=pulse, picks=(8.5, 10.5, 20), band=(0.2, 1), rise_time=(0.9, 1.2))
    >>> round(float(wave.x[0]), 1), round(float(wave.x[-1]), 1), round(float(abs(wave.observed).max()), 1)
    (8.5, 20.0, 1.0)
    """

    kind: ClassVar[str] = "sh_waveform"
    has_sigma: ClassVar[bool] = False

    def __init__(
        self,
        *,
        time: ArrayLike,
        amplitude: ArrayLike,
        picks: tuple[float, float, float],
        band: tuple[float, float],
        rise_time: float | tuple[float, float],
        incidence: float | tuple[float, float] = 0.0,
        quantity: str = "velocity",
        misfit_from: str = "t2",
        **labels: Unpack[Labels],
    ) -> None:
        from jaxseis.processing import s_wave  # SciPy takes a while to import

        times = vector("time", time)
        if len(times) < 2 or _uneven(times).any():
            raise InputError("time: the times must increase in equal steps")
        self.picks, self.band = checked_value(Picks, picks, "picks"), checked_value(Corners, band, "band")
        motion = vector("amplitude", np.atleast_1d(amplitude), len(times))
        quantity = checked_value(Literal["velocity", "acceleration", "displacement"], quantity, "quantity")
        super().__init__(*s_wave.window(times, motion, quantity, self.picks, self.band), 1.0, **labels)
        self.misfit_start = self.picks[checked_value(Start, misfit_from, "misfit_from") == "t2"]
        self.settings = {
            "rise_time": checked_value(RiseTime, rise_time, "rise_time"),
            "incidence": checked_value(Incidence, incidence, "incidence"),
        }
        self.plan(Accuracy.PRECISE)  # refuses a filter or a length that cannot be computed

    @property
    def head(self) -> int:
        """Samples from t1 to t2, which is also how far the direct wave may lie from t1."""
        return int(np.sum(self.x <= self.picks[1] + 1e-9))

    def _make_plan(self, rough: bool) -> synthesis.Plan:
        steps = np.arange(-self.head - 2, len(self.x) + 4)
        return synthesis.plan(steps * (self.x[1] - self.x[0]), None, self.band, rough)

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return _Aligned()

    def details(self) -> dict[str, Any]:
        windows = {"picks": np.array(self.picks), "band": np.array(self.band), "misfit_start": self.misfit_start}
        return super().details() | windows

    def shares(self) -> np.ndarray:
        return (self.x >= self.misfit_start - 1e-9).astype(float)

    def typical_sigma(self) -> np.ndarray:
        return np.full(len(self.x), 0.1)

    def errors(self) -> ErrorModel:
        return ErrorModel(self.x, np.zeros(len(self.x)), passband=self.plan(Accuracy.APPROXIMATE))

    def scale(self) -> Scale:
        """A multiple from the deepest interface must come back within the window."""
        return Scale(0.2 / self.band[1], 0.75 * (self.picks[2] - self.picks[0]))

    def sees(self) -> set[str]:
        return {"qs", "xi"} if self.settings["incidence"].high else {"qs"}

    def arrays(self, group: Peers[Self]) -> Alignment:
        plan = self.padded_plan(group)
        lag = np.arange(len(plan.times)) - np.arange(group.size(lambda data: data.head + 5, 32))[:, None]
        inside = (lag >= 0) & (lag < self.head)
        allowed = np.where((np.arange(len(lag)) >= 2) & (np.arange(len(lag)) <= self.head + 2), 0, np.inf)
        observed = np.where(inside, self.observed[np.clip(lag, 0, self.head - 1)], 0)
        return Alignment(plan, observed, inside.astype(float), allowed, group.padded(np.arange(len(self.x))))


def _components(value: Any) -> Any:
    if not isinstance(value, str | dict):
        raise ValueError(f'expected letters, as in "ZNE", or a table, as in {{ EH1 = "N", EH2 = "E" }}; got {value!r}')
    return value


class Keys(Entry):
    kind: Literal["sh_waveform"]
    picks: Picks
    """Three times `[t1, t2, t3]` in s, on the time axis of the table or from the first sample of the records. The
    direct S pulse lies between t1 and t2, and the fit ends at t3."""
    band: Corners
    """The corners `[low, high]` of the band-pass filter in Hz. It is applied to the observed and the predicted
    waveform."""
    rise_time: RiseTime
    """The rise time of the source, in s. A pair is searched."""
    incidence: Incidence = ZERO
    """The angle of incidence in the half-space, in degrees from the vertical. A pair is searched."""
    misfit_from: Start = "t2"
    """The pick at which the misfit starts."""
    back_azimuth: float | None = None
    """Records: the back azimuth of the earthquake, in degrees. Default: From the headers"""
    azimuth: float | None = None
    """Records: the true azimuth of component 1 or N, in degrees. Default: From the metadata or the channel codes"""
    quantity: Literal["velocity", "acceleration"] | None = None
    """The quantity that was recorded. Default: From the column name or the metadata"""
    inventory: str | None = None
    """Records: a StationXML file with the positions, orientations and instrument responses."""
    rate: Positive | None = None
    """Records: the sampling rate in Hz, for columns of text that do not state it."""
    locations: Names = None
    """Records: the location codes to use. `"--"` is the empty code. Default: All"""
    channels: Names = None
    """Records: the channels to use, such as `"HH?"`. A pattern that starts with `!` leaves channels out.
    Default: All"""
    components: Annotated[str | dict[str, str] | None, PlainValidator(_components)] = None
    """Records: the component of each numbered channel or text column. Give letters in order, as in `"ZNE"`, or a table
    such as `{ EH1 = "N", EH2 = "E" }`.
    Default: From the metadata or the channel codes"""
    flip: Names = None
    """Records: the channels or stations whose polarity is reversed, in addition to what the metadata state."""
    start: Any = None
    """Records: the start of the part to use, as a UTC time or in s after the first sample. Default: The first sample"""
    end: Any = None
    """Records: the end of the part to use, in the same form as `start`. Default: The last sample"""
    response: bool = True
    """Records: whether the instrument response in the StationXML is removed. With `false`, only the sensitivity is
    used."""
    sac_scale: Literal["multiply", "divide"] | None = None
    """Records: how the SAC header `scale` is applied to the samples. Default: It is not applied"""

    def is_survey(self) -> bool:
        """Beside a file of records, ``stations`` chooses among them."""
        return bool(self.stations) and self.file is None and self.table is None

    def _from_records(self, folder: Path, account: list[str]) -> tuple[np.ndarray, np.ndarray, str]:
        from jaxseis.io.formats.waveform_files import read_inventory, read_records  # ObsPy takes a while to import
        from jaxseis.processing import s_wave

        return s_wave.transverse(
            read_records(self.paths(folder), rate=self.rate),
            self.picks[0],
            self.back_azimuth,
            self.azimuth,
            self.quantity,
            read_inventory(find(self.inventory, folder)[0]) if self.inventory else None,
            account,
            **{key: getattr(self, key) for key in _RECORD_OPTIONS},
        )

    def _from_table(self, table: Table) -> tuple[np.ndarray, np.ndarray, str]:
        quantity = table.one_of("velocity", "acceleration")
        time, motion = table.numbers("time"), table.numbers(quantity)
        table.require(~_uneven(time), "the times must increase in equal steps")
        index, column = table.columns[quantity]
        if column.name in ("transverse", "amplitude") and not column.unit and not self.quantity:
            warn(f'{table.source}: {table.column_name(index)} is assumed to be velocity; confirm with quantity = "..."')
        return time, motion, self.quantity or quantity

    def load(self, reading: Reading) -> list[SHWaveform]:
        account: list[str] = []
        if self.model_fields_set & {"inventory", "rate", *_RECORD_OPTIONS} or self.names_waveforms(reading.folder):
            time, motion, quantity = self._from_records(reading.folder, account)
        else:
            with self.read(reading.folder, headers.WAVEFORM) as table:
                time, motion, quantity = self._from_table(table)
        keys = {key: getattr(self, key) for key in ("picks", "band", "rise_time", "incidence", "misfit_from")}
        data = SHWaveform(time=time, amplitude=motion, quantity=quantity, **keys, **reading.labels)
        return [data.replace(origin="; ".join(account))]


KIND = Kind(Keys, Look("Time (s)", "Normalised velocity", ("time_s", "velocity", "")))

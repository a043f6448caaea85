"""Receiver functions of P or S, at one slowness or several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, Unpack

import numpy as np
from jax import Array
from pydantic import Field, model_validator

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.components import IASP91, Components, checked_components
from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.limits import LIMITS
from jaxseis.core.ranges import Range
from jaxseis.data.dataset import Accuracy, Kernel, Labels, Peers, Scale, vector
from jaxseis.data.entry import Kind, Look, Reading, SigmaEntry, fixed_incidence
from jaxseis.data.error_model import Discrepancy, ErrorModel, TheoryError
from jaxseis.data.families import TimeSeries
from jaxseis.forward import synthesis
from jaxseis.forward.receiver import Incident, incidence_slowness, receiver_series
from jaxseis.io.formats.rf_tables import Trace, table_traces
from jaxseis.io.tables import headers
from jaxseis.io.tables.reader import read_table
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import Band, Incidence, Length, Positive, ascending, ranged
from jaxseis.results.result import Fit

Slowness = Annotated[Range, ranged(0, closed=True)]


@dataclass(frozen=True)
class _Series(Kernel):
    components: Components
    settings: tuple[str, ...]

    def __call__(self, model: LayeredModel, settings: Array, arrays: synthesis.Plan, unroll: bool) -> Array:
        speed = self.components.speeds(model)[-1]
        slowness = incidence_slowness(settings[0], speed) if "incidence" in self.settings else settings[0]
        surface = (settings[1], settings[2]) if len(settings) > 1 else None
        return receiver_series(self.components, unroll, Incident(model, slowness, surface), arrays)


class ReceiverFunction(TimeSeries):
    """A P or S receiver function at one slowness.

    The prediction is that of ``receiver_function``. For a P wave with the default rotation, it is the inverse Fourier
    transform of the filtered ratio of the radial and vertical spectra::

        F(ω) · R(ω) / Z(ω)

    The filter F is the Gaussian, the band-pass, or their product::

        exp(−ω² / 4a²)        1 / ((1 + (f1/f)⁸) · (1 + (f/f2)⁸))

    Neither the time nor the sign of an S receiver function is reversed. A velocity increase with depth therefore gives
    a negative Sp pulse before time 0.

    Parameters
    ----------
    time : array_like, shape (n,)
        The times in s after the direct wave.
    amplitude : array_like, shape (n,)
        The observed amplitudes, scaled so that the pulse of the filter itself has a peak of 1.
    sigma : float or array_like of shape (n,), optional
        The standard deviation of the amplitudes. The default is 5 % of the largest absolute amplitude.
    slowness : float or (low, high)
        The horizontal slowness (ray parameter) in s/km. A pair is searched.
    incidence : float or (low, high)
        The angle of incidence at the top of the half-space in degrees. A pair is searched. Give exactly one of
        ``slowness`` and ``incidence``.
    gauss : float, optional
        The parameter a of the Gaussian filter, in rad/s.
    band : (f1, f2), optional
        The corners of the band-pass filter in Hz. Give ``gauss``, ``band`` or both.
    phase : {"P", "S"}, default "P"
        The incident wave.
    rotation : {"zr", "lq", "psv"}, default "zr"
        The components: vertical and radial, L and Q, or the upgoing P and SV waves.
    surface : (vp, vs), optional
        The surface velocities in km/s that were used to rotate the records. The default is (5.8, 3.36) for "lq", and
        the top layer of each model for "psv".
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> time = np.linspace(-2, 10, 121)
    >>> amplitude = 0.5 * np.exp(-((2.5 * time) ** 2)) + 0.15 * np.exp(-((2.5 * (time - 4)) ** 2))  # P and Ps
    >>> js.ReceiverFunction(time=time, amplitude=amplitude, sigma=0.02, slowness=0.06, gauss=2.5)
    <ReceiverFunction 'receiver_function': 121 samples>
    """

    kind: ClassVar[str] = "receiver_function"

    def __init__(
        self,
        *,
        time: ArrayLike,
        amplitude: ArrayLike,
        sigma: ArrayLike | None = None,
        slowness: float | tuple[float, float] | None = None,
        incidence: float | tuple[float, float] | None = None,
        gauss: float | None = None,
        band: tuple[float, float] | None = None,
        phase: str = "P",
        rotation: str = "zr",
        surface: tuple[float, float] | None = None,
        **labels: Unpack[Labels],
    ) -> None:
        x = vector("time", time)
        super().__init__(x, vector("amplitude", np.atleast_1d(amplitude), len(x)), sigma, **labels)
        if gauss is None and band is None:
            raise InputError(
                "the filter is not known; add gauss = a or band = [f1, f2]. For the rf package's width g in Hz, a = "
                "4.44 g"
            )
        if slowness is None and incidence is None:
            raise InputError("the ray parameter is not known; add slowness = ... (s/km) or incidence = ... (degrees)")
        if slowness is not None and incidence is not None:
            raise InputError("give only one of slowness and incidence")
        self.gauss = None if gauss is None else checked_value(Positive, gauss, "gauss")
        self.band = None if band is None else checked_value(Band, band, "band")
        self.components = checked_components(phase, rotation, surface)
        key, kind, ray = ("slowness", Slowness, slowness) if incidence is None else ("incidence", Incidence, incidence)
        speeds = surface if surface is not None else IASP91 if rotation == "lq" else ()
        self.settings = {key: checked_value(kind, ray, key)} | {
            f"surface_{name}": Range(float(x), float(x)) for name, x in zip(("vp", "vs"), speeds, strict=False)
        }
        self.plan(Accuracy.PRECISE)  # refuses a filter or a length that cannot be computed

    def _make_plan(self, rough: bool) -> synthesis.Plan:
        return synthesis.plan(self.x, self.gauss, self.band, rough)

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return _Series(self.components, tuple(self.settings))

    def arrays(self, group: Peers[Self]) -> synthesis.Plan:
        return self.padded_plan(group)

    def details(self) -> dict[str, Any]:
        made = {"gauss": self.gauss, "band": self.band and np.array(self.band)}
        return super().details() | made | self.components.settings()

    def check(self, models: LayeredModel, where: str) -> None:
        (name, ray), phase = next(iter(self.settings.items())), self.components.phase
        speed = self.components.speeds(models)[:, -1]
        if name == "slowness" and ray.high * speed.min() >= 1:
            raise InputError(
                f"{where}: {phase} waves cannot propagate in the half-space at a slowness of {ray.high:g} s/km; the "
                "slowness must be in s/km, not s/deg"
            )
        slowness = ray.low if name == "slowness" else np.sin(np.radians(ray.low)) / speed.max()
        top = self.settings["surface_vp"].low if "surface_vp" in self.settings else models.vp[:, 0].min()
        if self.components.rotation != "zr" and self.components != ("S", "lq") and slowness * top >= 1:
            raise InputError(
                f"{where}: the rotation is not possible, because P waves with a velocity of {top:g} km/s cannot "
                f"propagate at a slowness of {slowness:g} s/km"
            )
        # The free surface alone gives a direct P of about 2·p·Vs.
        direct, weak = np.interp(0, self.x, self.observed + 3 * self.sigma), slowness * models.vs.min()
        if self.components == Components() and self.x[0] <= 0 <= self.x[-1] and direct < weak:
            warn(
                f"{where}: the direct P pulse is too weak for a radial-over-vertical receiver function. If the trace "
                'is Q over L or SV over P, add rotation = "lq" or "psv"'
            )

    def likely_cause(self) -> str:
        return (
            "Check the filter, the rotation and the amplitude in [[data]]. A high-pass filter on the records lowers "
            "the whole trace. Use band = [low, high] to apply the same filter to the prediction"
        )

    def typical_sigma(self) -> np.ndarray:
        return np.full(len(self.x), 0.05 * np.abs(self.observed).max() + 1e-6)

    def errors(self) -> ErrorModel:
        """A deconvolution changes the amplitude, and shifts and bends the baseline. Uneven ground scatters waves into
        the trace after the direct wave."""
        passband = self.plan(Accuracy.APPROXIMATE)
        peak, pulse = np.full(len(self.x), np.abs(self.observed).max()), 1 / passband.reach[0]
        delay = np.maximum(self.x if self.components.phase == "P" else -self.x, 0) / pulse
        baseline = Discrepancy(0.03 * peak, np.inf), Discrepancy(0.02 * peak, 5 * pulse)
        theory = TheoryError((*baseline, Discrepancy(0.03 * peak * delay / (2 + delay), pulse)), amplitude=0.1)
        return ErrorModel(self.x, np.zeros(len(self.x)), theory, passband)

    def scale(self) -> Scale:
        """The multiples from a depth of z km in the crust come within z/2 s, and Sp from there z/8 s before S."""
        deepest, highest = min(3 * self.x.max(), 100), self.plan(Accuracy.PRECISE).reach[0]
        return Scale(2 / highest, max(deepest, -10 * self.x.min() * (self.components.phase == "S"), 1.0))


class Keys(SigmaEntry):
    kind: Literal["receiver_function"]
    slowness: Annotated[Range, ranged(0)] | None = None
    """The horizontal slowness (ray parameter) in s/km. A pair is searched. Default: From the file"""
    incidence: Incidence | None = None
    """The angle of incidence at the top of the half-space in degrees, in place of `slowness`. A pair is searched.
    Default: From the file"""
    gauss: Positive | None = None
    """The parameter a of the Gaussian filter exp(−ω²/4a²), in rad/s. Default: From the file"""
    band: Band | None = None
    """The corners `[f1, f2]` of a zero-phase band-pass filter, in Hz. Its gain is 1 / ((1 + (f1/f)⁸)(1 + (f/f2)⁸)).
    Default: From the file"""
    window: Annotated[tuple[float, float], ascending(2)] | None = None
    """The range `[start, end]` of times to use, in s after the direct wave. Default: All"""
    amplitude: Literal["unit-peak", "unit-area"] | None = None
    """How the file is scaled: the pulse of the filter has a peak of 1 (`"unit-peak"`) or an area of 1 (`"unit-area"`).
    Default: From the headers of SAC and HDF5 files; `"unit-peak"` for a table"""
    phase: Literal["P", "S"] | None = None
    """The incident wave. Default: From the file, or else `"P"`"""
    rotation: Literal["zr", "lq", "psv"] | None = None
    """The [components](water-and-mantle.md#s-and-rotated-receiver-functions): vertical and radial (`"zr"`), L and Q
    (`"lq"`), or the up-going P and SV waves (`"psv"`).
    Default: From the file, or else `"zr"`"""
    surface_vp: Length | None = None
    """The surface Vp that was used to rotate the records, in km/s. Give it together with `surface_vs`.
    Default: From the file. Otherwise 5.8 km/s for `"lq"`, and each model's top layer for `"psv"`."""
    surface_vs: Length | None = None
    """The surface Vs that was used to rotate the records, in km/s.
    Default: From the file. Otherwise 3.36 km/s for `"lq"`, and each model's top layer for `"psv"`."""
    mirrored: bool | None = None
    """Whether the time axis of the file is reversed, as is common for S receiver functions. Only for files that do not
    state their phase.
    Default: `false`"""
    negated: bool = False
    """Whether the sign of the amplitudes in the file is reversed."""
    bins: Annotated[int, Field(ge=1, le=100)] = 1
    """For SAC and HDF5 files: the number of slowness ranges that are stacked separately. The stacks share the
    `weight`."""

    @model_validator(mode="after")
    def _exclusive(self) -> Self:
        if (self.surface_vp is None) != (self.surface_vs is None):
            raise ValueError("give both surface_vp and surface_vs, or neither")
        return self.at_most_one("slowness", "incidence")

    @property
    def _surface(self) -> tuple[float, float] | None:
        return (self.surface_vp, self.surface_vs) if self.surface_vp and self.surface_vs else None

    def _from_waveforms(self, paths: list[Path]) -> list[Trace]:
        from jaxseis.io.formats.rf_files import Wanted, read_stacks  # ObsPy takes a while to import

        wanted = Wanted(self.gauss, self.amplitude, self.phase, self.rotation, self._surface, self.bins)
        return read_stacks(paths, wanted)

    def _table(self, path: Path, columns: Sequence[str] | None) -> Table:
        return read_table(path, headers.RECEIVER_FUNCTION, columns, LIMITS.rows if self.window else LIMITS.samples)

    def _from_table(self, table: Table) -> list[Trace]:
        if self.bins > 1:
            raise InputError(
                "bins: this key applies only to SAC and HDF5 files; in a table, the column slowness_s_km separates "
                "the stacks"
            )
        first, *_ = traces = table_traces(table)
        for key, made, given in (
            ("gauss", first.gauss, self.gauss),
            ("band", first.band, self.band),
            ("surface", first.surface, self._surface),
        ):
            if made and given and not np.allclose(made, given, rtol=0.01):
                warn(f"{table.source}: the file was made with {key} = {made}, but the configuration's {key} is used")
        for key, word in (("phase", first.phase), ("rotation", first.rotation)):
            if word and getattr(self, key) not in (None, word):
                raise InputError(
                    f"{table.source}: the file was made with {key} = {word}, but the configuration gives a different "
                    "value"
                )
        slowness = first.slowness
        if slowness and self.slowness and not 0.95 * self.slowness.low <= slowness <= 1.05 * self.slowness.high:
            warn(
                f"{table.source}: the file was made with slowness = {slowness:g}, but the configuration's slowness is "
                "used"
            )
        if self.amplitude != "unit-area":
            return traces
        if not (gauss := self.gauss or first.gauss):
            raise InputError('amplitude = "unit-area" needs gauss')
        factor = math.sqrt(math.pi) / gauss
        return [trace._replace(amplitude=trace.amplitude * factor, sigma=trace.sigma * factor) for trace in traces]

    def _ray(self, trace: Trace) -> dict[str, Any]:
        if self.incidence or self.slowness:
            return {"incidence": self.incidence, "slowness": self.slowness}
        if trace.slowness is not None or trace.incidence is None:
            return {"slowness": trace.slowness}
        return {"incidence": fixed_incidence(trace.incidence)}

    def _check_time(self, trace: Trace, where: str) -> None:
        if self.mirrored and trace.phase:
            raise InputError(
                f"mirrored: {where} states the direction of its time axis, and is read accordingly; remove this key"
            )
        if self.phase == "S" and not trace.phase and self.mirrored is None and trace.time.max() > -trace.time.min():
            warn(
                f"{where}: the trace lies mostly after the S arrival, but Sp conversions arrive before S. If the time "
                "axis is reversed, add mirrored = true; otherwise add mirrored = false"
            )

    def _data_set(self, trace: Trace, reading: Reading) -> ReceiverFunction:
        surface = self._surface or trace.surface
        phase, rotation = self.phase or trace.phase or "P", self.rotation or trace.rotation or "zr"
        with located(trace.table.source if trace.table else reading.name):
            checked_components(phase, rotation, surface)
        time, (low, high) = -trace.time if self.mirrored else trace.time, self.window or (-np.inf, np.inf)
        rows = np.flatnonzero((time >= low - 1e-6) & (time <= high + 1e-6))
        if not len(rows):
            raise InputError(
                f"window: this range contains no samples; the data run from {time.min():g} to {time.max():g} s"
            )
        rows = rows[np.argsort(time[rows], kind="stable")]
        place = trace.table.only(rows).place if trace.table else lambda row: f"{reading.name}, at {time[rows[row]]:g} s"
        return ReceiverFunction(
            time=time[rows],
            amplitude=trace.amplitude[rows] * (-1 if self.negated else 1),
            sigma=self.chosen_sigma(trace.sigma[rows], place, reading),
            gauss=self.gauss or trace.gauss,
            band=self.band or trace.band,
            phase=phase,
            rotation=rotation,
            surface=surface,
            **self._ray(trace),
            **reading.labels,
        ).replace(origin=trace.origin)

    def load(self, reading: Reading) -> list[ReceiverFunction]:
        if self.names_waveforms(reading.folder):
            traces = self._from_waveforms(self.paths(reading.folder))
        else:
            with self.read(reading.folder, headers.RECEIVER_FUNCTION, self._table) as table:
                traces = self._from_table(table)
        self._check_time(traces[0], reading.name)
        if len(traces) == 1:
            return [self._data_set(traces[0], reading)]
        if self.slowness or self.incidence:
            raise InputError(
                f"{reading.name} contains {len(traces)} stacks, each with its own slowness; remove the keys slowness "
                "and incidence"
            )
        names, weight = [f"{reading.name} ({trace.slowness:.4f} s/km)" for trace in traces], self.weight / len(traces)
        own = [reading._replace(labels=reading.labels | {"name": name, "weight": weight}) for name in names]
        return list(map(self._data_set, traces, own))


def _labels(fit: Fit) -> tuple[str, str]:
    return Components(fit.details.get("phase", "P"), fit.details.get("rotation", "zr")).labels()


KIND = Kind(Keys, Look(*Components().labels(), ("time_s", "amplitude", "sigma"), own_labels=_labels))

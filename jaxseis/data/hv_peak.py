"""The frequency of the H/V peak."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import AnyArray
from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.smoothing import UNSMOOTHED, Smoother
from jaxseis.core.units import number_text
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Labels, Peers, Scale, vector
from jaxseis.data.entry import Kind, Look, Reading
from jaxseis.data.error_model import Discrepancy, ErrorModel, TheoryError
from jaxseis.data.families import checked_smoothing, padded_smoother, resonance_scale
from jaxseis.data.hv_theory import STEP, Theory, TheoryEntry, anisotropy_error, log_ratio
from jaxseis.forward.elementary import vertex
from jaxseis.forward.ellipticity import peak_frequency
from jaxseis.forward.water import elastic
from jaxseis.io.formats.ratio_files import Ratio, hv_table, ratio_curve
from jaxseis.io.formats.station_lists import lists_peaks
from jaxseis.io.tables import headers
from jaxseis.io.tables.reader import arrays_of
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import Positive, ascending
from jaxseis.processing.sesame import clear_peaks, highest_peak

# A peak frequency with no sigma of its own is taken to be known to this share.
_SIGMA = 0.05
# A diffuse field's peak is sought at this many frequencies across the band, and then at this many near the maximum.
_COARSE, _FINE = 24, 11
# The mean Vs above the bedrock that is physically possible, in km/s.
_SLOWEST, _FASTEST = 0.02, 5.0
PeakBand = Annotated[tuple[float, float], ascending(2, 1e-4)]


class Sought(NamedTuple):
    band: AnyArray
    near: Smoother  # for the fine frequencies, over the one in their middle


def _coarse_step(band: AnyArray) -> AnyArray:
    return (jnp if isinstance(band, Array) else np).log(band[1] / band[0]) / (_COARSE - 1)


def _diffuse_peak(model: LayeredModel, sought: Sought, accuracy: Accuracy) -> Array:
    """Each model's peak is located on a coarse grid, and then refined.

    All models share the fine frequencies. Scaling a model's thicknesses moves its own peak into their range.
    """
    step = _coarse_step(sought.band)
    coarse = sought.band[0] * jnp.exp(step * jnp.arange(_COARSE, dtype=step.dtype))
    centre = coarse[jnp.clip(jnp.argmax(log_ratio(model, Smoother(coarse, None), accuracy), axis=0), 1, _COARSE - 2)]
    fine = log_ratio(model._replace(thickness=model.thickness * centre), sought.near, accuracy)
    index = jnp.clip(jnp.argmax(fine, axis=0), 1, _FINE - 2)
    return centre * jnp.exp(step * (2 * (index.astype(step.dtype) + vertex(fine, index)[0]) / (_FINE - 1) - 1))


@dataclass(frozen=True)
class _DiffusePeak(Kernel):
    smoothed: bool
    accuracy: Accuracy

    def __call__(self, model: LayeredModel, settings: Array, arrays: Sought, unroll: bool) -> Array:
        return _diffuse_peak(elastic(model), arrays, self.accuracy)[None]


@dataclass(frozen=True)
class _EllipticityPeak(Kernel):
    visible: bool

    def __call__(self, model: LayeredModel, settings: Array, arrays: Sought, unroll: bool) -> Array:
        return peak_frequency(elastic(model), arrays.band[0], arrays.band[1], unroll, self.visible)[None]


class HVPeak(DataSet):
    """The resonance frequency f₀, at which the H/V ratio has its peak.

    The prediction is the frequency within ``band`` at which the H/V of a model is largest. For one soft layer of
    thickness h on stiff bedrock, it is close to::

        f₀ = Vs / (4 h)

    Parameters
    ----------
    frequency : float
        The observed f₀ in Hz.
    sigma : float, optional
        The standard deviation of f₀ in Hz. The default is 5 % of the frequency.
    theory : {"ellipticity", "diffuse"}, default "ellipticity"
        The forward model of H/V, as in ``Ellipticity`` or ``DiffuseHV``.
    band : (low, high), optional
        The frequency range in Hz in which the peak of a model is located. The default is f₀/4 to 4 f₀.
    smoothing : "none", float or dict, default "none"
        The smoothing of the observed curve, as in ``DiffuseHV``. Only for the diffuse theory.
    visible : bool, default True
        Whether the mode of a model counts only if it moves the surface. Only for the ellipticity.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import jaxseis as js
    >>> peak = js.HVPeak(frequency=2.0, theory="diffuse", site=js.Site("B12", bedrock=0.031))
    >>> peak.sigma.tolist(), peak.band
    ([0.1], (0.5, 8.0))
    """

    kind: ClassVar[str] = "hv_peak"
    shows_resonance: ClassVar[bool] = True

    def __init__(
        self,
        *,
        frequency: float,
        sigma: float | None = None,
        theory: str = "ellipticity",
        band: tuple[float, float] | None = None,
        smoothing: Any = "none",
        visible: bool = True,
        **labels: Unpack[Labels],
    ) -> None:
        value = vector("frequency", frequency, 1, positive=True)
        super().__init__(value, value, _SIGMA * value if sigma is None else sigma, **labels)
        self.band = checked_value(PeakBand, [value[0] / 4, value[0] * 4] if band is None else band, "band")
        if not self.band[0] < value[0] < self.band[1]:
            raise InputError(f"band: the peak at {value[0]:g} Hz lies outside {list(self.band)}")
        self.theory: str = checked_value(Theory, theory, "theory")
        self.smoothing, self.visible = checked_smoothing(smoothing), checked_value(bool, visible, "visible")
        if self.theory != "diffuse" and self.smoothing != UNSMOOTHED:
            raise InputError('smoothing applies only to theory = "diffuse"')

    @cached_property
    def near(self) -> Smoother:
        fine = np.exp(_coarse_step(self.band) * np.linspace(-1, 1, _FINE))
        frequencies, matrix = self.smoothing.smoother(self.x[0] * fine, STEP)
        return Smoother(frequencies / self.x[0], matrix)

    def kernel(self, accuracy: Accuracy) -> Kernel:
        """One value is too little to average out the errors of an approximate spectrum, so none is used."""
        if self.theory == "diffuse":
            return _DiffusePeak(self.smoothing != UNSMOOTHED, max(accuracy, Accuracy.STANDARD))
        return _EllipticityPeak(self.visible)

    def arrays(self, group: Peers[Self]) -> Sought:
        return Sought(np.array(self.band), padded_smoother(self, replace(group, roomy=False), lambda data: data.near))

    def work(self, accuracy: Accuracy) -> float:
        return 50.0 * (_COARSE + len(self.near.frequencies)) if self.theory == "diffuse" else 400.0

    def sees(self) -> set[str]:
        return {"vp", "xi"} if self.theory == "diffuse" else {"vp"}

    def check_anisotropy(self, where: str) -> None:
        if self.theory == "diffuse":
            raise anisotropy_error(where)

    def scale(self) -> Scale:
        short, long, _ = resonance_scale(self.x)
        return Scale(short / 4, 4 * long)

    def typical_sigma(self) -> np.ndarray:
        return _SIGMA * self.observed

    def errors(self) -> ErrorModel:
        """The theories of H/V differ by a few per cent in the frequency of one model's peak."""
        return ErrorModel(np.log(self.x), np.zeros(1), TheoryError((Discrepancy(0.03 * self.observed, np.inf),)))

    def details(self) -> dict[str, Any]:
        smoothing = self.smoothing.settings() if self.theory == "diffuse" else {}
        return {"band": np.array(self.band), "theory": self.theory} | smoothing

    def likely_cause(self) -> str:
        return (
            "Check that this peak is the resonance of the modelled layers, and is not caused by machinery or by a "
            "deeper basin"
        )


def possible_boreholes(frequency: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Which boreholes give a possible Vs by the quarter-wavelength rule. Raises unless more than half do."""
    speeds = 4 * frequency * depth
    if (wrong := (speeds < _SLOWEST) | (speeds > _FASTEST)).mean() >= 0.5:
        raise InputError(
            f"{wrong.sum()} of the {len(wrong)} boreholes give a mean Vs (4 × depth × f₀) that is not physically "
            f"possible, such as {number_text(1000 * speeds[wrong][0], 3)} m/s; check the units of the depths and of f₀"
        )
    return ~wrong


def _resonance(curve: Ratio) -> tuple[float, float]:
    """The lowest clear peak, or else the highest point; and the trough after it, if another clear peak follows."""
    f, source, highest = curve.frequency, curve.table.source, int(curve.value.argmax())
    peaks, remedy = clear_peaks(f, curve.value, curve.sigma), "set frequencies to choose another peak"
    if not peaks and highest in (0, len(f) - 1):
        inner = highest_peak(curve.value)
        near = "" if inner is None else f" to a band around a peak, such as the highest peak at {f[inner]:.3g} Hz"
        raise InputError(f"{source}: H/V is largest at an end of the curve ({f[highest]:g} Hz); set frequencies{near}")
    if not peaks:
        warn(f"{source}: the curve has no clear peak, so its highest point is used, at {f[highest]:.3g} Hz; {remedy}")
    elif len(peaks) > 1:
        found = listed(f"{f[peak]:.3g}" for peak in peaks)
        warn(
            f"{source}: the curve has clear peaks at {found} Hz, and the lowest is taken as the resonance frequency; "
            f"{remedy}"
        )
        return float(f[peaks[0]]), float(f[peaks[0] + curve.value[peaks[0] : peaks[1]].argmin()])
    elif peaks[0] != highest:
        warn(
            f"{source}: the only clear peak of the curve ({f[peaks[0]]:.3g} Hz) is used, and not its highest point "
            f"({f[highest]:.3g} Hz); {remedy}"
        )
    return float(f[peaks[0] if peaks else highest]), np.inf


class Keys(TheoryEntry):
    kind: Literal["hv_peak"]
    frequency: Positive | None = None
    """The resonance frequency f₀ in Hz. Give this key, or the `file` of an H/V curve, whose lowest clear peak is then
    used."""
    sigma: Positive | None = None
    """The standard deviation of f₀, in Hz. Default: 5 % of f₀"""
    frequencies: PeakBand | None = None
    """The range `[low, high]` in which the peak of the curve and of each model is located, in Hz.
    Default: The whole curve; for a model, f₀/4 to 4 f₀"""

    def is_survey(self) -> bool:
        return bool(self.stations) or (self.table is not None and lists_peaks(list(arrays_of(self.table)[0])))

    def listed_values(self, stations: Table) -> list[dict[str, Any]]:
        if "file" in stations:
            return []
        stations.one_of("file", "frequency")
        frequency = stations.numbers("frequency")
        stations.require(frequency > 0, "the frequency must be positive")
        has_sigma = "sigma" in stations and not self.sigma
        sigma = stations.numbers("sigma", gaps=True) if has_sigma else frequency * np.nan
        stations.require(~(sigma <= 0), "sigma must be positive; leave it empty if unknown")
        pairs = zip(frequency.tolist(), sigma.tolist(), strict=True)
        return [{"frequency": f} | ({"sigma": own} if own > 0 else {}) for f, own in pairs]

    def load(self, reading: Reading) -> list[HVPeak]:
        if (self.frequency is None) == (self.file is None and self.table is None):
            raise InputError("give either frequency, or the file of an H/V curve")
        frequency, trough, smoothing = self.frequency, np.inf, self.smoothing
        if frequency is None:
            with self.read(reading.folder, headers.HV, hv_table) as table:
                frequency, trough = _resonance(ratio_curve(table, self.frequencies))
                if self.theory == "diffuse":  # no way of combining the horizontals moves the peak
                    smoothing = self.recipe(table, reading.folder, "quadratic").smoothing
        low, high = self.frequencies or (frequency / 4, frequency * 4)
        if not low < frequency < high:
            raise InputError(f"frequencies: the peak at {frequency:g} Hz lies outside {[low, high]}")
        return [
            HVPeak(
                frequency=frequency,
                sigma=self.sigma,
                theory=self.theory or "ellipticity",
                band=(low, min(high, trough)),
                smoothing=smoothing or UNSMOOTHED,
                visible=self.visible is not False,
                **reading.labels,
            )
        ]


KIND = Kind(Keys, Look("", "H/V peak frequency", ("", "frequency_hz", "sigma_hz"), "one value", "Hz"))

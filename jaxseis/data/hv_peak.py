"""The frequency of the H/V peak."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import LayeredModel, Values
from jaxseis.core.smoothing import UNSMOOTHED, Smoother, Smoothing
from jaxseis.data.dataset import DataSet, Discrepancy, Peers, Scale, TheoryError
from jaxseis.data.entry import Kind, Labels, Look, padded_smoother
from jaxseis.data.hv_theory import STEP, Theory, TheoryEntry, log_ratio
from jaxseis.forward.elementary import vertex
from jaxseis.forward.ellipticity import peak_frequency
from jaxseis.forward.water import elastic
from jaxseis.io.formats.ratio_files import Ratio, hv_table, ratio_curve
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.values import Positive, ascending
from jaxseis.processing.sesame import clear_peaks, highest_peak

# A peak frequency with no sigma of its own is taken to be known to this share.
_SIGMA = 0.05
# A diffuse field's peak is sought at this many frequencies across the band, and then at these round the highest.
_COARSE, _FINE = 24, 11


class Sought(NamedTuple):
    band: Values
    near: Smoother  # for the fine frequencies, over the one in their middle


def _coarse_step(band: Values) -> Values:
    return (jnp if isinstance(band, Array) else np).log(band[1] / band[0]) / (_COARSE - 1)


def _diffuse_peak(model: LayeredModel, sought: Sought, searching: bool) -> Array:
    """Each model is looked at closely round its own peak, as the same frequencies under layers scaled to match."""
    step = _coarse_step(sought.band)
    coarse = sought.band[0] * jnp.exp(step * jnp.arange(_COARSE, dtype=step.dtype))
    centre = coarse[jnp.clip(jnp.argmax(log_ratio(model, Smoother(coarse, None), searching), axis=0), 1, _COARSE - 2)]
    fine = log_ratio(model._replace(thickness=model.thickness * centre), sought.near, searching)
    index = jnp.clip(jnp.argmax(fine, axis=0), 1, _FINE - 2)
    return centre * jnp.exp(step * (2 * (index.astype(step.dtype) + vertex(fine, index)[0]) / (_FINE - 1) - 1))


@dataclass(frozen=True, kw_only=True)
class HVPeak(DataSet[tuple[Theory, bool], Sought]):
    """The frequency at which H/V is greatest within ``band``; one sample, in Hz."""

    kind: ClassVar[str] = "hv_peak"
    shows_resonance: ClassVar[bool] = True

    band: tuple[float, float]
    theory: Theory
    smoothing: Smoothing

    @cached_property
    def near(self) -> Smoother:
        fine = np.exp(_coarse_step(self.band) * np.linspace(-1, 1, _FINE))
        frequencies, matrix = self.smoothing.smoother(self.x[0] * fine, STEP)
        return Smoother(frequencies / self.x[0], matrix)

    def details(self) -> dict[str, Any]:
        theory = {"theory": "diffuse"} | self.smoothing.settings() if self.theory.diffuse else {"theory": "ellipticity"}
        return {"band": np.array(self.band)} | theory

    def likely_cause(self) -> str:
        return "Check that this peak is the resonance of the layers, and not of machinery or of a deeper basin"

    def work(self) -> float:
        return 50.0 * (_COARSE + len(self.near.frequencies)) if self.theory.diffuse else 400.0

    def typical_sigma(self) -> np.ndarray:
        return _SIGMA * self.observed

    def typical_theory_error(self) -> TheoryError:
        """The theories of H/V differ by a few per cent in the frequency of one model's peak."""
        return TheoryError((Discrepancy(0.03 * self.observed, np.inf),))

    def scale(self) -> Scale:
        short, long, _ = super().scale()
        return Scale(short / 4, 4 * long)

    def sees(self) -> set[str]:
        return {"vp"}

    def arrays(self, group: Peers[Self]) -> Sought:
        return Sought(np.array(self.band), padded_smoother(self, Peers(group.curves), lambda data: data.near))

    def variant(self) -> tuple[Theory, bool]:
        return self.theory, self.smoothing != UNSMOOTHED

    @staticmethod
    def predict(
        variant: tuple[Theory, bool], model: LayeredModel, settings: Array, arrays: Sought, unroll: bool
    ) -> Array:
        (theory, _), model = variant, elastic(model)
        if theory.diffuse:
            return _diffuse_peak(model, arrays, unroll)[None]
        return peak_frequency(model, arrays.band[0], arrays.band[1], unroll, theory.visible)[None]


def _resonance(curve: Ratio) -> tuple[float, float]:
    """The lowest clear peak, or else the highest point; and the trough after it, if another clear peak follows."""
    f, source, highest = curve.frequency, curve.table.source, int(curve.value.argmax())
    peaks, remedy = clear_peaks(f, curve.value, curve.sigma), "set frequencies to choose another"
    if not peaks and highest in (0, len(f) - 1):
        inner = highest_peak(curve.value)
        near = "" if inner is None else f" round a peak, such as its highest, at {f[inner]:.3g} Hz"
        raise InputError(f"{source}: H/V is greatest at an end ({f[highest]:g} Hz); set frequencies{near}")
    if not peaks:
        warn(f"{source}: it has no clear peak, so its highest point is taken, at {f[highest]:.3g} Hz; {remedy}")
    elif len(peaks) > 1:
        found = listed(f"{f[peak]:.3g}" for peak in peaks)
        warn(f"{source}: it has clear peaks at {found} Hz, and the lowest is taken as the resonance; {remedy}")
        return float(f[peaks[0]]), float(f[peaks[0] + curve.value[peaks[0] : peaks[1]].argmin()])
    elif peaks[0] != highest:
        warn(
            f"{source}: its one clear peak, at {f[peaks[0]]:.3g} Hz, is taken, and not its highest point, at "
            f"{f[highest]:.3g} Hz; {remedy}"
        )
    return float(f[peaks[0] if peaks else highest]), np.inf


class Keys(TheoryEntry):
    kind: Literal["hv_peak"]
    frequency: Positive | None = None
    sigma: Positive | None = None
    frequencies: Annotated[tuple[float, float], ascending(2, 1e-4)] | None = None

    def listed_values(self, stations: Table) -> list[dict[str, Any]]:
        if "file" in stations:
            return []
        stations.one_of("file", "frequency")
        keys = ["frequency"] + ["sigma"] * ("sigma" in stations and not self.sigma)
        columns = np.column_stack([stations.numbers(key) for key in keys])
        stations.require(columns.min(axis=1) > 0, f"the {' and '.join(keys)} must be positive")
        return [dict(zip(keys, row, strict=True)) for row in columns.tolist()]

    def load(self, folder: Path, labels: Labels) -> list[HVPeak]:
        if (self.frequency is None) == (self.file is None and self.table is None):
            raise InputError("give either frequency, or the file of an H/V curve")
        frequency, trough, smoothing = self.frequency, np.inf, self.smoothing
        if frequency is None:
            with self.read(folder, headers.HV, hv_table) as table:
                frequency, trough = _resonance(ratio_curve(table, self.frequencies))
                if self.theory == "diffuse":  # no way of combining the horizontals moves the peak
                    smoothing = self.recipe(table, folder, "quadratic").smoothing
        low, high = self.frequencies or (frequency / 4, frequency * 4)
        if not low < frequency < high:
            raise InputError(f"frequencies: the peak at {frequency:g} Hz lies outside {[low, high]}")
        value, sigma = np.array([frequency]), np.array([self.sigma or _SIGMA * frequency])
        band, theory, smoothing = (low, min(high, trough)), self.chosen_theory(), smoothing or UNSMOOTHED
        return [HVPeak(**labels, x=value, observed=value, sigma=sigma, band=band, theory=theory, smoothing=smoothing)]


KIND = Kind(Keys, Look("", "H/V peak frequency", ("", "frequency_hz", "sigma_hz"), "one value", "Hz"))

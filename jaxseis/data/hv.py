"""H/V curves."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.errors import warn
from jaxseis.core.layers import LayeredModel, Values
from jaxseis.core.ranges import Range
from jaxseis.core.smoothing import UNSMOOTHED, Smoother, Smoothing
from jaxseis.data.dataset import Arrays, DataSet, Discrepancy, Peers, TheoryError, Variant, padded, spaced
from jaxseis.data.entry import Kind, Labels, Look, RatioEntry, Samples, padded_smoother
from jaxseis.data.hv_theory import STEP, Horizontals, TheoryEntry, expected_scale, log_ratio
from jaxseis.data.visibility import must_be_visible, near_limit
from jaxseis.forward.dispersion import modal_curve
from jaxseis.forward.ellipticity import surface_motion
from jaxseis.io.formats.ratio_files import hv_table
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.values import ranged
from jaxseis.processing.sesame import clear_peaks

# A band holds the peak if H/V is lower than its greatest by this factor at both ends.
_FALL = 1.2
# For the sampler: steps of ln(frequency) between the samples fitted, and between those calculated for smoothing.
_SAMPLED_STEP, _ROUGH_STEP = 0.1, 0.07


def _tilt(visible: bool, wave: str, unroll: bool, model: LayeredModel, omega: Array, mode: Array) -> Array:
    horizontal, vertical = surface_motion(model, omega, mode, unroll, visible)
    return jnp.arctan2(jnp.abs(horizontal), jnp.abs(vertical))


class _HV(DataSet[Variant, Arrays]):
    """What the two theories share."""

    kind: ClassVar[str] = "hv"
    shows_resonance: ClassVar[bool] = True

    def typical_theory_error(self) -> TheoryError:
        """The mix of waves sets the level. Damping and uneven ground change the shape, most from the peak up."""
        x, slope = self.x / self.x[self.observed.argmax()], self.fitted()[1] / self.sigma
        shape = (0.1 + 0.15 * x**2 / (1 + x**2)) * slope
        return TheoryError((Discrepancy(0.15 * slope, np.inf), Discrepancy(shape, 0.5)))


@dataclass(frozen=True, kw_only=True)
class Ellipticity(_HV[bool, Values]):
    """H/V against frequency, with sigma of ln(H/V), as the fundamental Rayleigh mode's. It is fitted as the angle
    arctan(H/V), which has no poles."""

    visible: bool

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        return np.arctan(self.observed), self.sigma * self.observed / (1 + self.observed**2)

    def shown(self, predicted: np.ndarray) -> np.ndarray:
        return np.tan(predicted)

    def variant(self) -> bool:
        return self.visible

    def details(self) -> dict[str, Any]:
        return {"theory": "ellipticity"}

    def likely_cause(self) -> str:
        return 'The H/V of noise is not the ellipticity, least of all at a peak; try theory = "diffuse" in its [[data]]'

    def cautions(self, best: LayeredModel) -> list[str]:
        return near_limit("rayleigh", best, 1 / self.x, 0) if self.visible else []

    def sees(self) -> set[str]:
        return {"vp"}

    def thinned(self) -> Self:
        return spaced(self, _SAMPLED_STEP)

    def arrays(self, group: Peers[Self]) -> Values:
        return padded(self.x, group)

    @staticmethod
    def predict(variant: bool, model: LayeredModel, settings: Array, arrays: Values, unroll: bool) -> Array:
        return modal_curve(partial(_tilt, variant), "rayleigh", model, 1 / arrays, jnp.zeros_like(arrays), unroll)


@dataclass(frozen=True, kw_only=True)
class DiffuseHV(_HV[tuple[bool, bool], tuple[Smoother, Values]]):
    """The same as a diffuse field's, fitted in the logarithm. The one setting is a ``factor`` on the prediction."""

    horizontals: str
    smoothing: Smoothing
    windows: int | None
    rough: bool = False  # on fewer frequencies and points of quadrature

    @cached_property
    def smoother(self) -> Smoother:
        finer = self.smoothing.width / 40 if self.smoothing.window == "konno_ohmachi" else 1
        return self.smoothing.smoother(self.x, (_ROUGH_STEP if self.rough else STEP) / min(max(finer, 1), 4))

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.observed), self.sigma

    def shown(self, predicted: np.ndarray) -> np.ndarray:
        return np.exp(predicted)

    def variant(self) -> tuple[bool, bool]:
        return self.smoothing != UNSMOOTHED, self.rough

    def thinned(self) -> Self:
        return replace(spaced(self, _SAMPLED_STEP), rough=True)

    def details(self) -> dict[str, Any]:
        measured = {"horizontals": self.horizontals, "windows": self.windows} | self.smoothing.settings()
        return {"theory": "diffuse"} | measured | super().details()

    def likely_cause(self) -> str:
        return "Machinery, wind or sloping ground can shape H/V; leave out that band with frequencies = [low, high]"

    def work(self) -> float:
        return 50.0 * len(self.smoother.frequencies)

    def sees(self) -> set[str]:
        return {"vp"}

    def arrays(self, group: Peers[Self]) -> tuple[Smoother, Values]:
        scale = expected_scale(self.horizontals, self.windows is not None)
        return padded_smoother(self, group, lambda data: data.smoother), np.array(scale)

    @staticmethod
    def predict(
        variant: tuple[bool, bool], model: LayeredModel, settings: Array, arrays: tuple[Smoother, Values], unroll: bool
    ) -> Array:
        return log_ratio(model, arrays[0], unroll, rough=variant[1]) + jnp.log(arrays[1] * settings[0])


class Keys(RatioEntry, TheoryEntry):
    kind: Literal["hv"]
    horizontals: Horizontals | None = None
    factor: Annotated[Range, ranged(0, 1000)] = Range(1.0, 1.0)

    def _diffuse(self, table: Table, folder: Path, labels: Labels) -> DiffuseHV:
        horizontals, smoothing, windows = self.recipe(table, folder, self.horizontals)
        samples = self.samples(table)
        silent = {'horizontals = "quadratic"': horizontals or self.factor.searched, 'smoothing = "none"': smoothing}
        if assumed := [key for key, known in silent.items() if not known]:
            warn(
                f"{table.source}: it does not say how it was measured in a way that is known, so the prediction takes "
                f"{' and '.join(assumed)}; say what holds in the configuration"
            )
        return DiffuseHV(
            **labels,
            **samples,
            settings={"factor": self.factor},
            horizontals=horizontals or "quadratic",
            smoothing=smoothing or UNSMOOTHED,
            windows=windows,
        )

    def _warn_of_peak(self, samples: Samples, source: str) -> None:
        f, ratio = samples["x"], samples["observed"]
        peaks = clear_peaks(f, ratio) or [int(ratio.argmax())] * bool(ratio.max() > _FALL * ratio[[0, -1]].max())
        if peaks:
            warn(
                f"{source}: the band holds the peak at {f[peaks[0]]:.3g} Hz, where the H/V of noise is not the "
                'ellipticity; fit the whole curve with theory = "diffuse", or only a flank with frequencies. If this '
                'is the ellipticity itself, say theory = "ellipticity"'
            )

    def load(self, folder: Path, labels: Labels) -> list[DiffuseHV] | list[Ellipticity]:
        with self.read(folder, headers.HV, hv_table) as table:
            if self.theory == "diffuse":
                return [self._diffuse(table, folder, labels)]
            samples = self.samples(table)
            table.pass_over("sense")
            if not self.theory and table.setting_text("theory") != "ellipticity":
                self._warn_of_peak(samples, table.source)
            return [Ellipticity(**labels, **samples, visible=must_be_visible(self.visible, table))]


KIND = Kind(Keys, Look("Frequency (Hz)", "H/V", ("frequency_hz", "hv", "sigma_ln"), log_x=True, log_y=True))

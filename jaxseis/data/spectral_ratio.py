"""Surface-to-borehole spectral ratios."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel, Values
from jaxseis.core.limits import check_sensor_depth
from jaxseis.core.smoothing import UNSMOOTHED, Smoother, Smoothing
from jaxseis.data.dataset import DataSet, Discrepancy, Peers, Scale, TheoryError, spaced
from jaxseis.data.entry import Kind, Labels, Look, RatioEntry, fixed_incidence, padded_smoother, smoothed
from jaxseis.forward.receiver import incidence_slowness
from jaxseis.forward.sh import transfer
from jaxseis.io.formats.ratio_recipes import stated_smoothing
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.values import Incidence, Length, SmoothingKey

# Steps of this ratio resolve the peaks of a ratio at 1 % damping before it is smoothed.
_FINE_STEP = 0.008


class Sampling(NamedTuple):
    smoother: Smoother
    depth: Values


@dataclass(frozen=True, kw_only=True)
class SpectralRatio(DataSet[bool, Sampling]):
    """Surface over borehole SH amplitude against frequency, with sigma of its logarithm, in which it is fitted.

    The borehole spectrum has narrow notches that smoothing fills in. So the calculated one gets the
    ``smoothing`` of the observed ratio. The one setting is ``incidence``.
    """

    kind: ClassVar[str] = "spectral_ratio"
    shows_resonance: ClassVar[bool] = True

    depth: float
    smoothing: Smoothing

    @cached_property
    def smoother(self) -> Smoother:
        return self.smoothing.smoother(self.x, _FINE_STEP)

    def variant(self) -> bool:
        return self.smoothing != UNSMOOTHED

    def details(self) -> dict[str, Any]:
        return super().details() | {"depth_km": self.depth} | self.smoothing.settings()

    def likely_cause(self) -> str:
        return "Check the sensor's depth and the two gains, and leave out a noisy band with frequencies = [low, high]"

    def work(self) -> float:
        return 0.5 * len(self.smoother.frequencies)

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.observed), self.sigma

    def shown(self, predicted: np.ndarray) -> np.ndarray:
        return np.exp(predicted)

    def thinned(self) -> Self:
        return spaced(self, 5 * _FINE_STEP)

    def typical_theory_error(self) -> TheoryError:
        """The sensors' gains differ. From the first resonance up, scattering flattens the peaks and troughs, and moves
        the ratio further from the theory as the frequency rises. ``x`` is the frequency over the first resonance of
        typical ground of this depth."""
        x = self.x * (8 * self.depth) ** (2 / 3)
        gain = Discrepancy(np.full(len(x), 0.1), np.inf)
        peaks, trend = Discrepancy(0.5 * x**2 / (1 + x**2), 0.15), Discrepancy(0.25 * np.log1p(x**2), 1.0)
        return TheoryError((gain, peaks, trend), amplitude=0.3)

    def scale(self) -> Scale:
        return Scale(min(super().scale().short, self.depth / 4), self.depth)

    def sees(self) -> set[str]:
        return {"qs"}

    def arrays(self, group: Peers[Self]) -> Sampling:
        return Sampling(padded_smoother(self, group, lambda data: data.smoother), np.array(self.depth))

    @staticmethod
    def predict(variant: bool, model: LayeredModel, settings: Array, arrays: Sampling, unroll: bool) -> Array:
        smoother, depth = arrays
        ratio = transfer(model, incidence_slowness(settings[0], model.vs[-1]), smoother.frequencies, depth, unroll)
        return -jnp.log(smoothed(1 / jnp.sqrt(jnp.maximum(ratio.norm(), 1e-20)), smoother))


class Keys(RatioEntry):
    kind: Literal["spectral_ratio"]
    depth: Length | None = None
    incidence: Incidence | None = None
    smoothing: SmoothingKey | None = None

    def load(self, folder: Path, labels: Labels) -> list[SpectralRatio]:
        with self.read(folder, headers.SPECTRAL_RATIO) as table:
            return [self._from_table(table, labels)]

    def _from_table(self, table: Table, labels: Labels) -> SpectralRatio:
        depth, smoothing = (
            self.depth or table.length_setting("depth"),
            self.smoothing or stated_smoothing(table) or UNSMOOTHED,
        )
        if not depth:
            raise InputError(
                f"{table.source}: the borehole sensor's depth is needed, and the file does not state it; put a line "
                "'# depth_m = ...' above its header, or add depth = ..."
            )
        check_sensor_depth(depth, "depth" if self.depth else table.source)
        settings = {"incidence": self.incidence or fixed_incidence(table.setting("incidence") or 0.0)}
        return SpectralRatio(**labels, **self.samples(table), settings=settings, depth=depth, smoothing=smoothing)


_COLUMNS = ("frequency_hz", "ratio", "sigma_ln")
KIND = Kind(Keys, Look("Frequency (Hz)", "Surface / borehole", _COLUMNS, log_x=True, log_y=True))

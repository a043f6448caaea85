"""Surface-to-borehole spectral ratios."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import AnyArray, ArrayLike
from jaxseis.core.errors import InputError, located
from jaxseis.core.layers import LayeredModel
from jaxseis.core.limits import check_sensor_depth
from jaxseis.core.smoothing import UNSMOOTHED, Smoother
from jaxseis.data.dataset import Accuracy, Kernel, Labels, Peers, Scale
from jaxseis.data.entry import Kind, Look, RatioEntry, Reading, fixed_incidence
from jaxseis.data.error_model import Discrepancy, ErrorModel, TheoryError
from jaxseis.data.families import Ratio, checked_smoothing, padded_smoother, smoothed
from jaxseis.forward.anisotropy import sh_equivalent
from jaxseis.forward.receiver import incidence_slowness
from jaxseis.forward.sh import transfer
from jaxseis.forward.water import ground
from jaxseis.io.formats.ratio_recipes import stated_smoothing
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import Incidence, Length, Positive, SmoothingKey

# Steps of this ratio resolve the peaks of a ratio at 1 % damping before it is smoothed.
_FINE_STEP = 0.008


class Sampling(NamedTuple):
    smoother: Smoother
    depth: AnyArray


@dataclass(frozen=True)
class _LogRatio(Kernel):
    smoothed: bool

    def __call__(self, model: LayeredModel, settings: Array, arrays: Sampling, unroll: bool) -> Array:
        smoother, depth = arrays
        ratio = transfer(
            model, incidence_slowness(settings[0], model.vs[-1]), smoother.frequencies, jnp.asarray(depth), unroll
        )
        return -jnp.log(smoothed(1 / jnp.sqrt(jnp.maximum(ratio.norm(), 1e-20)), smoother))

    def equivalent(self, model: LayeredModel, xi: Array, arrays: Sampling) -> LayeredModel:
        """The equivalent layers would move the sensor. All lengths and speeds are scaled alike to bring it back."""
        thickness = ground(model).thickness
        above = jnp.clip(arrays.depth - (jnp.cumsum(thickness, axis=0) - thickness), 0, thickness.at[-1].set(jnp.inf))
        scale = arrays.depth / jnp.sum(above * jnp.sqrt(xi[-len(above) :]), axis=0)
        model = sh_equivalent(model, xi)
        return model._replace(thickness=model.thickness * scale, vp=model.vp * scale, vs=model.vs * scale)


class SpectralRatio(Ratio):
    """The spectral ratio of SH waves between the surface and a sensor in a borehole.

    For a plane SH wave from the half-space, with the displacement spectrum u(z, f), the prediction is::

        ratio(f) = abs(u(0, f) / u(depth, f))

    The motion in the borehole includes both the upgoing and the downgoing wave. The logarithm of the ratio is fitted.

    Parameters
    ----------
    frequency : array_like, shape (n,)
        The frequencies in Hz.
    ratio : array_like, shape (n,)
        The observed amplitude at the surface divided by the amplitude in the borehole.
    depth : float
        The depth of the borehole sensor in km.
    sigma : float or array_like of shape (n,), optional
        The standard deviation of ln(ratio). The default is 0.15.
    incidence : float or (low, high), default 0
        The angle of incidence in the half-space, in degrees from the vertical. A pair is searched.
    smoothing : "none", float or dict, default "none"
        The smoothing of the observed spectra, written as in ``DiffuseHV``. Smoothing fills the narrow notches of the
        borehole spectrum, so the predicted spectrum is smoothed in the same way.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.SpectralRatio(frequency=[0.5, 1, 2, 4], ratio=[1.3, 6.5, 2.1, 3.8], depth=0.1, smoothing=40)
    <SpectralRatio 'spectral_ratio': 4 samples>
    """

    kind: ClassVar[str] = "spectral_ratio"
    _thinned_step = 5 * _FINE_STEP

    def __init__(
        self,
        *,
        frequency: ArrayLike,
        ratio: ArrayLike,
        depth: float,
        sigma: ArrayLike | None = None,
        incidence: float | tuple[float, float] = 0.0,
        smoothing: Any = "none",
        **labels: Unpack[Labels],
    ) -> None:
        super().__init__(frequency, "ratio", ratio, sigma, **labels)
        self.depth, self.smoothing = checked_value(Positive, depth, "depth"), checked_smoothing(smoothing)
        check_sensor_depth(self.depth, "depth")
        self.settings = {"incidence": checked_value(Incidence, incidence, "incidence")}

    @cached_property
    def smoother(self) -> Smoother:
        return self.smoothing.smoother(self.x, _FINE_STEP)

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return _LogRatio(self.smoothing != UNSMOOTHED)

    def details(self) -> dict[str, Any]:
        return super().details() | {"depth_km": self.depth} | self.smoothing.settings()

    def likely_cause(self) -> str:
        return (
            "Check the depth of the borehole sensor and the gains of both sensors. Leave out a noisy band with "
            "frequencies = [low, high]"
        )

    def work(self, accuracy: Accuracy) -> float:
        return 0.5 * len(self.smoother.frequencies)

    def errors(self) -> ErrorModel:
        """The sensors' gains differ. From the first resonance up, scattering flattens the peaks and troughs, and moves
        the ratio further from the theory as the frequency rises. ``x`` is the frequency over the first resonance of
        typical ground of this depth."""
        x = self.x * (8 * self.depth) ** (2 / 3)
        gain = Discrepancy(np.full(len(x), 0.1), np.inf)
        peaks, trend = Discrepancy(0.5 * x**2 / (1 + x**2), 0.15), Discrepancy(0.25 * np.log1p(x**2), 1.0)
        return ErrorModel(np.log(self.x), np.zeros(len(x)), TheoryError((gain, peaks, trend), amplitude=0.3))

    def scale(self) -> Scale:
        return Scale(min(super().scale().short, self.depth / 4), self.depth)

    def sees(self) -> set[str]:
        return {"qs", "xi"} if self.settings["incidence"].high else {"qs"}

    def arrays(self, group: Peers[Self]) -> Sampling:
        return Sampling(padded_smoother(self, group, lambda data: data.smoother), np.array(self.depth))


class Keys(RatioEntry):
    kind: Literal["spectral_ratio"]
    depth: Length | None = None
    """The depth of the borehole sensor, in km. Default: From the file"""
    incidence: Incidence | None = None
    """The angle of incidence in the half-space, in degrees from the vertical. A pair is searched.
    Default: From the file, or else `0`"""
    smoothing: SmoothingKey | None = None
    """The smoothing of the observed ratio, which is applied to the prediction too. Give the Konno-Ohmachi bandwidth b,
    `{ parzen = bandwidth }` in Hz, or `"none"`.
    Default: From the file, or else `"none"`"""

    def load(self, reading: Reading) -> list[SpectralRatio]:
        with self.read(reading.folder, headers.SPECTRAL_RATIO) as table:
            return [self._from_table(table, reading)]

    def _from_table(self, table: Table, reading: Reading) -> SpectralRatio:
        depth, smoothing = (
            self.depth or table.length_setting("depth"),
            self.smoothing or stated_smoothing(table) or UNSMOOTHED,
        )
        if not depth:
            raise InputError(
                f"{table.source}: the borehole sensor's depth is needed, and the file does not state it; put a line "
                "'# depth_m = ...' above its header, or add depth = ..."
            )
        incidence = self.incidence or fixed_incidence(table.setting("incidence") or 0.0)
        frequency, ratio, sigma = self.samples(table, reading)
        with located(table.source):
            return SpectralRatio(
                frequency=frequency,
                ratio=ratio,
                depth=depth,
                sigma=sigma,
                incidence=incidence,
                smoothing=smoothing,
                **reading.labels,
            ).replace(origin=table.reading())


_COLUMNS = ("frequency_hz", "ratio", "sigma_ln")
KIND = Kind(Keys, Look("Frequency (Hz)", "Surface-to-borehole ratio", _COLUMNS, log_x=True, log_y=True))

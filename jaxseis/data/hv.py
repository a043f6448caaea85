"""H/V curves."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.ranges import Range
from jaxseis.core.smoothing import UNSMOOTHED, Smoother
from jaxseis.data.dataset import Accuracy, Kernel, Labels, Peers
from jaxseis.data.entry import Kind, Look, RatioEntry, Reading
from jaxseis.data.error_model import Discrepancy, ErrorModel, TheoryError
from jaxseis.data.families import Ratio, checked_smoothing, padded_smoother
from jaxseis.data.hv_theory import STEP, Horizontals, TheoryEntry, anisotropy_error, expected_scale, log_ratio
from jaxseis.data.visibility import must_be_visible, near_limit
from jaxseis.forward.dispersion import modal_curve
from jaxseis.forward.ellipticity import surface_motion
from jaxseis.io.formats.ratio_files import hv_table
from jaxseis.io.formats.ratio_recipes import Recipe, recipe_of
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import ranged
from jaxseis.processing.sesame import clear_peaks

# A band contains the peak if H/V at both ends is lower than its maximum by this factor.
_FALL = 1.2
# The step of ln(frequency) on which an approximate spectrum is calculated for smoothing.
_ROUGH_STEP = 0.07
Factor = Annotated[Range, ranged(0, 1000)]
Samples = tuple[np.ndarray, np.ndarray, np.ndarray | None]  # the frequencies, the ratios and their sigmas


def _tilt(visible: bool, wave: str, unroll: bool, model: LayeredModel, omega: Array, mode: Array) -> Array:
    horizontal, vertical = surface_motion(model, omega, mode, unroll, visible)
    return jnp.arctan2(jnp.abs(horizontal), jnp.abs(vertical))


@dataclass(frozen=True)
class _Tilt(Kernel):
    visible: bool

    def __call__(self, model: LayeredModel, settings: Array, arrays: Array, unroll: bool) -> Array:
        return modal_curve(partial(_tilt, self.visible), "rayleigh", model, 1 / arrays, jnp.zeros_like(arrays), unroll)


@dataclass(frozen=True)
class _LogRatio(Kernel):
    smoothed: bool
    accuracy: Accuracy

    def __call__(self, model: LayeredModel, settings: Array, arrays: tuple[Smoother, Array], unroll: bool) -> Array:
        return log_ratio(model, arrays[0], self.accuracy) + jnp.log(arrays[1] * settings[0])


class _HV(Ratio):
    """What the two theories share."""

    kind: ClassVar[str] = "hv"
    _thinned_step = 0.1

    def errors(self) -> ErrorModel:
        """The mix of waves sets the level. Damping and uneven ground change the shape, most from the peak up."""
        x, slope = self.x / self.x[self.observed.argmax()], self.fitted()[1] / self.sigma
        shape = (0.1 + 0.15 * x**2 / (1 + x**2)) * slope
        theory = TheoryError((Discrepancy(0.15 * slope, np.inf), Discrepancy(shape, 0.5)))
        return ErrorModel(np.log(self.x), np.zeros(len(x)), theory)

    def sees(self) -> set[str]:
        return {"vp"}


class Ellipticity(_HV):
    """The ellipticity of the fundamental Rayleigh mode, which is its H/V ratio at the surface.

    The H/V of ambient noise is not the ellipticity. Use ``DiffuseHV`` for that.

    The ellipticity can be infinite at a peak, so it is fitted as an angle. With the horizontal and vertical
    displacements uₕ and uᵥ, the angle and its standard deviation are::

        θ = arctan(abs(uₕ / uᵥ))        σ(θ) = sigma · hv / (1 + hv²)

    Parameters
    ----------
    frequency : array_like, shape (n,)
        The frequencies in Hz.
    hv : array_like, shape (n,)
        The absolute value of the ratio.
    sigma : float or array_like of shape (n,), optional
        The standard deviation of ln(H/V). The default is 0.15.
    visible : bool, default True
        Whether the mode of a model counts only if it moves the surface.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.Ellipticity(frequency=[2.0, 2.5, 3.0, 3.5], hv=[3.1, 1.6, 0.9, 0.5], sigma=0.1, name="right flank")
    <Ellipticity 'right flank': 4 samples>
    """

    def __init__(
        self,
        *,
        frequency: ArrayLike,
        hv: ArrayLike,
        sigma: ArrayLike | None = None,
        visible: bool = True,
        **labels: Unpack[Labels],
    ) -> None:
        super().__init__(frequency, "hv", hv, sigma, **labels)
        self.visible: bool = checked_value(bool, visible, "visible")

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return _Tilt(self.visible)

    def arrays(self, group: Peers[Self]) -> np.ndarray:
        return group.padded(self.x)

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        return np.arctan(self.observed), self.sigma * self.observed / (1 + self.observed**2)

    def shown(self, predicted: Any) -> Any:
        return predicted.__array_namespace__().tan(predicted)

    def details(self) -> dict[str, Any]:
        return {"theory": "ellipticity"}

    def likely_cause(self) -> str:
        return (
            "The H/V of ambient noise differs from the Rayleigh-wave ellipticity, especially at a peak. Try theory = "
            '"diffuse" in [[data]]'
        )

    def cautions(self, best: LayeredModel) -> list[str]:
        return near_limit("rayleigh", best, 1 / self.x, 0) if self.visible else []


class DiffuseHV(_HV):
    """The H/V ratio of ambient noise, modelled as that of a diffuse wavefield.

    The ratio follows from the Green's functions G with source and receiver at the same point of the surface
    (Sánchez-Sesma et al. 2011). It includes all Rayleigh and Love modes and the body waves::

        H/V = factor · s · √(Im G₁₁ / Im G₃₃)

    The constant s accounts for how the two horizontal components were combined. The horizontal and vertical amplitudes
    are smoothed separately, as those of the records were. The logarithm of H/V is fitted.

    Parameters
    ----------
    frequency : array_like, shape (n,)
        The frequencies in Hz.
    hv : array_like, shape (n,)
        The observed ratios.
    sigma : float or array_like of shape (n,), optional
        The standard deviation of ln(H/V). The default is 0.15.
    horizontals : {"quadratic", "geometric", "arithmetic", "total", "maximum"}, default "quadratic"
        How the two horizontal components of the records were combined.
    smoothing : "none", float or dict, default "none"
        The smoothing of the observed spectra. A number is the Konno-Ohmachi bandwidth b, from 5 to 200. ``{"parzen":
        width}`` is a Parzen window with that bandwidth in Hz.
    windows : int, optional
        The number of time windows whose ratios were averaged. Without it, a "quadratic" or "total" curve is treated as
        the square root of a ratio of power spectra, which changes s slightly.
    factor : float or (low, high), default 1
        A factor on the prediction. A pair is searched.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import jaxseis as js
    >>> frequency, hv = [1.0, 1.5, 2.0, 3.0, 4.0], [1.4, 2.6, 5.2, 1.5, 0.7]
    >>> js.DiffuseHV(frequency=frequency, hv=hv, horizontals="geometric", smoothing=40, factor=(0.7, 1.4))
    <DiffuseHV 'hv': 5 samples>
    """

    def __init__(
        self,
        *,
        frequency: ArrayLike,
        hv: ArrayLike,
        sigma: ArrayLike | None = None,
        horizontals: str = "quadratic",
        smoothing: Any = "none",
        windows: int | None = None,
        factor: float | tuple[float, float] = 1.0,
        **labels: Unpack[Labels],
    ) -> None:
        super().__init__(frequency, "hv", hv, sigma, **labels)
        self.horizontals: str = checked_value(Horizontals, horizontals, "horizontals")
        self.smoothing, self.windows = checked_smoothing(smoothing), checked_value(int | None, windows, "windows")
        self.settings = {"factor": checked_value(Factor, factor, "factor")}

    @cached_property
    def _smoothers(self) -> dict[float, Smoother]:
        return {}

    def smoother(self, accuracy: Accuracy) -> Smoother:
        if (step := _ROUGH_STEP if accuracy == Accuracy.APPROXIMATE else STEP) not in self._smoothers:
            finer = self.smoothing.width / 40 if self.smoothing.window == "konno_ohmachi" else 1
            self._smoothers[step] = self.smoothing.smoother(self.x, step / min(max(finer, 1), 4))
        return self._smoothers[step]

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return _LogRatio(self.smoothing != UNSMOOTHED, accuracy)

    def arrays(self, group: Peers[Self]) -> tuple[Smoother, np.ndarray]:
        scale = expected_scale(self.horizontals, self.windows is not None)
        return padded_smoother(self, group, lambda data: data.smoother(group.accuracy)), np.array(scale)

    def work(self, accuracy: Accuracy) -> float:
        return 50.0 * len(self.smoother(accuracy).frequencies)

    def details(self) -> dict[str, Any]:
        measured = {"horizontals": self.horizontals, "windows": self.windows} | self.smoothing.settings()
        return {"theory": "diffuse"} | measured | super().details()

    def sees(self) -> set[str]:
        return {"vp", "xi"}

    def check_anisotropy(self, where: str) -> None:
        raise anisotropy_error(where)

    def likely_cause(self) -> str:
        return (
            "Machinery, wind or sloping ground can distort H/V. Leave out the affected band with frequencies = [low, "
            "high]"
        )


class Keys(RatioEntry, TheoryEntry):
    kind: Literal["hv"]
    horizontals: Horizontals | None = None
    """For `"diffuse"`: how the two horizontal components of the observed curve were combined.
    Default: From the file, or else `"quadratic"`"""
    factor: Factor = Range(1.0, 1.0)
    """For `"diffuse"`: a factor on the predicted H/V. A pair is searched."""
    variables: dict[str, str] | None = None
    """For [NetCDF and xarray](formats.md#netcdf-and-xarray): new names for some variables, as for `dispersion`."""

    def _diffuse(self, table: Table, path: Path | None, samples: Samples, reading: Reading) -> DiffuseHV:
        horizontals, smoothing, windows = recipe_of(table, path, Recipe(self.horizontals, self.smoothing, None))
        frequency, hv, sigma = samples
        silent = {'horizontals = "quadratic"': horizontals or self.factor.searched, 'smoothing = "none"': smoothing}
        if assumed := [key for key, known in silent.items() if not known]:
            warn(
                f"{table.source}: the file does not state how H/V was computed, or states a method that is not known. "
                f"The prediction assumes {' and '.join(assumed)}; give the correct settings in the configuration"
            )
        return DiffuseHV(
            frequency=frequency,
            hv=hv,
            sigma=sigma,
            horizontals=horizontals or "quadratic",
            smoothing=smoothing or UNSMOOTHED,
            windows=windows,
            factor=self.factor,
            **reading.labels,
        )

    def _warn_of_peak(self, f: np.ndarray, ratio: np.ndarray, source: str) -> None:
        peaks = clear_peaks(f, ratio) or [int(ratio.argmax())] * bool(ratio.max() > _FALL * ratio[[0, -1]].max())
        if peaks:
            warn(
                f"{source}: the frequency band contains the peak at {f[peaks[0]]:.3g} Hz, where the H/V of ambient "
                'noise differs from the ellipticity. Fit the whole curve with theory = "diffuse", or select one flank '
                'of the peak with frequencies. If the curve is an ellipticity, set theory = "ellipticity"'
            )

    def curve(self, table: Table, path: Path | None, samples: Samples, reading: Reading) -> DiffuseHV | Ellipticity:
        """``path`` is that of a file that another program may have written, with its own settings."""
        if self.theory == "diffuse":
            return self._diffuse(table, path, samples, reading).replace(origin=table.reading())
        (frequency, hv, sigma), origin = samples, table.reading()
        table.pass_over("sense")
        if not self.theory and table.setting_text("theory") != "ellipticity":
            self._warn_of_peak(frequency, hv, table.source)
        visible = must_be_visible(self.visible, table)
        data = Ellipticity(frequency=frequency, hv=hv, sigma=sigma, visible=visible, **reading.labels)
        return data.replace(origin=origin)

    def load(self, reading: Reading) -> list[DiffuseHV | Ellipticity]:
        with self.read(reading.folder, headers.HV, hv_table) as table:
            path = next(iter(self.paths(reading.folder)), None)
            return [self.curve(table, path, self.samples(table, reading), reading)]


KIND = Kind(Keys, Look("Frequency (Hz)", "H/V", ("frequency_hz", "hv", "sigma_ln"), log_x=True, log_y=True))

"""Dispersion curves: phase or group velocity of Rayleigh or Love waves, in any modes or in their mixture."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal, Self, Unpack

import numpy as np
from jax import Array

from jaxseis.core.arrays import AnyArray, ArrayLike
from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.limits import FASTEST_WAVE
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Labels, Peers, Scale, vector
from jaxseis.data.entry import Look
from jaxseis.data.error_model import ErrorModel
from jaxseis.data.predicting import predictions
from jaxseis.data.visibility import near_limit
from jaxseis.forward.anisotropy import sh_equivalent
from jaxseis.forward.dispersion import Velocity, modal_curve
from jaxseis.forward.medium_response import NEGLIGIBLE, guided_velocity, is_hidden
from jaxseis.forward.mode_mixing import effective_velocity, velocity_near
from jaxseis.forward.sphere import RADIUS, curvature, flattened
from jaxseis.io.formats.dispersion_labels import EFFECTIVE
from jaxseis.io.formats.writers import surf96_text
from jaxseis.io.toml.document import checked_value
from jaxseis.io.toml.values import Positive
from jaxseis.results.result import Fit

# The sampler fits means over this step of ln(period), or this many if that is more.
_SAMPLED_STEP, _SAMPLED_POINTS = 0.12, 20
Wave = Literal["rayleigh", "love"]


@dataclass(frozen=True)
class _Modes(Kernel):
    """``guided`` roots are found in a few steps that start from the observed velocities."""

    wave: str
    velocity: str
    visible: bool
    guided: bool
    spherical: bool

    def _of_mode(
        self, observed: Array, wave: str, unroll: bool, model: LayeredModel, omega: Array, mode: Array
    ) -> Array:
        if self.guided:
            flat = flattened(model, wave) if self.spherical else model
            c = guided_velocity(wave, flat, omega, mode, observed[:, None], self.visible)
            return c / curvature(wave, c, omega) if self.spherical else c

        def lost(wave: str, model: LayeredModel, omega: Array, c: Array) -> Array:
            return is_hidden(wave, model, omega, c, NEGLIGIBLE, unroll)

        return Velocity(self.velocity, self.spherical, lost if self.visible else None)(wave, unroll, model, omega, mode)

    def __call__(self, model: LayeredModel, settings: Array, arrays: tuple[Array, ...], unroll: bool) -> Array:
        periods, modes, observed = arrays
        return modal_curve(partial(self._of_mode, observed), self.wave, model, periods, modes, unroll)

    def equivalent(self, model: LayeredModel, xi: Array, arrays: Any) -> LayeredModel:
        return sh_equivalent(model, xi, self.spherical) if self.wave == "love" else model

    def stand_in(self, model: LayeredModel, observed: AnyArray) -> Array:
        """A mode is cut off at the half-space Vs. The distance from that Vs still guides the search."""
        return model.vs[-1]


@dataclass(frozen=True)
class _Mixture(_Modes):
    def __call__(self, model: LayeredModel, settings: Array, arrays: tuple[Array, ...], unroll: bool) -> Array:
        periods, aperture, picks = arrays
        if self.guided and self.wave == "rayleigh":
            return velocity_near(model, 1 / periods, aperture, picks)
        return effective_velocity(self.wave, model, 1 / periods, aperture, unroll, picks)


def _checked_modes(mode: Any, count: int) -> np.ndarray:
    if isinstance(mode, str) and mode == "effective":
        return np.full(count, EFFECTIVE)
    modes = vector("mode", mode, count)
    if (bad := (modes % 1 != 0) | (modes < 0) | (modes >= EFFECTIVE)).any():
        raise InputError(f'mode: expected whole numbers, 0 for the fundamental, or "effective"; got {modes[bad][0]:g}')
    return modes.astype(int)


class Dispersion(DataSet):
    """A dispersion curve: the phase or group velocity of Rayleigh or Love waves.

    For a mode with the wavenumber k at the angular frequency ω, the phase and group velocities are::

        c = ω / k        U = dω / dk

    The predictions are those of ``phase_velocity`` and ``group_velocity``, or of ``effective_velocity`` for
    ``mode="effective"``.

    Parameters
    ----------
    velocity : array_like, shape (n,)
        The observed velocities in km/s.
    period, frequency : array_like, shape (n,)
        The periods in s, or the frequencies in Hz, in any order. Give exactly one of the two.
    sigma : float or array_like of shape (n,), optional
        The standard deviation of the velocities in km/s. The default is 4 % of the velocity.
    wave : {"rayleigh", "love"}, default "rayleigh"
        The wave type.
    mode : int, array_like of shape (n,), or "effective", default 0
        The mode number of the whole curve or of each sample, where 0 is the fundamental mode. "effective" is the
        effective (apparent) phase velocity that an array measures when modes mix.
    group : bool, default False
        Whether the velocities are group velocities instead of phase velocities.
    aperture : float, optional
        The length of the array in km, only for the effective mode. The default is the longest wavelength.
    visible : bool, default True
        Whether a mode of a model counts only if it moves the surface. Use False for a curve that was calculated, or
        measured at depth.
    spherical : bool, default False
        Whether the layers are shells of a spherical Earth.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Examples
    --------
    >>> import jaxseis as js
    >>> curve = js.Dispersion(frequency=[5, 10, 20], velocity=[0.35, 0.24, 0.18], sigma=0.01, name="MASW")
    >>> curve
    <Dispersion 'MASW': 3 samples>
    >>> curve.period.tolist()
    [0.2, 0.1, 0.05]
    """

    kind: ClassVar[str] = "dispersion"
    _per_sample = (*DataSet._per_sample, "modes")

    def __init__(
        self,
        *,
        velocity: ArrayLike,
        period: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        wave: str = "rayleigh",
        mode: ArrayLike | str = 0,
        group: bool = False,
        aperture: float | None = None,
        visible: bool = True,
        spherical: bool = False,
        **labels: Unpack[Labels],
    ) -> None:
        if period is not None and frequency is None:
            x, self.axis = vector("period", period, positive=True), "period"  # the axis of its figure
        elif frequency is not None and period is None:
            x, self.axis = 1 / vector("frequency", frequency, positive=True), "frequency"
        else:
            raise InputError("give either period (s) or frequency (Hz)")
        super().__init__(x, vector("velocity", np.atleast_1d(velocity), len(x), positive=True), sigma, **labels)
        if self.observed.max() > FASTEST_WAVE:
            raise InputError(f"velocity: {self.observed.max():g} km/s is faster than any rock; give it in km/s")
        if np.median(self.sigma / self.observed) > 0.5:
            warn(
                f"{self.name}: sigma is more than half of the velocity, so almost any model fits; check the unit of "
                "sigma"
            )
        self.wave: str = checked_value(Wave, wave, "wave")
        self.velocity_type = "group" if checked_value(bool, group, "group") else "phase"
        self.modes, self.spherical = _checked_modes(mode, len(x)), checked_value(bool, spherical, "spherical")
        self.aperture = self._checked_aperture(aperture)
        self.visible = checked_value(bool, visible, "visible") and not self.aperture

    def _checked_aperture(self, aperture: float | None) -> float:
        """0 unless the mode is effective."""
        if self.modes[0] != EFFECTIVE:
            if aperture is not None:
                raise InputError('aperture: this key applies only to mode = "effective"')
            return 0.0
        if self.spherical:
            raise InputError(
                "spherical: the effective mode is computed only for flat layers, because it describes small arrays"
            )
        if self.velocity_type != "phase":
            raise InputError("an effective mode has no group velocity")
        wavelength = float(np.max(self.x * self.observed))
        aperture = wavelength if aperture is None else checked_value(Positive, aperture, "aperture")
        if not wavelength / 50 < aperture < wavelength * 100:
            raise InputError(
                f"an aperture of {aperture:.4g} km cannot have measured wavelengths of up to {wavelength:.4g} km; "
                "check the unit of the aperture"
            )
        return aperture

    @property
    def period(self) -> np.ndarray:
        return self.x

    @property
    def frequency(self) -> np.ndarray:
        return 1 / self.x

    @property
    def velocity(self) -> np.ndarray:
        return self.observed

    def order(self) -> np.ndarray:
        return np.lexsort((self.x, self.modes))

    def kernel(self, accuracy: Accuracy) -> Kernel:
        guided = accuracy == Accuracy.APPROXIMATE and self.velocity_type == "phase"
        return (_Mixture if self.aperture else _Modes)(
            self.wave, self.velocity_type, self.visible, guided, self.spherical
        )

    def arrays(self, group: Peers[Self]) -> tuple[np.ndarray, ...]:
        modes_or_aperture = np.full(len(self.x), self.aperture) if self.aperture else self.modes.astype(float)
        return tuple(map(group.padded, (self.x, modes_or_aperture, self.observed)))

    def work(self, accuracy: Accuracy) -> float:
        mixed = 25.0 if accuracy == Accuracy.APPROXIMATE and self.wave == "rayleigh" else 80.0
        return (mixed if self.aperture else 5.0) * len(self.x)

    def errors(self) -> ErrorModel:
        # At the lowest noise level this is 0.6 %. The peaks of simulated gathers differ from the theory by that much.
        white, quantity = 0.02 if self.aperture else 0.0, (self.wave, self.velocity_type)
        return ErrorModel(np.log(self.x), self.modes, are_factors=True, white=white, quantity=quantity)

    def details(self) -> dict[str, Any]:
        labels = {"wave": self.wave, "velocity": self.velocity_type}
        if self.aperture:
            return labels | {"axis": self.axis, "mode": "effective", "aperture_km": self.aperture}
        return labels | {"modes": self.modes, "axis": self.axis} | ({"spherical": "true"} if self.spherical else {})

    def sees(self) -> set[str]:
        return {"vp"} if self.wave == "rayleigh" else {"xi"}

    def cautions(self, best: LayeredModel) -> list[str]:
        return (near_limit(self.wave, best, self.x, self.modes) if self.visible else []) + self._flatness(best)

    def likely_cause(self) -> str:
        if self.aperture:
            return "Check the wave type and the aperture, and leave out doubtful picks with frequencies = [low, high]"
        lowest = self.observed[self.modes == self.modes.min()]
        ends = [np.median(part) for part in np.array_split(lowest, min(3, len(lowest)))]
        if self.velocity_type == "group" or ends[0] < 1.05 * ends[-1]:
            return (
                "Check that the wave type, the velocity type and the mode are set correctly. If a part of the curve "
                "belongs to another mode, leave that part out with frequencies = [low, high] in [[data]]"
            )
        swap = "the header of the file may have period and frequency swapped"
        if self.x.min() > 0.5 or lowest.min() > 2:
            return f"The velocity increases with frequency, so {swap}. If so, correct the header"
        return (
            "The velocity increases with frequency. This happens where a stiff layer, such as a pavement, lies on "
            "top. Keep only the frequencies below the increase, with frequencies = [low, high] in [[data]]. A slight "
            f'increase can be fitted with mode = "effective". Another possible cause is that {swap}'
        )

    def feels_curvature(self) -> bool:
        """Whether sphericity may matter. Its relative effect is less than twice the wavelength over the radius."""
        return bool(np.any(2 * self.x * self.observed**2 / RADIUS > 0.5 * self.sigma) and self.x.max() > 2)

    def _flatness(self, best: LayeredModel) -> list[str]:
        if self.spherical or self.aperture or not self.feels_curvature():
            return []
        flat, curved = (predictions(self.replace(spherical=x), best, np.zeros((0, 1)))[:, 0] for x in (False, True))
        if (sigmas := np.nan_to_num(np.abs(curved - flat) / self.sigma)).max() <= 0.5:
            return []
        return [
            f"the flat-Earth approximation causes an error of {sigmas.max():.1f} sigma at "
            f"{self.x[sigmas.argmax()]:.3g} s; add spherical = true to the [[data]] of this curve"
        ]

    def _weights(self, bins: np.ndarray) -> np.ndarray:
        """An effective mode jumps. A mean across a jump would lie on neither mode, so only one side of it counts."""
        if not self.aperture:
            return self.sigma**-2.0
        middle = (np.searchsorted(bins, bins) + np.searchsorted(bins, bins, "right")) // 2
        return self.sigma**-2.0 * (np.abs(self.observed / self.observed[middle] - 1) < 0.1)

    def averaged(self, points: int) -> Self:
        """Each mode on at most ``points`` samples: the means, weighted by 1/sigma², over equal steps of ln(period).

        Neighbours' errors are not independent, so sigma is their typical one, and does not shrink.
        """
        logs, step = np.log(self.x), np.zeros(len(self.x), int)
        for mode in np.unique(self.modes):
            own = logs[self.modes == mode]
            nearest = np.rint((own - own.min()) / (np.ptp(own) or 1) * (points - 1))
            step[self.modes == mode] = nearest if len(own) > points else np.arange(len(own))
        _, first, bins = np.unique(self.modes * points + step, return_index=True, return_inverse=True)
        weights = self._weights(bins)
        period, velocity = (np.bincount(bins, weights * x) / np.bincount(bins, weights) for x in (logs, self.observed))
        sigma = np.exp(np.bincount(bins, np.log(self.sigma)) / np.bincount(bins))
        origin = f"{self.origin}; {len(self.x)} rows averaged onto {len(first)}"
        return self.replace(x=np.exp(period), observed=velocity, sigma=sigma, modes=self.modes[first], origin=origin)

    def thinned(self) -> Self:
        points = max(round(np.ptp(np.log(self.x)) / _SAMPLED_STEP) + 1, _SAMPLED_POINTS)
        return self.averaged(points)

    def typical_sigma(self) -> np.ndarray:
        return 0.04 * self.observed

    def scale(self) -> Scale:
        wavelengths = self.x * self.observed * (1.0 if self.velocity_type == "phase" else 1.3)
        return Scale(wavelengths.min(), wavelengths.max(), 1.05 * self.observed[wavelengths.argmin()])

    def check(self, models: LayeredModel, where: str) -> None:
        low, high = models.vs.min(), models.vs.max()
        slowest = (0.5 if self.velocity_type == "phase" else 0.1) * low
        outside = (self.observed < slowest) | (self.observed > 1.1 * high)
        span = f"{self.observed.min():.4g} to {self.observed.max():.4g} km/s"
        cause = (
            f"the velocities ({span}) lie outside the range that is possible with Vs of {low:.4g} to {high:.4g} km/s"
        )
        if np.all((self.observed < slowest / 10) | (self.observed > 10 * high)):
            raise InputError(f"{where}: {cause}; check the units of the file and of the bounds")
        if outside.any():
            warn(f"{where}: {outside.sum()} of {cause}; check the units and the bounds")


def _surf96_files(fit: Fit) -> dict[str, str]:
    if "modes" not in fit.details:  # SURF96 has no effective mode
        return {}
    labels = (fit.details["modes"], fit.details["wave"], fit.details["velocity"])
    return {
        f"{name}_{{}}_dispersion.surf96": surf96_text(fit.x, values, fit.sigma, *labels, observed=name == "observed")
        for name, values in (("predicted", fit.predicted), ("observed", fit.observed))
    }


_COLUMNS = ("period_s", "velocity_km_s", "sigma_km_s")
LOOK = Look(
    "Period (s)",
    "{wave} {velocity} velocity",
    _COLUMNS,
    "points",
    "km/s",
    log_x=True,
    exports=_surf96_files,
    series=("modes", "mode"),
)

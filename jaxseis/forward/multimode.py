"""Public forward models of several modes together: their amplitudes, and what an array of sensors measures."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.forward import mode_mixing
from jaxseis.forward.batching import over_population, samples
from jaxseis.forward.compiling import compiled, reversible
from jaxseis.forward.dispersion import Modes, check_wave, checked_curves, mode_velocity
from jaxseis.forward.medium_response import medium_response as response_at_root
from jaxseis.forward.water import elastic, on_land_or_sea


class MediumResponse(NamedTuple):
    """A mode's medium response on each component, in 1/(GPa·km)."""

    horizontal: Array
    vertical: Array


def _responses(wave: str, unroll: bool, model: LayeredModel[Array], omega: Array, mode: Array) -> Array:
    c = mode_velocity(wave, unroll, model, omega, mode)
    return jnp.where(jnp.isnan(c), jnp.nan, jnp.stack(response_at_root(wave, model, omega, c)))


def medium_response(model: LayeredModel, periods: ArrayLike, wave: str = "rayleigh", mode: Modes = 0) -> MediumResponse:
    """Compute the medium response, which measures how strongly a force at the surface excites a mode.

    The medium response A of Harkrider (1964) is::

        A = u(0)² / (2·c·U·∫ρ·|u|² dz)

    Here u(z) is the displacement of the mode, ρ is the density, and c and U are the phase and group velocity. A unit
    vertical force gives a vertical displacement of amplitude (A/2)·abs(H₀(kr)) at a distance r, where H₀ is the
    Hankel function and k is the wavenumber.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Q is ignored. Under water (a top
        layer with Vs 0), the fundamental Rayleigh mode becomes the Scholte wave at short periods.
    periods : array_like
        The periods in s, in any order. They must be positive.
    wave : {"rayleigh", "love"}, default "rayleigh"
        The wave type.
    mode : int or sequence of int, default 0
        The mode number. 0 is the fundamental mode, and 1 is the first higher mode.

    Returns
    -------
    horizontal : jax.Array
        A for a horizontal force and horizontal motion, in 1/(GPa·km), which is 10⁻¹² m/N. It has the same shape and
        the same NaN values as the result of ``phase_velocity``.
    vertical : jax.Array
        A for a vertical force and vertical motion, with the same unit and shape. It is 0 for Love waves.

    Examples
    --------
    >>> import jaxseis as js
    >>> model = js.LayeredModel([0.004, 0.012, 0], [0.6, 1.5, 1.8], [0.3, 0.15, 0.5], [1.9, 1.7, 2.0])
    >>> response = js.medium_response(model, [0.1, 0.05], mode=[0, 1, 2])
    >>> print(response.vertical.shape, response.vertical.argmax(axis=0))  # the strongest mode at each period
    (3, 2) [0 1]
    """
    both = checked_curves(_responses, model, periods, wave, mode)
    return MediumResponse(*jnp.moveaxis(both, -2 - np.ndim(mode), 0))


@compiled(0)
def _effective_velocity(wave: str, model: LayeredModel[Array], periods: Array, aperture: Array) -> Array:
    kernel = reversible(lambda unroll, chunk, x: mode_mixing.effective_velocity(wave, chunk, x[0], x[1], unroll))
    rows = 1 / periods.astype(model.vs.dtype), jnp.broadcast_to(aperture.astype(model.vs.dtype), periods.shape)
    return over_population(lambda columns: kernel(columns, rows), elastic(model))


def effective_velocity(model: LayeredModel, periods: ArrayLike, aperture: ArrayLike, wave: str = "rayleigh") -> Array:
    """Compute the effective (apparent) phase velocity that an array measures when several modes are superposed.

    The effective velocity is ω/k at the peak of the beam power B::

        B(k) = Σ Pₘ·exp(−(k − kₘ)²·L²/12),    Pₘ ∝ cₘ·Aₘ²

    L is the aperture. Mode m has the wavenumber kₘ, the phase velocity cₘ and the ``medium_response`` Aₘ. Its power
    Pₘ follows Tokimatsu et al. (1992), and the Gaussian approximates the main lobe of a linear array. A long array
    measures the strongest mode, so its curve jumps where another mode becomes stronger. A short array measures the
    mean wavenumber of the modes. The sum includes the 32 strongest of the first 512 modes.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Q is ignored. Under water (a top
        layer with Vs 0), the fundamental Rayleigh mode becomes the Scholte wave at short periods.
    periods : array_like
        The periods in s, in any order. They must be positive.
    aperture : float or array_like
        The length of the array, in km. Give one value, or one for each period.
    wave : {"rayleigh", "love"}, default "rayleigh"
        The wave type. Rayleigh waves are measured on the vertical component.

    Returns
    -------
    jax.Array
        The velocity in km/s, with the shape ``[..., period]``. It is NaN where no mode is trapped in the layers.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel([0.004, 0.012, 0], [0.6, 1.5, 1.8], [0.3, 0.15, 0.5], [1.9, 1.7, 2.0])
    >>> print(np.array(js.effective_velocity(model, [0.1, 0.05], aperture=0.046)).round(2))
    [0.18 0.22]
    """
    check_wave(wave)
    periods, aperture = samples(periods, "periods", positive=True), samples(aperture, "aperture", positive=True)
    if aperture.shape not in ((1,), periods.shape):
        raise InputError(f"aperture: expected one length, or one for each period ({len(periods)}); got {aperture.size}")
    return on_land_or_sea(lambda arrays: _effective_velocity(wave, arrays, periods, aperture), model)


@compiled()
def _spac_coefficients(model: LayeredModel[Array], frequencies: Array, distances: Array) -> Array:
    kernel = reversible(lambda unroll, chunk, x: mode_mixing.spac_coefficients(chunk, x[0], x[1], unroll))
    rows = frequencies.astype(model.vs.dtype), jnp.tile(distances.astype(model.vs.dtype), (len(frequencies), 1))
    return over_population(lambda columns: kernel(columns, rows), elastic(model))


def spac_coefficients(model: LayeredModel, frequencies: ArrayLike, distances: ArrayLike) -> Array:
    """Compute the spatial autocorrelation (SPAC) coefficients of the vertical component, with all Rayleigh modes.

    The coefficient ρ for two sensors at a distance r is (Aki 1957; Ikeda et al. 2012)::

        ρ(r) = Σ Pₘ·J₀(kₘ·r) / Σ Pₘ,    Pₘ ∝ cₘ·Aₘ²

    J₀ is the Bessel function. Mode m has the wavenumber kₘ, the phase velocity cₘ and the vertical
    ``medium_response`` Aₘ. The sums include the 32 strongest of the first 512 modes.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Q is ignored.
    frequencies : array_like
        The frequencies, in Hz. They must be positive.
    distances : array_like
        The distances between the sensors, in km. They must be positive.

    Returns
    -------
    jax.Array
        The dimensionless coefficients, with the shape ``[..., frequency, distance]``. They are NaN where no mode is
        trapped in the layers.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.02, 0], vp=[1.5, 2.0], vs=[0.2, 0.6], density=[1.8, 2.0])
    >>> print(np.array(js.spac_coefficients(model, frequencies=[5.0], distances=[0.005, 0.02])).round(2))
    [[0.92 0.1 ]]
    """
    f, r = samples(frequencies, "frequencies", positive=True), samples(distances, "distances", positive=True)
    return on_land_or_sea(lambda arrays: _spac_coefficients(arrays, f, r), model)

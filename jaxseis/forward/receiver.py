"""Receiver functions of P and S waves."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.components import IASP91, Components, checked_components, rotation
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.forward import synthesis
from jaxseis.forward.batching import chunk_size, in_like_chunks, over_population, samples, together
from jaxseis.forward.compiling import compiled, reversible
from jaxseis.forward.elementary import Complex, cos_sin
from jaxseis.forward.haskell import outgoing_at_surface, under_water
from jaxseis.forward.water import Water, ground, on_land_or_sea, parted

# A rotation can leave nothing of a series. Its wrap-around is then judged against a peak of this size.
_LEAST_PEAK = 0.01
_MOST_ECHOES = 1e6


class Incident(NamedTuple):
    """Models ``[layer, model]``, a slowness ``[model]``, and the Vp and Vs ``[model]`` that a rotation assumes."""

    model: LayeredModel[Array]
    slowness: Array
    surface: tuple[Array, Array] | None = None


def s_travel_time(model: LayeredModel[Array]) -> Array:
    """Vertical S time through the layers, for ``[layer, model]`` arrays."""
    return jnp.sum(model.thickness[:-1] / model.vs[:-1], axis=0)


def incidence_slowness(incidence: Array | float, velocity: Array) -> Array:
    """Horizontal slowness of a ray at ``incidence`` degrees from the vertical."""
    return jnp.sin(jnp.deg2rad(incidence)) / velocity


def _reverberation(water: Water, slowness: Array, period: Array) -> tuple[Callable[[Array], Complex], Array]:
    """The water's pressure over the seafloor's displacement, as a function of ω, and for how long it rings.

    That is ρ·tan(ωηh)/η, whose poles are echoes that never fade: the seafloor stands still at the water's resonances.
    Those later than ``period`` are left out, which makes the spectrum finite and changes nothing before them.
    """
    eta = jnp.sqrt(1 / water.speed**2 - slowness**2)
    delay = water.depth * eta
    echoes = lax.stop_gradient(jnp.ceil(0.5 * period / jnp.maximum(delay, period / _MOST_ECHOES)))

    def impedance(omega: Array) -> Complex:
        turns = omega * delay / math.pi
        angle = math.pi * (turns - jnp.floor(turns) - 0.5)  # from the nearest resonance
        angle = jnp.where(angle == 0, 1e-9, angle)
        (cos, sin), (late_cos, late_sin) = cos_sin(angle), cos_sin(echoes * angle)
        return Complex(late_sin, late_cos) * (-2 * late_sin * cos / sin * water.density / eta)

    return impedance, 2 * echoes * delay


def receiver_series(components: Components, unroll: bool, population: Incident, plan: synthesis.Plan) -> Array:
    """Receiver functions ``[time, model]``.

    Only the incident kind of wave comes up from the half-space, so R/Z = −i·sigma/tau of ``outgoing_at_surface`` for
    the other kind.
    """
    of_s, plain = components.phase == "S", components == Components()

    def chunk(population: Incident) -> Array:
        (model, water), slowness = parted(population.model), population.slowness
        echo = 4 * s_travel_time(model)
        if water:
            impedance, ringing = _reverberation(water, slowness, 1 / jnp.asarray(plan.step, echo.dtype))
            echo += ringing
        rows = None if plain else rotation(components, slowness, *(population.surface or (model.vp[0], model.vs[0])))

        def ratio(omega: Array) -> Complex:
            top = outgoing_at_surface(model, slowness, omega, p_part=float(of_s), unroll=unroll)
            if rows is None:
                response = top.sigma + top.w * impedance(omega) if water else top.sigma
                source, response = top.tau, Complex(response.im, -response.re)
            else:
                tau, sigma = under_water(top, water, slowness, omega)
                source, response = (Complex(sigma.im, -sigma.re) * radial + tau * vertical for radial, vertical in rows)
            source, response = together((source, response))
            return response / source

        series = synthesis.synthesize(ratio, plan, echo, 0.0 if plain else _LEAST_PEAK)
        return jnp.where(jnp.abs(slowness) * components.speeds(model)[-1] < 1, series, jnp.nan)

    # A chunk takes as many passes as its model that rings longest.
    size, ringing = chunk_size(plan.count(population.slowness.dtype)), s_travel_time(ground(population.model))
    return in_like_chunks(chunk, population, size, ringing)


@cache
def _series(components: Components) -> Callable[[Incident, synthesis.Plan], Array]:
    return reversible(partial(receiver_series, components))


@compiled(0)
def _receiver_function(
    components: Components,
    model: LayeredModel[Array],
    ray: dict[str, Array],
    surface: tuple[Array, Array] | None,
    plan: synthesis.Plan,
) -> Array:
    ray = {name: jnp.asarray(value, model.vs.dtype) for name, value in ray.items()}
    speed = components.speeds(model)[..., -1]
    slowness = ray["slowness"] if "slowness" in ray else incidence_slowness(ray["incidence"], speed)

    def series(columns: LayeredModel[Array], p: Array, *speeds: Array) -> Array:
        return _series(components)(Incident(columns, p, (speeds[0], speeds[1]) if speeds else None), plan)

    return over_population(series, model, slowness, *(jnp.asarray(x, model.vs.dtype) for x in surface or ()))


def receiver_function(
    model: LayeredModel,
    times: ArrayLike,
    slowness: ArrayLike | None = None,
    gauss: float | None = None,
    band: tuple[float, float] | None = None,
    *,
    incidence: ArrayLike | None = None,
    phase: str = "P",
    rotation: str = "zr",
    surface: tuple[float, float] | None = None,
) -> Array:
    """Compute the receiver function of a layered model for an incident plane P or S wave.

    By default it is the radial motion R deconvolved by the vertical motion Z, for a P wave (Langston 1979)::

        r(t) = ∫ G(ω)·R(ω)/Z(ω)·exp(iωt) dω / ∫ G(ω) dω

    G is the filter. R and Z are computed with the layer matrices of Haskell (1962). Z is positive upwards, and R is
    positive away from the source. The length of the transform is increased until the reverberations of each model
    have decayed, so they do not wrap around.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Damping comes from ``qp``,
        ``qs`` and ``q_exponent``. Under water (a top layer with Vs 0), the motion is computed at the seafloor.
    times : array_like
        The times, in s. The direct wave arrives at 0.
    slowness : float or array_like, optional
        The horizontal slowness, in s/km. Give one value, or one for each model.
    gauss : float, optional
        The width a of the Gaussian filter exp(−ω²/4a²), in rad/s. Give ``gauss``, ``band`` or both.
    band : (float, float), optional
        The corner frequencies f₁ and f₂ in Hz of the band-pass filter 1 / [(1 + (f₁/f)⁸)(1 + (f/f₂)⁸)].
    incidence : float or array_like, optional
        The angle of incidence at the top of the half-space, in degrees from the vertical, instead of ``slowness``.
        Give one value, or one for each model.
    phase : {"P", "S"}, default "P"
        The incident wave. For S, the ratio is inverted: Z/R, L/Q or P/SV. Neither the time nor the sign is reversed,
        so the Sp conversion from the Moho is negative and arrives before 0.
    rotation : {"zr", "lq", "psv"}, default "zr"
        The components. "zr" is vertical and radial, and "lq" is along and across the incident ray. "psv" is the
        up-going P and SV waves below the free surface (Kennett 1991).
    surface : (float, float), optional
        The Vp and Vs that the rotation assumes, in km/s. By default, "lq" uses 5.8 and 3.36 km/s (iasp91), and "psv"
        uses the top layer of each model.

    Returns
    -------
    jax.Array
        The amplitude, with the shape ``[..., time]``. It is scaled so that the impulse response of the filter has a
        peak of 1. It is NaN if the incident wave cannot propagate in the half-space at that slowness.

    Raises
    ------
    InputError
        If not exactly one of ``slowness`` and ``incidence`` is given, or if no filter is given.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> crust = js.LayeredModel(thickness=[35, 0], vp=[6.3, 8.1], vs=[3.6, 4.5], density=[2.8, 3.3])
    >>> print(np.array(js.receiver_function(crust, [0, 4.35], slowness=0.06, gauss=2.5)).round(2))  # P and Ps
    [0.47 0.14]
    """
    if (slowness is None) == (incidence is None):
        raise InputError("give either slowness (s/km) or incidence (degrees)")
    name, value = ("slowness", slowness) if incidence is None else ("incidence", incidence)
    components = checked_components(phase, rotation, surface)
    plan, ray = synthesis.plan(np.asarray(samples(times, "times")), gauss, band), {name: jnp.asarray(value)}
    surface = IASP91 if surface is None and rotation == "lq" else surface
    speeds = None if surface is None else tuple(map(float, surface))
    return on_land_or_sea(lambda arrays: _receiver_function(components, arrays, ray, speeds, plan), model)

"""Plane waves in damped layers, by the layer matrices of Haskell (1960, 1962).

Time goes as exp(+iωt), moduli as M·(1 + i/Q), and a wave that goes down as exp(−iωηz) with η = √(ρ/M − p²).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxseis.core.layers import LayeredModel
from jaxseis.forward.batching import fold_upward, pick, used_layers
from jaxseis.forward.elementary import Complex, cos_sin, near_one
from jaxseis.forward.water import Water, ground


class Motion(NamedTuple):
    """Displacement (i·u, w) and traction ω·(i·tau, sigma) on a horizontal plane, with z down."""

    u: Complex
    w: Complex
    tau: Complex
    sigma: Complex


class _Medium(NamedTuple):
    """One kind of wave in one layer: its modulus, and r = iη, the rate at which it decays with ωz."""

    modulus: Complex
    r: Complex
    inverse: Complex  # of r


def _medium(layer: LayeredModel[Array], velocity: Array, q: Array | None, slowness: Array, omega: Array) -> _Medium:
    loss = jnp.zeros_like(velocity) if q is None else 1 / q
    if q is not None and layer.q_exponent is not None:
        # Q(f) is undefined at zero frequency; the floor keeps the modulus finite in float32.
        loss = loss * jnp.exp(-layer.q_exponent * jnp.log(jnp.maximum(omega / (2 * jnp.pi), 1e-3)))
    slowness2 = 1 / (velocity * velocity * (1 + loss * loss))
    eta = (Complex(slowness2, -slowness2 * loss) - slowness * slowness).lower_sqrt()
    modulus = layer.density * velocity * velocity
    r = Complex(-eta.im, eta.re)
    return _Medium(Complex(modulus, modulus * loss), r, r.inverse())


def _crossed(
    value: Complex, slope: Complex, wave: _Medium, span: Array, grow: Array, fade: Array
) -> tuple[Complex, Complex]:
    """A potential and its slope, ωz = ``span`` higher up. ``grow`` and ``fade`` scale its two waves."""
    cos, sin = cos_sin(wave.r.im * span)
    ratio = slope * wave.inverse
    down = (value - ratio) * Complex(cos * grow, sin * grow)
    up = (value + ratio) * Complex(cos * fade, -sin * fade)
    return up + down, (up - down) * wave.r


def outgoing_at_surface(
    model: LayeredModel[Array], slowness: Array, omega: Array, *, p_part: Array | float = 0.0, unroll: bool
) -> Motion:
    """The P-SV field at the surface that is one down-going wave in the half-space, times some positive number.

    The wave is S, or P where ``p_part`` is 1. By reciprocity, any field with a free surface and no up-going wave of
    that kind has tau·u₀ + sigma·w₀ = 0 for its surface motion (u₀, w₀). Arrays are ``[layer, model]``; ``slowness``
    and ``omega`` broadcast to ``[sample, model]``.
    """

    # All layers at once, and so outside the loops over layers and passes wherever ω does not enter.
    used, model = used_layers(model), jax.tree.map(lambda x: x[:, None], model)
    media = (
        model,
        _medium(model, model.vp, model.qp, slowness, omega),
        _medium(model, model.vs, model.qs, slowness, omega),
    )

    def motion(
        layer: LayeredModel[Array], shear: Complex, phi: Complex, dphi: Complex, psi: Complex, dpsi: Complex
    ) -> Motion:
        u, w = phi * slowness - dpsi, dphi - psi * slowness
        return Motion(u, w, shear * w + psi * layer.density, shear * u - phi * layer.density)

    def step(below: Motion, own: tuple[LayeredModel[Array], _Medium, _Medium]) -> Motion:
        layer, p, s = own
        shear, span, volume = s.modulus * (2 * slowness), omega * layer.thickness, 1 / layer.density
        phi, psi = (shear * below.u - below.sigma) * volume, (below.tau - shear * below.w) * volume
        # All four waves are divided by the faster growth, so that nothing overflows.
        p_faster = p.r.re > s.r.re
        lesser = 0.5 * jnp.exp(jnp.where(p_faster, s.r.re - p.r.re, p.r.re - s.r.re) * span)
        p_grow, s_grow = jnp.where(p_faster, 0.5, lesser), jnp.where(p_faster, lesser, 0.5)
        both = jnp.exp(-(p.r.re + s.r.re) * span)
        p_wave = _crossed(phi, below.w + psi * slowness, p, span, p_grow, s_grow * both)
        s_wave = _crossed(psi, phi * slowness - below.u, s, span, s_grow, p_grow * both)
        return motion(layer, shear, *p_wave, *s_wave)

    base, p, s = pick(media, -1)
    zero = jnp.zeros(jnp.broadcast_shapes(omega.shape, slowness.shape, base.vs.shape, jnp.shape(p_part)), omega.dtype)
    phi, psi = Complex(zero + p_part, zero), Complex(zero + 1 - p_part, zero)
    start = motion(base, s.modulus * (2 * slowness), phi, -p.r * phi, psi, -s.r * psi)
    return fold_upward(step, start, pick(media, slice(-1)), near_one, unroll=unroll, used=used)


def under_water(top: Motion, water: Water | None, slowness: Array, omega: Array) -> tuple[Complex, Complex]:
    """The tau and sigma of ``outgoing_at_surface``, up to a factor, for which its relation holds at a seafloor."""
    if water is None:
        return top.tau, top.sigma
    layer = LayeredModel(water.depth, water.speed, jnp.zeros_like(water.speed), water.density)
    sound = _medium(layer, water.speed, None, slowness, omega)
    span, zero = omega * water.depth, jnp.zeros_like(top.w.re)
    fade = 0.5 * jnp.exp(-2 * sound.r.re * span)
    potential, lift = _crossed(Complex(zero, zero), Complex(zero + 1, zero), sound, span, zero + 0.5, fade)
    return top.tau * lift, top.sigma * lift - top.w * potential * water.density


def sh_ratio(
    model: LayeredModel[Array], slowness: Array, omega: Array, depth: Array | None, *, unroll: bool
) -> Complex:
    """SH motion at the surface over the motion at ``depth``, or over the incident wave when that is None."""
    model = ground(model)
    thickness = model.thickness[:-1]
    if depth is not None:
        tops = jnp.concatenate([jnp.zeros_like(model.vs[:1]), jnp.cumsum(thickness, axis=0)])
        thickness = jnp.concatenate([jnp.clip(depth - tops[:-1], 0, thickness), jnp.maximum(depth - tops[-1:], 0)])
    State = tuple[Complex, Complex, Array]

    def step(above: State, layer: LayeredModel[Array]) -> State:
        motion, traction, scale = above
        s = _medium(layer, layer.vs, layer.qs, slowness, omega)
        span = omega * layer.thickness
        fade = jnp.exp(-s.r.re * span)
        # Going down is going up with the slope reversed, so the traction is carried with a minus sign.
        motion, slope = _crossed(motion, traction / s.modulus, s, span, jnp.full_like(fade, 0.5), 0.5 * fade * fade)
        return motion, slope * s.modulus, scale * fade

    zero = jnp.zeros(jnp.broadcast_shapes(omega.shape, slowness.shape, model.vs.shape[1:]), omega.dtype)
    layers = pick(pick(model, slice(len(thickness)))._replace(thickness=thickness), slice(None, None, -1))
    start = (Complex(zero + 1, zero), Complex(zero, zero), zero + 1)
    motion, traction, scale = fold_upward(step, start, layers, lambda state: state, unroll=unroll)
    if depth is None:
        base = pick(model, -1)
        s = _medium(base, base.vs, base.qs, slowness, omega)
        motion = (motion - traction / (s.modulus * s.r)) * 0.5
    return motion.inverse() * scale

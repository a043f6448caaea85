"""The dispersion determinants of Rayleigh and Love waves, and the number of modes slower than a trial velocity.

Depths are in units of 1/k and stresses in units of k·c², with k = ω/c. In a layer r² = 1 − c²/Vp², s² = 1 − c²/Vs² and
γ = 2Vs²/c².

The stiffness of everything below an interface is the symmetric matrix [[a, b], [b, d]] / m, whose determinant is n / m.
The five numbers are the minors that the compound Haskell matrix carries (Dunkin 1965), so they have no poles, and a
mode is a root of n at the surface. A layer's compound matrix is a rank-two update of the identity, built from its
stiffnesses S and A for motion symmetric and antisymmetric about its mid-plane. This form loses one power of γ to
cancellation where the written-out matrix loses two, which is what float32 needs, and its signs give the count of
Wittrick and Williams (1971) at little cost.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from jaxseis.core.layers import LayeredModel
from jaxseis.forward.batching import UNROLLED_LAYERS, fold_upward, pick, used_layers
from jaxseis.forward.elementary import Complex, bits, quarter_sine, rescaled
from jaxseis.forward.water import Water, in_core, parted

Number = TypeVar("Number", Array, Complex)

# The powers of two that a layer adds to the determinant for each of its waves, and more where tanh² of that is 1.
_LAYER_BITS, _DECAY_BITS = 0.4, 0.95


class Layers(NamedTuple):
    """What the determinants need of a model, each ``[layer, model]``."""

    half_thickness: Array
    p_slowness2: Array
    s_slowness2: Array
    twice_vs2: Array
    density: Array
    volume: Array  # 1 / density
    used: Array  # of ``used_layers``, the same in every row

    @classmethod
    def of(cls, model: LayeredModel[Array]) -> "Layers":
        vs2 = model.vs * model.vs
        # A layer of no thickness has no stiffness matrix, and the count needs its signs.
        half = 0.5 * model.thickness + 1e-15
        used = jnp.full(len(half), used_layers(model))
        return cls(half, 1 / (model.vp * model.vp), 1 / vs2, 2 * vs2, model.density, 1 / model.density, used)


class Stiffness(NamedTuple, Generic[Number]):
    """Real arrays, or ``Complex`` ones for a complex wavenumber. The first row is the horizontal one."""

    m: Number
    a: Number
    b: Number
    d: Number
    n: Number


class Wave(NamedTuple, Generic[Number]):
    """cosh(rH), sinh(rH)/r and r·sinh(rH), all times one factor; and the whole quarter turns in |r|·H if r² < 0."""

    cosh: Number
    sinh_over_r: Number
    r_sinh: Number
    quarters: Array | int = 0


def _wave(r2: Array, depth: Array) -> Wave[Array]:
    """The factor is 1/cosh for a wave that decays, and for one that travels the sign that makes the sine positive."""
    travels = r2 < 0
    size = jnp.maximum(jnp.abs(r2), jnp.finfo(r2.dtype).eps)
    # A CPU has the inverse root in vectors only for float32.
    single = size.dtype == jnp.float32
    r = size * lax.rsqrt(size) if single else jnp.sqrt(size)
    phase = r * depth
    turns = phase * (2 / math.pi)
    quarters = jnp.floor(turns)
    # The signs of the sine and the cosine come from the same subtraction as the count, so they cannot disagree.
    rest = turns - 2 * jnp.floor(0.5 * turns)
    cosh = jnp.where(travels, quarter_sine(1 - rest), 1)
    sinh = jnp.where(travels, quarter_sine(jnp.where(rest < 1, rest, 2 - rest)), jnp.tanh(phase))
    sinh = sinh * lax.rsqrt(size) if single else sinh / r
    return Wave(cosh, sinh, r2 * sinh, jnp.where(travels, quarters, 0))


def _negative(*factors: Array) -> Array:
    """Whether a product is negative, from the sign bits, so that underflow cannot hide it."""
    sign = bits(factors[0])
    for factor in factors[1:]:
        sign = sign ^ bits(factor)
    return sign < 0


def _plus(count: Array, condition: Array, step: int = 1) -> Array:
    return jnp.where(condition, count + step, count)


def _stiffness(layer: Layers, gamma: Number, m: Number, a: Number, d: Number, q: Number) -> Stiffness[Number]:
    """Add the terms in γ to the stiffness at a lower face, given in potentials, where b = n = −q."""
    b = gamma * m - q
    return Stiffness(m * layer.volume, a, b, d, (gamma * (q - b) - q) * layer.density)


def _joined(x: Stiffness[Number], y: Stiffness[Number]) -> Number:
    """The determinant of the sum of two stiffnesses, times both denominators."""
    return x.n * y.m + x.m * y.n + x.a * y.d + x.d * y.a - x.b * 2 * y.b


def through_layer(
    layer: Layers, gamma: Number, p: Wave[Number], s: Wave[Number], direct: Number, below: Stiffness
) -> tuple[Stiffness[Number], Stiffness[Number], Stiffness[Number]]:
    """The stiffness at the layer's top, and the layer's own S and A. ``direct`` is both waves' cosh² − sinh²."""
    both, q_sym, q_anti = p.cosh * s.cosh, p.cosh * s.sinh_over_r, p.sinh_over_r * s.cosh
    sym = _stiffness(layer, gamma, q_sym - p.r_sinh * s.cosh, p.r_sinh * s.sinh_over_r, both, q_sym)
    anti = _stiffness(layer, gamma, q_anti - p.cosh * s.r_sinh, both, p.sinh_over_r * s.r_sinh, q_anti)
    with_sym, with_anti = _joined(sym, below) * 2, _joined(anti, below) * 2
    top = Stiffness(
        sym.m * with_anti + anti.m * with_sym + direct * below.m,
        sym.a * with_anti + anti.a * with_sym - direct * below.a,
        direct * below.b - sym.b * with_anti - anti.b * with_sym,
        sym.d * with_anti + anti.d * with_sym - direct * below.d,
        sym.n * with_anti + anti.n * with_sym + direct * below.n,
    )
    return top, sym, anti


def half_space(base: Layers, gamma: Number, c2: Number, r: Number, s: Number, one: Number) -> Stiffness[Number]:
    one_less_rs = c2 * (r * base.s_slowness2 * r + base.p_slowness2) / (r * s + 1)
    start = _stiffness(base, gamma, one_less_rs, r, s, one)
    return start._replace(b=-start.b)


def loaded(top: Stiffness[Number], water: Water, wave: Wave[Number]) -> Stiffness[Number]:
    """With the water's vertical stiffness, −ρ·tanh(rH)/r, for a ``wave`` over its whole depth."""
    mass = wave.sinh_over_r * water.density
    m, a, b, d, n = (x * wave.cosh for x in top)
    return Stiffness(m, a, b, d - top.m * mass, n - top.a * mass)


def _levelled(exponent: Array, *waves: Wave[Array]) -> Array:
    """Subtract a layer's typical growth, greatest for decaying waves, so that a deep stack stays within range."""
    decay = sum(jnp.maximum(wave.sinh_over_r * wave.r_sinh, 0) for wave in waves)
    return exponent - len(waves) * (_LAYER_BITS + _DECAY_BITS * lax.stop_gradient(decay))


def _restored(exponent: Array) -> Array:
    """The scale factor 2^exponent, clipped against overflow. Interpolation needs it only where it varies mildly."""
    most = jnp.finfo(exponent.dtype).maxexp // 2
    return jnp.exp2(jnp.clip(exponent, -most, most))


class Surface(NamedTuple):
    """The surface's flexibilities, times k·c², are ``horizontal`` and ``vertical`` over the ``determinant``."""

    determinant: Array
    slower_modes: Array
    horizontal: Array
    vertical: Array


def rayleigh(
    layers: Layers, omega: Array, c: Array, *, unroll: bool, water: Water | None = None, core: Array | None = None
) -> Surface:
    """The Rayleigh determinant and the mode count at velocities ``c`` ``[sample, model]``, up to the half-space Vs."""
    slowness = 1 / c
    c2, slowness2, k = c * c, slowness * slowness, omega * slowness
    deep = len(layers.density) - 1 > UNROLLED_LAYERS
    State = tuple[Stiffness[Array], Array, Array]

    def step(state: State, layer: Layers) -> State:
        below, count, exponent = state
        depth, gamma = k * layer.half_thickness, layer.twice_vs2 * slowness2
        r2 = 1 - c2 * layer.p_slowness2
        p, s = _wave(r2, depth), _wave(1 - c2 * layer.s_slowness2, depth)
        direct = (p.cosh * p.cosh - p.sinh_over_r * p.r_sinh) * (s.cosh * s.cosh - s.sinh_over_r * s.r_sinh)
        top, sym, anti = through_layer(layer, gamma, p, s, direct, below)
        # Modes of the layer with both faces clamped.
        count = _plus(count + p.quarters + s.quarters, r2 < 0)
        count = _plus(_plus(count, _negative(sym.a, sym.m), -1), _negative(anti.a, anti.m), -1)
        # Negative eigenvalues of the pivot (S + A)/2 + below, from its determinant and its first diagonal term.
        diagonal = (sym.a * anti.m + anti.a * sym.m) * below.m + 2 * below.a * sym.m * anti.m
        denominators = (sym.m, anti.m, below.m)
        count = jnp.where(
            _negative(top.m, *denominators), count + 1, _plus(count, _negative(diagonal, *denominators), 2)
        )
        return top, count, _levelled(exponent, p, s) if deep else exponent

    def rescale(state: State) -> State:
        values, exponent = rescaled(state[0], state[2])
        return Stiffness(*values), state[1], exponent

    base = pick(layers, -1)
    r, s = jnp.sqrt(1 - c2 * base.p_slowness2), jnp.sqrt(jnp.maximum(1 - c2 * base.s_slowness2, 0))
    zero = jnp.zeros_like(c)
    start = half_space(base, base.twice_vs2 * slowness2, c2, r, s, jnp.ones_like(c))
    if core is not None:
        start = Stiffness._make(map(partial(jnp.where, core), (r * base.volume, zero, zero, zero - 1, zero), start))
    state = (start, zero, zero)
    top, count, exponent = fold_upward(step, state, pick(layers, slice(-1)), rescale, unroll=unroll, used=base.used)
    if water:
        wave = _wave(1 - c2 / (water.speed * water.speed), k * water.depth)
        # The water's own modes on a rigid floor lie at the zeros of the cosine.
        top, count = loaded(top, water, wave), _plus(count + jnp.floor(0.5 * wave.quarters), _negative(wave.cosh))
    count = jnp.where(_negative(top.n, top.m), count + 1, _plus(count, _negative(top.a, top.m), 2))
    size = _restored(exponent) if deep else 1
    return Surface(top.n * size, count, top.d * size, top.a * size)


def love(layers: Layers, omega: Array, c: Array, *, unroll: bool, core: Array | None = None) -> Surface:
    """The Love determinant and the mode count; the stiffness below an interface is ``force / motion``."""
    c2, k = c * c, omega / c
    deep = len(layers.density) - 1 > UNROLLED_LAYERS
    State = tuple[Array, Array, Array, Array]

    def step(state: State, layer: Layers) -> State:
        motion, force, count, exponent = state
        rigidity = layer.density * layer.twice_vs2
        s = _wave(1 - c2 * layer.s_slowness2, 2 * k * layer.half_thickness)
        # With the sine kept positive, the pivot is negative exactly when the motion changes sign.
        top = s.cosh * motion + s.sinh_over_r * force / rigidity
        count = _plus(count + jnp.floor(0.5 * s.quarters), _negative(top, motion))
        return top, s.cosh * force + s.r_sinh * rigidity * motion, count, _levelled(exponent, s) if deep else exponent

    def rescale(state: State) -> State:
        (motion, force), exponent = rescaled(state[:2], state[3])
        return motion, force, state[2], exponent

    base = pick(layers, -1)
    force = base.density * base.twice_vs2 * jnp.sqrt(jnp.maximum(1 - c2 * base.s_slowness2, 0))
    state = (
        jnp.ones_like(c),
        force if core is None else jnp.where(core, 0, force),
        jnp.zeros_like(c),
        jnp.zeros_like(c),
    )
    motion, force, count, exponent = fold_upward(
        step, state, pick(layers, slice(-1)), rescale, unroll=unroll, used=base.used
    )
    count = _plus(count, _negative(force, motion))
    size = _restored(exponent) if deep else 1
    return Surface(force * size, count, 2 * c2 * motion * size, jnp.zeros_like(c))


def surface_of(wave: str, model: LayeredModel[Array], *, unroll: bool) -> Callable[[Array, Array], Surface]:
    """For ``[layer, model]`` arrays, as a function of ω and the velocity."""
    solid, water = parted(model)
    function = partial(rayleigh, water=water) if wave == "rayleigh" else love
    return partial(function, Layers.of(solid), unroll=unroll, core=in_core(model))

"""H/V in a diffuse wavefield, from the imaginary parts of the Green's functions at the source.

H/V² = Im G₁₁ / Im G₃₃ (Sánchez-Sesma et al. 2011), where G₃₃ = ∫ g_zz k dk / 2π, G₁₁ = ∫ (g_rr + g_sh) k dk / 4π, and
g are the surface's flexibilities. Beyond the slowest mode g is real, so the integral may stop there; and its path may
leave the real axis, to pass every pole and branch point on the causal side. That takes in all Rayleigh and Love modes
and the body waves, with fixed work and no root to find.

The path is fixed in slowness, so the square roots on it serve every frequency.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.forward.batching import (
    UNROLLED_LAYERS,
    chunk_size,
    computed_once,
    fold_upward,
    in_chunks,
    over_frequencies,
    over_population,
    pick,
    samples,
)
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.devices import on_cpu
from jaxseis.forward.dispersion import is_possible
from jaxseis.forward.elementary import Complex, Tree, cos_sin, near_one
from jaxseis.forward.secular import Layers, Number, Stiffness, Wave, half_space, loaded, through_layer
from jaxseis.forward.water import added_slowness2, elastic, on_land_or_sea, parted

# The path's height, in steps. A pole under it costs an error of exp(−2π·height); a higher path would enclose more of
# the complex poles that a very soft layer on rock has in narrow bands.
_HEIGHT = 1.4
POINTS = 48
# Fewer samples than this, over all models, do not repay unrolling and optimising.
_FEW = 4096


class _Decay(NamedTuple):
    """One kind of wave in each layer: r = √(1 − c²/V²), its inverse, and r·h/c. ``size`` keeps products near 1."""

    r: Complex
    inverse: Complex
    delay: Complex
    size: Array


class _Layer(NamedTuple):
    """``[layer, point, model]``, but for ``plain``."""

    plain: Layers
    gamma: Complex
    p: _Decay
    s: _Decay
    impedance: Complex  # of SH: 2μ·s
    compliance: Complex


def path_midpoints(count: int, height: float = _HEIGHT) -> tuple[np.ndarray, np.ndarray]:
    """Complex nodes z from 0 to ``count``, in equal steps of Re z, and weights for the imaginary part of ∫ f dz.

    The path comes down on the real axis at right angles, so with its mirror image it is one smooth curve, on which the
    midpoint rule converges exponentially if f is even.
    """
    u, bend = np.arange(count) + 0.5, 1.5 * height
    rise, fall = np.tanh(u / bend), np.tanh((count - u) / bend)
    back = count - u - 1j * height * rise
    return count - back * fall, (1 + 1j * height * (1 - rise**2) / bend) * fall + back * (1 - fall**2) / bend


def _rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The quadrature rule for an odd f: the first weights are corrected to integrate a few odd functions exactly.
    Both ends matter, because under soft soil Re f is thousands of times Im f."""
    (nodes, weights), (z, dz), width, orders = path_midpoints(points), path_midpoints(100), 6.0, np.arange(3)[:, None]
    odd = (z / width) ** (2 * orders + 1) * np.exp(-((z / width) ** 2))
    weights[:3] += np.linalg.solve(odd[:, :3], 0.5 * width * np.array([1, 1, 2]) - odd @ dz)
    return nodes[:, None], weights[:, None]


def _path(model: LayeredModel[Array], points: int) -> tuple[Complex, Complex]:
    """Slownesses p = p₀·sinh(step·z) ``[point, model]``, and the weights for ∫ … p² dp."""
    solid, water = parted(model)
    start, slowest = 0.5 / jnp.max(solid.vp, axis=0), 1 / (0.85 * jnp.min(solid.vs, axis=0))
    slowest = jnp.sqrt(slowest * slowest + added_slowness2(model, 0.8)) if water else slowest
    step = jnp.arcsinh(slowest / start) / (points - 2.5 * _HEIGHT)
    z, dz = (Complex(*(jnp.asarray(part, step.dtype) for part in (x.real, x.imag))) for x in _rule(points))
    (cos, sin), sinh, cosh = cos_sin(z.im * step), jnp.sinh(z.re * step), jnp.cosh(z.re * step)
    p = Complex(sinh * cos, cosh * sin) * start
    return p, p * p * Complex(cosh * cos, sinh * sin) * dz * (start * step)


def _decay(slowness2: Array, p: Complex, thickness: Array) -> _Decay:
    """With Im p > 0 the root that decays with depth, and travels down, is in the first quadrant."""
    square = p * p - slowness2
    mirrored = Complex(square.re, -square.im).lower_sqrt()
    vertical = Complex(mirrored.re, -mirrored.im)
    r = vertical / p
    return _Decay(r, p / vertical, vertical * thickness, 0.5 * lax.rsqrt(1 + jnp.sqrt(r.norm())))


def _as_complex_dtype(tree: Tree) -> Tree:
    def is_pair(x: object) -> bool:
        return isinstance(x, Complex)

    return jax.tree.map(lambda x: lax.complex(x.re, x.im) if is_pair(x) else x, tree, is_leaf=is_pair)


def _imaginary(z: Array | Complex) -> Array:
    return z.im if isinstance(z, Complex) else z.imag


def _fading(z: Number) -> Number:
    """exp(−z)."""
    if not isinstance(z, Complex):
        return jnp.exp(-z)
    (cos, sin), fade = cos_sin(z.im), jnp.exp(-z.re)
    return Complex(cos * fade, -sin * fade)


def _wave(decay: _Decay, omega: Array) -> tuple[Wave[Complex], Complex]:
    """Over half the layer, times 2·exp(−rH)·size; and exp(−2rH)."""
    across = _fading(decay.delay * omega)
    sinh = (-across + 1) * decay.size
    return Wave((across + 1) * decay.size, sinh * decay.inverse, sinh * decay.r), across


State = tuple[Stiffness[Complex], tuple[Complex, Complex]]  # of P-SV; and SH's motion and force, as in ``secular.love``


def _within_range(state: State) -> State:
    return near_one(state[0]), near_one(state[1])


def green_at_source(
    model: LayeredModel[Array], frequencies: Array, points: int, unroll: bool, padded: bool = False
) -> Array:
    """|Im G₁₁| and |Im G₃₃|, ``[2, frequency, model]``, of ``[layer, model]`` arrays, in km per g/cm³·km⁴/s².

    ``padded`` models and frequencies skip their padding, and have no reverse derivative.
    """

    def of_chunk(model: LayeredModel[Array]) -> Array:
        (p, weights), (solid, water) = _path(model, points), parted(model)
        plain = jax.tree.map(lambda x: x[:, None], Layers.of(solid))
        sound = water and _decay(1 / (water.speed * water.speed), p, 2 * water.depth)
        p_decay, s_decay = (_decay(x, p, 2 * plain.half_thickness) for x in (plain.p_slowness2, plain.s_slowness2))
        impedance = s_decay.r * (plain.density * plain.twice_vs2)
        layers = _Layer(plain, p * p * plain.twice_vs2, p_decay, s_decay, impedance, impedance.inverse())
        base, c2, one = pick(layers, -1), (p * p).inverse(), Complex(jnp.ones_like(p.re), jnp.zeros_like(p.re))
        below = half_space(base.plain, base.gamma, c2, base.p.r, base.s.r, one)
        start = _within_range((below, (one, base.impedance)))
        sh_weights = weights * c2 * 2
        if not unroll:
            # A loop over pairs has twice the outputs, each with its own copy of the work, and so have derivatives.
            layers, sound, start, weights, sh_weights = _as_complex_dtype((layers, sound, start, weights, sh_weights))

        # A loop over the layers of a few models is too short to hide its own cost.
        at_once = 4 if padded and len(solid.vs) > UNROLLED_LAYERS + 1 and p.re.size <= 512 else 1

        def at(omega: Array) -> Array:
            def step(state: State, layer: _Layer) -> State:
                below, (motion, force) = state
                (p_wave, p_across), (s_wave, s_across) = _wave(layer.p, omega), _wave(layer.s, omega)
                direct = p_across * s_across * (4 * layer.p.size * layer.s.size) ** 2
                top = through_layer(layer.plain, layer.gamma, p_wave, s_wave, direct, below)[0]
                twice = s_across * s_across
                cosh, sinh = twice + 1, -twice + 1
                slip, drag = layer.compliance * force, layer.impedance * motion
                return top, (cosh * motion + sinh * slip, cosh * force + sinh * drag)

            def integrands() -> Array:
                above, used = pick(layers, slice(-1)), plain.used[0, 0] if padded else None
                top, sh = fold_upward(step, start, above, _within_range, unroll=unroll, used=used)
                top = loaded(top, water, _wave(sound, omega)[0]) if water and sound else top
                (n, d, a), (motion, force) = near_one((top.n, top.d, top.a)), near_one(sh)
                horizontal = 0.5 * (_imaginary(weights * d / n) + _imaginary(sh_weights * motion / force))
                # As one complex array, both are made in one loop.
                return lax.complex(horizontal, _imaginary(weights * a / n))

            both = computed_once(integrands, omega) if at_once == 1 else integrands()
            return jnp.stack([both.real.sum(axis=0), both.imag.sum(axis=0)]) * (-omega / (2 * math.pi))

        values = over_frequencies(at, 2 * math.pi * frequencies, at_once=at_once, padded=padded)
        return jnp.where(is_possible(model), jnp.abs(values).swapaxes(0, 1), jnp.nan)

    # A CPU's cache must hold both parts of the complex values. A GPU's estimate of memory covers them already.
    size = chunk_size(2 * points if on_cpu() else points, len(frequencies))
    return in_chunks(of_chunk, elastic(model), size)


def _powers(model: LayeredModel[Array], frequencies: Array, points: int, unroll: bool) -> Array:
    def powers(columns: LayeredModel[Array]) -> Array:
        both = green_at_source(columns, frequencies.astype(columns.vs.dtype), points, unroll)
        return both.swapaxes(0, 1).reshape(-1, both.shape[-1])

    values = over_population(powers, model)
    return values.reshape(*values.shape[:-1], -1, 2)


_POWERS = {
    many: compiled(2, 3, level=CompileLevel.FULL if many else CompileLevel.HASTY)(_powers) for many in (False, True)
}


def diffuse_powers(model: LayeredModel, frequencies: ArrayLike, points: int = POINTS) -> Array:
    """|Im G₁₁| and |Im G₃₃|, ``[..., frequency, 2]``."""
    if not isinstance(points, int | np.integer) or not 16 <= points <= 4096:
        raise InputError(f"points is {points!r}; it must be a whole number from 16 to 4096")
    frequencies = samples(frequencies, "frequencies", positive=True)

    def powers(arrays: LayeredModel[Array]) -> Array:
        many = math.prod(np.broadcast_shapes(*(x.shape for x in arrays[:4]))[:-1]) * len(frequencies) >= _FEW
        return _POWERS[many](arrays, frequencies, int(points), many)

    return on_land_or_sea(powers, model)


def diffuse_hv(model: LayeredModel, frequencies: ArrayLike, *, points: int = POINTS) -> Array:
    """Compute the H/V spectral ratio of a diffuse wavefield at the surface of a layered model.

    The ratio follows from the Green's function G with the source and the receiver at the same point
    (Sánchez-Sesma et al. 2011)::

        H/V = √(Im G₁₁ / Im G₃₃)

    Index 1 is horizontal and index 3 is vertical. The result includes all Rayleigh and Love modes and the body waves,
    and it is finite at all frequencies.

    The ratio is for one horizontal component, which matches ``hv`` with ``horizontals="quadratic"``. Some other
    programs add the powers of both horizontal components, which gives a ratio that is √2 times as large.

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Q is ignored. Under water (a
        top layer with Vs 0), the ratio is computed at the seafloor.
    frequencies : array_like
        The frequencies, in Hz. They must be positive.
    points : int, default 48
        The number of quadrature points in the slowness integral, from 16 to 4096. For very soft layers on rock, the
        error can exceed 1 % in narrow frequency bands. More points make these bands narrower.

    Returns
    -------
    jax.Array
        The ratio, with the shape ``[..., frequency]``. It is NaN for a model with a physically impossible layer, or
        with a fluid layer other than water on top.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> print(np.array(js.diffuse_hv(model, [0.5, 1.0])).round(1))
    [5.1 0.6]
    """
    powers = diffuse_powers(model, frequencies, points)
    return jnp.sqrt(powers[..., 0] / powers[..., 1])

"""SH waves: the transfer function, and the surface waveform of a small earthquake."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.forward import synthesis
from jaxseis.forward.batching import chunk_size, in_chunks, over_population, samples
from jaxseis.forward.compiling import compiled
from jaxseis.forward.elementary import Complex, cos_sin
from jaxseis.forward.haskell import sh_ratio
from jaxseis.forward.receiver import s_travel_time
from jaxseis.forward.water import ground, on_land_or_sea

_INCIDENT_WAVES = {"incident": 1.0, "outcrop": 2.0}


def transfer(
    model: LayeredModel[Array], slowness: Array, frequencies: Array, depth: Array | None, unroll: bool
) -> Complex:
    """``haskell.sh_ratio`` in chunks, ``[frequency, model]``."""
    omega = 2 * math.pi * frequencies[:, None]
    return in_chunks(
        lambda chunk: sh_ratio(chunk[0], chunk[1], omega, depth, unroll=unroll),
        (model, slowness),
        chunk_size(len(frequencies)),
    )


@compiled()
def _sh_transfer(
    model: LayeredModel[Array], slowness: Array, frequencies: Array, depth: Array | None, waves: float
) -> Array:
    dtype = model.vs.dtype
    depth = None if depth is None else jnp.asarray(depth, dtype)

    def kernel(columns: LayeredModel[Array], slowness: Array) -> Array:
        ratio = transfer(columns, slowness, jnp.abs(frequencies).astype(dtype), depth, True) * (1 / waves)
        return lax.complex(ratio.re, jnp.where(frequencies[:, None] < 0, -ratio.im, ratio.im))

    return over_population(kernel, model, slowness.astype(dtype))


def sh_transfer(
    model: LayeredModel, frequencies: ArrayLike, slowness: ArrayLike = 0.0, reference: str | float = "outcrop"
) -> Array:
    """Compute the transfer function of a plane SH wave: the surface motion divided by a reference motion.

    The displacement v and the shear stress τ are propagated down from the free surface with the layer matrices of
    Haskell (1960). Across a layer of thickness h and shear modulus μ, for the horizontal slowness p::

        v′ = v·cos(ωηh) + τ·sin(ωηh) / (ωμη)
        τ′ = τ·cos(ωηh) − v·ωμη·sin(ωηh),    η = √(ρ/μ − p²)

    For one elastic layer and vertical incidence, the ratio to the outcrop is 1 / (cos kh + iα·sin kh). Here k = ω/Vs,
    and α is the impedance of the layer divided by that of the half-space. The time dependence is exp(+iωt), as in
    NumPy's FFT. Damping makes the modulus complex: μ = ρ·Vs²·(1 + i/Qs).

    Parameters
    ----------
    model : LayeredModel
        One model, or a population with the shape ``[..., layer]``. Damping comes from ``qs`` and
        ``q_exponent``. Under water, the surface is the seafloor, and depths are measured from there.
    frequencies : array_like
        The frequencies, in Hz.
    slowness : float or array_like, default 0.0
        The horizontal slowness, in s/km. Give one value, or one for each model. 0 is vertical incidence.
    reference : {"outcrop", "incident"} or float, default "outcrop"
        The reference motion. "outcrop" is the motion of the half-space if it had a free surface. "incident" is the
        up-going wave in the half-space, which gives twice that ratio. A number is the depth of a borehole sensor, in
        km.

    Returns
    -------
    jax.Array
        The complex ratio, with the shape ``[..., frequency]``.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> print(np.abs(js.sh_transfer(model, [0.5, 1.0])).round(2))  # resonance at Vs/4h = 0.5 Hz
    [4.26 1.  ]
    """
    if isinstance(reference, str) and reference in _INCIDENT_WAVES:
        depth, waves = None, _INCIDENT_WAVES[reference]
    elif not isinstance(reference, str) and 0 <= reference < math.inf:
        depth, waves = float(reference), 1.0
    else:
        raise InputError(f'reference is {reference!r}; it must be "outcrop", "incident" or a depth in km')
    slowness, frequencies = jnp.asarray(slowness), samples(frequencies, "frequencies")
    return on_land_or_sea(lambda arrays: _sh_transfer(arrays, slowness, frequencies, depth, waves), model)


def sh_velocity(
    model: LayeredModel[Array], slowness: Array, rise_time: Array, plan: synthesis.Plan, unroll: bool
) -> Array:
    """Surface velocity ``[time, model]`` of a small earthquake, at any scale, with the direct S wave centred on t = 0.

    The moment is the ramp ½[1 + tanh(4t/Tr)]. Its rate has the spectrum x / sinh x with x = πωTr/8, and the
    far-field velocity is one more derivative.
    """
    model = ground(model)
    eta = jnp.sqrt(jnp.maximum(1 / model.vs[:-1] ** 2 - slowness**2, 1e-12))
    delay = jnp.sum(model.thickness[:-1] * eta, axis=0)

    def spectrum(omega: Array) -> Complex:
        x = jnp.maximum(omega * rise_time * (math.pi / 8), 1e-3)
        fade = jnp.exp(-x)
        source = omega * x * fade / (1 - fade * fade)
        cos, sin = cos_sin(omega * delay)
        return sh_ratio(model, slowness, omega, None, unroll=unroll) * Complex(-sin * source, cos * source)

    return synthesis.synthesize(spectrum, plan, 4 * s_travel_time(model))

"""A gather's image against frequency and wavenumber, in JAX. Distances are in m."""

import jax.numpy as jnp
from jax import Array, lax

from jaxseis.core.arrays import ArrayT
from jaxseis.forward.compiling import compiled
from jaxseis.forward.elementary import cos_sin


def wave_phase(kr: ArrayT, cylindrical: bool) -> ArrayT:
    """The phase of a plane wave, or of the Hankel function H₀ less a constant (a fit good to 0.01 for kr ≥ 0.1)."""
    return kr - 1 / (8 * kr + 2.5 / (1 + 0.45 * kr * kr) ** 0.5) if cylindrical else kr


@compiled(3)
def beam_power(phasors: Array, offsets: Array, wavenumbers: Array, cylindrical: bool) -> Array:
    """|Σ phasor·exp(i·phase)|² ``[frequency, trial]`` for weighted ``phasors`` ``[frequency, receiver]`` and trial
    ``wavenumbers`` ``[frequency, trial]``, after Park et al. (1998), and Zywicki and Rix (2005)."""

    def at(item: tuple[Array, Array]) -> Array:
        phasor, k = item
        cos, sin = cos_sin(wave_phase(offsets[:, None] * k, cylindrical))
        parts = jnp.stack([phasor.real, phasor.imag])
        even, odd = (jnp.dot(parts, x, precision="highest") for x in (cos, sin))
        return (even[0] - odd[1]) ** 2 + (even[1] + odd[0]) ** 2

    return lax.map(at, (phasors, wavenumbers))

"""Radial anisotropy in which only Vsh differs from the model's Vs, which is Vsv; xi = (Vsh/Vsv)².

P-SV waves are then those of the isotropic model. SH waves obey (L·v′)′ + (ρω² − N·k²)·v = 0, with L = ρ·Vsv² and
N = xi·L. In a layer their vertical wavenumber is ν = √xi·√(ω²/Vsh² − k²). An isotropic layer with the speed Vsh, the
thickness h·√xi and the density ρ/√xi has the same phase ν·h and the same impedance L·ν, at every ω and k. So it has
the same SH motion and traction at both faces, and the isotropic kernels serve.
"""

import jax.numpy as jnp
from jax import Array

from jaxseis.core.arrays import AnyArray
from jaxseis.core.layers import LayeredModel
from jaxseis.forward.sphere import flattened, unflattened


def sh_equivalent(model: LayeredModel[Array], xi: AnyArray, spherical: bool = False) -> LayeredModel[Array]:
    """The isotropic ``[layer, model]`` arrays that have the same SH waves. Water keeps its depth.

    The equivalence holds for flat layers. So shells are flattened first, and the equivalent layers are made shells
    again, for a kernel that will flatten them.
    """
    if spherical:
        return unflattened(sh_equivalent(flattened(model, "love"), xi), "love")
    ratio = jnp.sqrt(jnp.where(model.vs > 0, xi, 1))
    # SH waves do not depend on Vp. It is scaled too, so that the layer stays a possible solid.
    return model._replace(
        thickness=model.thickness * ratio, vp=model.vp * ratio, vs=model.vs * ratio, density=model.density / ratio
    )

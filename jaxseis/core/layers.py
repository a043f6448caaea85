"""The layered model, and the empirical relations that give Vp, density and Q from Vs."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jaxseis.core.arrays import ArrayLike, Numeric
from jaxseis.core.ranges import Range

Field = TypeVar("Field", covariant=True)

KM_PER_DEGREE = 6371 * np.pi / 180
GRAVITY = 9.80665
SEA_VP, SEA_DENSITY, DEEPEST_SEA = 1.5, 1.03, 12.0
# A layer below this depth, and slower than this, is the Earth's outer core.
CORE_DEPTH, CORE_VS = 2800.0, 0.01
LEAST_RATIO = 1.155  # of Vp to Vs, at which the bulk modulus is zero
# A quality factor that stands for "elastic" beside damped layers.
NO_DAMPING = 1e9
# Of the radial anisotropy (Vsh/Vsv)² in a configuration or a file. A value beyond them is probably a percentage.
XI_LIMITS = Range(0.4, 2.5)


class LayeredModel(NamedTuple, Generic[Field]):
    """A model of flat, homogeneous layers over a half-space, or a population of such models.

    Each field is an array with the shape ``[..., layer]``, from the top layer to the half-space. Any leading axes are
    a population of models, and they broadcast between the fields.

    The model is a named tuple and a JAX pytree. So ``_replace`` returns a changed copy, and ``jax.grad`` or
    ``jax.jacfwd`` can differentiate a forward function with respect to it. In type annotations,
    ``LayeredModel[jax.Array]`` or ``LayeredModel[np.ndarray]`` states the type of the fields.

    All forward functions accept a population, which is much faster than a loop over models. They work under
    ``jax.jit`` and ``jax.vmap``. They compute in the dtype of the model; float64 needs the JAX option
    ``jax_enable_x64``.

    Parameters
    ----------
    thickness : array_like
        The layer thicknesses, in km. The last layer is the half-space, and its thickness is ignored.
    vp : array_like
        The P-wave velocities, in km/s.
    vs : array_like
        The S-wave velocities, in km/s. A top layer with ``vs`` 0 is water. The forward functions then give the
        motion of the seafloor.
    density : array_like
        The densities, in g/cm³.
    qp, qs : array_like, optional
        The quality factors of P and S waves at 1 Hz. By default the layers are elastic.
    q_exponent : array_like, optional
        The exponent b in Q(f) = Q(1 Hz)·f^b, with f in Hz. By default Q does not depend on frequency.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> population = model._replace(vs=np.linspace(0.9, 1.1, 100)[:, None] * model.vs)
    >>> js.phase_velocity(population, periods=[0.5, 1.0, 3.0]).shape
    (100, 3)
    """

    thickness: Field
    vp: Field
    vs: Field
    density: Field
    qp: Field | None = None
    qs: Field | None = None
    q_exponent: Field | None = None


def kitsunezaki_vp(vs: Numeric) -> Numeric:
    """Vp of saturated sediments (Kitsunezaki et al. 1990)."""
    return 1.11 * vs + 1.29


def brocher_vp(vs: Numeric) -> Numeric:
    """Vp of crustal rocks with Vs up to 4.5 km/s (Brocher 2005, eq. 9)."""
    return 0.9409 + vs * (2.0947 + vs * (-0.8206 + vs * (0.2683 - 0.0251 * vs)))


def velocity_ratio(poisson: Numeric) -> Numeric:
    """Vp/Vs = √[(2 − 2ν) / (1 − 2ν)]."""
    return ((2 - 2 * poisson) / (1 - 2 * poisson)) ** 0.5


def poisson_ratio(ratio: Numeric) -> Numeric:
    """The inverse of ``velocity_ratio``."""
    return (ratio * ratio - 2) / (2 * ratio * ratio - 2)


def ludwig_density(vs: Numeric) -> Numeric:
    """Density from Vs (Ludwig et al. 1973, as fitted in eq. 2.4 of Suzuki and Yamanaka)."""
    soft, hard = 1.7106 + vs * (0.4316 - 0.0450 * vs), 1.3760 + vs * (0.2481 + 0.0448 * vs)
    return soft + (hard - soft) * (vs > 3.2)


def nafe_drake_density(vp: Numeric) -> Numeric:
    """Density from Vp between 1.5 and 8.5 km/s (the Nafe-Drake curve; Brocher 2005, eq. 1)."""
    return vp * (1.6612 + vp * (-0.4721 + vp * (0.0671 + vp * (-0.0043 + 0.000106 * vp))))


def quality_factor(velocity: Numeric, a: Numeric | float) -> Numeric:
    """Q at 1 Hz in the law Q = (V/a)·f^b, in which V counts in m/s. ``velocity`` is in km/s."""
    return 1000 * velocity / a


class Fault(NamedTuple):
    layer: int
    cause: str
    properties: tuple[str, ...]  # those that are at fault


def impossible_rock(vp: np.ndarray, vs: np.ndarray, density: np.ndarray) -> Fault | None:
    """The first layer of ``[..., layer]`` NumPy arrays that no material can be, and why."""
    # At the ratio of 1.155 the bulk modulus is zero.
    soft, strange = ~(vp > vs * (4 / 3) ** 0.5), ~((density > 0.05) & (density < 25))
    faults = (
        (vs == 0, ("vs",), "Vs is 0; only the top layer of a 1D model can be water"),
        (~(vs > 0), ("vs",), "Vs is {vs:.4g} km/s; it must be positive"),
        (vs > 10, ("vs",), "Vs is {vs:.4g} km/s, faster than any rock; check the units"),
        (soft, ("vp", "vs"), "Vp {vp:.4g} km/s with Vs {vs:.4g} km/s is impossible: Vp/Vs must be above 1.155"),
        (
            strange,
            ("density",),
            "the density is {density:.4g} g/cm³, which is impossible for soil or rock; check the units",
        ),
    )
    for bad, properties, cause in faults:
        if bad.any():
            at = tuple(np.argwhere(bad)[0])
            return Fault(int(at[-1]), cause.format(vp=vp[at], vs=vs[at], density=density[at]), properties)
    return None


def impossible_water(vp: float, density: float) -> str | None:
    if 0.2 < vp < 3 and 0.5 < density < 1.6:
        return None
    return f"Vs is 0, but Vp {vp:.4g} km/s and a density of {density:.4g} g/cm³ are not those of water"


def has_water(model: LayeredModel) -> bool:
    """Whether the top layer of every model is water; for NumPy arrays ``[..., layer]``."""
    return bool(np.all(np.asarray(model.vs)[..., 0] == 0))


def is_core(model: LayeredModel) -> np.ndarray:
    """Which layers are the Earth's outer core: nearly fluid, and below 2,800 km. For NumPy ``[..., layer]``."""
    return (tops(model) > CORE_DEPTH) & (np.asarray(model.vs) < CORE_VS)


def above_core(model: LayeredModel) -> LayeredModel:
    """One model without its core, if it has one: the mantle's last layer becomes the half-space."""
    if not is_core(model)[-1]:
        return model
    return LayeredModel(np.append(model.thickness[:-2], 0), *(x if x is None else x[:-1] for x in model[1:]))


def below_water(model: LayeredModel) -> LayeredModel:
    """The model without its water, so that depths count from the seafloor."""
    return LayeredModel(*(x if x is None else x[..., 1:] for x in model)) if has_water(model) else model


def with_water(
    model: LayeredModel, depth: ArrayLike, vp: ArrayLike, density: ArrayLike, axis: int = -1
) -> LayeredModel:
    """Add water on top, in NumPy or JAX. Each value is a number, or an array whose layer ``axis`` has length 1."""
    xp = model.vs.__array_namespace__()
    zero = xp.zeros_like(model.vs[:1] if axis == 0 else model.vs[..., :1])
    pairs = zip((depth, vp, 0, density, NO_DAMPING, NO_DAMPING, 0), model, strict=True)
    return LayeredModel(*(x if x is None else xp.concatenate([zero + top, x], axis=axis) for top, x in pairs))


def under_water_of(wet: LayeredModel, model: LayeredModel) -> LayeredModel:
    """``model`` under the water of ``wet``, if that has any; both are ``[..., layer]``."""
    return with_water(model, *(x[..., :1] for x in (wet.thickness, wet.vp, wet.density))) if has_water(wet) else model


def tops(model: LayeredModel) -> np.ndarray:
    return np.cumsum(model.thickness, axis=-1) - model.thickness


def mean_vs(model: LayeredModel, depth: np.ndarray | float) -> np.ndarray:
    """Time-averaged Vs: ``depth`` over the S travel time to it. ``depth`` is a number or ``[model, 1]``."""
    top = np.minimum(tops(model), depth)
    within = np.diff(top, axis=-1, append=depth + 0 * top[..., :1])
    return within.sum(axis=-1) / np.sum(within / model.vs, axis=-1)


def cut_at(model: LayeredModel, depth: np.ndarray | float) -> LayeredModel:
    """Models ``[model, layer]`` in which the layer at that depth has become the half-space."""
    last = np.sum(tops(model) <= depth, axis=1, keepdims=True) - 1
    layer = np.arange(model.vs.shape[1])
    cut = LayeredModel(*(x if x is None else np.take_along_axis(x, np.minimum(layer, last), axis=1) for x in model))
    return cut._replace(thickness=np.where(layer < last, model.thickness, 0))

"""A prior that is written outside the package."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import LayeredModel, below_water, has_water, impossible_rock
from jaxseis.core.ranges import Range
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet, check_data
from jaxseis.forward.batching import as_arrays
from jaxseis.forward.water import Submerged
from jaxseis.priors.box import BoxPrior
from jaxseis.priors.site_prior import ModelPrior, Parameter, SitePrior

# The unit interval is kept this far from its ends, where the inverse of a distribution function may be infinite.
_MARGIN = 1e-6
_TRIED = 512


@runtime_checkable
class Prior(Protocol):
    """The protocol for a prior of your own. Any object with these three members can be used in place of ``Layers``.

    The solvers work with numbers x that are uniform between 0 and 1. Two functions turn them into a model::

        values = transform(x)        layered model = model(values)

    ``transform`` defines the prior distribution. For an independent parameter, it is the inverse of the cumulative
    distribution function. Both functions must be pure JAX functions that accept any leading axes.

    A search minimises the misfit alone, so only the sampler weights the models by this distribution. Sites do not share
    the parameters. See docs/engine.md.

    Attributes
    ----------
    parameters : mapping of str to str
        The name of each parameter, with its unit ("" for none). The order is that of the last axis of x.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jax.scipy.special import ndtri
    >>> import jaxseis as js
    >>> class SoilOnRock:
    ...     parameters = {"soil Vs": "km/s", "soil thickness": "km"}
    ...     def transform(self, x):  # both are log-normal
    ...         return jnp.array([0.2, 0.02]) * jnp.exp(0.3 * ndtri(x))
    ...     def model(self, values):
    ...         vs = jnp.where(jnp.arange(2) == 0, values[..., :1], 0.8)
    ...         return js.LayeredModel(values[..., 1:] * jnp.array([1, 0]), 2 * vs, vs, 2.0)
    >>> isinstance(SoilOnRock(), js.Prior)
    True
    >>> problem = js.Problem(SoilOnRock(), [js.HVPeak(frequency=2.5)])
    >>> problem.model(problem.draw(100)).vs.shape
    (100, 2)
    """

    @property
    def parameters(self) -> Mapping[str, str]:
        """The name of each parameter, with its unit ("" for none)."""

    def transform(self, x: Array) -> Array:
        """Map uniform numbers to the values of the parameters.

        Parameters
        ----------
        x : jax.Array, shape (..., parameters)
            Numbers between 0 and 1. They are never exactly 0 or 1.

        Returns
        -------
        jax.Array, shape (..., parameters)
            The values, in the units that ``parameters`` states.
        """

    def model(self, values: Array) -> LayeredModel:
        """Build the layered models that have the given parameter values.

        Parameters
        ----------
        values : jax.Array, shape (..., parameters)
            The output of ``transform``.

        Returns
        -------
        LayeredModel
            Arrays that broadcast to ``[..., layer]``, in km, km/s and g/cm³. The last layer is the half-space, and its
            thickness is ignored.
        """


@dataclass(frozen=True, eq=False)
class _Held:
    """It compares by identity, so that compiled code is never reused for a prior that may have changed."""

    prior: Prior
    size: int


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Transformed:
    held: _Held = field(metadata={"static": True})
    under_water: bool = field(default=False, metadata={"static": True})

    def values(self, parameters: Any) -> Array:
        """``[model, parameter]``, from ``[parameter, model]``."""
        x = jnp.clip(jnp.asarray(parameters[: self.held.size]).T, _MARGIN, 1 - _MARGIN)
        if (values := jnp.asarray(self.held.prior.transform(x))).shape != x.shape:
            raise InputError(
                f"the prior's transform must keep the shape {list(x.shape)}; it returned the shape {list(values.shape)}"
            )
        return values

    def model(self, parameters: Any) -> LayeredModel:
        if isinstance(parameters, np.ndarray):
            with jax.enable_x64(True):
                return LayeredModel(*jax.tree.map(np.array, self.model(jnp.asarray(parameters))))
        if not isinstance(given := self.held.prior.model(self.values(parameters)), LayeredModel):
            raise InputError(f"the prior's model must return a LayeredModel; it returned a {type(given).__name__}")
        model = as_arrays(given)
        shape = (parameters.shape[1], model.vs.shape[-1])
        model = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).T.astype(parameters.dtype), model)
        model = model._replace(thickness=model.thickness.at[-1].set(0))
        return Submerged(*model) if self.under_water else model

    def anisotropy(self, parameters: Any, site: Any = 0) -> None:
        return None


class _SitePrior(BoxPrior):
    def __init__(self, space: _Transformed, own: Sequence[Parameter], data: Sequence[DataSet]) -> None:
        super().__init__(own, data)
        self.space = space
        self._sample = self.models(self.spanning_points(8))
        self.layers = max(self._sample.vs.shape[1] - 1, 1)

    def identity(self) -> list:
        return [self.parameters, self._sample]

    def statement(self, units: Units) -> list[str]:
        name, names = type(self.space.held.prior).__name__, listed(self.names()[: self._own], 30)
        return [f"The prior is the user-defined class {name}. Its parameters are {names}."]

    def _model_values(self, parameters: np.ndarray) -> list[np.ndarray]:
        with jax.enable_x64(True):
            return list(np.asarray(self.space.values(parameters), float).T)


def _tried(space: _Transformed, points: np.ndarray) -> LayeredModel:
    """The models ``[model, layer]`` of ``[parameter, model]``, if the user's functions keep to the protocol."""
    try:
        jax.eval_shape(space.model, jnp.asarray(points))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            "the prior's transform and model must work under jax.jit, with jax.numpy, on arrays [..., parameter]. The "
            f"error was: {str(error).splitlines()[0]}"
        ) from error
    whole, few = space.model(points), space.model(points[:, :2])
    if not all(jax.tree.leaves(jax.tree.map(lambda x, y: np.allclose(x[:, :2], y, equal_nan=True), whole, few))):
        raise InputError(
            "the prior mixes the models of a population. It must treat each model separately, so sum or sort over "
            "axis=-1 only"
        )
    return jax.tree.map(np.transpose, whole)


class OwnPrior(ModelPrior):
    """Applies a user's ``Prior`` to each site separately."""

    def __init__(self, prior: Prior) -> None:
        if not isinstance(prior.parameters, Mapping) or not prior.parameters:
            raise InputError('the prior\'s parameters must map each name to its unit, as in {"soil Vs": "km/s"}')
        self._prior, self.keys = prior, {"prior": type(prior).__name__}

    def for_sites(self, data: Mapping[str, Sequence[DataSet]]) -> list[SitePrior]:
        every = [item for curves in data.values() for item in curves]
        if known := [item.site.name for item in every if item.site.bedrock or item.site.water_depth is not None]:
            warn(
                f"the prior is user-defined, so the bedrock depth or water depth given for {listed(known, 6)} is not "
                "used"
            )
        space = _Transformed(_Held(copy.copy(self._prior), size := len(self._prior.parameters)))
        points = np.random.default_rng(0).random((size, _TRIED))
        whole = _tried(space, points)
        space, models = replace(space, under_water=has_water(whole)), below_water(whole)
        if fault := impossible_rock(models.vp, models.vs, models.density):
            raise InputError(f"the prior, in layer {fault.layer + 1 + space.under_water}: {fault.cause}")
        if not (whole.thickness >= 0).all():
            raise InputError("the prior gives a thickness that is negative or not a number")
        check_data(every, models)
        with jax.enable_x64(True):
            values = np.asarray(space.values(np.hstack([points, points.round()])))
        pairs = zip(self._prior.parameters.items(), values.T, strict=True)
        own = [Parameter(str(name), 0, Range(float(x.min()), float(x.max())), str(unit)) for (name, unit), x in pairs]
        return [_SitePrior(space, own, curves) for curves in data.values()]

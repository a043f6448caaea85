"""Data of the user's own kind, with the user's forward model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import InputError, warn
from jaxseis.core.layers import LayeredModel, below_water, has_water, under_water_of
from jaxseis.data.dataset import Accuracy, DataSet, Kernel, Labels, Peers, vector
from jaxseis.data.entry import Kind, Look
from jaxseis.data.error_model import ErrorModel
from jaxseis.data.predicting import predictions
from jaxseis.results.result import Fit

_AS_STATED = {"level": 1, "correlation": 0, "tail": "gaussian"}


@dataclass(frozen=True, eq=False)
class _Function(Kernel):
    """It compares by identity, so that compiled code is never reused for a function that may have changed."""

    missing: ClassVar[float] = 1000.0  # large enough to rule the model out, since its true residual is unknown
    function: Callable[[LayeredModel], Array]
    samples: int
    name: str

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __call__(self, model: LayeredModel, settings: Array, arrays: Array, unroll: bool) -> Array:
        rows = LayeredModel(*jax.tree.map(jnp.transpose, model))
        values = jnp.asarray(self.function(rows))
        if values.shape != (len(rows.vs), self.samples) or jnp.iscomplexobj(values):
            raise InputError(
                f"{self.name}: for models of shape {list(rows.vs.shape)}, the function must return real values of "
                f"shape {[len(rows.vs), self.samples]}, which is [model, sample]. It returned the shape "
                f"{list(values.shape)}"
            )
        return values.T.astype(model.vs.dtype)[arrays]


class CustomData(DataSet):
    """Data of your own kind: any measurement that a JAX function can predict from a layered model.

    The errors are independent and Gaussian with the given sigma, unless ``noise`` states otherwise. The misfit of n
    samples is::

        misfit = (1/n) Σ ((function(model) − observed) / sigma)²

    Parameters
    ----------
    function : callable
        The forward model. It takes a ``LayeredModel`` of arrays ``[..., layer]`` in km, km/s and g/cm³, and returns an
        array ``[..., n]``. It must work under ``jax.jit``, and must treat each model separately. It may return NaN to
        rule a model out.
    observed : array_like, shape (n,)
        The observed values, in the unit that the function returns.
    sigma : float or array_like of shape (n,)
        The standard deviation of the observed values, in the same unit.
    x : array_like of shape (n,), optional
        The position of each sample in the figure. A correlation length in ``noise`` is measured along it. The default
        is 1, 2, 3 and so on.
    x_label : str, default "Sample"
        The label of the horizontal axis of the figure. ``name`` is the label of the vertical axis.
    **labels
        The keyword arguments ``name``, ``site``, ``weight`` and ``noise``, which ``DataSet`` describes.

    Notes
    -----
    The half-space has a thickness of 0. With ``UnknownLayers``, unused layers also have a thickness of 0, so write the
    function in terms of depth and not of a layer's index. Water is the first layer, with a Vs of 0. If the prior has
    ``xi``, the function does not receive it, and Vs is Vsv.

    Examples
    --------
    Use the vertical S travel time through the layers as data:

    >>> import jax.numpy as jnp
    >>> import jaxseis as js
    >>> def travel_time(model):
    ...     return jnp.sum(model.thickness / model.vs, axis=-1, keepdims=True)
    >>> delay = js.CustomData(travel_time, observed=[1.9], sigma=0.01, name="S delay (s)")
    >>> layers = js.Layers(thickness=[(0.5, 1.5)], vs=[0.5, 3.0], vp="kitsunezaki", density="ludwig")
    >>> problem = js.Problem(layers, [delay])
    >>> predicted = problem.predict(jnp.array([0.5]))  # the middle of the range, which is 1 km
    >>> round(float(predicted[0][0]), 3)
    2.0
    """

    kind: ClassVar[str] = "custom"
    _per_sample = (*DataSet._per_sample, "_rows")

    def __init__(
        self,
        function: Callable[[LayeredModel], Array],
        observed: ArrayLike,
        sigma: ArrayLike,
        *,
        x: ArrayLike | None = None,
        x_label: str = "Sample",
        **labels: Unpack[Labels],
    ) -> None:
        if not callable(function):
            raise InputError(f"function: expected a function of a LayeredModel; got {str(function)[:60]}")
        values = vector("observed", observed)
        places = np.arange(1.0, len(values) + 1) if x is None else vector("x", np.atleast_1d(x), len(values))
        if isinstance(noise := labels.get("noise") or {}, Mapping):
            labels["noise"] = _AS_STATED | dict(noise)
        super().__init__(places, values, vector("sigma", sigma, len(values), positive=True), **labels)
        self.x_label, self._kernel = str(x_label), _Function(function, len(values), self.name)
        self._rows = np.arange(len(values))

    def tried_on(self, models: LayeredModel) -> Self:
        """A copy for one problem. Its function is tried on a few ``[model, layer]``, whose values then identify it."""
        data = self.replace(_kernel=_Function(self._kernel.function, len(self.x), self.name))
        no_settings, ground = np.zeros((0, len(models.vs))), below_water(models)
        try:
            values = predictions(data, models, no_settings)
        except jax.errors.JAXTypeError as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{self.name}: the function must work under jax.jit, so use jax.numpy. {cause}") from error
        if np.isinf(values).any():
            hint = "; the first layer is water, whose Vs is 0" if has_water(models) else ""
            raise InputError(f"{self.name}: the function returns infinity for some models of the prior{hint}")
        halves = jax.tree.map(lambda x: x.repeat(2, axis=-1), ground._replace(thickness=ground.thickness / 2))
        try:
            split = predictions(data, under_water_of(models, halves), no_settings)
        except (TypeError, ValueError):  # it was written for one number of layers
            split = values + np.inf
        repeated = predictions(data, jax.tree.map(lambda x: x[[-1] * len(x)], models), no_settings)
        if not np.allclose(repeated, values[:, -1:], equal_nan=True):
            raise InputError(
                f"{self.name}: the function mixes the models of a population. It must treat each model separately, so "
                "sum over axis=-1 only"
            )
        return data.replace(any_layering=np.allclose(split, values, 1e-4, equal_nan=True), _values=values)

    def kernel(self, accuracy: Accuracy) -> Kernel:
        return self._kernel

    def arrays(self, group: Peers[Self]) -> np.ndarray:
        return group.padded(self._rows)

    def work(self, accuracy: Accuracy) -> float:
        return float(len(self.x))

    def typical_sigma(self) -> np.ndarray:
        return self.sigma

    def errors(self) -> ErrorModel:
        correlated = self.noise.correlation is None or self.noise.correlation.high > 0
        return ErrorModel(self.x, np.zeros(len(self.x)) if correlated else np.arange(len(self.x)))

    def details(self) -> dict[str, Any]:
        return {"x_label": self.x_label}

    def check_anisotropy(self, where: str) -> None:
        warn(f"{where}: the model that the function receives has no xi (radial anisotropy), and its Vs is Vsv")

    def likely_cause(self) -> str:
        return "Check the forward function, the units and sigma"


def _axis_labels(fit: Fit) -> tuple[str, str]:
    return fit.details["x_label"] if len(fit.x) > 1 else "", fit.name


KIND = Kind(None, Look("", "", ("x", "value", "sigma"), "points", own_labels=_axis_labels))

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
    """Equal only to itself, so that code compiled for one problem never serves a function that has changed since."""

    missing: ClassVar[float] = 1000.0  # nothing says how near such a model is, so it is as good as ruled out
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
    """Any measurement that a JAX function can predict from a layered model.

    Its errors are independent and Gaussian with the given sigma, unless ``noise`` says otherwise.

    Parameters
    ----------
    function : callable
        Takes a ``LayeredModel`` of arrays ``[..., layer]``, and returns ``[..., sample]``. It must work under
        ``jax.jit``, and treat each model on its own. The half-space has a thickness of 0, and so have the layers that
        an unknown layering does not use. Any water is the first layer, with a Vs of 0. NaN rules a model out.
        If the prior has ``xi``, the function does not get it, and Vs is Vsv.
    observed : array
    sigma : float or array
    x : array, optional
        Where each sample is drawn, and along what any correlation is measured. By default 1, 2, 3 and so on.
    x_label : str
        For the figure. ``name`` labels the values.
    **labels
        ``name``, ``site``, ``weight`` and ``noise``, as for every ``DataSet``.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import jaxseis as js
    >>> def travel_time(model):
    ...     return jnp.sum(model.thickness / model.vs, axis=-1, keepdims=True)
    >>> js.CustomData(travel_time, observed=[1.9], sigma=0.01, name="delay (s)")
    <CustomData 'delay (s)': 1 samples>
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
        warn(f"{where}: the function gets the model without xi, so the Vs of that model is Vsv")

    def likely_cause(self) -> str:
        return "Check the forward function, the units and sigma"


def _axis_labels(fit: Fit) -> tuple[str, str]:
    return fit.details["x_label"] if len(fit.x) > 1 else "", fit.name


KIND = Kind(None, Look("", "", ("x", "value", "sigma"), "points", own_labels=_axis_labels))

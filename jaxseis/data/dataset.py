"""What the solvers need of any data set."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypedDict, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.arrays import AnyArray, ArrayLike
from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.core.ranges import Range
from jaxseis.data.error_model import ErrorModel, NoisePrior, TheoryError
from jaxseis.data.site import Site
from jaxseis.io.toml.document import checked_keys, checked_value
from jaxseis.io.toml.values import Positive

Data = TypeVar("Data", bound="DataSet")
TYPICAL_RATIO_SIGMA = 0.15  # of the logarithm of H/V or of a spectral ratio
UNNAMED = Site("unnamed")  # a problem recognises this object by identity, and names the site after its title


class Accuracy(IntEnum):
    """How accurately the forward model is computed. docs/posterior-method.md lists what each level changes."""

    APPROXIMATE = 0  # the default of the sampler
    STANDARD = 1  # the default of the search
    PRECISE = 2  # used by the polish, the reported curves and a problem's functions


class Scale(NamedTuple):
    """The shortest and longest wavelength of a curve in km, and the surface Vs in km/s that the curve suggests."""

    short: float
    long: float
    surface: float | None = None


@dataclass(frozen=True)
class Kernel(ABC):
    """The forward model of a data set. Its fields are the choices that change the compiled code."""

    missing: ClassVar[float] = 5.0  # the residual, in sigmas, that a missing prediction costs at least

    @abstractmethod
    def __call__(self, model: LayeredModel, settings: Array, arrays: Any, unroll: bool) -> Array:
        """``[sample, model]`` for ``[layer, model]`` arrays; NaN where the model has no such value.

        ``unroll`` only chooses the form of the loops: it is true for a population, and false for derivatives.
        """

    def equivalent(self, model: LayeredModel, xi: Array, arrays: Any) -> LayeredModel:
        """The isotropic models that give what ``model`` does with the radial anisotropy ``xi`` ``[layer, model]``.

        Data without oblique SH waves depend only on Vsv, which is the model's Vs.
        """
        return model

    def stand_in(self, model: LayeredModel, observed: AnyArray) -> Array:
        """What to compare with where the prediction is missing, on top of a fixed penalty."""
        return jnp.zeros_like(model.vs[-1]) + observed


class Labels(TypedDict, total=False):
    """The keyword arguments that every data set takes."""

    name: str | None
    site: str | Site | None
    weight: float
    noise: Mapping[str, Any] | NoisePrior | None


def vector(name: str, values: ArrayLike, count: int | None = None, *, positive: bool = False) -> np.ndarray:
    """A checked copy of a user's array. If ``count`` is given, it has that many values, or one for all."""
    try:
        given = values.filled(np.nan) if isinstance(values, np.ma.MaskedArray) else values
        array = np.array(given, complex, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers; got {str(values)[:60]}") from None
    if array.ndim != 1 or not array.size or (count and np.ndim(values) and len(array) != count):
        raise InputError(f"{name}: expected a list of {count or 'some'} numbers; got the shape {list(array.shape)}")
    if (bad := ~np.isfinite(array) | (array.imag != 0) | (positive & (array.real <= 0))).any():
        wanted = "a positive number" if positive else "a finite real number"
        raise InputError(f"{name}[{bad.argmax()}] is {np.real_if_close(array[bad][0])}; it must be {wanted}")
    return np.broadcast_to(array.real, count or len(array)).copy()


class DataSet(ABC):
    """The base class of all data sets of a 1D problem. One data set is one observed curve.

    Do not create this class directly. Use a subclass such as ``Dispersion``, or ``CustomData`` for your own kind of
    data. Every subclass accepts the keyword arguments ``name``, ``site``, ``weight`` and ``noise``.

    A search minimises the weighted mean of the misfits of the data sets. Unless a subclass states otherwise, the misfit
    of a data set with n samples is::

        misfit = (1/n) Σ ((predicted − observed) / sigma)²

    The sampler uses a likelihood instead, in which the level and the correlation of the errors are estimated. See
    docs/posterior-method.md.

    Parameters
    ----------
    x : ndarray, shape (n,)
        The position of each sample, such as its period in s, frequency in Hz or time in s. The subclass sets it.
    observed : ndarray, shape (n,)
        The observed values, in the unit that the subclass states. The subclass sets it.
    sigma : float or array_like of shape (n,), or None
        The standard deviation of each sample. With None, the typical value for that kind of data is used.
    name : str, optional
        The name in figures and messages. The default is the kind of data, such as "dispersion".
    site : str or Site, optional
        The site at which the data were measured. It is needed only if a problem has several sites.
    weight : float, default 1
        The weight of this data set in the misfit of a search. It must be positive, and does not affect the posterior.
    noise : dict, optional
        What is known about the errors, for the sampler. The keys are ``level``, ``correlation``, ``tail`` and
        ``theory``. See docs/configuration.md.

    Examples
    --------
    >>> import jaxseis as js
    >>> curve = js.Dispersion(period=[0.1, 0.2], velocity=[0.25, 0.4], site="B12", noise={"level": (1, 3)})
    >>> isinstance(curve, js.DataSet)
    True
    >>> curve.name, curve.site.name
    ('dispersion', 'B12')
    >>> curve.sigma.round(3).tolist()  # no sigma was given, so it is 4 % of the velocity
    [0.01, 0.016]
    """

    kind: ClassVar[str]
    has_sigma: ClassVar[bool] = True
    shows_resonance: ClassVar[bool] = False  # whether the site's fundamental period is measured directly
    _per_sample: ClassVar[tuple[str, ...]] = ("x", "observed", "sigma")

    entry = 0  # its number in a problem's data, which the curves of one file share
    origin = ""  # how the file was read
    image: DispersionImage | None = None  # on which it was picked; only the report uses it
    any_layering = True  # whether splitting a layer in two leaves the prediction as it is
    settings: Mapping[str, Range] = {}  # values of its own that may be searched; the kernel gets them in this order

    def __init__(
        self,
        x: np.ndarray,
        observed: np.ndarray,
        sigma: ArrayLike | None,
        *,
        name: str | None = None,
        site: str | Site | None = None,
        weight: float = 1.0,
        noise: Mapping[str, Any] | NoisePrior | None = None,
    ) -> None:
        self.name: str = checked_value(str, name or self.kind, "name")
        self.site = UNNAMED if site is None else site if isinstance(site, Site) else Site(site)
        self.weight: float = checked_value(Positive, weight, "weight")
        self.noise = noise if isinstance(noise, NoisePrior) else checked_keys(NoisePrior, noise or {}, "noise")
        self.x, self.observed, self.sigma_is_stated = x, observed, sigma is not None and self.has_sigma
        self.sigma = self.typical_sigma() if sigma is None else vector("sigma", sigma, len(x), positive=True)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}: {len(self.x)} sample{'s' * (len(self.x) != 1)}>"

    def contents(self) -> dict[str, Any]:
        """Its attributes, without those that are only cached."""
        return {k: v for k, v in vars(self).items() if not isinstance(getattr(type(self), k, None), cached_property)}

    def identity(self) -> dict[str, Any]:
        """Everything about this data set that affects a result. A checkpoint uses it to recognise the data."""
        deciding = {key: x for key, x in self.contents().items() if not callable(x) and key != "image"}
        return deciding | {"noise": dict(self.noise)}

    def replace(self, **changes: Any) -> Self:
        """A copy with other attributes, which are not checked."""
        other = copy.copy(self)
        other.__dict__ = self.contents() | changes
        return other

    def take(self, rows: np.ndarray) -> Self:
        """A copy with these samples."""
        return self.replace(**{key: getattr(self, key)[rows] for key in self._per_sample})

    def order(self) -> np.ndarray:
        """The indices that sort the samples as the kernel and the figures need them."""
        return np.argsort(self.x, kind="stable")

    # The forward model

    @abstractmethod
    def kernel(self, accuracy: Accuracy) -> Kernel:
        """Curves with equal kernels are padded to one length and share compiled code."""

    @abstractmethod
    def arrays(self, group: "Peers[Self]") -> Any:
        """What the kernel needs, as a pytree whose shapes are the same throughout the group."""

    def work(self, accuracy: Accuracy) -> float:
        """The approximate cost of one model, in layer matrices for each layer. Finding one root takes about five."""
        return 5.0 * len(self.x)

    def sees(self) -> set[str]:
        """Which of "vp", "qp", "qs" and "xi" the data depend on. Vs, thickness and density are always assumed."""
        return {"vp", "qp", "qs"}

    def scale(self) -> Scale | None:
        """None if it is not known to which depths the data are sensitive."""
        return None

    # The comparison with the data

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """The observations and their sigmas in the form in which the kernel works."""
        return self.observed, self.sigma

    def shown(self, predicted: Any) -> Any:
        """The inverse of ``fitted``, for predictions in NumPy or JAX."""
        return predicted

    def shares(self) -> np.ndarray:
        """The factor of each squared residual in this curve's misfit."""
        return np.full(len(self.x), 1 / len(self.x))

    def thinned(self) -> Self:
        """The curve as the likelihood uses it, with oversampled parts thinned or averaged."""
        return self

    def typical_sigma(self) -> np.ndarray:
        """The usual error of this kind, in the units of ``sigma``."""
        return np.full(len(self.x), TYPICAL_RATIO_SIGMA)

    @abstractmethod
    def errors(self) -> ErrorModel: ...

    # What the user is told

    def details(self) -> dict[str, Any]:
        """What a reader of the result needs besides the curve."""
        return {key: bounds.low for key, bounds in self.settings.items() if not bounds.searched}

    def check(self, models: LayeredModel, where: str) -> None:  # noqa: B027
        """Raise or warn if no model of the prior could give these data. ``models`` ``[model, layer]`` span it."""

    def check_anisotropy(self, where: str) -> None:  # noqa: B027
        """For a prior with xi: refuse, or warn of, data that may depend on it but are predicted without it."""

    def cautions(self, best: LayeredModel) -> list[str]:
        """Warnings about how the best model, or its isotropic equivalent, explains these data."""
        return []

    def likely_cause(self) -> str:
        """Why no model fits these data, and what to do: a sentence without its full stop."""
        return "Check the units of the data, and the settings in [[data]]"


@dataclass(frozen=True)
class Peers(Generic[Data]):
    """Curves that share compiled code, and so the sizes of their arrays.

    ``roomy`` sizes are powers of two, so that the next site can use the same compiled code.
    """

    curves: Sequence[Data]
    accuracy: Accuracy
    roomy: bool = False
    least: int = 64  # samples, if roomy

    def size(self, count: Callable[[Data], int], least: int | None = None) -> int:
        most = int(max(map(count, self.curves)))
        return max(1 << (most - 1).bit_length(), least or self.least) if self.roomy and most > 1 else most

    @cached_property
    def samples(self) -> int:
        return self.size(lambda data: len(data.x))

    def padded(self, values: np.ndarray) -> np.ndarray:
        """One value for each sample, with the last repeated up to the group's size."""
        return np.pad(values, (0, self.samples - len(values)), mode="edge")


def scales(curves: Iterable[DataSet]) -> list[Scale]:
    return [scale for data in curves if (scale := data.scale())]


def theory_error(data: DataSet) -> TheoryError:
    """The typical theory error of this kind of data, multiplied by the user's ``noise.theory``."""
    return data.errors().theory.scaled(data.noise.theory)


def theory_sigma(data: DataSet) -> np.ndarray:
    """The standard deviation of the theory error at each sample, in the fitted form."""
    parts, amplitude = theory_error(data)
    return np.sqrt(sum(part.size**2 for part in parts) + (amplitude * data.fitted()[0]) ** 2)


def relative_theory_error(data: DataSet) -> float:
    """The median theory error over the sigma of the data."""
    return float(np.median(theory_sigma(data) / data.fitted()[1]))


def check_data(curves: Iterable[DataSet], models: LayeredModel) -> None:
    for data in curves:
        data.check(models, f"data[{data.entry}] ({data.name})")

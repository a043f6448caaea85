"""What the solvers need of any prior on layered models."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from jaxseis.algorithms.moves import Moving
from jaxseis.core.arrays import AnyArray
from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.core.ranges import Range
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet
from jaxseis.results.result import Quantities, Table

_UNITS = {"thickness": "km", "depth": "km", "vs": "km/s", "vp": "km/s", "density": "g/cm³", "vs_gradient": "1/s"}
_UNITS |= {"vp_gradient": "1/s", "density_gradient": "g/cm³/km", "rise_time": "s", "incidence": "degrees"}
_UNITS |= {"water_table": "km", "water_depth": "km"}


class Parameter(NamedTuple):
    """A searched value. ``number`` counts layers or data sets from 1, and is 0 for a value of the whole model."""

    kind: str
    number: int
    bounds: Range
    own_unit: str | None = None

    @property
    def name(self) -> str:
        return f"{self.kind}.{self.number}" if self.number else self.kind

    @property
    def unit(self) -> str:
        return _UNITS.get(self.kind, "") if self.own_unit is None else self.own_unit


def parameter_table(parameters: Sequence[Parameter]) -> Table:
    return {
        "parameter": np.array([p.name for p in parameters], str),
        "unit": np.array([p.unit for p in parameters], str),
        "low": np.array([p.bounds.low for p in parameters]),
        "high": np.array([p.bounds.high for p in parameters]),
    }


class Distribution(Moving, Protocol):
    """A prior on layered models, as the chains take it."""

    @property
    def size(self) -> int: ...

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...

    def contains(self, parameters: Array) -> Array:
        """Whether they meet the conditions that every move keeps, and that ``log_density`` therefore assumes."""

    def model(self, parameters: Any, site: AnyArray | int = 0) -> LayeredModel:
        """``[layer, model]`` of one site's parameters, in NumPy or JAX."""

    def anisotropy(self, parameters: Any, site: AnyArray | int = 0) -> Any:
        """xi = (Vsh/Vsv)² ``[layer, model]``, with the rows of ``model``; None for an isotropic prior."""

    def cost(self, parameters: Array) -> Array:
        """A measure of each model's cost. Models of similar cost are evaluated together."""


class SitePrior(ABC):
    """The prior of one site, once its data are known. Its methods take NumPy arrays ``[model, parameter]``.

    ``parameters`` are the model's and then the searched settings of the data sets. Each is stored in the unit interval.
    A prior that is not ``in_unit_box`` has further entries after them.
    """

    in_unit_box: ClassVar[bool] = True  # and uniform there, which is what a search needs
    space: Any  # a pytree, whose ``model`` and ``anisotropy`` take parameters ``[parameter, model]`` in NumPy or JAX
    layers: int  # above the half-space; at least 1
    is_borehole = False
    refusal = ""  # why no model could give its data, if a large survey goes on in spite of that

    def __init__(self, own: Sequence[Parameter], data: Sequence[DataSet]) -> None:
        settings = [Parameter(kind, item.entry, r) for item in data for kind, r in item.settings.items() if r.searched]
        self.parameters, self._own = [*own, *settings], len(own)

    def names(self) -> list[str]:
        """The name of every entry, those after ``parameters`` too."""
        return [parameter.name for parameter in self.parameters]

    @abstractmethod
    def distribution(self, sites: Sequence["SitePrior"], shared: np.ndarray) -> Distribution:
        """That of these sites together. ``shared`` says which of their parameters are common to them."""

    @abstractmethod
    def identity(self) -> Any:
        """A tree of everything that defines this prior. A checkpoint uses it to recognise the prior."""

    @abstractmethod
    def statement(self, units: Units) -> list[str]:
        """The prior in words, for the report."""

    @abstractmethod
    def _model_values(self, parameters: np.ndarray) -> Sequence[np.ndarray]:
        """The physical values ``[model]`` of the model's own parameters, for ``[parameter, model]``."""

    def values(self, parameters: np.ndarray) -> np.ndarray:
        """The physical value of each of ``self.parameters``."""
        columns = list(self._model_values(parameters.T.astype(float)))
        for index in range(self._own, len(self.parameters)):
            bounds = self.parameters[index].bounds
            columns.append(bounds.low + np.ptp(bounds) * parameters[:, index])
        return np.reshape(columns, (-1, len(parameters))).T

    def whole_models(self, parameters: np.ndarray) -> LayeredModel:
        """The models ``[model, layer]``, with any water."""
        return jax.tree.map(np.transpose, self.space.model(parameters.T.astype(float)))

    def anisotropy(self, parameters: np.ndarray) -> np.ndarray | None:
        """xi = (Vsh/Vsv)² ``[model, layer]`` of ``whole_models``; None for an isotropic prior."""
        return jax.tree.map(np.transpose, self.space.anisotropy(parameters.T.astype(float)))

    @property
    def is_anisotropic(self) -> bool:
        return self.anisotropy(np.full((1, max(len(self.names()), 1)), 0.5)) is not None

    def models(self, parameters: np.ndarray) -> LayeredModel:
        """The same without any water."""
        return below_water(self.whole_models(parameters))

    def profiles(self, parameters: np.ndarray) -> LayeredModel:
        """The models from which Vs30 and other products of Vs alone are computed."""
        return self.models(parameters)

    def spanning_points(self, count: int, width: int = 0) -> np.ndarray:
        """Parameters that span the prior: half at random corners of the box, and half inside it."""
        points = np.random.default_rng(0).random((count, max(len(self.parameters), width, 1)))
        points[: count // 2] = points[: count // 2].round()
        kinds = np.array([parameter.kind for parameter in self.parameters[: self._own]], str)
        fast, deep = np.char.startswith(kinds, "vs"), np.isin(kinds, ("thickness", "depth"))
        for row, corner in enumerate([fast, deep, fast | deep, fast & deep, ~fast, ~deep]):
            points[row, : len(kinds)] = corner
        return points

    def is_shared(self, parameter: Parameter) -> bool:
        """Whether it has one value for all sites."""
        return False

    def drilled(self) -> np.ndarray:
        """Which of the parameters are fixed by a borehole."""
        return np.zeros(len(self.parameters), bool)

    def trading_speeds(self) -> list[Parameter]:
        """The searched velocities that trade off with a searched depth."""
        return []

    def layer_counts(self, parameters: np.ndarray) -> np.ndarray:
        """Each model's number of layers, with the half-space."""
        return np.full(len(parameters), self.layers + 1)

    def count_probabilities(self) -> np.ndarray:
        """The prior probability of 1, 2, 3 and more layers; empty if their number is given."""
        return np.zeros(0)

    def products(self, parameters: np.ndarray) -> Quantities:
        """Those that the prior defines itself, such as the depth of an explicit Moho."""
        return {}

    def conflicts(self, parameters: np.ndarray) -> list[str]:
        """Messages for the places where these draws of a posterior show that the data conflict with the prior."""
        return []

    def constraints(self) -> Table:
        """The user's constraints, for the figures."""
        return {}

    def depth_range(self) -> Range | None:
        """Where interfaces may lie, if the layering is unknown."""
        return None


class ModelPrior(ABC):
    """What a user gives as the prior of a 1D problem."""

    keys: Mapping[str, Any] = {}  # as under ``[model]``, for the record in the report

    @abstractmethod
    def for_sites(self, data: Mapping[str, Sequence[DataSet]]) -> list[SitePrior]:
        """A prior for each site. Raises ``InputError`` for anything that is inconsistent with the data."""

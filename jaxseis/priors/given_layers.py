"""The prior of one site whose layers are given."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet
from jaxseis.priors.bounds import Bounds
from jaxseis.priors.box import BoxPrior
from jaxseis.priors.site_prior import Parameter
from jaxseis.priors.space import Space, build_space

# What else a name in ``shared`` covers.
_FAMILIES = {"vs": ("vs_gradient", "vs_exponent"), "vp": ("vp_gradient", "vp_exponent", "ratio", "poisson")}
_FAMILIES |= {"density": ("density_gradient", "density_exponent"), "q": ("q.a", "q.b", "qp", "qs")}
_built = lru_cache(8)(build_space)  # so that sites with the same bounds have the same space


def covers(name: str, parameter: Parameter) -> bool:
    """Whether a name in ``shared`` includes the parameter."""
    family, _, layer = name.partition(".")
    related = parameter.kind == family or parameter.kind in _FAMILIES.get(family, ())
    return name == parameter.name or (related and layer in ("", str(parameter.number)))


class GivenLayers(BoxPrior):
    _fine_layers = 1000

    def __init__(self, bounds: Bounds, data: Sequence[DataSet] = (), is_borehole: bool = False) -> None:
        self.bounds, self.is_borehole, (self.space, own) = bounds, is_borehole, _built(bounds)
        self.layers = max(sum(layer.sublayers for layer in bounds.layers) - 1, 1)
        super().__init__(own, data)

    def identity(self) -> list:
        return [self.bounds, self.is_borehole]

    def statement(self, units: Units) -> list[str]:
        return [
            "The number of layers is fixed, and each searched parameter has a uniform prior between its bounds. The "
            'intervals are valid only if these layers can describe the site. With layers = "auto", the number of '
            "layers is estimated too."
        ]

    def _model_values(self, parameters: np.ndarray) -> list[np.ndarray]:
        slots = self.space.decode(parameters)[1]
        return [slots[p.kind][max(p.number - self.bounds.first, 0)] for p in self.parameters[: self._own]]

    @cached_property
    def _fine(self) -> Space:
        layers = tuple(replace(x, sublayers=self._fine_layers) if x.vs.varies else x for x in self.bounds.layers)
        return _built(replace(self.bounds, layers=layers))[0]

    def profiles(self, parameters: np.ndarray) -> LayeredModel:
        """A law of depth gets many more sub-layers, since the usual ones are too coarse for the top 30 m."""
        return below_water(jax.tree.map(np.transpose, self._fine.model(parameters.T.astype(float))))

    def is_shared(self, parameter: Parameter) -> bool:
        return any(covers(name, parameter) for name in self.bounds.shared)

    def drilled(self) -> np.ndarray:
        base = len(self.bounds.layers) - 2 + self.bounds.first
        held = [self.is_borehole and p.kind in ("thickness", "depth") and p.number == base for p in self.parameters]
        return np.array(held, bool)

    def trading_speeds(self) -> list[Parameter]:
        above = [p for p in self.parameters if p.number < len(self.bounds.layers) - 1 + self.bounds.first]
        return [p for p in above if p.kind.startswith("vs")] if {p.kind for p in above} & {"thickness", "depth"} else []

"""Given layers in which a site has its own factor on the shared Vs above the half-space."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.core.ranges import Range
from jaxseis.data.dataset import DataSet
from jaxseis.priors.given_layers import GivenLayers
from jaxseis.priors.site_prior import Parameter
from jaxseis.priors.space import Space

FACTOR = Parameter("vs_factor", 0, Range(0.1, 4.0))
_BISECTIONS = 14


def _scaled(space: Space, parameters: np.ndarray) -> LayeredModel:
    """Vp, density and Q follow the scaled Vs by their own rules. A given Vp rises only to keep Poisson's ratio ≥ 0."""
    factor = FACTOR.bounds.low + np.ptp(FACTOR.bounds) * parameters[:, -1]
    layers = len(space.layout.sublayers)
    factors = np.where(np.arange(layers)[:, None] < layers - 1, factor, 1)
    slots = {name: x * factors if name in ("vs", "vs_gradient") else x for name, x in space.slots.items()}
    orderings = dict(space.orderings)
    if rising := orderings.get("vs"):
        orderings["vs"] = rising._replace(floor=rising.floor * factors, ceiling=rising.ceiling * factors)
    model = replace(space, slots=slots, orderings=orderings).model(parameters.T.astype(float))
    least = np.sqrt(2) * model.vs * (factor > 1) * (model.thickness > 0)
    return jax.tree.map(np.transpose, model._replace(vp=np.maximum(model.vp, least)))


class ScaledLayers(GivenLayers):
    """The factor is the last parameter. The methods take parameters ``[model, parameter]``, and only NumPy arrays."""

    _fine_layers = 150  # a survey has many sites, and this gives Vs30 to about 1 % even above 2 km of sediment

    def __init__(self, given: GivenLayers, data: Sequence[DataSet]) -> None:
        super().__init__(given.bounds, data, given.is_borehole)
        self.parameters = [*self.parameters, FACTOR]
        self.shared = np.array([self.is_shared(p) for p in self.parameters])
        self._lengths = np.array([p.kind in ("thickness", "depth") for p in self.parameters])

    def whole_models(self, parameters: np.ndarray) -> LayeredModel:
        return _scaled(self.space, parameters)

    def profiles(self, parameters: np.ndarray) -> LayeredModel:
        return below_water(_scaled(self._fine, parameters))

    def with_factor(self, parameters: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
        unit = np.clip((factor - FACTOR.bounds.low) / np.ptp(FACTOR.bounds), 0, 1)
        return np.column_stack([parameters[:, :-1], np.broadcast_to(unit, len(parameters))])

    def travel_times(self, parameters: np.ndarray) -> np.ndarray:
        """Of a vertical S wave from the half-space to the surface."""
        models = self.models(parameters)
        return np.sum(models.thickness / models.vs, axis=1)

    def depths(self, parameters: np.ndarray) -> np.ndarray:
        """Of the half-space."""
        return self.space.decode(parameters.T)[1]["thickness"].sum(axis=0)

    def depth_limits(self) -> Range:
        ends = np.where(self._lengths, [[0], [1]], 0.5)
        return Range(*self.depths(ends).tolist())

    def at_depths(self, parameters: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """With the half-space at these depths. The deepest free interface moves first, and those above if they must."""
        own = self._lengths & ~self.shared
        last = np.arange(len(own)) == np.flatnonzero(own)[-1]
        low, high = (self.depths(np.where(last, end, parameters)) for end in (0, 1))
        share = (depths - low) / np.maximum(high - low, 1e-12)
        parameters = np.where(last, share.clip(0, 1)[:, None], parameters)
        if own.sum() == 1 or not (missed := self.depths(parameters) - depths).round(9).any():
            return parameters
        way = own * ((missed < 0)[:, None] - parameters)
        part = np.full(len(depths), 0.5)
        for step in 0.25 / 2 ** np.arange(_BISECTIONS):
            part += step * np.sign((self.depths(parameters + part[:, None] * way) - depths) * missed)
        return parameters + np.where(missed.round(9), part, 0)[:, None] * way

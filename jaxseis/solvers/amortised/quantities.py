"""What the network learns of each simulated model: Vs at some depths, the site products, and the site classes."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxseis.appraisal.resolved import CRUSTAL_REACH
from jaxseis.core.layers import LayeredModel, cut_at
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.devices import device_count, map_over_devices
from jaxseis.forward.sh import transfer
from jaxseis.priors.layering import Layering
from jaxseis.priors.layering_products import own_products
from jaxseis.priors.site_prior import SitePrior
from jaxseis.results import site_class
from jaxseis.results.boundaries import moho_depth, sensed_basement
from jaxseis.results.products import first_peak, profile_products, vs_at

_PRODUCTS = {
    "basement depth": "km",
    "Vs30": "km/s",
    "depth to Vs 1.0 km/s": "km",
    "depth to Vs 2.5 km/s": "km",
    "fundamental period": "s",
    "amplification at that period": "",
    "Moho depth": "km",
}
CLASSES = [(code, name) for code, names in site_class.class_names().items() for name in names]
# The step of ln(depth) at which Vs is learned, and the fewest and most depths.
_STEP, _DEPTHS = 0.12, (32, 72)
# Soil has thin beds that neither the waves nor the prior's layers show. This is their scatter of ln(Vs), which fades
# out round this Vs in km/s. On measured logs the 90 % intervals hold Vs 84 % of the time without it, and 87 % with it.
_THIN_BEDS, _SOIL = 0.05, 1.0
# In vertical travel times to the half-space; a uniform layer resonates at 4.
_PERIODS = np.geomspace(0.25, 12, 64)
_BLOCK, _BLOCKS = 256, 4


class Quantities(NamedTuple):
    """The columns of the network's quantities: ln Vs at ``depths``, the products, and each channel's noise."""

    depths: np.ndarray
    channels: int
    names: list[str]  # of the products
    units: list[str]

    @property
    def products(self) -> slice:
        return slice(len(self.depths), len(self.depths) + len(self.names))

    @property
    def noise(self) -> slice:
        """The level of each channel, and then the correlation length of each."""
        return slice(self.products.stop, self.products.stop + 2 * self.channels)

    def offsets(self) -> np.ndarray:
        """What is added to each quantity before its logarithm is taken, since a depth or a length may be 0."""
        products = [self.depths[0] * (unit == "km") for unit in self.units]
        return np.concatenate([0 * self.depths, products, np.repeat([0, 0.05], self.channels)])

    def of_models(self, models: LayeredModel, products: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """``[model, quantity]`` without the noise. In soil, Vs at a depth scatters round that of its layer."""
        vs = vs_at(models, self.depths)
        scatter = _THIN_BEDS / (1 + (vs / _SOIL) ** 4) * rng.standard_normal(vs.shape, np.float32)
        values = np.hstack([vs * np.exp(scatter), products])
        return np.log(values + self.offsets()[: self.products.stop]).astype(np.float32)


def quantities_for(top: float, bottom: float, channels: int, prior: SitePrior) -> Quantities:
    """Vs is learned where interfaces may lie. The steps are equal near the top, and then grow in proportion."""
    shift = 4 * top
    count = int(np.clip(np.log((bottom + shift) / (top + shift)) / _STEP + 1, *_DEPTHS))
    units = _PRODUCTS | {name: unit for name, (unit, _) in prior.products(prior.spanning_points(1)).items()}
    depths = np.geomspace(top + shift, bottom + shift, count) - shift
    return Quantities(depths, channels, list(units), list(units.values()))


@compiled(level=CompileLevel.SHORT_LOOPS)
def _amplification(models: LayeredModel, frequencies: Array) -> Array:
    """``[block, period, model]`` for ``[block, layer, model]``."""
    return map_over_devices(
        lambda own: transfer(own, 0 * own.vs[0], frequencies, None, True).norm() ** 0.5, models, 1 << 22
    )


def _resonance(models: LayeredModel) -> tuple[np.ndarray, np.ndarray]:
    """The fundamental period and its amplification. Each elastic model is scaled to a travel time of 1 s."""
    travel, count = np.maximum(np.sum(models.thickness / models.vs, axis=1), 1e-3), len(models.vs)
    scaled, size = models._replace(thickness=models.thickness / travel[:, None]), _BLOCK * _BLOCKS * device_count()
    order, parts = np.argsort(np.count_nonzero(models.thickness, axis=1), kind="stable"), []
    for start in range(0, count, size):
        rows = order[np.minimum(np.arange(start, start + size), count - 1)].reshape(-1, _BLOCK)
        blocks = jax.tree.map(lambda x, rows=rows: x[rows].swapaxes(1, 2).astype(np.float32), scaled)
        parts.append(_amplification(blocks, (1 / _PERIODS).astype(np.float32)))
    curves = np.concatenate(parts).swapaxes(1, 2).reshape(-1, len(_PERIODS))[np.argsort(order)]
    period, height = first_peak(_PERIODS, curves.astype(float))
    return period * travel, height


def products_of(space: Layering, parameters: np.ndarray, models: LayeredModel, sensed: np.ndarray) -> np.ndarray:
    """``[model, product]`` of models without water, as the sampler defines them; NaN where a model has none.

    ``parameters`` are ``[parameter, model]``. ``sensed`` ``[model, top and bottom]`` are the resolved depths.
    """
    top, bottom = sensed[:, :1], sensed[:, 1:]
    basement = sensed_basement(models, top, bottom)
    found = {name: values for name, (_, values) in profile_products(models, basement).items()}
    found["fundamental period"], found["amplification at that period"] = _resonance(cut_at(models, bottom))
    found["Moho depth"] = moho_depth(models) if bottom.max() > CRUSTAL_REACH else np.full(len(top), np.nan)
    own = {name: values for name, (_, values) in own_products(space, parameters, models).items()}
    return np.column_stack(list(({name: found[name] for name in _PRODUCTS} | own).values()))


def events_of(models: LayeredModel, products: np.ndarray) -> np.ndarray:
    """``[model, event]``: whether it has each product, and whether it is of each of the ``CLASSES``."""
    classes = site_class.classes(models)
    return np.column_stack([np.isfinite(products), *(classes[code] == name for code, name in CLASSES)])

"""The prior of unknown layers at one site, as the solvers take it."""

from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.core.ranges import Range
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet
from jaxseis.data.predicting import in_precision
from jaxseis.priors.known import JOIN
from jaxseis.priors.layer_moves import UNUSED
from jaxseis.priors.layering import Layering, layering
from jaxseis.priors.layering_products import conflicts, own_products
from jaxseis.priors.layering_settings import LayeringSettings
from jaxseis.priors.layering_statement import layering_statement
from jaxseis.priors.site_prior import Parameter, SitePrior
from jaxseis.results.result import Quantities, Table


class SiteLayering(SitePrior):
    """The prior of one site, with the defaults that follow from its data."""

    in_unit_box: ClassVar[bool] = False

    def __init__(self, settings: LayeringSettings, data: Sequence[DataSet]) -> None:
        self.given, self.settings = settings, settings.scaled(data)
        self._shared = self.settings.shared(data)
        super().__init__([Parameter(name, 0, bounds) for name, bounds in self._shared.items()], data)
        self.space = layering(self.settings, self._shared, len(self.parameters) - self._own)
        self.layers = self.space.layout.interfaces

    def names(self) -> list[str]:
        depths = [f"ln_depth.{number + 1}" for number in range(self.layers)]
        speeds = [f"ln_vs.{number + 1}" for number in range(self.layers + 1)]
        return super().names() + depths + speeds + [f"known.{n + 1}" for n in range(len(self.space.layout.known))]

    def distribution(self, sites: Sequence[SitePrior], shared: np.ndarray) -> Layering:
        return self.space

    def identity(self) -> Layering:
        """It is the same whether it followed from the data or was written out in any unit."""
        return in_precision(self.space, np.float32)

    def rounded(self) -> Hashable:
        """Equal for priors whose ranges of depth and of the surface's Vs agree to some 30 %."""
        ranges = np.rint(3 * np.append(self.space.span, self.space.walk.surface)).tolist()
        return self.space.layout, self.settings.known.without_keys(), *ranges

    def statement(self, units: Units) -> list[str]:
        known = self.settings.known._replace(bounds=self.given.known.bounds)  # as given, without the gaps at joins
        return layering_statement(self.settings._replace(known=known), self._shared, units)

    def _model_values(self, parameters: np.ndarray) -> list[np.ndarray]:
        return list(self.space.values(parameters).values())

    def profiles(self, parameters: np.ndarray) -> LayeredModel:
        """Thickness and Vs alone, without the water table's interface."""
        stack = self.space.stack(parameters.T.astype(float))
        bases = np.maximum.accumulate(np.where(stack.depths < UNUSED, np.exp(stack.depths), 0))
        return LayeredModel(np.diff(bases, axis=0, prepend=0, append=bases[-1:]).T, None, np.exp(stack.speeds).T, None)

    def spanning_points(self, count: int, width: int = 0) -> np.ndarray:
        return self.space.draw(np.random.default_rng(0), count).T

    def layer_counts(self, parameters: np.ndarray) -> np.ndarray:
        return self.space.stack(parameters.T).used + 1

    def count_probabilities(self) -> np.ndarray:
        if self.settings.known.bounds:
            return np.bincount(self.layer_counts(self.spanning_points(2000)) - 1, minlength=self.layers + 1) / 2000
        return np.exp(self.space.log_counts) / np.exp(self.space.log_counts).sum()

    def products(self, parameters: np.ndarray) -> Quantities:
        return own_products(self.space, parameters.T.astype(float), self.models(parameters))

    def conflicts(self, parameters: np.ndarray) -> list[str]:
        return conflicts(self.space, self.settings.known, parameters.T.astype(float), self.models(parameters))

    def constraints(self) -> Table:
        interfaces, bounds = self.settings.known
        rows = [(item.kind, *item.depth, np.nan, np.nan) for item in interfaces if item.key and item.kind != JOIN]
        rows += [(bound.quantity, *bound.depth, *bound.velocity) for bound in bounds]
        columns = map(np.array, zip(*rows, strict=True))
        return dict(zip(("kind", "top_km", "bottom_km", "low_km_s", "high_km_s"), columns, strict=False))

    def check_bounds(self) -> None:
        """Refuse bounds on Vs or Vp that no model meets."""
        if not (unmet := [self.settings.known.bounds[row] for row in self.space.unmet_bounds()]):
            return
        if any(bound.quantity == "vp" for bound in unmet):
            cause = (
                "Vp is computed from Vs with the keys water_table, dry_ratio, rock_ratio or vp, so widen their ranges"
            )
        elif self.settings.crust:
            cause = (
                "Vs must be less than 4.2 km/s in the crust and more than 3.7 km/s in the mantle, unless crust = false"
            )
        else:
            cause = (
                "Allow more layers (count), a wider range of interface depths (depth), or velocity reversals "
                "(reversals)"
            )
        places = " and ".join(dict.fromkeys(bound.key for bound in unmet))
        raise InputError(f"{places}: no model of the prior satisfies all the constraints together. {cause}")

    def depth_range(self) -> Range | None:
        return self.settings.depth

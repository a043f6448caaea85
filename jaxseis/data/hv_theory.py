"""What ``hv`` and ``hv_peak`` share: the choice of theory, and a diffuse field's H/V as it would have been measured."""

import math
from pathlib import Path
from typing import Literal, NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from jaxseis.core.layers import LayeredModel
from jaxseis.core.smoothing import Smoother
from jaxseis.data.entry import Entry, smoothed
from jaxseis.forward.diffuse import POINTS, green_at_source
from jaxseis.io.formats.ratio_recipes import Recipe, recipe_of
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.values import SmoothingKey

Horizontals = Literal["quadratic", "geometric", "arithmetic", "total", "maximum"]

# Steps of ln(frequency) that resolve Konno and Ohmachi's window at b = 40.
STEP = 0.04
# The polish and the reported curves take a lower path than the search, which misses fewer of the complex poles.
_EXACT_POINTS, _ROUGH_POINTS = 128, 32


class Theory(NamedTuple):
    diffuse: bool
    visible: bool  # of the ellipticity: a hidden mode has none


def expected_scale(horizontals: str, of_windows: bool) -> float:
    """The measured ratio over √(Im G₁₁ / Im G₃₃).

    In a window of noise each amplitude is Rayleigh-distributed. The horizontals are combined before they are smoothed,
    so the mean of their combination is not that of one of them. A quadratic mean or a total that was not measured from
    windows is taken as a ratio of powers.
    """
    quadratic = math.gamma(2.5) / math.gamma(1.5) / math.sqrt(2) if of_windows else 1.0
    return {
        "quadratic": quadratic,
        "total": math.sqrt(2) * quadratic,
        "arithmetic": 1.0,
        "geometric": math.gamma(1.25) ** 2 / math.gamma(1.5),
        "maximum": 2 - math.sqrt(0.5),
    }[horizontals]


def log_ratio(model: LayeredModel, smoother: Smoother, searching: bool, rough: bool = False) -> Array:
    """ln(H/V) ``[sample, model]``. The two amplitude spectra are smoothed apart, as those of a record are."""
    points = _ROUGH_POINTS if rough else POINTS if searching else _EXACT_POINTS
    powers = green_at_source(model, smoother.frequencies, points, True, padded=True)
    horizontal, vertical = smoothed(jnp.sqrt(powers), smoother)
    return jnp.log(horizontal / vertical)


class TheoryEntry(Entry):
    theory: Literal["ellipticity", "diffuse"] | None = None
    smoothing: SmoothingKey | None = None
    visible: bool | None = None

    @model_validator(mode="after")
    def _of_this_theory(self) -> Self:
        other = {"visible"} if self.theory == "diffuse" else {"smoothing", "horizontals", "factor"}
        if given := sorted(other & self.model_fields_set):
            raise ValueError(f'{given[0]} is for theory = "{"ellipticity" if self.theory == "diffuse" else "diffuse"}"')
        return self

    def chosen_theory(self) -> Theory:
        return Theory(self.theory == "diffuse", self.visible is not False)

    def recipe(self, table: Table, folder: Path, horizontals: str | None) -> Recipe:
        """The file's, unless a key says otherwise."""
        return recipe_of(table, next(iter(self.paths(folder)), None), Recipe(horizontals, self.smoothing, None))

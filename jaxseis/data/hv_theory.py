"""What ``hv`` and ``hv_peak`` share: the choice of theory, and a diffuse field's H/V as it would have been measured."""

import math
from pathlib import Path
from typing import Literal, Self

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.core.smoothing import Smoother
from jaxseis.data.dataset import Accuracy
from jaxseis.data.entry import Entry
from jaxseis.data.families import smoothed
from jaxseis.forward.diffuse import POINTS, green_at_source
from jaxseis.io.formats.ratio_recipes import Recipe, recipe_of
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.values import SmoothingKey

Horizontals = Literal["quadratic", "geometric", "arithmetic", "total", "maximum"]
Theory = Literal["ellipticity", "diffuse"]

# Steps of ln(frequency) that resolve Konno and Ohmachi's window at b = 40.
STEP = 0.04
# Points of quadrature. With more of them the path of integration lies lower, and misses fewer of the complex poles.
_POINTS = {Accuracy.APPROXIMATE: 32, Accuracy.STANDARD: POINTS, Accuracy.PRECISE: 128}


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


def log_ratio(model: LayeredModel, smoother: Smoother, accuracy: Accuracy) -> Array:
    """ln(H/V) ``[sample, model]``. The two amplitude spectra are smoothed apart, as those of a record are."""
    powers = green_at_source(model, smoother.frequencies, _POINTS[accuracy], True, padded=True)
    horizontal, vertical = smoothed(jnp.sqrt(powers), smoother)
    return jnp.log(horizontal / vertical)


def anisotropy_error(where: str) -> InputError:
    return InputError(
        f"{where}: the H/V of a diffuse field includes Love waves, and is computed only for isotropic layers; remove "
        "xi from the model, or leave out these data"
    )


class TheoryEntry(Entry):
    theory: Theory | None = None
    """The forward model. `"diffuse"` is the H/V of a diffuse wavefield, and `"ellipticity"` is the H/V of the
    fundamental Rayleigh mode alone.
    Default: `"ellipticity"`"""
    smoothing: SmoothingKey | None = None
    """For `"diffuse"`: the smoothing of the observed curve, which is applied to the prediction too. Give the
    Konno-Ohmachi bandwidth b, `{ parzen = bandwidth }` in Hz, or `"none"`.
    Default: From the file, or else `"none"`"""
    visible: bool | None = None
    """For `"ellipticity"`: whether the mode of a model counts only if it moves the surface.
    Default: `true`, unless the file of an `hv` curve states otherwise"""

    @model_validator(mode="after")
    def _of_this_theory(self) -> Self:
        other = {"visible"} if self.theory == "diffuse" else {"smoothing", "horizontals", "factor"}
        if given := sorted(other & self.model_fields_set):
            raise ValueError(
                f'{given[0]} applies only to theory = "{"ellipticity" if self.theory == "diffuse" else "diffuse"}"'
            )
        return self

    def recipe(self, table: Table, folder: Path, horizontals: str | None) -> Recipe:
        """How the curve was computed, from the file. A key overrides the file."""
        return recipe_of(table, next(iter(self.paths(folder)), None), Recipe(horizontals, self.smoothing, None))

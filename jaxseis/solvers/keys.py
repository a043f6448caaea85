"""The keys of the solvers' sections, which are also their arguments in Python."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxseis.core.limits import LIMITS
from jaxseis.io.toml import values
from jaxseis.io.toml.values import Pair, Section, twice
from jaxseis.priors.keys import Share

Seed = Annotated[int, Field(ge=0, lt=2**31)]
Generations = Annotated[int, Field(ge=1, le=LIMITS.generations)]
Count = Annotated[int, Field(ge=1, le=LIMITS.individuals)]
AMORTISED_KEYS = ("simulations", "training_steps", "fallback_sites", "estimator")


class SamplerSettings(Section):
    method: Literal["auto", "mcmc", "amortised"] = "auto"
    effective: Annotated[int, Field(ge=10, le=10_000)] = 200
    steps: Annotated[int, Field(ge=100, le=10_000_000)] | None = None
    temperatures: Annotated[int, Field(ge=2, le=256)] | None = None
    accuracy: Literal["approximate", "standard", "precise"] = "approximate"
    simulations: Annotated[int, Field(ge=2000, le=4_000_000)] | None = None
    training_steps: Annotated[int, Field(ge=100, le=10_000_000)] | None = None
    fallback_sites: Annotated[int, Field(ge=0, le=LIMITS.sites)] | None = None
    estimator: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _belongs_to_method(self) -> Self:
        given = [key for key in AMORTISED_KEYS if getattr(self, key) is not None]
        if given and self.method == "mcmc":
            raise ValueError(f"{given[0]} belongs to method 'amortised', not to 'mcmc'")
        return self.at_most_one("estimator", "simulations").at_most_one("estimator", "training_steps")


class SearchSettings(Section):
    method: Literal["de", "ga", "hgsa"] = "de"
    population: Annotated[int, Field(ge=4, le=LIMITS.individuals)] | None = None
    generations: Generations | None = None
    runs: Count | None = None
    seed: Seed = 0
    polish: bool = True
    precision: Literal["float32", "float64"] = "float32"
    accuracy: Literal["standard", "precise"] = "standard"
    crossover: Share | None = None
    mutation: Share | None = None
    bits: Annotated[int, Field(ge=2, le=16)] | None = None

    @model_validator(mode="after")
    def _belongs_to_method(self) -> Self:
        for key, methods in (("crossover", ("ga", "hgsa")), ("mutation", ("ga", "hgsa")), ("bits", ("ga",))):
            if getattr(self, key) is not None and self.method not in methods:
                raise ValueError(f"{key} belongs to method {' or '.join(map(repr, methods))}, not to {self.method!r}")
        return self


class Acceptable(Section):
    margin: Annotated[float, Field(ge=0)] | None = None
    ratio: Annotated[float, Field(ge=1)] | None = None


class Resolution(Section):
    studies: list[Literal["seeds", "noise", "weight", "layers", "kernels"]] | None = None
    seeds: Count = 200
    copies: Annotated[int, Field(ge=10, le=LIMITS.individuals)] = 200
    noise: Literal["observed", "best", "bootstrap"] = "observed"
    model: str | None = None
    weights: Annotated[list[Share], Field(min_length=1, max_length=101)] = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
    layers: Annotated[list[Annotated[int, Field(ge=2, le=30)]], Field(min_length=1)] | None = None


class LayeredSettings(Section):
    search: SearchSettings = Field(default_factory=SearchSettings)
    sampling: SamplerSettings = Field(default_factory=SamplerSettings)
    acceptable: Acceptable = Field(default_factory=Acceptable)
    resolution: Resolution = Field(default_factory=Resolution)


class LevelSection(Section):
    cell: Annotated[list[values.Length], Pair, BeforeValidator(twice)]
    max_frequency: values.Positive = math.inf
    submodels: Count = 1
    sweeps: Annotated[int, Field(ge=1, le=100)] = 3
    generations: Generations = 40


class BasinSearch(Section):
    population: Annotated[int, Field(ge=4, le=2000)] = 20
    levels: Annotated[list[LevelSection], Field(min_length=1, max_length=10)] | None = None
    runs: Annotated[int, Field(ge=1, le=1000)] = 1
    seed: Seed = 0
    polish: bool = True
    smoothing: Annotated[float, Field(ge=0)] = 1.0
    fitness_floor: Annotated[float, Field(ge=0)] = 3.0


class BasinSettings(Section):
    search: BasinSearch = Field(default_factory=BasinSearch)

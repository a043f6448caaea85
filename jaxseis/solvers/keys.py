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
    """`"mcmc"` is the MCMC sampler, and `"amortised"` is a neural network trained on simulations. `"auto"` [chooses the
    network](grids.md#which-method-is-used) if it can handle 50 or more of the sites."""
    effective: Annotated[int, Field(ge=10, le=10_000)] = 200
    """The effective sample size at which the MCMC sampler stops. Increase it before you quote an interval with a long
    tail.
    Default: `200`; `100` for a line of 5 or more stations with no configuration"""
    steps: Annotated[int, Field(ge=100, le=10_000_000)] | None = None
    """The largest number of steps of each chain, at each site. A step evaluates the likelihood once.
    Default: From 3,000 for expensive data to 40,000 for cheap data"""
    temperatures: Annotated[int, Field(ge=2, le=256)] | None = None
    """The number of temperatures in parallel tempering. Increase it if independent groups of chains disagree.
    Default: `12`; `16` if the data include a time series"""
    accuracy: Literal["approximate", "standard", "precise"] = "approximate"
    """The [accuracy of the forward model](posterior-method.md#accuracy-of-the-forward-model) in the chains."""
    simulations: Annotated[int, Field(ge=2000, le=4_000_000)] | None = None
    """Amortised inference: the number of simulations in the training set.
    Default: From 80,000 for expensive data to 300,000 for cheap data"""
    training_steps: Annotated[int, Field(ge=100, le=10_000_000)] | None = None
    """Amortised inference: the number of training steps. Each step uses a batch of 512 simulations. Default: `9000`"""
    fallback_sites: Annotated[int, Field(ge=0, le=LIMITS.sites)] | None = None
    """Amortised inference: the largest number of sites that go to the MCMC sampler after they fail their check. Each
    gets 6,000 steps, unless `steps` is given.
    Default: At least 2, and about 5 for soil sites. It grows in proportion beyond 2,500 sites."""
    estimator: Annotated[str, Field(min_length=1)] | None = None
    """Amortised inference: the `estimator.h5` of an earlier run, which is used instead of training. It cannot be
    combined with `simulations` or `training_steps`."""

    @model_validator(mode="after")
    def _belongs_to_method(self) -> Self:
        given = [key for key in AMORTISED_KEYS if getattr(self, key) is not None]
        if given and self.method == "mcmc":
            raise ValueError(f"{given[0]} belongs to method 'amortised', not to 'mcmc'")
        return self.at_most_one("estimator", "simulations").at_most_one("estimator", "training_steps")


class SearchSettings(Section):
    method: Literal["de", "ga", "hgsa"] = "de"
    """The [optimiser](methods.md#1d-searches): differential evolution (`"de"`), a binary genetic algorithm (`"ga"`), or
    a hybrid of a genetic algorithm and simulated annealing (`"hgsa"`)."""
    population: Annotated[int, Field(ge=4, le=LIMITS.individuals)] | None = None
    """The number of models in each generation of a run. On a GPU, the default of `"de"` grows until all runs and sites
    together have 16,384 models.
    Default: `"de"`: 16 for each parameter of a site, from 32 (64 with `shared`) to 256. `"ga"`: 30. `"hgsa"`: 20."""
    generations: Generations | None = None
    """The number of generations. If neither this key nor `population` is given, `"de"` [stops earlier or
    later](methods.md#stopping), depending on when its runs agree.
    Default: `"de"`: 40 plus 15 for each parameter, up to 600, and twice that with `shared`. `"ga"` and `"hgsa"`:
    100."""
    runs: Count | None = None
    """The number of independent runs. Default: `"de"`: 4. `"ga"` and `"hgsa"`: 10."""
    seed: Seed = 0
    """The seed of the random numbers, also for `sample`. The same seed gives the same result on the same machine and
    version."""
    polish: bool = True
    """Whether the best model of each run is refined by Gauss-Newton steps."""
    precision: Literal["float32", "float64"] = "float32"
    """The floating-point precision of the search and of the sampler. The polish and the reported best misfits always
    use float64."""
    accuracy: Literal["standard", "precise"] = "standard"
    """The [accuracy of the forward model](posterior-method.md#accuracy-of-the-forward-model) in the search."""
    crossover: Share | None = None
    """The probability of crossover. Only for `"ga"` and `"hgsa"`. Default: `0.7`"""
    mutation: Share | None = None
    """The base probability of mutation, which grows up to tenfold as the population converges. Only for `"ga"` and
    `"hgsa"`.
    Default: `0.01`"""
    bits: Annotated[int, Field(ge=2, le=16)] | None = None
    """The number of bits that encode each parameter. Only for `"ga"`. Default: `8`"""

    @model_validator(mode="after")
    def _belongs_to_method(self) -> Self:
        for key, methods in (("crossover", ("ga", "hgsa")), ("mutation", ("ga", "hgsa")), ("bits", ("ga",))):
            if getattr(self, key) is not None and self.method not in methods:
                raise ValueError(f"{key} belongs to method {' or '.join(map(repr, methods))}, not to {self.method!r}")
        return self


class Acceptable(Section):
    margin: Annotated[float, Field(ge=0)] | None = None
    """The amount by which the misfit may exceed `ratio` times the lowest misfit.
    Default: `0.05`; `0` if `ratio` is given or the data include S waveforms"""
    ratio: Annotated[float, Field(ge=1)] | None = None
    """The factor on the lowest misfit.
    Default: `1`; `1.07` if the data include S waveforms and `margin` is not given"""


class Resolution(Section):
    studies: list[Literal["seeds", "noise", "weight", "layers", "kernels"]] | None = None
    """A list of the studies to run. Default: All that apply to the problem"""
    seeds: Count = 200
    """The number of runs in the seeds study."""
    copies: Annotated[int, Field(ge=10, le=LIMITS.individuals)] = 200
    """The number of noisy copies of the data that the noise study inverts."""
    noise: Literal["observed", "best", "bootstrap"] = "observed"
    """How the copies are made. `"observed"` adds noise to the observed data, `"best"` adds noise to the predictions of
    the best model, and `"bootstrap"` draws the observed samples with replacement."""
    model: str | None = None
    """A model file, in place of `noise` and for one site only. The copies are the predictions of this model plus
    noise."""
    weights: Annotated[list[Share], Field(min_length=1, max_length=101)] = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
    """The weights p of the first data set in the weight study. The second data set has the weight 1 − p."""
    layers: Annotated[list[Annotated[int, Field(ge=2, le=30)]], Field(min_length=1)] | None = None
    """A list of the numbers of layers that the layers study tries, including the half-space.
    Default: From 2 to two more than `[model]` has, and at most 12"""


class LayeredSettings(Section):
    search: SearchSettings = Field(default_factory=SearchSettings)
    """The settings of [the search](#search) for the best model."""
    sampling: SamplerSettings = Field(default_factory=SamplerSettings)
    """The settings for [sampling the posterior](#sampling)."""
    acceptable: Acceptable = Field(default_factory=Acceptable)
    """The definition of the [acceptable models](#acceptable) of a search."""
    resolution: Resolution = Field(default_factory=Resolution)
    """The settings of the [resolution studies](#resolution)."""


class LevelSection(Section):
    cell: Annotated[list[values.Length], Pair, BeforeValidator(twice)]
    """The size of a cell in km, as one number or as `[width, height]`. The height is the step in which the bedrock
    depth is searched."""
    max_frequency: values.Positive = math.inf
    """The highest frequency that is fitted at this level, in Hz. Default: All frequencies"""
    submodels: Count = 1
    """The number of parts of the section that are searched one after the other. Each part must contain a station."""
    sweeps: Annotated[int, Field(ge=1, le=100)] = 3
    """How many times all submodels are searched."""
    generations: Generations = 40
    """The number of generations for each submodel in each sweep."""


class BasinSearch(Section):
    population: Annotated[int, Field(ge=4, le=2000)] = 20
    """The number of models in each generation of the genetic algorithm."""
    levels: Annotated[list[LevelSection], Field(min_length=1, max_length=10)] | None = None
    """A list of the levels of the genetic algorithm, from coarse to fine.
    Default: [Three automatic levels](basin.md#levels)"""
    runs: Annotated[int, Field(ge=1, le=1000)] = 1
    """The number of independent runs. Under a diffuse field, it is the number of starting models.
    Default: `1`; `3` under a diffuse field"""
    seed: Seed = 0
    """The seed of the random numbers."""
    polish: bool = True
    """Whether the result of the genetic algorithm is refined by Gauss-Newton steps."""
    smoothing: Annotated[float, Field(ge=0)] = 1.0
    """The weight of the interface's roughness in the polish. Under a diffuse field, it is a factor on the weight that
    is estimated from the data."""
    fitness_floor: Annotated[float, Field(ge=0)] = 3.0
    """A floor on each station's misfit in the fitness, as a multiple of the mean misfit. With 0, the fitness is exactly
    that of [Uebayashi et al.](methods.md#the-basin)"""


class BasinSettings(Section):
    search: BasinSearch = Field(default_factory=BasinSearch)
    """The settings of [the search for a basin](#search-settings-for-a-basin)."""

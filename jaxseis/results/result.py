"""What an inversion returns. Everything is a NumPy array or a plain value, in km, km/s, g/cm³, s and Hz."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel, below_water, has_water
from jaxseis.storage import hdf5
from jaxseis.storage.ownership import protecting_inputs, refuse_existing

# Named columns of equal length. A name ends in its unit, or a "unit" column gives each row's.
Table = dict[str, np.ndarray]
# By name: the unit, and a value for each model.
Quantities = dict[str, tuple[str, np.ndarray]]


def site_rows(names: list[str], tables: list[Table]) -> Table:
    """One table from each site's; with many sites, a first column names them."""
    joined = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    sizes = [len(next(iter(table.values()))) for table in tables]
    return ({"site": np.repeat(names, sizes)} if len(tables) > 1 else {}) | joined


@dataclass(frozen=True)
class Fit:
    """An observed curve, the best model's prediction, and the range of a sample of acceptable models' predictions."""

    kind: str
    name: str
    weight: float
    misfit: float
    x: np.ndarray
    observed: np.ndarray
    sigma: np.ndarray
    predicted: np.ndarray
    low: np.ndarray
    high: np.ndarray
    details: dict[str, Any]
    reference: np.ndarray | None = None  # what the site's reference model predicts


@dataclass(frozen=True)
class Quality:
    """Whether a site's result can be trusted: "good", "caution" or "unreliable"; and why not, the worst first."""

    status: str
    reasons: list[str]


@dataclass(frozen=True)
class Products:
    """Site response. ``values`` has a row for each quantity, and ``amplification`` one for each period.
    ``classes`` has the best model's site class by each code."""

    values: Table
    amplification: Table
    classes: Table = field(default_factory=dict)


@dataclass(frozen=True)
class Posterior:
    """What ``sample`` found at one site; docs/sampling.md describes the tables.

    ``models`` are ``[chain, draw, layer]``, and ``draws`` ``[chain, draw, quantity]`` for the rows of ``quantities``.
    ``bands`` has a table for each fit. The data resolve the depths from ``shallowest`` to ``reach``, the depth of
    investigation, in km. ``classes`` has each site class with its ``share`` of the draws.
    """

    converged: bool
    prior: list[str]
    reach: float
    products: Table
    profile: Table
    counts: Table
    noise: Table
    bands: list[Table]
    amplification: Table
    diagnostics: Table
    models: LayeredModel
    quantities: Table
    draws: np.ndarray
    classes: Table = field(default_factory=dict)
    shallowest: float = 0.0

    @property
    def effective(self) -> float:
        """The least effective sample size, of the bulk or the tails of any quantity watched."""
        return min(sizes.min() for key, sizes in self.diagnostics.items() if key.endswith("effective"))


@dataclass(frozen=True)
class SiteResult:
    """``ensemble`` holds the distinct acceptable models, best first, ``misfits`` their misfits and ``samples`` their
    parameters; ``mean`` and ``spread`` are its mean and standard deviation. ``parameters`` has a row for each.

    Where the layering is unknown, the ensemble is the posterior's, and its mean and spread are on thin layers.
    ``position`` holds what a list of stations gave of ``x_km``, ``y_km``, ``latitude`` and ``longitude``.
    """

    name: str
    misfit: float
    best: LayeredModel
    mean: LayeredModel
    spread: LayeredModel
    ensemble: LayeredModel
    misfits: np.ndarray
    parameters: Table
    samples: np.ndarray
    limits: Table
    fits: list[Fit]
    products: Products
    posterior: Posterior | None = None
    position: dict[str, float] = field(default_factory=dict)
    reference: LayeredModel | None = None
    quality: Quality | None = None

    @property
    def product_table(self) -> Table:
        """The posterior's products, or else those of the search."""
        return self.posterior.products if self.posterior else self.products.values

    def ground(self) -> "SiteResult":
        """Without any water, so that every model's depths count from the seafloor, as those of the tables do."""
        site = replace(self, reference=self.reference and below_water(self.reference))
        if not has_water(self.best):
            return site
        best, mean, spread, ensemble = map(below_water, (self.best, self.mean, self.spread, self.ensemble))
        posterior = self.posterior and replace(self.posterior, models=below_water(self.posterior.models))
        return replace(site, best=best, mean=mean, spread=spread, ensemble=ensemble, posterior=posterior)


@dataclass(frozen=True)
class Study:
    """A resolution study: its findings in words, its tables, and the arrays behind its figure."""

    findings: list[str]
    tables: dict[str, Table]
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class Provenance:
    title: str
    units: str
    configuration: str
    search: dict[str, Any]
    device: str
    versions: dict[str, str]
    fingerprint: str  # of the problem and its data, to recognise the same job
    seconds: float = 0.0
    inputs: list[str] = field(default_factory=list)  # the files that were read, which the result never replaces


@dataclass(frozen=True, kw_only=True)
class Saved:
    """What results of every kind share."""

    kind: ClassVar[str]

    misfit: float
    run_misfits: np.ndarray
    evaluations: int
    warnings: list[str]
    provenance: Provenance

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write an HDF5 file, atomically, that ``jaxseis.load`` reads."""
        with protecting_inputs(self.provenance.inputs):
            refuse_existing([Path(path)], overwrite)
        hdf5.write(Path(path), self.kind, self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Saved):
    """A 1D inversion of one site or many.

    The histories are ``[run, generation]``, at the listed ``generations``. They are empty if there was no search.
    """

    kind: ClassVar[str] = "layers"

    sites: list[SiteResult]
    acceptable: int
    generations: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    best_history: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    median_history: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    studies: dict[str, Study] = field(default_factory=dict)

    def site(self, name: str | None = None) -> SiteResult:
        """The site of this name, or the only one."""
        found = [site for site in self.sites if name in (None, site.name)]
        if len(found) != 1:
            raise InputError(f"name one of the sites: {', '.join(site.name for site in self.sites)}")
        return found[0]

    @property
    def best(self) -> LayeredModel:
        """The best model of the only site."""
        return self.site().best

    @property
    def mean(self) -> LayeredModel:
        """The mean of the only site's acceptable models."""
        return self.site().mean

    @property
    def posterior(self) -> Posterior:
        """That of the only site, from ``sample``."""
        if (posterior := self.site().posterior) is None:
            raise InputError("this result is of a search, and has no posterior; jaxseis.sample gives one")
        return posterior

    @property
    def quality(self) -> Quality | None:
        """The verdict on the only site; None in a stored result that has none."""
        return self.site().quality

    def __repr__(self) -> str:
        held = "a posterior" if self.sites[0].posterior else f"{self.acceptable} acceptable models"
        statuses = ", ".join(dict.fromkeys(site.quality.status for site in self.sites if site.quality))
        quality = f", quality: {statuses}" if statuses else ""
        return f"<Result: {len(self.sites)} site(s), misfit {self.misfit:.4g}, {held}{quality}>"

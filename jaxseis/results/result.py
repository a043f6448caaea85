"""What an inversion returns. Everything is a NumPy array or a plain value, in km, km/s, g/cm³, s and Hz."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import InitVar, dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, NoReturn, TypeVar

import numpy as np

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.errors import InputError, listed
from jaxseis.core.layers import LayeredModel, below_water, has_water
from jaxseis.results.saved import Saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
# Named columns of equal length. A name ends in its unit, or a "unit" column gives each row's.
Table = dict[str, np.ndarray]
# By name: the unit, and a value for each model.
Quantities = dict[str, tuple[str, np.ndarray]]
CALIBRATION = "calibration"  # the method that gives depth from f₀ and boreholes


def site_rows(names: list[str], tables: list[Table]) -> Table:
    """One table from each site's; with many sites, a first column names them."""
    joined = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    sizes = [len(next(iter(table.values()))) for table in tables]
    return ({"site": np.repeat(names, sizes)} if len(tables) > 1 else {}) | joined


class ByName(dict[str, T]):
    """A dict whose KeyError lists the names that it has."""

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"{name!r} is not one of {list(self)}")


def choose(what: str, name: str | None, options: dict[str, T]) -> T:
    """The option of this name, or by default the first."""
    if name is not None and name not in options:
        raise InputError(f"this result has no {what} {name!r}; it has: {', '.join(options)}")
    return options[name or next(iter(options))]


@dataclass(frozen=True)
class Fit:
    """One data set, and what the best model predicts for it.

    Attributes
    ----------
    kind, name : str
        The kind of data, such as "dispersion", and the name of this data set.
    weight, misfit : float
        Its weight in the site's misfit, and the best model's misfit to it.
    x : ndarray
        Period in s for dispersion, time in s for receiver functions and waveforms, depth in km for a log, and otherwise
        frequency in Hz.
    observed, sigma : ndarray
        The data and their standard deviation. Dispersion is in km/s, and an H/V peak in Hz. For H/V curves and
        spectral ratios, ``sigma`` is that of the natural logarithm.
    predicted, low, high : ndarray
        The best model's prediction, and the range over a sample of the acceptable models. A posterior's percentiles
        are in ``Posterior.bands``.
    details : dict
        Settings of this kind of data, such as the wave type and each sample's mode.
    reference : ndarray or None
        What the site's reference model predicts.
    image : DispersionImage or None
        The image on which a dispersion curve was picked, with its layout, in m and m/s.
    """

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
    reference: np.ndarray | None = None
    image: DispersionImage | None = None


@dataclass(frozen=True)
class Quality:
    """Whether a site's result can be trusted.

    Attributes
    ----------
    status : str
        "good", "caution" or "unreliable".
    reasons : list of str
        What the checks found and what to do about it, the worst first.
    """

    status: str
    reasons: list[str]


class Product(NamedTuple):
    """One site product, such as Vs30 or the basement depth. A value is NaN if the models have no such feature.

    Attributes
    ----------
    best : float
        Its value in the best-fitting model.
    p05, p50, p95 : float
        Percentiles of the posterior, after ``sample``. After a search they are percentiles of the acceptable models,
        which are not probabilities.
    unit : str
        "km", "km/s", "s", or "" for a ratio.
    resolved : bool or None
        Whether the data constrain it. None in a stored result that does not say.
    """

    best: float
    p05: float
    p50: float
    p95: float
    unit: str
    resolved: bool | None = None


@dataclass(frozen=True)
class Products:
    """A site's products. ``products["Vs30"]`` is a ``Product``, from the posterior if the site has one.

    The three tables are of the search, if there was one: ``values`` has a row for each product, ``amplification`` one
    for each period, and ``classes`` the best model's site class by each code.
    """

    values: Table
    amplification: Table
    classes: Table = field(default_factory=dict)
    sampled: InitVar[Table | None] = None  # the posterior's products, which are stored with the posterior

    def __post_init__(self, sampled: Table | None) -> None:
        object.__setattr__(self, "sampled", sampled)

    def _by_name(self) -> ByName[Product]:
        table = vars(self)["sampled"] or self.values
        rows = zip(*(table[key].tolist() for key in Product._fields if key in table), strict=True)
        return ByName(zip(table["quantity"].tolist(), (Product(*row) for row in rows), strict=True))

    def __getitem__(self, name: str) -> Product:
        return self._by_name()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> Iterable[str]:
        return self._by_name().keys()

    def items(self) -> Iterable[tuple[str, Product]]:
        return self._by_name().items()


@dataclass(frozen=True)
class Posterior:
    """The posterior of one site, from ``sample``. Tables are dicts of columns, which docs/results.md describes.

    Attributes
    ----------
    converged : bool
        Whether the chains converged. The table ``diagnostics`` has R-hat and the effective sample sizes.
    prior : list of str
        The prior, in words.
    shallowest, reach : float
        The least depth that the data resolve, and the depth of investigation, in km.
    products, profile, amplification : table
        Percentiles of the site products, of Vs by depth, and of the amplification by period.
    counts, classes : table
        The probability of each number of layers, and of each site class.
    noise : table
        The estimated noise of each data set.
    bands : list of table
        Percentiles of the predictions, for each data set.
    models : LayeredModel
        The sampled models, ``[chain, draw, layer]``.
    quantities : table
        The names, units and percentiles of the parameters and products in ``draws``.
    draws : ndarray
        Their values, ``[chain, draw, quantity]``. ``draws_of`` selects one by name.
    method : str
        "mcmc", "amortised" or "calibration". Only the first has ``diagnostics``. Amortised percentiles are the
        network's, and its ``models`` are one short chain of profiles that fit the data.
    xi : ndarray or None
        The radial anisotropy (Vsh/Vsv)² of ``models``, ``[chain, draw, layer]``. None if the prior is isotropic.
    known : table
        The constraints of a prior with unknown layers: known interfaces, and bounds on Vs or Vp.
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
    method: str = "mcmc"
    xi: np.ndarray | None = None
    known: Table = field(default_factory=dict)

    @property
    def effective(self) -> float:
        """The least effective sample size, of the bulk or the tails of any quantity watched; NaN without chains."""
        return min((x.min() for key, x in self.diagnostics.items() if key.endswith("effective")), default=np.nan)

    def draws_of(self, name: str) -> np.ndarray:
        """The draws ``[chain, draw]`` of one parameter or product, such as "Vs30". A KeyError lists the names."""
        return ByName(zip(self.quantities["quantity"].tolist(), np.moveaxis(self.draws, -1, 0), strict=True))[name]


@dataclass(frozen=True)
class SiteResult:
    """The result at one site.

    After ``sample`` with given layers, the models, parameters and fits here are those of the search that started the
    chains. With unknown layers the ensemble is drawn from the posterior, and its mean and spread are on thin layers.

    Attributes
    ----------
    name : str
    misfit : float
        The best model's misfit.
    best, mean, spread : LayeredModel
        The best model, and the mean and standard deviation of the ensemble.
    ensemble : LayeredModel
        The distinct acceptable models, ``[model, layer]``, best first.
    misfits, samples : ndarray
        Their misfits, and their parameter values ``[model, parameter]``.
    parameters, limits : table
        Each parameter's name, unit, bounds and statistics; and the range of Vs that was allowed at each depth.
    fits : list of Fit
        One for each data set.
    products : Products
        ``products["Vs30"]`` gives a ``Product``, from the posterior if there is one.
    posterior : Posterior or None
        None after a search. Depths that are calibrated on boreholes have one after ``invert`` too.
    position : dict
        What the list of stations gave of ``x_km``, ``y_km``, ``latitude`` and ``longitude``.
    reference : LayeredModel or None
        The model, such as a borehole log, that the result is compared with.
    quality : Quality or None
        The verdict. None in a stored result that has none.
    elevation, borehole_depth : float or None
        In km: the height of the ground or the seafloor, and the depth of the bedrock in a borehole at the site.
    xi, ensemble_xi : ndarray or None
        The radial anisotropy (Vsh/Vsv)² of each layer of ``best`` and of ``ensemble``, whose Vs is then Vsv. None if
        the prior is isotropic.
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
    elevation: float | None = None
    borehole_depth: float | None = None
    xi: np.ndarray | None = None
    ensemble_xi: np.ndarray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "products", copy(self.products))
        object.__setattr__(self.products, "sampled", self.posterior.products if self.posterior else None)

    @property
    def product_table(self) -> Table:
        """The posterior's products, or else those of the search."""
        return self.posterior.products if self.posterior else self.products.values

    @property
    def amplification_table(self) -> Table:
        """The posterior's amplification, or else that of the search."""
        return (self.posterior or self.products).amplification

    def ground(self) -> "SiteResult":
        """Without any water, so that every model's depths count from the seafloor, as those of the tables do."""
        site = replace(self, reference=self.reference and below_water(self.reference))
        if not has_water(self.best):
            return site
        best, mean, spread, ensemble = map(below_water, (self.best, self.mean, self.spread, self.ensemble))
        posterior = self.posterior and replace(
            self.posterior, models=below_water(self.posterior.models), xi=_dry(self.posterior.xi)
        )
        site = replace(site, xi=_dry(self.xi), ensemble_xi=_dry(self.ensemble_xi))
        return replace(site, best=best, mean=mean, spread=spread, ensemble=ensemble, posterior=posterior)


def _dry(xi: np.ndarray | None) -> np.ndarray | None:
    return None if xi is None else xi[..., 1:]


@dataclass(frozen=True)
class Study:
    """A resolution study: its findings in words, its tables, and the arrays behind its figure."""

    findings: list[str]
    tables: dict[str, Table]
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class DepthLaw:
    """Depth against f₀, as a survey's boreholes give it: about ``a`` × f₀^``b``.

    Attributes
    ----------
    a, b : float
        The power law that fits best. ``a`` is the depth at 1 Hz, in km. The predictions may bend away from it.
    scatter : float
        The standard deviation of ln(depth) between sites, at the boreholes' typical f₀. With few boreholes it is
        mostly assumed.
    median_error, coverage : float
        With each borehole left out in turn, outliers included: the median of |predicted / drilled − 1|, and the share
        that the 90 % intervals hold. NaN with one or two boreholes.
    boreholes : table
        Each one's ``f0_hz`` and ``borehole_depth_km``; the ``depth_km``, ``depth_low_km`` and ``depth_high_km`` that
        the others predict; and whether it is an ``outlier``, which the law does not use.
    curve : table
        The median depth and its 90 % interval, against ``f0_hz``.
    shared : table
        The values that the layers of all sites share, and their percentiles.
    """

    a: float
    b: float
    scatter: float
    median_error: float
    coverage: float
    boreholes: Table
    curve: Table
    shared: Table = field(default_factory=dict)

    @property
    def vs_exponent(self) -> float:
        """x in Vs = ``vs_at_1_m`` × (z / 1 m)^x, by the quarter-wavelength rule. NaN if ``b`` is no resonance's."""
        return 1 + 1 / self.b if self.b < -0.5 else np.nan

    @property
    def vs_at_1_m(self) -> float:
        """In km/s."""
        return 0.004 * (1000 * self.a) ** (1 - self.vs_exponent) / (1 - self.vs_exponent)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Saved):
    """The result of a search or of sampling, for layered models at one site or many.

    ``plot``, ``to_dataframe``, ``to_xarray`` and ``to_arviz`` show it or convert it. ``best``, ``mean``, ``products``,
    ``posterior`` and ``quality`` are those of the only site; with several, use ``site(name)``.

    Attributes
    ----------
    sites : list of SiteResult
    misfit : float
        The least misfit. ``run_misfits`` has that of each run.
    evaluations, acceptable : int
        The number of models that were tried, and of acceptable models that were kept.
    warnings : list of str
        Read them before using the result.
    provenance : Provenance
        The configuration, the seed, the device and the versions.
    best_history, median_history : ndarray
        Misfits ``[run, generation]`` at the listed ``generations``. They are empty if there was no search.
    studies : dict of Study
        The resolution studies, by name.
    depth_law : DepthLaw or None
        Depth against f₀ and its cross-validated error, if boreholes calibrated a survey of H/V peaks.
    """

    kind: ClassVar[str] = "layers"

    sites: Sequence[SiteResult]
    acceptable: int
    generations: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    best_history: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    median_history: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    studies: dict[str, Study] = field(default_factory=dict)
    depth_law: DepthLaw | None = None

    def site(self, name: str | None = None) -> SiteResult:
        """The site of this name, or the only one."""
        found = [site for site in self.sites if name in (None, site.name)]
        if len(found) != 1:
            raise InputError(f"name one of the sites: {listed((site.name for site in self.sites), 40)}")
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
    def products(self) -> dict[str, Product]:
        """The only site's products by name, from its posterior if it has one. A KeyError lists the names.

        Examples
        --------
        >>> result.products["Vs30"].unit
        'km/s'
        """
        return ByName(self.site().products.items())

    @property
    def posterior(self) -> Posterior:
        """The posterior of the only site, from ``sample``."""
        return self._posterior_at(None)

    def _posterior_at(self, site: str | None) -> Posterior:
        if not self.sites[0].posterior or not (posterior := self.site(site).posterior):
            raise InputError("this result comes from a search and has no posterior; use jaxseis.sample to get one")
        return posterior

    @property
    def quality(self) -> Quality | None:
        """The verdict on the only site; None in a stored result that has none."""
        return self.site().quality

    def plot_slice(self, depth: float | Sequence[float]) -> "Figure":
        """Draw a map of Vs at a ``depth`` in km, or one for each of several. The sites must have positions.

        It shows the median, blank below each site's depth of investigation; after a search, the best model.
        """
        from jaxseis.report import notebook

        return notebook.slice_figure(self, depth)

    def plot_section(self, start: Sequence[float], end: Sequence[float], bottom: float | None = None) -> "Figure":
        """Draw Vs under the line between two points, from the nearest sites, down to the depth ``bottom`` in km.

        A point is ``(latitude, longitude)``, or ``(x, y)`` in km if the maps have those axes.
        """
        from jaxseis.report import notebook

        return notebook.section_figure(self, start, end, bottom)

    def __repr__(self) -> str:
        held = "a posterior" if self.sites[0].posterior else f"{self.acceptable} acceptable models"
        statuses = ", ".join(dict.fromkeys(site.quality.status for site in self.sites if site.quality))
        quality = f", quality: {statuses}" if statuses else ""
        return f"<Result: {len(self.sites)} site(s), misfit {self.misfit:.4g}, {held}{quality}>"

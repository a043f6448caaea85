"""The results for layered models. All values are NumPy arrays or plain values, in km, km/s, g/cm³, s and Hz."""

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
    """Join the tables of several sites. With more than one site, a first column gives the site's name."""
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
    """One data set, and the prediction of the best model for it.

    The attribute ``fits`` of a ``SiteResult`` has one ``Fit`` for each data set. The arrays have one value for each
    sample.

    Attributes
    ----------
    kind : str
        The kind of data, such as "dispersion" or "hv".
    name : str
        The name of the data set.
    weight : float
        The weight of the data set in the misfit of the site.
    misfit : float
        The misfit of the best model to this data set.
    x : ndarray
        The period in s for dispersion, the time in s for receiver functions and waveforms, and the depth in km for a
        log. For the other built-in kinds, it is the frequency in Hz.
    observed : ndarray
        The data. Velocities are in km/s, and an H/V peak is in Hz.
    sigma : ndarray
        The standard deviation of the data, in the same unit. For H/V curves and spectral ratios, it is the standard
        deviation of the natural logarithm.
    predicted : ndarray
        The prediction of the best model, in the unit of ``observed``.
    low, high : ndarray
        The range of the predictions over a sample of the acceptable models. For the percentiles of a posterior, see
        ``Posterior.bands``.
    details : dict
        The settings of this kind of data, such as the wave type and the mode of each sample.
    reference : ndarray or None
        The prediction of the site's reference model, if it has one.
    image : DispersionImage or None
        The dispersion image on which the curve was picked, if there is one. It has ``frequencies`` in Hz,
        ``velocities`` in m/s, ``power`` with the shape ``[frequency, velocity]``, and the survey geometry in m.

    Examples
    --------
    After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

    >>> import jaxseis as js
    >>> result = js.load("kanto/out/result.h5")
    >>> fit = result.site().fits[0]
    >>> fit.kind, fit.predicted.shape
    ('dispersion', (30,))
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
    """The quality verdict, which tells whether a result can be trusted. See docs/quality.md for the checks.

    Attributes
    ----------
    status : {"good", "caution", "unreliable"}
        The worst outcome of all checks.
    reasons : list of str
        The problems that the checks found, with advice on each. The most serious problem comes first.

    Examples
    --------
    After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

    >>> import jaxseis as js
    >>> result = js.load("kanto/out/result.h5")
    >>> result.quality
    Quality(status='good', reasons=[])
    """

    status: str
    reasons: list[str]


class Product(NamedTuple):
    """One site product, such as Vs30 or the bedrock depth.

    The names of the products include "Vs30", "basement depth", "depth to Vs 1.0 km/s" (Z1.0), "depth to Vs 2.5 km/s"
    (Z2.5), "fundamental period" and "amplification at that period". A value is NaN if the models do not have the
    feature, for example if Vs never reaches 2.5 km/s.

    Attributes
    ----------
    best : float
        The value in the best-fitting model.
    p05, p50, p95 : float
        The 5th, 50th and 95th percentile. After ``sample``, ``p50`` is the posterior median, and ``p05`` to ``p95``
        is the 90 % credible interval. After a search, they describe the acceptable models and are not probabilities.
    unit : str
        The unit of the values: "km", "km/s", "s", or "" for a ratio.
    resolved : bool or None
        Whether the data constrain the product. It is None for a saved result that lacks this information.

    Examples
    --------
    After ``jaxseis example shallow`` and ``jaxseis sample shallow/masw.csv -o shallow/out``:

    >>> import jaxseis as js
    >>> result = js.load("shallow/out/result.h5")
    >>> vs30 = result.products["Vs30"]
    >>> print(round(vs30.p50, 2), vs30.unit, vs30.p05 < vs30.p50 < vs30.p95)
    0.27 km/s True
    """

    best: float
    p05: float
    p50: float
    p95: float
    unit: str
    resolved: bool | None = None


@dataclass(frozen=True)
class Products:
    """The site products of one site. ``products["Vs30"]`` is a ``Product``, from the posterior if the site has one.

    The three tables come from the search, if there was one. ``values`` has one row for each product, ``amplification``
    has one row for each period, and ``classes`` gives the site class of the best model under each building code.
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
    """The Bayesian posterior of one site, from ``sample``.

    A *table* is a dict of NumPy columns of equal length, which ``pandas.DataFrame`` accepts. Columns named ``p05``,
    ``p50`` and ``p95`` are percentiles. Under water, the depths in the tables are measured from the seafloor.

    Attributes
    ----------
    method : {"mcmc", "amortised", "calibration"}
        How the posterior was computed. With "amortised", the percentiles come from the neural network, and
        ``models`` is one short chain of profiles that fit the data. "calibration" gives depth from f₀ and boreholes.
    converged : bool
        Whether the chains converged.
    diagnostics : table
        For each monitored ``quantity``: R-hat (``rhat``), and the effective sample sizes of the bulk (``effective``)
        and of the tails (``tail_effective``). It is empty unless the method is "mcmc".
    effective : float
        The smallest effective sample size in ``diagnostics``, or NaN if there are no diagnostics.
    prior : list of str
        A description of the prior, in sentences.
    known : table
        The constraints of a prior with unknown layers. Each has a ``kind``, ``top_km`` and ``bottom_km``. A bound on
        Vs or Vp also has ``low_km_s`` and ``high_km_s``. See docs/known.md.
    shallowest : float
        The smallest depth that the data resolve, in km.
    reach : float
        The depth of investigation, in km.
    products : table
        For each site product (``quantity``): its ``unit``, its value in the ``best`` model, its percentiles, whether
        it is ``resolved``, and the fraction of the models that have it (``share``).
    profile : table
        For each ``depth_km``: the percentiles of Vs (such as ``p50_km_s``), the percentiles of the prior (such as
        ``prior_p50_km_s``), and the standard deviation of ln(Vs) (``sigma_ln_vs``). The column ``interface`` is the
        probability of an interface within 5 % of that depth. With anisotropy, there are also percentiles of Vsh,
        such as ``vsh_p50_km_s``.
    amplification : table
        For each ``period_s``: the SH amplification of the ``best`` model, and its percentiles. It is the surface
        amplitude divided by the incident amplitude, so it tends to 2 at long periods.
    classes : table
        For each building ``code`` and site ``class``: its probability (``share``).
    counts : table
        For each number of ``layers``: its ``prior`` and ``posterior`` probability. It is empty if the layers are
        given.
    noise : table
        The estimated noise of each data set (``data``). The columns ``level_p05`` to ``level_p95`` are factors on
        sigma, and ``sigma`` tells whether sigma was "stated" or "typical". The columns ``correlation_p05`` to
        ``correlation_p95`` are correlation lengths, along the axis that ``over`` names. The column ``theory`` is the
        median modelling error divided by sigma.
    bands : list of table
        One table for each data set, with the percentiles of its predictions. The columns ``low`` and ``high`` are
        the 90 % interval that also includes the noise and the modelling error.
    models : LayeredModel
        The sampled models, with the shape ``[chain, draw, layer]``. There are up to 4,000 draws in all, or as few
        as 1,000 when there are many sites. Unused layers have zero thickness, and the water table divides one layer
        into two.
    xi : ndarray or None
        The radial anisotropy (Vsh/Vsv)² of ``models``, with the same shape. It is None if the prior is isotropic.
    quantities : table
        The name (``quantity``), ``unit``, ``best`` value and percentiles of each parameter and product in ``draws``.
        The fundamental period and its amplification are not included.
    draws : ndarray
        The values of those quantities, with the shape ``[chain, draw, quantity]``. The method ``draws_of(name)``
        returns the draws ``[chain, draw]`` of one quantity.

    Examples
    --------
    After ``jaxseis example shallow`` and ``jaxseis sample shallow/masw.csv -o shallow/out``:

    >>> import jaxseis as js
    >>> result = js.load("shallow/out/result.h5")
    >>> posterior = result.posterior
    >>> posterior.method, posterior.draws_of("Vs30").ndim
    ('mcmc', 2)
    >>> list(posterior.profile)[:4]
    ['depth_km', 'p05_km_s', 'p50_km_s', 'p95_km_s']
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
        """The smallest effective sample size in ``diagnostics``, or NaN if there are no diagnostics."""
        return min((x.min() for key, x in self.diagnostics.items() if key.endswith("effective")), default=np.nan)

    def draws_of(self, name: str) -> np.ndarray:
        """Return the draws of one parameter or site product.

        Parameters
        ----------
        name : str
            A name in ``quantities``, such as "Vs30".

        Returns
        -------
        ndarray
            The draws, with the shape ``[chain, draw]``, in the unit that ``quantities`` gives.

        Raises
        ------
        KeyError
            If there is no quantity of that name. The message lists the available names.
        """
        return ByName(zip(self.quantities["quantity"].tolist(), np.moveaxis(self.draws, -1, 0), strict=True))[name]


@dataclass(frozen=True)
class SiteResult:
    """The result at one site. ``Result.site`` returns it.

    After a search, the *ensemble* is the set of distinct acceptable models. After ``sample`` with given layers, the
    models, parameters and fits are still those of the search from which the chains started; the posterior is in
    ``posterior``. With unknown layers there is no search. The ensemble is then 160 draws from the posterior, and
    ``mean`` and ``spread`` are computed on a common set of thin layers.

    A *table* is a dict of NumPy columns of equal length. Under water, the first layer of each model is the water. The
    method ``ground()`` returns a copy of the result without that layer.

    Attributes
    ----------
    name : str
        The name of the site.
    quality : Quality or None
        The quality verdict. It is None for a saved result that has no verdict.
    misfit : float
        The misfit of the best model.
    best : LayeredModel
        The best-fitting model.
    mean, spread : LayeredModel
        The mean and the standard deviation of the ensemble.
    ensemble : LayeredModel
        The ensemble, with the shape ``[model, layer]``. The best model comes first.
    misfits : ndarray
        The misfit of each model of the ensemble, with float32 accuracy.
    samples : ndarray
        The parameter values of the ensemble, with the shape ``[model, parameter]``.
    parameters : table
        For each ``parameter``: its ``unit``, its bounds ``low`` and ``high``, its ``best`` value, and its ``mean``
        and ``std`` over the ensemble.
    limits : table
        For each ``depth_km``: the range of Vs that the prior allows, from ``low_km_s`` to ``high_km_s``. With unknown
        layers, it is the 90 % interval of the prior.
    xi, ensemble_xi : ndarray or None
        The radial anisotropy (Vsh/Vsv)² of each layer of ``best`` and of ``ensemble``. The Vs of these models is
        then Vsv. Both are None if the prior is isotropic.
    fits : list of Fit
        The observed and predicted values of each data set.
    products : Products
        The site products by name: ``products["Vs30"]`` is a ``Product``, from the posterior if there is one. The
        tables of the search are ``products.values``, ``products.amplification`` and ``products.classes``.
    product_table, amplification_table : table
        The site products, and the SH amplification by period. They come from the posterior if there is one, and
        otherwise from the search.
    posterior : Posterior or None
        The posterior, or None after a search. Depths that are calibrated on boreholes have a posterior after
        ``invert`` too.
    position : dict
        The coordinates that were given for the site: any of ``x_km``, ``y_km``, ``latitude`` and ``longitude``.
    elevation : float or None
        The elevation of the ground surface or the seafloor, in km.
    borehole_depth : float or None
        The bedrock depth in a borehole at the site, in km.
    reference : LayeredModel or None
        The model that the result is compared with, such as a borehole log.

    Examples
    --------
    After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

    >>> import jaxseis as js
    >>> result = js.load("kanto/out/result.h5")
    >>> site = result.site()
    >>> print(site.name, site.best.thickness[:-1].round(1))  # km
    Kanto [0.3 0.9 0.8]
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
        """The table of site products, from the posterior if there is one, and otherwise from the search."""
        return self.posterior.products if self.posterior else self.products.values

    @property
    def amplification_table(self) -> Table:
        """The table of SH amplification, from the posterior if there is one, and otherwise from the search."""
        return (self.posterior or self.products).amplification

    def ground(self) -> "SiteResult":
        """Return the result without its water layer.

        Returns
        -------
        SiteResult
            A copy in which the depths of all models are measured from the seafloor, as the depths in the tables are.
        """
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
    """A resolution study: its findings as sentences, its tables, and the arrays that its figure shows."""

    findings: list[str]
    tables: dict[str, Table]
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class DepthLaw:
    """The relation between bedrock depth and f₀ that the boreholes of a survey give: about ``a`` × f₀^``b``.

    Attributes
    ----------
    a, b : float
        The best-fitting power law. ``a`` is the depth at 1 Hz, in km. The predicted depths may deviate from it.
    scatter : float
        The standard deviation of ln(depth) between sites, at the typical f₀ of the boreholes. With few boreholes it
        comes mostly from the prior.
    median_error, coverage : float
        The results of leave-one-out cross-validation, outliers included: the median of
        ``abs(predicted / drilled - 1)``, and the fraction of the drilled depths that the 90 % intervals contain.
        Both are NaN with one or two boreholes.
    boreholes : table
        For each borehole: ``f0_hz`` and ``borehole_depth_km``, and the ``depth_km``, ``depth_low_km`` and
        ``depth_high_km`` that the other boreholes predict. The law does not use a borehole that is an ``outlier``.
    curve : table
        The median depth and its 90 % interval, for each ``f0_hz``.
    shared : table
        The parameters that the layers of all sites share, with their percentiles.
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
        """The x in Vs = ``vs_at_1_m`` × (z / 1 m)^x, by the quarter-wavelength rule. NaN unless ``b`` is below −0.5."""
        return 1 + 1 / self.b if self.b < -0.5 else np.nan

    @property
    def vs_at_1_m(self) -> float:
        """The Vs at a depth of 1 m in that power law, in km/s."""
        return 0.004 * (1000 * self.a) ** (1 - self.vs_exponent) / (1 - self.vs_exponent)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Saved):
    """The result of a search or of sampling, for layered models at one site or many.

    ``invert``, ``sample``, ``resolution`` and ``load`` return it. All values are in km, km/s, g/cm³, s and Hz,
    whatever the units of the report. In a notebook, a result shows its quality verdict and its site products.

    The attributes ``best``, ``mean``, ``products``, ``posterior`` and ``quality`` are shortcuts for a result with one
    site. With several sites they raise an ``InputError``; use ``site(name)`` instead.

    Attributes
    ----------
    sites : list of SiteResult
        The result at each site.
    best : LayeredModel
        The best-fitting model of the only site.
    mean : LayeredModel
        The mean model of the only site's ensemble.
    products : dict of Product
        The site products of the only site by name, from its posterior if it has one.
    posterior : Posterior
        The posterior of the only site. After a search, reading it raises an ``InputError``.
    quality : Quality or None
        The quality verdict of the only site.
    misfit : float
        The smallest misfit. For independent sites, it is the weighted mean over the sites.
    run_misfits : ndarray
        The smallest misfit of each run of the search.
    evaluations : int
        The number of models that were evaluated.
    acceptable : int
        The number of acceptable models that were kept.
    warnings : list of str
        All warnings, including the reasons for the quality verdict. Read them before you use the result.
    provenance : Provenance
        How the result was made. It has the ``title``, the ``units`` of the report, the ``configuration`` as TOML
        text, the solver settings with the seed (``search``), the ``device``, the package ``versions``, the run time
        in ``seconds``, the paths of the ``inputs``, the ``project`` details, and a ``fingerprint`` of the job.
    generations : ndarray
        The generations at which the progress of the search was recorded. There are at most 500.
    best_history, median_history : ndarray
        The smallest and the median misfit at those generations, with the shape ``[run, generation]``. They are empty
        if there was no search.
    studies : dict of Study
        The resolution studies by name. Each has ``findings`` (sentences), ``tables`` and ``arrays``.
    depth_law : DepthLaw or None
        The relation depth ≈ ``a`` × f₀^``b``, if boreholes calibrated a survey of H/V peaks. ``a`` is in km. It also
        has the ``scatter`` of ln(depth), the cross-validated ``median_error`` and ``coverage``, the equivalent Vs
        law (``vs_at_1_m`` in km/s, and ``vs_exponent``), and the tables ``boreholes``, ``curve`` and ``shared``. See
        docs/depth-from-f0.md.

    Examples
    --------
    After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

    >>> import jaxseis as js
    >>> result = js.load("kanto/out/result.h5")
    >>> print(result.best.vs.round(1))  # km/s
    [0.6 1.  1.9 3. ]
    >>> print(round(result.products["basement depth"].best, 1))  # km
    2.1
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
        """Return the result at one site.

        Parameters
        ----------
        name : str, optional
            The name of the site. It is needed only if the result has several sites.

        Returns
        -------
        SiteResult
            The models, fits, site products and any posterior of that site.

        Raises
        ------
        InputError
            If the name does not identify one site. The message lists the names of the sites.
        """
        found = [site for site in self.sites if name in (None, site.name)]
        if len(found) != 1:
            raise InputError(f"name one of the sites: {listed((site.name for site in self.sites), 40)}")
        return found[0]

    @property
    def best(self) -> LayeredModel:
        """The best-fitting model of the only site."""
        return self.site().best

    @property
    def mean(self) -> LayeredModel:
        """The mean model of the only site's ensemble."""
        return self.site().mean

    @property
    def products(self) -> dict[str, Product]:
        """The site products of the only site by name, from its posterior if it has one.

        An unknown name raises a ``KeyError`` that lists the available names.
        """
        return ByName(self.site().products.items())

    @property
    def posterior(self) -> Posterior:
        """The posterior of the only site. After a search, reading it raises an ``InputError``."""
        return self._posterior_at(None)

    def _posterior_at(self, site: str | None) -> Posterior:
        if not self.sites[0].posterior or not (posterior := self.site(site).posterior):
            raise InputError("this result comes from a search and has no posterior; use jaxseis.sample to get one")
        return posterior

    @property
    def quality(self) -> Quality | None:
        """The quality verdict of the only site. It is None for a saved result that has no verdict."""
        return self.site().quality

    def plot_slice(self, depth: float | Sequence[float]) -> "Figure":
        """Draw a map of Vs at one or more depths.

        The map shows the posterior median, and is blank where the depth is below a site's depth of investigation.
        After a search, it shows the best models.

        Parameters
        ----------
        depth : float or sequence of float
            The depth in km. Several depths give one map each.

        Returns
        -------
        matplotlib.figure.Figure
            The maps, in the units of the report.

        Raises
        ------
        InputError
            If fewer than two sites have different positions, or if a depth is outside the range of the result.
        """
        from jaxseis.report import notebook

        return notebook.slice_figure(self, depth)

    def plot_section(self, start: Sequence[float], end: Sequence[float], bottom: float | None = None) -> "Figure":
        """Draw a vertical section of Vs between two points.

        The section shows the nearest site at each point, without smoothing.

        Parameters
        ----------
        start, end : (float, float)
            The ends of the section, as (latitude, longitude) in degrees. If the maps of the result have x and y
            axes, give (x, y) in km.
        bottom : float, optional
            The depth at which the section ends, in km. By default it is chosen from the result.

        Returns
        -------
        matplotlib.figure.Figure
            The section, in the units of the report.

        Raises
        ------
        InputError
            If fewer than two sites have different positions, or if the section passes no site.
        """
        from jaxseis.report import notebook

        return notebook.section_figure(self, start, end, bottom)

    def __repr__(self) -> str:
        held = "a posterior" if self.sites[0].posterior else f"{self.acceptable} acceptable models"
        statuses = ", ".join(dict.fromkeys(site.quality.status for site in self.sites if site.quality))
        quality = f", quality: {statuses}" if statuses else ""
        return f"<Result: {len(self.sites)} site(s), misfit {self.misfit:.4g}, {held}{quality}>"

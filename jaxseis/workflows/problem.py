"""``Problem``: a prior and its data, with pure functions for any solver, and the package's own solvers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.algorithms.method import Optimiser
from jaxseis.configuration.objects import Objects, flattened
from jaxseis.configuration.references import Reference
from jaxseis.core.arrays import ArrayLike
from jaxseis.core.errors import InputError
from jaxseis.io.toml.document import checked_value
from jaxseis.priors.basin_interface import BasinInterface
from jaxseis.priors.custom import OwnPrior, Prior
from jaxseis.priors.site_prior import ModelPrior
from jaxseis.problems.basin_functions import BasinFunctions
from jaxseis.problems.functions import Functions, LayeredFunctions
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import Result
from jaxseis.solvers.keys import Count, Seed
from jaxseis.solvers.monitor import Progress
from jaxseis.workflows.definition import Source, define, read_definition
from jaxseis.workflows.job import Command, make_job

_FUNCTIONS: dict[str, Callable[..., Functions]] = {"layers": LayeredFunctions, "basin": BasinFunctions}


class Problem:
    """An inverse problem: a prior and the data to fit, at one site, at many sites or across a basin.

    The methods ``invert``, ``sample`` and ``resolution`` run the solvers of jaxseis. To use another solver, give it
    the methods ``model``, ``predict``, ``misfit`` or ``log_density``. See docs/engine.md.

    These four methods are pure JAX functions of a parameter array ``x`` with the shape ``[..., parameter]``. The
    leading axes are a population of models, and one call on a population is much faster than a loop. The methods work
    under ``jax.jit``, ``jax.vmap`` and ``jax.grad``, and compute in the dtype of ``x``. A gradient costs about one
    evaluation for each parameter.

    The meaning of ``x`` depends on the prior:

    - With ``Layers`` or your own ``Prior``, each entry runs from 0 to 1, and the prior is uniform in this unit box.
    - With ``BasinInterface``, ``x`` is also in the unit box. It contains the depth of each cell divided by
      ``max_depth``, followed by any searched properties of the sediment.
    - With ``UnknownLayers``, ``x`` contains the values that all layers share, then ln(depth) of each interface and
      ln(Vs) of each layer. An unused interface has ln(depth) = 20, and unused layers repeat the Vs of the half-space.
      The last entries give the index, counted from 0, of each known interface and of any Moho.

    Parameters
    ----------
    prior : Layers, UnknownLayers, BasinInterface or Prior
        The parameters of the model and their prior distribution.
    data : list
        The data sets, such as ``Dispersion``. An item may also be a ``Curve``, a file name, or a dict with the keys
        of a ``[[data]]`` table.
    title : str, optional
        The title of the report. It is also the name of the site, if the data name no site. The default is "site".
    units : {"km", "m"}, default "km"
        The length unit of the report and of the tables that are written. Arguments and results in Python are always
        in km and km/s.
    reference : str, Path, LayeredModel or dict, optional
        A borehole log or another model to compare with the result, or a dict of them by site name. It is drawn in
        the figures, but is not used in the inversion.

    Attributes
    ----------
    prior : Layers, UnknownLayers, BasinInterface or Prior
        The prior that was given, or that the configuration describes.
    data : tuple
        The data sets, in the order in which ``predict`` returns them. One file may give several data sets.
    parameters : list of str
        The name of each entry along the last axis of ``x``.

    Raises
    ------
    InputError
        If the prior or the data cannot be used, or cannot be used together.

    Examples
    --------
    >>> import jaxseis as js
    >>> curve = js.Dispersion(frequency=[5, 10, 20], velocity=[0.35, 0.24, 0.18], sigma=0.01)
    >>> layers = js.Layers(thickness=[(0.002, 0.03)], vs=[(0.1, 0.3), (0.3, 0.8)], vp={"ratio": 2}, density=1.9)
    >>> problem = js.Problem(layers, [curve])
    >>> problem.parameters
    ['vs.1', 'thickness.1', 'vs.2']
    >>> x = problem.draw(500, seed=1)
    >>> problem.model(x).vs.shape, problem.misfit(x).shape
    ((500, 2), (500,))
    """

    def __init__(
        self,
        prior: ModelPrior | BasinInterface | Prior,
        data: Any,
        *,
        title: str | None = None,
        units: str = "km",
        reference: Reference = None,
    ) -> None:
        if isinstance(prior, type) or not isinstance(prior, ModelPrior | BasinInterface | Prior):
            raise InputError(
                "prior: expected Layers, UnknownLayers, a BasinInterface, or a Prior (an object with parameters, "
                f"transform and model); got {str(prior)[:60]}"
            )
        own = prior if isinstance(prior, ModelPrior | BasinInterface) else OwnPrior(prior)
        title, units = checked_value(str | None, title, "title"), checked_value(Literal["km", "m"], units, "units")
        self._prior, self._definition = prior, define(Objects(own, flattened(data), title, units, reference))

    @classmethod
    def from_config(cls, config: Source, overrides: Mapping[str, Any] | None = None) -> Self:
        """Build the problem that a configuration describes.

        The solver settings of the configuration become the defaults of ``invert``, ``sample`` and ``resolution``.

        Parameters
        ----------
        config : str, Path or dict
            A TOML configuration file, or a dict with the same keys. See docs/configuration.md.
        overrides : dict, optional
            Values that replace those of the configuration, by dotted key, as in
            ``{"model.layers.1.vs": [0.2, 0.5]}``. Items of a list are counted from 1.

        Returns
        -------
        Problem
            The prior and the data of the configuration.

        Examples
        --------
        After ``jaxseis example kanto``:

        >>> import jaxseis as js
        >>> problem = js.Problem.from_config("kanto/site.toml")
        >>> [data.kind for data in problem.data]
        ['dispersion', 'receiver_function']
        """
        problem = cls.__new__(cls)
        problem._definition = read_definition(config, overrides)
        problem._prior = problem._definition.objects.prior
        return problem

    @cached_property
    def _functions(self) -> Functions:
        return _FUNCTIONS[self._definition.problem.kind](self._definition.problem, self.data)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_functions"}

    @property
    def prior(self) -> Any:
        """The prior that was given, or that the configuration describes."""
        return self._prior

    @property
    def data(self) -> tuple[Any, ...]:
        """The data sets, in the order in which ``predict`` returns them. One file may give several data sets."""
        return self._definition.data

    @property
    def parameters(self) -> list[str]:
        """The name of each entry along the last axis of ``x``."""
        return list(self._functions.names)

    def __repr__(self) -> str:
        return f"<Problem {self._definition.title!r}: {len(self.parameters)} parameters, {len(self.data)} data set(s)>"

    def _checked(self, x: ArrayLike) -> Array:
        array, size = jnp.asarray(x), len(self._functions.names)
        if array.shape[-1:] != (size,) or not array.size:
            raise InputError(f"x: expected the shape [..., {size}], with the parameters last; got {list(array.shape)}")
        return array.astype(jnp.promote_types(jnp.result_type(float, array), jnp.float32))

    def _applied(self, function: Callable[[Array], Any], x: ArrayLike) -> Any:
        array = self._checked(x)
        values = function(array.reshape(-1, array.shape[-1]))
        return jax.tree.map(lambda part: part.reshape(*array.shape[:-1], *part.shape[1:]), values)

    def draw(self, count: int, seed: int = 0) -> Array:
        """Draw random parameter vectors from the prior.

        Parameters
        ----------
        count : int
            The number of vectors.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        jax.Array
            The parameters ``x``, with the shape ``[count, parameter]``.
        """
        rng = np.random.default_rng(checked_value(Seed, seed, "seed"))
        return jnp.asarray(self._functions.draw(rng, checked_value(Count, count, "count")))

    def model(self, x: ArrayLike, site: str | None = None) -> Any:
        """Convert parameters to models.

        Parameters
        ----------
        x : array_like
            The parameters, with the shape ``[..., parameter]``.
        site : str, optional
            The name of one site. By default all sites are returned.

        Returns
        -------
        LayeredModel or jax.Array
            A ``LayeredModel`` whose fields have the shape ``[..., layer]``, in km, km/s and g/cm³. With several sites
            and no ``site``, the shape is ``[..., site, layer]``. For a basin, the result is the bedrock depth in km,
            with the shape ``[..., cell]``.
        """
        return self._applied(lambda rows: self._functions.model(rows, site), x)

    def xi(self, x: ArrayLike, site: str | None = None) -> Array | None:
        """Convert parameters to the radial anisotropy xi = (Vsh/Vsv)² of each layer.

        Parameters
        ----------
        x : array_like
            The parameters, with the shape ``[..., parameter]``.
        site : str, optional
            The name of one site. By default all sites are returned.

        Returns
        -------
        jax.Array or None
            The anisotropy, with the same shape as a field of ``model(x, site)``. None if the prior is isotropic.
        """
        return self._applied(lambda rows: self._functions.anisotropy(rows, site), x)

    def predict(self, x: ArrayLike) -> list[Array]:
        """Compute the predicted data with the forward models.

        Parameters
        ----------
        x : array_like
            The parameters, with the shape ``[..., parameter]``.

        Returns
        -------
        list of jax.Array
            One array ``[..., sample]`` for each item of ``data``, with the same units and order of samples as that
            data set. For an ``HVLine``, the shape is ``[..., station, frequency]``. A value is NaN if the model has no
            such value, for example if the mode does not exist at that period.
        """
        return self._applied(self._functions.predict, x)

    def misfit(self, x: ArrayLike) -> Array:
        """Compute the misfit, which ``invert`` minimises and reports.

        The misfit of one data set is the mean of ((predicted − observed) / sigma)² over its samples. Some kinds of
        data are transformed first; for example, diffuse-field H/V is compared in its logarithm (see docs/methods.md).
        The total misfit is the weighted mean over the data sets. A missing prediction adds a finite penalty. For a
        basin, the misfit includes only the H/V data.

        Parameters
        ----------
        x : array_like
            The parameters, with the shape ``[..., parameter]``.

        Returns
        -------
        jax.Array
            The dimensionless misfit of each model, with the shape ``[...]``. It is about 1 if the residuals are as
            large as sigma.
        """
        return self._applied(self._functions.misfit, x)

    def log_density(self, x: ArrayLike) -> Array:
        """Compute the logarithm of the posterior density, up to a constant.

        For layered models, this is the density that ``sample`` draws from. The unknown noise level and correlation of
        each data set are marginalised. See docs/posterior-method.md.

        For a basin, all errors are independent and Gaussian, including those of the boreholes, and there is no
        smoothing. This differs from the error model that ``invert`` estimates.

        Parameters
        ----------
        x : array_like
            The parameters, with the shape ``[..., parameter]``.

        Returns
        -------
        jax.Array
            The log density of each model, with the shape ``[...]``. It is −∞ outside the prior.
        """
        return self._applied(self._functions.log_density, x)

    def _in_unit_box(self, x: ArrayLike) -> Array:
        if not self._functions.in_unit_box:
            raise InputError("with unknown layers the number of parameters varies, so there is no unconstrained form")
        return self._checked(x)

    def constrain(self, z: ArrayLike) -> Array:
        """Map any real numbers into the unit box, by x = 1 / (1 + exp(−z)).

        Parameters
        ----------
        z : array_like
            The unconstrained parameters, with the shape ``[..., parameter]``.

        Returns
        -------
        jax.Array
            The parameters ``x``, with the same shape.

        Raises
        ------
        InputError
            If the prior is ``UnknownLayers``, whose number of parameters varies.
        """
        return jax.nn.sigmoid(self._in_unit_box(z))

    def unconstrain(self, x: ArrayLike) -> Array:
        """Map the unit box to all real numbers, by z = ln(x / (1 − x)). This is the inverse of ``constrain``.

        Parameters
        ----------
        x : array_like
            The parameters, with the shape ``[..., parameter]``. A value of 0 or 1 is first moved 10⁻⁶ into the box.

        Returns
        -------
        jax.Array
            The unconstrained parameters ``z``, with the same shape.

        Raises
        ------
        InputError
            If the prior is ``UnknownLayers``, whose number of parameters varies.
        """
        inside = jnp.clip(self._in_unit_box(x), 1e-6, 1 - 1e-6)
        return jnp.log(inside / (1 - inside))

    def unconstrained_log_density(self, z: ArrayLike) -> Array:
        """Compute the log posterior density of unconstrained parameters, for gradient samplers such as NUTS.

        It is ``log_density(constrain(z))`` plus the logarithm of the Jacobian determinant of ``constrain``.

        Parameters
        ----------
        z : array_like
            The unconstrained parameters, with the shape ``[..., parameter]``.

        Returns
        -------
        jax.Array
            The log density of each model up to a constant, with the shape ``[...]``.

        Raises
        ------
        InputError
            If the prior is ``UnknownLayers``, whose number of parameters varies.
        """
        z = self._in_unit_box(z)
        return self.log_density(jax.nn.sigmoid(z)) + jnp.sum(jax.nn.log_sigmoid(z) + jax.nn.log_sigmoid(-z), axis=-1)

    def _run(
        self, command: Command, checkpoint: str | Path | None, progress: bool | Progress, **sections: Mapping | None
    ) -> Any:
        search = dict(sections.pop("search", None) or {})
        own = None if isinstance(search.get("method"), str | None) else search.pop("method")
        if own is not None and (isinstance(own, type) or not isinstance(own, Optimiser)):
            raise InputError('method: expected "de", "ga", "hgsa", or an object with the methods init, ask and tell')
        config = self._definition.config.updated(search=search, **sections)
        return make_job(replace(self._definition, config=config), command, own).run_from_python(checkpoint, progress)

    def invert(
        self,
        *,
        acceptable: Mapping[str, float] | None = None,
        checkpoint: str | Path | None = None,
        progress: bool | Progress = True,
        **search: Any,
    ) -> Result | BasinResult:
        """Search for the best-fitting model, and for the acceptable models that fit almost as well.

        Parameters
        ----------
        acceptable : dict, optional
            The keys of the configuration section ``[acceptable]``: ``margin`` and ``ratio``.
        checkpoint : str or Path, optional
            A file in which the progress is saved. A later call with the same problem and settings continues from it.
        progress : bool or callable, default True
            Whether a long run shows its progress. A function is called as ``progress(stage, done, total)`` instead.
        **search
            The keys of the configuration section ``[search]``, such as ``method``, ``runs`` and ``seed``. See
            docs/configuration.md. For layered models, ``method`` may also be your own ``Optimiser``.

        Returns
        -------
        Result or BasinResult
            A ``BasinResult`` if the prior is a ``BasinInterface``, and otherwise a ``Result``.

        Raises
        ------
        InputError
            If a setting cannot be used, or if the prior is ``UnknownLayers``, which needs ``sample``.
        """
        return self._run("invert", checkpoint, progress, search=search, acceptable=acceptable)

    def sample(
        self,
        *,
        seed: int | None = None,
        search: Mapping[str, Any] | None = None,
        checkpoint: str | Path | None = None,
        progress: bool | Progress = True,
        **sampling: Any,
    ) -> Result:
        """Sample the Bayesian posterior of the layered models, and estimate the noise of each data set.

        Parameters
        ----------
        seed : int, optional
            The seed of the random numbers. The default is the configuration's ``search.seed``, or 0.
        search : dict, optional
            The keys of the configuration section ``[search]``. With given layers, they control the search from which
            the chains start. The key ``precision`` also applies to the sampler.
        checkpoint : str or Path, optional
            A file in which the progress is saved. A later call with the same problem and settings continues from it.
        progress : bool or callable, default True
            Whether a long run shows its progress. A function is called as ``progress(stage, done, total)`` instead.
        **sampling
            The keys of the configuration section ``[sampling]``: ``method``, ``effective``, ``steps``,
            ``temperatures`` and ``accuracy``. Amortised inference also takes ``simulations``, ``training_steps``,
            ``fallback_sites`` and ``estimator``. See docs/configuration.md.

        Returns
        -------
        Result or SurveyResult
            Each site has a ``posterior``. Amortised inference gives a ``SurveyResult``.

        Raises
        ------
        InputError
            If a setting cannot be used, or if the problem is a basin.
        """
        keys = dict(search or {}) | ({} if seed is None else {"seed": seed})
        return self._run("sample", checkpoint, progress, search=keys, sampling=sampling)

    def resolution(
        self,
        *,
        search: Mapping[str, Any] | None = None,
        checkpoint: str | Path | None = None,
        progress: bool | Progress = True,
        **resolution: Any,
    ) -> Result:
        """Invert, and then run studies of how well the data constrain the layered model.

        Parameters
        ----------
        search : dict, optional
            The keys of the configuration section ``[search]``, for the inversion and for the repeated searches.
        checkpoint : str or Path, optional
            A file in which the progress is saved. A later call with the same problem and settings continues from it.
        progress : bool or callable, default True
            Whether a long run shows its progress. A function is called as ``progress(stage, done, total)`` instead.
        **resolution
            The keys of the configuration section ``[resolution]``, such as ``studies``. See docs/resolution.md.

        Returns
        -------
        Result
            The result of the inversion. Its attribute ``studies`` contains the studies by name.

        Raises
        ------
        InputError
            If a setting cannot be used, or if the problem is a basin.
        """
        return self._run("resolution", checkpoint, progress, search=search, resolution=resolution)

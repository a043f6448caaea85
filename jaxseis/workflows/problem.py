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
    """A prior and the data that it is to explain: one site, many sites, or a basin.

    ``invert``, ``sample`` and ``resolution`` run the package's solvers. For any other solver, ``model``, ``predict``,
    ``misfit`` and ``log_density`` are pure JAX functions of the parameters ``x``, an array ``[..., parameter]``. They
    take any leading axes, which is the fast way to evaluate many models, and work under ``jit``, ``vmap`` and ``grad``.
    They compute in the dtype of ``x``. Unless the layers are unknown, ``x`` is uniform in the unit box.

    Parameters
    ----------
    prior : Layers, UnknownLayers, BasinInterface or Prior
    data : list
        Data sets such as ``Dispersion``; or a ``Curve``, a file's name, or a dict with the keys of ``[[data]]``.
    title : str, optional
    units : "km" or "m"
        Of the report and the tables that are written. Arguments and results are always in km.
    reference : str or LayeredModel, optional
        A borehole's log or another model, to draw over the result; or a dict of them by site.

    Examples
    --------
    >>> import jaxseis as js
    >>> curve = js.Dispersion(frequency=[5, 10, 20], velocity=[0.35, 0.24, 0.18], sigma=0.01)
    >>> layers = js.Layers(thickness=[(0.002, 0.03)], vs=[(0.1, 0.3), (0.3, 0.8)], vp={"ratio": 2}, density=1.9)
    >>> problem = js.Problem(layers, [curve])
    >>> problem.parameters
    ['vs.1', 'thickness.1', 'vs.2']
    >>> problem.misfit(problem.draw(500, seed=1)).shape
    (500,)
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
        """The problem of a TOML file, or of a dict with the same keys. Its solver settings become the defaults.

        ``overrides`` maps dotted keys to values, as in ``{"model.layers.1.vs": [0.2, 0.5]}``.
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
        """The object that was given, or that the configuration built."""
        return self._prior

    @property
    def data(self) -> tuple[Any, ...]:
        """The data sets, in the order of ``predict``. One file may have given several."""
        return self._definition.data

    @property
    def parameters(self) -> list[str]:
        """The name of each entry of ``x``."""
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
        """That many parameter vectors from the prior, ``[model, parameter]``."""
        rng = np.random.default_rng(checked_value(Seed, seed, "seed"))
        return jnp.asarray(self._functions.draw(rng, checked_value(Count, count, "count")))

    def model(self, x: ArrayLike, site: str | None = None) -> Any:
        """The ``LayeredModel`` ``[..., layer]``; for a basin, the depth in km ``[..., cell]``.

        With several sites it is ``[..., site, layer]``, unless one ``site`` is named.
        """
        return self._applied(lambda rows: self._functions.model(rows, site), x)

    def xi(self, x: ArrayLike, site: str | None = None) -> Array | None:
        """The radial anisotropy (Vsh/Vsv)² of each layer of ``model``; None if the prior is isotropic."""
        return self._applied(lambda rows: self._functions.anisotropy(rows, site), x)

    def predict(self, x: ArrayLike) -> list[Array]:
        """One array ``[..., sample]`` for each data set, in its units and its order of samples.

        It is NaN where a model has no such value. An ``HVLine`` gives ``[..., station, frequency]``.
        """
        return self._applied(self._functions.predict, x)

    def misfit(self, x: ArrayLike) -> Array:
        """What ``invert`` minimises and reports, ``[...]``: the weighted mean over the data sets of their mean squared
        residuals, in sigmas. A missing prediction costs a fixed penalty, so it stays finite."""
        return self._applied(self._functions.misfit, x)

    def log_density(self, x: ArrayLike) -> Array:
        """The logarithm of the posterior that ``sample`` draws from, up to a constant, ``[...]``; −∞ outside the prior.

        Each curve's unknown noise level and correlation are summed over; see docs/sampling.md.
        """
        return self._applied(self._functions.log_density, x)

    def _in_unit_box(self, x: ArrayLike) -> Array:
        if not self._functions.in_unit_box:
            raise InputError("with unknown layers the number of parameters varies, so there is no unconstrained form")
        return self._checked(x)

    def constrain(self, z: ArrayLike) -> Array:
        """From any real numbers to the unit box: x = 1 / (1 + exp(−z))."""
        return jax.nn.sigmoid(self._in_unit_box(z))

    def unconstrain(self, x: ArrayLike) -> Array:
        """The inverse of ``constrain``. A value on the edge of the box is first moved just inside it."""
        inside = jnp.clip(self._in_unit_box(x), 1e-6, 1 - 1e-6)
        return jnp.log(inside / (1 - inside))

    def unconstrained_log_density(self, z: ArrayLike) -> Array:
        """``log_density`` of ``constrain(z)`` plus the logarithm of its Jacobian, for samplers such as NUTS."""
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
        """Search for the best model, and for all the models that fit about as well.

        Parameters
        ----------
        **search
            The keys of ``[search]``, such as ``method``, ``runs`` and ``seed``. ``method`` may be an ``Optimiser``.
        acceptable : dict, optional
            The keys of ``[acceptable]``: ``margin`` and ``ratio``.
        checkpoint : str or Path, optional
            A file in which progress is kept. A later call with the same problem and settings goes on from it.
        progress : bool or callable
            Whether a long run shows its progress; or a function that takes the stage, the work done and all the work.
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
        """Sample the posterior, with the noise unknown.

        Parameters
        ----------
        **sampling
            The keys of ``[sampling]``: ``effective``, ``steps``, ``temperatures`` and ``accuracy``. For a large survey
            also ``method``, ``simulations``, ``training_steps``, ``fallback_sites`` and ``estimator``.
        seed : int, optional
        search : dict, optional
            The keys of ``[search]``, for the search from which the chains of given layers start, and ``precision``.
        checkpoint, progress
            As in ``invert``.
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
        """As ``invert`` with the keys in ``search``, and then the studies that the keys of ``[resolution]`` ask for."""
        return self._run("resolution", checkpoint, progress, search=search, resolution=resolution)

"""Posterior predictive checks: the bands of the curves, their noise, and the depth of investigation."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from jaxseis.core.layers import LayeredModel, below_water, tops, under_water_of
from jaxseis.data.dataset import DataSet, relative_theory_error, theory_sigma
from jaxseis.data.log import Log, logged_depth
from jaxseis.forward.water import as_columns
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.layered import Task
from jaxseis.problems.likelihood import Likelihood
from jaxseis.results.products import PERCENTILES, percentile_columns, spread_sample
from jaxseis.results.result import Table

# The depth of investigation is tried with this many models at this many depths.
_MODELS, _DEPTHS = 32, 10
# A trial changes ln[Vs / (5.5 km/s − Vs)] by these steps: up to 45 % in soil, 7 % in the mantle.
TRIAL_STEPS, _FASTEST = (0, 0.4, -0.4), 5.5
# A model is softened only to this many times the depth, since a soft half-space at any depth would trap no waves.
_SOFT_BASE = 3
# No trial starts below this many km, so that its base stays well within the Earth.
_DEEPEST = 1800.0
# A smaller change of ln(likelihood) is insignificant. This one corresponds to one standard deviation.
_UNNOTICED = 0.5


def _split(model: LayeredModel, depth: np.ndarray) -> LayeredModel:
    """``[model, layer]`` with one more interface, at ``depth`` ``[model]``."""
    top = tops(model)
    holder, layer = np.sum(top <= depth[:, None], axis=1, keepdims=True), np.arange(top.shape[1] + 1)
    split = jax.tree.map(lambda x: np.take_along_axis(x, layer - (layer >= holder), axis=1), model)
    edges = np.sort(np.column_stack([top, depth]), axis=1)
    return split._replace(thickness=np.diff(edges, axis=1, append=edges[:, -1:]))


def changed(model: LayeredModel, depth: np.ndarray, step: np.ndarray, split: bool = True) -> LayeredModel:
    """Stiffer or softer by ``step`` ``[model]`` below ``depth``: with two more layers, or else by whole layers."""
    model = _split(_split(model, depth), _SOFT_BASE * depth) if split else model
    place = (tops(model) + 0.5 * model.thickness) / depth[:, None] * (1 + 1e-9)
    step = np.where((place > 1) & ((step[:, None] > 0) | (place < _SOFT_BASE)), step[:, None], 0)
    factor = 1 / (1 + (1 - model.vs / _FASTEST).clip(0) * np.expm1(-step))
    return model._replace(vs=model.vs * factor, vp=model.vp * factor)


def trial_depths(deepest: float, count: int, ratio: float) -> np.ndarray:
    """``count`` depths up to ``deepest`` that span that ``ratio``, and then one that no wave should reach."""
    return np.append(np.geomspace(deepest / ratio, min(deepest, _DEEPEST / 2), count), min(10 * deepest, _DEEPEST))


def deepest_noticed(depths: np.ndarray, change: np.ndarray) -> float:
    """The depth of investigation, from the ``change`` ``[depth, step, model]`` of ln(likelihood) in the trials."""
    # A soft layer can be a channel whose waves displace the fitted ones from any depth. Such a trial is void.
    change = np.where(change[-1] > _UNNOTICED, 0, change[:-1]).max(axis=1)
    change = np.minimum(change, 4 * _UNNOTICED).mean(axis=1)
    if not (noticed := np.flatnonzero(change > _UNNOTICED)).size or noticed[-1] == len(change) - 1:
        return float(depths[-2] if noticed.size else depths[0])
    pair = [noticed[-1] + 1, noticed[-1]]
    return float(np.exp(np.interp(np.log(_UNNOTICED), np.log(change[pair] + 1e-9), np.log(depths[pair]))))


class PredictiveCheck(NamedTuple):
    """Compares the data of one site with models from its posterior."""

    likelihood: Likelihood
    task: Task
    site: int

    @property
    def data(self) -> list[DataSet]:
        return [data for data in self.task.data if data.site.name == self.task.sites[self.site]]

    def _arguments(self, parameters: np.ndarray, depth: np.ndarray | float, step: np.ndarray | float) -> list[tuple]:
        """For each curve. Every model gets the trial layers, so that it compiles once."""
        ones, whole = np.ones(parameters.shape[1]), self.task.whole_models(self.site, parameters)
        own, xi = parameters[self.task.places[self.site]], self.task.anisotropy(self.site, parameters)

        def trial(model: LayeredModel, split: bool) -> LayeredModel:
            return as_columns(under_water_of(model, changed(below_water(model), depth * ones, step * ones, split)))

        # A trial keeps each layer's xi as it keeps its density, so xi passes through it in that place.
        columns = {
            split: (trial(whole, split), None if xi is None else trial(whole._replace(density=xi), split).density)
            for split in {data.any_layering for data in self.data}
        }
        return [(self.task, data, columns[data.any_layering], own) for data in self.data]

    def compile_ahead(self) -> None:
        for arguments in self._arguments(self.task.prior_draws(1), 1, 0):
            self.likelihood.compile_ahead(*arguments)

    def compared(
        self, parameters: np.ndarray, depth: np.ndarray | float = 1, step: np.ndarray | float = 0
    ) -> list[Comparison]:
        """Each curve's residuals for ``[parameter, model]``."""
        return [self.likelihood.compared(*arguments) for arguments in self._arguments(parameters, depth, step)]

    def _terms(self, data: DataSet, comparison: Comparison) -> np.ndarray:
        """As ``Noise.terms``. The residuals are thinned as the observations were."""
        observed, thin = data.fitted()[0], data.thinned().fitted()[0]
        curves = data.shown(observed[:, None] + comparison.residual).T
        with np.errstate(all="ignore"):
            residuals = np.array([data.replace(observed=curve).thinned().fitted()[0] - thin for curve in curves])
        return np.asarray(self.likelihood.noise(data).terms(np.nan_to_num(residuals.T).clip(-1e6, 1e6)))

    def _log_likelihoods(self, comparisons: list[Comparison]) -> np.ndarray:
        """The log likelihood ``[curve, model]``, of all data but logs."""
        pairs = (pair for pair in zip(self.data, comparisons, strict=True) if not isinstance(pair[0], Log))
        return np.array([logsumexp(self._terms(*pair), axis=(0, 1)) for pair in pairs])

    def depth_of_investigation(self, parameters: np.ndarray, deepest: float) -> float:
        """The depth, up to ``deepest``, below which a much stiffer or softer model would not change the fit.

        A log needs no trial: it is sensitive to the depths that it covers.
        """
        depths = trial_depths(deepest, _DEPTHS, 100)
        if all(isinstance(data, Log) for data in self.data):
            return logged_depth(self.data, 0) or float(depths[0])
        parameters = parameters[:, spread_sample(parameters.shape[1], _MODELS)]
        depth, step, member = np.meshgrid(depths, TRIAL_STEPS, np.arange(parameters.shape[1]), indexing="ij")
        trials, moved = self.compared(parameters[:, member.ravel()], depth.ravel(), step.ravel()), []
        # On a sphere the trials' interfaces change a curve by themselves. So a trial's effect is its difference from
        # the model that has them too, but no step.
        for base, trial in zip(self.compared(parameters), trials, strict=True):
            residuals = trial.residual.reshape(-1, *member.shape)
            residuals = base.residual[:, None, None] + residuals - residuals[:, :, :1]
            moved.append(trial._replace(residual=residuals.reshape(trial.residual.shape)))
        after = self._log_likelihoods(moved).reshape(-1, *member.shape)
        return logged_depth(self.data, deepest_noticed(depths, np.abs(after[:, :, 1:] - after[:, :, :1]).sum(axis=0)))

    def noise_and_bands(self, comparisons: list[Comparison]) -> tuple[Table, list[Table]]:
        """Each curve's level and correlation length; and its predictions' percentiles, without and with that noise."""
        rng, rows, bands = np.random.default_rng(0), [], []
        for data, comparison in zip(self.data, comparisons, strict=True):
            noise, terms = self.likelihood.noise(data), self._terms(data, comparison)
            weights = np.exp(terms - logsumexp(terms, axis=(0, 1))).mean(axis=2)
            shape, level = np.unravel_index(rng.choice(weights.size, 2000, p=weights.ravel()), weights.shape)
            # A level stands for the step of the grid round it.
            step = np.log(noise.levels[1] / noise.levels[0]) if len(noise.levels) > 1 else 0
            levels = noise.levels[level] * np.exp(step * rng.uniform(-0.5, 0.5, len(level)))
            lengths = np.percentile(noise.lengths[shape], PERCENTILES, method="nearest")
            rows.append([*np.percentile(levels, PERCENTILES), *lengths])
            sigma = data.fitted()[1] if data.has_sigma else data.typical_sigma()
            tail, predicted = min(noise.tail, 1e6), np.tile(comparison.predicted, 8)
            errors = rng.standard_t(tail, predicted.shape[1]) * np.sqrt(1 - 2 / tail) * levels[: predicted.shape[1]]
            theory = rng.standard_normal((len(errors), 1)) * theory_sigma(data)
            outer = percentile_columns(predicted.T + errors[:, None] * sigma + theory)
            band = percentile_columns(comparison.predicted.T) | {"low": outer["p05"], "high": outer["p95"]}
            band = {key: data.shown(values) for key, values in band.items()}
            bands.append(band | {"high": np.fmax(band["high"], band["p95"])})  # an ellipticity's may pass its pole
        keys = [f"{name}_p{percent:02}" for name in ("level", "correlation") for percent in PERCENTILES]
        table = {
            "data": np.array([data.name for data in self.data]),
            "sigma": np.array(["stated" if data.sigma_is_stated else "typical" for data in self.data]),
            "over": np.array(["s" if data.errors().passband else data.errors().axis for data in self.data]),
        }
        theory = {"theory": np.array([relative_theory_error(data) for data in self.data])}
        return table | dict(zip(keys, np.array(rows).T, strict=True)) | theory, bands

"""Whole profiles that fit each site's data, from the exact physics; and the depth of investigation.

They start from the simulations that are nearest to the site's curves. Gauss-Newton steps then fit each to the data plus
a draw of the noise, while it stays near its start (randomised maximum likelihood; Oliver, He and Reynolds 1996). So
their spread resembles the posterior's. The best profile is fitted to the data alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.linalg import block_diag

from jaxseis.algorithms.gauss_newton import Local, Region, minimise
from jaxseis.appraisal.predictive_check import TRIAL_STEPS, changed, deepest_noticed, trial_depths
from jaxseis.core.layers import LayeredModel, below_water, under_water_of
from jaxseis.data.dataset import DataSet, Kernel, scales
from jaxseis.forward.batching import pick
from jaxseis.priors.layer_moves import UNUSED
from jaxseis.priors.layering import Layering
from jaxseis.solvers.amortised.frequency_grid import Placed
from jaxseis.solvers.amortised.grid_curves import GridCurves, models_of
from jaxseis.solvers.amortised.sites import Station

# A profile changes by triangular functions of the layer's number: so many for Vs, and so many for the depths. Surface
# waves resolve fewer. A few of the unknowns of the whole site change too, such as Vp/Vs.
_SPEEDS, _DEPTHS, _SHARED = 9, 4, 3
_CHANGES = _SPEEDS + _DEPTHS + _SHARED
# One unit of change: of the prior's w, which is ln Vs in soil; of ln(depth); and of a shared unknown's range.
_SPEED_UNIT, _DEPTH_UNIT, _SHARED_UNIT = 0.2, 0.15, 0.15
_DIFFERENCE = 0.03  # in those units, for the derivatives
_STEPS, _BEST_STEPS = 4, 3
_BEST_FREEDOM = 2.0  # the best profile may move this many times as far from its start
_TRIED_MODELS, _TRIED_DEPTHS, _TRIED_RATIO = 5, 7, 15


def _triangles(position: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """``changes`` ``[node, model]`` interpolated at each ``position`` ``[row, model]``, from 0 to 1."""
    place = position.clip(0, 1) * (len(changes) - 1)
    lower = np.minimum(place.astype(np.intp), len(changes) - 2)
    first, second = (np.take_along_axis(changes, lower + step, axis=0) for step in (0, 1))
    return first + (place - lower) * (second - first)


def moved(space: Layering, span: np.ndarray, parameters: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """``[parameter, model]`` after ``changes`` ``[change, model]``, within the prior and each model's own ``span``."""
    stack = unit, depths, speeds, known = space.stack(parameters)
    low, high = (np.asarray(x, parameters.dtype) for x in space.walk.limits(space.interfaces(depths, known)))
    of_speeds, of_depths, of_shared = np.split(changes.astype(parameters.dtype), [_SPEEDS, _SPEEDS + _DEPTHS])
    used = np.sum(depths < UNUSED, axis=0)
    position = (np.arange(len(speeds))[:, None] / used.clip(1)).astype(parameters.dtype)
    share = np.clip((np.exp(speeds) - low) / (high - low), 1e-5, 1 - 1e-5)
    odds = share / (1 - share) * np.exp(_SPEED_UNIT * _triangles(position, of_speeds))
    vs = low + (high - low) * odds / (1 + odds)
    vs = vs if space.walk.steps[0, 0] else np.maximum.accumulate(vs)  # the prior may allow no reversal
    shifted = np.clip(depths + _DEPTH_UNIT * _triangles(position[1:], of_depths), *span)
    unit = unit.copy()
    unit[:_SHARED] = np.clip(unit[:_SHARED] + _SHARED_UNIT * of_shared[: len(unit)], 0, 1)
    depths = np.sort(np.where(depths < UNUSED, shifted, UNUSED), axis=0)
    rows = np.arange(len(depths))[:, None]
    for row, (top, bottom) in zip(stack.known, space.known, strict=True):
        # A known interface stays within its range, and the others on their side of it.
        depths = np.where(
            (rows <= row) & (depths > bottom), bottom, np.where((rows >= row) & (depths < top), top, depths)
        )
    return np.vstack([unit, depths, np.log(vs), known], dtype=parameters.dtype)


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stacked, with zeros up to the largest shape."""
    found = np.zeros((len(arrays), *np.max([x.shape for x in arrays], axis=0)), np.float32)
    for row, array in zip(found, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return found


def _plain_weights(curves: Sequence[DataSet]) -> np.ndarray:
    """Those of the misfit, for differences of logarithms; their squares sum as if each sample had a weight of 1."""
    shares = np.concatenate([data.weight * data.shares() for data in curves])
    sigma = [data.sigma / (data.observed if data.errors().are_factors else 1) for data in curves]
    return np.diag(np.sqrt(shares / shares.mean()) / np.concatenate(sigma))


class _Residuals(NamedTuple):
    values: np.ndarray  # [site, model, sample]: predicted minus observed, in the logarithm; 0 where there is none
    missing: np.ndarray  # [site, model]: the number of samples that the model cannot predict

    def whitened(self, whitening: np.ndarray) -> np.ndarray:
        return self.values @ whitening.swapaxes(1, 2)

    def cost(self, whitened: np.ndarray) -> np.ndarray:
        return np.sum(whitened**2, axis=-1) + Kernel.missing**2 * self.missing


class Fitting:
    """Some sites' thinned curves. ``covariances`` has those of each site's curves, for the logarithms."""

    def __init__(
        self,
        stations: Sequence[Station],
        placed: Sequence[Placed],
        covariances: Sequence[Sequence[np.ndarray]],
        forward: GridCurves,
    ) -> None:
        self._stations, self._forward, self._spaces = stations, forward, [own.prior.space for own in stations]
        self._spans = np.array([space.span for space in self._spaces], np.float32).T
        self._to_samples = _padded([own.to_samples.T for own in placed])
        observed = _padded([np.log(np.concatenate([data.observed for data in own.curves])) for own in stations])
        self._observed = observed * self._to_samples.any(axis=1)
        self._whitening = _padded([np.linalg.inv(np.linalg.cholesky(block_diag(*own))) for own in covariances])

    def models(self, parameters: np.ndarray) -> LayeredModel:
        """``[site × model, layer]`` for ``[site, model, parameter]``."""
        site = np.repeat(np.arange(len(parameters)), parameters.shape[1])
        return models_of(self._spaces, site, np.ascontiguousarray(parameters.reshape(len(site), -1).T))

    def _moved(self, starts: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Both are ``[site, model, ...]``."""
        span = np.repeat(self._spans, starts.shape[1], axis=1)
        columns = (np.ascontiguousarray(x.reshape(-1, x.shape[-1]).T) for x in (starts, changes))
        return moved(self._spaces[0], span, *columns).T.reshape(starts.shape)

    def _residuals(self, models: LayeredModel, wanted: np.ndarray | None = None) -> _Residuals:
        """Of ``[site × model, layer]``. Those that are not ``wanted`` are not computed."""
        curves = np.zeros((len(models.vs), self._forward.grid.size), np.float32)
        rows = slice(None) if wanted is None else wanted
        curves[rows] = self._forward.predict(pick(models, rows))
        by_site = curves.reshape(len(self._spaces), -1, curves.shape[-1])
        missing = np.isnan(by_site).astype(np.float32) @ np.abs(self._to_samples) > 0
        values = np.nan_to_num(by_site) @ self._to_samples - self._observed[:, None]
        return _Residuals(np.where(missing, 0, values), missing.sum(axis=-1))

    def _jacobian(self, starts: np.ndarray, changes: np.ndarray, base: _Residuals, wanted: np.ndarray) -> np.ndarray:
        """``[site, model, change, sample]``, by forward differences. A change that loses a mode has none."""
        nudged = (changes[:, :, None] + _DIFFERENCE * np.eye(_CHANGES)).reshape(len(starts), -1, _CHANGES)
        trials = self.models(self._moved(np.repeat(starts, _CHANGES, axis=1), nudged))
        found, shape = self._residuals(trials, np.repeat(wanted, _CHANGES)), (*starts.shape[:2], _CHANGES)
        slopes = (found.values.reshape(*shape, -1) - base.values[:, :, None]) / _DIFFERENCE
        return slopes * (found.missing.reshape(shape) == base.missing[..., None])[..., None]

    def _fitted(self, starts: np.ndarray, whitening: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """With ``noise`` ``[site, model, sample]`` the Jacobian is computed once, and then corrected (Broyden 1965)."""
        pull, last = 1 / _BEST_FREEDOM**2 if noise is None else 1.0, list[np.ndarray]()

        def linearise(points: np.ndarray, active: np.ndarray) -> Local:
            changes = points.reshape(*starts.shape[:2], _CHANGES)
            found = self._residuals(self.models(self._moved(starts, changes)), active)
            residuals = found.whitened(whitening) - (0 if noise is None else noise)
            if noise is None or not last:
                jacobian = self._jacobian(starts, changes, found, active) @ whitening.swapaxes(1, 2)[:, None]
            else:
                jacobian, earlier_changes, earlier_residuals, missing = last
                step = changes - earlier_changes
                error = residuals - earlier_residuals - (step[:, :, None] @ jacobian)[:, :, 0]
                share = (found.missing == missing) / (np.sum(step**2, axis=-1) + 1e-3)
                jacobian = jacobian + (share[..., None] * step)[..., None] * error[:, :, None]
            last[:] = jacobian, changes, residuals, found.missing
            return Local(
                found.cost(residuals).ravel() + pull * np.sum(points**2, axis=1),
                (jacobian @ residuals[..., None]).reshape(points.shape) + pull * points,
                (jacobian @ jacobian.swapaxes(2, 3)).reshape(-1, _CHANGES, _CHANGES) + pull * np.eye(_CHANGES),
            )

        region = Region(-np.inf, np.inf, lambda points: np.full(points.shape, 1.5))
        start, steps = np.zeros((starts[..., 0].size, _CHANGES)), _BEST_STEPS if noise is None else _STEPS
        found = minimise(linearise, start, region, steps=steps, negligible=0.05 if noise is None else 0.5)
        return self._moved(starts, found.points.reshape(*starts.shape[:2], _CHANGES))

    def profiles(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """``[site, model, parameter]``: for each site the best one, and then one for each of its ``starts``."""
        noise = rng.standard_normal((*starts.shape[:2], self._whitening.shape[1]), np.float32)
        fitted = self._fitted(starts, self._whitening, noise * self._whitening.any(axis=2, keepdims=True).mT)
        plain = _padded([_plain_weights(own.curves) for own in self._stations])
        found = self._residuals(self.models(fitted))
        nearest = found.cost(found.whitened(plain)).argmin(axis=1)
        best = self._fitted(fitted[np.arange(len(fitted)), nearest][:, None], plain, None)
        return np.concatenate([best, fitted], axis=1)

    def depths_of_investigation(self, profiles: LayeredModel) -> np.ndarray:
        """As the sampler defines it, from a few ``profiles`` ``[site, profile, layer]``, with Gaussian errors."""
        stations, count = self._stations, profiles.vs.shape[1]
        profiles = jax.tree.map(np.concatenate, profiles)
        deepest = [max(np.exp(own.prior.space.span[1]), *(x.long for x in scales(own.curves))) for own in stations]
        depths = np.array([trial_depths(depth, _TRIED_DEPTHS, _TRIED_RATIO) for depth in deepest], np.float32)
        members = count * np.arange(len(stations))[:, None] + 1 + np.arange(_TRIED_MODELS)
        base = self._residuals(pick(profiles, members.ravel()))
        # On a sphere the trials' interfaces change a curve by themselves, so the trial with no step is computed too.
        is_flat = not any("spherical" in data.details() for own in stations for data in own.curves)
        steps = np.array(TRIAL_STEPS[is_flat:], np.float32)
        depth, step, member = np.broadcast_arrays(depths[..., None, None], steps[:, None], members[:, None, None])
        whole = pick(profiles, member.ravel())
        trials = self._residuals(under_water_of(whole, changed(below_water(whole), depth.ravel(), step.ravel())))
        values, missing = trials.values.reshape(*depth.shape, -1), trials.missing.reshape(depth.shape)
        if not is_flat:
            values, missing = base.values[:, None, None] + values[:, :, 1:] - values[:, :, :1], missing[:, :, 1:]
        after = _Residuals(values.reshape(len(stations), -1, values.shape[-1]), missing.reshape(len(stations), -1))
        costs = after.cost(after.whitened(self._whitening)).reshape(missing.shape)
        change = 0.5 * np.abs(costs - base.cost(base.whitened(self._whitening))[:, None, None])
        return np.array(list(map(deepest_noticed, depths, change)))

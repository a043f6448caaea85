"""The section as flat layers at each point: the start of the inversion, its rival, and its dispersion curves."""

from collections.abc import Callable
from itertools import pairwise, product

import jax
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.stats import qmc

from jaxseis.data.dataset import DataSet
from jaxseis.data.predicting import predictions
from jaxseis.forward.basin.section import Basin, flat_models
from jaxseis.forward.diffuse import diffuse_hv
from jaxseis.problems.basin import BasinProblem, cell_centres, interpolation
from jaxseis.solvers.basin_diffuse.response import Response

_TRIAL_DEPTHS, _TRIAL_SEDIMENTS = 96, 32
# Field curves are lower and broader than theory's: factors of ln(H/V), and widths in ln(frequency).
_CONTRASTS, _WIDTHS = (1.0, 0.8, 0.6), (0.0, 0.1, 0.2)


def broadening(frequencies: np.ndarray) -> np.ndarray:
    """L, such that exp(L·w²/2) smooths a curve by a Gaussian of width w in ln(frequency), and leaves its ends."""
    steps, found = np.diff(np.log(frequencies)), np.zeros((len(frequencies), len(frequencies)))
    for row, (before, after) in enumerate(pairwise(steps), 1):
        found[row, row - 1 : row + 2] = np.array([after, -before - after, before]) * 2 / (before + after)
        found[row] /= before * after
    return found


def flat_curves(basin: Basin, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Depths to max_depth, and the diffuse H/V ``[depth, frequency]`` of flat sediment that deep."""
    depths = np.linspace(0, 1, _TRIAL_DEPTHS) ** 1.5 * basin.max_depth
    with jax.enable_x64(True):
        return depths, np.asarray(diffuse_hv(flat_models(basin, depths), frequencies))


def flat_response(problem: BasinProblem, near: np.ndarray) -> Callable[[np.ndarray], Response]:
    """H/V if each station stood on flat layers of the depth below it. It is linear in the searched values, about those
    of the model ``near``."""
    line, (low, high), cells = problem.line, problem.prior.ranges, len(near) - len(problem.prior.searched)
    sediment = near[cells:]
    steps = 0.02 * (high - low) * np.where(sediment > 0.5 * (low + high), -1, 1)
    trials = [problem.prior.with_sediment(values) for values in (sediment, *(sediment + np.diag(steps)))]
    depths, curves = zip(*(flat_curves(basin, line.frequencies) for basin in trials), strict=True)
    logs = np.log(np.stack(curves, axis=-1))
    spline = CubicSpline(depths[0], np.concatenate([logs[..., :1], (logs[..., 1:] - logs[..., :1]) / steps], axis=-1))
    to_stations = interpolation(line.x, cell_centres(problem.basin, cells))

    def respond(model: np.ndarray) -> Response:
        terms, slopes = (spline(to_stations @ model[:cells], order) for order in (0, 1))
        moved = np.r_[1, model[cells:] - sediment]
        jacobian = np.concatenate([(slopes @ moved)[..., None] * to_stations[:, None], terms[..., 1:]], axis=-1)
        return Response(model, np.arange(len(line.frequencies)), terms @ moved, jacobian)

    return respond


def log_velocities(curve: DataSet, basins: list[Basin], depths: np.ndarray) -> np.ndarray:
    """``[sample, model]``, for one depth in each basin."""
    models = [flat_models(basin, depth[None]) for basin, depth in zip(basins, depths, strict=True)]
    model = jax.tree.map(lambda *parts: np.concatenate(parts), *models)
    found = predictions(curve, model, np.zeros((0, len(depths))))
    return np.log(np.where(found > 0, found, model.vs[:, -1]))  # a mode is lost at the bedrock's Vs


def _station_depths(problem: BasinProblem, basin: Basin) -> tuple[float, np.ndarray]:
    """The mean squared error of ln(H/V), and the depths. The whole line shares one blunting of the curves."""
    line, (depths, curves) = problem.line, flat_curves(basin, problem.line.frequencies)
    laplacian, fits = broadening(line.frequencies), []
    for contrast, width in product(_CONTRASTS, _WIDTHS):
        errors = np.log(line.hv)[:, None] - contrast * np.log(curves) @ expm(0.5 * width**2 * laplacian).T
        costs = np.nanmean((errors - 0.5 * np.nanmean(errors, axis=-1, keepdims=True)) ** 2, axis=-1)
        fits.append((float(costs.min(axis=1).mean()), depths[costs.argmin(axis=1)]))
    return min(fits, key=lambda fit: fit[0])


def flat_start(problem: BasinProblem, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The searched values, and each station's depth, that fit best in 1D. Over a basin such depths are only good to
    some 10 %, so boreholes and dispersion curves count loosely here."""
    (low, high), line, fits = problem.prior.ranges, problem.line, []
    trials = np.full((1, len(low)), 0.5)
    if problem.prior.searched:
        trials = np.r_[trials, qmc.Sobol(len(low), seed=seed).random(_TRIAL_SEDIMENTS)]
    for unit in trials:
        basin = problem.prior.with_sediment(values := low + unit * (high - low))
        error, depths = _station_depths(problem, basin)
        cost = 6 * np.log(error + 1e-3) + 6 * np.sum((unit - 0.5) ** 2)
        for x, depth in problem.prior.boreholes:
            cost += ((np.interp(x, line.x, depths) - depth) / (0.1 * depth + 0.02 * basin.max_depth)) ** 2
        for x, curve in problem.soundings:
            predicted = log_velocities(curve, [basin], np.interp([x], line.x, depths))[:, 0]
            cost += np.mean((predicted - np.log(curve.observed)) ** 2) / 0.03**2
        fits.append((cost, values, depths))
    return min(fits, key=lambda fit: fit[0])[1:]

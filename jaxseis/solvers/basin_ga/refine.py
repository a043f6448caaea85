"""Before and after the GA: each station's depth in 1D, and the gradient polish of the whole interface."""

from collections.abc import Callable
from functools import lru_cache

import jax
import numpy as np

from jaxseis.forward.basin import response
from jaxseis.forward.basin.section import flat_models
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.ellipticity import ellipticity
from jaxseis.solvers.basin_ga.levels import LevelPlan

_TRIAL_DEPTHS = 128
POLISH_ROUNDS, POLISH_STEPS = 3, 5
_SCALE = 0.1  # the share of max_depth by which the first step of a polish may move a cell
_ellipticity = compiled(level=CompileLevel.HASTY)(ellipticity)


def flat_ratios(plan: LevelPlan) -> tuple[np.ndarray, np.ndarray]:
    """Depths from 0 to max_depth, and the Rayleigh ellipticity ``[depth, frequency]`` of flat sediment that deep."""
    depths = np.linspace(0, plan.basin.max_depth, _TRIAL_DEPTHS)
    with jax.enable_x64(True):
        curves = np.asarray(_ellipticity(flat_models(plan.basin, depths), 1 / plan.line.frequencies))
    return depths, np.abs(np.nan_to_num(curves))


def station_depths(plan: LevelPlan) -> np.ndarray:
    """The depth of flat sediment whose Rayleigh ellipticity best fits each station, compared as arctan(H/V).

    Low frequencies weigh more: above the peak, scattered waves leave little of the 1D curve.
    """
    line, (depths, curves) = plan.line, flat_ratios(plan)
    errors = np.arctan(curves)[:, None] - np.arctan(line.hv)
    return depths[np.nansum((errors / line.frequencies) ** 2, axis=-1).argmin(axis=0)]


class FineSolver:
    """ln(H/V) and its derivatives on the final mesh. Solutions are cached, because the appraisal needs them again."""

    def __init__(self, plan: LevelPlan) -> None:
        self.plan, self._known = plan, dict[tuple, tuple[np.ndarray, np.ndarray]]()
        line, mesh = plan.line, plan.final_mesh()
        self._survey = lru_cache(1)(
            lambda outside: response.in_precision(
                response.survey(plan.basin, mesh, line.x, line.frequencies, outside), float
            )
        )

    def __call__(self, depth: np.ndarray, outside: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        depth = depth.round(12)  # the polish works in other units
        key = (depth.tobytes(), outside)
        if key not in self._known:
            with jax.enable_x64(True):
                found = response.log_ratios_and_jacobian(self._survey(outside), depth, self.plan.problem.prior.coherent)
            self._known[key] = jax.device_get(found)
        return self._known[key]

    def compile_ahead(self) -> None:
        depth = np.zeros(self.plan.levels[-1].cells)
        survey = self._survey(self.plan.basin.outside_depths(depth))
        with jax.enable_x64(True):
            response.log_ratios_and_jacobian.ahead(survey, depth, self.plan.problem.prior.coherent)

    def hv(self, depth: np.ndarray) -> np.ndarray:
        return np.exp(self(depth, self.plan.basin.outside_depths(depth))[0].T)


def polish_round(solver: FineSolver, depth: np.ndarray, report: Callable[[float], None]) -> np.ndarray:
    """Some Gauss-Newton steps on the misfit of ln(H/V), which weighs too high and too low a peak alike.

    The roughness, the mean squared step between cells in units of the finest level's, is added in proportion to the
    misfit at the round's start: noisy data are smoothed more, and exact data less with each round.
    """
    from jaxseis.algorithms.gauss_newton import Local, minimise, unit_box  # Optax takes a moment to import

    plan = solver.plan
    line, top, outside = plan.line, plan.basin.max_depth, plan.basin.outside_depths(depth)
    known = plan.known_depths(len(depth))
    free, observed = np.isnan(known), np.isfinite(line.hv)
    scale = (1 / (line.sigma * np.sqrt(np.maximum(observed.sum(axis=1, keepdims=True), 1) * len(line.x))))[observed]
    steps = np.diff(np.eye(len(depth)), axis=0) * plan.levels[-1].steps / np.sqrt(max(len(depth) - 1, 1))
    weight: list[float] = []

    def local(points: np.ndarray, active: np.ndarray) -> Local:
        unit = np.where(free, points[0], known / top)
        values, jacobian = solver(unit * top, outside)
        residual = (values.T - np.log(line.hv))[observed] * scale
        report(float(line.station_misfits(np.exp(values.T)).mean()))
        weight[:] = weight or [np.sqrt(plan.settings.smoothing * residual @ residual)]
        residual = np.concatenate([residual, weight[0] * steps @ unit])
        matrix = np.concatenate([jacobian.swapaxes(0, 1)[observed] * scale[:, None] * top, weight[0] * steps]) * free
        return Local(np.array([residual @ residual]), (residual @ matrix)[None], (matrix.T @ matrix)[None])

    points = minimise(
        local, depth[None] / top, unit_box(_SCALE), steps=POLISH_STEPS, tolerance=1e-3, damping=0.05
    ).points
    return np.where(free, points[0] * top, known)

"""Residuals, predictions and their derivatives for a few models: what the polish, the scan and the appraisal need."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxseis.data.dataset import Accuracy
from jaxseis.forward.compiling import CompileLevel, by_level
from jaxseis.forward.devices import device_count, on_cpu
from jaxseis.priors.space import Space
from jaxseis.problems.layered import LayeredProblem
from jaxseis.problems.misfit import (
    GPU_CHUNK,
    Group,
    Objective,
    Variation,
    build_objective,
    compared,
    grouping,
    over_curves,
)

# Derivatives are finite differences over this step, good to about 10⁻⁵. They reuse the code that gives the values.
# Exact ones would take three times as long to compile, which is longer than the whole polish takes to run.
_STEP = 2e-7
# The work up to which compiling in haste, and then briefly, saves more time than it loses.
_HASTY_WORK, _BRIEF_WORK = 4e6, 3e8
_LEAST_GPU_WIDTH = 16  # the points of a survey's scan


class Comparison(NamedTuple):
    """One curve against some models, ``[sample, model]``. The residuals' Jacobian is ``[parameter, sample, model]``."""

    residual: np.ndarray
    predicted: np.ndarray
    jacobian: np.ndarray = np.zeros(0)


def comparisons(
    size: int, unroll: bool, objective: Objective, parameters: Array, run: Array
) -> list[tuple[Array, Array]]:
    def one(space: Space, curve: Group, parameters: Array) -> tuple[Array, Array]:
        return compared(space.model(parameters), space.anisotropy(parameters), curve, parameters, unroll)

    return over_curves(objective, parameters, run, one, size)


COMPARISONS = by_level(comparisons, 0, 1)


class Evaluator:
    """Comparisons through one compiled function of a fixed width, for about that many ``models`` in all.

    With ``unroll`` they take longer to compile, and run faster. A GPU takes ``at_once`` models of every site in a call.
    """

    def __init__(
        self,
        problem: LayeredProblem,
        variation: Variation,
        models: int,
        dtype: type = np.float64,
        accuracy: Accuracy = Accuracy.PRECISE,
        unroll: bool = False,
        at_once: int = 1,
    ) -> None:
        self.problem, self.models, self._dtype, self._unroll = problem, models, dtype, unroll
        self._objective = build_objective(problem, variation, dtype, accuracy)
        self._groups = grouping(problem.data, accuracy)
        share = min(max(-(-at_once // device_count()), _LEAST_GPU_WIDTH), GPU_CHUNK)
        self._chunk = (8 if unroll else 16) if on_cpu() else share
        self.width, work = self._chunk * device_count(), models * problem.work(accuracy)
        brief = CompileLevel.HASTY if work < _HASTY_WORK else CompileLevel.BRIEF
        self.level = brief if work < _BRIEF_WORK else CompileLevel.FULL

    def arguments(self, parameters: np.ndarray, run: np.ndarray, start: int, tasks: np.ndarray | None = None) -> tuple:
        members = np.minimum(np.arange(start, start + self.width), len(run) - 1)
        chosen: tuple[np.ndarray, ...] = parameters[..., members].astype(self._dtype), run[members].astype(np.int32)
        return self._chunk, self._unroll, self._objective.only(tasks), *chosen

    def compile_ahead(self) -> None:
        parameters = np.zeros((len(self.problem.sites), self.problem.layout.places.shape[1], 1))
        with jax.enable_x64(self._dtype is np.float64):
            COMPARISONS[self.level].ahead(*self.arguments(parameters, np.zeros(1), 0))

    def __call__(self, parameters: np.ndarray, run: np.ndarray, tasks: np.ndarray | None = None) -> list[Comparison]:
        """One comparison for each data set, for parameters ``[site, parameter, model]``.

        If ``tasks`` ``[task]`` is given, only the comparisons of those that are true in it are valid.
        """
        with jax.enable_x64(self._dtype is np.float64):
            starts, function = range(0, len(run), self.width), COMPARISONS[self.level]
            parts = [jax.device_get(function(*self.arguments(parameters, run, start, tasks))) for start in starts]
        groups = jax.tree.map(lambda *x: np.concatenate(x, axis=-1)[..., : len(run)], *parts)
        found = {
            index: Comparison(*(x[row, : len(self.problem.data[index].x)] for x in group))
            for indices, group in zip(self._groups, groups, strict=True)
            for row, index in enumerate(indices)
        }
        return [found[index] for index in range(len(found))]

    def with_derivatives(
        self, parameters: np.ndarray, run: np.ndarray, tasks: np.ndarray | None = None
    ) -> list[Comparison]:
        """With finite differences, in one batch. The slope is 0 where only one of the two models has a prediction."""
        sites, size, count = parameters.shape
        steps = np.where(parameters > 0.5, -_STEP, _STEP)
        moved = parameters[:, :, None] + np.eye(size, size + 1, 1)[..., None] * steps[:, :, None]
        found = []
        for site, both in zip(
            self.problem.site_of, self(moved.reshape(sites, size, -1), np.tile(run, size + 1), tasks), strict=True
        ):
            residual, predicted = (x.reshape(-1, size + 1, count).swapaxes(0, 1) for x in both[:2])
            slopes = (residual[1:] - residual[0]) / steps[site, :, None]
            known = np.isfinite(slopes) & (np.isfinite(predicted[1:]) == np.isfinite(predicted[0]))
            found.append(Comparison(residual[0], predicted[0], np.where(known, slopes, 0)))
        return found

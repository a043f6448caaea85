"""Sampling the acceptable models. With the polish, a search finds its best model before it has met many of them."""

from dataclasses import replace

import numpy as np

from jaxseis.problems.evaluator import Evaluator
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.polishing import linearise
from jaxseis.solvers.search.runner import Outcome, Scorer, ensemble_capacity

# A search that has met this many needs no more.
_ENOUGH = 5000
# The walk ends when no parameter's spread has grown by this much in so many rounds, or else after about this much work.
_GROWTH, _WATCHED, _WORK = 1.1, 10, 1e8
_LEAST_ROUNDS, _MOST_ROUNDS = 25, 150
# With this many walkers placed for each parameter, their differences show which ways the data leave open.
_GUIDING = 10


def _ellipsoid(evaluate: Evaluator, best: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """For each task, the axes of the region in which the Gauss-Newton misfit rises by less than ``slack``."""
    curvature = linearise(evaluate, best, np.zeros(1, int))[2][:, 0] / np.maximum(slack, 1e-30)[:, None, None]
    # In directions that the data do not constrain, the unit box is the limit.
    values, vectors = np.linalg.eigh(curvature + 4 * np.eye(best.shape[-1]))
    return vectors / np.sqrt(np.maximum(values, 4))[:, None]


def _moved(walkers: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each by a multiple of the difference of two others (ter Braak 2006), which follows a valley round its bends."""
    a, b = walkers[rng.integers(len(walkers), size=(2, count))]
    return walkers[np.arange(count) % len(walkers)] + rng.uniform(0.4, 3, (count, 1)) / np.sqrt(2 * a.shape[1]) * (
        a - b
    )


def usual_rounds(plan: SearchPlan) -> int:
    """How many rounds the walk usually takes. A search whose size is given mostly finds enough models without it."""
    return _LEAST_ROUNDS * plan.stops_early


def sample_acceptable_models(plan: SearchPlan, outcome: Outcome, evaluate: Evaluator) -> Outcome:
    """Walk through the acceptable region, from the models that the search met and others drawn round the best."""
    ensembles, capacity = outcome.ensembles(plan.threshold), ensemble_capacity(plan)
    enough = all(len(ensemble.cost) >= min(_ENOUGH, capacity) for ensemble in ensembles)
    if not plan.settings.polish or plan.is_scan or enough:
        return outcome
    best, least = outcome.best_parameters, outcome.misfit.min(axis=1)
    limits = np.array([plan.threshold.above(cost) for cost in least])
    axes, size = _ellipsoid(evaluate, best, limits - least), np.ones(len(best))

    score, archives, rng = Scorer(plan), list(outcome.archives), np.random.default_rng([plan.settings.seed, 2])
    count, unknowns = score.count, best.shape[-1]
    walkers, spreads = [rng.permutation(ensemble.parameters)[:count] for ensemble in ensembles], []
    for _ in range(int(np.clip(_WORK / (count * plan.work()), _LEAST_ROUNDS, _MOST_ROUNDS))):
        # Dropping two coordinates of a point on a sphere leaves one that is uniform in the ball.
        ball = rng.standard_normal((len(best), count, unknowns + 2))
        steps = (ball / np.linalg.norm(ball, axis=-1, keepdims=True))[..., :unknowns] @ axes.swapaxes(1, 2)
        guided = [len(own) >= min(_GUIDING * unknowns, count) for own in walkers]
        drawn = best + size[:, None, None] * steps
        for task in np.flatnonzero(guided).tolist():
            drawn[task] = _moved(walkers[task], count, rng)
        drawn = np.clip(1 - np.abs(1 - np.abs(drawn)), 0, 1)
        costs = score(drawn)
        good = costs <= limits[:, None]
        for task, own in enumerate(walkers):
            archives[task] = archives[task].merged(drawn[task], costs[task], limits[task], capacity)
            stayed = own[~good[task, : len(own)]] if guided[task] else own
            walkers[task] = np.concatenate([stayed, drawn[task, good[task]]])[:count]
        size *= np.where(good.mean(axis=1) < 0.05, 0.7, 1)
        spreads.append([own.std(axis=0) for own in walkers])
        if len(spreads) >= _LEAST_ROUNDS and np.all(spreads[-1] <= _GROWTH * np.array(spreads[-1 - _WATCHED])):
            break
    return replace(outcome, archives=archives, evaluations=outcome.evaluations + len(spreads) * len(best) * count)

"""The number of layers, ranked by AIC and BIC."""

from dataclasses import replace
from typing import Any, cast

import jax
import numpy as np

from jaxseis.core.ranges import Range
from jaxseis.priors.bounds import Bounds, Law, Layer
from jaxseis.priors.given_layers import GivenLayers
from jaxseis.problems.layered import LayeredProblem
from jaxseis.problems.misfit import Variation
from jaxseis.results.result import Study
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.search.plan import SearchPlan
from jaxseis.solvers.search.runner import solve
from jaxseis.solvers.studies.settings import Studies

_NOTHING = 1e-9


def obstacle(problem: LayeredProblem) -> str | None:
    if not isinstance(prior := problem.priors[0], GivenLayers) or not all(data.any_layering for data in problem.data):
        return "it needs Layers as the prior, and data that can be predicted for any number of layers"
    layers = prior.bounds.layers
    if len(problem.sites) > 1 or len(layers) < 2 or any(layer.sublayers > 1 for layer in layers):
        return "it needs exactly one site with uniform layers over the half-space"
    if any(p.kind in ("vp", "density", "ratio", "poisson", "qp", "qs", "xi") for p in problem.parameters[0]):
        return (
            "it varies Vs and thickness only, so Vp, density, xi and each layer's Q must be fixed or follow a relation"
        )
    if not all(isinstance(layer.vp, str) for layer in layers[:-1]):
        return "it needs Vp to follow from Vs, by a relation or a ratio"
    ways = {(x.vp, x.density if isinstance(x.density, str) else "", x.qp is None, x.qs is None) for x in layers[:-1]}
    if len(ways) > 1 or len({x.xi is None for x in layers[:-1]}) > 1:
        return "it needs Vp, density, Q and xi given in the same way in all layers above the half-space"
    return None


def stack(prior: GivenLayers, count: int, most: int) -> Bounds:
    """``count`` layers, half-space included, free within the envelope of the user's bounds.

    Layers of no thickness on top make up ``most``, so that all counts share one compiled search.
    """
    *upper, half_space = prior.bounds.layers
    spanned = prior.models(prior.spanning_points(256))
    vs = Range(min(layer.vs.value.low for layer in upper), max(layer.vs.value.high for layer in upper))
    vs = Range(vs.low, max(vs.high, vs.low + _NOTHING))
    deepest = float(spanned.thickness.sum(axis=1).max())
    thickness = Range(min(float(spanned.thickness[:, :-1].min()), deepest / most / 2), np.inf)

    def like(position: float, **changes: Any) -> Layer:
        """The user's layer at the same relative position gives the other properties."""
        return replace(upper[int(position * len(upper))], **changes)

    real = [
        like((i + 0.5) / (count - 1), vs=Law(vs), thickness=thickness, depth=Range(0, deepest))
        for i in range(count - 1)
    ]
    void = like(0, vs=Law(Range(vs.low, vs.low + _NOTHING)), thickness=Range(0, _NOTHING), depth=Range(0, deepest))
    ranges = np.array([layer.vs.value for layer in prior.bounds.layers])
    rising = prior.bounds.increasing == 0 or bool(
        np.all(np.diff(ranges, axis=0) >= 0) and np.ptp(ranges[:-1], axis=0).any()
    )
    return replace(
        prior.bounds,
        layers=(*[void] * (most - count), *real, half_space),
        increasing=0 if rising else None,
        shared=(),
    )


def study(plan: SearchPlan, best: np.ndarray, settings: Studies, monitor: Monitor) -> Study:
    problem = plan.problem
    counts, runs = np.array(settings.layers), plan.budget.runs
    prior = cast(GivenLayers, problem.priors[0])
    variants = [GivenLayers(stack(prior, count, counts.max()), problem.data) for count in counts]
    space = jax.tree.map(lambda *x: np.repeat(np.concatenate(x, axis=-1), runs, axis=-1), *(v.space for v in variants))
    # A likelihood counts every sample alike, whichever curve it is in. A dense log counts as its blocks.
    samples = [np.count_nonzero((x.thinned() if x.kind == "log" else x).shares()) for x in problem.data]
    weights = [np.array([n / data.shares().sum()]) for n, data in zip(samples, problem.data, strict=True)]
    batch = replace(plan, problem=replace(problem, priors=(variants[-1],))).changed(runs=runs * len(counts))
    outcome, _ = solve(batch, Variation(weight=weights, space=space), monitor, "layers")

    misfits = outcome.misfit[0].reshape(len(counts), runs)
    parameters = outcome.parameters[0].reshape(len(counts), runs, -1)[np.arange(len(counts)), misfits.argmin(axis=1)]
    models = [variant.models(g[None]) for variant, g in zip(variants, parameters, strict=True)]
    n, free = sum(samples), len(variants[-1].parameters) - 2 * (counts.max() - counts)
    # Sigma is known only up to a common factor, which is estimated with the rest.
    deviance = n * np.log(np.maximum(misfits.min(axis=1), 1e-300))
    aic, bic = deviance + 2 * free, deviance + np.log(n) * free
    thickness, vs = (np.concatenate([getattr(model, name) for model in models]) for name in ("thickness", "vs"))
    table = {"layers": counts, "parameters": free, "misfit": misfits.min(axis=1), "delta_aic": aic - aic.min()}
    table |= {"delta_bic": bic - bic.min(), "basement_depth_km": thickness.sum(axis=1)}
    finding = (
        f"AIC prefers {counts[aic.argmin()]} layers and BIC prefers {counts[bic.argmin()]}, counting the half-space."
    )
    return Study([finding], {"summary": table}, {"thickness": thickness, "vs": vs})

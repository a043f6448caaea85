"""The training set: models from the priors of a survey's sites, with their curves from the exact physics."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.core.layers import below_water
from jaxseis.forward.batching import pick
from jaxseis.solvers.amortised.grid_curves import GridCurves, models_of, space_of
from jaxseis.solvers.amortised.quantities import Quantities, events_of, products_of
from jaxseis.solvers.amortised.sites import NEAR, Described, Station, squared_distances
from jaxseis.solvers.monitor import Monitor
from jaxseis.storage import hdf5

# A round draws at most this many models from each template's prior.
_ROUND = 64
# The drawing stops when this many times the wanted number have been drawn, however few are near the data.
_MOST_DRAWS = 12
_FEWEST = 500


class Simulations(NamedTuple):
    """Each has a first axis of models."""

    parameters: np.ndarray
    curves: np.ndarray  # logarithms at the nodes; NaN where the mode is missing or hidden
    template: np.ndarray  # the site from whose prior it was drawn
    quantities: np.ndarray  # without the noise
    events: np.ndarray


def _round(
    templates: Sequence[Station],
    sites: Described,
    forward: GridCurves,
    quantities: Quantities,
    each: int,
    seed: list[int],
) -> Simulations:
    """Those of ``each`` models from every template's prior whose curves are near some template's.

    A model that is far from all the data has no weight in any site's posterior, so leaving it out changes none.
    """
    rng, spaces = np.random.default_rng(seed), [station.prior.space for station in templates]
    parameters = np.hstack([space.draw(rng, each) for space in spaces]).astype(np.float32)
    template = np.repeat(np.arange(len(spaces)), each)
    models, kept = models_of(spaces, template, parameters), np.arange(len(template))
    curves = np.full((len(kept), forward.grid.size), np.nan, np.float32)
    near = np.ones((len(kept), len(spaces)), bool)
    for channel in forward.cheapest_first():
        part = forward.grid.slices[channel]
        curves[kept, part] = forward.predict(pick(models, kept), [channel])[:, part]
        share = np.count_nonzero(sites.weights[:, part], axis=1) / np.count_nonzero(sites.weights, axis=1).clip(1)
        squares = squared_distances(sites.values[:, part], sites.weights[:, part], curves[kept, part])
        near &= (NEAR**2 * share).astype(np.float32) >= squares.T
        kept, near = kept[some := near.any(axis=1)], near[some]
        if not len(kept):
            kept, near = np.zeros(1, int), np.ones((1, len(spaces)), bool)  # one model, so that no array is empty
    kept = rng.permutation(kept)
    ground, sensed = below_water(pick(models, kept)), np.array([own.depths() for own in templates])
    products = products_of(space_of(spaces, template[kept]), parameters[:, kept], ground, sensed[template[kept]])
    labels = quantities.of_models(ground, products, rng), events_of(ground, products)
    return Simulations(parameters.T[kept], curves[kept], template[kept], *labels)


def simulate(
    templates: Sequence[Station],
    sites: Described,
    forward: GridCurves,
    quantities: Quantities,
    wanted: int,
    seed: int,
    monitor: Monitor,
) -> tuple[Simulations, int]:
    """About ``wanted`` simulations in random order, and the number that were drawn. ``sites`` are the templates."""
    rounds: list[Simulations] = []
    each, kept, drawn = int(np.clip(wanted // len(templates), 1, _ROUND)), 0, 0
    while kept < wanted and drawn < _MOST_DRAWS * wanted:
        monitor.progress("simulating", max(kept, drawn / _MOST_DRAWS), wanted)
        if saved := monitor.restored(stage := f"simulations {len(rounds) + 1}"):
            rounds.append(hdf5.from_tree(Simulations, saved))
        else:
            rounds.append(_round(templates, sites, forward, quantities, each, [seed, 1, len(rounds)]))
            monitor.keep(stage, rounds[-1])
        kept, drawn = kept + len(rounds[-1].curves), drawn + each * len(templates)
    monitor.progress("simulating", 1, 1)
    if kept < _FEWEST:
        raise InputError(
            f"model: only {kept} of {drawn:,} models from the prior have curves that resemble the observed ones, which "
            "is too few to train on; check the units and the modes of the data, and the ranges in [model]"
        )
    return Simulations(*map(np.concatenate, zip(*rounds, strict=True))), drawn

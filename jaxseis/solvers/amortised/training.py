"""Train the network on simulations with fresh noise, and measure its coverage on simulations that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.algorithms import quantile_network
from jaxseis.algorithms.quantile_network import Examples, Training
from jaxseis.forward.batching import pick
from jaxseis.forward.devices import device_count
from jaxseis.problems.noise import drawn_errors
from jaxseis.results.result import Table
from jaxseis.solvers.amortised.estimator import Estimator, Scaling
from jaxseis.solvers.amortised.frequency_grid import FrequencyGrid, Placed
from jaxseis.solvers.amortised.grid_curves import GridCurves
from jaxseis.solvers.amortised.quantities import Quantities
from jaxseis.solvers.amortised.simulation import Simulations, simulate
from jaxseis.solvers.amortised.sites import Described, Station, described, prior_name
from jaxseis.solvers.monitor import Monitor
from jaxseis.storage import hdf5

_ERRORS = 256  # draws of the noise for each template
# A batch has this many models for each of its templates. A call to the device takes this many batches.
_MODELS, _TEMPLATES, _STEPS = 8, 64, 50
_HELD_OUT, _MOST_HELD_OUT = 0.1, 10_000
_STORED = 1 << 17
_LEAST_SPREAD = 0.02  # of a logarithm: smaller differences are not magnified further


class Measurements(NamedTuple):
    """How each template would measure a simulated curve. Each has a first axis of templates."""

    sites: Described
    resampling: np.ndarray  # [node, node]: from the grid to the site's samples and back
    errors: np.ndarray  # [draw, node]
    noise: np.ndarray  # [draw, quantity]: the level and the correlation length of those errors, as logarithms


def _drawn(
    station: Station, placed: Placed, quantities: Quantities, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    draws = [drawn_errors(data, _ERRORS, rng) for data in station.curves]
    noise = np.full((_ERRORS, 2, quantities.channels), np.nan)
    for channel, own in zip(placed.channels, draws, strict=True):
        noise[:, :, channel] = np.column_stack([own.levels, own.lengths])
    errors = np.hstack([own.errors for own in draws]) @ placed.to_nodes.T + 0 * placed.values
    logarithms = np.log(noise.reshape(_ERRORS, -1) + quantities.offsets()[quantities.noise])
    return tuple(x.astype(np.float32) for x in ((placed.to_nodes @ placed.to_samples).T, errors, logarithms))


def _measurements(grid: FrequencyGrid, templates: Sequence[Station], quantities: Quantities, seed: int) -> Measurements:
    rng, placed = np.random.default_rng([seed, 2]), [grid.placed(station.curves) for station in templates]
    rows = [_drawn(station, own, quantities, rng) for station, own in zip(templates, placed, strict=True)]
    return Measurements(described(templates, placed), *map(np.array, zip(*rows, strict=True)))


class _Observed(NamedTuple):
    """Simulations as some templates would have measured them, ``[example, column]``."""

    values: np.ndarray
    rows: np.ndarray  # [example]: of the simulations
    template: np.ndarray  # [example]: whose band and sigmas it has
    noise: np.ndarray
    is_possible: np.ndarray  # [example]: whether the model has every mode that the template measures


def _observed(curves: np.ndarray, how: Measurements, rows: np.ndarray, rng: np.random.Generator) -> _Observed:
    """For ``rows`` ``[group, model]`` of ``curves``. Each group takes one template, at random."""
    template, draw = rng.integers(len(how.errors), size=len(rows)), rng.integers(_ERRORS, size=rows.shape)
    resampling, own = how.resampling[template], curves[rows]
    missing = np.isnan(own)
    is_possible = ~np.any(missing & resampling.any(axis=2, keepdims=True).mT, axis=2)
    sign = rng.choice(np.array([-1, 1], np.float32), (*rows.shape, 1))
    values = np.where(missing, 0, own) @ resampling + sign * how.errors[template[:, None], draw]
    noise = how.noise[template[:, None], draw].reshape(rows.size, -1)
    return _Observed(
        values.reshape(rows.size, -1), rows.ravel(), template.repeat(rows.shape[1]), noise, is_possible.ravel()
    )


def _setting(setting: np.ndarray, conditions: int, observed: _Observed, simulations: Simulations) -> np.ndarray:
    """The band and the sigmas of the template that measured each example, and the prior that its model came from."""
    own = simulations.template[observed.rows]
    return np.hstack([setting[observed.template, :-conditions], setting[own, -conditions:]])


def _mean_and_spread(values: np.ndarray, least: float) -> np.ndarray:
    """Of each column, without its NaNs."""
    masked = np.ma.masked_invalid(values)
    return np.array([masked.mean(axis=0).filled(0), masked.std(axis=0).filled(0) + least], np.float32)


def _scaling(simulations: Simulations, how: Measurements, rng: np.random.Generator) -> Scaling:
    found = _observed(simulations.curves, how, rng.integers(len(simulations.curves), size=(2048, _MODELS)), rng)
    found = pick(found, found.is_possible)
    centre = _mean_and_spread(found.values, 0)[0]
    centred = np.nan_to_num(found.values - centre)
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    whitening = (directions / np.sqrt(variances + _LEAST_SPREAD**2) @ directions.T).astype(np.float32)
    quantities = np.hstack([simulations.quantities[found.rows], found.noise])
    return Scaling(centre, whitening, _mean_and_spread(how.sites.setting(), 0.5), _mean_and_spread(quantities, 0.02))


def _batches(simulations: Simulations, how: Measurements, scaling: Scaling, seed: list[int]) -> Examples:
    rng, size = np.random.default_rng(seed), _TEMPLATES + -_TEMPLATES % device_count()
    rows = rng.integers(len(simulations.curves), size=(_STEPS * size, _MODELS))
    found = _observed(simulations.curves, how, rows, rng)
    setting = _setting(scaling.of_setting(how.sites.setting()), how.sites.conditions.shape[1], found, simulations)
    quantities = np.hstack([simulations.quantities[found.rows], found.noise])
    # A model that lacks a measured mode cannot have given the data, so it is not learned.
    void = np.where(found.is_possible, 0, np.nan).astype(np.float32)[:, None]
    examples = Examples(
        np.hstack([scaling.of_values(found.values), setting]),
        (quantities - scaling.quantities[0]) / scaling.quantities[1] + void,
        simulations.events[found.rows] + void,
    )
    return jax.tree.map(lambda x: x.reshape(_STEPS, size * _MODELS, -1), examples)


def _trained(
    simulations: Simulations, how: Measurements, scaling: Scaling, steps: int, seed: int, monitor: Monitor
) -> Training:
    """Each call's batches follow from the seed and the step alone, so a resumed run takes the same ones."""
    if saved := monitor.restored("training"):
        state = hdf5.from_tree(Training, saved)
    else:
        sizes = len(scaling.centre) + scaling.setting.shape[1], scaling.quantities.shape[1], simulations.events.shape[1]
        state = quantile_network.untrained(*sizes, np.random.default_rng([seed, 3]))
    batches = _batches(simulations, how, scaling, [seed, 4, state.step])
    for step in range(state.step, steps, _STEPS):
        monitor.progress("training", step, steps)
        with jax.enable_x64(False):
            running = quantile_network.advance(state._replace(step=np.int32(step)), batches, np.float32(steps))
        batches = _batches(simulations, how, scaling, [seed, 4, step + _STEPS])  # while the devices work
        state = jax.device_get(running)._replace(step=step + _STEPS)
        monitor.keep("training", state)
    monitor.progress("training", 1, 1)
    return state


def _coverage(estimator: Estimator, held_out: Simulations, how: Measurements, rng: np.random.Generator) -> Table:
    """How often the 90 % intervals hold the true Vs and products, among the simulations that have the product."""
    found = _observed(held_out.curves, how, np.arange(len(held_out.curves))[:, None], rng)
    found, quantities = pick(found, found.is_possible), estimator.quantities
    setting = _setting(how.sites.setting(), how.sites.conditions.shape[1], found, held_out)
    low, middle, high = estimator.infer(found.values, setting).quantiles[..., : quantities.products.stop].swapaxes(0, 1)
    truth = np.exp(held_out.quantities[found.rows]) - quantities.offsets()[: quantities.products.stop]
    truth, known = np.maximum(truth, 0), np.isfinite(truth)
    slack = 1e-3 * quantities.offsets()[: quantities.products.stop]  # a depth of 0 is not rounded out of its interval
    widths = np.ma.masked_array((high - low) / np.maximum(middle, 1e-9), ~known)
    table = {
        "quantity": np.array(["Vs"] * len(quantities.depths) + quantities.names),
        "depth_km": np.append(quantities.depths, np.full(len(quantities.names), np.nan)),
        "coverage": np.sum((low - slack <= truth) & (truth <= high + slack), axis=0) / known.sum(axis=0).clip(1),
        "width": np.ma.median(widths, axis=0).filled(np.nan),
        "simulations": known.sum(axis=0),
    }
    return pick(table, table["simulations"] >= 50)


def train(
    templates: Sequence[Station],
    forward: GridCurves,
    quantities: Quantities,
    sizes: tuple[int, int],
    seed: int,
    monitor: Monitor,
) -> Estimator:
    """``sizes`` are the numbers of simulations and of steps."""
    how, rng = _measurements(forward.grid, templates, quantities, seed), np.random.default_rng([seed, 5])
    every, drawn = simulate(templates, how.sites, forward, quantities, sizes[0], seed, monitor)
    count, steps = min(int(_HELD_OUT * len(every.curves)), _MOST_HELD_OUT), sizes[1] + -sizes[1] % _STEPS
    held_out, simulations = pick(every, np.s_[:count]), pick(every, np.s_[count:])
    scaling, setting = _scaling(simulations, how, rng), how.sites.setting()[:, forward.grid.size :]
    estimator = Estimator(
        forward.grid,
        prior_name(templates[0].prior),
        quantities,
        scaling,
        _trained(simulations, how, scaling, steps, seed, monitor).layers,
        np.array([np.fmin.reduce(setting), np.fmax.reduce(setting)]),
        how.sites.bands(forward.grid),
        simulations.parameters[:_STORED].copy(),
        simulations.curves[:_STORED].copy(),
        {},
        len(simulations.curves),
        drawn,
    )
    return replace(estimator, coverage=_coverage(estimator, held_out, how, rng))

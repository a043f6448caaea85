"""Radial anisotropy: the errors of Love waves, and how often Love and Rayleigh curves are said to disagree.

Usage: python -m experiments.anisotropy [SEED [SITES]]
"""

import os
import sys
import time

import jax
import numpy as np

import jaxseis as js
from benchmarks.measure import row, table
from experiments import sites
from jaxseis.appraisal.love_rayleigh import disagreement
from jaxseis.core.layers import tops
from jaxseis.results.columns import with_layers
from tests import love_waves

_LAYERS = 65  # all true models are padded to one size


def crust(rng, number):
    return sites.crust(rng, number)[0]


def slow_crust(rng, number):
    """The middle crust is 8 to 20 % slower than the upper."""
    model = crust(rng, number)
    factor = np.where(np.arange(len(model.vs)) == 2, rng.uniform(0.8, 0.92) * model.vs[1] / model.vs[2], 1)
    return model._replace(vs=model.vs * factor, vp=model.vp * factor)


def soil(rng, number):
    return sites.soil_site(rng, number)[0]


def slow_soil(rng, number):
    """Three neighbouring layers lose 25 to 45 % of their Vs."""
    model, first = soil(rng, number), rng.integers(2, 7)
    return model._replace(vs=model.vs * np.where(np.abs(np.arange(12) - first - 1) < 2, rng.uniform(0.55, 0.75), 1))


def borehole_log(rng, number):
    return sites.measured_site(rng, number)[0]


def curves(model, xi, rng, errors):
    """Phase velocities with errors of a size within ``errors``, which are white, correlated or smooth. Sigma is
    stated to within a factor of 1.5, or for a quarter of the sites not at all."""
    crustal, found = model.vs[-1] > 4, []
    xi, model = np.pad(xi, (0, _LAYERS - len(xi)), "edge"), with_layers(model, _LAYERS)
    size, length, power = rng.uniform(*errors), rng.choice([1e-3, 0.15, 0.3, 0.5]), rng.choice([1, 2])
    sigma = size * 1.5 ** rng.uniform(-1, 1) if rng.random() < 0.75 else None
    for wave in ("rayleigh", "love"):
        periods = np.geomspace(*((8, 85 if wave == "rayleigh" else 50) if crustal else (0.02, 0.5)), 32)
        with jax.enable_x64(True):
            c = np.asarray(js.phase_velocity(model, periods, wave, spherical=crustal, xi=xi))
        correlation = np.exp(-(np.abs(np.log(periods[:, None] / periods) / length) ** power)) + 1e-3 * np.eye(32)
        kept = np.isfinite(c) & (crustal | (c * periods < 0.12))
        c = (c * np.exp(size * np.linalg.cholesky(correlation) @ rng.standard_normal(32)))[kept]
        found.append(
            js.Dispersion(period=periods[kept], velocity=c, sigma=sigma and sigma * c, wave=wave, spherical=crustal)
        )
    return found


def everywhere(xi):
    return lambda model: np.full(len(model.vs), xi)


def in_crust(model):
    return np.where(np.arange(len(model.vs)) < 4, 1.1, 1)


def in_mantle(model):
    return np.where((np.arange(len(model.vs)) >= 4) & (tops(model) < 220), 1.1, 1)


GOOD, FAIR, SOIL = (0.002, 0.006), (0.006, 0.015), (0.01, 0.05)
CASES = [
    (crust, GOOD, "1", everywhere(1.0)),
    (crust, FAIR, "1", everywhere(1.0)),
    (slow_crust, GOOD, "1", everywhere(1.0)),
    (slow_crust, FAIR, "1", everywhere(1.0)),
    (soil, SOIL, "1", everywhere(1.0)),
    (slow_soil, SOIL, "1", everywhere(1.0)),
    *([(borehole_log, SOIL, "1", everywhere(1.0))] if "JAXSEIS_FIELD_DATA" in os.environ else []),
    (crust, GOOD, "1.1", everywhere(1.1)),
    (crust, FAIR, "1.1", everywhere(1.1)),
    (crust, GOOD, "0.9", everywhere(0.9)),
    (crust, GOOD, "1.1 in the crust", in_crust),
    (crust, GOOD, "1.1 in the mantle", in_mantle),
    (soil, SOIL, "1.4", everywhere(1.4)),
]


def forward_errors():
    model, xi, periods, modes = love_waves.CRUST, love_waves.XI, np.geomspace(2, 60, 30), [0, 1, 2]
    two = jax.tree.map(lambda x: x[[1, -1]], model)
    exact = [[love_waves.one_layer(two, [1.3, 0.9], period, mode) for period in periods] for mode in modes]
    phase, group = np.stack([love_waves.finite_elements(model, xi, period, 3) for period in periods], axis=-1)
    table("Love modes 0 to 2, against", "Largest relative error")
    with jax.enable_x64(True):
        for name, found, expected in (
            ("the period equation", js.phase_velocity(two, periods, "love", modes, xi=[1.3, 0.9]), exact),
            ("finite elements, phase", js.phase_velocity(model, periods, "love", modes, xi=xi), phase),
            ("finite elements, group", js.group_velocity(model, periods, "love", modes, xi=xi), group),
        ):
            row(name, f"{np.nanmax(np.abs(np.asarray(found) / expected - 1)):.1e}")


def rates(seed, count):
    table("Ground", "Errors (%)", "xi", "Sites", "Said to disagree", "CPU s a site, median")
    for case, (ground, errors, name, xi) in enumerate(CASES):
        rng, said, seconds = np.random.default_rng([seed, case]), 0, []
        for number in range(seed * count, (seed + 1) * count):
            model = ground(rng, number)
            data, start = curves(model, xi(model), rng, errors), time.process_time()
            said += len(disagreement(data, model))
            seconds.append(time.process_time() - start)
        span = f"{100 * errors[0]:g} to {100 * errors[1]:g}"
        row(ground.__name__.replace("_", " "), span, name, count, said, f"{np.median(seconds):.2f}")


if __name__ == "__main__":
    forward_errors()
    rates(*(int(x) for x in [*sys.argv[1:], *(2, 30)[len(sys.argv) - 1 :]]))

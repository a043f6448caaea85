"""Sites that are not from the sampler's prior. Each function returns the true model and its data sets."""

import csv
import os
from functools import cache
from pathlib import Path

import jax
import numpy as np

import jaxseis as js
from experiments.common import measured
from jaxseis.core.layers import brocher_vp, mean_vs, nafe_drake_density
from jaxseis.core.smoothing import Smoothing
from tests.helpers import member, soils

_MEASURED_LAYERS = 64


def _uneven_layers(rng, depth, surface, exponent, rock):
    """Eleven layers, thicker with depth, that scatter by 12 % round a power law of depth; and the half-space."""
    thickness = depth * rng.dirichlet(np.geomspace(0.7, 4, 11) + 0.5)
    vs = surface * (1 + 1000 * (np.cumsum(thickness) - thickness / 2)) ** exponent * np.exp(rng.normal(0, 0.12, 11))
    return np.append(thickness, 0), np.append(np.minimum(vs, rock / 1.25), rock)


def _soil(rng, h, vs):
    wet = np.cumsum(h) - h > rng.uniform(0, 0.01)
    return js.LayeredModel(h, np.maximum(rng.uniform(1.7, 2.2) * vs, 1.5 * wet), vs, 1.7 + 0.3 * vs)


def _soil_curve(model, rng):
    return measured(model, rng, (1, 50), rng.uniform(0.09, 0.2), rng.uniform(0.1, 0.5), rng.random() < 0.3)


def _stack(model, rng, times, noise):
    """A receiver function whose noise went through its filter, and is within ``noise`` times its peak."""
    step = times[1] - times[0]
    with jax.enable_x64(True):
        trace = np.asarray(js.receiver_function(model, times, 0.06, gauss=2.5))
    pulse = np.exp(-((2.5 * np.arange(-2, 2.01, step)) ** 2))
    errors = np.convolve(rng.standard_normal(len(times) + len(pulse) - 1), pulse / np.linalg.norm(pulse), "valid")
    points = {"time_s": times, "amplitude": trace + rng.uniform(*noise) * np.abs(trace).max() * errors}
    return {"kind": "receiver_function", "table": points, "gauss": 2.5, "slowness": 0.06}


def soil_site(rng, number):
    """Half follow a power law, 15 to 120 m deep, and half are a random walk of thin layers down to some 45 m."""
    if rng.random() < 0.5:
        model = member(soils(1, 12, rng.integers(1 << 30)), 0)
    else:
        shape = 0.015 * 8 ** rng.random(), *rng.uniform([0.09, 0.1, 0.7], [0.25, 0.3, 1.5])
        model = _soil(rng, *_uneven_layers(rng, *shape))
    return model, [_soil_curve(model, rng)]


def basin(rng, number):
    """0.5 to 3 km deep, with a dispersion curve up to 15 Hz and a receiver function."""
    h, vs = _uneven_layers(rng, 0.5 * 6 ** rng.random(), *rng.uniform([0.12, 0.22, 2.8], [0.25, 0.33, 3.4]))
    vp = brocher_vp(vs) * rng.uniform(0.95, 1.05)
    model = js.LayeredModel(h, vp, vs, nafe_drake_density(vp), 100 * vp, 50 * vs)
    stack = _stack(model, rng, np.arange(-2, 12, 0.05), (0.03, 0.1)) | {"sigma": 0.05}
    return model, [measured(model, rng, (0.15, 15), 12, rng.uniform(0.1, 0.5), rng.random() < 0.3), stack]


@cache
def _measured_profiles(least_depth):
    """Thickness and Vs of the field data's profiles that reach this depth in m: one for each place, shuffled."""
    folder, found = Path(os.environ["JAXSEIS_FIELD_DATA"]) / "measured-profiles", {}
    for name in ("sfba", "utah_wfcvm"):
        layers, sites = (
            list(csv.DictReader((folder / f"{name}{x}.csv").read_text().splitlines())) for x in ("", "_sites")
        )
        for site in sites:
            if float(site["depth_m"]) >= least_depth and int(site["layers"]) < _MEASURED_LAYERS:
                rows = [(row["thickness_m"], row["vs_m_s"]) for row in layers if row["site"] == site["site"]]
                found.setdefault((name, site["place"]), np.array(rows, float).T / 1000)
    profiles = list(found.values())
    return [profiles[index] for index in np.random.default_rng(0).permutation(len(profiles))]


def _measured_model(rng, number, least_depth):
    """The half-space is a tenth faster than the fastest layer. All models are padded to one size."""
    profiles = _measured_profiles(least_depth)
    h, vs = profiles[number % len(profiles)]
    padding = (0, _MEASURED_LAYERS - len(h))
    return _soil(rng, np.pad(h, padding), np.pad(vs, padding, constant_values=1.1 * vs.max()))


def measured_site(rng, number):
    """A measured profile at least 30 m deep, with the dispersion curve of a ``soil_site``."""
    model = _measured_model(rng, number, 30)
    return model, [_soil_curve(model, rng)]


def borehole(rng, number):
    """A measured profile with a sensor at its base, and a ratio that no single 1D model gives.

    It is the mean over 30 columns whose layers and travel times scatter round the profile's. A part of the borehole's
    motion is incoherent, Q rises with frequency, and a sensor's gain is wrong.
    """
    model = _measured_model(rng, number, 60)
    depth, f = model.thickness.sum(), np.geomspace(0.3, 20, 100)
    smoother = Smoothing("konno_ohmachi", 40).smoother(f, 0.008)
    scatter = rng.uniform(0.05, 0.2)
    vs = model.vs * np.exp(scatter * (rng.standard_normal((30, len(model.vs))) + 0.5 * rng.standard_normal((30, 1))))
    columns = model._replace(vs=vs, qs=1000 * vs / rng.uniform(10, 40), q_exponent=rng.uniform(0, 0.8) + 0 * vs)
    with jax.enable_x64(True):
        below = 1 / np.abs(js.sh_transfer(columns, smoother.frequencies, reference=depth))
    x = 4 * depth * smoother.frequencies / mean_vs(model, depth)
    below = np.sqrt(np.mean(below**2, axis=0) + rng.uniform(0, 0.2) ** 2 * x**2 / (1 + x**2))
    errors = 0.1 * rng.standard_normal() + smoother.matrix @ rng.normal(0, 0.25, len(x))
    points = {"frequency_hz": f, "ratio": np.exp(errors) / (smoother.matrix @ below)}
    return model, [{"kind": "spectral_ratio", "table": points, "depth": depth, "smoothing": 40, "sigma": 0.2}]


def _crustal_model(rng):
    """Four layers of crust, of which the first is sediment in half, on four of mantle. The Moho is 22 to 55 km deep.

    In a third, the mantle starts at 4.2 to 4.3 km/s and steps up below.
    """
    top = rng.uniform([0.5, 1.5], [3, 2.8]) if rng.random() < 0.5 else rng.uniform([1, 2.9], [5, 3.3])
    h = [top[0], *(rng.uniform(22, 55) - top[0]) * rng.dirichlet([4, 4, 4]), *rng.uniform(20, 60, 3), 0]
    lid, steps = (rng.uniform(4.2, 4.3), (0.2, 0.4)) if rng.random() < 1 / 3 else (rng.uniform(4.3, 4.7), (-0.3, 0.2))
    mantle = lid + np.cumsum([0, rng.uniform(*steps), rng.uniform(-0.25, 0.15), rng.uniform(0.1, 0.35)])
    vs = np.array([top[1], *rng.uniform([3.25, 3.4, 3.65], [3.6, 3.8, min(4.05, lid - 0.3)]), *mantle.clip(4.1, 4.9)])
    vp = vs * np.repeat([1.75 + 0.25 * (top[1] < 2.8), rng.uniform(1.68, 1.82), rng.uniform(1.74, 1.82)], [1, 3, 4])
    return js.LayeredModel(np.array(h), vp, vs, 0.77 + 0.32 * vp)


def _long_curve(model, rng, wave="rayleigh", xi=None):
    """Phase velocities of 5 to 80 s, with correlated errors of 0.5 to 1.5 %."""
    periods = np.geomspace(5, 80, 24)
    with jax.enable_x64(True):
        velocity = np.asarray(js.phase_velocity(model, periods, wave, spherical=True, xi=xi))
    correlation = np.exp(-np.abs(np.log(periods[:, None] / periods)) / rng.uniform(0.1, 0.4))
    errors = rng.uniform(0.005, 0.015) * np.linalg.cholesky(correlation) @ rng.standard_normal(len(periods))
    points = {"period_s": periods, "velocity_km_s": velocity * np.exp(errors)}
    return {"kind": "dispersion", "table": points, "wave": wave, "sigma_relative": 0.01, "spherical": True}


def long_waves(rng, number):
    model = _crustal_model(rng)
    return model, [_long_curve(model, rng)]


def true_xi(number):
    """Of the crust and of the mantle. Every second site is isotropic."""
    return np.random.default_rng(number).uniform([0.92, 1.0], [1.2, 1.15]) if number % 2 else np.ones(2)


def anisotropic_crust(rng, number):
    model = _crustal_model(rng)
    return model, [_long_curve(model, rng, wave, true_xi(number).repeat(4)) for wave in ("rayleigh", "love")]


def crust(rng, number):
    """The receiver function has a wrong amplitude and baseline, besides its noise."""
    model, curves = long_waves(rng, number)
    stack = _stack(model, rng, np.arange(-3, 27, 0.1), (0.02, 0.06))
    trace = stack["table"]["amplitude"]
    stack["table"]["amplitude"] = rng.uniform(0.85, 1.15) * trace - rng.uniform(0, 0.04) * trace.max()
    return model, [*curves, stack]

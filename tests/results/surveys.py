"""A survey's result that is made from formulae: sediment over rock, with one deep basin."""

import json

import numpy as np

import jaxseis as js
from jaxseis.results.survey import Survey
from tests.helpers import DATA

BASIN = (34.0, -118.0)  # its latitude and longitude
SEDIMENT, ROCK, REACH, SHORT_REACH = 1.0, 3.0, 12.0, 4.0
PERIODS = np.geomspace(3, 16, 17)


def basement(latitude, longitude):
    """In km: 6 in the basin, and 0.5 far from it."""
    return 0.5 + 5.5 * np.exp(-(np.hypot(latitude - BASIN[0], longitude - BASIN[1]) ** 2) / 0.08)


def grid_points(step=0.1):
    """Latitudes and longitudes of a grid that lacks its north-eastern corner."""
    north, east = np.arange(33.5, 34.5001, step).round(6), np.arange(-118.5, -116.9999, step).round(6)
    latitude, longitude = (x.ravel() for x in np.meshgrid(north, east, indexing="ij"))
    keep = (latitude < 34.25) | (longitude < -117.35)
    return latitude[keep], longitude[keep]


def survey_result(latitude, longitude, profiles=4, layers=3, depths=61):
    """The first site is unreliable and fits worst, the second was sampled, and those in the south reach less deep."""
    count, rng, depth = len(latitude), np.random.default_rng(0), np.linspace(0, 15, depths)
    base, spread, every = basement(latitude, longitude), np.array([0.9, 1, 1.2]), np.arange(len(latitude))
    factors = np.append(1, rng.uniform(0.9, 1.1, profiles - 1))[:, None]
    vs = np.broadcast_to(np.append(np.full(layers - 2, SEDIMENT), [ROCK, ROCK]) * factors, (count, profiles, layers))
    thickness = base[:, None, None] * np.append(np.full(layers - 2, 1 / (layers - 2)), [0, 0]) * factors
    models = js.LayeredModel(*(x.astype(np.float32) for x in (thickness, 2 * vs, vs, 1.7 + vs / 3)))
    curve = (ROCK - (ROCK - SEDIMENT) * np.exp(-PERIODS / base[:, None])).ravel()
    misfit = np.where(every == 0, 9.0, rng.uniform(0.3, 1, count))

    def product(values, resolved):
        table = {key: values * x for key, x in zip(("best", "p05", "p50", "p95"), (1, *spread), strict=True)}
        return table | {"share": np.ones(count), "resolved": resolved}

    noise = {f"{name}_p{p}": np.ones(count) for name in ("level", "correlation") for p in ("05", "50", "95")}
    labels = {"kind": "dispersion", "name": "curves.csv", "sigma": "stated", "over": "ln f", "weight": 1.0}
    labels |= {"samples": len(PERIODS), "details": json.dumps({"wave": "rayleigh", "velocity": "phase"})}
    survey = Survey(
        sites={
            "site": np.array(["=<b>$a$, 1", *(f"s{n}" for n in every[1:])]),
            "method": np.where(every == 1, "mcmc", "amortised"),
            "quality": np.select([every == 0, every % 10 == 5], ["unreliable", "caution"], "good"),
            "misfit": misfit,
            "reach_km": np.where(latitude < 33.65, SHORT_REACH, REACH),
            "shallowest_km": np.full(count, 0.3),
            "converged": np.ones(count, bool),
        },
        positions={"latitude": latitude, "longitude": longitude},
        reasons={
            "site": (doubted := np.append(0, every[5::10])),
            "text": np.array([f"the noise is {n} times sigma" if n else "<i> is not fitted" for n in doubted]),
        },
        depth=depth,
        vs=(np.where(depth < base[:, None], SEDIMENT, ROCK)[:, None] * spread[:, None]).astype(np.float32),
        products={"basement depth": product(base, base > 1), "Vs30": product(0 * base + SEDIMENT, base < 0)}
        | {name: product(base * x, base > 1) for name, x in (("depth to Vs 2.5 km/s", 1), ("fundamental period", 4))},
        units={"basement depth": "km", "Vs30": "km/s", "depth to Vs 2.5 km/s": "km", "fundamental period": "s"},
        classes={"NEHRP": {"C": np.full(count, 0.25), "B": np.full(count, 0.75)}},
        models=models,
        misfits=(misfit[:, None] * np.linspace(1, 2, profiles)).astype(np.float32),
        curves={"site": every, "misfit": misfit} | {key: np.full(count, x) for key, x in labels.items()} | noise,
        samples={"x": np.tile(PERIODS, count), "observed": curve * rng.normal(1, 0.01, len(curve))}
        | {"sigma": 0.02 * curve, "mode": np.zeros(len(curve), int), "predicted": curve}
        | {"p05": 0.98 * curve, "p50": 1.001 * curve, "p95": 1.02 * curve},
    )
    provenance = js.load(DATA / "format1/posterior.h5").provenance
    return js.SurveyResult(
        sites=[],
        survey=survey,
        coverage={
            "quantity": np.array(["basement depth", "Vs", "Vs", "Vs"]),
            "depth_km": np.array([np.nan, 0.5, 2, 8]),
            "coverage": np.array([0.9, 0.88, 0.9, 0.92]),
            "width": np.array([0.5, 0.3, 0.2, 0.3]),
            "simulations": np.full(4, 2000),
        },
        prior=["Any ground."],
        prior_vs=np.outer([0.5, 2, 4], np.ones(depths)),
        method=["The network was trained on formulae."],
        estimator={"weights": [np.arange(6.0)]},
        misfit=float(misfit.mean()),
        run_misfits=misfit[:1],
        evaluations=1000,
        acceptable=count * profiles,
        warnings=[],
        provenance=type(provenance)(**vars(provenance) | {"units": "km", "title": "basin"}),
    )

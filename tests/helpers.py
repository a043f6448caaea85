import json
import tomllib
from pathlib import Path

import numpy as np

import jaxseis as js

DATA = Path(__file__).parent / "data"
EXAMPLES = Path(js.__file__).parent / "examples"
KANTO = js.LayeredModel(
    *np.array([[0.3, 1.0, 0.7, 0], [1.956, 2.4, 3.288, 4.62], [0.6, 1, 1.8, 3], [1.8, 2, 2.3, 2.5]])
)
PERIODS = np.geomspace(0.5, 4.5, 30)


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def model_of(case, dtype=float):
    return js.LayeredModel(*(np.array(case[key], dtype) if key in case else None for key in js.LayeredModel._fields))


def cast(model, dtype):
    return js.LayeredModel(*(None if x is None else np.asarray(x, dtype) for x in model))


def member(model, index):
    return js.LayeredModel(*(None if x is None else x[index] for x in model))


def damped(model, a=15):
    return model._replace(qp=1000 * model.vp / a, qs=1000 * model.vs / a)


def kanto_box(count, seed=0):
    """Half of the models lie on corners of the box."""
    unit = np.random.default_rng(seed).random((count, 2, 4))
    unit[::2] = unit[::2].round()
    vs = [0.3, 0.8, 1.5, 3] + unit[:, 0] * [0.5, 1, 0.5, 0]
    return js.LayeredModel(
        [0.1, 0.1, 0.1, 0] + unit[:, 1] * [0.9, 1.4, 1.4, 0], 1.11 * vs + 1.29, vs, 0 * vs + KANTO.density
    )


def reversals(count, layers, seed=0):
    """Soils in any order on rock."""
    rng = np.random.default_rng(seed)
    vs = np.column_stack([rng.uniform(0.1, 0.7, (count, layers - 1)), rng.uniform(0.75, 1.2, count)])
    return js.LayeredModel(
        rng.uniform(0.001, 0.015, vs.shape), vs * rng.uniform(1.6, 4, vs.shape), vs, rng.uniform(1.6, 2.2, vs.shape)
    )


def example(name, **changes):
    """An example's configuration as a dict."""
    config = tomllib.loads(next((EXAMPLES / name).glob("*.toml")).read_text(encoding="utf-8"))
    for entry in config["data"]:
        entry |= {"file": str(EXAMPLES / name / entry["file"])} if "file" in entry else {}
    return config | changes


def central_difference(function, model, field, step=1e-6):
    """``[..., layer]``."""
    values = getattr(model, field)
    moved = [
        [np.asarray(function(model._replace(**{field: values + sign * move}))) for sign in (1, -1)]
        for move in step * np.eye(len(values))
    ]
    return np.stack([(up - down) / (2 * step) for up, down in moved], axis=-1)


def haskell_ratio(model, slowness, frequencies):
    """R/Z from numerical eigenvectors of the first-order elastic system: a route that shares nothing with jaxseis."""
    total = np.eye(4) + np.zeros((len(frequencies), 1, 1))
    for layer, (h, vp, vs, rho) in enumerate(zip(*model[:4], strict=True)):
        m, mu = (
            rho * v**2 * (1 + 1j / (np.inf if q is None else q[layer])) for v, q in ((vp, model.qp), (vs, model.qs))
        )
        p, lam = slowness, m - 2 * mu
        system = [
            [0, -p, 1 / mu, 0],
            [-p * lam / m, 0, 0, 1 / m],
            [rho - p * p * (m - lam**2 / m), 0, 0, -p * lam / m],
            [0, rho, -p, 0],
        ]
        eta, vectors = np.linalg.eig(np.array(system))
        if layer == len(model.vs) - 1:
            row = np.linalg.inv(vectors)[eta.real.argmin()] @ total  # the up-going S wave
            return row[:, 1] / row[:, 0]
        total = vectors * np.exp(-2j * np.pi * frequencies[:, None, None] * eta * h) @ np.linalg.inv(vectors) @ total

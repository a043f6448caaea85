import json
import tomllib
from pathlib import Path

import jax
import numpy as np

import jaxseis as js
from jaxseis.data.dataset import Accuracy, Peers
from jaxseis.data.predicting import in_precision
from jaxseis.forward.water import as_columns
from jaxseis.io.toml.document import read_config

DATA = Path(__file__).parent / "data"
EXAMPLES = Path(js.__file__).parent / "examples"
KANTO = js.LayeredModel(
    *np.array([[0.3, 1.0, 0.7, 0], [1.956, 2.4, 3.288, 4.62], [0.6, 1, 1.8, 3], [1.8, 2, 2.3, 2.5]])
)
# Dry, stiff ground over soft clay, on which higher modes carry the power.
CRUST = js.LayeredModel(*np.array([[0.004, 0.012, 0], [0.6, 1.5, 1.8], [0.3, 0.15, 0.5], [1.9, 1.7, 2.0]]))
HARBOUR = js.LayeredModel(
    *np.array([[0.015, 0.008, 0.02, 0], [1.5, 1.55, 1.7, 2.4], [0, 0.12, 0.3, 0.8], [1.03, 1.5, 1.8, 2.1]])
)
OCEAN = js.LayeredModel(*np.array([[3, 1, 6, 0], [1.5, 3.6, 6.6, 8.0], [0, 1.8, 3.7, 4.5], [1.03, 2.3, 2.9, 3.3]]))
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


def field_config(field, name, **overrides):
    """A configuration of tests/data/field, whose file names are within the field data."""
    tree = read_config(DATA / f"field/{name}.toml", overrides).tree
    for entry in tree["data"]:
        entry |= {"file": str(field / entry["file"])} if "file" in entry else {}
    return tree


def fixed_layers(model):
    """As the ``layers`` of a configuration."""
    layers = [dict(zip(model._fields, map(float, row), strict=False)) for row in np.transpose(model[:4])]
    del layers[-1]["thickness"]
    return layers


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


def soils(count, layers, seed=0):
    """Soil that stiffens unevenly with depth, dry above and saturated below, on rock."""
    rng = np.random.default_rng(seed)
    steps = np.column_stack([np.zeros(count), rng.normal(1.1 / layers, 0.6 / layers**0.5, (count, layers - 2))])
    vs = np.clip(rng.uniform(0.1, 0.3, (count, 1)) * np.exp(np.cumsum(steps, axis=1)), 0.07, 0.9)
    vs = np.column_stack([vs, np.maximum(rng.uniform(0.7, 2, count), 1.2 * vs.max(axis=1))])
    thickness = rng.uniform(0.3, 1.7, vs.shape) * np.geomspace(0.012, 0.12, layers) / layers
    wet = np.cumsum(thickness, axis=1) - thickness > rng.uniform(-0.002, 0.012, (count, 1))
    return js.LayeredModel(thickness, np.maximum(1.9 * vs, 1.5 * wet), vs, 1.7 + 0.35 * vs)


def thin_layer_modes(model, frequency, wave="rayleigh", count=60):
    """Velocities and the horizontal and vertical medium responses of the trapped modes, from the eigenvectors of
    quadratic finite elements: a route that shares nothing with jaxseis. ``count`` elements span the half-space."""
    from scipy.linalg import eig

    omega, wavelengths = 2 * np.pi * frequency, model.vs / frequency
    pieces = np.ceil(8 * model.thickness[:-1] / wavelengths.min()).astype(int)
    sizes = np.append(np.repeat(model.thickness[:-1] / pieces, pieces), wavelengths.min() / 8 * 1.1 ** np.arange(count))
    material = np.repeat(np.arange(len(model.vs)), [*pieces, count])
    mass, slope = (
        np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30,
        np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3,
    )
    mixed = np.array([[-3, 4, -1], [-4, 0, 4], [1, -4, 3]]) / 6  # a shape function times the slope of another
    coarse = np.array([[2, 2, -1], [2, 8, 2], [-1, 2, 2]]) / 18  # by two Gauss points, so that wet soil does not lock
    n = 2 * len(sizes) + 1
    ax, az, gx, gz, b = np.zeros((5, n, n))
    for element, (h, layer) in enumerate(zip(sizes, material, strict=True)):
        rho, own = model.density[layer], np.s_[2 * element : 2 * element + 3, 2 * element : 2 * element + 3]
        mu, modulus = rho * model.vs[layer] ** 2, rho * model.vp[layer] ** 2
        ax[own] += h * (2 * mu * mass + (modulus - 2 * mu) * coarse)
        az[own] += mu * h * mass
        gx[own] += mu * slope / h - omega**2 * rho * h * mass
        gz[own] += modulus * slope / h - omega**2 * rho * h * mass
        b[own] += (modulus - 2 * mu) * mixed - mu * mixed.T
    ax, az, gx, gz, b = (x[:-1, :-1] for x in (ax, az, gx, gz, b))
    zero = np.zeros_like(b)
    # In the horizontal motion and k times the vertical, the problem is linear in k².
    pencil = (gx, az) if wave == "love" else (np.block([[gx, b], [zero, gz]]), np.block([[ax, zero], [b.T, az]]))
    squares, shapes = eig(-pencil[0], pencil[1])
    trapped = np.flatnonzero(
        (np.abs(squares.imag) < 1e-9 * squares.real) & (squares.real > (omega / model.vs[-1]) ** 2)
    )
    found = []
    for index in trapped[np.argsort(-squares.real[trapped])]:
        k, shape = squares.real[index] ** 0.5, shapes[:, index].real
        x, z = (0 * shape, shape) if wave == "love" else (shape[: n - 1], shape[n - 1 :] / k)
        stiffening = abs(2 * (x @ ax @ x + z @ az @ z) + 2 * (x @ b @ z) / k)
        found.append([omega / k, *(np.array([z[0], 0] if wave == "love" else [x[0], z[0]]) ** 2 / stiffening)])
    return np.array(found).T


def write_curve(name, frequency=None, velocity=None):
    """A dispersion curve in Hz and m/s with no sigma; by default that of a soil site, with noise."""
    f = np.geomspace(5, 50, 25) if frequency is None else frequency
    if velocity is None:
        velocity = (150 + 300 * np.exp(-f / 9)) * np.random.default_rng(0).normal(1, 0.03, len(f))
    rows = np.c_[f, velocity]
    np.savetxt(name, rows, "%.5g", ",", header="frequency_hz,velocity_m_s", comments="")


def approximate(data, model, dtype=np.float32):
    """``[sample, model]`` in the fitted form, by the sampler's kernel for this data set."""
    columns = as_columns(model)
    settings = np.array([[x.low] * columns.vs.shape[1] for x in data.settings.values()]).reshape(
        -1, columns.vs.shape[1]
    )
    arguments = in_precision((columns, settings, data.arrays(Peers([data], Accuracy.APPROXIMATE))), dtype)
    with jax.enable_x64(dtype is np.float64):
        return np.asarray(jax.jit(data.kernel(Accuracy.APPROXIMATE), static_argnums=3)(*arguments, True))

"""A basin by a GPU's path, on the CPU: what is batched, and that batches of any size give the same values."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.forward import devices
from jaxseis.forward.basin import green, response, submodel, updates
from jaxseis.forward.basin.mesh import make_mesh
from jaxseis.forward.basin.prism import COARSE
from jaxseis.solvers.basin_diffuse.response import solved
from jaxseis.workflows.inverting import prepare
from tests.helpers import DATA

BASIN = js.Basin((0, 2.4), 0.6, js.Material(1.8, 0.6, 1.9, 30), js.Material(4.6, 2.6, 2.5, 100), (0.2, 0.0))
X, F = np.array([0.93, 1.2, 1.55]), np.linspace(0.3, 0.7, 5)
GENES = np.array([2, 3, 4, 5, 5, 4, 4, 3, 3, 2, 1, 1])
MESH = make_mesh(BASIN, F, len(GENES), 0.15, 6)


def factorised(function, *arguments):
    """The shapes of the matrices that go to a GPU's LU."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    return {tuple(map(int, x.split("x"))) for x in re.findall(r"getrf_ffi.*?: \(tensor<([\dx]+)xcomplex", text)}


def stage(population):
    band = submodel.Band(MESH, 6, slice(4, 8), np.maximum(GENES - 2, 0), np.minimum(GENES + 2, 6))
    shapes = submodel.Shapes(5 * MESH.per_cell, len(band.unknowns), 3, population)
    survey = response.survey(BASIN, MESH, X, F, BASIN.sides)
    return submodel.Submodel(survey, band, shapes, GENES, X, False, np.float64)


def test_a_generations_lu_is_square_and_batched_over_individuals_and_frequencies():
    changes = updates.Change(*(np.zeros((20, *shape), np.int32) for shape in [(), (96,), (12, 18), (12,), (12,)]))
    arrays = np.zeros((5, 132, 128), np.complex64), np.ones(5, np.float32), np.zeros((2, 6, 18, 18), np.complex64)
    with devices.targeting("gpu"):
        shapes = factorised(partial(updates.generation.__wrapped__, (64, 96), 6, False), *arrays, changes)
    assert shapes == {(7, 5, 64, 64), (7, 5, 96, 96)}


def test_whole_solutions_are_batched_over_frequencies_models_and_columns():
    survey, size = response.in_precision(response.survey(BASIN, MESH, X, F, BASIN.sides), np.float32), MESH.line_size
    with devices.targeting("gpu"):
        shapes = factorised(lambda depths: response.ratios(survey, depths, False), np.zeros((3, 12), np.float32))
    assert shapes == {(5, 3, 12, size, size), (5, 3, size, size)}


@pytest.mark.slow
@pytest.mark.parametrize("room", [1e6, pytest.param(1e10, marks=pytest.mark.long)])
def test_a_population_of_mixed_changes_keeps_its_order_and_values(room, monkeypatch, float64):
    population = np.tile(GENES[4:8], (8, 1))
    population[[1, 2, 4, 5, 7]] -= [[1, 0, 0, 0], [2, 2, -2, -2], [0, 1, 1, 0], [0, 0, 0, -1], [1, -2, 2, 1]]
    solver = stage(8)
    assert len(set(solver.arguments(population)[-1].size)) >= 3
    expected = updates.generation(*solver.arguments(population))
    monkeypatch.setattr(devices, "batch_bytes", lambda: int(room))
    with devices.targeting("gpu"):
        assert_allclose(updates.generation(*stage(8).arguments(population)), expected, rtol=1e-8)


@pytest.mark.parametrize(("room", "calls"), [(1000, 1), (10, 4)])
def test_a_diffuse_field_takes_as_many_wavenumbers_as_fit(room, calls, monkeypatch):
    problem = prepare(DATA / "diffuse-basin/basin.toml", {"data.1.frequencies": [0.1, 0.4]}).problem
    grid = problem.grid(problem.basin, COARSE)
    grid = grid._replace(waves=jax.tree.map(lambda x: x[np.linspace(0, len(x) - 1, 38).astype(int)], grid.waves))
    model, frequencies, given, shares = np.full(4, 0.4), np.arange(len(problem.line.frequencies)), [], []

    def powers(prism, waves, materials, depths, directions, derivatives):
        given.append(waves.k)
        values = np.ones((len(waves.k), len(prism.forces.column), 1))
        return green.Powers(values[..., 0], values * np.ones(len(depths)), values[..., :0])

    monkeypatch.setattr(green, "powers", powers)
    monkeypatch.setattr(devices, "batch_bytes", lambda: room * grid.solve_bytes())
    with devices.targeting("gpu"):
        solved(problem, grid, model, frequencies, shares.append)
    assert len(given) == len(shares) == calls
    assert shares[-1] == 1
    assert_allclose(np.concatenate(given)[:38], grid.waves.k)
